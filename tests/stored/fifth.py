"""What release-0.5.0.pickle holds, which this script wrote under jaxboot 0.5.0 and JAX 0.10.2. Never write it again."""

import pickle
import sys
import warnings

import jax
import numpy as np

import jaxboot as jb
from tests.stored import fourth, more


def trial(key, lifetime):
    sample = jb.simulate(key, 20, lifetime, 3.0, columns={"arm": np.arange(20) % 2})
    return {"p": jb.log_rank(sample, by="arm").p_value, "limits": jb.influence(sample, jb.survival(1)).interval()}


def results():
    base, row = more.lifetimes(40), np.arange(40)
    columns = {**base.columns, "stratum": row % 2, "psu": row // 4}
    halves = np.r_[base.time / 2, base.time], np.r_[0 * row, base.event]
    subjects = jb.Sample(
        *halves, entry=np.r_[0 * row, base.time / 2], id=np.r_[row, row], columns={"arm": np.r_[row % 2, row % 2]}
    )
    survey = jb.schemes.survey(strata="stratum", cluster="psu")
    surveyed = jb.Sample(base.time, base.event, weight=1.0 + row % 3, columns=columns)
    laws = [jb.distributions.Weibull(1.5, 2), jb.distributions.Uniform(0, 4)]
    grid = jb.study(trial, key=0, trials=20, scenarios={"lifetime": laws})
    return {
        "fourth": fourth.results(),
        "subjects": subjects,
        "by subject": jb.fit(subjects, "cox", covariates=["arm"]),
        "survey": jb.bootstrap(surveyed, jb.restricted_mean(8), scheme=survey, key=1, replicates=20),
        "test": jb.log_rank(subjects, by="arm", rho=1),
        "grid": grid,
        "powers": grid.power(of="p"),
        "coverages": grid.coverage(0.7),
    }


def readings(found):
    read = {
        "subjects": jb.estimate(found["subjects"], jb.restricted_mean(8)),
        "by subject": found["by subject"].interval(),
        "survey": found["survey"].interval("bca", 0.5),
        "test": (found["test"].statistic, found["test"].p_value),
        "grid": (found["grid"].results, [own["lifetime"].survival(1) for own in found["grid"].scenarios]),
        "powers": [own.estimate for own in found["powers"].results],
        "coverages": [own["limits"].total for own in found["coverages"].results],
    }
    listed = {name: [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(tree)] for name, tree in read.items()}
    return listed | {f"fourth: {name}": leaves for name, leaves in fourth.readings(found["fourth"]).items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = results()
    with open(sys.argv[1], "xb") as file:
        pickle.dump(({name: pickle.dumps(result) for name, result in found.items()}, readings(found)), file)
