"""Lan and DeMets's boundaries for a trial with interim looks.

The recursion carries `g(z)`, the chance that a trial with this `z` at a look has crossed no earlier boundary. Unlike a
density it lies between 0 and 1, however far out the boundary is. It is kept as a polynomial on each of some panels,
which narrow towards the boundary, where looks that are close together leave steep steps.
"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.polynomial import chebyshev, legendre

from jaxboot import checks, incidents
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, Number, arrays, constant, if_concrete_else, in_numpy, real, recording
from jaxboot.errors import InputError, public, warn
from jaxboot.numerics.loops import dot, scanned
from jaxboot.numerics.normal import log_density, log_survival, normal_cdf, normal_quantile
from jaxboot.numerics.roots import bisect

Spending = Literal["obrien-fleming", "pocock"]

_PANELS, _TERMS = 16, 14
_POINTS = chebyshev.chebpts1(_TERMS)
_FIT = np.linalg.inv(chebyshev.chebvander(_POINTS, _TERMS - 1)).T
"""From a polynomial's values at the points to its Chebyshev coefficients."""
_NODES, _WEIGHTS = legendre.leggauss(36)
_REACH = 8.5  # standard deviations, beyond which a normal density counts for nothing
_DEPTH = 12.0  # so far below a boundary, `g` is 1
_CLOSEST = 1e-10  # the least relative gap between two looks
_FULL = 1 - 1e-6  # information from here on is full, but for rounding


class _Look(NamedTuple):
    """A look's `g`, below its boundary."""

    edges: Array
    """Of the panels, rising to the boundary."""
    coefficients: Array
    """A row for each panel."""

    def quadrature(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Points `y` and weights `w`, along two last axes, with `sum(w f(y))` the integral of `g f` over a range."""
        xp, left, right = arrays(), self.edges[:-1, None], self.edges[1:, None]
        start, stop = (xp.clip(end[..., None, None], left, right) for end in (low, high))
        points = (start + stop) / 2 + (stop - start) / 2 * real(_NODES)
        place = (2 * points - left - right) / (right - left)
        term, next_term = xp.zeros_like(place), xp.zeros_like(place)
        for k in range(_TERMS - 1, 0, -1):  # Clenshaw's recurrence
            term, next_term = self.coefficients[:, k, None] + 2 * place * term - next_term, term
        heights = self.coefficients[:, 0, None] + place * term - next_term
        return points, (stop - start) / 2 * real(_WEIGHTS) * heights


def _unstopped(last: _Look, rho: Array, sigma: Array, z: Array) -> Array:
    """`g(z)` at the next look. Given `z`, the last look's statistic is normal about `rho z`, with the SD `sigma`."""
    y, weights = last.quadrature(rho * z - _REACH * sigma, rho * z + _REACH * sigma)
    densities = arrays().exp(log_density((y - rho * z[..., None, None]) / sigma)) / sigma
    below_panels = normal_cdf((last.edges[0] - rho * z) / sigma)
    return below_panels + (weights * densities).sum((-2, -1))


def _boundary(last: _Look, rho: Array, sigma: Array, log_alpha: Array) -> Array:
    """The `z` that is first crossed at the next look with the chance `exp(log_alpha)`."""
    xp = arrays()

    def spent(bound: Array) -> Array:
        """The chance of first crossing `bound`, as a multiple of that wanted."""
        ends = rho * bound + _REACH * xp.stack([-sigma, sigma, sigma + 1])
        y, weights = last.quadrature(ends[:-1], ends[1:])
        logs = log_density(y) + log_survival((bound - rho * y) / sigma) - log_alpha
        return (weights * xp.exp(xp.minimum(logs, 60))).sum()

    highest = constant(xp.sqrt(-2 * log_alpha))
    root = bisect(lambda bound: spent(bound) < 1, highest - _DEPTH, highest, 32)
    slope = xp.exp(log_density(root) - log_alpha) * _unstopped(last, rho, sigma, root)
    return root + (spent(root) - 1) / constant(slope)  # Newton's step gives the last digits, and the gradient


def _log_spent(information: Array, alpha: Array, spending: str) -> Array:
    """The log of the error that is spent up to each look."""
    xp = arrays()
    share = xp.where(information < 1, information, 1)
    if spending == "pocock":
        return xp.log(alpha * xp.log1p((math.e - 1) * share))
    return math.log(2) + log_survival(-normal_quantile(alpha / 2) / xp.sqrt(share))


def _recursion(information: Array, alpha: Array, spending: str, final: bool) -> Array:
    xp, information, alpha = arrays(), real(information), real(alpha)
    total = _log_spent(information, alpha, spending)
    if final:
        total = xp.append(total[:-1], xp.log(alpha))
    log_alphas = xp.append(total[0], total[1:] + xp.log(-xp.expm1(-xp.diff(total))))
    rhos = xp.append(0.0, xp.sqrt(information[:-1] / information[1:]))
    sigmas = xp.sqrt(xp.diff(information, prepend=0.0) / information)
    narrowest = constant(sigmas.min())
    depths = xp.append(narrowest * (_DEPTH / narrowest) ** real(np.linspace(1, 0, _PANELS - 1)), 0.0)

    def edges_below(bound: Array) -> Array:
        return xp.append(-2 * _DEPTH, bound - depths)

    def step(last: _Look, row: Array) -> tuple[_Look, Array]:
        rho, sigma, log_alpha = row
        bound = _boundary(last, rho, sigma, log_alpha)
        edges = edges_below(bound)
        points = edges[:-1, None] + xp.diff(edges)[:, None] * real((_POINTS + 1) / 2)
        return _Look(edges, dot(_unstopped(last, rho, sigma, points), real(_FIT))), bound

    start = _Look(edges_below(real(_REACH)), dot(xp.ones((_PANELS, _TERMS)), real(_FIT)))
    return scanned(step, start, xp.stack([rhos, sigmas, log_alphas], axis=1))


@recording(None)
@if_concrete_else(_recursion)
def _solved(information: Array, alpha: Array, spending: str, final: bool) -> Array:
    with in_numpy():  # even within a trial, whose program then holds only the answer
        return _recursion(information, alpha, spending, final)


@public
def boundaries(
    information: Numbers, alpha: Number = 0.025, spending: Spending = "obrien-fleming", *, final: bool | None = None
) -> Array:
    """The one-sided critical `z` at each look of a group sequential trial, by Lan and DeMets's (1983) error spending.

    Under the null, the chance of crossing a boundary by the information `t` is `2 - 2 Phi(z(1 - alpha / 2) / sqrt(t))`
    for "obrien-fleming", and `alpha log(1 + (e - 1) t)` for "pocock". No boundary depends on the later looks.

    Args:
        information: at each look, as a rising fraction of that planned; for a log-rank test, of the planned events.
            A last look past 1 spends all of `alpha`, and no more.
        alpha: the one-sided level. For a two-sided test, give half of its level.
        spending: "obrien-fleming" or "pocock".
        final: for a last look short of 1: True if the trial ends there, so that it spends all that is left; False if
            more looks will follow. Left out, it is taken as False, with a warning.

    Returns:
        A positive `z` for each look. `jb.sequential` is told on which side of 0 they apply.

    >>> jb.boundaries([0.6, 1]).round(4)
    array([2.6686, 1.981 ])
    """
    information = checks.number("information (fractions, such as [0.6, 1])", information, 0, scalar=False)
    alpha = checks.number("alpha (one-sided, such as 0.025)", alpha, 0, 0.5)
    spending = checks.choice("spending", spending, get_args(Spending))
    ends = final is not None and checks.flag("final", final)
    if information.ndim > 1:
        raise InputError(f"information must list one fraction for each look, not have the shape {information.shape}.")
    information = information.reshape(-1)
    unordered = (information[1:] <= information[:-1] * (1 + _CLOSEST)).any()
    if incidents.found(unordered, "the information did not rise from look to look"):
        raise InputError(f"information must rise from look to look, and is {information.tolist()}. Drop or sort looks.")
    overrun = (information[:-1] >= 1).any()
    if incidents.found(overrun, "an interim look had full information"):
        raise InputError(
            f"information is {information.tolist()}, so it reaches 1 before the last look, which leaves no error to "
            "spend. Give fractions of the planned information, such as events over planned events, and end there."
        )
    if final is None and incidents.found(information[-1] < _FULL, "the last look was short of full information"):
        warn(
            f"The last look has {information[-1]:g} of the planned information, so some of alpha is left unspent. Pass "
            "final=True if the trial ends there, or final=False if more looks will follow."
        )
    bad = unordered | overrun | arrays(information).isnan(information).any()
    return checks.unless(bad, _solved(information, alpha, spending, ends))
