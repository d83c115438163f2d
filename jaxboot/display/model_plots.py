"""Plots of fits, and of what is made from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Scales
from jaxboot.display import fit_plots, group_plots, style
from jaxboot.display.model_views import CLOCKS, directions, score_names
from jaxboot.display.names import flat
from jaxboot.display.plotted import plotted
from jaxboot.errors import InputError
from jaxboot.inference.regression.fit import Fit, Test
from jaxboot.inference.regression.prediction import Prediction
from jaxboot.inference.regression.proportional import ProportionalHazards
from jaxboot.inference.regression.ranking import Ranking
from jaxboot.inference.regression.validation import Validation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WINDOW = 0.3  # the half-width of the smoother, as a share of the deaths


@plotted.register(Fit)
def fit(result: Fit, ax: Axes | None = None, *, kind: str | None = None, **options: Any) -> Axes:
    kinds = ("forest", "schoenfeld") if result.model.family is None else ("probability", "forest")
    kind = checks.choice("kind", kind or kinds[0], (*kinds, "residuals"))
    if kind == "schoenfeld":
        return proportional(result.proportional_hazards(options.pop("transform", "km")), ax, **options)
    plots: dict[str, Callable[..., Axes]] = {
        "forest": _forest,
        "probability": fit_plots.probability,
        "residuals": fit_plots.residuals,
    }
    return plots[kind](result, ax, **options)


def _forest(result: Fit, ax: Axes | None, *, method: Test = "wald", level: float = 0.95) -> Axes:
    """The ratios and their intervals, on a log scale."""
    if not result.coefficients:
        raise InputError("A forest plot needs covariates.")
    ax, interval, names = style.axes(ax), result.interval(method, level), list(result.coefficients)
    logs = np.array([[part[name] for part in (result.estimate, *interval)] for name in names])
    ways = directions(result.sample, result.model.covariates)
    rows = [f"{name}: {ways[name]}" if name in ways else name for name in names]
    style.ranges(ax, rows, logs[:, 1:], [*logs[:, 0], 0])
    ax.plot(logs[:, 0], range(len(names)), "o", color=style.COLOURS[0])
    ax.axvline(0, color=style.GREY, linestyle=":")
    low, high = np.exp(np.clip(ax.get_xlim(), -300, 300))
    ticks = [tick for tick in style.log_ticks(low, high).tick_values(low, high) if low <= tick <= high]
    ax.set_xticks(np.log(ticks), [f"{tick:g}" for tick in ticks])
    for row, (ratio, first, last) in enumerate(np.exp(logs)):
        words = f"{ratio:#.3g} ({first:#.3g} to {last:#.3g})"
        ax.annotate(words, (1.02, row), xycoords=("axes fraction", "data"), va="center", fontsize="small", gid="beside")
    what = "Hazard ratio" if result.model.family is None else "Time ratio"
    title = f"{what}s, with {100 * level:g}% {interval.about['method']} intervals"
    return style.label(ax, title, f"{what} (log scale)", "Covariate", named=True)


@plotted.register(Prediction)
def prediction(
    result: Prediction,
    ax: Axes | None = None,
    *,
    level: float = 0.95,
    scale: Scales = None,
    method: str = "auto",
    **look: Any,
) -> Axes:
    checks.choice("method of a fit's prediction (for others, bootstrap fit.model.predict)", method, ("auto", "normal"))
    draw: Callable[..., Axes] = group_plots.curves if group_plots.is_curve(result.statistic) else group_plots.estimates
    return draw(result, result.statistic, ax, result.interval(level, scale), **look)


@plotted.register(ProportionalHazards)
def proportional(result: ProportionalHazards, ax: Axes | None = None, *, quantity: str | None = None) -> Axes:
    """One coefficient's residuals, with their running mean. By default it is that of the smallest p-value."""

    def covariate(name: str) -> str:
        return name if name in result.covariates else next(c for c in result.covariates if name.startswith(f"{c}["))

    names, sample = list(result.residuals), result.sample
    worst = min(names, key=lambda name: result.p_value[covariate(name)])
    name = worst if quantity is None else checks.choice("quantity", quantity, names)
    values = np.asarray(result.residuals[name])[sample.order]
    x, y, count, time = (part[~np.isnan(values)] for part in (result._clock, values, sample.frequency, sample.time))
    rank, grid = (np.cumsum(count) - count / 2) / count.sum(), np.linspace(0, 1, 60)
    tie = np.unique(x, return_inverse=True)[1]
    rank = (np.bincount(tie, count * rank) / np.bincount(tie, count))[tie]
    shares = np.maximum(1 - ((rank - grid[:, None]) / _WINDOW) ** 2, 1e-9) ** 2
    shares = shares / (shares @ count)[:, None]
    where, mean = shares @ (count * x), shares @ (count * y)
    error = 1.96 * np.sqrt(np.cov(y, fweights=count.astype(int), ddof=0) * (shares**2 @ count))
    ax, colour = style.axes(ax), style.COLOURS[1]
    legend = ax.plot(x, y, "o", markersize=3, alpha=0.4, color=style.COLOURS[0], label="Scaled Schoenfeld residuals")
    legend += ax.plot(where, mean, color=colour, label="Running mean, with 95% limits")
    ax.fill_between(where, mean - error, mean + error, color=colour, alpha=0.2, linewidth=0)
    fitted = float(result.estimate[name])
    legend.append(ax.axhline(fitted, color="black", linestyle="--", linewidth=1, label="The fit"))
    if result.transform != "identity":
        rows = np.minimum(np.searchsorted(x, np.linspace(x[0], x[-1], 7)), len(x) - 1)
        digits = 2 + int(np.log10(max(time[-1] / (np.ptp(time) or 1), 1)) + 0.7)
        ticks = np.unique([float(f"{tick:.{digits}g}") for tick in time[rows]])
        ax.set_xticks(np.interp(ticks, time, x), [f"{tick:.10g}" for tick in ticks])
    ax.margins(y=0.25)
    title = f"Proportional hazards of {covariate(name)}: p = {result.p_value[covariate(name)]:.3g}"
    x_label = "Time" if result.transform == "identity" else f"Time, spaced by {CLOCKS[result.transform]}"
    return style.label(ax, title, x_label, f"Log hazard ratio of {name}", legend=legend, corner="upper right")


@plotted.register(Ranking)
def ranking(result: Ranking, ax: Axes | None = None) -> Axes:
    ax, names = style.axes(ax), sorted(result.fits, key=lambda name: result.weight[name])
    bars = ax.barh(names, [result.aic[name] - result.aic[names[-1]] for name in names], color=style.COLOURS[0])
    ax.bar_label(bars, fmt="%.1f", padding=3)
    ax.margins(x=0.1)
    return style.label(ax, "Families, from the best", "AIC above the lowest", "Family")


@plotted.register(Validation)
def validation(result: Validation, ax: Axes | None = None) -> Axes:
    ax, names, legend = style.axes(ax), score_names(result), []
    scores = {name.title(): flat(result.apparent, getattr(result, name)) for name in ("apparent", "corrected")}
    ax.hlines(range(len(names)), scores["Apparent"], scores["Corrected"], color=style.GREY, linewidth=1)
    for index, (name, values) in enumerate(scores.items()):
        legend += ax.plot(values, range(len(names)), style.MARKERS[index], color=style.COLOURS[index], label=name)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -1.2)
    return style.label(ax, "Scores, before and after the optimism is taken off", "Value", "Score", legend=legend)
