"""Any input gives a result or an InputError, and a NaN never comes without a warning."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxboot as jb
from tests.support import BREAST, LOGLOGISTIC, MADE

LAW, AREA = jb.distributions.Exponential(1.0), jb.restricted_mean(3)
TIMES = st.sampled_from([0.0, 1e-9, 1.0, 1.0, 2.0, 3.5, 1e9])
ROWS = st.lists(st.tuples(TIMES, st.booleans(), st.integers(0, 1), st.integers(0, 2)), min_size=1, max_size=6)
JUNK = [
    None,
    -1,
    0,
    0.5,
    95,
    np.nan,
    np.inf,
    10**400,
    "x",
    "",
    [],
    [[1, 2], [3]],
    [0.2, 0.1],
    {},
    {"a": 1},
    1j,
    True,
    object(),
]


def resampled(result, methods):
    return result.estimate, result.bias, result.standard_error, [result.interval(method) for method in methods]


ON_SAMPLES = {
    "median": lambda s: resampled(jb.bootstrap(s, jb.median(), key=0, replicates=30), jb.Bootstrap.methods[:-1]),
    "area": lambda s: resampled(jb.bootstrap(s, AREA, key=0, replicates=30), jb.Bootstrap.methods),
    "double": lambda s: resampled(
        jb.double_bootstrap(s, AREA, key=0, replicates=9, inner=9), ["double-t", "double-percentile"]
    ),
    "compare": lambda s: jb.compare(s, AREA, by="arm", kind="ratio", key=0, replicates=30).p_value(),
    "conditional": lambda s: jb.bootstrap(s, AREA, key=0, replicates=30, scheme=jb.schemes.conditional()).interval(),
    "jackknife": lambda s: jb.jackknife(s, jb.median()).interval(scale="log"),
    "influence": lambda s: [jb.influence(s, AREA).interval(method) for method in ("normal", "abc")],
    "curve": lambda s: (jb.kaplan_meier(s).interval(), jb.kaplan_meier(s).quantile_interval()),
    "bands": lambda s: [jb.kaplan_meier(s).band(kind)(1.0) for kind in ("hall-wellner", "equal-precision", "renyi")],
    "test": lambda s: jb.kaplan_meier(s).goodness_of_fit(LAW, "equal-precision", scale="log-log").p_value,
    "exact": lambda s: [
        jb.exact.contrast([s, s]).interval(),
        jb.exact.survival(s, 1).interval("t"),
        jb.exact.quantile_covariance(s, 0.2, 0.6),
    ],
    "fit": lambda s: jb.fit(s, "log-logistic").interval(),
}


def sound(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jb.InferenceWarning)
        try:
            result = call()
        except jb.InputError:
            return
    numbers = [leaf for leaf in jax.tree.leaves(result) if isinstance(leaf, float | np.ndarray)]
    assert caught or not any(np.isnan(leaf).any() for leaf in numbers)


@pytest.mark.parametrize("call", ON_SAMPLES.values(), ids=ON_SAMPLES)
@settings(max_examples=40)
@given(rows=ROWS)
def test_any_sample(call, rows):
    time, event, arm, frequency = zip(*rows)
    sound(lambda: call(jb.Sample(time, event, frequency=frequency, columns={"arm": arm})))


def calls():
    """Each public call, with sound arguments."""
    boot, curve = jb.bootstrap(BREAST, AREA, key=0, replicates=20), jb.kaplan_meier(BREAST)
    draws, level = (
        {"sample": BREAST, "statistic": AREA, "key": 0, "replicates": 20},
        {"level": 0.9, "scale": None, "side": "both"},
    )
    options = {
        "scheme": jb.schemes.case(),
        "batch_size": None,
        "progress": False,
        "standard_error": None,
        "devices": None,
        "dtype": "float64",
    }
    band = {"kind": "renyi", "scale": "linear", "k_range": None, "critical": "exact", "time_range": None}
    return [
        (jb.Sample, {"time": [1, 2], "event": None, "entry": None, "frequency": None, "columns": None, "unit": None}),
        (jb.Sample.from_frame, {"frame": {"t": [1]}, "time": "t", "event": None, "columns": ()}),
        (BREAST.given_survival_to, {"time": 5}),
        (MADE.groups, {"by": "arm"}),
        (jb.datasets.channing, {"sex": "male"}),
        (jb.quantile, {"p": 0.5, "plateau": "first", "tail": "open"}),
        *(
            (make, {name: 0.2})
            for make, name in [
                (jb.survival, "times"),
                (jb.restricted_mean, "tau"),
                (jb.trimmed_mean, "trim"),
                (jb.huber, "scale"),
                (jb.harrell_davis, "p"),
            ]
        ),
        (jb.mle, {"family": "weibull", "covariates": (), "optimizer": None}),
        (jb.fit, {"sample": BREAST, "family": "log-logistic", "covariates": ()}),
        (LOGLOGISTIC, {"sample": BREAST, "weights": np.ones(32)}),
        (jb.estimate, {"sample": BREAST, "statistic": AREA}),
        (jb.bootstrap, {**draws, **options}),
        (jb.counts, {**draws, "scheme": jb.schemes.case()}),
        (jb.double_bootstrap, {**draws, "inner": 9}),
        (jb.compare, {**draws, "sample": MADE, "by": "arm", "kind": "ratio", "scheme": jb.schemes.case()}),
        (jb.compare, {**draws, "sample": MADE, "by": "arm", "reference": 0, "paired": None, "levels": None}),
        (jb.log_rank, {"sample": MADE, "by": "arm", "strata": None, "rho": 0, "gamma": 0, "levels": None}),
        (
            jb.permutation_test,
            {**draws, "sample": MADE, "by": "arm", "side": "both", "paired": None, "studentize": True},
        ),
        (
            lambda **options: jb.estimate(MADE, jb.per_group(**options)),
            {"statistic": AREA, "by": "arm", "levels": None},
        ),
        (MADE.where, {"keep": MADE.time > 0}),
        (boot.interval, {"method": "normal", "simultaneous": False, **level}),
        (jb.jackknife, {"sample": BREAST, "statistic": AREA, "scheme": jb.schemes.case()}),
        (jb.influence(BREAST, AREA).interval, {"method": "normal", **level}),
        (jb.schemes.case, {"strata": None, "cluster": None}),
        (curve, {"times": 1}),
        (curve.interval, level),
        (curve.quantile_interval, {"p": 0.5, "level": 0.9, "scale": "log"}),
        (curve.band, {"level": 0.9, **band}),
        (curve.goodness_of_fit, {"survival": LAW, **band}),
        (jb.width_ratios, {"p": None, "censored": 0.2, "level": 0.9, "renyi": (0, 0.8), "k": None}),
        (jb.exact.moment, {"sample": BREAST, "k": 2}),
        (jb.exact.survival, {"sample": BREAST, "t": 2}),
        (jb.exact.contrast, {"samples": [BREAST, BREAST], "coefficients": [1, -1], "p": 0.5}),
        (jb.distributions.Weibull, {"shape": 1, "scale": [1, 2, 3]}),
        (LAW.sample, {"key": 0, "shape": 3}),
        (jb.simulate, {"key": 0, "n": 2, "lifetime": LAW, "censoring": 1.0, "entry": None, "bandwidth": None}),
        (jb.censoring_for, {"share": 0.2, "lifetime": LAW, "design": "fixed", "entry": None}),
        (jb.study, {"trial": jax.random.uniform, "key": 0, "trials": 2, "scenarios": None, "memory": None}),
        (jb.coverage, {"interval": ([0, 1], [2, 3]), "truth": 1, "level": 0.9}),
    ]


def test_any_argument():
    faults = []
    for function, arguments in calls():
        for name in arguments:
            for junk in JUNK:
                try:
                    sound(lambda: function(**{**arguments, name: junk}))  # noqa: B023
                except Exception as error:
                    faults.append(f"{getattr(function, '__name__', function)}({name}={junk!r:.20}): {error!r:.150}")
    assert not faults, "\n".join(faults)
