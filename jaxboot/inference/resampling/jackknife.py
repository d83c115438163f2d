"""The jackknife (Steinbach, 1982)."""

import dataclasses
import functools
from typing import Generic, Self

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, if_concrete, precision, real, returned, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.estimate import prepared
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import LINEAR, Scale, scale_of
from jaxboot.inference.resampling.deletions import leave_out, summary_of
from jaxboot.inference.resampling.design import CASE, RECALLED, Source
from jaxboot.inference.resampling.units import UnitPlan, check_units, unit_plan
from jaxboot.inference.result import Interval, Result, interval_from, labelled
from jaxboot.numerics import safe
from jaxboot.schemes import Scheme
from jaxboot.statistics.fitted import runaways, thin_levels
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each, pytree, unzip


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
            return getattr(run(summary_of, units, frequency, scale.forward(estimate), scale.forward(deleted)), name)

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
    estimate, deleted = leave_out(layout.plan, statistic, count, Settings(batch_size, progress), joint=True)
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
            failed = np.flatnonzero(np.isnan(leaf).reshape(len(leaf), -1).any(1))
            causes = runaways(statistic, map(without, failed[:RECALLED])) + thin_levels(statistic, sample)
            warn(
                f"{lost:,} of the leave-one-out values are undefined (no MLE, say), and are left out; see .failures."
                + causes
            )
        if np.isinf(leaf).any():
            warn("Some leave-one-out values are infinite, so the jackknife fails here. Try jb.restricted_mean.")

    each(check, result.replicates)
    with precision():
        reason = statistic.why_not_smooth(result._layout.plan.sample) or ""
    if "step function" in reason:
        warn(f"{reason} The jackknife's standard error is inconsistent for such a statistic: prefer jb.bootstrap.")
