"""A statistic's derivatives in the copies of each unit, their skewness, and their checks."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, Tree, arrays, constant, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula, kernel
from jaxboot.errors import InputError, warn
from jaxboot.numerics import safe
from jaxboot.schemes.base import Plan
from jaxboot.statistics.evaluation import Outcome, evaluate, outcome_of
from jaxboot.statistics.grouped import with_groups
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each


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


def check_finite(slopes: Array) -> None:
    if incidents.found(~arrays(slopes).isfinite(slopes), "some influence values were not finite"):
        warn("Some influence values are not finite: the statistic has no derivative at these weights.")


def refuse_steps(sample: Sample, statistic: Statistic, estimate: Tree, slopes: Tree) -> Tree:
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
