"""Statistics read off the curve: survival, cumulative hazard and quantiles."""

from typing import ClassVar, Literal, get_args

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import check_uncut
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError
from jaxboot.models.distributions import Family
from jaxboot.numerics import safe
from jaxboot.numerics.loops import for_each
from jaxboot.numerics.special import beta_cdf
from jaxboot.statistics import parametric, walk
from jaxboot.statistics.estimand import (
    POSITIVE,
    PROBABILITY,
    Estimand,
    Functional,
    Keys,
)
from jaxboot.statistics.replicate import Replicate, check_follow_up, crossing_tolerance
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static

Plateau = Literal["first", "midpoint"]
Tail = Literal["open", "last"]
_TIME_STEPS = (
    "Survival and cumulative hazard at given times are step functions of time, so their gradient in it is zero. "
    "jb.restricted_mean and parametric fits are smooth in time."
)
_QUANTILE_STEPS = (
    "A plain quantile is a step function of the weights and of p, so it has no useful gradient in them and no "
    "influence values. Use jb.harrell_davis(p), which is smooth."
)


def step_times(times: Array, sample: Sample) -> Array:
    """The times at which a curve of this sample is read. A gradient in either warns, since the curve has steps."""
    guard(sample.time, _TIME_STEPS, False)
    return guard(times, _TIME_STEPS, False)


@pytree
class AtTimes(Statistic):
    times: Array

    words: ClassVar[str]

    def footprint(self, rows: int) -> int:
        return max(rows, np.size(self.times))

    def check(self, sample: Sample) -> None:
        super().check(sample)
        check_follow_up(sample, self.times, f"{self.words} at")


@pytree
class Survival(AtTimes):
    words = "survival"

    def value(self, row: Replicate) -> Array:
        if np.ndim(self.times) or not walk.suits(row):
            return row.survival_at(step_times(self.times, row.sample))
        return safe.undefined_if(arrays().isnan(self.times), walk.survival(row, step_times(self.times, row.sample)))

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(
            name="survival at",
            at=self.times,
            range=PROBABILITY,
            scale="log-log",
            curve="Share surviving",
            interval="score",
            functional=Functional(self.times, "survival"),
        )

    def of_distribution(self, law: Family) -> Array:
        return arrays().exp(law._log_survival(self.times))

    def footprint(self, rows: int) -> int:
        return super().footprint(rows) if np.ndim(self.times) else 1

    def own_error(self, row: Replicate) -> Array:
        return self.value(row) * safe.sqrt(row.read(row.greenwood, step_times(self.times, row.sample), 0.0))


@pytree
class CumulativeHazard(AtTimes):
    words = "cumulative hazard"

    def value(self, row: Replicate) -> Array:
        return row.hazard_at(step_times(self.times, row.sample))

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(
            name="cumulative hazard at",
            at=self.times,
            range=POSITIVE,
            scale="log",
            curve="Cumulative hazard",
            interval="score",
            functional=Functional(self.times, "hazard"),
        )

    def of_distribution(self, law: Family) -> Array:
        return parametric.cumulative_hazard(law, self.times)

    def check(self, sample: Sample) -> None:
        super().check(sample.replace(id=None))  # it may count events that recur


@pytree
class Quantile(Statistic):
    p: Array
    plateau: str = static()
    tail: str = static()

    def value(self, row: Replicate) -> Array:
        closed = self.tail == "last"
        if self._single() and walk.suits(row) and not (closed and row.sample.entry is not None):
            p = guard(self.p, _QUANTILE_STEPS, True)
            return row.time_of(walk.rows_above(row, 1 - p + crossing_tolerance(p, len(row.sample)), closed=closed), p)
        curve = guard(row.closed if closed else row.survival, _QUANTILE_STEPS, True)

        def at(p: Array) -> Array:
            start = row.crossing(curve, p)
            if self.plateau == "first":
                return start
            return start / 2 + row.crossing(row.closed, p, beyond=True) / 2

        return for_each(at, guard(self.p, _QUANTILE_STEPS, True))

    def estimand(self, keys: Keys) -> Estimand:
        functional = Functional(self.p, "quantile", plateau=self.plateau, tail=self.tail)
        return Estimand(name="quantile", at=self.p, range=POSITIVE, scale="log", functional=functional)

    def of_distribution(self, law: Family) -> Array:
        return parametric.quantile(law, self.p)

    def why_not_smooth(self, sample: Sample) -> str:
        return _QUANTILE_STEPS

    def footprint(self, rows: int) -> int:
        return 1 if self._single() else rows * np.size(self.p)

    def _single(self) -> bool:
        return self.plateau == "first" and not np.ndim(self.p)


@pytree
class HarrellDavis(Statistic):
    p: Array

    def value(self, row: Replicate) -> Array:
        size = row.subjects + 1
        return row.sample.time[0] + for_each(lambda p: row.area(beta_cdf(row.closed, size * (1 - p), size * p)), self.p)

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(name="Harrell-Davis quantile", at=self.p, range=POSITIVE, scale="log")

    def of_distribution(self, law: Family) -> Array:
        raise InputError("A fitted distribution's quantile is smooth already. Use jb.quantile for jb.harrell_davis.")

    def footprint(self, rows: int) -> int:
        return 8 * max(rows, 32) * np.size(self.p)

    def check(self, sample: Sample) -> None:
        super().check(sample)
        check_uncut(sample, "The Harrell-Davis quantile")


def checked_times(times: Numbers) -> Array:
    return checks.number("times", times, 0, np.inf, ends="[]", scalar=False)


def survival(times: Numbers) -> Statistic[Array]:
    """The Kaplan-Meier estimate `S(t) = prod over t_j <= t of (1 - deaths_j / at_risk_j)`, at one time or several.

    Past the last time the curve keeps its last value. Its own standard error is Greenwood's.

    >>> float(jb.estimate(jb.Sample([1, 2, 3, 4], [1, 0, 1, 1]), jb.survival(3)))
    0.375
    """
    return Survival(checked_times(times))


def cumulative_hazard(times: Numbers) -> Statistic[Array]:
    """The Nelson-Aalen estimate `sum over t_j <= t of deaths_j / at_risk_j`, at one time or several."""
    return CumulativeHazard(checked_times(times))


def quantile(p: Numbers, *, plateau: Plateau = "first", tail: Tail = "open") -> Statistic[Array]:
    """The first time at which `S(t) <= 1 - p`, for one `p` or several.

    Args:
        plateau: where the curve rests at exactly `1 - p`, take its "first" time, or the "midpoint" as R and SAS do.
        tail: a quantile that the curve never reaches is infinite ("open"), or the "last" time, as in Efron (1981).

    >>> float(jb.estimate(jb.Sample([1, 2, 3, 4]), jb.quantile(0.5, plateau="midpoint")))
    2.5
    """
    return Quantile(
        checks.number("p", p, 0, 1, scalar=False),
        checks.choice("plateau", plateau, get_args(Plateau)),
        checks.choice("tail", tail, get_args(Tail)),
    )


def median(*, plateau: Plateau = "first", tail: Tail = "open") -> Statistic[Array]:
    """`quantile(0.5)`."""
    return quantile(0.5, plateau=plateau, tail=tail)


def harrell_davis(p: Numbers) -> Statistic[Array]:
    """A smooth quantile: the mean of `Q(U)` for `U ~ Beta((n + 1) p, (n + 1)(1 - p))`.

    `Q` is the quantile function of the closed Kaplan-Meier curve (Hutson, 2002). Without censoring this is the
    estimator of Harrell and Davis (1982).
    """
    return HarrellDavis(checks.number("p", p, 0, 1, scalar=False))


def masses(row: Replicate) -> Array:
    """The probability that the closed curve puts on each row."""
    return -arrays().diff(row.closed, prepend=1.0)
