"""Limits where few subjects, clusters or survivors carry the result, or where the curve has fallen very far."""

import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from tests.inference.test_designs import Z, auto
from tests.support import close, quietly, share_error


def exponential(size):
    return -np.log1p(-(np.arange(size) + 0.5) / size)


def test_one_death_does_not_make_a_thin_risk_set_certain():
    time = np.array([1, *np.linspace(2, 6, 96), 10, 11, 12])
    none, one = (auto(jb.Sample(time, time < first), jb.survival(10)).low for first in (0, 1.5))
    close(none, 3 / (3 + Z**2))  # Wilson's for 3 of 3
    assert abs(one - none) < 0.03


def test_two_waves_of_follow_up_keep_the_level():
    rng, trials, truth = np.random.default_rng(0), 400, np.exp(-0.2)
    limit, above = np.where(np.arange(200) < 190, 0.2, 2), 0
    for life in rng.exponential(5, (trials, 200)):
        curve = jb.kaplan_meier(jb.Sample(np.minimum(life, limit).clip(max=1), life < limit.clip(max=1)))
        above += curve.interval(method="score").low[-1] > truth
    assert above / trials < 0.025 + 3 * share_error(0.025, trials)


@pytest.mark.parametrize("time", [5, 12, 39])
def test_a_large_mean_number_of_events_has_the_limits_of_a_mean(time):
    rng = np.random.default_rng(0)
    stops = [np.append(np.sort(rng.uniform(0, 40, rng.poisson(40))), 40) for _ in range(200)]
    stop, start = np.concatenate(stops), np.concatenate([np.append(0, own[:-1]) for own in stops])
    sample = jb.Sample(stop, stop < 40, entry=start, id=np.repeat(range(200), list(map(len, stops))))
    counts = np.array([(own <= time).sum() for own in stops])
    half = Z * counts.std() / np.sqrt(200)
    close(auto(sample, jb.cumulative_hazard(time)), counts.mean() + np.array([-half, half]), atol=half / 10)


def test_many_light_deaths_among_heavy_survivors_are_known_well():
    """A case-cohort study. The weighted share has the variance of 500 counted deaths."""
    time = np.append(np.linspace(0.005, 9.995, 1000), [10] * 4000)
    sample = jb.Sample(time, time < 10, weight=np.where(time < 10, 1, 49.75))
    half = Z * np.sqrt(500 * 0.9975**2 + 0.0025**2 * (500 + 4000 * 49.75**2)) / 200_000
    close(auto(sample, jb.survival(5)), [0.9975 - half, 0.9975 + half], atol=half / 5)


def two_groups(first, second, died=None):
    time, group = np.append(first, second), np.repeat([0, 1], [len(first), len(second)])
    return jb.Sample(time, None if died is None else time < died, columns={"g": group, "row": np.arange(len(time))})


def test_a_group_in_which_all_have_died_never_varies_either():
    sample = two_groups(exponential(200), np.linspace(0.1, 2.2, 12))
    result = jb.compare(sample, jb.survival(2.3), by="g", key=0, replicates=200)
    assert result.p_value("auto") > 0.2
    with pytest.warns(jb.InferenceWarning, match="All in group 1 had died by time 2.3"):
        result.interval("percentile")


def test_a_group_that_dies_at_one_time_has_a_sampling_error():
    sample = two_groups([3] * 80 + [12] * 20, [3] * 8, died=12)
    p = jb.compare(sample, jb.restricted_mean(12), by="g", key=0, replicates=2).p_value("auto")
    assert 0.1 < p < stats.fisher_exact([[80, 20], [8, 0]]).pvalue


def test_a_risk_set_that_deaths_alone_have_thinned_is_not_rare():
    boot = jb.bootstrap(jb.Sample(exponential(20)), jb.restricted_mean(4), key=0, replicates=200)
    assert boot.interval("auto").about["method"] == "auto (expanded)"


def test_a_function_of_a_statistic_is_warned_of_as_the_statistic_is():
    sample = two_groups([3] * 15 + [12] * 85, [9] + [12] * 9, died=12)
    result = jb.compare(sample, jb.survival(6).then(lambda alive: 1 - alive), by="g", key=0, replicates=200)
    with pytest.warns(jb.InferenceWarning, match="Nobody in group 1 had died by time 6.*Leave out .then"):
        result.p_value("auto")


def test_a_ratio_over_zero_has_the_p_value_of_its_limits():
    with quietly():
        sample = two_groups(np.linspace(1, 2, 20), [1] + [9] * 19, died=9)
        result = jb.compare(sample, jb.survival(6), by="g", kind="ratio", key=0, replicates=2)
        close(result.interval("auto", 1 - result.p_value("auto")).low, 1, 1e-3)


def test_one_of_several_times_has_its_own_limits():
    sample = jb.Sample(exponential(40))
    close(auto(sample, jb.survival([0.5, 1])[1]), auto(sample, jb.survival(1)))


def test_a_survey_with_few_distinct_replicates_has_students_limits():
    columns = {"stratum": np.arange(200) // 50, "psu": np.arange(200) // 25}
    sample = jb.Sample(np.random.default_rng(0).exponential(1, 200), columns=columns)
    boot = jb.bootstrap(sample, jb.restricted_mean(1), key=0, scheme=jb.schemes.survey("stratum", "psu"))
    for level in (0.8, 0.9, 0.95):
        low, high = boot.interval("auto", level)
        assert (high - low) / 2 > 0.95 * stats.t.ppf((1 + level) / 2, 4) * boot.standard_error


def test_a_subset_that_loses_clusters_of_a_survey_says_so():
    cluster = np.arange(120) // 5
    sample = jb.Sample(exponential(120)[::-1], columns={"stratum": cluster // 6, "psu": cluster})
    survey = jb.schemes.survey("stratum", "psu")
    with pytest.warns(jb.InferenceWarning, match="lost 8 of the survey's clusters.*jb.per_group"):
        survey.checked(sample.where(cluster % 3 > 0))
    with pytest.raises(jb.InputError, match="single cluster.*jb.per_group"):
        survey.checked(sample.where(cluster % 6 == 0))
    assert len(survey.checked(sample.where(cluster < 12))) == 60  # whole strata may go


def three_exposed(life, **fields):
    return jb.fit(jb.Sample(life, columns={"g": np.arange(len(life)) < 3}, **fields), "cox", covariates=["g"])


def test_ids_alone_do_not_change_a_fits_auto_limits():
    life = np.append([0.3, 0.33, 0.36], exponential(100))
    plain, named = three_exposed(life), three_exposed(life, id=np.arange(103))
    close((named.interval("auto"), named.p_value("auto")), (plain.interval("auto"), plain.p_value("auto")), 1e-6)


def test_the_correction_for_small_samples_counts_subjects():
    life = exponential(12)
    cut = jb.Sample([*life / 2, *life], [0] * 12 + [1] * 12, entry=[0] * 12 + [*life / 2], id=[*range(12)] * 2)
    close(*(jb.fit(sample, "weibull").interval("auto") for sample in (cut, jb.Sample(life))), 1e-6)


def test_a_robust_test_of_a_covariate_that_few_carry_keeps_its_size():
    lives = np.random.default_rng(0).exponential(1, (300, 100))
    fits = [three_exposed(life, weight=np.ones(100)) for life in lives]
    p = np.array([fit.p_value("auto")["g"] for fit in fits])
    assert np.mean(p < 0.05) < 0.05 + 3 * share_error(0.05, 300)
    close(min(map(abs, (end["g"] for end in fits[0].interval("auto", 1 - p[0])))), 0, atol=1e-9)


def test_a_very_strong_effect_has_a_likelihood_ratio():
    sample = two_groups(np.linspace(0.5, 1, 40), [0.3] + [6.5] * 39, died=6)
    full, null = jb.fit(sample, "weibull", covariates=["g"]), jb.fit(sample, "weibull")
    close(
        full.p_value("likelihood-ratio")["g"], stats.chi2.sf(2 * (full.log_likelihood - null.log_likelihood), 1), 1e-5
    )


def test_a_curve_has_no_error_before_its_first_death_whatever_the_rounding():
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 1, 80) * (np.arange(80) > 40)
    time = np.append(0.001, entry[1:] + rng.exponential(3, 79))
    fields = {"entry": entry, "weight": rng.lognormal(0, 1, 80), "cause": np.arange(80) % 2}
    result = jb.aalen_johansen(jb.Sample(time, np.arange(80) > 0, **fields))
    assert result.survival.standard_error[0] == result[0].standard_error[0] == 0
    assert not np.isnan([*result.survival.interval(), *result[0].interval()]).any()
