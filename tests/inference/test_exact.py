import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.inference.exact import contrasts
from tests import plain
from tests.support import MEN, close, within

SMALL = jb.Sample([1, 2, 2, 4, 7], [1, 0, 1, 1, 0])
OTHER = jb.Sample([1.5, 3, 5, 6], [1, 0, 1, 1])


def enumerated(sample):
    """Every ordered draw from the closed curve, sorted, with its probability."""
    times, cdf = plain.closed(plain.repeated(sample, sample.frequency))
    picks = np.array(list(itertools.product(range(len(times)), repeat=int(sample.size))))
    return np.sort(times[picks], axis=1), np.diff(cdf, prepend=0)[picks].prod(axis=1)


def summary(values, chances, level=0.8):
    mean = chances @ values
    ends = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], weights=chances, method="inverted_cdf")
    return [mean, np.sqrt(chances @ (values - mean) ** 2), *ends]


def ours(result, level=0.8):
    return [result.mean, result.standard_error, *result.interval("percentile", level=level)]


@pytest.mark.filterwarnings("ignore:.*(never reaches|single point)")
def test_one_sample_against_enumeration():
    draws, chances = enumerated(SMALL)
    for p, rank in ((0.1, 0), (0.4, 2), (0.5, 2), (0.9, 4)):
        close(ours(jb.exact.quantile(SMALL, p)), summary(draws[:, rank], chances))
        for q, other in ((0.3, 1), (0.5, 2), (0.7, 3)):
            covariance = np.cov(draws[:, rank], draws[:, other], aweights=chances, ddof=0)[0, 1]
            close(jb.exact.quantile_covariance(SMALL, p, q), covariance, 1e-8)
    for t in (0.5, 2, 7):
        alive = draws > t if t < 7 else draws == 7  # the mass on the last time, which is censored, lies beyond it
        close(ours(jb.exact.survival(SMALL, t)), summary(alive.mean(1), chances), atol=1e-12)
    close(jb.exact.moment(SMALL, 3), chances @ (draws**3).mean(1))
    close(jb.exact.quantile(SMALL, 0.5).moment(2), chances @ draws[:, 2] ** 2)
    mean, error = summary(draws.mean(1), chances)[:2]
    close(jb.exact.mean(SMALL).interval("t"), stats.t(4, mean, error).ppf([0.025, 0.975]), 1e-8)


def test_contrasts_against_enumeration_and_under_jit():
    (first, a), (second, b) = enumerated(SMALL), enumerated(OTHER)
    expected = summary((first[:, 2, None] - 2 * second[:, 2]).ravel(), np.outer(a, b).ravel())
    close(ours(jb.exact.contrast([SMALL, OTHER], [1, -2], p=0.5)), expected)
    with jax.enable_x64(True):
        close(jax.jit(lambda x, y: ours(jb.exact.contrast([x, y], [1, -2])))(SMALL, OTHER), expected)
        close(
            jax.jit(lambda s: jb.exact.quantile_covariance(s, 0.3, 0.7))(SMALL),
            jb.exact.quantile_covariance(SMALL, 0.3, 0.7),
        )


def test_convolution_keeps_its_error_bound(monkeypatch):
    samples = [jb.Sample(np.random.default_rng(seed).exponential(size=60)) for seed in range(3)]
    listed = jb.exact.contrast(samples, [1, 1, -2])
    monkeypatch.setattr(contrasts, "ENUMERATED", 100)
    convolved = jb.exact.contrast(samples, [1, 1, -2])
    assert listed.error_bound == 0 < convolved.error_bound < 1e-3 and "within" in repr(convolved)
    for level in (0.5, 0.9, 0.99):
        close(convolved.interval(level=level), listed.interval(level=level), 0, atol=convolved.error_bound)


def test_the_checked_median_and_its_monte_carlo_twin():
    median = jb.exact.quantile(MEN, 0.5)
    close(ours(median, 0.9), [1046.907, 10.096, 1031, 1060], atol=5e-4)
    assert "narrower than Efron's" in repr(median)
    boot = jb.bootstrap(MEN, jb.median(), key=0, replicates=100_000, scheme=jb.schemes.product_limit())
    within(boot.replicates.mean(), median.mean, boot.monte_carlo_error.bias)
    within(boot.standard_error, median.standard_error, boot.monte_carlo_error.standard_error)


@pytest.mark.optimized
def test_large_samples_against_uniform_order_statistics():
    n = 100_000
    sample = jb.Sample((np.arange(n) + 0.5) / n)
    median = jb.exact.quantile(sample, 0.5)
    close(
        [median.mean, median.standard_error],
        [stats.beta(50_001, 50_000).mean(), stats.beta(50_001, 50_000).std()],
        1e-5,
    )
    close(jb.exact.quantile_covariance(sample, 0.25, 0.5), 25_001 * 50_000 / (n + 1) ** 2 / (n + 2), 1e-5)
    close(jb.exact.survival(sample, 0.3).interval(), stats.binom(n, 0.7).ppf([0.025, 0.975]) / n)
    half = jb.Sample((np.arange(5000) + 0.5) / 5000)
    end = stats.norm.ppf(0.975) * np.sqrt(2) * stats.beta(2501, 2500).std()
    close(jb.exact.contrast([half, half], [1, -1]).interval(), [-end, end], atol=1 / 5000)


def test_bad_arguments():
    for call in (
        lambda: jb.exact.contrast([SMALL], [1, -1]),
        lambda: jb.exact.quantile(SMALL, 1),
        lambda: jb.exact.mean(SMALL).interval("percentile"),
    ):
        with pytest.raises(jb.InputError):
            call()
