"""Wilson's interval for a share, for any design.

A limit is the share from which the estimate lies `z` of *that share's* standard errors away. The variance there is the
design's variance at the estimate, plus that of the deaths, or survivals, that would have to be added to get there.
Each of those moves the share by a *step*: `1 / n` for `n` equal subjects, which gives Wilson's interval exactly. The
step is larger where few were at risk, or where a subject may weigh much.
"""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, Number, arrays
from jaxboot.engine import platforms
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, running
from jaxboot.statistics.replicate import Replicate
from jaxboot.subjects import is_first

_FEW = 3.0  # with the variance of about this many deaths, the data begin to show how large a step is
_SLIGHT = 0.02  # the leverage that is let pass
_NOBODY = 1e-9


class Exposure(NamedTuple):
    """Who was there to be seen dying, up to some times. Weighted numbers are Kish's effective ones."""

    entered: Array
    followed: Array
    """Those at risk at the time itself, over the share alive: the sample that would leave so many, if uncensored."""
    thinness: Number
    """The mean of one over the number at risk, from the first entry; but 0 after the risk set last grew."""
    leverage: Number = 1.0
    """The factor by which the heaviest subjects, who pull the estimate their way, make its variance come out low."""

    @staticmethod
    def of(row: Replicate, times: Array) -> "Exposure":
        xp, sample, present = arrays(), row.sample, row.weights > 0
        ended = xp.where(present & (row.survival == 0), sample.time, np.inf).min()
        times = xp.minimum(times, xp.minimum(ended, xp.where(present, sample.time, 0).max()))
        counts = xp.where(present, row.counts.astype(float), 0)
        weights = 1.0 if row.sampling_weights is None else row.sampling_weights
        moments = xp.stack([counts, row.weights, row.weights * weights, row.weights * weights**2], axis=-1)
        gone = platforms.search(sample.time, times)
        at_risk = at(_onward(moments), gone)
        subjects = moments if sample.id is None else moments * is_first(sample)[:, None]
        entered, thinness = subjects.sum(0) + 0 * at_risk, 0.0
        if sample.entry is not None:
            start, order = first_entry(row), xp.argsort(sample.entry)
            entry = at(sample.entry, order)
            waiting = platforms.search(xp.where(entry <= start, -np.inf, entry), times)
            at_risk = at_risk - at(_onward(at(moments, order)), waiting)
            entered = entered - at(_onward(at(subjects, order)), waiting)
            thinness = _thinness(entry, at(counts, order), sample.time, counts, start, times)
        alive = at(xp.append(1.0, row.survival), gone)
        leverage = 1.0 if row.sampling_weights is None else _leverage(entered)
        return Exposure(_effective(entered), safe.share(_effective(at_risk), alive), thinness, leverage)


def first_entry(row: Replicate) -> Number:
    """The time at which the curve starts."""
    entry = row.sample.entry
    return 0.0 if entry is None else arrays().maximum(arrays().where(row.weights > 0, entry, np.inf).min(), 0)


def _onward(values: Array) -> Array:
    """The sum of each row and all later ones, and then 0."""
    sums = platforms.running_sum(values, reverse=True)
    return arrays().concatenate([sums, 0 * sums[:1]])


def _effective(moments: Array) -> Array:
    """`(sum w)^2 / sum w^2`, from the sums of 1, `w` and `w^2`. Rounding cannot take it past 1 or the count."""
    count, total, square = (moments[..., power] for power in range(3))
    return arrays().minimum(arrays().maximum(safe.share(total**2, square), 1), count)


def _leverage(moments: Array) -> Array:
    """A weighted mean's true variance over the mean of its estimate, against the same for equal weights."""
    xp, (count, total, square, cube) = arrays(), (moments[..., power] for power in range(4))
    kept = 1 - 2 * safe.share(cube, total * square) + safe.share(square, total**2)
    return xp.maximum((1 - safe.share(1.0, count)) / xp.maximum(kept, 0.1) - _SLIGHT, 1)


def _thinness(entry: Array, entering: Array, time: Array, leaving: Array, start: Number, times: Array) -> Array:
    """See `Exposure.thinness`. Entries and exits are each in order."""
    xp, entry = arrays(), arrays().maximum(entry, start)
    came, left = (xp.append(0.0, platforms.running_sum(counts)) for counts in (entering, leaving))

    def at_risk(points: Array, side: str) -> Array:
        return at(came, platforms.search(entry, points, side)) - at(left, platforms.search(time, points, side))

    points = xp.sort(xp.concatenate([entry, xp.maximum(time, start)]))
    before = at_risk(points, "left")
    integral = platforms.running_sum(xp.diff(points, prepend=points[:1]) / xp.maximum(before, 1))
    up_to_last_gain = running("maximum", xp.where(at_risk(points, "right") > before, integral, 0))
    return safe.share(at(xp.append(0.0, up_to_last_gain), platforms.search(points, times)), times - start)


class Share(NamedTuple):
    """A share that deaths bring down from 1, with its variance, and its steps down and up."""

    value: Array
    variance: Array
    down: Array
    up: Array

    @staticmethod
    def binomial(value: Array, variance: Array) -> "Share":
        """The share of as many equal subjects as would give this variance."""
        step = safe.share(variance, value * (1 - value))
        return Share(value, variance, step, step)

    @staticmethod
    def of(value: Array, variance: Array, exposure: Exposure, reach: Number | None = None) -> "Share":
        """The share with this variance, whose steps are no smaller than its `exposure` allows.

        For a share of an area, `reach` is how much of what is left a death takes with it, on average.
        """
        xp, varies = arrays(), value * (1 - value) > 16 * safe.rounding(value.dtype)
        leverage = exposure.leverage if reach is None else exposure.leverage + exposure.thinness
        variance = xp.where(varies, variance, 0) * leverage**2  # once for its bias, and once for its noise
        step = xp.where(varies, Share.binomial(value, variance).up, 1 / xp.maximum(exposure.followed, _NOBODY))
        deaths = variance * exposure.entered**2
        unseen = safe.share(1 / (1 + (deaths / _FEW) ** 2), exposure.entered)
        if reach is None:
            step = xp.maximum(step, unseen)
            return Share(value, variance, xp.maximum(step, value * exposure.thinness), step)
        down = reach * value * xp.maximum(unseen, exposure.thinness)
        return Share(value, variance, xp.maximum(xp.where(varies, step, reach * step), down), step)

    def limit(self, z: Number) -> Array:
        """The upper limit if `z` is positive."""
        xp, z = arrays(), arrays().clip(z, -40, 40)

        def shrunk(share: Array, step: Array) -> Array:
            shift = z * z * step / 2
            found = safe.share(share**2, share + shift + safe.sqrt(shift**2 + z * z * self.variance))
            return xp.minimum(found, share)

        return xp.where(z < 0, shrunk(self.value, self.down), 1 - shrunk(1 - self.value, self.up))
