"""The performance measures, and the trials that they need."""

import math
import pickle
import statistics

import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.inference.result import noted
from tests.support import close, quietly, within

MEASURES = ("bias", "empirical_se", "model_se", "rmse", "coverage", "power")


def t_tests(seed=0, n=8, mean=0.5, trials=400, shape=(), level=0.95):
    draws = np.random.default_rng(seed).normal(mean, 1, (n, trials, *shape))
    estimate, error = draws.mean(0), draws.std(0, ddof=1) / math.sqrt(n)
    arm = stats.t.ppf((1 + level) / 2, n - 1) * error
    interval = noted(estimate - arm, estimate + arm, "t", level)
    p_value = 2 * stats.t.sf(abs(estimate / error), n - 1)
    return {"estimate": estimate, "standard_error": error, "interval": interval, "p_value": p_value}


def by_loop(results, truth):
    """Table 6 of Morris, White and Crowther (2019), which rsimsum computes; the RMSE is the root of its MSE."""
    columns = (results["estimate"], results["standard_error"], *results["interval"], results["p_value"])
    rows = [row for row in zip(*columns) if math.isfinite(row[0])]
    k, mean = len(rows), statistics.fmean(row[0] for row in rows)
    empirical = math.sqrt(sum((row[0] - mean) ** 2 for row in rows) / (k - 1))
    variances = [row[1] ** 2 for row in rows if math.isfinite(row[1])]
    model = math.sqrt(statistics.fmean(variances))
    mse = sum((row[0] - truth) ** 2 for row in rows) / k
    mse_error = math.sqrt(sum(((row[0] - truth) ** 2 - mse) ** 2 for row in rows) / (k * (k - 1)))
    covers = [low <= truth <= high for _, _, low, high, _ in rows if not math.isnan(low + high)]
    cover, power = sum(covers) / len(covers), sum(row[4] <= 0.05 for row in rows) / k
    return {
        "bias": (mean - truth, empirical / math.sqrt(k)),
        "empirical_se": (empirical, empirical / math.sqrt(2 * (k - 1))),
        "model_se": (model, math.sqrt(statistics.variance(variances) / (4 * len(variances) * model**2))),
        "rmse": (math.sqrt(mse), mse_error / (2 * math.sqrt(mse))),
        "coverage": (cover, math.sqrt(cover * (1 - cover) / len(covers))),
        "power": (power, math.sqrt(power * (1 - power) / k)),
    }


def measured(result):
    return {name: (getattr(result, name), result.monte_carlo_error[name]) for name in MEASURES}


def damaged():
    results = t_tests()
    results["estimate"][:5] = [np.nan, np.nan, np.inf, -np.inf, np.inf]
    results["standard_error"][3:7] = [np.nan, -1, np.nan, np.inf]
    results["interval"].low[4:8] = np.nan
    results["p_value"][4:9] = np.nan
    return results


def test_the_measures_equal_a_plain_loop():
    close(measured(jb.performance(t_tests(), 0.4)), by_loop(t_tests(), 0.4))


def test_what_is_lost_is_counted_and_said():
    with pytest.warns(jb.InferenceWarning, match="5 trials gave no finite.* 2 trials lack.* 3 trials.* 4 trials lack"):
        result = jb.performance(damaged(), 0.5)
    close(measured(result), by_loop(damaged(), 0.5))
    assert (result.trials, result.failures) == (395, 5)
    assert result.missing == {"standard_error": 2, "interval": 3, "p_value": 4}
    with quietly():
        nothing = jb.performance({**t_tests(), "estimate": np.full(400, np.nan)}, 0)
    assert np.isnan(list(measured(nothing).values())).all() and "400" in repr(nothing)


def test_the_measures_and_their_errors_agree_with_theory():
    studies = jb.performance(t_tests(shape=(500,)), 0.5)
    critical, shift, sd = stats.t.ppf(0.975, 7), 0.5 * math.sqrt(8), math.sqrt(1 / 8)
    power = stats.ncf.sf(critical**2, 1, 7, shift**2)
    for name, expected in zip(MEASURES, (0, sd, sd, sd, 0.95, power)):
        values, errors = measured(studies)[name]
        within(values.mean(), expected, errors.mean() / math.sqrt(500))
        within(values.std() / errors.mean(), 1, 1 / math.sqrt(1000))


def test_methods_quantities_and_missing_parts():
    one, two = t_tests(1), t_tests(2, shape=(2,), level=0.9)
    ends = ({"b": one["interval"].low}, {"b": one["interval"].high})
    results = {
        "whole": one,
        "vector": two,
        "named": {"estimate": {"b": one["estimate"], "a": two["estimate"]}, "interval": jb.Interval(*ends)},
        "test": {"p_value": one["p_value"] < 0.2},
    }
    result = jb.performance(results, {"whole": 0.5, "vector": [0.4, 0.6], "named": {"a": 0, "b": 0.5}})
    close(result.bias["vector"], two["estimate"].mean(0) - [0.4, 0.6])
    close(result.coverage["vector"], 1 - jb.coverage(two["interval"], np.array([0.4, 0.6])).total)
    assert result.coverage["named"] == {"b": result.coverage["whole"], "a": None}
    assert result.bias["test"] is None and result.power["test"] == np.mean(one["p_value"] < 0.2)
    assert jb.performance({"estimate": [1, 2]}, 1).coverage is None
    frame = result.to_frame().set_index(["method", "quantity"])
    assert frame.loc["named"].index.tolist() == ["b", "a[0]", "a[1]"] and len(frame) == 7
    close(frame.loc[("named", "a[1]"), "bias"], two["estimate"][:, 1].mean())
    assert frame["level"].tolist()[:3] == [0.95, 0.9, 0.9] and "90% intervals" in repr(result)
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_a_bound_keeps_its_side():
    result = jb.performance({"interval": noted(np.arange(4.0), np.full(4, np.inf), "t", 0.9, side="lower")}, 2)
    assert result.coverage == 0.75 and "90% lower bounds" in repr(result)


def test_it_can_be_traced():
    with quietly():
        plain = jb.performance(damaged(), 0.5)
    close(measured(jax.jit(jb.performance)(damaged(), 0.5)), measured(plain), 1e-4)
    slope = jax.grad(lambda truth: jb.performance(damaged(), truth).rmse)(0.5)
    close(slope, -plain.bias / plain.rmse, 1e-3)


def test_a_study_of_tests_and_intervals():
    def trial(key, rate):
        arm = np.arange(20) % 2
        sample = jb.simulate(key, 20, jb.distributions.Exponential(rate), columns={"arm": arm})
        mean = jb.estimate(sample, jb.mean())
        interval = noted(0.6 * mean, 1.5 * mean, "rough", 0.9)
        return {
            "mean": {"estimate": mean, "interval": interval},
            "log-rank": {"p_value": jb.log_rank(sample, by="arm")},
        }

    grid = jb.study(trial, key=0, trials=300, scenarios={"rate": [2.0]})
    (result,) = grid.performance(lambda rate: 1 / rate).results
    within(result.bias["mean"], 0, result.monte_carlo_error["bias"]["mean"])
    assert result.level["mean"] == 0.9
    assert result.power["log-rank"] == jb.power(grid.results[0]["log-rank"]["p_value"]).estimate


def test_a_grid_has_a_truth_for_each_scenario_and_warns_once():
    scenarios = [{"mean": mean, "method": "x"} for mean in (0.5, 1.0, 2.0)]
    grid = jb.Grid(scenarios, [{"a": t_tests(mean=s["mean"]), "b": damaged()} for s in scenarios])
    with pytest.warns(jb.InferenceWarning, match="Up to 5 trials .* in 3 of 3 scenarios") as caught:
        frame = grid.performance({"a": lambda mean, **_: mean, "b": 0.5}).to_frame()
    assert len(caught) == 1 and frame["method (scenario)"].tolist() == ["x"] * 6
    close(frame.query("method == 'a'")["bias"].to_numpy(), [by_loop(t_tests(), 0.5)["bias"][0]] * 3)
    with pytest.raises(jb.InputError, match=r"mean=0.5.*\*\*_"):
        grid.performance(lambda mean: mean)


X = np.arange(4.0)


@pytest.mark.parametrize(
    ("results", "truth", "message"),
    [
        (X, 0, "must be a dict"),
        ({"estimate": X, "pvalue": X}, 0, "Did you mean 'p_value'"),
        ({"estimates": X}, 0, "Did you mean 'estimate'"),
        ({"a": {"estimate": X, "se": X}}, 0, r"results\['a'\].*'se'"),
        ({"a": {"estimate": X}, "b": X}, 0, r"results\['b'\] must"),
        ({"standard_error": X}, 0, "no 'estimate'"),
        ({"estimate": X, "standard_error": -X}, 0, "-1 is no standard error"),
        ({"estimate": X, "p_value": X}, 0, "2 is no p-value"),
        ({"estimate": X, "standard_error": X[:3]}, 0, "one shape"),
        ({"estimate": X, "interval": np.ones((4, 2))}, 0, "pair"),
        ({"estimate": (X, X)}, 0, "sequence of arrays"),
        ({"estimate": X > 1}, 0, "booleans"),
        ({"estimate": 1.0}, 0, "each trial"),
        ({"estimate": {"a": X}, "standard_error": {"b": X}}, 0, "names from its estimate"),
        ({"estimate": X}, X, "truth has the shape"),
        ({"estimate": X}, np.nan, "truth must"),
        ({"estimate": X}, lambda n: n, "grid.performance"),
        ({"a": {"estimate": X}, "b": {"estimate": X}}, {"a": 0, "c": 1}, r"no number for results\['b'\]"),
    ],
)
def test_refusals(results, truth, message):
    with pytest.raises(jb.InputError, match=message):
        jb.performance(results, truth)


def test_trials_needed():
    assert jb.trials_needed(0.005, share=0.5) == 10_000 and jb.trials_needed(0.03, sd=1) == 1112
    assert jb.trials_needed(0.01, jb.power([True] * 80 + [False] * 20)) == 1600
    assert jb.trials_needed(0.01, jb.power([True] * 100)) == 291  # as for a share of 0.97
    with quietly():
        half_lost = jb.coverage(([0] * 90 + [2] * 10 + [np.nan] * 100, [3] * 200), 1, 0.9)
        pilot = jb.performance({"a": damaged(), "b": t_tests(n=50)}, 0.5)
    assert jb.trials_needed(0.01, half_lost) == 1800
    for name in MEASURES[:5]:
        worst = max(pilot.monte_carlo_error[name].values())
        assert jb.trials_needed(worst / 3, pilot, measure=name) == 3600
    grid = jb.Grid([{"n": 1}, {"n": 2}], [np.arange(100) < 20, np.arange(100) < 50])
    assert jb.trials_needed(0.01, grid.power()) == 2500
    for call, message in [
        (lambda: jb.trials_needed(0.01), "one of these"),
        (lambda: jb.trials_needed(0.01, 0.95), "share= or sd="),
        (lambda: jb.trials_needed(0.01, pilot), "choose from 'bias'"),
        (lambda: jb.trials_needed(0.01, share=95), "fraction"),
        (lambda: jb.trials_needed(0.01, jb.performance({"estimate": [1]}, 0), measure="bias"), "larger pilot"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            call()
