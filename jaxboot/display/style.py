"""What all plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np

from jaxboot.display.table import printable
from jaxboot.errors import InputError

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.container import Container
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend
    from matplotlib.text import Text
    from matplotlib.ticker import Locator
    from matplotlib.typing import ColorType, LineStyleType

    Colours: TypeAlias = ColorType | Sequence[ColorType] | Mapping[Hashable, ColorType] | None
    Dashes: TypeAlias = LineStyleType | Sequence[LineStyleType] | Mapping[Hashable, LineStyleType] | None
    Labels: TypeAlias = str | Sequence[str] | Mapping[Hashable, str] | None
    Entry: TypeAlias = Artist | Container
    """What a legend can list."""

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""The colour-blind safe palette of Okabe and Ito. Series also differ in dashes or markers."""
DASHES: tuple[LineStyleType, ...] = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#555555"


class Stroke(TypedDict):
    color: ColorType
    linestyle: LineStyleType


class Look(Stroke):
    label: str


def series(index: int) -> Stroke:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def _one_each(option: str, given: object, names: Sequence[Hashable]) -> Sequence[Any]:
    """An option's value for each series, which is None where it gives none."""
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"{option} names {unknown[0]!r}, but the curves are {', '.join(map(repr, names))}.")
        return [given.get(name) for name in names]
    if isinstance(given, list) or (isinstance(given, tuple) and all(isinstance(x, str) for x in given)):
        if len(given) < len(names):
            raise InputError(f"{option} has {len(given)} values for {len(names)} curves. Give one for each.")
        return given
    return [given] * len(names)


def looks(names: Sequence[Hashable], color: Colours, linestyle: Dashes, label: Labels, first: int = 0) -> list[Look]:
    """Each series' colour, line style and label. An option is one value, a list in order, or a dict by name."""
    colours = _one_each("color", color, names)
    dashes = _one_each("linestyle", linestyle, names)
    labels = _one_each("label", label, names)
    found = []
    for index, name in enumerate(names):
        usual = series(first + index)
        look = Look(
            color=usual["color"] if colours[index] is None else colours[index],
            linestyle=usual["linestyle"] if dashes[index] is None else dashes[index],
            label=str(name if labels[index] is None else labels[index]),
        )
        found.append(look)
    return found


def log_ticks(low: float, high: float) -> Locator:
    """A locator of round numbers for a log scale."""
    from matplotlib import ticker

    if high < 6 * low:
        return ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    return ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))


def figure(width: float, height: float) -> Figure:
    """A new figure of this many inches."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("Plots need matplotlib. Install it, or jaxboot's 'plot' extra.") from None
    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None, inches: tuple[float, float] = (7, 4.4)) -> Axes:
    """The caller's axes, or new ones."""
    if ax is not None:
        return ax
    ax = figure(*inches).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def wrapped(words: str, width: int) -> str:
    words = printable(words)
    return words if len(words) <= width else textwrap.fill(words, width, break_on_hyphens=False)


def name_ticks(axis: Axis, names: list[str], width: int = 28, every: int = 1) -> None:
    """Put these names at 0, 1, 2 and so on, or only `every` so many of them."""
    shown = [wrapped(name, width) for name in names[::every]]
    axis.set_ticks(range(0, len(names), every), shown, parse_math=False, usetex=False)


def as_text(text: Text, width: int = 1_000) -> Text:
    """Keep a matplotlib text from being read as TeX, and break it into lines of this many characters."""
    text.set(parse_math=False, usetex=False, text=wrapped(text.get_text(), width))
    return text


def name_entries(box: Legend, entries: Sequence[Entry], width: int) -> None:
    """Write the entries' labels in their legend, as plain text."""
    for text, entry in zip(box.get_texts(), entries):
        text.set_text(str(entry.get_label()))
        as_text(text, width)


def label(
    ax: Axes,
    title: str,
    x: str,
    y: str,
    *,
    legend: Sequence[Entry] | None = None,
    corner: Literal["best", "upper left", "upper center", "upper right"] = "best",
    named: bool = False,
    outside: bool = False,
) -> Axes:
    """Give the axes their words. The legend lists these artists, with labels that start with "_" too.

    If the rows are `named`, their names leave the axes narrower. So does a legend `outside` them, at the right."""
    across, up = (max(int(11 * pixels / ax.figure.dpi), 24) for pixels in ax.bbox.size)  # characters that fit
    if named:
        longest = max(len(line) for text in ax.get_yticklabels() for line in text.get_text().split("\n"))
        across = max(across - longest, 20)
    if outside and legend:
        across = max(across - 10, 20)
    for text in (ax.set_title(title, loc="left", fontsize="medium"), ax.set_xlabel(x)):
        as_text(text, across + 8)
    as_text(ax.set_ylabel(y), up + 8)
    if legend:
        box = ax.legend(legend, ["x"] * len(legend), loc=corner, frameon=False, fontsize="small")
        name_entries(box, legend, 24 if outside else min(max(across - 10, 14), 44))
        if outside:
            box.set_loc("upper left")
            box.set_bbox_to_anchor((1, 1))
    return ax


def shares(ax: Axes, values: np.ndarray, name: str = "") -> Entry:
    """The distribution of the finite values, as shares of those that are not NaN: spikes if they are few, else bars."""
    finite, valid = values[np.isfinite(values)].astype(float), max(np.sum(~np.isnan(values)), 1)
    atoms, counts = np.unique(finite, return_counts=True)
    if len(atoms) <= 60 or np.ptp(atoms) < 1e-9 * abs(atoms).max():
        return ax.vlines(atoms, 0, counts / valid, color=COLOURS[0], linewidth=2.5, label=name)
    counts, edges = np.histogram(finite, 60)
    bars = ax.bar(edges[:-1], counts / valid, np.diff(edges), align="edge", color=COLOURS[0], alpha=0.55)
    bars.set_label(name)
    return bars


def ranges(ax: Axes, names: list[str], ends: np.ndarray, also: Sequence[float]) -> None:
    """Named intervals, one below another, in a view that `also` takes in these points. An infinite end is an arrow."""
    from jaxboot.display import room

    room.make_room(ax, room.beside)
    finite = [x for x in (*ends.ravel(), *also) if np.isfinite(x)] or [0.0]
    margin = 0.1 * (np.ptp(finite) or 1)
    for row, pair in enumerate(ends):
        shown = np.clip(pair, min(finite) - margin, max(finite) + margin)
        ax.plot(shown, [row, row], color=COLOURS[0], linewidth=2)
        for x, end, arrow in zip(shown, pair, "<>"):
            ax.plot(x, row, marker=arrow if np.isinf(end) else "|", color=COLOURS[0], markersize=10)
    name_ticks(ax.yaxis, names)
    ax.set_ylim(len(names) - 0.5, -1.2)
