"""The standard normal distribution, accurate far into its tails."""

import functools
import math
from statistics import NormalDist

import jax
import numpy as np

from jaxboot.calling import Array, arrays, real, traced_as

_KNEE, _DEGREE = 5.3, 24
_LOG_ROOT = math.log(2 * math.pi) / 2
# Each is hundreds of operations, which `jit` traces once for all their uses.
_ndtr, _ndtri = jax.jit(lambda x: jax.scipy.special.ndtr(x)), jax.jit(lambda p: jax.scipy.special.ndtri(p))


@functools.cache
def _coefficients() -> list[float]:
    """A polynomial in `(x - knee) / (x + knee)` for `(1 + x)` times Mills' ratio, which is smooth in it."""

    def smooth(t: float) -> float:
        x = fraction = _KNEE * (1 + t) / (1 - t)
        if x < 2:
            return (1 + x) * math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2 + _LOG_ROOT)
        for k in range(150, 0, -1):  # Laplace's continued fraction
            fraction = x + k / fraction
        return (1 + x) / fraction

    angles = np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1)
    series = np.linalg.solve(np.cos(angles[:, None] * np.arange(_DEGREE + 1)), [smooth(t) for t in np.cos(angles)])
    return np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist()


def log_density(z: Array) -> Array:
    return -z * z / 2 - _LOG_ROOT


def _mills(z: Array) -> Array:
    """The smaller tail beyond `z`, over the density there."""
    x = arrays().where(z > 0, z, -z)
    t, total = 1 - 2 * _KNEE / (x + _KNEE), 0.0
    for coefficient in _coefficients():
        total = total * t + coefficient
    return total / (1 + x)


def log_survival(z: Array) -> Array:
    xp = arrays()
    log_tail = xp.log(_mills(z)) + log_density(z)
    return xp.where(z > 0, log_tail, xp.log1p(-xp.exp(log_tail)))


def normal_tail(z: Array) -> Array:
    """The chance of exceeding `z`. It has no branches, and so is quick on long arrays."""
    smaller = arrays().exp(log_density(z)) * _mills(z)
    return arrays().where(z > 0, smaller, 1 - smaller)


def hazard(z: Array) -> Array:
    xp, mills = arrays(), _mills(z)
    density = xp.exp(log_density(z))
    return xp.where(z > 0, 1, density) / xp.where(z > 0, mills, 1 - density * mills)


@traced_as(lambda x: _ndtr(real(x)))
def normal_cdf(x: Array) -> Array:
    return normal_tail(-real(x))


@traced_as(lambda p: _ndtri(real(p)))
def normal_quantile(p: Array) -> Array:
    """The inverse of `normal_cdf`."""
    inside = (p > 0) & (p < 1)
    values = np.vectorize(NormalDist().inv_cdf, otypes=[float])(np.where(inside, p, 0.5))
    return np.where(inside, values, np.where(p >= 1, np.inf, np.where(p <= 0, -np.inf, np.nan)))
