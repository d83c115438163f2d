"""One row of weights, and the Kaplan-Meier pass that all statistics of it share."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Number, arrays, constant, if_concrete
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import recurs
from jaxboot.engine import platforms
from jaxboot.engine.sampling_units import Units
from jaxboot.engine.steps import guard
from jaxboot.errors import warn
from jaxboot.incidents import found
from jaxboot.numerics import safe
from jaxboot.numerics.loops import added_at, dot, running

NOT_A_CURVE = (
    "A model gives a curve and no subjects, so the statistic must be one of a curve, such as jb.survival, "
    "jb.quantile or jb.restricted_mean, or a dict of them. For a function of those, use .then."
)
ENTRY_STEPS = (
    "A Kaplan-Meier statistic is a step function of the entry times, so its gradient in them is zero. "
    "A parametric fit (jb.mle) is smooth in them."
)


class Replicate:
    """A sample with a count for each row. Each quantity is computed when first asked for, then kept.

    A count of 2 is two subjects, and a sampling weight of 2 is one subject who stands for two. Most statistics need
    only their product, `weights`. The curve's product runs over rows, not distinct times: the factors of tied deaths
    telescope to `1 - deaths / at_risk`.
    """

    def __init__(
        self,
        sample: Sample,
        counts: Array,
        statuses: list[Array] | None = None,
        *,
        whole: bool = False,
        sampling_weights: Array | None = None,
        units: Units | None = None,
    ) -> None:
        sampling_weights = sample.weight if sampling_weights is None else sampling_weights
        self.sample, self.sampling_weights = sample, sampling_weights
        self.counts = counts.astype(np.int32) if counts.dtype == np.uint8 else counts
        """How many subjects each row stands for."""
        self.drawn = counts
        """The same in the type in which they were drawn, which may be bytes."""
        self._exact = self.counts if sampling_weights is None else self.weights
        self.units = units
        """The sampling units, if a standard error will be asked for."""
        self.whole = whole or units is not None
        """Whether the whole curve will be needed in any case."""
        self.statuses = [] if statuses is None else statuses
        """How each fit to these weights ended."""
        self.shared: dict[int, Any] = {}
        """Work that a statistic does once for its value and its standard error, by the statistic's `id`."""

    @cached_property
    def weights(self) -> Array:
        """Each row's count, times its sampling weight if it has one."""
        counts = self.counts.astype(float)
        return counts if self.sampling_weights is None else counts * self.sampling_weights

    @cached_property
    def remaining(self) -> Array:
        """The weight of each row and all later ones."""
        return platforms.running_sum(self._exact, reverse=True)

    @cached_property
    def at_risk(self) -> Array:
        """The weight at risk when each row's turn comes, so without the rows tied with it that come first."""
        if self.sample.joins is None:
            return self.remaining
        guard(self.sample.entry, ENTRY_STEPS, False)
        at_risk = platforms.running_sum(added_at(self._exact, self.sample.joins - 1, -self._exact), reverse=True)
        alone = self._exact  # a row at risk by itself must come out so, whatever the rounding
        if self.sampling_weights is not None:
            alone = alone + 8 * arrays().finfo(at_risk.dtype).eps * at_risk.max()
        return arrays().where((self._exact > 0) & (at_risk < alone), self._exact, at_risk)

    @cached_property
    def survival(self) -> Array:
        """The Kaplan-Meier curve just after each row."""
        rows = (self._exact, self.sample.event, self.at_risk)
        if not platforms.drifts(arrays().result_type(float), len(self._exact)):
            return platforms.running_product(lambda *row: 1 - hazard(*row), *rows)
        share = hazard(*rows)
        curve = jnp.exp(lax.cumsum(jnp.log1p(-jnp.where(share < 1, share, 0))))
        return jnp.where(running("maximum", share) < 1, curve, 0)

    @cached_property
    def drops(self) -> Array:
        """How far the curve falls at each row."""
        return arrays().append(1.0, self.survival[:-1]) * hazard(self._exact, self.sample.event, self.at_risk)

    @cached_property
    def closed(self) -> Array:
        """The curve with its leftover mass put on the last row that has weight."""
        return self.survival * (self.remaining != self._exact)

    @cached_property
    def uncensored(self) -> Array:
        """The censoring curve just after each row. Deaths come first, so theirs is that just before their time."""
        rows = (self._exact, self.sample.event < 0.5, self.at_risk)
        return platforms.running_product(lambda *row: 1 - hazard(*row), *rows)

    @cached_property
    def greenwood(self) -> Array:
        """Greenwood's sum: the variance of `log S`."""
        return platforms.running_sum(self.greenwood_terms)

    @cached_property
    def greenwood_terms(self) -> Array:
        """Each row's part of that sum. The death that takes the curve to 0 has none."""
        return greenwood_term(self.weights * self.sample.event, self.at_risk)

    def area_and_variance(self, widths: Array) -> tuple[Array, Array]:
        """`dot(widths, survival)`, and Greenwood's variance of it."""
        later = platforms.running_sum(widths * self.survival, reverse=True)
        return dot(widths, self.survival), (later * later * self.greenwood_terms).sum()

    @cached_property
    def tie_at_risk(self) -> Array:
        """The weight at risk at each row's time."""
        xp, time = arrays(), self.sample.time
        starts = xp.where(time > xp.roll(time, 1), xp.arange(len(time)), 0)
        return self.at_risk[running("maximum", starts)].astype(float)

    @property
    def cumulative_hazard(self) -> Array:
        """Nelson and Aalen's, just after each row."""
        return platforms.running_sum(hazard(self.weights, self.sample.event, self.tie_at_risk))

    @property
    def size(self) -> Array:
        """The total weight, which without sampling weights is the number of subjects."""
        return self.weights.sum()

    @property
    def subjects(self) -> Array:
        """`size`, with each subject counted once, on a scale that the sample's sampling weights do not change."""
        weight = self.sample.weight
        if self.sample.id is not None:
            each = self.weights if weight is None else self.counts.astype(float) * (weight > 0)
            return (each * self.sample.is_last).sum()
        return self.size if weight is None else (self.counts.astype(float) * (weight > 0)).sum()

    def survival_at(self, times: Array) -> Array:
        return self.read(self.survival, times, 1.0)

    def hazard_at(self, times: Array) -> Array:
        return self.read(self.cumulative_hazard, times, 0.0)

    def area(self, heights: Array) -> Array:
        """The area under a step function between the first row's time and the last's."""
        time = self.sample.time
        return dot(arrays().diff(time, append=time[-1:]), heights)

    def read(self, values: Array, times: Array, start: float) -> Array:
        """A step function at `times`, from its values after each row and its value before the first."""
        xp, passed = arrays(), platforms.search(self.sample.time, times, side="right")
        return safe.undefined_if(xp.isnan(times), xp.where(passed > 0, values[xp.maximum(passed - 1, 0)], start))

    def crossing(self, curve: Array, p: Any, *, beyond: bool = False) -> Array:
        """The first time at which a falling curve is at or below `1 - p` (with `beyond`, below it); else infinity."""
        slack = crossing_tolerance(p, len(curve))
        return self.time_of(platforms.count_above(curve, 1 - p - slack if beyond else 1 - p + slack), p)

    def time_of(self, row: Array, p: Array) -> Array:
        """The quantile `p`, from the row at which it is reached: infinite if that is past the last."""
        xp, rows = arrays(), len(self.sample)
        return safe.undefined_if(xp.isnan(p), xp.where(row < rows, self.sample.time[xp.minimum(row, rows - 1)], np.inf))


def hazard(weight: Array, event: Array, at_risk: Array) -> Array:
    """The share of those at risk who die at a row."""
    xp = arrays()
    if xp.issubdtype(weight.dtype, np.integer):
        return weight.astype(float) * event / xp.maximum(at_risk, 1).astype(float)
    return weight * event / xp.where(at_risk != 0, at_risk, 1)  # the ABC interval may bring negative weights


def greenwood_term(deaths: Array, at_risk: Array) -> Array:
    """`d / (n (n - d))`, or 0 if nobody is left."""
    xp, at_risk = arrays(), at_risk.astype(float)
    alive = at_risk > deaths
    return xp.where(alive, deaths / xp.where(alive, at_risk * (at_risk - deaths), 1), 0)


def crossing_tolerance(p: Array, rows: int) -> Array:
    """More than a curve's rounding error, and less than one of its steps."""
    xp = arrays()
    rounding = 1e-10 if xp.result_type(float) == np.float64 else min(2e-6, 0.25 / rows)
    return xp.minimum(rounding, xp.minimum(p, 1 - p) / 2)


def check_follow_up(sample: Sample, times: Number, what: str) -> None:
    """Warn where a sample's curve is read past its end, although it has not reached 0."""
    xp = arrays(sample, times)
    present, latest = sample.mass > 0, xp.max(constant(times))
    last, last_censored = (xp.where(rows, sample.time, -1).max() for rows in (present, present & (sample.event < 0.5)))
    if found((latest > last) & (last_censored == last) & (last >= 0), "a curve was read past the end of follow-up"):
        warn(
            f"The {what} {latest:g} lies past the end of follow-up, at {last:g}, and takes the curve to "
            f"stay level from there, which is biased. Choose a time up to {last:g}."
        )


@if_concrete
def check_untruncated(sample: Sample, method: str) -> None:
    """Warn that a method that takes all subjects to be at risk from the start was given late entries."""
    if sample.entry is not None and np.ptp(sample.entry[sample.frequency > 0]) > 0:
        warn(
            f"{method} ignores delayed entry: it takes all subjects to be at risk from the start, so its intervals "
            "are too narrow. Use jb.bootstrap with the default scheme."
        )


def check_single_events(sample: Sample) -> None:
    """Warn that a survival curve was asked of subjects who go on after an event."""
    if found(recurs(sample), "a survival curve was asked of subjects who go on after an event"):
        warn(
            "Some subjects are followed on after an event, so this curve is not the chance of having had none. Keep "
            "each subject's rows up to its first event; or use jb.cumulative_hazard, the mean number of events."
        )


def check_risk_set(sample: Sample) -> None:
    """Warn where the risk set of a truncated sample empties before everyone has entered."""
    if sample.entry is None:
        return
    xp = arrays(sample)
    time, event, present = sample.time, sample.event > 0.5, sample.mass > 0
    later_entries = xp.append(xp.where(present, sample.entry, np.inf)[1:], np.inf)
    earliest_later = platforms.running_min(later_entries, reverse=True)
    unseen = (earliest_later > time) | (event & (earliest_later == time))
    if found(empty := present & unseen & (earliest_later < np.inf), "the risk set emptied before all had entered"):
        gaps = np.flatnonzero(empty)
        fatal = gaps[event[gaps]]
        row = fatal[-1] if len(fatal) else gaps[-1]
        effect = "the curve falls to 0 there" if len(fatal) else "deaths in the gap go unseen"
        warn(
            f"The risk set empties at time {time[row]:g}, before later subjects enter, so {effect}. "
            f"Condition on a later start, such as sample.given_survival_to({earliest_later[row]:g})."
        )
