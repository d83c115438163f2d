"""The limits of the ABC interval (DiCiccio and Efron, 1992), from a statistic's first two derivatives."""

import functools

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxboot.calling import Array, Number, Tree, run
from jaxboot.engine import platforms
from jaxboot.engine.batches import collect, over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import kernel
from jaxboot.inference.resampling.slopes import skewness
from jaxboot.inference.resampling.tasks import PlanTask
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_quantile
from jaxboot.schemes.base import Plan
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic, signed_weights
from jaxboot.trees import pytree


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


def abc_bias(plan: Plan, statistic: Statistic, units: int) -> Array:
    """The bias of each value to second order, from the first so many units."""
    return collect(_Bend(plan, statistic), 0, units, Settings(), unit="rows").sum(0)


def abc_limits(plan: Plan, statistic: Statistic, estimate: Tree, slopes: Tree, bias: Array) -> Tree:
    """A `Limit` for each leaf of the estimate."""

    def at(index: int, p: Array) -> Array:
        ends = run(_abc, plan, statistic, slopes, bias, normal_quantile(p))
        return jax.tree.leaves(ends)[index]

    leaves, structure = jax.tree.flatten(estimate)
    return jax.tree.unflatten(structure, [functools.partial(at, index) for index in range(len(leaves))])
