"""Wilson's interval for a share, for any design.

A limit is the share from which the estimate lies `z` of *that share's* standard errors away. The variance there is the
design's variance at the estimate, plus that of the deaths, or survivals, that would have to be added to get there.
Each of those moves the share by a *step*: `1 / n` for `n` equal subjects, which gives Wilson's interval exactly. The
step is larger where few were at risk, or where a subject may weigh much.
"""

import functools
from typing import NamedTuple

from jaxboot.calling import Array, Number, arrays
from jaxboot.inference.intervals.exposure import Exposure
from jaxboot.numerics import safe

_FEW = 3.0  # with the variance of about this many deaths, the data begin to show how large a step is
_DEATHS_A_DEATH = 4.0  # so many counted deaths show as much as the variance of one does
_NOBODY = 1e-9


def _doubt(deaths: Array) -> Array:
    """How far a step that was never seen must still be reckoned with: wholly with no deaths, and hardly with many."""
    return 1 / (1 + (deaths / _FEW) ** 2)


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
        size = xp.maximum(exposure.entered, exposure.followed)
        shown = (safe.sqrt(variance) * size) ** 2
        unseen = safe.share(_doubt(xp.maximum(shown, exposure.deaths / _DEATHS_A_DEATH)), size)
        if reach is None:
            up = xp.maximum(step, unseen)
            at_any_moment = value * exposure.sparsity - varies * xp.maximum(step, safe.share(1.0, size))
            at_the_end = 1 / (1 + (exposure.deaths / 2) ** 4) / xp.maximum(exposure.followed, 1)
            down = functools.reduce(xp.maximum, [up, value * exposure.thinness, at_any_moment, at_the_end])
            return Share(value, variance, down, up)
        at_any_moment = value * xp.maximum(exposure.thinness, exposure.sparsity)
        down = xp.maximum(xp.where(varies, step, 0), reach * xp.maximum(value * unseen, at_any_moment))
        return Share(value, variance, down, xp.maximum(step, (1 - value) * safe.share(_doubt(shown), size)))

    def limit(self, z: Number) -> Array:
        """The upper limit if `z` is positive."""
        xp, z = arrays(), arrays().clip(z, -40, 40)

        def shrunk(share: Array, step: Array) -> Array:
            shift = z * z * step / 2
            found = safe.share(share**2, share + shift + safe.sqrt(shift**2 + z * z * self.variance))
            return xp.minimum(found, share)

        return xp.where(z < 0, shrunk(self.value, self.down), 1 - shrunk(1 - self.value, self.up))
