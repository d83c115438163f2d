"""Influence values by automatic differentiation, and the intervals that they give."""

from collections.abc import Callable
from typing import Generic, Literal

import jax

from jaxboot import checks
from jaxboot.annotations import Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, precision, remember, run
from jaxboot.data.sample import Sample
from jaxboot.engine.steps import NoGradientError
from jaxboot.errors import InputError, public
from jaxboot.inference.estimate import check_estimate, prepared
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.resampling.abc_limits import abc_bias, abc_limits
from jaxboot.inference.resampling.deletions import influence_shape
from jaxboot.inference.resampling.design import CASE, Source
from jaxboot.inference.resampling.slopes import centred_slopes, check_finite, refuse_steps
from jaxboot.inference.resampling.units import UnitPlan, check_units, unit_plan
from jaxboot.inference.result import Interval, Result, interval_from, labelled
from jaxboot.numerics import safe
from jaxboot.schemes.base import Scheme, Units
from jaxboot.statistics.grouped import with_groups
from jaxboot.trees import each, pytree, static


@pytree
class Influence(Result, Generic[V]):
    """The infinitesimal jackknife of a statistic."""

    estimate: V
    _slopes: Tree
    _layout: UnitPlan
    _source: Source
    _units: int = static()

    def _copies(self, count: Callable[[Units, Array], Array] = Units.copies) -> Array:
        units, frequency = self._layout.plan.units, self._layout.plan.sample.frequency
        plain = units.cluster is None and all(leaf.ndim == frequency.ndim for leaf in jax.tree.leaves(self._slopes))
        if frequency.ndim > 1 and not plain:
            raise InputError("This is a stack of results. Ask for their summaries inside the mapped function.")
        return run(count, units, frequency)

    @property
    def values(self) -> V:
        """`n` times the change in the statistic per unit of each row's weight, centred; rows first, in the caller's
        order. These are R's `empinf` values."""
        size = run(Units.within, self._layout.plan.units, self._copies())
        return each(lambda slopes: self._layout.by_row(arrays().moveaxis(size * slopes, -1, 0)), self._slopes)

    @property
    def standard_error(self) -> V:
        """`sqrt(sum(values^2)) / n`. For the Kaplan-Meier curve this is Greenwood's formula."""
        copies = self._copies(Units.counted)
        return each(lambda slopes: safe.sqrt((copies * slopes**2).sum(-1))[()], self._slopes)

    def _freedom(self) -> Tree:
        """The degrees of freedom of each standard error."""
        copies = self._copies()
        return each(lambda slopes: run(influence_shape, slopes, copies).freedom, self._slopes)

    def interval(
        self,
        method: Literal["normal", "abc"] = "normal",
        level: Number = 0.95,
        scale: Scales = None,
        side: Side = "both",
    ) -> Interval[V]:
        """The "normal" interval on `scale`, or the second-order accurate "abc" interval, which needs no scale.

        ABC takes a second derivative for each row, so its work grows with the square of the sample size.
        """
        chosen, errors = scale_of(scale), self.standard_error
        checks.level(level)
        if checks.choice("interval method", method, ("normal", "abc")) == "normal":
            limits = each(chosen.wald, self.estimate, errors)
            interval = interval_from(self.estimate, limits, "influence", level, side, chosen.name)
        else:
            cause = "the expansion breaks down so far from the estimate. Use a lower level, or jb.bootstrap"
            interval = interval_from(self.estimate, self._abc_limits(), "abc", level, side, cause=cause)
        cautions.check_errors(errors)
        if self._source.sample.time.ndim == 1:
            cautions.check_range(interval, self._source.statistic)
        return labelled(interval, self._source.statistic)

    def _abc_limits(self) -> Tree:
        self._source.check_unchanged()
        plan = self._layout.plan
        with precision():
            statistic = with_groups(self._source.parts()[1].bound(plan.sample), plan.sample)
        bias = remember(self, "bias", lambda: abc_bias(plan, statistic, self._units))
        return abc_limits(plan, statistic, self.estimate, self._slopes, bias)


@public
def influence(sample: Sample, statistic: Statistics[W], *, scheme: Scheme = CASE) -> Influence[W]:
    """The gradient of a smooth statistic in its weights: influence values and a standard error, with no resampling.

    `scheme=jb.schemes.case(strata=, cluster=)` sums them within clusters, and centres them within strata.

    >>> round(float(jb.influence(jb.Sample([1, 2, 3, 4]), jb.restricted_mean(4)).standard_error), 6)
    0.559017
    """
    sample, given = prepared(sample, statistic)
    sample = check_units(sample, given, scheme)
    layout, statistic, count = unit_plan(sample, given, scheme)
    with precision():
        if reason := statistic.why_not_smooth(layout.plan.sample):
            raise NoGradientError(reason)
    outcome, slopes = centred_slopes(layout.plan, statistic)
    check_estimate(outcome, given, sample)
    if statistic.reads() is None:
        slopes = refuse_steps(sample, statistic, outcome.value, slopes)
    each(check_finite, slopes)
    source = Source.of(sample, given, "float64")
    return Influence(estimate=outcome.value, _slopes=slopes, _layout=layout, _source=source, _units=count)
