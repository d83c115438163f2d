"""The performance measures of a study: a tidy frame, and a table for a paper."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxboot import checks
from jaxboot.calling import Tree
from jaxboot.display.names import quantities
from jaxboot.display.table import Table, Written, with_errors
from jaxboot.display.views import tabled
from jaxboot.errors import InputError
from jaxboot.studies import factors
from jaxboot.studies.performance import LOSSES, MEASURES, Performance, PerformanceGrid
from jaxboot.trees import named_leaves

Record: TypeAlias = dict[str, Any]
"""All that is known of one number that one method estimates. It has no entry for what the results lack."""

HEADINGS = dict(zip(MEASURES, ("Bias", "Empirical SE", "Model SE", "RMSE", "Coverage", "Power")))
_SHARES = ("coverage", "power")
_LOSS_COLUMNS = {kind: kind if kind == "failures" else f"missing_{kind}" for kind in LOSSES}
_LOSS_HEADINGS = dict(zip(LOSSES, ("Failures", "No SE", "No interval", "No p-value")))


def error_of(measure: str) -> str:
    return f"{measure}_monte_carlo_error"


def records(result: Performance) -> list[Record]:
    fields = {name: getattr(result, name) for name in ("truth", "trials", "level", "alpha", *MEASURES)}
    fields |= {error_of(name): tree for name, tree in result.monte_carlo_error.items()}
    fields |= {_LOSS_COLUMNS[kind]: tree for kind, tree in result.losses.items()}
    if not result.methods:
        return _of_method(fields, result._drawn)
    return [
        {"method": str(method), **record}
        for method in result.methods
        for record in _of_method(_within(fields, method), _within(result._drawn, method))
    ]


def _within(fields: Mapping[str, Tree], key: object) -> dict[str, Tree]:
    return {name: tree[key] for name, tree in fields.items() if tree is not None}


def _of_method(fields: Mapping[str, Tree], drawn: Mapping[str, Tree]) -> list[Record]:
    leaves = {name: dict(named_leaves(tree)) for name, tree in {**fields, **drawn}.items()}
    names, found = iter(quantities(fields["trials"])), []
    for path, trials in leaves["trials"].items():
        own = {name: np.asarray(by_path[path]) for name, by_path in leaves.items() if path in by_path}
        for index in np.ndindex(trials.shape):
            record: Record = {"quantity": next(names)}
            for name, leaf in own.items():
                record[name] = leaf[:, *index] if name in drawn else leaf[index if leaf.ndim else ()].item()
            if "low" in record:
                record["side"] = _side(record["low"], record["high"])
            found.append(record)
    return found


def _side(low: np.ndarray, high: np.ndarray) -> str:
    has_low, has_high = np.isfinite(low).any(), np.isfinite(high).any()
    return "both" if has_low == has_high else "lower" if has_low else "upper"


def intervals_in_words(record: Record) -> str:
    level = f"{100 * record['level']:.10g}% " if "level" in record else ""
    return level + ("intervals" if record["side"] == "both" else f"{record['side']} bounds")


def available(rows: Sequence[Record]) -> list[str]:
    return [name for name in MEASURES if any(name in row for row in rows)]


def _chosen(rows: Sequence[Record], measures: str | Sequence[str] | None) -> list[str]:
    if measures is None:
        return available(rows)
    if not isinstance(measures, str | list | tuple) or not measures:
        raise InputError(f"measures must be a list of names, such as ['bias', 'coverage'], not {measures!r}.")
    names = [measures] if isinstance(measures, str) else measures
    return [checks.choice("measure", name, available(rows)) for name in names]


def _with_settings(settings: factors.Scenarios, names: Sequence[str], columns: dict[str, Any]) -> dict[str, Any]:
    leading = {f"{name} (scenario)" if name in columns else name: [row[name] for row in settings] for name in names}
    return leading | columns


def _tidy(rows: Sequence[Record], measures: Sequence[str]) -> dict[str, Any]:
    numbers = [name for measure in measures for name in (measure, error_of(measure))]
    names = ["method", "quantity", "truth", *numbers, "trials", *_LOSS_COLUMNS.values(), "level", "side", "alpha"]
    return {
        name: [row.get(name, "" if name in ("method", "side") else np.nan) for row in rows]
        for name in names
        if any(name in row for row in rows)
    }


def _written(rows: Sequence[Record], measure: str) -> list[Written]:
    """A measure's cells. Those of one quantity are rounded alike."""
    cells, unit = [Written("")] * len(rows), 100 if measure in _SHARES else 1
    groups: dict[str, list[int]] = {}
    for index, row in enumerate(rows):
        if measure in row:
            groups.setdefault("" if measure in _SHARES else row["quantity"], []).append(index)
    for group in groups.values():
        values, errors = ([unit * rows[i][name] for i in group] for name in (measure, error_of(measure)))
        for index, cell in zip(group, with_errors(values, errors)):
            cells[index] = cell
    return cells


def _for_paper(rows: Sequence[Record], measures: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The columns and the notes. What is the same in every row goes in a note."""
    columns: dict[str, Any] = {}
    notes = []

    def describe(heading: str, cells: Sequence[str], sentence: str) -> None:
        distinct = set(cells) - {""}
        if len(distinct) > 1:
            columns[heading] = cells
        elif distinct:
            notes.append(sentence.format(*distinct))

    if any("method" in row for row in rows):
        columns["Method"] = [row.get("method", "") for row in rows]
    if len({row["quantity"] for row in rows}) > 1:
        columns["Quantity"] = [row["quantity"] for row in rows]
    describe("Truth", [Written(f"{row['truth']:z.4g}" if "truth" in row else "") for row in rows], "The truth is {}.")
    for measure in measures:
        columns[HEADINGS[measure] + (", %" if measure in _SHARES else "")] = _written(rows, measure)
        if measure == "coverage" and any("level" in row or row.get("side", "both") != "both" for row in rows):
            describe("Of", [intervals_in_words(row) if "side" in row else "" for row in rows], "Coverage is of {}.")
        if measure == "power":
            levels = [f"{row['alpha']:g}" if "alpha" in row else "" for row in rows]
            describe("Level", levels, "Power is the share of p-values that are at most {}.")
    describe("Trials", [Written(f"{row['trials'] + row.get('failures', 0):,}") for row in rows], "There are {} trials.")
    notes = [" ".join(notes)] if notes else []
    for kind, name in _LOSS_COLUMNS.items():
        if any(row.get(name) for row in rows):
            columns[_LOSS_HEADINGS[kind]] = [row.get(name) for row in rows]
            notes.append(f"{_LOSS_HEADINGS[kind]}: trials that {LOSSES[kind]}.")
        elif kind == "failures" and any(name in row for row in rows):
            notes.append("Every trial gave an estimate.")
    return columns, notes


@tabled.register
def _performance_grid(result: PerformanceGrid, measures: str | Sequence[str] | None = None) -> Table:
    scenarios = factors.plain(result.scenarios)
    pairs = [(scenario, row) for scenario, found in zip(scenarios, result.results) for row in records(found)]
    settings, rows = zip(*pairs)
    chosen, varied = _chosen(rows, measures), factors.varied(scenarios)
    columns, notes = _for_paper(rows, chosen)
    if fixed := [name for name in scenarios[0] if name not in varied]:
        notes.insert(0, f"In every scenario, {factors.in_words(scenarios[0], fixed)}.")
    return Table(
        "Performance, with Monte Carlo errors in parentheses",
        _with_settings(settings, varied, columns),
        notes=notes,
        unrounded=Table("", _with_settings(settings, list(scenarios[0]), _tidy(rows, chosen))),
    )


@tabled.register
def _performance(result: Performance, measures: str | Sequence[str] | None = None) -> Table:
    return _performance_grid(PerformanceGrid([{}], [result]), measures)
