"""A p-value from confidence limits: the tail at which they reach the null value."""

import numpy as np

from jaxboot import incidents
from jaxboot.annotations import Side
from jaxboot.calling import Array, Number, arrays, constant
from jaxboot.errors import muted, warn
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.ranks import size_of
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.roots import bisect


def snapped(limit: Limit, null: Number, value: Replicated) -> Limit:
    """The limit, made equal to `null` where only rounding parts them."""
    tolerance, size = safe.rounding(value.replicates.dtype), size_of(value.replicates)

    def at(p: Array) -> Array:
        xp, end = arrays(), limit(p)
        near = safe.tied(end, null, tolerance, size)
        return xp.where(near, null + (end - constant(end)), end)

    return at


def tail_at(value: Replicated, limit: Limit, least: Number, *, null: Number, side: Side, method: str) -> Array:
    """The smallest tail, from `least` up, at which a limit on this side leaves out `null`."""
    xp, zeros, limit = arrays(), np.zeros(np.shape(value.estimate)), snapped(limit, null, value)
    with muted():
        below = bisect(lambda p: limit(p) > null, zeros, zeros + 1, 50)
        above = bisect(lambda p: limit(1 - p) < null, zeros, zeros + 1, 50)
        undefined = xp.isnan(limit(zeros + 0.025)) | xp.isnan(limit(zeros + 0.975)) | xp.isnan(null)
    if incidents.found(undefined, "a p-value was undefined"):
        cause = "the estimate" if np.isnan(value.estimate).any() else f"the {method} interval"
        warn(f"The p-value is NaN, since {cause} is undefined. Try jb.restricted_mean, which is always finite.")
    tail = {"lower": below, "upper": above, "both": xp.minimum(below, above)}[side]
    return safe.undefined_if(undefined, xp.maximum(tail, least))
