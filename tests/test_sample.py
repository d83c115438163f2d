import datetime
import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxboot as jb
from tests.support import MEN, close

TIME, EVENT, ARM = [5.0, 3.0, 3.0, 9.0], [1, 0, 1, 0], ["b", "a", "b", "a"]
DATA = {"days": TIME, "died": EVENT, "arm": ARM}


@pytest.mark.parametrize(
    "frame",
    [
        DATA,
        pd.DataFrame(DATA, index=[3, 1, 0, 2]),
        pd.DataFrame(DATA).astype({"days": "Float64", "died": "boolean", "arm": "string"}),
        pd.DataFrame(DATA).astype({"days": "Int64", "died": "int64[pyarrow]", "arm": "category"}),
        pl.DataFrame(DATA),
        pa.table(DATA),
        {name: np.ma.array(values) for name, values in DATA.items()},
        {**DATA, "died": [1.0, 0.0, 1.0, 0.0]},
        pd.DataFrame(DATA).to_records(),
    ],
)
def test_every_container_is_read_by_position(frame):
    sample = jb.Sample.from_frame(frame, time="days", event="died", columns=["arm"])
    assert sample.time.tolist() == [3, 3, 5, 9]
    assert sample.event.tolist() == [True, False, True, False]
    assert [sample.levels["arm"][code] for code in sample.columns["arm"]] == ["b", "a", "b", "a"]
    assert sample.unsorted(sample.time).tolist() == TIME


@pytest.mark.parametrize("kind", [float, bool, str])
@pytest.mark.parametrize(
    "make",
    [
        list,
        pd.Series,
        lambda values: pd.Series(values).convert_dtypes(),
        pl.Series,
        pa.array,
        lambda values: np.ma.array([values[0]] * 3, mask=[0, 1, 0]),
    ],
)
def test_a_missing_value_names_its_column_and_row(make, kind):
    frame = {"t": [1, 2, 3], "x": make([kind(1), None, kind(1)])}
    with pytest.raises(jb.InputError, match=r"'x'.* is missing.* row 1\b"):
        jb.Sample.from_frame(frame, "t", **({"event": "x"} if kind is bool else {"columns": ["x"]}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [1, -2]}, r"time is negative in row 1 \(-2"),
        ({"time": [1, np.nan]}, "time is missing.* row 1"),
        ({"time": [np.inf, 1]}, "time is infinite in row 0"),
        ({"time": []}, "no rows"),
        ({"time": 3}, "one-dimensional"),
        ({"time": [[1], [1, 2]]}, "one value per row"),
        ({"time": ["1", "2"]}, "Convert it to numbers"),
        ({"time": [1, 2], "event": [1]}, "event has 1 rows and time has 2"),
        ({"time": [1, 2, 3, 4], "event": [2, 1, 2, 1]}, "R's 1/2 coding"),
        ({"time": [1, 2], "event": ["dead", "alive"]}, "Pass booleans"),
        ({"time": [1, 2, 3], "entry": [0, 2, 4]}, "at or past the exit time in rows 1, 2"),
        ({"time": [1, 2], "frequency": [1.5, 1]}, "not sampling weights"),
        ({"time": [1, 2], "frequency": [0, 0]}, "add up to"),
        ({"time": [1, 2], "frequency": [1e10, 1]}, "2,000,000,000"),
        ({"time": [1, 2], "columns": {"x": [1, np.nan]}}, "'x' is missing"),
        ({"time": [1, 2], "columns": {"x": ["a", np.nan]}}, "'x' is missing"),
        ({"time": [1, 2], "columns": ["x"]}, "dict"),
        ({"time": pd.to_timedelta([1, 2], "D")}, "unit="),
        ({"time": pd.to_timedelta([1, 2], "D"), "unit": "fortnights"}, "'days'"),
        ({"time": pd.to_datetime(["2020-01-01"])}, "Subtract the start"),
        ({"time": pd.Series(pd.to_datetime(["2020-01-01"], utc=True))}, "Subtract the start"),
        ({"time": [datetime.date(2020, 1, 1)]}, "Subtract the start"),
    ],
)
def test_bad_data_is_refused_with_the_way_out(arguments, message):
    with pytest.raises(jb.InputError, match=message):
        jb.Sample(**arguments)


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, pa.array, lambda v: np.array(v, "timedelta64[h]")])
def test_timedeltas_are_read_in_the_unit(make):
    spans = make([datetime.timedelta(hours=36), datetime.timedelta(days=7)])
    assert jb.Sample(spans, unit="days").time.tolist() == [1.5, 7]
    assert jb.Sample(spans, unit="h").time.tolist() == [36, 168]


def test_categories_keep_their_declared_order():
    for arm in (pd.Categorical(ARM, ["b", "a"]), pl.Series(ARM, dtype=pl.Enum(["b", "a"]))):
        groups = jb.Sample(TIME, columns={"arm": arm}).groups("arm")
        assert {name: part.time.tolist() for name, part in groups.items()} == {"b": [3, 5], "a": [3, 9]}
        assert list(groups) == ["b", "a"]


def test_an_unknown_column_lists_the_others():
    with pytest.raises(jb.InputError, match="no column 'day'.*'days', 'died'"):
        jb.Sample.from_frame(DATA, time="day")


def test_the_callers_arrays_are_not_shared():
    time = np.array([1.0, 2.0])
    sample = jb.Sample(time)
    time[0] = 9
    assert sample.time.tolist() == [1, 2]
    assert pickle.loads(pickle.dumps(sample)).time.tolist() == [1, 2]


def test_an_emptied_risk_set_warns_and_conditioning_mends_it():
    sample = jb.Sample([1, 3, 4, 5], [1, 1, 1, 0], entry=[0, 2, 2, 2])
    for call in (jb.kaplan_meier, lambda s: jb.estimate(s, jb.median()), lambda s: jb.bootstrap(s, jb.mean(), key=0)):
        with pytest.warns(
            jb.InferenceWarning, match=r"empties at time 1.*falls to 0.*given_survival_to\(2\)"
        ) as caught:
            call(sample)
        assert len(caught) == 1 and caught[0].filename == __file__
    close(jb.kaplan_meier(sample.given_survival_to(2)).survival, [2 / 3, 1 / 3, 1 / 3])
    close(jax.jit(lambda t: jb.estimate(sample.given_survival_to(t), jb.survival(3)))(2.0), 2 / 3, 1e-6)
    with pytest.raises(jb.InputError, match="No subject outlives"):
        sample.given_survival_to(5)


def test_the_bundled_data():
    assert (len(MEN), MEN.event.sum(), len(jb.datasets.channing("both"))) == (97, 46, 462)
    assert len(jb.datasets.channing("both", truncated=True)) == 457
    with pytest.warns(jb.InferenceWarning, match="given_survival_to"):
        assert jb.kaplan_meier(jb.datasets.channing(truncated=True))(800) == 0
    assert jb.kaplan_meier(jb.datasets.channing(truncated=True).given_survival_to(816))(1000) > 0.4
    assert jb.datasets.switches("A").event.sum() == 17
    close([jb.kaplan_meier(jb.datasets.switches(mode)).survival[-1] for mode in "AB"], [0.097407, 0.384984], atol=5e-7)


@pytest.mark.parametrize(("time", "event"), [([1.0, -2.0], [1, 1]), ([1.0, np.nan], [1, 1]), ([1.0, 2.0], [2, 1])])
def test_bad_traced_data_gives_nan_and_not_a_wrong_number(time, event):
    statistics = {"s": jb.survival(1.5), "m": jb.mean()}
    values = jax.jit(lambda t, e: jb.estimate(jb.Sample(t, e), statistics))(np.array(time), np.array(event))
    assert np.isnan(list(values.values())).all()


def test_a_traced_sample_is_sorted_as_a_concrete_one_is():
    """With no ties, exact ties, times that differ in their last bit alone, and zeros of both signs."""
    rng = np.random.default_rng(0)
    spread, event, arm, age = rng.exponential(size=100), rng.random(100) < 0.6, rng.integers(0, 3, 100), rng.random(100)
    times = [spread, spread.round(), 1 + rng.integers(0, 9, 100) * 2.0**-52, np.append([0.0, -0.0], spread[2:])]
    event[:2] = True, False

    def order(time, age):
        return jb.Sample(time, event, columns={"arm": arm, "x": age}).order

    with jax.enable_x64(True):
        traced = jax.jit(jax.vmap(order, (0, None)))
        for time, column in [(time, column) for time in times for column in (age, 0 * age)]:
            assert np.array_equal(traced(np.stack([time, spread]), column)[0], np.lexsort([column, arm, ~event, time]))
