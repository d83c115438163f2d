"""Find the wanted columns in a CSV or TSV file, however it was saved."""

import codecs
import csv
import dataclasses
import io
import itertools
import os
import sys
import unicodedata
from collections.abc import Iterator, Sequence

from jaxboot.engine import machine
from jaxboot.errors import InputError, warn

MAX_BYTES = 2**30
_BYTES_PER_BYTE = 16  # memory that reading takes, for a file of short cells
_DELIMITERS = (",", ";", "\t", "|", " ")
_HEADER_ROWS = 200
_END = "\x1f"  # an empty last line, which an unclosed quotation swallows
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "cp936",
    "cp949",
    "mac_roman",
    "cp850",
)
_BINARY = {
    b"PK\x03\x04": "an Excel or zip",
    b"\xd0\xcf\x11\xe0": "an Excel",
    b"\x1f\x8b": "a gzip",
    b"PAR1": "a Parquet",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
# Full-width forms and the minus sign. Unicode's NFKC would also flatten superscripts, and make 102 of ten squared.
PLAIN = {**{code + 0xFEE0: code for code in range(0x21, 0x7F)}, 0x2212: ord("-")}


@dataclasses.dataclass
class Sheet:
    """The text of some columns, and the line on which each row starts."""

    name: str
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str

    def fault(self, rows: Sequence[int], message: str) -> InputError:
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        where = ", ".join(str(self.lines[row]) for row in rows[:5])
        return InputError(f"{self.name}, line{'s' * (len(rows) > 1)} {where}{more}: {message}")


def tidy(cell: str) -> str:
    """A cell without stray spaces or invisible marks."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()


def folded(cell: str) -> str:
    """The form in which names and flags are compared."""
    return " ".join(tidy(cell).translate(PLAIN).casefold().split())


def _bytes(path: str, name: str) -> bytes:
    most = min(MAX_BYTES, machine.memory() // _BYTES_PER_BYTE)
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
            content = b"" if (large := os.fstat(file.fileno()).st_size > most) else file.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None
    if large or len(content) > most:
        raise InputError(
            f"{name} is larger than the {most / 2**20:,.0f} MiB that can be read here. Keep only the columns in use, "
            "merge equal rows and pass --frequency, or load it in Python."
        )
    for start, kind in _BINARY.items():
        if content.startswith(start):
            raise InputError(f"{name} is {kind} file, not text. Save it as CSV.")
    return content


def _decodings(content: bytes, name: str, encoding: str | None) -> Iterator[tuple[str, str | None]]:
    """Each plausible text of the file, with the code page where that is a guess."""
    encoding = encoding or next((named for mark, named in _MARKS.items() if content.startswith(mark)), None)
    head = content[:4096]
    if encoding is None and head.count(0) > len(head) / 8:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        yield content.decode(encoding or "utf-8"), None
        return
    except LookupError:
        raise InputError(f"Unknown --encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except ValueError as error:
        if encoding:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name}, line {line}: this is not {encoding} text. Pass the right --encoding.") from None
    for page in _CODE_PAGES:
        try:
            yield content.decode(page), page
        except UnicodeDecodeError:
            continue


def _refuse_mixed(content: bytes, name: str) -> None:
    """Any one encoding would read a label of such a file in two ways, and so split its group."""
    first: dict[bool, int] = {}
    for line, raw in enumerate(content.splitlines(), 1):
        if not raw.isascii():
            first.setdefault(raw.decode(errors="ignore").encode() == raw, line)
        if len(first) == 2:
            raise InputError(
                f"{name}, line {first[False]}: this is not UTF-8 text, though line {first[True]} is. Mend that line, "
                "or pass --encoding if the whole file is in another encoding."
            )


def _rows(text: str, delimiter: str, name: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its line number."""
    reader = csv.reader(io.StringIO(f"{text}\n{_END}", newline=None), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if strict and reader.line_num > line and _swallows_rows(row, delimiter):
                raise csv.Error("a quotation mark is not closed, so later lines would be lost")
            if any(map(tidy, row)):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{name}, line {line}: {error}. Check its quotation marks.") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a quoted cell of several lines looks like whole rows of the table."""
    inner = [part for cell in row for part in cell.split("\n")[1:]]
    return any(part == _END or part.count(delimiter) >= max(len(row) - 1, 1) for part in inner)


def _header(text: str, name: str, wanted: list[str]) -> tuple[str, int, list[str]] | None:
    """The delimiter, line and cells of the first row that holds every wanted name."""
    found, names = [], set(map(folded, wanted))
    for delimiter in _DELIMITERS:
        for line, row in itertools.islice(_rows(text[: 2**20], delimiter, name, strict=False), _HEADER_ROWS):
            if names <= set(map(folded, row)):
                found.append((delimiter, line, row))
                break
    best = min(found, key=lambda header: (header[0] == " ", len(header[2]) == 1, header[1]), default=None)
    return best if best is None or len(best[2]) > 1 else ("\t", *best[1:])  # in a lone column, a comma is in a number


def _not_found(text: str, name: str, wanted: list[str]) -> InputError:
    names = set(map(folded, wanted))
    rows = (row for d in _DELIMITERS[:-1] for row in itertools.islice(_rows(text[: 2**20], d, name, strict=False), 20))
    best = max(rows, key=lambda row: (len(names & set(map(folded, row[1]))), len(row[1]), -row[0]), default=None)
    if best is None:
        return InputError(f"{name} is empty. It needs a header and at least one row.")
    line, cells = best
    missing = [column for column in wanted if folded(column) not in map(folded, cells)]
    shown = ", ".join(repr(tidy(cell)[:40]) for cell in cells[:30])
    return InputError(f"{name} has no column {' or '.join(map(repr, missing))}. The header, line {line}, has {shown}.")


def _position(header: list[str], column: str, where: str) -> int:
    exact = [i for i, cell in enumerate(header) if tidy(cell) == tidy(column)]
    found = exact or [i for i, cell in enumerate(header) if folded(cell) == folded(column)]
    if len(found) > 1:
        raise InputError(f"{where}: several columns are named {column!r}. Rename all but one.")
    return found[0]


def read_sheet(path: str, wanted: list[str], encoding: str | None = None) -> Sheet:
    """The wanted columns. Names match whatever their case and spacing; a title and empty rows are passed over."""
    name, failure = "standard input" if path == "-" else path, None
    content, guessed = _bytes(path, name), None
    for decoded, guessed in _decodings(content, name, encoding):
        text = decoded.rstrip("\x1a")
        if header := _header(text, name, wanted):
            sheet = _body(text, name, wanted, *header)
            if guessed and not all(cell.isascii() for cells in sheet.columns.values() for cell in cells):
                if "".join(wanted).isascii():  # else the header has borne out the guess
                    _refuse_mixed(content, name)
                warn(f"{name} is not UTF-8, and was read as {guessed}. If its labels look wrong, pass --encoding.")
            return sheet
        failure = failure or _not_found(text, name, wanted)
    if guessed:
        _refuse_mixed(content, name)
    raise failure or InputError(f"{name} is not text in a known encoding. Pass --encoding.")


def _body(text: str, name: str, wanted: list[str], delimiter: str, first: int, header: list[str]) -> Sheet:
    places = {column: _position(header, column, f"{name}, line {first}") for column in wanted}
    width = max(i for i, cell in enumerate(header) if tidy(cell) or i in places.values()) + 1
    sheet = Sheet(name, {column: [] for column in wanted}, [], delimiter)
    for line, row in _rows(text, delimiter, name, strict=True):
        if line <= first:
            continue
        if len(row) > len(header) and any(map(tidy, row[width:])):
            raise InputError(
                f"{name}, line {line}: {len(row)} cells, where the header has {len(header)}. "
                f"Put quotation marks around any value that holds {delimiter!r}, and name every column."
            )
        sheet.lines.append(line)
        for column, place in places.items():
            sheet.columns[column].append(sys.intern(tidy(row[place])) if place < len(row) else "")
    if not sheet.lines:
        raise InputError(f"{name} has no rows below its header, line {first}.")
    return sheet
