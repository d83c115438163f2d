"""Score limits: for the heights, areas and quantiles of a curve, and for contrasts of groups that are drawn apart."""

import jax
import numpy as np

from jaxboot.calling import Array, arrays, real, run
from jaxboot.data.sample import Sample
from jaxboot.inference.intervals.heights import Height, Quantiles, read_group
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.loops import side_by_side
from jaxboot.numerics.normal import normal_quantile
from jaxboot.schemes.base import Units
from jaxboot.statistics.estimand import Estimand

_WIDTH = 1.96  # groups' quantiles share the error by the widths of their limits at this z


def groups_of(estimand: Estimand, sample: Sample, units: Units | None) -> list[Height | Quantiles]:
    """The curves behind one part of a statistic; a contrast's reference first."""
    origin = estimand.origin
    masks = [np.ones(len(sample), bool)] if origin.groups is None else origin.groups.masks(sample)
    weighting = origin.adjustment if origin.adjustment and origin.adjustment.reweights else None
    rows = sample.keeping(()) if weighting is None else sample
    compared = arrays().stack([masks[number] for number in origin.compared])
    found = side_by_side(lambda mask: run(read_group, estimand.functional, rows, mask, units, weighting), compared)
    return [jax.tree.map(lambda leaf, group=group: real(leaf[group]), found) for group in range(len(compared))]


def _of_heights(first: Height, other: Height, kind: str) -> Limit:
    """Each group's variance is taken at its own limit, as in Newcombe's interval for a difference of shares."""

    def limit(p: Array) -> Array:
        xp, z = arrays(), normal_quantile(p)
        up, down = other.limit(z) - other.value, first.limit(-z) - first.value
        if kind == "difference":
            return other.value - first.value + xp.sign(z) * safe.sqrt(up**2 + down**2)
        product, top, bottom = first.value * other.value, other.value**2 - up**2, first.value**2 - down**2
        far = product + safe.sqrt(product**2 - top * bottom)  # Fieller's quadratic, with no cancelling in its roots
        return xp.where(z >= 0, xp.where(bottom > 0, safe.divide(far, bottom), np.inf), safe.share(top, far))

    return limit


def _of_quantiles(first: Quantiles, other: Quantiles, kind: str) -> Limit:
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


def by_formula(contrast: str | None, groups: list[Height | Quantiles]) -> Limit:
    """The limits of one group's value, or of the "difference" or "ratio" of two."""
    first, other = groups[0], groups[-1]
    if contrast is None:
        return lambda p: other.limit(normal_quantile(p))
    if isinstance(first, Quantiles) and isinstance(other, Quantiles):
        return _of_quantiles(first, other, contrast)
    assert isinstance(first, Height) and isinstance(other, Height)
    return _of_heights(first, other, contrast)


def holding(estimate: Array, limit: Limit) -> Limit:
    """Limits that were worked out apart from the estimate, kept from crossing it by rounding."""

    def kept(p: Array) -> Array:
        xp, end = arrays(), limit(p)
        crossed = safe.tied(end, estimate, safe.rounding(end.dtype)) & ((end < estimate) == (p > 0.5))
        return xp.where(crossed, estimate, end)

    return kept
