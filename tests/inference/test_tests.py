"""The log-rank test, and permutation tests."""

import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.engine import platforms
from jaxboot.engine.stream import Stream, seed_of
from jaxboot.numerics.special import chi_square_tail
from jaxboot.schemes.base import Units
from jaxboot.schemes.permutations import Relabelling
from tests import plain
from tests.support import ARMS, TRIAL, R, close, quietly, share_error, within

TINY = jb.Sample([1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1], columns={"x": [1, 1, 1, 0, 0, 0]})
LATE = jb.Sample.from_frame(TRIAL, "time", "event", "entry", ["arm", "site"])
TIME, EVENT = np.array([2.0, 3, 3, 5, 7, 8, 11, 12]), np.array([1, 1, 0, 1, 1, 1, 0, 1], bool)
SITE, AREA = np.array([0, 1, 0, 1, 1, 0, 0, 1]), jb.restricted_mean(7.5)


def relabellings(group, stratum):
    orders = itertools.product(*(set(itertools.permutations(group[stratum == s])) for s in np.unique(stratum)))
    return [np.concatenate(order)[np.argsort(np.argsort(stratum, kind="stable"))] for order in orders]


@pytest.mark.parametrize(
    "name, options",
    [("plain", {}), ("peto", {"rho": 1}), ("strata", {"strata": "site"}), ("both", {"strata": "site", "rho": 0.5})],
)
def test_against_survdiff(name, options):
    test, answer = jb.log_rank(ARMS, by="arm", **options), R["log_rank"][name]
    close([test.statistic, test.p_value, test.df], [*answer["chi_square"], *answer["p"], 2])
    close((test.observed, test.expected), (answer["observed"], answer["expected"]))


def test_late_entry_late_weights_frequencies_and_jit():
    close(jb.log_rank(LATE, by="arm", strata="site").statistic, R["log_rank"]["entry"][0])
    columns = [TRIAL[name] for name in ("time", "event", "arm", "entry", "site")]
    close(jb.log_rank(LATE, by="arm").statistic, plain.log_rank(*columns[:4]))
    frequency = np.arange(90) % 3
    sample = jb.Sample.from_frame({**TRIAL, "n": frequency}, "time", "event", "entry", ["arm", "site"], frequency="n")
    expected = plain.log_rank(*(np.repeat(column, frequency) for column in columns), rho=1, gamma=2)

    def statistic(sample, rho):
        return jb.log_rank(sample, by="arm", strata="site", rho=rho, gamma=2).statistic

    close(statistic(sample, 1), expected)
    close(jax.jit(statistic)(sample, 1), expected, 1e-4)
    with jax.enable_x64(True), platforms.using("gpu"):
        close(jax.jit(statistic)(sample, 1), expected)


def test_the_chi_square_tail():
    for x, freedom in itertools.product([0.0, 0.3, 7.0, 150.0], [1, 2, 3, 8, 41]):
        close(chi_square_tail(np.float64(x), np.int32(freedom), 41), stats.chi2(freedom).sf(x), atol=1e-300)


def test_the_tiny_case_is_enumerated():
    test = jb.log_rank(TINY, by="x", key=0)
    assert test.enumerated and len(test.replicates) == 20 and test.p_value == 0.3
    assert not jb.log_rank(TINY, by="x", key=0, replicates=19).enumerated


def test_every_relabelling_of_three_groups_within_strata():
    group, entry = np.array([0, 0, 1, 2, 1, 2, 0, 1]), np.array([0, 0, 2, 0, 4, 0, 6, 0])
    sample = jb.Sample(TIME, EVENT, entry=entry, columns={"arm": group, "site": SITE})
    every = np.array([plain.log_rank(TIME, EVENT, labels, entry, SITE, 1) for labels in relabellings(group, SITE)])
    test = jb.log_rank(sample, by="arm", strata="site", rho=1, key=0)
    close(np.sort(test.replicates), np.sort(every), atol=1e-9)
    close(test.p_value, np.mean(every >= test.statistic - 1e-9))


def test_drawn_relabellings_are_uniform_and_the_same_on_both_platforms():
    group, draws = np.array([0, 0, 1, 2, 1, 2, 0, 1], np.int32), 30_000

    def drawn(plan, platform, count):
        with platforms.using(platform):
            return np.asarray(jax.jit(jb.errors.public(lambda p: p.draw(Stream(seed_of(1), np.arange(count)))))(plan)).T

    plan = Relabelling(jb.Sample(TIME), Units(), group, SITE.astype(np.int32), 3)
    found, seen = np.unique(drawn(plan, "cpu", draws), axis=0, return_counts=True)
    assert found.tolist() == sorted(labels.tolist() for labels in relabellings(group, SITE))
    assert stats.chisquare(seen).pvalue > 1e-3
    row = np.arange(3000, dtype=np.int32)
    long = Relabelling(jb.Sample(row, frequency=row % 7 > 0), Units(), row % 3, row % 2, 3)
    assert (drawn(long, "gpu", 4) == drawn(long, "cpu", 4)).all()


def test_a_key_fixes_the_permutations_and_frequencies_are_subjects():
    rows = np.repeat(np.arange(90), np.arange(90) % 3)
    repeated = jb.Sample.from_frame(
        {name: values[rows] for name, values in TRIAL.items()}, "time", "event", columns=["arm"]
    )
    counted = jb.Sample(TRIAL["time"], TRIAL["event"], frequency=np.arange(90) % 3, columns={"arm": TRIAL["arm"]})

    def run(sample, **options):
        return jb.log_rank(sample, by="arm", key=3, replicates=200, **options)

    test = run(repeated)
    close(test.p_value, (1 + np.sum(test.replicates >= test.statistic)) / 201)
    close(run(counted).replicates, test.replicates)
    with jax.enable_x64(True):
        traced = jax.jit(run)(repeated)
    close([*traced.replicates, traced.p_value], [*test.replicates, test.p_value])


def values_by_loops(labels):
    groups = [(TIME[labels == k], EVENT[labels == k], np.full(np.sum(labels == k), -1)) for k in np.unique(labels)]
    value = np.array([plain.restricted_mean(data, 7.5) for data in groups])
    error = np.array([plain.restricted_mean_error(data, 7.5) for data in groups])
    return value, error


def by_loops(labels, studentize, centre=0):
    value, error = values_by_loops(labels)
    value = value - centre
    if len(value) == 2:
        return (value[1] - value[0]) / (np.hypot(*error) if studentize else 1)
    weight = np.bincount(labels)
    return weight @ (value - weight @ value / 8) ** 2


@pytest.mark.parametrize(
    "group, options",
    [
        ([0, 0, 1, 0, 1, 1, 1, 1], {}),
        ([0, 0, 1, 0, 1, 1, 1, 1], {"strata": "site", "side": "lower", "studentize": False}),
        ([0, 0, 1, 2, 1, 2, 0, 1], {"strata": "site", "studentize": False}),
    ],
)
def test_a_statistic_over_every_relabelling(group, options):
    group, studentize = np.array(group), options.get("studentize", True)
    sample = jb.Sample(TIME, EVENT, columns={"arm": group, "site": SITE})
    with quietly():
        test = jb.permutation_test(sample, AREA, by="arm", key=0, **options)
    every = np.array([by_loops(labels, studentize) for labels in relabellings(group, SITE * ("strata" in options))])
    close(np.sort(test.replicates), np.sort(every), atol=1e-9)
    close(test.statistic, by_loops(group, studentize))
    if group.max() == 1:
        close(test.p_value, np.mean((every if "side" in options else abs(every)) >= test.statistic - 1e-9))
    else:  # the sites allocate these groups unequally
        centre = np.mean([values_by_loops(labels)[0] for labels in relabellings(group, SITE)], axis=0)
        centred = np.array([by_loops(labels, False, centre) for labels in relabellings(group, SITE)])
        close(test.p_value, np.mean(centred >= by_loops(group, False, centre) - 1e-9))


def test_uncensored_means_give_the_paired_t_and_cochrans_statistic():
    rng = np.random.default_rng(0)
    time = 10 + rng.normal(size=(7, 1)) + rng.normal([0, 0.4], 0.5, (7, 2))
    sample = jb.Sample(time.ravel(), columns={"arm": np.tile([0, 1], 7), "id": np.repeat(range(7), 2)})
    test = jb.permutation_test(sample, jb.mean(), by="arm", paired="id", key=0)
    flips = stats.permutation_test(time.T, lambda a, b: np.mean(b - a), permutation_type="samples")
    close([test.statistic, test.p_value], [stats.ttest_rel(*time.T[::-1]).statistic * np.sqrt(7 / 6), flips.pvalue])
    time = rng.exponential([1, 2, 3], (9, 3))
    three = jb.Sample(time.ravel(), columns={"arm": np.tile(range(3), 9)})
    weight, means = 9 / time.var(0), time.mean(0)
    expected = weight @ (means - weight @ means / weight.sum()) ** 2
    found = jb.permutation_test(three, {"own": lambda s, w: w @ s.time / w.sum()}, by="arm", key=0, replicates=20)
    close(found.statistic["own"], expected)


def test_a_fit_in_each_group_under_jit_too():
    two, fit = ARMS.where(TRIAL["arm"] != "c"), jb.mle("exponential")
    deaths, exposure = (np.bincount(two.columns["arm"], values) for values in (two.event, two.time))
    rate = deaths / exposure

    def run(sample):
        return jb.permutation_test(sample, fit, by="arm", key=0, replicates=30)

    test = run(two)
    close(test.statistic["rate"], (rate[1] - rate[0]) / np.sqrt(np.sum(rate**2 / deaths)), 1e-6)
    with jax.enable_x64(True):
        close(jax.jit(run)(two).replicates, test.replicates, 1e-6)


def test_what_is_assumed_refused_and_warned_of():
    with pytest.warns(jb.InferenceWarning, match="no standard error, so the test assumes.*censoring included"):
        test = jb.permutation_test(ARMS, jb.median(tail="last"), by="arm", key=0, replicates=20)
    assert "censoring included" in repr(test)
    early = jb.Sample([1, 1, 3, 4, 5, 6], [0, 0, 1, 1, 1, 1], columns={"arm": list("aabcbc"), "same": list("aabcbc")})
    with pytest.warns(jb.InferenceWarning, match="Nobody died in group 'a'.*Group 'a' is never at risk"):
        assert jb.log_rank(early, by="arm").df == 1
    with pytest.warns(jb.InferenceWarning, match="need a key"):
        jb.log_rank(ARMS, by="arm", replicates=99)
    calls = {
        "single group 'a'": lambda: jb.log_rank(ARMS.groups("arm")["a"], by="arm"),
        "nothing to compare": lambda: jb.log_rank(early, by="arm", strata="same"),
        "rho must lie": lambda: jb.log_rank(ARMS, by="arm", rho=-1),
        "also be among the strata": lambda: jb.log_rank(ARMS, by="arm", strata="arm"),
        "'a', 'b', 'c' shares no stratum": lambda: jb.permutation_test(early, AREA, by="arm", strata="same", key=0),
        "side needs two": lambda: jb.permutation_test(ARMS, AREA, by="arm", side="lower", key=0),
        "must not read": lambda: jb.permutation_test(ARMS, lambda s, w: w @ s.columns["arm"], by="arm", key=0),
    }
    for message, call in calls.items():
        with pytest.raises(jb.InputError, match=message):
            call()
    assert np.isnan(jax.jit(lambda s: jb.log_rank(s, by="age").p_value)(jb.Sample(TIME, columns={"age": TIME // 5})))


@pytest.mark.optimized
def test_each_test_holds_its_size_with_unequal_groups_and_censoring():
    """60 subjects who are heavily censored, against 180 who hardly are. Without studentizing, the size is lost."""
    arm, trials, laws = np.repeat([0, 1], [60, 180]), 3000, jb.distributions

    def trial(key):
        censoring = laws.Exponential(np.where(arm, 0.1, 1.5))
        sample = jb.simulate(key, len(arm), laws.Exponential(1.0), censoring, columns={"arm": arm})
        draws, area = {"by": "arm", "key": key, "replicates": 59}, jb.restricted_mean(1.0)
        tests = [jb.log_rank(sample, by="arm"), jb.log_rank(sample, **draws)]
        tests += [jb.permutation_test(sample, area, studentize=flag, **draws) for flag in (True, False)]
        return [test.p_value for test in tests]

    with pytest.warns(jb.InferenceWarning, match="past the end of follow-up"):  # in one trial of 200
        p_values = np.array(jb.study(trial, key=0, trials=trials, progress=False))
    *sound, plain_difference = np.mean(p_values <= 0.05, axis=1)
    within(sound, 0.05, share_error(0.05, trials), 3)
    assert plain_difference > 0.05 + 6 * share_error(0.05, trials)
