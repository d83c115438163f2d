"""The plots and tables of the crossing. A plot must draw the numbers that its result gives, and count subjects."""

import re

import numpy as np
from matplotlib.figure import Figure

import jaxboot as jb
from tests.crossing import direct, resampled, statistics, studies
from tests.crossing.designs import RELAPSE
from tests.crossing.listening import shared
from tests.crossing.method import Answer, flat

LEVEL = 0.9
"""Not the default, so a plot that drops its options is found."""


def axes():
    return Figure().subplots()


def numbers_on(ax):
    points = [line.get_xydata() for line in ax.lines]
    points += [path.vertices for collection in ax.collections for path in collection.get_paths()]
    points += [[patch.get_width()] for patch in ax.patches if hasattr(patch, "get_width")]
    return np.concatenate([np.ravel(part) for part in points])


def drawing(ax, wanted):
    return Answer(evidence=(numbers_on(ax), flat(wanted)))


def draws_them(data, answer):
    drawn, wanted = answer.evidence
    wanted = wanted[np.isfinite(wanted)]
    missing = wanted[~np.isclose(wanted[:, None], drawn, rtol=1e-7, atol=1e-8).any(1)]
    if len(missing):
        yield "drawn", f"{len(missing)} of the result's {len(wanted)} numbers are not drawn, such as {missing[0]:.6g}"


def of_interval(make):
    """The plot of a result whose `interval` takes the level first."""

    def run(data):
        result = make(data)
        return drawing(result.plot(axes(), level=LEVEL), tuple(result.interval(level=LEVEL)))

    return run


def of_numbers(make, numbers, **options):
    def run(data):
        result = make(data)
        return drawing(result.plot(axes(), **options), numbers(result))

    return run


def curve(data):
    return jb.kaplan_meier(data.sample)


def incidence(data):
    return jb.aalen_johansen(data.sample)[RELAPSE]


def predicted_curve(data):
    return direct.fitted(data, "cox", stratified=False).predict(jb.survival(np.linspace(0, data.time, 9)), data.patient)


def groups(data):
    ax = jb.plot_curves(data.sample, axes(), by="group", level=LEVEL)
    return drawing(ax, [tuple(jb.kaplan_meier(part).interval(LEVEL)) for part in data.sample.groups("group").values()])


def replicates(bundle, name, kind):
    def run(data):
        entry = next(entry for entry in bundle.entries if entry.name == name)
        result = resampled.part(bundle, entry, data, (resampled.bootstrap,), lambda: resampled.bootstrap(bundle, data))
        ax = result[name].plot(axes(), kind=kind, method="auto", level=LEVEL)
        return drawing(ax, tuple(result[name].interval("auto", LEVEL)))

    return run


def light(make):
    """A result of the light bundle, which its intervals share."""
    return lambda data: shared(data.memo, (statistics.LIGHT.name, make), lambda: make(statistics.LIGHT, data))


def forest(data):
    fit = direct.fitted(data, "cox")
    return drawing(fit.plot(axes(), method="auto", level=LEVEL), tuple(fit.interval("auto", LEVEL)))


def validation(data):
    return jb.validate(data.sample, jb.cox(["x"]), key=0, replicates=20, scheme=data.scheme, progress=False)


def audit(data):
    result = studies.audited(data)
    return drawing(result.plot(axes()), result["percentile"].left)


def adjusted_band(data):
    """Up to the first death the curve is 1, and a band that is [1, 1] there cannot hold."""
    options = {"covariates": ["x"], "adjustment": "iptw", "key": 0, "replicates": 200, "progress": False}
    ax = jb.plot_curves(data.sample, axes(), by="group", simultaneous=True, scheme=data.scheme, **options)
    evidence = {}
    for group, shade in enumerate(ax.collections):
        own = data.rows["group"] == group
        start = data.rows["entry"][own].min() if "entry" in data.rows else 0
        early = start + 0.99 * (data.rows["time"][own & data.rows["event"]].min(initial=data.time) - start)
        if early < ax.get_xlim()[1]:
            has_width = any(path.contains_point((early, 1 - 1e-6)) for path in shade.get_paths())
            evidence[f"whether group {group}'s band has a width before its first death"] = (has_width, True)
    return Answer(evidence=evidence)


def counts(data):
    """The numbers under a plot and in a table, against a count of the subjects."""
    rows, last, time = data.rows, data.last_rows, 0.93 * data.time
    ended = last & (rows["time"] <= time)
    at_risk = (rows.get("entry", 0) < time) & (time <= rows["time"])
    right = [at_risk.sum(), (ended & rows["event"]).sum(), (ended & ~rows["event"]).sum()]
    result = jb.kaplan_meier(data.sample)
    ax = result.plot(axes(), at_risk=[time], table=["at_risk", "deaths", "censored"])
    lines = next(artist for artist in ax.artists if hasattr(artist, "cells")).cells()[1]
    subjects = re.search(r"([\d,]+) subjects", repr(result))
    evidence = {
        "at risk, dead and censored under the plot": ([int(line[2][0].replace(",", "")) for line in lines], right),
        "subjects in the title": (int(subjects[1].replace(",", "")), last.sum()),
    }
    if "weight" not in rows:
        evidence["censored in the table"] = (result.to_frame()["censored"].sum(), (last & ~rows["event"]).sum())
    return Answer(evidence=evidence)
