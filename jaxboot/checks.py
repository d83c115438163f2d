"""Checks of options and parameters, and the library's limits."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, Number, arrays, is_traced, real, recording, tracing
from jaxboot.errors import InputError

MAX_ROWS = 100_000_000
MAX_SUBJECTS = 2_000_000_000
MAX_REPLICATES = 1_000_000_000


def choice(name: str, value: object, options: Iterable[object]) -> Any:
    """`value`, if it is one of the named options."""
    options = list(options)
    if not (value is None or isinstance(value, str)) or value not in options:
        raise InputError(f"Unknown {name} {value!r}: choose from {', '.join(map(repr, options))}.")
    return value


def column_names(option: str, given: object) -> tuple[str, ...]:
    """None, one name or several, as a tuple."""
    names = () if given is None else tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must name columns of the sample, as in {option}='site'.")
    return names


def cause(value: Any, *, needed: bool = False) -> Any:
    """The label of one cause of death, as a plain value."""
    untraced(value, "cause cannot be traced: pass a plain label.")
    value = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(value, str | int | float) and (needed or value is not None):
        raise InputError(f"cause must be the label of one cause of death, such as 'relapse' or 1, not {value!r}.")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def untraced(value: object, message: str) -> None:
    """Refuse a value that a transformation hides."""
    if is_traced(value):
        raise InputError(message)


def untransformed(message: str) -> None:
    """Refuse to go on under a transformation."""
    if tracing():
        raise InputError(message)


def count(name: str, value: Any, low: int = 1, high: int = MAX_REPLICATES) -> int:
    """`value` as an int, if it is a whole number in the range."""
    untraced(value, f"{name} sets an array's size, so it cannot be traced: pass a Python int (static_argnums).")
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high or value % 1:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


@recording(None)
def number(
    name: str, value: object, low: float = -np.inf, high: float = np.inf, *, ends: str = "()", scalar: bool = True
) -> Array:
    """`value` as a float array, if it lies in the range; `ends` says which bounds are allowed, as in "[)".

    A traced value outside the range becomes NaN.
    """
    if is_traced(value):
        array = real(value)
    else:
        try:
            array = np.asarray(value)
            if array.dtype.kind not in "iuf" or np.ma.is_masked(value):
                raise TypeError
            array = array.astype(float)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a plain number{'' if scalar else ' or numbers'}, not {value!r}."
            ) from None
    inside = (array >= low if ends[0] == "[" else array > low) & (array <= high if ends[1] == "]" else array < high)
    if scalar and array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}.")
    if is_traced(array) and array.size:
        incidents.note(~inside, f"{name} did not lie in {ends[0]}{low:g}, {high:g}{ends[1]}")
        return unless(~inside, array)
    if array.size == 0 or not inside.all():
        raise InputError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}.")
    return array[()]


@recording(None)
def unless(bad: Number, value: Array, fill: float = np.nan) -> Array:
    """`value`, with `fill` where a traced `bad` holds. A concrete call has refused that case, and gets it untouched."""
    return arrays().where(bad, fill, value) if is_traced(bad) else value


def level(value: object) -> Array:
    """A confidence level."""
    return number("level (a fraction, such as 0.95)", value, 0, 1)


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Refuse `value` unless it is of this class."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}: use {example}.")
