"""Who was there to be seen dying: the numbers that say how far an unseen death would move a curve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, Number, arrays
from jaxboot.data.subjects import is_first
from jaxboot.engine import platforms
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, broadcasting, running
from jaxboot.statistics.estimand import Cause
from jaxboot.statistics.replicate import Replicate

_SLIGHT = 0.02  # the leverage that is let pass

Clock = Callable[[Array], Array]


class Exposure(NamedTuple):
    """Up to some times. Weighted numbers are Kish's effective ones."""

    entered: Array
    followed: Array
    """Those at risk at the time itself, over the share alive: the sample that would leave so many, if uncensored."""
    deaths: Array
    sparsity: Array
    """The mean of one over the number at risk, from the first entry."""
    thinness: Array
    """The same, but counted only until the risk set last grew."""
    leverage: Number = 1.0
    """The factor by which the heaviest subjects, who pull the estimate their way, make its variance come out low."""

    @staticmethod
    def of(
        row: Replicate, times: Array, cause: Cause = None, *, curve: Array | None = None, clock: Clock | None = None
    ) -> "Exposure":
        """Of the deaths of a `cause`, or of all.

        Args:
            curve: the share alive after each row, if not Kaplan and Meier's.
            clock: a rising function of time, whose slope says how much a death at each moment counts in `sparsity`.
        """
        xp, sample, present = arrays(), row.sample, row.weights > 0
        curve = row.survival if curve is None else curve
        ended = xp.where(present & (curve == 0), sample.time, np.inf).min()
        times = xp.minimum(times, xp.minimum(ended, xp.where(present, sample.time, 0).max()))
        counts = xp.where(present, row.counts.astype(float), 0)
        weights = 1.0 if row.sampling_weights is None else row.sampling_weights
        moments = xp.stack([counts, row.weights, row.weights * weights, row.weights * weights**2], axis=-1)
        gone = platforms.search(sample.time, times)
        at_risk = _sum_from(moments, gone)
        subjects = moments if sample.id is None else moments * is_first(sample)[:, None]
        entered, thinness = subjects.sum(0) + 0 * at_risk, xp.zeros(np.shape(times))
        order = None if sample.entry is None else xp.argsort(sample.entry)
        points, before, after = _risk_set(row, moments[:, :2], order)
        if sample.entry is not None and order is not None:
            entry = at(sample.entry, order)
            waiting = platforms.search(xp.where(entry <= first_entry(row), -np.inf, entry), times)
            at_risk = at_risk - _sum_from(at(moments, order), waiting)
            entered = entered - _sum_from(at(subjects, order), waiting)
            thinness = _thinness(row, points, before[:, 0], after[:, 0], times)
        dying = moments * (sample.died_of(cause) > 0)[:, None]
        dead = _sum_before(dying, platforms.search(sample.time, times, side="right"))
        death_weight = xp.where(dead[..., 1] > 0, _drawn_by_weight(dead), _drawn_by_weight(entered))
        inverse_risk_set = _mean_inverse_risk_set(row, points, before[:, 1], times, cause, clock)
        return Exposure(
            entered=_effective(entered),
            followed=safe.share(_effective(at_risk), at(xp.append(1.0, curve), gone)),
            deaths=_effective(dead),
            sparsity=xp.minimum(death_weight * inverse_risk_set, 1),
            thinness=thinness,
            leverage=1.0 if row.sampling_weights is None else _leverage(entered),
        )


def first_entry(row: Replicate) -> Number:
    """The time at which the curve starts."""
    entry = row.sample.entry
    return 0.0 if entry is None else arrays().maximum(arrays().where(row.weights > 0, entry, np.inf).min(), 0)


def _onward(values: Array) -> Array:
    """The sum of each row and all later ones, and then 0."""
    sums = platforms.running_sum(values, reverse=True)
    return arrays().concatenate([sums, 0 * sums[:1]])


def _sum_from(values: Array, row: Array) -> Array:
    """The sum of the values from each `row` on. For a single one, that takes no running sum."""
    if np.ndim(row):
        return at(_onward(values), row)
    return arrays().where(broadcasting(np.arange(len(values)), values) >= row, values, 0).sum(0)


def _sum_before(values: Array, row: Array) -> Array:
    """The sum of the values before each `row`."""
    return _sum_from(values[::-1], len(values) - row)


def _effective(moments: Array) -> Array:
    """`(sum w)^2 / sum w^2`, from the sums of 1, `w` and `w^2`. Rounding cannot take it past 1 or the count."""
    count, total, square = (moments[..., power] for power in range(3))
    return arrays().minimum(arrays().maximum(safe.share(total**2, square), 1), count)


def _drawn_by_weight(moments: Array) -> Array:
    """The mean weight of a subject who is drawn in proportion to it: `sum w^2 / sum w`."""
    return safe.share(moments[..., 2], moments[..., 1])


def _leverage(moments: Array) -> Array:
    """A weighted mean's true variance over the mean of its estimate, against the same for equal weights."""
    xp, (count, total, square, cube) = arrays(), (moments[..., power] for power in range(4))
    kept = 1 - 2 * safe.share(cube, total * square) + safe.share(square, total**2)
    return xp.maximum((1 - safe.share(1.0, count)) / xp.maximum(kept, 0.1) - _SLIGHT, 1)


def _risk_set(row: Replicate, weights: Array, order: Array | None) -> tuple[Array, Array, Array]:
    """The times at which anyone enters or leaves, and the `weights` at risk just before and just after each.

    `order` sorts the entry times.
    """
    xp, sample = arrays(), row.sample
    if sample.entry is None or order is None:
        onward = _onward(weights)
        return sample.time, onward[:-1], onward[1:]
    start = first_entry(row)
    entry = xp.maximum(at(sample.entry, order), start)
    points = xp.sort(xp.concatenate([entry, xp.maximum(sample.time, start)]))

    def passed(times: Array) -> Array:
        return xp.stack([platforms.search(times, points, side) for side in ("left", "right")])

    before, after = _sum_before(at(weights, order), passed(entry)) - _sum_before(weights, passed(sample.time))
    return points, before, after


def _thinness(row: Replicate, points: Array, before: Array, after: Array, times: Array) -> Array:
    xp = arrays()
    integral = platforms.running_sum(xp.diff(points, prepend=points[:1]) / xp.maximum(before, 1))
    up_to_last_gain = running("maximum", xp.where(after > before, integral, 0))
    return safe.share(at(xp.append(0.0, up_to_last_gain), platforms.search(points, times)), times - first_entry(row))


def _mean_inverse_risk_set(
    row: Replicate, points: Array, at_risk: Array, times: Array, cause: Cause, clock: Clock | None
) -> Array:
    """The mean, up to these times, of one over the weight at risk. A death of one cause counts by the share alive."""
    xp = arrays()
    one_subject = safe.share(row.size, xp.where(row.weights > 0, row.counts.astype(float), 0).sum())
    rate = safe.share(1.0, xp.maximum(at_risk, one_subject))
    if cause is not None:
        rate = rate * at(xp.append(1.0, row.survival), platforms.search(row.sample.time, points))
    passed = xp.minimum(platforms.search(points, times), len(points) - 1)
    ticks, now = xp.append(first_entry(row), points), times
    if clock is not None:
        ticks, now = clock(ticks), clock(times)
    integral = _sum_before(xp.diff(ticks) * rate, passed) + (now - at(ticks, passed)) * at(rate, passed)
    return safe.share(integral, now - ticks[0])
