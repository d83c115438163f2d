"""One group's Kaplan-Meier pass, read as the `Share` behind a height, an area or a quantile."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, Number, arrays
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.inference.curves import variance as of_curve
from jaxboot.inference.intervals.exposure import Exposure, first_entry
from jaxboot.inference.intervals.shares import Share
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, dot, for_each, running
from jaxboot.schemes.base import Units
from jaxboot.statistics.estimand import Cause, Functional, GroupModel
from jaxboot.statistics.incidence import incidence_of
from jaxboot.statistics.replicate import Replicate, crossing_tolerance
from jaxboot.trees import pytree, static

_DEEPEST = 5.0  # only so much of a cumulative hazard is read as a share, whose limits then scale with it
_REACH = 2 / 3  # E(L^2) / E(L) for the share L of the time that is lost to a death at an evenly drawn moment


@pytree
class Height:
    """A value that is `origin + slope * share`; or, for a cumulative hazard, `origin - log(share)`."""

    share: Share
    origin: Number
    slope: Number
    exposure: Exposure
    untied: Number = np.inf
    """For an area, the number of subjects apart from the most who die at one time."""
    hazard: bool = static(default=False)

    def _from(self, share: Array) -> Array:
        return self.origin - arrays().log(share) if self.hazard else self.origin + self.slope * share

    @property
    def value(self) -> Array:
        return self._from(self.share.value)

    def limit(self, z: Array) -> Array:
        return self._from(self.share.limit(arrays().where(self.slope < 0, -z, z)))

    def with_error(self, value: Array, error: Array, cluster_size: Number) -> "Height":
        """The same group's survival, incidence or cumulative hazard, with an estimate and an error from elsewhere.

        Where it has no variance, all the subjects of a cluster may share their fate, and so count as one.
        """
        origin = arrays().maximum(value - _DEEPEST, 0) if self.hazard else self.origin
        share = arrays().exp(origin - value) if self.hazard else (value - origin) / self.slope
        variance = (error * share if self.hazard else error) ** 2
        exposure = self.exposure._replace(followed=self.exposure.followed / cluster_size)
        return dataclasses.replace(self, share=Share.of(share, variance, exposure), origin=origin)

    @property
    def unseen_death(self) -> Array:
        """By how many standard errors one more death among the early entrants would move it."""
        return safe.share(self.share.value * self.exposure.thinness, safe.sqrt(self.share.variance))


class Quantiles(NamedTuple):
    """A group's whole curve. A quantile's limit is the time at which the curve's limit reaches its height."""

    time: Array
    survival: Array
    variance: Array
    exposure: Exposure
    design_effect: Array
    """For each quantile, at its own time."""
    last: Array
    subjects: Array
    p: Array

    def limit(self, z: Array) -> Array:
        xp, ends = arrays(), arrays().append(self.time[1:] > self.time[:-1], True)

        def one(index: Array) -> Array:
            p, own, effect = (
                xp.broadcast_to(x, np.shape(self.p)).ravel()[index] for x in (self.p, z, self.design_effect)
            )
            curve = Share.of(self.survival, effect * self.variance, self.exposure).limit(own)
            above = curve > 1 - p + crossing_tolerance(p, len(self.time))
            ruled_out = xp.where(above & ends & (own < 0), self.time, -np.inf).max()  # and so is all before it
            return xp.where(~above & ends & (self.time > ruled_out), self.time, np.inf).min()

        found = for_each(one, xp.arange(np.size(self.p)).reshape(np.shape(self.p)))
        return xp.where((z <= 0) & (found == np.inf), self.last, found)


def _design_effect(row: Replicate, terms: list[of_curve.Term], units: Units, passed: Array) -> Array:
    """The variance within strata over that with none, once so many rows have `passed`."""
    within = dataclasses.replace(units, unbiased=True)
    pooled, frequency = dataclasses.replace(units, stratum=None), row.sample.frequency

    def one(passed: Array) -> Array:
        slopes = of_curve.influence_at(row, terms, arrays().maximum(passed - 1, 0))
        return safe.share(within.variance(slopes, frequency), pooled.variance(slopes, frequency))

    return for_each(one, passed)


def _height(functional: Functional, row: Replicate, units: Units | None) -> Height:
    xp, times, cause, curve = arrays(), functional.at, functional.cause, None
    if functional.kind == "incidence":
        origin, slope = 1.0, -1.0
        share, terms = 1 - row.read(incidence_of(row, cause), times, 0.0), of_curve.incidence_terms(row, cause)
        variance = row.read(of_curve.incidence_variance(row, cause), times, 0.0)
    elif functional.kind == "hazard":
        total = row.hazard_at(times)
        origin, slope = xp.maximum(total - _DEEPEST, 0), -1.0
        share, terms = xp.exp(origin - total), of_curve.hazard_terms(row)
        variance = share**2 * row.read(of_curve.hazard_variance(row), times, 0.0)
        curve = xp.exp(-xp.minimum(row.cumulative_hazard, _DEEPEST))
    else:
        origin, slope = 0.0, 1.0
        share, terms = row.survival_at(times), of_curve.log_survival_terms(row)
        variance = share**2 * row.read(of_curve.log_survival_variance(row), times, 0.0)
    if units is not None:
        variance = variance * _design_effect(row, terms, units, platforms.search(row.sample.time, times, side="right"))
    exposure = Exposure.of(row, times, cause, curve=curve)
    return Height(Share.of(share, variance, exposure), origin, slope, exposure, hazard=functional.kind == "hazard")


def _largest_tie(row: Replicate, dying: Array) -> Array:
    """The most of these rows' subjects that share one time."""
    time, so_far = row.sample.time, platforms.running_sum(arrays().where(dying & (row.weights > 0), row.counts, 0))
    before = arrays().where(time > arrays().roll(time, 1), arrays().roll(so_far, 1), 0)
    return (so_far - platforms.running_max(before)).max()


def _area(tau: Array, cause: Cause, row: Replicate, units: Units | None) -> Height:
    """The restricted mean; or with a cause the time lost to it. Its share is of the time from the first entry."""
    xp, start, dying = arrays(), arrays().minimum(first_entry(row), tau), row.sample.died_of(cause) > 0
    lost = dot(xp.maximum(tau - row.sample.time, 0) * dying, row.drops)
    span, terms = tau - start, of_curve.time_lost_terms(row, tau, cause)
    variance = safe.share(of_curve.variance_of(row, terms)[-1], span**2)
    if units is not None:
        variance = variance * _design_effect(row, terms, units, xp.asarray(len(row.sample)))
    exposure = Exposure.of(row, tau, cause, clock=lambda time: -(xp.maximum(1 - time / tau, 0) ** 3))  # by `L^2`
    share = Share.of(1 - safe.share(lost, span), variance, exposure, _REACH)
    origin, slope = (start, span) if cause is None else (span, -span)
    tie = _largest_tie(row, dying & (row.sample.time < tau))
    return Height(share, origin, slope, exposure, xp.where(tie > 1, row.subjects - tie, np.inf))


def _quantiles(p: Array, row: Replicate, units: Units | None) -> Quantiles:
    xp, sample, survival = arrays(), row.sample, arrays().append(1.0, row.survival)
    variance = survival**2 * xp.append(0.0, of_curve.log_survival_variance(row))
    last, effect = xp.where(row.weights > 0, sample.time, 0).max(), xp.ones(np.shape(p))
    if units is not None:
        reached = for_each(lambda p: row.crossing(row.survival, p), p)
        passed = platforms.search(sample.time, reached, side="right")
        effect = _design_effect(row, of_curve.log_survival_terms(row), units, passed)
    exposure = Exposure.of(row, xp.append(sample.time, last))  # each step is read at its end
    steps = xp.where(xp.append(row.weights * sample.event > 0, True), xp.arange(len(survival)), len(sample))
    next_death = running("minimum", steps, reverse=True)
    deaths_before = xp.append(0.0, exposure.deaths[:-1])
    exposure = exposure._replace(
        deaths=deaths_before, thinness=at(exposure.thinness, next_death), sparsity=at(exposure.sparsity, next_death)
    )
    time = xp.maximum(xp.append(0.0, sample.time), first_entry(row))
    return Quantiles(time, survival, variance, exposure, effect, last, row.subjects, p)


@formula
def read_group(
    functional: Functional,
    sample: Sample,
    rows: Array,
    units: Units | None,
    adjustment: GroupModel | None,
    *,
    platform: str | None,
) -> Height | Quantiles:
    """A reading of the curve of these rows. `units` has any strata, and `adjustment` any model that weights them."""

    def compute() -> Height | Quantiles:
        weights = None if adjustment is None else adjustment.sampling_weights(sample)
        row = Replicate(sample, sample.frequency * rows, sampling_weights=weights)
        if functional.kind == "quantile":
            return _quantiles(functional.at, row, units)
        if functional.kind == "area":
            return _area(functional.at, functional.cause, row, units)
        return _height(functional, row, units)

    return platforms.on_platform(platform, compute)
