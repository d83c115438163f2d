"""Simulated samples with changes of hazard, cures, competing causes and inspections."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot import incidents
from jaxboot.distributions import (
    CompetingCauses,
    Cure,
    Exponential,
    GeneralizedGamma,
    Gompertz,
    PiecewiseExponential,
    PiecewiseUniform,
    Uniform,
    Weibull,
)
from tests.models.test_lifetimes import Lomax, area
from tests.support import close, quietly, share_error, within

N = 40_000
LATE = Exponential(0.1).with_hazard_ratio(0.4, after=4)
CURED = Cure(0.6, Weibull(3, 5))
CAUSES = {"relapse": LATE, "death": Weibull(2, 12)}


def test_draws_follow_their_distribution_given_entry():
    for law in (PiecewiseExponential([1, 3], [0.3, 0, 0.2]), GeneralizedGamma(1, 0.7, np.linspace(-2, 2, N))):
        sample = jb.simulate(0, N, law, entry=PiecewiseUniform([1, 4], [3, 1]))
        time, entry = sample.unsorted(sample.time), sample.unsorted(sample.entry)
        assert stats.kstest(law.survival(time) / law.survival(entry), "uniform").pvalue > 1e-3
        within(np.mean(entry < 1), 0.5, share_error(0.5, N))


def test_a_hazard_ratio_of_one_changes_no_draw():
    close(jb.simulate(3, 9, Weibull(2, 3).with_hazard_ratio(np.ones(9), 2)).time, jb.simulate(3, 9, Weibull(2, 3)).time)


def test_censored_shares_against_quadrature():
    def mean_of(function, law, end, kinks):
        return area(lambda time: function(time) * law.density(time), end, kinks)

    steps, dropout = PiecewiseExponential([2, 7], [0.05, 0, 0.3]), Cure(0.5, Exponential(1))
    for law, censoring in [
        (LATE, steps),
        (CURED, Exponential(0.1)),
        (Gompertz(2, 1e-6), Uniform(0, 20)),
        (LATE, dropout),
    ]:
        close(jb.censored_share(law, censoring), mean_of(law.survival, censoring, 400, [2, 4, 7, 20]))

    def fixed(start):
        return LATE.survival(start + 3) / LATE.survival(start)

    def uniform(start):
        return np.diff(LATE.restricted_mean([start + 1, start + 3]))[0] / 2 / LATE.survival(start)

    entry = Uniform(0, 6)
    close(jb.censored_share(LATE, 3, entry=entry), mean_of(fixed, entry, 6, [1, 4]))
    close(jb.censored_share(LATE, Uniform(1, 3), entry=entry), mean_of(uniform, entry, 6, [1, 3, 4]))
    close(jb.censored_share(LATE, Uniform(1, 3), entry=[0, 2]), (uniform(0) + uniform(2)) / 2)


@pytest.mark.parametrize(
    ("law", "design", "entry"),
    [(CURED, "exponential", None), (Gompertz(-0.2, 0.2), "fixed", Uniform(0, 2)), (CAUSES, "koziol-green", 3.0)],
)
def test_censoring_for_gives_its_share(law, design, entry):
    censoring = jb.censoring_for(0.7, law, design=design, entry=entry)
    close(jb.censored_share(law, censoring, entry=entry), 0.7)
    within(1 - jb.simulate(1, N, law, censoring, entry=entry).event.mean(), 0.7, share_error(0.7, N))


def test_the_gradient_of_a_design_in_the_delay_and_the_cure():
    def rate(x):
        return jb.censoring_for(0.5, Cure(x[0], Exponential(0.1).with_hazard_ratio(2, after=x[1]))).rate

    point = np.array([0.2, 4])
    with jax.enable_x64():
        found = jax.jit(jax.grad(rate))(point)
    close(found, [(rate(point + step) - rate(point - step)) / 2e-5 for step in 1e-5 * np.eye(2)], 1e-6)


def test_competing_causes_in_a_plain_call():
    sample = jb.simulate(0, N, {**CAUSES, "rare": Exponential(1e-12)}, 10, columns={"row": np.arange(N)})
    assert sample.causes == ("death", "rare", "relapse") and not sample.died_of("rare").any()
    for cause in CAUSES:
        truth = CompetingCauses(CAUSES).cumulative_incidence(8, cause)
        within(jb.estimate(sample, jb.cumulative_incidence(8, cause)), truth, share_error(truth, N))
    fit = jb.fit(sample, "weibull", cause="death")
    within(fit.estimate["shape"], 2, fit.standard_error["shape"])


def test_competing_causes_in_a_study():
    def trial(key):
        sample = jb.simulate(key, 400, CAUSES, Exponential(0.05), entry=np.repeat([0, 2], 200))
        rate = jb.fit(sample.given_survival_to(4), "exponential", cause="relapse").estimate["rate"]
        return jnp.stack([jb.estimate(sample, jb.cumulative_incidence(8, "relapse")), rate])

    found = jb.study(trial, trials=100, key=0)
    truth = [CompetingCauses(CAUSES).cumulative_incidence(8, "relapse"), 0.04]
    within(found.mean(0), truth, found.std(0) / 10)


def test_inspections_against_a_loop():
    n, law = 300, Weibull(1.5, 8)
    visits = np.cumsum(np.random.default_rng(0).uniform(1, 4, (n, 4)), 1)
    visits[::3, 2:] = np.inf
    limit, entry = np.linspace(0.5, 15, n), np.arange(n) % 3
    exact = jb.simulate(5, n, law, entry=entry)
    sample = jb.simulate(5, n, law, limit, entry=entry, inspections=visits)
    expected = []
    for life, start, end, times in zip(exact.unsorted(exact.time), entry, limit, visits):
        attended = [start + time for time in times if time <= end]
        left = max([start, *(date for date in attended if date < life)])
        expected.append([left, min([np.inf, *(date for date in attended if date >= life)])])
    close(np.column_stack([sample.unsorted(sample.left), sample.unsorted(sample.right)]), expected)
    fit = jb.fit(sample, "weibull")
    within(fit.estimate["scale"], 8, fit.standard_error["scale"])


def test_inspections_end_the_follow_up_of_the_cured():
    curve = jb.turnbull(jb.simulate(0, N, CURED, inspections=[3, 6, 9]))
    truth = CURED.survival([3, 6, 9])
    within(curve([3, 6, 9]), truth, share_error(truth, N))


def test_inspections_in_a_study():
    def trial(key):
        sample = jb.simulate(key, 400, Weibull(1.5, 8), Exponential(0.05), inspections=[3, 6, 9])
        return jb.fit(sample, "weibull").distribution.survival(6)

    found = jb.study(trial, trials=100, key=0)
    within(found.mean(), Weibull(1.5, 8).survival(6), found.std() / 10)


def _relapse(x):
    return {"relapse": Cure(x[0], Exponential(0.3)).with_hazard_ratio(x[1], after=2), "death": Gompertz(0.1, 0.05)}


@pytest.mark.parametrize(
    ("draw", "outcome", "truth"),
    [
        (
            lambda x, **options: jb.simulate(0, N, _relapse(x), 6, **options),
            lambda sample: sample.died_of("relapse"),
            lambda x: CompetingCauses(_relapse(x)).cumulative_incidence(6, "relapse"),
        ),
        (
            lambda x, **options: jb.simulate(
                0, N, Gompertz(x[1], 0.2), PiecewiseExponential([2], [x[0], 0.1]), **options
            ),
            lambda sample: ~sample.event,
            lambda x: jb.censored_share(Gompertz(x[1], 0.2), PiecewiseExponential([2], [x[0], 0.1])),
        ),
        (
            lambda x, **options: jb.simulate(0, N, Lomax(x[1], 2), Exponential(x[0]), inspections=[2, 5], **options),
            lambda sample: sample.right == 5,
            lambda x: -np.diff(stats.lomax(x[1], scale=2).sf([2, 5]))[0] * np.exp(-5 * x[0]),
        ),
        (
            lambda x, **options: jb.simulate(
                0, N, Exponential(x[0]), jb.KoziolGreen(x[1]), entry=1, inspections=[2], **options
            ),
            lambda sample: sample.event,
            lambda x: -np.expm1(-2 * x[0]) * np.exp(-2 * x[0] * x[1]),
        ),
    ],
)
def test_scores_give_unbiased_gradients(draw, outcome, truth):
    def terms(x):
        sample = draw(x, gradient="score")
        return jnp.where(outcome(sample), jnp.exp(sample.columns["score"]), 0)

    point = np.array([0.3, 0.8])
    slopes = np.asarray(jax.jit(jax.jacfwd(terms))(point))
    expected = [(truth(point + step) - truth(point - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
    within(slopes.mean(0), expected, slopes.std(0) / np.sqrt(N))


def test_gradients_that_would_be_biased_say_so():
    def delayed(after):
        return jb.score_weight(jb.simulate(0, 5, Exponential(1).with_hazard_ratio(2, after), gradient="score"))

    with pytest.raises(jb.InputError, match="hazard jumps"):
        jax.eval_shape(jax.grad(delayed), 1.0)
    with pytest.warns(jb.InferenceWarning, match="step function"):
        jax.eval_shape(jax.grad(lambda rate: jb.simulate(0, 5, Exponential(rate), inspections=[1]).time.sum()), 1.0)


def test_smoothed_flags_follow_a_cure_and_a_delay():
    def law(x):
        return Cure(x[0], Exponential(0.3).with_hazard_ratio(2, after=x[1]))

    point = np.array([0.3, 2])
    with pytest.warns(jb.InferenceWarning, match="plateau"):  # which follow-up to 4 does not reach
        slopes = np.asarray(jax.jit(jax.jacfwd(lambda x: jb.simulate(0, N, law(x), 4, bandwidth=0.03).event))(point))
    expected = [(law(point - step).survival(4) - law(point + step).survival(4)) / 2e-4 for step in 1e-4 * np.eye(2)]
    within(slopes.mean(0), expected, slopes.std(0) / np.sqrt(N))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda key: jb.simulate(key, 5, Cure(1e-9, Exponential(1))), "never die"),
        (lambda key: jb.simulate(key, 5, Gompertz(-1e-9, 1), jb.KoziolGreen(1)), "never die"),
        (lambda key: jb.simulate(key, 2, CURED, [3, np.inf]), "never die"),
        (lambda key: jb.simulate(key, 5, {"a": CURED, "b": CURED}, CURED), "never die"),
        (lambda key: jb.simulate(key, 5, Cure(0.1, Exponential(jax.random.uniform(key)))), "never die"),
        (lambda key: jb.simulate(key, 5, LATE, entry=CURED), "never enter"),
        (lambda key: jb.simulate(key, 5, PiecewiseExponential([1], [jax.random.uniform(key), -1])), "rates must"),
        (lambda key: jb.simulate(key, 5, LATE.with_hazard_ratio([1, 2])), "one for each subject"),
        (lambda key: jb.simulate(key, 5, LATE, inspections=[6, 3]), "increasing order"),
        (lambda key: jb.simulate(key, 5, LATE, inspections=np.ones((4, 1))), "each of the 5"),
        (lambda key: jb.simulate(key, 5, CAUSES, inspections=[3]), "not both"),
        (lambda key: jb.simulate(key, 5, CAUSES, 3, bandwidth=0.1), "not causes"),
        (lambda key: jb.censoring_for(0.6, CURED), "0.6 of these subjects never die"),
        (lambda key: jb.censoring_for(0.7, CURED, design="koziol-green"), "never die"),
        (lambda key: jb.censored_share(CURED, None), "never die"),
    ],
)
def test_impossible_designs_are_refused_also_in_a_study(call, message):
    with pytest.raises(jb.InputError, match=message):
        call(jax.random.key(0))
    with pytest.raises(jb.InputError, match=message):
        jb.study(call, trials=3, key=0)


def test_an_endless_traced_design_is_marked_and_gives_no_numbers():
    def times(shape):
        return jb.simulate(0, 5, Gompertz(shape, 1)).time

    bad, good = jax.jit(jax.vmap(times))(jnp.array([-1e-9, 1e-9]))
    assert np.isnan(bad).all() and np.isfinite(good).all()
    with incidents.counting():
        assert "their follow-up had no end" in str(jax.make_jaxpr(times)(1.0))


@pytest.mark.parametrize("law", [lambda r: Cure(r, Weibull(2, 3)), lambda r: PiecewiseExponential([5], [r, 0])])
def test_a_smoothed_gradient_warns_of_a_plateau(law):
    with pytest.warns(jb.InferenceWarning, match="plateau"):
        jax.grad(lambda r: jb.simulate(0, 9, law(r), 20, bandwidth=0.05).event.mean())(0.3)


def test_plateaus_in_quantiles_and_in_censoring():
    both = CompetingCauses({"a": Cure(0.5, Exponential(1)), "b": Cure(0.5, Exponential(1))})
    close(both.quantile([1 - 0.75**2, 0.75001]), [np.log(2), np.inf])
    level = PiecewiseExponential([1, 3], [np.log(2), 0, 1])
    close(level.survival(jb.censoring_for(0.5, level, design="fixed")), 0.5)


def test_designs_that_would_mislead():
    with pytest.raises(jb.InputError, match="causes outermost"):
        jb.simulate(0, 5, Cure(0.2, CompetingCauses({"a": Exponential(1), "b": Exponential(1)})), 3)
    with pytest.raises(jb.InputError, match="nobody can be alive"):
        jb.censored_share(Uniform(0, 2), 1.0, entry=Uniform(0, 4))
    with pytest.warns(jb.InferenceWarning, match="as a column"):
        jb.simulate(0, 21, Exponential(1), inspections=np.arange(1.0, 22))
    with pytest.warns(jb.InferenceWarning, match="as p-values do"):
        jb.sequential(np.linspace(0, 1, 40).reshape(20, 2), [2.7, 2], reject="above")


def test_an_audit_takes_competing_causes_and_refuses_parameters_by_subject():
    causes = CompetingCauses({"a": Exponential(0.3), "b": Exponential(0.1)})
    sample, few = jb.simulate(0, 60, causes, 9), {"trials": 4, "replicates": 50, "methods": ["percentile"]}
    with quietly():
        audit = jb.audit(sample, jb.cumulative_incidence(2, "b"), model=causes, **few)
    close(audit.truth, (1 - np.exp(-0.8)) / 4, 0.01)
    with pytest.raises(jb.InputError, match="single numbers"):
        jb.audit(sample, jb.median(), model=Exponential(np.ones(60)), **few)
