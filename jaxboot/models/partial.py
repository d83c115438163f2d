"""Cox's partial likelihood, with Efron's or Breslow's rule for ties.

At a death time, `m` subjects of total risk `E` die out of a risk set of total `S`. Efron's rule lets them leave one by
one, so that the `k`-th sees `S - k E / m`, which is `S` over a factor `g`. All formulas need only the means of `g` and
of its square. These are smooth in `m`, so a count of 2 is two tied subjects, and counts can be differentiated.
Breslow's rule has `g = 1`. With sampling weights `m` still counts subjects, and each has their mean weight.

The likelihood compares only rows that are at risk together. So covariates are measured from their mean in each block of
`DeathTimes`, and a drift from one block to the next, however large, costs no digits.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.models.covariates import Whitening
from jaxboot.models.death_times import DeathTimes
from jaxboot.models.fittable import Fittable
from jaxboot.models.linear import combination, flat_below, gram
from jaxboot.models.risks import capped_exp, efron_factors, efron_logs, weighted
from jaxboot.models.sweep import MOST_COVARIATES, Sweep
from jaxboot.numerics import safe
from jaxboot.numerics.loops import added_at, at, broadcasting, dot, stored
from jaxboot.trees import pytree, static

_WIDTH_STEP = 3  # models that are `shareable` have a multiple of this many covariates


class RiskSums(NamedTuple):
    """A model at some parameters and weights. The first two fields go by row, and the others by death time.

    Risks and covariates are measured from the block's origin.
    """

    weights: Array
    risk: Array
    deaths: Array
    total: Array
    each: Array
    """The mean risk of those who die."""
    growth: Array
    square: Array
    """The means of `g` and of its square."""
    mean: Array
    gap: Any
    """The covariates' mean over the risk set, weighted by risk; and that less their mean over the deaths."""

    @property
    def hazard(self) -> Array:
        """The steps of the cumulative hazard, for a subject at the block's origin."""
        return self.deaths * self.growth / self.total

    def moved(self, factor: Array) -> Array:
        """`mean + factor * gap`."""
        return self.mean if self.gap is None else self.mean + factor[:, None] * self.gap

    @property
    def expected(self) -> Array:
        """The covariates that the model expects of a death."""
        return self.moved(self.growth - 1)


@pytree
class CoxModel(Fittable):
    """A sample, ready to be fitted at any weights. `theta` holds the coefficients of the whitened covariates."""

    basis: Array
    """Those covariates, with the rows in the order of `times`."""
    columns: Array
    """`compared`, transposed, after a column of ones."""
    times: DeathTimes
    whitening: Whitening
    inverse: Array
    """A guess at the inverse of the Hessian for each death."""
    names: tuple[str, ...] = static()
    efron: bool = static()
    per_weight: Array | None = None
    """With sampling weights, the subjects in a unit of each row's weight. Efron's rule counts the deaths by these."""
    local: Array | None = None
    """With several blocks, `basis` less the origin of each row's block."""
    in_one_copy: Array | None = None
    """See `matched.in_one_copy`. In a matched set that is drawn whole, a death is not tied with its own copies."""
    idle: Array | None = None
    """1 for each covariate that is only padding. It is 0 in all rows, and its coefficient is held at 0."""

    costly_hessian = True

    @staticmethod
    def of(sample: Sample, columns: dict[str, Array], times: DeathTimes, efron: bool) -> "CoxModel":
        xp = arrays()
        raw = xp.stack(list(columns.values()))
        starts = times.block_starts()
        if starts is None:
            whitening = Whitening.of(raw, sample.frequency)
            basis, local = times.ordered(whitening(raw).T).T.copy(), None
        else:
            raw = times.ordered(raw.T).T
            whitening, local = _within_blocks(raw, times.ordered(sample.frequency), starts)
            basis = whitening(raw)
        rows = xp.concatenate([xp.ones_like(basis[:1]), basis if local is None else local]).T.copy()
        model = CoxModel(basis, rows, times, whitening, xp.eye(len(raw)), tuple(columns), efron, local=local)
        return model.weighing(sample.weight)

    @property
    def compared(self) -> Array:
        """The covariates as the likelihood uses them."""
        return self.basis if self.local is None else self.local

    @property
    def origins(self) -> Array | None:
        """For each death time, a row with the `basis` of its block's origin; None if there is one block."""
        return None if self.local is None else self.times.at_heads(constant(self.basis - self.local).T)

    @property
    def may_cancel(self) -> bool:
        return self.times.subtracts and not self.times.plain

    def steadied(self) -> "CoxModel":
        return dataclasses.replace(self, times=self.times.with_spans())

    def rounding_errors(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Where sums are differences: at each death time, the sum's relative error up to 1, and the deaths' weight."""
        xp, (weights, deaths, _) = arrays(), self._counted(weights)
        risks = weights * self.risk(self.compared, theta)
        error = xp.finfo(risks.dtype).eps * self.times.yet_to_enter(risks) / abs(self.times.sums(risks)[0])
        return xp.where(deaths > 0, xp.where(error < 1, error, 1), 0), deaths

    def weighing(self, sampling_weights: Array | None) -> "CoxModel":
        inverse = None if sampling_weights is None else safe.share(1.0, sampling_weights)
        return dataclasses.replace(self, per_weight=inverse)

    def subjects(self, weights: Array) -> Array:
        """The counts behind these weights; in a matched set, those of one copy."""
        counts = weights if self.per_weight is None else weights * broadcasting(self.per_weight, weights)
        if self.in_one_copy is None:
            return counts
        once = broadcasting(self.in_one_copy, weights)
        return arrays().where((once > 0) & (weights != 0), once, counts)

    def near(self, information: Array, weights: Array) -> "CoxModel":
        return dataclasses.replace(self, inverse=arrays().linalg.inv(information) * self.deaths(weights))

    def shareable(self, theta: Array) -> tuple["CoxModel", Array]:
        extra = -len(theta) % _WIDTH_STEP

        def widened(values: Array) -> Array:
            return np.pad(values, [(0, extra)] + [(0, 0)] * (values.ndim - 1))

        idle = 1 - widened(np.ones(len(theta)))
        bare = dataclasses.replace(
            self,
            basis=widened(self.basis),
            columns=widened(self.columns.T).T.copy(),
            whitening=Whitening(np.zeros(0), np.zeros((0, 0))),
            inverse=np.pad(self.inverse, (0, extra)) + np.diag(idle),
            names=(),
            local=None if self.local is None else widened(self.local),
            idle=idle,
        )
        return bare, widened(theta)

    def rough_inverse(self) -> Array:
        return self.inverse

    def linear_map(self) -> Array:
        return self.whitening.turn

    def on_score(self, sample: Sample, score: Array) -> "CoxModel":
        """The same model of one other covariate."""
        model = CoxModel.of(sample, {"score": score}, self.times, self.efron)
        return dataclasses.replace(model, in_one_copy=self.in_one_copy)

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.names

    @property
    def flat(self) -> float:
        return flat_below(self.basis.dtype, cancels=self.times.subtracts)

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
        return capped_exp(combination(basis, theta))

    def steps(self, theta: Array, hazard: Array, subject: Array) -> Array:
        """The steps of the cumulative hazard of a `subject`, a column like those of `basis`, from a `RiskSums`'."""
        origins = self.origins
        return hazard * self.risk(subject if origins is None else subject - origins.T, theta)

    def sums(self, theta: Array, weights: Array, *, means: bool = True) -> RiskSums:
        """`weights` and `theta` may have a last axis of replicates."""
        return self._sums(theta, *self._counted(weights), means)

    def _counted(self, weights: Array) -> tuple[Array, Array, Array | None]:
        """The ordered weights; and at each death time the deaths' weight, and their number if that differs."""
        apart = self.efron and (self.per_weight is not None or self.in_one_copy is not None)
        tied = self.times.sums(self.times.ordered(self.subjects(weights)))[1] if apart else None
        weights = self.times.ordered(weights)
        return weights, self.times.sums(weights)[1], tied

    def _sums(self, theta: Array, weights: Array, deaths: Array, tied: Array | None, means: bool) -> RiskSums:
        xp, times, risk = arrays(), self.times, self.risk(self.compared, theta)
        risks = stored(weighted(risk, weights))[:, None]
        at_risk, dying = times.sums(risks * broadcasting(self.columns, risks) if means else risks)
        some = deaths != 0
        total = xp.where(at_risk[:, 0] < dying[:, 0], dying[:, 0], at_risk[:, 0])  # against rounding
        total = xp.where(some | (total > 0), total, 1)
        each = xp.where(some, dying[:, 0] / xp.where(some, deaths, 1), times.at_heads(risk))
        each = xp.maximum(each, xp.finfo(each.dtype).eps * total)
        mean = at_risk[:, 1:] * (1 / total)[:, None]
        if not self.efron:
            return RiskSums(weights, risk, deaths, total, each, xp.ones_like(total), xp.ones_like(total), mean, None)
        growth, square = map(stored, efron_factors(total, each, deaths, tied))
        gap = mean - dying[:, 1:] * (1 / (xp.where(some, deaths, 1) * each))[:, None]
        return RiskSums(weights, risk, deaths, total, each, growth, square, mean, gap)

    def kernel(self, theta: Array, weights: Array) -> Array:
        """The log partial likelihood."""
        counted, untied = self._counted(weights), dataclasses.replace(self, efron=False)
        sums, tied = untied._sums(theta, *counted, False), counted[2]
        denominators = sums.deaths * arrays().log(sums.total)
        if self.efron:
            denominators = denominators + efron_logs(sums.total, sums.each, sums.deaths, tied)
        return dot(sums.weights * self.times.dies, combination(self.compared, theta)) - denominators.sum()

    log_likelihood = kernel

    def expected_deaths(self, sums: RiskSums, factor: Array | float = 1.0) -> Array:
        """For each row, of one subject. Each death time counts `factor` times."""
        exposure = self.times.exposure(factor * sums.hazard)
        if self.efron:  # one who dies is not at risk for all the deaths at that time
            exposure = exposure - self.times.at_death(factor * (sums.growth - 1) / sums.each)
        return sums.risk * exposure

    def information(self, sums: RiskSums, factor: Array | float = 1.0) -> Array:
        """The sum over deaths of the covariates' variance in the risk set. Each death time counts `factor` times."""
        terms = [(factor * sums.deaths, sums.expected)]
        terms += [(factor * sums.deaths * (sums.square - sums.growth**2), sums.gap)] if self.efron else []
        second = gram(sums.weights * self.expected_deaths(sums, factor), self.compared)
        return second - platforms.outer_sums(terms)

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the kernel."""
        sums = self.sums(theta, weights)
        information = self.information(sums)
        if self.idle is not None:
            information = information + broadcasting(arrays().diag(self.idle), information) * deaths
        return self._gradient(sums), information

    def sweep(self, weights: Array) -> Sweep | None:
        times = self.times
        if times.entering is not None or times.heads is None or len(self.basis) > MOST_COVARIATES:
            return None
        subjects = times.ordered(self.subjects(weights)) if self.efron else None
        return Sweep(self.columns, times.ordered(weights), subjects, times.dies, times.heads, times.closes)

    def _gradient(self, sums: RiskSums) -> Array:
        excess = self.expected_deaths(sums) - broadcasting(self.times.dies, sums.risk)
        return dot(self.compared, sums.weights * excess)

    def gradient_at(self, weights: Array) -> Callable[[Array], Array]:
        """The gradient alone, as a function of `theta`."""
        counted = self._counted(weights)
        return lambda theta: self._gradient(self._sums(theta, *counted, False))

    def schoenfeld(self, sums: RiskSums) -> Array:
        """For each row that dies, its covariates less those expected."""
        return self.times.dies[:, None] * self.compared.T - self.times.at_death(sums.expected)

    def scores(self, theta: Array, weights: Array) -> Array:
        """The change in the kernel's gradient with one subject's sampling weight, for each of the sample's rows."""
        sums, times = self.sums(theta, weights), self.times
        seen = times.exposure(sums.hazard[:, None] * sums.moved(sums.square / sums.growth - 1))
        if self.efron:
            spared = (sums.growth - 1)[:, None] * sums.mean + (sums.square - 2 * sums.growth + 1)[:, None] * sums.gap
            seen = seen - times.at_death(spared / sums.each[:, None])
        compensator = self.expected_deaths(sums)[:, None] * self.compared.T - sums.risk[:, None] * seen
        return times.unordered(self.schoenfeld(sums) - compensator).T

    def carried(self, theta: Array, weights: Array, information: Array) -> Array:
        """Its hazard, summed over time, times the square of its distance from the risk set's mean."""
        sums, directions = self.sums(theta, weights), arrays().linalg.solve(information, self.whitening.turn)
        own, mean = dot(self.compared.T, directions), dot(sums.mean, directions)
        total, first, second = (self.times.exposure(sums.hazard[:, None] * mean**power) for power in range(3))
        return self.times.unordered(sums.risk[:, None] * (own**2 * total - 2 * own * first + second)).T

    def log_residuals(self, theta: Array, weights: Array) -> Array:
        return -self.times.unordered(self.expected_deaths(self.sums(theta, weights, means=False)))


def _within_blocks(raw: Array, frequency: Array, starts: Array) -> tuple[Whitening, Array]:
    """The whitening of the covariates' spread within blocks, and what it makes of each row less its block's mean."""
    xp, (still, frequency) = arrays(), constant((raw, frequency))
    first = at(still.T, starts).T  # taken off first, so that a covariate that is constant in a block is exactly 0
    apart = xp.where(abs(still - first) > 64 * xp.finfo(raw.dtype).eps * abs(first), still - first, 0)
    counted = xp.concatenate([frequency[None], apart * frequency])
    totals = at(added_at(xp.zeros_like(counted), starts, counted).T, starts).T
    mean = safe.share(totals[1:], totals[:1])
    turn = Whitening.of(apart - mean, frequency).turn
    return Whitening(dot(still, frequency) / frequency.sum(), turn), dot(turn, raw - first - mean)
