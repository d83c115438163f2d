"""Cox's model where risks differ hugely between rows that are never, or seldom, at risk together."""

import jax
import numpy as np
import pytest
from scipy import optimize, special

import jaxboot as jb
from jaxboot.calling import standard
from tests import regression
from tests.support import close, quietly

RNG = np.random.default_rng(3)
X = RNG.normal(size=60)
LIFE = np.ceil(RNG.exponential(8 * np.exp(-0.7 * X)))
SUBJECT = np.repeat(np.arange(60), np.minimum(LIFE, 15).astype(int))
STOP = np.concatenate([np.arange(1, min(life, 15) + 1) for life in LIFE])


def stretches(drift, **more):
    columns = {"x": X[SUBJECT] + drift, "site": SUBJECT % 3, "who": SUBJECT}
    return jb.Sample(STOP, LIFE[SUBJECT] == STOP, entry=STOP - 1, columns=columns, **more)


def drawn(boot):
    """A few replicates, as samples."""
    with standard():
        samples = list(boot.design.samples(np.arange(boot.design.replicates)))
    return [regression.repeated(sample, sample.frequency) for sample in samples]


def cox(sample, **options):
    return jb.fit(sample, "cox", covariates=["x"], **options)


@pytest.mark.parametrize("drift", [10 * STOP, -1000 * STOP, 500 * np.sin(STOP)])
def test_a_drift_that_is_common_to_the_risk_set_changes_nothing(drift):
    def results(fit):
        return fit.estimate, fit.standard_error, fit.interval("auto").low, fit.proportional_hazards().statistic

    plain = stretches(0)
    close(cox(stretches(drift)).estimate["x"], regression.slope_of(plain, plain.columns["x"]), 1e-6)
    for options in ({}, {"strata": "site", "ties": "breslow"}, {"cluster": "who"}):
        close(results(cox(stretches(drift), **options)), results(cox(plain, **options)), 1e-7)


def test_replicates_and_traced_fits_ignore_it_too():
    samples, model = (stretches(100 * STOP, id=SUBJECT), stretches(0, id=SUBJECT)), jb.cox(["x"])
    boot = jb.bootstrap(samples[0], model, key=0, replicates=8)
    for value, rows in zip(boot.replicates["x"], drawn(boot)):
        close(value, regression.slope_of(rows, rows.columns["x"] - 100 * rows.time), 1e-6)
    with jax.enable_x64(True):
        close(jax.jit(lambda sample: jb.estimate(sample, model))(samples[0]), jb.estimate(samples[1], model), 1e-8)


def test_fits_by_group_ignore_it_too():
    by_site = jb.per_group(jb.cox(["x"]), by="site")
    samples = stretches(100 * STOP, id=SUBJECT), stretches(0, id=SUBJECT)
    close(*(jb.bootstrap(sample, by_site, key=0, replicates=4).replicates for sample in samples), 1e-6)


def test_strata_may_lie_far_apart():
    def results(gap):
        site = np.arange(60) % 3
        sample = jb.Sample(LIFE, columns={"site": site, "x": X + gap * site})
        fit = cox(sample, strata="site")
        found = fit.predict({"alive": jb.survival(3), "median": jb.median()}, {"x": 2 * gap + 0.5, "site": 2})
        return fit.estimate, fit.standard_error, found.estimate, found.standard_error

    close(results(1e5), results(0), 1e-8)


def test_a_covariate_that_is_all_drift_is_refused():
    with pytest.raises(jb.InputError, match="'x' runs to infinity, or is not determined"):
        cox(stretches(0.1 * STOP - X[SUBJECT]))


def staggered():
    """Short rows that overlap in a chain, with a covariate that rises by over 400 along it."""
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 60, 600)
    x = rng.normal(size=600)
    life = rng.exponential(np.exp(-0.7 * x))
    return jb.Sample(entry + life.clip(max=1), life < 1, entry=entry, columns={"x": x + 8 * entry})


def by_logs(sample):
    """The coefficient and its standard error, with no ties, from each risk set alone."""
    x, sets = sample.columns["x"], list(regression.death_times(sample))

    def moments(b):
        parts = [(x[dying].mean(), dying.sum(), x[at], special.softmax(b * x[at])) for _, at, dying in sets]
        return np.sum([(d * (own - p @ v), d * p @ (v - p @ v) ** 2) for own, d, v, p in parts], axis=0)

    b = optimize.brentq(lambda b: moments(b)[0], -2, 2, xtol=1e-13)
    return b, moments(b)[1] ** -0.5


def test_sums_do_not_cancel_where_rows_overlap_in_a_chain():
    sample = staggered()
    fit, (b, error) = cox(sample, ties="breslow"), by_logs(sample)
    assert b * np.ptp(sample.columns["x"]) > 40  # so that a difference of two sums would have no digit left
    close([fit.estimate["x"], fit.standard_error["x"]], [b, error], 1e-8)
    boot = jb.bootstrap(sample, fit.model, key=0, replicates=3)
    for value, rows in zip(boot.replicates["x"], drawn(boot)):
        close(value, by_logs(rows)[0], 1e-7)
    with jax.enable_x64(True), quietly():
        assert np.isnan(jax.jit(lambda sample: jb.estimate(sample, fit.model)["x"])(sample))


def test_a_model_bootstrap_refuses_hazards_that_it_cannot_sum():
    with pytest.raises(jb.InputError, match="drifts far with time"):
        jb.model_bootstrap(stretches(10 * STOP), jb.median(), model=jb.cox(["x"]), key=0)
