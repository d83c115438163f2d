"""python -m benchmarks.first_look [--write] [--against FOLDER]: the wait for twelve ordinary steps, in fresh processes.

jaxboot runs with an empty cache and then again. R and lifelines take the same steps, where they are installed. FOLDER
holds another version of jaxboot, to be timed in the same rounds. Start-up and imports are left out for all.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
import warnings

import numpy as np

from benchmarks.report import ROOT, machine, markdown, publish
from benchmarks.timing import figure, python

CACHES = ("jaxboot, empty cache", "jaxboot, next process")
STEPS = {
    "curve": "a Kaplan-Meier curve, and its median's interval",
    "band": "a Hall-Wellner band",
    "median": "10,000 replicates of the median",
    "bca": "the same for the restricted mean, with BCa",
    "studentized": "the same, studentized",
    "compare": "the same for two arms' difference",
    "fit": "a Weibull fit",
    "profile": "its likelihood-ratio limits",
    "families": "three more families",
    "covariates": "a fit with two covariates",
    "refits": "2,000 Weibull refits",
    "double": "100 x 50 refits, with the double-t interval",
}
SHARE = 100
"""A loop around lifelines runs this many times fewer replicates, and its time is multiplied up."""
LOOPS = ("median", "bca", "compare", "refits", "double")


def trial():
    rng = np.random.default_rng(0)
    arm, age = rng.integers(0, 2, 228), rng.normal(62, 9, 228).round()
    life, leave = 400 * np.exp(0.4 * arm - 0.01 * (age - 62)) * rng.weibull(1.3, 228), rng.uniform(100, 1800, 228)
    return {"time": np.ceil(np.minimum(life, leave)), "event": life <= leave, "arm": arm, "age": age}


def with_jaxboot():
    import jaxboot as jb

    sample = jb.Sample.from_frame(trial(), "time", "event", columns=["arm", "age"])
    area, weibull = jb.restricted_mean(730), jb.mle("weibull")
    return {
        "curve": lambda: jb.kaplan_meier(sample).quantile_interval(0.5),
        "band": lambda: jb.kaplan_meier(sample).band("hall-wellner"),
        "median": lambda: jb.bootstrap(sample, jb.median(), key=0).interval("percentile"),
        "bca": lambda: jb.bootstrap(sample, area, key=0).interval("bca"),
        "studentized": lambda: jb.bootstrap(sample, area, key=0).interval("studentized"),
        "compare": lambda: jb.compare(sample, area, by="arm", key=0).p_value(),
        "fit": lambda: jb.fit(sample, "weibull").interval("wald"),
        "profile": lambda: jb.fit(sample, "weibull").interval("likelihood-ratio"),
        "families": lambda: [jb.fit(sample, name).aic for name in ("exponential", "log-normal", "log-logistic")],
        "covariates": lambda: jb.fit(sample, "weibull", covariates=["arm", "age"]).interval("wald"),
        "refits": lambda: jb.bootstrap(sample, weibull, key=0, replicates=2000).interval("percentile"),
        "double": lambda: jb.double_bootstrap(sample, weibull, key=0, replicates=100, inner=50).interval("double-t"),
    }, {}


def with_lifelines():
    import lifelines
    import pandas as pd
    from lifelines.utils import median_survival_times, restricted_mean_survival_time

    data, rng = pd.DataFrame(trial()), np.random.default_rng(0)

    def fitted(rows, kind=lifelines.KaplanMeierFitter):
        return kind().fit(rows["time"], rows["event"])

    def area(rows):
        return restricted_mean_survival_time(fitted(rows), 730)

    def weibull(rows):
        return fitted(rows, lifelines.WeibullFitter)

    def loop(statistic, replicates, *groups):
        def run():
            draws = range(replicates // SHARE)
            return [
                statistic(g.sample(frac=1, replace=True, random_state=rng)) for _ in draws for g in groups or [data]
            ]

        return run

    others = (lifelines.ExponentialFitter, lifelines.LogNormalFitter, lifelines.LogLogisticFitter)
    loops = {
        "median": loop(lambda rows: fitted(rows).median_survival_time_, 10_000),
        "bca": loop(area, 10_228),
        "compare": loop(area, 10_000, *(group for _, group in data.groupby("arm"))),
        "refits": loop(weibull, 2_000),
        "double": loop(weibull, 5_100),
    }
    return {
        "curve": lambda: median_survival_times(fitted(data).confidence_interval_),
        "fit": lambda: weibull(data).summary,
        "families": lambda: [fitted(data, kind).AIC_ for kind in others],
        "covariates": lambda: lifelines.WeibullAFTFitter().fit(data, "time", "event").summary,
        **loops,
    }, dict.fromkeys(LOOPS, SHARE)


def take(maker):
    warnings.simplefilter("ignore")
    (steps, factors), spent = maker(), {}
    for name, step in steps.items():
        began = time.perf_counter()
        repr(step())
        spent[name] = (time.perf_counter() - began) * factors.get(name, 1)
    print(json.dumps(spent))


def fresh(look, maker, folder=ROOT, **environment):
    """The seconds of each step that a function of the module `look` lists."""
    code = f"import sys; from benchmarks.{look} import {maker}; from benchmarks.first_look import take"
    return json.loads(python(f"{code}; sys.path.insert(0, {str(folder)!r}); take({maker})", **environment))


def in_r(look, data):
    """One round of the look's R script, if that runs."""
    rows = "".join(" ".join(str(float(x)) for x in row) + "\n" for row in zip(*data.values()))
    if not shutil.which("Rscript"):
        return {}
    run = subprocess.run(["Rscript", ROOT / f"benchmarks/{look}.R"], input=rows, capture_output=True, text=True)
    if run.returncode:
        return {}
    return {"R": [{name: float(spent) for name, spent in map(str.split, run.stdout.splitlines())}]}


def rivals():
    found = in_r("first_look", trial())
    try:
        found["lifelines"] = [fresh("first_look", "with_lifelines")]
    except subprocess.CalledProcessError:
        print("lifelines did not run.")
    return found


def options_for(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--write", action="store_true", help="put the table in docs/performance.md")
    parser.add_argument("--against", metavar="FOLDER", help="also time the jaxboot in this folder")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--alone", action="store_true", help="leave out the other libraries")
    return parser.parse_args()


def cold_and_warm(look, folder):
    """One round with an empty cache, and one in the next process."""
    with tempfile.TemporaryDirectory() as cache:
        return [fresh(look, "with_jaxboot", folder, JAXBOOT_CACHE=cache) for _ in CACHES]


def main():
    options = options_for(__doc__)
    runs, other = {name: [] for name in CACHES}, []
    for _ in range(options.rounds):
        for rounds, run in zip(runs.values(), cold_and_warm("first_look", ROOT)):
            rounds.append(run)
        if options.against:
            with tempfile.TemporaryDirectory() as cache:
                other.append(fresh("first_look", "with_jaxboot", options.against, JAXBOOT_CACHE=cache))
    if other:
        for name, rounds in runs.items():
            for part, steps in (("in all", STEPS), ("for the first fit", ["fit"])):
                ratios = [sum(map(old.get, steps)) / sum(map(new.get, steps)) for old, new in zip(other, rounds)]
                print(f"{name}: {', '.join(map(figure, ratios))} times as fast as the other {part}")
        print("the other in all:", ", ".join(figure(sum(run.values())) for run in other), "s")
    runs |= {} if options.alone else rivals()

    def cell(name, steps):
        if not any(step in runs[name][0] for step in steps):
            return ""
        seconds = figure(round(np.median([sum(run.get(step, 0) for step in steps) for run in runs[name]]), 3))
        return f"{seconds}, extrapolated" if name == "lifelines" and set(steps) & set(LOOPS) else seconds

    rows = [[words, *(cell(name, [step]) for name in runs)] for step, words in STEPS.items()]
    rows.append(["**all**", *(f"**{cell(name, STEPS)}**" for name in runs)])
    text = f"{markdown(['seconds', *runs], rows)}\n\nMeasured on {machine()}."
    print(text)
    if options.write:
        publish("performance.md", "look", text)


if __name__ == "__main__":
    main()
