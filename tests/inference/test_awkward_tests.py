"""Log-rank and permutation tests in uneven designs, and their gradients."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import platforms
from tests import plain
from tests.inference.test_tests import AREA, EVENT, SITE, TIME, relabellings
from tests.support import TRIAL, close


def quantiles(n):
    return -np.log(1 - (np.arange(n) + 0.5) / n)


def sites(scales, sizes=(15, 60, 60, 15)):
    """Each site's arms in turn, with exponential lifetimes of these means."""
    arms, time = len(sizes) // 2, np.concatenate([scale * quantiles(n) for scale, n in zip(scales, sizes)])
    arm, site = (np.repeat(labels, sizes) for labels in np.divmod(np.arange(len(sizes)), arms)[::-1])
    return jb.Sample(time, columns={"arm": arm, "site": site})


def p_value(sample, statistic, **options):
    return jb.permutation_test(sample, statistic, "arm", strata="site", key=0, replicates=1999, **options).p_value


@pytest.mark.parametrize("studentize", [True, False])
def test_unequal_allocation_hides_no_effect(studentize):
    sample, area = sites([5, 10, 20, 40]), jb.restricted_mean(24)
    assert 0.003 < p_value(sample, area, studentize=studentize) < 0.03
    assert p_value(sample, area, studentize=studentize, side="lower") < 0.015
    assert p_value(sample, area, studentize=studentize, side="upper") > 0.985
    assert p_value(sites([5, 5, 20, 20]), area, studentize=studentize) > 0.8


def test_a_standard_error_that_grows_with_the_effect_does_not_hide_it():
    """The second arm is nearly all at the long-lived site, so its mean over its error is the same at any scale."""
    sizes = (100, 30, 30, 100)
    assert p_value(sites([1, 2, 100, 200], sizes), jb.mean(), side="lower") < 0.01


def test_unequal_allocation_among_three_groups():
    sizes = (15, 30, 60, 60, 30, 15)
    assert p_value(sites([5, 8, 12, 20, 32, 48], sizes), jb.restricted_mean(24)) < 0.03
    assert p_value(sites([5, 5, 5, 20, 20, 20], sizes), jb.restricted_mean(24)) > 0.8


def test_the_centred_test_over_every_relabelling_and_under_jit():
    group = np.array([0, 0, 1, 0, 1, 1, 1, 1])
    sample = jb.Sample(TIME, EVENT, columns={"arm": group, "site": SITE})

    def gap(labels):
        parts = [(TIME[labels == k], EVENT[labels == k], np.full(np.sum(labels == k), -1)) for k in (0, 1)]
        return plain.restricted_mean(parts[1], 7.5) - plain.restricted_mean(parts[0], 7.5)

    def run(sample, replicates=100):
        return jb.permutation_test(sample, AREA, "arm", strata="site", key=0, studentize=False, replicates=replicates)

    every, test = np.array([gap(labels) for labels in relabellings(group, SITE)]), run(sample)
    close(np.sort(test.centred.replicates), np.sort(every - every.mean()), atol=1e-9)
    close(test.p_value, np.mean(abs(every - every.mean()) >= abs(gap(group) - every.mean()) - 1e-9))
    with jax.enable_x64(True):
        close(jax.jit(lambda sample: run(sample, 20).centred.statistic)(sample), run(sample, 20).centred.statistic)


def test_equal_allocation_is_not_centred_and_the_log_rank_test_need_not_be():
    even = jb.permutation_test(sites([5, 6, 20, 24], (25, 50, 25, 50)), AREA, "arm", strata="site", key=0)
    assert even.centred is even
    assert jb.log_rank(sites([5, 10, 20, 40]), "arm", strata="site", key=0).p_value < 0.005


@pytest.mark.parametrize(
    ("time", "rare"),
    [(np.arange(100), 1), (np.arange(200), 5), (np.repeat([2, 1], [4, 296]), 4)],
    ids=["one dies first", "five die first", "four outlive a tie"],
)
def test_a_group_that_expects_few_deaths_warns(time, rare):
    sample = jb.Sample(1 + time, columns={"arm": np.where(np.arange(len(time)) < rare, "rare", "usual")})
    for rho in (0, 1):
        with pytest.warns(jb.InferenceWarning, match="Group 'rare' of 'arm' expects under 2 deaths.*key="):
            jb.log_rank(sample, "arm", rho=rho)


def test_permutations_mend_that_and_small_even_groups_are_quiet():
    assert jb.log_rank(jb.Sample(np.arange(1, 101), columns={"arm": np.arange(100) > 0}), "arm", key=0).p_value == 0.01
    ten_each = jb.Sample(np.arange(1, 21), np.arange(20) < 8, columns={"arm": np.arange(20) % 2})
    for gamma in (0, 1):
        assert jb.log_rank(ten_each, "arm", gamma=gamma).p_value > 0.5


def test_weights_from_a_curve_that_falls_to_0_warn():
    time, entry = np.r_[1, 2, 5 + quantiles(100)], np.repeat([0, 5], [2, 100])
    columns = {"arm": np.arange(202) % 2, "site": np.repeat(["new", "old"], [102, 100])}
    sample = jb.Sample(np.r_[time, 5 * quantiles(100)], entry=np.r_[entry, np.zeros(100)], columns=columns)
    with pytest.warns(jb.InferenceWarning, match="For site 'new': The risk set empties at time 2.*falls to 0"):
        jb.log_rank(sample, "arm", strata="site", rho=1)
    with pytest.warns(jb.InferenceWarning, match="empties at time 2"):
        jb.log_rank(sample.groups("site")["new"], "arm", gamma=1)
    assert jb.log_rank(sample, "arm", rho=1).df == jb.log_rank(sample, "arm", strata="site").df == 1


@pytest.mark.parametrize(
    ("options", "platform"), [({"strata": "site", "rho": 1}, "cpu"), ({"rho": 0.5, "gamma": 2}, "gpu")]
)
def test_the_log_rank_gradient_in_the_frequencies(options, platform):
    columns, start = {name: TRIAL[name] for name in ("arm", "site")}, (1 + np.arange(90.0)) % 3

    def numbers(frequency):
        sample = jb.Sample(TRIAL["time"], TRIAL["event"], entry=TRIAL["entry"], frequency=frequency, columns=columns)
        test = jb.log_rank(sample, "arm", **options)
        return jax.numpy.stack([test.statistic, test.p_value])

    with jax.enable_x64(True), platforms.using(platform):
        slopes, at = np.asarray(jax.jit(jax.jacrev(numbers))(start)), jax.jit(numbers)
        steps = [np.asarray(at(start + 1e-7 * row) - at(start)) / 1e-7 for row in np.eye(90)]
    assert abs(slopes).max() > 0.1
    close(slopes.T, steps, atol=1e-5)


@pytest.mark.parametrize(
    ("field", "test", "words"),
    [
        ("frequency", lambda s: jb.log_rank(s, "arm", key=0, replicates=9), "from permutations is a count"),
        ("frequency", lambda s: jb.permutation_test(s, AREA, "arm", key=0, replicates=9), "in the frequencies is zero"),
        ("time", lambda s: jb.permutation_test(s, AREA, "arm", key=0, replicates=9), "from permutations is a count"),
        ("time", lambda s: jb.log_rank(s, "arm"), "only the order of the times"),
    ],
)
def test_a_gradient_that_is_zero_warns(field, test, words):
    given = {"time": TIME, "event": EVENT, "frequency": np.ones(8), "columns": {"arm": SITE}}
    with pytest.warns(jb.InferenceWarning, match=words):
        jax.eval_shape(jax.grad(lambda values: test(jb.Sample(**{**given, field: values})).p_value), given[field])
