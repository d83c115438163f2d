"""A traced call equals the concrete one, and is NaN where that one refuses."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from tests.support import close
from tests.test_properties import DRAWS, SEEDS, sample_of, table

pytestmark = pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")


def built(a):
    columns = {name: a[name] for name in ("x", "site", "arm", "limit")}
    return jb.Sample(a["time"], a["event"], frequency=a.get("frequency"), entry=a.get("entry"), columns=columns)


def first(value):
    return lambda column: np.append(value, column[1:])


BAD_ROWS = [
    {"time": first(-1)},
    {"time": first(np.nan)},
    {"event": first(2)},
    {"x": first(np.nan)},
    {"level": lambda _: 95.0},
]
BAD_COUNTS = [
    {"frequency": first(np.inf)},
    {"frequency": np.zeros_like},
    {"entry": first(1e3)},
]
FRACTION = [{"frequency": first(0.9)}]
BAD_P = [{"p": lambda _: -0.5}]
NO_DEATHS = [{"event": np.zeros_like}]


def curve_readings(a):
    curve = jb.kaplan_meier(built(a))
    law = jb.distributions.Exponential(a["p"] / 6)
    known = curve(9), curve.quantile(a["p"]), *curve.band()(9), curve.goodness_of_fit(law, critical="nair").p_value
    return curve.quantile_interval(a["p"], a["level"]), known


def simulated(a):
    life, leave = jb.distributions.Weibull(a["p"], 1.0), jb.distributions.Uniform(a["level"], 2.0)
    return jb.simulate(0, 5, life, leave).time


def clustered(a):
    result = jb.compare(built(a), jb.mean(), by="arm", scheme=jb.schemes.case(cluster="site"), **DRAWS)
    return result.interval("basic", a["level"])


def booted(statistic, scale=None, **options):
    return lambda a: jb.bootstrap(built(a), statistic(a), **DRAWS, **options).interval("percentile", a["level"], scale)


TRACED = {
    "bootstrap": (booted(lambda a: jb.quantile(a["p"])), BAD_ROWS + BAD_COUNTS + BAD_P + FRACTION),
    "scale": (
        booted(lambda a: jb.survival(30 * a["p"]).then(lambda s: s - 0.1), "log"),
        [{"p": lambda _: 1.0}, *BAD_P],
    ),
    "limits": (booted(lambda a: jb.mean(), scheme=jb.schemes.fixed_censoring()), [{"limit": np.zeros_like}]),
    "clusters": (clustered, [{"site": lambda s: s % 2}, {"arm": first(2)}]),
    "curve": (lambda a: curve_readings(a)[0], BAD_ROWS + BAD_COUNTS + BAD_P),
    "bands": (lambda a: curve_readings(a)[1], BAD_ROWS[:2]),
    "start": (lambda a: jb.estimate(built(a).given_survival_to(10 * a["p"]), jb.median()), [{"p": lambda _: 99.0}]),
    "weights": (lambda a: jb.median()(built(a), a["limit"]), [{"limit": first(-1)}, {"limit": np.zeros_like}]),
    "jackknife": (
        lambda a: jb.jackknife(built(a), jb.trimmed_mean(a["p"])).interval(a["level"]),
        BAD_ROWS + BAD_COUNTS + FRACTION + BAD_P,
    ),
    "influence": (lambda a: jb.influence(built(a), jb.huber(9 * a["p"])).interval(level=a["level"]), BAD_ROWS + BAD_P),
    "exact": (lambda a: jb.exact.survival(built(a), 30 * a["p"]).interval(level=a["level"]), BAD_ROWS + BAD_P),
    "fit": (
        lambda a: jb.fit(built(a), "weibull", covariates=["x"]).interval("likelihood-ratio", a["level"]),
        [*BAD_ROWS, *NO_DEATHS, {"x": np.ones_like}, {"x": first(np.inf)}, {"time": np.ones_like}],
    ),
    "simulate": (simulated, [*BAD_P, {"level": lambda _: 3.0}]),
}


@pytest.mark.parametrize("name", TRACED)
def test_a_traced_call_equals_the_concrete_one_and_is_nan_where_that_refuses(name):
    call, faults = TRACED[name]

    def arguments(seed):
        data = {name: column.astype(float) for name, column in table(seed).items()}
        data |= {"limit": np.where(data["event"], 99, data["time"]), "p": 0.3, "level": 0.9}
        return data | ({"frequency": np.arange(40.0) % 3, "entry": data["time"] / 9} if BAD_COUNTS[0] in faults else {})

    with jax.enable_x64(True):
        traced = jax.jit(call)
        for seed in SEEDS:
            close(traced(arguments(seed)), call(arguments(seed)), 1e-3 if name == "bands" else 1e-8)
        for fault in faults:
            bad = arguments(0)
            bad |= {name: spoil(bad[name]) for name, spoil in fault.items()}
            with pytest.raises(jb.InputError):
                call(bad)
            assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(traced(bad))), fault


def test_a_traced_call_may_close_over_a_concrete_sample():
    sample, clusters = sample_of(table(0)), jb.schemes.case(cluster="site")

    def call(key):
        result = jb.compare(sample, jb.survival(12), by="arm", key=key, replicates=60, scheme=clusters)
        return result.p_value(), *jb.jackknife(sample, jb.mean(), scheme=clusters).interval()

    with jax.enable_x64(True):
        close(jax.jit(call)(0), call(0))


def test_a_traced_step_function_has_no_standard_error():
    def argmax(sample, weights):
        return sample.time[(weights.cumsum() >= weights.sum() / 2).argmax()]

    for call in (
        lambda s: jb.influence(s, argmax).standard_error,
        lambda s: jb.bootstrap(s, argmax, **DRAWS).interval("studentized"),
    ):
        with pytest.raises(jb.InputError, match="step function"):
            call(sample_of(table(0)))
        assert np.isnan(jax.jit(call)(sample_of(table(0)))).all()
