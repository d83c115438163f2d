"""Rough fits, for the inner replicates of a double bootstrap.

An inner value is only compared with a threshold, and two or three Newton steps in float32 settle that for nearly all.
Those that they leave in doubt are fitted in full, so every comparison comes out as if all had been.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Tree
from jaxboot.engine import platforms
from jaxboot.models.linear import UNROLLED, inner, solve_modified
from jaxboot.models.newton import Status, damped_newton, moved
from jaxboot.models.searches import deaths_of, mean_slopes
from jaxboot.models.solver import Solution
from jaxboot.schemes.base import Plan
from jaxboot.statistics.refits import family_start
from jaxboot.statistics.statistic import Statistic

_LEAST_INNER = 400  # with fewer, the time that it saves does not repay its compilation
_MOST_STEPS, _LONG_SHIFT, _USUAL_SHIFT = 6, 0.15, 0.015
_FLAT = 1e-3  # a curvature for each death that float32 cannot be trusted to tell from none
_ROUNDING = 1e-4
_GROUP = 32


class Rough(NamedTuple):
    """Each fit's parameters and their standard errors."""

    value: Tree
    error: Tree
    slack: Array
    """A bound on how far off both are, as a share of the standard error. It is infinite where none is known."""


class _Search(NamedTuple):
    theta: Array
    hessian: Array
    shift: Array
    turn: Array | np.int32


def suits(plan: Plan, statistic: Statistic, replicates: int) -> bool:
    """Whether to sieve so many inner replicates. It takes the few parameters of a concave likelihood of exact times."""
    if (start := family_start(statistic)) is None:
        return False
    sample = plan.sample
    plain = all(part is None for part in (sample.entry, sample.right_ends, sample.weight, plan.units.cluster))
    pays = platforms.on_cpu() and jnp.result_type(float) == np.float64 and replicates >= _LEAST_INNER
    return plain and pays and len(start) <= UNROLLED


def rough_fits(statistic: Any, parent: Array, weights: Array) -> Rough:
    """The fit to each column of weights, drawn from the `parent` weights, by as many steps as most of them need.

    The Hessian is that from before the last step. If that step shifted no row's `z` by more than `d`, the Hessian is
    off by a share of about `d` at most, a standard error by half of that, and the parameters by `d^2`.
    """
    model, start, parent, narrow = jax.tree.map(
        lambda leaf: leaf.astype(np.float32), (statistic.model, statistic.start, parent, weights)
    )
    deaths, rule, reach = deaths_of(model, narrow), damped_newton(), abs(model.terms[0].basis).max(1)

    def advance(weights: Array, deaths: Array, theta: Array, turn: Array | np.int32) -> _Search:
        gradient, hessian = mean_slopes(model, theta, weights, deaths)
        step = rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0]
        shift = inner(reach, abs(step)) + (2 * abs(step[1]) / theta[1] if model.sloped else 0)
        damped = abs(inner(step, gradient)) >= 1  # such a step is short however far the maximum lies
        return _Search(moved(theta, step, model.sloped), hessian, jnp.where(damped, np.inf, shift), turn + 1)

    def going(last: _Search) -> Array:
        return (jnp.fmin(last.shift, _LONG_SHIFT).mean() > _USUAL_SHIFT) & (last.turn < _MOST_STEPS)

    start = advance(parent, deaths_of(model, parent), start, np.int32(0)).theta
    first = advance(narrow, deaths, start, np.int32(0))  # from a shared point, and so a matrix product
    theta, hessian, shift, _ = lax.while_loop(going, lambda last: advance(narrow, deaths, last.theta, last.turn), first)
    sound = solve_modified(hessian, theta, _FLAT)[1] & (shift < _LONG_SHIFT)

    def read(weights: Array, theta: Array, information: Array) -> tuple[Tree, Tree]:
        solution = Solution(statistic.model, weights, theta, information, np.asarray(Status.CONVERGED, np.int8))
        return solution.estimate(), solution.standard_error()

    value, error = jax.vmap(read, -1)(weights, theta.astype(float), (hessian * deaths).astype(float))
    # A positive parameter's standard error is in proportion to it, and so takes on its error.
    spread = sum(error[name] / value[name] for name, positive in model.family.parameters.items() if positive)
    slack = shift + jnp.sqrt(deaths) * (shift**2 + _ROUNDING) * jnp.maximum(spread, 1)
    return Rough(value, error, jnp.where(sound, slack, np.inf))


def redone(compute: Callable[[Array], Tree], doubtful: Array, results: Tree) -> Tree:
    """`results`, which have replicates last, with the `doubtful` ones from `compute(positions)`, a few at a time."""
    ranks, groups = platforms.running_sum(doubtful.astype(np.int32)), -(-len(doubtful) // _GROUP)
    listed = jnp.zeros(groups * _GROUP, np.int32).at[jnp.where(doubtful, ranks - 1, groups * _GROUP)]
    positions = listed.set(jnp.arange(len(doubtful), dtype=np.int32), mode="drop").reshape(groups, _GROUP)

    def one_group(turn: Array, results: Tree) -> Tree:
        return jax.tree.map(lambda old, new: old.at[..., positions[turn]].set(new), results, compute(positions[turn]))

    return lax.fori_loop(np.int32(0), (ranks[-1] + _GROUP - 1) // _GROUP, one_group, results)
