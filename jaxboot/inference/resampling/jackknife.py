"""The jackknife (Steinbach, 1982), and what the BCa and expanded intervals take from it."""

import dataclasses
import functools
from typing import Generic, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, constant, if_concrete, precision, real, returned, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import formula
from jaxboot.errors import InputError, muted, public, warn
from jaxboot.inference.estimate import prepared
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import LINEAR, Scale, scale_of
from jaxboot.inference.resampling.design import CASE, RECALLED, Design, Source
from jaxboot.inference.resampling.influence import centred_slopes, skewness
from jaxboot.inference.resampling.tasks import PlanTask, Resample, on_weights, outcomes, split_first
from jaxboot.inference.resampling.units import UnitPlan, check_units, unit_plan
from jaxboot.inference.result import Interval, Result, interval_from, labelled
from jaxboot.numerics import safe
from jaxboot.schemes import Scheme
from jaxboot.schemes.base import Plan, Units
from jaxboot.schemes.rows import Case
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.fitted import runaways, thin_levels
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each, pytree, unzip

EXACT_UNITS, GROUPS = 2_000, 500
"""Past this many units, BCa's acceleration comes from influence values, or else from deleting this many groups."""


@pytree
class _Delete(PlanTask):
    """Item `u` leaves out one copy of unit `u`. With strata, the rest of its stratum makes up the weight."""

    def __call__(self, items: Array) -> Outcome:
        units, frequency = self.plan.units, self.plan.sample.frequency
        unit = jnp.arange(len(frequency)) if units.cluster is None else units.cluster
        copies = units.copies(frequency)
        left = copies[:, None] - (jnp.arange(len(copies))[:, None] == items) * jnp.minimum(copies, 1)[:, None]
        if units.stratum is not None:
            size = units.within(copies)[:, None]
            same = units.stratum[:, None] == units.stratum[items]
            left = jnp.where(same, jnp.where(size > 1, left * size / jnp.maximum(size - 1, 1), copies[:, None]), left)
        weights = left if units.cluster is None else left[unit] * units.share[:, None]
        return on_weights(self.plan, self.statistic, items, weights, False)


class Shape(NamedTuple):
    """What the influence values `L` say of a statistic's distribution."""

    acceleration: Tree
    """A sixth of their skewness."""
    freedom: Tree
    """The degrees of freedom of their sum of squares: `2 sum(L^2)^2 / sum(L^4)`, and less than their number."""
    unbounded: Tree = False
    """Whether any of them is infinite."""


@formula
def _shape(influence: Array, copies: Array) -> Shape:
    xp, most = arrays(), arrays().maximum(copies.sum(-1) - 1, 1)
    squares = xp.where(copies > 0, influence, 0) ** 2
    squares = safe.share(squares, squares.max(-1, keepdims=True))
    freedom = safe.share(2 * (copies * squares).sum(-1) ** 2, (copies * squares**2).sum(-1))
    return Shape(skewness(influence, copies), xp.where(freedom > 0, xp.minimum(freedom, most), most))


class _Summary(NamedTuple):
    """Per-unit fields have units last."""

    bias: Array
    standard_error: Array
    influence: Array
    shape: Shape


@formula
def _summarise(units: Units, frequency: Array, estimate: Array, deleted: Array) -> _Summary:
    xp = arrays()
    change = xp.moveaxis(deleted, 0, -1)
    estimate = estimate[..., None]
    change = xp.where(safe.tied(change, estimate, safe.rounding(change.dtype) / 100), 0, change - estimate)
    copies = units.copies(frequency)
    size = units.within(copies)
    kept = xp.where(xp.isnan(change), 0, copies)
    finite = xp.where(xp.isfinite(change), change, 0)
    count = units.within(kept)
    centred = finite - units.within(kept * finite) / xp.where(count > 0, count, 1)
    factor = kept * (size - 1) / xp.where(count > 0, count, 1)
    unbounded = (xp.isinf(change) & (copies > 0)).any(-1)
    undefined = kept.sum(-1) == 0
    bias = (factor * xp.where(kept > 0, change, 0)).sum(-1)
    error = xp.where(unbounded, np.inf, safe.sqrt((factor * centred**2).sum(-1)))
    influence = xp.where(unbounded[..., None], 0, -centred * (size - 1) / xp.maximum(size, 1))
    return _Summary(
        xp.where(undefined, np.nan, bias),
        xp.where(undefined, np.nan, error),
        -(size - 1) * change,
        _shape(influence, kept),
    )


def _leave_out(
    plan: Plan, statistic: Statistic, count: int, settings: Settings, joint: bool = False
) -> tuple[Tree, Tree]:
    """The estimate, and the value without each of the first `count` units; NaN for the units after them."""
    stacked = outcomes(_Delete(plan, statistic), -1, count, settings, unit="deletions", joint=joint)
    return _parted(stacked, plan, statistic)


def _as_replicates(design: Design, count: int) -> tuple[Tree, Tree]:
    """`_leave_out` for plain rows, by the program that made the replicates."""
    task = Resample(*design.ready(), design.seed, False)
    stacked = outcomes(task, -1 - count, 0, design.settings, unit="deletions", joint=False)
    return _parted(jax.tree.map(lambda leaf: leaf[::-1], stacked), task.plan, task.statistic)


def _parted(stacked: Outcome, plan: Plan, statistic: Statistic) -> tuple[Tree, Tree]:
    first, rest = split_first(stacked, statistic, plan.sample)
    count = len(jax.tree.leaves(rest.value)[0])
    extra = len(plan.sample) - count

    def lengthen(leaf: Array) -> Array:
        return arrays().pad(leaf, [(0, extra)] + [(0, 0)] * (leaf.ndim - 1), constant_values=np.nan)

    return first.value, each(lengthen, rest.value)


@pytree
class Jackknife(Result, Generic[V]):
    """The leave-one-out values of a statistic. Per-row results have rows first, in the caller's order."""

    estimate: V
    _deleted: Tree
    _layout: UnitPlan
    _source: Source

    def _field(self, name: str, scale: Scale = LINEAR) -> Tree:
        units, frequency = self._layout.plan.units, self._layout.plan.sample.frequency
        if frequency.ndim > 1:
            raise InputError("This is a stack of results. Ask for their summaries inside the mapped function.")

        def of(estimate: Array, deleted: Array) -> Array:
            return getattr(run(_summarise, units, frequency, scale.forward(estimate), scale.forward(deleted)), name)

        return each(of, self.estimate, self._deleted)

    @property
    def bias(self) -> V:
        """`(n - 1) * (mean of the leave-one-out values - estimate)`."""
        return self._field("bias")

    @property
    def corrected(self) -> V:
        """The estimate minus its bias."""
        return each(lambda estimate, bias: estimate - bias, self.estimate, self.bias)

    @property
    def standard_error(self) -> V:
        return self._field("standard_error")

    @property
    def influence(self) -> V:
        """`(n - 1) * (estimate - leave-one-out value)` for each row."""
        return each(lambda values: self._layout.by_row(arrays().moveaxis(values, -1, 0)), self._field("influence"))

    @property
    def replicates(self) -> V:
        """The value without each row, or without its cluster."""
        return each(self._layout.by_row, self._deleted)

    @property
    def failures(self) -> V:
        """How many rows leave the statistic undefined when deleted."""
        return each(lambda values: returned(arrays().isnan(values).sum(0)), self.replicates)

    def on_scale(self, scale: Scales) -> Self:
        """The jackknife of the transformed statistic, such as its log."""
        chosen = scale_of(scale)

        def moved(estimate: Array, deleted: Array) -> tuple[Array, Array]:
            bad = chosen.misfit(estimate, "value") | chosen.misfit(deleted, "value", estimate)
            return returned(chosen.forward(estimate)), safe.undefined_if(bad, chosen.forward(deleted))

        source = self._source if chosen is LINEAR else Source(self._source.sample, None, None)  # no longer its values
        estimate, deleted = unzip(self.estimate, each(moved, self.estimate, self._deleted), 2)
        return dataclasses.replace(self, estimate=estimate, _deleted=deleted, _source=source)

    def interval(self, level: Number = 0.95, scale: Scales = None, side: Side = "both") -> Interval[V]:
        """The normal interval about the estimate, with the jackknife done on `scale`."""
        chosen = scale_of(scale)
        errors = self.on_scale(scale).standard_error
        limits = each(lambda estimate, error: chosen.normal(real(estimate), error), self.estimate, errors)
        interval = interval_from(self.estimate, limits, "jackknife", level, side, chosen.name)
        cautions.check_errors(errors)
        cautions.check_range(interval, self._source.statistic)
        return labelled(interval, self._source.statistic)


@public
def jackknife(
    sample: Sample,
    statistic: Statistics[W],
    *,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
) -> Jackknife[W]:
    """The statistic with each subject left out in turn: the count matrix `1 - I`, taken in batches.

    `scheme=jb.schemes.case(strata=, cluster=)` leaves out whole clusters, and centres within strata.

    >>> round(float(jb.jackknife(jb.Sample([1, 2, 3, 4]), jb.mean()).standard_error), 4)
    0.6455
    """
    sample, statistic = prepared(sample, statistic)
    sample = check_units(sample.counted(), statistic, scheme)
    layout, statistic, count = unit_plan(sample, statistic, scheme)
    few = layout.plan.units.copies(layout.plan.sample.frequency).sum() < 2
    if seen(few):
        raise InputError("The jackknife needs at least two subjects, or two clusters.")
    estimate, deleted = _leave_out(layout.plan, statistic, count, Settings(batch_size, progress), joint=True)
    deleted = each(functools.partial(checks.unless, few), deleted)
    result = Jackknife(estimate=estimate, _deleted=deleted, _layout=layout, _source=Source(sample, statistic, None))
    _report(result, statistic, sample)
    return result


@if_concrete
def _report(result: Jackknife, statistic: Statistic, sample: Sample) -> None:
    def without(row: int) -> Sample:
        """The sample less the unit of one of the caller's rows."""
        unit, rows = result._layout.unit, result._layout.plan.units.cluster is None
        gone = (sample.order == row) if rows else (unit[sample.order] == unit[row]) * sample.frequency
        return sample.with_frequency(sample.frequency - gone)

    def check(leaf: Array) -> None:
        if lost := np.max(np.isnan(leaf).sum(0)):
            warn(
                f"{lost:,} of the leave-one-out values are undefined (no MLE, say), and are left out; see .failures."
                + runaways(
                    statistic, map(without, np.flatnonzero(np.isnan(leaf).reshape(len(leaf), -1).any(1))[:RECALLED])
                )
                + thin_levels(statistic, sample)
            )
        if np.isinf(leaf).any():
            warn("Some leave-one-out values are infinite, so the jackknife fails here. Try jb.restricted_mean.")

    each(check, result.replicates)
    with precision():
        reason = statistic.why_not_smooth(result._layout.plan.sample) or ""
    if "step function" in reason:
        warn(f"{reason} The jackknife's standard error is inconsistent for such a statistic: prefer jb.bootstrap.")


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
                return constant(Shape(*unzip(slopes, each(lambda leaf: run(_shape, leaf, copies), slopes), 2)))
        if scheme.cluster is not None or not (sample.weighted or layout.merged):
            plan, count = _grouped(plan), GROUPS
    with muted():
        rows = plan.units.cluster is None and plan.units.stratum is None and not (sample.weighted or layout.merged)
        if rows and scheme is design.scheme and design.is_compiled():
            estimate, deleted = _as_replicates(design, count)
        else:
            estimate, deleted = _leave_out(plan, statistic, count, Settings(progress=design.settings.progress))

    def summarise(value: Array, values: Array) -> Shape:
        return run(_summarise, plan.units, plan.sample.frequency, real(value), real(values)).shape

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
