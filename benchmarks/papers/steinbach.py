"""Tables 1 to 3 of Steinbach (1982): the mean of exponential lifetimes, a fifth of them censored."""

import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.papers.cells import Table, deviation, mean, share
from jaxboot.distributions import Exponential

# By n: the actual value, then the mean and the SD of the jackknife's estimate of it, then of the bootstrap's.
ESTIMATES = {
    ("bias", "mean"): {10: "-.0313 -.0307 .0977 -.0279 .0487", 50: "-.0071 -.0074 .0225 -.0099 .0154"},
    ("bias", "log"): {10: "-.0931 -.0892 .1149 -.0688 .0534", 50: "-.0197 -.0204 .0261 -.0217 .0152"},
    ("error", "mean"): {10: ".3448 .3159 .1878 .2540 .1221", 50: ".1579 .1555 .0490 .1338 .0367"},
    ("error", "log"): {10: ".3535 .3451 .1470 .2907 .0947", 50: ".1591 .1597 .0396 .1372 .0248"},
}
# By n: the share wholly below the truth, wholly above it, both, and the length. Half-lengths are doubled here, and
# the ".986" of the normal bootstrap at n = 50 is read as .086.
INTERVALS = {
    "jackknife": {10: ".146 .005 .151", 50: ".073 .008 .081"},
    "bootstrap normal": {10: ".182 .016 .198", 50: ".108 .012 .120"},
    "bootstrap basic": {10: ".206 .046 .252", 50: ".110 .020 .130"},
    "log: jackknife": {10: ".089 .019 .108 1.353", 50: ".051 .015 .066 .626"},
    "log: bootstrap normal": {10: ".116 .032 .148 1.140", 50: ".086 .024 .110 .538"},
    "log: bootstrap basic": {10: ".077 .110 .187 1.107", 50: ".062 .052 .114 .535"},
    "log: Wald": {10: ".047 .005 .052 1.400", 50: ".018 .016 .034 .620"},
    "log: likelihood ratio": {10: ".033 .028 .061 1.421", 50: ".016 .018 .034 .623"},
}
ADDED = ("percentile", "bca", "studentized")


def trial(key, n):
    sample = jb.simulate(key, n, Exponential(1.0), Exponential(0.25))
    both = {"mean": jb.mean(), "log": jb.mean().then(jnp.log)}
    jack, boot = jb.jackknife(sample, both), jb.bootstrap(sample, both, key=key, replicates=500)
    fit, logged = jb.fit(sample, "exponential"), boot["log"]
    limits = jack.interval()

    def of_rate(interval):
        return jb.Interval(-jnp.log(interval.high["rate"]), -jnp.log(interval.low["rate"]))

    intervals = {"log: Wald": of_rate(fit.interval("wald", scale="log"))}
    intervals["log: likelihood ratio"] = of_rate(fit.interval("likelihood-ratio"))
    for name, prefix in (("mean", ""), ("log", "log: ")):
        intervals[f"{prefix}jackknife"] = jb.Interval(limits.low[name], limits.high[name])
        intervals |= {f"{prefix}bootstrap {method}": boot[name].interval(method) for method in ("normal", "basic")}
    intervals |= {f"log: bootstrap {method}": logged.interval(method) for method in ADDED}
    fields = {"bias": (jack.bias, boot.bias), "error": (jack.standard_error, boot.standard_error)}
    return {"estimate": boot.estimate, "intervals": intervals, **fields}


def _paper_trials(n, method):
    return 500 if n == 50 and "bootstrap" in method else 1000


def tables(study, sizes=(10, 50)):
    results = dict(zip(sizes, study("all", trial, 20_000, key=8, scenarios={"n": sizes}).results))
    estimates, intervals = {"bias": [], "error": []}, []
    for n, result in results.items():
        for (field, name), printed in ESTIMATES.items():
            actual, *paper = printed[n].split()
            errors = result["estimate"][name] - (name == "mean")
            cells = [(mean if field == "bias" else deviation)(errors, actual, 10_000)]
            for i, method in enumerate(("jackknife", "bootstrap")):
                values, trials = result[field][i][name], _paper_trials(n, method)
                cells += [mean(values, paper[2 * i], trials), deviation(values, paper[2 * i + 1], trials)]
            estimates[field].append([n, name, *cells])
        for name in (*INTERVALS, *(f"log: bootstrap {method}" for method in ADDED)):
            low, high = result["intervals"][name]
            judged, trials = jb.coverage((low, high), 0 if name.startswith("log") else 1), _paper_trials(n, name)
            paper = [*(INTERVALS[name][n].split() if name in INTERVALS else ()), None, None, None, None]
            cells = [
                share(rate, judged.trials, p, trials)
                for rate, p in zip((judged.right, judged.left, judged.total), paper)
            ]
            length = high - low
            intervals.append([n, name, *cells, mean(length[np.isfinite(length)], paper[3], trials)])
    header = ["n", "of the", "actual", "jackknife: mean", "jackknife: SD", "bootstrap: mean", "bootstrap: SD"]
    return [
        Table(f"Table 1: estimates of bias, over {len(errors):,} trials of 500 replicates.", header, estimates["bias"]),
        Table("Table 2: estimates of the standard deviation.", header, estimates["error"]),
        Table(
            "Table 3: errors of 95% intervals.",
            ["n", "interval", "below the truth", "above it", "total", "mean finite length"],
            intervals,
        ),
    ]
