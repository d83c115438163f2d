"""Plots of bootstrap distributions, intervals and influence values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Method, Scales
from jaxboot.display import group_plots, style
from jaxboot.display.names import Chosen
from jaxboot.display.plotted import plotted
from jaxboot.errors import InputError, muted
from jaxboot.inference.exact import Exact
from jaxboot.inference.groups.compare import Comparison
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.resampling.influence import Influence
from jaxboot.inference.resampling.jackknife import Jackknife
from jaxboot.statistics.statistic import estimand_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_HEADROOM = 1.3  # room for the legend above a distribution


@plotted.register(Bootstrap)
def bootstrap(
    result: Bootstrap,
    ax: Axes | None = None,
    *,
    kind: str | None = None,
    quantity: str | int | None = None,
    method: Any = None,
    level: float = 0.95,
    scale: Scales = None,
    simultaneous: bool = False,
    **look: Any,
) -> Axes:
    statistic = result.design.source.statistic
    origin = estimand_of(statistic).origin
    by_group = len(getattr(result, "levels", ())) > 2 or (statistic and statistic.in_each_group()) is not None
    modelled = origin.modelled and not origin.picked
    if kind is None and quantity is None and (by_group or modelled) and group_plots.is_curve(statistic):
        kind = "curves"
    kind = kind or ("curves" if simultaneous and group_plots.is_curve(statistic, 3) else None)
    kind = kind or ("forest" if simultaneous or (by_group and quantity is None) else "distribution")
    if kind in ("forest", "curves"):
        interval = result.interval(method or "percentile", level, scale, simultaneous=simultaneous)
        show: Callable[..., Axes] = group_plots.curves if kind == "curves" else group_plots.estimates
        return show(result, statistic, ax, interval, **look)
    if look:
        raise InputError(f"{next(iter(look))}= is no option of this plot. Colours and labels go with kind='curves'.")
    if simultaneous:
        raise InputError("simultaneous=True goes with kind='forest' or 'curves', which show all quantities.")
    kinds: dict[str, Callable[..., Axes]] = {
        "distribution": _distribution,
        "intervals": _intervals,
        "calibration": _calibration,
    }
    draw = kinds[checks.choice("kind", kind, [*kinds, "forest", "curves"])]
    if isinstance(result.estimate, dict) and isinstance(quantity, str) and quantity in result.estimate:
        name, result, quantity = quantity, result[quantity], None
    elif isinstance(result.estimate, dict) and quantity is None:
        name, result = str(next(iter(result.estimate))), result[next(iter(result.estimate))]
    else:
        name = ""
    pick = Chosen(result.estimate, result.design.source.statistic, quantity)
    if name and np.ndim(result.estimate) == 0 and not isinstance(result.estimate, dict):
        pick.name = name
    if isinstance(result, Comparison):
        pick.name += f" ({result.description})"
    return draw(result, pick, ax, method, level, scale)


def _marks(ax: Axes, centre: float, word: str, ends: list[float], note: str) -> list[Line2D]:
    ax.set_ylim(0, _HEADROOM * ax.get_ylim()[1])
    top = 1.05 / _HEADROOM
    lines = [ax.axvline(centre, ymax=top, color="black", linewidth=1.2, label=word)] if np.isfinite(centre) else []
    note = f"{note}: {ends[0]:.5g} to {ends[1]:.5g}"
    limits = [ax.axvline(end, ymax=top, label=note, **style.series(1)) for end in ends if np.isfinite(end)]
    return lines + limits[:1]


def _distribution(
    result: Bootstrap, pick: Chosen, ax: Axes | None, method: Method | None, level: float, scale: Scales
) -> Axes:
    interval, values = result.interval(method or "percentile", level, scale), pick(result.replicates, 1)
    ax, finite, valid = style.axes(ax), values[np.isfinite(values)], max(np.sum(~np.isnan(values)), 1)
    atoms, counts = np.unique(finite.astype(float), return_counts=True)
    style.shares(ax, values)
    legend = _marks(ax, pick.number(result.estimate), "Estimate", [pick.number(end) for end in interval], interval.note)
    right, every = ax.twinx(), max(len(atoms) // 2000, 1)
    smoothed = (np.sum(values == -np.inf) + np.cumsum(counts) - counts / 2) / valid
    legend += right.plot(atoms[::every], smoothed[::every], color=style.COLOURS[2], label="Smoothed CDF")
    right.set(ylim=(0, _HEADROOM), yticks=np.linspace(0, 1, 6), ylabel="Smoothed CDF")
    right.spines["top"].set_visible(False)
    odd = {"infinite": np.isinf(values).sum(), "failed": np.isnan(values).sum()}
    title = f"{len(values):,} bootstrap replicates" + "".join(f"; {n:,} {word}" for word, n in odd.items() if n)
    return style.label(ax, title, pick.name, "Share of replicates", legend=legend, corner="upper left")


def _intervals(
    result: Bootstrap,
    pick: Chosen,
    ax: Axes | None,
    methods: Method | Sequence[Method] | None,
    level: float,
    scale: Scales,
) -> Axes:
    asked = [methods] if isinstance(methods, str) else methods
    usual = result.methods if result._usual_method.startswith("double") else Bootstrap.methods
    ends, _ = {}, result.interval("normal", level, scale)  # bad options are refused here, and not passed over below
    for method in asked or ("auto", *usual):
        try:
            with muted():
                ends[method] = [pick.number(end) for end in result.interval(method, level, scale)]
        except InputError:  # by default, the methods that apply to this statistic
            if asked:
                raise
    ax, estimate = style.axes(ax), pick.number(result.estimate)
    style.ranges(ax, list(ends), np.array(list(ends.values())), [estimate])
    legend = [ax.axvline(estimate, color="black", linewidth=1.2, label="Estimate")] if np.isfinite(estimate) else []
    title = f"{100 * level:g}% intervals"
    if np.isinf(list(ends.values())).any():
        title += "; an arrow is an infinite limit"
    return style.label(ax, title, pick.name, "Method", legend=legend, corner="upper right")


def _calibration(
    result: Bootstrap, pick: Chosen, ax: Axes | None, method: Method | None, level: float, scale: Scales
) -> Axes:
    if not isinstance(result, DoubleBootstrap):
        raise InputError("A calibration plot needs inner replicates: use jb.double_bootstrap.")
    shares = {"Q: double-percentile": pick(result.q, 1)}
    if result.design.source.why_no_error() is None and result.studentized:
        shares["Z: double-t"] = pick(result.z, 1)
    ax = style.axes(ax)
    legend: list[style.Entry] = []
    for index, (name, values) in enumerate(shares.items()):
        ordered = np.sort(values[~np.isnan(values)])
        legend += ax.plot(np.arange(1, len(ordered) + 1) / len(ordered), ordered, label=name, **style.series(index))
    legend += ax.plot([0, 1], [0, 1], color=style.GREY, linewidth=1, linestyle=":", label="No correction needed")
    tails = [(1 - level) / 2, (1 + level) / 2]
    legend.append(
        ax.vlines(tails, 0, 1, color=style.GREY, linewidth=0.6, label=f"Ends of the {100 * level:g}% interval")
    )
    return style.label(
        ax, f"Calibration of {pick.name}", "Nominal level", "Calibrated level", legend=legend, corner="upper center"
    )


@plotted.register(Influence)
@plotted.register(Jackknife)
def influence(result: Influence | Jackknife, ax: Axes | None = None, *, quantity: str | int | None = None) -> Axes:
    pick = Chosen(result.estimate, result._source.statistic, quantity)
    values = pick(result.values if isinstance(result, Influence) else result.influence, 1)
    sample, ax = result._source.sample, style.axes(ax)
    legend: list[Line2D] = []
    time, died = sample.unsorted(sample.time), sample.unsorted(sample.event) > 0.5
    for index, (name, rows) in enumerate({"Died": died, "Censored": ~died & sample.unsorted(sample.is_last)}.items()):
        if rows.any():
            marker, colour = "o^"[index], style.COLOURS[index]
            legend += ax.plot(
                time[rows], values[rows], label=name, marker=marker, color=colour, markersize=4.5, linestyle=""
            )
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    return style.label(ax, f"Influence on {pick.name}", "Time", "Influence value", legend=legend)


@plotted.register(Exact)
def exact(
    result: Exact, ax: Axes | None = None, *, method: Literal["percentile", "t"] | None = None, level: float = 0.95
) -> Axes:
    if result.values is None or result.probabilities is None:
        raise InputError("The exact mean has no listed distribution to plot. Plot jb.exact.quantile or survival.")
    ax, interval = style.axes(ax), result.interval(method, level)
    shown = result.probabilities > 1e-4 * result.probabilities.max()
    values, chances = result.values[shown], result.probabilities[shown]
    if len(values) <= 300:
        ax.vlines(values, 0, chances, color=style.COLOURS[0], linewidth=2)
    else:
        ax.hist(values, 80, weights=chances, color=style.COLOURS[0], alpha=0.55)
    legend = _marks(ax, float(result.mean), "Mean", [float(end) for end in interval], interval.note)
    return style.label(
        ax, "Exact bootstrap distribution", result.name, "Probability", legend=legend, corner="upper left"
    )
