import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from tests import regression
from tests.kinds import RISKS, TERMS, study
from tests.support import BREAST, close, share_error, within

LATE, DRAWS = study(entry="entry"), 20_000


def by_subject(sample):
    """The sample with its sorted rows numbered, and a statistic that gives each subject's outcome."""

    def outcomes(sample, weights):
        order = jnp.argsort(sample.columns["id"])
        fields = {
            "time": sample.time,
            "event": sample.event,
            **({} if sample.cause is None else {"cause": sample.cause}),
        }
        return {name: values[order] for name, values in fields.items()}

    return sample.replace(columns={**sample.columns, "id": np.arange(len(sample))}), outcomes


def still_followed(sample, row, time, died):
    """The chance that a subject's limit is at or past this time."""
    length = sample.time - (0 if sample.entry is None else sample.entry)
    if not died[row]:
        return float(time <= sample.time[row])
    steps = np.unique(length[~died & (length >= length[row]) & (length < length[row] + time - sample.time[row])])
    return np.prod([1 - (lost := (~died & (length == t)).sum()) / (lost + (length > t).sum()) for t in steps])


def test_a_family_draws_each_subjects_own_law_under_the_observed_censoring():
    model = jb.mle("weibull", covariates=TERMS)
    drawn, fit = jb.model_bootstrap(*by_subject(LATE), model=model, key=0, replicates=DRAWS), jb.estimate(LATE, model)
    close(drawn.estimate["time"], LATE.time)
    scales = fit["scale"] * np.exp(sum(fit[name] * LATE.columns[name] for name in TERMS))
    for row in range(0, 96, 7):
        law, time = stats.weibull_min(fit["shape"], scale=scales[row]), LATE.entry[row] + 14.5
        expected = law.sf(time) / law.sf(LATE.entry[row]) * still_followed(LATE, row, time, LATE.event)
        within((drawn.replicates["time"][:, row] > time).mean(), expected, share_error(expected, DRAWS))
    assert (drawn.replicates["time"] > LATE.entry).all()


def test_cox_draws_within_strata_and_by_cause():
    sample = study(entry="entry", cause="cause")
    model = jb.cox(TERMS, "site", cause="relapse")
    drawn = jb.model_bootstrap(*by_subject(sample), model=model, key=0, replicates=DRAWS).replicates
    died, alone = sample.died_of("relapse"), sample.of_cause("relapse")
    fit = jb.estimate(sample, model)
    for row in range(0, 96, 7):
        stratum, time = (
            alone.where(lambda s, row=row: s.columns["site"] == sample.columns["site"][row]),
            sample.entry[row] + 14.5,
        )
        score = sum(fit[name] * (stratum.columns[name] - sample.columns[name][row]) for name in TERMS)
        hazard = regression.baseline(stratum, score, time) - regression.baseline(stratum, score, sample.entry[row])
        expected = np.exp(-hazard) * still_followed(sample, row, time, died) * (time < stratum.time[-1])
        within((drawn["time"][:, row] > time).mean(), expected, share_error(expected, DRAWS))
    toxic = sample.died_of("toxicity")
    assert (drawn["event"][:, toxic] == 1).all()
    assert ((drawn["cause"] == 0) | (drawn["time"] == sample.time))[:, toxic].all()


def test_the_exponential_rate_has_its_known_law():
    sample, model = jb.Sample([1, 2, 4, 9], frequency=[3, 1, 4, 2]), jb.mle("exponential")
    boot = jb.model_bootstrap(sample, model, model=model, key=1, replicates=DRAWS)["rate"]
    assert stats.kstest(20 * boot.estimate / boot.replicates, stats.chi2(20).cdf).pvalue > 1e-3
    tails = stats.chi2(20).cdf(20 * np.array(boot.interval("studentized")) / boot.estimate)  # the root is a pivot
    within(tails, [0.025, 0.975], share_error(0.025, DRAWS))


def test_a_statistic_that_the_model_misses_says_so():
    boot = jb.model_bootstrap(jb.datasets.channing(), jb.survival(900), model="exponential", key=0, replicates=200)
    with pytest.warns(jb.InferenceWarning, match="centre on the model's value"):
        boot.interval()
    with pytest.raises(jb.InputError, match="needs causes"):
        jb.model_bootstrap(RISKS, jb.time_lost(5, "relapse"), model="weibull", key=0)


def test_the_test_of_a_fitted_family_holds_its_size():
    def p_value(sample):
        return jb.kaplan_meier(sample).goodness_of_fit("exponential", key=5, replicates=199).p_value

    rng, trials = np.random.default_rng(0), 300
    life, limit = rng.exponential(1, (trials, 30)), rng.uniform(0, 4, (trials, 30))
    found = np.array([p_value(jb.Sample(np.minimum(t, c), t <= c)) for t, c in zip(life, limit)])
    within(
        [(found <= 0.1).mean(), (found <= 0.5).mean()],
        [0.1, 0.5],
        share_error([0.1, 0.5], trials) + share_error([0.1, 0.5], 199),
    )
    curve, fit = jb.kaplan_meier(BREAST), jb.fit(BREAST, "exponential")
    tests = [curve.goodness_of_fit(given, key=5, replicates=199) for given in (fit, fit.distribution)]
    assert tests[0].p_value == tests[1].p_value == p_value(BREAST) and tests[1].critical == "model bootstrap"
    assert p_value(jb.Sample(rng.weibull(4, 30))) == 1 / 200
