import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from tests import plain
from tests.support import MADE, close, quietly, share_error, within

AREA = jb.restricted_mean(50)


def test_replicates_are_contrasts_within_groups():
    counts, arm = jb.counts(MADE, key=0, replicates=20, scheme=jb.schemes.case(strata="arm")), MADE.columns["arm"]
    first, second = ([plain.restricted_mean(plain.repeated(MADE, c * (arm == k)), 50) for c in counts] for k in (0, 1))
    assert (counts @ arm == 30).all()
    close(jb.compare(MADE, AREA, by="arm", key=0, replicates=20).replicates, np.subtract(second, first))
    close(jb.compare(MADE, AREA, by="arm", kind="ratio", key=0, replicates=20).replicates, np.divide(second, first))
    with jax.enable_x64(True):
        close(
            jax.jit(lambda s: jb.compare(s, AREA, by="arm", key=0, replicates=20).replicates)(MADE),
            np.subtract(second, first),
        )


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_every_method_has_a_p_value_that_inverts_its_interval(kind):
    result = jb.compare(MADE, AREA, by="arm", kind=kind, key=0, replicates=1000, inner=100)
    null = result.estimate - result.standard_error
    for method in result.methods:
        p = result.p_value(method, null=null)
        assert 0.02 < p < 0.98
        with quietly():
            holds = [
                low <= null <= high for low, high in (result.interval(method, level=1 - p + d) for d in (1e-6, -1e-6))
            ]
        assert holds == [True, False], method
    z = (result.estimate - null) / result.standard_error
    close(
        [result.p_value("normal", null=null, side=side) for side in ("lower", "upper")],
        [stats.norm.sf(z), stats.norm.cdf(z)],
    )
    assert result.p_value(null=1e6) == 2 / 1001


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_the_groups_standard_errors_combine(kind):
    def whole(s, w):
        first, second = (AREA(s, w * (s.columns["arm"] == k)) for k in (0, 1))
        return second - first if kind == "difference" else second / first

    by_autodiff = jb.bootstrap(MADE, whole, key=0, replicates=200, scheme=jb.schemes.case(strata="arm"))
    close(
        jb.compare(MADE, AREA, by="arm", kind=kind, key=0, replicates=200).interval("studentized"),
        by_autodiff.interval("studentized"),
    )


def test_a_traced_comparison_of_areas_has_the_plain_ones_intervals():
    """One program serves a horizon at which "auto" finds the deaths rare, and one at which it does not."""

    def intervals(tau):
        found = jb.compare(MADE, jb.restricted_mean(tau), by="arm", key=0, replicates=200)
        return [found.interval(method) for method in ("auto", "bca", "studentized")]

    deaths, traced = MADE.time[MADE.event], jax.jit(intervals)
    for tau, method in ((deaths[5], "rare-event"), (deaths[-8], "expanded")):
        with quietly(), jax.enable_x64(True):
            plain = intervals(tau)
            close(traced(tau), plain, 1e-7)
        assert method in plain[0].note


def test_a_difference_of_medians_may_be_infinite():
    sample = jb.Sample([1, 2, 3, 2, 4, 6, 8, 10], [1] * 6 + [0, 0], columns={"arm": list("aaabbbbb")})
    with pytest.warns(jb.InferenceWarning, match="infinite"):
        result = jb.compare(sample, jb.median(), by="arm", key=0)
    assert result.estimate == 4 and result.interval().high == np.inf and result.failures == 0


def test_infinity_minus_infinity_is_a_counted_failure():
    sample = jb.Sample([1, 2, 3] * 2, [1, 1, 0] * 2, columns={"arm": list("aaabbb")})
    with pytest.warns(jb.InferenceWarning, match="are undefined"):
        result = jb.compare(sample, jb.median(), by="arm", key=0, replicates=500)
    counts = jb.counts(sample, key=0, replicates=500, scheme=jb.schemes.case(strata="arm"))
    assert result.failures == np.sum((counts[:, -2:] >= 2).all(1)) == np.sum(result.status == jb.Status.UNDEFINED) > 0


def test_bad_groups():
    for options, message in [
        ({"by": "site", "reference": 3}, "Unknown reference 3: the groups of 'site' are 0.0, 1.0, 2.0"),
        ({"by": "site", "levels": [0, 1]}, "must list each group"),
        ({"by": "sex"}, "no column 'sex'"),
        ({"by": "arm", "kind": "odds"}, "'ratio'"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            jb.compare(MADE, AREA, key=0, **options)
    with pytest.raises(jb.InputError, match="60 values, nearly one to a subject. Bin it"):
        jb.compare(jb.Sample(MADE.time, columns={"dose": np.linspace(0, 1, 60)}), AREA, by="dose", key=0)


@pytest.mark.optimized
@pytest.mark.parametrize("size", [1, 2], ids=["subjects", "clusters"])
def test_the_size_under_a_true_null(size):
    """50 units an arm, with unequal censoring. Members of a cluster share a frailty, which their scheme must see.

    The variance has divisor n, and 55 degrees of freedom from 98 of the data's and 126 of the replicates'.
    """
    unit, trials = np.repeat(np.arange(100), size), 2000

    def trial(key):
        own, shared = (jax.random.exponential(part, (2, len(unit))) for part in jax.random.split(key))
        life, leave = own[0] ** 0.3 * shared[0, unit], own[1] * np.where(unit < 50, 2.0, 4.0)
        sample = jb.Sample(jax.numpy.minimum(life, leave), life <= leave, columns={"arm": unit < 50, "unit": unit})
        options = {"by": "arm", "key": key, "replicates": 127}
        schemes = [jb.schemes.case(cluster="unit")] * (size > 1) + [jb.schemes.case()]
        return [jb.compare(sample, jb.restricted_mean(1), scheme=s, **options).p_value("normal") for s in schemes]

    right, *ignoring = jb.study(trial, key=0, trials=trials, progress=False)
    for alpha in (0.05, 0.2):
        size_of_z = 2 * stats.t(55).sf(stats.norm.isf(alpha / 2) * np.sqrt(49 / 50))
        within(np.mean(right < alpha), size_of_z, share_error(alpha, trials), 3)
    assert size == 1 or np.mean(ignoring[0] < 0.05) > 0.05 + 6 * share_error(0.05, trials)
