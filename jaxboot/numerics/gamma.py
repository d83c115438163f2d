"""Differences of log-gamma and digamma functions that lose no digits, however large their arguments are.

Each moves its argument up by a few steps of the recurrence, and then takes Stirling's series about `x + 1/2`.
"""

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.numerics.loops import stored

_STIRLING = np.array([0, -1 / 24, 0, 7 / 2880, 0, -31 / 40320, 0, 127 / 215040, 0, -511 / 608256])
"""`lgamma(x + 1/2)`, less `x log x - x` and a constant, as a polynomial in `1 / x`."""


def _plan(start: Array, derivative: int) -> tuple[int, list[float]]:
    """The steps of the recurrence that this precision needs, and the coefficients of the series' derivative."""
    steps, series = (6, _STIRLING) if start.dtype == np.float64 else (2, _STIRLING[:-2])
    for _ in range(derivative):
        series = np.append(0, -np.arange(len(series)) * series)
    return steps, series.tolist()


def _chord(series: list[float], first: Array, second: Array) -> Array | float:
    """The slope of a polynomial's chord between two points."""
    slope: Array | float = 0.0
    value: Array | float = 0.0
    for coefficient in reversed(series):
        slope, value = slope * first + value, value * second + coefficient
    return slope


def log_rising(start: Array, count: Array, unit: Array | float) -> Array:
    """The sum of `log((start + j) / unit)` over `j < count`, continued to any real count. `start` is 1 or more."""
    xp, (steps, series) = arrays(), _plan(start, 0)
    low = start + (steps - 0.5)
    high = low + count
    total = low * xp.log1p(count / low) + count * (xp.log(high / unit) - 1)
    total -= count / (low * high) * _chord(series, 1 / low, 1 / high)
    return total - sum(xp.log1p(count / (start + j)) for j in range(steps))


def mean_inverses(start: Array, count: Array) -> tuple[Array, Array]:
    """The means of `1 / (start + j)` and of its square over `j < count`, continued likewise."""
    xp, (steps, series) = arrays(), _plan(start, 1)
    low = start + (steps - 0.5)
    high = low + count
    both = 1 / (low * high)
    first, second = high * both, low * both
    product: Array | float = 1.0
    inverses: Array | float = 0.0
    squares: Array | float = 0.0
    for j in range(steps):  # over one denominator, as divisions are slow
        factor = (start + j) * (start + (count + j)) * both
        inverses = inverses * factor + product
        squares = squares * factor**2 + (2 * start + (count + 2 * j)) * product**2
        product = product * factor
    share, ratio = both / product, high * first
    near = abs(ratio - 1) < 8 * xp.finfo(ratio.dtype).eps
    apart = xp.where(near, 2, ratio)  # the quotient below is smooth in it, so its rounding does no harm
    log_term = xp.where(near, (3 - ratio) / 2, stored(xp.log(apart)) / (apart - 1)) * first
    return (
        inverses * share + log_term - both * _chord(series, first, second),
        squares * share**2 + both * (1 + _chord(_plan(start, 2)[1], first, second)),
    )
