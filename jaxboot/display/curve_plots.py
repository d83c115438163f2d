"""Plots of curves and bands."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers, Pointwise, Scales
from jaxboot.data.sample import Sample
from jaxboot.display import style
from jaxboot.display.outlines import KINDS, Drawable, Outline, curve_of, on_scale, outline_of
from jaxboot.display.plotted import plotted
from jaxboot.errors import InputError, concerning
from jaxboot.inference.curves.aalen_johansen import Incidence, Incidences
from jaxboot.inference.curves.bands import Band
from jaxboot.inference.curves.kaplan_meier import Curve
from jaxboot.inference.curves.turnbull import Turnbull
from jaxboot.inference.curves.widths import WidthRatios
from jaxboot.inference.groups.log_rank import log_rank

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from numpy.typing import ArrayLike

    from jaxboot.display.risk_table import RiskTable


@dataclasses.dataclass
class _Drawn:
    """What earlier calls have put on some axes, so that a later one can add to it."""

    kind: str
    curves: list[Outline] = dataclasses.field(default_factory=list)
    lines: list[Line2D] = dataclasses.field(default_factory=list)
    keys: dict[str, Artist] = dataclasses.field(default_factory=dict)
    """The legend's entries for limits and bands."""
    table: RiskTable | None = None
    test: Line2D | None = None

    @staticmethod
    def on(ax: Axes, kind: str) -> _Drawn:
        found = next((line.jaxboot for line in ax.lines if hasattr(line, "jaxboot")), _Drawn(kind))
        if found.kind != kind:
            raise InputError(f"These axes show curves of kind={found.kind!r}. Draw {kind!r} on other axes.")
        return found


def _start(curves: list[Outline]) -> float:
    """The first entry; with none, time 0, unless that would leave most of the plot empty."""
    samples = [curve.sample for curve in curves]
    entries = [sample.entry[sample.frequency > 0].min() for sample in samples if sample.entry is not None]
    if len(entries) == len(curves):
        return float(min(entries))
    first = float(min(sample.time[0] for sample in samples))
    last = float(max(curve.time[-1] for curve in curves))
    return 0.0 if first <= last / 3 else max(first - 0.06 * (last - first or first), 0.0)


def _draw(ax: Axes, drawn: _Drawn, curve: Outline, start: float, look: style.Look, marks: bool) -> None:
    time, height = np.append(start, curve.time), on_scale(drawn.kind, curve.height)
    if curve.begins is None:
        (line,) = ax.step(time, height, where="post", **look)
    else:
        falls = curve.begins < curve.time
        x = np.column_stack([time[:-1], curve.begins, np.where(falls, np.nan, curve.begins), curve.time])
        y = np.column_stack([height[:-1], height[:-1], height[1:], height[1:]])
        (line,) = ax.plot(x.ravel(), y.ravel(), **look)
    colour = line.get_color()
    if marks:
        ax.plot(curve.time[curve.marked], height[1:][curve.marked], "|", color=colour, markersize=7)
    if curve.begins is not None and falls.any():
        tops = np.minimum(height[1:], 1.5 * height[np.isfinite(height)].max() + 1)
        boxes = ([curve.begins, curve.time, np.nan * tops], [height[:-1]] * 3, [tops] * 3)
        x, before, after = (np.column_stack(part)[falls].ravel() for part in boxes)
        area = ax.fill_between(x, before, after, color=colour, alpha=0.3, linewidth=1)
        ax.plot(curve.time[falls], height[1:][falls], ".", color=colour, markersize=4)
        drawn.keys.setdefault("Falls somewhere in the box", area)
    if curve.limits:
        low, high = (on_scale(drawn.kind, np.maximum(end, 1e-9)) for end in curve.limits)
        area = ax.fill_between(time, low, high, step="post", color=colour, alpha=0.16, linewidth=0)
        drawn.keys.setdefault(curve.note, area)
    vars(line)["jaxboot"] = drawn  # where `_Drawn.on` finds it
    drawn.curves.append(curve)
    drawn.lines.append(line)


def _usual_label(curve: Outline, marks: bool) -> str:
    if curve.begins is not None:
        name = "Turnbull"
    elif curve.cause is None:
        name = "Kaplan-Meier"
    else:
        name = "Aalen-Johansen"
    return f"{name}; | censored" if marks and curve.marked.any() else name


def _median(ax: Axes, kind: str, curve: Outline, start: float) -> None:
    if np.isfinite(time := curve.median()):
        half = float(on_scale(kind, 0.5))
        ax.plot([start, time, time], [half, half, 0], color=style.GREY, linewidth=0.8, linestyle=":")


def _log_rank(curves: list[Outline]) -> str:
    if len(curves) < 2:
        raise InputError("p_value=True compares groups, and there is one curve. Pass by='column', or several curves.")
    parts = []
    for index, curve in enumerate(curves):
        sample = curve.sample
        sample.check_exact("The log-rank test")
        sample.check_unweighted("The log-rank test", "Test a difference with jb.compare.")
        entry = np.full(len(sample), -1) if sample.entry is None else sample.entry
        parts.append([sample.time, entry, sample.died_of(curve.cause), sample.frequency, np.full(len(sample), index)])
    time, entry, event, frequency, group = np.concatenate(parts, axis=1)
    time, entry = np.unique([time, entry], return_inverse=True)[1].reshape(2, -1)  # only their order counts
    p = log_rank(Sample(time, event, entry=entry, frequency=frequency, columns={"group": group}), "group").p_value
    test = "Log-rank" if curves[0].cause is None else "Cause-specific log-rank"
    return f"{test} p < 0.0001" if p < 1e-4 else f"{test} p = {p:.2g}"


def _table(
    ax: Axes, drawn: _Drawn, names: list[str], at_risk: bool | Numbers, parts: str | Sequence[str] | None
) -> None:
    from jaxboot.display.risk_table import TITLES, RiskTable, Row

    chosen = not isinstance(at_risk, bool | np.bool_)
    added = list(zip(drawn.lines[-len(names) :], names, drawn.curves[-len(names) :]))
    for *_, curve in added if chosen or parts is not None else ():
        curve.sample.check_exact("A table of those at risk", "Leave it out.")
    if not (chosen or at_risk) or any(curve.begins is not None for *_, curve in added):
        return
    parts = [checks.choice("table", part, TITLES) for part in ([parts] if isinstance(parts, str) else parts or ())]
    times = np.ravel(checks.number("at_risk", at_risk, 0, ends="[)", scalar=False)) if chosen else None
    drawn.table = drawn.table or RiskTable(ax)
    drawn.table.rows += [Row(line, name, curve.sample, curve.cause) for line, name, curve in added]
    drawn.table.parts = parts or drawn.table.parts
    if times is not None:
        drawn.table.times = times
        ax.set_xticks(times)


@plotted.register(Curve)
@plotted.register(Band)
@plotted.register(Incidence)
@plotted.register(Turnbull)
def groups(
    given: Drawable | Mapping[Hashable, Drawable],
    ax: Axes | None = None,
    *,
    by: str | None = None,
    kind: str | None = None,
    cause: Hashable = None,
    level: float = 0.95,
    scale: Scales = "log-log",
    limits: bool = True,
    bands: Band | Iterable[Band] = (),
    at_risk: bool | Numbers = True,
    table: str | Sequence[str] | None = None,
    color: style.Colours = None,
    linestyle: style.Dashes = None,
    label: style.Labels = None,
    marks: bool = True,
    median: bool = False,
    p_value: bool = False,
    method: Pointwise = "normal",
) -> Axes:
    """Curves with censoring marks, pointwise limits or bands, and the numbers at risk; see docs/plots.md."""
    if isinstance(given, Drawable):
        given = given.groups(by) if isinstance(given, Sample) and by is not None else {"": given}
    if not isinstance(given, Mapping) or not given or not all(isinstance(v, Drawable) for v in given.values()):
        raise InputError("Pass a dict of samples, curves or bands, or a sample and by='column'.")
    of_cause = cause is not None or any(isinstance(part, Incidence) for part in given.values())
    kind, curves = checks.choice("kind", kind or ("incidence" if of_cause else "survival"), KINDS), []
    for name, part in given.items():
        with concerning(f"group {name!r}" if name != "" else ""):
            curves.append(outline_of(curve_of(part, kind, cause), limits, level, scale, method))
    ax = style.axes(ax)
    drawn = _Drawn.on(ax, kind)
    looks = style.looks(list(given), color, linestyle, label, first=len(drawn.curves))
    names, start = [look["label"] for look in looks], _start([*drawn.curves, *curves])
    for curve, look in zip(curves, looks):
        look["label"] = look["label"] or _usual_label(curve, marks)
        _draw(ax, drawn, curve, start, look, marks)
        if median:
            _median(ax, kind, curve, start)
    for index, band in enumerate([bands] if isinstance(bands, Band) else bands, len(drawn.curves)):
        edges = outline_of(band, True, level, scale)
        for end in edges.limits:
            (line,) = ax.step(
                np.append(start, edges.time), on_scale(kind, end), where="post", linewidth=1.1, **style.series(index)
            )
        words = edges.note
        if words in drawn.keys:  # a second band with the same words gets an entry of its own
            words += " "
        drawn.keys[words] = line
    ax.autoscale(axis="x")
    ax.set(xlim=(start, None), ylim=(0, _top(drawn)))
    _table(ax, drawn, names, at_risk, table)
    return _labelled(ax, drawn, by, cause, p_value)


def _top(drawn: _Drawn) -> float:
    if drawn.kind == "survival":
        return 1.03
    heights = np.concatenate([on_scale(drawn.kind, curve.height) for curve in drawn.curves])
    ends = [on_scale(drawn.kind, end) for curve in drawn.curves for end in curve.limits]
    highest = heights[np.isfinite(heights)].max()
    ceiling = 1.03 if drawn.kind == "incidence" else 1.4 * highest
    return min(1.15 * np.concatenate([heights, *ends]).max(), ceiling) or 1


def _labelled(ax: Axes, drawn: _Drawn, by: str | None, cause: Hashable, p_value: bool) -> Axes:
    causes = {curve.cause for curve in drawn.curves}
    cause = cause if cause is not None or len(causes) > 1 else causes.pop()
    title = {"survival": "Survival", "incidence": "Cumulative incidence", "hazard": "Cumulative hazard"}[drawn.kind]
    pooled = all(curve.cause is None and curve.sample.cause is not None for curve in drawn.curves)
    if cause is not None:
        title += f" of {cause}"
    elif pooled:
        title += ", all causes"
    if by is not None:
        title += f" by {by}"
    if any(curve.sample.weight is not None for curve in drawn.curves):
        title += ", weighted"
    keys = dict(drawn.keys)
    if p_value or drawn.test:
        drawn.test = drawn.test or ax.plot([], [], linestyle="")[0]
        keys[_log_rank(drawn.curves)] = drawn.test
    for words, artist in keys.items():
        artist.set_label(words)
    return style.label(ax, title, "Time", KINDS[drawn.kind], legend=[*drawn.lines, *keys.values()])


@plotted.register(Incidences)
def incidences(result: Incidences, ax: Axes | None = None, *, stacked: bool = True, **options: Any) -> Axes:
    """The causes' incidences, one on top of another or each within its limits."""
    at_risk, table, count = options.pop("at_risk", True), options.pop("table", None), len(result.causes)
    options = {"limits": not stacked, "marks": False, **options, "at_risk": False}
    curves: dict[Hashable, Incidence] = {cause: result[cause] for cause in result}
    if stacked:
        if options["limits"]:
            raise InputError("Stacked curves have no limits. Pass stacked=False.")
        sums = np.cumsum([curve.incidence for curve in curves.values()], axis=0)
        curves = {name: dataclasses.replace(curve, incidence=top) for (name, curve), top in zip(curves.items(), sums)}
        options.setdefault("linestyle", "-")
    ax = groups(curves, ax, **options)
    drawn = _Drawn.on(ax, "incidence")
    below: ArrayLike = 0.0
    for line in drawn.lines[-count:] if stacked else ():
        time, top = line.get_data()
        ax.fill_between(time, below, top, step="post", color=line.get_color(), alpha=0.35, linewidth=0)
        below = top
    whole = outline_of(result.survival, False, 0.95, None)
    shared = dataclasses.replace(drawn, curves=[whole], lines=ax.plot([], [], color="black"))
    _table(ax, shared, [""], at_risk, table)
    drawn.table = shared.table
    title = "Cumulative incidence, stacked" if stacked else "Cumulative incidence"
    style.as_text(ax.set_title(title, loc="left", fontsize="medium"))
    return ax


@plotted.register(WidthRatios)
def widths(result: WidthRatios, ax: Axes | None = None) -> Axes:
    ax, legend = style.axes(ax), []
    for index, (name, ratio) in enumerate({"Equal precision": result.equal_precision, "Renyi": result.renyi}.items()):
        legend += ax.plot(result.p, np.where(np.isfinite(ratio), ratio, np.nan), label=name, **style.series(index))
    legend.append(ax.axhline(1, color=style.GREY, linewidth=1, linestyle=":", label="Hall-Wellner"))
    ax.set(xlim=(0, 1), ylim=(0, None))
    title = f"Limiting widths of {100 * result.level:g}% bands"
    return style.label(ax, title, "F(t)", "Width over the Hall-Wellner band's", legend=legend)
