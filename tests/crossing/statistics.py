"""The statistics of the crossing. Those of one bundle are resampled together, as a dict, and so compile once."""

import dataclasses
from collections.abc import Callable

import jaxboot as jb
from tests.crossing.designs import RELAPSE

BOTH, GROUPS = ["group", "x"], (0, 1)


@dataclasses.dataclass(frozen=True)
class Entry:
    name: str
    make: Callable
    """From a `Data` to the statistic."""
    covers: str = ""
    local: bool = False
    smooth: bool = True
    """False for a step function of the counts, which has no jackknife, influence values or gradient."""


@dataclasses.dataclass(frozen=True)
class Bundle:
    name: str
    entries: list[Entry]
    contrast: dict | None = None
    """The options of `jb.compare`, if the groups are compared."""
    heavy: bool = False
    """Whether it is slow to compile, as a fit is."""

    def statistics(self, data):
        return {entry.name: entry.make(data) for entry in self.entries}


def at_time(data):
    return {"survival": jb.survival(data.time), "area": jb.restricted_mean(data.time)}


def cox_prediction(data):
    return jb.cox(BOTH).predict(at_time(data), data.patient)


def weibull_prediction(data):
    return jb.mle("weibull", covariates=BOTH).predict(jb.survival(data.time), data.patient)


def adjusted(data, adjustment):
    return jb.per_group(jb.survival(data.time), "group", covariates=["x"], adjustment=adjustment, levels=GROUPS)


SURVIVAL = Entry("survival", lambda data: jb.survival(data.time), "survival", local=True)
HAZARD = Entry("hazard", lambda data: jb.cumulative_hazard(data.time), "cumulative_hazard", local=True)
INCIDENCE = Entry(
    "incidence", lambda data: jb.cumulative_incidence(data.time, RELAPSE), "cumulative_incidence", local=True
)
AREA = Entry("restricted mean", lambda data: jb.restricted_mean(data.time), "restricted_mean", local=True)
LOST = Entry("time lost", lambda data: jb.time_lost(data.time, RELAPSE), "time_lost", local=True)
QUARTILE = Entry("quartile", lambda data: jb.quantile(0.25), "quantile", smooth=False)
BY_GROUP = Entry(
    "survival by group", lambda data: jb.per_group(jb.survival(data.time), "group", levels=GROUPS), "per_group", True
)
AT_TIME = [SURVIVAL, HAZARD, INCIDENCE, AREA, LOST]

CURVE = Bundle("curve", [*AT_TIME, QUARTILE, BY_GROUP])
LIGHT = Bundle("light", [SURVIVAL, AREA])
DIFFERENCE = Bundle("difference", [*AT_TIME, QUARTILE], {"kind": "difference"})

BUNDLES = [
    CURVE,
    Bundle(
        "location",
        [
            Entry("median", lambda data: jb.median(), "median", smooth=False),
            Entry("Harrell-Davis", lambda data: jb.harrell_davis(0.25), "harrell_davis"),
            Entry("mean", lambda data: jb.mean(), "mean"),
            Entry("trimmed mean", lambda data: jb.trimmed_mean(0.17), "trimmed_mean"),
            Entry("Winsorized mean", lambda data: jb.winsorized_mean(0.2), "winsorized_mean", smooth=False),
            Entry("Huber", lambda data: jb.huber(data.time), "huber"),
        ],
        heavy=True,
    ),
    DIFFERENCE,
    Bundle("ratio", [SURVIVAL, AREA], {"kind": "ratio"}, heavy=True),
    Bundle("concordance", [Entry("concordance", lambda data: jb.concordance("x"), "concordance")], heavy=True),
    Bundle("Cox", [Entry("Cox coefficients", lambda data: jb.cox(BOTH, data.sets), "cox")], heavy=True),
    Bundle("Cox prediction", [Entry("Cox prediction", cox_prediction)], heavy=True),
    Bundle(
        "Weibull",
        [
            Entry("Weibull parameters", lambda data: jb.mle("weibull", covariates=BOTH), "mle"),
            Entry("Weibull prediction", weibull_prediction),
        ],
        heavy=True,
    ),
    Bundle(
        "standardized",
        [Entry("standardized survival", lambda data: adjusted(data, "standardized"), "standardized")],
        heavy=True,
    ),
    Bundle(
        "IPTW difference",
        [dataclasses.replace(SURVIVAL, covers="iptw")],
        {"kind": "difference", "covariates": ["x"], "adjustment": "iptw"},
        heavy=True,
    ),
]

UNRESAMPLED = [
    Entry("IPTW survival", lambda data: adjusted(data, "iptw"), local=True),
    Entry("Uno's concordance", lambda data: jb.concordance("x", "uno", data.time)),
    Entry("Breslow coefficients", lambda data: jb.cox(BOTH, data.sets, "breslow"), "breslow"),
    Entry("cause-specific Cox", lambda data: jb.cox(BOTH, cause=RELAPSE)),
]
"""Variants whose estimates alone are crossed."""
