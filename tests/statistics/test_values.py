import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxboot as jb
from jaxboot.numerics.special import beta_cdf, student_quantile
from tests import plain
from tests.support import MEN, R, close

PAIRS = {
    "survival": (jb.survival([0, 2, 3.5, 99]), lambda d: np.array([plain.survival(d, t) for t in (0, 2, 3.5, 99)])),
    "hazard": (jb.cumulative_hazard(3), lambda d: plain.cumulative_hazard(d, 3)),
    "quantiles": (jb.quantile([0.2, 0.5]), lambda d: np.array([plain.quantile(d, p) for p in (0.2, 0.5)])),
    "last": (jb.quantile(0.75, tail="last"), lambda d: plain.quantile(d, 0.75, last=True)),
    "midpoint": (jb.median(plateau="midpoint"), lambda d: plain.quantile(d, 0.5, midpoint=True)),
    "mean": (jb.mean(), lambda d: plain.trimmed_mean(d, 0)),
    "restricted": (jb.restricted_mean(4.5), lambda d: plain.restricted_mean(d, 4.5)),
    "trimmed": (jb.trimmed_mean(0.2), lambda d: plain.trimmed_mean(d, 0.2)),
    "winsorized": (jb.winsorized_mean(0.25), lambda d: plain.winsorized_mean(d, 0.25)),
    "huber": (jb.huber(0.6), lambda d: plain.huber(d, 0.6 * 1.345)),
    "harrell_davis": (jb.harrell_davis(0.3), lambda d: plain.harrell_davis(d, 0.3)),
}
ALL = {name: pair[0] for name, pair in PAIRS.items()}
ROWS = st.lists(
    st.tuples(st.integers(0, 6), st.booleans(), st.integers(0, 3), st.integers(1, 7)), min_size=1, max_size=8
)


def expected(sample, counts):
    return {name: pair[1](plain.repeated(sample, counts)) for name, pair in PAIRS.items()}


@pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")
@pytest.mark.parametrize("truncated", [False, True])
@given(rows=ROWS)
def test_weights_equal_repeated_rows(truncated, rows):
    time, event, frequency, stay = map(np.array, zip(*rows))
    time, frequency[0] = time + truncated, frequency[0] + 1
    entry = np.maximum(time - stay, 0) if truncated else None
    sample = jb.Sample(time, event, entry=entry, frequency=frequency)
    close(jb.estimate(sample, ALL), expected(sample, sample.frequency), 1e-8)
    # With 17 to 32 subjects, one program serves all examples.
    frequency += np.bincount(np.arange(max(17 - frequency.sum(), 0)) % len(rows), minlength=len(rows))
    sample = jb.Sample(time, event, entry=entry, frequency=frequency)
    replicates = jb.bootstrap(sample, ALL, key=0, replicates=3).replicates
    for i, counts in enumerate(jb.counts(sample, key=0, replicates=3)):
        close({name: values[i] for name, values in replicates.items()}, expected(sample, counts), 1e-8)


@pytest.mark.optimized
def test_the_median_of_one_to_n_for_every_even_n():
    both = {"first": jb.median(), "midpoint": jb.median(plateau="midpoint")}
    for rows, sizes in (
        (128, np.arange(2, 129, 2)),
        (2000, np.arange(2, 2001, 2)),
        (100_000, np.arange(99_980, 100_001, 2)),
    ):

        def medians(n, rows=rows):
            return jb.estimate(jb.Sample(jnp.arange(1.0, rows + 1), frequency=jnp.arange(rows) < n), both)

        for x64 in (False, True):
            with jax.enable_x64(x64):
                found = jax.jit(jax.vmap(medians))(sizes)
            assert (np.asarray(found["first"]) == sizes / 2).all()
            assert (np.asarray(found["midpoint"]) == (sizes + 1) / 2).all()
    assert jb.estimate(jb.Sample(np.arange(1, 1_000_001)), both) == {"first": 500_000, "midpoint": 500_000.5}


def test_against_survfit():
    women = jb.datasets.channing("female", truncated=True)
    for sample, answers in ((MEN, R["men"]), (women, R["women"])):
        close(jb.estimate(sample, jb.cumulative_hazard(answers["time"])), answers["hazard"])
        close(jb.estimate(sample, jb.quantile([0.25, 0.5, 0.75], plateau="midpoint")), answers["quantiles"])
    area = jb.influence(MEN, jb.restricted_mean(1100))
    close([area.estimate, area.standard_error], R["restricted_mean"])


def test_harrell_davis_against_scipy():
    time = np.random.default_rng(0).exponential(size=41)
    close(
        jb.estimate(jb.Sample(time), jb.harrell_davis([0.01, 0.5, 0.9])),
        stats.mstats.hdquantiles(time, [0.01, 0.5, 0.9]),
    )


def test_huber_runs_from_the_median_to_the_mean():
    close([jb.estimate(MEN, jb.huber(scale)) for scale in (1e-7, 1e7)], [1044, jb.estimate(MEN, jb.mean())])


def test_a_dict_shares_one_pass_and_keeps_its_order():
    def loops(statistic):
        return (
            jax.jit(lambda s: jb.estimate(s, statistic))
            .trace(MEN)
            .lower(lowering_platforms=("cpu",))
            .as_text()
            .count("stablehlo.while")
        )

    several = {"z": jb.median(), "a": jb.mean(), "m": {"y": jb.trimmed_mean(0.1), "b": jb.restricted_mean(1000)}}
    assert loops(several) == loops(jb.mean())
    boot = jb.bootstrap(MEN, several, key=0, replicates=10)
    assert list(boot.standard_error) == ["z", "a", "m"] and list(boot.interval().low["m"]) == ["y", "b"]


@pytest.mark.parametrize(
    ("a", "b"), [(0.01, 10), (0.5, 0.5), (1, 1), (3, 95), (50_001, 50_000), (1, 100_000), (0.5, 5e4)]
)
def test_the_incomplete_beta_function(a, b):
    x = stats.beta(a, b).ppf([0, 1e-3, 0.1, 0.5, 0.9, 1 - 1e-6, 1])
    close(beta_cdf(x, a, b), special.betainc(a, b, x), atol=1e-9)


def test_a_function_that_belongs_to_no_module():
    deaths = eval("lambda sample, weights: weights @ sample.event", {})
    assert deaths.__module__ is None and jb.estimate(MEN, deaths) == MEN.event.sum()


def test_student_quantiles():
    for freedom in (1, 2, 24, 99_999):
        close(student_quantile(np.array([0.005, 0.6, 0.975]), freedom), stats.t(freedom).ppf([0.005, 0.6, 0.975]), 1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.trimmed_mean(0.5), r"\[0, 0.5\)"),
        (lambda: jb.quantile(50), r"\(0, 1\)"),
        (lambda: jb.median(tail="closed"), "'open', 'last'"),
        (lambda: jb.survival([1, np.nan]), "times must lie"),
        (lambda: jb.restricted_mean("ten"), "plain number"),
        (lambda: jb.huber(0), "scale must lie"),
        (lambda: jb.estimate(MEN, jb.median), r"jb.median\(\.\.\.\)"),
        (lambda: jb.estimate(MEN, "median"), "such as jb.median"),
        (lambda: jb.estimate(MEN, jb.distributions.Weibull), "such as jb.median"),
        (lambda: jb.estimate([1, 2], jb.median()), "jb.Sample"),
        (lambda: jb.estimate(MEN, lambda s, w: np.average(s.time, weights=w)), "jax.numpy"),
        (lambda: jb.estimate(MEN, lambda s, w: s.time[s.event].sum()), "boolean indexing"),
        (lambda: jb.estimate(MEN, lambda s, w: None), "returned nothing"),
        (lambda: jb.mean()(MEN, np.ones(3)), r"shape \(97,\)"),
        (lambda: jb.mean()(MEN, np.zeros(97)), "all zero"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(jb.InputError, match=message):
        call()
