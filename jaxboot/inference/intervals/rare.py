"""Warnings of deaths that are too rare to have been seen, which no replicate can then show."""

import numpy as np

from jaxboot.calling import outside_transformations
from jaxboot.errors import warn
from jaxboot.inference.intervals.choice import has_own_risk_set
from jaxboot.inference.intervals.heights import AREAS, HEIGHTS, Height
from jaxboot.inference.intervals.sampling import Sampling
from jaxboot.statistics.adjusted import Standardizing
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.survival import AtTimes
from jaxboot.subjects import at_baseline

_THIN = 2.0  # standard errors


@outside_transformations
def check_replicates(sampling: Sampling) -> None:
    """Warn where limits that rest on replicates leave out a group's sampling error, or that of the early entrants."""
    sample, _, place = sampling
    if type(place.statistic) not in (*HEIGHTS, *AREAS) or not has_own_risk_set(place):
        return
    if place.grouped is not None and isinstance(place.grouped.adjustment, Standardizing):
        return
    remedy = "Use the 'auto' interval." if sampling.independent and not place.modelled else "Choose a later time."
    if isinstance(place.grouped, Contrast):
        _check_groups_vary(sampling, place.grouped, remedy)
    if sample.entry is None or not np.ptp(at_baseline(sample, sample.entry)):
        return
    if any(isinstance(group, Height) and np.any(group.unseen_death > _THIN) for group in sampling.groups()):
        warn(
            "So few subjects entered early that one more death among them would move the estimate by over two standard "
            "errors, which the replicates cannot show. The limits are too narrow. Use the 'auto' interval, or "
            "condition on a later start with sample.given_survival_to."
        )


def _check_groups_vary(sampling: Sampling, contrast: Contrast, remedy: str) -> None:
    sample, statistic, groups = sampling.sample, sampling.place.statistic, contrast.known
    cause, is_height = getattr(statistic, "cause", None), isinstance(statistic, AtTimes)
    times = np.ravel(statistic.times if is_height else statistic.tau)
    dying, masks, still = (sample.died_of(cause) > 0) & (sample.mass > 0), groups.masks(sample), {}
    for number in (0, sampling.place.group):
        first = sample.time[dying & masks[number]].min(initial=np.inf)
        still[number] = times < first if is_height else times <= first
    for number, rows in still.items():
        if (alone := rows & ~np.logical_and(*still.values())).any():
            name, of = (groups.levels or ("first", "second"))[number], "" if cause is None else f" of {cause!r}"
            warn(
                f"Nobody in group {name!r} had died{of} by time {times[alone].max():g}, so its replicates never vary. "
                f"The limits leave out its sampling error, and p-values are too small. {remedy}"
            )
