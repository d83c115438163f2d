import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from tests import plain
from tests.support import BREAST, LOGLOGISTIC, close, quietly, within

pytestmark = pytest.mark.filterwarnings("ignore:A calibrated level:jaxboot.InferenceWarning")


def nested_loop(sample, fit, outer, inner, level, g=lambda value, error: (value, error), back=lambda y: y):
    """Arasan and Adam's two intervals, Q, Z and the roots, on the library's counts."""
    counts, inner_counts = (jb.counts(sample, key=0, replicates=outer, inner=size) for size in (None, inner))

    def root(pair, centre):
        with np.errstate(all="ignore"):
            return np.where(np.isclose(pair[0], centre, rtol=1e-12, atol=0), 0, (pair[0] - centre) / pair[1])

    whole, first = g(*fit(sample.frequency)), g(*np.array([fit(c) for c in counts]).T)
    roots, q, z = root(first, whole[0]), np.full(outer, np.nan), np.full(outer, np.nan)
    for b in np.flatnonzero(~np.isnan(roots)):
        second = g(*np.array([fit(c) for c in inner_counts[b]]).T)
        q[b], z[b] = plain.share_below(second[0], whole[0]), plain.share_below(root(second, first[0][b]), roots[b])

    def at(values, share):
        values = np.sort(values[~np.isnan(values)])
        return values[np.clip(int(len(values) * share + 1e-9), 1, len(values)) - 1]

    tails = [(1 - level) / 2, (1 + level) / 2]
    percentile = [back(at(first[0], at(q, tail))) for tail in tails]
    return percentile, [back(whole[0] - whole[1] * at(roots, at(z, tail))) for tail in tails[::-1]], q, z, roots


def beta_of(sample):
    def fit(counts):
        time, event, _ = plain.repeated(sample, counts)
        if not event.any() or time[event].min() == time.max():
            return np.nan, np.nan
        return np.array(plain.log_logistic(sample.time, sample.event, counts))[:, 1]

    return fit


def agree(double, expected, level):
    close([double.interval(m, level=level) for m in ("double-percentile", "double-t")], expected[:2], 1e-7)
    close((double.q, double.z), expected[2:4])
    close(double.roots, expected[4], atol=1e-7)


@pytest.fixture(scope="module")
def double():
    return jb.double_bootstrap(BREAST, LOGLOGISTIC, key=0, replicates=10_000, inner=1_000, progress=False)


@pytest.mark.optimized
def test_the_checked_breast_cancer_intervals(double):
    checked = {
        "percentile": [(-7.28, -4.02), (0.893, 1.725)],
        "studentized": [(-6.62, -3.63), (0.809, 1.575)],
        "double-percentile": [(-6.91, -3.74), (0.835, 1.631)],
        "double-t": [(-7.11, -3.76), (0.840, 1.650)],
    }
    for method, rows in checked.items():
        for name, ends in zip(("delta", "beta"), rows):
            part = double[name]
            tenths = [jax.tree.map(lambda a, i=i: a[i::10] if np.shape(a) == (10_000,) else a, part) for i in range(10)]
            error = np.std([tenth.interval(method) for tenth in tenths], axis=0, ddof=1) / np.sqrt(10)
            within(part.interval(method), ends, np.sqrt(2) * error)


@pytest.mark.optimized
def test_estimates_and_errors_agree_with_float64(double):
    fits = np.array(
        [plain.log_logistic(BREAST.time, BREAST.event, c) for c in jb.counts(BREAST, key=0, replicates=2000)]
    )
    for i, name in enumerate(("delta", "beta")):
        values = double.replicates[name][:2000]
        close(values, fits[:, 0, i], 1e-7)
        close((values - double.estimate[name]) / double.roots[name][:2000], fits[:, 1, i], 1e-7)


def test_a_fit_against_a_nested_loop():
    double = jb.double_bootstrap(BREAST, LOGLOGISTIC, key=0, replicates=60, inner=40)["beta"]
    agree(double, nested_loop(BREAST, beta_of(BREAST), 60, 40, 0.8), 0.8)
    close(double.calibrated_levels(level=0.8), np.sort(double.q)[[5, 53]])


def test_five_subjects_where_many_replicates_have_no_mle():
    sample = jb.Sample([1, 2, 3, 5, 8], [1, 0, 1, 0, 1])
    with pytest.warns(jb.InferenceWarning, match="inner replicates failed.*have no MLE"):
        double = jb.double_bootstrap(sample, LOGLOGISTIC, key=0, replicates=60, inner=40)["beta"]
    expected = nested_loop(sample, beta_of(sample), 60, 40, 0.6)
    assert double.failures == np.isnan(expected[2]).sum() > 0
    inner = jb.counts(sample, key=0, replicates=60, inner=40).reshape(-1, 5)
    assert double.inner_failures == sum(np.isnan(beta_of(sample)(c)[0]) for c in inner)
    agree(double, expected, 0.6)


def test_any_statistic_on_any_scale_and_under_jit():
    sample = jb.Sample(BREAST.time)

    def mean(counts):
        rows = np.repeat(sample.time, counts.astype(int))
        return rows.mean(), rows.std() / np.sqrt(32)

    def run(sample, **options):
        return jb.double_bootstrap(sample, jb.mean(), key=0, replicates=50, inner=70, **options)

    expected = nested_loop(sample, mean, 50, 70, 0.8)
    agree(run(sample, batch_size=16), expected, 0.8)
    agree(run(sample, standard_error=False), expected, 0.8)
    on_log = nested_loop(sample, mean, 50, 70, 0.8, lambda value, error: (np.log(value), error / value), np.exp)
    close(run(sample).interval("double-t", level=0.8, scale="log"), on_log[1])
    with jax.enable_x64(True):
        close(jax.jit(lambda s: run(s).interval("double-t", level=0.8))(sample), expected[1])


def test_a_quantile_needs_the_callers_standard_error():
    statistics = {"median": jb.median(tail="last"), "mean": jb.mean()}
    double = jb.double_bootstrap(BREAST, statistics, key=0, replicates=100, inner=50)
    assert np.isfinite([*double["median"].interval("double-percentile"), *double["mean"].interval("double-t")]).all()
    with pytest.raises(jb.InputError, match="For 'median'.*harrell_davis.*standard_error="):
        double.interval("double-t")
    unit = jb.double_bootstrap(
        BREAST, statistics["median"], key=0, replicates=100, inner=50, standard_error=lambda s, w: jnp.ones(())
    )
    with pytest.warns(jb.InferenceWarning, match="outside the possible range"):
        close(unit.interval("studentized"), unit.interval("basic"))


def test_a_level_off_the_end_warns():
    with quietly():
        double = jb.double_bootstrap(BREAST, jb.mean(), key=0, replicates=20, inner=70)
    with pytest.warns(jb.InferenceWarning, match="runs off the end"):
        double.interval("double-percentile", level=0.999)
