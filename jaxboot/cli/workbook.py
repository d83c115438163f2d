"""Find the wanted columns in an .xlsx workbook."""

import io
import itertools
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol

from jaxboot.cli.formats import library
from jaxboot.cli.hidden import Area, Hidden, hidden_cells
from jaxboot.cli.sheet import HEADER_ROWS, Gatherer, Sheet, folded, not_found, position, text_of
from jaxboot.errors import InputError, warn

_COMPUTE = "Open the workbook in a spreadsheet and save it, which computes its formulas, or write their values."


class _Page(Protocol):
    """A worksheet, as openpyxl streams it."""

    def reset_dimensions(self) -> None: ...

    def iter_rows(self, *, values_only: bool) -> Iterable[Iterable[object]]: ...


class _Row(NamedTuple):
    line: int
    cells: list[str]
    merged: list[tuple[Area, str]]
    """The merged ranges that reach this row, each with its value."""

    def at(self, column: int) -> str:
        for area, value in self.merged:
            if area.left <= column <= area.right:
                return value
        return self.cells[column] if column < len(self.cells) else ""

    def titles(self) -> list[str]:
        """The row as a header, in which a title over several columns names the first."""
        width = max([len(self.cells), *(area.left + 1 for area, _ in self.merged)])
        covered = {column for area, _ in self.merged for column in range(area.left + 1, min(area.right + 1, width))}
        return ["" if column in covered else self.at(column) for column in range(width)]


def _rows(page: _Page, merged: list[Area]) -> Iterator[_Row]:
    """Each row that has a value of its own. One that merged cells only make taller is no new row."""
    page.reset_dimensions()  # the size that a file declares may be wrong, which would lose rows
    starting, reaching = defaultdict[int, list[Area]](list), list[tuple[Area, str]]()
    for area in merged:
        starting[area.top].append(area)
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        own = _Row(line, list(map(text_of, values)), [])
        reaching = [(area, value) for area, value in reaching if area.bottom >= line]
        reaching += [(area, own.at(area.left)) for area in starting.get(line, ())]
        if any(own.cells):
            yield own._replace(merged=reaching)


def _refuse_uncomputed(hidden: Hidden, name: str, first: int, indices: dict[str, int]) -> None:
    """Refuse formulas with no value in the wanted columns, below the header's row."""
    merged = {(area.top, area.left): area for area in hidden.merged}
    areas = [merged.get((area.top, area.left), area) for area in hidden.uncomputed]
    for column, index in indices.items():
        lines = sorted(area.top for area in areas if area.bottom > first and area.left <= index <= area.right)
        if lines:
            fault = f"column {column!r} holds a formula with no stored value. {_COMPUTE}"
            raise Sheet(name, {}, lines, unit="row").fault(range(len(lines)), fault)


def _warn_of_tall_rows(sheet: Sheet, merged: list[Area], indices: list[int]) -> None:
    """Rows that are merged in every column look like one row, but may have been meant as several equal ones."""
    tall = [area for area in merged if area.bottom > area.top and any(area.left <= i <= area.right for i in indices)]
    read = set(sheet.lines) if tall else set()
    for area in sorted(tall):
        if area.top in read and not read.issuperset(range(area.top, area.bottom + 1)):
            warn(
                f"{sheet.name}, rows {area.top} to {area.bottom}: a row that holds merged cells alone is read as part "
                "of the row above. If such rows are subjects of their own, unmerge their cells and fill them in."
            )
            return


def _body(rows: Iterator[_Row], hidden: Hidden, header: _Row, name: str, wanted: list[str], size: int) -> Sheet:
    indices = {column: position(header.titles(), column, f"{name}, row {header.line}") for column in wanted}
    last = max([header.line, *(area.bottom for area, _ in header.merged if area.left in indices.values())])
    _refuse_uncomputed(hidden, name, last, indices)
    found = Gatherer(name, wanted, size, unit="row")
    for row in rows:
        if row.line > last:
            found.add(row.line, map(row.at, indices.values()))
    _warn_of_tall_rows(found.sheet, hidden.merged, list(indices.values()))
    return found.sheet


def read_workbook(content: bytes, name: str, wanted: list[str], chosen: str | None) -> Sheet:
    book = library("openpyxl", name).load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    pages, names = {page.title: page for page in book.worksheets}, set(map(folded, wanted))
    titles = [title for title in pages if chosen is None or folded(title) == folded(chosen)]
    if not titles:
        raise InputError(f"{name} has no sheet {chosen!r}. Its sheets are {', '.join(map(repr, pages))}.")
    archive = zipfile.ZipFile(io.BytesIO(content))
    hidden = {title: hidden_cells(archive, title) for title in titles}
    heads = {title: list(itertools.islice(_rows(pages[title], hidden[title].merged), HEADER_ROWS)) for title in titles}
    headers = {title: [row for row in heads[title] if names <= set(map(folded, row.titles()))] for title in titles}
    fitting = [title for title in titles if headers[title]]
    if not fitting:
        error = not_found(((row.line, row.titles()) for row in itertools.chain(*heads.values())), name, wanted)
        if any(cells.uncomputed for cells in hidden.values()):
            raise InputError(f"{error} It also has formulas with no stored value. {_COMPUTE}")
        raise error
    if len(fitting) > 1:
        raise InputError(
            f"{name} has these columns in the sheets {', '.join(map(repr, fitting))}. Choose one with --sheet."
        )
    (title,) = fitting
    rows = _rows(pages[title], hidden[title].merged)
    return _body(rows, hidden[title], headers[title][0], f"{name}, sheet {title!r}", wanted, len(content))
