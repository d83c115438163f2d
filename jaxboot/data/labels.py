"""Extra columns: which are factors, in what order their levels come, and how labels stay apart in any precision."""

import dataclasses
import decimal
import numbers
import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxboot.calling import Array, if_concrete
from jaxboot.data import columns
from jaxboot.errors import InputError, warn

_INT32 = 2**31
FEW_NUMBERS = 5
"""Up to this many numbers beside a word are the levels of a factor, as in 1, 2, 3 and "Unknown"."""

EMPTY_MARK = re.compile(r"|\.|\?|n/a|n\.a\.|<na>|\\n|[<(\[]null[>)\]]|\(blank\)|\[not applicable\]|\$sysmis", re.I)
"""How programs write an empty cell."""
EMPTY_WORDS = frozenset({"na", "nan", "nat", "null"})
"""They write these too, but each may also be a name: North America, or a null allele."""
UNKNOWN_MARK = re.compile(
    r"""
    \#[¡¿]?[^\W\d][\w/.]*[!?]                           # a spreadsheet's error in any language: #REF!, #NAME?, #WERT!
    | \#(n/[abd]|n/a\ .+|na|nv|н/д|i/t|yok|getting_data|\#\#+)  # those with no closing sign, and a narrow column
    | err:\d{3}                                         # LibreOffice
    | \.[a-z_]                                          # Stata and SAS
    | -nan | -?nan\(ind\) | -?1\.\#(ind|qnan)0*           # C
    | '-- | [<(\[]missing[>)\]]
    | \[(not\ (available|evaluated|reported)|unknown|discrepancy|pending)\]  # cancer registries
    """,
    re.I | re.X,
)
"""How they write that a value exists, but is not known or could not be computed."""
_VAGUE_WORDS = frozenset({"none", "unknown", "unk", "missing", "nd", "not available", "not reported", "-", "--", "*"})


@dataclasses.dataclass(frozen=True)
class Categorical:
    """A column that is to be a factor with these levels, even if they are numbers."""

    values: np.ndarray
    levels: list[Hashable]

    def __array__(self, dtype: None = None, copy: bool | None = None) -> np.ndarray:
        return self.values


class Extra(NamedTuple):
    """An extra column as the sample holds it."""

    values: Array
    """Numbers; for a factor, the codes of its levels."""
    levels: tuple[Hashable, ...] | None = None
    ranks: Array | None = None
    """Where 32 bits would merge two numbers: each row's rank by size, and the rank by which schemes draw it."""
    exact: tuple[Hashable, ...] | None = None
    """Where 64 bits would not hold the numbers: the distinct ones, by size."""


def declared_levels(values: Any) -> list[Hashable] | None:
    """The levels of a pandas, Polars or Arrow categorical, in its own order; empty if it has none. Else None."""
    if isinstance(values, Categorical):
        return values.levels
    if columns.is_dictionary(values):
        chunks = getattr(values, "chunks", [values])
        return [level for chunk in chunks for level in columns.plain(chunk.dictionary)]
    categories = getattr(getattr(values, "dtype", None), "categories", None)
    if categories is None:
        return None
    return list(np.asarray(categories)) if hasattr(categories, "to_list") else []


def plain_label(value: object) -> int | float | str:
    """A level as a plain number or as text."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, int | float) else str(value)


def _is_mark(text: str) -> bool:
    return text in ("nan", "NaN", "NaT") or bool(EMPTY_MARK.fullmatch(text) or UNKNOWN_MARK.fullmatch(text))


def marks_among(labels: Sequence[object]) -> list[str]:
    """The labels that seem to stand for a missing value. A word that could be real counts only among numbers."""
    texts = [label for label in labels if isinstance(label, str)]
    marks = [text for text in texts if _is_mark(text.strip())]
    doubtful = EMPTY_WORDS if len(labels) <= FEW_NUMBERS + 1 else EMPTY_WORDS | _VAGUE_WORDS
    words = [text for text in texts if text.strip().lower() in doubtful and text not in marks]
    suspects = {*marks, *words}
    if words and len(suspects) < len(labels) and all(columns.spells_number(t) for t in texts if t not in suspects):
        return marks + words
    return marks


def _warn_of_marks(name: str, labels: Sequence[object]) -> None:
    if marks := marks_among(labels):
        warn(
            f"{name} is read as a factor, with {' and '.join(map(repr, marks[:5]))} as a level, which looks like a "
            "mark for a missing value. If it is one, drop those rows or fill them in, and convert any numbers from "
            "text. If it is a real level, rename it."
        )


def _factor(name: str, array: np.ndarray, declared: list[Hashable]) -> Extra:
    if array.dtype.kind == "O":
        seen: dict[Hashable, int] = {}
        codes = np.array([seen.setdefault(value, len(seen)) for value in array.flat])
        labels = list(map(plain_label, seen))
        if len(set(map(str, labels))) < len(labels):
            raise InputError(f"{name} has different labels that are spelled alike, as 1 and '1' are. Use one type.")
        if not declared and not all(isinstance(label, str) for label in labels):
            labels = list(map(str, labels))
    else:
        found, codes = np.unique(array, return_inverse=True)
        labels = list(map(plain_label, found))
    _warn_of_marks(name, labels)
    rank = {label: i for i, label in enumerate(dict.fromkeys(map(plain_label, declared)))}
    order = sorted(range(len(labels)), key=lambda i: (rank.get(labels[i], len(rank)), str(labels[i])))
    return Extra(np.argsort(order)[codes].reshape(array.shape).astype(np.int32), tuple(labels[i] for i in order))


def _numbers(array: np.ndarray) -> Extra:
    wide = array.astype(float)
    whole = array.dtype.kind in "biu"
    if whole and abs(wide).max() < _INT32:
        return Extra(array)
    if array.ndim > 1 or (array.dtype.kind == "f" and (wide.astype(np.float32) == wide).all()):
        return Extra(wide)
    found, by_size = np.unique(array, return_inverse=True)
    rounded = found.astype(float)
    long = abs(rounded).max() >= columns.EXACT_BELOW
    long_integers = long and array.dtype.kind == "O" and all(isinstance(x, numbers.Integral) for x in found)
    if not whole and not long_integers and len(np.unique(found.astype(np.float32))) == len(found):
        return Extra(wide)
    drawn = np.argsort(np.argsort(found.astype(str)))[by_size] if whole else by_size  # a key's replicates rest on it
    lost = array.dtype.kind != "f" and (long or len(np.unique(rounded)) < len(found))
    return Extra(wide, None, np.stack([by_size, drawn], 1).astype(np.int32), tuple(found.tolist()) if lost else None)


def extra(name: str, values: object, unit: str | None) -> Extra:
    """Read an extra column. Text and categoricals are factors, and all else is numbers."""
    array = columns.complete(name, values, matrix=True)
    return _read(array, name, values, unit) or Extra(array if array.dtype.kind in "biu" else array.astype(float))


@if_concrete
def _read(array: Any, name: str, values: object, unit: str | None) -> Extra:
    declared, kind = declared_levels(values), array.dtype.kind
    if declared is not None or kind in "UST":
        return _factor(name, array, declared or [])
    if kind == "O":
        if any(isinstance(x, str) for x in array.flat) or columns.narrowed(array).dtype.kind == "U":
            return _factor(name, array, [])
        if all(isinstance(x, numbers.Real | decimal.Decimal) and not isinstance(x, np.timedelta64) for x in array.flat):
            return _numbers(array)
        array = columns.narrowed(array)
    return _numbers(array if array.dtype.kind in "biu" else columns.numeric(name, array, unit))


def check_row_order(given: Array, chosen: Array, fields: dict[str, Array]) -> None:
    """Warn if flags that should be in the caller's order look made from a sample's sorted `fields`.

    `chosen` holds the same flags, carried to the sorted rows.
    """

    def explains(values: Array, flags: Array) -> bool:
        first, second = values[flags], values[~flags]
        by_level = 4 * len(np.unique(values)) <= len(values) and not np.isin(first, second).any()
        return bool(by_level or first.max() < second.min() or second.max() < first.min())

    if len(given) < 20 or not 5 <= given.sum() <= len(given) - 5:  # a match could be chance
        return
    fields = {name: values for name, values in fields.items() if values.ndim == 1}
    match = next((name for name, values in fields.items() if explains(values, given)), None)
    if match is not None and not any(explains(values, chosen) for values in fields.values()):
        warn(
            f"keep seems to come from the sample's own {match!r}, which is in sorted order, but is read in the order "
            "of the rows that you gave. Pass a function, as in sample.where(lambda s: s.columns['age'] > 60)."
        )
