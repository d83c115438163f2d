"""A table with a title, as text, HTML, Markdown, LaTeX, a data frame, CSV or JSON values."""

import csv
import dataclasses
import html
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxboot.display import markup

_MOST_ROWS = 24


class Written(str):
    """A number that is already written out, such as "0.012 (0.004)". It is set as numbers are."""


def printable(text: str) -> str:
    """Text in which no character can move the cursor or break a line."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def _cell(value: object, digits: int) -> str:
    if value is None:
        return ""
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return f"{value:,}"
    return f"{value:.{digits}g}" if isinstance(value, float | np.floating) else printable(str(value))


def _inert(value: object) -> object:
    """A spreadsheet reads text that starts with one of these signs as a formula, unless an apostrophe comes first."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if risky else value


def json_value(value: object) -> object:
    """A value that strict JSON can hold: infinities become "Infinity" and "-Infinity", and NaN becomes null."""
    if isinstance(value, dict):
        return {name: json_value(part) for name, part in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


@dataclasses.dataclass
class Table:
    title: str
    columns: dict[str, Any]
    constants: dict[str, object] = dataclasses.field(default_factory=dict)
    """Values that hold for every row: the title states them, and a frame gives them columns."""
    notes: list[str] = dataclasses.field(default_factory=list)
    digits: int = 6
    unrounded: "Table | None" = None
    """The numbers behind a table whose cells are `Written`, which a frame, CSV and JSON give in its place."""

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def _rows(self, most: float) -> list[list[str]]:
        count = len(self)
        shown = list(range(count)) if count <= most else [*range(_MOST_ROWS // 2), None, *range(count - 4, count)]
        columns = self.columns.values()
        return [["..." if i is None else _cell(column[i], self.digits) for column in columns] for i in shown]

    def _page(self, most: float = math.inf) -> markup.Page:
        rows = [[printable(str(name)) for name in self.columns], *self._rows(most)]
        firsts = [next(iter(column), None) for column in self.columns.values()]
        left = [isinstance(first, str) and not isinstance(first, Written) for first in firsts]
        return markup.Page(printable(self.title), rows, left, [printable(note) for note in self.notes])

    def text(self, most: float = _MOST_ROWS) -> str:
        return markup.text(self._page(most))

    def markdown(self) -> str:
        return markup.markdown(self._page())

    def latex(self) -> str:
        return markup.latex(self._page())

    def html(self, most: float = _MOST_ROWS) -> str:
        def row(tag: str, cells: Iterable[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{_escaped(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row("td", cells) for cells in self._rows(most))
        table = f"<table><thead>{row('th', self.columns)}</thead><tbody>{body}</tbody></table>"
        notes = "".join(f"<p><small>{_escaped(note)}</small></p>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_escaped(self.title)}</b></p>{table}{notes}</div>'

    def tidy(self) -> dict[str, Any]:
        if self.unrounded is not None:
            return self.unrounded.tidy()
        return {**self.columns, **{name: [value] * len(self) for name, value in self.constants.items()}}

    def records(self) -> list[dict[str, object]]:
        if self.unrounded is not None:
            return self.unrounded.records()
        return [dict(zip(self.columns, map(json_value, row))) for row in zip(*self.columns.values())]

    def frame(self) -> Any:
        try:
            import pandas
        except ImportError:
            return {name: np.asarray(column) for name, column in self.tidy().items()}
        return pandas.DataFrame(self.tidy())

    def csv(self) -> str:
        text, columns = io.StringIO(), self.tidy()
        csv.writer(text).writerows(map(_inert, row) for row in [list(columns), *zip(*columns.values())])
        return text.getvalue()


def _escaped(text: object) -> str:
    return html.escape(str(text))


def _decimals(error: float) -> int:
    """The decimal places that show one digit of an error, or two if the first is 1."""
    return -math.floor(math.log10(error / 2) + 1e-9)


def with_errors(values: Sequence[float], errors: Sequence[float]) -> list[Written]:
    """Each "value (error)", rounded so that the error has one or two digits, and all alike where that allows."""
    usable = [1e-10 * abs(value) < error < math.inf for value, error in zip(values, errors)]
    common = max((_decimals(error) for error, ok in zip(errors, usable) if ok), default=0)
    cells = []
    for value, error, ok in zip(values, errors, usable):
        if ok:
            decimals = min(common, 1 - math.floor(math.log10(error)))
            cells.append(f"{_rounded(value, decimals)} ({_rounded(error, decimals)})")
        elif math.isfinite(value):
            cells.append(f"{value:z.4g} ({0 if math.isfinite(error) else error})")
        else:
            cells.append(str(value))
    return [Written(cell) for cell in cells]


def _rounded(value: float, decimals: int) -> str:
    value = round(value, decimals)
    return f"{value:z.12g}" if decimals > 8 else f"{value:z,.{max(decimals, 0)}f}"


def stacked(title: str, parts: Sequence[tuple[Mapping[str, object], Table]]) -> Table:
    """Tables one below another, each with leading columns that say which it is."""
    leading = list(dict.fromkeys(name for labels, _ in parts for name in labels))
    first = parts[0][1]
    columns: dict[str, list[object]] = {f"{n} (scenario)" if n in first.tidy() else n: [] for n in leading}
    for title_of, name in zip(columns, leading):
        columns[title_of] = [labels.get(name, "") for labels, table in parts for _ in range(len(table))]
    columns |= {name: [value for _, table in parts for value in table.columns[name]] for name in first.columns}
    notes = list(dict.fromkeys(note for _, table in parts for note in table.notes))
    return Table(title, columns, first.constants, notes)
