"""Tables 2 and 4 of Efron (1981)."""

import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.papers.cells import Cell, Table, mean
from jaxboot.distributions import Exponential

LIMITS = np.repeat([0.693, np.inf], 10)
# The means of the paper's ten trials: at x5, x10 and x15, the bootstrap, fixed-censoring and Greenwood deviations.
# Greenwood's at x5 is printed as .097 in all ten, so its mean has no fourth digit.
TABLE_2 = [[".0957", ".0963", ".097"], [".1094", ".1096", ".1100"], [".1179", ".1176", ".1154"]]
LEVELS = (0.9, 0.75, 0.5, 0.25, 0.1)
# n, the mean of the censoring times, replicates, the paper's independent samples, and its row.
TABLE_4 = [
    (25, 1, 400, 500, ".92 .76 .47 .22 .08"),
    (25, 1, 200, 200, ".93 .78 .49 .21 .08"),
    (25, 1, 100, 1000, ".91 .73 .45 .20 .07"),
    (21, 2, 1000, 1000, ".91 .76 .48 .21 .08"),
    (21, 2, 400, 500, ".90 .75 .47 .21 .08"),
    (21, 2, 200, 200, ".91 .75 .49 .22 .08"),
    (21, 2, 100, 1000, ".90 .74 .47 .21 .08"),
    (21, 2, 50, 400, ".90 .75 .48 .23 .09"),
]


def fixed_censoring_trial(key):
    sample = jb.simulate(key, 20, Exponential(1.0), LIMITS)
    rows = np.array([4, 9, 14])
    alive = jb.survival(sample.time[rows])
    schemes = (jb.schemes.case(), jb.schemes.fixed_censoring("limit"))
    errors = [jb.bootstrap(sample, alive, key=key, replicates=400, scheme=s).standard_error for s in schemes]
    return jnp.stack([*errors, jb.kaplan_meier(sample).standard_error[rows]], axis=1)


def percentile_trial(key, n, censoring_mean, replicates):
    sample = jb.simulate(key, n, Exponential(1.0), Exponential(1 / censoring_mean))
    boot = jb.bootstrap(sample, jb.median(tail="last"), key=key, replicates=replicates)
    return jnp.stack([boot.percentile(1 - level, smoothed=True) < np.log(2) for level in LEVELS])


def table_2(study):
    errors = study("2", fixed_censoring_trial, 10_000, key=2)
    rows = [[f"x{5 * (i + 1)}", *(mean(errors[:, i, j], TABLE_2[i][j], 10) for j in range(3))] for i in range(3)]
    title = (
        f"Table 2: mean standard deviation of S(t), over {len(errors):,} trials of 400 replicates; the paper has 10."
    )
    return Table(title, ["t", "bootstrap", "fixed censoring", "Greenwood"], rows)


def table_4(study, experiments=TABLE_4):
    scenarios = [dict(zip(("n", "censoring_mean", "replicates"), row)) for row in experiments]
    grid, rows = study("4", percentile_trial, 200_000, key=4, scenarios=scenarios), []
    for (n, c, replicates, samples, printed), below in zip(experiments, grid.results):
        cells: list[Cell] = [mean(below[:, i], value, samples) for i, value in enumerate(printed.split())]
        rows.append([n, f"{c / (c + 1):.2f}", replicates, *cells])
    title = f"Table 4: how often a smoothed percentile limit lies below the true median, over {len(below):,} trials."
    return Table(title, ["n", "uncensored", "replicates", *(f"nominal {level}" for level in LEVELS)], rows)


def tables(study):
    return [table_2(study), table_4(study)]
