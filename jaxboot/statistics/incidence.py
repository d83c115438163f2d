"""Statistics of competing risks: what one cause takes from the curve of all causes."""

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, Number, arrays
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.errors import InputError
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot
from jaxboot.statistics import walk
from jaxboot.statistics.estimand import PROBABILITY, Cause, Estimand, Functional, Keys
from jaxboot.statistics.replicate import Replicate, check_follow_up
from jaxboot.statistics.statistic import Statistic
from jaxboot.statistics.survival import AtTimes, checked_times, step_times
from jaxboot.trees import pytree, static


class OfCause(Statistic[Array]):
    """A sum over the curve's drops at the deaths of one cause."""

    cause: Cause

    def admit(self, sample: Sample) -> None:
        super().admit(sample)
        sample.died_of(self.cause)

    def admit_model_curve(self) -> None:
        raise InputError(
            "An incidence depends on the hazards of all causes, and this model gives one curve. For groups, use "
            "jb.per_group, which can adjust by adjustment='iptw'."
        )

    def _summed(self, row: Replicate, values: Array, horizon: Array) -> Array:
        """`values` are 0 for the rows after `horizon`."""
        values = values * (row.sample.died_of(self.cause) > 0)
        return walk.area(row, values, horizon, drops=True) if walk.suits(row) else dot(values, row.drops)


def incidence_of(row: Replicate, cause: Cause) -> Array:
    """The incidence just after each row."""
    return _at_most_one(platforms.running_sum(row.drops * (row.sample.died_of(cause) > 0)))


def _at_most_one(share: Array) -> Array:
    return arrays().where(share > 1, 1, share)  # which rounding can pass


@pytree
class CumulativeIncidence(OfCause, AtTimes):
    cause: Cause = static()

    words = "incidence"

    def value(self, row: Replicate) -> Array:
        times = step_times(self.times, row.sample)
        if np.ndim(times):
            return row.read(incidence_of(row, self.cause), times, 0.0)
        total = self._summed(row, (row.sample.time <= times).astype(float), times)
        return safe.undefined_if(arrays().isnan(times), _at_most_one(total))

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(
            name=f"incidence of {self.cause} at",
            at=self.times,
            range=PROBABILITY,
            scale="log-log",
            curve=f"Incidence of {self.cause}",
            interval="score",
            functional=Functional(self.times, "incidence", self.cause),
        )

    def footprint(self, rows: int) -> int:
        return super().footprint(rows) if np.ndim(self.times) else 1


@pytree
class TimeLost(OfCause):
    tau: Array
    cause: Cause = static()

    def value(self, row: Replicate) -> Array:
        return self._summed(row, arrays().maximum(self.tau - row.sample.time, 0), self.tau)

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(
            name=f"time lost to {self.cause} by",
            at=self.tau,
            range=(0.0, self.tau),
            scale="log",
            interval="expanded",
            functional=Functional(self.tau, "area", self.cause),
        )

    def footprint(self, rows: int) -> int:
        return 1

    def check(self, sample: Sample) -> None:
        super().check(sample)
        check_follow_up(sample, self.tau, "time lost up to")


def cumulative_incidence(times: Numbers, cause: Cause) -> Statistic[Array]:
    """The chance of having died of `cause` by one time or several, as Aalen and Johansen estimate it.

    It is the sum of `S(t-) * deaths of the cause / at_risk`, where `S` is the curve of all causes.

    >>> sample = jb.Sample([1, 2, 3, 4], [1, 0, 1, 1], cause=["relapse", None, "other", "relapse"])
    >>> float(jb.estimate(sample, jb.cumulative_incidence(4, cause="relapse")))
    0.625
    """
    return CumulativeIncidence(checked_times(times), checks.cause(cause, needed=True))


def time_lost(tau: Number, cause: Cause) -> Statistic[Array]:
    """The mean time before `tau` that is lost to `cause`: the area under its incidence.

    The times lost to all causes, and the restricted mean, add up to `tau`.
    """
    return TimeLost(checks.number("tau", tau, 0, np.inf), checks.cause(cause, needed=True))
