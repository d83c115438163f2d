"""A made-up study with causes, weights and inspections; R's answers; and the same estimates as plain loops."""

import json

import numpy as np
import pandas as pd
from scipy import stats

import jaxboot as jb
from tests.support import ROOT

ANSWERS = json.loads((ROOT / "tests/peers/kinds.json").read_text())
FRAME = pd.DataFrame(ANSWERS["data"]).assign(
    event=lambda frame: frame.status > 0,
    cause=lambda frame: frame.status.map({1: "relapse", 2: "toxicity"}),
    right=lambda frame: frame.right.fillna(np.inf),
)
TIMES, TERMS, COLUMNS = [5, 12, 30], ["age", "arm"], ["age", "arm", "site", "ward"]


def study(**roles):
    return jb.Sample.from_frame(FRAME, "time", "event", columns=COLUMNS, **roles)


RISKS, WEIGHTED = study(cause="cause"), study(weight="weight")
INSPECTED = jb.Sample.from_frame(FRAME, left="left", right="right", columns=COLUMNS)


def incidence(sample, weights, time, cause=None):
    """Of one cause by its code, or of all."""
    alive, total = 1.0, 0.0
    entry = -np.ones(len(sample)) if sample.entry is None else sample.entry
    for t in np.unique(sample.time[sample.event & (sample.time <= time) & (weights != 0)]):
        dying, at_risk = sample.event & (sample.time == t), weights[(entry < t) & (sample.time >= t)].sum()
        total += alive * weights[dying & (True if cause is None else sample.cause == cause)].sum() / at_risk
        alive *= 1 - weights[dying].sum() / at_risk
    return total


def nudged_error(function, sample):
    """The standard error of a function of the weights, from nudging each subject's."""
    mass, steps = sample.mass, 1e-5 * np.eye(len(sample))
    slopes = np.array([function(mass * (1 + step)) - function(mass * (1 - step)) for step in steps]) / 2e-5
    return np.sqrt((slopes**2).sum(0))


def weibull_likelihood(sample, shape, scale, weights=None):
    law = stats.weibull_min(shape, scale=scale)
    terms = np.where(
        sample.left == sample.right,
        law.pdf(sample.left + (sample.left == 0)),
        law.sf(sample.left) - law.sf(sample.right),
    )
    terms = terms / (1 if sample.entry is None else law.sf(sample.entry))
    return np.log(terms) @ (sample.mass if weights is None else weights)
