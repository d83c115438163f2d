"""The first of several independent causes of death."""

import functools
import math
import operator
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, constant, run
from jaxboot.engine.kernels import formula
from jaxboot.errors import InputError, public_methods
from jaxboot.models.areas import integral, longest_time
from jaxboot.models.lifetime import Distribution, common_shape, density_of
from jaxboot.numerics import safe
from jaxboot.numerics.roots import bisect

Lifetime: TypeAlias = Distribution | Mapping[Any, Distribution]
"""One distribution, or one for each competing cause."""


@public_methods
class CompetingCauses(Distribution):
    """The time to the first of several causes, which act independently, so that their hazards add.

    It holds the truth about `jb.simulate(key, n, causes)`: its survival, quantiles and means are those of death from
    any cause.

    Args:
        causes: a dict from each cause's label to the distribution whose hazard is that cause's.

    >>> rates = {"relapse": jb.distributions.Exponential(0.3), "death": jb.distributions.Exponential(0.1)}
    >>> float(CompetingCauses(rates).cumulative_incidence(np.inf, "relapse").round(6))
    0.75
    """

    parameters = {"causes": False}
    causes: dict[Any, Distribution]

    def __init__(self, causes: Mapping[Any, Distribution]) -> None:
        if not isinstance(causes, Mapping) or not causes:
            raise InputError("Competing causes are a dict of label: distribution, with at least one entry.")
        labelled = {checks.cause(label, needed=True): law for label, law in causes.items()}
        if len({isinstance(label, str) for label in labelled}) > 1:
            raise InputError(f"The causes' labels must be all text or all numbers, not {list(labelled)}.")
        for label, law in labelled.items():
            checks.instance(f"The lifetime of cause {label!r}", law, Distribution, "one of jb.distributions")
        self.causes = dict(sorted(labelled.items()))
        self._shape()

    def cumulative_incidence(self, time: Numbers, cause: Hashable) -> Array:
        """The chance of dying of `cause` by `time`: the integral of its hazard times the survival from all causes."""
        label = checks.cause(cause, needed=True)
        if label not in self.causes:
            raise InputError(f"Unknown cause {cause!r}: choose from {', '.join(map(repr, self.causes))}.")
        time = checks.number("time", time, 0, ends="[]", scalar=False)
        common_shape("The times and the parameters", [time, *self._numbers()])
        return run(_incidence, self, time, label=label)

    def with_hazard_ratio(self, ratio: Numbers, after: Numbers = 0) -> "CompetingCauses":
        """The same causes, with the hazard of each multiplied by `ratio` from the time `after` on."""
        return CompetingCauses({label: law.with_hazard_ratio(ratio, after) for label, law in self.causes.items()})

    def _lives_for_ever(self) -> Array | np.bool_:
        return functools.reduce(operator.and_, (law._lives_for_ever() for law in self.causes.values()))

    def _kinks(self) -> list[Array]:
        return [kink for law in self.causes.values() for kink in law._kinks()]

    def _landmarks(self) -> list[Array]:
        xp = arrays()
        times = [xp.broadcast_to(time, self._shape()) for law in self.causes.values() for time in law._landmarks()]
        return list(xp.sort(xp.stack(times), axis=0))

    def _log_survival(self, time: Array) -> Array:
        return functools.reduce(operator.add, (law._log_survival(time) for law in self.causes.values()))

    def _log_hazard(self, time: Array) -> Array:
        return functools.reduce(_log_sum, (law._log_hazard(time) for law in self.causes.values()))

    def _time_at(self, log_survival: Array) -> Array:
        """By bisection in log time. A last Newton step carries the gradient."""
        xp, (still, level), edge = arrays(), constant((self, log_survival)), math.log(longest_time())
        found = xp.exp(bisect(lambda log_time: still._log_survival(xp.exp(log_time)) <= level, -1.9 * edge, edge))
        at_start, never = level == 0, still._log_survival(found) > level * (1 - 1e-4)
        hazard, gap = xp.exp(still._log_hazard(found)), self._log_survival(found) - log_survival
        regular = xp.isfinite(gap) & (hazard > 0) & ~never
        time = found + xp.where(regular, gap, 0) / xp.where(regular, hazard, 1)
        return safe.undefined_if(self._failed(), xp.where(at_start, 0, xp.where(never, np.inf, time)))


def _log_sum(first: Array, second: Array) -> Array:
    """`logaddexp`, with a gradient where both are the logs of 0."""
    xp, neither = arrays(), (first == -np.inf) & (second == -np.inf)
    return xp.where(neither, -np.inf, xp.logaddexp(xp.where(neither, 0, first), second))


@formula
def _incidence(competing: CompetingCauses, time: Array, *, label: Hashable) -> Array:
    xp, own = arrays(), competing.causes[label]
    others = [law for name, law in competing.causes.items() if name != label]

    def density(time: Array) -> Array:
        return density_of(own, time) * xp.exp(sum(law._log_survival(time) for law in others))

    end = xp.broadcast_to(xp.minimum(time, longest_time()), np.broadcast_shapes(np.shape(time), competing._shape()))
    cuts = [*own._kinks(), *constant([kink for law in others for kink in law._kinks()]), *competing._landmarks()]
    return safe.undefined_if(competing._failed() | xp.isnan(time), integral(density, cuts, end))


def as_distribution(lifetime: Lifetime) -> Distribution:
    """A lifetime, checked. A dict holds competing causes."""
    if isinstance(lifetime, Mapping):
        return CompetingCauses(lifetime)
    checks.instance("lifetime", lifetime, Distribution, "one of jb.distributions, or a dict of them by cause")
    return lifetime
