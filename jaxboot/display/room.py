"""Room for the words around a plot, in a figure whose layout would make none."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.gridspec import SubplotSpec
from matplotlib.text import Text
from matplotlib.transforms import Bbox

USUAL_MARGIN = 4.5
"""The space to the left of an ordinary plot, in sizes of a small font."""
_MOST = 0.8  # of the axes' width or height

Needs = Callable[[Axes, RendererBase], tuple[float, float, float]]
"""From axes and a renderer, the pixels wanted to the left, below and to the right, beyond an ordinary plot's."""


class _Room:
    def __init__(self, ax: Axes, needs: Needs) -> None:
        self.ax, self.needs = ax, needs

    def get_subplotspec(self) -> SubplotSpec | None:
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: RendererBase | None) -> Bbox:
        box = ax.get_position(original=True)
        if renderer is None or not getattr(ax.figure.get_layout_engine(), "adjust_compatible", True):
            return box
        width, height = ax.figure.bbox.size
        left, below, right = np.divide(self.needs(self.ax, renderer), [width, height, width])
        share = _MOST * box.width / max(left + right, _MOST * box.width)
        below = min(below, _MOST * box.height)
        return Bbox.from_extents(box.x0 + share * left, box.y0 + below, box.x1 - share * right, box.y1)


def make_room(ax: Axes, needs: Needs) -> None:
    """Shrink the axes at each drawing, so that their words stay in their share of the figure."""
    if ax.get_axes_locator() is None or isinstance(ax.get_axes_locator(), _Room):
        ax.set_axes_locator(_Room(ax, needs))


def font_pixels(text: Text, renderer: RendererBase, factor: float = 1.0) -> float:
    """The size of a text's font in pixels, times `factor`."""
    points = factor * text.get_fontproperties().get_size_in_points()
    return np.asarray(renderer.points_to_pixels(points)).item()


def beside(ax: Axes, renderer: RendererBase) -> tuple[float, float, float]:
    """The needs of names on the left, and of any notes on the right."""
    size = font_pixels(ax.yaxis.label, renderer, 0.833)
    names = max((text.get_window_extent(renderer).width for text in ax.get_yticklabels()), default=0)
    notes = max((text.get_window_extent(renderer).width for text in ax.texts if text.get_gid() == "beside"), default=0)
    return max(names + (2.5 - USUAL_MARGIN) * size, 0), 0, notes
