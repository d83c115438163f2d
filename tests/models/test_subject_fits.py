"""Fits, and all that is made from them, where a subject has several rows."""

import json

import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from tests.regression import FRAME
from tests.support import ROOT, close

R = json.loads((ROOT / "tests/peers/subject_fits.json").read_text())
TERMS, AT = ["age", "arm"], {"age": 65, "arm": 1}
CUTS = np.flatnonzero(FRAME.time > 1)[::2]


def from_r(name):
    return jb.Sample.from_frame(R[name]["data"], "stop", "event", "start", ["x", "arm", "ward"], id="id")


def layouts(**by_subject):
    """The study with a row for each subject; and with some rows cut in two, whose first parts stand last."""
    size, time, event = len(FRAME), FRAME.time.to_numpy(), FRAME.event.to_numpy()
    rows, middle = np.append(np.arange(size), CUTS), time[CUTS] // 2
    entry = np.zeros(len(rows))
    entry[CUTS] = middle

    def sample(rows, *times, **more):
        columns = {name: FRAME[name].to_numpy()[rows] for name in (*TERMS, "site")}
        return jb.Sample(*times, id=rows, columns=columns, **more, **{k: v[rows] for k, v in by_subject.items()})

    return sample(rows[:size], time, event), sample(
        rows, np.append(time, middle), np.append(event, 0 * CUTS), entry=entry
    )


WHOLE, CUT = layouts()


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("name", ["varying", "recurrent"])
def test_cox_is_robust_by_subject_as_in_r(name, ties):
    sample, expected = from_r(name), R[name][ties]
    fit = jb.fit(sample, "cox", covariates=["x", "arm"], ties=ties)
    close(list(fit.estimate.values()), expected["estimate"])
    close(fit.covariance.ravel(), expected["covariance"])
    close(
        jb.fit(sample, "cox", covariates=["x", "arm"], ties=ties, cluster="ward").covariance.ravel(), expected["ward"]
    )
    chosen = "likelihood-ratio" if name == "varying" else "robust Wald"
    assert fit.interval("auto").about["method"] == f"auto ({chosen})"
    if name == "varying":
        close(fit.p_value("likelihood-ratio")["arm"], stats.chi2(1).sf(expected["deviance"][0]), 1e-8)
        test = fit.proportional_hazards("identity")
    else:
        with pytest.raises(jb.InputError, match="followed on after one"):
            fit.interval("likelihood-ratio")
        with pytest.warns(jb.InferenceWarning, match="followed on after one"):
            test = fit.proportional_hazards("identity")
    close(list(test.statistic.values()), expected["zph"], 1e-8)


@pytest.mark.parametrize("model", ["cox", "weibull"])
@pytest.mark.parametrize("more", [{}, {"frequency": 1 + np.arange(96) % 3}, {"weight": 1 + np.arange(96) % 4}])
def test_a_fit_to_cut_rows_is_the_robust_fit_to_whole_ones(model, more):
    whole, cut = layouts(**more)
    fit, plain = (
        jb.fit(cut, model, covariates=TERMS),
        jb.fit(whole.replace(id=None), model, covariates=TERMS, robust=True),
    )
    close((fit.estimate, fit.standard_error), (plain.estimate, plain.standard_error))
    close(fit.log_likelihood, plain.log_likelihood)
    close(fit.residuals[:96], plain.residuals)
    curve = {"alive": jb.survival([5, 20]), "median": jb.median()}
    close(*(found.predict(curve, AT).standard_error for found in (fit, plain)), 1e-7)


def test_scores_and_tests_do_not_depend_on_the_cuts():
    def results(sample):
        model = jb.cox(TERMS)
        return {
            "harrell": jb.estimate(sample, jb.concordance("age")),
            "uno": jb.estimate(sample, jb.concordance("age", "uno", 30)),
            "smooth": jb.estimate(sample, model.predict(jb.harrell_davis(0.3), AT)),
            "drift": jb.fit(sample, "cox", covariates=TERMS).proportional_hazards().statistic,
            "aic": jb.rank_families(sample, covariates=TERMS).aic,
            "profile": jb.fit(sample, "weibull", covariates=TERMS).interval("likelihood-ratio").low,
            "drawn": jb.model_bootstrap(sample, jb.median(), model=model, key=0, replicates=20).replicates,
            "brier": jb.validate(sample, model, key=0, replicates=20, times=[10]).corrected,
        }

    found = results(CUT)
    close(found, results(WHOLE), 1e-7)
    close(found, results(WHOLE.replace(id=None)), 1e-7)
    unjoined = jb.validate(CUT, jb.cox(TERMS), key=0, replicates=20).corrected  # with no times, the rows stay cut
    close(unjoined, {name: found["brier"][name] for name in unjoined}, 1e-7)


def test_residuals_start_afresh_after_an_event():
    sample = jb.Sample([1, 3, 4, 6, 2], [0, 1, 0, 1, 1], entry=[0, 1, 3, 4, 0], id=[0, 0, 0, 0, 1])
    close(jb.fit(sample, "exponential").residuals, np.exp(-3 / 8 * np.array([1, 3, 1, 3, 2])))


def test_what_cannot_take_a_subjects_history_says_why():
    varying, recurrent = from_r("varying"), from_r("recurrent")
    with pytest.raises(jb.InputError, match="A model bootstrap needs one row for each subject.*changes its 'x'"):
        jb.model_bootstrap(varying, jb.median(), model=jb.cox(["x"]), key=0)
    with pytest.raises(jb.InputError, match="The Brier score needs one row.*followed on after an event"):
        jb.validate(recurrent, jb.cox(["arm"]), key=0, times=[5])
    with pytest.raises(jb.InputError, match="within one cluster"):
        jb.fit(varying, "cox", covariates=["arm"], cluster="x")
    with pytest.raises(jb.InputError, match="'wald' method alone"):
        jb.fit(varying, "cox", covariates=["arm"], cluster="ward").p_value("likelihood-ratio")
    with pytest.raises(jb.InputError, match="delayed entry"):
        jb.estimate(varying.given_survival_to(2), jb.concordance("x", "uno"))


def test_a_traced_fit_is_robust_by_subject():
    def covariance(sample):
        return jb.fit(sample, "exponential", covariates=["x"]).covariance

    with jax.enable_x64(True):
        close(jax.jit(covariance)(from_r("recurrent")), covariance(from_r("recurrent")), 1e-7)
