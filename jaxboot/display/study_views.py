"""The tables of studies, and of what is judged from them."""

import dataclasses

import numpy as np

from jaxboot.calling import Tree
from jaxboot.display.names import flat, quantities
from jaxboot.display.table import Table, stacked
from jaxboot.display.views import listed, tabled
from jaxboot.errors import muted
from jaxboot.inference.intervals.ranks import moments
from jaxboot.statistics.statistic import Statistic
from jaxboot.studies.audit import Audit
from jaxboot.studies.coverage import Coverage
from jaxboot.studies.explanation import Incidents
from jaxboot.studies.factors import plain
from jaxboot.studies.grid import CoverageGrid, Grid, PowerGrid
from jaxboot.studies.power import Power
from jaxboot.studies.power_curve import SampleSize
from jaxboot.trees import each


@tabled.register
def _coverage(result: Coverage, statistic: Statistic | None = None) -> Table:
    names = ("left", "right", "total", "standard_error", "mean_length", "trials", "undefined", "verdict")
    title = f"Error rates of {100 * result.level:.10g}% intervals"
    table = listed(title, result.left, statistic, None, **{name: getattr(result, name) for name in names})
    table.constants["level"] = float(result.level)
    return table


def summary(results: Tree) -> Table:
    """The mean of each number that the trials of one scenario gave."""
    like = each(lambda leaf: leaf[0], results)
    values = flat(like, results, 1)
    with muted():
        count, mean, deviation = moments(values)
        columns = {"mean": mean, "sd": deviation, "monte_carlo_error": deviation / np.sqrt(count)}
    return Table("", {"quantity": quantities(like), **columns, "trials": count, "undefined": len(values) - count})


@tabled.register
def _grid(result: Grid) -> Table:
    return stacked("Study", list(zip(plain(result.scenarios), map(summary, result.results))))


@tabled.register
def _incidents(result: Incidents) -> Table:
    if not result.rows:
        return Table("No trial had an incident.", {"cause": [], "trials": [], "first_trial": []})
    settings = plain(result.scenarios)
    parts = [
        (settings[scenario], Table("", {"cause": [cause], "trials": [trials], "first_trial": [first]}))
        for scenario, cause, trials, first in result.rows
    ]
    return stacked("Trials that a plain call would have refused or warned of", parts)


@tabled.register
def _coverage_grid(result: CoverageGrid) -> Table:
    parts = [
        ({**scenario, "interval": name}, _coverage(judged))
        for scenario, methods in zip(plain(result.scenarios), result.results)
        for name, judged in methods.items()
    ]
    if len({table.constants["level"] for _, table in parts}) == 1:
        return stacked(parts[0][1].title, parts)
    for _, table in parts:
        table.columns["level"] = [table.constants.pop("level")] * len(table)
    return stacked("Error rates of intervals", parts)


@tabled.register
def _power(result: Power) -> Table:
    fields = {name: getattr(result, name) for name in ("standard_error", "trials", "undefined")}
    title = "Share of trials that reject"
    table = listed(title, result.estimate, None, None, power=result.estimate, **fields)
    if result.decided:
        return table
    alpha = float(result.alpha)
    return dataclasses.replace(table, title=f"{title} at the level {alpha:g}", constants={"alpha": alpha})


@tabled.register
def _power_grid(result: PowerGrid) -> Table:
    parts = list(zip(plain(result.scenarios), map(_power, result.results)))
    return stacked(parts[0][1].title, parts)


@tabled.register
def _sample_size(result: SampleSize) -> Table:
    powers = [_power(found) for found in result.powers]
    table = stacked(result.conclusion, [({result.argument: x}, power) for x, power in zip(result.tried, powers)])
    del table.columns["quantity"]
    return dataclasses.replace(table, notes=[f"{powers[0].title}. {result.basis}"], digits=4)


@tabled.register
def _audit(result: Audit) -> Table:
    parts, best = [], result.recommended
    for method in result:
        table = _coverage(result[method], result._source.statistic)
        verdict = {name: table.columns.pop(name) for name in ("trials", "undefined", "verdict")}
        lengths = flat(result.truth, result.median_length[method])
        table.columns |= {"median_length": lengths, "truth": flat(result.truth, result.truth), **verdict}
        parts.append(({"method": method}, table))
    table = stacked(f"Audit of {100 * result[best].level:.10g}% intervals: {result.description}", parts)
    how = "which holds its level" if result.holds(best) else "which comes nearest, though no method holds its level"
    table.notes += [f"Recommended: {best!r}, {how}.", *(f"Assumed: {words}" for words in result.assumed)]
    if result.estimate is not None:
        truth, own = (_numbers(result, values) for values in (result.truth, result.estimate))
        table.notes.append(f"The fitted population's truth is {truth}, and the sample's estimate is {own}.")
    table.notes += [f"Misfit: {words}" for words in result.misfits]
    return dataclasses.replace(table, digits=4)


def _numbers(result: Audit, values: Tree) -> str:
    numbers = [f"{value:.4g}" for value in flat(result.truth, values)]
    return ", ".join(numbers if len(numbers) <= 6 else [*numbers[:6], "..."])
