"""What every lifetime distribution can do. Each is a pytree of its parameters, and is differentiable in them."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Numbers
from jaxboot.calling import Array, Number, Tree, arrays, constant, if_concrete_else, real, recording, run, seen
from jaxboot.engine.kernels import formula, kernel
from jaxboot.engine.stream import SIMULATION, Stream, seed_of
from jaxboot.errors import InputError, public_methods
from jaxboot.models.areas import integral, longest_time
from jaxboot.numerics import safe

_LANDMARKS = np.array([1e-12, 1e-6, 1e-3, 0.05, math.log(2), 2, 6, 14, 28, 70, 200, 600])
"""Cumulative hazards, between which a smooth survival curve is easy to integrate."""


@public_methods
class Distribution:
    """A distribution on the positive times. Arguments and parameters broadcast against each other.

    A subclass lists its `parameters` and defines `_log_survival`, `_log_hazard` and `_time_at`. If its hazard
    jumps it also defines `_kinks`, and if some never die, `_lives_for_ever`.
    """

    parameters: ClassVar[dict[str, bool]]
    """The name of each parameter, and whether it must be positive."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(
            cls, lambda self: (self._values(), None), lambda _, values: cls._unchecked(*values)
        )

    @classmethod
    def _unchecked(cls, *values: Tree) -> Self:
        made = object.__new__(cls)
        made.__dict__.update(zip(cls.parameters, values))
        return made

    def _set(self, *values: Numbers) -> None:
        for (name, positive), value in zip(self.parameters.items(), values):
            setattr(self, name, checks.number(name, value, 0 if positive else -np.inf, scalar=False))

    def _values(self) -> tuple[Tree, ...]:
        return tuple(getattr(self, name) for name in self.parameters)

    def _numbers(self) -> list[Array]:
        """All parameters, with those of any distributions within: each is one number, or one for each subject."""
        return numbers_in(self._values())

    def _shape(self) -> tuple[int, ...]:
        """The shape of the subjects: () if all parameters are single."""
        return common_shape(f"The parameters of {type(self).__name__}", self._numbers())

    @if_concrete_else(operator.is_)
    def __eq__(self, other: object) -> bool:
        """It equals itself alone. A grid hears that this was asked of a traced copy, and hands over the original."""
        return self is other

    __hash__ = object.__hash__

    def _failed(self) -> Array:
        """Where a parameter is NaN, as is one that a traced call could not refuse, or that of a failed fit."""
        return functools.reduce(operator.or_, map(arrays().isnan, self._numbers()), real(0) > 0)

    def _lives_for_ever(self) -> Array | np.bool_:
        """Whether some lifetimes are infinite. It is concrete if the parameters that decide it are."""
        return np.False_

    @recording(None)
    def _surely_ends(self) -> bool:
        """Whether it can be seen that every lifetime is finite."""
        endless = self._lives_for_ever()
        return seen(~arrays(endless).any(endless))

    def _parts(self) -> list["Distribution"]:
        """The distributions that it is made of, at any depth."""
        inner = jax.tree.leaves(self._values(), is_leaf=lambda part: isinstance(part, Distribution))
        return [own for part in inner if isinstance(part, Distribution) for own in (part, *part._parts())]

    def _has_plateau(self) -> bool:
        """Whether its survival is known to stay level for a while, so that a draw may jump as a parameter moves."""
        return any(part._has_plateau() for part in self._parts())

    def _kinks(self) -> list[Array]:
        """The times at which the hazard may jump."""
        return []

    def _log_survival(self, time: Array) -> Array:
        raise NotImplementedError

    def _log_hazard(self, time: Array) -> Array:
        raise NotImplementedError

    def _time_at(self, log_survival: Array) -> Array:
        raise NotImplementedError

    def _drawn(self, uniform: Array) -> Array:
        """The time at which the survival function has this value."""
        return self._time_at(jnp.log(uniform))

    def _time_among_deaths(self, log_survival: Array) -> Array:
        """`_time_at`, for those who ever die."""
        if self._surely_ends():
            return self._time_at(log_survival)
        xp, endless = arrays(), self._lives_for_ever()
        never = xp.where(endless, xp.exp(self._log_survival(real(np.inf))), 0)
        return self._time_at(log_survival_with_cure(never, log_survival))

    def _landmarks(self) -> list[Array]:
        """Finite times that span the distribution, in order, and carry no gradient."""
        levels = real(-_LANDMARKS).reshape(-1, *[1] * len(self._shape()))
        times = constant(self)._time_among_deaths(levels)
        return list(arrays().where(times < longest_time(), times, longest_time()))

    def _of_time(self, name: str, time: Numbers) -> Array:
        return run(_apply, self, checks.number("time", time, ends="[]", scalar=False), name=name)

    def log_survival(self, time: Numbers) -> Array:
        """`log P(T > time)`."""
        return self._of_time("log_survival", time)

    def survival(self, time: Numbers) -> Array:
        """`P(T > time)`."""
        return self._of_time("survival", time)

    def cumulative_hazard(self, time: Numbers) -> Array:
        """`-log P(T > time)`."""
        return self._of_time("cumulative_hazard", time)

    def density(self, time: Numbers) -> Array:
        return self._of_time("density", time)

    def hazard(self, time: Numbers) -> Array:
        return self._of_time("hazard", time)

    def quantile(self, p: Numbers) -> Array:
        """The time by which a share `p` has died; infinite if so many never do."""
        return run(_apply, self, checks.number("p", p, 0, 1, ends="[]", scalar=False), name="quantile")

    def restricted_mean(self, tau: Numbers) -> Array:
        """The mean of `min(T, tau)`, which is the area under the survival curve up to `tau`.

        >>> float(jb.distributions.Exponential(rate=0.1).restricted_mean(10).round(6))
        6.321206
        """
        tau = checks.number("tau", tau, 0, ends="[]", scalar=False)
        common_shape("tau and the parameters", [tau, *self._numbers()])
        return run(_apply, self, tau, name="restricted_mean")

    def mean(self) -> Array:
        """The mean lifetime. It is infinite if some never die, or if the tail is as heavy as `1 / t`."""
        return self.restricted_mean(np.inf)

    def with_hazard_ratio(self, ratio: Numbers, after: Numbers = 0) -> "Distribution":
        """The distribution whose hazard is `ratio` times this one's from the time `after` on, and the same before.

        Past `after`, its survival is `S(after) (S(t) / S(after))^ratio`.

        Args:
            ratio: a positive number, or one for each subject.
            after: the delay of the effect, on the lifetime's own clock; likewise.

        Returns:
            A distribution, whose hazard can be changed again: the ratios then multiply.

        >>> jb.distributions.Exponential(rate=0.1).with_hazard_ratio(0.6, after=4).hazard([3, 5]).round(3)
        array([0.1 , 0.06])
        """
        ratio = checks.number("ratio", ratio, 0, scalar=False)
        changed = WithHazardRatio._unchecked(self, ratio, checks.number("after", after, 0, ends="[)", scalar=False))
        changed._shape()
        return changed

    def sample(self, key: Key, shape: int | tuple[int, ...] = ()) -> Array:
        """Random lifetimes, by inverting the survival function."""
        sizes = shape if isinstance(shape, tuple | list) else (shape,)
        sizes = tuple(checks.count("shape", size, 0, checks.MAX_ROWS) for size in sizes)
        return run(_sample, self, seed_of(key), shape=np.broadcast_shapes(sizes, self._shape()))

    def __repr__(self) -> str:
        shown = map(_shown, self._values())
        return f"{type(self).__name__}({', '.join(map('='.join, zip(self.parameters, shown)))})"


class WithHazardRatio(Distribution):
    """What `lifetime.with_hazard_ratio(ratio, after)` gives."""

    parameters = {"lifetime": False, "ratio": True, "after": False}
    lifetime: Distribution
    ratio: Array
    after: Array

    def _lives_for_ever(self) -> Array | np.bool_:
        return self.lifetime._lives_for_ever()

    def _kinks(self) -> list[Array]:
        return [self.after, *self.lifetime._kinks()]

    def _stretched(self, log_survival: Array, factor: Array) -> Array:
        """A log survival, with the part of it that falls past `after` multiplied by `factor`."""
        xp, reached = arrays(), self.lifetime._log_survival(real(self.after))
        later = (log_survival <= reached) & (log_survival > -np.inf)
        start = xp.where(later, reached, 0)
        return xp.where(later, start + factor * (xp.where(later, log_survival, 0) - start), log_survival)

    def _log_survival(self, time: Array) -> Array:
        return self._stretched(self.lifetime._log_survival(time), self.ratio)

    def _log_hazard(self, time: Array) -> Array:
        xp = arrays()
        return self.lifetime._log_hazard(time) + xp.where(time >= self.after, xp.log(self.ratio), 0)

    def _time_at(self, log_survival: Array) -> Array:
        time = self.lifetime._time_at(self._stretched(log_survival, 1 / self.ratio))
        return safe.undefined_if(self._failed(), time)

    def __repr__(self) -> str:
        return f"{self.lifetime!r}.with_hazard_ratio({_shown(self.ratio)}, after={_shown(self.after)})"


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def numbers_in(designs: Tree) -> list[Array]:
    """The parameters of all distributions in a tree, and its other leaves."""
    parts = jax.tree.leaves(designs, is_leaf=lambda part: isinstance(part, Distribution))
    return [number for part in parts for number in (part._numbers() if isinstance(part, Distribution) else [part])]


def common_shape(what: str, numbers: Iterable[Number]) -> tuple[int, ...]:
    """The shape to which these numbers broadcast."""
    shapes = list(dict.fromkeys(map(np.shape, numbers)))
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        found = " and ".join(str(shape) for shape in shapes if shape)
        raise InputError(f"{what} have the shapes {found}. Give single numbers, or one for each subject.") from None


def check_subjects(n: int, *designs: Tree) -> None:
    """Refuse distributions or fixed times unless each parameter is one number, or one for each of `n` subjects."""
    if any(np.shape(number) not in ((), (n,)) for number in numbers_in(designs)):
        raise InputError(f"Each parameter, limit or entry time must be one number, or {n:,}: one for each subject.")


def log_survival_with_cure(fraction: Array, log_survival: Array) -> Array:
    """`log(fraction + (1 - fraction) S)`, from `log S`."""
    xp = arrays()
    dead = (fraction - 1) * xp.expm1(log_survival)
    alive = fraction + (1 - fraction) * xp.exp(log_survival)
    early, underflows = dead < 0.5, alive < xp.finfo(alive.dtype).tiny
    late = xp.where(underflows, log_survival, xp.log(xp.where(underflows, 1, alive)))
    return xp.where(early, xp.log1p(-xp.where(early, dead, 0)), late)


def _restricted_mean(distribution: Distribution, tau: Array) -> Array:
    """The area under the curve. Past the last landmark, the curve is taken to fall as a power of time."""
    xp, landmarks, endless = arrays(), distribution._landmarks(), distribution._lives_for_ever()
    last = xp.where(endless, longest_time(), landmarks[-1])
    end = xp.where(tau < last, tau, last)
    cuts = [*constant(distribution._kinks()), *landmarks]
    area = integral(lambda time: xp.exp(distribution._log_survival(time)), cuts, end)
    height = xp.exp(distribution._log_survival(last))
    has_tail = (height > 0) & (last == longest_time())
    power = last * xp.exp(distribution._log_hazard(xp.where(has_tail, last, landmarks[0])))
    falls = has_tail & (power > 1 + 1000 * xp.finfo(area.dtype).eps)
    tail = xp.where(falls, last * height / xp.where(falls, power - 1, 1), 0)
    return area + xp.where(tau == np.inf, xp.where(endless | (has_tail & ~falls), np.inf, tail), 0)


def density_of(distribution: Distribution, time: Array) -> Array:
    xp, log_survival = arrays(), distribution._log_survival(time)
    return xp.where(log_survival > -np.inf, xp.exp(distribution._log_hazard(time) + log_survival), 0)


_FORMULAS: dict[str, Callable[[Any, Array], Array]] = {
    "log_survival": lambda d, time: d._log_survival(time),
    "survival": lambda d, time: arrays().exp(d._log_survival(time)),
    "cumulative_hazard": lambda d, time: 0 - d._log_survival(time),
    "restricted_mean": _restricted_mean,
    "density": density_of,
    "hazard": lambda d, time: arrays().exp(d._log_hazard(time)),
    "quantile": lambda d, p: d._time_at(arrays().log1p(-p)),
}


@formula
def _apply(distribution: Distribution, argument: Array, *, name: str) -> Array:
    """A formula that is NaN for a failed fit's NaN parameters, without making the argument's gradient NaN."""
    xp = arrays()
    failed = distribution._failed() | xp.isnan(argument)
    usable = jax.tree.map(lambda value: xp.where(xp.isnan(value), 1.0, value), distribution)
    return xp.where(failed, np.nan, _FORMULAS[name](usable, argument))


def uniforms(seed: Array, size: int, part: int = 0) -> Array:
    """The uniform numbers behind simulated values; each `part` has its own."""
    number = jnp.full(1, part, np.int32)  # a NumPy array of this type would make `Program` trace each trial twice
    return Stream(seed, number, purpose=SIMULATION).uniform(jnp.arange(size, dtype=np.int32))[:, 0]


@kernel
def _sample(distribution: Distribution, seed: Array, *, shape: tuple[int, ...]) -> Array:
    return distribution._drawn(uniforms(seed, math.prod(shape)).reshape(shape))
