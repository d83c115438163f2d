"""Competing risks and interval censoring, beside R; and the wait for an audit."""

import numpy as np

import jaxboot as jb
from benchmarks.groups import race_row
from benchmarks.regression import study
from benchmarks.report import markdown
from benchmarks.sweep import lifetimes, ours
from benchmarks.timing import Race, in_r, paced, python


def incidence():
    rows = []
    for n in (228, 3_000, 100_000):
        plain = lifetimes(n)
        cause = np.random.default_rng(1).integers(1, 3, n)
        sample = jb.Sample(plain.time, plain.event, cause=cause)
        entries = {
            "S": paced(ours(plain, jb.survival(1.0)), 1_000),
            "incidence": paced(ours(sample, jb.cumulative_incidence(1.0, 1)), 1_000),
            **in_r("R", "endings.R", "cuminc", max(100_000 // n, 3), plain.time, plain.event * cause),
        }
        race = Race(entries, 5)
        theirs = [race.micros("R"), race.ratio("R", "incidence")] if "R" in entries else ["", ""]
        rows.append([f"{n:,}", race.micros("incidence"), race.ratio("incidence", "S"), *theirs])
    return markdown(["rows", "a replicate", "over that of S(t)", "R's cuminc, 1 core", "R over jaxboot"], rows)


def inspected():
    """Each subject is seen at its own regular intervals, of 60 to 120 days."""
    rows = []
    for n, size in ((228, 0), (228, 3), (3_000, 3)):
        exact, names = study(n, 3)
        gap, columns = (
            np.random.default_rng(1).uniform(60, 120, n),
            {name: exact.columns[name] for name in names[:size]},
        )
        left = np.floor(exact.time / gap) * gap
        left = np.where(exact.event, left, np.maximum(left, gap))
        right = np.where(exact.event, left + gap, np.inf)
        sample = jb.Sample.from_intervals(left, right, columns=columns)
        mine = paced(ours(sample, jb.mle("weibull", covariates=list(columns))), 1_000, 0.5)
        for rival in ("survreg", "survreg.fit"):
            theirs = in_r("R", "endings.R", rival, 60_000 // n, left, right, *columns.values())
            rows.append(race_row(f"{n:,} rows, {size} covariates; {rival}", mine, theirs))
    return markdown(["each Weibull refit", "jaxboot", "R, 1 core", "R over jaxboot"], rows)


def audits():
    code = """import time, jaxboot as jb
from benchmarks.regression import study
sample = study(228, 3)[0]
for _ in range(2):
    began = time.perf_counter()
    jb.audit(sample, {}, progress=False)
    print(time.perf_counter() - began)"""
    calls = ["jb.median()", "jb.survival(365)", "jb.restricted_mean(500), by='arm'"]
    rows = [[f"`{call}`", *(f"{float(s):.1f}" for s in python(code.format(call)).split())] for call in calls]
    return markdown(["the audit of", "seconds, compilation included", "the same again"], rows)
