"""Predictions from one fit, with limits by the delta method."""

import dataclasses
from collections.abc import Callable
from typing import Generic

import jax
import numpy as np

from jaxboot.annotations import Scales, Side, V
from jaxboot.calling import Array, Number, Tree, arrays, run, seen
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula, kernel
from jaxboot.errors import InputError, warn
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.regression.robust import sandwich
from jaxboot.inference.result import Interval, Result, interval_from, labelled
from jaxboot.models import linear
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import differences, dot, for_each, in_turn
from jaxboot.numerics.normal import normal_quantile
from jaxboot.sample import Sample
from jaxboot.statistics.combine import Collection
from jaxboot.statistics.model_curve import baseline_steps
from jaxboot.statistics.predicted import Predicted, Subject
from jaxboot.statistics.ranges import range_of
from jaxboot.statistics.survival import AtTimes, Quantile, Survival
from jaxboot.trees import each, pytree, static

_Z = 1.959963984540054  # the standard error of a step function's quantile is read from its 95% limits


@pytree
class Basis:
    """The fit that predictions rest on."""

    solution: Solution
    sample: Sample
    cluster: str | None = static()
    robust: bool = static()

    def middle(self) -> Array | None:
        """The robust variance of the score, if that is to be used."""
        model, weights, theta = self.solution[:3]
        return sandwich(self.sample, self.cluster, model.scores(theta, weights)) if self.robust else None


class _HazardErrors:
    """Standard errors of weighted sums of the steps of a Cox model's cumulative hazard."""

    def __init__(self, basis: Basis) -> None:
        self.basis, (self.model, weights, self.theta, self.information, _) = basis, basis.solution
        self.sums = self.model.sums(self.theta, weights)
        self.scores = self.model.scores(self.theta, weights) if basis.robust else None

    def __call__(self, subject: Array, weights: Array) -> Array:
        """`subject` is a column of whitened covariates, and `weights` has an entry for each of the sample's rows."""
        model, sums, times = self.model, self.sums, self.model.times
        factor = times.at_heads(times.ordered(weights)) * model.risk(subject, self.theta)[0]
        steps, bend = factor * sums.hazard, sums.square / sums.growth
        slopes = dot(steps, subject.T - sums.moved(bend - 1))
        solved = linear.solve(self.information, slopes)
        if self.scores is None:
            return safe.sqrt(dot(factor * bend / sums.total, steps) + dot(slopes, solved))
        own = factor * sums.growth / sums.total
        at_risk = times.exposure(steps * bend / sums.total) - times.at_death(own * (bend - 1) / sums.each)
        influence = times.unordered(times.at_death(own) - sums.risk * at_risk) + dot(solved, self.scores)
        return safe.sqrt(sandwich(self.basis.sample, self.basis.cluster, influence))


def _of_cox(predicted: Predicted, basis: Basis) -> Tree:
    """The standard errors; for a quantile, those of the log of the cumulative hazard at it."""
    solution, sample, statistic = basis.solution, basis.sample, predicted.statistic
    errors, baseline = _HazardErrors(basis), baseline_steps(solution)

    def one(subject: Subject) -> Tree:
        rows, steps = predicted.rows(sample, subject), predicted.steps(solution, sample, subject, baseline)
        curve = predicted.curve(solution, sample, subject, steps)

        def error(weights: Array) -> Array:
            return errors(predicted.basis(solution.model, sample, subject), arrays().where(rows, weights, 0))

        def of_hazard(times: Array) -> Array:
            return for_each(lambda time: error((sample.time <= time).astype(float)), times)

        if isinstance(statistic, AtTimes):
            return of_hazard(statistic.times) * (statistic.value(curve) if isinstance(statistic, Survival) else 1)
        if isinstance(statistic, Quantile):
            times = statistic.value(curve)
            return safe.divide(of_hazard(times), curve.hazard_at(times))
        slopes = jax.jacrev(lambda steps: statistic.value(predicted.curve(solution, sample, subject, steps)))(steps)
        return each(lambda leaf: in_turn(error, leaf.reshape(-1, len(sample))).reshape(leaf.shape[:-1]), slopes)

    return predicted.for_subjects(one)


def _of_family(predicted: Predicted, basis: Basis) -> Tree:
    solution, middle = basis.solution, basis.middle()
    inverse = arrays().stack([linear.solve(solution.information, unit) for unit in np.eye(len(solution.theta))])
    covariance = inverse if middle is None else dot(dot(inverse, middle), inverse)
    slopes = differences(lambda theta: predicted.of_fit(solution._replace(theta=theta), basis.sample), solution.theta)
    return each(lambda leaf: safe.sqrt((dot(leaf, covariance) * leaf).sum(-1)), slopes)


def _estimates(predicted: Predicted, basis: Basis, *, platform: str | None) -> tuple[Tree, Tree]:
    def compute() -> tuple[Tree, Tree]:
        value = predicted.of_fit(basis.solution, basis.sample)
        error = (_of_family if predicted.strata is None else _of_cox)(predicted, basis)
        return value, each(lambda leaf, error: safe.undefined_if(arrays().isnan(leaf), error), value, error)

    return platforms.on_platform(platform, compute)


_by_formula, _by_gradient = formula(_estimates), kernel(_estimates)


@formula
def _quantile_limit(predicted: Predicted, basis: Basis, spread: Array, z: Array, *, platform: str | None) -> Array:
    """The time at which the cumulative hazard is `z` standard errors past its value at the quantile."""
    xp, quantile = arrays(), predicted.statistic
    assert isinstance(quantile, Quantile)

    def one(given: tuple[Subject, Array]) -> Array:
        moved = dataclasses.replace(quantile, p=-xp.expm1(xp.log1p(-quantile.p) * xp.exp(z * given[1])))
        return dataclasses.replace(predicted, statistic=moved, subjects=given[0]).of_fit(basis.solution, basis.sample)

    given = (predicted.subjects, spread)
    return platforms.on_platform(platform, lambda: in_turn(one, given) if predicted.several else one(given))


def _steps(predicted: Predicted) -> bool:
    return predicted.strata is not None and isinstance(predicted.statistic, Quantile)


def _members(function: Callable[..., Tree], predicted: Predicted, *trees: Tree) -> Tree:
    """A function of each prediction in a dict of them, and of its parts of the trees."""
    if not isinstance(whole := predicted.statistic, Collection):
        return function(predicted, *trees)
    parts = {name: dataclasses.replace(predicted, statistic=whole[name]) for name in whole.names}
    return {name: _members(function, part, *(tree[name] for tree in trees)) for name, part in parts.items()}


@pytree
class Prediction(Result, Generic[V]):
    """A statistic of the curve that a fit gives a subject. Several subjects lie along a first axis."""

    estimate: V
    standard_error: V
    statistic: Predicted
    _spread: Tree
    _basis: Basis

    def interval(self, level: Number = 0.95, scale: Scales = None, side: Side = "both") -> Interval[V]:
        """Normal limits, by default on the log-log scale for a survival probability, and the log scale for a time.

        A quantile of a Cox model's curve is a step function. Its limits are the times at which the curve reaches the
        limits of its height there.
        """
        names = set()

        def limits(part: Predicted, estimate: Tree, spread: Tree) -> Tree:
            if _steps(part):
                return lambda p: run(_quantile_limit, part, self._basis, spread, normal_quantile(p))
            usual = "log-log" if isinstance(part.statistic, Survival) else "log" if range_of(part)[0] == 0 else None
            chosen = scale_of(scale or usual)
            names.add(chosen.name)
            return each(chosen.wald, estimate, spread)

        if self._basis.sample.time.ndim > 1 and self.statistic.strata is not None:
            raise InputError("This is a stack of predictions. Ask for this interval inside the mapped function.")
        found = _members(limits, self.statistic, self.estimate, self._spread)
        interval = interval_from(self.estimate, found, "delta-method", level, side, " and ".join(sorted(names)))
        each(lambda error: cautions.check_spread((error == 0).all(), "The standard error is 0"), self.standard_error)
        if self._basis.sample.time.ndim == 1:
            cautions.check_range(interval, self.statistic)
        return labelled(interval, self.statistic)


def predict(predicted: Predicted, basis: Basis) -> Prediction:
    def estimates(part: Predicted) -> list[Tree]:
        direct = part.strata is None or isinstance(part.statistic, AtTimes | Quantile)
        if not direct and (reason := part.obstacle(basis.sample)):
            raise InputError(f"The delta method does not apply. {reason} Or use jb.bootstrap on jb.cox(...).predict.")
        value, spread = run(_by_formula if direct else _by_gradient, part, basis)
        if not _steps(part):
            return [part.arrange(tree) for tree in (value, spread, spread)]
        low, high = (run(_quantile_limit, part, basis, spread, np.float64(z)) for z in (-_Z, _Z))
        return [value, arrays().where(high == np.inf, np.inf, (high - low) / (2 * _Z))[()], spread]

    found = _members(estimates, predicted)
    value, error, spread = (_members(lambda _, parts, i=i: parts[i], predicted, found) for i in range(3))
    if any(seen(leaf == np.inf) for leaf in jax.tree.leaves(value)):
        warn("A prediction is infinite: the curve never reaches that quantile, or has no mean. Try jb.restricted_mean.")
    return Prediction(estimate=value, standard_error=error, statistic=predicted, _spread=spread, _basis=basis)
