import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxboot as jb
from tests.support import ROOT, close, compilations, quietly, share_error, within

R = json.loads((ROOT / "tests/peers/sequential.json").read_text())["arms"]
ROWS = {name: np.array(values) for name, values in R["data"].items()}
ROWS |= {"site": np.arange(90) % 3, "pair": np.arange(90) % 30, "x": np.sin(np.arange(90))}
TWO = {name: values[:60] for name, values in ROWS.items()}
AREA, ALIVE = jb.restricted_mean(10), jb.survival(6)


def sample_of(rows=TWO, **roles):
    return jb.Sample.from_frame(rows, "time", "event", columns=["arm", "site", "pair", "x"], **roles)


def by_loop(time, event, tau):
    """The restricted mean and the survival at `tau`, each with its variance: survRM2's, and Greenwood's."""
    steps, alive = [], 1.0
    for t in np.unique(time[event & (time <= tau)]):
        deaths, at_risk = np.sum(event & (time == t)), np.sum(time >= t)
        alive *= 1 - deaths / at_risk
        steps.append((t, alive, deaths / (at_risk * (at_risk - deaths))))
    times, heights, terms = np.transpose(steps)
    areas = np.diff([*times, tau]) * heights
    later = np.array([areas[k:].sum() for k in range(len(areas))])
    return (times[0] + areas.sum(), np.sum(later**2 * terms)), (alive, alive**2 * terms.sum())


@pytest.mark.parametrize(("which", "statistic"), [(0, AREA), (1, jb.survival(10))])
def test_the_formulas_of_survrm2_and_greenwood(which, statistic):
    (first, v1), (other, v2) = (
        by_loop(*(TWO[n][TWO["arm"] == a] for n in ("time", "event")), 10)[which] for a in (0, 1)
    )
    with compilations() as compiled:
        difference, ratio = (
            jb.compare(sample_of(), statistic, by="arm", kind=kind) for kind in ("difference", "ratio")
        )
        ends = np.array([-1, 1]) * stats.norm.ppf(0.95)
        z = (other - first) / np.sqrt(v1 + v2)
        close([difference.estimate, difference.standard_error, difference.z], [other - first, np.sqrt(v1 + v2), z])
        close(list(difference.interval(level=0.9)), other - first + ends * np.sqrt(v1 + v2))
        sides = [difference.p_value(side=side) for side in ("lower", "upper", "both")]
        close(sides, [stats.norm.sf(z), stats.norm.cdf(z), 2 * stats.norm.sf(abs(z))])
        error = np.sqrt(v1 / first**2 + v2 / other**2)
        close(ratio.z, np.log(other / first) / error)
        close(list(ratio.interval(level=0.9)), other / first * np.exp(ends * error))
    assert not compiled


@pytest.mark.parametrize(
    ("name", "statistic", "roles"),
    [
        ("area", AREA, {}),
        ("survival", ALIVE, {}),
        ("late", ALIVE, {"entry": "entry"}),
        ("weighted", ALIVE, {"weight": "weight"}),
    ],
)
def test_three_groups_against_r(name, statistic, roles):
    value, error = np.array(R[name]["value"]), np.array(R[name]["error"])
    found = jb.compare(sample_of(ROWS, **roles), statistic, by="arm", reference=2)
    close(found.estimate, {arm: value[arm] - value[2] for arm in (0, 1)})
    close(found.standard_error, {arm: np.hypot(error[arm], error[2]) for arm in (0, 1)})
    assert found[1].z == found.z[1] and list(found.to_frame()["contrast"]) == ["0 minus 2", "1 minus 2"]
    close(list(found[1].interval("student")), [end[1] for end in found.interval("student")])


def test_the_closed_form_is_that_of_the_influence_values():
    """With ties, frequencies, and a curve that falls to 0. A function of the values takes the general way."""
    sample = jb.Sample(
        [1, 1, 2, 3, 1, 2, 2, 5],
        [1, 0, 1, 1, 1, 1, 0, 0],
        frequency=[2, 1, 0, 3, 1, 4, 2, 2],
        columns={"arm": np.arange(8) // 4},
    )
    for statistic in (jb.restricted_mean(4), jb.survival([1, 2, 4])):
        closed, general = (jb.compare(sample, one, by="arm") for one in (statistic, statistic.then(lambda x: x)))
        close(closed.standard_error, general.standard_error)


def by_differences(statistic, sample, units, strata, *, survey=False, **adjusted):
    """The standard error of a difference from finite differences in each unit's weight."""
    each = jb.per_group(statistic, "arm", **adjusted)

    def moved(unit, step):
        values = each(sample, sample.mass * (1 + step * (units[sample.order] == unit)))
        return values[1] - values[0]

    labels, first = np.unique(units, return_index=True)
    slopes = np.array([(moved(unit, 1e-5) - moved(unit, -1e-5)) / 2e-5 for unit in labels])
    parts = [slopes[strata[first] == stratum] for stratum in np.unique(strata)]
    return np.sqrt(sum(len(part) * part.var(ddof=int(survey)) for part in parts))


ROW, NONE = np.arange(60), np.zeros(60)


@pytest.mark.parametrize(
    ("options", "units", "strata"),
    [
        ({"scheme": jb.schemes.case(strata="site")}, ROW, 3 * TWO["arm"] + TWO["site"]),
        ({"paired": "pair"}, TWO["pair"], NONE),
        ({"scheme": jb.schemes.survey(strata="site", cluster="pair")}, TWO["pair"], TWO["site"]),
        ({"covariates": ["x"], "adjustment": "iptw"}, ROW, TWO["arm"]),
        ({"covariates": ["x"], "adjustment": "standardized"}, ROW, TWO["arm"]),
    ],
)
def test_designs_against_finite_differences(options, units, strata):
    adjusted, survey = options if "covariates" in options else {}, "Rao" in str(options.get("scheme"))
    found = jb.compare(sample_of(), ALIVE, by="arm", **options)
    close(found.standard_error, by_differences(ALIVE, sample_of(), units, strata, survey=survey, **adjusted), 1e-5)
    low, high = found.interval("auto", 1 - found.p_value("auto"))
    assert min(abs(low), abs(high)) < 1e-7


def test_a_subjects_rows_cut_in_two_change_nothing():
    cut = {name: np.tile(values, 2) for name, values in TWO.items()}
    cut["time"], cut["entry"] = np.append(TWO["time"] / 2, TWO["time"]), np.append(NONE, TWO["time"] / 2)
    cut["event"] = np.append(NONE, TWO["event"])
    close(
        jb.compare(sample_of(cut, entry="entry", id="id"), AREA, by="arm").z, jb.compare(sample_of(), AREA, by="arm").z
    )


def test_rows_of_frequency_zero_count_nowhere():
    kept = (np.arange(60) % 4 > 0) & (TWO["time"] < TWO["time"].max())
    rows = {**TWO, "time": np.where(np.arange(60) % 8, TWO["time"], 0), "enrolled": kept.astype(float)}

    def read(sample):
        closed = jb.compare(sample, {"area": AREA, "alive": ALIVE}, by="arm")
        general = jb.compare(sample, {"mean": jb.mean(), "hazard": jb.cumulative_hazard(6)}, by="arm", kind="ratio")
        return closed.z, closed["area"].interval("auto").low, general.z, general.interval("student").high

    expected = read(sample_of({name: values[kept] for name, values in TWO.items()}))
    close(read(sample_of(rows, frequency="enrolled")), expected)
    with jax.enable_x64(True):
        close(jax.jit(read)(sample_of(rows, frequency="enrolled")), expected)


def test_a_study_holds_its_size_and_can_return_the_result():
    def trial(key):
        life, follow = jax.random.exponential(key, (2, 300))
        follow, columns = 3 * follow - 0.5, {"arm": np.arange(300) % 3 > 0}
        sample = jb.Sample(jnp.clip(follow, 0, life), life <= follow, frequency=1.0 * (follow > 0), columns=columns)
        return jb.compare(sample, jb.restricted_mean(1), by="arm")

    stack = jb.study(trial, key=0, trials=4_000)
    within(np.mean(stack.p_value() < 0.05), 0.05, share_error(0.05, 4_000))
    within(stack.z.mean(), 0, 4_000**-0.5)


def test_a_study_counts_the_trials_with_thin_data():
    def trial(key):
        time = jax.random.exponential(key, (8,))
        sample = jb.Sample(time, np.arange(8) < 7, columns={"arm": np.arange(8) // 4})
        return time[4:], jb.compare(sample, jb.restricted_mean(1), by="arm").z, time[:4].min()

    with pytest.warns(jb.InferenceWarning) as caught:
        second, _, first = jb.study(trial, key=0, trials=500)
    past = np.sum((second.argmax(1) == 3) & (second.max(1) < 1))
    no_death = np.sum((first > 1) | (second[:, :3].min(1) > 1))
    assert f"{past} of 500 trials, a curve was read past" in str(caught[0].message)
    assert f"{no_death} of 500 trials, a group had no death" in str(caught[0].message)


def test_a_gradient_is_a_finite_difference():
    def z(tau):
        return jb.compare(sample_of(), jb.restricted_mean(tau), by="arm").z

    with jax.enable_x64(True):
        close(jax.jit(jax.grad(z))(9.25), (z(9.25 + 1e-5) - z(9.25 - 1e-5)) / 2e-5, 1e-6)


def test_thin_data_warn_and_auto_is_a_bootstraps():
    time = np.append(np.where(np.arange(100) < 15, 1 + np.arange(100) / 10, 12), [12] * 10)
    sample = jb.Sample(time, time < 12, columns={"arm": np.arange(110) >= 100})
    with quietly():
        found, drawn = (
            jb.compare(sample, {"area": AREA, "alive": ALIVE}, by="arm", **key)
            for key in ({}, {"key": 0, "replicates": 20})
        )
        none = jb.compare(sample, jb.survival(0.5), by="arm")
    with pytest.warns(jb.InferenceWarning, match="its influence values never vary"):
        found.p_value()
    close(found.interval("auto"), drawn.interval("auto"))
    close(found.p_value("auto"), drawn.p_value("auto"))
    assert list(found.to_frame("auto")["chosen"]) == ["rare-event", "score"]
    with pytest.warns(jb.InferenceWarning, match="standard error is 0"):
        assert np.isnan(none.z) and np.isnan(none.p_value()) and np.isnan(none.p_value("student"))


@pytest.mark.parametrize(
    "option",
    [{"replicates": 10_000}, {"inner": 10}, {"batch_size": 8}, {"dtype": "float32"}, {"standard_error": ALIVE}],
)
def test_options_of_the_draws_need_a_key(option):
    with pytest.raises(jb.InputError, match=f"no use for {next(iter(option))}. Pass key="):
        jb.compare(sample_of(), AREA, by="arm", **option)


def test_what_needs_replicates_is_refused():
    with pytest.raises(jb.InputError, match="harrell_davis.*key=0"):
        jb.compare(sample_of(), jb.median(), by="arm")
    found = jb.compare(sample_of(), AREA, by="arm")
    for options in ({"method": "bca"}, {"simultaneous": True}):
        with pytest.raises(jb.InputError, match="replicates. Pass key=0"):
            found.p_value(**options)
    with pytest.raises(jb.InputError, match="The score interval compares"):
        found.interval("score")


def test_the_table_the_plots_and_a_pickle():
    found = pickle.loads(pickle.dumps(jb.compare(sample_of(), AREA, by="arm", kind="ratio")))
    row = found.to_frame(level=0.9).iloc[0]
    close([row.z, row.p_value, row.low, row.high], [found.z, found.p_value(), *found.interval(level=0.9)])
    ax = found.plot(Figure().subplots())
    close(ax.lines[0].get_xdata(), list(found.interval()))
    assert ax.get_xlabel() == "Groups of arm: 1 over 0" and "1 over 0" in repr(found)
    curve = jb.compare(sample_of(), jb.survival(np.arange(4, 12)), by="arm", reference=1)
    ax = curve.plot(Figure().subplots())
    close(ax.lines[0].get_ydata(), curve.estimate)
    assert ax.get_ylim()[0] < curve.interval().low.min() < 0
