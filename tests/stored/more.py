"""What release-0.2.0.pickle holds, which this script wrote under jaxboot 0.2.0 and JAX 0.10.2.

Never write that file again. It has an object of every class that a result can hold, and replicates at the sizes where
the engine changes its layout.
"""

import pickle
import sys
import warnings

import jax
import numpy as np

import jaxboot as jb
from jaxboot.calling import Array
from jaxboot.trees import pytree
from tests.stored import made


@pytree
class Odds(jb.Statistic):
    time: Array

    def value(self, row):
        alive = row.read(row.survival, self.time, 1.0)
        return alive / (1 - alive)


def half(fit):
    return fit["scale"] / 2


def unit_error(sample, weights):
    return 1 + 0 * weights.sum()


def lifetimes(n, *, late=False):
    row = np.arange(n)
    time = 1 + row * 7919 % 10007 / 1000
    columns = {"arm": row % 2, "site": row % 7 % 3, "family": row // 3, "limit": np.where(row % 4 > 0, 12, time)}
    return jb.Sample(time, row % 4 > 0, entry=time * (row % 5 == 0) / 2 if late else None, columns=columns)


def results():
    sample, schemes = lifetimes(40), jb.schemes
    every = {
        "curve": {"s": jb.survival([3, 5]), "h": jb.cumulative_hazard(4), "q": jb.harrell_davis(0.3)},
        "means": {"t": jb.trimmed_mean(0.1), "w": jb.winsorized_mean(0.1), "h": jb.huber(2), "m": jb.median()},
    }
    few = {"key": 1, "replicates": 20}
    tied = jb.Sample(np.arange(1, 6), frequency=np.full(5, 5000))
    return {
        **made.results(),
        "every": jb.bootstrap(sample, every, **few),
        "derived": jb.bootstrap(
            sample, {"half": jb.mle("weibull").then(half), "part": jb.mle("weibull")["shape"]}, **few
        ),
        "supplied": jb.bootstrap(sample, Odds(5.0), standard_error=unit_error, **few),
        "ratio": jb.compare(sample, jb.mean(), by="arm", kind="ratio", **few),
        "cells": jb.jackknife(tied, jb.mean()),
        "schemes": [
            jb.bootstrap(sample, jb.mean(), scheme=scheme, **few)
            for scheme in (
                schemes.bayesian(),
                schemes.conditional(),
                schemes.fixed_censoring(),
                schemes.product_limit(),
            )
        ],
        "others": [
            jb.width_ratios([0.2, 0.5]),
            jb.exact.contrast(list(sample.groups("arm").values())),
            jb.Status.NO_MLE,
            jb.KoziolGreen(0.5),
            jb.distributions.Uniform(0, 2),
            jb.bootstrap(sample, jb.mean(), **few).monte_carlo_error,
            jb.influence(sample, jb.mean()).interval(),
        ],
    }


def readings(found):
    more = {
        "every": (found["every"].estimate, found["every"]["curve"].standard_error),
        "derived": found["derived"].percentile(0.5),
        "supplied": found["supplied"].interval("studentized", 0.5),
        "ratio": (found["ratio"].p_value(), found["ratio"].interval("bca", 0.5)),
        "cells": found["cells"].influence,
        "schemes": [result.interval("basic", 0.5) for result in found["schemes"]],
        "others": found["others"],
    }
    listed = {name: [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(tree)] for name, tree in more.items()}
    return made.readings(found) | listed


def run(sample, statistic, method=jb.bootstrap, **options):
    return method(sample, statistic, key=3, replicates=12, **options).replicates


WALKED = {"median": jb.median(), "area": jb.restricted_mean(8)}
REPLICATES = {
    "compared": lambda: run(lifetimes(170), WALKED),
    "scattered": lambda: run(lifetimes(700, late=True), WALKED),
    "strips": lambda: run(lifetimes(30_001), WALKED, scheme=jb.schemes.case(merge_ties=False)),
    "strata": lambda: run(lifetimes(30_001), jb.survival(6), scheme=jb.schemes.case("site")),
    "clusters": lambda: run(lifetimes(30_001), jb.median(), scheme=jb.schemes.case(cluster="family")),
    "groups": lambda: run(lifetimes(700), jb.restricted_mean(8), jb.compare, by="arm"),
    "cells": lambda: run(jb.Sample(np.arange(1, 301), frequency=np.arange(300) ** 2 % 5003), jb.mean()),
}


def write(path):
    warnings.simplefilter("ignore")
    found = results()
    stored = {name: pickle.dumps(result) for name, result in found.items()}
    replicates = {name: jax.tree.map(np.ndarray.tolist, call()) for name, call in REPLICATES.items()}
    with open(path, "xb") as file:
        pickle.dump((stored, readings(found), replicates), file)


if __name__ == "__main__":
    from tests.stored import more as module  # so that the pickles name this module, and not __main__

    module.write(sys.argv[1])
