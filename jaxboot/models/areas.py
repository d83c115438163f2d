"""Integrals over time, in panels whose edges follow a distribution's kinks and quantiles."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxboot.calling import Array, Number, arrays, real
from jaxboot.numerics.loops import in_turn


def tanh_sinh(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The logs of quadrature nodes on (0, 1), and their weights. They crowd the ends, where integrands run away."""
    x = np.linspace(-3, 3, count)
    logit = np.pi * np.sinh(x)
    weights = np.cosh(x) / np.cosh(logit / 2) ** 2
    return -np.logaddexp(0, -logit), weights / weights.sum()


def longest_time() -> float:
    """Where an integral to infinity stops. Products of such times do not overflow."""
    xp = arrays()
    return float(xp.finfo(xp.result_type(float)).max) ** 0.5


def integral(function: Callable[[Array], Array], cuts: Sequence[Number], end: Array) -> Array:
    """The integral from 0 to `end` of a function that is smooth between the `cuts`, which may be in any order.

    Panels are integrated in log time, so neither the unit of time nor a long tail matters. `end` has the shape of
    the result. Where the function jumps at several equal cuts, the first of them carries the gradient of the jump.
    """
    xp, shortest = arrays(), longest_time() ** -0.9
    logs, weights = (real(part).reshape(-1, *[1] * end.ndim) for part in tanh_sinh(129))
    nodes = xp.exp(logs)

    def panel(ends: tuple[Array, Array]) -> Array:
        low, high = ends
        from_zero = low < shortest
        start, stop = xp.where(from_zero, 1, low), xp.where(from_zero, 1, high)
        log_width = xp.log(stop) - xp.log(start)
        time = xp.where(from_zero, xp.maximum(high, shortest) * nodes, start * xp.exp(log_width * nodes))
        return (weights * xp.where(from_zero, high - low, time * log_width) * function(time)).sum(0)

    inner = xp.sort(xp.stack([xp.where(cut < end, cut, end) for cut in cuts]), axis=0, stable=True)
    edges = xp.concatenate([xp.zeros_like(inner[:1]), inner, end[None]])
    return in_turn(panel, (edges[:-1], edges[1:])).sum(0)
