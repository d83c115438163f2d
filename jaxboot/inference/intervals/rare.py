"""Warnings of deaths, or survivors, that are too rare to have been seen, which no replicate can then show."""

import numpy as np

from jaxboot.calling import outside_transformations, precision
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import at_baseline
from jaxboot.errors import warn
from jaxboot.inference.intervals.choice import has_own_risk_set
from jaxboot.inference.intervals.heights import Height
from jaxboot.inference.intervals.sampling import Sampling
from jaxboot.statistics.estimand import HEIGHTS, Functional, Keys
from jaxboot.statistics.evaluation import shapes_of
from jaxboot.statistics.statistic import Statistic, estimand_of
from jaxboot.trees import key_paths

_THIN = 2.0  # standard errors
_TRANSFORMED = "Leave out .then, and transform the limits of the 'auto' interval."


@outside_transformations
def check_replicates(sampling: Sampling, statistic: Statistic, keys: Keys, basis: str = "replicates") -> None:
    """Warn where limits that rest on replicates leave out a group's sampling error, or that of the early entrants.

    `keys` lead to the part of the statistic. For a user's function of statistics, those statistics are checked.
    `basis` names what the limits rest on, if that is something else with the same blind spots.
    """
    if not sampling.estimand.origin.transformed:
        _check(sampling, sampling.estimand.origin.contrast is not None, "Use the 'auto' interval.", basis)
        return
    plain = statistic.untransformed()
    with precision():
        paths = key_paths(shapes_of(plain, sampling.sample))
    for path in [path for path in paths if keys and path[:1] == keys[:1]] or paths:
        _check(sampling._replace(estimand=estimand_of(plain, path)), True, _TRANSFORMED, basis)


def _check(sampling: Sampling, compared: bool, by_formula: str, basis: str) -> None:
    sample, _, estimand = sampling
    origin, functional = estimand.origin, estimand.functional
    if functional is None or functional.kind not in (*HEIGHTS, "area") or not has_own_risk_set(estimand):
        return
    if origin.adjustment is not None and not origin.adjustment.reweights:
        return
    if compared and origin.groups is not None:
        remedy = by_formula
        if origin.modelled or not sampling.independent:
            remedy = "Choose a time at which each group has both deaths and survivors."
        _check_groups_vary(sample, functional, origin.groups, origin.group, remedy, basis)
    if sample.entry is None or not np.ptp(at_baseline(sample, sample.entry)):
        return
    if any(isinstance(group, Height) and np.any(group.unseen_death > _THIN) for group in sampling.groups()):
        warn(
            "So few subjects entered early that one more death among them would move the estimate by over two standard "
            f"errors, which the {basis} cannot show. The limits are too narrow. Use the 'auto' interval, or "
            "condition on a later start with sample.given_survival_to."
        )


def _unvarying(sample: Sample, functional: Functional, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the functional's times: whether none of these rows has died by then, and whether all have, alike."""
    times, rows = np.ravel(functional.at), rows & (sample.mass > 0)
    dying = rows & (sample.died_of(functional.cause) > 0)
    first, last = sample.time[dying].min(initial=np.inf), sample.time[rows].max(initial=0)
    others = rows & ~dying & ((sample.event > 0) | (sample.time == last))
    alike = not others.any() and (functional.kind in ("survival", "incidence") or first == last)
    return times <= first if functional.kind == "area" else times < first, (times >= last) & alike


def _check_groups_vary(
    sample: Sample, functional: Functional, groups: Groups, other: int, remedy: str, basis: str
) -> None:
    times, masks = np.ravel(functional.at), np.asarray(groups.masks(sample))
    found = {number: _unvarying(sample, functional, masks[number]) for number in (0, other)}
    neither_varies = np.all([none | every for none, every in found.values()], axis=0)  # which has a warning of its own
    cause = "" if functional.cause is None else f" of {functional.cause!r}"
    for number, (none, every) in found.items():
        name = groups.names[number]
        for who, when, pick in (("Nobody", none & ~neither_varies, np.max), ("All", every & ~neither_varies, np.min)):
            if when.any():
                warn(
                    f"{who} in group {name!r} had died{cause} by time {pick(times[when]):g}, so its {basis} never "
                    f"vary. The limits leave out its sampling error, and p-values are too small. {remedy}"
                )
