"""The incomplete gamma function and its inverse, in the form that stays smooth as the shape goes to infinity.

`W = log(q^2 G) / q`, where `G` is a gamma variable of shape `1 / q^2`, has the density
`c(q) exp(-(exp(q w) - 1 - q w) / q^2)`, which is the normal one at `q = 0` (Prentice, 1974). The tails come from a
series or a Gauss rule of fixed length, so they have every derivative in both arguments, and they run in NumPy too.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, constant, real
from jaxboot.numerics import normal
from jaxboot.numerics.gamma import log_rising
from jaxboot.numerics.loops import repeat, stored, while_loop
from jaxboot.numerics.near_zero import exp_remainder, log1p_ratio, polynomial

_LOG_ROOT = math.log(2 * math.pi) / 2
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_DEPTH = 34.0
"""A tail is integrated until its log density has fallen by this much."""
_TERMS, _MOST_STEPS = 36, 40


def largest_power() -> float:
    """The most that `q w` is taken to be. Survival is 0 long before, and nothing overflows."""
    xp = arrays()
    return 0.4 * math.log(xp.finfo(xp.result_type(float)).max)


def _log_constant(q: Array) -> Array:
    """`log c(q)`. It differs from the normal one by the error of Stirling's formula."""
    xp, near = arrays(), q * q < 0.1
    shape, small = real(1 / xp.where(near, 1, q * q)), xp.where(near, q * q, 0)
    exact = log_rising(xp.ones_like(shape), shape, 1.0) - (shape + 0.5) * xp.log(shape) + shape
    return -xp.where(near, _LOG_ROOT + small * polynomial(_STIRLING, small * small), exact)


def _fall(w: Array, q: Array) -> Array:
    """How far the log density is below its peak: `(exp(q w) - 1 - q w) / q^2`."""
    return w * (w * exp_remainder(q * w))


def _integrated(slope: Array, curvature: Array, q: Array) -> Array:
    """The integral over `u > 0` of `exp(-slope u - curvature _fall(u, q))`."""
    xp = arrays()
    a, b, c = constant((slope, curvature, q))
    reach = 2 * _DEPTH / (a + xp.sqrt(a * a + 2 * _DEPTH * b))
    for _ in range(2):  # Newton's steps, from the root for q = 0
        fall = _fall(reach, c)
        reach = reach - (a * reach + b * fall - _DEPTH) / (a + b * (reach + c * fall))
    nodes, weights = real((_NODES + 1) / 2), real(_WEIGHTS / 2)

    def add(k: Array, total: Array) -> Array:
        u = reach * nodes[k]
        return total + weights[k] * xp.exp(-slope * u - curvature * _fall(u, q))

    return reach * repeat(len(_NODES), add, xp.zeros_like(reach))


class _Tail(NamedTuple):
    """The tail beyond a point, on the side where it can be computed without cancelling."""

    is_upper: Array
    log_density: Array
    log_ratio: Array
    """The tail's mass over the density at the point."""

    def toward(self, upper: Array) -> tuple[Array, Array]:
        """The logs of the upper or the lower tail's mass, and of the density over that mass."""
        xp, own, log_mass = arrays(), self.is_upper == upper, self.log_density + self.log_ratio
        small = log_mass < -math.log(2)
        rest = xp.where(small, xp.log1p(-xp.exp(log_mass)), xp.log(-xp.expm1(log_mass)))
        return xp.where(own, log_mass, rest), xp.where(own, -self.log_ratio, self.log_density - rest)


def _tail(w: Array, q: Array) -> _Tail:
    """For `q >= 0`. The usual argument of the incomplete gamma function is `x = growth / q^2`."""
    xp, most = arrays(), largest_power()
    beyond = q * w > most
    w = xp.where(beyond, most / xp.where(beyond, q, 1), w)
    growth, fall = xp.exp(q * w), _fall(w, q)
    by_series = growth < xp.where(w < 0, 6, 3) * q * q
    is_upper = (w >= 0) & ~by_series

    x = xp.where(by_series, growth, 0)
    series = repeat(_TERMS, lambda k, rest: 1 + rest * x * (1 / (1 + real(_TERMS - k) * q * q)), xp.ones_like(x))

    side, slope = (
        xp.where(is_upper, 1.0, -1.0),
        xp.where(q * w < -1, (growth - 1) / xp.where(q > 0, q, 1), w + q * fall),
    )
    integral = _integrated(xp.where(by_series, 1, side * slope), xp.where(by_series, 0, growth), side * q)
    return stored(_Tail(is_upper, _log_constant(q) - fall, xp.log(xp.where(by_series, q * series, integral))))


def log_survival_and_hazard(w: Array, q: Array) -> tuple[Array, Array]:
    """The logs of `P(W > w)` and of the hazard of `W`, for any `q`. Turning the sign of `q` turns that of `W`."""
    sign = arrays().where(q < 0, -1.0, 1.0)
    return _tail(sign * w, sign * q).toward(q >= 0)


def _first_guess(log_mass: Array, upper: Array, q: Array) -> tuple[Array, Array, Array]:
    """Wilson and Hilferty's quantile, and bounds on the true one: by the series' first term, and by Chernoff's."""
    xp, skewed = arrays(), q > 1e-3
    log_rest = xp.log1p(-xp.exp(log_mass))
    log_upper, log_lower = xp.where(upper, log_mass, log_rest), xp.where(upper, log_rest, log_mass)
    some = xp.where(skewed, q, 1)
    low = xp.where(skewed, some * (log_lower - _log_constant(q) - xp.log(some)) - 1 / some, -np.inf)
    excess = xp.sqrt(-2 * log_upper) - q * log_upper
    high = excess * log1p_ratio(q * excess)
    depth = xp.minimum(-normal.normal_quantile(xp.exp(log_mass)), xp.sqrt(-2 * log_mass))
    root = xp.where(upper, depth, -depth) - q / 3
    guess = xp.where(q * root > -3, root * log1p_ratio(q * root / 3), xp.where(skewed, low, root))
    return xp.clip(guess, low, high), low, high


def inverse_log_survival(log_survival: Array, q: Array) -> Array:
    """The `w` with this finite, negative log survival.

    Halley's method solves for the log of the smaller tail, which is concave, mostly in two steps. A last Newton step
    carries the gradient.
    """
    xp = arrays()
    sign, late = xp.where(q < 0, -1.0, 1.0), log_survival < -math.log(2)
    log_mass = xp.where(late, log_survival, xp.log(-xp.expm1(log_survival)))
    upper, q = late == (q >= 0), sign * q
    target, still = constant((log_mass, q))
    guess, low, high = _first_guess(target, upper, still)

    def newton(w: Array, log_mass: Array, q: Array) -> tuple[Array, Array]:
        found, log_slope = _tail(w, q).toward(upper)
        slope = xp.where(upper, -1.0, 1.0) * xp.exp(log_slope)
        return (log_mass - found) / slope, slope

    def halley(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        w, moving, turn = state
        step, slope = newton(w, target, still)
        bend = -(w + still * _fall(w, still)) - slope
        moved = xp.where(moving, xp.clip(w + step / xp.clip(1 + step * bend / 2, 0.5, 4), low, high), w)
        return moved, abs(moved - w) > 1e-3 / (1 + still) + 16 * xp.finfo(w.dtype).eps * abs(w), turn + 1

    start = (guess, xp.ones(np.shape(guess), bool), xp.zeros((), np.int32))
    w = while_loop(lambda state: state[1].any() & (state[2] < _MOST_STEPS), halley, start)[0]
    return sign * (w + newton(w, log_mass, q)[0])
