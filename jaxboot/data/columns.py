"""Turn a column from any array or data frame library into a checked NumPy array, by position."""

import datetime
import decimal
import math
import numbers
import types
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, if_concrete, is_traced
from jaxboot.errors import InputError, warn

EXACT_BELOW = 2**53
"""From here on, a float cannot hold every whole number."""
_DAY = 86_400.0
_UNITS = {
    ("nanoseconds", "ns"): 1e-9,
    ("microseconds", "us"): 1e-6,
    ("milliseconds", "ms"): 1e-3,
    ("seconds", "s"): 1.0,
    ("minutes", "m"): 60.0,
    ("hours", "h"): 3_600.0,
    ("days", "D"): _DAY,
    ("weeks", "W"): 7 * _DAY,
    ("months", "M"): 365.25 / 12 * _DAY,
    ("years", "Y"): 365.25 * _DAY,
}
_SECONDS = {name: size for (long, short), size in _UNITS.items() for name in (long, long[:-1], short)}


class RowError(InputError):
    """An `InputError` about certain rows, which a file reader can restate in line numbers."""

    def __init__(self, message: str, fault: str = "", rows: Any = (), remedy: str = "") -> None:
        super().__init__(message)
        self.fault, self.rows, self.remedy = fault, rows, remedy


@if_concrete
def refuse_rows(bad: Array, fault: str, remedy: str, values: Array | None = None) -> None:
    """Raise an error that names the first rows where `bad` holds, if there are any."""
    if not bad.any():
        return
    rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))
    shown = ", ".join(f"{row}" if values is None else f"{row} ({values[row]})" for row in rows[:5])
    more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
    noun = "rows" if len(rows) > 1 else "row"
    message = f"{fault} in {noun} {shown}{more}, counting from 0. {remedy}"
    raise RowError(message, fault, rows, remedy)


def _is_missing(value: object) -> bool:
    if isinstance(value, str):
        return False
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return isinstance(value, numbers.Number | np.datetime64) and bool(value != value)


def is_dictionary(values: object) -> bool:
    """Whether this is an Arrow column of codes and their meanings."""
    return hasattr(getattr(values, "type", None), "index_type")


def plain(values: Any) -> np.ndarray:
    """Concrete values as a NumPy array, in which whatever was missing still shows."""
    if is_dictionary(values):  # Arrow's own conversion gives a null the meaning of some code
        values = values.cast(values.type.value_type)
    array = np.asarray(values)
    if array.dtype.kind == "T" or (array.dtype.kind in "US" and isinstance(values, list | tuple)):
        return np.asarray(values, dtype=object)  # NumPy would spell a NaN among strings as "nan"
    if array.dtype.kind == "f" and array.ndim == 1 and not isinstance(values, np.ndarray):
        return _unrounded(values, array)
    return array


def _unrounded(values: Any, floats: np.ndarray) -> np.ndarray:
    """The values as objects, if long integers among them became these floats, as they do beside a missing value."""
    if not (np.isfinite(floats) & (abs(floats) >= np.float64(EXACT_BELOW))).any():
        return floats
    items = values.to_pylist() if hasattr(values, "to_pylist") else list(values)
    if any(isinstance(item, numbers.Integral) for item in items):
        return np.array(items, dtype=object)
    return floats


def missing(values: Any, array: Any) -> np.ndarray:
    """Where concrete `values`, which are `array` when plain, have nothing."""
    masked = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else np.zeros(array.shape, bool)
    if array.dtype.kind in "fmM":
        return masked | np.isnan(array)
    return masked | np.frompyfunc(_is_missing, 1, 1)(array).astype(bool) if array.dtype.kind == "O" else masked


def complete(
    name: str, values: object, *, matrix: bool = False, remedy: str = "Drop those rows or fill them in."
) -> Array:
    """An array with one entry per row, none of them missing."""
    try:
        array: Array = jnp.asarray(values) if is_traced(values) else plain(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a column of values ({error}). Pass one value per row.") from None
    if array.ndim == 0 or (array.ndim > 1 and not matrix):
        raise InputError(f"{name} must be one-dimensional, with one value per row, not of shape {array.shape}.")
    if len(array) == 0:
        raise InputError(f"{name} has no rows. A sample needs at least one.")
    if len(array) > checks.MAX_ROWS:
        raise InputError(
            f"{name} has {len(array):,} rows, and the limit is {checks.MAX_ROWS:,}. Merge equal rows with frequency=."
        )
    if is_traced(array):
        return array
    refuse_rows(missing(values, array), f"{name} is missing (NaN or null)", remedy)
    return array


def narrowed(objects: np.ndarray) -> np.ndarray:
    """An array of Python objects in the NumPy type that they share."""
    kinds: list[tuple[types.UnionType | type, str | type]] = [
        (datetime.timedelta | np.timedelta64, "timedelta64[us]"),
        (datetime.date | np.datetime64, "datetime64[D]"),
        (numbers.Real | decimal.Decimal | np.bool_, float),
    ]
    for kind, dtype in kinds:
        if all(isinstance(value, kind) for value in objects.flat):
            return np.zeros(objects.shape, dtype) if dtype == "datetime64[D]" else objects.astype(dtype)
    return objects.astype(str)


def numeric(name: str, array: Any, unit: str | None, remedy: str = "Convert it to numbers first.") -> Any:
    """A complete column as floats."""
    array = narrowed(array) if array.dtype.kind == "O" else array
    kind = array.dtype.kind
    if kind == "M":
        raise InputError(f"{name} holds dates. Subtract the start of follow-up from them, and pass unit='days'.")
    if kind == "m":
        if unit is None:
            raise InputError(f"{name} holds timedeltas. Say how to read them, for example with unit='days'.")
        seconds = _SECONDS[checks.choice("unit", unit, _SECONDS)]
        stored, multiple = np.datetime_data(array.dtype)
        return array.astype(np.int64) / (seconds / (multiple * _SECONDS.get(stored, seconds)))
    if kind in "US":
        _refuse_text(name, array, remedy)
    if kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype.name} values such as {array.flat[0].item()!r}. {remedy}")
    return array.astype(float)


def spells_number(text: str | bytes) -> bool:
    try:
        return not math.isnan(float(text))
    except ValueError:
        return False


def _refuse_text(name: str, array: np.ndarray, remedy: str) -> None:
    """Name the cells that keep a column from being numbers; or, if all or none do, its first."""
    cells = array.ravel().tolist()
    words = np.array([not spells_number(cell) for cell in cells])
    if words.any() and not words.all():
        remedy = "Correct or drop those rows, and convert the column to numbers."
        refuse_rows(words, f"{name} holds text that is not a number", remedy, np.array(list(map(repr, cells))))
    raise InputError(f"{name} holds text, such as {cells[0]!r}. {remedy}")


def times(name: str, values: object, unit: str | None) -> Array:
    """Exit or entry times."""
    array = numeric(name, complete(name, values), unit)
    refuse_rows(array < 0, f"{name} is negative", "Measure times from the start of follow-up.", array)
    refuse_rows(array == np.inf, f"{name} is infinite", "For a survivor, give the last time seen, as a censored time.")
    return array


def flags(name: str, values: object) -> Array:
    """Event flags, as booleans."""
    array = numeric(name, complete(name, values), None, "Pass booleans, such as status == 'dead'.")
    if is_traced(array):
        return array  # kept as numbers, so that the sample can spot other codes
    remedy = "Use 1 for a death and 0 for a censored time."
    if np.isin(array, (1, 2)).all():
        remedy += " This looks like R's 1/2 coding: pass event == 2."
    elif np.isin(array, range(10)).all():
        remedy += " For competing risks, pass event=status > 0 and cause=status."
    refuse_rows((array != 0) & (array != 1), f"{name} is not 0 or 1", remedy, array)
    return array == 1


def booleans(name: str, values: object, rows: int) -> Array:
    """One true or false for each row."""
    array = complete(name, values)
    if array.dtype.kind == "O" and all(isinstance(value, bool | np.bool_) for value in array):
        array = array.astype(bool)
    if array.dtype != bool or len(array) != rows:
        kind = "text" if array.dtype.kind in "US" else array.dtype.name
        raise InputError(
            f"{name} must be one boolean for each of the {rows:,} rows, such as frame['age'] > 60, not "
            f"{len(array):,} values of type {kind}."
        )
    return array


def frequencies(name: str, values: object) -> Array:
    """How many subjects each row stands for."""
    array = numeric(name, complete(name, values), None)
    if is_traced(array):
        return array
    remedy = "Frequencies count identical subjects; they are not sampling weights, which go in weight=."
    bad = (array < 0) | np.isinf(array) | (array != np.floor(array))
    refuse_rows(bad, f"{name} is not a whole number from 0 up", remedy, array)
    if not 1 <= array.sum() <= checks.MAX_SUBJECTS:
        raise InputError(f"{name} must add up to between 1 and {checks.MAX_SUBJECTS:,}, not {array.sum():,.0f}.")
    return array


def weights(name: str, values: object) -> Array:
    """Sampling weights."""
    array = numeric(name, complete(name, values), None)
    remedy = "A sampling weight is a finite number from 0 up, such as the inverse of the chance of being sampled."
    refuse_rows((array < 0) | (array == np.inf), f"{name} is negative or infinite", remedy, array)
    return array


def check_unit(unit: object, given: list[object]) -> None:
    """Refuse an unknown unit, and warn if none of the given columns is read in it."""

    def is_duration(values: object) -> bool:
        array = plain(values)
        return (narrowed(array) if array.dtype.kind == "O" else array).dtype.kind == "m"

    checks.choice("unit", unit, _SECONDS)
    if not any(is_duration(values) for values in given if values is not None and not is_traced(values)):
        warn(f"unit={unit!r} changes nothing: it says how to read timedeltas, and plain numbers are never converted.")


def from_frame(frame: Any, name: object, role: str = "columns") -> Any:
    """One named column of a pandas, Polars or Arrow table, a structured array or a dict."""
    if hasattr(frame, "column_names"):
        names = list(frame.column_names)
    elif hasattr(frame, "keys"):
        names = list(frame.keys())
    elif hasattr(frame, "columns") and hasattr(frame, "__len__"):
        names = list(frame.columns)
    elif getattr(getattr(frame, "dtype", None), "names", None):
        names = list(frame.dtype.names)
    else:
        raise InputError(f"frame must be a pandas, Polars or Arrow table or a dict, not {type(frame).__name__}.")
    if not isinstance(name, str | tuple) and hasattr(name, "__len__"):
        raise InputError(
            f"from_frame takes names of columns, and {role} was given values (a {type(name).__name__}). Add them to "
            "the frame as a column and name that, or pass all values to jb.Sample(time, event, ...)."
        )
    if not isinstance(name, str | int) or name not in names:
        raise InputError(f"The frame has no column {name!r}. Its columns are {', '.join(map(repr, names))}.")
    return frame[name]
