import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.calling import arrays
from tests import plain
from tests.support import FIVE, LOGLOGISTIC, close, quietly

RNG = np.random.default_rng(3)
TIME, EVENT, X = 0.5 + RNG.exponential(2, 13), RNG.random(13) < 0.8, RNG.normal(size=13)
ENTRY, WEIGHTS = 0.4 * RNG.random(13), 0.5 + RNG.random(13)
SAMPLE = jb.Sample(TIME, EVENT)
SMOOTH = [jb.mean(), jb.restricted_mean(3), jb.trimmed_mean(0.15), jb.huber(0.7), jb.harrell_davis(0.4)]


def check(function, x, *, float32=True, tolerance=1e-6, compiles=True):
    """Reverse mode against finite differences in float64, and float32 against both.

    A function that `compiles` nothing when concrete has its differences taken in NumPy.
    """

    def flat(x):
        return arrays().concatenate([arrays().ravel(leaf) for leaf in jax.tree.leaves(function(x))])

    with jax.enable_x64(True):
        expected = np.moveaxis(plain.slope(jax.jit(flat) if compiles else flat, x), -1, 0)
        close(jax.jit(jax.jacrev(flat))(x), expected, tolerance, atol=tolerance)
    assert abs(expected).reshape(len(expected), -1).max(1).min() > 1e-4  # no check is of a zero
    if float32:
        close(jax.jit(jax.jacrev(flat))(x), expected, 2e-3, atol=2e-3)


def test_statistics_in_times_weights_and_parameters():
    statistics = dict(enumerate([*SMOOTH, jb.median(), jb.winsorized_mean(0.2)]))
    check(lambda time: jb.estimate(jb.Sample(time, EVENT), statistics), TIME, compiles=False)
    late = jb.Sample(TIME, EVENT, entry=3 * ENTRY * (TIME > 1.3))
    check(
        lambda w: [statistic(late, w) for statistic in (*SMOOTH, jb.survival(2), jb.cumulative_hazard(2))],
        WEIGHTS,
        compiles=False,
    )
    makers = (jb.restricted_mean, jb.trimmed_mean, jb.huber, jb.harrell_davis)
    check(
        lambda p: [jb.estimate(SAMPLE, make(x)) for make, x in zip(makers, p)],
        np.array([3, 0.15, 0.7, 0.4]),
        compiles=False,
    )


def test_the_bootstrap_in_times_and_closed_over_values():
    def summaries(x):
        def statistic(sample, weights):
            return jb.restricted_mean(x[-1])(sample, weights) * x[-2]

        boot = jb.bootstrap(jb.Sample(x[:-2], EVENT), statistic, key=0, replicates=150, batch_size=64)
        return boot.bias, boot.standard_error, [boot.interval(method, scale="log") for method in boot.methods]

    check(summaries, np.append(TIME, [1.5, 3.0]), float32=False)
    check(
        lambda time: jb.bootstrap(jb.Sample(time, EVENT), jb.trimmed_mean(0.1), key=0, replicates=150).standard_error,
        TIME,
    )


def test_the_other_methods_in_times():
    def summaries(time):
        sample = jb.Sample(time, EVENT, columns={"arm": np.arange(13) % 2})
        double = jb.double_bootstrap(sample, jb.mean(), key=0, replicates=40, inner=20)
        contrast = jb.compare(sample, jb.mean(), by="arm", kind="ratio", key=0, replicates=40)
        others = jb.jackknife(sample, jb.mean()).interval(), jb.influence(sample, jb.mean()).interval("abc")
        return (
            double.interval("double-t", level=0.6),
            contrast.standard_error,
            others,
            jb.exact.quantile(sample, 0.5).interval("t"),
        )

    check(summaries, TIME, float32=False)


def fitted(x, family):
    sample = jb.Sample(x[0], EVENT, entry=x[1], frequency=x[3], columns={"x": x[2]})
    return jb.fit(sample, family, covariates=["x"])


def test_fits_in_times_entries_covariates_and_weights():
    def summaries(x):
        fit = fitted(x, "weibull")
        return fit.estimate, fit.standard_error, fit.log_likelihood

    check(summaries, np.stack([TIME, ENTRY, X, WEIGHTS]))


def test_second_derivatives_and_profile_limits():
    def value(shift):
        sample = jb.Sample(TIME + shift[0] * X**2, EVENT)
        weights = WEIGHTS + shift[1] * X
        return jb.mle("log-normal")(sample, weights)["sigma"] + jb.huber(0.7)(sample, weights)

    with jax.enable_x64(True):
        close(jax.jit(jax.hessian(value))(np.zeros(2)), plain.slope(jax.jit(jax.jacfwd(value)), np.zeros(2)), 1e-5)
    check(
        lambda time: jb.fit(jb.Sample(time, EVENT), "exponential").interval("likelihood-ratio"),
        TIME,
        float32=False,
        compiles=False,
    )


def test_gradients_are_finite_beside_failed_replicates():
    def error(x):
        def alive(sample, weights):
            return jb.distributions.LogLogistic(**LOGLOGISTIC(sample, weights)).survival(x[-1])

        boot = jb.bootstrap(jb.Sample(x[:-1], [1, 0, 1, 0, 1]), alive, key=0, replicates=100)
        return boot.standard_error, boot.failures

    x = np.array([1, 2, 3, 5, 8, 4.0])
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(error, has_aux=True))
        (_, failures), gradient = both(x)
        close(gradient, plain.slope(lambda x: both(x)[0][0], x, 1e-4), 1e-4)
    assert int(failures) > 0


def test_gradients_are_finite_at_ties_zero_weights_and_a_curve_at_zero():
    time, weights = np.array([1.0, 1, 2, 2, 3, 4, 5]), np.array([0.0, 1, 2, 0, 1, 1, 0])

    def total(time, weights):
        sample = jb.Sample(time, [1, 1, 1, 0, 1, 1, 0])
        return sum(statistic(sample, weights) for statistic in SMOOTH)

    assert np.isfinite(jax.jit(jax.grad(total, (0, 1)))(time, weights)).all()

    def band(weights):
        curve = jb.kaplan_meier(jb.Sample(time, frequency=weights))
        return sum(end.sum() for end in (*curve.interval(), *curve.band(critical=1.3)(time), curve.standard_error))

    assert np.isfinite(jax.jit(jax.grad(band))(weights)).all()

    def low_end(time):  # a third of these replicates are infinite
        return jb.bootstrap(jb.Sample(time, FIVE.event), jb.median(), key=0, replicates=200).interval().low

    assert jax.grad(low_end)(FIVE.time).tolist() == [1, 0, 0, 0, 0]


def test_a_gradient_stores_no_batch():
    def memory(replicates):
        def error(time):
            return jb.bootstrap(jb.Sample(time), jb.mean(), key=0, replicates=replicates, batch_size=512).standard_error

        return jax.jit(jax.grad(error)).lower(np.arange(200.0)).compile().memory_analysis().temp_size_in_bytes

    assert memory(1_000_000) - memory(10_000) < 40 * 1_000_000  # a few numbers per replicate, not 200


def test_steps_say_so():
    for function, x in [
        (lambda w: jb.median()(SAMPLE, w), WEIGHTS),
        (lambda p: jb.estimate(SAMPLE, jb.quantile(p)), 0.5),
    ]:
        with pytest.raises(jb.InputError, match="harrell_davis"):
            jax.grad(function)(x)
    for function, x in [
        (lambda time: jb.estimate(jb.Sample(time, EVENT), jb.survival(2)), TIME),
        (lambda entry: jb.estimate(jb.Sample(TIME, EVENT, entry=entry), jb.mean()), ENTRY),
        (lambda trim: jb.estimate(SAMPLE, jb.winsorized_mean(trim)), 0.2),
        (lambda f: jb.bootstrap(jb.Sample(TIME, frequency=f), jb.mean(), key=0, replicates=9).bias, np.ones(13)),
    ]:
        with pytest.warns(jb.InferenceWarning, match="step function|are constants"):
            jax.eval_shape(jax.grad(function), x)
    with quietly(), pytest.raises(jb.InputError, match="cannot be traced"):
        jax.jit(lambda n: jb.bootstrap(SAMPLE, jb.mean(), key=0, replicates=n))(5)
