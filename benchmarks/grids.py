"""A grid of scenarios beside one scenario, and the cost of counting what trials meet."""

import numpy as np

import jaxboot as jb
from benchmarks.report import markdown
from benchmarks.timing import Race, Seconds, figure, peak_megabytes, python
from jaxboot import incidents
from jaxboot.distributions import Exponential, Uniform, Weibull
from jaxboot.engine.batches import collect
from jaxboot.engine.devices import Settings
from jaxboot.engine.stream import seed_of
from jaxboot.studies.trial_task import trials_of

ARM = np.arange(200) % 2
TRIALS = 2000


def patients(key, ratio=0.7, **options):
    lifetime = Exponential(1.0).with_hazard_ratio(ratio**ARM)
    return jb.simulate(key, len(ARM), lifetime, Uniform(0, 3), columns={"arm": ARM}, **options)


def log_rank(key, ratio=0.7):
    return jb.log_rank(patients(key, ratio), by="arm").p_value


def run(count):
    """The study of `count` hazard ratios. One is run as a plain study, which is the quickest way to run it."""
    scenarios = {"ratio": np.linspace(0.5, 1, count)} if count > 1 else None
    return jb.study(log_rank, key=0, trials=TRIALS, scenarios=scenarios, progress=False)


def grid():
    def fresh(count):
        code = "import time, jax; from benchmarks.grids import run; jax.devices(); began = time.perf_counter()"
        return lambda: Seconds(python(f"{code}\nrun({count})\nprint(time.perf_counter() - began)"))

    race = Race({count: (fresh(count), 1) for count in (1, 60, 1000)}, 3)
    rows = [
        [
            f"{count:,}",
            figure(np.median(race.each[count])),
            race.ratio(count, 1),
            f"{peak_megabytes(f'from benchmarks.grids import run; run({count})'):,.0f}",
            f"{9 * TRIALS * count / 1e6:.1f}",
        ]
        for count in race.each
    ]
    return markdown(["scenarios", "seconds", "over one scenario's", "peak MB", "MB of results"], rows)


COUNTED = {
    "a log-rank test": log_rank,
    "two arms' restricted means": lambda key: jb.compare(patients(key), jb.restricted_mean(1.5), by="arm").p_value(),
    "a median with delayed entry": lambda key: jb.estimate(patients(key, entry=Weibull(0.5, 0.1)), jb.median()),
    "a Cox fit": lambda key: jb.fit(patients(key), "cox", covariates=["arm"]).estimate,
}


def counting():
    def entry(trial, counted):
        """The engine's run of a trial that has been traced, with or without its checks' marks."""
        with incidents.counting(counted):
            task = trials_of(trial, seed_of(0), Settings())
        return lambda: collect(task, 0, 40_000, Settings(progress=False), unit="trials"), 40_000

    rows = []
    for name, trial in COUNTED.items():
        race = Race({"counted": entry(trial, True), "blind": entry(trial, False)}, 7)
        rows.append([name, race.micros("counted"), race.ratio("counted", "blind")])
    return markdown(["a trial of 200 patients", "time", "over that with nothing counted"], rows)
