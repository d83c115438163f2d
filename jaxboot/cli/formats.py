"""Why a file cannot be read: it is of another kind, or the library for its kind is not installed."""

import importlib
import re
from types import ModuleType

from jaxboot.errors import InputError

_EXPORT = "Export the table as CSV or Parquet."
_FROM_STATA = "In Stata, save it as CSV with: export delimited data.csv"
_FROM_SPSS = "In SPSS, save it as CSV with File > Export."
_FROM_SAS = "In SAS, save it as CSV with PROC EXPORT."
_UNPACK = "Unpack it first: of packed files, only gzip is read."
_SAVE = "Save it as .xlsx or CSV."
_BINARY = [
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00", "a Stata file (.dta)", _FROM_STATA),
    (rb"\$FL[23]@\(#\)|\$FL[23].{0,60}SPSS", "an SPSS file (.sav)", _FROM_SPSS),
    (rb"\x00{12}\xc2\xea\x81[\x60\x63]", "a SAS file (.sas7bdat)", _FROM_SAS),
    (rb"HEADER RECORD\*{7}LIB", "a SAS transport file (.xpt)", _FROM_SAS),
    (rb"RD[ABX][23]\n|X\n\x00\x00\x00[\x02\x03]", "an R file (.rds or .RData)", "In R, save it with write.csv."),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel file (.xls)", "Save it as .xlsx or CSV, with no password."),
    (rb"ARROW1\x00|FEA1\x00", "a Feather or Arrow file", _EXPORT),
    (rb"SQLite format 3\x00", "an SQLite database", _EXPORT),
    (rb"\x00\x01\x00\x00Standard (Jet|ACE)", "an Access database", _EXPORT),
    (rb"MATLAB \d\.\d MAT-file", "a MATLAB file (.mat)", _EXPORT),
    (rb"\x89HDF\r\n", "an HDF5 file", _EXPORT),
    (rb"\x93NUMPY", "a NumPy file (.npy)", _EXPORT),
    (rb"\x80[\x02-\x05][\x95c\]}(]", "a Python pickle", _EXPORT),
    (rb"%PDF-\d", "a PDF document", _EXPORT),
    (rb"BZh[1-9]1AY&SY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\x00", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|.{257}ustar(\x00|  \x00)", "an archive of files", _UNPACK),
]
_TEXT = [
    (r"(?i)\s*<(\?xml|!doctype|html|table)", "HTML or XML", _SAVE),
    (r'\s*(\[\s*)?\{\s*"', "JSON", _EXPORT),
    (r".{0,200}SPSS PORT FILE", "an SPSS portable file (.por)", _FROM_SPSS),
    (r".{0,4096}?[\x00-\x08]", "not a table of text", f"{_EXPORT} If it is text, pass --encoding."),
]
_ARCHIVES = {
    "content.xml": "an OpenDocument file (.ods)",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}


def _refusal(name: str, kind: str, remedy: str) -> InputError:
    return InputError(f"{name} is {kind}, and the command reads CSV, TSV, .xlsx and Parquet. {remedy}")


def refuse_other_binary(content: bytes, name: str) -> None:
    """Refuse a file whose first bytes show that it is of another kind."""
    for start, kind, remedy in _BINARY:
        if re.match(start, content, re.DOTALL):
            raise _refusal(name, kind, remedy)


def refuse_other_text(text: str, name: str) -> None:
    """For text in which no header was found: refuse it for its kind, if that is the cause."""
    for start, kind, remedy in _TEXT:
        if re.match(start, text, re.DOTALL):
            raise _refusal(name, kind, remedy)


def refuse_other_archive(parts: list[str], name: str) -> None:
    """Refuse a zip file with these parts, unless it is an .xlsx workbook."""
    if any(part.endswith("workbook.xml") for part in parts):
        return
    for part, kind in _ARCHIVES.items():
        if part in parts:
            raise _refusal(name, kind, _SAVE)
    raise InputError(f"{name} is a zip file, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")


def library(module: str, name: str) -> ModuleType:
    """The module that reading the named file takes."""
    try:
        return importlib.import_module(module)
    except ImportError:
        needed = module.partition(".")[0]
        raise InputError(f"Reading {name} needs {needed}. Install it, or jaxboot's 'files' extra.") from None
