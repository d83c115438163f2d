"""Tables 1 to 5 of Arasan and Adam (2014), with the Wald and percentile intervals added."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.papers.cells import Table, share

TRUTH = {"delta": -18.0, "beta": 4.0}
LIFETIME = jb.distributions.LogLogistic(**TRUTH)
SIZES, SHARES, LEVELS = (25, 30, 40, 50), (0.1, 0.15), (0.95, 0.9)
METHODS = {"B-p": "percentile", "B-t": "studentized", "DB-p": "double-percentile", "DB-t": "double-t"}
# Left and right errors in thousandths: for each n, at 10% censored and then at 15%.
PRINTED = {
    ("delta", 0.95): {
        "DB-p": "45 28 49 24  36 26 43 20  30 22 33 20  29 17 32 15",
        "B-t": "56 20 60 21  43 22 49 22  38 24 40 18  37 25 40 22",
        "DB-t": "29 28 33 24  22 30 19 22  16 23 14 23  14 22 18 22",
    },
    ("beta", 0.95): {
        "DB-p": "6 39 2 48  8 33 4 38  10 30 13 32  14 31 12 35",
        "B-t": "21 55 22 58  25 45 25 45  22 35 23 43  25 33 19 37",
        "DB-t": "28 24 23 25  31 21 21 21  28 13 27 10  27 15 22 15",
    },
    ("delta", 0.9): {
        "DB-p": "68 43 70 42  57 41 64 41  52 45 54 43  59 47 60 40",
        "B-t": "71 43 85 45  62 45 77 38  63 44 70 45  68 43 69 47",
        "DB-t": "43 53 49 43  37 53 33 45  40 47 30 50  41 46 50 46",
    },
    ("beta", 0.9): {
        "DB-p": "36 64 29 71  37 59 35 68  40 52 38 54  40 56 36 55",
        "B-t": "46 77 46 86  46 65 40 78  40 69 47 66  46 65 49 66",
        "DB-t": "54 40 51 42  55 35 47 32  48 32 50 27  48 39 46 39",
    },
}
# Table 1: how many of the four sizes were conservative, anticonservative and asymmetric, for delta and then beta.
VERDICTS = {
    (0.95, 0.1): {"DB-p": "012 004", "B-t": "013 023", "DB-t": "001 003"},
    (0.95, 0.15): {"DB-p": "014 004", "B-t": "024 024", "DB-t": "001 001"},
    (0.9, 0.1): {"DB-p": "001 002", "B-t": "002 002", "DB-t": "000 001"},
    (0.9, 0.15): {"DB-p": "002 003", "B-t": "013 012", "DB-t": "001 001"},
}


def trial(key, n, replicates=1000, inner=250):
    """Each method's limits, by (censored share, level)."""

    def one(rate):
        sample = jb.simulate(key, n, LIFETIME, jb.distributions.Exponential(rate))
        double = jb.double_bootstrap(sample, jb.mle("log-logistic"), key=key, replicates=replicates, inner=inner)
        fit = jb.fit(sample, "log-logistic")

        def at(level):
            return {
                "Wald": fit.interval("wald", level),
                **{name: double.interval(m, level) for name, m in METHODS.items()},
            }

        return jax.vmap(at)(jnp.array(LEVELS))

    return jax.lax.map(one, RATES)


RATES = np.array([jb.censoring_for(share, LIFETIME).rate for share in SHARES])


def _judged(interval, name, i, level):
    return jb.coverage([end[name][:, i, LEVELS.index(level)] for end in interval], TRUTH[name], level)


def tables(study, sizes=SIZES, **effort):
    grid = study("all", trial, 1_000, key=14, scenarios=[{"n": n, **effort} for n in sizes])
    results, methods, summary, details = dict(zip(sizes, grid.results)), ("Wald", *METHODS), [], []
    for (level, censored), printed in VERDICTS.items():
        for method in methods:
            row = [level, f"{censored:.0%}", method]
            for j, name in enumerate(TRUTH):
                judged = [_judged(result[method], name, SHARES.index(censored), level) for result in results.values()]
                ours = [
                    sum(getattr(one, flag) for one in judged)
                    for flag in ("conservative", "anticonservative", "asymmetric")
                ]
                row.append(
                    " ".join(map(str, ours))
                    + (f" / {' '.join(printed[method].split()[j])}" if method in printed else "")
                )
            summary.append(row)
    for number, ((name, level), printed) in enumerate(PRINTED.items(), 2):
        rows = []
        for method in methods:
            for n, result in results.items():
                row = [method, n]
                for i in range(len(SHARES)):
                    judged, paper = _judged(result[method], name, i, level), [None] * 3
                    if method in printed:
                        left, right = np.array(printed[method].split(), int).reshape(4, 2, 2)[SIZES.index(n), i]
                        paper = [f".{count:03d}" for count in (left, right, left + right)]
                    row += [
                        share(rate, judged.trials, p, 1000)
                        for rate, p in zip((judged.left, judged.right, judged.total), paper)
                    ]
                rows.append(row)
        header = [
            "method",
            "n",
            *(f"{censored:.0%}: {side}" for censored in SHARES for side in ("left", "right", "total")),
        ]
        details.append(Table(f"Table {number}: errors of {level:.0%} intervals for {name}.", header, rows))
    title = (
        "Table 1: how many of the four sizes are conservative, anticonservative and asymmetric, over "
        f"{judged.trials + judged.undefined:,} trials of 1,000 x 250 replicates."
    )
    return [Table(title, ["level", "censored", "method", *TRUTH], summary), *details]
