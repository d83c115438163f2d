"""What release-0.4.0.pickle holds, which this script wrote under jaxboot 0.4.0 and JAX 0.10.2. Never write it again."""

import pickle
import sys
import warnings

import jax
import numpy as np

import jaxboot as jb
from tests.stored import more, third


def samples():
    base, row = more.lifetimes(40), np.arange(40)
    time, event, columns = base.time, base.event, base.columns
    return (
        jb.Sample(time, event, cause=np.where(row % 3 > 0, "relapse", "other"), columns=columns),
        jb.Sample(time, event, weight=1.0 + row % 3, entry=time * (row % 5 == 0) / 2, columns=columns),
        jb.Sample.from_intervals(np.floor(time), np.where(event, np.floor(time) + 2, np.inf), columns=columns),
    )


def results():
    (causes, weighted, intervals), few = samples(), {"key": 1, "replicates": 20}
    of_cause = {"share": jb.cumulative_incidence([3, 5], "relapse"), "lost": jb.time_lost(8, "relapse")}
    return {
        "second": more.results(),
        "third": third.results(),
        "samples": [causes, weighted, intervals],
        "incidences": jb.aalen_johansen(causes),
        "of cause": jb.compare(causes, of_cause, by="arm", **few),
        "cause Cox": jb.fit(causes, "cox", covariates=["arm"], cause="relapse"),
        "weighted curve": jb.kaplan_meier(weighted),
        "weighted": jb.bootstrap(weighted, jb.restricted_mean(8), scheme=jb.schemes.case("site"), **few),
        "weighted fit": jb.fit(weighted, "weibull", covariates=["arm"]),
        "turnbull": jb.turnbull(intervals),
        "interval fit": jb.fit(intervals, "log-normal", covariates=["arm"]),
        "modelled": jb.model_bootstrap(causes, jb.restricted_mean(8), model=jb.mle("weibull"), **few),
        "audit": jb.audit(more.lifetimes(40), jb.survival(5), trials=20, replicates=50, methods=["percentile"]),
        "power": jb.power(np.array([0.01, 0.2, 0.03])),
    }


def readings(found):
    causes, weighted, intervals = found["samples"]
    read = {
        "samples": (jb.estimate(causes, jb.time_lost(8, "other")), jb.estimate(weighted, jb.mean()), intervals.right),
        "interval sample": jb.fit(intervals.where(lambda s: s.left > 1), "weibull").estimate,
        "incidences": found["incidences"]["relapse"].interval(),
        "of cause": (found["of cause"].replicates, found["of cause"].interval("bca", 0.5)),
        "cause Cox": found["cause Cox"].interval("likelihood-ratio"),
        "weighted curve": found["weighted curve"].interval(),
        "weighted": found["weighted"].interval("bca", 0.5),
        "weighted fit": found["weighted fit"].interval(),
        "turnbull": found["turnbull"].bounds([2.5, 6.5]),
        "interval fit": found["interval fit"].interval("likelihood-ratio"),
        "modelled": found["modelled"].interval("basic", 0.5),
        "audit": (found["audit"].truth, found["audit"]["percentile"].total),
        "power": found["power"].estimate,
    }
    listed = {name: [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(tree)] for name, tree in read.items()}
    earlier = {"second": more.readings(found["second"]), "third": third.readings(found["third"])}
    return listed | {f"{part}: {name}": leaves for part, own in earlier.items() for name, leaves in own.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = results()
    with open(sys.argv[1], "xb") as file:
        pickle.dump(({name: pickle.dumps(result) for name, result in found.items()}, readings(found)), file)
