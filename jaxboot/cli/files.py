"""Open a file of any kind that the command reads, within the size limit."""

import gzip
import io
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxboot.cli.delimited import read_text
from jaxboot.cli.formats import library, refuse_other_archive, refuse_other_binary
from jaxboot.cli.sheet import TOO_LARGE, Gatherer, Sheet, folded, not_found, position, text_of
from jaxboot.cli.workbook import read_workbook
from jaxboot.engine import machine
from jaxboot.errors import InputError

if TYPE_CHECKING:
    import pyarrow  # type: ignore[import-untyped, unused-ignore]

MAX_BYTES = 2**30
_BYTES_PER_BYTE = 16  # memory that an ordinary file takes; `Gatherer` stops one of very short cells
_GZIP, _ZIP, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"PAR1"
_BATCH = 4_096


def _most() -> int:
    return min(MAX_BYTES, machine.memory() // _BYTES_PER_BYTE)


def _check_size(size: int, name: str) -> None:
    if size > _most():
        raise InputError(f"{name} is larger than the {_most() / 2**20:,.0f} MiB that can be read here. {TOO_LARGE}")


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


def _workbook(content: bytes, name: str, wanted: list[str], chosen: str | None) -> Sheet:
    archive = zipfile.ZipFile(io.BytesIO(content))
    refuse_other_archive(archive.namelist(), name)
    _check_size(sum(part.file_size for part in archive.infolist()), f"{name}, unpacked,")
    return read_workbook(content, name, wanted, chosen)


def _cells(column: "pyarrow.ChunkedArray") -> Iterator[str]:
    for chunk in column.chunks:
        for start in range(0, len(chunk), _BATCH):
            values = chunk.slice(start, _BATCH)
            if hasattr(values, "dictionary"):  # which may be far longer than the batch, so only its used part is read
                values = values.dictionary_decode()
            if values.type == "float":  # a float32 is spelled as its writer saw it
                values = values.cast("string").cast("double")
            yield from map(text_of, values.to_pylist())


def _parquet(content: bytes, name: str, wanted: list[str]) -> Sheet:
    parquet = library("pyarrow.parquet", name)
    about = parquet.ParquetFile(io.BytesIO(content))
    header, rows = about.schema_arrow.names, about.metadata.num_rows
    if not set(map(folded, wanted)) <= set(map(folded, header)):
        raise not_found([(1, header)], name, wanted)
    own = {column: header[position(header, column, name)] for column in wanted}
    groups = map(about.metadata.row_group, range(about.metadata.num_row_groups))
    chunks = (group.column(i) for group in groups for i in range(group.num_columns))
    size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in own.values())
    _check_size(max(size, 8 * rows * len(own)), f"{name}, unpacked,")
    read, found = list({*own.values()}), Gatherer(name, wanted, len(content) + size, unit="row")
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=read)  # so that a repeated label is held once
    for group in range(file.num_row_groups):
        table = file.read_row_group(group, columns=read)
        by_row = zip(*(_cells(table[title]) for title in own.values()))
        for line, cells in enumerate(by_row, len(found.sheet.lines) + 1):
            found.add(line, cells)
    return found.sheet


def read_sheet(path: str, wanted: list[str], encoding: str | None = None, sheet: str | None = None) -> Sheet:
    """The wanted columns. Names match whatever their case and spacing; a title and empty rows are passed over."""
    name = "standard input" if path == "-" else path
    content = _bytes(path, name)
    refuse_other_binary(content, name)
    if sheet is not None and not content.startswith(_ZIP):
        raise InputError(f"--sheet is for .xlsx workbooks, and {name} is none. Leave it out.")
    if not content.startswith((_ZIP, _PARQUET)):
        return read_text(content, name, wanted, encoding)
    try:
        found = _workbook(content, name, wanted, sheet) if content.startswith(_ZIP) else _parquet(content, name, wanted)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries meet a damaged file with errors of many kinds
        raise InputError(f"Cannot read {name}, which may be damaged ({error}). Save it again, or as CSV.") from None
    if not found.lines:
        raise InputError(f"{found.name} has no rows below its header.")
    return found
