"""What the BCa and expanded intervals take from the jackknife, or at large n from influence values."""

import jax
import numpy as np

from jaxboot.calling import Array, arrays, constant, precision, real, run, seen
from jaxboot.engine.devices import Settings
from jaxboot.engine.sampling_units import Units
from jaxboot.errors import muted
from jaxboot.inference.resampling.deletions import (
    Shape,
    influence_shape,
    leave_out,
    leave_out_as_replicates,
    summary_of,
)
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.slopes import centred_slopes
from jaxboot.inference.resampling.units import unit_plan
from jaxboot.schemes.base import Plan
from jaxboot.schemes.rows import Case
from jaxboot.trees import each, unzip

EXACT_UNITS, GROUPS = 2_000, 500
"""Past this many units, BCa's acceleration comes from influence values, or else from deleting this many groups."""


def shape_of(design: Design) -> Shape:
    """The shape of the influence values. Where any is not finite, they are all taken to be equal."""
    design.source.check_unchanged()
    scheme = design.scheme if isinstance(design.scheme, Case) else Case()
    sample, statistic = constant(design.source.parts())
    layout, statistic, count = unit_plan(sample, statistic, scheme)
    plan = layout.plan
    if count > EXACT_UNITS:
        with precision():
            smooth = statistic.why_not_smooth(plan.sample) is None
        if smooth:
            _, slopes = centred_slopes(plan, statistic)
            if not any(seen(~leaf.any()) for leaf in jax.tree.leaves(slopes)):
                copies = run(Units.copies, plan.units, plan.sample.frequency)
                return constant(Shape(*unzip(slopes, each(lambda leaf: run(influence_shape, leaf, copies), slopes), 2)))
        if scheme.cluster is not None or not (sample.weighted or layout.merged):
            plan, count = _grouped(plan), GROUPS
    with muted():
        rows = plan.units.cluster is None and plan.units.stratum is None and not (sample.weighted or layout.merged)
        if rows and scheme is design.scheme and design.is_compiled():
            estimate, deleted = leave_out_as_replicates(design, count)
        else:
            estimate, deleted = leave_out(plan, statistic, count, Settings(progress=design.settings.progress))

    def summarise(value: Array, values: Array) -> Shape:
        return run(summary_of, plan.units, plan.sample.frequency, real(value), real(values)).shape

    unbounded = each(lambda values: (abs(values) == np.inf).any(), deleted)
    acceleration, freedom = unzip(estimate, each(summarise, estimate, deleted), 2)
    return constant(Shape(acceleration, freedom, unbounded))


def _grouped(plan: Plan) -> Plan:
    """Deal the units at random into groups, evenly within strata. Sums over groups keep the skewness of the total."""
    units, frequency = plan.units, plan.sample.frequency
    xp = arrays(plan)
    absent = run(Units.copies, units, frequency) == 0
    keys = [np.random.default_rng(0).permutation(len(frequency)), *([] if units.stratum is None else [units.stratum])]
    group = (xp.argsort(xp.lexsort([*keys, absent])) % GROUPS).astype(np.int32)
    return Plan(plan.sample, Units(None, group if units.cluster is None else group[units.cluster], frequency))
