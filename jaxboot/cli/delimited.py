"""Find the wanted columns in a CSV or TSV file, however it was saved."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator

from jaxboot.cli.formats import refuse_other_text
from jaxboot.cli.sheet import HEADER_ROWS, Gatherer, Sheet, folded, not_found, position, tidy
from jaxboot.errors import InputError, warn

_DELIMITERS = (",", ";", "\t", "|", " ")
_END = "\x1f"  # an empty last line, which an unclosed quotation swallows
_PIECE = 2**16
_LINE_END = re.compile(r"\r\n?|\n")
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


def _lines(text: str) -> Iterator[str]:
    """The lines, each ending in a line feed. They are split off in pieces, since a StringIO takes 4 bytes a letter."""
    start = 0
    while line_end := _LINE_END.search(text, start + _PIECE):
        yield from io.StringIO(text[start : line_end.end()], newline=None)
        start = line_end.end()
    yield from io.StringIO(f"{text[start:]}\n", newline=None)


def _refuse_mixed(content: bytes, name: str) -> None:
    """Any one encoding would read a label of such a file in two ways, and so split its group."""
    first: dict[bool, int] = {}
    for line, text in enumerate(_lines(content.decode("latin-1")), 1):
        if not text.isascii():
            raw = text.encode("latin-1")
            first.setdefault(raw.decode(errors="ignore").encode() == raw, line)
        if len(first) == 2:
            raise InputError(
                f"{name}, line {first[False]}: this is not UTF-8 text, though line {first[True]} is. Mend that line, "
                "or pass --encoding if the whole file is in another encoding."
            )


def _rows(text: str, delimiter: str, name: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its line number."""
    reader = csv.reader(itertools.chain(_lines(text), [_END]), delimiter=delimiter, skipinitialspace=True)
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
        for line, row in itertools.islice(_rows(text[: 2**20], delimiter, name, strict=False), HEADER_ROWS):
            if names <= set(map(folded, row)):
                found.append((delimiter, line, row))
                break
    best = min(found, key=lambda header: (header[0] == " ", len(header[2]) == 1, header[1]), default=None)
    return best if best is None or len(best[2]) > 1 else ("\t", *best[1:])  # in a lone column, a comma is in a number


def _not_found(text: str, name: str, wanted: list[str]) -> InputError:
    rows = (row for d in _DELIMITERS[:-1] for row in itertools.islice(_rows(text[: 2**20], d, name, strict=False), 20))
    return not_found(rows, name, wanted)


def read_text(content: bytes, name: str, wanted: list[str], encoding: str | None) -> Sheet:
    failure = guessed = None
    for decoded, guessed in _decodings(content, name, encoding):
        text = decoded.rstrip("\x1a")
        if header := _header(text, name, wanted):
            sheet = _body(text, name, wanted, *header)
            if guessed and not all(cell.isascii() for cells in sheet.columns.values() for cell in cells):
                if "".join(wanted).isascii():  # else the header has borne out the guess
                    _refuse_mixed(content, name)
                warn(f"{name} is not UTF-8, and was read as {guessed}. If its labels look wrong, pass --encoding.")
            return sheet
        if failure is None:
            refuse_other_text(text, name)
        failure = failure or _not_found(text, name, wanted)
    if guessed:
        _refuse_mixed(content, name)
    raise failure or InputError(f"{name} is not text in a known encoding. Pass --encoding.")


def _body(text: str, name: str, wanted: list[str], delimiter: str, first: int, header: list[str]) -> Sheet:
    indices = {column: position(header, column, f"{name}, line {first}") for column in wanted}
    width = max(i for i, cell in enumerate(header) if tidy(cell) or i in indices.values()) + 1
    rows = Gatherer(name, wanted, len(text), delimiter)
    for line, row in _rows(text, delimiter, name, strict=True):
        if line <= first:
            continue
        if len(row) > len(header) and any(map(tidy, row[width:])):
            raise InputError(
                f"{name}, line {line}: {len(row)} cells, where the header has {len(header)}. "
                f"Put quotation marks around any value that holds {delimiter!r}, and name every column."
            )
        rows.add(line, [tidy(row[index]) if index < len(row) else "" for index in indices.values()])
    if not rows.sheet.lines:
        raise InputError(f"{name} has no rows below its header, line {first}.")
    return rows.sheet
