"""The sums of the weighted log-rank test. All that does not depend on the groups is worked out once."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.models.death_times import orders
from jaxboot.numerics.loops import at, broadcasting, dot, repeat
from jaxboot.numerics.sorting import code_order
from jaxboot.trees import pytree

_FEW = 4  # up to this many groups, their products are summed as one matrix


class Sums(NamedTuple):
    """Groups come first, and any batch last."""

    observed: Array
    expected: Array
    covariance: Array
    scale: Array
    """The size of the terms that cancel in each variance."""


@pytree
class RiskSets:
    """Rows by stratum and time. Each run of tied rows has its terms at its first row."""

    order: Array | None
    entering: Array | None
    unseen: Array | None
    """See `death_times.orders`."""
    total: Any = None
    scores: Any = None
    """Each row's weight if it is a death."""
    deaths: Any = None
    spread: Any = None
    """The deaths times their weight; and their hypergeometric factor times its square."""
    hazard: Any = None
    """The share of those at risk who die."""
    tie: Any = None
    opens: Any = None
    """The first row of each row's time, and whether a row is the first of its stratum."""

    @staticmethod
    def of(sample: Sample, stratum: Array | None, powers: tuple[Array, Array] | None) -> "RiskSets":
        """`powers` are Fleming and Harrington's rho and gamma, or None for equal weights."""
        xp, sets = arrays(), RiskSets(*_orders(sample, stratum))
        time, event, frequency = map(sets.ordered, (*constant((sample.time, sample.event)), sample.frequency))
        rows = len(time)
        row = xp.arange(rows, dtype=np.int32)
        opens = row == 0 if stratum is None else xp.diff(sets.ordered(stratum), prepend=-1) != 0
        starts = opens | (time > xp.roll(time, 1))
        tie = platforms.running_max(xp.where(starts, row, 0))
        onward = platforms.running_sum(frequency * event, reverse=True)

        def at_next_time(falling: Array) -> Array:
            return xp.append(platforms.running_max(xp.where(starts, falling, 0), reverse=True)[1:], 0)

        counted = sample.weighted and not sample.masked
        if counted:  # slower, but a maximum would share its gradient among rows of frequency 0
            next_tie = rows - at_next_time(rows - row)
            after = at(xp.append(onward, 0), next_tie)
        else:
            after = at_next_time(onward)
        deaths, at_risk = xp.where(starts, onward - after, 0), sets.at_risk(frequency)
        total = xp.where(at_risk > 0, at_risk, 1)
        sets = dataclasses.replace(sets, total=total, hazard=deaths / total, tie=tie, opens=opens)
        weight = xp.ones(()) if powers is None else fleming_harrington(sets.log_survival(), *powers)
        if counted:  # a death of frequency 0 with nobody at risk would be expected, were it there
            weight = weight * (at(at_risk, tie) > 0)
        # The floor lies between whole numbers, so that the gradient in whole frequencies meets no kink.
        spread = weight**2 * deaths * (total - deaths) / xp.maximum(total - 1, 0.5)
        return dataclasses.replace(sets, scores=weight * event, deaths=weight * deaths, spread=spread)

    def log_survival(self) -> Array:
        """The log of the stratum's pooled curve, just before each row's time."""
        xp, emptied = arrays(), self.hazard >= 1
        opening = platforms.running_max(xp.where(self.opens, xp.arange(len(self.tie), dtype=np.int32), 0))

        def before(terms: Array) -> Array:
            """The sum of the terms of earlier times in the stratum."""
            sums = xp.append(0.0, platforms.running_sum(terms))
            return sums[self.tie] - sums[opening]

        return xp.where(
            before(emptied.astype(float)) > 0, -np.inf, before(xp.log1p(-xp.where(emptied, 0, self.hazard)))
        )

    def ordered(self, values: Array) -> Array:
        return values if self.order is None else at(values, self.order)

    def at_risk(self, counts: Array) -> Array:
        """The sums of ordered counts over each row's risk set."""
        onward = platforms.running_sum(counts, reverse=True)
        if self.unseen is None:
            return onward
        later = onward if self.entering is None else platforms.running_sum(at(counts, self.entering), reverse=True)
        return onward - at(arrays().concatenate([later, 0 * later[:1]]), self.unseen)

    def shares(self, counts: Array) -> Array:
        """The share that ordered counts have of each row's risk set."""
        return self.at_risk(counts) * broadcasting(1 / self.total, counts)

    def sums(self, counts: Array) -> Sums:
        """`counts` has the shape (rows, groups), or (rows, groups, batch)."""
        xp, counts, (rows, groups, *batch) = arrays(), self.ordered(counts), counts.shape
        share = self.shares(counts)

        def summed(factor: Array, terms: Array) -> Array:
            return dot(factor, terms.reshape(rows, -1).astype(float)).reshape(terms.shape[1:])

        if counts.shape[1:] == (1,):  # XLA is slow to multiply along an axis of one
            products = dot(self.spread * share[:, 0], share[:, 0])
        elif groups <= _FEW:
            products = summed(self.spread, share[:, :, None] * share[:, None])
        else:
            with jax.default_matmul_precision("highest"):
                products = xp.einsum("r,rg...,rh...->gh...", self.spread, share, share, optimize=True)
        scale = summed(self.spread, share)
        diagonal = np.eye(groups, dtype=bool).reshape(groups, groups, *[1] * len(batch))
        return Sums(
            summed(self.scores, counts), summed(self.deaths, share), xp.where(diagonal, scale, 0) - products, scale
        )


def _orders(sample: Sample, stratum: Array | None) -> tuple[Array | None, Array | None, Array | None]:
    """`death_times.orders`. Without delayed entry, the unseen rows are those of later strata, and one sort will do."""
    if stratum is None or sample.joins is not None:
        return orders(sample, stratum)
    xp, rows, order = arrays(), len(sample), code_order(stratum)
    closes = xp.diff(at(stratum, order), append=-1) != 0
    after = platforms.running_max(xp.where(closes, np.arange(rows, dtype=np.int32)[::-1], 0), reverse=True)
    return order, None, rows - after


def fleming_harrington(log_survival: Array, rho: Array, gamma: Array) -> Array:
    """The weight `S^rho (1 - S)^gamma`."""
    xp = arrays()

    def power(base: Array, exponent: Array) -> Array:
        """`base ** exponent`, with a finite gradient where `base` is 0."""
        at_zero = xp.where(exponent == 1, base, exponent == 0)
        return xp.where(base > 0, xp.where(base > 0, base, 1) ** exponent, at_zero)

    return power(xp.exp(log_survival), rho) * power(-xp.expm1(log_survival), gamma)


def variance_floor(scale: Array) -> Array:
    """Below this, a variance is only the rounding of terms of the size `scale`."""
    return (1e-10 if scale.dtype == np.float64 else 1e-4) * scale


def signed_root(sums: Sums) -> Array:
    """Of two groups, the second's deaths less those expected, over their standard deviation; 0 if they have none."""
    xp, variance = arrays(), sums.covariance[0, 0]
    used = variance > variance_floor(sums.scale[0])
    return xp.where(used, (sums.expected[0] - sums.observed[0]) / xp.sqrt(xp.where(used, variance, 1)), 0)


def chi_square(sums: Sums) -> tuple[Array, Array]:
    """The quadratic form in a generalised inverse of the covariance, and that matrix's rank."""
    xp, gap = arrays(), sums.observed - sums.expected
    floor = variance_floor(sums.scale)

    def sweep(k: Array | int, state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        gap, matrix, total, rank = state
        used = matrix[k, k] > xp.asarray(floor)[k]
        ratio = xp.where(used, 1 / xp.where(used, matrix[k, k], 1), 0)
        column, rank = matrix[k] * ratio, rank + used.astype(np.int32)
        return gap - column * gap[k], matrix - column[:, None] * matrix[k], total + gap[k] ** 2 * ratio, rank

    start = (gap, sums.covariance, xp.zeros(gap.shape[1:]), xp.zeros(gap.shape[1:], np.int32))
    return (sweep(0, start) if len(gap) == 1 else repeat(len(gap), sweep, start))[2:]
