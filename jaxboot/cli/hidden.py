"""The cells of a worksheet that seem empty and are not: merged ones, and formulas that were never computed.

openpyxl shows neither while it streams a sheet's values, so they are found in the workbook's XML.
"""

import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

_TAGS = re.compile(rb"<(\w+:)?(f|mergeCell)[\s/>]")


class Area(NamedTuple):
    """A rectangle of cells, ends included. Rows count from 1, and columns from 0."""

    top: int
    left: int
    bottom: int
    right: int


class Hidden(NamedTuple):
    merged: list[Area]
    uncomputed: list[Area]


def _cell(reference: str) -> tuple[int, int]:
    """The row and column of a cell such as AB12."""
    letters = reference.rstrip("0123456789")
    column = 0
    for letter in letters.replace("$", "").upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(reference[len(letters) :]), column - 1


def _area(reference: str) -> Area:
    first, _, last = reference.partition(":")
    return Area(*_cell(first), *_cell(last or first))


def _sheet_part(archive: zipfile.ZipFile, title: str) -> tuple[str, bool]:
    """The name of a sheet's XML, and whether the workbook asks to be computed when it is opened."""
    part = next(part for part in archive.namelist() if part.endswith("workbook.xml"))
    folder, file = posixpath.split(part)
    book = ElementTree.fromstring(archive.read(part))
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
    sheet = next(sheet for sheet in book.iterfind("{*}sheets/{*}sheet") if sheet.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    pending = any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in book.iterfind("{*}calcPr"))
    return posixpath.normpath(posixpath.join(folder, target)).lstrip("/"), pending


def _formulas(row: ElementTree.Element, line: int) -> list[tuple[Area, str | None]]:
    """The cells that each formula of a row fills, and its stored value, if it has one. Empty text is a value."""
    found, column = [], -1
    namespace = row.tag.removesuffix("row")
    for cell in row:
        column = _cell(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
        if (formula := cell.find(f"{namespace}f")) is None:
            continue
        value = cell.findtext(f"{namespace}is" if cell.get("t") == "inlineStr" else f"{namespace}v")
        if not value and cell.get("t") not in ("str", "inlineStr"):
            value = None
        spills = formula.get("t") == "array" and "ref" in formula.attrib
        found.append((_area(formula.attrib["ref"]) if spills else Area(line, column, line, column), value))
    return found


def hidden_cells(archive: zipfile.ZipFile, title: str) -> Hidden:
    part, pending = _sheet_part(archive, title)
    found = Hidden([], [])
    if not _TAGS.search(archive.read(part)):
        return found
    zeros, computed, line = [], not pending, 0
    with archive.open(part) as source:
        for _, element in ElementTree.iterparse(source):
            if element.tag.endswith("}mergeCell"):
                found.merged.append(_area(element.attrib["ref"]))
            elif element.tag.endswith("main}row"):
                line = int(float(element.get("r", line + 1)))
                for area, value in _formulas(element, line):
                    if value is None:
                        found.uncomputed.append(area)
                    elif value != "0":
                        computed = True
                    elif not computed:
                        zeros.append(area)
                element.clear()
    if not computed:  # XlsxWriter stores 0 for every formula, and leaves the work to the spreadsheet
        found.uncomputed.extend(zeros)
    return found
