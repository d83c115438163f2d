"""Fits at the edges: predictions that round off, many subjects or coefficients, heavy ties, and gradients."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.engine import progress
from jaxboot.models import profile
from tests.regression import FRAME, LATE, STUDY
from tests.support import close, within

TERMS, Z = ["age", "arm"], stats.norm.ppf(0.975)


@pytest.mark.parametrize("model", ["cox", "weibull"])
def test_a_survival_that_has_rounded_off_has_the_limits_of_its_log_hazard(model):
    fit = jb.fit(STUDY, model, covariates=["arm"])
    near = fit.predict(jb.cumulative_hazard(12), {"arm": [-1, 0, 1]})
    logs = np.polyfit([-1, 0, 1], np.log(near.estimate), 1)  # the log is linear in it, and its variance quadratic
    variances = np.polyfit([-1, 0, 1], (near.standard_error / near.estimate) ** 2, 2)
    far = (np.array([7, -40]) - logs[1]) / logs[0]
    middle, reach = np.polyval(logs, far), Z * np.sqrt(np.polyval(variances, far))
    found = fit.predict(jb.survival(12), {"arm": far})
    assert found.estimate.tolist() == [0, 1]
    close(found.interval(), np.exp(-np.exp([middle + reach, middle - reach])), 1e-7)
    assert found.interval().high[0] > 0 and found.interval().low[1] < 1
    close(
        np.log(fit.predict(jb.cumulative_hazard(12), {"arm": far}).interval()), [middle - reach, middle + reach], 1e-7
    )
    with pytest.warns(jb.InferenceWarning, match="has rounded to an end"):
        found.interval(scale="logit")


@pytest.mark.parametrize("family", ["log-normal", "log-logistic", "exponential"])
def test_a_familys_log_hazard_holds_far_out(family):
    fit = jb.fit(STUDY, family, covariates=TERMS)
    found = fit.predict(jb.survival([0, 12, np.inf]), {"age": [-3000, 60, 3000], "arm": 0})
    low, high = found.interval()
    assert (low <= found.estimate).all() and (found.estimate <= high).all()
    assert (low[:, 0] == 1).all() and (high[:, 2] == 0).all() and (low < high)[1:, 1].all()


@pytest.mark.parametrize(("model", "options"), [("cox", {"strata": "site", "cluster": "ward"}), ("log-normal", {})])
def test_many_subjects_get_what_each_would_alone(model, options):
    fit = jb.fit(LATE, model, covariates=TERMS, **options)
    at = {name: np.resize(FRAME[name], 530) for name in fit.model.reads()}
    curve = {"alive": jb.survival([0.5, 5, 20]), "hazard": jb.cumulative_hazard(9), "early": jb.quantile([0.1, 0.2])}
    together = fit.predict(curve, at)
    for row in (0, 1, 2, 529):
        alone = fit.predict(curve, {name: values[row] for name, values in at.items()})
        for part in (lambda x: x.estimate, lambda x: x.standard_error, lambda x: x.interval().high):
            close({name: values[row] for name, values in part(together).items()}, part(alone), 1e-8)


@pytest.mark.parametrize("model", ["cox", "weibull"])
def test_a_wide_profile_needs_no_hessians_and_shows_its_progress(model, monkeypatch, capsys):
    level = np.array(list("abcdefghijklmn"))[np.arange(96) % 14]
    fit = jb.fit(jb.Sample(FRAME.time, FRAME.event, columns={"g": level}), model, covariates=["g"])
    with monkeypatch.context() as patch:
        patch.setattr(profile, "_MANY", 100)
        expected = (*fit.interval("auto"), fit.p_value("auto"))
    monkeypatch.setattr(profile, "minimise", None)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    close((*fit.interval("auto"), fit.p_value("auto")), expected, 1e-7)
    assert "limits" in capsys.readouterr().err


@pytest.mark.parametrize("model", ["cox", "weibull"])
def test_tests_and_limits_have_their_gradients(model):
    def results(counts, age):
        fit = jb.fit(
            jb.Sample(FRAME.time[:40], FRAME.event[:40], frequency=counts, columns={"age": age, "arm": FRAME.arm[:40]}),
            model,
            covariates=TERMS,
        )
        other = fit.proportional_hazards().p_value["GLOBAL"] if model == "cox" else fit.interval("auto").low["shape"]
        return fit.p_value("auto")["arm"], other

    rng = np.random.default_rng(0)
    point, way = (1.0 + np.arange(40) % 3, FRAME.age.to_numpy(float)[:40]), tuple(rng.normal(size=(2, 40)))
    with jax.enable_x64(True):
        along = jax.jit(lambda step: jax.jvp(results, tuple(x + step * d for x, d in zip(point, way)), way))
        (up, _), (down, _), (_, slopes) = along(1e-4), along(-1e-4), along(0.0)
    close(slopes, (np.array(up) - np.array(down)) / 2e-4, 1e-5)


def test_what_has_no_gradient_says_so():
    def counted(counts):
        return jb.Sample(FRAME.time, FRAME.event, frequency=counts, columns={"age": FRAME.age})

    def p_value(counts):
        return jb.fit(counted(counts), "exponential", covariates=["age"]).p_value("auto")["age"]

    def validated(counts):
        return jb.validate(counted(counts), jb.cox(["age"]), key=0, replicates=2).apparent["concordance"]

    with pytest.warns(jb.InferenceWarning, match="first derivatives alone"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(p_value)), np.ones(96))
    with pytest.warns(jb.InferenceWarning, match="validation counts as a constant"):
        jax.eval_shape(jax.jacfwd(validated), np.ones(96))


def test_the_test_of_proportional_hazards_warns_of_a_curve_that_falls_to_zero():
    time, entry = np.append([1, 2], 3 + np.arange(1, 101)), np.append([0, 0], np.full(100, 3))
    fit = jb.fit(jb.Sample(time, entry=entry, columns={"x": np.arange(102) % 2}), "cox", covariates=["x"])
    with pytest.warns(jb.InferenceWarning, match="The risk set empties at time 2"):
        fit.proportional_hazards()
    assert np.isfinite(fit.proportional_hazards("identity").p_value["x"])  # this clock needs no curve


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_model_bootstrap_of_heavily_tied_times_centres_on_the_fit(ties):
    even = -np.log(1 - (np.arange(200) + 0.5) / 200)
    life = np.ceil(np.append(even / 0.3, even / 0.9))
    sample, model = (
        jb.Sample(life.clip(max=5), life <= 5, columns={"x": np.repeat([0, 1], 200)}),
        jb.cox(["x"], ties=ties),
    )
    both = {"x": model["x"], "mean": model.predict(jb.restricted_mean(5), {"x": 1})}
    boot = jb.model_bootstrap(sample, both, model=model, key=0, replicates=500)
    for name, error in boot.standard_error.items():
        within(boot.replicates[name].mean(), boot.estimate[name], error / np.sqrt(500))


def test_a_model_bootstrap_of_matched_pairs_warns():
    rng, x = np.random.default_rng(0), np.arange(400) % 2
    sample = jb.Sample(rng.exponential(np.exp(-x)), columns={"x": x, "pair": np.arange(400) // 2})
    model = jb.cox(["x"], "pair")
    with pytest.warns(jb.InferenceWarning, match="strata are too small"):
        jb.model_bootstrap(sample, model, model=model, key=0, replicates=100)
