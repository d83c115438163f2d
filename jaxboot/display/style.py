"""What all plots share."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxboot.display.table import printable
from jaxboot.errors import InputError

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""The colour-blind safe palette of Okabe and Ito. Series also differ in dashes or markers."""
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#555555"


def series(index: int) -> dict[str, str]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def looks(names: list[Any], color: Any, linestyle: Any, label: Any, first: int = 0) -> list[dict[str, Any]]:
    """Each series' colour, line style and label. An option is one value, a list in order, or a dict by name."""
    found: list[dict[str, Any]] = [{**series(first + index), "label": name} for index, name in enumerate(names)]
    for option, given in {"color": color, "linestyle": linestyle, "label": label}.items():
        if isinstance(given, Mapping):
            if unknown := [name for name in given if name not in names]:
                raise InputError(f"{option} names {unknown[0]!r}, but the curves are {', '.join(map(repr, names))}.")
            given = [given.get(name) for name in names]
        elif not isinstance(given, list) and not (isinstance(given, tuple) and all(isinstance(x, str) for x in given)):
            given = [given] * len(names)
        if len(given) < len(names):
            raise InputError(f"{option} has {len(given)} values for {len(names)} curves. Give one for each.")
        for look, value in zip(found, given):
            look[option] = look[option] if value is None else value
    return [{**look, "label": str(look["label"])} for look in found]


def log_ticks(low: float, high: float) -> Any:
    """A locator of round numbers for a log scale."""
    from matplotlib import ticker

    if high < 6 * low:
        return ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    return ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))


def axes(ax: Any) -> Any:
    """The caller's axes, or new ones."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise InputError("Plots need matplotlib. Install it, or jaxboot's 'plot' extra.") from None
    ax = pyplot.subplots(figsize=(7, 4.4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _wrapped(words: str, width: int) -> str:
    words = printable(words)
    return words if len(words) <= width else textwrap.fill(words, width, break_on_hyphens=False)


def name_ticks(axis: Any, names: list[str], width: int = 28) -> None:
    """Put these names at 0, 1, 2 and so on."""
    axis.set_ticks(range(len(names)), [_wrapped(name, width) for name in names], parse_math=False, usetex=False)


def as_text(text: Any, width: int = 1_000) -> Any:
    """Keep a matplotlib text from being read as TeX, and break it into lines of this many characters."""
    text.set(parse_math=False, usetex=False, text=_wrapped(text.get_text(), width))
    return text


def label(
    ax: Any, title: str, x: str, y: str, *, legend: list[Any] | None = None, place: str = "best", named: bool = False
) -> Any:
    """Give the axes their words. The legend lists these artists, with labels that start with "_" too.

    If the rows are `named`, their names leave the axes narrower."""
    across, up = (max(int(11 * pixels / ax.figure.dpi), 24) for pixels in ax.bbox.size)  # characters that fit
    if named:
        longest = max(len(line) for text in ax.get_yticklabels() for line in text.get_text().split("\n"))
        across = max(across - longest, 20)
    for text in (ax.set_title(title, loc="left", fontsize="medium"), ax.set_xlabel(x)):
        as_text(text, across + 8)
    as_text(ax.set_ylabel(y), up + 8)
    if legend:
        box = ax.legend(legend, ["x"] * len(legend), loc=place, frameon=False, fontsize="small")
        for text, artist in zip(box.get_texts(), legend):
            text.set_text(str(artist.get_label()))
            as_text(text, min(max(across - 10, 14), 44))
    return ax


def shares(ax: Any, values: np.ndarray, name: str = "") -> Any:
    """The distribution of the finite values, as shares of those that are not NaN: spikes if they are few, else bars."""
    finite, valid = values[np.isfinite(values)].astype(float), max(np.sum(~np.isnan(values)), 1)
    atoms, counts = np.unique(finite, return_counts=True)
    if len(atoms) <= 60 or np.ptp(atoms) < 1e-9 * abs(atoms).max():
        return ax.vlines(atoms, 0, counts / valid, color=COLOURS[0], linewidth=2.5, label=name)
    counts, edges = np.histogram(finite, 60)
    bars = ax.bar(edges[:-1], counts / valid, np.diff(edges), align="edge", color=COLOURS[0], alpha=0.55)
    bars.set_label(name)
    return bars


def ranges(ax: Any, names: list[str], ends: np.ndarray, also: list[float]) -> None:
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
