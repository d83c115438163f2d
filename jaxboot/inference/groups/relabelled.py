"""The relabellings of a permutation test, and a statistic in each of their groups."""

import numpy as np

from jaxboot.calling import Array, if_concrete
from jaxboot.data.grouping import Groups, listing
from jaxboot.data.sample import Sample
from jaxboot.data.strata import strata_of
from jaxboot.engine.batches import over_batch
from jaxboot.engine.padding import trimmed
from jaxboot.engine.sampling_units import Units
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError
from jaxboot.inference.resampling.tasks import PlanTask
from jaxboot.numerics.loops import codes
from jaxboot.schemes.base import subject_units
from jaxboot.schemes.permutations import Relabelling, whole_subjects
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import pytree, static

_GROUP = " permuted"  # the column in which a task puts the drawn groups
_COUNT_STEPS = (
    "A permutation test deals out whole subjects, so its gradient in the frequencies is zero. "
    "Differentiate jb.estimate of jb.per_group, or jb.log_rank with no key."
)


@pytree
class Permuted(PlanTask):
    """The statistic in each group of each relabelling. For two paired groups the error is that of their difference."""

    plan: Relabelling
    seed: Array
    studentized: bool = static()

    def __call__(self, items: Array) -> Outcome:
        return over_batch(self._one, self.plan.draw(Stream(self.seed, items)), axis=1)

    def _one(self, group: Array) -> Outcome:
        plan = self.plan
        sample = plan.sample.replace(columns={**plan.sample.columns, _GROUP: group})
        groups = Groups(np.arange(plan.groups, dtype=np.int32), _GROUP, tuple(range(plan.groups)))
        row, paired = Replicate(sample, (sample.frequency > 0).astype(np.uint8)), plan.units.cluster is not None
        contrast = Contrast(self.statistic, _GROUP, "difference", groups=groups, joint=paired)
        found = contrast.outcomes(row, subject_units(sample, len(sample)) if self.studentized and not paired else None)
        error = contrast.error(row, plan.units) if paired else found.error
        return Outcome(found.value, error, None if found.status is None else found.status.max())


def permuted_rows(sample: Sample, by: str, within: tuple[str, ...], reads: tuple[str, ...] | None) -> Sample:
    """The sample as whole subjects, with the columns that the statistic `reads`."""
    guard(sample.frequency, _COUNT_STEPS, False)
    return trimmed(whole_subjects(sample, (by, *within)), reads and (*reads, *within))


def relabelling_of(rows: Sample, groups: Groups, within: tuple[str, ...], pairs: str | None) -> Relabelling:
    """The plan that permutes the groups within strata. `pairs` names any units of a joint standard error."""
    stratum = strata_of(rows, within)
    units = Units() if pairs is None else Units(None, codes(rows.labels(pairs)), rows.frequency)
    plan = Relabelling.of(rows, units, groups.index(rows), stratum, groups.count)
    _check_movable(plan, groups, within)
    return plan


@if_concrete
def _check_movable(plan: Relabelling, groups: Groups, within: tuple[str, ...]) -> None:
    present = plan.present
    if plan.stratum is not None:
        cells = np.unique([plan.stratum[present], plan.own[present]], axis=1)
        mixed = cells[1, np.bincount(cells[0])[cells[0]] > 1]
        if stuck := [name for i, name in enumerate(groups.levels) if i not in mixed]:
            raise InputError(
                f"Group {listing(stuck)} shares no stratum of {listing(within)} with another, so its labels cannot be "
                "permuted. Use wider strata, or leave the group out."
            )
