"""The interval that "auto" stands for, by the kind of statistic. docs/intervals.md has the study behind it."""

import dataclasses

from jaxboot.calling import precision
from jaxboot.inference.intervals.scales import LINEAR, NAMED, Scale
from jaxboot.inference.resampling.design import Design
from jaxboot.schemes.surveys import Survey
from jaxboot.statistics.cox import Cox
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.incidence import CumulativeIncidence, TimeLost
from jaxboot.statistics.location import Mean, RestrictedMean
from jaxboot.statistics.mle import Mle
from jaxboot.statistics.ranges import Place, place_of
from jaxboot.statistics.survival import AtTimes, Quantile, Survival


@dataclasses.dataclass(frozen=True)
class Choice:
    method: str
    scale: Scale = LINEAR

    def __str__(self) -> str:
        return self.method + f" on the {self.scale.name} scale" * (self.scale is not LINEAR)


def is_clustered(design: Design) -> bool:
    return getattr(design.scheme, "cluster", None) is not None or isinstance(design.scheme, Survey)


def has_formula(design: Design, place: Place) -> bool:
    """Whether the score interval needs no replicates."""
    return isinstance(place.statistic, AtTimes | Quantile) and not (place.modelled or is_clustered(design))


def has_score(design: Design, place: Place) -> bool:
    is_share = isinstance(place.statistic, Survival | CumulativeIncidence) and not isinstance(place.grouped, Contrast)
    return is_share or has_formula(design, place)


def chosen(design: Design, path: tuple[object, ...]) -> Choice:
    """The method and scale for the part of the statistic that these dict keys lead to."""
    sample, statistic = design.source.parts()
    place = place_of(statistic, path)
    core, alone = place.statistic, not isinstance(place.grouped, Contrast)
    if not has_formula(design, place) and not design.is_centred():
        return Choice("normal")
    if has_score(design, place):
        return Choice("score")
    with precision():
        if (place.modelled or core).obstacle(sample):
            return Choice("percentile")
        for name in path:
            statistic = statistic[name]
        has_errors = not (design.scheme.error_obstacle() or statistic.error_obstacle(sample))
        if alone and isinstance(core, Mean) and not place.modelled and has_errors:
            return Choice("studentized", NAMED["log"])
    is_coefficient = isinstance(core, Cox) or (isinstance(core, Mle) and place.rest[0] not in core.family.parameters)
    is_even = is_coefficient or isinstance(core, RestrictedMean | TimeLost) or not alone
    return Choice("expanded" if is_even else "expanded-bca")
