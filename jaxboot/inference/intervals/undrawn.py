"""Limits and tails of a contrast that has a standard error, and no replicates."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, get_args

import jax
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Method, Scales, Side
from jaxboot.calling import Array, Number, Tree, arrays, real
from jaxboot.errors import InputError, warn
from jaxboot.inference.intervals import cautions, choice, inversion, rare, score
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.sampling import Sampling
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.resampling.design import Source
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile
from jaxboot.schemes import Scheme
from jaxboot.statistics.estimand import HEIGHTS, Keys
from jaxboot.statistics.statistic import estimand_of

Undrawn = Literal["normal", "student", "score", "rare-event", "auto"]

_EITHER = "student or rare-event"
"""The choice for an area whose deaths are traced, and cannot be counted beforehand."""
_FORMULAS = {
    "score": (HEIGHTS, "survivals, incidences or cumulative hazards"),
    "rare-event": (("area",), "restricted means or times lost"),
}


def checked_method(method: object, simultaneous: object) -> Undrawn:
    """The name of an interval that needs no replicates."""
    if checks.flag("simultaneous", simultaneous):
        raise InputError("Simultaneous limits and p-values need replicates. Pass key=0 to jb.compare.")
    if isinstance(method, str) and method in get_args(Method) and method not in get_args(Undrawn):
        raise InputError(f"The {method!r} interval needs replicates. Pass key=0 to jb.compare, or use 'auto'.")
    return checks.choice("interval method", method, get_args(Undrawn))


class Part:
    """The leaf of a contrast that `keys` lead to. `freedom` finds the degrees of freedom of its standard error."""

    def __init__(
        self,
        estimate: Array,
        error: Array,
        freedom: Callable[[], Array],
        source: Source,
        scheme: Scheme,
        keys: Keys,
        scale: Scales,
    ) -> None:
        self.estimate, self.error, self.freedom = real(estimate), real(error), freedom
        self.source, self.scheme, self.keys = source, scheme, keys
        self.estimand = estimand_of(source.statistic, keys)
        self.scale = scale_of(scale)
        self.is_single = source.sample.time.ndim == 1
        """False in a stack of results."""

    @staticmethod
    def listed(parts: Tree, word: Callable[["Part"], str]) -> str:
        """The distinct words for a tree of parts."""
        return ", ".join(dict.fromkeys(map(word, jax.tree.leaves(parts))))

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.source.parts()[0], self.scheme, self.estimand)

    @cached_property
    def chosen(self) -> str:
        """The method that "auto" stands for: a bootstrap's, with Student's limits in place of the expanded ones."""
        if choice.has_formula(self.sampling, HEIGHTS):
            return "score"
        if not choice.has_formula(self.sampling, ("area",)):
            return "student"
        return {"rare-event": "rare-event", "expanded": "student", None: _EITHER}[choice.for_area(self.sampling)]

    def z(self, null: Number) -> Array:
        """By how many standard errors the estimate lies above `null`, on the scale; NaN if the error is 0."""
        xp, scale, estimate = arrays(), self.scale, self.estimate
        self._caution()
        misfit = scale.misfit(estimate, "estimate") | scale.misfit(real(null), "null value")
        gap = xp.sign(scale.slope(estimate)) * (scale.forward(estimate) - scale.forward(real(null)))
        return safe.undefined_if(misfit | self._has_no_error(), safe.divide(gap, scale.error(estimate, self.error)))

    def _has_no_error(self) -> Array:
        """Where an estimate has no standard error to divide by."""
        none = ~(self.error > 0) & ~arrays().isnan(self.estimate)
        if incidents.found(none, "a comparison's standard error was 0 or undefined"):
            warn(
                "The standard error is 0 or undefined, so z and its p-value are NaN. Choose a time at which each group "
                "has both deaths and survivors; or use the 'auto' p-value, where it is by score or for rare events."
            )
        return none

    def tail(self, method: Undrawn, null: Number, side: Side) -> Array:
        """The smallest tail at which a limit on this side leaves out `null`."""
        if method == "normal":
            z = self.z(null)
            return normal_cdf({"lower": -z, "upper": z, "both": -arrays().abs(z)}[side])
        value = Replicated(self.estimate, self.estimate[None])
        tail = inversion.tail_at(value, self.limit(method), 0.0, null=null, side=side, method=method)
        if self._settled(method) == "student":  # whose limits are then a single point
            return safe.undefined_if(self._has_no_error(), tail)
        return tail

    def _settled(self, method: str) -> str:
        return self.chosen if method == "auto" else method

    def limit(self, method: str) -> Limit:
        method = self._settled(method)
        if method == _EITHER:
            is_rare = choice.is_rare(self.sampling.groups())
            by_formula, usual = self._by_formula("rare-event"), self._student()
            return lambda p: arrays().where(is_rare, by_formula(p), usual(p))
        if method in _FORMULAS:
            return self._by_formula(method)
        self._caution()
        cautions.check_errors(self.error)
        return self._student() if method == "student" else self.scale.wald(self.estimate, self.error)

    def _by_formula(self, method: str) -> Limit:
        kinds, words = _FORMULAS[method]
        if not choice.has_formula(self.sampling, kinds):
            raise InputError(
                f"The {method} interval compares {words}, with no clusters and no model. Use 'auto', which takes it "
                "where it applies."
            )
        limit = score.holding(self.estimate, score.by_formula(self.estimand.origin.contrast, self.sampling.groups()))
        return lambda p: safe.undefined_if(arrays().isnan(self.estimate), limit(p))

    def _student(self) -> Limit:
        """Normal limits with Student's quantile, kept within the possible range."""
        scale, freedom, sampling = self.scale, self.freedom(), self.sampling
        estimate = safe.undefined_if(scale.misfit(self.estimate, "estimate"), self.estimate)
        error = scale.error(estimate, self.error)

        def limit(p: Array) -> Array:
            distance = safe.multiply(sampling.stretch(normal_quantile(p), freedom), error)
            return arrays().clip(scale.around(estimate, distance), *self.estimand.range)

        return limit

    def _caution(self) -> None:
        """Warn where the standard error leaves out a group's sampling error, or that of the early entrants."""
        if not self.is_single or self.source.statistic is None:
            return
        rare.check_replicates(self.sampling, self.source.statistic, self.keys, "influence values")
        functional, origin, sample = self.estimand.functional, self.estimand.origin, self.source.sample
        if functional is None or functional.kind not in (*HEIGHTS, "area") or origin.modelled or origin.groups is None:
            return
        xp = arrays(sample, functional)
        died = (sample.died_of(functional.cause) > 0) & (sample.mass > 0) & (sample.time <= xp.min(functional.at))
        varies = (origin.groups.masks(sample)[np.array(origin.compared)] & died).any(1)
        incidents.note(~varies.all(), "a group had no death by the time compared, so its sampling error is left out")

    def check_range(self, low: Array, high: Array) -> None:
        if self.is_single:
            cautions.check_within(low, high, self.estimand.range, "the 'auto' interval")
