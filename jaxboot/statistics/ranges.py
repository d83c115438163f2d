"""The values that each built-in statistic can take, and what else a warning can say of one by its kind."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxboot.calling import Tree
from jaxboot.grouping import listing
from jaxboot.sample import Sample
from jaxboot.statistics.combine import Collection, WithError
from jaxboot.statistics.concordance import Concordance
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.grouped import Contrast, Grouped, PerGroup
from jaxboot.statistics.incidence import CumulativeIncidence, TimeLost
from jaxboot.statistics.location import Huber, Mean, RestrictedMean, TrimmedMean, WinsorizedMean
from jaxboot.statistics.mle import Mle
from jaxboot.statistics.predicted import Predicted
from jaxboot.statistics.statistic import Derived, Part
from jaxboot.statistics.survival import CumulativeHazard, HarrellDavis, Quantile, Survival
from jaxboot.trees import same_structure

Range = tuple[float, float]

_ANY, _POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
_TIMES = (Quantile, HarrellDavis, Mean, TrimmedMean, WinsorizedMean)


class Place(NamedTuple):
    """What one part of a statistic's value is."""

    statistic: Any
    """The statistic of one curve or fit that it comes from; or a function, whose workings are not known."""
    rest: tuple[Any, ...] = ()
    """The keys that lead to it within that statistic's value."""
    grouped: Grouped | None = None
    group: int = 0
    """The number of its group; in a contrast, of the one that is set against the first."""
    modelled: Any = None
    """The prediction, adjustment or second grouping that stands between the sample and the curve."""


def place_of(statistic: Any, path: tuple[Any, ...] = ()) -> Place:
    """The part of a statistic that these dict keys lead to."""
    if isinstance(statistic, Collection) and path:
        return place_of(statistic[path[0]], path[1:])
    if isinstance(statistic, Part):
        return place_of(statistic.base, (statistic.name, *path))
    if isinstance(statistic, WithError):
        return place_of(statistic.base, path)
    if isinstance(statistic, Predicted):
        place = place_of(statistic.statistic, path)
        return place._replace(modelled=dataclasses.replace(statistic, statistic=place.statistic))
    if isinstance(statistic, Grouped):
        named = isinstance(statistic, PerGroup) or (isinstance(statistic, Contrast) and statistic.by_level)
        place = place_of(statistic.base, path[named:])
        group = statistic.known.levels.index(path[0]) if named and path else 1
        between = place.statistic if statistic.adjustment or place.grouped else None
        return place._replace(grouped=statistic, group=group, modelled=place.modelled or between)
    return Place(statistic, path)


def range_of(statistic: Any, path: tuple[Any, ...] = ()) -> Range:
    """The least and the greatest value of the part of a statistic that these dict keys lead to."""
    place = place_of(statistic, path)
    low, high = _own_range(place.statistic, place.rest)
    if not isinstance(place.grouped, Contrast):
        return low, high
    return (low - high, high - low) if place.grouped.kind == "difference" else _POSITIVE if low >= 0 else _ANY


def _own_range(statistic: Any, path: tuple[Any, ...]) -> Range:
    if isinstance(statistic, Concordance):
        return 1.0 - len(statistic.scores), 1.0
    if isinstance(statistic, Mle):
        return _POSITIVE if path and statistic.family.parameters.get(path[0]) else _ANY
    if isinstance(statistic, Survival | CumulativeIncidence):
        return 0.0, 1.0
    if isinstance(statistic, RestrictedMean | TimeLost):
        return 0.0, float(statistic.tau)
    return _POSITIVE if isinstance(statistic, (*_TIMES, CumulativeHazard, Huber)) else _ANY


def fits_in(statistic: Any, sample: Sample) -> Iterator[tuple[Fitted, Sample, str]]:
    """Each fit that a statistic makes, with its concrete sample and, for a group, words that name it."""
    if isinstance(statistic, Fitted):
        yield statistic, sample, ""
    elif isinstance(statistic, Collection):
        for member in statistic.members:
            yield from fits_in(member, sample)
    elif isinstance(statistic, Grouped):
        yield from fits_in(statistic.adjustment, sample)
        for name, group in sample.groups(statistic.by).items():
            yield from ((fit, group, f" in group {name!r}") for fit, *_ in fits_in(statistic.base, group))
    elif isinstance(statistic, Derived):
        yield from fits_in(statistic.base, sample)


def is_read_from(statistic: Any, model: Fitted) -> bool:
    """Whether a statistic is this model's fit, or a function of it."""
    if isinstance(statistic, Collection):
        return all(is_read_from(member, model) for member in statistic.members)
    if isinstance(statistic, Derived) and not isinstance(statistic, Grouped):
        return is_read_from(statistic.base, model)
    return same_structure(statistic, model)


def thin_levels(statistic: Tree, sample: Sample) -> str:
    """A sentence on the covariates' levels that have so few deaths that refits often lose them all; or nothing."""
    found = [words + group for fit, rows, group in fits_in(statistic, sample) for words in fit.thin_levels(rows)]
    if not found:
        return ""
    return f" A level with no death left has no MLE, and {'; '.join(dict.fromkeys(found))}. Merge or drop such levels."


def runaways(statistic: Tree, failed: Iterable[Sample]) -> str:
    """A sentence that names the Cox coefficients that have no finite value in these samples; or nothing."""
    found = [name for sample in failed for fit, rows, _ in fits_in(statistic, sample) for name in fit.runaways(rows)]
    names = sorted(dict.fromkeys(found), key=found.count, reverse=True)
    return f" The coefficient of {listing(names)} ran to infinity, or was not determined." if names else ""
