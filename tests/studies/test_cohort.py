"""Trials in calendar time, against plain loops and rpact."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.distributions import Cure, Exponential, PiecewiseUniform, Uniform, Weibull
from tests.support import ROOT, close, quietly, share_error, within

RPACT = json.loads((ROOT / "tests/peers/trials.json").read_text())
EARLY, FINAL = RPACT["bounds"]
N = 60
DATES = np.linspace(0, 12, N)
COLUMNS = {
    "arm": np.array(["a", "b"])[np.arange(N) % 2],
    "x": np.cos(np.arange(N)),
    "site": np.where(DATES > 9, 2, np.arange(N) // 2 % 2),  # the last site opens late
}
CAUSES = {"relapse": Exponential(0.2), "death": Weibull(1.5, 9)}
FIRST_KEY = jax.random.fold_in(jax.random.key(0), 0)


def cohort_of(key, lifetime=CAUSES, dropout=0.05):
    return jb.enroll(key, N, lifetime, accrual=DATES, dropout=Exponential(dropout), columns=COLUMNS)


def known_on(cohort, date):
    """Each enrolled patient's row number, time and event."""
    rows = []
    for row, (start, time, event_on) in enumerate(zip(cohort.enrolled_on, cohort.time, cohort.event_on)):
        if start <= date:
            rows.append((row, time, True) if event_on <= date else (row, min(time, date - start), False))
    return map(np.array, zip(*rows))


def test_a_look_shows_those_enrolled_as_they_were_on_its_date():
    cohort = cohort_of(1)
    rows, time, event = known_on(cohort, 8.0)
    sample = cohort.at(8.0)
    assert len(sample) == sample.size == len(rows) == cohort.enrolled_by(8.0) < N
    close(sample.unsorted(sample.time), time)
    assert (sample.unsorted(sample.event) == event).all() and cohort.events_by(8.0) == event.sum()
    close(sample.unsorted(sample.columns["x"]), COLUMNS["x"][rows])
    assert sample.causes == ("death", "relapse") and list(sample.groups("site")) == [0, 1]
    assert sum(sample.died_of(cause).sum() for cause in sample.causes) == event.sum()
    assert cohort.enrolled_by([0, 12, np.inf]).tolist() == [1, N, N]
    assert repr(cohort).startswith("Cohort(60 patients, enrolled from 0 to 12")


def test_in_the_end_a_cohort_is_the_sample_that_its_key_simulates():
    whole, simulated = cohort_of(2).at(np.inf), jb.simulate(2, N, CAUSES, Exponential(0.05))
    close((whole.time, whole.event, whole.cause), (simulated.time, simulated.event, simulated.cause))


def test_the_event_that_sets_a_date_is_in_it_with_its_whole_risk_set():
    cohort = jb.enroll(3, N, Exponential(3.0), accrual=1000.1)
    counts = np.arange(1, N + 1)
    dates = cohort.date_of(events=counts)
    close(dates, 1000.1 + np.sort(cohort.time))
    assert (dates - 1000.1 < np.sort(cohort.time)).sum() > 10  # so a plain difference would censor the others too soon
    assert (cohort.events_by(dates) == counts).all() and (cohort.events_by(np.nextafter(dates, 0)) == counts - 1).all()
    for count, date in zip(counts, dates):
        assert cohort.at(date).event.tolist() == [True] * count + [False] * (N - count)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_traced_look_has_its_events(dtype):
    def trial(key):
        cohort = jb.enroll(key, N, Weibull(1.3, 7), accrual=Uniform(0.1, 11.7))
        date = cohort.date_of(events=20)
        sample = cohort.at(date)
        return sample.event.sum(), sample.size, cohort.enrolled_by(date), (jnp.diff(sample.time) >= 0).all()

    events, size, enrolled, ordered = jb.study(trial, key=0, trials=2000, dtype=dtype)
    assert (events == 20).all() and (size == enrolled).all() and size.min() < N and ordered.all()


def analyses(key):
    sample, area, draws = cohort_of(key).at(8.0), jb.restricted_mean(3.0), {"key": 1, "replicates": 100}
    statistics = {"mean": jb.mean(), "last": jb.quantile(0.99, tail="last"), "lost": jb.time_lost(3.0, "death")}
    schemes = [jb.schemes.case(strata="site"), jb.schemes.bayesian(), jb.schemes.product_limit()]
    return {
        "size": sample.size,
        "estimates": jb.estimate(sample, statistics),
        "errors": [jb.bootstrap(sample, area, scheme=scheme, **draws).standard_error for scheme in schemes],
        "jackknife": jb.jackknife(sample, area).bias,
        "cox": jb.fit(sample, "cox", covariates=["arm"], strata="site").standard_error,
        "sites": jb.log_rank(sample, "site").p_value,
        "permuted": jb.log_rank(sample, "arm", strata="site", side="upper", **draws).p_value,
    }


def test_those_not_yet_enrolled_count_nowhere_in_a_study():
    with quietly():
        traced, plain = jb.study(analyses, key=0, trials=1), analyses(FIRST_KEY)
    close(jax.tree.map(lambda leaf: leaf[0], traced), plain, 1e-8)


def test_a_cohort_passes_through_jit():
    cohort = cohort_of(4)
    date, events = jax.jit(lambda c, k: (d := c.date_of(events=k), c.at(d).died_of("relapse").sum()))(cohort, 25)
    close(date, cohort.date_of(events=25), 1e-6)
    assert events == cohort.at(cohort.date_of(events=25)).died_of("relapse").sum()
    single = jax.jit(lambda c: c)(cohort)
    sample = single.at(single.date_of(events=25))
    assert sample.event.sum() == 25 and sample.time.dtype == np.float64 and sample.levels == {"arm": ("a", "b")}


def test_a_date_has_its_gradient():
    def date(rate):
        return jb.enroll(5, N, Exponential(rate), accrual=0.0).date_of(events=30)

    close(jax.grad(date)(2.0), -date(2.0) / 2, 1e-5)


def test_a_target_never_reached_gives_the_last_event_and_is_counted():
    cured = Cure(0.5, Exponential(0.3))
    cohort = cohort_of(6, cured)
    with pytest.warns(jb.InferenceWarning, match="date of the last event"):
        assert cohort.date_of(events=N) == cohort.event_on[cohort.event_on < np.inf].max()

    def trial(key):
        cohort = cohort_of(key, cured)
        return cohort.events_by(cohort.date_of(events=26)), cohort.events_by(np.inf)

    with pytest.warns(jb.InferenceWarning) as caught:
        seen, ever = jb.study(trial, key=0, trials=200)
    assert (seen == np.minimum(ever, 26)).all()
    assert f"{(ever < 26).sum()} of 200 trials, a target of events was never reached" in str(caught[0].message)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cohort_of(0).date_of(events=N + 1), "at most the 60 patients"),
        (lambda: cohort_of(0).date_of(events=[10, 2.5]), "whole numbers"),
        (lambda: cohort_of(0).date_of(events=0), "events must lie"),
        (lambda: cohort_of(0, dropout=1e9).date_of(events=1), "No patient ever has an event"),
        (lambda: cohort_of(0).at([3, 4]), "one number"),
        (lambda: jb.enroll(0, N, CAUSES, accrual=5).at(4), "Nobody is enrolled"),
        (lambda: jb.enroll(0, N, Cure(0.5, Exponential(1)), accrual=0).at(np.inf), "needs an end"),
        (lambda: jb.enroll(0, N, CAUSES, accrual=Cure(0.5, Exponential(1))), "never enrolled"),
        (lambda: jb.enroll(0, N, CAUSES, accrual=-1), "accrual"),
        (lambda: jb.enroll(0, N, CAUSES, accrual=[1, 2]), "one for each subject"),
        (lambda: jb.enroll(0, N, CAUSES, accrual=0, columns={"arm": [0, 1]}), "one per patient"),
    ],
)
def test_impossible_designs_are_refused(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()


def test_impossible_traced_designs_give_no_number():
    @jax.jit
    def look(rate, events, start):
        cohort = jb.enroll(0, 8, Exponential(rate), accrual=Uniform(start, 3))
        date = cohort.date_of(events=events)
        return date, cohort.enrolled_by(date), jb.estimate(cohort.at(date), jb.survival(1.0))

    assert np.isfinite(look(1.0, 4.0, 0.0)).all()
    for bad in [(-1.0, 4.0, 0.0), (1.0, 9.0, 0.0), (1.0, 4.5, 0.0), (1.0, 4.0, 5.0)]:
        assert np.isnan(look(*bad)).all()

    @jax.jit
    def time_on(date, age):
        return jb.enroll(0, 8, Cure(0.9, Exponential(1)), accrual=2, columns={"age": age * np.ones(8)}).at(date).time

    assert np.isfinite(time_on(3.0, 50.0)).all()
    for bad in [(1.0, 50.0), (np.inf, 50.0), (-1.0, 50.0), (3.0, np.nan)]:
        assert np.isnan(time_on(*bad)).all()


def two_looks(cohort, events, **options):
    dates = cohort.date_of(events=events)
    first, last = (
        jb.log_rank(cohort.at(date), "arm", **options).z < -bound for date, bound in zip(dates, (EARLY, FINAL))
    )
    return {"reject": jnp.stack([first, ~first & last]), "date": dates[0], "patients": cohort.enrolled_by(dates[0])}


def delayed(key):
    arm = np.arange(400) % 2
    life = Exponential(np.log(2) / 12).with_hazard_ratio(np.where(arm, 0.6, 1), after=4)
    accrual = 12 * np.arange(1, 401) / 400  # rpact enrols at even steps
    cohort = jb.enroll(key, 400, life, accrual=accrual, dropout=Exponential(0.004), columns={"arm": arm})
    return two_looks(cohort, [150, 250])


def recruiting(key):
    arm = np.arange(300) % 3 < 2
    accrual = np.interp(np.arange(1, 301), [0, 30, 300], [0, 6, 24])
    cohort = jb.enroll(key, 300, Exponential(np.where(arm, 0.09, 0.15)), accrual=accrual, columns={"arm": arm})
    return two_looks(cohort, [90, 150])


@pytest.mark.optimized
@pytest.mark.parametrize("trial", [delayed, recruiting])
def test_sequential_trials_agree_with_rpact(trial):
    found, theirs = jb.study(trial, key=0, trials=RPACT["trials"]), RPACT[trial.__name__]
    for name, their_name in {"reject": "reject", "date": "first_date", "patients": "first_patients"}.items():
        within(found[name].mean(0), theirs[their_name], found[name].std(0) * np.sqrt(2 / RPACT["trials"]))


@pytest.mark.optimized
def test_the_sequential_test_and_max_combo_hold_their_size_within_strata_at_two_to_one():
    arm, site, trials = np.arange(600) % 3 < 2, np.arange(600) // 3 % 3, 10_000

    def trial(key):
        life, accrual = Exponential(np.take([0.03, 0.06, 0.2], site)), PiecewiseUniform([6, 24], [1, 3])
        cohort = jb.enroll(key, 600, life, accrual=accrual, columns={"arm": arm, "site": site})
        combined = jb.max_combo(cohort.at(cohort.date_of(events=400)), "arm", strata="site")
        return two_looks(cohort, [240, 400], strata="site")["reject"].any(), combined.p_value <= 0.05

    with quietly():
        rejected = np.mean(jb.study(trial, key=0, trials=trials), axis=1)
    within(rejected, [0.025, 0.05], share_error([0.025, 0.05], trials))


def staggered(key, groups, rates=0.25, date=9.0):
    lifetime = jb.distributions.Exponential(rates)
    return jb.enroll(key, 60, lifetime, accrual=np.arange(60) / 4, columns={"g": groups}).at(date)


@pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")
def test_a_model_bootstrap_and_a_traced_group_pass_over_those_not_yet_enrolled():
    late = np.where(np.arange(60) >= 45, 2, np.arange(60) % 2)

    def trial(key):
        sample = staggered(key, late + 0 * jax.random.randint(key, (), 0, 2))
        boot = jb.model_bootstrap(sample, jb.restricted_mean(4), model="exponential", key=1, replicates=10)
        return boot.replicates, jb.log_rank(sample, "g").z

    for found, plain in zip(jb.study(trial, key=0, trials=1), jb.replay(trial, key=0, number=0)):
        close(found[0], plain, 1e-6)


@pytest.mark.parametrize("test", [jb.max_combo, lambda sample, by: jb.log_rank(sample, by, rho=1)])
def test_a_study_of_weighted_tests_counts_few_expected_deaths(test):
    rare = np.arange(60) < 2
    with pytest.warns(jb.InferenceWarning, match="In 3 of 3 trials, a group expected under 2 deaths"):
        jb.study(lambda key: test(staggered(key, rare * 1, 0.25 + 50 * rare, 20.0), "g").p_value, key=0, trials=3)
