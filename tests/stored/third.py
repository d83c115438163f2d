"""What release-0.3.0.pickle holds, which this script wrote under jaxboot 0.3.0 and JAX 0.10.2. Never write it again."""

import pickle
import sys
import warnings

import jax
import numpy as np

import jaxboot as jb
from tests.stored import more


def results():
    sample, few, at = more.lifetimes(40), {"key": 1, "replicates": 20}, {"arm": 1, "family": 3}
    cox = jb.fit(sample, "cox", covariates=["arm", "family"])
    adjusted = {"by": "arm", "covariates": ["family"]}
    return {
        "sample": sample,
        "curve": jb.kaplan_meier(sample),
        "cox": cox,
        "robust": jb.fit(sample, "weibull", covariates=["arm"], cluster="family"),
        "prediction": cox.predict(jb.survival([3, 5]), at=at),
        "drift": cox.proportional_hazards(),
        "ranking": jb.rank_families(sample),
        "log_rank": jb.log_rank(sample, "site"),
        "permuted": jb.permutation_test(sample, jb.restricted_mean(8), "arm", **few),
        "refits": jb.bootstrap(sample, {"b": cox.model, "s": cox.model.predict(jb.survival(5), at=at)}, **few),
        "weighted": jb.compare(sample, jb.survival(5), **adjusted, adjustment="iptw", **few),
        "standardized": jb.bootstrap(sample, jb.per_group(jb.survival(5), **adjusted), **few),
        "concordance": jb.bootstrap(sample, jb.concordance("family"), **few),
        "validation": jb.validate(sample, cox.model, **few),
    }


def readings(found):
    read = {
        "sample": jb.estimate(found["sample"].where(lambda s: s.time > 2), jb.mean()),
        "curve": (found["curve"].interval(), found["curve"].band().low),
        "cox": (
            found["cox"].interval("likelihood-ratio"),
            found["cox"].predict(jb.median(), {"arm": 0, "family": 1}).estimate,
        ),
        "robust": (found["robust"].interval(), found["robust"].predict(jb.median(), {"arm": 0}).standard_error),
        "prediction": found["prediction"].interval(),
        "drift": found["drift"].p_value,
        "ranking": found["ranking"].weight,
        "tests": (found["log_rank"].p_value, found["permuted"].p_value),
        "boots": [found[name].interval("basic", 0.5) for name in ("refits", "weighted", "standardized", "concordance")],
        "again": found["weighted"].interval("bca", 0.5),
        "validation": found["validation"].corrected,
    }
    return {name: [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(tree)] for name, tree in read.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = results()
    with open(sys.argv[1], "xb") as file:
        pickle.dump(({name: pickle.dumps(result) for name, result in found.items()}, readings(found)), file)
