"""Plots that judge a fitted distribution."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot.calling import Array, run
from jaxboot.data.sample import Sample
from jaxboot.display import style
from jaxboot.errors import muted
from jaxboot.inference.curves.kaplan_meier import kaplan_meier
from jaxboot.inference.curves.turnbull import turnbull
from jaxboot.inference.regression.fit import Fit
from jaxboot.models.standard import Standard
from jaxboot.statistics.survival import quantile, survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_PERCENTS = (50, 10, 90, 1, 99, 0.1, 99.9, 0.01, 0.001, 1e-4, 99.99, 5, 20, 70, 2, 30, 95, 0.5, 0.2, 80, 40, 60)
"""The ticks, from the most wanted."""


def _points(sample: Sample) -> tuple[Array, Array]:
    """Each death time, and the curve halfway down its step; with intervals, the curve at their right ends."""
    with muted():
        if sample.is_interval_censored:
            found = turnbull(sample)
            return found.right[found.survival > 0], found.survival[found.survival > 0]
        curve = kaplan_meier(sample)
    middle = (curve.survival + np.append(1, curve.survival[:-1])) / 2
    shown = (curve.deaths > 0) & (middle > 0)
    return curve.time[shown], middle[shown]


def _dots(ax: Axes, x: Array, y: Array, label: str) -> list[style.Entry]:
    return [*ax.plot(x, y, marker="o", linestyle="", markersize=4, color=style.COLOURS[0], label=label)]


def residuals(result: Fit, ax: Axes | None = None) -> Axes:
    sample = result.sample
    sample.check_exact("A plot of residuals", "Use kind='probability'.")
    hazard = -np.log(np.maximum(result.residuals[sample.order], 1e-300))
    ax, (x, middle) = style.axes(ax), _points(sample.rebuilt(time=hazard, entry=None))
    legend = _dots(ax, middle, np.exp(-x), "Deaths")
    legend += ax.plot([0, 1], [0, 1], color=style.COLOURS[1], label=f"Fitted {result.model.title}")
    return style.label(ax, "Uniform residuals", "Uniform quantile", "S(time) / S(entry)", legend=legend)


def _typical(result: Fit) -> tuple[dict[str, Any], Sample]:
    """A subject at the means and first levels, and the sample with the times that the fit gives it."""
    sample, at = result.sample, dict[str, Any]()
    for name in result.model.covariates:
        if name in sample.levels:
            at[name] = next(iter(sample.distinct(name) or ()))
        else:
            at[name] = np.average(sample.column(name), weights=sample.mass)
    shift = np.zeros(len(sample))
    for name, column in result.covariate_values().items():
        shift += result.estimate[name] * (column - (0 if name in sample.levels else at.get(name, 0)))
    times = {name: getattr(sample, name) for name in ("time", "entry", "right_ends")}
    return at, sample.rebuilt(**{name: values * np.exp(-shift) for name, values in times.items() if values is not None})


def _straight(standard: Standard, percent: ArrayLike) -> np.ndarray:
    return run(standard.inverse, np.log1p(-np.clip(np.asarray(percent) / 100, 1e-15, 1 - 1e-15)))


def _percent(standard: Standard, z: ArrayLike) -> np.ndarray:
    return -100 * np.expm1(run(standard.log_survival, np.asarray(z, float)))


def probability(result: Fit, ax: Axes | None = None, *, level: float = 0.95, limits: bool = True) -> Axes:
    """The percent who have died against time, on scales that make the family a straight line."""
    ax = style.axes(ax)  # first, since it says what to do if matplotlib is missing
    from matplotlib import ticker

    standard, (at, sample) = result.distribution.standard, _typical(result)
    forward, back = (functools.partial(function, standard) for function in (_straight, _percent))
    time, alive = _points(sample)
    with muted():
        if sample.entry is not None:  # the curve is conditional on the first entry
            alive = alive * result.predict(survival(sample.entry[sample.mass > 0].min()), at or None).estimate
        percent = 100 * (1 - alive)
        low, high = forward([min(percent.min(initial=10), 10), max(percent.max(initial=50), 50)])
        z = np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), 60)
        line = result.predict(quantile(back(z) / 100), at or None)
    ax.set_xscale("log")
    ax.set_yscale("function", functions=(forward, back))
    legend = _dots(ax, time, percent, "Kaplan-Meier" if sample.right_ends is None else "Turnbull")
    legend += ax.plot(line.estimate, back(z), color=style.COLOURS[1], label=f"Fitted {result.model.title}")
    view = np.concatenate([time, line.estimate])
    if limits:
        words = f"{100 * level:g}% limits of each percentile"
        early, late = line.interval(level)
        legend.append(
            ax.fill_betweenx(back(z), early, late, label=words, color=style.COLOURS[1], alpha=0.16, linewidth=0)
        )
    ticks: list[float] = []
    for tick in _PERCENTS:
        clear = all(abs(forward(tick) - forward(other)) > (z[-1] - z[0]) / 18 for other in ticks)
        if clear and z[0] <= forward(tick) <= z[-1]:
            ticks.append(tick)
    ax.set_yticks(sorted(ticks), [f"{tick:g}" for tick in sorted(ticks)])
    margin = (view.max() / view.min()) ** 0.08
    ax.set(ylim=back(z[[0, -1]]), xlim=(view.min() / margin, view.max() * margin))
    ax.xaxis.set_major_locator(style.log_ticks(*ax.get_xlim()))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    who = ", ".join(f"{name} {value if name in sample.levels else format(value, '.4g')}" for name, value in at.items())
    title = f"Probability plot: {result.distribution.name}"
    if result.cause is not None:
        title += f", cause {result.cause}"
    x_label = f"Time, at {who}" if at else "Time"
    return style.label(ax, title, x_label, "Percent failed", legend=legend, corner="upper left")
