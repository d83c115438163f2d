"""The beta, Student and chi-square distributions."""

import math

import numpy as np

from jaxboot.calling import Array, Number, arrays, constant, real
from jaxboot.numerics.normal import normal_cdf
from jaxboot.numerics.roots import bisect

_PANELS, _NODES = 32, 8


def beta_cdf(x: Array, a: Number, b: Number) -> Array:
    """The regularised incomplete beta function `I(x; a, b)`, for scalar `a` and `b`.

    The density of `logit(X)` is integrated by Gauss-Legendre panels around its mode, and divided by its own total.
    So there is no loop and no gamma function to cancel at large `a + b`, and it is differentiable in all arguments.
    """
    xp = arrays()
    x, a, b = real(x), real(a), real(b)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)

    def area(start: Array, stop: Array) -> Array:
        half = (stop - start) / 2
        offset = (start + half)[..., None] + half[..., None] * nodes
        power, fall = xp.where(offset < 0, a, b), xp.where(offset < 0, offset, -offset)
        density = xp.exp(power * fall - (a + b) * xp.log1p(power / (a + b) * xp.expm1(fall)))
        return half * (density * weights).sum(-1)

    spread = constant(xp.sqrt(1 / a + 1 / b))
    unit = xp.minimum(spread, 1)
    first, last = (constant(xp.arcsinh((10 * spread + 45 / shape) / unit)) for shape in (a, b))
    width = (first + last) / _PANELS
    edges = unit * xp.sinh(xp.arange(_PANELS + 1) * width - first)
    below = xp.concatenate([xp.zeros(1), xp.cumsum(area(edges[:-1], edges[1:]))])

    inside = (x > 0) & (x < 1)
    safe = xp.where(inside, x, 0.5)
    offset = xp.clip(xp.log(safe / a) - xp.log((1 - safe) / b), edges[0], edges[-1])
    panel = xp.clip((xp.arcsinh(constant(offset) / unit) + first) / width, 0, _PANELS - 1).astype(np.int32)
    share = (below[panel] + area(edges[panel], offset)) / below[-1]
    return xp.where(inside, xp.clip(share, 0, 1), xp.clip(constant(x), 0, 1))


def student_quantile(p: Array, freedom: Array | float) -> Array:
    """The quantile of Student's t distribution."""
    xp = arrays()
    central = abs(2 * real(p) - 1)

    def is_past(log_t: Array) -> Array:
        return beta_cdf(1 / (1 + freedom * xp.exp(-2 * log_t)), 0.5, freedom / 2) >= central

    return xp.sign(p - 0.5) * xp.exp(bisect(is_past, -30.0, 30.0))


def chi_square_tail(x: Array, freedom: Array | int, most: int) -> Array:
    """The chance that a chi-square variable exceeds `x`, for whole degrees of freedom up to `most`."""
    xp, steps = arrays(), np.arange(most - 1)
    half = xp.maximum(x / 2, 1e-30)
    terms = xp.exp(steps / 2 * xp.log(half) - half - np.array([math.lgamma(step / 2 + 1) for step in steps]))
    odd = xp.where(freedom % 2 == 1, 2 * normal_cdf(-xp.sqrt(x)), 0)
    return xp.minimum(odd + xp.where((steps < freedom) & ((freedom - steps) % 2 == 0), terms, 0).sum(), 1)
