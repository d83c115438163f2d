"""Plots of coverage, power and other results of studies."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxboot import checks
from jaxboot.calling import Tree
from jaxboot.display import style
from jaxboot.display.names import Chosen, flat, quantities
from jaxboot.display.plotted import plotted
from jaxboot.display.study_views import summary
from jaxboot.inference.result import tail_of
from jaxboot.studies.audit import Audit
from jaxboot.studies.coverage import Coverage
from jaxboot.studies.grid import CoverageGrid, Grid, PowerGrid
from jaxboot.studies.power import Power

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = 1.96
_LIMITS = "bars are 95% Monte Carlo limits"
_SIDES = {"Low end above the truth": "left", "High end below the truth": "right"}

_Points = Iterable[tuple[str, float, float]]
"""A name, a value and its Monte Carlo error."""


def _errors(
    ax: Axes | None,
    names: list[str],
    read: Callable[[str], np.ndarray | list[float]],
    like: Coverage,
    title: str,
    x: str,
) -> Axes:
    """`read(field)` gives that field of a `Coverage` for each name."""
    ax = style.axes(ax)
    legend: list[style.Entry] = []
    for index, (words, side) in enumerate(_SIDES.items()):
        positions = np.arange(len(names)) + 0.16 * index - 0.08
        rates, margins = read(side), _Z * np.array(read(f"{side}_standard_error"))
        marker, colour = style.MARKERS[index], style.COLOURS[index]
        legend.append(ax.errorbar(positions, rates, margins, fmt=marker, color=colour, capsize=3, label=words))
    legend.append(ax.axhline(float(tail_of(like.level, like.side)), color=style.GREY, linestyle=":", label="Nominal"))
    ax.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, 1.3 * ax.get_ylim()[1]))
    style.name_ticks(ax.xaxis, names, 14)
    return style.label(
        ax, f"Errors of {100 * like.level:g}% intervals{title}; {_LIMITS}", x, "Error rate", legend=legend
    )


@plotted.register(Coverage)
def coverage(result: Coverage, ax: Axes | None = None) -> Axes:
    """The left and right error of each quantity."""
    return _errors(
        ax, quantities(result.left), lambda name: flat(result.left, getattr(result, name)), result, "", "Quantity"
    )


@plotted.register(Audit)
def audit(result: Audit, ax: Axes | None = None, *, quantity: str | int | None = None) -> Axes:
    """The left and right error of each method."""
    pick, best = Chosen(result.truth, result._source.statistic, quantity), result.recommended

    def read(name: str) -> list[float]:
        return [pick.number(getattr(result[method], name)) for method in result]

    names = [f"{method} (recommended)" if method == best else method for method in result]
    x = "Method, in a population that misfits the sample" if result.misfits else "Method"
    return _errors(ax, names, read, result[best], f" for the {pick.name}", x)


def _against(
    ax: Axes, scenarios: Sequence[Mapping[str, object]], points: Sequence[_Points], x: str | None
) -> tuple[str, list[style.Entry]]:
    """Values against one setting of the scenarios, "n" by default, with a line for each name and other setting."""
    settings = list(scenarios[0])
    x = checks.choice("x", x or ("n" if "n" in settings else settings[0]), settings)
    varied = [name for name in settings if name != x and len({str(scenario.get(name)) for scenario in scenarios}) > 1]
    lines: dict[str, list[tuple[float | np.number | str, float, float]]] = {}
    for scenario, own in zip(scenarios, points):
        setting = scenario[x]
        position = setting if isinstance(setting, int | float | np.number) else str(setting)
        for name, value, error in own:
            words = ", ".join(filter(None, [name, *(f"{other}={scenario.get(other)}" for other in varied)]))
            lines.setdefault(words, []).append((position, value, error))
    legend: list[style.Entry] = []
    for index, (name, line) in enumerate(lines.items()):
        numeric = not any(isinstance(position, str) for position, *_ in line)
        positions, values, errors = zip(*(sorted(line) if numeric else line))
        marker = style.MARKERS[index % len(style.MARKERS)]
        bars = ax.errorbar(
            positions, values, _Z * np.array(errors), marker=marker, capsize=3, markersize=4, **style.series(index)
        )
        bars.set_label(name)
        if name:
            legend.append(bars)
    for text in ax.get_xticklabels():
        style.as_text(text)
    return str(x), legend


def _named(like: Tree, *trees: Tree) -> _Points:
    names = quantities(like)
    return zip(names if len(names) > 1 else [""], *(flat(like, tree) for tree in trees))


@plotted.register(CoverageGrid)
def coverage_grid(result: CoverageGrid, ax: Axes | None = None, *, x: str | None = None) -> Axes:
    def points(methods: dict[str, Coverage]) -> _Points:
        for method, judged in methods.items():
            for name, total, error in _named(judged.left, judged.total, judged.standard_error):
                yield ", ".join(filter(None, [str(method), name])), 1 - total, error

    x, legend = _against(ax := style.axes(ax), result.scenarios, list(map(points, result.results)), x)
    levels = sorted({float(judged.level) for methods in result.results for judged in methods.values()})
    legend += [ax.axhline(level, color=style.GREY, linestyle=":", label="Nominal") for level in levels][:1]
    shown = " and ".join(f"{100 * level:g}%" for level in levels)
    return style.label(ax, f"Coverage of {shown} intervals; {_LIMITS}", x, "Coverage", legend=legend)


@plotted.register(Grid)
def grid(result: Grid, ax: Axes | None = None, *, x: str | None = None, quantity: str | None = None) -> Axes:
    """The mean of each result, or of one."""
    tables = [summary(results).columns for results in result.results]
    names = tables[0]["quantity"]
    rows = range(len(names)) if quantity is None else [names.index(checks.choice("quantity", quantity, names))]
    labels = {i: names[i] if len(rows) > 1 else "" for i in rows}
    points = [[(labels[i], table["mean"][i], table["monte_carlo_error"][i]) for i in rows] for table in tables]
    x, legend = _against(ax := style.axes(ax), result.scenarios, points, x)
    return style.label(
        ax, f"Means over trials; {_LIMITS}", x, "Mean" if len(rows) > 1 else f"Mean {names[rows[0]]}", legend=legend
    )


def _as_power(ax: Axes, like: Power, x: str, target: float | None, legend: list[style.Entry]) -> Axes:
    if target is not None:
        height = float(checks.number("target", target, 0, 1))
        legend.append(ax.axhline(height, color=style.GREY, linestyle=":", label=f"Target, {100 * target:g}%"))
    ax.set_ylim(0, 1.03)
    title = "Power" if like.decided else f"Power at the level {like.alpha:g}"
    return style.label(ax, f"{title}; {_LIMITS}", x, "Share of trials that reject", legend=legend)


@plotted.register(Power)
def power(result: Power, ax: Axes | None = None, *, target: float | None = None) -> Axes:
    ax, names = style.axes(ax), quantities(result.estimate)
    share, error = (flat(result.estimate, tree) for tree in (result.estimate, result.standard_error))
    ax.errorbar(range(len(names)), share, _Z * error, fmt="o", color=style.COLOURS[0], capsize=3)
    style.name_ticks(ax.xaxis, names, 14)
    ax.set_xlim(-0.6, len(names) - 0.4)
    return _as_power(ax, result, "Test", target, [])


@plotted.register(PowerGrid)
def power_grid(result: PowerGrid, ax: Axes | None = None, *, x: str | None = None, target: float | None = None) -> Axes:
    points = [_named(found.estimate, found.estimate, found.standard_error) for found in result.results]
    x, legend = _against(ax := style.axes(ax), result.scenarios, points, x)
    return _as_power(ax, result.results[0], x, target, legend)
