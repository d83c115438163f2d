import math
import pickle

import jax
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxboot as jb
from jaxboot.engine import platforms
from jaxboot.numerics.gamma import log_rising, mean_inverses
from tests import regression as plain
from tests.regression import ANSWERS, FRAME, LATE, STUDY, SUBJECT, TERMS, TINY
from tests.support import close, compilations, quietly

DESIGNS = {"plain": (STUDY, None), "strata": (STUDY, "site"), "entry": (LATE, "site")}


def values(named):
    return np.array(list(named.values()))


def test_the_tiny_case():
    close(jb.estimate(TINY, jb.cox(["x"]))["x"], 1.676857, atol=5e-7)
    close(jb.estimate(TINY, jb.cox("x", ties="breslow"))["x"], 1.475285, atol=5e-7)
    close(jb.cox(["x"])(TINY, [2, 1, 1, 1, 1, 1])["x"], 1.853001, atol=5e-7)


@pytest.mark.parametrize("start", [1.0, 1.7, 40.0, 1e12])
def test_sums_over_tied_deaths(start):
    for count in (1, 2, 7, 500):
        terms = start + np.arange(count)
        close(mean_inverses(np.array(start), np.array(count * 1.0)), [np.mean(1 / terms), np.mean(terms**-2)], 1e-10)
        close(log_rising(np.array(start), count, start), np.log1p(np.arange(count) / start).sum(), 1e-11, atol=1e-11)
    close(log_rising(np.array(1.0), 0.3, 1.0), math.lgamma(1.3), 1e-10)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("design", DESIGNS)
def test_against_coxph(design, ties):
    (sample, strata), answer = DESIGNS[design], ANSWERS[f"{design} {ties}"]
    options = {"covariates": TERMS, "strata": strata, "ties": ties}
    with compilations() as compiled:
        fit = jb.fit(sample, "cox", **options)
        assert fit.names == ("age", "arm", "stage[II]", "stage[III]")
        close(values(fit.estimate), answer["coefficients"])
        close(np.log(values(fit.hazard_ratio)), answer["coefficients"])
        close(fit.covariance.ravel(), answer["covariance"])
        close(fit.log_likelihood, answer["log_likelihood"])
        close(-np.log(fit.residuals), answer["expected"], atol=1e-10)
        close(values(fit.p_value("wald")), answer["wald"])
        deviance = 2 * (answer["log_likelihood"][0] - answer["without_arm"][0])
        close(fit.p_value("likelihood-ratio")["arm"], stats.chi2.sf(deviance, 1), 1e-7)
        close(values(jb.fit(sample, "cox", robust=True, **options).standard_error), answer["robust"])
        close(values(jb.fit(sample, "cox", cluster="ward", **options).standard_error), answer["cluster"])
        for name, test in {"zph": fit.proportional_hazards(), "zph_log": fit.proportional_hazards("log")}.items():
            close([*values(test.statistic), *values(test.df), *values(test.p_value)], answer[name], 1e-7)
        close(np.sort(test.residuals["age"][FRAME.event == 1]), np.sort(answer["scaled"]), 1e-7)
        at = SUBJECT | ({"site": 1} if strata else {})
        predicted = fit.predict({"alive": jb.survival([5, 12, 30]), "median": jb.median()}, at)
        close(predicted.estimate, {"alive": answer["survival"], "median": answer["median"]})
        close(predicted.standard_error["alive"], answer["error"])
        close(jb.estimate(sample, fit.model.predict(jb.restricted_mean(30), at)), answer["area"])
    assert compiled == []


def test_likelihood_ratio_limits_against_a_plain_profile():
    fit = jb.fit(LATE, "cox", covariates=["age", "arm"], strata="site")
    age, arm = LATE.columns["age"] - 60, LATE.columns["arm"]
    for ratio in (end["arm"] for end in fit.ratio_interval("likelihood-ratio", 0.9)):
        shift = np.log(ratio) * arm
        best = optimize.minimize_scalar(
            lambda b, s=shift: -plain.partial_likelihood(LATE, b * age + s, "site"), (0, 0.1)
        )
        close(2 * (fit.log_likelihood + best.fun), stats.chi2.ppf(0.9, 1), 1e-6)


@pytest.mark.parametrize(
    ("design", "ties", "platform"), [("plain", "efron", "cpu"), ("entry", "efron", "cpu"), ("entry", "breslow", "gpu")]
)
def test_a_replicate_is_the_fit_to_its_repeated_rows(design, ties, platform):
    sample, strata = DESIGNS[design]
    with platforms.using(platform):
        boot = jb.bootstrap(sample, jb.cox(TERMS, strata, ties), key=1, replicates=12)
    for i, counts in enumerate(jb.counts(sample, key=1, replicates=12)):
        fit = jb.fit(plain.repeated(sample, counts), "cox", covariates=TERMS, strata=strata, ties=ties)
        close(values(boot.replicates)[:, i], values(fit.estimate), atol=3e-9)


def test_frequencies_are_subjects_in_every_summary():
    counts = np.arange(len(LATE)) % 3
    long = plain.repeated(LATE, counts)
    short = LATE.rebuilt(frequency=counts.astype(float))
    for options in ({"robust": True}, {"cluster": "ward"}):
        fits = [jb.fit(sample, "cox", covariates=TERMS, **options) for sample in (long, short)]
        close(*((f.estimate, f.covariance, f.proportional_hazards().statistic) for f in fits), 1e-8)
        close(*(f.predict(jb.survival(9), SUBJECT).standard_error for f in fits))


def test_influence_values_and_gradients_against_nudges():
    model, rows = jb.cox(["age", "arm"], "site"), (0, 17, 60)
    weights = np.where(np.arange(len(LATE)) == 17, 0.0, 1.0)

    def arm(age, weights):
        return model(LATE.replace(columns={**LATE.columns, "age": age}), weights)["arm"]

    age = LATE.columns["age"].astype(float)
    with jax.enable_x64(True):
        slopes = jax.jit(jax.grad(arm, (0, 1)))(age, weights)
    for i in rows:
        nudge = 1e-5 * (np.arange(len(LATE)) == i)
        close(slopes[0][i], (arm(age + nudge, weights) - arm(age - nudge, weights)) / 2e-5, 1e-5, atol=1e-10)
        ahead = [arm(age, weights + k * nudge) for k in range(3)]
        close(slopes[1][i], np.dot([-3, 4, -1], ahead) / 2e-5, 1e-5)
    breslow = jb.influence(STUDY, jb.cox(TERMS, ties="breslow"))
    close(values(breslow.standard_error), ANSWERS["plain breslow"]["robust"])


def test_studentized_roots_use_each_replicates_own_fit():
    double = jb.double_bootstrap(STUDY, jb.cox(["age"]), key=2, replicates=3, inner=9)
    inner = jb.counts(STUDY, key=2, replicates=3, inner=9)
    for i, counts in enumerate(jb.counts(STUDY, key=2, replicates=3)):
        fit = jb.fit(plain.repeated(STUDY, counts), "cox", covariates=["age"])
        close(double.roots["age"][i], (fit.estimate["age"] - double.estimate["age"]) / fit.standard_error["age"], 1e-7)
        below = [jb.cox(["age"])(STUDY, row)["age"] < double.estimate["age"] for row in inner[i]]
        close(double.q["age"][i], np.mean(below))


def test_the_jackknife_is_the_fit_without_each_row():
    deleted = jb.jackknife(STUDY, jb.cox(["age"])).replicates["age"]
    for row in (0, 41, 95):
        close(deleted[row], jb.fit(STUDY.where(FRAME.index != row), "cox", covariates=["age"]).estimate["age"], 1e-7)


def test_origins_units_and_squares_change_nothing():
    year = FRAME.age / 10
    fits = [
        jb.fit(jb.Sample(FRAME.time, FRAME.event, columns={"x": x, "square": x**2}), "cox", covariates=["x", "square"])
        for x in (year, 1e6 * (year + 2000))
    ]
    close(fits[1].log_likelihood, fits[0].log_likelihood)
    close(1e12 * fits[1].estimate["square"], fits[0].estimate["square"], 1e-6)
    close(1e12 * fits[1].standard_error["square"], fits[0].standard_error["square"], 1e-6)


def test_every_replicate_without_a_finite_coefficient_fails_and_is_named():
    dose, entry = np.array([9, 7, 8, 3, 6, 5, 2, 4, 1, 1.0]), [0, 0, 0, 0, 0, 1.5, 0, 2.5, 0, 4.5]
    sample = jb.Sample(np.arange(1, 11), [1, 1, 0, 1, 1, 1, 0, 1, 1, 0], entry=entry, columns={"dose": dose})
    with pytest.warns(jb.InferenceWarning, match="have no MLE.*coefficient of 'dose' ran to infinity"):
        boot = jb.bootstrap(sample, jb.cox(["dose"]), key=0, replicates=400)

    def finite(rows):
        x, times = rows.columns["dose"], list(plain.death_times(rows))
        return all(any((sign * x[at]).max() > (sign * x[dying]).min() for _, at, dying in times) for sign in (1, -1))

    expected = np.array([finite(plain.repeated(sample, row)) for row in jb.counts(sample, key=0, replicates=400)])
    assert 40 < expected.sum() < 360 and (boot.status == np.where(expected, 0, jb.Status.NO_MLE)).all()
    assert (np.isfinite(boot.replicates["dose"]) == expected).all()


@settings(max_examples=15)
@given(st.lists(st.tuples(*(st.integers(0, most) for most in (6, 1, 6, 1, 1, 9))), min_size=2, max_size=14))
def test_a_fit_exists_just_where_no_direction_orders_the_deaths(rows):
    time, event, entry, site, *x = np.array(rows).T
    columns = {"site": site, "a": x[0], "b": 2000 + x[1] ** 2}
    sample = jb.Sample(time + 1, event, entry=np.minimum(entry, time), columns=columns)
    x = np.stack([sample.columns["a"], sample.columns["b"] - 2000], 1)
    gaps = [own - x[at] for _, at, dying in plain.death_times(sample, "site") for own in x[dying]]
    gaps = np.concatenate([np.zeros((1, 2)), *gaps])
    ordered = optimize.linprog(-gaps.sum(0), -gaps, np.zeros(len(gaps)), bounds=(-1, 1)).fun < -1e-7
    if ordered or np.linalg.matrix_rank(gaps) < 2:
        with pytest.raises(jb.InputError, match="MLE exists"):
            jb.fit(sample, "cox", covariates=["a", "b"], strata="site")
    else:
        fit = jb.fit(sample, "cox", covariates=["a", "b"], strata="site")
        close(fit.log_likelihood, plain.partial_likelihood(sample, x @ values(fit.estimate), "site"))


def test_a_level_that_a_replicate_loses_is_a_failure_and_not_the_samples_value():
    rare = np.isin(np.arange(len(STUDY)), np.flatnonzero(STUDY.event)[[30, 40]])
    sample = jb.Sample(STUDY.time, STUDY.event, columns={"age": STUDY.columns["age"], "rare": rare})
    with pytest.warns(jb.InferenceWarning, match="coefficient of 'rare' ran.*level True of 'rare' has 2 deaths"):
        boot = jb.bootstrap(sample, jb.cox(["age", "rare"]), key=0, replicates=200)
    lost = jb.counts(sample, key=0, replicates=200)[:, sample.columns["rare"]].sum(1) == 0
    assert lost.any() and (np.isnan(boot.replicates["rare"]) == lost).all()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.cox([]), "needs covariates"),
        (lambda: jb.cox(["age"], ties="exact"), "'efron', 'breslow'"),
        (lambda: jb.cox(["age"], strata="age"), "both a covariate and a stratum"),
        (lambda: jb.fit(STUDY, "Cox"), "'weibull'.*'cox'"),
        (lambda: jb.fit(STUDY, "cox", covariates=["weight"]), "no column 'weight'"),
        (lambda: jb.fit(STUDY, "weibull", strata="site"), "belong to the 'cox' model"),
        (lambda: jb.fit(jb.Sample([1, 2], [0, 0], columns={"x": [0, 1]}), "cox", covariates=["x"]), "nobody died"),
        (lambda: with_column(-FRAME.time), "coefficient of 'x' runs to infinity"),
        (lambda: with_column(FRAME.site * 2.5, strata="site"), "coefficient of 'x' .* in a stratum"),
        (lambda: with_column(FRAME.age * 12), "combination of the others"),
        (lambda: with_column(FRAME.event), "level 0 of 'x' has 0 deaths"),
        (lambda: jb.fit(STUDY.where(FRAME.site == 1), "cox", covariates=["age"], cluster="site"), "single cluster"),
        (lambda: with_column(FRAME.arm, cluster="ward").interval("likelihood-ratio"), "'wald' method alone"),
        (lambda: with_column(FRAME.arm).distribution, "fit.predict"),
        (lambda: with_column(FRAME.arm).time_ratio, "hazard_ratio"),
        (lambda: jb.fit(STUDY, "weibull").p_value(), "no covariates"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()


def with_column(x, **options):
    sample = jb.Sample.from_frame(FRAME.assign(x=x), "time", "event", columns=["x", "age", "site", "ward"])
    return jb.fit(sample, "cox", covariates=["age", "x"], **options)


def test_a_traced_fit_in_float32_and_a_users_optimizer():
    def summaries(sample):
        fit = jb.fit(sample, "cox", covariates=TERMS, strata="site", cluster="ward")
        found = fit.predict(jb.survival(12), SUBJECT | {"site": 1}).interval()
        return fit.estimate, fit.standard_error, fit.proportional_hazards().p_value, tuple(found)

    close(jax.jit(summaries)(LATE), summaries(LATE), 2e-3)
    with jax.numpy_dtype_promotion("standard"), quietly():
        fit = jb.fit(TINY, "cox", covariates=["x"], optimizer=optax.sgd(2.0))
    close(fit.estimate["x"], 1.676857, atol=5e-7)
    again, usual = pickle.loads(pickle.dumps(fit)), jb.fit(TINY, "cox", covariates=["x"])
    close(*(f.predict(jb.survival(7), {"x": 0}).standard_error for f in (again, usual)), 1e-4)
