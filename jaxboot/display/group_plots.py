"""Plots of several quantities side by side, and of tests."""

from typing import Any

import numpy as np

from jaxboot.display import style
from jaxboot.display.names import Chosen, flat, quantities
from jaxboot.inference.groups.compare import Comparison, described_contrast
from jaxboot.inference.groups.outcome import Test
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.result import Interval
from jaxboot.numerics.special import chi_square_tail


def forest(result: Bootstrap, ax: Any, interval: Interval) -> Any:
    """Each quantity's estimate and interval. An arrow is an infinite limit."""
    names = quantities(result.estimate, result.design.source.statistic)
    estimate, low, high = (flat(result.estimate, tree) for tree in (result.estimate, *interval))
    ax, null = style.axes(ax), [float(result.kind == "ratio")] if isinstance(result, Comparison) else []
    style.ranges(ax, names, np.column_stack([low, high]), [*estimate, *null])
    legend = ax.plot(estimate, range(len(names)), "o", color=style.COLOURS[0], label="Estimate")
    legend += [ax.axvline(x, color=style.GREY, linestyle=":", label="No difference") for x in null]
    x = f"Groups of {result.by}: {result.description}" if isinstance(result, Comparison) else "Estimate"
    title = f"{100 * interval.about['level']:g}% {interval.about['method']} intervals"
    return style.label(ax, title, x, "Quantity", legend=legend, place="upper right")


def test(result: Test, ax: Any = None, *, quantity: Any = None) -> Any:
    """The observed statistic in the distribution that its p-value comes from."""
    ax = style.axes(ax)
    pick = Chosen(result.statistic, result._source and result._source.statistic, quantity)
    observed, colour = pick(result.statistic), style.COLOURS[0]
    if result.replicates is None:
        df = np.asarray(result.df)
        edges = np.linspace(0, max(1.15 * observed, df + 4.5 * np.sqrt(2 * df)), 81)
        chances = -np.diff([chi_square_tail(edge, df, int(df)) for edge in edges])
        legend = [ax.stairs(chances, edges, fill=True, color=colour, alpha=0.55, label=f"Chi-square, {df} df")]
    else:
        values = pick(result.replicates, 1)
        odd = f" ({lost:,} not finite)" if (lost := np.sum(~np.isfinite(values))) else ""
        legend = [style.shares(ax, values, f"{len(values):,} permutations{odd}")]
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    legend += (
        [ax.axvline(observed, ymax=0.8, label=f"Observed: {observed:.4g}", **style.series(1))]
        if np.isfinite(observed)
        else []
    )
    what = described_contrast(result.levels) if len(result.sizes) == 2 else "spread among the groups"
    x = "Chi-square" if result._source is None else f"Test statistic of {pick.name}: {what}"
    title = f"{result.name} of {result.by}: p = {pick(result.p_value):.3g}"
    return style.label(ax, title, x, "Probability", legend=legend, place="upper right")
