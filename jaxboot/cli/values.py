"""Turn a file's cells into numbers and event flags."""

import re
import shlex
from collections.abc import Callable, Iterable

import numpy as np

from jaxboot.cli.sheet import PLAIN, Sheet, Stored, folded
from jaxboot.data.columns import EXACT_BELOW
from jaxboot.data.labels import EMPTY_MARK, EMPTY_WORDS, UNKNOWN_MARK
from jaxboot.errors import warn

_FLAGS: dict[float | str, bool] = {
    **dict.fromkeys(("true", "yes", "t", "y"), True),
    **dict.fromkeys(("false", "no", "f", "n"), False),
}
NO_VALUE = "has no value. Fill it in, or pass --drop-missing to leave such rows out."
_UNBOUNDED = {"inf", "+inf", "infinity", "∞"}
_GAPS = " \u00a0\u202f\u2009'\u2019"
_OTHER = {".": ",", ",": "."}


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}([{_GAPS}{_OTHER[mark]}])\d{{3}}(\2\d{{3}})*"
    return re.compile(rf"[-+]?(?=[{mark}]?\d)({whole})([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII)


_NUMBER = {mark: _pattern(mark) for mark in _OTHER}
_TO_PYTHON = {mark: str.maketrans(f"{mark}E", ".e", _GAPS + _OTHER[mark]) for mark in _OTHER}
_DATE = re.compile(
    r"\d{1,4}([-/.])\d\d?\1\d{1,4}|\d\d?[- ]?[^\W\d]{3,}\.?[- ]?\d{2,4}|[^\W\d]{3,}\.? \d\d?,? \d{4}|\d{4}年"
)
_CLOCK = re.compile(r"\d+:\d\d(:\d\d)?")
_WITH_UNIT = re.compile(r"[\d.,]+ ?([^\W\d]+\.?|%)")


def is_unknown(cell: str) -> bool:
    """Whether the cell says that there is a value, which is not known or could not be computed."""
    return bool(UNKNOWN_MARK.fullmatch(folded(cell)))


def is_missing(cell: str) -> bool:
    text = folded(cell)
    return text in EMPTY_WORDS or bool(EMPTY_MARK.fullmatch(text) or UNKNOWN_MARK.fullmatch(text))


def as_missing(cell: str) -> str:
    """The option that makes this cell an empty one, as it is typed."""
    quoted = shlex.quote(cell[:60])
    return f"--missing={quoted}" if cell.startswith("-") else f"--missing {quoted}"


def if_missing(cell: str) -> str:
    """The way out for a cell that cannot be read."""
    return f"If it marks a missing value, pass {as_missing(cell)}, and --drop-missing to leave such rows out."


def respelled(cell: str, mark: str) -> str | None:
    """The cell as Python spells it, if `mark` is the decimal mark, or None if it is then no number.

    Zeros that could tell labels apart are kept: those of 007 and 1.10, but not of 2.0.
    """
    if cell.isascii() and cell.isdigit():
        return cell
    cell, mark = cell if cell.isascii() else cell.translate(PLAIN), "." if isinstance(cell, Stored) else mark
    if not _NUMBER[mark].fullmatch(cell):
        return None
    digits = cell.translate(_TO_PYTHON[mark]).removeprefix("+")
    whole, _, fraction = digits.partition(".")
    if not whole.strip("-"):
        whole += "0"
    return f"{whole}.{fraction}" if fraction.strip("0") else whole


def exact(spelling: str) -> float:
    """A respelled number as a float; or as an int, if it is whole and a float would round it."""
    value = float(spelling)
    if EXACT_BELOW <= abs(value) < np.inf and spelling.lstrip("-").isdigit():
        return int(spelling)
    return value


def _number(cell: str, mark: str) -> float | None:
    spelling = respelled(cell, mark)
    return None if spelling is None else float(spelling)


def converted(
    sheet: Sheet,
    name: str,
    convert: Callable[[str], object],
    complaint: str | Callable[[str], str],
    blank: float | None = None,
    dtype: type | None = None,
) -> np.ndarray:
    """Convert each distinct cell once. `convert` gives None for a cell that it cannot read; an empty one is `blank`."""
    cells = sheet.columns[name]
    values: dict[str, object] = dict.fromkeys(cells)
    for cell in values:
        values[cell] = blank if is_missing(cell) else convert(cell)
        if values[cell] is None:
            why = complaint if isinstance(complaint, str) else complaint(cell)
            fault = NO_VALUE if is_missing(cell) else f"holds {cell[:60]!r}, {why}"
            raise sheet.fault(sheet.rows_with(name, cell), f"column {name!r} {fault}")
    return np.array([values[cell] for cell in cells], dtype)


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

    def column(self, name: str, blank: float | None = None, *, may_be_text: bool = False) -> np.ndarray:
        def convert(cell: str) -> float | None:
            return np.inf if folded(cell) in _UNBOUNDED else _number(cell, self.mark)

        def complaint(cell: str) -> str:
            if may_be_text and _number(cell, _OTHER[self.mark]) is None:
                factor = f"If the column holds labels, pass --factor {shlex.quote(name)}."
                return f"which is not a number, as most of its cells are. {factor} {if_missing(cell)}"
            return self._why_not(cell)

        return converted(self.sheet, name, convert, complaint, blank)

    def _why_not(self, cell: str) -> str:
        if _number(cell, _OTHER[self.mark]) is not None:
            return f"which is not a number with {self.mark!r} for a decimal mark. Write all alike, or pass --decimal."
        if _DATE.match(cell):
            return "which is a date. For times between dates, name the column of first dates with --start COLUMN."
        if _CLOCK.fullmatch(cell):
            return "which is a time on a clock. Write it as a number, such as of hours."
        if self.holds(cell.strip("+*<>=≤≥ ")):
            return "which is a number with a sign beside it. Write the number alone; censoring goes in --event COLUMN."
        if _WITH_UNIT.fullmatch(cell):
            return "which is a number with text beside it. Write the numbers alone, all in one unit."
        return f"which is not a number. {if_missing(cell)}"


def _spelling(cell: str) -> str | None:
    return respelled(cell, ".") or respelled(cell, ",")


def code_of(cell: str) -> float | str:
    """A flag or label in the form in which it is compared: 2, 2.0 and 2,0 are one code."""
    spelling = _spelling(cell)
    return folded(cell) if spelling is None else exact(spelling)


def meant_by(text: str, cells: Iterable[str]) -> list[str]:
    """The cells that the user means by this text. Of equal numbers, as 1.1 and 1.10, any so spelled come first."""
    code = code_of(text)
    equal = [cell for cell in cells if code_of(cell) == code]
    same = [cell for cell in equal if _spelling(cell) == _spelling(text)] or equal
    if others := [cell for cell in equal if cell not in same]:
        warn(f"{text!r} is taken as another label than {others[0]!r}. If they are one, spell them alike in the file.")
    return same


def events(sheet: Sheet, name: str, deaths: list[str] | None) -> np.ndarray:
    """Whether each row is a death: by the usual flags, or by the values that the user named."""
    codes = {code_of(cell): cell for cell in dict.fromkeys(sheet.columns[name])}
    listed = ", ".join(repr(cell[:30]) for cell in list(codes.values())[:8])
    if deaths is None:
        flags: dict[float | str, bool] = {1: True, 0: False, **_FLAGS}
        hint = f"Its values are {listed}: name the one for a death with --event-value."
        if set(codes) <= {1, 2}:
            hint = "This looks like R's 1/2 coding: pass --event-value 2."
        elif {flags.get(code) for code in codes} == {True, False, None}:
            hint += " " + if_missing(next(cell for code, cell in codes.items() if code not in flags))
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
    flags: dict[float | str, bool] = {**_FLAGS, **dict.fromkeys([1, *reasons], True), 0: False}
    complaint = "which is not 0/1, true/false or yes/no. For other codes, use --event and --event-value."
    return ~converted(sheet, name, lambda cell: flags.get(code_of(cell)), complaint)
