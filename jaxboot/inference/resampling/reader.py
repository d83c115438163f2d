"""How a bootstrap is read: the method for each part of the statistic, its limits, and what to warn of."""

import functools
from typing import Any

import jax
import numpy as np

from jaxboot.annotations import Method, Scales
from jaxboot.calling import Array, Number, Tree, arrays, if_concrete, real
from jaxboot.errors import InputError
from jaxboot.inference.intervals import cautions, choice, limits, score
from jaxboot.inference.intervals.choice import Choice
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.ranks import moments
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.result import Interval, Limit
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile
from jaxboot.statistics.ranges import place_of
from jaxboot.trees import each, each_at

SMALL_SAMPLE: tuple[Method, ...] = ("auto", "score", "expanded", "expanded-bca")
_ON_ANY_SCALE = ("percentile", "bc", "bca", "double-percentile", *SMALL_SAMPLE)
_NO_SCORE = (
    "The score interval is for a survival or an incidence; and, with no clusters and no model, also for a cumulative "
    "hazard, a quantile, and comparisons of these. Use 'auto', which takes it where it applies."
)


class Reader:
    """A bootstrap, with a `Choice` for each leaf of its estimate."""

    def __init__(self, result: Any, method: str, scale: Scales) -> None:
        self.result, self.design, self.method, self.scale = result, result.design, method, scale

        def one(path: tuple[Any, ...], _: Array) -> Choice:
            found = choice.chosen(self.design, path) if method == "auto" else Choice(method)
            return found if scale is None else Choice(found.method, given)

        given = scale_of(scale)
        self.choices = each_at(one, result.estimate)
        self.distinct = list(dict.fromkeys(jax.tree.leaves(self.choices)))
        self.name = f"auto ({', '.join(map(str, self.distinct))})" if method == "auto" else method
        self.scale_name = "" if method == "auto" else given.name

    def _by_formula(self) -> Tree:
        """Whether each leaf's limits make no use of the replicates."""

        def one(path: tuple[Any, ...], own: Choice) -> bool:
            return own.method == "score" and choice.has_formula(self.design, self._place(path))

        return each_at(one, self.choices)

    def _place(self, path: tuple[Any, ...]) -> Any:
        return place_of(self.design.source.parts()[1], path)

    def _scores(self) -> Tree:
        def one(path: tuple[Any, ...], own: Choice) -> Any:
            if own.method != "score":
                return None
            if not choice.has_score(self.design, place := self._place(path)):
                raise InputError(_NO_SCORE)
            if choice.has_formula(self.design, place):
                return score.by_formula(place, self.design.source.parts()[0])
            parts = (self.result.estimate, self.result.replicates, self.result._shape().freedom)
            estimate, replicates, freedom = (functools.reduce(dict.__getitem__, path, tree) for tree in parts)
            stretch = functools.partial(limits.stretched, freedom=freedom)
            return score.of_replicates(real(estimate), moments(replicates).deviation, stretch)

        return each_at(one, self.choices)

    def _of(self, own: Choice) -> Tree:
        if own.method == "score":
            return self._scores()
        if own.method == "expanded":
            return each(limits.expanded, self.result._limits("percentile", own.scale), self.result._shape().freedom)
        if own.method == "expanded-bca":
            shape = self.result._shape()
            return each(limits.expanded, self.result._each(limits.corrected, shape.acceleration), shape.freedom)
        return self.result._limits(own.method, own.scale)

    def limits(self) -> Tree:
        """A `Limit` for each leaf."""
        result, methods = self.result, {own.method for own in self.distinct}
        if self.method == "auto" and "studentized" in methods and self.design.source.error_obstacle():
            return {name: Reader(result[name], "auto", self.scale).limits() for name in result.estimate}

        def misfit(value: Replicated, own: Choice) -> Array:
            centre = None if own.method in _ON_ANY_SCALE else value.estimate
            bad = own.scale.misfit(value.estimate, "estimate") | own.scale.misfit(value.replicates, "replicate", centre)
            return bad | arrays().isnan(value.estimate)

        def guarded(own: Choice, bad: Array, *found: Limit) -> Limit:
            return lambda p: safe.undefined_if(bad, found[self.distinct.index(own)](p))

        return each(guarded, self.choices, result._each(misfit, self.choices), *map(self._of, self.distinct))

    def least_tails(self) -> Tree:
        """The smallest tail that each leaf's limits can resolve: for order statistics, that of one replicate."""
        least = 1 / (self.design.replicates + 1)

        def one(own: Choice, freedom: Array) -> Number:
            if own.method.startswith("expanded"):
                return normal_cdf(limits.shrunk(normal_quantile(real(least)), freedom))
            return 0.0 if own.method in ("normal", "score") else least

        expands = any(own.method.startswith("expanded") for own in self.distinct)
        return each(one, self.choices, self.result._shape().freedom if expands else self.choices)

    def caution(self, tails: Tree) -> None:
        """Warn of what makes any limit or p-value of these replicates doubtful."""

        @if_concrete
        def check(value: Replicated, failures: Array, tail: Array, by_formula: bool) -> None:
            if not by_formula:
                same = safe.tied(value.replicates, value.estimate, safe.rounding(value.replicates.dtype))
                cautions.check_spread(np.all(same, axis=0), "Every replicate equals the estimate")
                cautions.check_failures(failures, self.design.replicates, tail)

        self.result._each(check, self.result.failures, tails, self._by_formula())

    def judge(self, interval: Interval, tail: Array) -> None:
        """`caution`, and the warnings that need the limits."""
        self.caution(each(lambda _: tail, self.result.estimate))
        if self.design.seed.ndim == 1:
            cautions.check_range(interval, self.design.source.statistic)
        if self.method not in ("normal", "auto", "score"):
            if_concrete(self.design.check_centre)(self.result.estimate, self.result._leading(self.result.replicates))
