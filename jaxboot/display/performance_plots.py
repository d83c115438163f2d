"""Plots of a study's performance measures, and the zip plot of its intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxboot import checks
from jaxboot.display import panels, style
from jaxboot.display.factor_plots import KINDS, LIMITS, Subject, Z, over_scenarios
from jaxboot.display.performance_views import HEADINGS, Record, available, error_of, intervals_in_words, records
from jaxboot.display.plotted import plotted
from jaxboot.display.table import with_errors
from jaxboot.errors import InputError, muted
from jaxboot.studies import factors
from jaxboot.studies.coverage import misses
from jaxboot.studies.performance import Performance, PerformanceGrid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ZIPS, _WORST_ZIPS = 24, 12
_MOST_INTERVALS = 1_000  # in a panel, which has fewer rows of pixels than that


def _selected(
    results: Sequence[Performance], measure: str | None, method: str | None, quantity: str | None
) -> tuple[str, list[list[Record]]]:
    """The measure, by default the first that there is, and each result's records that have it."""
    found = [records(result) for result in results]
    for name, wanted in (("method", method), ("quantity", quantity)):
        if wanted is not None:
            options = dict.fromkeys(row[name] for rows in found for row in rows if name in row)
            if not options:
                raise InputError(f"These results are of one method. Leave out {name}=.")
            checks.choice(name, str(wanted), options)
            found = [[row for row in rows if row.get(name) == str(wanted)] for rows in found]
    options = dict.fromkeys(available([row for rows in found for row in rows]))
    chosen: str = checks.choice("measure", measure or next(iter(options)), options)
    return chosen, [[row for row in rows if chosen in row] for rows in found]


def _naming(rows: Sequence[Record]) -> list[str]:
    """Which of the method and the quantity tell these records apart."""
    return [name for name in ("method", "quantity") if len({row.get(name) for row in rows}) > 1]


def _name(row: Record, naming: Sequence[str]) -> str:
    return ", ".join(row.get(name, "") for name in naming)


def _subject(measure: str, rows: Sequence[Record], target: float | None) -> Subject:
    title, marks = HEADINGS[measure], list[tuple[float, str]]()
    if measure == "bias":
        marks.append((0, ""))
    if measure == "coverage":
        title += f" of {' and '.join(dict.fromkeys(map(intervals_in_words, rows)))}"
        marks += [(level, "Nominal") for level in {row["level"] for row in rows if "level" in row}]
    if measure == "power" and "alpha" in rows[0]:
        title += f" at the level {rows[0]['alpha']:g}"
    if target is not None:
        marks.append((float(checks.number("target", target)), f"Target, {target:g}"))
    shared = [rows[0].get(name, "") for name in ("method", "quantity") if name not in _naming(rows)]
    if words := ", ".join(name for name in shared if name not in ("", "value")):
        title += f" for {words}"
    if most := max(row.get("failures", 0) for row in rows):
        title += f", leaving out up to {most:,} failed trials"
    return Subject(title, HEADINGS[measure], marks, (0, 1.03) if measure == "power" else None)


@plotted.register(Performance)
def performance(
    result: Performance,
    ax: Axes | None = None,
    *,
    measure: str | None = None,
    kind: str = "points",
    method: str | None = None,
    quantity: str | None = None,
    target: float | None = None,
    top: float = 1.0,
) -> Axes:
    """One measure of each method and quantity, or the zip plot."""
    if checks.choice("kind", kind, ("points", "zip")) == "zip":
        return _zips(ax, [{}], [result], method, quantity, top)
    measure, (rows,) = _selected([result], measure, method, quantity)
    subject, naming = _subject(measure, rows, target), _naming(rows)
    ax = style.axes(ax, (7, min(2.4 + 0.35 * len(rows), 10)))
    values, errors = (np.array([row[name] for row in rows]) for name in (measure, error_of(measure)))
    ax.errorbar(values, range(len(rows)), xerr=Z * errors, fmt="o", color=style.COLOURS[0], capsize=3, markersize=4)
    lines = {name: ax.axvline(at, color=style.GREY, linestyle=":", label=name) for at, name in subject.marks}
    style.name_ticks(ax.yaxis, [_name(row, naming) for row in rows], every=1 + len(rows) // 30)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    legend = [line for name, line in lines.items() if name]
    return style.label(ax, f"{subject.title}; {LIMITS}", subject.y, "", legend=legend, named=True)


@plotted.register(PerformanceGrid)
def performance_grid(
    result: PerformanceGrid,
    ax: Axes | None = None,
    *,
    measure: str | None = None,
    kind: str | None = None,
    x: str | None = None,
    where: Mapping[str, object] | None = None,
    method: str | None = None,
    quantity: str | None = None,
    target: float | None = None,
    top: float = 1.0,
) -> Axes:
    """One measure against a factor, in panels by the others; or the nested-loop plot, or the zip plot."""
    kept = factors.matching(result.scenarios, where)
    if kind is not None and checks.choice("kind", kind, (*KINDS, "zip")) == "zip":
        settings = factors.plain(result.scenarios)
        varied = factors.varied(settings)
        named = [{name: settings[i][name] for name in varied} for i in kept]
        return _zips(ax, named, [result.results[i] for i in kept], method, quantity, top)
    measure, found = _selected(result.results, measure, method, quantity)
    if quantity is None and len({_name(row, ("method", "quantity")) for rows in found for row in rows}) > 7:
        first = next(row["quantity"] for rows in found for row in rows)
        found = [[row for row in rows if row["quantity"] == first] for rows in found]
    if not (shown := [row for i in kept for row in found[i]]):
        raise InputError(f"None of these scenarios has the measure {measure!r}.")
    naming, subject = _naming(shown), _subject(measure, shown, target)
    points = [[(_name(row, naming), row[measure], row[error_of(measure)]) for row in rows] for rows in found]
    return over_scenarios(ax, result.scenarios, points, subject, x, kind, where, prefer_panels=True)


def _zips(
    ax: Axes | None,
    settings: factors.Scenarios,
    results: Sequence[Performance],
    method: str | None,
    quantity: str | None,
    top: float,
) -> Axes:
    """A panel for each scenario and method; or if they are many, for those whose coverage is worst."""
    top = float(checks.number("top (a fraction, such as 0.3)", top, 0, 1, ends="(]"))
    if all(result.coverage is None for result in results):
        raise InputError("A zip plot draws intervals, and these results have no 'interval'.")
    found = _selected(results, "coverage", method, quantity)[1]
    zips = [(own, row) for own, rows in zip(settings, found) for row in rows]
    rows = [row for _, row in zips]
    title, naming = _subject("coverage", rows, None).title, _naming(rows)
    x, y = "Interval, less the truth", "Centile of error over half-width"
    if len(zips) == 1:
        legend = _zip(ax := style.axes(ax), rows[0], top)
        where = f", where {factors.in_words(zips[0][0], zips[0][0])}" if zips[0][0] else ""
        return style.label(ax, f"{title}{where}: {_covered(rows[0])}", x, y, legend=legend, outside=True)
    if ax is not None:
        raise InputError(f"These are {len(zips):,} zip plots. Leave out ax, or choose one: method=, quantity=, where=.")
    if len(zips) > _MOST_ZIPS:
        title += f": the {_WORST_ZIPS} of {len(zips):,} that fall furthest short"
        shortfall = [row["coverage"] - row.get("level", 0.95) for row in rows]
        zips = [zips[i] for i in sorted(np.argsort(shortfall)[:_WORST_ZIPS])]
    axes = panels.panels(
        [{**own, "": _name(row, naming)} if naming else own for own, row in zips], share_x="quantity" not in naming
    )
    for own_ax, (_, row) in zip(axes, zips):
        legend = _zip(own_ax, row, top)
        own_ax.locator_params("x", nbins=4)
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
        own_ax.text(0.03, 0.04, _covered(row), fontsize="small", transform=own_ax.transAxes, bbox=box)
    return panels.label(axes, title, x, y, legend)


def _covered(row: Record) -> str:
    (cell,) = with_errors([100 * row["coverage"]], [100 * row[error_of("coverage")]])
    return cell.replace(" (", "% cover (")


def _ranked(row: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The intervals' ends less the truth, and whether they miss it, from the safest to the furthest miss.

    The order is by the estimate's error over the interval's arm on that side, which for Wald intervals is by `|z|`.
    """
    low, high, truth = row["low"], row["high"], row["truth"]
    with muted():
        defined, above, below = misses(low, high, truth)
        if "estimate" in row:
            defined, centre = defined & np.isfinite(row["estimate"]), row["estimate"]
        else:
            centre = (low + high) / 2
        strain = np.fmax((centre - truth) / (centre - low), (truth - centre) / (high - centre))
    order = np.lexsort((np.fmax(low - truth, truth - high), strain, above | below))
    order = order[defined[order]]
    return low[order] - truth, high[order] - truth, np.asarray(above | below)[order]


def _zip(ax: Axes, row: Record, top: float) -> list[style.Entry]:
    """The zip plot of Morris, White and Crowther (2019). An infinite end runs to the edge."""
    from matplotlib.collections import LineCollection

    low, high, missed = _ranked(row)
    count = len(low)
    ranks = np.arange(int((1 - top) * count), count)
    ranks = ranks[:: -1 - len(ranks) // (_MOST_INTERVALS + 1)]
    ends = np.concatenate([low[ranks], high[ranks], [0]])
    view = np.quantile(ends[np.isfinite(ends)], [0.002, 0.998])  # which one wild interval cannot stretch
    ax.update_datalim([(min(view[0], 0), 100), (max(view[1], 0), 100)])
    far = 1e3 * (abs(view).max() or 1)
    legend: list[style.Entry] = []
    for words, chosen, colour in (("Misses", missed, style.COLOURS[1]), ("Covers", ~missed, style.COLOURS[5])):
        own = ranks[chosen[ranks]]
        centiles = 100 * (own + 0.5) / max(count, 1)
        corners = [np.column_stack([np.clip(end[own], -far, far), centiles]) for end in (low, high)]
        lines = LineCollection(list(np.stack(corners, axis=1)), color=colour, linewidth=0.8, label=words)
        legend.append(ax.add_collection(lines, autolim=False))
    ax.axvline(0, color="black", linewidth=0.8)
    share, margin = 100 * row["coverage"], 100 * Z * row[error_of("coverage")]
    limits = "Coverage: 95% Monte Carlo limits"
    legend.append(ax.axhspan(share - margin, share + margin, color=style.GREY, alpha=0.25, linewidth=0, label=limits))
    if "level" in row:
        legend.append(ax.axhline(100 * row["level"], color="black", linestyle=":", label="Nominal"))
    ax.autoscale_view()
    ax.set_ylim(100 * (1 - top), 100 + top)
    return legend
