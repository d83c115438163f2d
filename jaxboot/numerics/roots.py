"""Root finding."""

import math
from collections.abc import Callable

from jaxboot.calling import Array, Number, arrays, constant, real
from jaxboot.numerics.loops import repeat


def bisect(is_past: Callable[[Array], Array], low: Number, high: Number, steps: int = 64) -> Array:
    """The point in `[low, high]` at which `is_past` turns true, for each element. It carries no gradient."""
    xp = arrays()

    def halve(_: Array | int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        past = is_past(middle)
        return xp.where(past, ends[0], middle), xp.where(past, middle, ends[1])

    ends = halve(0, (real(low), real(high)))  # the first step also settles the shape
    return constant(repeat(steps - 1, halve, ends)[1])


def secant(function: Callable[[float], float], first: float, second: float, steps: int = 12) -> float | None:
    """The root of a concrete function of order 1, by the secant method; None if that does not settle."""
    old, new = function(first), function(second)
    for _ in range(steps):
        if not math.isfinite(old - new) or old == new:
            return None
        first, second = second, second - new * (second - first) / (new - old)
        if abs(new) < 1e-9 and abs(second - first) < 1e-9 * abs(second):
            return second
        old, new = new, function(second)
    return None
