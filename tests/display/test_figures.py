"""What can be adjusted in a figure, checked against the numbers that it then shows."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.display.risk_table import RiskTable
from tests import kinds
from tests.support import ARMS, BREAST, FIVE, close, quietly

LONG = "Standard chemotherapy with a placebo, twice a day"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def table_of(ax):
    (table,) = ax.findobj(RiskTable)
    return table


def numbers(ax):
    return [list(map(int, row)) for *_, row in table_of(ax).cells()[1] if row]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_table_follows_ticks_and_limits_unless_it_has_its_own_times():
    ax = jb.kaplan_meier(FIVE).plot()
    ax.set_xticks([0, 3, 6, 9])
    assert numbers(ax) == [[5, 4, 3, 1]]
    ax.set_xlim(2, 7)
    assert numbers(ax) == [[4, 3]]
    ax = jb.kaplan_meier(FIVE).plot(at_risk=[0, 5, 8], table=["at_risk", "deaths", "censored"])
    ax.set_xticks([1, 2])
    assert numbers(ax) == [[5, 3, 2], [0, 2, 3], [0, 0, 1]]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_the_table_is_never_clipped_and_covers_no_other_plot(layout):
    figure, axes = plt.subplots(2, 2, figsize=(11, 9), layout=layout)
    for ax in axes.flat:
        jb.plot_curves(ARMS, ax, by="arm", label={"a": LONG}, table=["at_risk", "deaths"])
    figure.canvas.draw()
    for ax in axes.flat:
        box = table_of(ax).get_window_extent()
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        assert not any(box.overlaps(other.bbox) for other in axes.flat)


def test_long_names_in_the_table_stay_apart():
    ax = jb.plot_curves(
        ARMS,
        by="arm",
        label=[f"Tumours that were found to be {kind}, by a central review" for kind in ("small", "large", "mixed")],
    )
    assert [name for name, *_ in table_of(ax).cells()[1][1:]] == [
        f"…{kind}, by a…al review" for kind in ("small", "large", "mixed")
    ]


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_forest_plots_words_are_never_clipped_and_cover_no_other_plot(layout):
    figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout=layout)
    fit = jb.fit(ARMS.replace(columns={LONG: ARMS.columns["arm"]}), "cox", covariates=[LONG])
    for ax in axes:
        fit.plot(ax)
    figure.canvas.draw()
    left, right = (ax.get_tightbbox() for ax in axes)
    assert figure.bbox.x0 <= left.x0 < left.x1 < right.x0 < right.x1 <= figure.bbox.x1


def test_curves_added_in_a_loop_share_one_table_and_one_test():
    ax = plt.subplots()[1]
    for name, part in ARMS.groups("arm").items():
        jb.kaplan_meier(part).plot(ax, label=name, marks=False, at_risk=[0], p_value=name == "c")
    assert numbers(ax) == [[len(part)] for part in ARMS.groups("arm").values()]
    assert legend(ax)[:3] == list("abc") and f"Log-rank p = {jb.log_rank(ARMS, 'arm').p_value:.2g}" in legend(ax)
    assert len({line.get_color() for line in ax.lines[:3]}) == 3 and "|" not in [x.get_marker() for x in ax.lines]


def test_kinds_looks_and_medians():
    alive = np.array([1, 0.8, 0.6, 0.4, 0.4, 0.4])
    for kind, heights, half in (("incidence", 1 - alive, 0.5), ("hazard", -np.log(alive), np.log(2))):
        ax = jb.plot_curves(FIVE, kind=kind, color="purple", linestyle=":", marks=False, median=True)
        close(ax.lines[0].get_ydata(), heights)
        close(ax.lines[1].get_xydata(), [[0, half], [6, half], [6, 0]])
        assert (ax.lines[0].get_color(), ax.lines[0].get_linestyle()) == ("purple", ":")
    with pytest.raises(jb.InputError, match="other axes"):
        jb.plot_curves(FIVE, ax)
    with pytest.raises(jb.InputError, match="color names 'z'"):
        jb.plot_curves(ARMS, by="arm", color={"z": "red"})


def test_stacked_incidences_reach_one_minus_the_survival():
    ax = jb.aalen_johansen(kinds.RISKS).plot()
    close(ax.lines[1].get_ydata()[1:], 1 - jb.kaplan_meier(kinds.RISKS).survival)


def test_turnbulls_curve_is_not_drawn_where_it_is_undefined():
    x, y = jb.turnbull(jb.Sample.from_intervals([1, 3], [2, 5])).plot().lines[0].get_data()
    close([x, y], [[0, 1, np.nan, 2, 2, 3, np.nan, 5], [1, 1, 0.5, 0.5, 0.5, 0.5, 0, 0]], atol=1e-9)


def test_a_probability_plot_is_straight_in_time_and_percent_within_the_fits_limits():
    fit = jb.fit(BREAST, "weibull")
    ax = fit.plot()
    ax.figure.canvas.draw()
    time, percent = ax.lines[1].get_data()
    close(percent, 100 * (1 - fit.distribution.survival(time)), 1e-7)
    x, y = ax.transData.transform(ax.lines[1].get_xydata()).T
    close(np.corrcoef(x, y)[0, 1], 1)
    edge = ax.collections[0].get_paths()[0].vertices
    close(np.unique(edge[edge[:, 1] == percent[9], 0]), fit.predict(jb.quantile(percent[9] / 100)).interval(), 1e-7)


def test_a_curves_table_at_chosen_times():
    frame = jb.kaplan_meier(FIVE).to_frame(times=[1, 4, 9])
    close(
        frame[["survival", "at_risk", "deaths", "censored"]].T.values, [[1, 0.6, 0.4], [5, 4, 1], [0, 2, 1], [0, 0, 1]]
    )
    with pytest.raises(jb.InputError, match="must rise"):
        jb.kaplan_meier(FIVE).to_frame(times=[4, 1])


def test_a_simultaneous_band_is_labelled_by_its_times_and_drawn_as_a_curve():
    with quietly():
        result = jb.compare(ARMS, jb.cumulative_hazard([5, 10, 15]), by="arm", key=0, replicates=500)["b"]
    band, single = result.interval("auto", simultaneous=True), result.interval("auto")
    assert list(band.to_frame().time) == [5, 10, 15] and "cumulative hazard at 10" in band.to_frame().quantity[1]
    assert (band.low < single.low).all() and (band.high > single.high).all()
    ax = result.plot(method="auto", simultaneous=True)
    close(ax.lines[0].get_xydata().T, [[5, 10, 15], result.estimate])
    close(ax.collections[0].get_paths()[0].vertices[:, 1].max(), band.high.max())


@pytest.mark.parametrize("curve", ["incidence", "adjusted", "predicted"])
def test_a_band_holds_its_share_of_whole_replicate_curves(curve):
    rng, times, draws = np.random.default_rng(0), [0.3, 0.6, 0.9, 1.2], {"key": 0, "replicates": 2000}
    columns = {"arm": np.arange(200) % 2, "age": rng.normal(size=200)}
    life, died = rng.exponential(np.exp(columns["age"] / 2)), rng.random(200) < 0.8
    sample = jb.Sample(life, died, cause=rng.integers(1, 3, 200), columns=columns)
    if curve == "incidence":
        result = jb.bootstrap(sample, jb.cumulative_incidence(times, 1), **draws)
    elif curve == "adjusted":
        result = jb.bootstrap(sample, jb.per_group(jb.survival(times), by="arm", covariates=["age"]), **draws)[1]
    else:
        result = jb.bootstrap(sample, jb.cox(["age"]).predict(jb.survival(times), at={"age": 1.0}), **draws)

    def held(low, high):
        return ((low <= result.replicates) & (result.replicates <= high)).all(1).mean()

    band = result.interval(simultaneous=True)
    assert abs(held(*band) - 0.95) <= 2 * len(times) / 2000  # each end moves by whole replicates
    assert held(*result.interval()) < 0.93
    assert list(band.to_frame().time) == times
    ax = result.plot(simultaneous=True)
    close(ax.lines[0].get_xydata().T, [times, result.estimate])
    close(ax.collections[0].get_paths()[0].vertices[:, 1].max(), band.high.max())
