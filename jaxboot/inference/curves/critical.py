"""Limiting tail probabilities and critical values of the three bands. The one module that uses scipy.

With `B` a Brownian bridge, a band's statistic tends to `sup |B(u)| psi(u)` over `a <= u <= b`, where `psi` is 1
(Hall-Wellner), `1 / sqrt(u (1 - u))` (equal precision) or `1 / (1 - u)` (Renyi).
"""

import functools
import math
from typing import Any

import jax
import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxboot.calling import Array, arrays, constant, is_traced, real
from jaxboot.errors import InputError
from jaxboot.numerics.normal import log_density, normal_cdf
from jaxboot.numerics.roots import bisect, secant

Real = Array | float

_NODES, _WEIGHTS = legendre.leggauss(96)
_IMAGES = np.arange(-14, 15)
_MODES, _DEGREE = 32, 20
_SHORTEST, _LONGEST = 0.02, 5.0  # square roots of the spans that a table covers


def _density(x: Array) -> Array:
    return arrays().exp(log_density(x))


def _brownian_stays(c: Real, a: Real, b: Real, *, pinned: bool) -> Array:
    """The chance that Brownian motion, pinned to 0 at time 1 or free, stays within `c` of 0 from time `a` to `b`.

    Given its value at `a`, the method of images gives the answer; that value is integrated out by quadrature.
    """
    xp = arrays()
    left = 1 - a if pinned else 1.0
    reach = xp.minimum(c / xp.sqrt(xp.maximum(a * left, 1e-30)), 8.5)
    signs, scores = (-1.0) ** _IMAGES, reach * real(_NODES)
    source = xp.sqrt(a * left) * scores[:, None] * signs + 2 * c * real(_IMAGES)
    shrink = (1 - b) / (1 - a) if pinned else 1.0
    spread = xp.sqrt(xp.maximum((b - a) * shrink, 1e-30))
    inside = normal_cdf((c - shrink * source) / spread) - normal_cdf((-c - shrink * source) / spread)
    if pinned:
        inside = inside * xp.exp(-source * source / (2 * left))
    stays = reach * (real(_WEIGHTS) * _density(scores * xp.sqrt(left)) * (signs * inside).sum(1)).sum()
    return xp.where(c > 0.2 * xp.sqrt(b - a), stays, 0)  # below this the series is short, and the answer is under 1e-12


@functools.cache
def _basis() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Even polynomials that vanish at -1 and 1 and have orthonormal derivatives, with two of their Gram matrices."""
    polynomials, k = legendre.legvander(_NODES, 2 * _MODES), np.arange(_MODES)
    values = (polynomials[:, 2 * k] - polynomials[:, 2 * k + 2]) / np.sqrt(8 * k + 6)
    return values, values.T @ (_WEIGHTS[:, None] * values), values.T @ ((_WEIGHTS * _NODES**2)[:, None] * values)


def _ornstein_uhlenbeck_stays(c: Real, span: Array) -> Array:
    """The chance that the stationary process with correlation `exp(-s)` stays within `c` of 0 for this long.

    Its generator is `-d2/dx2 + x^2/4 - 1/2` after symmetrising; expand in the eigenfunctions that vanish at `c`.
    """
    xp = arrays()
    values, mass, second = map(real, _basis())
    lower = xp.linalg.inv(xp.linalg.cholesky(np.eye(_MODES) / c**2 + c**2 / 4 * second + mass / 2))  # shifted by 1
    inverse_rates, vectors = xp.linalg.eigh(lower @ mass @ lower.T)
    inverse_rates = xp.maximum(inverse_rates, 1e-30)
    overlap = (real(_WEIGHTS) * xp.sqrt(_density(c * real(_NODES)))) @ values @ lower.T @ vectors
    return c * (xp.exp(span - span / inverse_rates) * overlap**2 / inverse_rates).sum()


def _odds(u: Real) -> Real:
    return u / (1 - u)


def _span(a: Real, b: Real) -> Array:
    return arrays().log(_odds(b) / _odds(a)) / 2


def tail(kind: str, c: Real, a: Real, b: Real) -> Any:
    """The limiting chance that the band's statistic on `[a, b]` exceeds `c`."""
    xp = arrays()
    c = xp.clip(real(c), 1e-9, 1e9 if kind == "renyi" else 12)
    with jax.default_matmul_precision("highest"):
        if kind == "equal-precision":
            stays = _ornstein_uhlenbeck_stays(c, xp.maximum(_span(a, b), _SHORTEST**2))
        elif kind == "renyi":
            stays = _brownian_stays(c, _odds(a), _odds(b), pinned=False)
        else:
            stays = _brownian_stays(c, a, b, pinned=True)
    return xp.clip(1 - stays, 0, 1)


def paper_tail(kind: str, c: Real, a: Real, b: Real) -> Array:
    """Nair's (1984) formulas, which ignore the lower end of the range, or for Hall-Wellner both ends."""
    if kind != "equal-precision":
        return tail(kind, c, 0.0, 1.0 if kind == "hall-wellner" else b)
    c = arrays().clip(c, 1, 40)
    return arrays().minimum(2 * c * _density(c) * _span(a, b), 1)


def paper_value(kind: str, level: float, a: Real, b: Real) -> Real:
    """The critical value by `paper_tail`."""
    if kind != "equal-precision":
        return exact_value(kind, level, 0.0, 1.0 if kind == "hall-wellner" else b)
    if not is_traced(a, b):
        with jax.core.eval_context():
            if paper_tail(kind, 1.0, a, b) < 1 - level:
                raise InputError(
                    "Nair's formula has no root for so short a range or low a level. Use critical='exact'."
                )
    return bisect(lambda c: paper_tail(kind, c, a, b) <= 1 - level, 1.0, 40.0)


def _unit(kind: str, a: Real, b: Real) -> Any:
    """A factor that takes most of the dependence on the range out of the critical value."""
    xp = arrays()
    return 1.0 if kind == "equal-precision" else xp.sqrt(_odds(b) if kind == "renyi" else xp.minimum(b, 1 - a))


@functools.lru_cache(4096)
def _solved(kind: str, level: float, a: float, b: float) -> float:
    with jax.core.eval_context(), np.errstate(all="ignore"):  # plain NumPy, even while a caller traces
        unit = _unit(kind, a, b)
        square = secant(lambda square: np.log(tail(kind, unit * np.sqrt(square), a, b) / (1 - level)), 2.0, 5.0)
        if square is not None:  # the log of a tail is nearly linear in the square
            return unit * math.sqrt(square)
        from scipy import optimize  # for extreme levels alone, as loading it takes a hundred times as long as a root

        return unit * optimize.brentq(lambda c: tail(kind, unit * c, a, b) - (1 - level), 1e-9, 12, xtol=1e-12)


def _axes(kind: str, a: Real, b: Real) -> tuple[Array, Real]:
    """Two coordinates in [0, 1] for a range, in which the critical value over its unit is smooth."""
    xp = arrays()
    if kind == "equal-precision":
        return (xp.sqrt(_span(a, b)) - _SHORTEST) / (_LONGEST - _SHORTEST), 0.0
    extent = xp.minimum(a + b, 2 - a - b)  # a bridge is the same backwards
    length = 1 - _odds(a) / _odds(b) if kind == "renyi" else (b - a) / extent
    return (xp.sqrt(length) - _SHORTEST) / (1 - _SHORTEST), xp.sqrt(extent)


def _range_at(kind: str, u: float, v: float) -> tuple[float, float]:
    """The inverse of `_axes`."""
    if kind == "equal-precision":
        b = 1 / (1 + math.exp(-((_SHORTEST + u * (_LONGEST - _SHORTEST)) ** 2)))
        return 1 - b, b
    length = min((_SHORTEST + u * (1 - _SHORTEST)) ** 2, 1)
    if kind == "renyi":
        return (1 - length) / (2 - length), 0.5
    return v * v * (1 - length) / 2, v * v * (1 + length) / 2


@functools.lru_cache(256)
def _table(kind: str, level: float, from_zero: bool) -> np.ndarray:
    """Chebyshev coefficients over `_axes`. An axis that cannot matter has a single node."""
    nodes = chebyshev.chebpts1(_DEGREE)
    first = np.ones(1) if from_zero else nodes
    second = nodes if kind == "hall-wellner" else np.zeros(1)
    with jax.core.eval_context():
        ranges = [[_range_at(kind, (u + 1) / 2, (v + 1) / 2) for v in second] for u in first]
        values = np.array([[_solved(kind, level, a, b) / _unit(kind, a, b) for a, b in row] for row in ranges])
    across = chebyshev.chebfit(first, values, len(first) - 1)
    return chebyshev.chebfit(second, across.T, len(second) - 1).T


def exact_value(kind: str, level: float, a: Real, b: Real) -> Real:
    """The limiting critical value on `[a, b]`: a root if the range is concrete, else read from a table of roots."""
    if not is_traced(a, b):
        return _solved(kind, float(level), float(a), float(b))
    xp, table = arrays(), _table(kind, float(level), not is_traced(a) and a == 0)
    a, b = constant((a, b))
    u, v = (
        xp.cos(np.arange(size, dtype=float) * xp.arccos(xp.clip(2 * axis - 1, -1, 1))) if size > 1 else np.ones(1)
        for axis, size in zip(_axes(kind, a, b), table.shape)
    )
    return _unit(kind, a, b) * (u[:, None] * real(table) * v[None]).sum()
