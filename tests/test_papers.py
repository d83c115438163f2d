"""The papers' simulations with fewer trials, against the published and the separately checked values."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from benchmarks.papers import arasan, efron, hutson, nair, steinbach
from tests.support import share_error, within

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")


def with_trials(trials):
    return lambda label, trial, _, **options: jb.study(trial, trials=trials, progress=False, **options)


def agree(cells, checked, rounding):
    """The checked values are taken to be at least as precise as ours."""
    within([cell.ours for cell in cells], checked, np.sqrt(2) * np.array([cell.error for cell in cells]) + rounding / 4)


def test_efron():
    assert not any(cell.differs for row in efron.table_2(with_trials(200)).rows for cell in row[1:])
    agree(efron.table_4(with_trials(3000), efron.TABLE_4[:1]).rows[0][3:], [0.91, 0.76, 0.48, 0.22, 0.08], 0.005)


def test_steinbach():
    bias, error, intervals = steinbach.tables(with_trials(1500), sizes=(10,))
    agree([error.rows[0][3], error.rows[0][5], bias.rows[0][5]], [0.313, 0.278, -0.015], 0.0005)
    assert not any(row[4].differs for row in intervals.rows if "bootstrap" not in row[1])


def test_hutson():
    one, two = hutson.tables(with_trials(400))
    agree(
        [cell for row in one.rows[:3] for cell in row[2:5]],
        [0.966, 0.902, 0.841, 0.978, 0.930, 0.865, 0.980, 0.937, 0.872],
        0.0005,
    )
    within([cell.ours for cell in two.rows[1][2:5]], [0.992, 0.962, 0.916], share_error([0.992, 0.962, 0.916], 400))


@pytest.mark.optimized
def test_arasan():
    """The checked double intervals come from 2,000 trials. The percentile interval must also come out worst."""
    trials, names = 800, ("Wald", "B-p", "B-t", "DB-p", "DB-t")

    def trial(key):
        sample = jb.simulate(key, 25, arasan.LIFETIME, jb.distributions.Exponential(arasan.RATES[0]))
        double = jb.double_bootstrap(sample, jb.mle("log-logistic"), key=key, replicates=400, inner=100)["delta"]
        wald = jb.Interval(*(end["delta"] for end in jb.fit(sample, "log-logistic").interval()))
        return {"Wald": wald, **{name: double.interval(method) for name, method in arasan.METHODS.items()}}

    found = jb.study(trial, key=14, trials=trials, progress=False)
    totals = np.array([jb.coverage(found[name], arasan.TRUTH["delta"], 0.95).total for name in names])
    checked = np.array([0.046, 0.115, 0.071, 0.045, 0.034])
    within(totals, checked, share_error(checked, trials) * np.sqrt(1 + np.array([0, 0, 0, 1, 1]) * trials / 2000), 3)
    assert totals.argmax() == 1


def test_nair():
    misses = jax.tree.map(
        lambda missed: missed[:, 0].mean(0), jb.study(lambda key: nair.paper_trial(key, 25), key=0, trials=10_000)
    )
    checked = {
        "HW": [0.009, 0.043, 0.089, 0.182],
        "EP .05": [0.037, 0.085, 0.122, 0.190],
        "R .8": [0.009, 0.034, 0.066, 0.141],
    }
    for name, rates in checked.items():
        within(misses[name], rates, np.sqrt(2) * share_error(rates, 10_000))
