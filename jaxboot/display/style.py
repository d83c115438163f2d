"""What all plots share."""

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


def as_text(text: Any) -> Any:
    """Keep a matplotlib text from being read as TeX."""
    text.set(parse_math=False, usetex=False, text=printable(text.get_text()))
    return text


def label(ax: Any, title: str, x: str, y: str, *, legend: list[Any] | None = None, place: str = "best") -> Any:
    """Give the axes their words. The legend lists these artists, with labels that start with "_" too."""
    for text in (ax.set_title(title, loc="left", fontsize="medium"), ax.set_xlabel(x), ax.set_ylabel(y)):
        as_text(text)
    if legend:
        box = ax.legend(legend, ["x"] * len(legend), loc=place, frameon=False, fontsize="small")
        for text, artist in zip(box.get_texts(), legend):
            text.set_text(str(artist.get_label()))
            as_text(text)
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
    finite = [x for x in (*ends.ravel(), *also) if np.isfinite(x)] or [0.0]
    margin = 0.1 * (np.ptp(finite) or 1)
    for row, pair in enumerate(ends):
        shown = np.clip(pair, min(finite) - margin, max(finite) + margin)
        ax.plot(shown, [row, row], color=COLOURS[0], linewidth=2)
        for x, end, arrow in zip(shown, pair, "<>"):
            ax.plot(x, row, marker=arrow if np.isinf(end) else "|", color=COLOURS[0], markersize=10)
    ax.set(yticks=range(len(names)), ylim=(len(names) - 0.5, -1.2))
    for text in ax.set_yticklabels(names):
        as_text(text)
