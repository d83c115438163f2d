"""A population fitted to a sample, from which data sets like it can be drawn."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, concerning, muted
from jaxboot.inference.regression.fitting import fit
from jaxboot.models.competing import CompetingCauses
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.distributions import Distribution, uniforms
from jaxboot.schemes.from_model import FollowUp
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.replicate import Replicate
from jaxboot.studies.close_curves import CloseCurves, is_tied
from jaxboot.studies.misfit import gaps, group_codes

_MOST_KNOTS, _DEATHS_A_KNOT = 8, 15
MOST_ROWS, _CHECKED_ROWS = 4_000_000, 40_000
_WELL, _BADLY = 1.5, 3.0
"""A population fits well or badly by the widest gap between its curves and the sample's, in standard errors."""
_WIDE = 0.2  # where few are at risk the errors are vast, and would excuse any gap


@dataclasses.dataclass
class Pieces:
    """Cumulative hazards whose logs are straight in log time between knots: Weibull, piece by piece."""

    log_time: np.ndarray
    log_hazard: np.ndarray
    """The knots of each group, of which the last are repeated in a group that has fewer."""
    origin: np.ndarray
    group: np.ndarray
    log_risk: np.ndarray

    def _across(self, values: Array, given: np.ndarray, wanted: np.ndarray) -> Array:
        """Each subject's line through its group's knots, which goes straight on past both ends."""
        xp, result = arrays(), wanted[self.group, 0]
        for k in range(given.shape[1] - 1):
            run = given[:, k + 1] - given[:, k]
            slope = np.divide(wanted[:, k + 1] - wanted[:, k], run, out=0 * run, where=run > 0)
            most = np.where(given[:, k + 1] == given[:, -1], np.inf, run)
            result = result + slope[self.group] * xp.clip(
                values - given[self.group, k], 0 if k else -np.inf, most[self.group]
            )
        return result

    def drawn(self, uniform: Array, entry: Array) -> Array:
        xp, origin = arrays(), self.origin[self.group]
        reached = xp.exp(self._across(xp.log(entry - origin), self.log_time, self.log_hazard))
        hazard = xp.where(entry > origin, reached, 0) - xp.log(uniform) * np.exp(-self.log_risk)
        return origin + xp.exp(self._across(xp.log(hazard), self.log_hazard, self.log_time))


@dataclasses.dataclass
class Law:
    """One distribution, whose time is stretched by a factor for each subject."""

    law: Distribution
    stretch: np.ndarray

    def drawn(self, uniform: Array, entry: Array) -> Array:
        return self.stretch * self.law._time_at(self.law._log_survival(entry / self.stretch) + arrays().log(uniform))


def _knots(part: Sample, died: Array, risk: np.ndarray, origin: float) -> np.ndarray:
    """Log times and log hazards at some quantiles of the deaths, from halfway up the steps of Breslow's estimate."""
    times, deaths = np.unique(part.time[died & (part.time > origin)], return_counts=True)
    if not len(times):
        return np.array([[0.0, 1.0], [-np.inf, -np.inf]])
    rows = np.searchsorted(part.time, times)
    at_risk = Replicate(part.replace(weight=None), part.mass * risk).at_risk[rows]
    steps = np.add.reduceat(part.mass * died, rows) / at_risk
    middle, count = np.cumsum(steps) - steps / 2, int(np.clip(deaths.sum() // _DEATHS_A_KNOT + 1, 2, _MOST_KNOTS))
    shares = (np.cumsum(deaths) - deaths / 2) / deaths.sum()
    picks = np.unique(abs(shares - np.linspace(0.4 / count, 1 - 0.3 / count, count)[:, None]).argmin(1))
    knots = np.log([times[picks] - origin, middle[picks]])
    return knots if len(picks) > 1 else knots + [0, 1]


def _pieces(sample: Sample, group: np.ndarray, cause: Hashable, log_risk: np.ndarray) -> Pieces:
    parts = [(sample.take(rows := np.flatnonzero(group == g)), np.exp(log_risk[rows])) for g in range(group.max() + 1)]
    origins = np.array([0.0 if part.entry is None else part.entry.min() for part, _ in parts])
    knots = [_knots(p, (p.died_of(cause) > 0) & (p.mass > 0), risk, start) for (p, risk), start in zip(parts, origins)]
    never = np.array([np.isinf(own).any() for own in knots])
    most = max(own.shape[1] for own in knots)
    tables = np.stack(
        [
            np.pad(own[[0, 0]] if none else own, ((0, 0), (0, most - own.shape[1])), "edge")
            for own, none in zip(knots, never)
        ],
        1,
    )
    return Pieces(*tables, origins, group, np.where(never[group], -np.inf, log_risk))  # type: ignore[call-arg]


@dataclasses.dataclass
class Losses:
    """For each group, the chance of being followed for each length of time, on lines between the censored ones."""

    height: np.ndarray
    """One minus that chance, plus twice the group's number."""
    length: np.ndarray
    never: np.ndarray
    group: np.ndarray

    @staticmethod
    def of(sample: Sample, group: np.ndarray) -> "Losses":
        heights, lengths, never = [], [], []
        for g in range(group.max() + 1):
            part = sample.take(np.flatnonzero(group == g)).replace(weight=None)
            found = FollowUp.of(part, part.event > 0.5)
            lost = part.event[found.row] < 0.5
            middle = (np.append(1, found.curve[:-1]) + found.curve)[lost] / 2
            heights.append(2 * g + np.concatenate([[0], 1 - middle, [1]]))
            lengths.append(np.pad(found.length[:-1][lost], 1, "edge") if lost.any() else np.zeros(2))
            never.append(found.curve[-1])
        return Losses(np.concatenate(heights), np.concatenate(lengths), np.array(never), group)

    def drawn(self, uniform: Array, entry: Array) -> Array:
        xp = arrays()
        length = xp.interp(2 * self.group + 1 - uniform, self.height, self.length)
        return xp.where(uniform <= self.never[self.group], np.inf, entry + length)


Lives = Pieces | CloseCurves | Law
_Part = TypeVar("_Part", bound=Lives | Losses)
_Model = Fitted | Distribution | None


@dataclasses.dataclass
class FittedPopulation:
    """A sample with one subject to a row, the lifetimes of each of its causes, and its censoring."""

    sample: Sample
    lives: list[Lives]
    losses: Losses | CloseCurves
    assumed: tuple[str, ...] = ()
    misfits: tuple[str, ...] = ()

    def drawn(self, draws: Sequence[Array] | np.ndarray, *, observed: bool = True) -> Sample:
        """`draws` has a row for each of `lives`, then one more. Unless `observed`, all are followed throughout."""
        xp, sample = arrays(), self.sample
        entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
        if not observed:
            firsts = [entry[self.losses.group == g].min() for g in range(self.losses.group.max() + 1)]
            entry = np.take(firsts, self.losses.group)
        lives = xp.stack([own.drawn(uniform, entry) for own, uniform in zip(self.lives, draws)])
        limit = xp.minimum(self.losses.drawn(draws[-1], entry) if observed else np.inf, 1e12 * sample.time[-1])
        fields = {
            "time": xp.maximum(xp.minimum(lives.min(0), limit), entry * (1 + 1e-12)),
            "event": lives.min(0) <= limit,
        }
        if sample.cause is not None:
            codes = np.array([sample.cause[sample.died_of(cause).argmax()] for cause in sample.causes])
            fields["cause"] = xp.asarray(codes)[lives.argmin(0)]
        return sample.replace(_given=sample).rebuilt(**fields, entry=None if sample.entry is None else entry)

    def simulated(self, key: Array) -> Sample:
        """The data set of this key."""
        return self.drawn([uniforms(seed_of(key), len(self.sample), part) for part in range(len(self.lives) + 1)])

    def repeated(self, copies: int) -> "FittedPopulation":
        """The same population, with each subject this many times."""
        rows = np.repeat(np.arange(len(self.sample)), copies)

        def grown(part: _Part) -> _Part:
            names = [name for name in ("group", "log_risk", "stretch") if hasattr(part, name)]
            return dataclasses.replace(part, **{name: getattr(part, name)[rows] for name in names})

        return FittedPopulation(self.sample.take(rows), list(map(grown, self.lives)), grown(self.losses))

    def vast(self, copies: int, *, observed: bool = True) -> Sample:
        """A sample with each subject this many times, whose draws are spread evenly."""
        rng = np.random.default_rng(0)
        evenly = (np.arange(copies) + rng.random((len(self.lives) + 1, len(self.sample), copies))) / copies
        return self.repeated(copies).drawn(rng.permuted(evenly, axis=-1).reshape(len(evenly), -1), observed=observed)


def _score(sample: Sample, model: Fitted, estimate: dict[str, Array]) -> np.ndarray:
    columns = covariate_columns(sample, model.covariates)
    return sum((np.asarray(estimate[name] * column) for name, column in columns.items()), np.zeros(len(sample)))


def _lives(sample: Sample, strata: list[str], cause: Hashable, model: _Model, tied: bool) -> list[Lives]:
    """The hazards that may serve for one cause, the smoothest first."""
    if isinstance(model, Distribution):
        return [Law(model.causes[cause] if isinstance(model, CompetingCauses) else model, np.ones(len(sample)))]
    log_risk = np.zeros(len(sample))
    if model is not None:
        with concerning("the population's model"), muted():
            if model.family is not None:
                found = fit(sample, model.family, covariates=model.covariates, cause=cause)
                return [Law(found.distribution, np.exp(_score(sample, model, found.estimate)))]
            found = fit(sample, "cox", covariates=model.covariates, strata=strata or None, cause=cause)
        score = _score(sample, model, found.estimate)
        log_risk = score - score.mean()
    group, earlier = group_codes(sample, strata), np.zeros(len(sample), bool)
    for other in itertools.takewhile(lambda name: name != cause, sample.causes):  # a draw's ties go to the first
        earlier |= sample.died_of(other) > 0
    close = CloseCurves.of(sample, group, sample.died_of(cause) > 0, earlier, log_risk, tied=tied)
    return [close] if tied else [_pieces(sample, group, cause, log_risk), close]


def _losses(sample: Sample, group: np.ndarray, tied: bool) -> list[Losses | CloseCurves]:
    """The censoring that may serve: by the length of follow-up, or by the time at which it ends."""
    died = sample.event > 0.5
    by_time = CloseCurves.of(sample.replace(weight=None), group, ~died, died, np.zeros(len(sample)), tied=tied)
    by_time = dataclasses.replace(by_time, tail=0 * by_time.tail)
    return [by_time, Losses.of(sample, group)] if tied else [Losses.of(sample, group), by_time]


def _for_each(names: list[str]) -> str:
    return f", for each {' and '.join(names)}" if names else ""


def _assumed(population: FittedPopulation, by: list[str], strata: list[str], model: _Model) -> Iterator[str]:
    sample, terms = population.sample, listing(getattr(model, "covariates", ()))
    if isinstance(model, Distribution):
        yield f"All lifetimes follow {model!r}."
    elif model is not None and model.family is not None:
        yield f"Lifetimes follow the {model.family.name} fit{f' to {terms}' if terms else ''}."
    else:
        if isinstance(population.lives[0], Pieces):
            yield f"Lifetimes follow a smooth curve through the sample's{_for_each(strata)}, with a Weibull tail."
        else:
            yield f"Lifetimes keep to the sample's curve and its ties{_for_each(strata)}, with an exponential tail."
        if terms:
            yield f"Hazards are proportional in {terms}, with the sample's coefficients."
    if isinstance(population.lives[0], Law) and is_tied(sample):
        yield "Deaths are never tied, though most of the sample's are."
    if sample.cause is not None:
        yield "Each cause has its own hazard."
    how = "as long as" if isinstance(population.losses, Losses) else "ends at the same times as"
    yield f"Follow-up is independent of the lifetime, and {how} in the sample{_for_each(by)}."
    held = {"columns": sample.columns or None, "entry": sample.entry, "weight": sample.weight}
    if kept := " and ".join(name for name, values in held.items() if values is not None):
        yield f"Subjects are independent, and keep their {kept}; nothing else ties these to the lifetime."
    else:
        yield "Subjects are independent."


def _nearest(populations: Iterable[FittedPopulation], by: list[str]) -> FittedPopulation:
    """The first population that fits its sample well, or else the one that fits best; with its misfits."""
    tried = []
    for population in populations:
        rows = len(population.sample)
        copies = max(_CHECKED_ROWS // rows, min(10, MOST_ROWS // rows), 1)
        found = list(gaps(population.sample, population.vast(copies), by))
        tried.append((max(gap.errors for gap in found), population, found))
        if all(gap.errors <= _WELL and abs(gap.population - gap.sample) <= _WIDE for gap in found):
            break
    _, population, found = min(tried, key=lambda one: one[0])
    worst = sorted((gap for gap in found if gap.errors > _BADLY), reverse=True)
    return dataclasses.replace(population, misfits=tuple(map(str, worst[:3])))


def population_of(sample: Sample, by: list[str], model: _Model) -> FittedPopulation:
    """Each group of the columns `by` has its own censoring, and its own lifetimes unless the model covers it."""
    sample = sample.take(np.repeat(np.arange(len(sample)), sample.frequency.astype(int)))
    sample = sample.replace(frequency=np.ones(len(sample)), weighted=False)
    if isinstance(model, Distribution) and model._shape():
        raise InputError("An audit's model needs single numbers for parameters. Simulate other designs in jb.study.")
    if isinstance(model, CompetingCauses) and set(model.causes) != set(sample.causes):
        raise InputError(
            f"The model has the causes {list(model.causes)}, and needs the sample's: {list(sample.causes)}."
        )
    if isinstance(model, Distribution) and sample.cause is not None and not isinstance(model, CompetingCauses):
        raise InputError("One distribution does not say how causes compete. Pass CompetingCauses, or a family's name.")
    if not (sample.event * sample.mass * sample.time).any() and not isinstance(model, Distribution):
        raise InputError(
            "Nobody died, so no population can be fitted. Pass one, as in model=jb.distributions.Weibull(2, 9)."
        )
    covered, tied = getattr(model, "covariates", ()), is_tied(sample)
    strata = list(dict.fromkeys([*(name for name in by if name not in covered), *getattr(model, "strata", ())]))
    with muted():
        by_cause = [_lives(sample, strata, cause, model, tied) for cause in sample.causes or [None]]
        choices = itertools.product(_losses(sample, group_codes(sample, by), tied), zip(*by_cause))
        population = _nearest((FittedPopulation(sample, list(lives), losses) for losses, lives in choices), by)
    return dataclasses.replace(population, assumed=tuple(_assumed(population, by, strata, model)))
