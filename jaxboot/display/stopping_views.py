"""The tables and plots of group sequential studies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array
from jaxboot.display import style
from jaxboot.display.factor_plots import LIMITS, Subject, Z, over_scenarios
from jaxboot.display.plotted import plotted
from jaxboot.display.table import Table, stacked
from jaxboot.display.views import tabled
from jaxboot.studies.factors import plain
from jaxboot.studies.power import share_error
from jaxboot.studies.stopping import Sequential, SequentialGrid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLE = "Group sequential trials"
_RULES = {"below": "z <= -boundary", "above": "z >= boundary", "both": "|z| >= boundary"}
_OVERALL = {
    "power": "power",
    "events": "expected events",
    "patients": "expected patients",
    "duration": "expected duration",
}


def _overall(result: Sequential) -> dict[str, tuple[float, float]]:
    """The power and each expected total, with its Monte Carlo error."""
    errors = result.monte_carlo_error
    return {name: (float(getattr(result, name)), float(errors[name])) for name in _OVERALL if name in errors}


def _rule(result: Sequential) -> str:
    return f"A trial rejects at the first look with {_RULES[result.reject]}."


@tabled.register(Sequential)
def table(result: Sequential) -> Table:
    """A row for each quantity."""
    rows = [(_OVERALL[name], *pair) for name, pair in _overall(result).items()]
    looks = len(result.stopping)
    by_look = {"stopping": ("stop", looks), "efficacy": ("reject", looks)}
    if result.futility.any():
        by_look["futility"] = ("futile", looks - 1)
    for name, (words, count) in by_look.items():
        shares, errors = getattr(result, name), result.monte_carlo_error[name]
        rows += [(f"{words} at look {look + 1}", float(shares[look]), float(errors[look])) for look in range(count)]
    columns = dict(zip(("quantity", "estimate", "monte_carlo_error"), map(list, zip(*rows))))
    notes = [_rule(result)]
    if result.undefined:
        notes.append(f"{result.undefined:,} trials reached a look with no z (NaN), and did not stop there.")
    constants = {"trials": result.trials, "undefined": int(result.undefined), "reject": result.reject}
    return Table(f"{_TITLE}: {result.trials:,} of them", columns, constants, notes, digits=4)


@tabled.register(SequentialGrid)
def grid_table(result: SequentialGrid) -> Table:
    """A row for each scenario."""

    def row(found: Sequential) -> dict[str, object]:
        pairs = zip(found.stopping[:-1], found.monte_carlo_error["stopping"])
        named = _overall(found) | {f"stop_{look + 1}": pair for look, pair in enumerate(pairs)}
        return {key: value for name, pair in named.items() for key, value in zip((name, f"{name}_error"), pair)}

    rows, first = list(map(row, result.results)), result.results[0]
    names = dict.fromkeys(name for own in rows for name in own)  # scenarios may differ in their looks
    notes = [_rule(first), "stop_k is the chance of ending early at look k. Errors are Monte Carlo errors."]
    parts = []
    for scenario, found, own in zip(plain(result.scenarios), result.results, rows):
        columns = {name: [own.get(name)] for name in names} | {"undefined": [int(found.undefined)]}
        parts.append((scenario, Table("", columns, {"trials": first.trials, "reject": first.reject}, notes)))
    whole = stacked(f"{_TITLE}: {first.trials:,} in each scenario", parts)
    whole.digits = 4
    return whole


@plotted.register(Sequential)
def plot(result: Sequential, ax: Axes | None = None) -> Axes:
    """The chance of ending at each look, by its reason."""
    ax, looks = style.axes(ax), np.arange(len(result.stopping))
    legend: list[style.Entry] = []

    def bars(name: str, index: int, at: np.ndarray, shares: Array) -> None:
        margins = Z * share_error(shares, result.trials)
        colour, hatch = style.COLOURS[index], ("", "//", "..")[index]
        legend.append(ax.bar(at, shares, 0.4, yerr=margins, capsize=3, color=colour, hatch=hatch, edgecolor="white"))
        legend[-1].set_label(name)

    bars("Rejects", 0, looks - 0.2, result.efficacy)
    if result.futility.any():
        bars("Stops for futility", 1, looks[:-1] + 0.2, result.futility[:-1])
    bars("Ends without rejecting", 2, looks[-1:] + 0.2, (result.stopping - result.efficacy)[-1:])
    style.name_ticks(ax.xaxis, [str(look + 1) for look in looks])
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    title = f"Power {result.power:.3f}; error {LIMITS}"
    return style.label(ax, title, "Look", "Share of trials", legend=legend, corner="upper left")


@plotted.register(SequentialGrid)
def grid_plot(
    result: SequentialGrid,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    quantity: str = "power",
    target: float | None = None,
    kind: str | None = None,
    where: Mapping[str, object] | None = None,
) -> Axes:
    """The power, or the expected "events", "patients" or "duration", against one setting of the scenarios."""
    checks.choice("quantity", quantity, _overall(result.results[0]))
    points = [[("", *_overall(found)[quantity])] for found in result.results]
    marks = []
    if target is not None:
        height = float(checks.number("target", target, 0, 1 if quantity == "power" else np.inf))
        marks.append((height, f"Target, {height:g}"))
    subject = Subject(_TITLE, _OVERALL[quantity].capitalize(), marks, (0, 1.03) if quantity == "power" else None)
    return over_scenarios(ax, result.scenarios, points, subject, x, kind, where)
