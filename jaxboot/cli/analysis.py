"""Analyse a user's file."""

import argparse
import contextlib
import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

import jaxboot as jb
from jaxboot import checks
from jaxboot.cli import reading
from jaxboot.cli.options import FIT_INTERVALS, statistics_named
from jaxboot.cli.report import Report, save_plot
from jaxboot.data.columns import RowError
from jaxboot.display.model_views import directions
from jaxboot.display.shown import table_of
from jaxboot.display.table import Table, stacked
from jaxboot.errors import InputError, concerning, warn
from jaxboot.statistics.statistic import Statistic


def run(options: argparse.Namespace) -> Report:
    statistics_named(options, ["any"])  # a misspelled one is refused before the file is read
    checks.level(options.level)
    sheet, left_out = reading.rows_of(options)
    try:
        sample, dated = reading.sample_of(sheet, options)
        cause = None if options.of_cause is None else reading.label_among(options.of_cause, sample.causes, "--of-cause")
        if options.fit not in (None, "cox") and options.given is None:  # now, while rows still have line numbers
            jb.mle(options.fit, covariates=options.covariate, cause=cause).check(sample.contributing())
    except RowError as error:
        fault = error.fault
        if options.start is not None and fault.startswith(("time", "entry", "left", "right", "A death")):
            fault += f", counted from column {options.start!r}"
        raise sheet.fault(error.rows, f"{fault}. {error.remedy}") from None
    sample = sample if options.given is None else sample.given_survival_to(options.given)
    report = _Analysis(sample, cause, options).report()
    words = {"excluded": "rows excluded by --where", "dropped": "rows dropped for missing values"}
    report.headline += "".join(f"; {count:,} {words[name]}" for name, count in left_out.items() if count)
    if dated:
        report.headline += "; times in days"
    report.facts |= left_out
    return report


class _Analysis:
    def __init__(self, sample: jb.Sample, cause: str | float | None, options: argparse.Namespace) -> None:
        self.sample, self.cause, self.options = sample, cause, options
        self.groups: dict[Any, jb.Sample] = {"": sample} if options.by is None else sample.groups(options.by)
        self.reference = options.reference and reading.label_among(options.reference, self.groups, "--reference")
        self.tables, self.facts = dict[str, Table](), dict[str, object]()
        self.shown: Any = None
        """The result that the plot's second panel shows."""

    def _statistic(self) -> Statistic | dict[str, Statistic]:
        options = self.options
        named = statistics_named(options, self.sample.causes if self.cause is None else [self.cause])
        if options.fit == "cox":
            named["cox"] = jb.cox(options.covariate, () if options.survey else options.strata, cause=self.cause)
        elif options.fit:
            model = jb.mle(options.fit, covariates=options.covariate, cause=self.cause)
            if options.left is not None and not options.covariate:
                named = {name: model.predict(statistic) for name, statistic in named.items()}
            named[options.fit] = model
        return named if len(named) > 1 else next(iter(named.values()), jb.median(tail=options.tail))

    def _by_group(self, table: Callable[[jb.Sample], Table], title: str | None = None) -> Table:
        tables, by = [], self.options.by
        for name, part in self.groups.items():
            try:
                with concerning(f"group {name!r}") if by else contextlib.nullcontext():
                    tables.append(({"group": name} if by else {}, table(part)))
            except InputError as error:
                raise InputError(f"In the group {name!r}: {error}" if by else str(error)) from None
        for labels, own in tables if by else ():
            own.notes = [n if all(n in t.notes for _, t in tables) else f"{labels['group']}: {n}" for n in own.notes]
        return stacked(title if by and title else tables[0][1].title, tables)

    def _view(self, result: object) -> Table:
        self.shown = result if len(self.groups) == 1 else None
        return table_of(result, method=self.options.interval, level=self.options.level, scale=self.options.scale)

    def _fit(self) -> None:
        options = self.options
        model = {"covariates": options.covariate, "strata": options.strata or None, "cause": self.cause}
        fit: Any = functools.partial(jb.fit, family=options.fit, cluster=options.cluster, **model)
        self.tables["results"] = self._by_group(lambda s: self._view(fit(s)), f"Maximum likelihood fits: {options.fit}")

    def _resample(self) -> None:
        options, statistic, double = self.options, self._statistic(), self.options.interval.startswith("double")
        replicates = (1_000 if double else 10_000) if options.replicates is None else options.replicates
        scheme = jb.schemes.case(None if options.fit == "cox" else options.strata or None, options.cluster)
        if options.survey:
            scheme = jb.schemes.survey(options.strata or None, options.cluster)
        draws = {"key": options.seed, "replicates": replicates, "scheme": scheme}
        draws |= {"inner": options.inner} if double else {}
        resample: Any = jb.double_bootstrap if double else jb.bootstrap
        if options.survey and options.by is not None:  # a group's variance also rests on the clusters that it lacks
            whole = resample(self.sample, jb.per_group(statistic, options.by), **draws)
            results = (whole[name] for name in self.groups)
            table = self._by_group(lambda _: self._view(next(results)))
        else:
            table = self._by_group(lambda part: self._view(resample(part, statistic, **draws)))
        self.tables["results"] = table
        if options.fit == "cox" and not options.statistic:
            ends = {"hazard_ratio": "estimate", "ratio_low": "low", "ratio_high": "high"}
            table.columns |= {name: np.exp(table.columns[log]) for name, log in ends.items()}
        if len(self.groups) < 2:
            return
        kind: Literal["ratio", "difference"] = "ratio" if options.ratio else "difference"
        try:
            result = jb.compare(self.sample, statistic, by=options.by, kind=kind, reference=self.reference, **draws)
            table = table_of(result, options.interval, options.level, options.scale if options.ratio else None)
        except InputError as error:
            if len(self.groups) == 2 or options.reference:
                raise
            return warn(f"The groups are not compared. {error}")
        first, *others = result.levels
        table.columns["group"] = [name for name in others for _ in range(len(table) // len(others))]
        table.columns["reference"] = [first] * len(table)
        self.shown, self.tables["comparison"] = result, table
        self.facts["contrast"] = {"by": options.by, "kind": kind, "reference": first, "description": result.description}

    def _test_options(self) -> dict[str, Any]:
        """Of two groups the reference comes first, so that a `z` has the direction of the comparison."""
        levels = sorted(self.groups, key=lambda name: name != self.reference) if len(self.groups) == 2 else None
        return {"strata": self.options.strata or None, "cause": self.cause, "levels": levels}

    def _curve(self, part: jb.Sample) -> Table:
        if self.options.left is not None:
            return table_of(jb.turnbull(part), times=self.options.times)
        causes = self.sample.causes if self.cause is None else [self.cause]
        curve = jb.aalen_johansen(part, causes=causes) if causes else jb.kaplan_meier(part)
        return table_of(curve, self.options.level, times=self.options.times)

    def _plot(self, curves: Mapping[Any, jb.Sample | jb.Band]) -> None:
        options = self.options
        look = {"level": options.level, "cause": self.cause, "p_value": options.log_rank and not options.strata}
        look["at_risk"] = options.times if options.times and self.sample.right_ends is None else True
        panels = [lambda ax: jb.plot_curves(curves, ax, **look)]
        if self.shown is not None:
            is_paper = isinstance(self.shown, jb.Fit) and options.fit != "cox"
            detail = {} if is_paper else {"method": options.interval}
            panels.append(lambda ax: self.shown.plot(ax, level=options.level, **detail))
        save_plot(options.plot, *panels)

    def report(self) -> Report:
        options, sample, tables = self.options, self.sample, self.tables
        curve_alone = options.left is not None and not options.fit and not options.statistic
        fit_alone = options.fit and not options.statistic and (options.fit == "cox" or not options.strata)
        if options.interval in FIT_INTERVALS or (options.interval == "auto" and fit_alone and not options.survey):
            self._fit()
        elif not curve_alone:
            self._resample()
        for name in ("ratio", "reference"):
            if getattr(options, name) and "comparison" not in tables:
                warn(f"--{name} changes nothing: groups are compared only if there are several, and are resampled.")
        if ways := directions(sample, options.covariate):
            self.facts["factors"] = ways
            notes = tables["results"].notes
            notes += [note for name, words in ways.items() if (note := f"{name}: {words}.") not in notes]
        if options.log_rank:
            test = jb.log_rank(sample, options.by, **self._test_options())
            tables["log_rank_groups"] = table_of(test)
            self.facts["log_rank"] = tables["log_rank_groups"].constants
        if options.max_combo:
            test = jb.max_combo(sample, options.by, **self._test_options())
            tables["max_combo_weights"] = table_of(test)
            self.facts["max_combo"] = tables["max_combo_weights"].constants
        if options.times or curve_alone:
            tables["curve"] = self._by_group(self._curve, "The curves")
        curves: Mapping[Any, jb.Sample | jb.Band] = self.groups
        if options.band:
            curves = {
                name: jb.kaplan_meier(part).band(options.band, options.level) for name, part in self.groups.items()
            }
            bands = iter(curves.values())
            tables["band"] = self._by_group(lambda _: table_of(next(bands), times=options.times))
        if options.plot:
            self._plot(curves if self.cause is None else self.groups)
        facts = {"subjects": int(sample.size), "deaths": int(np.sum(sample.frequency * sample.event))}
        headline = f"{facts['subjects']:,} subjects, {facts['deaths']:,} deaths"
        if causes := {str(cause): int(np.sum(sample.frequency * sample.died_of(cause))) for cause in sample.causes}:
            self.facts["causes"] = causes
            headline += f" ({', '.join(f'{count:,} of cause {cause}' for cause, count in causes.items())})"
        constants = tables["results"].constants if "results" in tables else {}
        return Report(headline, {**facts, **constants, "seed": options.seed, **self.facts}, tables)
