"""The interval that "auto" stands for, by what a statistic estimates. docs/intervals.md has the study behind it."""

import dataclasses
import functools

from jaxboot.calling import Array, arrays, outside_transformations, precision, seen
from jaxboot.inference.intervals.heights import Height, Quantiles
from jaxboot.inference.intervals.sampling import Sampling
from jaxboot.inference.intervals.scales import LINEAR, NAMED, Scale
from jaxboot.inference.resampling.design import Design
from jaxboot.numerics import safe
from jaxboot.statistics.estimand import HEIGHTS, Estimand, Keys
from jaxboot.statistics.statistic import estimand_of

FEW_DEATHS = 5
_THIN, _HEAVY, _ALIKE = 0.5, 1.02, 1.5
EITHER = "expanded or rare-event"
"""The choice for a restricted mean whose deaths are traced, and cannot be counted beforehand."""
_ON_A_SCALE = ("normal", "basic", "studentized")


@dataclasses.dataclass(frozen=True)
class Choice:
    method: str
    scale: Scale = LINEAR

    def __str__(self) -> str:
        return self.method if self.scale is LINEAR else f"{self.method} on the {self.scale.name} scale"


def sampling_of(design: Design, keys: Keys) -> Sampling:
    sample, statistic = design.source.parts()
    return Sampling(sample, design.scheme, estimand_of(statistic, keys))


def has_formula(sampling: Sampling, kinds: tuple[str, ...] = (*HEIGHTS, "quantile")) -> bool:
    """Whether the score interval needs no replicates."""
    estimand = sampling.estimand
    return estimand.kind in kinds and not estimand.origin.modelled and sampling.independent


def has_own_risk_set(estimand: Estimand) -> bool:
    """Whether it is read from the curve of the sample or of one of its groups, adjusted or not."""
    return estimand.kind is not None and not (estimand.origin.predicted or estimand.origin.nested)


def is_share(estimand: Estimand) -> bool:
    """Whether the score interval can take its variance from the replicates."""
    return estimand.interval == "score" and (estimand.kind != "hazard" or has_own_risk_set(estimand))


def is_rare(groups: list[Height | Quantiles]) -> Array:
    """Whether, in some group, the deaths that count most towards an area are too rare for replicates to show them.

    So it is with few deaths before `tau`, with few at risk for much of the time, and with a few very heavy subjects.
    Between groups of about one size, what one lacks in variance the other makes up for, unless it has none at all.
    """
    xp, areas = arrays(), [group for group in groups if isinstance(group, Height)]
    sizes = xp.stack([area.exposure.entered for area in areas])
    enough = xp.where((len(areas) > 1) & (sizes.max() <= _ALIKE * sizes.min()), 1, FEW_DEATHS)

    def one(area: Height) -> Array:
        exposure = area.exposure
        step = xp.maximum(exposure.thinness, area.share.value * exposure.sparsity)
        thin = step * safe.sqrt(exposure.entered) > _THIN
        return (exposure.deaths < enough) | (area.untied < FEW_DEATHS) | thin | (exposure.leverage > _HEAVY)

    return functools.reduce(xp.logical_or, map(one, areas))


@outside_transformations
def for_area(sampling: Sampling) -> str | None:
    """The method for an area; None under a transformation, where its deaths cannot be counted."""
    return "rare-event" if is_rare(sampling.groups()) else "expanded"


def _has_errors(design: Design, keys: Keys) -> bool:
    sample, statistic = design.source.parts()
    for key in keys:
        statistic = statistic[key]
    with precision():
        return not (design.scheme.why_no_error() or statistic.why_no_error(sample))


def chosen(design: Design, keys: Keys) -> Choice:
    """The method and scale for the part of the statistic that these dict keys lead to."""
    sampling = sampling_of(design, keys)
    estimand, method = sampling.estimand, sampling.estimand.interval
    if design.scheme.draws_subjects and has_formula(sampling):
        return Choice("score")
    if not design.is_centred():
        return Choice("normal")
    if is_share(estimand):
        return Choice("score")
    if design.scheme.draws_subjects and has_formula(sampling, ("area",)):
        return Choice(for_area(sampling) or EITHER)
    with precision():
        if estimand.origin.why_not_smooth(sampling.sample):
            few = sampling.few_units
            return Choice("percentile" if seen(arrays(few).logical_not(few)) else "expanded")
    if method == "score" or (method == "studentized" and (estimand.origin.modelled or not _has_errors(design, keys))):
        return Choice("expanded-bca")
    return Choice(method, NAMED[estimand.scale] if method in _ON_A_SCALE else LINEAR)
