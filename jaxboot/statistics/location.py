"""Means of the Kaplan-Meier distribution, and Huber's M-estimate."""

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Number, arrays, constant
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.sampling_units import Units
from jaxboot.engine.steps import guard
from jaxboot.models.distributions import Family
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot
from jaxboot.statistics import parametric, walk
from jaxboot.statistics.estimand import POSITIVE, Estimand, Functional, Keys
from jaxboot.statistics.replicate import Replicate, check_follow_up
from jaxboot.statistics.statistic import Statistic
from jaxboot.statistics.survival import masses
from jaxboot.trees import pytree

_WINSOR_STEPS = (
    "A Winsorized mean holds two plain quantiles, which are step functions of the weights and of the trim, so its "
    "gradient in them misses part of its change. Use jb.trimmed_mean or jb.huber, which are continuous."
)


@pytree
class Mean(Statistic):
    def value(self, row: Replicate) -> Array:
        return row.sample.time[0] + row.area(row.closed)

    def estimand(self, keys: Keys) -> Estimand:
        functional = Functional(np.zeros(()), "mean")
        return Estimand(name="mean", range=POSITIVE, scale="log", interval="studentized", functional=functional)

    def of_distribution(self, law: Family) -> Array:
        return parametric.mean(law)


def _is_plain(row: Replicate, units: Units) -> bool:
    """Whether the rows are independent, unweighted subjects of one stratum, who are at risk from the start."""
    extras = (units.cluster, units.stratum, row.sample.entry, row.sampling_weights)
    return all(extra is None for extra in extras) and row.sample.event.dtype == bool


@pytree
class RestrictedMean(Statistic):
    tau: Array

    def _widths(self, row: Replicate) -> Array:
        return arrays().diff(arrays().minimum(row.sample.time, self.tau), append=self.tau[None])

    def _area_and_variance(self, row: Replicate) -> tuple[Array, Array]:
        if id(self) not in row.shared:
            widths, walks = self._widths(row), walk.suits(row, with_error=True)
            found = walk.area_and_variance(row, widths, self.tau) if walks else row.area_and_variance(widths)
            row.shared[id(self)] = self, found  # held, so that no other statistic comes to have its id
        return row.shared[id(self)][1]

    def value(self, row: Replicate) -> Array:
        if row.units is not None and _is_plain(row, row.units):
            area = self._area_and_variance(row)[0]
        elif walk.suits(row):
            area = walk.area(row, self._widths(row), self.tau)
        else:
            area = dot(self._widths(row), row.survival)
        return arrays().minimum(row.sample.time[0], self.tau) + area

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(
            name="restricted mean to",
            at=self.tau,
            range=(0.0, self.tau),
            scale="log",
            interval="expanded",
            functional=Functional(self.tau, "area"),
        )

    def of_distribution(self, law: Family) -> Array:
        return parametric.area(law, self.tau)

    def footprint(self, rows: int) -> int:
        return 1

    def check(self, sample: Sample) -> None:
        super().check(sample)
        check_follow_up(sample, self.tau, "restricted mean to")

    def error(self, row: Replicate, units: Units) -> Array:
        """For plain rows the influence values' variance is Greenwood's formula, which needs no gradient."""
        if not _is_plain(row, units):
            return super().error(row, units)
        return safe.sqrt(self._area_and_variance(row)[1])


@pytree
class TrimmedMean(Statistic):
    trim: Array

    def value(self, row: Replicate) -> Array:
        xp, kept = arrays(), 1 - 2 * self.trim
        return row.sample.time[0] + row.area(xp.minimum(xp.maximum(row.closed - self.trim, 0), kept)) / kept

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(name="trimmed mean", at=self.trim, range=POSITIVE, scale="log")

    def of_distribution(self, law: Family) -> Array:
        return parametric.trimmed(law, self.trim, winsorized=False)


@pytree
class WinsorizedMean(Statistic):
    trim: Array

    def value(self, row: Replicate) -> Array:
        trim, curve = guard(self.trim, _WINSOR_STEPS, False), guard(row.closed, _WINSOR_STEPS, False)
        ends = row.crossing(curve, trim) + row.crossing(curve, 1 - trim)
        return (1 - 2 * trim) * TrimmedMean(trim).value(row) + trim * ends

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(name="Winsorized mean", at=self.trim, range=POSITIVE, scale="log")

    def of_distribution(self, law: Family) -> Array:
        return parametric.trimmed(law, self.trim, winsorized=True)

    def why_not_smooth(self, sample: Sample) -> str:
        return _WINSOR_STEPS


@pytree
class Huber(Statistic):
    reach: Array

    def value(self, row: Replicate) -> Array:
        """The estimating equation is piecewise linear. Find which rows its root clips, then solve that piece.

        The last step is a closed formula, so autodiff gives the implicit derivatives, to any order.
        """
        xp, origin, mass = arrays(), row.sample.time[0], masses(row)
        time = row.sample.time - origin
        low, high = _clipped(*constant((time, mass, self.reach)))
        inner = xp.where(low | high, 0, mass)
        pull = self.reach * (xp.where(high, mass, 0) - xp.where(low, mass, 0)).sum()
        root = origin + ((inner * time).sum() + pull) / xp.where(inner.sum() > 0, inner.sum(), 1)
        start, end = row.crossing(row.closed, 0.5), row.crossing(row.closed, 0.5, beyond=True)
        flat = (end - start >= 2 * self.reach) | (inner.sum() <= 0)  # a whole interval solves the equation
        return xp.where(flat, (start + end) / 2, root)

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(name="Huber estimate, clipped at", at=self.reach, range=POSITIVE, scale="log")

    def of_distribution(self, law: Family) -> Array:
        return parametric.huber(law, self.reach)


def _clipped(time: Array, mass: Array, reach: Array) -> tuple[Array, Array]:
    """The rows more than `reach` below the root, and those more than `reach` above it."""
    share, moment = (arrays().append(0.0, platforms.running_sum(values)) for values in (mass, mass * time))

    def equation(start: Array, centre: Array, stop: Array) -> Array:
        i, j = platforms.search(time, start), platforms.search(time, stop, side="right")
        return reach * (share[-1] - share[j] - share[i]) + moment[j] - moment[i] - centre * (share[j] - share[i])

    return equation(time, time + reach, time + 2 * reach) > 0, equation(time - 2 * reach, time - reach, time) < 0


def mean() -> Statistic[Array]:
    """The mean of the closed curve: mass left over goes to the largest time in the replicate (Efron, 1981)."""
    return Mean()


def restricted_mean(tau: Number) -> Statistic[Array]:
    """The area under the curve up to `tau`. Past the last time the curve keeps its last value.

    >>> float(jb.estimate(jb.Sample([1, 2, 3, 4]), jb.restricted_mean(4)))
    2.5
    """
    return RestrictedMean(checks.number("tau", tau, 0, np.inf))


def _trim(trim: Number) -> Array:
    return checks.number("trim (the share cut from each tail)", trim, 0, 0.5, ends="[)")


def trimmed_mean(trim: Number) -> Statistic[Array]:
    """The mean of the closed curve's quantile function `Q` over `[trim, 1 - trim]`."""
    return TrimmedMean(_trim(trim))


def winsorized_mean(trim: Number) -> Statistic[Array]:
    """`(1 - 2 trim) * trimmed_mean + trim * (Q(trim) + Q(1 - trim))`."""
    return WinsorizedMean(_trim(trim))


def huber(scale: Number, *, tuning: Number = 1.345) -> Statistic[Array]:
    """The root `m` of `E psi((T - m) / scale) = 0` on the closed curve, where `psi` clips to `[-tuning, tuning]`.

    This is equation 6.2 of Efron (1981). Where a whole interval solves it, the midpoint is taken.
    """
    return Huber(checks.number("scale", scale, 0) * checks.number("tuning", tuning, 0))
