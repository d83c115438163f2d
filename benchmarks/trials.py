"""Simulated clinical trials: two looks beside a Numba loop and rpact, MaxCombo, and the cost by patients."""

import jax.numpy as jnp
import numba
import numpy as np

import jaxboot as jb
from benchmarks.baselines import draw
from benchmarks.report import markdown
from benchmarks.timing import Race, figure, in_r, paced
from jaxboot.distributions import Exponential, Uniform

RATE, DROPOUT, ACCRUAL, RATIO, DELAY = np.log(2) / 12, 0.004, 12.0, 0.6, 4.0
BOUNDS = np.array([2.668630, 1.980965])
_STEP, _BITS = np.uint64(0x9E3779B97F4A7C15), 2**31


def enrolled(key, n):
    arm = np.arange(n) % 2
    lifetime = Exponential(RATE).with_hazard_ratio(np.where(arm, RATIO, 1), after=DELAY)
    return jb.enroll(key, n, lifetime, accrual=Uniform(0, ACCRUAL), dropout=Exponential(DROPOUT), columns={"arm": arm})


def two_looks(key, n=400):
    cohort = enrolled(key, n)
    dates = cohort.date_of(events=[3 * n // 8, 5 * n // 8])
    return jnp.stack([jb.log_rank(cohort.at(date), by="arm").z for date in dates])


@numba.njit(error_model="numpy")
def _z_on(date, start, time, event_on):
    """The log-rank z, for times with no ties. Odd patients are treated."""
    followed = np.where(event_on <= date, time, np.minimum(time, date - start))
    at_risk, treated, excess, variance = len(time), len(time) // 2, 0.0, 0.0
    for patient in np.argsort(followed):
        if event_on[patient] <= date:
            expected = treated / at_risk
            excess += patient % 2 - expected
            variance += expected * (1 - expected)
        at_risk -= 1
        treated -= patient % 2
    return excess / np.sqrt(variance)


@numba.njit(parallel=True, error_model="numpy")
def numba_two_looks(trials, n):
    z = np.empty((trials, 2))
    for trial in numba.prange(trials):
        start, time, event_on = np.empty(n), np.empty(n), np.empty(n)
        for patient in range(n):
            state = np.uint64(3 * (trial * n + patient)) * _STEP
            start[patient] = ACCRUAL * draw(state, _BITS) / _BITS
            life = -np.log((draw(state + _STEP, _BITS) + 0.5) / _BITS) / RATE
            loss = -np.log((draw(state + _STEP + _STEP, _BITS) + 0.5) / _BITS) / DROPOUT
            if patient % 2 and life > DELAY:
                life = DELAY + (life - DELAY) / RATIO
            time[patient] = min(life, loss)
            event_on[patient] = start[patient] + life if life <= loss else np.inf
        for look, events in enumerate((3 * n // 8, 5 * n // 8)):
            z[trial, look] = _z_on(np.partition(event_on, events - 1)[events - 1], start, time, event_on)
    return z


def study_of(trial, least=20_000):
    """Each call of a study first traces its trial, so the runs are long enough to hide that."""
    return paced(lambda count: jb.study(trial, key=0, trials=count, progress=False), least, wanted=3)


def looks():
    entries = {"jaxboot": study_of(two_looks), "Numba": paced(lambda count: numba_two_looks(count, 400), 20_000)}
    race = Race(entries | in_r("rpact", "trials.R", "looks", 2_000), 5)
    powers = {name: f"{(entries[name][0]() < -BOUNDS).any(1).mean():.3f}" for name in entries}
    rows = [[name, race.micros(name), race.ratio(name, "jaxboot"), powers.get(name, "")] for name in race.each]
    return markdown(["400 patients, two looks", "a trial", "over jaxboot", "power"], rows)


def max_combo():
    def ending_in(test):
        def trial(key):
            cohort = enrolled(key, 400)
            return test(cohort.at(cohort.date_of(events=250)), by="arm").p_value

        return study_of(trial)

    race = Race({"the log-rank test": ending_in(jb.log_rank), "MaxCombo": ending_in(jb.max_combo)}, 5)
    rows = [[name, race.micros(name), race.ratio(name, "the log-rank test")] for name in race.each]
    return markdown(["400 patients, one look", "a trial", "over the log-rank test"], rows)


def patients():
    sizes = (100, 1_000, 10_000)
    race = Race({str(n): study_of(lambda key, n=n: two_looks(key, n), 8_000_000 // n) for n in sizes}, 3)
    rows = [[f"{n:,}", race.micros(str(n)), f"{figure(1e9 * np.median(race.each[str(n)]) / n)} ns"] for n in sizes]
    return markdown(["patients", "a trial with two looks", "for each patient"], rows)
