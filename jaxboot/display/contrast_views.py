"""The table and the plot of a comparison by influence values."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Scales, Side
from jaxboot.display import group_plots, style
from jaxboot.display.names import adjusted_for, flat
from jaxboot.display.plotted import plotted
from jaxboot.display.table import Table
from jaxboot.display.views import listed, tabled
from jaxboot.errors import InputError
from jaxboot.inference.groups.by_influence import InfluenceComparison
from jaxboot.inference.intervals.undrawn import Undrawn
from jaxboot.trees import each

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@tabled.register(InfluenceComparison)
def table(
    result: InfluenceComparison,
    method: Undrawn = "normal",
    level: float = 0.95,
    scale: Scales = None,
    side: Side = "both",
    *,
    simultaneous: bool = False,
) -> Table:
    statistic, like, parts = result._source.statistic, result.estimate, result._parts(scale)
    title = "Comparison by influence values" + adjusted_for(statistic, "; ")
    interval = result.interval(method, level, scale, side, simultaneous=simultaneous)
    found = listed(title, like, statistic, interval, estimate=like, standard_error=result.standard_error)
    if method == "normal":
        found.columns["z"] = flat(like, each(lambda part: part.z(result._null()), parts))
    found.columns["p_value"] = flat(like, result.p_value(method, scale=scale, side=side))
    if method == "auto":
        found.constants["method"] = method
        words = each(lambda part: np.full(part.estimate.shape, part.chosen, object), parts)
        found.columns["chosen"] = list(flat(like, words))
    pairs = [result[name] for name in result.levels[1:]] if len(result.levels) > 2 else [result]
    found.columns["contrast"] = [pair.description for pair in pairs for _ in range(len(found) // len(pairs))]
    del found.constants["contrast"]
    found.notes.insert(0, f"Groups of {result.by}: {result.description}. The units are those of {result._scheme}.")
    return found


@plotted.register(InfluenceComparison)
def plot(
    result: InfluenceComparison,
    ax: Axes | None = None,
    *,
    kind: str | None = None,
    method: Undrawn = "normal",
    level: float = 0.95,
    scale: Scales = None,
    **look: Any,
) -> Axes:
    """Each estimate with its interval ("forest"), or a contrast at many times within its limits ("curves")."""
    statistic, interval = result._source.statistic, result.interval(method, level, scale)
    kind = kind or ("curves" if group_plots.is_curve(statistic) else "forest")
    if checks.choice("kind", kind, ("forest", "curves")) == "curves":
        ax = group_plots.curves(result, statistic, ax, interval, **look)  # type: ignore[arg-type]
        ax.set_ylim(auto=True)
        ax.autoscale_view(scalex=False)
        style.as_text(ax.set_ylabel(f"{ax.get_ylabel()}, {result.description}"), 44)
        return ax
    if look:
        raise InputError(f"{next(iter(look))}= is not an option of this plot. It takes kind, method, level and scale.")
    ax = group_plots.estimates(result, statistic, ax, interval)  # type: ignore[arg-type]
    style.as_text(ax.set_xlabel(f"Groups of {result.by}: {result.description}"), 60)
    return ax
