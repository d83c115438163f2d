"""What a log-rank test refuses or warns of, where it can see the values."""

from contextlib import nullcontext

import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, arrays, if_concrete_else
from jaxboot.data.grouping import Groups, listing
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError, concerning, warn
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot
from jaxboot.statistics.replicate import check_risk_set
from jaxboot.statistics.risk_sets import RiskSets

_FEW_DEATHS = 2  # below this, the chi-square rejects at .001 up to 70 times too often; above it, up to 4 times
_NAMED_STRATA = 3


def _note_information(groups: Groups, df: Array, expected: Array) -> None:
    incidents.note((df == 0) & ~arrays().isnan(expected).any(), "a log-rank test had nothing to compare")
    incidents.note((df > 0) & (df < groups.count - 1), "a log-rank test left out a group")


@if_concrete_else(_note_information)
def check_information(groups: Groups, df: Array, expected: Array) -> None:
    """Refuse a test that compares nothing, and warn of one that leaves a group out."""
    if df == 0:
        raise InputError(
            f"No death with any weight came while two of the groups {listing(groups.levels)} were at risk in its "
            "stratum, so there is nothing to compare. Use fewer strata, other weights, or longer follow-up."
        )
    if df < groups.count - 1:
        idle = [name for name, count in zip(groups.levels, expected) if count < 1e-10 * expected.sum()]
        who = f"Group {listing(idle)} is" if idle else f"Some of the groups {listing(groups.levels)} are"
        warn(f"{who} never at risk at a death together with the others, so the test has only {df} degrees of freedom.")


def _bearing_deaths(sets: RiskSets, counts: Array) -> Array:
    """Each group's expected deaths that bear on the test. `counts` has the shape (rows, groups).

    Only deaths while another group is at risk count, and tied deaths count by their hypergeometric factor. Weighted
    deaths count as the mean of the Poisson variable that is as skewed as their sum.
    """
    share = sets.shares(sets.ordered(counts))
    share = arrays().where(share < 1 - 1e-12, share, 0)
    weight = sets.scores / sets.scores.max()
    spread = sets.spread / sets.scores.max() ** 2
    second, third = dot(spread, share), dot(spread * weight, share)
    return second * safe.share(second, third) ** 2


def _note_expected_deaths(groups: Groups, sets: RiskSets, counts: Array, unweighted: Array | None) -> None:
    """A study goes by the `unweighted` expected deaths if there are any: they cost nothing, and are no fewer."""
    if incidents.are_counted():
        expected = _bearing_deaths(sets, counts) if unweighted is None else unweighted
        few = (expected > 1e-10) & (expected < _FEW_DEATHS)
        incidents.note(few, f"a group expected under {_FEW_DEATHS} deaths in a log-rank test")


@if_concrete_else(_note_expected_deaths)
def check_expected_deaths(groups: Groups, sets: RiskSets, counts: Array, unweighted: Array | None) -> None:
    """Warn where a group's deaths are too few to be nearly normal."""
    expected = _bearing_deaths(sets, counts)
    least = expected[expected > 0].min(initial=np.inf)
    if least < _FEW_DEATHS:
        name = groups.levels[np.argmax(expected == least)]
        warn(
            f"Group {name!r} of {groups.by!r} expects under {_FEW_DEATHS} deaths that bear on the log-rank test "
            f"({least:.2g}), so a large-sample p-value can be far too small. Pass key= to "
            "jb.log_rank for a p-value from permutations."
        )


def _note_pooled_curve(sample: Sample, sets: RiskSets, stratum: Array | None, within: tuple[str, ...]) -> None:
    if incidents.are_counted():
        check_risk_set(sample)


@if_concrete_else(_note_pooled_curve)
def check_pooled_curves(sample: Sample, sets: RiskSets, stratum: Array | None, within: tuple[str, ...]) -> None:
    """Warn where a stratum's pooled curve, which gives the weights, falls to 0 before later subjects enter."""
    if sample.entry is None:
        return
    stratum = np.zeros(len(sample), int) if stratum is None else stratum
    code, time = sets.ordered(stratum), sets.ordered(sample.time)
    last_time = np.zeros(code.max() + 1)
    np.maximum.at(last_time, stratum, np.where(sample.frequency > 0, sample.time, 0))
    emptied = np.unique(code[(sets.hazard >= 1) & (time < last_time[code])])
    for own in emptied[:_NAMED_STRATA]:
        rows = np.flatnonzero(stratum == own)
        labels = ", ".join(f"{name} {sample.label_of(name, rows[0])!r}" for name in within)
        with concerning(labels) if within else nullcontext():
            check_risk_set(sample.take(rows))
    if len(emptied) > _NAMED_STRATA:
        warn(f"The same holds in {len(emptied) - _NAMED_STRATA:,} more strata.")
    if len(emptied):
        warn("The log-rank weights come from that curve, so all later deaths have the wrong weight, or none.")
