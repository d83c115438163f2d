"""Room for the words around a plot, in a figure whose layout would make none."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

USUAL_MARGIN = 4.5
"""The space to the left of an ordinary plot, in sizes of a small font."""
_MOST = 0.8  # of the axes' width or height

Needs = Callable[[Any, Any], tuple[float, float, float]]
"""From axes and a renderer, the pixels wanted to the left, below and to the right, beyond an ordinary plot's."""


class _Room:
    def __init__(self, ax: Any, needs: Needs) -> None:
        self.ax, self.needs = ax, needs

    def get_subplotspec(self) -> Any:
        return self.ax.get_subplotspec()

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        box = ax.get_position(original=True)
        if renderer is None or not getattr(ax.figure.get_layout_engine(), "adjust_compatible", True):
            return box
        left, below, right = np.divide(self.needs(self.ax, renderer), ax.figure.bbox.size[[0, 1, 0]])
        share = _MOST * box.width / max(left + right, _MOST * box.width)
        below = min(below, _MOST * box.height)
        return Bbox.from_extents(box.x0 + share * left, box.y0 + below, box.x1 - share * right, box.y1)


def make_room(ax: Any, needs: Needs) -> None:
    """Shrink the axes at each drawing, so that their words stay in their share of the figure."""
    if ax.get_axes_locator() is None or isinstance(ax.get_axes_locator(), _Room):
        ax.set_axes_locator(_Room(ax, needs))


def beside(ax: Any, renderer: Any) -> tuple[float, float, float]:
    """The needs of names on the left, and of any notes on the right."""
    size = renderer.points_to_pixels(0.833 * ax.yaxis.label.get_fontsize())
    names = max((text.get_window_extent(renderer).width for text in ax.get_yticklabels()), default=0)
    notes = max((text.get_window_extent(renderer).width for text in ax.texts if text.get_gid() == "beside"), default=0)
    return max(names + (2.5 - USUAL_MARGIN) * size, 0), 0, notes
