"""The wanted columns of a file, as text, and how their names are matched."""

import array
import dataclasses
import datetime
import decimal
import itertools
import unicodedata
from collections.abc import Iterable, Sequence

from jaxboot.engine import machine
from jaxboot.errors import InputError, warn

HEADER_ROWS = 200
TOO_LARGE = "Keep only the columns in use, merge equal rows and pass --frequency, or load it in Python."
# Peak bytes of memory on the way to a sample, for each byte of the file, row, cell in use, and distinct such cell.
_PER_BYTE, _PER_ROW, _PER_CELL, _PER_DISTINCT = 4, 64, 32, 256
_ROWS_PER_CHECK = 16_384
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
# Full-width forms and the minus sign. Unicode's NFKC would also flatten superscripts, and make 102 of ten squared.
PLAIN = {**{code + 0xFEE0: code for code in range(0x21, 0x7F)}, 0x2212: ord("-")}


class Stored(str):
    """The text of a number or date that the file holds as such, and that no local habit can make ambiguous."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stored) and str.__eq__(self, other)

    __hash__ = str.__hash__


@dataclasses.dataclass
class Sheet:
    """The text of some columns, and the line on which each row starts."""

    name: str
    columns: dict[str, list[str]]
    lines: Sequence[int]
    delimiter: str = ""
    unit: str = "line"

    def fault(self, rows: Sequence[int], message: str) -> InputError:
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        where = ", ".join(str(self.lines[row]) for row in rows[:5])
        unit = f"{self.unit}s" if len(rows) > 1 else self.unit
        return InputError(f"{self.name}, {unit} {where}{more}: {message}")

    def rows_with(self, name: str, cell: str) -> list[int]:
        return [row for row, other in enumerate(self.columns[name]) if other == cell]

    def kept(self, keep: Sequence[bool]) -> "Sheet":
        columns = {name: list(itertools.compress(cells, keep)) for name, cells in self.columns.items()}
        return dataclasses.replace(self, columns=columns, lines=array.array("q", itertools.compress(self.lines, keep)))


class Gatherer:
    """Builds a sheet row by row. It holds equal cells once, and stops before the memory would run out."""

    def __init__(self, name: str, wanted: list[str], file_size: int, delimiter: str = "", unit: str = "line") -> None:
        self._lines, self._known = array.array("q"), dict[str, str]()
        self._room = machine.memory() - _PER_BYTE * file_size
        self.sheet = Sheet(name, {column: [] for column in wanted}, self._lines, delimiter, unit)

    def add(self, line: int, cells: Iterable[str]) -> None:
        """Add a row, whose cells are in the order of the wanted columns."""
        self._lines.append(line)
        for column, cell in zip(self.sheet.columns.values(), cells):
            column.append(self._known.setdefault(cell, cell))
        if len(self._lines) % _ROWS_PER_CHECK == 0:
            self._check_room()

    def _check_room(self) -> None:
        rows, width = len(self._lines), len(self.sheet.columns)
        if rows * (_PER_ROW + _PER_CELL * width) + _PER_DISTINCT * len(self._known) > self._room:
            raise InputError(
                f"{self.sheet.name} is larger than can be read here: the memory holds about {rows:,} of its rows. "
                f"{TOO_LARGE}"
            )


def tidy(cell: str) -> str:
    """A cell without stray spaces or invisible marks."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip().rstrip("\0").rstrip()  # an export of fixed width may pad with NULs


def text_of(value: object) -> str:
    """The cell for a value from a workbook or a Parquet file."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, datetime.timedelta):
        warn("The file holds durations, which are read in days.")
        value = value / datetime.timedelta(days=1)
    if isinstance(value, datetime.date):
        return Stored(value.isoformat().removesuffix("T00:00:00"))
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0"))
    if isinstance(value, bytes):
        return tidy(value.decode(errors="backslashreplace"))  # so that different binary ids stay different
    return "" if value is None else tidy(str(value))


def folded(cell: str) -> str:
    """The form in which names and flags are compared."""
    plain = cell if cell.isascii() else tidy(cell).translate(PLAIN)
    return " ".join(plain.casefold().split())


def not_found(rows: Iterable[tuple[int, list[str]]], name: str, wanted: list[str]) -> InputError:
    """The error for a file in which none of these numbered rows is the header."""
    names = set(map(folded, wanted))
    best = max(rows, key=lambda row: (len(names & set(map(folded, row[1]))), len(row[1]), -row[0]), default=None)
    if best is None:
        return InputError(f"{name} is empty. It needs a header and at least one row.")
    line, cells = best
    missing = [column for column in wanted if folded(column) not in map(folded, cells)]
    shown = ", ".join(repr(tidy(cell)[:40]) for cell in cells[:30])
    return InputError(f"{name} has no column {' or '.join(map(repr, missing))}. The header, line {line}, has {shown}.")


def position(header: list[str], column: str, where: str) -> int:
    exact = [i for i, cell in enumerate(header) if tidy(cell) == tidy(column)]
    found = exact or [i for i, cell in enumerate(header) if folded(cell) == folded(column)]
    if len(found) > 1:
        raise InputError(f"{where}: several columns are named {column!r}. Rename all but one.")
    return found[0]
