import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxboot as jb
from tests.kinds import ANSWERS, FRAME, INSPECTED, TERMS, nudged_error, study, weibull_likelihood
from tests.support import close, quietly

ENTRY = np.floor(FRAME.left * (FRAME.id % 3) / 2) * (FRAME.right < np.inf) * (FRAME.left < FRAME.right)
LATE = jb.Sample.from_intervals(FRAME.left, FRAME.right, entry=ENTRY)


def weibull_by_search(sample, weights=None):
    def loss(logs):
        return -weibull_likelihood(sample, *np.exp(logs), weights)

    options = {"xatol": 1e-9, "fatol": 1e-13}
    return np.exp(optimize.minimize(loss, [0.3, 3.5], method="Nelder-Mead", options=options).x)


@pytest.mark.parametrize("family", ["weibull", "exponential", "log-normal", "log-logistic"])
def test_against_survreg(family):
    fit, expected = jb.fit(INSPECTED, family, covariates=TERMS), ANSWERS[family.replace("-", "")]
    intercept, slope = fit.distribution.line()
    close([-intercept / slope, *map(fit.estimate.get, TERMS)], expected["coefficients"], 1e-7)
    close([1 / slope, fit.log_likelihood], expected["scale"] + expected["log_likelihood"], 1e-8)
    close([fit.standard_error[name] for name in TERMS], expected["errors"], 1e-6)


def test_weights_against_survreg_and_nudging():
    sample = jb.Sample.from_frame(FRAME, left="left", right="right", weight="weight", columns=TERMS)
    fit = jb.fit(sample, "weibull", covariates=TERMS)
    close([fit.estimate[name] for name in TERMS], ANSWERS["weighted_intervals"]["coefficients"][1:], 1e-7)
    nudged = nudged_error(lambda w: np.array([*jb.estimate(sample.replace(weight=w), fit.model).values()]), sample)
    close(list(fit.standard_error.values()), nudged, 1e-5)


def test_delayed_entry_and_profile_limits_against_a_search():
    fit = jb.fit(LATE, "weibull")
    close(list(fit.estimate.values()), weibull_by_search(LATE), 1e-6)
    close(fit.log_likelihood, weibull_likelihood(LATE, **fit.estimate))
    for shape in (end["shape"] for end in fit.interval("likelihood-ratio")):
        best = optimize.minimize_scalar(lambda s, k=shape: -weibull_likelihood(LATE, k, s), bounds=(10, 100))
        close(2 * (fit.log_likelihood + best.fun), stats.chi2.ppf(0.95, 1), 1e-5)
    law = stats.weibull_min(fit.estimate["shape"], scale=fit.estimate["scale"])
    last = np.where(FRAME.right < np.inf, FRAME.right, FRAME.left)  # a censored row's is S(time), as in any sample
    close(fit.residuals, (law.sf(FRAME.left) + law.sf(last)) / 2 / law.sf(ENTRY))


def test_both_levels_of_the_bootstrap_against_single_fits():
    model, draws = jb.mle("weibull"), {"key": 3, "replicates": 4}
    double, counts = jb.double_bootstrap(LATE, model, inner=9, **draws), jb.counts(LATE, **draws)
    close([values[0] for values in double.replicates.values()], weibull_by_search(LATE, counts[0]), 1e-6)
    fits = [jb.fit(LATE.replace(frequency=1.0 * row, weighted=True), "weibull") for row in counts]
    shape = double.estimate["shape"]
    close(double.roots["shape"], [(fit.estimate["shape"] - shape) / fit.standard_error["shape"] for fit in fits], 1e-6)
    inner = [[model(LATE, row)["shape"] for row in rows] for rows in jb.counts(LATE, inner=9, **draws)]
    close(double.q["shape"], np.mean(np.array(inner) < shape, axis=1))


@pytest.mark.parametrize("width", [1e-3, 1e-5, 1e-13])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_narrow_intervals_tend_to_exact_times(width, unit):
    exact = jb.datasets.breast_cancer()
    time, exact = exact.time * unit, jb.Sample(exact.time * unit, exact.event)
    left, right = time * (1 - width * exact.event), np.where(exact.event, time * (1 + width), np.inf)
    found, expected = (jb.fit(sample, "log-normal") for sample in (jb.Sample.from_intervals(left, right), exact))
    close(found.estimate, expected.estimate, 1e-8 + width**2)
    close(found.log_likelihood - np.log(right - left)[exact.event].sum(), expected.log_likelihood, 1e-8 + width**2)


def conditions(curve):
    """Each side of Turnbull's conditions, on a grid that has a point at and between all the ends."""
    sample = curve.sample
    entry = -np.ones(len(sample)) if sample.entry is None else sample.entry
    ends = np.unique([0, *sample.left, *sample.right[sample.event], *entry.clip(0), 1e9])

    def holds(points):
        within = (sample.left[:, None] < points) & (points <= sample.right[:, None])
        return within | ((points == sample.left[:, None]) & (sample.left == sample.right)[:, None]), entry[
            :, None
        ] < points

    (seen, entered), grid = holds(np.minimum(curve.right, 1e9)), holds(np.append(ends[1:], ends[1:] - 1e-6))
    chances = seen @ curve.mass, entered @ curve.mass
    close(curve.log_likelihood, sample.frequency @ np.log(chances[0] / chances[1]))
    return sample.mass / chances[0] @ grid[0], sample.mass / chances[1] @ grid[1]


def inspected(seed, n):
    rng = np.random.default_rng(seed)
    life, visits = rng.weibull(1.5, n), np.sort(rng.uniform(0, 2, (seed % 3 + 1, n)), axis=0).round(seed % 4 + 1) + 0.01
    return np.where(visits < life, visits, 0).max(0), np.where(visits >= life, visits, np.inf).min(0)


@pytest.mark.parametrize(
    "sample", [INSPECTED, LATE, *(jb.Sample.from_intervals(*inspected(s, 5 + 60 * s)) for s in range(12))]
)
def test_turnbull_meets_the_conditions_for_a_maximum(sample):
    curve = jb.turnbull(sample)
    gain, cost = conditions(curve)
    assert (gain <= cost * (1 + 1e-7)).all() and (curve.mass > 0).all()
    close(curve.mass.sum(), 1.0)


def test_turnbull_is_kaplan_meier_for_exact_times():
    for sample in (study(entry="entry", weight="weight"), jb.Sample([0, 2, 5, 5], [1, 0, 1, 1], entry=None)):
        expected = jb.kaplan_meier(sample)
        close(jb.turnbull(sample)(expected.time), expected.survival)
    assert jb.Sample.from_intervals([1, 2], [1, np.inf]).right_ends is None


def test_turnbull_is_undefined_where_it_falls():
    curve = jb.turnbull(jb.Sample.from_intervals([0, 1, 4, 7], [2, 3, 6, np.inf]))
    close(curve([1, 2, 4, 6, 7]), [1, 0.5, 0.5, 0.25, 0.25])
    close(tuple(curve.bounds([1.5, 5, 9])), ([0.5, 0.25, 0], [1, 0.5, 0.25]))
    close(tuple(curve.quantile([0.5, 0.6, 0.9])), ([1, 4, 7], [2, 6, np.inf]))
    with pytest.warns(jb.InferenceWarning, match="undefined .* at 1.5"):
        assert np.isnan(curve(1.5))
    with pytest.warns(jb.InferenceWarning, match="falls to 0 by time 2"):
        jb.turnbull(jb.Sample.from_intervals([1, 4], [2, 6], entry=[0, 3]))


def test_traced():
    @jax.jit
    def traced(left, right):
        sample = jb.Sample.from_intervals(left, right, entry=ENTRY.to_numpy())
        return {
            "curve": jb.turnbull(sample).bounds(np.array([8.0, 20.0])).low,
            "fit": jb.fit(sample, "weibull").estimate,
        }

    ends = FRAME.left.to_numpy(float), FRAME.right.to_numpy(float)
    close(
        traced(*ends), {"curve": jb.turnbull(LATE).bounds([8, 20]).low, "fit": jb.fit(LATE, "weibull").estimate}, 1e-3
    )
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(traced(ends[0], ends[0] / 2)))


def test_a_function_of_both_ends_is_welcome():
    def width(sample, weights):
        return (weights * (sample.right.clip(max=70) - sample.left)).sum()

    with quietly():
        close(jb.estimate(INSPECTED, width), (FRAME.right.clip(upper=70) - FRAME.left).sum())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.Sample.from_intervals([1, 5, 2], [2, 4, 3]), "left is above right in row 1"),
        (lambda: jb.Sample.from_intervals([1, 2], [2, np.nan]), "row 1.*Use inf"),
        (lambda: jb.Sample.from_intervals([1, 2], [2, 4], entry=[0, 3]), "entry is at or past.*row 1"),
        (lambda: jb.Sample.from_frame(FRAME, left="left"), "both left and right"),
        (lambda: jb.fit(jb.Sample.from_intervals([0, 1, 2], [3, 4, np.inf]), "weibull"), "all intervals meet"),
        (lambda: jb.fit(jb.Sample.from_intervals([0, 0], [3, 4]), "exponential"), "all intervals meet"),
        (lambda: jb.fit(jb.Sample.from_intervals([0, 0, 3, 4], [1, 2, np.inf, np.inf]), "weibull"), "no MLE"),
        (lambda: jb.turnbull(INSPECTED).interval(), "bootstrap is not valid"),
        (lambda: jb.estimate(INSPECTED, lambda s, w: (s.time * w).sum()), "sample.left and sample.right"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()
