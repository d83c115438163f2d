"""Plots of coverage, power and other results of studies."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxboot import checks
from jaxboot.calling import Tree
from jaxboot.display import style
from jaxboot.display.factor_plots import LIMITS, Points, Subject, Z, mark, over_scenarios
from jaxboot.display.names import Chosen, flat, quantities
from jaxboot.display.plotted import plotted
from jaxboot.display.study_views import summary
from jaxboot.inference.result import tail_of
from jaxboot.studies.audit import Audit
from jaxboot.studies.coverage import Coverage
from jaxboot.studies.grid import CoverageGrid, Grid, PowerGrid
from jaxboot.studies.power import Power
from jaxboot.studies.power_curve import SampleSize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = {"Low end above the truth": "left", "High end below the truth": "right"}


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
        rates, margins = read(side), Z * np.array(read(f"{side}_standard_error"))
        marker, colour = style.MARKERS[index], style.COLOURS[index]
        legend.append(ax.errorbar(positions, rates, margins, fmt=marker, color=colour, capsize=3, label=words))
    legend.append(ax.axhline(float(tail_of(like.level, like.side)), color=style.GREY, linestyle=":", label="Nominal"))
    ax.set(xlim=(-0.6, len(names) - 0.4), ylim=(0, 1.3 * ax.get_ylim()[1]))
    style.name_ticks(ax.xaxis, names, 14)
    return style.label(
        ax, f"Errors of {100 * like.level:g}% intervals{title}; {LIMITS}", x, "Error rate", legend=legend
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


def _named(like: Tree, *trees: Tree) -> Points:
    names = quantities(like)
    return zip(names if len(names) > 1 else [""], *(flat(like, tree) for tree in trees))


@plotted.register(CoverageGrid)
def coverage_grid(
    result: CoverageGrid,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    kind: str | None = None,
    where: Mapping[str, object] | None = None,
) -> Axes:
    def points(methods: dict[str, Coverage]) -> Points:
        for method, judged in methods.items():
            for name, total, error in _named(judged.left, judged.total, judged.standard_error):
                yield ", ".join(filter(None, [str(method), name])), 1 - total, error

    levels = sorted({float(judged.level) for methods in result.results for judged in methods.values()})
    shown = " and ".join(f"{100 * level:g}%" for level in levels)
    subject = Subject(f"Coverage of {shown} intervals", "Coverage", [(level, "Nominal") for level in levels])
    return over_scenarios(ax, result.scenarios, list(map(points, result.results)), subject, x, kind, where)


@plotted.register(Grid)
def grid(
    result: Grid,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    quantity: str | None = None,
    kind: str | None = None,
    where: Mapping[str, object] | None = None,
) -> Axes:
    """The mean of each result, or of one."""
    tables = [summary(results).columns for results in result.results]
    names = list(dict.fromkeys(name for table in tables for name in table["quantity"]))
    if quantity is not None:
        names = [checks.choice("quantity", quantity, names)]
    points = [
        [
            (name if len(names) > 1 else "", mean, error)
            for name, mean, error in zip(table["quantity"], table["mean"], table["monte_carlo_error"])
            if name in names
        ]
        for table in tables
    ]
    subject = Subject("Means over trials", "Mean" if len(names) > 1 else f"Mean {names[0]}")
    return over_scenarios(ax, result.scenarios, points, subject, x, kind, where)


def _of_power(like: Power, target: float | None) -> Subject:
    marks = [] if target is None else [(float(checks.number("target", target, 0, 1)), f"Target, {100 * target:g}%")]
    title = "Power" if like.decided else f"Power at the level {like.alpha:g}"
    return Subject(title, "Share of trials that reject", marks, (0, 1.03))


@plotted.register(Power)
def power(result: Power, ax: Axes | None = None, *, target: float | None = None) -> Axes:
    ax, names, subject = style.axes(ax), quantities(result.estimate), _of_power(result, target)
    share, error = (flat(result.estimate, tree) for tree in (result.estimate, result.standard_error))
    ax.errorbar(range(len(names)), share, Z * error, fmt="o", color=style.COLOURS[0], capsize=3)
    style.name_ticks(ax.xaxis, names, 14)
    ax.set_xlim(-0.6, len(names) - 0.4)
    return style.label(ax, f"{subject.title}; {LIMITS}", "Test", subject.y, legend=mark(ax, subject))


@plotted.register(PowerGrid)
def power_grid(
    result: PowerGrid,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    target: float | None = None,
    kind: str | None = None,
    where: Mapping[str, object] | None = None,
) -> Axes:
    points = [_named(found.estimate, found.estimate, found.standard_error) for found in result.results]
    return over_scenarios(ax, result.scenarios, points, _of_power(result.results[0], target), x, kind, where)


@plotted.register(SampleSize)
def sample_size(result: SampleSize, ax: Axes | None = None) -> Axes:
    """The powers that were simulated, and the answer with its limits."""
    ax, subject = style.axes(ax), _of_power(result.powers[0], result.target)
    shares, errors = np.array([(found.estimate, found.standard_error) for found in result.powers]).T
    words = f"Simulated; {LIMITS}"
    bars = ax.errorbar(result.tried, shares, Z * errors, fmt="o", color=style.COLOURS[0], markersize=4, label=words)
    legend = [bars, *mark(ax, subject)]
    if result.within_range:
        low, high = np.clip(result.interval, result.tried[0], result.tried[-1])
        ax.axvspan(low, high, color=style.COLOURS[1], alpha=0.2, linewidth=0)
        legend.append(ax.axvline(result.value, color=style.COLOURS[1], linewidth=1, label="The answer, and its limits"))
    if result.tried[0] > 0 and result.tried[-1] > 8 * result.tried[0]:
        ax.set_xscale("log")
        ax.minorticks_off()
        ax.xaxis.set_major_locator(style.log_ticks(result.tried[0], result.tried[-1]))
        ax.xaxis.set_major_formatter("{x:,g}")
    return style.label(ax, result.conclusion, result.argument, subject.title, legend=legend)
