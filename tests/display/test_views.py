import csv
import io
import pickle
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxboot as jb
from tests.regression import STUDY, SUBJECT, TERMS
from tests.support import ARMS, BREAST, FIVE, LOGLOGISTIC, MADE, MEN, close, quietly

HOSTILE = ["<script>alert(1)</script>", "=1+1", "$\\frac$", "_hidden", "a\x1b[2Jb"]


def interval_trial(key, n):
    return jb.jackknife(jb.simulate(key, n, jb.distributions.Exponential(1.0)), jb.mean()).interval()


def double():
    return jb.double_bootstrap(BREAST, jb.mean(), key=0, replicates=200, inner=70)


def cox():
    return jb.fit(STUDY, "cox", covariates=TERMS)


def grid():
    return jb.study(interval_trial, key=0, trials=200, scenarios={"n": [5, 8]})


RESULTS = {
    "bootstrap": (
        lambda: jb.bootstrap(MEN, jb.survival([900, 1000]), key=0),
        2,
        ["10,000 replicates", "95% percentile, linear scale", "failures", "survival at 900"],
    ),
    "infinite": (lambda: jb.bootstrap(FIVE, jb.median(), key=0), 1, ["median", "inf"]),
    "fits": (lambda: jb.bootstrap(BREAST, LOGLOGISTIC, key=0), 2, ["delta", "beta"]),
    "double": (double, 1, ["200 x 70", "double-percentile"]),
    "compare": (lambda: jb.compare(MADE, jb.restricted_mean(50), by="arm", key=0), 1, ["1.0 minus 0.0", "p_value"]),
    "arms": (lambda: jb.compare(ARMS, jb.restricted_mean(15), by="arm", key=0), 2, ["b minus a", "c minus a"]),
    "log-rank": (lambda: jb.log_rank(ARMS, by="arm", strata="site"), 3, ["within site", "on 2 degrees", "expected"]),
    "permuted": (
        lambda: jb.permutation_test(MADE, jb.mean(), by="arm", key=0),
        1,
        ["1.0 minus 0.0", "10,000 permutations"],
    ),
    "jackknife": (lambda: jb.jackknife(BREAST, jb.mean()), 1, ["95% jackknife"]),
    "influence": (lambda: jb.influence(BREAST, jb.restricted_mean(100)), 1, ["restricted mean to 100"]),
    "curve": (lambda: jb.kaplan_meier(FIVE), 5, ["Median 6", "Brookmeyer-Crowley"]),
    "incidences": (lambda: jb.aalen_johansen(jb.datasets.switches("both")), 2 * 39, ["incidence", "cause"]),
    "turnbull": (lambda: jb.turnbull(jb.Sample.from_intervals([1, 3], [2, 5])), 2, ["mass"]),
    "power": (lambda: jb.power([0.01, 0.2]), 1, ["reject"]),
    "band": (lambda: jb.kaplan_meier(FIVE).band(), 5, ["hall-wellner band, arcsine scale", "exact"]),
    "test": (lambda: jb.kaplan_meier(FIVE).goodness_of_fit(jb.distributions.Exponential(0.1)), 1, ["p_value"]),
    "fit": (lambda: jb.fit(BREAST, "log-logistic"), 2, ["AIC", "Wald"]),
    "cox": (cox, 4, ["Cox, Efron", "hazard_ratio", "stage[III]", "Partial log-likelihood"]),
    "time ratios": (lambda: jb.fit(STUDY, "weibull", covariates=["age"], cluster="ward"), 3, ["time_ratio", "robust"]),
    "proportional": (lambda: cox().proportional_hazards(), 4, ["stage", "GLOBAL"]),
    "prediction": (lambda: cox().predict(jb.median(), SUBJECT | {"arm": [0, 1]}), 2, ["arm 1: median", "delta-method"]),
    "predicted curve": (lambda: cox().predict(jb.survival(range(9)), SUBJECT), 9, ["survival at 8", "log-log"]),
    "ranking": (lambda: jb.rank_families(BREAST), 4, ["aic_difference", "log-normal"]),
    "exact": (lambda: jb.exact.quantile(MEN, 0.5), 1, ["narrower"]),
    "widths": (lambda: jb.width_ratios([0.2, 0.5]), 2, ["renyi"]),
    "coverage": (lambda: jb.coverage(grid().results[0], 1), 1, ["verdict"]),
    "grid": (grid, 4, ["monte_carlo_error"]),
    "coverage grid": (lambda: grid().coverage(1), 2, ["mean_length"]),
    "interval": (lambda: jb.fit(BREAST, "log-logistic").interval(), 2, ["95% Wald"]),
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn(ax):
    ax.figure.canvas.draw()
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_title("left") and ax.has_data()
    return ax


@pytest.mark.parametrize(("make", "rows", "words"), RESULTS.values(), ids=RESULTS)
def test_every_result_has_views_and_survives_pickling(make, rows, words):
    with quietly():
        result = make()
    for word in words:
        assert word in repr(result) and word in result._repr_html_()
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    with quietly():
        assert len(result.to_frame()) == rows == len(result.to_csv().splitlines()) - 1
        if hasattr(result, "plot"):
            ax = plt.subplots()[1]
            assert drawn(result.plot(ax)) is ax


def test_a_frame_takes_the_intervals_options_and_needs_no_pandas(monkeypatch):
    boot = jb.bootstrap(BREAST, jb.mean(), key=0)
    row = boot.to_frame("normal", level=0.9, scale="log").iloc[0]
    assert (row.low, row.high) == boot.interval("normal", level=0.9, scale="log")
    assert (row.method, row.level, row.scale, row.replicates) == ("normal", 0.9, "log", 10_000)
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert boot.to_frame()["estimate"].tolist() == [boot.estimate]


def test_labels_stay_text():
    boot = jb.bootstrap(BREAST, dict.fromkeys(HOSTILE, jb.mean()), key=0, replicates=50)
    assert "<script>" not in boot._repr_html_() and "&lt;script&gt;" in boot._repr_html_() and "\x1b" not in repr(boot)
    assert [row[0] for row in csv.reader(io.StringIO(boot.to_csv()))][1:3] == [HOSTILE[0], "'=1+1"]
    assert drawn(boot.plot(quantity=HOSTILE[2])).get_xlabel() == HOSTILE[2]
    legend = drawn(jb.plot_curves(dict.fromkeys(HOSTILE[:4], FIVE))).get_legend()
    assert [text.get_text() for text in legend.get_texts()][:4] == HOSTILE[:4]


def test_the_curve_plot_shows_the_data():
    curve = jb.kaplan_meier(FIVE)
    ax = drawn(curve.plot(bands=[curve.band("renyi")]))
    close(ax.lines[0].get_ydata(), [1, 0.8, 0.6, 0.4, 0.4, 0.4])
    assert ax.lines[1].get_xdata().tolist() == [8, 10]


def test_the_other_kinds_of_plot():
    with quietly():
        result = double()
    assert [text.get_text() for text in drawn(result.plot(kind="intervals")).get_yticklabels()] == [
        "auto",
        *result.methods,
    ]
    close(drawn(result.plot(kind="calibration")).lines[0].get_ydata(), np.sort(result.q))
    big = jb.simulate(0, 2000, jb.distributions.Weibull(2, 3), jb.KoziolGreen(0.3))
    x, y = drawn(jb.fit(big, "weibull").plot(kind="residuals")).lines[0].get_data()
    assert abs(x - y).max() < 1.63 / np.sqrt(2000 / 1.3)  # Kolmogorov's 99% limit
    with pytest.raises(jb.InputError, match="'distribution', 'intervals'"):
        result.plot(kind="pie")


def test_a_forest_plot_of_one_contrast_among_several_says_which_way_it_runs():
    with quietly():
        ax = jb.compare(ARMS, jb.restricted_mean(15), by="arm", key=0)["c"].plot(kind="forest")
    assert ax.get_xlabel() == "Groups of arm: c minus a"
    assert "No difference" in [text.get_text() for text in ax.get_legend().get_texts()]
