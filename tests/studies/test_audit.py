import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.studies.populations import population_of
from tests import kinds
from tests.support import BREAST, close, quietly, share_error, within

LAW, LOSS = jb.distributions.Weibull(1.5, 10.0), jb.distributions.Uniform(0, 25)


def vast(population, copies=100):
    population = population.repeated(copies)
    with np.errstate(all="ignore"):  # as in any public call
        return population.drawn(np.random.default_rng(0).random((len(population.lives) + 1, len(population.sample))))


def test_a_population_has_the_curves_the_censoring_and_the_entry_of_its_sample():
    rng, arm = np.random.default_rng(0), np.arange(4_000) % 2
    entry, law = rng.uniform(0, 3, 4_000) * (rng.random(4_000) < 0.5), stats.lognorm(1, scale=4 + 4 * arm)
    life, limit = law.isf(law.sf(entry) * rng.random(4_000)), entry + rng.uniform(0, 10 + 20 * arm)
    sample = jb.Sample(np.minimum(life, limit), life <= limit, entry=entry, columns={"arm": arm})
    drawn, times = vast(population_of(sample, ["arm"], None), 20), [2, 4, 8]
    for level, part in drawn.groups("arm").items():
        own = sample.groups("arm")[level]
        within(
            jb.kaplan_meier(part)(times), stats.lognorm(1, scale=4 + 4 * level).sf(times), share_error(0.5, 1_200), 3
        )
        within(part.event.mean(), own.event.mean(), share_error(0.5, 2_000), 2)
        close(np.sort(part.entry)[::20], np.sort(own.entry))


def test_a_population_keeps_hazard_ratios_and_causes():
    sample = kinds.RISKS
    drawn = vast(population_of(sample, [], jb.cox(["age"])))
    for cause in sample.causes:
        found, own = (jb.fit(data, "cox", covariates=["age"], cause=cause) for data in (drawn, sample))
        within(found.estimate["age"], own.estimate["age"], found.standard_error["age"])
        share = sample.died_of(cause).mean()
        within(drawn.died_of(cause).mean(), share, share_error(share, len(sample)), 1)


def test_an_audit_agrees_with_a_study_of_the_population_that_made_its_sample():
    statistic, methods = jb.survival(3.0), ["auto", "percentile", "basic"]

    def trial(key):
        boot = jb.bootstrap(jb.simulate(key, 30, LAW, LOSS), statistic, key=key, replicates=200)
        return {method: boot.interval(method) for method in methods}

    known = jb.study(trial, key=1, trials=2_000)
    audit = jb.audit(jb.simulate(0, 30, LAW, LOSS), statistic, trials=2_000, replicates=200, methods=methods, model=LAW)
    close(audit.truth, LAW.survival(3.0), 1e-3)
    for method in methods:
        expected = jb.coverage(known[method], LAW.survival(3.0))
        within(audit[method].total, expected.total, np.sqrt(2) * expected.standard_error)
    assert audit.recommended == "auto" and audit.holds("auto") and not audit.holds("basic")
    assert "Recommended: 'auto'" in repr(audit) and "Assumed: All lifetimes follow Weibull" in repr(audit)
    assert list(audit.to_frame().method) == methods
    assert "recommended" in audit.plot().get_xticklabels()[0].get_text()
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.audit(BREAST, jb.median(), kind="ratio"), "by="),
        (lambda: jb.audit(kinds.INSPECTED, jb.mle("weibull")), "interval censored"),
        (lambda: jax.jit(lambda sample: jb.audit(sample, jb.median()))(BREAST), "outside jit"),
        (lambda: jb.power([0.2, 3.0]), "3 is no p-value"),
        (lambda: jb.power(jb.Interval([0.1], [0.2])), "intervals"),
        (lambda: jb.power([0.2], alpha=5), "such as 0.05"),
        (lambda: jb.power([0, 1, 2]), "2 is no p-value"),
        (lambda: jb.coverage((np.array([True, False]), np.array([True, True])), 0.5), "booleans.*jb.power"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()


def test_power_counts_a_missing_p_value_as_no_rejection():
    with pytest.warns(jb.InferenceWarning, match="1 trials have no p-value"):
        found = jb.power({"a": [0.01, np.nan, 0.5, 0.05], "b": [0.3, 0.3, 0.3, 0.001]})
    assert found.estimate == {"a": 0.5, "b": 0.25} and found.undefined == {"a": 1, "b": 0}


@pytest.mark.parametrize("kind", [bool, int, np.uint8])
def test_power_counts_rejections(kind):
    rejected = np.array([1] * 8 + [0] * 2, kind)
    for given in (rejected, rejected.tolist(), pd.Series(rejected)):
        assert jb.power(given).estimate == 0.8
    close(jax.jit(lambda values: jb.power(values).estimate)(rejected), 0.8, 1e-6)
    assert jb.power({"own": rejected, "p": np.linspace(0.01, 0.91, 10)}).estimate == {"own": 0.8, "p": 0.1}
    assert "level" not in repr(jb.power(rejected))


def test_a_grid_counts_rejections_and_tuples_of_tests():
    def trial(key, shift):
        p = jax.scipy.special.ndtr(jax.random.normal(key) - shift)
        return p, p <= 0.05

    grid = jb.study(trial, key=0, trials=200, scenarios={"shift": [2.5]}, progress=False)
    close(grid.power().to_frame().power.to_numpy(), [np.mean(grid.results[0][0] <= 0.05)] * 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.power([1.0, 1.0, 0.0]), "exactly 0 or 1.*booleans"),
        (lambda: jb.power([True, False], alpha=0.01), "alpha=0.01 changes nothing"),
        (lambda: jb.power((np.full(9, 0.5), np.full(9, 0.01))), "2 trials of 9 tests"),
        (lambda: jb.coverage(([2, 3], [0, 1]), 1.5, 0.95), "2 intervals have their low end above"),
    ],
)
def test_what_may_be_misread_is_warned_of(call, words):
    with pytest.warns(jb.InferenceWarning, match=words):
        call()


def test_a_grid_gives_the_known_power_of_a_z_test():
    def trial(key, n):
        return 2 * jax.scipy.special.ndtr(-abs(jax.random.normal(key) + 0.3 * n**0.5))

    sizes = np.array([20, 90])
    with quietly():
        grid = jb.study(trial, key=0, trials=5_000, scenarios={"n": sizes})
    frame = grid.power().to_frame()
    within(frame.power, stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 0.09 * sizes), frame.standard_error)
    close(grid.power().plot(target=0.8).lines[0].get_xydata(), np.column_stack([sizes, frame.power]))
    close(np.array(grid.plot().lines[0].get_ydata(), float), [values.mean() for values in grid.results])
    plt.close("all")
