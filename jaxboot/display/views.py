"""The table of each kind of result; those of curves, fits and studies have modules of their own."""

import dataclasses
import functools
import operator
from typing import Any

import jax
import numpy as np

from jaxboot.annotations import Method
from jaxboot.calling import Tree
from jaxboot.display.names import adjusted_for, flat, quantities, second_group
from jaxboot.display.table import Table
from jaxboot.inference.curves.bands import GoodnessOfFit
from jaxboot.inference.curves.widths import WidthRatios
from jaxboot.inference.exact import Exact
from jaxboot.inference.groups.compare import Comparison, described_contrast
from jaxboot.inference.groups.outcome import Test, normal_p
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.resampling.influence import Influence
from jaxboot.inference.resampling.jackknife import Jackknife
from jaxboot.inference.result import Interval
from jaxboot.statistics.statistic import Statistic, estimand_of
from jaxboot.trees import each

_WAYS = {"both": "either side of", "lower": "above", "upper": "below"}


@functools.singledispatch
def tabled(result: object, *args: Any, **options: Any) -> Table:
    raise NotImplementedError(type(result))


def listed(title: str, like: Tree, statistic: Statistic | None, interval: Interval | None, /, **fields: Tree) -> Table:
    columns: dict[str, Any] = {"quantity": quantities(like, statistic)}
    columns |= {name: flat(like, tree) for name, tree in fields.items()}
    if (times := estimand_of(statistic).times) is not None:
        columns["time"] = np.resize(times, len(columns["quantity"]))
    if interval is None:
        return Table(title, columns)
    columns |= {"low": flat(like, interval.low), "high": flat(like, interval.high)}
    return Table(title, columns, dict(interval.about), [f"Interval: {interval.note}."] if interval.note else [])


@tabled.register
def _interval(result: Interval) -> Table:
    return listed("Confidence interval", result.low, result._statistic, result)


@tabled.register
def _bootstrap(result: Bootstrap, method: Method | None = None, *args: Any, **options: Any) -> Table:
    design, method = result.design, method or result._usual_method
    double = result._usual_method.startswith("double")
    inner = result.inner if isinstance(result, DoubleBootstrap) and (double or method.startswith("double")) else 0
    size = f"Double bootstrap: {design.replicates:,} x {inner:,}" if inner else f"Bootstrap: {design.replicates:,}"
    title = f"{size} replicates, {design.scheme}" + adjusted_for(design.source.statistic, "; ")
    fields = {name: getattr(result, name) for name in ("estimate", "bias", "standard_error")}
    table = listed(title, result.estimate, design.source.statistic, result.interval(method, *args, **options), **fields)
    if isinstance(result, Comparison):
        table.notes.insert(0, f"Groups of {result.by}: {result.description}.")
        shared = {**dict(zip(("level", "scale", "side"), args)), **options}
        shared.pop("level", None)
        table.columns["p_value"] = flat(result.estimate, result.p_value(method, **shared))
    table.columns["failures"] = flat(result.estimate, result.failures)
    if method == "auto":
        choices = result._reader(method, options.get("scale", (*args, None, None)[1])).choices
        words = each(lambda value, choice: np.full(np.shape(value), str(choice), object), result.estimate, choices)
        table.constants["method"] = f"simultaneous {method}" if options.get("simultaneous") else method
        table.columns["chosen"] = list(flat(result.estimate, words))
    if isinstance(result, Comparison):
        parts = [result[name] for name in result.levels[1:]] if len(result.levels) > 2 else [result]
        table.columns["contrast"] = [part.description for part in parts for _ in range(len(table) // len(parts))]
        del table.constants["contrast"]
    table.constants |= {"replicates": design.replicates, **({"inner": inner} if inner else {})}
    return table


@tabled.register
def _group_test(result: Test) -> Table:
    title = f"{result.name} of {result.by}"
    if result.within:
        title += f", within {' and '.join(result.within)}"
    if result.weights is not None:
        return _max_combo(result, title)
    source = "the chi-square distribution" if result.side == "both" else "the normal distribution"
    constants = dict[str, Any]()
    if result.replicates is not None:
        constants["replicates"] = count = len(jax.tree.leaves(result.replicates)[0])
        source = f"all {count:,} relabellings" if result.enumerated else f"{count:,} permutations"
    notes = [f"The p-value comes from {source}. It assumes {result.assumes}."]
    levels = result.levels or ("first", "second")
    if result._source is None:
        columns = {"group": list(map(str, levels)), "subjects": np.rint(result.sizes).astype(int)}
        constants = {name: getattr(result, name).item() for name in ("statistic", "df", "p_value")} | constants
        finding = "Chi-square {statistic:.6g} on {df} degrees of freedom, p = {p_value:.4g}.".format(**constants)
        if result.z is not None:
            constants |= {"z": result.z.item(), "side": result.side}
            if result.side == "both":
                notes.insert(0, f"z = {result.z:.6g}. {_direction(result)}")
            else:
                finding = f"z = {result.z:.6g}, p = {result.p_value:.4g}. {_direction(result)}"
        notes.insert(0, finding)
        return Table(title, {**columns, "observed": result.observed, "expected": result.expected}, constants, notes)
    by_group = {f"{result.by} {name}": each(operator.itemgetter(i), result.estimate) for i, name in enumerate(levels)}
    fields = by_group | {name: getattr(result, name) for name in ("statistic", "p_value", "failures")}
    table = listed(title, result.statistic, result._source.statistic, None, **fields)
    if len(levels) == 2:
        table.columns["contrast"] = [described_contrast(levels)] * len(table)
        notes.insert(
            0, f"The statistic is for {described_contrast(levels)}; the alternative is {_WAYS[result.side]} 0."
        )
    return dataclasses.replace(table, constants={**constants, "side": result.side}, notes=notes)


def _direction(result: Test) -> str:
    second = second_group(result.levels)
    return f"A positive z means more deaths than expected in {second}; the alternative is {_WAYS[result.side]} 0."


def _max_combo(result: Test, title: str) -> Table:
    (rho, gamma), z = np.asarray(result.weights).T, np.asarray(result.z)
    columns = {"rho": rho, "gamma": gamma, "z": z, "p_alone": normal_p(z, result.side)}
    constants = {"statistic": result.statistic.item(), "p_value": result.p_value.item(), "side": result.side}
    extreme = {"both": "largest size of z", "lower": "largest z", "upper": "least z"}[result.side]
    notes = [
        f"The {extreme} is {result.statistic:.6g}, p = {result.p_value:.4g}. {_direction(result)}",
        f"The p-value allows for the choice of weight, and p_alone does not. It assumes {result.assumes}.",
    ]
    if gamma.any():
        notes.append("A late weight (gamma above 0) can favour a group that is worse at all times: see the curves.")
    return Table(title, columns, constants, notes)


@tabled.register
def _jackknife(result: Jackknife, *args: Any, **options: Any) -> Table:
    fields = {name: getattr(result, name) for name in ("estimate", "bias", "corrected", "standard_error")}
    table = listed("Jackknife", result.estimate, result._source.statistic, result.interval(*args, **options), **fields)
    table.columns["failures"] = flat(result.estimate, result.failures)
    return table


@tabled.register
def _influence(result: Influence, *args: Any, **options: Any) -> Table:
    fields = {"estimate": result.estimate, "standard_error": result.standard_error}
    interval = result.interval(*args, **options)
    return listed("Infinitesimal jackknife", result.estimate, result._source.statistic, interval, **fields)


@tabled.register
def _test(result: GoodnessOfFit) -> Table:
    title = f"Goodness of fit: {result.rule.kind} statistic, {result.rule.scale} scale, {result.critical} p-value"
    columns = {"statistic": np.ravel(result.statistic), "p_value": np.ravel(result.p_value)}
    return Table(title, columns, {"method": result.rule.kind, "scale": result.rule.scale})


@tabled.register
def _exact(result: Exact, *args: Any, **options: Any) -> Table:
    like = {result.name: result.mean}
    interval = result.interval(*args, **options)
    table = listed(
        "Exact bootstrap", result.mean, None, interval, mean=result.mean, standard_error=result.standard_error
    )
    table.columns["quantity"] = quantities(like)
    table.notes.append("Model: uncensored draws from the curve. Under censoring it is narrower than Efron's bootstrap.")
    if np.any(result.error_bound):
        table.notes.append(
            f"Convolved on a grid: percentile limits are within {np.max(result.error_bound):.3g} of exact."
        )
    return table


@tabled.register
def _widths(result: WidthRatios) -> Table:
    columns = {name: np.ravel(getattr(result, name)) for name in ("p", "k", "equal_precision", "renyi")}
    return Table(
        f"Limiting widths over the Hall-Wellner band's, at {100 * result.level:.10g}%", columns, {"level": result.level}
    )
