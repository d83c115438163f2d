"""The tables of curves, at their own times or at chosen ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers, Scales
from jaxboot.calling import Array
from jaxboot.data.sample import Sample
from jaxboot.display.table import Table, stacked
from jaxboot.display.tallies import tallies
from jaxboot.display.views import tabled
from jaxboot.errors import InputError
from jaxboot.inference.curves.aalen_johansen import Incidence, Incidences
from jaxboot.inference.curves.bands import Band, read_steps
from jaxboot.inference.curves.kaplan_meier import Curve
from jaxboot.inference.curves.turnbull import Turnbull


def _rising(times: Numbers) -> np.ndarray:
    times = np.ravel(checks.number("times", times, 0, ends="[]", scalar=False))
    if (times[1:] <= times[:-1]).any():
        raise InputError("times must rise, since each row counts the deaths since the one before. Sort them.")
    return times


def _subjects(sample: Sample) -> str:
    words = f"{sample.size:,.0f} subjects"
    return words if sample.weight is None else f"{words}, weighted"


def _steps(result: Curve | Incidence, name: str, level: float, scale: Scales, times: Numbers | None) -> Table:
    curve, cause = (result.survival, result.cause) if isinstance(result, Incidence) else (result, None)
    sample, interval = curve.sample, result.interval(level, scale)
    counts: Mapping[str, Array] = {"at_risk": curve.at_risk, "deaths": result.deaths, "censored": curve.censored}
    values = {name: getattr(result, name), "standard_error": result.standard_error, **interval._asdict()}
    if times is not None:
        result(times := _rising(times))  # which warns of times past the end of follow-up
        totals = tallies(sample, times, sample.mass, cause)
        counts = totals | {part: np.diff(totals[part], prepend=0) for part in ("deaths", "censored")}
        starts = dict.fromkeys(values, float(cause is None)) | {"standard_error": 0.0}
        values = {part: read_steps(curve.time, np.append(starts[part], v), times) for part, v in values.items()}
    notes = [f"Limits: {interval.note}."]
    if times is not None:
        notes.append("Deaths and censorings are those since the row before.")
    if sample.weight is None:
        counts = {part: np.rint(count).astype(int) for part, count in counts.items()}
    else:
        notes.append("The counts are sums of sampling weights.")
    return Table("", {"time": curve.time if times is None else times, **counts, **values}, dict(interval.about), notes)


@tabled.register
def _curve(result: Curve, level: float = 0.95, scale: Scales = "log-log", *, times: Numbers | None = None) -> Table:
    table, median = _steps(result, "survival", level, scale, times), result.quantile_interval(0.5, level, scale)
    table.notes.append(f"Median {result.quantile():g}, from {median.low:g} to {median.high:g}: {median.note}.")
    what = "Kaplan-Meier curve" if result.sample.cause is None else "Kaplan-Meier curve of all causes"
    table.title = f"{what}: {_subjects(result.sample)}"
    return table


@tabled.register
def _incidence(
    result: Incidence, level: float = 0.95, scale: Scales = "log-log", *, times: Numbers | None = None
) -> Table:
    table = _steps(result, "incidence", level, scale, times)
    table.title = f"Cumulative incidence of {result.cause}: {_subjects(result.survival.sample)}"
    return table


@tabled.register
def _incidences(result: Incidences, *args: Any, **options: Any) -> Table:
    parts = [({"cause": cause}, _incidence(result[cause], *args, **options)) for cause in result]
    return stacked(f"Cumulative incidence of each cause: {_subjects(result.survival.sample)}", parts)


@tabled.register
def _turnbull(result: Turnbull, *, times: Numbers | None = None) -> Table:
    title = f"Turnbull's curve: {_subjects(result.sample)}"
    if times is None:
        columns = {name: getattr(result, name) for name in ("left", "right", "mass", "survival")}
        return Table(
            title, columns, {}, ["The curve falls by mass somewhere in (left, right], and is then at survival."]
        )
    least, greatest = result.bounds(times := _rising(times))
    columns = {
        "time": times,
        "survival": np.where(least < greatest, np.nan, least),
        "least": least,
        "greatest": greatest,
    }
    return Table(title, columns, {}, ["least and greatest bound the estimate itself. They are no confidence limits."])


@tabled.register
def _band(result: Band, *, times: Numbers | None = None) -> Table:
    rule, (first, last), times = result.rule, result.k_range, result.time if times is None else _rising(times)
    columns = {"time": times, "survival": result.curve(times), **result(times)._asdict()}
    constants = {
        "method": rule.kind,
        "level": result.level,
        "scale": rule.scale,
        "critical_value": float(result.critical_value),
    }
    note = f"Critical value {result.critical_value:.5g} ({result.critical}), for K from {first:.3g} to {last:.3g}."
    return Table(f"{100 * result.level:.10g}% {rule.kind} band, {rule.scale} scale", columns, constants, [note])
