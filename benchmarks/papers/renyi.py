"""Other readings of the Renyi statistic, against the censored cells of Nair (1984) that the plain one misses."""

import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.papers.cells import Table, share
from benchmarks.papers.nair import ALPHAS, MODELS, PRINTED, SIZES, over_designs, settings

END = 0.8
READINGS = {
    "plain": "the steps with K up to .8, as in `band`",
    "start": "also the start of the step that crosses .8",
    "whole": "also the whole of that step",
    "after": "both sides of each death up to the crossing one, over the curve after it",
    "all": "that, and the whole of the crossing step",
}
SHOWN = [(25, 0.25), (100, 0.25), (25, 0.5), (100, 0.5), (100, 0.75)]


def trial(key, n):
    def judge(curve, lifetime):
        deaths, count = jnp.argsort(curve.deaths == 0, stable=True), (curve.deaths > 0).sum()
        truth, after, variance = lifetime.survival(curve.time[deaths]), curve.survival[deaths], curve.greenwood[deaths]
        before, number = jnp.append(1.0, after[:-1]), np.arange(n)
        inside = (n * variance <= END / (1 - END) + 1e-9) & (number < count - 1)
        reached = jnp.append(True, inside[:-1]) & (number < count)  # the deaths that end a step inside the range
        crossed = jnp.append(False, reached[:-1]) & (number < count)

        def worst(used, height, scale):
            return jnp.where(used & (scale > 0), np.sqrt(n) * abs(height - truth) / scale, 0).max()

        plain = jnp.maximum(worst(inside, after, after), worst(reached, before, before))
        start = jnp.maximum(plain, worst(reached, after, after))
        whole = jnp.maximum(start, worst(crossed, before, before))
        sides = jnp.maximum(start, worst(reached, before, after))
        return dict(zip(READINGS, (plain, start, whole, sides, jnp.maximum(sides, whole))))

    return over_designs(key, n, settings(n), judge)


def tables(study):
    found = dict(zip(SIZES, study("readings", trial, 20_000, key=84, scenarios={"n": SIZES}).results))
    curve = jb.kaplan_meier(jb.Sample([1, 2, 3]))
    values = [curve.band("renyi", 1 - alpha, k_range=(0, END), critical="nair").critical_value for alpha in ALPHAS]
    rows = []
    for name, words in READINGS.items():
        cells = {}
        for censored in (0.25, 0.5, 0.75):
            columns = [(model, n) for model in MODELS for n in SIZES if (model, censored) in settings(n)]
            for alpha, value, printed in zip(ALPHAS, values, PRINTED[censored]["R .8"].split("|")):
                for (model, n), paper in zip(columns, printed.split()):
                    missed = found[n][name][:, settings(n).index((model, censored))] > value
                    cells[model, n, censored, alpha] = share(missed.mean(), len(missed), paper, 10_000)
        shown = [str(cells["KG", n, censored, 0.05]) for n, censored in SHOWN]
        rows.append([words, *shown, f"{sum(not cell.differs for cell in cells.values())} of {len(cells)}"])
    header = ["the statistic takes in", *(f"KG {n}, {censored:.0%}" for n, censored in SHOWN), "cells that reproduce"]
    return [Table("Added: the Renyi band's error at .05 under other readings, over 20,000 trials.", header, rows)]
