"""Groups and tests: their speed beside R's, and their size under true nulls."""

import jax
import numpy as np

import jaxboot as jb
from benchmarks import baselines
from benchmarks.report import markdown
from benchmarks.sweep import NUMBA, lifetimes, ours, with_columns
from benchmarks.timing import Race, in_r, paced
from jaxboot.distributions import Exponential, Uniform

ARM = np.arange(400) % 2


def trial(key):
    sample = jb.simulate(key, 400, Exponential(np.where(ARM, 0.75, 1)), Uniform(0, 4), columns={"arm": ARM})
    return jb.log_rank(sample, by="arm").p_value


def race_row(name, mine, theirs):
    race = Race({"jaxboot": mine, **theirs}, 5)
    return [name, race.micros("jaxboot"), *([race.micros("R"), race.ratio("R", "jaxboot")] if theirs else ["", ""])]


def tests():
    rows = []
    for n in (228, 3_000):
        sample = with_columns(lifetimes(n))
        mine = paced(lambda count, s=sample: jb.log_rank(s, by="arm", key=0, replicates=count).p_value, 10_000)
        theirs = in_r("R", "groups.R", "coin", 30_000_000 // n, sample.time, sample.event, sample.columns["arm"])
        rows.append(race_row(f"a log-rank permutation of {n:,} rows; R's coin", mine, theirs))
    permutations = markdown(["each", "jaxboot", "R, 1 core", "R over jaxboot"], rows)
    return f"{permutations}\n\nA simulated trial of 400 patients, with its log-rank test:\n\n{power()}"


def power():
    entries = {
        "jaxboot": paced(lambda count: jb.study(trial, key=0, trials=count, progress=False), 100_000),
        NUMBA: paced(baselines.numba_log_ranks, 50_000),
        **in_r("R by hand, 1 core", "groups.R", "power", 10_000),
    }
    race = Race(entries, 5)
    rows = [[name, race.micros(name), "" if name == "jaxboot" else race.ratio(name, "jaxboot")] for name in entries]
    return markdown(["", "per trial", "time over jaxboot's"], rows)


def by_group():
    plain, rng, rows = lifetimes(3_000), np.random.default_rng(0), []
    for groups in (2, 10, 100):
        sample = jb.Sample(plain.time, plain.event, columns={"group": rng.permutation(3_000) % groups})
        jobs = {
            "whole": ours(plain, jb.restricted_mean(1)),
            "each": ours(sample, jb.per_group(jb.restricted_mean(1), by="group")),
        }
        race = Race({name: (lambda job=job: job(30_000), 1) for name, job in jobs.items()}, 5)
        rows.append([groups, race.ratio("each", "whole"), f"{race.first['each']:.1f} s"])
    return markdown(["groups", "time over one group's", "first call"], rows)


DESIGNS = {
    "25 and 25, alike": ((25, 25), (0.4, 0.4)),
    "15 and 45, alike": ((15, 45), (0.4, 0.4)),
    "30 and 90, the smaller more censored": ((30, 90), (1.2, 0.1)),
    "30 and 90, the larger more censored": ((30, 90), (0.1, 1.2)),
    "30, 60 and 90, unequal": ((30, 60, 90), (1.2, 0.5, 0.1)),
}


def sizes(trials=10_000):
    rows = []
    for name, (counts, rates) in DESIGNS.items():
        arm = np.repeat(range(len(counts)), counts)

        def null(key, arm=arm, rates=rates):
            sample = jb.simulate(
                key, len(arm), Exponential(1.0), Exponential(np.take(rates, arm)), columns={"arm": arm}
            )
            draws, area = {"by": "arm", "key": key, "replicates": 199}, jb.restricted_mean(1.0)
            found = [jb.log_rank(sample, by="arm"), jb.log_rank(sample, **draws)]
            found += [jb.permutation_test(sample, area, studentize=flag, **draws) for flag in (True, False)]
            compared = jb.compare(sample, area, **draws).p_value("studentized", simultaneous=True)
            return [*(test.p_value for test in found), jax.numpy.array(jax.tree.leaves(compared)).min()]

        shares = np.mean(np.array(jb.study(null, key=0, trials=trials, progress=False)) <= 0.05, axis=1)
        rows.append([name, *(f"{share:.3f}" for share in shares)])
    header = [
        "groups, and their censoring",
        "log-rank",
        "permuted log-rank",
        "permutation",
        "not studentized",
        "compare",
    ]
    return f"{markdown(header, rows)}\n\nFrom {trials:,} trials each, so the Monte Carlo error is {np.sqrt(0.05 * 0.95 / trials):.4f}."
