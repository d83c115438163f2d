"""Turn a file's cells into numbers, event flags and labels."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxboot.cli.sheet import PLAIN, Sheet, Stored, folded
from jaxboot.errors import warn

SHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!")
MISSING = {"", "na", "n/a", "nan", "nat", "null", ".", "?", "<na>", *SHEET_ERRORS}
_FLAGS = {**dict.fromkeys(("true", "yes", "t", "y"), True), **dict.fromkeys(("false", "no", "f", "n"), False)}
NO_VALUE = "has no value. Fill it in, or pass --drop-missing to leave such rows out."
_UNBOUNDED = {"inf", "+inf", "infinity", "∞"}
_GAPS = " \u00a0\u202f\u2009'\u2019"
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}([{_GAPS}{_OTHER[mark]}])\d{{3}}(\2\d{{3}})*"
    return re.compile(rf"[-+]?(?=[{mark}]?\d)({whole})([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII)


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}


def _number(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    cell, mark = cell.translate(PLAIN), "." if isinstance(cell, Stored) else mark
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(cell.translate(dict.fromkeys(map(ord, _GAPS + _OTHER[mark]))).replace(",", "."))


def converted(sheet: Sheet, name: str, convert: Callable[[str], Any], complaint: str, blank: Any = None) -> np.ndarray:
    """Convert each distinct cell once. `convert` gives None for a cell that it cannot read; an empty one is `blank`."""
    cells = sheet.columns[name]
    values = {cell: blank if folded(cell) in MISSING else convert(cell) for cell in dict.fromkeys(cells)}
    for cell, value in values.items():
        if value is None:
            fault = NO_VALUE if folded(cell) in MISSING else f"holds {cell[:60]!r}, {complaint}"
            raise sheet.fault([row for row, other in enumerate(cells) if other == cell], f"column {name!r} {fault}")
    return np.array([values[cell] for cell in cells])


class Numbers:
    """Reads numbers with the one decimal mark that the columns in use allow."""

    def __init__(self, sheet: Sheet, names: list[str], mark: str | None) -> None:
        self.sheet = sheet
        self.mark = mark or self._detect(names)

    def _detect(self, names: list[str]) -> str:
        doubtful = None
        for name in names:
            cells = self.sheet.columns[name]
            for cell in dict.fromkeys(cells):
                if isinstance(cell, Stored) or not _OTHER.keys() & set(cell.translate(PLAIN)):
                    continue
                readings = [mark for mark in _OTHER if _number(cell, mark) is not None]
                if len(readings) == 1:
                    return readings[0]
                doubtful = doubtful or ((name, cell) if readings else None)
        if doubtful is None:
            return "."
        name, cell = doubtful
        mark, cells = "." if "." in cell.translate(PLAIN) else ",", self.sheet.columns[name]
        usual = mark == ("," if self.sheet.delimiter == ";" else ".")
        if usual and (self.sheet.delimiter == "," or all(mark in other.translate(PLAIN) for other in cells)):
            return mark
        raise self.sheet.fault(
            [cells.index(cell)],
            f"in column {name!r}, {cell!r} could be {_number(cell, mark):g} or {_number(cell, _OTHER[mark]):g}. "
            f"Pass --decimal '{mark}' for the first, or --decimal '{_OTHER[mark]}' for the second.",
        )

    def holds(self, cell: str) -> bool:
        return _number(cell, self.mark) is not None

    def column(self, name: str, blank: Any = None) -> np.ndarray:
        def convert(cell: str) -> float | None:
            return np.inf if folded(cell) in _UNBOUNDED else _number(cell, self.mark)

        complaint = f"which is not a number with {self.mark!r} for a decimal mark. For dates, pass --start COLUMN."
        return converted(self.sheet, name, convert, complaint, blank)


def code_of(cell: str) -> Any:
    """A flag in the form in which it is compared: 2, 2.0 and 2,0 are one code."""
    return next((value for mark in _OTHER if (value := _number(cell, mark)) is not None), folded(cell))


def events(sheet: Sheet, name: str, deaths: list[str] | None) -> np.ndarray:
    """Whether each row is a death: by the usual flags, or by the values that the user named."""
    codes = {code_of(cell): cell for cell in dict.fromkeys(sheet.columns[name])}
    listed = ", ".join(repr(cell[:30]) for cell in list(codes.values())[:8])
    if deaths is None:
        hint = "This looks like R's 1/2 coding: pass --event-value 2." if set(codes) <= {1, 2} else (
            f"Its values are {listed}: name the one for a death with --event-value."
        )  # fmt: skip
        flags: dict[Any, bool] = {**_FLAGS, 1: True, 0: False}
        return converted(
            sheet, name, lambda cell: flags.get(code_of(cell)), f"which is not 0/1, true/false or yes/no. {hint}"
        )
    wanted = set(map(code_of, deaths))
    died = converted(sheet, name, lambda cell: code_of(cell) in wanted, "")
    if not wanted <= set(codes):
        absent = next(value for value in deaths if code_of(value) not in codes)
        raise sheet.fault(
            [0], f"from here on, column {name!r} never holds --event-value {absent!r}. Its values are {listed}."
        )
    if len(others := [cell for code, cell in codes.items() if code not in wanted]) > 1:
        warn(f"In column {name!r}, all of {', '.join(map(repr, others[:8]))} count as censored.")
    return died


def uncensored(sheet: Sheet, name: str) -> np.ndarray:
    """Whether each row is a death, from a column in which 1 means censored. So do 2, 3 and on, as in CDISC's CNSR."""
    codes = set(map(code_of, set(sheet.columns[name])))
    reasons = sorted(code for code in codes if isinstance(code, float) and code > 1 and code % 1 == 0 and 0 in codes)
    if reasons:
        listed = ", ".join(f"{code:g}" for code in reasons[:8])
        warn(f"In column {name!r}, only 0 is a death: {listed} count as censored too.")
    flags: dict[Any, bool] = {**_FLAGS, **dict.fromkeys([1, *reasons], True), 0: False}
    complaint = "which is not 0/1, true/false or yes/no. For other codes, use --event and --event-value."
    return ~converted(sheet, name, lambda cell: flags.get(code_of(cell)), complaint)


def labels(numbers: Numbers, name: str) -> np.ndarray:
    """A column of groups or a covariate: numbers if most of its cells are, else text."""
    sheet = numbers.sheet
    distinct = list(dict.fromkeys(sheet.columns[name]))
    numeric = sum(_number(cell, numbers.mark) is not None for cell in distinct)
    if numeric == len(distinct) or numeric > max(5, len(distinct) / 2):
        values = numbers.column(name)
        return values.astype(np.int64) if np.all((values % 1 == 0) & (abs(values) < 2**53)) else values
    text, spellings = converted(sheet, name, str, ""), dict[str, str]()
    for cell in distinct:
        if (first := spellings.setdefault(folded(cell), cell)) != cell:
            message = (
                f"column {name!r} has both {first!r} and {cell!r}. Spell them alike, or make them plainly different."
            )
            raise sheet.fault([sheet.columns[name].index(cell)], message)
    return text
