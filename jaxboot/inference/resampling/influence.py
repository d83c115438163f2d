"""Influence values by automatic differentiation, and the ABC interval (DiCiccio and Efron, 1992)."""

import functools
from collections.abc import Callable
from typing import Any, Generic, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxboot import checks
from jaxboot.annotations import Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, constant, precision, remember, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.batches import collect, over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import formula, kernel
from jaxboot.engine.steps import NoGradientError
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.estimate import check_estimate, prepared
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.resampling.design import CASE, Source
from jaxboot.inference.resampling.tasks import PlanTask
from jaxboot.inference.resampling.units import UnitPlan, check_units, unit_plan
from jaxboot.inference.result import Interval, Result, interval_from, labelled
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_quantile
from jaxboot.schemes import Scheme
from jaxboot.schemes.base import Plan, Units
from jaxboot.statistics.evaluation import Outcome, evaluate, outcome_of
from jaxboot.statistics.grouped import with_groups
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic, signed_weights
from jaxboot.trees import each, pytree, static


@formula
def skewness(influence: Array, copies: Array) -> Array:
    """`sum(L^3) / (6 sum(L^2)^1.5)` over units, which lie last; 0 if every `L` is."""
    xp = arrays()
    influence = xp.where(copies > 0, influence, 0)
    largest = constant(abs(influence).max(-1, keepdims=True))
    scaled = influence / xp.where(largest > 0, largest, 1)
    square = (copies * scaled**2).sum(-1)
    return (copies * scaled**3).sum(-1) / (6 * xp.where(square > 0, square, 1) ** 1.5)


@kernel
def _centred_slopes(plan: Plan, statistic: Statistic, *, platform: str | None) -> tuple[Outcome, Tree]:
    def compute() -> tuple[Outcome, Tree]:
        frequency = plan.sample.frequency
        outcome = evaluate(statistic, plan.sample, frequency)

        def centred(value: Array, slopes: Array) -> Array:
            return jnp.where(jnp.isnan(value)[..., None], np.nan, plan.units.centred(slopes, frequency))

        return outcome, jax.tree.map(centred, outcome.value, statistic.gradient(Replicate(plan.sample, frequency)))

    return platforms.on_platform(platform, compute)


def centred_slopes(plan: Plan, statistic: Statistic) -> tuple[Outcome, Tree]:
    """The estimate, and its change for one more copy of each unit, with units last."""
    outcome, slopes = run(_centred_slopes, plan, with_groups(statistic, plan.sample))
    return outcome._replace(value=statistic.arrange(outcome.value)), statistic.arrange(slopes)


def _along(plan: Plan, statistic: Statistic, direction: Array, distance: Number) -> Array:
    """The flattened statistic, after adding `distance * direction` to the copies of the units."""
    units = plan.units
    rows = direction if units.cluster is None else direction[units.cluster] * units.share
    with signed_weights():
        return ravel_pytree(statistic.value(Replicate(plan.sample, plan.sample.frequency + distance * rows)))[0]


def _curvature(plan: Plan, statistic: Statistic, direction: Array) -> Array:
    def slope(distance: Array) -> Array:
        return jax.jvp(functools.partial(_along, plan, statistic, direction), (distance,), (jnp.ones(()),))[1]

    return jax.jvp(slope, (jnp.zeros(()),), (jnp.ones(()),))[1]


@pytree
class _Bend(PlanTask):
    """Item `u` is unit `u`'s part of the bias: half the curvature towards it, for each of its copies."""

    def __call__(self, items: Array) -> Array:
        units = self.plan.units
        copies = units.copies(self.plan.sample.frequency)
        share, counted = copies / jnp.maximum(units.within(copies), 1e-30), units.counted(self.plan.sample.frequency)

        def one(item: Array) -> Array:
            same = True if units.stratum is None else units.stratum == units.stratum[item]
            direction = ((jnp.arange(len(copies)) == item) - share * same) * (copies[item] > 0)
            return counted[item] * _curvature(self.plan, self.statistic, direction) / 2

        return over_batch(one, items)


@kernel
def _abc(plan: Plan, statistic: Statistic, slopes: Tree, bias: Array, z: Array, *, platform: str | None) -> Tree:
    """Each value's limit: the statistic itself, at weights moved in that value's least favourable direction."""
    copies = plan.units.counted(plan.sample.frequency)

    def one(index: Array, slopes: Array, bias: Array) -> Array:
        error = safe.sqrt((copies * slopes**2).sum())
        error = jnp.where(error > 0, error, 1)
        direction, skew = copies * slopes / error, skewness(slopes, copies)
        shifted = skew + (_curvature(plan, statistic, direction)[index] / 2 - bias) / error + z
        distance = shifted / (1 - skew * shifted) ** 2
        limit, estimate = (_along(plan, statistic, direction, step)[index] for step in (distance, 0.0))
        turned = (limit - estimate) * distance < -safe.rounding(limit.dtype) * abs(estimate * distance)
        return safe.undefined_if(turned | (abs(skew * shifted) >= 1), limit)

    flat = jnp.concatenate([leaf.reshape(-1, len(copies)) for leaf in jax.tree.leaves(slopes)])
    limits = platforms.on_platform(platform, lambda: jax.vmap(one)(jnp.arange(len(flat)), flat, bias))
    return ravel_pytree(jax.tree.map(lambda leaf: leaf[..., 0], slopes))[1](jnp.asarray(limits))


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
        bias = remember(
            self, "bias", lambda: collect(_Bend(plan, statistic), 0, self._units, Settings(), unit="rows").sum(0)
        )

        def at(index: int, p: Array) -> Array:
            ends = run(_abc, plan, statistic, self._slopes, bias, normal_quantile(p))
            return jax.tree.leaves(ends)[index]

        structure: Any = jax.tree.structure(self.estimate)
        return structure.unflatten(functools.partial(at, index) for index in range(structure.num_leaves))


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
        slopes = _refuse_steps(sample, statistic, outcome.value, slopes)
    each(_check_finite, slopes)
    source = Source.of(sample, given, "float64")
    return Influence(estimate=outcome.value, _slopes=slopes, _layout=layout, _source=source, _units=count)


def _check_finite(slopes: Array) -> None:
    if seen(~arrays(slopes).isfinite(slopes)):
        warn("Some influence values are not finite: the statistic has no derivative at these weights.")


def _refuse_steps(sample: Sample, statistic: Statistic, estimate: Tree, slopes: Tree) -> Tree:
    """A user's statistic with a zero gradient is a step function, if large changes of weight move it."""
    if all(seen(leaf.any(-1).all()) for leaf in jax.tree.leaves(slopes)):
        return slopes
    tilted = (sample.frequency * np.exp(tilt * np.linspace(0, 1, len(sample))) for tilt in (-4, 4))
    moved = [outcome_of(statistic, *constant((sample, weights))).value for weights in tilted]

    def checked(slopes: Array, estimate: Array, *others: Array) -> Array:
        still = [safe.tied(other, estimate, 1e3 * safe.rounding(other.dtype)) for other in others]
        steps = ~slopes.any(-1) & ~(still[0] & still[1])
        if seen(steps):
            raise InputError(
                "The statistic is a step function of the weights, as a plain quantile is, so its influence values "
                "would all be 0. Use a smooth one such as jb.harrell_davis, or jb.bootstrap."
            )
        return safe.undefined_if(steps[..., None], slopes)

    return each(checked, slopes, estimate, *moved)
