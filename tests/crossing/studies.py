"""Methods that judge others: the error rate of "auto", the audit's population, and power."""

import numpy as np

import jaxboot as jb
from tests.crossing.designs import SMALL
from tests.crossing.listening import heard, shared
from tests.crossing.method import Answer

TRIALS, WORST = 150, 0.07


def _auto(data):
    boot = jb.bootstrap(data.sample, jb.survival(data.time), key=0, replicates=200, scheme=data.scheme, progress=False)
    return boot.estimate, *boot.interval("auto")


def error_rate(data):
    """How often "auto" misses the survival with no warning, over new tables of the design.

    The estimates' mean stands for the truth. The rate may pass `WORST` by three Monte Carlo errors.
    """
    _auto(data)
    trials = [heard(_auto, data.design.data(SMALL, trial)) for trial in range(TRIALS)]
    estimate, low, high = np.array([found or [np.nan] * 3 for found, _ in trials]).T
    truth, silent = np.nanmean(estimate), np.array([not notes for _, notes in trials])
    rate = np.mean(silent & ~((low <= truth) & (truth <= high)))
    return Answer(evidence={"the share that miss": (rate, WORST + 3 * np.sqrt(WORST * (1 - WORST) / TRIALS))})


def audited(data):
    def audit():
        options = {"trials": 20, "replicates": 50, "methods": ["percentile"], "progress": False}
        return jb.audit(data.sample, jb.survival(data.time), **options)

    return shared(data.memo, "audit", audit)


def audit_truth(data):
    """The audit's truth is within three standard errors, or subjects, of the sample's curve."""
    truth, curve = audited(data).truth, jb.kaplan_meier(data.sample)
    error = np.append(0, curve.standard_error)[np.searchsorted(curve.time, data.time, "right")]
    most = 3 * max(error, 1 / curve.sample.size)
    return Answer(evidence={f"the truth {truth:.4g} less the estimate": (abs(truth - curve(data.time)), most)})


def power(data):
    """Verdicts give the same power as the p-values behind them."""
    p_values = np.where(data.rows["x"] > data.patient["x"], 0.5, 0.01)
    return Answer(evidence={"the power": (jb.power(p_values < 0.05).estimate, jb.power(p_values).estimate)})
