"""What must hold for any sample: invariances, agreement between libraries, and live options."""

import datetime
import decimal
import warnings

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxboot as jb
from tests.support import close

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")
SEEDS, METHODS = range(2), jb.DoubleBootstrap.methods
DRAWS = {"key": 0, "replicates": 60}
SLOPE = jb.mle("exponential", covariates=["x"])["x"]


def for_seeds(test):
    """One test for all seeds, so that two workers do not both compile its programs."""

    def run():
        for seed in SEEDS:
            test(seed)

    return run


def table(seed, n=40):
    rng = np.random.default_rng(seed)
    x, site = rng.normal(size=n), np.arange(n) % 20
    life, leave = np.exp(0.4 * x) * rng.weibull(1.5, n), rng.uniform(0.5, 4, n)
    return {
        "time": np.ceil(16 * np.minimum(life, leave)),
        "event": life <= leave,
        "x": x,
        "site": site,
        "arm": site % 2,
    }


def sample_of(data):
    return jb.Sample.from_frame(data, "time", "event", columns=["x", "site", "arm"])


def intervals(sample, statistic, **options):
    """Every interval that there is for a statistic."""
    double = jb.double_bootstrap(sample, statistic, inner=15, **DRAWS, **options)
    influence = jb.influence(sample, statistic, **options)
    found = {method: double.interval(method, 0.8) for method in METHODS}
    found |= {f"influence {method}": influence.interval(method, 0.8) for method in ("normal", "abc")}
    return {**found, "jackknife": jb.jackknife(sample, statistic, **options).interval(0.8)}


def fitted(sample, name, family="weibull"):
    fit = jb.fit(sample, family, covariates=["x"])
    return {
        method: jb.Interval(*(end[name] for end in fit.interval(method))) for method in ("wald", "likelihood-ratio")
    }


def compared(sample, statistic, **options):
    result = jb.compare(sample, statistic, by="arm", inner=15, **DRAWS, **options)
    return {method: result.interval(method, 0.8) for method in METHODS}


def times(found, factor):
    return jax.tree.map(lambda end: factor * end, found)


@for_seeds
def test_a_covariates_origin_and_unit_and_the_time_unit(seed):
    data = table(seed)
    sample = sample_of(data)
    expected = intervals(sample, SLOPE)
    for shift, factor, unit in ((2020, 1, 1), (-3e9, 1e8, 86_400), (0, 1e-6, 1e-7)):
        moved = sample_of({**data, "x": shift + factor * data["x"], "time": unit * data["time"]})
        close(times(intervals(moved, SLOPE), factor), expected, 1e-7)
        for family, fixed in (("weibull", "shape"), ("log-logistic", "beta"), ("log-normal", "sigma")):
            close(times(fitted(moved, "x", family), factor), fitted(sample, "x", family), 1e-7)
            close(fitted(moved, fixed, family), fitted(sample, fixed, family), 1e-7)


def of_time(sample, unit):
    """Intervals in the unit of time, and others that have none."""
    area, curve = jb.restricted_mean(20 * unit), jb.kaplan_meier(sample)
    median = jb.bootstrap(sample, jb.median(tail="last"), **DRAWS)
    scaled = {
        "area": intervals(sample, area),
        "compared": compared(sample, area),
        "median": [median.interval(method) for method in jb.Bootstrap.methods[:-1]],
        "curve": curve.quantile_interval(0.4),
        "exact": [jb.exact.quantile(sample).interval(), jb.exact.mean(sample).interval()],
        "scale": fitted(sample, "scale"),
    }
    bands = [curve.band(kind)(12.5 * unit) for kind in ("hall-wellner", "equal-precision", "renyi")]
    return times(scaled, 1 / unit), curve.interval(), bands


@for_seeds
def test_the_time_unit_and_the_order_of_rows(seed):
    data = table(seed)
    expected = of_time(sample_of(data), 1)
    for unit in (1e-9, 0.1, 3.6e12):
        close(of_time(sample_of({**data, "time": unit * data["time"]}), unit), expected, 1e-8, atol=1e-10)
    order = np.random.default_rng(seed).permutation(40)
    shuffled = sample_of({name: column[order] for name, column in data.items()})
    close(of_time(shuffled, 1), expected, 0)
    close(jb.influence(shuffled, jb.mean()).values, jb.influence(sample_of(data), jb.mean()).values[order], 0)


@for_seeds
def test_labels_of_groups_and_clusters(seed):
    data, area, clusters = table(seed), jb.restricted_mean(20), {"scheme": jb.schemes.case(cluster="site")}
    data["time"] += np.arange(40) / 64  # tied rows are ordered by their columns

    def both(**labels):
        sample = sample_of({**data, **labels})
        return intervals(sample, area, **clusters), compared(sample, area, **clusters)

    expected = both()
    text = {"site": np.char.add("s", (10 + data["site"]).astype(str))}
    for labels in (text, {"site": 2**60 + data["site"], "arm": 7 + 2 * data["arm"]}):
        close(both(**labels), expected, 1e-12)
    drawless = ("influence normal", "influence abc", "jackknife")  # labels in another order give other draws
    turned = both(site=-data["site"], arm=-data["arm"])[0]
    close([turned[name] for name in drawless], [expected[0][name] for name in drawless])
    estimates = [
        jb.compare(sample_of({**data, "arm": sign * data["arm"]}), area, by="arm", **DRAWS) for sign in (1, -1)
    ]
    close(estimates[0].estimate, -estimates[1].estimate)


def column_types(values):
    """For each type of column: the plain values, and its spellings in NumPy, pandas, Polars and Arrow."""
    whole, text = values.tolist(), [f"level {value}" for value in values]
    flags, spans = (values % 2 == 1).tolist(), [datetime.timedelta(days=value) for value in whole]
    exact = [decimal.Decimal(value) / 4 for value in whole]
    return {
        "integer": (
            whole,
            [np.uint8(values), pd.array(whole, "Int64"), pl.Series(whole, dtype=pl.UInt16), pa.array(whole)],
        ),
        "long": (
            [2**60 + v for v in whole],
            [make(2**60 + values) for make in (np.uint64, pd.Series, pl.Series, pa.array, pd.array)],
        ),
        "float": (
            values / 4,
            [np.float32(values / 4), pd.array(values / 4), pl.Series(values / 4), pa.array(values / 4)],
        ),
        "decimal": (values / 4, [np.array(exact), pd.Series(exact), pl.Series(exact), pa.array(exact)]),
        "boolean": (flags, [np.array(flags), pd.array(flags), pl.Series(flags), pa.array(flags)]),
        "duration": (whole, [values.astype("m8[D]"), pd.Series(spans), pl.Series(spans), pa.array(spans)]),
        "text": (
            text,
            [np.array(text, "T"), pd.array(text, "string"), pl.Series(text), pa.array(text, pa.large_string())],
        ),
        "categorical": (
            text,
            [np.array(text), pd.Categorical(text), pl.Series(text, dtype=pl.Categorical)]
            + [pa.DictionaryArray.from_arrays(values - 1, [f"level {k}" for k in range(1, 5)])],
        ),
    }


@pytest.mark.parametrize("kind", column_types(np.arange(1, 5)))
@pytest.mark.parametrize("seed", SEEDS)
def test_the_same_table_from_any_library(seed, kind):
    data, values = table(seed), np.random.default_rng(seed).permutation(np.arange(40) % 4 + 1)
    plain, spellings = column_types(values)[kind]
    roles = {"boolean": "event", "text": None, "categorical": None, "integer": "frequency"}
    role, unit = roles.get(kind, "time"), "days" if kind == "duration" else None

    def read(frame, unit=None):
        sample = jb.Sample.from_frame(frame, "time", "event", columns=["z"], unit=unit)
        other = sample if role is None else jb.Sample.from_frame(frame, **{"time": "time", role: "z"}, unit=unit)
        groups = sample.groups("z")
        numbers = jb.fit(sample, "weibull", covariates=["z"]).estimate if kind != "long" else {}
        return list(groups), [numbers, jb.kaplan_meier(other).survival, [group.time for group in groups.values()]]

    names, expected = read({"time": data["time"], "event": data["event"], "z": plain})
    for column in spellings:
        library = type(column).__module__.partition(".")[0]
        make = {"numpy": dict, "pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}[library]
        found = read(make({"time": data["time"], "event": data["event"], "z": column}), unit)
        assert found[0] == names
        for ours, theirs in zip(jax.tree.leaves(found[1]), jax.tree.leaves(expected), strict=True):
            close(ours, theirs)


def option_cases():
    """Each call, with a value other than the default for each option that is not about speed alone."""
    data = table(0)
    sample, area, law = sample_of(data), jb.restricted_mean(20), jb.distributions.Weibull(1.5, 17.0)
    curve, clusters = jb.kaplan_meier(sample), jb.schemes.case(cluster="site")
    ends = {"level": 0.8, "side": "lower"}
    band = {"kind": "renyi", "scale": "linear", "k_range": (0.1, 0.6), "critical": "nair", "time_range": (5, 15)}
    band |= {"key": 1, "replicates": 50}
    draws = {"key": 1, "replicates": 50, "scheme": clusters, "standard_error": jb.survival(15), "dtype": "float32"}
    comparison = jb.compare(sample, area, by="arm", kind="ratio", inner=15, **DRAWS)
    double = jb.double_bootstrap(sample, area, inner=15, **DRAWS)
    lone = jb.Sample([1, 2, 3, 4], [1, 1, 0, 0])

    def resampled(method, read, **fixed):
        return lambda **options: method(sample, area, **DRAWS | fixed | options).interval(read, 0.5)

    yield resampled(jb.bootstrap, "studentized"), draws
    yield resampled(jb.double_bootstrap, "double-t", inner=15), draws | {"inner": 3}
    yield resampled(jb.compare, "studentized", by="arm"), draws | {"kind": "ratio"}
    yield resampled(jb.compare, "double-percentile", by="arm", inner=15), {"inner": 3}
    yield resampled(jb.compare, "studentized", by="arm", scheme=clusters), {"standard_error": jb.survival(15)}
    yield lambda **o: jb.counts(sample, **DRAWS | o), {"key": 1, "scheme": clusters, "inner": 2}
    yield lambda **o: jb.counts(sample, **DRAWS, scheme=jb.schemes.case(**o)), {"strata": "arm", "cluster": "site"}
    for method in METHODS:
        scale = {"scale": "log"} if method in ("normal", "basic", "smoothed", "studentized", "double-t") else {}
        yield lambda method=method, **o: double.interval(method, **{"level": 0.6} | o), ends | scale
    yield (
        lambda **o: comparison.p_value(**{"method": "basic"} | o),
        {"method": "normal", "null": 1.2, "scale": "log", "side": "lower"},
    )
    yield double.calibrated_levels, {"method": "double-t", **ends}
    yield lambda **o: double.percentile(0.3, **o), {"smoothed": True}
    yield double.percentile_sd, {"level": 0.5}
    for method in (jb.jackknife, jb.influence):
        yield lambda method=method, **o: method(sample, area, **o).standard_error, {"scheme": clusters}
        yield method(sample, area).interval, {"scale": "log", **ends}
    yield lambda **o: jb.fit(sample, "weibull", **o).estimate, {"covariates": ["x"]}
    yield jb.fit(sample, "weibull").interval, {"method": "likelihood-ratio", "scale": "log", **ends}
    yield curve.interval, {"scale": "log", **ends}
    yield curve.quantile_interval, {"p": 0.3, "level": 0.5, "scale": "log"}
    yield lambda **o: curve.band(**o).low, {"level": 0.8, **band}
    yield lambda **o: curve.band(critical="bootstrap", **o).low, {"key": 1, "replicates": 50}
    yield lambda **o: curve.goodness_of_fit(law, **o).p_value, band | {"critical": "bootstrap"}
    yield lambda **o: jb.estimate(lone, jb.median(**o)), {"plateau": "midpoint"}
    yield lambda **o: jb.estimate(lone, jb.quantile(0.7, **o)), {"tail": "last"}
    yield lambda **o: jb.estimate(sample, jb.huber(3, **o)), {"tuning": 2}
    yield jb.exact.quantile(sample).interval, {"method": "t", **ends}
    yield lambda **o: jb.exact.contrast([sample, lone], **o).mean, {"coefficients": [1, 1], "p": 0.2}
    widths = {
        "censored": 0.3,
        "level": 0.8,
        "equal_precision": (0.2, 0.8),
        "renyi": (0, 0.6),
        "critical": "exact",
        "k": 0.3,
    }
    yield lambda **o: jb.width_ratios(0.5, **o), widths
    yield lambda **o: jb.width_ratios(0.5, k=0.3, **o), {"censored": 0.3}
    yield lambda **o: jb.Sample([1, 2], **o), {"event": [1, 0], "entry": [0, 1], "frequency": [1, 2], "unit": "years"}
    yield (
        lambda **o: jb.simulate(0, 9, law, **{"censoring": 9} | o),
        {"censoring": law, "entry": 1, "gradient": "score", "bandwidth": 1},
    )
    yield lambda **o: jb.censoring_for(0.3, law, **o), {"design": "fixed", "entry": 5}
    yield lambda **o: jb.censored_share(law, 9, **o), {"entry": 5}
    yield (
        lambda **o: jb.study(jax.random.uniform, **{"key": 0, "trials": 2} | o),
        {"key": 1, "trials": 3, "dtype": "float32"},
    )
    yield lambda **o: jb.coverage(([0, 1], [2, 3]), 1, **o).margin, {"level": 0.5}


def test_each_option_changes_the_result_or_says_that_it_cannot():
    def outcome(call, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jb.InferenceWarning)
            numbers = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(call(**options))]
        return repr(numbers), any(
            "nothing here" in str(w.message) or "changes nothing" in str(w.message) for w in caught
        )

    idle = []
    for number, (call, options) in enumerate(option_cases()):
        usual = outcome(call)
        idle += [(number, name) for name, value in options.items() if outcome(call, **{name: value}) == usual]
    assert idle == []


def tiny(rng):
    """A sample of the kind on which methods break: few rows, ties, heavy censoring and a long tail."""
    time = np.ceil(rng.lognormal(1, 1.5, 8))
    return jb.Sample(time, np.append(rng.random(6) < 0.7, [1, 1]), columns={"arm": np.arange(8) % 2})


def test_low_is_never_above_high():
    rng, checked = np.random.default_rng(0), 0
    scales = [None, "log", "sqrt", (lambda x: 1 / x, lambda y: 1 / y), (lambda x: -x, lambda y: -y)]
    for turn in range(6):
        sample, statistic = tiny(rng), {"mean": jb.mean(), "alive": jb.survival(3)}
        double, influence = jb.double_bootstrap(sample, statistic, inner=15, **DRAWS), jb.influence(sample, statistic)
        reads = [(double.interval, method) for method in METHODS] + [(influence.interval, "normal")]
        calls = [(read, method, {"scale": scale}) for read, method in reads for scale in scales]
        calls = [call for call in calls if call[1] != "double-t" or turn < 1 or call[2]["scale"] is None]  # it redraws
        for read, method, options in [*calls, (influence.interval, "abc", {})]:
            for level in (0.01, 0.95, 0.9999):
                low, high = read(method, level, **options)
                assert not any(low[name] > high[name] for name in statistic)
                assert method == "abc" or options["scale"] in scales[1:4] or low["mean"] <= high["mean"]  # nor NaN
                checked += low["mean"] <= high["mean"]
    assert checked > 700


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_an_interval_leaves_out_the_null_exactly_when_its_p_value_is_small(kind):
    """Down to the least p-value that the replicates can resolve."""
    rng, outcomes = np.random.default_rng(1), []
    for _ in range(2):
        data = table(rng.integers(99))
        result = jb.compare(sample_of(data), jb.survival(12), by="arm", kind=kind, key=0, replicates=199, inner=15)
        for method in METHODS:
            for side in ("both", "lower", "upper"):
                p = result.p_value(method, side=side)
                for level in np.append(
                    rng.uniform(0.02, 0.98, 3), np.clip(1 - p + np.array([-1e-7, 1e-7]), 0.02, 0.98)
                ):
                    low, high = result.interval(method, level, side=side)
                    outcomes.append(p < 1 - level)
                    assert (not low <= (kind == "ratio") <= high) == outcomes[-1], (method, side, level)
    assert 0.2 < np.mean(outcomes) < 0.8
