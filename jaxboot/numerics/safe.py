"""Arithmetic whose gradient stays finite where its value is zero, infinite or undefined."""

from typing import Any

import numpy as np

from jaxboot.calling import Array, Number, arrays, constant


def sqrt(value: Number) -> Array:
    """The square root, with slope 0 at 0."""
    xp = arrays()
    regular = (value > 0) & (value < np.inf)
    return xp.where(regular, xp.sqrt(xp.where(regular, value, 1)), xp.maximum(constant(value), 0))


def divide(top: Array, bottom: Number) -> Array:
    """`top / bottom`, with slope 0 wherever the result is not an ordinary quotient."""
    xp = arrays()
    regular = xp.isfinite(top) & xp.isfinite(bottom) & (bottom != 0)
    return xp.where(regular, xp.where(regular, top, 0) / xp.where(regular, bottom, 1), constant(xp.divide(top, bottom)))


def share(top: Number, bottom: Any) -> Array:
    """`top / bottom` where `bottom` is positive, and else 0."""
    xp = arrays(top, bottom)
    return xp.where(bottom > 0, top / xp.where(bottom > 0, bottom, 1), 0)


def multiply(left: Any, right: Array) -> Array:
    """`left * right`, with slope 0 where either is not finite."""
    xp = arrays()
    regular = xp.isfinite(left) & xp.isfinite(right)
    return xp.where(regular, xp.where(regular, left, 0) * xp.where(regular, right, 0), constant(left * right))


def rounding(dtype: np.dtype) -> float:
    """The relative gap within which two results computed in this type count as equal."""
    return 1e-12 if np.dtype(dtype).itemsize == 8 else 5e-7


def tied(values: Array, other: Any, tolerance: float, size: Number = 0.0) -> Array:
    """Whether values are equal but for rounding. `size` is that of the numbers they came from, if it may be larger."""
    gap = abs(values - other)
    return (values == other) | (((gap <= tolerance * abs(other)) | (gap <= tolerance * size)) & (abs(other) < np.inf))


def undefined_if(bad: Number, value: Array) -> Array:
    """`value`, or NaN where `bad` holds."""
    return arrays().where(bad, np.nan, value)
