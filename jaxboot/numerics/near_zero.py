"""Quotients that are 0 / 0 at zero. Near it they take their series, so that their gradients hold too."""

import math
from collections.abc import Callable, Sequence

from jaxboot.calling import Array, arrays


def polynomial(coefficients: Sequence[float], z: Array) -> Array:
    """Its value by Horner's rule. The constant comes first."""
    total = coefficients[-1] * z + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * z + coefficient
    return total


def _patched(quotient: Callable[[Array], Array], series: list[float], radius: float, z: Array) -> Array:
    xp = arrays()
    near = xp.abs(z) < radius
    return xp.where(near, polynomial(series, xp.where(near, z, 0)), quotient(xp.where(near, radius, z)))


def expm1_ratio(z: Array) -> Array:
    """`(exp(z) - 1) / z`."""
    return _patched(lambda z: arrays().expm1(z) / z, [1 / math.factorial(k + 1) for k in range(7)], 0.02, z)


def exp_remainder(z: Array) -> Array:
    """`(exp(z) - 1 - z) / z^2`."""
    series = [1 / math.factorial(k + 2) for k in range(12)]
    return _patched(lambda z: ((arrays().exp(z) - 1) / z - 1) / z, series, 0.3, z)


def log1p_ratio(z: Array) -> Array:
    """`log(1 + z) / z`."""
    return _patched(lambda z: arrays().log1p(z) / z, [(-1) ** k / (k + 1) for k in range(8)], 0.01, z)
