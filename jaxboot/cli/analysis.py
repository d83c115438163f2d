"""Analyse a user's file."""

import argparse
import contextlib
import functools
from typing import Any

import numpy as np

import jaxboot as jb
from jaxboot import checks
from jaxboot.cli import values
from jaxboot.cli.options import FIT_INTERVALS, statistic_named
from jaxboot.cli.report import Report, save_plot
from jaxboot.cli.sheet import Sheet, read_sheet
from jaxboot.columns import RowError
from jaxboot.display.shown import table_of
from jaxboot.display.table import Table, stacked
from jaxboot.errors import InputError, concerning, warn


def _sample(sheet: Sheet, options: argparse.Namespace) -> jb.Sample:
    roles = {role: name for role in ("time", "entry", "frequency") if (name := getattr(options, role)) is not None}
    extras = [name for name in (options.by, *options.covariate) if name is not None]
    reader = values.Numbers(sheet, [*roles.values(), *extras], options.decimal)
    fields: dict[str, Any] = {role: reader.column(name) for role, name in roles.items()}
    event = None if options.event is None else values.events(sheet, options.event, options.event_value)
    return jb.Sample(event=event, columns={name: values.labels(reader, name) for name in extras}, **fields)


def _statistic(options: argparse.Namespace) -> Any:
    named: dict[str, Any] = {text: statistic_named(text, options.tail) for text in options.statistic or ()}
    if options.fit:
        named[options.fit] = jb.mle(options.fit, covariates=options.covariate)
    return named if len(named) > 1 else next(iter(named.values()), jb.median(tail=options.tail))


def run(options: argparse.Namespace) -> Report:
    statistic = _statistic(options)
    checks.level(options.level)
    names = [options.time, options.event, options.entry, options.frequency, options.by, *options.covariate]
    sheet = read_sheet(options.file, [name for name in names if name is not None], options.encoding)
    try:
        sample = _sample(sheet, options)
        if options.fit and options.given is None:
            jb.mle(options.fit, covariates=options.covariate).check(sample)  # now, while rows still have line numbers
    except RowError as error:
        remedy = error.remedy.replace("pass event == 2", "pass --event-value 2")
        raise sheet.fault(error.rows, f"{error.fault}. {remedy}") from None
    return _analyse(sample if options.given is None else sample.given_survival_to(options.given), statistic, options)


def _analyse(sample: jb.Sample, statistic: Any, options: argparse.Namespace) -> Report:
    double = options.interval.startswith("double")
    replicates = (1_000 if double else 10_000) if options.replicates is None else options.replicates
    draws = {"key": options.seed, "replicates": replicates, **({"inner": options.inner} if double else {})}
    groups = {"": sample} if options.by is None else sample.groups(options.by)

    def result_of(name: Any, part: jb.Sample) -> Any:
        try:
            if options.interval in FIT_INTERVALS:
                return jb.fit(part, options.fit, covariates=options.covariate)
            return (jb.double_bootstrap if double else jb.bootstrap)(part, statistic, **draws)
        except InputError as error:
            raise InputError(f"In the group {name!r}: {error}" if options.by else str(error)) from None

    def by_group(tables: dict[Any, Table]) -> Table:
        title = (
            next(iter(tables.values())).title
            if options.by is None or options.interval not in FIT_INTERVALS
            else f"Maximum likelihood fits: {options.fit}"
        )
        return stacked(
            title, [({} if options.by is None else {"group": name}, table) for name, table in tables.items()]
        )

    view = functools.partial(table_of, method=options.interval, level=options.level, scale=options.scale)
    results, views = {}, {}
    for name, part in groups.items():
        with concerning(f"group {name!r}") if options.by else contextlib.nullcontext():
            results[name] = result_of(name, part)
            views[name] = view(results[name])
    tables = {"results": by_group(views)}
    shown = next(iter(results.values()))
    if len(groups) == 2 and options.interval not in FIT_INTERVALS:
        shown = jb.compare(sample, statistic, by=options.by, kind="ratio" if options.ratio else "difference", **draws)
        tables["comparison"] = table_of(
            shown, options.interval, options.level, options.scale if options.ratio else None
        )
    elif options.ratio:
        warn("--ratio changes nothing: groups are compared only if there are two, and by a bootstrap interval.")
    curves: dict[Any, Any] = groups
    if options.band:
        curves = {name: jb.kaplan_meier(part).band(options.band, options.level) for name, part in groups.items()}
        tables["band"] = by_group({name: table_of(band) for name, band in curves.items()})
        tables["band"].title = table_of(next(iter(curves.values()))).title
    if options.plot:
        detail = {} if options.interval in FIT_INTERVALS else {"method": options.interval, "level": options.level}
        panels = [lambda ax: jb.plot_curves(curves, ax, level=options.level), lambda ax: shown.plot(ax, **detail)]
        save_plot(options.plot, *panels[: 2 if len(groups) == 1 or "comparison" in tables else 1])
    facts = {"subjects": int(sample.size), "deaths": int(np.sum(sample.frequency * sample.event))}
    headline = f"{facts['subjects']:,} subjects, {facts['deaths']:,} deaths"
    return Report(headline, {**facts, **tables["results"].constants, "seed": options.seed}, tables)
