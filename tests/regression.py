"""A made-up study with R's answers, and Cox's model written as plain loops."""

import json

import numpy as np
import pandas as pd
from scipy import optimize

import jaxboot as jb
from tests.support import ROOT

ANSWERS = json.loads((ROOT / "tests/peers/regression.json").read_text())
FRAME = pd.DataFrame(ANSWERS["data"]).assign(stage=lambda frame: np.array(["I", "II", "III"])[frame.stage])
COLUMNS, TERMS = ["age", "arm", "stage", "site", "ward"], ["age", "arm", "stage"]
STUDY = jb.Sample.from_frame(FRAME, "time", "event", columns=COLUMNS)
LATE = jb.Sample.from_frame(FRAME, "time", "event", "entry", COLUMNS)
SUBJECT = {"age": 65, "arm": 1, "stage": "III"}
TINY = jb.Sample([1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1], columns={"x": [1, 1, 1, 0, 0, 0]})


def repeated(sample, counts):
    """The sample with each sorted row written out so many times."""
    rows = np.repeat(np.arange(len(sample)), np.asarray(counts, int))
    columns = {name: values[rows] for name, values in sample.columns.items()}
    columns |= {name: np.array(levels)[columns[name]] for name, levels in sample.levels.items()}
    entry = None if sample.entry is None else sample.entry[rows]
    return jb.Sample(sample.time[rows], sample.event[rows], entry=entry, columns=columns)


def death_times(sample, strata=None):
    """Each time of death in each stratum, with masks of those at risk and of those who die."""
    stratum = np.zeros(len(sample)) if strata is None else sample.columns[strata]
    entry = np.full(len(sample), -1) if sample.entry is None else sample.entry
    for own, time in sorted(set(zip(stratum[sample.event], sample.time[sample.event]))):
        at_risk = (stratum == own) & (entry < time) & (sample.time >= time)
        yield time, at_risk, at_risk & sample.event & (sample.time == time)


def denominators(risk, at_risk, dying):
    return risk[at_risk].sum() - np.arange(dying.sum()) / dying.sum() * risk[dying].sum()


def partial_likelihood(sample, score, strata=None):
    terms = death_times(sample, strata)
    return sum(score[dying].sum() - np.log(denominators(np.exp(score), at, dying)).sum() for _, at, dying in terms)


def slope_of(sample, score):
    return optimize.minimize_scalar(lambda b: -partial_likelihood(sample, b * score), (0, 1), tol=1e-11).x


def baseline(sample, score, time):
    return sum((1 / denominators(np.exp(score), *masks)).sum() for t, *masks in death_times(sample) if t <= time)


def censoring_curve(sample, time, *, before):
    curve = 1.0
    for t in np.unique(sample.time[~sample.event & ((sample.time < time) if before else (sample.time <= time))]):
        lost = (~sample.event & (sample.time == t)).sum()
        curve *= 1 - lost / (lost + (sample.time > t).sum())
    return curve


def concordance(sample, score, *, uno=False, tau=np.inf, strata=None):
    agreeing = pairs = 0.0
    for time, at_risk, dying in death_times(sample, strata):
        weight = (time <= tau) / censoring_curve(sample, time, before=True) ** (2 * uno)
        signs = np.sign(score[dying][:, None] - score[at_risk & ~dying])
        agreeing, pairs = agreeing + weight * (signs + 1).sum() / 2, pairs + weight * signs.size
    return agreeing / pairs


def brier(sample, alive, time):
    total = ((1 - alive[sample.time > time]) ** 2).sum() / censoring_curve(sample, time, before=False)
    for i in np.flatnonzero(sample.event & (sample.time <= time)):
        total += alive[i] ** 2 / censoring_curve(sample, sample.time[i], before=True)
    return total / len(sample)
