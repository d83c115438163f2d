"""The sampling units that the jackknife deletes and that influence values belong to."""

import numpy as np

from jaxboot.calling import Array, arrays, precision
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.numerics.loops import code_count
from jaxboot.schemes import Scheme
from jaxboot.schemes.base import Plan
from jaxboot.schemes.rows import Case, CellPlan, cell_starts
from jaxboot.statistics.matched import check_drawn_whole
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static


@pytree
class UnitPlan:
    """A sample's units, and the way back from them to the caller's rows."""

    plan: Plan
    unit: Array
    """The unit of each of the caller's rows; -1 for a row with frequency 0."""
    merged: bool = static()
    """Whether the units are cells of tied rows, which all have the same influence."""

    def by_row(self, values: Array) -> Array:
        """Values of units, as values of the caller's rows. A row with frequency 0 gets 0."""
        xp = arrays()
        return xp.where((self.unit >= 0).reshape(-1, *[1] * (values.ndim - 1)), xp.asarray(values)[self.unit], 0)


def check_units(sample: Sample, statistic: Statistic, scheme: Scheme) -> Sample:
    """The sample, checked against a scheme that is given only to say what its units are."""
    if not isinstance(scheme, Case):
        raise InputError("scheme only says what the units are here, so it must be jb.schemes.case(...) or survey(...).")
    check_drawn_whole(statistic, sample, scheme.clusters(sample))
    return scheme.checked(sample)


def unit_plan(sample: Sample, statistic: Statistic, scheme: Scheme) -> tuple[UnitPlan, Statistic, int]:
    """The units, the statistic traced for them, and how many of the leading units are in use."""
    plan = scheme.plan(sample, statistic.reads(), merge=True)
    unit: Array = np.arange(len(sample))
    if isinstance(plan, CellPlan):
        unit = np.searchsorted(cell_starts(sample), unit, side="right") - 1
    elif plan.units.cluster is not None:
        unit = plan.units.cluster[: len(sample)]
    count = code_count(unit, len(sample))
    unit = sample.unsorted(arrays(unit, sample).where(sample.frequency > 0, unit, -1)).astype(np.int32)
    with precision():
        return (
            UnitPlan(Plan(plan.sample, plan.units), unit, isinstance(plan, CellPlan)),
            statistic.bound(plan.sample),
            count,
        )
