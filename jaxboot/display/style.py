"""What all plots share."""

from typing import Any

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
