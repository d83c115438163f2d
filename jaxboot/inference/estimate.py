"""The statistic of the sample itself, and the checks with which every method starts."""

from typing import Any

import numpy as np

from jaxboot.annotations import Statistics, W
from jaxboot.calling import Array, if_concrete, precision
from jaxboot.errors import public, warn
from jaxboot.sample import Sample, check_sample
from jaxboot.statistics.combine import as_statistic
from jaxboot.statistics.evaluation import Outcome, outcome_of
from jaxboot.statistics.fitted import refuse_failure
from jaxboot.statistics.grouped import with_groups
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each


def prepared(sample: Any, statistic: Any) -> tuple[Sample, Statistic]:
    """Check the two arguments that every method takes."""
    sample = check_sample(sample)
    statistic = as_statistic(statistic).resolved(sample)
    statistic.admit(sample)
    if_concrete(statistic.check)(sample.contributing())
    return sample, statistic


@if_concrete
def check_estimate(outcome: Outcome) -> None:
    """Refuse a concrete sample to which no fit could be made, and warn of any other undefined estimate."""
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
    check_estimate(outcome)
    return outcome.value
