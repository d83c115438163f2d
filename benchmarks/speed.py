"""python -m benchmarks [PART ...] [--write]: every speed and memory figure of docs/performance.md."""

import argparse
import functools
import os
import warnings

import jax
import numpy as np

import jaxboot as jb
from benchmarks import baselines, endings, grids, groups, regression, sweep
from benchmarks import trials as clinical
from benchmarks.report import ROOT, machine, markdown, publish
from benchmarks.sweep import NUMBA, lifetimes
from benchmarks.timing import Race, censboot, peak_megabytes, python
from jaxboot.cli.example import LOCATIONS
from jaxboot.distributions import Exponential
from jaxboot.engine import kernels

MEN, BREAST, MILLION = jb.datasets.channing(), jb.datasets.breast_cancer(), 1_000_000


def columns(sample):
    return sample.time, sample.event.astype(float)


def ours(sample, statistic, replicates):
    return lambda: jb.bootstrap(sample, statistic, key=0, replicates=replicates, progress=False).replicates, replicates


def rival(function, sample, replicates, **options):
    return functools.partial(function, *columns(sample), replicates, **options), replicates


def standings(race, unit):
    rows = [[name, race.micros(name), "" if name == "jaxboot" else race.ratio(name, "jaxboot")] for name in race.each]
    return (
        markdown(["", f"per {unit}", "time over jaxboot's"], rows)
        + f"\n\njaxboot's first call, which compiles: {race.first['jaxboot']:.1f} s."
    )


def small():
    fast = {
        "jaxboot": ours(MEN, jb.median(), MILLION),
        NUMBA: rival(baselines.numba_medians, MEN, MILLION),
    }
    slow = {
        "batched NumPy, 1 core": rival(baselines.numpy_medians, MEN, 200_000),
        "scipy.stats.bootstrap, 1 core": rival(baselines.scipy_medians, MEN, 1000),
        **censboot("median", MEN, 300),
        "lifelines in a loop, 1 core": rival(baselines.lifelines_loop, MEN, 20),
    }
    seven = {
        "jaxboot": ours(MEN, LOCATIONS, MILLION),
        "batched NumPy, 1 core": rival(baselines.numpy_locations, MEN, 200_000),
        "scipy for the median alone, 1 core": slow["scipy.stats.bootstrap, 1 core"],
    }
    return f"The median:\n\n{standings(Race(fast | slow), 'replicate')}\n\nThe seven statistics of Efron's Table 3:\n\n{standings(Race(seven), 'replicate')}"


def fits():
    def double():
        return jb.double_bootstrap(BREAST, jb.mle("log-logistic"), key=0).interval("double-t")

    entries = {
        "jaxboot": (double, MILLION),
        NUMBA: (lambda: baselines.numba_double(*columns(BREAST), 1000, 1000), MILLION),
        **censboot("fit", BREAST, 300),
        "lifelines in a loop, 1 core": rival(baselines.lifelines_loop, BREAST, 3, fit=True),
    }
    return standings(Race(entries, 11), "refit")


def tied():
    rng = np.random.default_rng(0)
    sample = jb.Sample(rng.integers(1, 3651, MILLION), rng.random(MILLION) < 0.7)
    entries = {
        "jaxboot": ours(sample, jb.median(), 10_000),
        "NumPy's multinomial over the cells, 1 core": rival(baselines.numpy_tied_medians, sample, 1000),
    }
    return standings(Race(entries, 5), "replicate")


def memory():
    runs = {
        "importing jaxboot and one replicate": "jb.bootstrap(jb.datasets.channing(), jb.median(), key=0, replicates=1)",
        "10,000,000 replicates of the Channing median, and an interval": "jb.bootstrap(jb.datasets.channing(), jb.median(), key=0, replicates=10**7).interval()",
        "1,000 replicates of the median of 1,000,000 rows": "jb.bootstrap(jb.Sample(np.arange(10**6)), jb.median(), key=0, replicates=1000)",
        "10,000 x 10,000 log-logistic refits": "jb.double_bootstrap(jb.datasets.breast_cancer(), jb.mle('log-logistic'), key=0, replicates=10**4, inner=10**4)",
        "BCa for the median of 200,000 rows, 10,000 replicates": "jb.bootstrap(jb.Sample(np.arange(200_000)), jb.median(), key=0).interval('bca')",
        "the gradient of a standard error over 1,000,000 replicates": "import jax; jax.grad(lambda t: jb.bootstrap(jb.Sample(t), jb.mean(), key=0, replicates=10**6).standard_error)(np.arange(97.0)).block_until_ready()",
    }
    trial = "lambda k: jb.estimate(jb.simulate(k, 10, jb.distributions.Exponential(1.0)), jb.mean())"
    for trials in (100_000, 10 * MILLION):
        runs[f"a study of {trials:,} trials ({8 * trials / 1e6:g} MB of results)"] = (
            f"jb.study({trial}, key=0, trials={trials})"
        )
    return markdown(
        ["a fresh process", "peak MB"], [[name, f"{peak_megabytes(code):,.0f}"] for name, code in runs.items()]
    )


def first():
    code = "import jaxboot as jb; jb.bootstrap(jb.datasets.channing(), jb.median(), key=0, replicates=10_000)"
    race = Race({"jax": (lambda: python("import jax"), 1), "jaxboot": (lambda: python(code), 1)}, 5)
    count = """
import jax, numpy as np, jaxboot as jb
seen = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *a, **k: seen.append("backend_compile" in event))
for n in np.linspace(50, 500, 50, dtype=int):
    jb.bootstrap(jb.Sample(np.arange(n)), jb.median(), key=0).interval()
print(sum(seen))"""
    return (
        f"A fresh process that imports jaxboot and bootstraps the Channing median 10,000 times, with no cache, takes "
        f'{np.median(race.each["jaxboot"]):.2f} s, and `python -c "import jax"` {np.median(race.each["jax"]):.2f} s: '
        f"a ratio of {race.ratio('jaxboot', 'jax')}. Fifty samples of 50 to 500 rows compile {int(python(count))} programs."
    )


def gradient():
    def error(time):
        return jb.bootstrap(jb.Sample(time, MEN.event), jb.trimmed_mean(0.1), key=0, replicates=50_000).standard_error

    value, slope, time = jax.jit(error), jax.jit(jax.grad(error)), MEN.time + np.linspace(0, 0.5, 97)
    with jax.enable_x64(True):
        entries = {
            "value": lambda: value(time),
            "gradient in all 97 times": lambda: slope(time),
            "forward differences": lambda: [value(time), *(value(time + nudge) for nudge in 1e-6 * np.eye(97))],
        }
        race = Race({name: (work, 50_000) for name, work in entries.items()}, 3)
    return markdown(
        ["", "per replicate", "time over the value's"],
        [[name, race.micros(name), race.ratio(name, "value")] for name in entries],
    )


def trial(key):
    return jb.bootstrap(
        jb.simulate(key, 97, Exponential(1.0), Exponential(0.5)), jb.median(), key=key, replicates=1000
    ).interval()


def studies():
    race = Race(
        {"plain": ours(MEN, jb.median(), MILLION), "study": (lambda: jb.study(trial, key=0, trials=1000), MILLION)}, 11
    )
    code = """
import jax, jaxboot as jb
from benchmarks.speed import Race, trial
if jax.device_count() > 1:
    on = {n: (lambda n=n: jb.study(trial, key=0, trials=2000, devices=jax.devices()[:n]), 1) for n in (1, 2)}
    print(Race(on, 11).ratio(1, 2))"""
    return (
        f"A replicate inside a study (n = 97, 1,000 replicates and an interval per trial) takes {race.micros('study')}: "
        f"{race.ratio('study', 'plain')} times one in a plain bootstrap. That study's speed on two devices over its "
        f"speed on one: {python(code, JAX_NUM_CPU_DEVICES='2').strip() or 'not measured, for want of a second GPU'}."
    )


def float32():
    cases = {
        "Channing men, trimmed mean": (MEN, jb.trimmed_mean(0.1), 10_000),
        "100,000 rows, S(1)": (lifetimes(100_000), jb.survival(1.0), 200),
        "100,000 rows, median": (lifetimes(100_000), jb.median(), 200),
        "breast cancer, log-logistic beta": (BREAST, jb.mle("log-logistic")["beta"], 10_000),
    }
    rows = []
    for name, (sample, statistic, replicates) in cases.items():
        narrow, wide = (
            jb.bootstrap(sample, statistic, key=0, replicates=replicates, dtype=d) for d in ("float32", "float64")
        )
        errors = (
            abs(narrow.replicates / wide.replicates - 1).max(),
            abs(narrow.standard_error / wide.standard_error - 1),
        )
        rows.append([name, *(f"{error:.0e}" for error in errors)])
    return markdown(["relative error of float32", "worst replicate", "standard error"], rows)


PARTS = {
    "large": sweep.medians,
    **{
        part.__name__: part
        for part in (sweep.kinds, small, fits, sweep.weibull, tied, groups.tests, groups.by_group, groups.sizes)
    },
    **{part.__name__: part for part in (clinical.looks, clinical.max_combo, clinical.patients)},
    **{part.__name__: part for part in (regression.cox, regression.large_cox)},
    **{part.__name__: part for part in (endings.incidence, endings.inspected, endings.audits)},
    **{part.__name__: part for part in (memory, first, gradient, studies, grids.grid, grids.counting, float32)},
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure speed and memory.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the figures in docs/performance.md")
    parser.add_argument("--plot", metavar="FILE", help="draw the cost against the number of rows in this file")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    os.environ["JAXBOOT_CACHE"] = "off"  # so that each first call compiles
    sections = {
        "machine": lambda: f"Measured on {machine()}.",
        **{name: PARTS[name] for name in options.parts or PARTS},
    }
    picture = ROOT / "docs/cost.png" if options.write else options.plot
    for name, measure in sections.items():
        kernels.forget()
        text = measure(picture) if name == "large" else measure()
        print(f"## {name}\n\n{text}\n", flush=True)
        if options.write:
            publish("groups.md" if name == "sizes" else "performance.md", name, text)


if __name__ == "__main__":
    main()
