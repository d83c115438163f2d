"""Moments and order statistics of replicates, which lie along the first axis.

Infinite replicates are kept. NaN ones are failures, and are left out of ranks and denominators.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Number, arrays, constant, real, seen, traced_as
from jaxboot.errors import warn
from jaxboot.numerics import safe

_TRIAL_RUN = 100  # with fewer replicates than this, no limit is meant to be exact
_ATOM = 5  # so many equal replicates at one end are taken to be the end of what the statistic can be


class Moments(NamedTuple):
    size: Array
    mean: Array
    deviation: Array
    """The standard deviation, with divisor `count - 1`."""


def _centred(values: Array) -> tuple[Array, Array, Array]:
    xp = arrays()
    finite = xp.isfinite(values)
    count = xp.sum(~xp.isnan(values), axis=0)
    mean = xp.where(finite, values, 0).sum(0) / xp.maximum(count, 1)
    return count, mean, xp.where(finite, values - mean, 0)


def moments(values: Array) -> Moments:
    xp, values = arrays(), real(values)
    count, mean, centred = _centred(values)
    above, below = xp.any(values == np.inf, axis=0), xp.any(values == -np.inf, axis=0)
    mean = xp.where((count == 0) | (above & below), np.nan, xp.where(above, np.inf, xp.where(below, -np.inf, mean)))
    centred *= centred
    deviation = safe.sqrt(centred.sum(0) / xp.maximum(count - 1, 1))
    return Moments(count, mean, xp.where(count < 2, np.nan, xp.where(above | below, np.inf, deviation)))


def mean_error(values: Array) -> Array:
    """The Monte Carlo error of the replicates' mean."""
    count, _, deviation = moments(values)
    return safe.divide(deviation, arrays().sqrt(count))


def deviation_error(values: Array) -> Array:
    """The Monte Carlo error of the standard deviation: `sd * sqrt((kurtosis - 1) / (4 B))`."""
    xp, deviation = arrays(), moments(values).deviation
    count, _, centred = _centred(real(values))
    squares = (centred / xp.where(deviation > 0, deviation, 1)) ** 2
    excess = (squares**2).sum(0) / count - (squares.sum(0) / count) ** 2
    return xp.where(xp.isfinite(deviation), deviation * safe.sqrt(excess / (4 * count)), deviation)


def votes_below(values: Array, value: Array, tolerance: float, size: Number) -> tuple[Array, Array]:
    """For each of `values`: 2 if it is below `value`, 1 for a tie, else 0; and 1 if the two can be compared."""
    xp, below = arrays(), 2 * (values < value).astype(np.int32)
    votes = xp.where(safe.tied(values, value, tolerance, size), np.int32(1), below)
    return votes, (~(xp.isnan(values) | xp.isnan(value))).astype(np.int32)


@jax.custom_jvp
def _sorted(values: Array) -> Array:
    """Sort along the first axis, NaN last, as integers of the same order: XLA does that three times as fast."""
    integer = jnp.iinfo(f"int{8 * values.dtype.itemsize}")

    def flip(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ integer.max, bits)

    keys = jnp.where(jnp.isnan(values), integer.max, flip(lax.bitcast_convert_type(values, integer.dtype)))
    return lax.bitcast_convert_type(flip(lax.sort(keys, dimension=0, is_stable=False)), values.dtype)


@_sorted.defjvp
def _sorted_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _sorted(*primals), jnp.take_along_axis(tangents[0], jnp.argsort(constant(*primals), axis=0), axis=0)


class Ranked:
    """Sorted replicates."""

    def __init__(self, values: Array) -> None:
        xp = arrays()
        self.tolerance = safe.rounding(values.dtype)
        self.values = traced_as(_sorted)(functools.partial(np.sort, axis=0))(real(values))
        self.count = xp.sum(~xp.isnan(values), axis=0)
        self._fuzz = safe.rounding(self.values.dtype)

    @functools.cached_property
    def size(self) -> Array:
        """How large the values typically are, which bounds the rounding error of those that cancel to about 0."""
        ends = abs(constant(arrays().stack([self.quantile(p) for p in (0.05, 0.5, 0.95)])))
        return arrays().where(ends < np.inf, ends, 0).max(0)

    def at(self, rank: Array) -> Array:
        """The order statistic of this rank, held within 1 and the count."""
        xp = arrays()
        row = xp.clip(xp.nan_to_num(constant(rank)), 1, xp.maximum(self.count, 1)).astype(np.int32) - 1
        value = xp.take_along_axis(self.values, xp.broadcast_to(row, self.values.shape[1:])[None], axis=0)[0]
        return xp.where(xp.isnan(rank), np.nan, value)

    def quantile(self, p: Number) -> Array:
        """The smallest value with at least a share `p` at or below it: NumPy's "inverted_cdf"."""
        return self.at(arrays().ceil(self.count * p * (1 - self._fuzz)))

    def limit(self, p: Number) -> Array:
        """`quantile`, as a confidence limit."""
        self.check_reach(p)
        return self.quantile(p)

    def check_reach(self, p: Number) -> None:
        """Warn if a limit at the share `p` lies beyond the most extreme replicate, and few others equal that."""
        beyond = arrays().minimum(p, 1 - p) * (self.count + 1) < 1 - self._fuzz
        if len(self.values) < _TRIAL_RUN or not seen(beyond):
            return
        end = self.quantile(p)
        alone = safe.tied(self.values, end, self.tolerance, self.size).sum(0) < _ATOM
        if seen(beyond & alone & np.isfinite(end)):
            warn(
                f"A limit runs off the end of the {len(self.values):,} replicates, so it is the most extreme one, and "
                "falls short. Use more replicates, a lower level, or the 'auto' interval."
            )

    def floor_rank(self, p: Array) -> Array:
        """`floor(count * p)`, the rank that Arasan and Adam (2014) use."""
        return arrays().floor(self.count * p * (1 + self._fuzz))

    def share_below(self, value: Array) -> Array:
        doubled, count = (votes.sum(0) for votes in votes_below(self.values, value, self.tolerance, self.size))
        return doubled / (2.0 * count)

    def smoothed(self, p: Number) -> Array:
        """The inverse of Efron's (1981) smoothed distribution function, which joins the midpoints of the jumps."""
        xp = arrays()
        value = self.quantile(p)
        here = self.share_below(value)
        ties = safe.tied(self.values, value, self.tolerance, self.size).sum(0)
        middle = here * self.count
        other = self.at(xp.round(xp.where(p >= here, middle + ties / 2 + 1, middle - ties / 2)))
        gap = self.share_below(other) - here
        part = xp.where(gap != 0, (p - here) / xp.where(gap != 0, gap, 1), 0)
        return xp.where(part > 0, safe.multiply(1 - part, value) + safe.multiply(part, other), value)


def size_of(values: Array) -> Array:
    return Ranked(constant(values)).size


def asymmetry(values: Array) -> Array:
    """`(95% - 50%) / (50% - 5%)` of the replicates' smoothed percentiles."""
    low, middle, high = map(Ranked(values).smoothed, (0.05, 0.5, 0.95))
    return arrays().where(low == high, 1, safe.divide(high - middle, middle - low))
