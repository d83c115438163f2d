import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.distributions import Exponential, LogLogistic, Uniform, Weibull
from tests import plain
from tests.support import close, share_error, within

LIFE = Weibull(2, 1.5)


@pytest.mark.parametrize("entry", [None, Uniform(0, 1)])
@pytest.mark.parametrize("design", ["exponential", "uniform", "fixed", "koziol-green"])
def test_each_design_censors_the_wanted_share_and_leaves_the_curve_right(design, entry):
    censoring = jb.censoring_for(0.3, LIFE, design=design, entry=entry)
    close(jb.censored_share(LIFE, censoring, entry=entry), 0.3)
    sample = jb.simulate(1, 20_000, LIFE, censoring, entry=entry)
    within(1 - sample.event.mean(), 0.3, share_error(0.3, 20_000))
    curve = jb.kaplan_meier(sample)
    within(curve(1.0), LIFE.survival(1.0), curve.standard_error[np.searchsorted(curve.time, 1.0)])
    assert ("limit" in sample.columns) == (design == "fixed")


def test_the_checked_censoring_rates():
    close(
        [jb.censoring_for(share, LogLogistic(-18, 4)).rate for share in (0.1, 0.15)],
        [0.00106839, 0.00165971],
        atol=5e-9,
    )
    close(jax.grad(lambda share: jb.censoring_for(share, Exponential(2.0)).rate)(0.2), 2 / 0.8**2, 1e-4)


def test_a_sample_is_the_same_under_jit_and_is_unrelated_to_its_bootstrap():
    sample = jb.simulate(5, 50, LIFE, Exponential(0.5))
    close(jax.jit(lambda key: jb.simulate(key, 50, LIFE, Exponential(0.5)).time)(jax.random.key(5)), sample.time, 1e-4)

    def trial(key):
        sample = jb.simulate(key, 2, Uniform(0, 1))
        return sample.time.sum(), jb.counts(sample, key=key, replicates=1)[0, 0]

    within(stats.pearsonr(*jb.study(trial, key=0, trials=20_000))[0], 0, 1 / np.sqrt(20_000))


@pytest.mark.parametrize(
    ("censoring", "truth"), [(Exponential, lambda r, c: r / (r + c)), (jb.KoziolGreen, lambda r, c: 1 / (1 + c))]
)
def test_score_weights_give_the_gradient_of_the_death_rate(censoring, truth):
    def outcome(x, key):
        sample = jb.simulate(key, 5, Exponential(x[0]), censoring(x[1]), entry=Exponential(1.0), gradient="score")
        return jb.score_weight(sample) * (sample.event.mean() - 0.6)

    x = np.array([1.0, 0.5])
    slopes = jb.study(lambda key: jax.grad(outcome)(x, key), key=0, trials=100_000)
    within(slopes.mean(0), plain.slope(lambda x: truth(*x), x), slopes.std(0) / np.sqrt(100_000))


def test_a_smoothed_flag_gives_the_gradient_in_the_follow_up():
    def outcome(x, key):
        return jb.simulate(key, 20, Exponential(x[0]), x[1], bandwidth=0.02).event.mean()

    x = np.array([1.0, 0.8])
    slopes = jb.study(lambda key: jax.grad(outcome)(x, key), key=0, trials=20_000)
    within(slopes.mean(0), np.exp(-0.8) * x[::-1], slopes.std(0) / np.sqrt(20_000))


def test_pathwise_gradients_are_exact_without_censoring_and_warn_with_it():
    def mean(rate, censoring=None, **options):
        return jb.estimate(jb.simulate(0, 30, Exponential(rate), censoring, **options), jb.mean())

    close(jax.grad(mean)(2.0), -mean(2.0) / 2, 1e-5)
    with pytest.warns(jb.InferenceWarning, match="biased"):
        jax.eval_shape(jax.grad(mean), 2.0, 1.0)
    with pytest.raises(jb.InputError, match="bandwidth"):
        jax.eval_shape(jax.grad(lambda end: mean(2.0, Uniform(0, end), gradient="score")), 1.0)
