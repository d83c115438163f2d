"""From the command's options to a sample, with a count of the rows that they leave out."""

import argparse
import dataclasses
import re
from collections.abc import Collection
from typing import Any, NamedTuple, TypeVar

import numpy as np

import jaxboot as jb
from jaxboot.cli import dates, naming, values
from jaxboot.cli.files import read_sheet
from jaxboot.cli.sheet import Sheet, folded
from jaxboot.data.endings import NO_EVENT, reads_like_censoring
from jaxboot.data.labels import Categorical
from jaxboot.errors import InputError, warn

T = TypeVar("T")

_NO_CAUSE = {0, *NO_EVENT}
_TIMES, _SIZES = ("time", "left", "right", "entry"), ("frequency", "weight")


class Data(NamedTuple):
    sheet: Sheet
    facts: dict[str, int]
    """How many rows --where excluded, and --drop-missing dropped."""


def _named(options: argparse.Namespace, *roles: str) -> dict[str, str]:
    return {role: name for role in roles if (name := getattr(options, role)) is not None}


def _extras(options: argparse.Namespace) -> list[str]:
    return [*_named(options, "by", "cluster").values(), *options.covariate, *options.strata]


def _extra(reader: values.Numbers, name: str, options: argparse.Namespace) -> np.ndarray | Categorical:
    if name in options.factor:
        labels = naming.labels(reader, name, any_text=True)
        return Categorical(labels, sorted(set(labels.tolist())))
    if name not in (options.by, options.cluster, *options.strata):
        return naming.covariate(reader, name)
    return naming.labels(reader, name, any_text=name == options.cluster)


def _blanked(sheet: Sheet, marks: list[str]) -> Sheet:
    """The sheet with empty cells for these marks. One written as COLUMN=MARK holds for that column alone."""
    columns, titles = dict(sheet.columns), set(map(folded, sheet.columns))
    for text in marks:
        title, equals, mark = text.partition("=")
        if not equals or folded(title) not in titles:
            title, mark = "", text
        code = values.code_of(mark)
        for name, cells in columns.items():
            if folded(title) in ("", folded(name)):
                blank = {cell for cell in set(cells) if values.code_of(cell) == code}
                columns[name] = ["" if cell in blank else cell for cell in cells]
    return dataclasses.replace(sheet, columns=columns)


def _chosen(sheet: Sheet, conditions: list[tuple[str, str]]) -> Sheet:
    """The rows that have, in each of these columns, one of the values named for it."""
    keep = np.ones(len(sheet.lines), bool)
    for name in dict(conditions):
        distinct, wanted = dict.fromkeys(sheet.columns[name]), set[str]()
        for value in (value for column, value in conditions if column == name):
            if not (meant := values.meant_by(value, distinct)):
                listed = ", ".join(repr(cell[:30]) for cell in list(distinct)[:8])
                raise InputError(f"--where: column {name!r} never holds {value!r}. Its values are {listed}.")
            wanted.update(meant)
        keep &= [cell in wanted for cell in sheet.columns[name]]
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
    """The cells of a failed formula or an unknown value, which must not pass for an open end or for no cause."""
    unknown = set(filter(values.is_unknown, set(sheet.columns[name])))
    return np.array([cell in unknown for cell in sheet.columns[name]])


def _no_value(sheet: Sheet, name: str, rows: list[int], may_be_empty: bool) -> InputError:
    message, cell = f"column {name!r} {values.NO_VALUE}", sheet.columns[name][rows[0]]
    if may_be_empty and values.is_unknown(cell):
        message += f" If {cell!r} means that no event was seen, or an open end, name it with --missing."
    elif cell:
        message += f" The cell holds {cell!r}, a mark for a missing value: if it is a real label, rename it."
    return sheet.fault(rows, message)


def _complete(sheet: Sheet, options: argparse.Namespace) -> Sheet:
    """Drop or refuse the rows that lack a value. An interval may lack one end, and a censored row its cause."""
    needed = [
        *_named(options, "time", "start", "entry", "event", "censored", "id", *_SIZES).values(),
        *_extras(options),
    ]
    gaps = {name: _empty(sheet, name) for name in needed}
    may_be_empty = [options.left, options.right]
    if options.left is not None:
        gaps |= {name: _broken(sheet, name) for name in (options.left, options.right)}
        gaps[options.left] |= _empty(sheet, options.left) & _empty(sheet, options.right)
    lost = np.any(list(gaps.values()), axis=0)
    if options.cause is not None and options.cause not in gaps and not lost.all():
        gaps[options.cause] = _empty(sheet, options.cause) & ~lost
        gaps[options.cause][~lost] &= _events(sheet.kept((~lost).tolist()), options)
        if options.event is None and options.censored is None:
            gaps[options.cause] |= _broken(sheet, options.cause)
            may_be_empty.append(options.cause)
        lost |= gaps[options.cause]
    faults = [name for name, rows in gaps.items() if rows.any()]
    if faults and not options.drop_missing:
        raise _no_value(sheet, faults[0], np.flatnonzero(gaps[faults[0]]).tolist(), faults[0] in may_be_empty)
    if lost.all():
        raise InputError(f"Every row of {sheet.name} lacks a value, so --drop-missing leaves none.")
    if faults:
        counts = ", ".join(f"{rows.sum():,} in {name!r}" for name, rows in gaps.items() if rows.any())
        words = f"dropped {lost.sum():,} of {len(lost):,} rows for missing values ({counts})."
        warn(str(sheet.fault(np.flatnonzero(lost).tolist(), words)))
    return sheet.kept((~lost).tolist()) if faults else sheet


def rows_of(options: argparse.Namespace) -> Data:
    roles = _named(options, *_TIMES, *_SIZES, "start", "event", "censored", "cause", "id")
    names = [*roles.values(), *_extras(options), *dict(options.where)]
    whole = read_sheet(options.file, list(dict.fromkeys(names)), options.encoding, options.sheet)
    chosen = _chosen(whole, options.where) if options.where else whole
    sheet = _complete(_blanked(chosen, options.missing), options)
    return Data(
        sheet, {"excluded": len(whole.lines) - len(chosen.lines), "dropped": len(chosen.lines) - len(sheet.lines)}
    )


def _causes(reader: values.Numbers, event: np.ndarray, options: argparse.Namespace) -> np.ndarray:
    """The cause of each death, and None for the other rows."""
    causes, name = np.full(len(event), None), options.cause
    if not event.any():
        return causes
    deaths = values.Numbers(reader.sheet.kept(event.tolist()), [], reader.mark)
    causes[event] = naming.labels(deaths, name, any_text=name in options.factor).tolist()
    odd = list(filter(reads_like_censoring, dict.fromkeys(deaths.sheet.columns[name])))[:5]
    if odd and options.event is None and options.censored is None:
        listed, named = " or ".join(map(repr, odd)), " ".join(map(values.as_missing, odd))
        warn(f"In column {name!r}, {listed} is taken as a cause of death. If it means censored, pass {named}.")
    return causes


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
    fields["columns"] = {name: _extra(reader, name, options) for name in dict.fromkeys(extras)}
    if options.id is not None:
        fields["id"] = naming.labels(reader, options.id, any_text=True)
    if options.left is not None:
        fields["left"] = np.where(np.isnan(fields["left"]), 0, fields["left"])
        fields["right"] = np.where(np.isnan(fields["right"]), np.inf, fields["right"])
        return jb.Sample.from_intervals(**fields), dated
    event = _events(sheet, options)
    if options.cause is not None and event is not None:
        fields["cause"] = _causes(reader, event, options)
    return jb.Sample(event=event, **fields), dated


def label_among(text: str, labels: Collection[T], option: str) -> T:
    """The group or cause that the user means by this text."""
    spelled = {str(label): label for label in labels}
    if meant := values.meant_by(text, spelled):
        return spelled[meant[0]]
    raise InputError(f"Unknown {option} {text!r}: choose from {', '.join(map(repr, labels))}.")
