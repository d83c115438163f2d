"""The signed log-rank test and MaxCombo, against enumeration, the single tests, scipy and simulation."""

import itertools

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats

import jaxboot as jb
from jaxboot.distributions import PiecewiseExponential
from jaxboot.numerics.normal_maximum import critical_maximum, maximum_tail
from tests.support import close, quietly, share_error, within

USUAL = [(0, 0), (0, 1), (1, 0), (1, 1)]
ROOTS = [(0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)]
RNG = np.random.default_rng(0)
ARM, SITE, ENTRY = np.arange(90) % 2, np.arange(90) // 2 % 3, RNG.integers(0, 2, 90) * 1.0
TIME, EVENT = ENTRY + np.ceil(RNG.exponential(6 + 4 * ARM)), RNG.random(90) < 0.8
TIED = jb.Sample(TIME, EVENT, entry=ENTRY, columns={"arm": ARM, "site": SITE})


def by_hand(time, event, arm, weights, entry=0, site=0):
    """Each weight's z, and their correlations."""
    site, scores, covariance = site + 0 * arm, np.zeros(len(weights)), np.zeros((len(weights), len(weights)))
    for own in np.unique(site):
        survival = 1.0
        for at in np.unique(time[event & (site == own)]):
            risk = (site == own) & (entry < at) & (time >= at)
            died, n = risk & event & (time == at), risk.sum()
            w, share, d = (
                np.array([survival**a * (1 - survival) ** b for a, b in weights]),
                arm[risk].mean(),
                died.sum(),
            )
            scores += w * (arm[died].sum() - d * share)
            covariance += np.outer(w, w) * d * share * (1 - share) * (n - d) / max(n - 1, 1)
            survival *= 1 - d / n
    deviation = np.sqrt(np.diag(covariance))
    return scores / deviation, covariance / np.outer(deviation, deviation)


def tail(z, correlation, rank, absolute):
    return maximum_tail(np.float64(z), correlation, np.ones(len(correlation), bool), rank=rank, absolute=absolute)


def test_z_is_signed_and_gives_one_sided_p_values():
    (z,), _ = by_hand(TIME, EVENT, ARM, [(1, 0.5)], ENTRY, SITE)
    tests = {side: jb.log_rank(TIED, "arm", strata="site", rho=1, gamma=0.5, side=side) for side in ("lower", "upper")}
    assert z < 0
    close([tests["lower"].z, tests["lower"].statistic], [z, z**2])
    close([tests["lower"].p_value, tests["upper"].p_value], [stats.norm.sf(z), stats.norm.cdf(z)])
    close(jb.log_rank(TIED, "arm", levels=[1, 0]).z, -jb.log_rank(TIED, "arm").z)
    assert jb.log_rank(TIED, "site").z is None
    with pytest.raises(jb.InputError, match="side needs two groups"):
        jb.log_rank(TIED, "site", side="upper")


def test_a_one_sided_permutation_p_value_counts_all_relabellings():
    time, event, arm = (
        np.array([1, 1, 6, 6, 8, 9, 11]),
        np.array([1, 0, 1, 1, 0, 1, 1]) > 0,
        np.array([1, 1, 0, 1, 0, 0, 0]),
    )
    labels = [np.isin(range(7), chosen) * 1 for chosen in itertools.combinations(range(7), 3)]
    every, own = (
        np.array([by_hand(time, event, x, [(0, 0)])[0][0] for x in labels]),
        by_hand(time, event, arm, [(0, 0)])[0],
    )
    for side, expected in {"lower": every >= own - 1e-9, "upper": every <= own + 1e-9}.items():
        test = jb.log_rank(jb.Sample(time, event, columns={"arm": arm}), "arm", key=0, side=side)
        close(test.p_value, expected.mean())
        close(np.sort(test.replicates), np.sort(every))


@pytest.mark.parametrize("weights", [USUAL, ROOTS, USUAL[:2], USUAL[:3]])
@pytest.mark.parametrize("side", ["both", "upper", "lower"])
def test_max_combo_agrees_with_a_loop_and_scipy(weights, side):
    z, correlation = by_hand(TIME, EVENT, ARM, weights, ENTRY, SITE)
    test = jb.max_combo(TIED, "arm", weights=weights, strata="site", side=side)
    close(test.z, z)
    close(test.correlation, correlation)
    most = {"both": abs(z), "lower": z, "upper": -z}[side].max()
    close(test.statistic, -most if side == "upper" else most)
    loadings = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(z)))
    draws = np.random.default_rng(1).normal(size=(200_000, len(z))) @ loadings.T
    simulated = ((abs(draws) if side == "both" else draws).max(1) > most).mean()
    within(test.p_value, simulated, share_error(simulated, len(draws)))
    if side == "both" and np.linalg.matrix_rank(correlation, tol=1e-9) == 2:  # a polygon, which scipy misjudges
        angles, (variances, directions) = np.linspace(0, np.pi, 20_000, endpoint=False), np.linalg.eigh(correlation)
        reach = abs(directions[:, -2:] * np.sqrt(variances[-2:]) @ [np.cos(angles), np.sin(angles)]).max(0)
        close(test.p_value, np.exp(-((most / reach) ** 2) / 2).mean(), 1e-5)
    elif side == "both":
        law = stats.multivariate_normal(cov=correlation + 1e-9 * np.eye(len(z)), allow_singular=True, seed=0)
        inside = law.cdf(np.full(len(z), most), lower_limit=np.full(len(z), -most))
        close(test.p_value, 1 - inside, 0, atol=1e-4)


@pytest.mark.parametrize(("count", "shared"), [(2, 0.5), (3, 0.9), (3, 0.999), (4, 0.9), (5, 0.95)])
def test_the_tail_keeps_its_digits(count, shared):
    """Equally correlated variables are independent, given what they share."""
    correlation = shared + (1 - shared) * np.eye(count)

    def exact(z):
        def density(x):
            below = stats.norm.logcdf((z - np.sqrt(shared) * x) / np.sqrt(1 - shared))
            return stats.norm.pdf(x) * -np.expm1(count * below)

        return integrate.quad(density, -10, 45, points=[z * np.sqrt(shared), z / np.sqrt(shared)], epsabs=0)[0]

    for z in (-1.0, 0.0, 2.0, 8.0, 25.0) if count <= 3 else (2.0, 8.0):
        np.testing.assert_allclose(tail(z, correlation, count, False), exact(z), rtol=1e-5 if count <= 3 else 1e-3)


def test_the_far_tail_of_the_singular_four():
    """Draw given that one variable is out, and count each draw by one over the number that are."""
    correlation, z = by_hand(TIME, EVENT, ARM, USUAL)[1], 12.0
    variances, directions = np.linalg.eigh(correlation)
    loadings, rng, terms = directions * np.sqrt(variances.clip(0)), np.random.default_rng(2), 0
    for own in loadings:
        x, far = rng.normal(size=(50_000, 4)), stats.norm.isf(rng.random(50_000) * stats.norm.sf(z))
        terms += 1 / ((x + (far - x @ own)[:, None] * own) @ loadings.T > z - 1e-9).sum(1)
    within(tail(z, correlation, 3, True) / (2 * stats.norm.sf(z)), terms.mean(), terms.std() / np.sqrt(len(terms)))
    close(tail(critical_maximum(0.05, correlation, np.ones(4, bool), absolute=True), correlation, 3, True), 0.05, 2e-3)


def test_weights_that_repeat_or_say_nothing_change_no_p_value():
    close(jb.max_combo(TIED, "arm", weights=[(0, 1)]).p_value, jb.log_rank(TIED, "arm", gamma=1).p_value)
    close(jb.max_combo(TIED, "arm", weights=[*USUAL, (0, 1)]).p_value, jb.max_combo(TIED, "arm").p_value, 1e-7)
    once = jb.Sample([1, 2, 1, 2], [1, 0, 1, 0], frequency=[9, 11, 4, 16], columns={"arm": [0, 0, 1, 1]})
    with pytest.warns(jb.InferenceWarning, match=r"weight \(0, 1\) is 0"):
        test = jb.max_combo(once, "arm")
    assert np.isnan(test.z).tolist() == [False, True, False, True]
    close(test.p_value, jb.log_rank(once, "arm").p_value)


def test_traced_max_combo_and_its_gradient():
    def p_value(frequency, gamma):
        sample = jb.Sample(TIME, EVENT, entry=ENTRY, frequency=frequency, columns={"arm": ARM, "site": SITE})
        return jb.max_combo(sample, "arm", strata="site", weights=[(0, 0), (0, gamma), (1, 0)]).p_value

    with jax.enable_x64(True):
        traced, ones, step = jax.jit(jax.value_and_grad(p_value)), np.ones(90), 1e-5 * np.cos(np.arange(90))
        value, slope = traced(ones, 2.0)
        close(value, p_value(ones, 2.0))
        close(2 * slope @ step, traced(ones + step, 2.0)[0] - traced(ones - step, 2.0)[0], 1e-4)


def test_traced_strata_and_single_precision():
    def test(time):
        sample = jb.Sample(time, EVENT, columns={"arm": ARM, "site": SITE, "sex": np.arange(90) // 45})
        found = jb.max_combo(sample, "arm", strata=["site", "sex"])
        return {"z": found.z, "p": found.p_value}

    close(test(TIME)["z"], by_hand(TIME, EVENT, ARM, USUAL, site=2 * SITE + np.arange(90) // 45)[0])
    close(jax.jit(test)(TIME), test(TIME), 1e-3)


def test_a_late_weight_that_favours_the_worse_arm_is_named():
    def sample(late_rate):
        laws = [PiecewiseExponential([1], [0.1, 0.2]), PiecewiseExponential([1], [0.7, late_rate])]
        time = np.concatenate([law.quantile((np.arange(1000) + 0.5) / 1000) for law in laws])
        return jb.Sample(time.clip(max=5), time < 5, columns={"arm": np.repeat(["old", "treated"], 1000)})

    worse = sample(0.06)
    curves = [jb.kaplan_meier(part)(np.linspace(0.1, 5, 50)) for part in worse.groups("arm").values()]
    assert (curves[1] < curves[0]).all()
    with pytest.warns(jb.InferenceWarning, match=r"\(0, 1\) favours group 'treated', which has had more deaths"):
        assert jb.max_combo(worse, "arm", side="upper").p_value < 0.01
    assert jb.max_combo(worse, "arm", side="lower").p_value < 0.01  # the harm is real, and brings no warning


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": "site"}, "MaxCombo needs two groups"),
        ({"weights": (0, 1)}, "must list pairs"),
        ({"weights": [(0, 1), (1,)]}, "must list pairs"),
        ({"weights": [(0, -1)]}, "weights must lie"),
        ({"weights": [(0, k) for k in range(7)]}, "at most 6 weights"),
        ({"side": "less"}, "Unknown side"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(jb.InputError, match=words):
        jb.max_combo(TIED, **{"by": "arm", **options})


def test_tables_and_plots():
    with quietly():
        combined, single = jb.max_combo(TIED, "arm", side="upper"), jb.log_rank(TIED, "arm", side="upper")
    frame = combined.to_frame()
    close(frame.z.to_numpy(), combined.z)
    close(frame.p_alone[0], single.p_value)
    assert "late weight" in repr(combined) and f"z = {single.z:.6g}" in repr(single)
    close(combined.plot(Figure().subplots()).findobj(lambda a: a.get_label() == "Observed")[0].get_xdata(), combined.z)
    close(single.plot(Figure().subplots()).lines[0].get_xdata()[0], single.z)
