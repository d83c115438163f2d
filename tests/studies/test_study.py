import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine.devices import Settings
from jaxboot.studies.trial_task import trials_of
from tests.support import close, share_error, within


def trial(key, n=15, rate=1.0):
    sample = jb.simulate(key, n, jb.distributions.Exponential(rate))
    boot = jb.bootstrap(sample, jb.mean(), key=key, replicates=200)
    return {"percentile": boot.interval(level=0.9), "estimate": boot.estimate}


def test_a_study_equals_a_loop_at_any_batch_size():
    results = jb.study(trial, key=7, trials=50)
    for i in (0, 49):
        close(jax.tree.map(lambda leaf, i=i: leaf[i], results), trial(jax.random.fold_in(jax.random.key(7), i)))
    close(jb.study(trial, key=7, trials=20, batch_size=6), jax.tree.map(lambda leaf: leaf[:20], results))
    assert isinstance(results["percentile"], jb.Interval) and results["estimate"].dtype == np.float64


def test_a_study_is_differentiable():
    def mean(rate):
        return jb.study(lambda key: trial(key, rate=rate)["estimate"], key=0, trials=10).mean()

    value, slope = jax.value_and_grad(mean)(2.0)
    close(slope, -value / 2, 1e-5)


def test_batches_follow_the_memory_budget():
    task = trials_of(lambda key: jax.random.normal(key, (100,)).sum(), np.zeros(2, np.uint32), Settings())
    assert task.batch_size("gpu", 2**20) * 16 == task.batch_size("gpu", 2**24) and task.batch_size(
        "cpu", 2**20
    ) < task.batch_size("cpu", None)


def test_a_grid_gives_one_tidy_table():
    grid = jb.study(trial, key=0, trials=300, scenarios={"n": [15, 20], "rate": [2.0]})
    close(grid.results[0]["estimate"][:50], jb.study(trial, key=0, trials=50)["estimate"] / 2)
    means = grid.to_frame().query("quantity == 'estimate'")
    assert means["n"].tolist() == [15, 20]
    within(means["mean"], 0.5, means["monte_carlo_error"])
    table = grid.coverage(lambda n, rate: 1 / rate, level=0.9).to_frame()
    low, high = grid.results[1]["percentile"]
    assert table["interval"].tolist() == ["percentile"] * 2
    close(table["total"][1], np.mean((low > 0.5) | (high < 0.5)))


def test_coverage_by_hand():
    low = np.array([2.0] * 40 + [0] * 960 + [np.nan])
    high = np.array([3.0] * 40 + [0.5] * 30 + [1] * 930 + [3])
    with pytest.warns(jb.InferenceWarning, match="1 intervals are undefined"):
        result = jb.coverage((low, high), 1)
    close([result.left, result.right, result.total, result.mean_length], [0.04, 0.03, 0.07, 0.985])
    close(result.standard_error, share_error(0.07, 1000))
    assert (result.trials, result.undefined, result.verdict) == (1000, 1, "anticonservative")
    assert jb.coverage((low[:-1], high[:-1]), 1, level=0.93).verdict == "nominal"
    named = jb.coverage(
        ({"b": low[30:-1], "a": low[30:-1]}, {"a": high[30:-1], "b": high[30:-1]}), {"a": 1, "b": 0.4}, 0.9
    )
    assert named.verdict == {"b": "conservative, asymmetric", "a": "conservative, asymmetric"}
    close(jax.jit(lambda ends: jb.coverage(ends, 1.0).total)((low, high)), 0.07, 1e-6)
    assert jb.coverage(([0, 0], [np.inf, 2]), 1).mean_length == np.inf


def test_bad_studies():
    for call, message in [
        (lambda: jb.study(lambda key: float(jax.random.normal(key)), key=0, trials=2), "cannot be traced"),
        (lambda: jb.study(trial, key=0, trials=0), "from 1"),
        (lambda: jb.study(trial, key=0, trials=2, scenarios={"n": 5}), "dict of lists"),
        (lambda: jb.study(lambda key: jnp.zeros(10**5), key=0, trials=10**9), "would fit"),
        (lambda: jb.coverage(([1, 2], [3]), 1), "equal shapes"),
        (lambda: jb.simulate(0, 5, 1.0), "jb.distributions"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            call()
    with pytest.warns(jb.InferenceWarning, match="3 of 3 trials gave NaN"):
        jb.study(lambda key: jnp.nan, key=0, trials=3)
