import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import jaxboot as jb
from tests import plain, regression
from tests.regression import ANSWERS, FRAME, LATE, STUDY, SUBJECT, TERMS
from tests.support import close

AT = {"age": 65, "arm": 1}
COX = jb.cox(["age", "arm"])


@pytest.mark.parametrize("family", list(plain.DISTRIBUTIONS))
def test_parametric_tests_and_predictions_against_survreg(family):
    fit, answer = jb.fit(STUDY, family, covariates=list(AT)), ANSWERS[family.replace("-", "")]
    close(list(fit.p_value().values()), answer["wald"], 1e-6)
    close(fit.p_value("likelihood-ratio")["arm"], stats.chi2.sf(answer["deviance"][0], 1), 1e-6)
    close(fit.time_ratio, {name: np.exp(fit.estimate[name]) for name in AT})
    clustered = jb.fit(STUDY, family, covariates=list(AT), cluster="ward")
    close([clustered.standard_error[name] for name in AT], answer["cluster"], 1e-6)
    tenth = fit.predict(jb.quantile(0.1), AT)
    close([tenth.estimate, tenth.standard_error], answer["tenth"], 1e-6)
    close(
        tenth.interval(0.9).high,
        tenth.estimate * np.exp(stats.norm.ppf(0.95) * answer["tenth"][1] / tenth.estimate),
        1e-6,
    )


@pytest.mark.parametrize("family", list(plain.DISTRIBUTIONS))
def test_every_statistic_of_a_fitted_distribution_against_quadrature(family):
    fit = jb.fit(STUDY, family, covariates=list(AT))
    base = plain.DISTRIBUTIONS[family](*list(fit.estimate.values())[:-2])
    stretch = np.exp(sum(fit.estimate[name] * value for name, value in AT.items()))

    def area(low, high):
        return max(-low, 0) + integrate.quad(lambda t: base.sf(t / stretch), max(low, 0), high, epsabs=1e-11)[0]

    middle = stretch * integrate.quad(base.ppf, 0.1, 0.9)[0]
    cases = {
        "survival": (jb.survival([0, 20, np.inf]), [1, base.sf(20 / stretch), 0]),
        "hazard": (jb.cumulative_hazard(20), -base.logsf(20 / stretch)),
        "median": (jb.median(), stretch * base.median()),
        "mean": (jb.mean(), stretch * base.mean()),
        "untrimmed": (jb.trimmed_mean(0), stretch * base.mean()),
        "area": (jb.restricted_mean(300), area(0, 300)),
        "trimmed": (jb.trimmed_mean(0.1), middle / 0.8),
        "winsorized": (jb.winsorized_mean(0.1), middle + 0.1 * stretch * base.ppf([0.1, 0.9]).sum()),
        "huber": (jb.huber(30, tuning=1), optimize.brentq(lambda m: area(m - 30, m + 30) - 30, 1, 200)),
    }
    found = fit.predict({name: statistic for name, (statistic, _) in cases.items()}, AT)
    close(found.estimate, {name: expected for name, (_, expected) in cases.items()}, 1e-7)
    assert all(np.isfinite(error).all() for error in found.standard_error.values())


def test_a_heavy_tail_has_no_mean():
    sample = jb.Sample(np.exp(2 * stats.logistic.ppf(np.arange(1, 40) / 40)))
    with pytest.warns(jb.InferenceWarning, match="has no mean"):
        assert jb.fit(sample, "log-logistic").predict(jb.mean()).estimate == np.inf


def test_families_are_ranked_by_survregs_aic():
    ranking = jb.rank_families(STUDY, covariates=list(AT))
    theirs = {name: ANSWERS[name.replace("-", "")]["aic"][0] for name in plain.DISTRIBUTIONS}
    assert list(ranking.aic) == sorted(theirs, key=theirs.get) == list(ranking.to_frame().family)
    close(list(ranking.weight.values()), special.softmax(-np.sort(list(theirs.values())) / 2), 1e-7)
    close(ranking.best.aic, min(theirs.values()))
    with pytest.warns(jb.InferenceWarning, match="weibull family is left out"):
        assert list(jb.rank_families(jb.Sample([3, 3]), ["weibull", "exponential"]).fits) == ["exponential"]


def test_replicates_of_predictions_are_those_of_repeated_rows():
    at, reads = {"age": [50, 70], "arm": 1}, {"alive": jb.survival([5, 12]), "low": jb.quantile(0.2), "mean": jb.mean()}
    statistics = {"cox": COX.predict(reads, at), "weibull": jb.mle("weibull", covariates=list(at)).predict(reads, at)}
    boot = jb.bootstrap(STUDY, statistics, key=0, replicates=4)
    for i, counts in enumerate(jb.counts(STUDY, key=0, replicates=4)):
        rows = regression.repeated(STUDY, counts)
        expected = jb.estimate(rows, statistics)
        close(jax.tree.map(lambda leaf, i=i: leaf[i], boot.replicates), expected, 1e-7)
    b = jb.estimate(rows, COX)
    score = b["age"] * (rows.columns["age"] - 70) + b["arm"] * (rows.columns["arm"] - 1)
    close(expected["cox"]["alive"][1, 1], np.exp(-regression.baseline(rows, score, 12)))


def test_cox_errors_of_an_area_and_limits_of_a_quantile():
    fit, days = jb.fit(STUDY, "cox", covariates=TERMS), np.arange(30)
    area = fit.predict(jb.restricted_mean(30), SUBJECT)
    summed = fit.predict(jb.survival(days).then(lambda curve: curve.sum()), SUBJECT)
    close([area.estimate, area.standard_error], [summed.estimate, summed.standard_error])
    alive = fit.predict(jb.survival([5, 12, 30]).then(lambda curve: curve), SUBJECT)
    close(alive.standard_error, ANSWERS["plain efron"]["error"])

    median = fit.predict(jb.median(), SUBJECT)
    there = fit.predict(jb.cumulative_hazard(median.estimate), SUBJECT)
    heights = np.log(2) * np.exp(stats.norm.ppf([0.05, 0.95]) * there.standard_error / there.estimate)
    curve = fit.predict(jb.cumulative_hazard(np.arange(60)), SUBJECT).estimate
    assert tuple(median.interval(0.9)) == tuple(np.searchsorted(curve, heights))


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_robust_errors_of_a_cox_curve_against_nudged_sampling_weights(ties):
    sample, ages = LATE, LATE.columns["age"] - 65.0

    def hazard(weights):
        def terms(b):
            risk = weights * np.exp(b * ages)
            for time, at_risk, dying in regression.death_times(sample):
                left = 1 - np.outer(np.arange(dying.sum()) / dying.sum(), dying) * (ties == "efron")
                yield time, dying, weights[dying].mean(), left * at_risk * risk

        def score(b):
            return sum(weights[d] @ ages[d] - w * (r @ ages / r.sum(1)).sum() for _, d, w, r in terms(b))

        b = optimize.brentq(score, -0.2, 0.2, xtol=1e-14)
        return sum(w * (1 / r.sum(1)).sum() for time, _, w, r in terms(b) if time <= 12)

    wards = [sample.columns["ward"] // 2 == ward for ward in range(12)]
    slopes = [(hazard(1 + 1e-4 * rows) - hazard(1 - 1e-4 * rows)) / 2e-4 for rows in wards]
    halved = jb.Sample.from_frame(FRAME.assign(ward=FRAME.ward // 2), "time", "event", "entry", ["age", "ward"])
    fit = jb.fit(halved, "cox", covariates=["age"], ties=ties, cluster="ward")
    close(fit.predict(jb.cumulative_hazard(12), {"age": 65}).standard_error, np.linalg.norm(slopes), 1e-6)


@pytest.mark.parametrize(
    ("statistic", "at", "words"),
    [
        (jb.median(), {"age": 60}, "needs a value for 'arm', 'stage'"),
        (jb.median(), SUBJECT | {"sex": 1}, "does not use 'sex'"),
        (jb.median(), SUBJECT | {"stage": "IV"}, "no level 'IV'.*'I', 'II', 'III'"),
        (jb.median(), SUBJECT | {"age": "old"}, "at\\['age'\\] must be a plain number"),
        (jb.median(), SUBJECT | {"age": np.nan}, "at\\['age'\\] must lie in"),
        (jb.median(), SUBJECT | {"age": [1, 2], "arm": [0, 1, 1]}, "differ in length"),
        (lambda sample, weights: weights.sum(), SUBJECT, "must be one of a curve"),
        (jb.mle("weibull"), SUBJECT, "must be one of a curve"),
        (jb.winsorized_mean(0.1), SUBJECT, "delta method does not apply"),
    ],
)
def test_bad_predictions(statistic, at, words):
    with pytest.raises(jb.InputError, match=words):
        jb.fit(STUDY, "cox", covariates=TERMS).predict(statistic, at)


def test_a_traced_level_is_not_mistaken_for_its_code():
    with pytest.raises(jb.InputError, match="'stage'.*cannot be traced"):
        jax.jit(lambda level: jb.estimate(STUDY, jb.cox(["stage"]).predict(jb.median(), {"stage": level})))(1)


def test_a_cox_curve_warns_past_the_end_of_follow_up():
    fit = jb.fit(jb.Sample([1, 2, 3, 4], columns={"x": [1, 0, 1, 0]}), "cox", covariates=["x"])
    with pytest.warns(jb.InferenceWarning, match="past the end of follow-up"):
        fit.predict(jb.survival(5), {"x": 0})
