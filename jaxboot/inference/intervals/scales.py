"""Monotone scales on which an interval can be formed."""

import dataclasses
from collections.abc import Callable
from types import ModuleType

import numpy as np

from jaxboot import checks, incidents
from jaxboot.calling import Array, arrays, constant, precision, real
from jaxboot.errors import InputError
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_quantile

Formula = Callable[[ModuleType, Array], Array]


@dataclasses.dataclass(frozen=True)
class Scale:
    """A monotone function, its inverse and its derivative, each taking an array module and values."""

    name: str
    function: Formula
    inverse: Formula
    derivative: Formula
    low: float = -np.inf
    high: float = np.inf

    def _smooth(self, formula: Formula, values: Array, low: float, high: float) -> Array:
        """Apply a formula so that values at or past the ends of its range, or NaN, get a gradient of 0."""
        xp, values = arrays(), real(values)
        if self is LINEAR:
            return formula(xp, values)
        inside = (values > low) & (values < high)
        with precision():
            smooth, plain = formula(xp, xp.where(inside, values, 0.5)), formula(xp, constant(values))
        return xp.where(inside, smooth, plain)

    def forward(self, values: Array) -> Array:
        return self._smooth(self.function, values, self.low, self.high)

    def back(self, values: Array) -> Array:
        return self._smooth(self.inverse, values, -np.inf, np.inf)

    def slope(self, values: Array) -> Array:
        return self._smooth(self.derivative, values, self.low, self.high)

    def misfit(self, values: Array, what: str, centre: Array | None = None) -> Array | bool:
        """Whether any value has no place on this scale, or lies across a pole from `centre`. If concrete, refuse it."""
        if self is LINEAR:
            return False
        xp, moved = arrays(), self.forward(values)
        outside, fault = xp.isnan(moved) & ~xp.isnan(values), "cannot hold the"
        if centre is not None and self.name == "custom":
            apart = ~safe.tied(values, centre, 1e4 * safe.rounding(moved.dtype))
            outside |= apart & ((moved - self.forward(centre)) * self.slope(centre) * (values - centre) < 0)
            fault = "is not monotone as far as, or cannot hold, the"
        if incidents.found(outside, "a value lay outside the range of an interval's scale"):
            raise InputError(
                f"The {self.name} scale {fault} {what} {np.asarray(values)[outside][0]:g}. "
                "Choose another scale, or leave scale out."
            )
        return outside.any()

    def reached(self, estimate: Array, target: Array) -> Array:
        """The value at `target` on this scale, coming from the estimate; infinite if the scale ends on the way."""
        xp, value = arrays(), self.back(target)
        if self.name != "custom":
            return value
        way = target - self.forward(estimate)
        way, far = xp.sign(way * self.slope(estimate)), ~safe.tied(value, estimate, 1e4 * safe.rounding(value.dtype))
        folded = xp.abs(self.forward(value) - target) > 0.01 * xp.abs(target - self.forward(estimate))
        lost = far & (abs(way) == 1) & (xp.isnan(value) | (way * (value - estimate) < 0) | folded)
        return xp.where(lost, xp.where(way > 0, np.inf, -np.inf), value)

    def around(self, estimate: Array, distance: Array) -> Array:
        """The value `distance` away from the estimate on this scale, upwards if `distance` is positive."""
        xp = arrays()
        moved = self.reached(estimate, self.forward(estimate) + xp.where(self.slope(estimate) < 0, -distance, distance))
        return xp.where(distance == 0, estimate, moved)

    def error(self, estimate: Array, error: Array) -> Array:
        """A standard error carried to this scale by the delta method."""
        return arrays().where(error == 0, 0, safe.multiply(abs(self.slope(estimate)), error))

    def normal(self, estimate: Array, error: Array) -> Limit:
        """Normal limits, from a standard error on this scale."""
        return lambda p: self.around(estimate, safe.multiply(normal_quantile(p), error))

    def wald(self, estimate: Array, error: Array) -> Limit:
        """Normal limits on this scale, from a standard error on the linear one."""
        estimate = safe.undefined_if(self.misfit(estimate, "estimate"), real(estimate))
        return self.normal(estimate, self.error(estimate, error))


LINEAR = Scale("linear", lambda xp, x: x, lambda xp, y: y, lambda xp, x: xp.ones_like(x))
_SCALES = (
    LINEAR,
    Scale("log", lambda xp, x: xp.log(x), lambda xp, y: xp.exp(y), lambda xp, x: 1 / x, 0),
    Scale("sqrt", lambda xp, x: xp.sqrt(x), lambda xp, y: xp.maximum(y, 0) ** 2, lambda xp, x: 0.5 / xp.sqrt(x), 0),
    Scale(
        "logit",
        lambda xp, x: xp.log(x) - xp.log1p(-x),
        lambda xp, y: xp.exp(-xp.logaddexp(0, -y)),
        lambda xp, x: 1 / (x * (1 - x)),
        0,
        1,
    ),
    Scale(
        "log-log",
        lambda xp, x: -xp.log(-xp.log(x)),
        lambda xp, y: xp.exp(-xp.exp(-xp.maximum(y, -80))),
        lambda xp, x: xp.where(x > 0, 1 / abs(x * xp.log(x)), np.inf),
        0,
        1,
    ),
    Scale(
        "arcsine",
        lambda xp, x: xp.arcsin(xp.sqrt(x)),
        lambda xp, y: xp.sin(xp.clip(y, 0, np.pi / 2)) ** 2,
        lambda xp, x: 0.5 / xp.sqrt(x * (1 - x)),
        0,
        1,
    ),
)
NAMED = {scale.name: scale for scale in _SCALES}


def scale_of(scale: object) -> Scale:
    """A scale from its name, or from a pair (function, inverse) that may rise or fall."""
    if isinstance(scale, Scale):
        return scale
    if not (isinstance(scale, tuple | list) and len(scale) == 2 and all(map(callable, scale))):
        name = checks.choice("scale (or a pair of a function and its inverse)", scale, [None, *NAMED])
        return NAMED[name or "linear"]
    function, inverse = scale

    def derivative(xp: ModuleType, x: Array) -> Array:
        step = xp.finfo(x.dtype).eps ** (1 / 3) * xp.where(x == 0, 1, abs(x))
        return (function(x + step) - function(x - step)) / (2 * step)

    return Scale("custom", lambda xp, x: function(x), lambda xp, y: inverse(y), derivative)
