"""Which plot goes with which result. Each module of plots registers its own."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@functools.singledispatch
def plotted(result: object, ax: Axes | None = None, **options: Any) -> Axes:
    raise NotImplementedError(type(result))
