"""An audit's population follows its sample, or says that it does not."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.studies.populations import population_of
from tests.support import close, quietly, share_error, within

RNG = np.random.default_rng(0)
ENTRY, LIFE = RNG.uniform(0, 8, 200), RNG.exponential(5, 200)


def quantiles(n):
    return -np.log(1 - (np.arange(n) + 0.5) / n)


def censored(life, limit, **more):
    return jb.Sample(np.minimum(life, limit), life <= limit, **more)


def drawn(sample, by=(), model=None, **options):
    with np.errstate(all="ignore"):  # as in any public call
        population = population_of(sample, list(by), model)
        assert not population.misfits
        return population.vast(40_000 // len(population.sample), **options)


PLATEAU = jb.Sample(np.r_[0.5, 1, 1.5, np.linspace(8, 12, 97)], np.arange(100) < 3)
YEARS = censored(np.ceil(quantiles(200) / 0.3), 5)
AWKWARD = {
    "plateau": (PLATEAU, [4, 8, 11]),
    "cure": (jb.Sample(np.r_[quantiles(50) / 2, np.linspace(8, 12, 50)], np.arange(100) < 50), [4, 8]),
    "two waves": (jb.Sample(np.r_[np.linspace(1, 2, 30), np.linspace(20, 22, 30)]), [0.5, 3, 19]),
    "early deaths": (censored(np.r_[quantiles(10) / 1000, 10 + 5 * quantiles(90)], 20), [0.1, 9]),
    "deaths at 0": (censored(np.r_[np.zeros(20), 5 * quantiles(80)], 8), [0]),
    "whole years": (YEARS, [0.9, 1, 1.9, 2, 5]),
    "one time": (jb.Sample([1, 2], [1, 0], frequency=[500, 500]), [0.9, 1, 2]),
    "late, in years": (censored(np.ceil(ENTRY // 1 + LIFE), ENTRY // 1 + 3, entry=ENTRY // 1), [2, 5, 9]),
    "two early entrants": (
        jb.Sample(np.r_[2, 6, 5 + quantiles(100)], np.arange(102) != 1, entry=np.repeat([0, 5], [2, 100])),
        [4],
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_a_population_has_the_curve_of_an_awkward_sample(name):
    sample, times = AWKWARD[name]
    found = jb.kaplan_meier(drawn(sample, observed=False))(times)
    within(found, jb.kaplan_meier(sample)(times), share_error(0.5, 40_000))


def test_a_population_keeps_tied_times_and_shares_them_among_causes_and_groups():
    arm = np.arange(300) % 2
    sample = censored(np.ceil(quantiles(300) * (2 + arm)), 3 + np.arange(300) % 3, cause=np.arange(300) % 5 // 2)
    sample = jb.Sample(sample.time, sample.event, cause=sample.cause + 1, columns={"arm": arm[sample.order]})
    vast, statistic = drawn(sample, ["arm"]), jb.per_group(jb.cumulative_incidence([1, 4], 2), by="arm")
    assert set(vast.time) == set(sample.time)
    close(jb.estimate(vast, statistic), jb.estimate(sample, statistic), atol=4 * share_error(0.2, 20_000))


def test_late_entrants_who_are_all_censored_at_one_time_are_so_in_the_population():
    assert drawn(censored(ENTRY + LIFE, 10, entry=ENTRY)).time.max() == 10


def test_a_trial_draws_what_the_truth_does():
    with np.errstate(all="ignore"), jax.enable_x64(True):
        population, uniforms = population_of(YEARS, [], None), RNG.random((2, 200))
        found, expected = jax.jit(jb.errors.public(population.drawn))(uniforms), population.drawn(uniforms)
    assert (found.time.tolist(), found.event.tolist()) == (expected.time.tolist(), expected.event.tolist())


def test_an_audit_of_a_plateau_is_quiet_and_shows_the_samples_estimate():
    audit = jb.audit(PLATEAU, jb.survival(8), trials=4, replicates=2, methods=["basic"])
    within(audit.truth, 0.97, share_error(0.97, 200_000))
    assert not audit.misfits and "the sample's estimate is 0.97" in repr(audit)


def test_a_model_that_misfits_is_shown_and_warned_of():
    law = jb.distributions.Exponential(0.04)
    with pytest.warns(jb.InferenceWarning, match="and 0.97 in the sample.*estimate, 0.97, lies beyond.*Leave out"):
        audit = jb.audit(PLATEAU, jb.survival(8), trials=200, replicates=2, methods=["basic"], model=law)
    assert "Misfit: At time" in repr(audit)


def test_a_population_cannot_follow_a_curve_to_0_before_others_enter():
    sample = jb.Sample(np.r_[2, 4, 5 + quantiles(100)], entry=np.repeat([0, 5], [2, 100]))
    with quietly(), np.errstate(all="ignore"):
        assert "and 0 in the sample" in population_of(sample, [], None).misfits[0]
