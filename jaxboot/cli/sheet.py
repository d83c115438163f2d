"""The wanted columns of a file, as text, and how their names are matched."""

import dataclasses
import itertools
import unicodedata
from collections.abc import Iterable, Sequence

from jaxboot.errors import InputError

HEADER_ROWS = 200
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
    lines: list[int]
    delimiter: str = ""
    unit: str = "line"

    def fault(self, rows: Sequence[int], message: str) -> InputError:
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        where = ", ".join(str(self.lines[row]) for row in rows[:5])
        return InputError(f"{self.name}, {self.unit}{'s' * (len(rows) > 1)} {where}{more}: {message}")

    def kept(self, keep: Sequence[bool]) -> "Sheet":
        columns = {name: list(itertools.compress(cells, keep)) for name, cells in self.columns.items()}
        return dataclasses.replace(self, columns=columns, lines=list(itertools.compress(self.lines, keep)))


def tidy(cell: str) -> str:
    """A cell without stray spaces or invisible marks."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()


def folded(cell: str) -> str:
    """The form in which names and flags are compared."""
    return " ".join(tidy(cell).translate(PLAIN).casefold().split())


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
