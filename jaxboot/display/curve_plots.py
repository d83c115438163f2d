"""Plots of curves, bands and fits."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxboot.calling import run
from jaxboot.display import style
from jaxboot.display.model_views import model_name
from jaxboot.errors import InputError, concerning, muted
from jaxboot.inference.curves.bands import Band
from jaxboot.inference.curves.kaplan_meier import Curve, kaplan_meier
from jaxboot.inference.curves.widths import WidthRatios
from jaxboot.inference.regression.fit import Fit
from jaxboot.sample import Sample


def _start(curves: list[Curve]) -> Any:
    """The first entry; with none, time 0, unless that would leave most of the plot empty."""
    entries = [
        curve.sample.entry[curve.sample.frequency > 0].min() for curve in curves if curve.sample.entry is not None
    ]
    if len(entries) == len(curves):
        return min(entries)
    first, last = min(curve.time[0] for curve in curves), max(curve.time[-1] for curve in curves)
    return 0.0 if first <= last / 3 else max(first - 0.06 * (last - first or first), 0.0)


def _draw_curve(ax: Any, curve: Curve, start: float, index: int, name: str) -> Any:
    look = style.series(index)
    (line,) = ax.step(np.append(start, curve.time), np.append(1, curve.survival), where="post", label=name, **look)
    marked = curve.censored > 0
    ax.plot(curve.time[marked], curve.survival[marked], "|", color=look["color"], markersize=7)
    return line


def _shade(ax: Any, time: Any, start: float, first: Any, low: Any, high: Any, index: int, name: str) -> Any:
    edges = np.append(start, time), np.append(first[0], low), np.append(first[1], high)
    return ax.fill_between(*edges, step="post", color=style.series(index)["color"], alpha=0.16, linewidth=0, label=name)


def _at_risk(sample: Sample, tick: float, span: float) -> Any:
    """The number at risk at a tick, which may be off by rounding. At the curve's start, those who enter then count."""
    slack = 1e-12 * max(span, abs(tick))
    present = sample.time >= tick - slack
    if sample.entry is not None:
        first = sample.entry == sample.entry[sample.frequency > 0].min()
        present &= np.where(first, sample.entry <= tick + slack, sample.entry < tick - slack)
    return sample.frequency[present].sum()


def _at_risk_table(ax: Any, curves: dict[Any, Curve]) -> None:
    low, high = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if low <= tick <= high]
    place = {"textcoords": "offset points", "va": "top", "fontsize": "small", "annotation_clip": False}
    ax.annotate("At risk", (0, 0), (-22, -26), xycoords="axes fraction", ha="right", weight="bold", **place)
    for row, (name, curve) in enumerate(curves.items()):
        sample, depth, colour = curve.sample, -40 - 13 * row, style.series(row)["color"]
        style.as_text(
            ax.annotate(str(name), (0, 0), (-22, depth), xycoords="axes fraction", ha="right", color=colour, **place)
        )
        for tick in ticks:
            count = f"{_at_risk(sample, tick, high - low):,.0f}"
            ax.annotate(
                count, (tick, 0), (0, depth), xycoords=("data", "axes fraction"), ha="center", color=colour, **place
            )


def groups(
    given: Any, ax: Any = None, *, by: str | None = None, level: float = 0.95, scale: Any = "log-log",
    limits: bool = True, bands: Any = (), at_risk: bool = True,
) -> Any:  # fmt: skip
    """Curves with censoring marks, pointwise limits or bands, and the numbers at risk."""
    if isinstance(given, Sample) and by is not None:
        given = given.groups(by)
    if (
        not isinstance(given, Mapping)
        or not given
        or not all(isinstance(v, Sample | Curve | Band) for v in given.values())
    ):
        raise InputError("Pass a dict of samples, curves or bands, or a sample and by='column'.")
    shown = dict(given)
    for name, part in given.items():
        with concerning(f"group {name!r}"):
            shown[name] = kaplan_meier(part) if isinstance(part, Sample) else part
    curves = {name: part.curve if isinstance(part, Band) else part for name, part in shown.items()}
    ax, start, legend = style.axes(ax), _start(list(curves.values())), []
    for index, (name, curve) in enumerate(curves.items()):
        legend.append(_draw_curve(ax, curve, start, index, str(name) or "Kaplan-Meier; | censored"))
    for index, part in enumerate(shown.values()):
        if isinstance(part, Band):
            ends = part(start)
            area = _shade(ax, part.time, start, ends, part.low, part.high, index, ends.note)
        elif limits:
            ends = part.interval(level, scale)
            area = _shade(ax, part.time, start, (1, 1), ends.low, ends.high, index, ends.note)
        else:
            continue
        legend += [area] * (index == 0)
    for index, band in enumerate([bands] if isinstance(bands, Band) else bands, len(curves)):
        ends, time = band(start), np.append(start, band.time)
        for first, values in zip(ends, (band.low, band.high)):
            (line,) = ax.step(
                time, np.append(first, values), where="post", linewidth=1.1, label=ends.note, **style.series(index)
            )
        legend.append(line)
    ax.set(ylim=(0, 1.03), xlim=(start, None))
    style.label(ax, f"Survival by {by}" if by else "Survival", "Time", "Share surviving", legend=legend)
    if at_risk:
        _at_risk_table(ax, curves)
    return ax


def single(result: Curve | Band, ax: Any = None, *, label: str = "", **options: Any) -> Any:
    return groups({label: result}, ax, **options)


def fit(result: Fit, ax: Any = None, *, kind: str = "probability") -> Any:
    """The "probability" plot, on which the family is a straight line, or the plot of the uniform "residuals"."""
    ax, sample = style.axes(ax), result.sample
    points = {"marker": "o", "linestyle": "", "markersize": 4, "color": style.COLOURS[0], "label": "Kaplan-Meier"}
    line = {"color": style.COLOURS[1], "label": f"Fitted {model_name(result.model)}"}
    if kind == "residuals":
        hazard = -np.log(np.maximum(result.residuals[sample.order], 1e-300))
        x, middle = _midpoints(Sample(hazard, sample.event, frequency=sample.frequency))
        legend = ax.plot(middle, np.exp(-x), **{**points, "label": "Deaths"}) + ax.plot([0, 1], [0, 1], **line)
        return style.label(ax, "Uniform residuals", "Uniform quantile", "S(time) / S(entry)", legend=legend)
    family = result.distribution
    shift = sum(
        (result.estimate[name] * column for name, column in result.covariate_values().items()), np.zeros(len(sample))
    )
    entry = None if sample.entry is None else sample.entry * np.exp(-shift)
    time, middle = _midpoints(
        Sample(sample.time * np.exp(-shift), sample.event, entry=entry, frequency=sample.frequency)
    )
    reached = 1 if entry is None else family.survival(entry.min())  # the curve is conditional on the first entry

    def straight(survival: Any) -> Any:
        return run(family.standard.inverse, np.log(np.clip(survival, 1e-300, 1 - 1e-16)))

    legend = ax.plot(np.log(time), straight(middle * reached), **points)
    ends = time[[0, -1]]
    legend += ax.plot(np.log(ends), straight(family.survival(ends)), **line)
    x = "log time, at covariates of 0" if shift.any() else "log time"
    return style.label(ax, "Probability plot", x, f"F(t) on the {family.name} probability scale", legend=legend)


def _midpoints(sample: Sample) -> tuple[Any, Any]:
    """Each death time, and the curve halfway down its step."""
    with muted():
        curve = kaplan_meier(sample)
    middle = (curve.survival + np.append(1, curve.survival[:-1])) / 2
    shown = (curve.deaths > 0) & (middle > 0)
    return curve.time[shown], middle[shown]


def widths(result: WidthRatios, ax: Any = None) -> Any:
    ax, legend = style.axes(ax), []
    for index, (name, ratio) in enumerate({"Equal precision": result.equal_precision, "Renyi": result.renyi}.items()):
        legend += ax.plot(result.p, np.where(np.isfinite(ratio), ratio, np.nan), label=name, **style.series(index))
    legend.append(ax.axhline(1, color=style.GREY, linewidth=1, linestyle=":", label="Hall-Wellner"))
    ax.set(xlim=(0, 1), ylim=(0, None))
    title = f"Limiting widths of {100 * result.level:g}% bands"
    return style.label(ax, title, "F(t)", "Width over the Hall-Wellner band's", legend=legend)
