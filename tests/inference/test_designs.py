"""Limits where data are tied, thin, uneven or stratified, against values worked out by hand."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxboot as jb
from jaxboot.schemes.base import Plan, Units
from jaxboot.trees import pytree
from tests.support import close, quietly, share_error

Z = stats.norm.ppf(0.975)


def wilson(count, size):
    return np.array(stats.binomtest(count, size).proportion_ci(method="wilson"))


def auto(sample, statistic, **options):
    return jb.bootstrap(sample, statistic, key=0, replicates=2, **options).interval("auto")


def relapses(count, size, others):
    """`count` of 100 relapse in one arm; in the other, of this `size`, only `others` die, and of another cause."""
    time = np.concatenate(
        [np.linspace(1, 11, count), [12] * (100 - count), 3 + np.arange(others), [12] * (size - others)]
    )
    arm = np.repeat([0, 1], [100, size])
    return jb.Sample(time, time < 12, cause=np.where(arm == 0, "relapse", "other"), columns={"arm": arm})


@pytest.mark.parametrize("sample", [jb.Sample([12] * 100, [0] * 100), jb.Sample([12], [0], frequency=[100])])
def test_those_censored_at_the_time_read_were_at_risk(sample):
    close(auto(sample, jb.survival([11.999, 12])), np.transpose([wilson(100, 100)] * 2))


def test_an_arm_with_no_relapse_counts_all_its_subjects():
    result = jb.compare(relapses(20, 100, 5), jb.cumulative_incidence([11.999, 12], "relapse"), by="arm", key=0)

    def newcombe(z):
        level = 2 * stats.norm.cdf(z) - 1
        low = stats.binomtest(20, 100).proportion_ci(level, method="wilson").low
        return np.hypot(0.2 - low, z**2 / (100 + z**2)) - 0.2

    close(result.p_value("auto"), [2 * stats.norm.sf(optimize.brentq(newcombe, 1, 6))] * 2, 1e-6)


def test_those_who_enter_later_say_nothing_of_the_time_before():
    sample = jb.Sample([9] * 102, [0] * 102, entry=[0, 0] + [5] * 100)
    low, high = auto(sample, jb.survival([4, 8]))
    close(low, [wilson(2, 2)[0], 1 / (1 + Z**2 * (5 / 2 + 3 / 102) / 8)])  # 2 at risk for 5 units of time, then 102
    close(high, [1, 1])


def test_replicates_cannot_show_a_death_that_few_early_entrants_did_not_have():
    sample = jb.Sample([*np.linspace(5.1, 9, 100), 9, 9], entry=[5] * 100 + [0, 0])
    boot = jb.bootstrap(sample, {"S": jb.survival(6), "area": jb.restricted_mean(6)}, key=0)
    with pytest.warns(jb.InferenceWarning, match="'S' and 'area'.*few subjects entered early"):
        usual = boot.interval()
    low = boot.interval("auto").low
    assert low["S"] < wilson(2, 2)[0] * usual.high["S"] * 1.2 and low["area"] < 4 < usual.low["area"]


def test_strata_narrow_the_score_interval():
    died = np.concatenate([np.arange(50) >= 5, np.arange(50) >= 45])
    sample = jb.Sample(2 - died, died, cause=np.ones(100), columns={"site": np.repeat([0, 1], 50)})
    size = 0.25 / (2 * 0.25 * 0.09 / 49)
    half = Z / (2 * np.sqrt(size + Z**2))
    statistics = {"S": jb.survival(1), "F": jb.cumulative_incidence(1, 1)}
    low, high = auto(sample, statistics, scheme=jb.schemes.case("site"))
    close([list(low.values()), list(high.values())], [[0.5 - half] * 2, [0.5 + half] * 2])


def test_strata_narrow_a_quantiles_limits_as_they_do_its_replicates():
    time = -np.log(1 - (np.arange(400) + 0.5) / 400)
    sample = jb.Sample([*time, *time * 12], columns={"site": np.repeat([0, 1], 400)})
    boot = jb.bootstrap(sample, jb.median(), key=0, scheme=jb.schemes.case("site"))
    width = np.ptp(boot.interval())
    close(boot.interval("auto"), boot.interval(), 0, atol=0.1 * width)
    assert np.ptp(auto(sample, jb.median())) > 1.25 * width


def test_tied_deaths_share_one_risk_set_in_a_cumulative_hazard():
    sample = jb.Sample([1, 2], [1, 0], frequency=[500, 500])
    close(auto(sample, jb.cumulative_hazard(1)), 0.5 + Z * np.sqrt(0.25 / 1000) * np.array([-1, 1]), 0, atol=1e-3)


def test_very_unequal_weights_keep_the_level():
    rng, missed, trials = np.random.default_rng(7), 0, 1_000
    for _ in range(trials):
        died = rng.random(120) < 0.1
        curve = jb.kaplan_meier(jb.Sample(2 - died, died, weight=np.exp(1.5 * rng.normal(size=120))))
        low, high = curve.interval(method="auto")
        missed += not low[0] <= 0.9 <= high[0]
    assert 0.01 < missed / trials < 0.05 + 3 * share_error(0.05, trials)


def test_limits_keep_widening_past_the_replicates_or_say_that_they_cannot():
    time = np.concatenate([np.linspace(2, 4, 50), [1], [25] * 49])
    sample = jb.Sample(time, time < 25, columns={"arm": np.repeat([0, 1], 50)})
    result = jb.compare(sample, jb.restricted_mean(24), by="arm", key=0, replicates=2_000)
    for method in ("auto", "expanded", "expanded-bca"):
        lows = [result.interval(method, level).low for level in (0.95, 0.99, 0.9999)]
        assert result.p_value(method) < 0.001 and result.estimate > lows[0] > lows[1] > lows[2]
    for method in ("percentile", "bca", "basic", "smoothed"):
        with pytest.warns(jb.InferenceWarning, match="runs off the end of the 2,000 replicates"):
            result.interval(method, 0.9999)


@pytest.mark.parametrize("area", [jb.time_lost(12, "relapse"), jb.restricted_mean(2.9)], ids=["lost", "restricted"])
def test_a_group_whose_replicates_never_vary_still_has_a_sampling_error(area):
    result = jb.compare(relapses(15, 10, 1), area, by="arm", key=0, replicates=2_000)
    assert "rare-event" in result.interval("auto").note and 0.2 < result.p_value("auto") < 0.7
    with pytest.warns(jb.InferenceWarning, match="Nobody in group 1 had died.*never vary"):
        result.p_value()


def test_the_rare_event_interval_has_the_variance_of_the_influence_values():
    rng = np.random.default_rng(0)
    life, limit, entry = rng.exponential(size=(3, 4_000)) * [[1], [2], [0.2]]
    entry, time = entry * (np.arange(4_000) % 2), entry + np.minimum(life, limit)
    sample = jb.Sample(
        time, life < limit, entry=entry, cause=rng.integers(2, size=4_000), weight=rng.uniform(1, 3, 4_000)
    )
    areas = {"restricted": jb.restricted_mean(1.5), "lost": jb.time_lost(1.5, 1)}
    low, high = jb.bootstrap(sample, areas, key=0, replicates=2).interval("rare-event", 1e-4)
    slopes = {name: (high[name] - low[name]) / (2 * stats.norm.ppf(0.5 + 0.5e-4)) for name in areas}
    fewest = np.sum((entry < 1.5) & (time >= 1.5))  # delayed entry widens it by at most one over those at risk
    close(slopes, jb.influence(sample, areas).standard_error, 1 / fewest)


def test_a_weighted_band_has_a_width_before_the_first_death_and_is_what_the_plot_draws():
    rng = np.random.default_rng(1)
    x, life = rng.normal(size=80), 1 + rng.exponential(size=80)
    sample = jb.Sample(life, columns={"x": x, "arm": rng.random(80) < stats.norm.cdf(x / 3)})
    options = {
        "by": "arm",
        "covariates": ["x"],
        "adjustment": "iptw",
        "key": 0,
        "replicates": 200,
        "simultaneous": True,
    }
    ax = jb.plot_curves(sample, **options)
    corners = ax.collections[0].get_paths()[0].vertices
    assert "auto (score)" in ax.get_title("left") and 0.7 < corners[corners[:, 0] == 0, 1].min() < 0.92
    with pytest.warns(jb.InferenceWarning, match="single point"):
        assert "percentile" in jb.plot_curves(sample, method="percentile", **options).get_title("left")


def test_a_plot_of_a_curve_draws_score_limits_on_request():
    ax = jb.kaplan_meier(jb.Sample(np.arange(1.0, 21))).plot(method="auto")
    corners = ax.collections[0].get_paths()[0].vertices
    close(corners[corners[:, 0] == 0, 1].min(), wilson(20, 20)[0])
    close(corners[corners[:, 0] == 5, 1].min(), wilson(15, 20)[0])


def test_auto_trusts_no_formula_for_a_users_scheme_or_subclass():
    @pytree
    class Twins(Plan):
        def draw(self, stream):
            return 2 * stream.below(np.arange(len(self.sample), dtype=np.int32) // 2, 2)

    class ByTwins(jb.schemes.Scheme):
        def plan(self, sample, reads, *, merge=False):
            return Twins(sample, Units())

    @pytree
    class Doubled(type(jb.survival(1))):
        def value(self, row):
            return 2 * super().value(row)

    twins = jb.Sample(np.repeat(np.arange(1.0, 51), 2))
    with quietly():
        close(jb.bootstrap(twins, jb.survival(25), key=0, scheme=ByTwins()).interval("auto"), wilson(25, 50), 0.02)
        close(jb.bootstrap(twins, Doubled(np.float64(25)), key=0).interval("auto"), 2 * wilson(50, 100), 0.04)
