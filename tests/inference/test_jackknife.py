import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from tests import plain
from tests.support import BREAST, LOGLOGISTIC, MEN, R, close

AREA = jb.restricted_mean(100)
RNG = np.random.default_rng(0)
TIME, EVENT = RNG.exponential(size=24).round(1) + 0.1, RNG.random(24) < 0.7
FAMILY, SITE = np.repeat(np.arange(8), [1, 2, 3, 6, 1, 5, 2, 4]), np.repeat([0, 1], [6, 18])
GROUPED = jb.Sample(TIME, EVENT, columns={"family": FAMILY, "site": SITE})


def without(rows):
    return plain.trimmed_mean((TIME[~rows], EVENT[~rows], np.zeros(np.sum(~rows))), 0)


def skew(influence):
    return np.sum(influence**3) / 6 / np.sum(influence**2) ** 1.5


def test_against_real_deletion():
    jack = jb.jackknife(GROUPED, jb.mean(), batch_size=5)
    estimate, deleted = without(np.zeros(24, bool)), np.array([without(np.arange(24) == i) for i in range(24)])
    close(jack.replicates, deleted)
    close(jack.influence, 23 * (estimate - deleted), atol=1e-10)
    close((jack.bias, jack.corrected), (23 * (deleted.mean() - estimate), 24 * estimate - 23 * deleted.mean()))
    close(jack.standard_error, np.sqrt(23) * deleted.std())
    z = stats.norm.ppf([0.025, 0.975])
    close(jack.interval(scale="log"), estimate * np.exp(z * np.sqrt(23) * np.log(deleted).std()))
    close(jack.on_scale("log").bias, 23 * np.log(deleted / estimate).mean())
    for replicates in (10, 500):
        close(
            jb.bootstrap(GROUPED, jb.mean(), key=0, replicates=replicates).acceleration, skew(deleted.mean() - deleted)
        )


@pytest.mark.filterwarnings("ignore:.*few clusters")
def test_clusters_of_unequal_size():
    scheme, deleted = jb.schemes.case(cluster="family"), np.array([without(k == FAMILY) for k in range(8)])
    jack = jb.jackknife(GROUPED, jb.mean(), scheme=scheme)
    close(jack.replicates, deleted[FAMILY])
    close(jack.standard_error, np.sqrt(7) * deleted.std())
    close(jb.bootstrap(GROUPED, jb.mean(), key=0, scheme=scheme).acceleration, skew(deleted.mean() - deleted))
    sums = np.bincount(FAMILY, TIME - TIME.mean()) / 24
    uncensored = jb.Sample(TIME, columns={"family": FAMILY})
    close(jb.influence(uncensored, jb.mean(), scheme=scheme).standard_error, np.linalg.norm(sums))


def test_strata_of_unequal_size():
    sample, scheme = jb.Sample(TIME, columns={"site": SITE}), jb.schemes.case(strata="site")
    sizes = np.bincount(SITE)[SITE]
    centred = (TIME - (np.bincount(SITE, TIME)[SITE] / sizes)) / 24
    jack = jb.jackknife(sample, jb.mean(), scheme=scheme)
    close((jack.bias, jack.standard_error), (0, np.sqrt(np.sum(centred**2 * sizes / (sizes - 1)))), atol=1e-12)
    close(jb.bootstrap(sample, jb.mean(), key=0, scheme=scheme).acceleration, skew(centred))
    close(jb.influence(sample, jb.mean(), scheme=scheme).values, sizes * centred)
    contrast = np.where(SITE, 24, -24) * centred / sizes
    close(jb.compare(sample, jb.mean(), by="site", key=0).acceleration, skew(contrast))


def test_frequencies_and_merged_ties_equal_rows():
    sizes = np.array([9000, 1, 7000, 4000])
    time, event = [1, 2, 3, 5], [1, 1, 0, 1]
    rows, cells = jb.Sample(np.repeat(time, sizes), np.repeat(event, sizes)), jb.Sample(time, event, frequency=sizes)
    unmerged = jb.jackknife(rows, jb.mean(), scheme=jb.schemes.case(merge_ties=False), progress=False)  # 20,001 rows
    for sample in (rows, cells):
        close(jb.jackknife(sample, jb.mean()).standard_error, unmerged.standard_error, 1e-6)
    close(jb.jackknife(rows, jb.mean()).influence, unmerged.influence, atol=1e-6)


def test_influence_values_against_r_and_the_jackknife():
    close(jb.jackknife(BREAST, AREA).influence, R["jackknife"])
    close(jb.influence(BREAST, AREA).values, R["influence"], 1e-4)  # R takes a forward difference
    order = np.random.default_rng(1).permutation(32)
    close(jb.influence(jb.Sample(BREAST.time[order], BREAST.event[order]), AREA).values, R["influence"][order], 1e-4)
    many = jb.Sample(BREAST.time, BREAST.event, frequency=np.full(32, 300))  # the two meet as n grows
    statistics = {"huber": jb.huber(30), "trimmed": jb.trimmed_mean(0.2), "fit": LOGLOGISTIC}
    close(jb.influence(many, statistics).standard_error, jb.jackknife(many, statistics).standard_error, 1e-3)


@pytest.mark.parametrize("sample", [MEN, jb.Sample([1, 1, 2, 3])])
def test_the_influence_error_of_the_curve_is_greenwoods(sample):
    curve = jb.kaplan_meier(sample)
    close(jb.influence(sample, jb.survival(curve.time)).standard_error, curve.standard_error)


def test_abc_against_r():
    with pytest.warns(jb.InferenceWarning, match="'alive'.*element 0.*single point"):
        both = jb.influence(BREAST, {"alive": jb.survival([1, 50]), "area": AREA}).interval("abc", level=0.9)
    close([end["area"] for end in both], R["abc"], 1e-5)  # R takes second differences
    assert [end["alive"][0] for end in both] == [1, 1]
    close(jb.influence(jb.Sample(R["aircondit"]), jb.mean()).interval("abc"), R["abc_skewed"], 1e-5)


@pytest.mark.parametrize(
    "statistic",
    [
        jb.median(),
        {"q": jb.quantile(0.2)},
        lambda s, w: 2 * jb.median()(s, w),
        lambda s, w: s.time[(w.cumsum() >= w.sum() / 2).argmax()],
    ],
)
def test_a_plain_quantile_has_no_influence(statistic):
    with pytest.raises(jb.InputError, match="harrell_davis"):
        jb.influence(MEN, statistic)


def test_what_the_jackknife_cannot_do():
    with pytest.raises(jb.InputError, match="at least two"):
        jb.jackknife(jb.Sample([1]), jb.mean())
    with pytest.raises(jb.InputError, match="trimmed_mean"):
        jb.influence(MEN, lambda s, w: jb.winsorized_mean(0.1)(s, w))
    with pytest.warns(jb.InferenceWarning, match="infinite"):
        assert jb.jackknife(jb.Sample([1, 2, 3, 4], [1, 1, 0, 0]), jb.median()).standard_error == np.inf
    with pytest.warns(jb.InferenceWarning, match="1 of the leave-one-out values are undefined"):
        assert jb.jackknife(jb.Sample([1, 2, 3], [1, 0, 0]), jb.mle("exponential")).failures == {"rate": 1}
