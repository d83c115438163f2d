"""The second part of the study: "auto" where subjects are not alike, independent, and seen from the start."""

import dataclasses
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxboot as jb

HAZARD_RATIO, FIRST_CAUSE, FOLLOW_UP = 0.75, 0.6, 15.0
EARLY, LATE, SHARE = 1.0, 4.0, 0.3
"""Curves are read at two times, areas end at the second, and the quantile is of this share."""
REPLICATES, TARGET = 399, (0.025, 0.07)


@dataclasses.dataclass(frozen=True)
class Awkward:
    """Two arms with exponential lifetimes, censored evenly. Subjects of one set share a log-normal frailty."""

    sizes: tuple[int, int] = (100, 100)
    rate: float = 0.12
    weight_spread: float = 0.0
    early_entrants: int | None = None
    """So many in each arm enter at once, and the others at time 2."""
    whole_years: bool = False
    sets: int = 1
    """Each arm is dealt evenly into so many."""
    frailty: float = 0.0
    drawn: str = "subjects"
    """What the sets are: "strata", "clusters" that hold both arms or are "apart", "pairs", or a "survey"'s clusters."""

    def _frailties(self):
        """The log frailties and their chances. Those of strata are fixed."""
        if self.drawn == "strata":
            return self.frailty * np.linspace(-1, 1, self.sets), np.full(self.sets, 1 / self.sets)
        points, chances = np.polynomial.hermite_e.hermegauss(40)
        return self.frailty * points, chances / chances.sum()

    def truths(self, arm):
        time = np.arange(61.0) if self.whole_years else np.linspace(0, 60, 60_001)
        logs, chances = self._frailties()
        alive = np.exp(-np.outer(time, self.rate * HAZARD_RATIO**arm * np.exp(logs))) @ chances
        early, late = np.searchsorted(time, [EARLY - 1e-9, LATE - 1e-9])
        area = alive[:late].sum() * time[1]
        return {
            "survival, early": alive[early],
            "survival": alive[late],
            "incidence": FIRST_CAUSE * (1 - alive[late]),
            "cumulative hazard": (1 - alive[1 : late + 1] / alive[:late]).sum(),
            "quantile": time[np.argmax(alive <= 1 - SHARE)],
            "restricted mean": area,
            "time lost": FIRST_CAUSE * (LATE - area),
        }

    def sample(self, key, arms):
        arm = np.repeat(arms, [self.sizes[number] for number in arms])
        place = np.concatenate([np.arange(self.sizes[number]) for number in arms])
        member = place % self.sets + self.sets * arm * (self.drawn == "apart")
        shared, life, loss, cause, weight = jax.random.split(key, 5)
        frailty = self.frailty * jax.random.normal(shared, (2 * self.sets,))
        if self.drawn == "strata":
            frailty = self._frailties()[0]
        rate = self.rate * HAZARD_RATIO**arm * jnp.exp(frailty[member])
        life, limit = jax.random.exponential(life, arm.shape) / rate, FOLLOW_UP * jax.random.uniform(loss, arm.shape)
        if self.whole_years:
            life, limit = jnp.ceil(life), jnp.ceil(limit)
        more = {"cause": 2 - jax.random.bernoulli(cause, FIRST_CAUSE, arm.shape)}
        if self.early_entrants is not None:
            more["entry"] = 2.0 * (place >= self.early_entrants)
            life, limit = life + more["entry"], limit + 2
        if self.weight_spread:
            more["weight"] = jnp.exp(self.weight_spread * jax.random.normal(weight, arm.shape))
        columns = {"arm": arm, "set": member, "stratum": member // 2}
        return jb.Sample(jnp.minimum(life, limit), life <= limit, columns=columns, **more)

    @property
    def scheme(self):
        if self.drawn == "survey":
            return jb.schemes.survey("stratum", "set")
        if self.drawn == "strata":
            return jb.schemes.case(strata="set")
        return jb.schemes.case(cluster=None if self.drawn == "subjects" else "set")


DESIGNS = {
    "unequal weights": Awkward(sizes=(120, 120), weight_spread=1.5),
    "late entrants": Awkward(early_entrants=5),
    "whole years": Awkward(rate=0.3, whole_years=True),
    "strata": Awkward(sets=2, frailty=1.5, drawn="strata"),
    "ten clusters": Awkward(sets=10, frailty=0.7, drawn="clusters"),
    "ten clusters an arm": Awkward(sets=10, frailty=0.7, drawn="apart"),
    "matched pairs": Awkward(sets=100, frailty=1.0, drawn="pairs"),
    "a survey": Awkward(sets=20, frailty=0.7, weight_spread=0.4, drawn="survey"),
    "a small arm": Awkward(sizes=(100, 10), rate=0.05),
}
STATISTICS = {
    "survival, early": jb.survival(EARLY),
    "survival": jb.survival(LATE),
    "incidence": jb.cumulative_incidence(LATE, 1),
    "cumulative hazard": jb.cumulative_hazard(LATE),
    "quantile": jb.quantile(SHARE),
    "restricted mean": jb.restricted_mean(LATE),
    "time lost": jb.time_lost(LATE, 1),
}
KINDS = ("one arm", "difference", "Cox")


class Cell(NamedTuple):
    design: str
    quantity: str
    kind: str
    trials: int
    left: float
    right: float
    undefined: float
    warned: float
    """The share of plain calls that bring a warning."""

    @property
    def total(self):
        return round(self.left + self.right, 5)


def _result(design, kind, key):
    """One trial's result, and the truth of each of its parts."""
    data, key = jax.random.split(key)
    options = {"key": key, "replicates": REPLICATES, "scheme": design.scheme}
    if kind == "one arm":
        return jb.bootstrap(design.sample(data, [1]), STATISTICS, **options), design.truths(1)
    sample = design.sample(data, [0, 1])
    if kind == "difference":
        first, second = design.truths(0), design.truths(1)
        return jb.compare(sample, STATISTICS, by="arm", **options), {name: second[name] - first[name] for name in first}
    model = jb.cox(["arm"], strata="set" if design.frailty else None)
    return jb.bootstrap(sample, {"log hazard ratio": model["arm"]}, **options), {
        "log hazard ratio": np.log(HAZARD_RATIO)
    }


def _warned(design, kind, name, count=40):
    """The share of a few plain calls in which the interval of one part comes with a warning."""
    warned = 0
    for number in range(count):
        with jax.enable_x64(True), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", jb.InferenceWarning)
            try:
                result = _result(design, kind, jax.random.key(number))[0]
                caught[:] = [one for one in caught if repr(name) in str(one.message) or "For '" not in str(one.message)]
                result[name].interval("auto")
            except jb.InputError:
                caught.append(None)
        warned += bool(caught)
    return warned / count


def cells(title, kind, trials, key):
    design = DESIGNS[title]
    if kind == "Cox" and (design.drawn == "apart" or design.whole_years):
        return  # Cox's model does not hold there

    def trial(key):
        result, truths = _result(design, kind, key)
        low, high = result.interval("auto")
        flags = {
            name: (low[name] > truth, high[name] < truth, jnp.isnan(low[name] - truth))
            for name, truth in truths.items()
        }
        return {name: jnp.stack(found) for name, found in flags.items()}

    found = jb.study(trial, key=key, trials=trials)
    for name in STATISTICS if kind != "Cox" else found:
        left, right, undefined = map(float, found[name].mean(0).round(5))
        warned = _warned(design, kind, name) if round(left + right, 5) > TARGET[1] else np.nan
        yield Cell(title, name, kind, trials, left, right, undefined, warned)
