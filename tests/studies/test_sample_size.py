"""The search for a power, against a one-sided z-test, whose power is known."""

import math

import jax
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import jaxboot as jb
from jaxboot.errors import public
from jaxboot.studies.sample_size import search
from tests.support import quietly, share_error, within

CRITICAL = ndtri(0.975)
SHIFT = CRITICAL + ndtri(0.8)
"""The mean of z at which the power is 80%."""


def by_size(n):
    return ndtr(0.2 * math.sqrt(n) - CRITICAL)


def by_ratio(ratio):
    return ndtr(-10 * math.log(ratio) - CRITICAL)


def searched(curve, between, step=None, seed=0, trials=1000):
    rng = np.random.default_rng(seed)
    return public(search)(
        lambda value, _: jb.power(rng.random(trials) < curve(value)), "n", between, step, 0.8, trials, 0.95
    )


def holds(found, truth):
    return found.interval.low <= truth <= found.interval.high


@pytest.mark.parametrize(
    ("curve", "between", "truth"),
    [(by_size, (20, 2000), 197), (by_size, (20, 200), 197), (by_ratio, (0.3, 1.0), math.exp(-SHIFT / 10))],
)
def test_the_limits_hold_their_level(curve, between, truth):
    with quietly():
        found = [searched(curve, between, seed=seed) for seed in range(400)]
    within(np.mean([holds(one, truth) for one in found]), 0.95, share_error(0.95, 400), 3)
    assert np.mean([len(one.tried) for one in found]) < 9
    assert {one.rising for one in found} == {curve is by_size}


@pytest.mark.parametrize("ceiling", [0.81, 0.83, 0.9])
def test_a_curve_that_bends_under_a_ceiling_is_not_taken_for_a_line(ceiling):
    truth = math.ceil(((CRITICAL + ndtri(0.8 / ceiling)) / 0.2) ** 2)
    with quietly():
        found = [searched(lambda n: ceiling * by_size(n), (10, 9000), None, seed, 4000) for seed in range(100)]
    assert np.mean([holds(one, truth) for one in found]) > 0.95 - 3 * share_error(0.95, 100)


def test_a_follow_up_time_whose_gains_fade():
    truth = -5 * math.log(1 - (SHIFT / 0.2) ** 2 / 300)
    found = [searched(lambda t: by_size(-300 * math.expm1(-t / 5)), (0.5, 60.0), None, i, 4000) for i in range(100)]
    assert np.mean([holds(one, truth) for one in found]) > 0.95 - 3 * share_error(0.95, 100)


def test_steps_round_towards_more_power():
    found = searched(by_size, (21, 999), 50, trials=100_000)
    assert (found.value, *found.interval) == (200, 200, 200) and all(n % 50 == 0 for n in found.tried)
    assert type(found.value) is int and "smallest n with a power of 80% is 200" in repr(found)
    falling = searched(by_ratio, (0.3, 1.0), 0.1, trials=100_000)
    assert falling.value == 0.7 and "largest" in falling.conclusion


def test_nothing_is_read_beyond_the_range():
    with pytest.warns(jb.InferenceWarning, match="No n from 10 to 100 reaches"):
        short = searched(by_size, (10, 100))
    assert math.isnan(short.value) and short.interval == (100, np.inf) and not short.within_range
    with pytest.warns(jb.InferenceWarning, match="throughout"):
        ample = searched(by_size, (400, 4000))
    assert ample.value == 400 and ample.interval == (-np.inf, 400) and not ample.within_range
    with pytest.warns(jb.InferenceWarning, match="No n from 0.85 to 1"):
        assert searched(by_ratio, (0.85, 1.0)).interval == (-np.inf, 0.85)


def test_a_power_that_jumps_gets_limits_on_each_side_of_the_jump():
    with pytest.warns(jb.InferenceWarning, match="too uneven"):
        assert holds(searched(lambda x: 0.1 if x < 0.37 else 0.99, (0.0, 1.0)), 0.37)


def test_a_search_runs_studies_on_fresh_keys():
    def trial(key, events):
        z = jax.random.normal(key) + 0.2 * math.sqrt(events)
        return {"z": z, "p": jax.scipy.special.ndtr(-z)}

    found = jb.sample_size(trial, (50, 600), key=1, alpha=0.025, argument="events", step=2, of="p", level=0.999)
    assert holds(found, 198) and found.value % 2 == 0
    frame = found.to_frame()
    within(frame["power"], [by_size(n) for n in frame["events"]], frame["standard_error"] + 1 / 4000)
    assert found.plot().lines[-1].get_xdata()[0] == found.value
    with pytest.warns(jb.InferenceWarning, match="No n"):
        level = jb.sample_size(lambda key, n: jax.random.uniform(key), (1, 2), key=0, alpha=0.5)
    assert level.powers[0].estimate != level.powers[1].estimate


def shared_keys(seed, effects=(0.2,)):
    noise = np.random.default_rng(seed).normal(size=1000)
    scenarios = [{"n": n, "effect": effect} for n in (100, 150, 250, 300) for effect in effects]
    return jb.Grid(scenarios, [noise + s["effect"] * math.sqrt(s["n"]) > CRITICAL for s in scenarios]).power()


def test_a_grid_allows_for_its_shared_keys():
    covered = np.mean([holds(shared_keys(seed).sample_size(), 197) for seed in range(300)])
    assert 0.95 - 3 * share_error(0.95, 300) < covered < 1
    two = shared_keys(0, (0.1, 0.2))
    assert two.sample_size(where={"effect": 0.2}).value == shared_keys(0).sample_size().value
    with pytest.raises(jb.InputError, match="several curves"):
        two.sample_size()


def test_refusals():
    def trial(key, n):
        return {"a": jax.random.uniform(key), "b": jax.random.uniform(key)}

    for between, options, message in [
        ((50, 20), {}, "low and the high"),
        ((21, 23), {"step": 2}, "fewer than two"),
        ((20, 50), {"power": 80}, "fraction"),
        ((20, 50), {"power": 0.99, "trials": 500}, "trials=2,500"),
        ((20, 50), {}, "one test"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            jb.sample_size(trial, between, key=0, **options)
