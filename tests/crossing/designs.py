"""The rows of the crossing: awkward designs, each a seeded generator of a table.

Every table has the same columns, and the same number of rows at each size, so that designs share compiled programs.
"""

import dataclasses
import zlib
from collections.abc import Callable

import numpy as np

from tests.crossing.data import Data

SMALL, LARGE = 80, 1200
RELAPSE, OTHER = 1, 2
TWINS = 8


@dataclasses.dataclass(frozen=True)
class Design:
    name: str
    draw: Callable
    """From a generator and a number of subjects to a dict of columns."""
    time: float = 6.0
    """When the statistics are read."""
    large: bool = True
    """False if the design is awkward because something in it is small, so that it has no large sample."""
    strata: str | None = None
    cluster: str | None = None
    paired: bool = False
    survey: bool = False
    id: bool = False

    def data(self, size, trial=None):
        """The design's own table at this size, or that of a numbered trial."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), size, 0 if trial is None else 1 + trial])
        rows = self.draw(rng, size)
        if size == SMALL and trial is None and not (self.paired or self.survey) and rows["subject"][-1] == size - 1:
            for name in rows.keys() - {"subject"}:  # a few identical rows, for frequencies to stand for
                rows[name][-TWINS:] = rows[name][-2 * TWINS : -TWINS]
        patient = {"group": 1, "x": float(np.quantile(rows["x"], 0.75, method="lower"))}
        return Data(self, rows, self.time, patient, size == LARGE, with_id=self.id)


def cohort(rng, n, *, group=None, risk=1.0, entry=None, limit=None, relapses=0.6):
    """Proportional hazards in `x` and `group`. The groups' gap shrinks with `n`, so that p-values stay moderate."""
    group = np.arange(n) % 2 if group is None else group
    x = np.round(2 * rng.normal(size=n)).clip(-4, 4) / 2
    start = 0.0 if entry is None else entry
    life = start + rng.exponential(10, n) / (risk * np.exp(0.6 * x - 6.5 / np.sqrt(n) * (group - 0.5)))
    limit = start + rng.uniform(3, 30, n) if limit is None else np.full(n, limit, float)
    rows = {
        "time": np.minimum(life, limit),
        "event": life <= limit,
        "cause": np.where(rng.random(n) < relapses, RELAPSE, OTHER),
        "limit": limit,
        "group": group,
        "x": x,
        "subject": np.arange(n),
        "site": np.zeros(n, int),
        "ward": np.arange(n),
    }
    return rows if entry is None else {**rows, "entry": entry}


def censor(rows, which, time):
    rows["time"][which], rows["event"][which], rows["limit"][which] = time, False, time


def kill(rows, which, time, cause=RELAPSE):
    rows["time"][which], rows["event"][which], rows["cause"][which] = time, True, cause
    rows["limit"][which] = np.maximum(rows["limit"][which], time)


def one_censoring_time(rng, n):
    return cohort(rng, n, limit=6, risk=1.5)


def whole_years(rng, n):
    rows = cohort(rng, n, risk=7, limit=np.inf)
    limit = rng.integers(3, 8, n).astype(float)
    time = np.ceil(rows["time"])
    return {**rows, "time": np.minimum(time, limit), "event": time <= limit, "limit": limit}


def no_event_in_a_group(rng, n):
    rows = cohort(rng, n, limit=6)
    censor(rows, rows["group"] == 1, 6)
    return rows


def one_event_in_a_group(rng, n):
    rows = no_event_in_a_group(rng, n)
    kill(rows, 1, rng.uniform(1, 3), OTHER)
    return rows


def first_event_after_the_time(rng, n):
    rows = cohort(rng, n)
    for name in ("time", "limit"):
        rows[name][rows["group"] == 1] += 6.5
    return rows


def group_of_one(rng, n):
    rows = cohort(rng, n, group=(np.arange(n) == 0).astype(int))
    kill(rows, 0, rows["time"].min() / 2)
    return rows


def small_group(rng, n):
    """One in ten is in the second group, where nobody relapses, and one dies of the other cause."""
    rows = cohort(rng, n, group=(np.arange(n) < n // 10).astype(int), limit=6, risk=0.4, relapses=0.9)
    censor(rows, rows["group"] == 1, 6)
    kill(rows, 0, rng.uniform(2, 4), OTHER)
    return rows


def long_plateau(rng, n):
    rows = cohort(rng, n)
    censor(rows, slice(None), rng.uniform(5, 9, n))
    early = 4 if n == SMALL else 2 * n // 5
    kill(rows, slice(early), rng.uniform(0.2, 1, early), np.resize([RELAPSE, RELAPSE, OTHER], early))
    return rows


def groups_far_apart(rng, n):
    rows = cohort(rng, n)
    kill(rows, slice(0, None, 2), rng.uniform(0.5, 1, n // 2), rows["cause"][::2])
    censor(rows, slice(1, None, 2), 6.5)
    kill(rows, 1, rng.uniform(0.2, 0.4))
    return rows


def late_entrants(rng, n):
    return cohort(rng, n, entry=rng.uniform(0, 8, n) * (rng.random(n) < 0.5))


def entrants_after_the_time(rng, n):
    rows = cohort(rng, n, entry=np.where(np.arange(n) < 6, 0, rng.uniform(6.2, 6.5, n)))
    censor(rows, slice(6), rng.uniform(8, 12, 6))
    return rows


def risk_set_that_empties(rng, n):
    rows = cohort(rng, n, entry=np.where(np.arange(n) < 2, 0, rng.uniform(2, 3, n)))
    kill(rows, slice(2), rng.uniform(0.5, 1.5, 2))
    return rows


def several_rows(rng, n):
    """A long life has more rows than a short one. There are `n` rows in all."""
    rows = cohort(rng, 5 * n // 8)
    length = rows["time"] / rows["time"].sum()
    pieces = 1 + np.diff(np.round(np.cumsum(length) * (n - len(length))), prepend=0).astype(int)
    rows = {name: np.repeat(column, pieces) for name, column in rows.items()}
    place, pieces = np.concatenate([np.arange(count) for count in pieces]), np.repeat(pieces, pieces)
    last = place == pieces - 1
    rows["entry"] = rows["time"] * place / pieces
    rows["time"] = np.where(last, rows["time"], rows["time"] * (place + 1) / pieces)
    rows["event"] &= last
    return rows


def matched_pairs(rng, n):
    pair = np.arange(n) // 2
    return {**cohort(rng, n, risk=rng.lognormal(0, 0.7, n // 2)[pair]), "ward": pair}


def unequal_allocation(rng, n):
    """The group that does better is mostly at the site that does worse."""
    site = np.arange(n) // (n // 2)
    group = ((np.arange(n) % 5 == 0) != (site == 1)).astype(int)
    return {**cohort(rng, n, group=group, risk=np.where(site == 1, 5, 0.2)), "site": site}


def unequal_weights(rng, n):
    return {**cohort(rng, n), "weight": rng.lognormal(0, 0.5, n)}


def very_unequal_weights(rng, n):
    return {**cohort(rng, n), "weight": rng.lognormal(0, 1.5, n)}


def ten_clusters(rng, n):
    ward = np.arange(n) // 2 % 10
    return {**cohort(rng, n, risk=rng.lognormal(0, 0.6, 10)[ward]), "ward": ward}


def survey(rng, n):
    """Two clusters of four in each stratum."""
    ward = np.arange(n) // 4
    rows = cohort(rng, n, risk=rng.lognormal(0, 0.5, n // 4)[ward])
    return {**rows, "ward": ward, "site": ward // 2, "weight": rng.uniform(1, 2, n // 4)[ward]}


def rare_cause(rng, n):
    rows = cohort(rng, n, relapses=0)
    kill(rows, [0, 2, 3], rng.uniform(1, 5, 3))
    return rows


def raw_units(rng, n):
    """Times in seconds, and a covariate that is a calendar year."""
    rows = cohort(rng, n)
    return {**rows, "time": rows["time"] * 3e7, "limit": rows["limit"] * 3e7, "x": 2000 + 4 * rows["x"]}


DESIGNS = [
    Design("ordinary", cohort),
    Design("one censoring time", one_censoring_time),
    Design("whole years", whole_years, time=2.0),
    Design("no event in a group", no_event_in_a_group, large=False),
    Design("one event in a group", one_event_in_a_group, large=False),
    Design("first event after the time", first_event_after_the_time, large=False),
    Design("group of one", group_of_one, large=False),
    Design("small group", small_group, large=False),
    Design("long plateau", long_plateau),
    Design("groups far apart", groups_far_apart, large=False),
    Design("late entrants", late_entrants),
    Design("entrants after the time", entrants_after_the_time, large=False),
    Design("risk set that empties", risk_set_that_empties, large=False),
    Design("several rows", several_rows, id=True),
    Design("several rows, no id", several_rows, large=False, cluster="subject"),
    Design("matched pairs", matched_pairs, cluster="ward", paired=True),
    Design("unequal allocation", unequal_allocation, strata="site"),
    Design("unequal weights", unequal_weights),
    Design("very unequal weights", very_unequal_weights, time=1.2, large=False),
    Design("ten clusters", ten_clusters, large=False, cluster="ward"),
    Design("survey", survey, strata="site", cluster="ward", survey=True),
    Design("rare cause", rare_cause, large=False),
    Design("raw units", raw_units, time=1.8e8),
]

# A program is compiled for each structure of sample and scheme, so the slowest methods are spared these designs.
SMALL_AND_APART = ("entrants after the time", "risk set that empties", "several rows, no id", "very unequal weights")
"""They have no large sample, and a design of the same structure has one."""
SCHEME_ALONE = ("matched pairs", "unequal allocation", "survey")
"""They differ from another only in their strata and clusters."""


def all_but(*names):
    return tuple(design.name for design in DESIGNS if design.name not in names)
