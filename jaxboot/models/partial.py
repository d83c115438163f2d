"""Cox's partial likelihood, with Efron's or Breslow's rule for ties.

At a death time, `m` subjects of total risk `E` die out of a risk set of total `S`. Efron's rule lets them leave one by
one, so that the `k`-th sees `S - k E / m`, which is `S` over a factor `g`. All formulas need only the means of `g` and
of its square. These are smooth in `m`, so a count of 2 is two tied subjects, and counts can be differentiated.
Breslow's rule has `g = 1`. With sampling weights `m` still counts subjects, and each has their mean weight.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.engine import platforms
from jaxboot.models.covariates import Whitening
from jaxboot.models.death_times import DeathTimes
from jaxboot.models.linear import combination, flat_below, gram
from jaxboot.numerics import safe
from jaxboot.numerics.gamma import log_rising, mean_inverses
from jaxboot.numerics.loops import broadcasting, dot, stored
from jaxboot.sample import Sample
from jaxboot.trees import pytree, static


class RiskSums(NamedTuple):
    """A model at some parameters and weights. The first two fields go by row, and the others by death time."""

    weights: Array
    risk: Array
    deaths: Array
    total: Array
    each: Array
    """The mean risk of those who die."""
    growth: Array
    square: Array
    """The means of `g` and of its square."""
    mean: Any
    gap: Any
    """The covariates' mean over the risk set, weighted by risk; and that less their mean over the deaths."""

    @property
    def hazard(self) -> Array:
        """The steps of the cumulative hazard, at a risk of 1."""
        return self.deaths * self.growth / self.total

    def moved(self, factor: Any) -> Array:
        """`mean + factor * gap`."""
        return self.mean if self.gap is None else self.mean + factor[:, None] * self.gap

    @property
    def expected(self) -> Array:
        """The covariates that the model expects of a death."""
        return self.moved(self.growth - 1)


@pytree
class CoxModel:
    """A sample, ready to be fitted at any weights. `theta` holds the coefficients of the whitened covariates."""

    basis: Array
    """Those covariates, with the rows in the order of `times`."""
    columns: Array
    """The same transposed, after a column of ones."""
    times: DeathTimes
    whitening: Whitening
    inverse: Array
    """A guess at the inverse of the Hessian for each death."""
    names: tuple[str, ...] = static()
    efron: bool = static()
    per_weight: Array | None = None
    """With sampling weights, the subjects in a unit of each row's weight. Efron's rule counts the deaths by these."""

    sloped = False

    @staticmethod
    def of(sample: Sample, columns: dict[str, Array], times: DeathTimes, efron: bool) -> "CoxModel":
        xp = arrays()
        raw = xp.stack(list(columns.values()))
        whitening = Whitening.of(raw, sample.frequency)
        rows = times.ordered(xp.concatenate([xp.ones_like(raw[:1]), whitening(raw)]).T).copy()
        model = CoxModel(rows[:, 1:].T.copy(), rows, times, whitening, xp.eye(len(raw)), tuple(columns), efron)
        return model.weighing(sample.weight)

    def weighing(self, sampling_weights: Array | None) -> "CoxModel":
        inverse = None if sampling_weights is None else safe.share(1.0, sampling_weights)
        return dataclasses.replace(self, per_weight=inverse)

    def subjects(self, weights: Array) -> Array:
        """The counts behind these weights."""
        return weights if self.per_weight is None else weights * broadcasting(self.per_weight, weights)

    def near(self, information: Array, weights: Array) -> "CoxModel":
        """The model for fits that lie near one with this information."""
        return dataclasses.replace(self, inverse=arrays().linalg.inv(information) * self.deaths(weights))

    def on_score(self, sample: Sample, score: Array) -> "CoxModel":
        """The same model of one other covariate."""
        return CoxModel.of(sample, {"score": score}, self.times, self.efron)

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.names

    @property
    def flat(self) -> float:
        return flat_below(self.basis.dtype, cancels=self.times.entering is not None)

    def named(self, theta: Array) -> list[Array]:
        return list(dot(self.whitening.turn.T, theta))

    def start(self, weights: Array) -> Array:
        return arrays().zeros(len(self.basis), self.basis.dtype)

    def deaths(self, weights: Array) -> Array:
        return dot(self.times.dies.astype(weights.dtype), self.times.ordered(weights))

    def possible(self, weights: Array) -> Array:
        return self.deaths(weights) > 0

    def risk(self, basis: Array, theta: Array) -> Array:
        """It stops short of overflow, so that a row with no weight does no harm."""
        xp = arrays()
        return xp.exp(xp.minimum(combination(basis, theta), _ceiling(theta)))

    def sums(self, theta: Array, weights: Array, *, means: bool = True) -> RiskSums:
        """`weights` and `theta` may have a last axis of replicates."""
        return self._sums(theta, *self._counted(weights), means)

    def _counted(self, weights: Array) -> tuple[Array, Array, Array | None]:
        """The ordered weights; and at each death time the deaths' weight, and their number if that differs."""
        apart = self.efron and self.per_weight is not None
        tied = self.times.sums(self.times.ordered(self.subjects(weights)))[1] if apart else None
        weights = self.times.ordered(weights)
        return weights, self.times.sums(weights)[1], tied

    def _sums(self, theta: Array, weights: Array, deaths: Array, tied: Array | None, means: bool) -> RiskSums:
        xp, times, risk = arrays(), self.times, self.risk(self.basis, theta)
        risks = xp.where((risk > math.exp(_ceiling(risk) - 1)) & (weights != 0), np.nan, weights * risk)
        risks = stored(risks)[:, None]
        at_risk, dying = times.sums(risks * broadcasting(self.columns, risks) if means else risks)
        some = deaths != 0
        total = xp.where(at_risk[:, 0] < dying[:, 0], dying[:, 0], at_risk[:, 0])  # against rounding
        total = xp.where(some | (total > 0), total, 1)
        each = xp.where(some, dying[:, 0] / xp.where(some, deaths, 1), times.at_heads(risk))
        each = xp.maximum(each, xp.finfo(each.dtype).eps * total)
        mean = at_risk[:, 1:] / total[:, None]
        if not self.efron:
            return RiskSums(weights, risk, deaths, total, each, xp.ones_like(total), xp.ones_like(total), mean, None)
        size, count = _tie(total, each, deaths, tied)
        growth, square = mean_inverses(_first(size, count), count)
        gap = mean - dying[:, 1:] / (xp.where(some, deaths, 1) * each)[:, None]
        return RiskSums(
            weights, risk, deaths, total, each, stored(size * growth), stored(size * size * square), mean, gap
        )

    def kernel(self, theta: Array, weights: Array) -> Array:
        """The log partial likelihood."""
        counted = self._counted(weights)
        sums, tied = self._sums(theta, *counted, False), counted[2]
        denominators = sums.deaths * arrays().log(sums.total)
        if self.efron:
            size, count = _tie(sums.total, sums.each, sums.deaths, tied)
            leaving = log_rising(_first(size, count), count, size)
            denominators = denominators + (leaving if tied is None else leaving * sums.deaths / count)
        return dot(sums.weights * self.times.dies, combination(self.basis, theta)) - denominators.sum()

    log_likelihood = kernel

    def expected_deaths(self, sums: RiskSums, factor: Any = 1.0) -> Array:
        """For each row, of one subject. Each death time counts `factor` times."""
        exposure = self.times.exposure(factor * sums.hazard)
        if self.efron:  # one who dies is not at risk for all the deaths at that time
            exposure = exposure - self.times.at_death(factor * (sums.growth - 1) / sums.each)
        return sums.risk * exposure

    def information(self, sums: RiskSums, factor: Any = 1.0) -> Array:
        """The sum over deaths of the covariates' variance in the risk set. Each death time counts `factor` times."""
        terms = [(factor * sums.deaths, sums.expected)]
        terms += [(factor * sums.deaths * (sums.square - sums.growth**2), sums.gap)] if self.efron else []
        second = gram(sums.weights * self.expected_deaths(sums, factor), self.basis)
        return second - platforms.outer_sums(terms)

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the kernel."""
        sums = self.sums(theta, weights)
        return self._gradient(sums), self.information(sums)

    def _gradient(self, sums: RiskSums) -> Array:
        return dot(self.basis, sums.weights * (self.expected_deaths(sums) - broadcasting(self.times.dies, sums.risk)))

    def gradient_at(self, weights: Array) -> Callable[[Array], Array]:
        """The gradient alone, as a function of `theta`."""
        counted = self._counted(weights)
        return lambda theta: self._gradient(self._sums(theta, *counted, False))

    def schoenfeld(self, sums: RiskSums) -> Array:
        """For each row that dies, its covariates less those expected."""
        return self.times.dies[:, None] * self.basis.T - self.times.at_death(sums.expected)

    def scores(self, theta: Array, weights: Array) -> Array:
        """The change in the kernel's gradient with one subject's sampling weight, for each of the sample's rows."""
        sums, times = self.sums(theta, weights), self.times
        seen = times.exposure(sums.hazard[:, None] * sums.moved(sums.square / sums.growth - 1))
        if self.efron:
            spared = (sums.growth - 1)[:, None] * sums.mean + (sums.square - 2 * sums.growth + 1)[:, None] * sums.gap
            seen = seen - times.at_death(spared / sums.each[:, None])
        compensator = self.expected_deaths(sums)[:, None] * self.basis.T - sums.risk[:, None] * seen
        return times.unordered(self.schoenfeld(sums) - compensator).T

    def log_residuals(self, theta: Array, weights: Array) -> Array:
        return -self.times.unordered(self.expected_deaths(self.sums(theta, weights, means=False)))


def _ceiling(like: Array) -> float:
    return 0.8 * math.log(np.finfo(like.dtype).max)


def _tie(total: Array, each: Array, deaths: Array, tied: Array | None) -> tuple[Array, Array]:
    """The risk set in units of one dying subject's mean risk, and the number who die."""
    if tied is None:
        return total / each, deaths
    xp, some = arrays(), (deaths != 0) & (tied != 0)
    return xp.where(some, total * tied / (each * xp.where(some, deaths, 1)), 1), xp.where(some, tied, 1)


def _first(size: Array, deaths: Array) -> Array:
    """The last death's risk set, in units of a death's mean risk."""
    start = size - deaths + 1
    return arrays().where(start > 0.5, start, 0.5)  # it is 1 or more, but for rounding
