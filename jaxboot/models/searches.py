"""The searches of traced fits.

Replicates that start from their sample's fit nearly all need only a quick one: float32 steps, then a check in float64.
A fit with no such start runs `in_one_loop`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, arrays
from jaxboot.models.fittable import Fittable
from jaxboot.models.linear import inner
from jaxboot.models.newton import QuasiState, Status, damped_newton, moved, quasi_newton, retreating_newton, verdict
from jaxboot.models.sweep import Sweep
from jaxboot.numerics.loops import greatest

_ROUGH_STEPS, _SHORT_STEP = 16, 2e-3
_QUASI_STEPS, _SHORT_QUASI_STEP, _FINE_STEPS = 24, 6e-5, 30
_ALL_STEPS = 100

_Carry: TypeAlias = tuple[Array, Array, Array | np.int32]
"""`theta`, how each fit stands, and the turn."""
_QuasiCarry: TypeAlias = tuple[Array, QuasiState, Array, Array | np.int32]
"""The same, with the optimizer's state after `theta`."""
_WholeCarry: TypeAlias = tuple["Point", tuple[Array, Array], Array, Array | np.int32]
"""The point, the optimizer's state, whether any fit has just moved, and the turn."""


class Point(NamedTuple):
    """Where a search ended, with the Hessian per death there."""

    theta: Array
    hessian: Array
    status: Array


def deaths_of(model: Fittable, weights: Array) -> Array:
    deaths = model.deaths(weights)
    return arrays().where(deaths > 0, deaths, 1)


def mean_slopes(model: Fittable, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
    """The derivatives per death, so that tolerances mean the same at any sample size."""
    gradient, hessian = model.slopes(theta, weights, deaths)
    share = 1 / deaths
    return gradient * share, hessian * share


def _narrow(array: Array) -> Array:
    return array.astype(np.float32) if array.dtype.kind == "f" else array


def by_newton(model: Fittable, weights: Array, theta: Array) -> Array:
    """Newton steps in float32, with no line search. A fit stops once its step is short, whatever the others do."""
    model, weights, rough = jax.tree.map(_narrow, (model, weights, theta))
    deaths, rule = deaths_of(model, weights), damped_newton()

    def advance(carry: _Carry) -> _Carry:
        theta, moving, turn = carry
        gradient, hessian = mean_slopes(model, theta, weights, deaths)
        step = jnp.where(moving, rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0], 0)
        return moved(theta, step, model.sloped), inner(step, step) > _SHORT_STEP**2, turn + 1

    first: _Carry = (rough, jnp.ones(deaths.shape, bool), np.int32(0))
    if weights.ndim > 1:  # replicates share their start, which makes the first step a matrix product
        first = advance(first)
    return lax.while_loop(lambda c: c[1].any() & (c[2] < _ROUGH_STEPS), advance, first)[0].astype(theta.dtype)


def quick_by_newton(shared: tuple[Fittable, Array], weights: Array, *, screen: bool) -> Point:
    """Rough steps, then one at full precision that also tells whether they were enough.

    Where they were, that step is so short that the Hessian follows it to first order, with no new exponentials.
    """
    model, start = shared
    theta = by_newton(model, weights, start)
    slopes = functools.partial(mean_slopes, model, weights=weights, deaths=deaths_of(model, weights))
    (gradient, hessian), change = jax.linearize(slopes, theta)
    status, step = verdict(theta, gradient, hessian, model)
    failed = status != Status.CONVERGED.value
    status = jnp.where(failed, np.int8(Status.NOT_CONVERGED), status)  # what looks like a ridge needs a careful search
    if screen:
        none = np.int8(Status.NO_MLE)
        status = lax.cond(failed.any(), lambda: jnp.where(model.possible(weights), status, none), lambda: status)
    step = lax.optimization_barrier(step)  # or XLA computes it again in each of its many users
    return Point(moved(theta, step, model.sloped), hessian + change(step)[1], status)


def by_gradients(model: Fittable, weights: Array, theta: Array) -> Array:
    """`by_newton` for a model whose Hessian costs many gradients."""
    model, weights, rough = jax.tree.map(_narrow, (model, weights, theta))
    deaths, rule, gradient = deaths_of(model, weights), quasi_newton(), model.gradient_at(weights)

    def advance(carry: _QuasiCarry) -> _QuasiCarry:
        theta, state, moving, turn = carry
        step, state = rule.update(gradient(theta) / deaths, state)
        step = jnp.where(moving & jnp.isfinite(step).all(0), step, 0)
        return theta + step, state, (step * step).sum(0) > _SHORT_QUASI_STEP**2, turn + 1

    rough, inverse = (
        jnp.broadcast_to(values[(..., *[None] * deaths.ndim)], values.shape + deaths.shape)
        for values in (rough, model.rough_inverse())
    )
    first: _QuasiCarry = (rough, rule.init(inverse), jnp.ones(deaths.shape, bool), np.int32(0))
    return lax.while_loop(lambda c: c[2].any() & (c[3] < _QUASI_STEPS), advance, first)[0].astype(theta.dtype)


def quick_by_gradients(shared: tuple[Fittable, Array], weights: Array) -> Point:
    """`settled_by_gradients`, with the Hessian."""
    model, (theta, status) = shared[0], settled_by_gradients(*shared, weights)
    return Point(theta, mean_slopes(model, theta, weights, deaths_of(model, weights))[1], status)


def settled_by_gradients(model: Fittable, start: Array, weights: Array) -> tuple[Array, Array]:
    """`theta` and its status, after rough steps and then Newton's at full precision. One is nearly always enough.

    The likelihood is concave, so a ridge that they reach is final.
    """
    slopes = functools.partial(mean_slopes, model, weights=weights, deaths=deaths_of(model, weights))
    unsettled = np.int8(Status.NOT_CONVERGED)

    def going(carry: _Carry) -> Array:
        theta, status, turn = carry
        return ((status == unsettled) & jnp.isfinite(theta).all(0)).any() & (turn < _FINE_STEPS)

    def advance(carry: _Carry) -> _Carry:
        theta, before, turn = carry
        status, step = verdict(theta, *slopes(theta), model)
        pending = before == unsettled
        return theta + jnp.where(pending, step, 0), jnp.where(pending, status, before), turn + 1

    first: _Carry = (by_gradients(model, weights, start), jnp.full(weights.shape[1:], unsettled), np.int32(0))
    return lax.while_loop(going, advance, first)[:2]


def in_one_loop(model: Fittable, slopes: Callable[[Array], tuple[Array, Array]], start: Array) -> Point:
    """The whole search of a concave likelihood, at full precision. It needs no fall-back, and so compiles quickly.

    `slopes` gives the derivatives per death. The last turn moves no fit, and finds the Hessians where they ended.
    """
    rule, unsettled = retreating_newton(), np.int8(Status.NOT_CONVERGED)

    def advance(carry: _WholeCarry) -> _WholeCarry:
        (theta, _, before), state, _, turn = carry
        gradient, hessian = slopes(theta)
        gradient = jnp.where(theta[1] > 0, gradient, np.nan) if model.sloped else gradient
        status, full_step = verdict(theta, gradient, hessian, model)
        step, state = rule.update(gradient, state, theta, full_step=full_step)
        moving = (before == unsettled) & jnp.isfinite(theta).all(0)
        theta = jnp.where(moving, theta + jnp.where(status == unsettled, step, full_step), theta)
        return Point(theta, hessian, jnp.where(moving, status, before)), state, greatest(moving.any()), turn + 1

    point = Point(start, jnp.zeros((len(start), *start.shape), start.dtype), jnp.full(start.shape[1:], unsettled))
    first: _WholeCarry = (point, rule.init(start), jnp.ones((), bool), np.int32(0))
    return lax.while_loop(lambda c: c[2] & (c[3] < _ALL_STEPS), advance, first)[0]


def by_sweeps(model: Fittable, sweep: Sweep, start: Array) -> Point:
    """`in_one_loop` for a sweep. All arrays have a last axis of replicates, of length 1 if they share the array."""
    return in_one_loop(model, sweep.mean_slopes(), jnp.broadcast_to(start, (len(start), sweep.lanes)))
