import jax
import numpy as np
import optax
import pytest
from scipy import optimize, stats

import jaxboot as jb
from tests import plain
from tests.support import BREAST, LOGLOGISTIC, MADE, R, close, quietly

FAMILIES = list(plain.DISTRIBUTIONS)
FROM_SURVREG = {
    "log-logistic": lambda mu, sigma: [-mu / sigma, 1 / sigma],
    "exponential": lambda mu, sigma: [np.exp(-mu)],
    "weibull": lambda mu, sigma: [1 / sigma, np.exp(mu)],
    "log-normal": lambda mu, sigma: [mu, sigma],
}


def test_the_checked_fit_and_wald_interval():
    fit = jb.fit(BREAST, "log-logistic")
    assert list(fit.estimate) == ["delta", "beta"]
    close(fit.estimate, {"delta": -5.186869, "beta": 1.200659}, atol=5e-7)
    close(fit.standard_error, {"delta": 0.953106, "beta": 0.220368}, atol=5e-7)
    close(fit.interval("wald"), ({"delta": -7.055, "beta": 0.769}, {"delta": -3.319, "beta": 1.633}), atol=5e-4)


@pytest.mark.parametrize("covariates", [(), ("age", "arm")])
@pytest.mark.parametrize("family", FAMILIES)
def test_against_survreg(family, covariates):
    fit = jb.fit(MADE if covariates else BREAST, family, covariates=covariates)
    answer = R[family.replace("-", "")]["covariates" if covariates else "plain"]
    size = len(fit.names)

    def ours(theirs):
        return np.array([*FROM_SURVREG[family](theirs[0], np.exp(theirs[-1])), *theirs[1 : 1 + len(covariates)]])

    theirs = np.append(answer["coefficients"], np.log(answer["scale"]))[:size]
    turn = plain.slope(ours, theirs, 1e-6).T
    assert fit.names[size - len(covariates) :] == covariates
    close(list(fit.estimate.values()), ours(theirs), 1e-7)
    close(fit.covariance, turn @ answer["covariance"].reshape(size, size) @ turn.T, 1e-6)
    close([fit.log_likelihood, fit.aic], np.append(answer["log_likelihood"], answer["aic"]))


def test_a_text_covariate_is_coded_as_in_r():
    columns = {**MADE.columns, "site": np.array(list("abc"))[MADE.columns["site"].astype(int)]}
    fit = jb.fit(jb.Sample(MADE.time, MADE.event, columns=columns), "weibull", covariates=["age", "arm", "site"])
    assert fit.names[2:] == ("age", "arm", "site[b]", "site[c]")
    close(list(fit.estimate.values())[2:], R["factor"][1:], 1e-7)


@pytest.mark.parametrize("family", FAMILIES)
def test_truncated_and_censored_fits_against_nelder_mead(family):
    sample = jb.datasets.channing(truncated=True)
    fit, data = jb.fit(sample, family), plain.repeated(sample, sample.frequency)
    ours, whiten = np.array(list(fit.estimate.values())), np.linalg.cholesky(fit.covariance)
    best = optimize.minimize(
        lambda x: -plain.log_likelihood(family, ours + whiten @ x, data),
        np.full(len(ours), 0.5),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-12},
    )
    assert abs(best.x).max() < 1e-4  # in standard errors
    close(fit.log_likelihood, -best.fun)
    law = plain.DISTRIBUTIONS[family](*ours)
    close(fit.residuals, sample.unsorted(law.sf(sample.time) / law.sf(sample.entry)))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_time_unit_does_not_matter(unit):
    sample = jb.Sample(unit * np.array([1, 2, 3, 5, 8, 13]), [1, 1, 1, 1, 0, 1])
    close(jb.estimate(sample, LOGLOGISTIC)["beta"], 1.656226, atol=5e-7)
    scaled = jb.fit(jb.Sample(unit * BREAST.time, BREAST.event), "weibull")
    close(scaled.standard_error["scale"] / unit, jb.fit(BREAST, "weibull").standard_error["scale"], 1e-7)


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.02)], ids=["lbfgs", "adam"])
def test_other_optimizers_reach_the_same_answer(optimizer):
    other = jb.bootstrap(BREAST, jb.mle("log-logistic", optimizer=optimizer), key=0, replicates=20, batch_size=21)
    usual = jb.bootstrap(BREAST, LOGLOGISTIC, key=0, replicates=20)
    close((other.estimate, other.replicates), (usual.estimate, usual.replicates), 1e-7)


def test_an_optimizer_that_goes_nowhere_is_reported():
    with pytest.raises(jb.InputError, match="did not converge"):
        jb.fit(BREAST, "weibull", optimizer=optax.sgd(0.0))


def test_newton_is_an_optax_transformation():
    def value(x, hessian=None):
        return (x - 0.25) @ np.array([[2.0, 1.0], [1.0, 2.0]]) @ (x - 0.25) / 2

    newton, start = jb.newton(), jax.numpy.zeros(2)
    slope, extras = jax.grad(value)(start), {"value": value(start), "hessian": jax.hessian(value)(start)}
    step, _ = newton.update(slope, newton.init(start), start, grad=slope, value_fn=value, **extras)
    close(optax.apply_updates(start, step), [0.25, 0.25], 1e-6)


def test_steinbachs_exponential_intervals():
    fit, deaths = jb.fit(BREAST, "exponential"), BREAST.event.sum()
    rate, z = deaths / BREAST.time.sum(), stats.norm.ppf(0.975)
    close(
        [end["rate"] for end in fit.interval("wald", scale="log")], rate * np.exp(np.array([-z, z]) / np.sqrt(deaths))
    )
    roots = [optimize.brentq(lambda y: 2 * deaths * (y + np.exp(-y) - 1) - z * z, 0, end) for end in (2, -2)]
    close([end["rate"] for end in fit.interval("likelihood-ratio")], rate * np.exp(-np.array(roots)), 1e-8)


@pytest.mark.parametrize(
    ("family", "sample", "covariates"), [("log-logistic", BREAST, ()), ("weibull", MADE, ("age", "arm"))]
)
def test_profile_limits_have_the_right_deviance(family, sample, covariates):
    fit, data = jb.fit(sample, family, covariates=covariates), plain.repeated(sample, sample.frequency)
    ours, columns = np.array(list(fit.estimate.values())), np.array([sample.columns[name] for name in covariates])
    logged = np.array([name in ("beta", "shape", "scale") for name in fit.names])
    for sign, ends in zip((-1, 1), fit.interval("likelihood-ratio", level=0.9)):
        for i, name in enumerate(fit.names):

            def loss(free, i=i, held=ends[name]):
                point = np.insert(np.where(np.delete(logged, i), np.exp(free), free), i, held)
                return -plain.log_likelihood(family, point[:2], data, point[2:] @ columns if covariates else 0.0)

            start = np.delete(np.where(logged, np.log(abs(ours)), ours), i)
            best = optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9})
            close(2 * (fit.log_likelihood + best.fun), stats.chi2(1).ppf(0.9), 1e-6)
            assert np.sign(ends[name] - ours[i]) == sign


@pytest.mark.parametrize("family", ["log-logistic", "weibull", "log-normal"])
@pytest.mark.parametrize("event", [[0, 0, 0, 1], [0, 0, 0, 0]])
def test_no_mle_is_an_error(family, event):
    sample = jb.Sample([3, 5, 7, 9], event)
    for call in (lambda: jb.fit(sample, family), lambda: jb.bootstrap(sample, jb.mle(family), key=0)):
        with pytest.raises(jb.InputError, match="No MLE exists"):
            call()


def test_other_samples_with_no_fit():
    with pytest.raises(jb.InputError, match="death is at time 0 in row 1"):
        jb.fit(jb.Sample([2, 0, 3]), "weibull")
    close(
        jb.fit(jb.Sample([0, *BREAST.time], [0, *BREAST.event]), "weibull").estimate,
        jb.fit(BREAST, "weibull").estimate,
        1e-8,
    )
    separated = jb.Sample(MADE.time, MADE.event & (MADE.columns["arm"] == 0), columns=MADE.columns)
    for family in FAMILIES:
        with pytest.raises(jb.InputError, match="No MLE exists"):
            jb.fit(separated, family, covariates=["age", "arm"])
    with pytest.raises(jb.InputError, match="combination of the others"):
        jb.fit(jb.Sample([1, 2, 3], columns={"a": [1, 2, 3], "b": [2, 4, 6]}), "weibull", covariates=["a", "b"])
    with pytest.raises(jb.InputError, match="'log-logistic', 'exponential'"):
        jb.fit(BREAST, "gamma")


@pytest.mark.parametrize(
    ("time", "event"), [([1, 2, 3, 5, 8], [1, 0, 1, 0, 1]), ([1, 1.01, 2, 3, 4, 50, 60, 900], [1, 1, 0, 0, 0, 1, 0, 0])]
)
def test_every_replicate_without_an_mle_is_counted_and_every_other_converges(time, event):
    sample = jb.Sample(time, event)
    with pytest.warns(jb.InferenceWarning, match="have no MLE") as caught:
        boot = jb.bootstrap(sample, LOGLOGISTIC, key=0, replicates=2000)
    counts = jb.counts(sample, key=0, replicates=2000)
    hopeless = np.array(
        [not e.any() or t[e].min() == t.max() for t, e, _ in (plain.repeated(sample, c) for c in counts)]
    )
    assert len(caught) == 1 and 30 < hopeless.sum() == boot.failures["beta"]
    assert (boot.status == np.where(hopeless, jb.Status.NO_MLE, jb.Status.CONVERGED)).all()
    distinct, rows = np.unique(counts[~hopeless], axis=0, return_index=True)
    expected = np.array([plain.log_logistic(sample.time, sample.event, c)[0] for c in distinct])
    close(boot.replicates["beta"][~hopeless][rows], expected[:, 1], 1e-7)
    close(boot.standard_error["beta"], np.nanstd(boot.replicates["beta"], ddof=1))


def test_functions_of_a_fit():
    def readings(parameters):
        law = jb.distributions.LogLogistic(**parameters)
        return {"median": law.quantile(0.5), "alive": law.survival(60), "mode": law.hazard_mode}

    both = {"then": LOGLOGISTIC.then(readings), "own": lambda s, w: readings(LOGLOGISTIC(s, w))}
    with quietly():
        boot, fits = (jb.bootstrap(BREAST, statistic, key=0, replicates=200) for statistic in (both, LOGLOGISTIC))
    delta, beta = fits.replicates.values()
    close(boot.replicates["then"]["median"], np.exp(-delta / beta), 1e-7)
    close(boot.replicates["own"]["alive"], 1 / (1 + np.exp(delta) * 60**beta), 1e-7)
    close(boot.replicates["own"]["mode"], np.exp(-delta / beta) * np.maximum(beta - 1, 0) ** (1 / beta), 1e-5)
