"""Cost against the number of rows: the median beside its rivals, the other statistics and schemes, and Weibull refits."""

import functools
import os

import numpy as np

import jaxboot as jb
from benchmarks import baselines
from benchmarks.report import markdown
from benchmarks.timing import Race, censboot, figure, paced
from jaxboot.display.style import MARKERS, axes, label, series

SIZES = (10, 25, 50, 100, 101, 173, 228, 500, 1_000, 3_000, 10_000, 30_000, 100_000, 300_000, 1_000_000)
SLOW_SIZES = (10, 100, 1_000, 10_000, 100_000)
NUMBA = f"Numba by hand, {os.cpu_count()} cores"


def lifetimes(n, *, truncated=False):
    rng = np.random.default_rng(0)
    time = rng.exponential(size=n)
    entry = time * rng.random(n) * (rng.random(n) < 0.7) if truncated else None
    return jb.Sample(time, rng.random(n) < 0.7, entry=entry)


def with_columns(sample):
    n, rng = len(sample), np.random.default_rng(1)
    groups = {"arm": rng.integers(0, 2, n), "site": rng.integers(0, 4, n), "family": rng.permutation(n) // 3}
    return jb.Sample(sample.time, sample.event, columns=groups | dict(zip("abc", rng.normal(size=(3, n)))))


def ours(sample, statistic, method=jb.bootstrap, **options):
    """A function of the number of replicates."""
    return lambda count: method(sample, statistic, key=0, replicates=count, progress=False, **options).replicates


def rival(function, sample, **options):
    return functools.partial(function, sample.time, sample.event.astype(float), **options)


def medians(picture):
    """The table; the plot goes to the file `picture`, if one is named."""
    rows, costs = [], {}
    for n in SIZES:
        sample = lifetimes(n)
        entries = {
            "jaxboot": paced(ours(sample, jb.median()), 1000),
            NUMBA: paced(rival(baselines.numba_medians, sample), 1000),
            "batched NumPy, 1 core": paced(rival(baselines.numpy_medians, sample), 4, 0.1),
        }
        race = Race(entries, 7 if n < 300_000 else 3)
        slow = Race(slow_rivals(sample) if n in SLOW_SIZES else {}, 1)
        for name, each in (race.each | slow.each).items():
            costs.setdefault(name, {})[n] = 1e9 * np.median(each) / n
        ratios = race.ratio("jaxboot", NUMBA), race.ratio("batched NumPy, 1 core", "jaxboot")
        rows.append([f"{n:,}", figure(costs["jaxboot"][n]), *ratios])
    if picture:
        draw(costs, picture)
    return markdown(["rows", "ns per row and replicate", "jaxboot over Numba", "NumPy over jaxboot"], rows)


def slow_rivals(sample):
    count = int(np.clip(200_000 // len(sample), 10, 200))
    return {
        "scipy.stats.bootstrap, 1 core": paced(rival(baselines.scipy_medians, sample), 10, 0.1),
        **censboot("median", sample, count),
        "lifelines in a loop, 1 core": paced(rival(baselines.lifelines_loop, sample), 3, 0.1),
    }


def draw(costs, picture):
    ax = axes(None)
    for i, (name, cost) in enumerate(costs.items()):
        ax.loglog(
            *zip(*cost.items()), **series(i), marker=MARKERS[i], markersize=4, linewidth=1.3 + (i == 0), label=name
        )
    title = "The bootstrap of a Kaplan-Meier median: lower is faster"
    label(ax, title, "rows in the sample", "nanoseconds per row and replicate", legend=ax.lines, corner="upper right")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    ax.grid(color="#eeeeee")
    ax.figure.savefig(picture, dpi=110)


def kinds():
    rows = []
    for n in (97, 228, 3_000, 100_000, 1_000_000):
        sample = with_columns(lifetimes(n))
        jobs = {
            "median": ours(sample, jb.median()),
            "restricted mean": ours(sample, jb.restricted_mean(1.5)),
            "S(t)": ours(sample, jb.survival(1.0)),
            "4 strata": ours(sample, jb.median(), scheme=jb.schemes.case("site")),
            "clusters of 3": ours(sample, jb.median(), scheme=jb.schemes.case(cluster="family")),
            "compare": ours(sample, jb.median(), jb.compare, by="arm"),
            "delayed entry": ours(lifetimes(n, truncated=True), jb.median()),
        }
        count = paced(jobs["median"], 10_000 if n < 1e6 else 2_000)[1]
        rounds = 7 if n < 1e5 else 3 if n < 1e6 else 1
        race = Race({name: (functools.partial(job, count), count) for name, job in jobs.items()}, rounds)
        rows.append([f"{n:,}", *(race.ratio(name, "median") for name in list(jobs)[1:])])
    return markdown(["rows", *list(jobs)[1:]], rows)


def weibull():
    rows = []
    for n in (228, 3_000):
        sample = with_columns(lifetimes(n))
        for names in ("", "abc"):
            theirs = rival(baselines.numba_weibull, sample, covariates=[sample.columns[name] for name in names])
            mine = ours(sample, jb.mle("weibull", covariates=list(names)))
            race = Race({"jaxboot": paced(mine, 1000), NUMBA: paced(theirs, 1000)})
            rows.append([f"{n:,}", len(names), race.micros("jaxboot"), race.ratio(NUMBA, "jaxboot")])
    return markdown(["rows", "covariates", "per refit", "Numba over jaxboot"], rows)
