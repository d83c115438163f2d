"""Score limits, from Wilson's interval for a share: for heights of a curve, its quantiles, and contrasts of groups.

A height with variance `v` counts as a share of `p (1 - p) / v` subjects. Its limits are the shares from which it lies
`z` of *their* standard errors away, so they lean towards a half, and have a width even where nobody has died.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxboot.calling import Array, Number, arrays, real, run
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.inference.curves.variance import incidence_variance, log_survival_variance
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, for_each, running
from jaxboot.numerics.normal import normal_quantile
from jaxboot.sample import Sample
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.incidence import CumulativeIncidence, incidence_of
from jaxboot.statistics.ranges import Place
from jaxboot.statistics.replicate import Replicate, crossing_tolerance
from jaxboot.statistics.survival import CumulativeHazard, Quantile

_WIDTH = 1.96  # groups' quantiles share the error by the widths of their limits at this z


def wilson(share: Array, size: Array, z: Number) -> Array:
    """Wilson's limit for a share of `size` subjects: the upper one if `z` is positive."""
    xp, z = arrays(), arrays().clip(z, -40, 40)
    total = size + z * z
    limit = (size * share + z * z / 2 + z * safe.sqrt(size * share * (1 - share) + z * z / 4)) / (total + (total == 0))
    return xp.where(z < 0, xp.clip(limit, 0, share), xp.clip(limit, share, 1))


def of_replicates(share: Array, deviation: Array, stretch: Any) -> Limit:
    """Wilson's limits for a share with this standard error. `stretch` is applied to `z`."""
    size = safe.share(share * (1 - share), deviation**2)
    return lambda p: arrays().where(deviation == 0, share, wilson(share, size, stretch(normal_quantile(p))))


def _shares(row: Replicate, cause: Any) -> tuple[Array, Array]:
    """The survival, or a cause's incidence, at the start and after each row; and how many subjects each is worth.

    A share of 0 or 1 has no variance. It is worth the subjects who would leave so many at risk with no censoring.
    """
    xp, survival = arrays(), arrays().append(1.0, row.survival)
    if cause is None:
        share, variance = survival, survival**2 * xp.append(0.0, log_survival_variance(row))
    else:
        share, variance = (xp.append(0.0, part(row, cause)) for part in (incidence_of, incidence_variance))
    unit = 1.0 if row.sampling_weights is None else safe.share(row.size, (row.weights * row.sampling_weights).sum())
    followed = unit * safe.share(xp.append(row.at_risk.astype(float), 0.0), survival)
    followed = at(followed, running("maximum", xp.where(followed > 0, xp.arange(len(share)), 0)))
    later = running("maximum", xp.where(survival == 1, followed, 0), reverse=True)  # more may enter before a death
    size = safe.share(share * (1 - share), variance)
    varies = (size > 0) & (share * (1 - share) > 16 * safe.rounding(share.dtype))
    return share, xp.where(varies, size, xp.maximum(followed, later))


class _Heights(NamedTuple):
    """A group's curve at some times."""

    value: Array
    size: Array
    hazard: bool

    def limit(self, z: Array) -> Array:
        if self.hazard:
            return -arrays().log(wilson(arrays().exp(-self.value), self.size, -z))
        return wilson(self.value, self.size, z)


class _Quantiles(NamedTuple):
    """A group's whole curve. A quantile's limit is the time at which the curve's limit reaches its height."""

    time: Array
    survival: Array
    size: Array
    last: Array
    subjects: Array
    p: Array

    def limit(self, z: Array) -> Array:
        xp, ends = arrays(), arrays().append(self.time[1:] > self.time[:-1], True)

        def first(place: Array) -> Array:
            p, own = (xp.broadcast_to(values, np.shape(self.p)).ravel()[place] for values in (self.p, z))
            reached = wilson(self.survival, self.size, own) <= 1 - p + crossing_tolerance(p, len(self.time))
            return xp.where(reached & ends, self.time, np.inf).min()

        found = for_each(first, xp.arange(np.size(self.p)).reshape(np.shape(self.p)))
        return xp.where((z <= 0) & (found == np.inf), self.last, found)


@formula
def _read(statistic: Any, sample: Sample, rows: Array, *, platform: str | None) -> tuple[Array, ...]:
    def compute() -> tuple[Array, ...]:
        xp, row = arrays(), Replicate(sample, sample.frequency * rows)
        share, size = _shares(row, statistic.cause if isinstance(statistic, CumulativeIncidence) else None)
        if isinstance(statistic, Quantile):
            start = 0.0 if sample.entry is None else xp.where(row.weights > 0, sample.entry, np.inf).min()
            time = xp.maximum(xp.append(0.0, sample.time), start)
            return time, share, size, xp.where(row.weights > 0, sample.time, 0).max(), row.subjects
        passed = platforms.search(sample.time, statistic.times, side="right")
        return row.hazard_at(statistic.times) if isinstance(statistic, CumulativeHazard) else share[passed], size[
            passed
        ]

    return platforms.on_platform(platform, compute)


def _group(statistic: Any, sample: Sample, rows: Array) -> Any:
    found = [real(part) for part in run(_read, statistic, sample.keeping(()), rows)]
    if isinstance(statistic, Quantile):
        return _Quantiles(*found, real(statistic.p))  # type: ignore[call-arg]
    return _Heights(found[0], found[1], isinstance(statistic, CumulativeHazard))


def _of_heights(first: _Heights, other: _Heights, kind: str) -> Limit:
    """Each group's variance is taken at its own limit, as in Newcombe's interval for a difference of shares."""

    def limit(p: Array) -> Array:
        xp, z = arrays(), normal_quantile(p)
        up, down = other.limit(z) - other.value, first.limit(-z) - first.value
        if kind == "difference":
            return other.value - first.value + xp.sign(z) * safe.sqrt(up**2 + down**2)
        product, top, bottom = first.value * other.value, other.value**2 - up**2, first.value**2 - down**2
        far = product + safe.sqrt(product**2 - top * bottom)  # Fieller's quadratic, with no cancelling in its roots
        return xp.where(z > 0, xp.where(bottom > 0, safe.divide(far, bottom), np.inf), safe.share(top, far))

    return limit


def _of_quantiles(first: _Quantiles, other: _Quantiles, kind: str) -> Limit:
    """One group's limit against the other's opposite one, at the lower level that makes the contrast's right."""
    xp = arrays()

    def contrast(top: Array, bottom: Array) -> Array:
        return top - bottom if kind == "difference" else safe.divide(top, bottom)

    widths = xp.stack([contrast(group.limit(real(_WIDTH)), group.limit(real(-_WIDTH))) for group in (first, other)])
    widths = widths if kind == "difference" else xp.log(widths)
    known = ((widths > 0) & (widths < np.inf)).all(0)
    errors = [xp.where(known, width, group.subjects**-0.5) for width, group in zip(widths, (first, other))]
    share = xp.hypot(*errors) / sum(errors)
    return lambda p: contrast(other.limit(share * normal_quantile(p)), first.limit(-share * normal_quantile(p)))


def by_formula(place: Place, sample: Sample) -> Limit:
    """The limits of a value that is read from the Kaplan-Meier pass over independent rows."""
    statistic, grouped = place.statistic, place.grouped
    masks = [np.ones(len(sample), bool)] if grouped is None else grouped.known.masks(sample)
    own = _group(statistic, sample, masks[place.group])
    if not isinstance(grouped, Contrast):
        return lambda p: own.limit(normal_quantile(p))
    combine: Any = _of_quantiles if isinstance(statistic, Quantile) else _of_heights
    return combine(_group(statistic, sample, masks[0]), own, grouped.kind)
