"""Where `result.plot` and `jb.plot_curves` lead."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot.display import (  # noqa: F401 (each adds its plots to `plotted`)
    contrast_views,
    curve_plots,
    group_plots,
    model_plots,
    performance_plots,
    replicate_plots,
    stopping_views,
    study_plots,
)
from jaxboot.display.names import is_stack
from jaxboot.display.plotted import plotted
from jaxboot.errors import InputError, public

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@public
def plot_groups(given: Any, ax: Axes | None, *, covariates: str | Sequence[str] = (), **options: Any) -> Axes:
    if np.size(covariates):
        return group_plots.adjusted(given, ax, covariates=covariates, **options)
    return curve_plots.groups(given, ax, **options)


@public
def plot(result: object, ax: Axes | None, **options: Any) -> Axes:
    if is_stack(result):
        raise InputError("This is a stack of results. Plot one that was computed outside vmap or jb.study.")
    return plotted(result, ax, **options)
