"""Cox's model and what is made from it, beside R's survival."""

import numpy as np

import jaxboot as jb
from benchmarks.groups import race_row
from benchmarks.report import markdown
from benchmarks.timing import Race, figure, in_r, paced, peak_megabytes, python

SIZES = ((228, 3), (1_000, 5), (3_000, 7))


def study(rows, covariates):
    """Times in whole days, of which about a third are censored. The first covariate is an arm."""
    rng = np.random.default_rng(0)
    x = np.vstack([np.arange(rows) % 2, rng.normal(size=(covariates - 1, rows))])
    life = rng.exponential(400 * np.exp(np.resize([0.5, -0.4, 0.2, -0.1], covariates) @ x))
    limit = rng.exponential(1_000, rows)
    names = ["arm", *(f"x{k}" for k in range(1, covariates))]
    return jb.Sample(np.ceil(np.minimum(life, limit)), life <= limit, columns=dict(zip(names, x))), names


def job(kind, sample, names):
    if kind == "curves":
        return jb.per_group(jb.survival(np.unique(sample.time[sample.event])), "arm", covariates=names[1:])
    return jb.cox(names) if kind == "refit" else jb.concordance(names[1])


def cox():
    jobs = {
        "refit": ("a Cox refit", "coxph.fit", 400_000),
        "curves": ("two whole standardized curves", "coxph and survfit", 9_000),
        "concordance": ("a concordance", "concordancefit", 400_000),
    }
    rows = []
    for kind, (words, rival, work) in jobs.items():
        for n, size in SIZES:
            sample, names = study(n, size)
            statistic = job(kind, sample, names)
            mine = paced(
                lambda count, s=sample, f=statistic: jb.bootstrap(s, f, key=0, replicates=count).failures, 1_000, 1
            )
            theirs = in_r(
                "R", "regression.R", kind, work // n, sample.time, sample.event, *map(sample.columns.get, names)
            )
            covariates = f", {size} covariates" * (kind != "concordance")
            rows.append(race_row(f"{words}, {n:,} rows{covariates}; {rival}", mine, theirs))
    return markdown(["each replicate", "jaxboot", "R, 1 core", "R over jaxboot"], rows)


def large_cox():
    rows = []
    for n in (10_000, 30_000, 100_000):
        sample, names = study(n, 20)
        count = 20_000_000 // n
        race = Race({"refit": (lambda s=sample, c=count, x=names: jb.bootstrap(s, jb.cox(x), key=0, replicates=c).failures, count * n)}, 2)  # fmt: skip
        code = f"from benchmarks.regression import study\ns, x = study({n}, 20)\njb.bootstrap(s, jb.cox(x), key=0, replicates=100).interval()"
        rows.append([f"{n:,}", figure(1e9 * np.median(race.each["refit"])), figure(peak_megabytes(code))])
    first = """import time, jaxboot as jb
from benchmarks.regression import study
sample, names = study(228, 3)
began = time.perf_counter()
jb.fit(sample, {!r}, covariates=names)
print(time.perf_counter() - began)"""
    cox, weibull = np.median([[float(python(first.format(name))) for name in ("cox", "weibull")] for _ in range(7)], 0)
    table = markdown(["rows, with 20 covariates", "ns for each row of a refit", "peak MB of the process"], rows)
    return f"{table}\n\nThe first `jb.fit` of a process, on 228 rows, takes {cox:.2f} s for Cox's model and {weibull:.2f} s for a Weibull."
