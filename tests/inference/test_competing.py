import jax
import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from tests.kinds import ANSWERS, FRAME, RISKS, TERMS, TIMES, incidence, nudged_error, study
from tests.support import close

CAUSES = ("relapse", "toxicity")
LATE = study(cause="cause", entry="entry")


@pytest.mark.parametrize(
    ("name", "roles"), [("", {}), ("late_", {"entry": "entry"}), ("weighted_", {"weight": "weight"})]
)
def test_against_survfit(name, roles):
    sample, expected = study(cause="cause", **roles), ANSWERS[f"{name}incidence"]
    curves = jb.aalen_johansen(sample)
    rows = np.searchsorted(curves.survival.time, TIMES, side="right") - 1
    assert curves.causes == CAUSES
    close(np.transpose([curves[cause](TIMES) for cause in curves]).ravel(), expected["incidence"])
    close(np.transpose([curves[cause].standard_error[rows] for cause in curves]).ravel(), expected["error"])
    for cause, lost in zip(CAUSES, expected["lost"]):
        close(jb.estimate(sample, jb.cumulative_incidence(TIMES, cause)), curves[cause](TIMES))
        close(jb.estimate(sample, jb.time_lost(30, cause)), lost)
    close(sum(curves[cause].incidence for cause in curves) + curves.survival.survival, 1.0)
    close(sum(curves[cause].deaths for cause in curves), curves.survival.deaths)


def test_against_cuminc_and_survdiff():
    close(np.ravel([jb.aalen_johansen(RISKS)[cause](TIMES) for cause in CAUSES]), ANSWERS["cuminc"])
    close(jb.log_rank(RISKS, "arm", cause="relapse").statistic, ANSWERS["cause_log_rank"][0])


def test_errors_with_entry_and_weights_against_nudging():
    sample = study(cause="cause", entry="entry", weight="weight")
    curve = jb.aalen_johansen(sample)["toxicity"]
    found = curve.standard_error[np.searchsorted(curve.time, 20, side="right") - 1]
    close(found, nudged_error(lambda weights: incidence(sample, weights, 20, 1), sample), 1e-7)
    close(jb.influence(sample, jb.cumulative_incidence(20, "toxicity")).standard_error, found)


def test_replicates_and_deletions_against_a_loop():
    statistic = {"at": jb.cumulative_incidence(20, "relapse"), "lost": jb.time_lost(20, "relapse")}
    boot, counts = jb.bootstrap(LATE, statistic, key=1, replicates=6), jb.counts(LATE, key=1, replicates=6)
    close(boot.replicates["at"], [incidence(LATE, row, 20, 0) for row in counts])
    close(boot.replicates["lost"], [sum(incidence(LATE, row, t, 0) for t in range(20)) for row in counts])
    deleted = LATE.unsorted(np.array([incidence(LATE, row, 20, 0) for row in 1 - np.eye(96)]))
    close(jb.jackknife(LATE, statistic["at"]).replicates, deleted)


def test_a_large_tied_sample_keeps_its_causes_apart():
    sample = jb.Sample([1, 1, 2, 2], cause=list("abab"), frequency=[3_000, 9_000, 6_000, 12_000])
    boot = jb.bootstrap(sample, jb.cumulative_incidence(1, "a"), key=0, replicates=2_000)
    close(boot.estimate, 0.1)
    close(boot.standard_error, np.sqrt(0.09 / 30_000), 4 / np.sqrt(4_000))


@pytest.mark.parametrize(("name", "sample", "strata"), [("cause_cox", RISKS, None), ("late_cause_cox", LATE, "site")])
def test_cause_specific_cox(name, sample, strata):
    fit = jb.fit(sample, "cox", covariates=TERMS, strata=strata, cause="toxicity")
    close(list(fit.estimate.values()), ANSWERS[name]["coefficients"])
    close(fit.covariance.ravel(), ANSWERS[name]["covariance"], 1e-7)
    close(jb.estimate(sample, fit.model), fit.estimate)
    alone, at = sample.of_cause("toxicity"), {"age": 60, "arm": 1, **({"site": 0} if strata else {})}
    hazard = jb.cumulative_hazard(TIMES)
    close(
        jb.estimate(sample, fit.model.predict(hazard, at)),
        jb.estimate(alone, jb.cox(TERMS, strata).predict(hazard, at)),
    )
    with pytest.warns(jb.InferenceWarning, match="as if the other causes"):
        fit.predict(jb.survival(12), at)


def test_cause_specific_weibull():
    fit, expected = jb.fit(RISKS, "weibull", covariates=TERMS, cause="relapse"), ANSWERS["cause_weibull"]
    close([np.log(fit.estimate["scale"]), fit.estimate["age"], fit.estimate["arm"]], expected["coefficients"], 1e-7)
    close(jb.estimate(RISKS, jb.mle("weibull", covariates=TERMS, cause="relapse")), fit.estimate)
    plain = jb.Sample.from_frame(FRAME.assign(event=FRAME.status == 1), "time", "event", columns=TERMS)
    close(fit.residuals, jb.fit(plain, "weibull", covariates=TERMS).residuals)


def test_causes_as_people_write_them():
    time, event, expected = [1, 2, 3, 4], [1, 0, 1, 1], 0.625
    ordered = pd.Categorical(["z", None, "a", "z"], categories=["z", "unused", "a"])
    for cause, name in [([1, 0, 2, 1], 1), ([1.0, np.nan, 2, 1], 1), (["z", "", "a", "z"], "z"), (ordered, "z")]:
        sample = jb.Sample(time, event, cause=cause)
        assert len(sample.causes) == 2
        close(jb.aalen_johansen(sample)[name](4), expected)
    assert sample.causes == ("z", "a") and jb.datasets.switches("both").causes == ("A", "B")
    close(jb.datasets.switches("both").of_cause("B").event, jb.datasets.switches("B").event)
    with pytest.warns(jb.InferenceWarning, match="means censored"):
        jb.Sample(time, cause=[1, 0, 2, 1])


def test_traced_causes():
    @jax.jit
    def traced(cause):
        sample = jb.Sample(FRAME.time, FRAME.event, cause=cause)
        return jb.aalen_johansen(sample, causes=[2])[2](12.0), jb.estimate(sample, jb.time_lost(30, 2))

    close(
        traced(FRAME.status.to_numpy(float)),
        [ANSWERS["incidence"]["incidence"][3], ANSWERS["incidence"]["lost"][1]],
        1e-5,
    )
    assert np.isnan(traced(np.full(96, np.nan))).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.Sample([1, 2, 3], [1, 0, 1], cause=["a", None, None]), "missing for a death in row 2"),
        (lambda: jb.Sample([1, 2, 3], [1, 0, 2]), "cause=status"),
        (lambda: jb.estimate(RISKS, jb.time_lost(5, "other")), "choose from 'relapse', 'toxicity'"),
        (lambda: jb.aalen_johansen(RISKS)["other"], "choose from 'relapse', 'toxicity'"),
        (lambda: jb.fit(RISKS, "weibull", cause=1), "choose from 'relapse', 'toxicity'"),
        (lambda: jb.estimate(study(), jb.cumulative_incidence(5, "relapse")), "no causes"),
        (lambda: jb.cox(TERMS).predict(jb.time_lost(5, "relapse"), {"age": 1, "arm": 1}), "hazards of all causes"),
        (lambda: jb.validate(RISKS, jb.cox(TERMS, cause="relapse"), key=0), "of_cause"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()
