"""No public call ignores a sampling weight, a cause or an interval: each gives a checked value, or refuses.

- Whole-number weights must give the estimate of as many repeated rows.
- A call that names no cause must count the deaths of all causes.
- Intervals must give the maximum of a plain likelihood, or else be refused.
"""

import functools
import inspect

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import optimize

import jaxboot as jb
from tests import kinds
from tests.support import close, quietly

FRAME = kinds.FRAME[:48].assign(copies=1 + np.arange(48) % 3)
FEW, AREA, WEIBULL = {"key": 0, "replicates": 3}, jb.restricted_mean(20), jb.mle("weibull")
LAW, SUBJECT = jb.distributions.Weibull(1.2, 20), {"age": 60}


def made(**roles):
    ends = {} if "left" in roles else {"time": "time", "event": "event"}
    return jb.Sample.from_frame(FRAME, columns=["age", "arm"], **ends, **roles)


def drawn(sample):
    line = jb.plot_curves(sample).lines[0]
    plt.close("all")
    return line.get_ydata()


STATISTICS = {
    "survival": [12], "cumulative_hazard": [12], "quantile": [0.3], "median": [], "mean": [], "restricted_mean": [20],
    "trimmed_mean": [0.1], "winsorized_mean": [0.1], "huber": [5], "harrell_davis": [0.4], "concordance": ["age"],
    "mle": ["weibull"], "cox": [["age"], None, "breslow"], "per_group": [AREA, "arm"],
}  # fmt: skip
CALLS = {
    **{name: lambda s, name=name: jb.estimate(s, getattr(jb, name)(*STATISTICS[name])) for name in STATISTICS},
    "estimate": lambda s: jb.estimate(s, lambda sample, weights: (weights * sample.time).sum()),
    "bootstrap": lambda s: jb.bootstrap(s, AREA, **FEW).estimate,
    "double_bootstrap": lambda s: jb.double_bootstrap(s, AREA, inner=2, standard_error=False, **FEW).estimate,
    "model_bootstrap": lambda s: jb.model_bootstrap(s, AREA, model="exponential", **FEW).estimate,
    "compare": lambda s: jb.compare(s, AREA, by="arm", **FEW).estimate,
    "jackknife": lambda s: jb.jackknife(s, AREA).estimate,
    "influence": lambda s: jb.influence(s, AREA).estimate,
    "permutation_test": lambda s: jb.permutation_test(s, AREA, "arm", studentize=False, **FEW).estimate,
    "log_rank": lambda s: jb.log_rank(s, "arm").statistic,
    "max_combo": lambda s: jb.max_combo(s, "arm").z,
    "kaplan_meier": lambda s: jb.kaplan_meier(s).survival,
    "band": lambda s: jb.kaplan_meier(s).band().low,
    "goodness_of_fit": lambda s: jb.kaplan_meier(s).goodness_of_fit(LAW).p_value,
    "turnbull": lambda s: jb.turnbull(s).survival,
    "plot_curves": drawn,
    "fit": lambda s: jb.fit(s, "weibull").estimate,
    "predict": lambda s: jb.fit(s, "cox", covariates=["age"], ties="breslow").predict(AREA, SUBJECT).estimate,
    "proportional_hazards": lambda s: jb.fit(s, "cox", covariates=["age"]).proportional_hazards().statistic,
    "rank_families": lambda s: jb.rank_families(s).fits["weibull"].estimate,
    "exact.quantile": lambda s: jb.exact.quantile(s, 0.3).mean,
    "exact.survival": lambda s: jb.exact.survival(s, 12).mean,
    "exact.mean": lambda s: jb.exact.mean(s).mean,
    "exact.moment": lambda s: jb.exact.moment(s, 2),
    "exact.contrast": lambda s: jb.exact.contrast([s, s], [1, 1], p=0.3).mean,
    "exact.quantile_covariance": lambda s: jb.exact.quantile_covariance(s, 0.2, 0.3),
}
OF_CAUSES = {
    "cumulative_incidence": lambda s: jb.estimate(s, jb.cumulative_incidence(12, "relapse")),
    "time_lost": lambda s: jb.estimate(s, jb.time_lost(12, "relapse")),
    "aalen_johansen": lambda s: jb.aalen_johansen(s)["relapse"].incidence,
}
NO_WEIGHTS = {"model_bootstrap", "permutation_test", "log_rank", "band", "goodness_of_fit", "proportional_hazards"}
NO_WEIGHTS |= {"rank_families", "max_combo", *(name for name in CALLS if name.startswith("exact."))}
WITHOUT_A_SAMPLE = {"censored_share", "censoring_for", "coverage", "newton", "power", "read_checkpoint", "simulate"}
WITHOUT_A_SAMPLE |= {"boundaries", "sequential"}
WITHOUT_A_SAMPLE |= {
    "study",
    "width_ratios",
    "enroll",
    "score_weight",
    "performance",
    "sample_size",
    "trials_needed",
    "replay",
}


def test_the_walk_leaves_out_no_call():
    functions = {name for name in jb.__all__ if inspect.isfunction(getattr(jb, name))}
    functions |= {f"exact.{name}" for name in jb.exact.__all__ if name.islower()}
    assert functions - {*CALLS, *OF_CAUSES, *WITHOUT_A_SAMPLE} == {"counts", "validate", "audit"}  # see below


@functools.cache
def likeliest():
    sample = made(left="left", right="right")
    found = optimize.minimize(
        lambda x: -kinds.weibull_likelihood(sample, *np.exp(x)), [0, 3], method="Nelder-Mead", tol=1e-9
    )
    return dict(zip(("shape", "scale"), np.exp(found.x)))


@pytest.mark.parametrize("name", CALLS)
def test_each_call_with_each_kind_of_sample(name):
    call, inspected = CALLS[name], made(left="left", right="right")
    with quietly():
        close(call(made(cause="cause")), call(made()))
        if name in NO_WEIGHTS:
            with pytest.raises(jb.InputError, match="not valid with sampling weights"):
                call(made(weight="copies"))
        elif name == "harrell_davis":  # its kernel is as wide as the number of subjects makes it
            assert call(made()) != call(made(weight="copies")) != call(made(frequency="copies"))
        else:
            close(call(made(weight="copies")), call(made(frequency="copies")), 1e-6, atol=1e-8)
        if name in ("mle", "fit", "rank_families"):
            close(call(inspected), likeliest(), 1e-6)
        elif name in ("turnbull", "plot_curves"):  # test_intervals.py checks this curve's conditions for a maximum
            assert set(jb.turnbull(inspected).survival[:-1]) <= set(call(inspected)) != set(call(made()))
        else:
            with pytest.raises(jb.InputError, match="needs exact times"):
                call(inspected)


@pytest.mark.parametrize("name", OF_CAUSES)
def test_each_call_that_needs_causes(name):
    call = OF_CAUSES[name]
    close(call(made(cause="cause", weight="copies")), call(made(cause="cause", frequency="copies")))
    for sample, words in ((made(), "no causes"), (made(left="left", right="right"), "needs exact times")):
        with pytest.raises(jb.InputError, match=words):
            call(sample)


def test_counts_are_of_subjects_whatever_they_hold():
    for roles in ({"weight": "copies"}, {"cause": "cause"}, {"left": "left", "right": "right"}):
        assert list(jb.counts(made(**roles), **FEW).sum(1)) == [48] * 3


def test_validate_and_audit():
    model, weighted = jb.cox(["age"], ties="breslow"), made(weight="copies", cause="cause")
    with quietly():
        found = jb.validate(weighted, model, **FEW).apparent["concordance"]
        truth = jb.audit(
            weighted, jb.cumulative_incidence(12, "relapse"), trials=2, replicates=2, methods=["basic"]
        ).truth
    repeated = jb.estimate(made(frequency="copies"), jb.concordance("age"))
    close(found, max(repeated, 1 - repeated))
    assert abs(truth - OF_CAUSES["cumulative_incidence"](weighted)) < 0.06  # a smooth curve, within a standard error
    for call in (
        lambda s: jb.validate(s, jb.mle("weibull", covariates=["age"]), **FEW),
        lambda s: jb.audit(s, WEIBULL),
    ):
        with pytest.raises(jb.InputError, match="needs exact times"):
            call(made(left="left", right="right"))
