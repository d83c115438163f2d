"""Columns of labels: groups, strata, clusters, subjects, causes and factors; and covariates, which may be either."""

import collections
import re

import numpy as np

from jaxboot.cli.sheet import Sheet, folded
from jaxboot.cli.values import Numbers, converted, exact, respelled
from jaxboot.data.columns import EXACT_BELOW
from jaxboot.data.labels import FEW_NUMBERS
from jaxboot.errors import warn

_ROUNDED = re.compile(r"-?\d(\.\d+)?e\+?0*(1[1-9]|[2-9]\d)")  # as a spreadsheet writes a number of 12 digits or more


def _text(sheet: Sheet, name: str) -> np.ndarray:
    spellings: dict[str, str] = {}
    for cell in dict.fromkeys(sheet.columns[name]):
        if str(first := spellings.setdefault(folded(cell), cell)) != str(cell):
            message = f"has both {first!r} and {cell!r}. Spell them alike, or make them plainly different."
            raise sheet.fault([sheet.columns[name].index(cell)], f"column {name!r} {message}")
    return converted(sheet, name, str, "", dtype=object)  # NumPy's own text would give each row the longest's room


def _whole_if_so(values: np.ndarray) -> np.ndarray:
    if np.all((values % 1 == 0) & (abs(values) < EXACT_BELOW)):
        return values.astype(np.int64)
    return values


def _mostly(numbers: int, distinct: int) -> bool:
    """Whether the few other cells of a column with so many numbers are mistakes."""
    return numbers == distinct or numbers > max(FEW_NUMBERS, distinct / 2)


def covariate(numbers: Numbers, name: str) -> np.ndarray:
    """Numbers if most of the column's cells are, else text."""
    distinct = set(numbers.sheet.columns[name])
    if _mostly(sum(map(numbers.holds, distinct)), len(distinct)):
        return _whole_if_so(numbers.column(name, may_be_text=True))
    return _text(numbers.sheet, name)


def _warn_if_rounded(sheet: Sheet, name: str, spellings: dict[str, str]) -> None:
    rounded = {cell for cell, spelling in spellings.items() if _ROUNDED.fullmatch(spelling)}
    counts = collections.Counter(cell for cell in sheet.columns[name] if cell in rounded)
    if shared := [cell for cell, count in counts.items() if count > 1]:
        message = (
            f"in column {name!r}, {shared[0]!r} looks like a long label whose last digits were lost when the file was "
            "written, so different labels may have become one. If so, export that column again, as text."
        )
        warn(str(sheet.fault(sheet.rows_with(name, shared[0]), message)))


def _told_apart_by_spelling(name: str, spellings: dict[str, str], values: dict[str, float]) -> bool:
    """Whether the column has labels that are one number, as 1.1 and 1.10 are, or 007 and 7."""
    first: dict[float, str] = {}
    for cell, value in values.items():
        if spellings[other := first.setdefault(value, cell)] != spellings[cell]:
            warn(f"In column {name!r}, {other!r} and {cell!r} are different labels. If they are one, spell them alike.")
            return True
    return False


def labels(numbers: Numbers, name: str, *, any_text: bool) -> np.ndarray:
    """Numbers, with every digit kept, if each label is its own number; else text.

    A few words among many numbers are refused, unless the column may hold `any_text`.
    """
    sheet = numbers.sheet
    distinct = dict.fromkeys(sheet.columns[name])
    spellings = {cell: spelling for cell in distinct if (spelling := respelled(cell, numbers.mark)) is not None}
    if len(spellings) < len(distinct):
        return _text(sheet, name) if any_text else covariate(numbers, name)
    _warn_if_rounded(sheet, name, spellings)
    values = {cell: exact(spelling) for cell, spelling in spellings.items()}
    if _told_apart_by_spelling(name, spellings, values):
        return _text(sheet, name)
    if any(isinstance(value, int) for value in values.values()):
        return converted(sheet, name, values.get, "", dtype=object)
    return _whole_if_so(converted(sheet, name, values.get, ""))
