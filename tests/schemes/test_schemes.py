import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.engine import platforms
from tests import plain
from tests.support import BREAST, MADE, MEN, R, close, quietly, share_error, within

LIMITED = jb.Sample(
    [1, 2, 3, 4, 6], [1, 0, 1, 1, 0], columns={"limit": [3.5, 2, np.inf, 4, 6], "family": [0, 0, 1, 2, 2]}
)
SCHEMES = {
    "strata": jb.schemes.case(strata="family"),
    "cluster": jb.schemes.case(cluster="family"),
    "fixed": jb.schemes.fixed_censoring("limit"),
    "conditional": jb.schemes.conditional(),
    "product-limit": jb.schemes.product_limit(),
}


def test_strata_keep_their_sizes():
    counts = jb.counts(MADE, key=0, replicates=20_000, scheme=jb.schemes.case(strata=["arm", "site"]))
    stratum = (3 * MADE.columns["arm"] + MADE.columns["site"]).astype(int)
    assert (counts @ np.eye(6)[stratum] == 10).all()
    within(counts.mean(0), 1, np.sqrt(0.9 / 20_000))


def test_clusters_move_together():
    counts = jb.counts(LIMITED, key=0, replicates=20_000, scheme=SCHEMES["cluster"])
    assert (counts[:, 0] == counts[:, 1]).all() and (counts[:, 3] == counts[:, 4]).all()
    patterns, seen = np.unique(counts[:, [0, 2, 3]], axis=0, return_counts=True)
    assert stats.chisquare(seen, 20_000 * stats.multinomial(3, [1 / 3] * 3).pmf(patterns)).pvalue > 1e-3
    with pytest.raises(jb.InputError, match="several strata"):
        jb.counts(MADE, key=0, replicates=2, scheme=jb.schemes.case(strata="arm", cluster="site"))


def test_fixed_censoring_by_hand():
    """The closed curve puts 1/5 on a death at 1, and 4/15 each on deaths at 3 and 4 and on outliving 6."""
    support, counts = (
        SCHEMES["fixed"].support(LIMITED),
        jb.counts(LIMITED, key=0, replicates=50_000, scheme=SCHEMES["fixed"]),
    )
    expected = {
        (1, 1): 1,
        (2, 0): 4 / 5,
        (3, 1): 16 / 15,
        (3.5, 0): 8 / 15,
        (4, 1): 12 / 15,
        (4, 0): 4 / 15,
        (6, 0): 8 / 15,
    }
    assert (counts.sum(1) == 5).all()
    for (time, event), mean in expected.items():
        seen = counts[:, (support.time == time) & (support.event == event)].sum(1)
        within(seen.mean(), mean, seen.std() / np.sqrt(50_000))
    with pytest.raises(jb.InputError, match="does not fit the times in row 1"):
        jb.counts(jb.Sample([1, 2], columns={"limit": [5, 1]}), key=0, replicates=1, scheme=SCHEMES["fixed"])


def test_conditional_against_censboot():
    statistics = {"area": jb.restricted_mean(100), "deaths": lambda s, w: w @ s.event}
    boot = jb.bootstrap(BREAST, statistics, key=0, replicates=40_000, scheme=SCHEMES["conditional"])
    for name in statistics:
        mean, deviation = R["conditional"][name]
        within(boot.replicates[name].mean(), mean, np.sqrt(2) * boot.monte_carlo_error.bias[name])
        within(boot.standard_error[name], deviation, np.sqrt(2) * boot.monte_carlo_error.standard_error[name])


def test_drawing_from_the_two_curves_equals_drawing_pairs():
    """Efron's section 2, with censored times put just after the deaths that they tie with."""
    time, rng, draws = MEN.time + 0.5 * ~MEN.event, np.random.default_rng(0), 400_000
    drawn = []
    for event in (MEN.event, ~MEN.event):
        curve = jb.kaplan_meier(jb.Sample(time, event))
        drawn.append(rng.choice([*curve.time, np.inf], draws, p=-np.diff([1, *curve.survival, 0])))
    values, sizes = np.unique(time, return_counts=True)
    within([np.mean(np.minimum(*drawn) == value) for value in values], sizes / 97, share_error(sizes / 97, draws))
    assert ((drawn[0] < drawn[1]) == (np.minimum(*drawn) % 1 == 0)).all()


def test_bayesian_weights_are_dirichlet():
    sample, scheme = jb.Sample([1, 2, 3], frequency=[1, 2, 5]), jb.schemes.bayesian()
    weights = jb.counts(sample, key=0, replicates=20_000, scheme=scheme)
    close(weights.sum(1), 8)
    for column, size in zip(weights.T, (1, 2, 5)):
        assert stats.kstest(column / 8, stats.beta(size, 8 - size).cdf).pvalue > 1e-3
    close(jb.bootstrap(sample, jb.mean(), key=0, replicates=50, scheme=scheme).replicates, weights[:50] @ [1, 2, 3] / 8)
    with pytest.raises(jb.InputError, match="posterior"):
        jb.double_bootstrap(sample, jb.mean(), key=0, scheme=scheme)


@pytest.mark.parametrize("scheme", SCHEMES.values(), ids=SCHEMES)
def test_each_scheme_at_both_levels_and_in_every_form(scheme):
    support, options = scheme.support(LIMITED), {"key": 0, "replicates": 12, "scheme": scheme}
    outer, inner = jb.counts(LIMITED, **options), jb.counts(LIMITED, inner=15, **options)

    def means(counts):
        return np.array([plain.trimmed_mean(plain.repeated(support, row), 0) for row in counts])

    with quietly():
        double = jb.double_bootstrap(LIMITED, jb.mean(), inner=15, standard_error=False, **options)
    close(double.estimate, means([support.frequency])[0])
    close(double.replicates, means(outer))
    close(double.q, [plain.share_below(means(counts), double.estimate) for counts in inner])
    with jax.enable_x64(True), platforms.using("gpu"):
        close(
            jax.jit(lambda s: jb.bootstrap(s, lambda s, w: jb.mean()(s, w), **options).replicates)(LIMITED),
            double.replicates,
        )


def test_censoring_models_refuse_truncation():
    for name in ("fixed", "conditional"):
        with pytest.raises(jb.InputError, match="delayed entry"):
            jb.counts(jb.Sample([2, 3], entry=[0, 1]), key=0, replicates=1, scheme=SCHEMES[name])
