"""The statistic of the sample itself, and the checks with which every method starts."""

import jax
import numpy as np

from jaxboot import incidents
from jaxboot.annotations import Statistics, W
from jaxboot.calling import Array, Tree, arrays, if_concrete, if_concrete_else, in_numpy, precision
from jaxboot.data.sample import Sample, check_sample
from jaxboot.errors import muted, public, warn
from jaxboot.models.newton import Status
from jaxboot.statistics.combine import as_statistic
from jaxboot.statistics.evaluation import Outcome, outcome_of
from jaxboot.statistics.fitted import refuse_failure
from jaxboot.statistics.grouped import with_groups
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each


def prepared(sample: Sample, statistic: Statistics) -> tuple[Sample, Statistic]:
    """Check the two arguments that every method takes."""
    sample = check_sample(sample)
    resolved = as_statistic(statistic).resolved(sample)
    resolved.admit(sample)
    check_values(resolved, sample)
    return sample, resolved


def check_values(statistic: Statistic, sample: Sample) -> None:
    """The statistic's checks of a sample. Traced values are checked only for a study to count."""
    check = statistic.check if incidents.are_counted() else if_concrete(statistic.check)
    check(sample.contributing())


@if_concrete
def diagnose(value: Tree, statistic: Statistic, sample: Sample) -> None:
    """Where a concrete estimate is undefined, let the statistic refuse the sample and say why."""
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(value)):
        with muted(), in_numpy():
            statistic.diagnose(sample.contributing())


def _note_estimate(outcome: Outcome, statistic: Statistic, sample: Sample) -> None:
    if not incidents.are_counted():
        return
    xp = arrays()
    sound = ~xp.isnan(sample.time[0])  # a spoiled sample has been counted already
    if outcome.status is not None:
        failed = (outcome.status == Status.NO_MLE.value) | (outcome.status == Status.NOT_CONVERGED.value)
        incidents.note(sound & failed, "no MLE existed, or none was found")
        sound &= ~failed
    for leaf in jax.tree.leaves(outcome.value):
        incidents.note(sound & xp.isnan(leaf).any(), "a statistic was undefined")


@if_concrete_else(_note_estimate)
def check_estimate(outcome: Outcome, statistic: Statistic, sample: Sample) -> None:
    """Refuse a concrete sample to which no fit could be made, and warn of any other undefined estimate."""
    diagnose(outcome.value, statistic, sample)
    refuse_failure(outcome.status)

    def check(value: Array) -> None:
        if np.isnan(value).any():
            warn(
                "The statistic is undefined (NaN) on the sample itself, as inf - inf and 0 / 0 are, so it has no "
                "interval or p-value. For quantiles that the curves never reach, try a lower p or jb.restricted_mean."
            )

    each(check, outcome.value)


@public
def estimate(sample: Sample, statistic: Statistics[W]) -> W:
    """The statistic of the sample itself.

    >>> float(jb.estimate(jb.datasets.channing(), jb.median()))
    1044.0
    """
    sample, statistic = prepared(sample, statistic)
    with precision():
        outcome = outcome_of(with_groups(statistic.bound(sample), sample), sample, sample.frequency)
    check_estimate(outcome, statistic, sample)
    return outcome.value
