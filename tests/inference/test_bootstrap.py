import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.cli.example import LOCATIONS
from tests import plain
from tests.support import BREAST, FIVE, MEN, R, close, quietly, share_error, within

AREA = jb.restricted_mean(100)


def test_efrons_table_1():
    times = [895, 936, 957, 973, 1001, 1016, 1033, 1058]
    boot, curve = jb.bootstrap(MEN, jb.survival(times), key=0, replicates=200_000), jb.kaplan_meier(MEN)
    close(boot.estimate, [0.9267, 0.8616, 0.8259, 0.7865, 0.7007, 0.6529, 0.5570, 0.4448], atol=5e-5)
    greenwood = [0.0267, 0.0357, 0.0397, 0.0438, 0.0512, 0.0546, 0.0612, 0.0666]
    close(curve.standard_error[np.searchsorted(curve.time, times)], greenwood, atol=5e-5)
    checked = [0.0267, 0.0356, 0.0397, 0.0439, 0.0513, 0.0547, 0.0613, 0.0670]
    within(boot.standard_error, checked, np.hypot(np.sqrt(2) * boot.monte_carlo_error.standard_error, 3e-5))


def test_efrons_table_3():
    boot = jb.bootstrap(MEN, LOCATIONS, key=0, replicates=200_000)
    estimate, bias, error, bias_error, error_error = (
        np.array(list(field.values()))
        for field in (boot.estimate, boot.bias, boot.standard_error, *boot.monte_carlo_error)
    )
    close(estimate, [1044, 1047.72, 1046.05, 1043.47, 1044.61, 1041.64, 1038.46], atol=0.005)
    within(bias, [3.83, 1.44, 0.20, -0.04, 4.46, 0.78, -0.19], np.sqrt(2) * bias_error)
    within(error, [13.57, 12.17, 11.34, 10.75, 12.69, 10.72, 10.36], np.sqrt(2) * error_error)
    assert boot["median"].interval("percentile", level=0.9) == (1029, 1080)
    slopes = np.array([2 / 0.02, 7 / 0.03])  # months per unit of probability, at most, between the atoms there
    within(boot["median"].interval("smoothed", level=0.9), [1029.6, 1076.5], slopes * share_error(0.05, 100_000))


@pytest.mark.parametrize("entry", [None, [0, 0, 1, 0, 2]])
def test_the_distribution_against_full_enumeration(entry):
    sample, draws = jb.Sample([1, 3, 3, 4, 7], [1, 1, 0, 1, 0], entry=entry), 200_000
    exact = {}
    for counts in (c for c in itertools.product(range(6), repeat=5) if sum(c) == 5):
        value = round(plain.trimmed_mean(plain.repeated(sample, counts), 0.1), 7)
        exact[value] = exact.get(value, 0) + stats.multinomial(5, [0.2] * 5).pmf(counts)
    replicates = jb.bootstrap(sample, jb.trimmed_mean(0.1), key=0, replicates=draws).replicates
    seen = [np.sum(abs(replicates - value) < 1e-6) for value in exact]
    assert sum(seen) == draws
    assert stats.chisquare(seen, draws * np.array(list(exact.values()))).pvalue > 1e-3


def test_each_interval_by_its_formula():
    boot = jb.bootstrap(BREAST, jb.survival(50), key=0, replicates=1000)
    values, estimate, z = boot.replicates, boot.estimate, stats.norm.ppf([0.025, 0.975])

    def order(p, values=values):
        return np.quantile(values, p, method="inverted_cdf")

    close((boot.bias, boot.standard_error), (values.mean() - estimate, values.std(ddof=1)))
    close(boot.interval("percentile"), order([0.025, 0.975]))
    close(boot.interval("normal"), estimate + z * values.std(ddof=1))
    close(boot.interval("basic"), 2 * estimate - order([0.975, 0.025]))
    close(boot.interval("bc"), order(stats.norm.cdf(2 * stats.norm.ppf(plain.share_below(values, estimate)) + z)))
    close(boot.interval("normal", scale="log"), estimate * np.exp(z * np.log(values).std(ddof=1)))
    close(boot.interval("basic", scale="log"), estimate**2 / order([0.975, 0.025]))
    close(boot.interval("percentile", side="lower"), [order(0.05), np.inf])
    close(boot.interval("basic", side="upper"), [-np.inf, 2 * estimate - order(0.05)])
    atoms = np.unique(values.round(12))
    cdf = [plain.share_below(values.round(12), atom) for atom in atoms]
    low, quartile, middle, third, high = np.interp([0.05, 0.25, 0.5, 0.75, 0.95], cdf, atoms)
    close(boot.interval("smoothed", level=0.9), [low, high])
    close(
        (boot.asymmetry, boot.percentile_sd(0.5)),
        ((high - middle) / (middle - low), (third - quartile) / 1.3489795),
        1e-7,
    )

    def greenwood(counts):
        rows = [row for row in plain.steps(*plain.repeated(BREAST, counts)) if row[0] <= 50]
        return float(rows[-1][3]) * np.sqrt(sum(d / (r * (r - d)) for _, d, r, _ in rows))

    errors, error = np.array([greenwood(c) for c in jb.counts(BREAST, key=0, replicates=1000)]), greenwood(np.ones(32))
    close(boot.interval("studentized"), estimate - error * order([0.975, 0.025], (values - estimate) / errors))
    roots = np.log(values / estimate) * values / errors
    close(
        boot.interval("studentized", scale="log"), estimate * np.exp(-error / estimate * order([0.975, 0.025], roots))
    )
    falling = (lambda s: np.log(-np.log(s)), lambda y: np.exp(-np.exp(y)))
    for method in boot.methods:
        close(boot.interval(method, scale=falling), boot.interval(method, scale="log-log"), 1e-7)


def test_monte_carlo_errors_match_the_spread_over_keys():
    runs = [jb.bootstrap(BREAST, AREA, key=key, replicates=500) for key in range(300)]
    for index, name in enumerate(("bias", "standard_error")):
        ratio = np.std([getattr(run, name) for run in runs]) / np.mean([run.monte_carlo_error[index] for run in runs])
        within(ratio, 1, 1 / np.sqrt(600))


def test_invariance_to_batch_size_row_order_and_time_scale():
    boot, order = jb.bootstrap(MEN, LOCATIONS, key=0, replicates=700), np.random.default_rng(0).permutation(97)
    close(jb.bootstrap(MEN, LOCATIONS, key=0, replicates=700, batch_size=33).replicates, boot.replicates, 1e-13)
    close(
        jb.bootstrap(jb.Sample(MEN.time[order], MEN.event[order]), LOCATIONS, key=0, replicates=700).replicates,
        boot.replicates,
        0,
    )
    for unit in (1e-12, 1e12):
        scaled = jb.bootstrap(jb.Sample(unit * MEN.time, MEN.event), LOCATIONS, key=0, replicates=700)
        for method in ("smoothed", "bc"):
            close({name: end / unit for name, end in scaled.interval(method).high.items()}, boot.interval(method).high)


def test_the_estimators_spread_and_frequencies():
    boot = jb.bootstrap(jb.Sample([1, 2, 3, 4]), jb.restricted_mean(4), key=0, replicates=100_000)
    assert boot.estimate == 2.5
    within(boot.standard_error, 0.559017, boot.monte_carlo_error.standard_error)
    forty = jb.Sample([1, 2, 3, 4], frequency=[10] * 4)
    close(jb.kaplan_meier(forty).standard_error[1], np.sqrt(0.25 / 40))
    boot = jb.bootstrap(forty, jb.survival(2), key=0, replicates=100_000)
    within(boot.standard_error, np.sqrt(0.25 / 40), boot.monte_carlo_error.standard_error)


def test_infinite_replicates_are_kept():
    with pytest.warns(jb.InferenceWarning, match=r"31\.\d%.* infinite.*restricted mean") as caught:
        boot = jb.bootstrap(FIVE, jb.median(), key=0, replicates=100_000)
    within(np.isinf(boot.replicates).mean(), 0.31744, share_error(0.31744, 100_000))
    assert len(caught) == 1 and boot.failures == 0 and boot.standard_error == np.inf
    assert boot.interval("percentile") == boot.interval("smoothed") == (2, np.inf)
    assert boot.interval("normal") == (-np.inf, np.inf) and boot.interval("basic") == (-np.inf, 10)
    with quietly():
        edge = jb.bootstrap(jb.Sample([1, 2, 3, 4], [1, 1, 0, 0]), jb.median(), key=0)
    with pytest.warns(jb.InferenceWarning, match="acceleration is taken as 0"):
        assert edge.interval("bca").high == np.inf


def test_bca_of_tied_medians():
    boot = jb.bootstrap(jb.Sample([1, 2, 3, 3, 3, 4, 5]), jb.median(), key=0)
    assert (
        boot.acceleration == 0
        and boot.interval("bca") == boot.interval("bc")
        and np.isfinite(boot.interval("bca")).all()
    )
    with pytest.warns(jb.InferenceWarning, match="single point"):
        assert jb.bootstrap(jb.Sample([7, 7, 7, 7]), jb.median(), key=0).interval("bca") == (7, 7)


def test_bca_against_scipy_on_the_same_replicates():
    time = R["aircondit"]
    boot = jb.bootstrap(jb.Sample(time), jb.mean(), key=0, replicates=20_000)
    earlier = stats.bootstrap((time,), np.mean, n_resamples=2, method="percentile", rng=0)
    earlier.bootstrap_distribution = boot.replicates.round(9)
    theirs = stats.bootstrap(
        (time,), lambda x, axis: np.mean(x, axis).round(9), n_resamples=0, bootstrap_result=earlier
    )
    ranks = [
        np.searchsorted(np.sort(earlier.bootstrap_distribution), np.round(ends, 9))
        for ends in (boot.interval("bca"), theirs.confidence_interval)
    ]
    assert abs(ranks[0] - ranks[1]).max() <= 2  # scipy interpolates between neighbouring order statistics


def test_against_boot_ci():
    boot, answer = jb.bootstrap(BREAST, AREA, key=0, replicates=400_000), R["boot"]
    within(boot.standard_error, answer["sd"], np.sqrt(2) * boot.monte_carlo_error.standard_error)
    error = np.sqrt(2) * share_error(0.05, 400_000) / stats.norm.pdf(1.645) * answer["sd"]
    for method, factor in (("basic", 1), ("percentile", 1), ("bca", 1.6)):  # BCa also estimates its bias correction
        within(boot.interval(method, level=0.9), answer[method], factor * error)


def test_bca_at_large_n_needs_no_n_by_n_work():
    time = np.random.default_rng(0).lognormal(0, 1.5, 200_000)
    centred = time - time.mean()
    expected = np.sum(centred**3) / 6 / np.sum(centred**2) ** 1.5
    sample = jb.Sample(time)
    close(jb.bootstrap(sample, jb.mean(), key=0, replicates=2).acceleration, expected, 1e-6)


def test_the_grouped_jackknife_estimates_the_acceleration():
    """Sums of 5 rows keep the skewness of the total. Its Monte Carlo error comes from dealing the groups afresh."""
    rng = np.random.default_rng(0)
    time = rng.exponential(size=2500)

    def acceleration(values):
        return stats.skew(values, axis=-1) / 6 / np.sqrt(values.shape[-1])

    error = acceleration(rng.permuted(np.tile(time, (300, 1)), axis=1).reshape(300, 500, 5).sum(2)).std()
    found = jb.bootstrap(jb.Sample(time), jb.winsorized_mean(0), key=0, replicates=2).acceleration  # the mean, as steps
    within(found, acceleration(time), error, 3)
    assert 3 * error < acceleration(time) / 2  # so that 0, or twice the value, would fail


def test_results_survive_pickling():
    boot = jb.bootstrap(BREAST, {"area": AREA}, key=0, replicates=200)
    assert pickle.loads(pickle.dumps(boot)).interval("bca") == boot.interval("bca")
    own = jb.bootstrap(BREAST, lambda s, w: w @ s.time, key=0, replicates=200)
    loaded = pickle.loads(pickle.dumps(own))
    assert loaded.interval("bc") == own.interval("bc") and repr(loaded) == repr(own)
    with pytest.raises(jb.InputError, match="could not be pickled"):
        loaded.interval("bca")


def test_bad_options():
    boot = jb.bootstrap(BREAST, jb.median(tail="last"), key=0, replicates=100)
    with quietly():
        argmax = jb.bootstrap(BREAST, lambda s, w: s.time[(w.cumsum() >= 16).argmax()], key=0, replicates=100)
    for call, message in [
        (lambda: boot.interval(level=95), r"\(0, 1\)"),
        (lambda: boot.interval("abc"), "'percentile'"),
        (lambda: boot.interval(side="left"), "'lower'"),
        (lambda: boot.interval(scale="logit"), "logit scale cannot hold"),
        (lambda: boot.interval("double-t"), "jb.double_bootstrap"),
        (lambda: boot.interval("studentized"), "harrell_davis.*'percentile'"),
        (lambda: argmax.interval("studentized"), "step function"),
        (lambda: boot["mean"], "no part 'mean'"),
        (lambda: jb.bootstrap(BREAST, AREA, key=0, replicates=0), "from 1 to"),
        (lambda: jb.bootstrap(BREAST, AREA, key=0.5), "key must be an int"),
        (lambda: jb.bootstrap(BREAST, AREA, key=0, scheme="case"), "jb.schemes"),
        (lambda: jb.bootstrap(BREAST, AREA, key=0, devices=[0]), "jax.local_devices"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            call()
