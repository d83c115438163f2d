"""The test statistic of a permutation test: how far the groups' values lie apart in each relabelling."""

import numpy as np

from jaxboot.annotations import Side
from jaxboot.calling import Array, arrays
from jaxboot.numerics import safe


def gaps_of(values: Array) -> Array:
    """Each group's value less the first's. Relabellings lie along the first axis, and groups along the second."""
    xp, first = arrays(), values[:, :1]
    return xp.where(safe.tied(values, first, safe.rounding(values.dtype)) & xp.isfinite(values), 0, values - first)


def centred(gaps: Array, enumerated: bool) -> Array:
    """The gaps less their mean over the relabellings; or less infinity, if most of them are infinite.

    The observed relabelling counts once like any other, so the test stays exact.
    """
    xp, every = arrays(), gaps[1:] if enumerated else gaps
    finite, half = xp.isfinite(every), (~xp.isnan(every)).sum(0) / 2
    centre = safe.share(xp.where(finite, every, 0).sum(0), finite.sum(0).astype(gaps.dtype))
    for end in (-np.inf, np.inf):
        centre = xp.where((every == end).sum(0) > half, end, centre)
    return xp.where(safe.tied(gaps, centre, safe.rounding(gaps.dtype)), 0, gaps - centre)


def discrepancy(values: Array, gaps: Array, errors: Array | None, sizes: Array) -> Array:
    """The test statistic of each relabelling."""
    xp = arrays()
    if len(sizes) == 2:
        if errors is None:
            return gaps[:, 1]
        error = errors if errors.ndim < values.ndim else xp.hypot(errors[:, 0], errors[:, 1])
        return xp.where(gaps[:, 1] == 0, 0, safe.divide(gaps[:, 1], error))
    weights, unit = sizes.reshape(-1, *[1] * (values.ndim - 2)) + 0 * xp.isnan(values), xp.ones(())
    if errors is not None:  # a group with no error at all weighs much, but not infinitely
        unit = (errors**2).max(1)
        weights = 1 / xp.maximum(errors**2 / xp.where(unit > 0, unit, 1)[:, None], 1e-12)
    centre = (weights * gaps).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    spread = (weights * (gaps - centre) ** 2).sum(1)
    apart = xp.isinf(values).any(1) & xp.isfinite(values).any(1) & ~xp.isnan(values).any(1)
    return xp.where(apart, np.inf, xp.where(spread == 0, 0, safe.divide(spread, unit)))


def extremity(statistic: Array, side: Side) -> Array:
    """The test statistic, turned so that large values speak against the null hypothesis on this side."""
    if side == "both":
        return arrays(statistic).abs(statistic)
    return statistic if side == "lower" else -statistic
