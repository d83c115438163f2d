import numpy as np
import pytest

import jaxboot as jb
from tests.kinds import ANSWERS, COLUMNS, FRAME, TERMS, TIMES, WEIGHTED, incidence, nudged_error, study
from tests.regression import repeated
from tests.support import close

LATE = study(weight="weight", entry="entry")


def with_weights(weight, rows=slice(None)):
    return jb.Sample.from_frame(FRAME.assign(w=weight)[rows], "time", "event", columns=COLUMNS, weight="w")


def test_curves_against_survfit_and_nudging():
    curve, late = jb.kaplan_meier(WEIGHTED), jb.kaplan_meier(LATE)
    rows = np.searchsorted(curve.time, TIMES, side="right") - 1
    close([curve(TIMES), curve.standard_error[rows]], list(ANSWERS["weighted_curve"].values()))
    close(late.standard_error[rows[1]], nudged_error(lambda weights: incidence(LATE, weights, 12), LATE), 1e-7)
    close(jb.estimate(WEIGHTED, jb.concordance("age")), ANSWERS["weighted_concordance"][0])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_against_coxph(ties):
    fit, expected = jb.fit(WEIGHTED, "cox", covariates=TERMS, ties=ties), ANSWERS[f"weighted_{ties}"]
    close(list(fit.estimate.values()), expected["coefficients"])
    close(fit.covariance.ravel(), expected["covariance"], 1e-7)
    close(fit.predict(jb.survival(TIMES), {"age": 65, "arm": 1}).estimate, expected["survival"], 1e-8)
    close(jb.estimate(WEIGHTED, fit.model), fit.estimate)


def test_clusters_strata_and_a_family_against_r():
    fit = jb.fit(LATE, "cox", covariates=TERMS, strata="site", cluster="ward")
    close(fit.covariance.ravel(), ANSWERS["clustered_cox"]["covariance"], 1e-7)
    fit, expected = jb.fit(WEIGHTED, "weibull", covariates=TERMS), ANSWERS["weighted_weibull"]
    close([fit.estimate[name] for name in TERMS], expected["coefficients"][1:], 1e-7)
    close([fit.standard_error[name] for name in TERMS], expected["errors"], 1e-6)


def readings(sample):
    statistics = {"hd": jb.harrell_davis(0.3), "huber": jb.huber(5), "hazard": jb.cumulative_hazard(12)}
    statistics["cox"] = jb.cox(TERMS).predict(jb.harrell_davis(0.3), {"age": 60, "arm": 1})
    statistics |= {
        kind: jb.per_group(jb.mean(), "arm", covariates=["age"], adjustment=kind) for kind in ("iptw", "standardized")
    }
    fits = [jb.fit(sample, family, covariates=TERMS) for family in ("cox", "log-normal")]
    predicted = [fit.predict(jb.survival(12), {"age": 60, "arm": 1}).standard_error for fit in fits]
    errors = {"curve": jb.kaplan_meier(sample).interval().low, "predicted": np.array(predicted)}
    return (
        jb.estimate(sample, statistics)
        | errors
        | {i: {"e": f.standard_error, "l": f.log_likelihood} for i, f in zip("ab", fits)}
    )


def test_scale_changes_nothing_and_no_weight_is_no_row():
    for factor in (1e-6, 1e9):
        close(readings(with_weights(FRAME.weight * factor)), readings(WEIGHTED), 1e-7)
    kept = FRAME.id % 5 > 0
    close(readings(with_weights(FRAME.weight * kept)), readings(with_weights(FRAME.weight, kept)), 1e-7)


def test_a_replicate_draws_subjects_and_keeps_their_weights():
    def own(sample, weights):
        return {"total": weights.sum(), "nested": jb.harrell_davis(0.3)(sample, weights)}

    statistic = {"own": own, "s": jb.survival(12), "cox": jb.cox(TERMS), "hd": jb.harrell_davis(0.3)}
    found, counts = (
        jb.bootstrap(WEIGHTED, statistic, key=2, replicates=4).replicates,
        jb.counts(study(), key=2, replicates=4),
    )
    close(found["own"]["total"], counts @ WEIGHTED.weight)
    close(found["own"]["nested"], found["hd"])
    close(found["s"], [1 - incidence(WEIGHTED, row * WEIGHTED.weight, 12) for row in counts])
    for i, row in enumerate(counts):
        written_out = repeated(WEIGHTED.replace(columns={**WEIGHTED.columns, "w": WEIGHTED.weight}), row)
        fit = jb.fit(written_out.replace(weight=written_out.columns["w"]), "cox", covariates=TERMS)
        close({name: values[i] for name, values in found["cox"].items()}, fit.estimate, 1e-7)


def test_a_comparison_within_clusters_has_the_errors_of_nudging():
    def difference(weights):
        first, second = (incidence(WEIGHTED, weights * (WEIGHTED.columns["arm"] == arm), 12) for arm in (0, 1))
        return first - second

    result = jb.compare(WEIGHTED, jb.survival(12), by="arm", key=0, replicates=4_000)
    close(result.estimate, difference(WEIGHTED.mass))
    wards = 1e-5 * (WEIGHTED.columns["ward"] == np.arange(24)[:, None])
    slopes = np.array([difference(WEIGHTED.mass * (1 + w)) - difference(WEIGHTED.mass * (1 - w)) for w in wards]) / 2e-5
    contrast = jb.per_group(jb.survival(12), "arm").then(lambda by_arm: by_arm[1] - by_arm[0])
    found = jb.influence(WEIGHTED, contrast, scheme=jb.schemes.case("arm", "ward")).standard_error
    close(found, np.sqrt(slopes @ slopes), 1e-7)


def test_weighting_a_cox_model_by_propensity_is_a_weighted_fit():
    plain = study()
    found = jb.estimate(plain, jb.per_group(jb.cox(["age"]), "arm", covariates=["site"], adjustment="iptw"))
    chance = FRAME.groupby("site").arm.transform("mean")  # a model of one binary covariate is saturated
    close(found[1], jb.fit(with_weights(1 / chance, FRAME.arm == 1), "cox", covariates=["age"]).estimate, 1e-7)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.Sample([1, 2, 3], weight=[1, -2, 1]), r"negative or infinite in row 1 \(-2"),
        (lambda: jb.Sample([1, 2], weight=[1, None]), "weight is missing"),
        (lambda: jb.Sample([1, 2], weight=[0, 0]), "0 for every subject"),
        (
            lambda: jb.estimate(with_weights(FRAME.arm), jb.per_group(jb.mean(), "arm")),
            "Group 0 of 'arm' has no weight",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()
