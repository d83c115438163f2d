"""The distributions that are simulated, against scipy, R and quadrature."""

import itertools
import json
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxboot as jb
from jaxboot.distributions import (
    CompetingCauses,
    Cure,
    Distribution,
    Exponential,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    LogLogistic,
    LogNormal,
    PiecewiseExponential,
    PiecewiseUniform,
    Uniform,
    Weibull,
)
from tests.support import BREAST, ROOT, close

R = json.loads((ROOT / "tests/peers/lifetimes.json").read_text())
TINY = 1e-300


class Lomax(Distribution):
    parameters = {"shape": True, "scale": True}

    def __init__(self, shape, scale):
        self._set(shape, scale)

    def _log_survival(self, time):
        return -self.shape * jnp.log1p(time / self.scale)

    def _log_hazard(self, time):
        return jnp.log(self.shape / (self.scale + time))

    def _time_at(self, log_survival):
        return self.scale * jnp.expm1(-log_survival / self.shape)


def area(function, end, kinks=()):
    edges = [0, *(kink for kink in kinks if kink < end), end]
    return sum(integrate.quad(function, *ends, epsabs=0, epsrel=1e-12)[0] for ends in itertools.pairwise(edges))


def prentice(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


PAIRS = [
    (Gompertz(0.09, 4e-3), stats.gompertz(4e-3 / 0.09, scale=1 / 0.09)),
    (Gompertz(0, 0.02), stats.expon(scale=50)),
    (Gamma(0.3, 0.01), stats.gamma(0.3, scale=100)),
    (Gamma(25, 0.5), stats.gamma(25, scale=2)),
    (GeneralizedGamma(3, 0.8, 0.5), prentice(3, 0.8, 0.5)),
    (GeneralizedGamma(3, 0.8, -0.9), prentice(3, 0.8, -0.9)),
    (GeneralizedGamma(3, 0.8, 1), stats.weibull_min(1.25, scale=np.exp(3))),
    *((GeneralizedGamma(3, 0.8, q), stats.lognorm(0.8, scale=np.exp(3))) for q in (0, 1e-13, -1e-13)),
    (PiecewiseExponential([], [0.02]), stats.expon(scale=50)),
    (PiecewiseUniform([30, 40, 100], [1, 0, 3]), stats.rv_histogram(([1, 0, 3], [0, 30, 40, 100]), density=True)),
    (Weibull(2, 60).with_hazard_ratio(4), stats.weibull_min(2, scale=30)),
    (Lomax(2, 30).with_hazard_ratio(1.5), stats.lomax(3, scale=30)),
    (Cure(0, Weibull(2, 30)), stats.weibull_min(2, scale=30)),
    (CompetingCauses({"a": Weibull(2, 15), "b": Weibull(2, 20)}), stats.weibull_min(2, scale=12)),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda law: repr(law) if isinstance(law, Distribution) else "")
def test_against_scipy(ours, theirs):
    time, p = np.array([1e-3, 20, 35, 90]), np.array([1e-9, 0.1, 0.5, 0.999])
    close(ours.survival(time), theirs.sf(time), atol=TINY)
    close(ours.density(time), theirs.pdf(time), atol=TINY)
    close(ours.hazard(time), theirs.pdf(time) / theirs.sf(time), atol=TINY)
    close(ours.quantile(p), theirs.ppf(p), atol=TINY)
    close(ours.mean(), theirs.mean())
    close(ours.restricted_mean([0, 45]), [0, area(theirs.sf, 45, [30, 40])])
    assert ours.survival([0, np.inf]).tolist() == [1, 0] and ours.quantile(0) == 0
    assert repr(pickle.loads(pickle.dumps(ours))) == repr(ours)


def test_against_r_far_into_both_tails():
    for case in R["gamma"]:
        law = Gamma(case["shape"], 0.2)
        close(law.log_survival(R["time"]), case["log_survival"], atol=TINY)
        close(law.hazard(R["time"]), case["hazard"], atol=TINY)
        close(law.quantile(R["p"]), case["quantile"], atol=TINY)
    for case in R["generalized"]:
        law = GeneralizedGamma(2, 0.8, case["q"])
        close(law.log_survival(R["time"]), case["log_survival"], atol=TINY)
        close(law.quantile(R["p"]), case["quantile"])
    law = PiecewiseExponential([4, 10], [0.06, 0.04, 0.11])
    close(1 - law.survival(R["time"]), R["piecewise"]["dead"])
    close(law.quantile(R["p"][1:]), R["piecewise"]["quantile"])


def test_the_likelihoods_of_flexsurv():
    fits = {-121.3396: Gompertz(-0.008039, 0.012373), -120.1748: GeneralizedGamma(3.77802, 1.42705, -0.96558)}
    for expected, law in fits.items():
        found = law.log_survival(BREAST.time).sum() + np.log(law.hazard(BREAST.time[BREAST.event])).sum()
        assert round(found, 4) == expected


HAZARDS = [
    (PiecewiseExponential([400, 900], [2e-3, 0, 1e-3]), lambda t: 2e-3 if t < 400 else 0 if t < 900 else 1e-3),
    (PiecewiseExponential([400], [2e-3, 0]), lambda t: 2e-3 * (t < 400)),
    (Gompertz(-1e-3, 2e-3), lambda t: 2e-3 * np.exp(-1e-3 * t)),
    (
        Weibull(2, 700).with_hazard_ratio(0.5, after=400).with_hazard_ratio(3, after=900),
        lambda t: 2 * t / 700**2 * (1 if t < 400 else 0.5 if t < 900 else 1.5),
    ),
    (
        Cure(0.3, Exponential(2e-3)).with_hazard_ratio(0.6, after=400),
        lambda t: 2e-3 / (1 + 3 / 7 * np.exp(2e-3 * t)) * (1 if t < 400 else 0.6),
    ),
]


@pytest.mark.parametrize(("law", "hazard"), HAZARDS)
def test_everything_follows_from_the_hazard(law, hazard):
    def survival(time):
        return np.exp(-area(hazard, time, [400, 900]))

    times = [1e-9, 150, 400, 600, 900, 3000]
    close(law.hazard(times), [hazard(time) for time in times], atol=TINY)
    close(law.cumulative_hazard(times), [area(hazard, time, [400, 900]) for time in times], atol=TINY)
    close(law.restricted_mean([150, 3000]), [area(survival, tau, [400, 900]) for tau in (150, 3000)])
    close([survival(time) for time in law.quantile([0.1, 0.5])], [0.9, 0.5])
    assert law.survival(-1) == 1 and law.hazard(-1) == 0


def test_those_who_never_die():
    for law, share in [
        (Cure(0.3, Gamma(2, 1)), 0.3),
        (Gompertz(-0.5, 0.2), np.exp(-0.4)),
        (PiecewiseExponential([2], [0.5, 0]), np.exp(-1)),
        (Cure(0.3, Uniform(0, 1)).with_hazard_ratio(2), 0.09),
        (Cure(0.5, Cure(0.2, Weibull(3, 1))), 0.6),
    ]:
        close(law.survival([1e6, np.inf]), [share, share])
        assert law.quantile(1 - share - 1e-6) < np.inf == law.quantile(1 - share + 1e-6) == law.mean()
        assert law.hazard(np.inf) == 0
        close(law.restricted_mean(2e6) - law.restricted_mean(1e6), 1e6 * share)


def test_means_of_long_tails_and_in_any_unit():
    close(LogLogistic(0, 1.01).mean(), np.pi / 1.01 / np.sin(np.pi / 1.01))
    close(LogLogistic(0, 1).restricted_mean(1e30), np.log1p(1e30))
    assert LogLogistic(-3, [0.5, 1]).mean().tolist() == [np.inf, np.inf] and GeneralizedGamma(0, 2, -1).mean() == np.inf
    close(LogNormal(0, 6).mean(), np.exp(18))
    shape, scale = np.array([0.05, 1, 200]), np.array([[1e-9], [3e9]])
    close(Weibull(shape, scale).mean(), scale * special.gamma(1 + 1 / shape), atol=TINY)
    close(Exponential(1).with_hazard_ratio(1e-20, after=40).mean(), 1 + np.exp(-40) * 1e20)
    close(Uniform(2, 6).with_hazard_ratio(0.5, after=[0, 7]).mean(), [2 + 4 / 1.5, 4])


def test_parameters_by_subject():
    late, times = np.array([0.1, 0.2, 0.4]), np.array([[1.0], [9.0]])
    alone = [PiecewiseExponential([4], [0.3, rate]) for rate in late]
    for law in (
        PiecewiseExponential([4], [0.3, late]),
        PiecewiseExponential(np.full((3, 1), 4), np.column_stack([np.full(3, 0.3), late])),
        Exponential(0.3).with_hazard_ratio(late / 0.3, after=4),
    ):
        close(law.survival(times), np.hstack([one.survival(times) for one in alone]))
        close(law.mean(), [one.mean() for one in alone])
        close(law.quantile(0.9), [one.quantile(0.9) for one in alone])


def test_true_incidences():
    first, second = Weibull(0.5, 900).with_hazard_ratio(0.4, after=200), Cure(0.6, Gamma(9, 0.02))
    both = CompetingCauses({"relapse": first, "death": second})
    expected = area(lambda time: first.density(time) * second.survival(time), 700, [200])
    close(both.cumulative_incidence([0, 700], "relapse"), [0, expected])
    times = [100, 700, np.inf]
    close(sum(both.cumulative_incidence(times, cause) for cause in both.causes), 1 - both.survival(times))
    by_subject = CompetingCauses({1: Exponential([1, 3]), 2: Exponential(1)}).with_hazard_ratio(2)
    close(by_subject.cumulative_incidence(0.1, 1), [(1 - np.exp(-0.4)) / 2, 0.75 * (1 - np.exp(-0.8))])


def _summaries(law):
    return jnp.stack([law.survival(5.0), law.hazard(5.0), law.quantile(0.55), law.restricted_mean(9.0)])


@pytest.mark.parametrize(
    ("function", "point"),
    [
        (lambda a, b, c, d: _summaries(PiecewiseExponential([a, 7], [b, c, d])), [2, 0.1, 0.2, 0.3]),
        (lambda a, b, c: _summaries(PiecewiseUniform([a, b], [c, 1])), [2, 8, 0.5]),
        (lambda a, b, c, d: _summaries(Cure(a, Weibull(b, 4)).with_hazard_ratio(c, d)), [0.2, 3, 0.6, 2]),
        (lambda a, b: jnp.append(_summaries(Gompertz(a, b)), Gompertz(a + 0.1, b).mean()), [0, 0.2]),
        (lambda a, b, c: GeneralizedGamma(a, b, c).quantile([0.1, 0.8]), [1, 0.7, 0]),
        (lambda a, b: Gamma(a, b).survival([0, 2, 20, np.inf]), [1.7, 0.3]),
        (
            lambda a, b, c: CompetingCauses(
                {1: Weibull(a, 4).with_hazard_ratio(b, c), 2: Cure(0.5, Weibull(3, 2 * a))}
            ).cumulative_incidence(np.array([5, np.inf]), 1),
            [1.5, 0.5, 2],
        ),
        (lambda a: CompetingCauses({1: Weibull(a, 4), 2: Exponential(0.1)}).quantile(0.4), [2]),
    ],
)
def test_gradients_equal_finite_differences(function, point):
    point, steps = np.array(point, float), 1e-5 * np.eye(len(point))
    with jax.enable_x64():
        expected = [np.asarray(function(*(point + step)) - function(*(point - step))) / 2e-5 for step in steps]
        close(jax.jit(jax.jacrev(lambda x: function(*x)))(point).T, expected, 1e-6, atol=1e-8)


def test_the_gamma_has_a_second_derivative_in_its_shape():
    with jax.enable_x64():
        found = jax.jit(jax.jacfwd(jax.jacfwd(lambda shape: Gamma(shape, 1).log_survival([1, 9]))))(2.5)
    close(found, np.array([1, -2, 1]) @ stats.gamma([[2.499], [2.5], [2.501]]).logsf([1, 9]) / 1e-6, 1e-5)


def test_single_precision():
    laws = [Gamma(np.array([0.4, 4, 300]), 0.01), Cure(0.2, Gompertz(1e-3, 1e-4)).with_hazard_ratio(0.5, 300)]

    def readings(laws):
        return laws[0].quantile(0.3), laws[1].quantile(0.3), laws[1].restricted_mean(2000)

    for found, expected in zip(jax.jit(readings)(laws), readings(laws)):
        close(found, expected, 1e-5)


def test_reprs():
    law = Cure(0.25, PiecewiseExponential([4], [0.06, 0.04])).with_hazard_ratio(0.6, after=3)
    assert repr(law) == (
        "Cure(fraction=0.25, lifetime=PiecewiseExponential(breaks=[4], rates=[0.06, 0.04]))"
        ".with_hazard_ratio(0.6, after=3)"
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PiecewiseExponential([4], [0.1, -0.1]), "rates must lie in"),
        (lambda: PiecewiseExponential([4, 2], [1, 1, 1]), "increasing order"),
        (lambda: PiecewiseExponential([0, 4], [1, 1]), "give 3 rates, not 2"),
        (lambda: PiecewiseExponential([4], [[1, 2], [3, 4]]), "two ways"),
        (lambda: PiecewiseExponential([np.ones(2)], [1, np.ones(3)]), "one for each subject"),
        (lambda: PiecewiseUniform([4, 8], [0, 0]), "at least one rate"),
        (lambda: PiecewiseUniform([4, 8], [1]), "one rate for each"),
        (lambda: Cure(1, Exponential(1)), "cured share"),
        (lambda: Cure(0.5, 3), "must be a Distribution"),
        (lambda: Gompertz(1, 0), "rate must lie"),
        (lambda: Exponential(1).with_hazard_ratio(0), "ratio must lie"),
        (lambda: Exponential(1).with_hazard_ratio(1, after=-1), "after must lie"),
        (lambda: CompetingCauses({}), "at least one"),
        (lambda: CompetingCauses({1: Exponential(1), "a": Exponential(1)}), "all text or all numbers"),
        (lambda: CompetingCauses({"a": Exponential(1)}).cumulative_incidence(1, "b"), "Unknown cause"),
        (lambda: jb.fit(BREAST, Gompertz), "simulated, but not fitted"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jb.InputError, match=message):
        call()


def test_bad_traced_parameters_spoil_every_value():
    def readings(x):
        laws = [
            PiecewiseExponential([4], [1, x]),
            PiecewiseExponential([4, 4 + x], [1, 1, 1]),
            Exponential(1).with_hazard_ratio(2, after=x),
        ]
        return jnp.stack([value for law in laws for value in (law.survival(0.1), law.sample(0))])

    bad, good = jax.jit(jax.vmap(readings))(jnp.array([-1.0, 1.0]))
    assert np.isnan(bad).all() and np.isfinite(good).all()
