"""The numbers under a plot of curves. They are laid out at each drawing, so they follow the ticks and the limits."""

from collections.abc import Hashable
from os.path import commonprefix
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from matplotlib.typing import ColorType

from jaxboot.data.sample import Sample
from jaxboot.display import style
from jaxboot.display.room import USUAL_MARGIN, font_pixels, make_room
from jaxboot.display.tallies import tallies

TITLES = {"at_risk": "At risk", "deaths": "Deaths", "censored": "Censored"}
_LINE, _GAP = 1.45, 0.8  # in font sizes
_LONGEST = 22


class Row(NamedTuple):
    line: Line2D
    """The curve's own line, whose colour the row takes."""
    name: str
    sample: Sample
    cause: Hashable


class _Line(NamedTuple):
    """A line of the table. A heading has no colour and no numbers."""

    name: str
    colour: ColorType | None
    numbers: list[str]


def _shortened(names: list[str]) -> list[str]:
    """Long names lose their middles; if that would make two alike, first the opening that they share."""
    shared = commonprefix([name for name in names if len(name) > _LONGEST]).rfind(" ") + 1
    for start in (0, shared):
        cut = [f"…{name[start:]}" if start and len(name) > _LONGEST else name for name in names]
        cut = [name if len(name) <= _LONGEST else f"{name[:12]}…{name[13 - _LONGEST :]}" for name in cut]
        if len(set(cut)) == len(set(names)):
            return cut
    return names


class RiskTable(Artist):
    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.ax, self.rows, self.parts = ax, list[Row](), ["at_risk"]
        self.times: np.ndarray | None = None
        self.set_clip_on(False)
        ax.add_artist(self)
        make_room(ax, self._needs)

    def cells(self) -> tuple[np.ndarray, list[_Line]]:
        """The times in view, and the lines of the table."""
        low, high = sorted(self.ax.get_xlim())
        times, slack = np.sort(self.ax.get_xticks() if self.times is None else self.times), 1e-12 * abs(high)
        times = times[(times >= low - slack) & (times <= high + slack)]
        counts = [tallies(row.sample, times, row.sample.frequency, row.cause, slack) for row in self.rows]
        lines: list[_Line] = []
        names = _shortened([row.name for row in self.rows])
        for part in self.parts:
            named = len(self.rows) > 1 or self.rows[0].name
            if named:
                lines.append(_Line(TITLES[part], None, []))
            for row, name, found in zip(self.rows, names, counts):
                numbers = [f"{count:,.0f}" for count in found[part]]
                lines.append(_Line(name if named else TITLES[part], row.line.get_color(), numbers))
        return times, lines

    def _text(self, words: str, x: float = 0, y: float = 0, **look: Any) -> Text:
        text = style.as_text(Text(x, y, words, fontsize="small", verticalalignment="top", **look))
        text.set_figure(self.ax.figure)
        return text

    def _measured(self, renderer: RendererBase) -> tuple[float, float, np.ndarray, list[_Line]]:
        """The font's size and the names' distance from the axes, in pixels, and the `cells`."""
        size, (times, lines) = font_pixels(self._text(""), renderer), self.cells()
        first = [self._text(numbers[0]).get_window_extent(renderer).width / 2 for *_, numbers in lines if numbers]
        return size, max(first, default=0) + _GAP * size, times, lines

    def _needs(self, ax: Axes, renderer: RendererBase) -> tuple[float, float, float]:
        if self.axes is None or not self.get_visible():
            return 0, 0, 0
        size, distance, _, lines = self._measured(renderer)
        widest = max(self._text(name, weight="bold").get_window_extent(renderer).width for name, *_ in lines)
        return max(distance + widest - USUAL_MARGIN * size, 0), (len(lines) * _LINE + _GAP) * size, 0

    def _texts(self, renderer: RendererBase) -> list[Text]:
        ax, (size, distance, times, lines) = self.ax, self._measured(renderer)
        top = min(box.y0 for box in (ax.bbox, ax.xaxis.get_tightbbox(renderer)) if box is not None) - _GAP * size / 2
        positions = ax.get_xaxis_transform().transform(np.column_stack([times, 0 * times]))[:, 0]
        width = 0.65 * size * max((len(number) + 1 for *_, numbers in lines for number in numbers), default=0)
        columns: list[int] = []
        for column, x in enumerate(positions):  # of two that would run together, the first stays
            if not columns or abs(x - positions[columns[-1]]) >= width:
                columns.append(column)
        texts = []
        for depth, (name, colour, numbers) in enumerate(lines):
            y, look = top - depth * _LINE * size, {"weight": "bold"} if colour is None else {"color": colour}
            texts.append(self._text(name, ax.bbox.x0 - distance, y, ha="right", **look))
            texts += [self._text(numbers[i], positions[i], y, ha="center", **look) for i in columns if numbers]
        return texts

    def draw(self, renderer: RendererBase) -> None:
        for text in self._texts(renderer) if self.get_visible() else ():
            text.draw(renderer)

    def get_window_extent(self, renderer: RendererBase | None = None) -> Bbox:
        canvas: Any = self.ax.figure.canvas  # only some back ends have `get_renderer`
        renderer = renderer or canvas.get_renderer()
        return Bbox.union([text.get_window_extent(renderer) for text in self._texts(renderer)])
