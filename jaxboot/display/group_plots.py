"""Plots of several quantities side by side or as curves, and of tests."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Adjustment, Key, Method, Scales
from jaxboot.data.sample import Sample, check_sample
from jaxboot.display import style
from jaxboot.display.names import Chosen, adjusted_for, flat, quantities, second_group
from jaxboot.display.outlines import KINDS
from jaxboot.display.plotted import plotted
from jaxboot.errors import InputError
from jaxboot.inference.groups.compare import Comparison, described_contrast
from jaxboot.inference.groups.outcome import Test
from jaxboot.inference.regression.prediction import Prediction
from jaxboot.inference.resampling.bootstrap import Bootstrap, bootstrap
from jaxboot.inference.result import Interval
from jaxboot.numerics.normal import normal_cdf
from jaxboot.numerics.normal_maximum import critical_maximum
from jaxboot.numerics.special import chi_square_tail
from jaxboot.statistics.grouped import per_group
from jaxboot.statistics.incidence import cumulative_incidence
from jaxboot.statistics.statistic import Statistic, estimand_of
from jaxboot.statistics.survival import cumulative_hazard, survival

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_CURVE_TIMES, _MOST_TIMES = 8, 300
_ALPHA = 0.05


def _null_line(draw: Callable[..., Line2D], statistic: Statistic | None) -> list[Line2D]:
    """Mark the value that stands for no effect, if there is one."""
    estimand = estimand_of(statistic)
    if estimand.null is None:
        return []
    label = "No difference" if estimand.origin.contrast else "No effect"
    return [draw(estimand.null, color=style.GREY, linestyle=":", label=label)]


def _title(statistic: Statistic | None, interval: Interval, what: str) -> str:
    return f"{100 * interval.about['level']:g}% {interval.about['method']} {what}" + adjusted_for(statistic, ", ")


def estimates(result: Bootstrap | Prediction, statistic: Statistic | None, ax: Axes | None, interval: Interval) -> Axes:
    """Each quantity's estimate and interval. An arrow is an infinite limit."""
    value, null, names = result.estimate, estimand_of(statistic).null, quantities(result.estimate, statistic)
    x = f"Groups of {result.by}: {result.description}" if isinstance(result, Comparison) else "Estimate"
    estimate, low, high = (flat(value, tree) for tree in (value, *interval))
    ax = style.axes(ax)
    style.ranges(ax, names, np.column_stack([low, high]), [*estimate] if null is None else [*estimate, null])
    legend = ax.plot(estimate, range(len(names)), "o", color=style.COLOURS[0], label="Estimate")
    legend += _null_line(ax.axvline, statistic)
    title = _title(statistic, interval, "intervals")
    return style.label(ax, title, x, "Quantity", legend=legend, corner="upper right", named=True)


def is_curve(statistic: Statistic | None, least: int = _CURVE_TIMES) -> bool:
    """Whether a statistic is a curve, or several, at enough times to be drawn as such."""
    times = estimand_of(statistic).times
    return times is not None and len(times) >= least


def curves(
    result: Bootstrap | Prediction,
    statistic: Statistic | None,
    ax: Axes | None,
    interval: Interval,
    *,
    color: style.Colours = None,
    linestyle: style.Dashes = None,
    label: style.Labels = None,
    dead: bool = False,
) -> Axes:
    """A curve for each group or subject, within its limits. With `dead`, one minus each."""
    estimand = estimand_of(statistic)
    if (times := estimand.times) is None:
        raise InputError("kind='curves' is for a survival, incidence or cumulative hazard at a list of times.")
    order, value = np.argsort(times), result.estimate
    time, names = times[order], quantities(value, statistic)[:: len(order)]
    lines = (flat(value, tree).reshape(-1, len(order))[:, order] for tree in (value, *interval))
    steps, ax, legend = estimand.steps, style.axes(ax), []
    keys = [name.rpartition(": ")[0] for name in names]
    if estimand.origin.subjects is not None and not isinstance(value, dict):
        keys = estimand.origin.subjects()
    elif isinstance(value, dict) and len(value) == len(keys):
        keys = list(value)
    for look, *heights in zip(style.looks(keys, color, linestyle, label), *lines):
        estimate, low, high = 1 - np.array(heights) if dead else heights
        look["label"] = look["label"] or "Estimate"
        legend += ax.plot(time, estimate, drawstyle="steps-post" if steps else None, **look)
        ax.fill_between(time, low, high, step="post" if steps else None, color=look["color"], alpha=0.16, linewidth=0)
    legend += _null_line(ax.axhline, statistic)
    ax.set_xlim(time[0], time[-1])
    what = KINDS["incidence"] if dead else str(estimand.curve)
    if isinstance(result, Comparison):
        what = f"{what}, {result.description}"
    elif estimand.kind == "survival":
        ax.set_ylim(0, 1.03)
    return style.label(ax, _title(statistic, interval, "limits"), "Time", what, legend=legend)


def adjusted(
    sample: Sample,
    ax: Axes | None,
    *,
    by: str,
    covariates: str | Sequence[str],
    adjustment: Adjustment = "standardized",
    key: Key | None = None,
    replicates: int = 1_000,
    level: float = 0.95,
    kind: str | None = None,
    cause: str | float | None = None,
    simultaneous: bool = False,
    method: Method = "auto",
    scale: Scales = None,
    **options: Any,
) -> Axes:
    """Adjusted curves, for as long as every group is followed. Options that are not of looks go to `bootstrap`."""
    if key is None or by is None:
        raise InputError("Adjusted curves get their limits from the bootstrap. Pass a sample, by='column' and key=0.")
    unadjusted = ("at_risk", "table", "marks", "median", "p_value", "bands")
    if unfit := [name for name in unadjusted if options.pop(name, False)]:
        raise InputError(f"{unfit[0]}= describes the groups as they are, and not as adjusted. Leave it out.")
    if cause is None:
        kind = checks.choice("kind", kind or "survival", KINDS)
    else:
        kind = checks.choice("kind", kind or "incidence", ["incidence"])
    sample, look = check_sample(sample), {name: options.pop(name, None) for name in ("color", "linestyle", "label")}
    end = min(sample.time[rows & (sample.frequency > 0)][-1] for _, rows in sample.rows_by(by))
    start = 0.0 if sample.entry is None else sample.entry.min()
    times = np.unique([start, *sample.time[(sample.event > 0) & (sample.time < end)], end])
    times = times if len(times) <= _MOST_TIMES else np.linspace(start, end, _MOST_TIMES)
    read: Statistic
    if cause is not None:
        read = cumulative_incidence(times, cause)
    elif kind == "hazard":
        read = cumulative_hazard(times)
    else:
        read = survival(times)
    statistic = per_group(read, by, covariates=covariates, adjustment=adjustment)
    result = bootstrap(sample, statistic, key=key, replicates=replicates, **options)
    interval = result.interval(method, level, scale, simultaneous=simultaneous)
    dead = kind == "incidence" and cause is None
    return curves(result, result.design.source.statistic, ax, interval, dead=dead, **look)


@plotted.register(Test)
def test(result: Test, ax: Axes | None = None, *, quantity: str | int | None = None) -> Axes:
    """The observed statistic in the distribution that its p-value comes from."""
    ax = style.axes(ax)
    if result.weights is not None:
        return _max_combo(result, ax)
    pick = Chosen(result.statistic, None if result._source is None else result._source.statistic, quantity)
    signed = result.z is not None and result.side != "both"
    observed, colour = pick.number(result.z if signed else result.statistic), style.COLOURS[0]
    legend: list[style.Entry]
    if result.replicates is None and signed:
        edges = np.linspace(-1, 1, 81) * max(1.15 * abs(observed), 4)
        chances = np.diff(normal_cdf(edges))
        legend = [ax.stairs(chances, edges, fill=True, color=colour, alpha=0.55, label="Standard normal")]
    elif result.replicates is None:
        df = np.asarray(result.df)
        edges = np.linspace(0, max(1.15 * observed, df + 4.5 * np.sqrt(2 * df)), 81)
        chances = -np.diff([chi_square_tail(edge, df, int(df)) for edge in edges])
        legend = [ax.stairs(chances, edges, fill=True, color=colour, alpha=0.55, label=f"Chi-square, {df} df")]
    else:
        values = pick(result.replicates, 1)
        odd = f" ({lost:,} not finite)" if (lost := np.sum(~np.isfinite(values))) else ""
        legend = [style.shares(ax, values, f"{len(values):,} permutations{odd}")]
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    if np.isfinite(observed):
        legend.append(ax.axvline(observed, ymax=0.8, label=f"Observed: {observed:.4g}", **style.series(1)))
    what = described_contrast(result.levels) if len(result.sizes) == 2 else "spread among the groups"
    if result._source is not None:
        x = f"Test statistic of {pick.name}: {what}"
    else:
        x = _z_label(result) if signed else "Chi-square"
    title = f"{result.name} of {result.by}: p = {pick(result.p_value):.3g}"
    return style.label(ax, title, x, "Probability", legend=legend, corner="upper right")


def _z_label(result: Test) -> str:
    return f"z: above 0, more deaths than expected in {second_group(result.levels)}"


def _max_combo(result: Test, ax: Axes) -> Axes:
    """Each weight's `z`, and how far out one of them must lie for the test to reject."""
    z, correlation = np.asarray(result.z, float), np.nan_to_num(np.asarray(result.correlation, float))
    names = [f"rho {rho:g}, gamma {gamma:g}" for rho, gamma in np.asarray(result.weights)]
    bound = critical_maximum(_ALPHA, correlation, ~np.isnan(z), absolute=result.side == "both")
    bounds = {"both": [-bound, bound], "lower": [bound], "upper": [-bound]}[result.side]
    style.ranges(ax, names, np.column_stack([np.minimum(z, 0), np.maximum(z, 0)]), [0, *bounds])
    legend = ax.plot(z, range(len(z)), "o", color=style.COLOURS[0], label="Observed")
    span = [-0.4, len(z) - 0.6]
    lines = [ax.plot([at, at], span, label=f"Bound for p = {_ALPHA:g}", **style.series(1))[0] for at in bounds]
    ax.plot([0, 0], span, color=style.GREY, linestyle=":")
    title = f"{result.name} of {result.by}: p = {result.p_value:.3g}"
    return style.label(
        ax, title, _z_label(result), "Weight", legend=[*legend, lines[0]], corner="upper right", named=True
    )
