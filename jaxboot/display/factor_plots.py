"""Numbers from each scenario of a grid: against one factor in panels by the others, or in a nested loop."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jaxboot import checks
from jaxboot.display import panels, style
from jaxboot.errors import InputError
from jaxboot.studies import factors
from jaxboot.studies.factors import Setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Z = 1.96
LIMITS = "bars are 95% Monte Carlo limits"
KINDS = ("lines", "panels", "nested-loop")
_MOST_LINES = len(style.COLOURS)
_MOST_LISTED = 14  # entries in the legend of one plot
_FEW_PANELS = 12

Points: TypeAlias = Iterable[tuple[str, float, float]]
"""A name, a value and its Monte Carlo error."""
_Row: TypeAlias = dict[str, Setting]
_Key: TypeAlias = tuple[Setting, ...]


class Subject(NamedTuple):
    """What is plotted."""

    title: str
    y: str
    marks: Sequence[tuple[float, str]] = ()
    """The heights and names of any lines of reference."""
    limits: tuple[float, float] | None = None


class _Scenario(NamedTuple):
    row: _Row
    points: dict[str, tuple[float, float]]


def mark(ax: Axes, subject: Subject) -> list[style.Entry]:
    """Draw the lines of reference, and return one for each name."""
    lines = {name: ax.axhline(at, color=style.GREY, linestyle=":", label=name) for at, name in subject.marks}
    if subject.limits:
        ax.set_ylim(subject.limits)
    return [line for name, line in lines.items() if name]


def over_scenarios(
    ax: Axes | None,
    scenarios: factors.Scenarios,
    points: Sequence[Points],
    subject: Subject,
    x: str | None,
    kind: str | None,
    where: Mapping[str, object] | None,
    *,
    prefer_panels: bool = False,
) -> Axes:
    """Each scenario's points. With no `kind`, it is the first of `KINDS` that stays legible."""
    settings = factors.plain(scenarios)
    shown = [
        _Scenario(settings[i], {name: (value, error) for name, value, error in points[i]})
        for i in factors.matching(scenarios, where)
    ]
    rows = [scenario.row for scenario in shown]
    varied = factors.varied(rows)
    usual = "n" if "n" in (varied or rows[0]) else (varied or list(rows[0]))[0]
    across: str = checks.choice("x", x or usual, rows[0])
    others = [name for name in varied if name != across]
    if where and (fixed := [name for name in where if name not in varied]):
        subject = subject._replace(title=f"{subject.title}, where {factors.in_words(rows[0], fixed)}")
    in_lines = _in_lines(shown, others)
    in_panels = [name for name in others if name not in in_lines]
    lines, count = len(_names(shown)) * len(_keys(rows, others)), len(_keys(rows, in_panels))
    if kind is None and ax is not None:
        kind = "lines" if lines <= _MOST_LISTED or not others else "nested-loop"
    elif kind is None and lines <= _MOST_LINES and not prefer_panels:
        kind = "lines"
    elif kind is None:
        kind = "panels" if count <= panels.MOST_PANELS else "nested-loop"
    if checks.choice("kind", kind, KINDS) == "nested-loop":
        return _nested_loop(ax, shown, [*others, across], subject)
    if kind == "lines" or not in_panels:
        return _in_one(style.axes(ax), shown, across, others, subject)
    if ax is not None:
        raise InputError("Panels need a figure of their own. Leave out ax, or choose one panel with where=.")
    if count > panels.MOST_PANELS:
        raise InputError(f"That would be {count:,} panels. Choose some with where=, or use kind='nested-loop'.")
    return _in_panels(shown, across, in_lines, in_panels, subject)


def _names(shown: Sequence[_Scenario]) -> list[str]:
    return list(dict.fromkeys(name for scenario in shown for name in scenario.points))


def _key(row: _Row, names: Sequence[str]) -> _Key:
    return tuple(row[name] for name in names)


def _keys(rows: Sequence[_Row], names: Sequence[str]) -> list[_Key]:
    """The combinations of these factors that occur, in the order of nested loops."""
    levels = [factors.levels(rows, name) for name in names]
    found = {_key(row, names) for row in rows}
    return sorted(found, key=lambda key: [own.index(setting) for own, setting in zip(levels, key)])


def _in_lines(shown: Sequence[_Scenario], others: Sequence[str]) -> list[str]:
    """The factor that gets lines and not panels, if the panels would be many and the lines few."""
    rows = [scenario.row for scenario in shown]
    sizes = {name: len(factors.levels(rows, name)) for name in others}
    fitting = [name for name in others if sizes[name] * len(_names(shown)) <= _MOST_LINES]
    return [max(fitting, key=sizes.__getitem__)] if fitting and len(_keys(rows, others)) > _FEW_PANELS else []


def _in_one(ax: Axes, shown: Sequence[_Scenario], x: str, others: Sequence[str], subject: Subject) -> Axes:
    legend = list(_lines(ax, shown, shown, x, others).values())
    _name_axis(ax, factors.levels([scenario.row for scenario in shown], x), 70)
    if len(legend) > _MOST_LISTED:
        subject = subject._replace(title=f"{subject.title} (the first {_MOST_LISTED} of {len(legend)} lines are named)")
    legend = legend[:_MOST_LISTED] + mark(ax, subject)
    return style.label(ax, f"{subject.title}; {LIMITS}", x, subject.y, legend=legend, outside=_is_large(legend))


def _is_large(legend: Sequence[style.Entry]) -> bool:
    return sum(math.ceil(len(str(entry.get_label())) / 30) for entry in legend) > 6


def _in_panels(
    shown: Sequence[_Scenario], x: str, in_lines: Sequence[str], in_panels: Sequence[str], subject: Subject
) -> Axes:
    rows = [scenario.row for scenario in shown]
    keys = _keys(rows, in_panels)
    axes = panels.panels([dict(zip(in_panels, key)) for key in keys])
    legend: dict[int, style.Entry] = {}
    for ax, key in zip(axes, keys):
        legend |= _lines(ax, [own for own in shown if _key(own.row, in_panels) == key], shown, x, in_lines)
        marks = mark(ax, subject)
    for ax in axes:
        _name_axis(ax, factors.levels(rows, x), 26)
    entries = [legend[index] for index in sorted(legend)] + marks
    return panels.label(axes, f"{subject.title}; {LIMITS}", x, subject.y, entries)


def _lines(
    ax: Axes, own: Sequence[_Scenario], shown: Sequence[_Scenario], x: str, others: Sequence[str]
) -> dict[int, style.Entry]:
    """A line for each name and other setting, which looks the same in every panel. Returns those that have labels."""
    from matplotlib.transforms import ScaledTranslation

    rows = [scenario.row for scenario in shown]
    names, keys, levels = _names(shown), _keys(rows, others), factors.levels(rows, x)
    numeric, count = factors.is_numeric(levels), len(names) * len(keys)
    legend: dict[int, style.Entry] = {}
    for index, (i, j) in enumerate(np.ndindex(len(names), len(keys))):
        line = sorted(
            (row[x] if numeric else levels.index(row[x]), *points[names[i]])
            for row, points in own
            if names[i] in points and _key(row, others) == keys[j]
        )
        if not line:
            continue
        positions, values, errors = np.array(line, float).T
        colour, shape = (i, j) if len(names) > 1 and len(keys) > 1 else (index, index)
        bars = ax.errorbar(
            positions,
            values,
            Z * errors,
            color=style.series(colour)["color"],
            linestyle=style.series(shape)["linestyle"] if numeric else "none",
            marker=style.MARKERS[shape % len(style.MARKERS)],
            markersize=4 if len(line) <= 20 else 2,
            capsize=2 if len(line) <= 20 else 0,
            linewidth=1.3,
            elinewidth=0.9,
        )
        # Lines are set a few points apart, so that no bar hides another.
        inches = (index - (count - 1) / 2) * min(2.5 if numeric else 5, (8 if numeric else 20) / count) / 72
        for artist in bars.get_children():
            artist.set_transform(ax.transData + ScaledTranslation(inches, 0, ax.figure.dpi_scale_trans))
        if words := ", ".join(filter(None, [names[i], factors.in_words(dict(zip(others, keys[j])), others)])):
            bars.set_label(words)
            legend[index] = bars
    return legend


def _multiply(at: np.ndarray) -> bool:
    """Whether settings are about evenly spaced on a log scale, and would crowd at the left of a linear one."""
    if len(at) < 3 or at[0] <= 0 or at[-1] < 10 * at[0]:
        return False
    steps, log_steps = np.diff(at), np.diff(np.log(at))
    return bool(log_steps.max() < 2.5 * log_steps.min() and steps.max() > 4 * steps.min())


def _name_axis(ax: Axes, levels: Sequence[Setting], room: int) -> None:
    """Ticks for a factor's settings, on an axis that holds this many characters."""
    names = [factors.written(setting) for setting in levels]
    if factors.is_numeric(levels):
        at = np.array(levels, float)
        if _multiply(at):
            ax.set_xscale("log")
            ax.minorticks_off()
            every = math.ceil(len(at) * (max(map(len, names)) + 1) / room)
            ax.set_xticks(at[::every], names[::every])
        elif len(at) == 1 or np.diff(at).min() / np.ptp(at) * room > max(map(len, names)) + 1:
            ax.set_xticks(at, names)
        return
    width = room // len(names) - 1
    if max(len(word) for name in names for word in [*name.split(), ""]) <= width:
        style.name_ticks(ax.xaxis, names, max(width, 1))
    else:
        every = math.ceil(2 * len(names) / room)
        width = 24 if 4 * len(names) <= room else 60
        style.name_ticks(ax.xaxis, names, width, every)
        ax.tick_params(axis="x", labelrotation=90, labelsize="small")
    ax.set_xlim(-0.6, len(names) - 0.4)


def _nested_loop(ax: Axes | None, shown: Sequence[_Scenario], loops: Sequence[str], subject: Subject) -> Axes:
    """The plot of Rücker and Schwarzer (2014): scenarios in a row, above a staircase for each factor."""
    from matplotlib.ticker import MaxNLocator

    rows = [scenario.row for scenario in shown]
    place = {key: index for index, key in enumerate(_keys(rows, loops))}
    shown = sorted(shown, key=lambda scenario: place[_key(scenario.row, loops)])
    own_figure, ax = ax is None, style.axes(ax, (10 if len(shown) > 30 else 7.5, 4.2 + 0.45 * len(loops)))
    edges = np.arange(len(shown) + 1) + 0.5
    legend: list[style.Entry] = []
    for index, name in enumerate(_names(shown)):
        values, errors = np.array([points.get(name, (np.nan, np.nan)) for _, points in shown], float).T
        look = style.series(index)
        if len(shown) > 60 and index < _MOST_LINES:  # dashes would be lost in such short steps
            look["linestyle"] = "-"
        line = ax.stairs(values, edges, baseline=None, linewidth=1.2, label=name, **look)
        under, over = (np.repeat(values + sign * Z * errors, 2) for sign in (-1, 1))
        ax.fill_between(np.repeat(edges, 2)[1:-1], under, over, color=look["color"], alpha=0.2, linewidth=0)
        if name:
            legend.append(line)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    legend += mark(ax, subject)
    low, high = ax.get_ylim()
    below = min(0.085 * len(loops), 0.55)  # the share of the height that the staircases take
    ax.set_yticks([tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= tick <= high])
    if not own_figure:  # the legend has to stay inside, above the lines
        high += (high - low) * min(0.12 * len(legend), 1)
    ax.set(xlim=edges[[0, -1]], ylim=(low - (high - low) * below / (1 - below), high))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _staircases(ax, [scenario.row for scenario in shown], loops, edges, below / len(loops))
    title = f"{subject.title}; bands are 95% Monte Carlo limits"
    x = "Scenarios, in nested order"
    return style.label(ax, title, x, subject.y, legend=legend, corner="upper right", outside=own_figure)


def _staircases(ax: Axes, rows: Sequence[_Row], loops: Sequence[str], edges: np.ndarray, height: float) -> None:
    room = max(int(12 * ax.bbox.width / ax.figure.dpi), 30)
    for depth, name in enumerate(reversed(loops)):
        levels = factors.levels(rows, name)
        steps = np.array([levels.index(row[name]) for row in rows]) / max(len(levels) - 1, 1)
        heights = np.repeat(height * (depth + 0.12 + 0.38 * steps), 2)
        ax.plot(np.repeat(edges, 2)[1:-1], heights, color=style.GREY, linewidth=0.8, transform=ax.get_xaxis_transform())
        names = [factors.written(setting) for setting in levels]
        if len(name) + len(", ".join(names)) > room and len(names) > 6:
            names = [*names[:2], "...", f"{names[-1]} ({len(names)} in all)"]
        if len(name) + len(", ".join(names)) > room:
            width = max((room - len(name)) // len(names) - 2, 10)
            names = [
                words if len(words) <= width else f"{words[: width // 2]}…{words[1 - width // 2 :]}" for words in names
            ]
        words = f"{name}: {', '.join(names)}"
        style.as_text(ax.text(0.005, height * (depth + 0.57), words, fontsize="small", transform=ax.transAxes))
