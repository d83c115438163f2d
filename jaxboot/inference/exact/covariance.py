"""The exact covariance of two quantiles.

Let `N(x)` count the draws at or below `x`. Order statistic `r` exceeds `x` when `N(x) < r`, so the covariance is a
double sum, over the gaps between times, of covariances of two such events. Hutson's alternating sums for them cancel
badly. Here `N` is a Poisson process conditioned on `N(last) = n`, and one pass over the times carries the inner sum
forward, for every value of the count at once. Only counts near `n F(x)` matter; they live in a circular window, where
adding a Poisson increment is a product of Fourier transforms.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlogy

from jaxboot.calling import Array, Number, arrays, if_concrete_else, run
from jaxboot.data.sample import Sample
from jaxboot.engine.kernels import kernel
from jaxboot.engine.padding import padded_size
from jaxboot.errors import InputError, public
from jaxboot.inference.exact.single import Closed

_NEGLIGIBLE = 1e-14
_MOST = 10_000_000


@public
def quantile_covariance(sample: Sample, p: Number, q: Number) -> Array:
    """The covariance of the exact bootstrap's quantiles `p` and `q`."""
    xp, curve = arrays(), Closed.of(sample)
    if curve.size > _MOST:
        raise InputError(
            f"The exact covariance takes up to {_MOST:,} subjects. Use jb.schemes.product_limit() for more."
        )
    ranks = curve.rank(p), curve.rank(q, "q")
    low, high = xp.minimum(*ranks), xp.maximum(*ranks)
    first, second = curve.beyond(low), curve.beyond(high)
    gaps, share = xp.diff(curve.time, append=curve.time[-1:]), 1 - curve.survival

    # Where the lower statistic's gap comes later, its event implies the other's: the covariance is a product.
    later = xp.cumsum((gaps * first)[::-1])[::-1] - gaps * first
    nested = (gaps * (1 - second) * later).sum()

    rows = _open_rows(gaps, share, first, second)
    window = 1 << (18 * math.isqrt(curve.size) + 50).bit_length()
    return nested + run(_ordered_part, *rows, low, high, float(curve.size), window=window)


@if_concrete_else(lambda *rows: rows[:3])
def _open_rows(gaps: Array, share: Array, first: Array, second: Array) -> tuple[Array, ...]:
    """The rows at which either event is in doubt, padded to a standard number."""
    open_ = np.maximum(first * (1 - first), second * (1 - second)) > _NEGLIGIBLE
    extra = padded_size(max(int(open_.sum()), 1)) - open_.sum()
    return tuple(np.append(row[open_], np.full(extra, fill)) for row, fill in ((gaps, 0.0), (share, 1.0), (first, 0.0)))


def _poisson(count: Array, mean: Array) -> Array:
    mass = jnp.exp(xlogy(jnp.maximum(count, 0), mean) - mean - gammaln(jnp.maximum(count, 0) + 1))
    return jnp.where(count >= 0, mass, 0)


@kernel
def _ordered_part(
    gaps: Array, share: Array, first: Array, low: Array, high: Array, size: Array, *, window: int
) -> Array:
    """The sum over `i <= j` of `gap_i gap_j Cov(N(t_i) < low, N(t_j) < high)`."""
    turn = jnp.expm1(-2j * np.pi * jnp.arange(window // 2 + 1) / window)

    def advance(carried: jax.Array, row: tuple[Array, Array, Array, Array]) -> tuple[jax.Array, Array]:
        gap, share, jump, first = row
        share = jnp.where((share > 0) & (share < 1), share, jnp.clip(jax.lax.stop_gradient(share), 1e-30, 1 - 1e-7))
        start = jnp.round(size * share) - window // 2
        count = start + (jnp.arange(window) - start) % window
        carried = carried * jnp.exp(size * jump * turn)
        carried += jnp.fft.rfft(gap * ((count < low) - first) * _poisson(count, size * share))
        rest = _poisson(size - count, size * (1 - share)) / _poisson(size, size)
        return carried, gap * (jnp.fft.irfft(carried, window) * (count < high) * rest).sum()

    gaps = jnp.where(share < 1, gaps, 0)
    return jax.lax.scan(advance, jnp.zeros_like(turn), (gaps, share, jnp.diff(share, prepend=0.0), first))[1].sum()
