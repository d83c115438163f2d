"""From the command's options to a sample, with a count of the rows that they leave out."""

import argparse
import re
from typing import Any, NamedTuple

import numpy as np

import jaxboot as jb
from jaxboot.cli import dates, values
from jaxboot.cli.files import read_sheet
from jaxboot.cli.sheet import Sheet, folded
from jaxboot.endings import NO_EVENT
from jaxboot.errors import InputError, warn

_NO_CAUSE = {*values.MISSING, 0, *NO_EVENT}
_TIMES, _SIZES = ("time", "left", "right", "entry"), ("frequency", "weight")


class Data(NamedTuple):
    sheet: Sheet
    facts: dict[str, int]
    """How many rows --where excluded, and --drop-missing dropped."""


def _named(options: argparse.Namespace, *roles: str) -> dict[str, str]:
    return {role: name for role in roles if (name := getattr(options, role)) is not None}


def _extras(options: argparse.Namespace) -> list[str]:
    return [*_named(options, "by", "cluster").values(), *options.covariate, *options.strata]


def _chosen(sheet: Sheet, conditions: list[tuple[str, str]]) -> Sheet:
    """The rows that have, in each of these columns, one of the values named for it."""
    keep = np.ones(len(sheet.lines), bool)
    for name in dict(conditions):
        codes = {cell: values.code_of(cell) for cell in dict.fromkeys(sheet.columns[name])}
        wanted = {values.code_of(value): value for column, value in conditions if column == name}
        if absent := [value for code, value in wanted.items() if code not in codes.values()]:
            listed = ", ".join(repr(cell[:30]) for cell in list(codes)[:8])
            raise InputError(f"--where: column {name!r} never holds {absent[0]!r}. Its values are {listed}.")
        keep &= [codes[cell] in wanted for cell in sheet.columns[name]]
    if not keep.any():
        raise InputError("No row meets every --where. Drop one of them.")
    return sheet.kept(keep.tolist())


def _events(sheet: Sheet, options: argparse.Namespace) -> np.ndarray | None:
    if options.censored is not None:
        return values.uncensored(sheet, options.censored)
    if options.event is not None:
        if re.search("cnsr|cens", folded(options.event)) and not options.event_value:
            advice = "If it means censored, as the name suggests, use --censored."
            warn(f"1 in column {options.event!r} is taken as a death. {advice}")
        return values.events(sheet, options.event, options.event_value)
    if options.cause is not None:
        return values.converted(sheet, options.cause, lambda cell: values.code_of(cell) not in _NO_CAUSE, "", False)
    return None


def _empty(sheet: Sheet, name: str) -> np.ndarray:
    return values.converted(sheet, name, lambda cell: False, "", True)


def _broken(sheet: Sheet, name: str) -> np.ndarray:
    """The cells of a failed formula, which must not pass for an open end or for no cause."""
    return np.array([cell.startswith("#") and folded(cell) in values.SHEET_ERRORS for cell in sheet.columns[name]])


def _complete(sheet: Sheet, options: argparse.Namespace) -> Sheet:
    """Drop or refuse the rows that lack a value. An interval may lack one end, and a censored row its cause."""
    needed = [*_named(options, "time", "start", "entry", "event", "censored", *_SIZES).values(), *_extras(options)]
    gaps = {name: _empty(sheet, name) for name in needed}
    if options.left is not None:
        gaps |= {name: _broken(sheet, name) for name in (options.left, options.right)}
        gaps[options.left] |= _empty(sheet, options.left) & _empty(sheet, options.right)
    lost = np.any(list(gaps.values()), axis=0)
    if options.cause is not None and options.cause not in gaps and not lost.all():
        gaps[options.cause] = _empty(sheet, options.cause) & ~lost
        gaps[options.cause][~lost] &= _events(sheet.kept((~lost).tolist()), options)
        if options.event is None and options.censored is None:
            gaps[options.cause] |= _broken(sheet, options.cause)
        lost |= gaps[options.cause]
    faults = [
        sheet.fault(np.flatnonzero(rows).tolist(), f"column {name!r} ") for name, rows in gaps.items() if rows.any()
    ]
    if faults and not options.drop_missing:
        raise InputError(f"{faults[0]}{values.NO_VALUE}")
    if lost.all():
        raise InputError(f"Every row of {sheet.name} lacks a value, so --drop-missing leaves none.")
    if faults:
        counts = ", ".join(f"{rows.sum():,} in {name!r}" for name, rows in gaps.items() if rows.any())
        words = f"dropped {lost.sum():,} of {len(lost):,} rows for missing values ({counts})."
        warn(str(sheet.fault(np.flatnonzero(lost).tolist(), words)))
    return sheet.kept((~lost).tolist()) if faults else sheet


def rows_of(options: argparse.Namespace) -> Data:
    roles = _named(options, *_TIMES, *_SIZES, "start", "event", "censored", "cause")
    names = [*roles.values(), *_extras(options), *dict(options.where)]
    whole = read_sheet(options.file, list(dict.fromkeys(names)), options.encoding, options.sheet)
    chosen = _chosen(whole, options.where) if options.where else whole
    sheet = _complete(chosen, options)
    return Data(
        sheet, {"excluded": len(whole.lines) - len(chosen.lines), "dropped": len(chosen.lines) - len(sheet.lines)}
    )


def sample_of(sheet: Sheet, options: argparse.Namespace) -> tuple[jb.Sample, bool]:
    """The sample, and whether its times are days between dates."""
    times, sizes, extras, dated = _named(options, *_TIMES), _named(options, *_SIZES), _extras(options), False
    reader = values.Numbers(
        sheet, [*times.values(), *sizes.values(), *extras, *_named(options, "start").values()], options.decimal
    )
    if options.start is None:
        spans = [reader.column(name, blank=np.nan) for name in times.values()]
    else:
        spans, dated = dates.since(reader, options.start, list(times.values()), options.date_order)
    fields: dict[str, Any] = dict(zip(times, spans)) | {role: reader.column(name) for role, name in sizes.items()}
    fields["columns"] = {name: values.labels(reader, name) for name in extras}
    if options.left is not None:
        fields["left"] = np.where(np.isnan(fields["left"]), 0, fields["left"])
        fields["right"] = np.where(np.isnan(fields["right"]), np.inf, fields["right"])
        return jb.Sample.from_intervals(**fields), dated
    event = _events(sheet, options)
    if options.cause is not None and event is not None:
        fields["cause"] = np.full(len(event), None)
        if event.any():
            deaths = values.Numbers(sheet.kept(event.tolist()), [], reader.mark)
            fields["cause"][event] = values.labels(deaths, options.cause).tolist()
    return jb.Sample(event=event, **fields), dated


def label_among(text: str, labels: Any, option: str) -> Any:
    """The group or cause that the user means by this text."""
    for label in labels:
        if values.code_of(str(label)) == values.code_of(text):
            return label
    raise InputError(f"Unknown {option} {text!r}: choose from {', '.join(map(repr, labels))}.")
