"""The interval that "auto" stands for, by the kind of statistic. docs/intervals.md has the study behind it."""

import dataclasses
import functools

from jaxboot.calling import Array, arrays, outside_transformations, precision, seen
from jaxboot.inference.intervals.heights import AREAS, HEIGHTS, Height, Quantiles
from jaxboot.inference.intervals.sampling import Sampling
from jaxboot.inference.intervals.scales import LINEAR, NAMED, Scale
from jaxboot.inference.resampling.design import Design
from jaxboot.numerics import safe
from jaxboot.statistics.cox import Cox
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.location import Mean
from jaxboot.statistics.mle import Mle
from jaxboot.statistics.predicted import Predicted
from jaxboot.statistics.ranges import Place, place_of
from jaxboot.statistics.survival import CumulativeHazard, Quantile

FEW_DEATHS = 5
_THIN, _HEAVY = 0.5, 1.02
EITHER = "expanded or rare-event"
"""The choice for a restricted mean whose deaths are traced, and cannot be counted beforehand."""

Path = tuple[object, ...]


@dataclasses.dataclass(frozen=True)
class Choice:
    method: str
    scale: Scale = LINEAR

    def __str__(self) -> str:
        return self.method if self.scale is LINEAR else f"{self.method} on the {self.scale.name} scale"


def sampling_of(design: Design, path: Path) -> Sampling:
    sample, statistic = design.source.parts()
    return Sampling(sample, design.scheme, place_of(statistic, path))


def is_plain(place: Place, kinds: tuple[type, ...]) -> bool:
    """Whether a part is one of these built-in statistics of the sample's own curve. A subclass may compute anything."""
    return type(place.statistic) in kinds and not place.modelled


def has_formula(sampling: Sampling, kinds: tuple[type, ...] = (*HEIGHTS, Quantile)) -> bool:
    """Whether the score interval needs no replicates."""
    return is_plain(sampling.place, kinds) and sampling.independent


def has_own_risk_set(place: Place) -> bool:
    """Whether a part is the curve of the sample or of one of its groups, adjusted or not, and no prediction."""
    adjusted = place.grouped is not None and place.grouped.adjustment is not None
    return not isinstance(place.modelled, Predicted) and (adjusted or not place.modelled)


def is_share(place: Place) -> bool:
    """Whether the score interval can take its variance from the replicates."""
    if isinstance(place.statistic, CumulativeHazard) and not has_own_risk_set(place):
        return False
    return type(place.statistic) in HEIGHTS and not isinstance(place.grouped, Contrast)


def is_rare(groups: list[Height | Quantiles]) -> Array:
    """Whether, in some group, the deaths that count most towards an area are too rare for replicates to show them.

    So it is with few deaths before `tau`, with few early entrants, and with a few very heavy subjects.
    """

    def one(area: Height) -> Array:
        thin = area.exposure.thinness * safe.sqrt(area.exposure.entered) > _THIN
        return (area.deaths < FEW_DEATHS) | thin | (area.exposure.leverage > _HEAVY)

    return functools.reduce(arrays().logical_or, [one(group) for group in groups if isinstance(group, Height)])


@outside_transformations
def _for_area(sampling: Sampling) -> str:
    return "rare-event" if is_rare(sampling.groups()) else "expanded"


def chosen(design: Design, path: Path) -> Choice:
    """The method and scale for the part of the statistic that these dict keys lead to."""
    sampling = sampling_of(design, path)
    sample, statistic, place = *design.source.parts(), sampling.place
    core, alone = place.statistic, not isinstance(place.grouped, Contrast)
    if design.scheme.draws_subjects and has_formula(sampling):
        return Choice("score")
    if not design.is_centred():
        return Choice("normal")
    if is_share(place):
        return Choice("score")
    if design.scheme.draws_subjects and has_formula(sampling, AREAS):
        return Choice(_for_area(sampling) or EITHER)
    with precision():
        if (place.modelled or core).obstacle(sample):
            few = sampling.few_units
            return Choice("percentile" if seen(arrays(few).logical_not(few)) else "expanded")
        for name in path:
            statistic = statistic[name]
        has_errors = not (design.scheme.error_obstacle() or statistic.error_obstacle(sample))
        if alone and isinstance(core, Mean) and not place.modelled and has_errors:
            return Choice("studentized", NAMED["log"])
    is_coefficient = isinstance(core, Cox) or (isinstance(core, Mle) and place.rest[0] not in core.family.parameters)
    is_even = is_coefficient or isinstance(core, AREAS) or not alone
    return Choice("expanded" if is_even else "expanded-bca")
