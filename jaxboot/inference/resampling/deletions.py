"""A statistic with each unit left out in turn, and the summaries of those values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Tree, arrays
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import formula
from jaxboot.engine.sampling_units import Units
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.slopes import skewness
from jaxboot.inference.resampling.tasks import Resample, Reweighting, on_weights, outcomes, split_first
from jaxboot.numerics import safe
from jaxboot.schemes.base import Plan
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each, pytree


@pytree
class _Delete(Reweighting):
    """Item `u` leaves out one copy of unit `u`. With strata, the rest of its stratum makes up the weight."""

    def drawn(self, items: Array) -> Array:
        units, frequency = self.plan.units, self.plan.sample.frequency
        unit = jnp.arange(len(frequency)) if units.cluster is None else units.cluster
        copies = units.copies(frequency)
        left = copies[:, None] - (jnp.arange(len(copies))[:, None] == items) * jnp.minimum(copies, 1)[:, None]
        if units.stratum is not None:
            size = units.within(copies)[:, None]
            same = units.stratum[:, None] == units.stratum[items]
            left = jnp.where(same, jnp.where(size > 1, left * size / jnp.maximum(size - 1, 1), copies[:, None]), left)
        return left if units.cluster is None else left[unit] * units.share[:, None]

    def __call__(self, items: Array) -> Outcome:
        return on_weights(self.plan, self.statistic, items, self.drawn(items), False)


class Shape(NamedTuple):
    """What the influence values `L` say of a statistic's distribution."""

    acceleration: Tree
    """A sixth of their skewness."""
    freedom: Tree
    """The degrees of freedom of their sum of squares: `2 sum(L^2)^2 / sum(L^4)`, and less than their number."""
    unbounded: Tree = False
    """Whether any of them is infinite."""


@formula
def influence_shape(influence: Array, copies: Array) -> Shape:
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
def summary_of(units: Units, frequency: Array, estimate: Array, deleted: Array) -> _Summary:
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
        influence_shape(influence, kept),
    )


def leave_out(
    plan: Plan, statistic: Statistic, count: int, settings: Settings, joint: bool = False
) -> tuple[Tree, Tree]:
    """The estimate, and the value without each of the first `count` units; NaN for the units after them."""
    stacked = outcomes(_Delete(plan, statistic), -1, count, settings, unit="deletions", joint=joint)
    return _parted(stacked, plan, statistic)


def leave_out_as_replicates(design: Design, count: int) -> tuple[Tree, Tree]:
    """`leave_out` for plain rows, by the program that made the replicates."""
    task = Resample(*design.ready(), design.seed, False)
    stacked = outcomes(task, -1 - count, 0, design.settings, unit="deletions", joint=False, like=design.replicates + 1)
    return _parted(jax.tree.map(lambda leaf: leaf[::-1], stacked), task.plan, task.statistic)


def _parted(stacked: Outcome, plan: Plan, statistic: Statistic) -> tuple[Tree, Tree]:
    first, rest = split_first(stacked, statistic, plan.sample)
    count = len(jax.tree.leaves(rest.value)[0])
    extra = len(plan.sample) - count

    def lengthen(leaf: Array) -> Array:
        return arrays().pad(leaf, [(0, extra)] + [(0, 0)] * (leaf.ndim - 1), constant_values=np.nan)

    return first.value, each(lengthen, rest.value)
