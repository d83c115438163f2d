"""The score and expanded intervals, and the choice among methods."""

import pickle

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxboot as jb
from benchmarks.levels.pages import CHOSEN
from jaxboot.engine.devices import Settings
from jaxboot.inference.intervals.choice import chosen
from jaxboot.inference.resampling.design import Design
from tests import kinds
from tests.support import BREAST, MADE, close, quietly, share_error, within

Z = stats.norm.ppf(0.975)
TWO = jb.Sample([*range(1, 21), *np.arange(1, 31) * 1.5], columns={"arm": [0] * 20 + [1] * 30})
AREA = jb.restricted_mean(100)


def wilson(count, size):
    return np.array(stats.binomtest(count, size).proportion_ci(method="wilson"))


def solved(share, variance, z):
    """The share from which this one lies z of that share's standard errors away."""
    size, bracket = share * (1 - share) / variance, (share, 1) if z > 0 else (0, share)
    return optimize.brentq(lambda p: p - share - z * np.sqrt(p * (1 - p) / size), *bracket, xtol=1e-14)


def once(sample, statistic, method=jb.bootstrap, **options):
    with quietly():
        return method(sample, statistic, key=0, replicates=2, **options)


def test_without_censoring_the_score_interval_is_wilsons_and_a_difference_newcombes():
    times, alive = [0.5, 6, 19, 25], np.array([[20, 14, 1, 0], [30, 26, 18, 14]])
    limits = np.array([[wilson(count, size) for count in counts] for counts, size in zip(alive, (20, 30))])
    each = once(TWO, jb.per_group(jb.survival(times), "arm")).interval("auto")
    close([each.low[0], each.high[0], each.low[1], each.high[1]], limits.transpose(0, 2, 1).reshape(4, 4))
    first, other = shares = alive / [[20], [30]]
    gaps = abs(limits - shares[..., None])
    low, high = once(TWO, jb.survival(times), jb.compare, by="arm").interval("score")
    close(low, other - first - np.hypot(gaps[1, :, 0], gaps[0, :, 1]))
    close(high, other - first + np.hypot(gaps[1, :, 1], gaps[0, :, 0]))
    low, high = once(TWO, jb.survival(times), jb.compare, by="arm", kind="ratio").interval("score")
    close(other - low * first, np.hypot(gaps[1, :, 0], low * gaps[0, :, 1]))
    close(high[:3] * first[:3] - other[:3], np.hypot(gaps[1, :3, 1], high[:3] * gaps[0, :3, 0]))
    assert high[3] == np.inf


@pytest.mark.parametrize("roles", [{}, {"entry": "entry", "weight": "weight"}], ids=["plain", "late and weighted"])
def test_an_incidence_counts_as_a_share_with_its_variance(roles):
    sample = kinds.study(cause="cause", **roles)
    share = kinds.incidence(sample, sample.mass, 12, 0)
    error = kinds.nudged_error(lambda weights: kinds.incidence(sample, weights, 12, 0), sample)
    found = once(sample, jb.cumulative_incidence(12, "relapse")).interval("auto")
    close(found, [solved(share, error**2, z) for z in (-Z, Z)], 1e-6)


def test_a_quantiles_limits_are_where_the_curves_limits_reach_it():
    curve, levels = jb.kaplan_meier(BREAST), [0.05, 0.3, 0.5, 0.8]
    boot = once(BREAST, {"quantile": jb.quantile(levels), "hazard": jb.cumulative_hazard(60)})
    low, high = boot.interval("auto")
    ends = [np.array([solved(*pair, z) for pair in zip(curve.survival, curve.standard_error**2)]) for z in (-Z, Z)]
    first, last = ([curve.time[end <= 1 - p].min(initial=np.inf) for p in levels] for end in ends)
    close(low["quantile"], [0, *first[1:]])  # before any death, 32 subjects cannot rule out 5%
    close(high["quantile"], last)
    assert low["hazard"] < boot.estimate["hazard"] < high["hazard"]
    close([low["hazard"], high["hazard"]], [-np.log(end[curve.time <= 60][-1]) for end in ends[::-1]], 0.03)


def test_groups_that_are_alike_share_a_quantiles_error_equally():
    time = np.arange(1.0, 41)
    sample = jb.Sample([*time, *time + 15], columns={"arm": [0] * 40 + [1] * 40})
    result = once(sample, jb.median(), jb.compare, by="arm")
    low, high = once(jb.Sample(time), jb.median()).interval("auto", 2 * stats.norm.cdf(Z / np.sqrt(2)) - 1)
    assert result.interval("auto") == (15 + low - high, 15 + high - low)
    p = result.p_value("auto")
    assert result.interval("auto", 1 - 1.01 * p).low > 0 >= result.interval("auto", 1 - 0.99 * p).low


def test_the_expanded_interval_reads_the_replicates_at_students_level():
    untied = jb.Sample(
        BREAST.time + np.random.default_rng(0).random(32), BREAST.event
    )  # so that each rank is one value's
    boot, values = jb.bootstrap(untied, AREA, key=0), jb.jackknife(untied, AREA).replicates
    squares = (values - values.mean()) ** 2
    t = stats.t.ppf([0.025, 0.975], min(2 * squares.sum() ** 2 / (squares**2).sum(), 31))
    bias = stats.norm.ppf(np.mean(boot.replicates < boot.estimate))
    corrected = bias + (bias + t) / (1 - boot.acceleration * (bias + t))
    for method, z in (("expanded", t), ("expanded-bca", corrected)):
        ranks = np.searchsorted(np.sort(boot.replicates), boot.interval(method), side="right")
        close(ranks, np.ceil(10_000 * stats.norm.cdf(z)), atol=1.5)


def test_each_part_has_its_own_method_and_says_which():
    with quietly():
        boot = jb.bootstrap(BREAST, {"median": jb.median(), "area": AREA, "mean": jb.mean()}, key=0, replicates=300)
    interval = boot.interval("auto")
    methods = ["score", "expanded", "studentized on the log scale"]
    assert list(boot.to_frame("auto").chosen) == methods and all(name in interval.note for name in methods)
    close([end["area"] for end in interval], boot["area"].interval("expanded"))
    close([end["mean"] for end in interval], boot["mean"].interval("studentized", scale="log"))
    assert repr(pickle.loads(pickle.dumps(interval))) == repr(interval)
    with pytest.raises(jb.InputError, match="score interval is for"):
        boot["area"].interval("score")


def test_auto_takes_the_methods_that_the_study_says_it_does():
    curves = {"survival": jb.survival(9), "incidence": jb.cumulative_incidence(9, "relapse"), "quantile": jb.median()}
    curves["restricted mean"], found = jb.restricted_mean(9), {}
    for kind in ("", "difference", "ratio"):
        design = once(
            kinds.RISKS, curves, *[jb.compare] * bool(kind), **{"by": "arm", "kind": kind} if kind else {}
        ).design
        found |= {name + f", {kind}" * bool(kind): chosen(design, (name,)) for name in curves}
    models = {"cox": jb.cox(["arm"]), "weibull": jb.mle("weibull", covariates=["arm"])}
    design = Design.of(kinds.RISKS, models, 0, 2, jb.schemes.case(), Settings())
    paths = {"Cox coefficient": ("cox", "arm"), "parametric coefficient": ("weibull", "arm")}
    for name, path in {**paths, "parametric shape": ("weibull", "shape")}.items():
        found[f"{name}, resampled"] = chosen(design, path)
    assert {name: str(choice) for name, choice in found.items()} == {name: CHOSEN[name] for name in found}


def test_clusters_of_twins_count_once():
    time = np.arange(1.0, 41)
    twins = jb.Sample(np.repeat(time, 2), columns={"pair": np.repeat(range(40), 2)})
    boot = jb.bootstrap(twins, {"S": jb.survival(8), "m": jb.median()}, key=0, scheme=jb.schemes.case(cluster="pair"))
    low, high = interval = boot.interval("auto")
    assert "score, percentile" in interval.note
    t = stats.t.ppf(0.975, 2 * (8 * 0.8**2 + 32 * 0.2**2) ** 2 / (8 * 0.8**4 + 32 * 0.2**4))
    close([low["S"], high["S"]], [solved(0.8, boot.standard_error["S"] ** 2, z) for z in (-t, t)], 1e-3)


def test_auto_under_jit():
    def summary(sample):
        result = jb.compare(sample, {"m": jb.quantile(0.3), "S": jb.survival(30)}, by="arm", key=0, replicates=2)
        return result.interval("auto"), result.p_value("auto")

    with jax.enable_x64(True), quietly():
        close(jax.jit(summary)(MADE), summary(MADE), 1e-7)


def test_the_corrected_likelihood_ratio_is_near_the_exact_normal_intervals():
    rng, x = np.random.default_rng(0), np.arange(14) % 2
    y = rng.normal(size=14) + x
    fit = jb.fit(jb.Sample(np.exp(y), columns={"x": x}), "log-normal", covariates=["x"])
    test = stats.ttest_ind(y[x == 1], y[x == 0])
    sigma = fit.estimate["sigma"] * np.sqrt(14 / stats.chi2.ppf([0.975, 0.025], 12))
    for method, tolerance in (("auto", 0.025), ("likelihood-ratio", np.inf)):
        low, high = fit.interval(method)
        ratios = [(high["x"] - low["x"]) / np.ptp(test.confidence_interval()), *[low["sigma"], high["sigma"]] / sigma]
        assert (abs(np.array(ratios) - 1).max() < min(tolerance, 0.1)) == (method == "auto")
    close(fit.p_value("auto")["x"], test.pvalue, 0.02)
    assert "auto (corrected likelihood-ratio)" in repr(fit.interval("auto"))


def test_a_robust_fit_has_walds_interval_with_positive_limits():
    fit = jb.fit(BREAST, "weibull", robust=True)
    expected = -np.log(fit.residuals)
    units = expected.sum() ** 2 / (expected**2).sum()
    reach = stats.t.ppf(0.975, units) * np.sqrt(units / (units - 1))
    close(fit.interval("auto"), fit.interval("wald", 2 * stats.norm.cdf(reach) - 1, "log"), 1e-3)  # Wallace's t


def test_the_score_interval_keeps_its_level_where_the_percentile_interval_does_not():
    law = jb.distributions.Weibull(2.0, 1.0)

    def trial(key):
        sample = jb.simulate(key, 25, law, jb.distributions.Uniform(0, 1.5))
        boot = jb.bootstrap(sample, jb.survival(0.4), key=key, replicates=199)
        return boot.interval("auto"), boot.interval("percentile")

    auto, usual = (jb.coverage(ends, law.survival(0.4)) for ends in jb.study(trial, key=0, trials=3_000))
    assert auto.total < 0.05 + 3 * share_error(0.05, 3_000) < usual.total
    within(auto.total, 0.05, share_error(0.05, 3_000), 4)


def test_a_band_warns_of_heavy_censoring_and_names_the_remedy():
    curve = jb.kaplan_meier(jb.Sample(np.arange(1, 101), np.arange(100) % 4 == 0))
    with pytest.warns(jb.InferenceWarning, match="75% censored.*critical='bootstrap'"):
        curve.band()
    curve.band("renyi"), jb.kaplan_meier(jb.datasets.channing()).band()
