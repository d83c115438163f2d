"""A figure of several panels, with one title, one pair of axis labels and one legend."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot.display import style
from jaxboot.studies.factors import Setting, in_words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MOST_PANELS = 48
_MOST_COLUMNS = 6
_WIDTH, _HEIGHT = 2.3, 1.6  # of a panel, in inches
_TITLE = 28  # characters in a line of its title


def _places(keys: Sequence[tuple[Setting, ...]]) -> list[tuple[int, int]]:
    """Each panel's row and column. The last factors have a column for each setting, if that makes a compact figure."""
    layouts = []
    for split in range(1, len(keys[0])):
        rows = list(dict.fromkeys(key[:split] for key in keys))
        fullest = max(rows, key=lambda row: sum(key[:split] == row for key in keys))
        columns = list(dict.fromkeys(key[split:] for key in sorted(keys, key=lambda key: key[:split] != fullest)))
        if len(columns) <= _MOST_COLUMNS and len(rows) <= 10 and len(rows) * len(columns) <= 1.2 * len(keys):
            places = [(rows.index(key[:split]), columns.index(key[split:])) for key in keys]
            layouts.append((abs(len(rows) - len(columns)), places))
    width = len(keys) if len(keys) <= 3 else min(math.ceil(math.sqrt(len(keys))), _MOST_COLUMNS)
    return min(layouts)[1] if layouts else [divmod(index, width) for index in range(len(keys))]


def _title(settings: Mapping[str, Setting]) -> str:
    """Each setting is kept whole on a line, where it fits."""
    lines: list[str] = []
    for name in settings:
        words = in_words(settings, [name]).removeprefix("=")
        if lines and len(lines[-1]) + len(words) + 2 <= _TITLE:
            lines[-1] += f", {words}"
        else:
            lines.append(words)
    return "\n".join(style.wrapped(line, _TITLE) for line in lines)


def panels(settings: Sequence[Mapping[str, Setting]], *, share_x: bool = True) -> list[Axes]:
    """A new figure, with axes for each of these settings, which are its title. One whose name is "" stands alone."""
    places, titles = _places([tuple(own.values()) for own in settings]), [_title(own) for own in settings]
    rows, columns = np.max(places, axis=0) + 1
    height = _HEIGHT + 0.15 * max(title.count("\n") + 1 for title in titles)
    figure = style.figure(max(_WIDTH * columns + 0.8, 7), max(height * rows + 1.4, 4.4))
    grid = figure.add_gridspec(rows, columns)
    found: list[Axes] = []
    for (row, column), title in zip(places, titles):
        first = found[0] if found else None
        ax = figure.add_subplot(grid[row, column], sharex=first if share_x else None, sharey=first)
        ax.spines[["top", "right"]].set_visible(False)
        ax.set_title(title, loc="left", fontsize="small", parse_math=False, usetex=False)
        lowest = all((below, column) not in places for below in range(row + 1, rows))
        ax.tick_params(labelsize="small", labelbottom=lowest or not share_x, labelleft=(row, column - 1) not in places)
        found.append(ax)
    return found


def label(axes: Sequence[Axes], title: str, x: str, y: str, legend: Sequence[style.Entry]) -> Axes:
    """Give the panels their words, with the legend at the right. Returns the first, whose `figure` holds them all."""
    from matplotlib.figure import Figure

    figure = axes[0].get_figure()
    assert isinstance(figure, Figure)
    width, height = figure.get_size_inches()
    height += 0.07 * _longest(text for ax in axes for text in ax.get_xticklabels() if text.get_rotation())
    style.as_text(figure.suptitle(title, x=0.01, ha="left", fontsize="medium"), int(12 * width))
    style.as_text(figure.supxlabel(x, fontsize="medium"), int(11 * width))
    style.as_text(figure.supylabel(y, fontsize="medium"), int(11 * height))
    if legend:
        handles: list[Any] = list(legend)  # matplotlib's types leave out the containers that it accepts
        box = figure.legend(handles, ["x"] * len(legend), loc="outside right center", frameon=False, fontsize="small")
        style.name_entries(box, legend, 24)
        width += 0.6 + 0.07 * _longest(box.get_texts())
    figure.set_size_inches(width, height)
    return axes[0]


def _longest(texts: Iterable[Text]) -> int:
    return max((len(line) for text in texts for line in text.get_text().split("\n")), default=0)
