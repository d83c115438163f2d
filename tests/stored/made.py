"""The samples and results in release-0.1.0.pickle, which this script wrote under jaxboot 0.1.0 and JAX 0.10.2.

Never write that file again: every release must open it as it is.
"""

import pickle
import sys
import warnings

import jax
import numpy as np

import jaxboot as jb


def weighted_time(sample, weights):
    return (weights * sample.time).sum() / weights.sum()


def trial(key, n):
    sample = jb.simulate(key, n, jb.distributions.Exponential(1.0))
    return jb.influence(sample, jb.mean()).interval()


def results():
    breast, men = jb.datasets.breast_cancer(), jb.datasets.channing()
    row = np.arange(len(breast))
    columns = {"arm": np.array(["a", "b"])[row % 2], "age": 50.0 + row * 7 % 13, "site": row % 8}
    sample, area = jb.Sample(breast.time, breast.event, columns=columns), jb.restricted_mean(100)
    grid = jb.study(trial, key=0, trials=20, scenarios={"n": [10]})
    return {
        "sample": sample,
        "curve": jb.kaplan_meier(men),
        "band": jb.kaplan_meier(men).band("equal-precision"),
        "test": jb.kaplan_meier(breast).goodness_of_fit(jb.distributions.Exponential(0.01)),
        "fit": jb.fit(sample, "weibull", covariates=["arm", "age"]),
        "boot": jb.bootstrap(sample, {"area": area, "fit": jb.mle("log-normal")}, key=1, replicates=50),
        "own": jb.bootstrap(breast, weighted_time, key=2, replicates=50),
        "clusters": jb.bootstrap(sample, area, key=3, replicates=50, scheme=jb.schemes.case(cluster="site")),
        "double": jb.double_bootstrap(breast, jb.mle("log-logistic"), key=4, replicates=40, inner=20),
        "comparison": jb.compare(sample, area, by="arm", key=5, replicates=50, inner=20),
        "jackknife": jb.jackknife(breast, area),
        "influence": jb.influence(breast, area),
        "exact": jb.exact.quantile(men, 0.5),
        "grid": grid,
        "coverage": jb.coverage(grid.results[0], 1.0),
    }


def readings(made):
    """Numbers from each result, among them those that need more computing."""
    found = {
        "sample": made["sample"].groups("arm")["b"].time,
        "curve": made["curve"].quantile_interval(0.4),
        "band": (made["band"]([900, 1000]), made["band"].critical_value),
        "test": made["test"].p_value,
        "fit": (made["fit"].covariance, made["fit"].interval("likelihood-ratio")),
        "boot": (made["boot"].replicates, made["boot"].interval("studentized", 0.8)),
        "own": made["own"].interval("bca", 0.8),
        "clusters": made["clusters"].interval("bca", 0.8),
        "double": (made["double"].z, made["double"].interval("double-t", 0.8)),
        "comparison": (made["comparison"].q, made["comparison"].p_value()),
        "jackknife": made["jackknife"].interval(),
        "influence": made["influence"].interval("abc"),
        "exact": made["exact"].interval(),
        "grid": made["grid"].coverage(1.0).results[0]["interval"].total,
        "coverage": made["coverage"].total,
    }
    return {name: [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(tree)] for name, tree in found.items()}


def write(path):
    warnings.simplefilter("ignore")
    made = results()
    stored = {name: pickle.dumps(result) for name, result in made.items()}
    with open(path, "xb") as file:
        pickle.dump((stored, readings(made)), file)


if __name__ == "__main__":
    from tests.stored import made as module  # so that the pickles name this module, and not __main__

    module.write(sys.argv[1])
