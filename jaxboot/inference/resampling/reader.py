"""How a bootstrap is read: the method for each part of the statistic, its limits, and what to warn of."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxboot.annotations import Method, Scales
from jaxboot.calling import Array, Tree, arrays, if_concrete, precision, real
from jaxboot.errors import InputError
from jaxboot.inference.intervals import cautions, choice, limits, rare, score
from jaxboot.inference.intervals.choice import EITHER, Choice
from jaxboot.inference.intervals.heights import Height
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.ranks import moments
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.intervals.shares import Share
from jaxboot.inference.result import Interval, Limit
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_quantile
from jaxboot.statistics.estimand import Keys
from jaxboot.trees import each, each_at, key_paths

SMALL_SAMPLE: tuple[Method, ...] = ("auto", "score", "rare-event", "expanded", "expanded-bca")
_ON_ANY_SCALE = ("percentile", "bc", "bca", "double-percentile", EITHER, *SMALL_SAMPLE)
_UNBOUNDED = ("normal", EITHER, *SMALL_SAMPLE)
"""The methods whose limits do not end with the most extreme replicate."""
_NO_SCORE = (
    "The score interval is for a survival, an incidence or a cumulative hazard; and, with no clusters and no model, "
    "also for a quantile, and comparisons of these. Use 'auto', which takes it where it applies."
)
_NO_AREA = (
    "The rare-event interval is for a restricted mean or a time lost, and comparisons of them, with no clusters and "
    "no model. Use 'auto', which takes it where it applies."
)


class Reader:
    """A bootstrap, with a `Choice` for each leaf of its estimate."""

    def __init__(self, result: Any, method: str, scale: Scales) -> None:
        self.result, self.design, self.method, self.scale = result, result.design, method, scale

        def one(path: Keys, _: Array) -> Choice:
            found = choice.chosen(self.design, path) if method == "auto" else Choice(method)
            return found if scale is None else Choice(found.method, given)

        given = scale_of(scale)
        self.choices = each_at(one, result.estimate)
        self.distinct = list(dict.fromkeys(jax.tree.leaves(self.choices)))
        self.name = f"auto ({', '.join(map(str, self.distinct))})" if method == "auto" else method
        self.scale_name = "" if method == "auto" else given.name

    def _by_formula(self, path: Keys, own: Choice) -> bool:
        """Whether a leaf's limits make no use of the replicates."""
        if own.method != "score":
            return own.method == "rare-event"
        trusted = self.method == "score" or self.design.scheme.draws_subjects
        return trusted and choice.has_formula(choice.sampling_of(self.design, path))

    def _score(self, path: Keys, value: Replicated, freedom: Array) -> Limit:
        """Score limits with the replicates' variance."""
        sampling, error = choice.sampling_of(self.design, path), moments(value.replicates).deviation
        limit: Limit = Share.binomial(value.estimate, error**2).limit
        if choice.has_own_risk_set(sampling.estimand):
            size = sampling.sample.size / sampling.counts()[0] if sampling.clustered else 1.0
            (group,) = sampling.groups()
            assert isinstance(group, Height)
            limit = group.with_error(value.estimate, error, size).limit
        return score.holding(value.estimate, lambda p: limit(sampling.stretch(normal_quantile(p), freedom)))

    def _expanded(self, path: Keys, value: Replicated, freedom: Array, acceleration: Array | None) -> Limit:
        sampling = choice.sampling_of(self.design, path)
        sample, estimand = sampling.sample, sampling.estimand
        with precision():
            steps = self.method == "auto" and estimand.origin.why_not_smooth(sample)

        def stretch(z: Array) -> Array:
            if steps:  # its leave-one-out values say nothing of the degrees of freedom
                return arrays().where(sampling.few_units, sampling.stretch(z, len(sample)), z)
            return sampling.stretch(z, freedom)

        return limits.expanded(value, stretch, estimand.range, acceleration)

    def _small_sample(self, path: Keys, value: Replicated, own: Choice, shape: Callable[[], Iterable[Array]]) -> Limit:
        sampling = choice.sampling_of(self.design, path)
        if own.method == "rare-event" and not choice.has_formula(sampling, ("area",)):
            raise InputError(_NO_AREA)
        if self._by_formula(path, own):
            return score.holding(value.estimate, score.by_formula(sampling.estimand.origin.contrast, sampling.groups()))
        if own.method == "score" and not choice.is_share(sampling.estimand):
            raise InputError(_NO_SCORE)
        acceleration, freedom = shape()
        if own.method == "score":
            return self._score(path, value, freedom)
        usual = self._expanded(path, value, freedom, acceleration if own.method == "expanded-bca" else None)
        if own.method != EITHER:
            return usual
        groups = sampling.groups()
        is_rare = choice.is_rare(groups)
        formula = score.holding(value.estimate, score.by_formula(sampling.estimand.origin.contrast, groups))
        return lambda p: arrays().where(is_rare, formula(p), usual(p))

    def limits(self) -> Tree:
        """A `Limit` for each leaf."""
        result, methods = self.result, {own.method for own in self.distinct}
        if self.method == "auto" and "studentized" in methods and self.design.source.why_no_error():
            return {name: Reader(result[name], "auto", self.scale).limits() for name in result.estimate}
        classical = {
            own: result._limits(own.method, own.scale) for own in self.distinct if own.method in result.methods
        }
        paths, numbers = key_paths(self.result.estimate), self._numbers()

        def one(value: Replicated, own: Choice, number: int) -> Limit:
            def leaf(tree: Tree) -> Any:
                return jax.tree.leaves(tree)[number]

            centre = None if own.method in _ON_ANY_SCALE else value.estimate
            bad = own.scale.misfit(value.estimate, "estimate") | own.scale.misfit(value.replicates, "replicate", centre)
            if own in classical:
                limit = leaf(classical[own])
            else:
                value = Replicated(real(value.estimate), value.replicates)
                limit = self._small_sample(paths[number], value, own, lambda: map(leaf, result._shape()[:2]))
            return lambda p: safe.undefined_if(bad | arrays().isnan(value.estimate), limit(p))

        return result._each(one, self.choices, numbers)

    def _numbers(self) -> Tree:
        """The number of each leaf, in JAX's order."""
        leaves, structure = jax.tree.flatten(self.result.estimate)
        return jax.tree.unflatten(structure, range(len(leaves)))

    def least_tails(self) -> Tree:
        """The smallest tail that each leaf's limits can resolve: for order statistics, that of one replicate."""
        return each(lambda own: 0.0 if own.method in _UNBOUNDED else 1 / (self.design.replicates + 1), self.choices)

    def caution(self, tails: Tree) -> None:
        """Warn of what makes any limit or p-value of these replicates doubtful."""
        paths = key_paths(self.result.estimate)

        @if_concrete
        def check(value: Replicated, failures: Array, tail: Array, own: Choice, number: int) -> None:
            path = paths[number]
            if self._by_formula(path, own):
                return
            cautions.check_failures(failures, self.design.replicates, tail)
            if own.method == "score" and choice.has_own_risk_set(choice.sampling_of(self.design, path).estimand):
                return
            same = safe.tied(value.replicates, value.estimate, safe.rounding(value.replicates.dtype))
            cautions.check_spread(np.all(same, axis=0), "Every replicate equals the estimate")
            if self.design.seed.ndim == 1 and self.design.source.statistic is not None:
                rare.check_replicates(choice.sampling_of(self.design, path), self.design.source.statistic, path)

        self.result._each(check, self.result.failures, tails, self.choices, self._numbers())

    def judge(self, interval: Interval, tail: Array) -> None:
        """`caution`, and the warnings that need the limits."""
        self.caution(each(lambda _: tail, self.result.estimate))
        if self.design.seed.ndim == 1:
            cautions.check_range(interval, self.design.source.statistic)
        if self.method not in ("normal", "auto", "score", "rare-event"):
            if_concrete(self.design.check_centre)(self.result.estimate, self.result._leading(self.result.replicates))
