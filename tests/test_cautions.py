"""Answers that need a warning or a refusal, and what those must name."""

import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from tests.support import BREAST
from tests.test_awkward import AREA, DAYS, DIED, arms, trial, warns


def test_a_time_past_the_end_of_follow_up():
    short = jb.Sample([2, 4, 6, 8, 10], [1, 1, 0, 1, 0])
    for statistic in (jb.survival([5, 60]), jb.restricted_mean(60), jb.cumulative_hazard(60)):
        with warns("60 lies past the end of follow-up, at 10"):
            jb.estimate(short, statistic)
    for read in (jb.kaplan_meier(short), lambda time: jb.exact.survival(short, time)):
        with warns("60 lies past the end of follow-up, at 10"):
            read(60)
    sample = jb.Sample([*short.time, 3, 50, 70], [*short.event, 1, 1, 0], columns={"arm": list("aaaaabbb")})
    with warns("^For group 'a', 'area': The restricted mean to 60.*at 10[^F]*$"):
        jb.compare(sample, {"area": jb.restricted_mean(60)}, by="arm", key=0, replicates=9)
    assert jb.estimate(jb.Sample([1, 2]), jb.survival(60)) == 0  # a curve that has ended is known for ever


def test_one_cluster_in_a_group_is_refused_and_few_are_named():
    arm, scheme = np.repeat(["a", "b"], 10), jb.schemes.case(cluster="site")
    with pytest.raises(jb.InputError, match="Group 'b' has a single cluster of 'site'"):
        jb.compare(trial(arm=arm, site=np.minimum(range(20), 10)), AREA, by="arm", key=0, scheme=scheme)
    sample = trial(arm=arm, site=np.arange(20) % 3 + 3 * (arm == "b"))
    with warns(r"few clusters \(3 in arm 'a'; 3 in arm 'b'\)"):
        jb.compare(sample, AREA, by="arm", key=0, replicates=9, scheme=scheme)
    for method in (jb.jackknife, jb.influence):
        with warns(r"few clusters \(6\)"):
            method(sample, AREA, scheme=scheme)
    with warns(r"single subject \(1 in arm 'b'\)"):
        jb.compare(trial(arm=["a"] * 19 + ["b"]), AREA, by="arm", key=0, replicates=9)


def test_every_method_warns_of_an_interval_that_is_one_point():
    sample, early = jb.Sample([5, 6, 7, 8], [1, 0, 1, 0]), jb.survival([3, 7])
    for read in (
        jb.bootstrap(sample, early, key=0).interval,
        jb.jackknife(sample, early).interval,
        jb.influence(sample, early).interval,
        jb.exact.survival(sample, 3).interval,
    ):
        with warns("single point"):
            assert np.ravel(read())[0] == 1


def test_the_jackknife_of_a_step_function_warns():
    for statistic in (jb.median(), jb.winsorized_mean(0.1), lambda s, w: jb.median()(s, w)):
        with warns("inconsistent"):
            jb.jackknife(trial(), statistic)


def test_the_exact_bootstrap_says_that_it_ignores_delayed_entry():
    late = jb.Sample(DAYS, DIED, entry=DAYS // 3)
    for call in (
        jb.exact.mean,
        jb.exact.quantile,
        lambda s: jb.exact.survival(s, 20),
        lambda s: jb.exact.contrast([s, trial()]),
        lambda s: jb.exact.quantile_covariance(s, 0.3, 0.5),
        lambda s: jb.bootstrap(s, AREA, key=0, replicates=9, scheme=jb.schemes.product_limit()),
    ):
        with warns("ignores delayed entry"):
            call(late)
    jb.exact.mean(trial().given_survival_to(10))  # all enter together


def test_a_distribution_fitted_to_the_same_data_is_noticed():
    curve, fit = jb.kaplan_meier(BREAST), jb.fit(BREAST, "weibull")
    rebuilt = jb.distributions.Weibull(**fit.estimate)
    for law in (fit.distribution, rebuilt.survival, lambda t: np.exp(-((t / rebuilt.scale) ** rebuilt.shape))):
        with warns("weibull distribution that was fitted to these same data"):
            curve.band().contains(law)
    assert curve.goodness_of_fit(law, replicates=20).critical == "model bootstrap"
    assert curve.goodness_of_fit(jb.distributions.Weibull(1.0, 120)).critical == "exact"


def test_a_level_with_few_deaths_is_named():
    site = np.array(["large"] * 20, object)
    site[[1, 5]] = "tiny"
    model = jb.mle("exponential", covariates=["site"])
    with warns("'rate' and 'site'.*have no MLE.*level 'tiny' of 'site' has 2 deaths"):
        jb.bootstrap(trial(site=site), model, key=0, replicates=60)
    site[3] = "none"
    with pytest.raises(jb.InputError, match="No MLE exists: level 'none' of 'site' has 0 deaths"):
        jb.estimate(trial(site=site), model)


def test_warnings_and_errors_name_the_group():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jb.compare(arms(range(1, 21), range(1, 12), 20), {"m": jb.median()}, by="arm", key=0, replicates=99)
        jb.plot_curves(jb.Sample([1, 3, 4, 5], entry=[0, 2, 0, 0], columns={"arm": list("aabb")}), by="arm")
    plt.close("all")
    first, second = (str(item.message) for item in caught)
    assert first.startswith("For 'm'") and "curve of group 'b' never" in first
    assert second.startswith("For group 'a': The risk set empties")
    sample = jb.Sample([1, 2, 3, 4, 0, 6], columns={"arm": list("aaabbb")})
    with pytest.raises(jb.InputError, match="In group 'b': A death is at time 0 in row 4"):
        jb.compare(sample, jb.mle("weibull"), by="arm", key=0)


def test_messages_for_a_folder_of_scenarios_and_for_values_in_place_of_a_name(tmp_path):
    jb.study(lambda key, n: jax.random.uniform(key), key=0, trials=2, scenarios={"n": [1, 2]}, checkpoint=tmp_path)
    with pytest.raises(jb.CheckpointError, match="2 scenarios.*such as .*scenario-"):
        jb.read_checkpoint(tmp_path)
    frame = pd.DataFrame({"time": DAYS, "status": DIED})
    for event in (frame["status"] == 1, DIED, list(DIED)):
        with pytest.raises(jb.InputError, match="takes names of columns, and event was given values"):
            jb.Sample.from_frame(frame, "time", event)
