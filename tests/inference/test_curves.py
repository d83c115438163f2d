import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.distributions import Exponential
from jaxboot.inference.curves import critical
from tests.support import FIVE, MEN, R, close, quietly, share_error, within

WOMEN, LONG = jb.datasets.channing("female", truncated=True), jb.kaplan_meier(jb.Sample(np.arange(1, 501)))
KINDS = ("hall-wellner", "equal-precision", "renyi")
SCALES = {"linear": "plain", "log": "log", "log-log": "log-log", "logit": "logit", "arcsine": "arcsin"}


@pytest.mark.parametrize(("sample", "answer"), [(MEN, R["men"]), (WOMEN, R["women"])], ids=["men", "truncated women"])
def test_curves_against_survfit(sample, answer):
    curve = jb.kaplan_meier(sample)
    for name in ("time", "survival", "at_risk", "deaths", "censored"):
        close(getattr(curve, name), answer[name])
    close(curve.standard_error, answer["error"])
    inside = curve.survival < 1
    for scale, theirs in SCALES.items():
        low, high = curve.interval(scale=scale)
        close((low[inside], high[inside]), (answer[theirs]["low"][inside], answer[theirs]["high"][inside]))
        assert (low[~inside] == 1).all()
        ends = np.nan_to_num([answer[theirs]["quantile_low"], answer[theirs]["quantile_high"]], nan=np.inf)
        if sample is WOMEN:  # these limits are not monotone, and there R's quantile() misses the first crossing
            ends = [
                [answer["time"][np.argmax(answer[theirs][end] <= 1 - p)] for p in (0.25, 0.5, 0.75)]
                for end in ("low", "high")
            ]
        close(curve.quantile_interval([0.25, 0.5, 0.75], scale=scale), ends)
    with jax.enable_x64(True):
        close(jax.jit(lambda s: jb.kaplan_meier(s)(answer["time"]))(sample), answer["survival"])


def test_brookmeyer_crowley():
    curve = jb.kaplan_meier(FIVE)
    assert curve.quantile(0.5) == 6 and curve.quantile(0.9) == np.inf
    assert curve.quantile_interval(0.5) == (2, np.inf) and curve.quantile_interval(0.5, scale="log") == (4, np.inf)
    assert "log-log scale" in repr(curve.quantile_interval(0.5)) and "log-log scale" in repr(curve)


def test_a_death_at_time_zero_and_a_curve_that_reaches_zero():
    curve = jb.kaplan_meier(jb.Sample([0, 1]))
    assert curve([-1, 0, 1]).tolist() == [1, 0.5, 0]
    for scale in SCALES:
        assert [end[-1] for end in curve.interval(scale=scale)] == [0, 0]


@pytest.mark.parametrize(
    ("alpha", "row"),
    [
        (0.01, [1.6276, 3.8055, 3.6774, 3.5902, 5.6141]),
        (0.05, [1.3581, 3.3146, 3.1627, 3.0577, 4.4828]),
        (0.10, [1.2238, 3.0740, 2.9064, 2.7892, 3.9199]),
        (0.20, [1.0727, 2.8075, 2.6176, 2.4819, 3.2897]),
    ],
)
def test_nairs_critical_values(alpha, row):
    bands = [("hall-wellner", None), *(("equal-precision", (a, 1 - a)) for a in (0.01, 0.05, 0.1)), ("renyi", None)]
    close([LONG.band(kind, 1 - alpha, k_range=k, critical="nair").critical_value for kind, k in bands], row, atol=5e-5)


def test_the_checked_exact_values():
    close(
        [LONG.band(k_range=(0, b)).critical_value for b in (0.25, 0.5, 0.75, 1)],
        [1.0143, 1.2731, 1.3535, 1.3581],
        atol=5e-5,
    )
    ranges = [(0.05, 0.95), (0.1, 0.9), (0.1, 0.6)]
    close([LONG.band("equal-precision", k_range=k).critical_value for k in ranges], [3.146, 3.052, 2.887], atol=6e-4)
    twenty = jb.kaplan_meier(jb.Sample(np.arange(1, 21)))
    close(twenty.band(scale="log-log", critical="nair")(10), [0.18922, 0.74932], atol=5e-6)
    close(twenty.band().k_range, [0, 0.95])  # the default range ends with the data


@pytest.mark.parametrize("kind", KINDS)
def test_critical_values_against_simulated_bridges(kind):
    a, b, paths, rng = 0.2, 0.7, 40_000, np.random.default_rng(0)
    u = np.linspace(a, b, 101)
    weight = {"hall-wellner": 1 + 0 * u, "equal-precision": np.sqrt(u * (1 - u)), "renyi": 1 - u}[kind]
    edge = LONG.band(kind, 0.9, k_range=(a, b)).critical_value * weight
    bridge = (1 - u) * np.cumsum(rng.normal(size=(paths, 101)) * np.sqrt(np.diff(u / (1 - u), prepend=0)), axis=1)
    stays = 1.0
    for room in (
        np.maximum(edge - bridge, 0),
        np.maximum(edge + bridge, 0),
    ):  # the chance of no crossing between points
        stays = stays * np.prod(1 - np.exp(-2 * room[:, 1:] * room[:, :-1] / np.diff(u)), axis=1)
    within(stays.mean(), 0.9, share_error(0.9, paths))


@pytest.mark.parametrize("kind", KINDS)
def test_the_table_for_traced_ranges_matches_the_roots(kind):
    ranges = [(0.01, 0.05), (0.03, 0.5), (0.3, 0.32), (0.2, 0.9), (0.6, 0.99), (0.002, 0.998)]
    with jax.enable_x64(True):
        read = jax.vmap(lambda a, b: critical.exact_value(kind, 0.95, a, b))(*np.transpose(ranges))
    close(read, [critical.exact_value(kind, 0.95, a, b) for a, b in ranges], 1e-3)


@pytest.mark.parametrize(
    ("theirs", "kind", "scale"),
    [
        ("hall-wellner", KINDS[0], "linear"),
        ("loghall", KINDS[0], "log-log"),
        ("epband", KINDS[1], "linear"),
        ("logep", KINDS[1], "log-log"),
    ],
)
def test_bands_against_km_ci(theirs, kind, scale):
    answer, curve = R[theirs], jb.kaplan_meier(MEN)
    linear = R["hall-wellner" if kind == KINDS[0] else "epband"]
    row = np.searchsorted(curve.time, linear["time"][0])
    variance = 97 * curve.greenwood[row]
    unit = curve.survival[row] / np.sqrt(97) * (1 + variance if kind == KINDS[0] else np.sqrt(variance))
    their_value = (linear["high"][0] - linear["low"][0]) / 2 / unit
    close(curve.band(kind, time_range=(900, 1080)).critical_value, their_value, 2e-3)  # km.ci interpolates a table
    band = curve.band(kind, scale=scale, time_range=(900, 1080), critical=their_value)
    monotone = np.maximum.accumulate(answer["low"][::-1])[::-1], np.minimum.accumulate(answer["high"])
    close(band(answer["time"]), np.clip(monotone, 0, 1))


@pytest.mark.parametrize("scale", ["linear", "log-log", "arcsine"])
@pytest.mark.parametrize("kind", KINDS)
def test_bands_are_monotone_and_invert_their_test(kind, scale):
    curve, law = jb.kaplan_meier(jb.datasets.switches()), jb.distributions.Weibull(3.5, 2.55)
    band = curve.band(kind, 0.9, scale)
    assert (np.diff(band.low) <= 0).all() and (np.diff(band.high) <= 0).all()
    assert ((band.low >= 0) & (band.low <= curve.survival) & (curve.survival <= band.high) & (band.high <= 1)).all()
    assert band(0).high == 1 and band(99).low == 0 and band.contains(curve) and not band.contains(Exponential(2))
    for how in ("exact", "nair"):
        p = curve.goodness_of_fit(law, kind, scale=scale, critical=how).p_value
        assert 1e-3 < p < 0.99
        assert [curve.band(kind, 1 - p * f, scale, critical=how).contains(law.survival) for f in (0.99, 1.01)] == [
            True,
            False,
        ]


def test_traced_bands_equal_concrete_ones_with_ties():
    times, law = np.linspace(700, 1200, 60), jb.distributions.Weibull(14, 1075)

    def run(sample):
        curve = jb.kaplan_meier(sample)
        bands = [curve.band(kind) for kind in KINDS] + [curve.band(critical="bootstrap", replicates=200)]
        tests = [curve.goodness_of_fit(law, kind).p_value for kind in KINDS]
        return [band(times) for band in bands], [band.contains(law).astype(float) for band in bands], tests

    expected = run(MEN)
    for x64 in (True, False):
        with jax.enable_x64(x64):
            for found, part in zip(jax.jit(run)(MEN), expected):
                close(found, part, atol=1e-4)


def test_the_bootstrap_critical_value_by_a_plain_loop_and_in_the_limit():
    curve = jb.kaplan_meier(jb.Sample(np.arange(1, 31)))
    counts = jb.counts(curve.sample, key=4, replicates=500)
    gaps = (abs(np.cumsum(counts, axis=1) - np.arange(1, 31)) + 0.5) * (np.cumsum(counts, axis=1) < 30) / np.sqrt(30)
    band = curve.band(scale="linear", critical="bootstrap", key=4, replicates=500)
    close(band.critical_value, np.quantile(gaps.max(1), 0.95, method="inverted_cdf"))
    value = LONG.band(scale="linear", critical="bootstrap", replicates=20_000).critical_value
    close(value, np.sqrt(500) * stats.kstwo(500).ppf(0.95), atol=1 / np.sqrt(500))  # its values are this far apart


def test_width_ratios_cross_one_where_nair_says():
    for censored, ends in {0: (0.23, 0.77), 0.25: (0.22, 0.72), 0.5: (0.20, 0.64), 0.75: (0.18, 0.48)}.items():
        ratios = jb.width_ratios(censored=censored)
        wider = ratios.p[np.isfinite(ratios.equal_precision) & (ratios.equal_precision > 1)]
        close(wider[[0, -1]], ends, atol=0.015)  # the paper reads them off a figure


def test_bad_bands():
    for options in (
        {"kind": "hw"},
        {"level": 95},
        {"k_range": (0.5, 0.2)},
        {"kind": "renyi", "k_range": (0, 1)},
        {"critical": "table"},
    ):
        with pytest.raises(jb.InputError):
            LONG.band(**options)
    with pytest.warns(jb.InferenceWarning, match="all of"):
        assert jb.kaplan_meier(jb.Sample([1, 2], [0, 0])).band()(1.5) == (0, 1)
    with quietly(), pytest.raises(jb.InputError, match="between 0 and 1"):
        LONG.band().contains(lambda t: t)
