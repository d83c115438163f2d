"""Open a file of any kind that the command reads, within the size limit."""

import datetime
import decimal
import gzip
import importlib
import io
import itertools
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from jaxboot.cli.delimited import read_text
from jaxboot.cli.sheet import HEADER_ROWS, Sheet, Stored, folded, not_found, position, tidy
from jaxboot.engine import machine
from jaxboot.errors import InputError, warn

MAX_BYTES = 2**30
_BYTES_PER_BYTE = 16  # memory that reading takes, for a file of short cells
_GZIP, _ZIP, _PARQUET, _OLD_EXCEL = b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
_BATCH = 4_096

_Rows = Iterator[tuple[int, list[str]]]


def _most() -> int:
    return min(MAX_BYTES, machine.memory() // _BYTES_PER_BYTE)


def _check_size(size: int, name: str) -> None:
    if size > _most():
        raise InputError(
            f"{name} is larger than the {_most() / 2**20:,.0f} MiB that can be read here. Keep only the columns in "
            "use, merge equal rows and pass --frequency, or load it in Python."
        )


def _bytes(path: str, name: str) -> bytes:
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
            _check_size(os.fstat(file.fileno()).st_size, name)
            _check_size(len(content := file.read(_most() + 1)), name)
        if content.startswith(_GZIP):
            _check_size(
                len(content := gzip.GzipFile(fileobj=io.BytesIO(content)).read(_most() + 1)), f"{name}, unpacked,"
            )
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None
    return content


def _library(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        needed = module.partition(".")[0]
        raise InputError(f"Reading {name} needs {needed}. Install it, or jaxboot's 'files' extra.") from None


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        warn("The file holds durations, which are read in days.")
        value = value / datetime.timedelta(days=1)
    if isinstance(value, datetime.date):
        return Stored(value.isoformat().removesuffix("T00:00:00"))
    if isinstance(value, int | float | decimal.Decimal) and not isinstance(value, bool):
        return Stored(str(value).removesuffix(".0"))
    return (
        ""
        if value is None
        else sys.intern(tidy(value.decode(errors="replace") if type(value) is bytes else str(value)))
    )


def _worksheet(page: Any) -> _Rows:
    page.reset_dimensions()  # the size that a file declares may be wrong, which would lose rows
    rows = ((line, list(map(_cell, row))) for line, row in enumerate(page.iter_rows(values_only=True), 1))
    return ((line, cells) for line, cells in rows if any(cells))


def _workbook(content: bytes, name: str, wanted: list[str], chosen: str | None) -> Sheet:
    parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise InputError(f"{name} is a zip file, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    _check_size(sum(part.file_size for part in parts), f"{name}, unpacked,")
    book = _library("openpyxl", name).load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    pages, names = {page.title: page for page in book.worksheets}, set(map(folded, wanted))
    titles = [title for title in pages if chosen is None or folded(title) == folded(chosen)]
    if not titles:
        raise InputError(f"{name} has no sheet {chosen!r}. Its sheets are {', '.join(map(repr, pages))}.")
    heads = {title: list(itertools.islice(_worksheet(pages[title]), HEADER_ROWS)) for title in titles}
    found = {t: [row for row in rows if names <= set(map(folded, row[1]))] for t, rows in heads.items()}
    fitting = [title for title in titles if found[title]]
    if not fitting:
        raise not_found(itertools.chain(*heads.values()), name, wanted)
    if len(fitting) > 1:
        raise InputError(
            f"{name} has these columns in the sheets {', '.join(map(repr, fitting))}. Choose one with --sheet."
        )
    (first, header), name = found[fitting[0]][0], f"{name}, sheet {fitting[0]!r}"
    places = {column: position(header, column, f"{name}, row {first}") for column in wanted}
    sheet = Sheet(name, {column: [] for column in wanted}, [], unit="row")
    for line, cells in _worksheet(pages[fitting[0]]):
        if line > first:
            sheet.lines.append(line)
            for column, place in places.items():
                sheet.columns[column].append(cells[place] if place < len(cells) else "")
    return sheet


def _parquet(content: bytes, name: str, wanted: list[str]) -> Sheet:
    parquet = _library("pyarrow.parquet", name)
    about = parquet.ParquetFile(io.BytesIO(content))
    header, rows = about.schema_arrow.names, about.metadata.num_rows
    if not set(map(folded, wanted)) <= set(map(folded, header)):
        raise not_found([(1, header)], name, wanted)
    own = {column: header[position(header, column, name)] for column in wanted}
    groups = map(about.metadata.row_group, range(about.metadata.num_row_groups))
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in own.values())
    _check_size(max(size, 8 * rows * len(own)), f"{name}, unpacked,")
    sheet, read = (
        Sheet(name, {column: [] for column in wanted}, list(range(1, rows + 1)), unit="row"),
        list({*own.values()}),
    )
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=read)  # so that a repeated label is held once
    for batch in file.iter_batches(_BATCH, columns=read):
        for column, title in own.items():
            values = batch[title]
            if hasattr(values, "dictionary"):
                labels = list(map(_cell, values.dictionary.to_pylist()))
                sheet.columns[column] += ["" if i is None else labels[i] for i in values.indices.to_pylist()]
            else:  # a float32 is spelled as its writer saw it
                sheet.columns[column] += map(
                    _cell, (values.cast("string").cast("double") if values.type == "float" else values).to_pylist()
                )
    return sheet


def read_sheet(path: str, wanted: list[str], encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """The wanted columns. Names match whatever their case and spacing; a title and empty rows are passed over."""
    name = "standard input" if path == "-" else path
    content = _bytes(path, name)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV, with no password.")
    if sheet is not None and not content.startswith(_ZIP):
        raise InputError(f"--sheet is for .xlsx workbooks, and {name} is none. Leave it out.")
    if not content.startswith((_ZIP, _PARQUET)):
        return read_text(content, name, wanted, encoding)
    try:
        found = _workbook(content, name, wanted, sheet) if content.startswith(_ZIP) else _parquet(content, name, wanted)
    except InputError:
        raise
    except Exception as error:  # the libraries meet a damaged file with errors of many kinds
        raise InputError(f"Cannot read {name}, which may be damaged ({error}). Save it again, or as CSV.") from None
    if not found.lines:
        raise InputError(f"{found.name} has no rows below its header.")
    return found
