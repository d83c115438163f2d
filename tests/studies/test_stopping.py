import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxboot as jb
from tests.support import ROOT, close, within

RPACT = json.loads((ROOT / "tests/peers/sequential.json").read_text())["stopping"]
LOOKS = np.array([0.3, 0.65, 1])
STEPS = np.diff(LOOKS, prepend=0)
Z = (np.random.default_rng(1).normal(size=(200_000, 3)) * np.sqrt(STEPS) + 2.5 * STEPS).cumsum(1) / np.sqrt(LOOKS)
BY_HAND = {
    "z": np.array([[3, 0], [-1, 3], [1, 2], [1, 1.0]]),
    "events": np.array([[10, 20], [11, 21], [12, 22], [13, 23]]),
    "date": np.array([[1, 2.0]] * 4),
}


@pytest.mark.parametrize(
    ("design", "sign", "options"),
    [
        ("plain", 1, {"reject": "above"}),
        ("futile", -1, {"reject": "below", "futility": [0, 0.8]}),
        ("both", -1, {"reject": "both"}),
    ],
)
def test_brownian_trials_stop_as_rpact_says(design, sign, options):
    exact = RPACT[design]
    found = jb.sequential({"z": sign * Z, "patients": 100 * LOOKS + 0 * Z}, exact["z"], **options)
    for name in ("power", "efficacy", "patients"):
        within(getattr(found, name), exact[name], found.monte_carlo_error[name])
    futile = [*exact["futility"], 0] if "futility" in options else 0
    within(found.futility, futile, found.monte_carlo_error["futility"])
    close(found.stopping.sum(), 1)


def test_four_trials_by_hand():
    found = jb.sequential(BY_HAND, [3, 2], reject="above", futility=0)
    close([found.stopping, found.efficacy, found.futility], [[0.5, 0.5], [0.25, 0.25], [0.25, 0]])
    close([found.power, found.events, found.duration], [0.5, 16.5, 1.5])
    close([found.monte_carlo_error[name] for name in ("power", "events")], [0.25, np.std([10, 11, 22, 23]) / 2])
    assert found.patients is None and "futile at look 1" in repr(found)
    assert list(found.to_frame()["estimate"]) == [0.5, 16.5, 1.5, 0.5, 0.5, 0.25, 0.25, 0.25]
    assert [bar.get_height() for bar in found.plot(Figure().subplots()).patches] == [0.25] * 4
    traced = jax.jit(lambda results, bounds: jb.sequential(results, bounds, reject="above", futility=0))
    close(traced(BY_HAND, jnp.array([3.0, 2.0])), found, 1e-6)
    assert np.isnan(traced(BY_HAND, jnp.array([-3.0, 2.0])).power)
    assert np.isnan(traced(BY_HAND, jnp.full(2, np.nan)).power)


def test_other_layouts_of_results_and_boundaries():
    z = BY_HAND["z"]
    assert jb.sequential(z, [np.inf, 2], reject="above").efficacy.tolist() == [0, 0.5]
    assert jb.sequential({"area": list(z.T)}, [3, 2], reject="above", of="area").power == 0.75
    assert jb.sequential(z[:, 1], 2, reject="above").power == 0.5
    assert jb.sequential(z, [[4, 1], [1, 4], [1, 1], [4, 1]], reject="above").efficacy.tolist() == [0.25, 0.25]


def test_the_wrong_direction_warns_and_a_true_null_does_not():
    with pytest.warns(jb.InferenceWarning, match="pass reject='above'"):
        jb.sequential(Z[:100], jb.boundaries(LOOKS), reject="below")
    null = jb.sequential(Z - 2.5 * np.sqrt(LOOKS), jb.boundaries(LOOKS), reject="below")
    within(null.power, 0.025, null.monte_carlo_error["power"])


def test_nan_is_counted_where_a_trial_reaches_it():
    with pytest.warns(jb.InferenceWarning, match="2 of 3 trials reach a look"):
        found = jb.sequential([[3, np.nan], [np.nan, 3], [0, np.nan]], [2, 2], reject="above")
    assert found.undefined == 2 and "2 trials reached" in repr(found)
    close(found.efficacy, [1 / 3, 1 / 3])
    with pytest.warns(jb.InferenceWarning, match="1 trials end at a look whose 'date'"):
        jb.sequential({"z": [[3, 0], [0, 0]], "date": [[1, np.inf], [1, np.inf]]}, [2, 2], reject="above")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reject": None}, "Say which z rejects"),
        ({"reject": "lower"}, "Unknown reject"),
        ({"boundaries": [-3, -2]}, "must be positive"),
        ({"boundaries": [3, 2, 2]}, "one for each look"),
        ({"futility": [0, 0]}, "each look but the last"),
        ({"futility": [3]}, "must lie below"),
        ({"of": "p"}, "choose from 'z'"),
        ({"results": BY_HAND["z"] > 2}, "must hold a number"),
        ({"results": {**BY_HAND, "events": np.ones(4)}}, "'events' has the shape"),
    ],
)
def test_bad_arguments_are_refused(changes, words):
    with pytest.raises(jb.InputError, match=words):
        jb.sequential(**{"results": BY_HAND, "boundaries": [3, 2], "reject": "above", **changes})


def test_a_grid_with_boundaries_by_scenario():
    def trial(key, looks):
        t = np.arange(1, looks + 1) / looks
        return {"z": jax.random.normal(key, (looks,)).cumsum() / np.sqrt(looks * t), "events": 100 * t}

    grid = jb.study(trial, key=0, trials=20_000, scenarios={"looks": [2, 3]})
    found = grid.sequential(lambda looks: jb.boundaries(np.arange(1, looks + 1) / looks, 0.1, "pocock"), reject="above")
    frame = found.to_frame()
    within(frame["power"], 0.1, frame["power_error"])
    within(frame["stop_1"], 0.1 * np.log1p((np.e - 1) / np.array([2, 3])), frame["stop_1_error"])
    assert np.isnan(frame["stop_2"][0]) and frame["stop_2"][1] == found.results[1].stopping[1]
    close(found.plot(Figure().subplots(), quantity="events").lines[0].get_ydata().astype(float), frame["events"].values)
