"""Fit a model to one row of weights, and differentiate the fit implicitly."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, standard
from jaxboot.engine import lanes
from jaxboot.models.likelihood import Model, has_maximum
from jaxboot.models.linear import UNROLLED, inner, solve_modified
from jaxboot.models.newton import Status, damped_newton, minimise, moved, verdict
from jaxboot.numerics import safe

_PARENT_STEPS, _ROUGH_STEPS = 8, 5


class _Point(NamedTuple):
    """Where a search ended, with the Hessian per death there."""

    theta: Array
    hessian: Array
    status: Array


class Solution(NamedTuple):
    """A fit. Where it failed, `theta` and `information` are harmless stand-ins, and every reported number is NaN."""

    model: Model
    weights: Array
    theta: Array
    information: Array
    status: Array

    @property
    def ok(self) -> Array:
        return self.status == Status.CONVERGED.value

    def reported(self, value: Array) -> Array:
        return jnp.where(self.ok, value, np.nan)

    def estimate(self) -> dict[str, Array]:
        return dict(zip(self.model.names, map(self.reported, self.model.named(self.theta))))

    def _sides(self) -> tuple[list[Array], list[Array]]:
        """Each named parameter's gradient in theta, and that gradient solved against the observed information."""
        rows = jax.jacfwd(self.model.named)(self.theta)
        return rows, [_solve(self.information, row) for row in rows]

    def standard_error(self) -> dict[str, Array]:
        errors = [safe.sqrt(inner(row, solved)) for row, solved in zip(*self._sides())]
        return dict(zip(self.model.names, map(self.reported, errors)))

    def covariance(self) -> Array:
        rows, solved = map(jnp.stack, self._sides())
        return self.reported(jnp.dot(rows, solved.T, precision="highest"))


def solve(model: Model, weights: Array, parent: Array, optimizer: Any) -> Solution:
    """The fit at `weights`, started from the fit at the `parent` weights, which a whole batch shares."""
    theta, information, status = _search(*lax.stop_gradient((model, weights, parent)), optimizer)
    return Solution(
        model, weights, *_root(theta, information, status == Status.CONVERGED.value, model, weights), status
    )


def _search(model: Model, weights: Array, parent: Array, optimizer: Any) -> tuple[Array, Array, Array]:
    """The working parameters, the observed information and the status."""
    cold = model.start(parent)
    unit = jnp.eye(len(cold))
    point = _Point(cold, unit, jnp.asarray(Status.NOT_CONVERGED.value, np.int8))
    if optimizer is not None:
        point = point._replace(theta=_careful(optimizer, True, point, model, parent, cold).theta)
    else:
        shared = (model, _rough(model, parent, cold, _PARENT_STEPS))
        point = lanes.lanes_last(_quick, shared, weights) if len(cold) <= UNROLLED else _quick(shared, weights)
    pending = point.status != Status.CONVERGED.value
    theta, hessian, status = lanes.finish(functools.partial(_careful, optimizer), pending, point, model, weights, cold)
    ok = status == Status.CONVERGED.value
    return jnp.where(ok, theta, cold), jnp.where(ok, hessian * model.deaths(weights), unit), status


def _deaths(model: Model, weights: Array) -> Array:
    deaths = model.deaths(weights)
    return jnp.where(deaths > 0, deaths, 1)


def _mean_slopes(model: Model, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
    """The derivatives per death, so that tolerances mean the same at any sample size."""
    gradient, hessian = model.slopes(theta, weights, deaths)
    return gradient / deaths, hessian / deaths


def _rough(model: Model, weights: Array, theta: Array, steps: int) -> Array:
    """Newton steps in float32, with no line search."""
    model, weights, rough = jax.tree.map(lambda array: array.astype(np.float32), (model, weights, theta))
    deaths, rule = _deaths(model, weights), damped_newton()

    def advance(_: Any, theta: Array) -> Array:
        gradient, hessian = _mean_slopes(model, theta, weights, deaths)
        return moved(theta, rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0], model.sloped)

    if weights.ndim > 1:  # lanes share their start, which makes the first step a matrix product
        rough, steps = advance(0, rough), steps - 1
    return lax.fori_loop(0, steps, advance, rough).astype(theta.dtype)


def _quick(shared: tuple[Model, Array], weights: Array) -> _Point:
    """A fixed number of rough steps, then one at full precision that also tells whether they were enough.

    Where they were, that step is so short that the Hessian follows it to first order, with no new exponentials.
    """
    model, start = shared
    theta = _rough(model, weights, start, _ROUGH_STEPS)
    slopes = functools.partial(_mean_slopes, model, weights=weights, deaths=_deaths(model, weights))
    (gradient, hessian), change = jax.linearize(slopes, theta)
    status, step = verdict(theta, gradient, hessian, model.sloped)
    return _Point(moved(theta, step, model.sloped), hessian + change(step)[1], status)


def _careful(optimizer: Any, pending: Array, point: _Point, model: Model, weights: Array, cold: Array) -> _Point:
    """The safeguarded search, from the better of the point reached so far and the cold start."""
    deaths, possible = _deaths(model, weights), has_maximum(model.family, model.time, model.terms[0].event, weights)

    def objective(theta: Array) -> Array:
        return -model.kernel(theta, weights) / deaths

    reached, fresh = jax.vmap(objective)(jnp.stack([point.theta, cold]))
    start = jnp.where(reached <= fresh, point.theta, cold)
    slopes = functools.partial(_mean_slopes, model, weights=weights, deaths=deaths)
    theta, status = minimise(
        objective, slopes, start, sloped=model.sloped, optimizer=optimizer, wanted=pending & possible
    )
    found = _Point(theta, slopes(theta)[1], jnp.where(possible, status, np.int8(Status.NO_MLE)))
    return jax.tree.map(functools.partial(jnp.where, pending), found, point)


def _solve(matrix: Array, vector: Array) -> Array:
    return solve_modified(matrix, vector)[0] if len(vector) <= UNROLLED else jnp.linalg.solve(matrix, vector)


@jax.custom_jvp
def _root(theta: Array, information: Array, ok: Array, model: Model, weights: Array) -> tuple[Array, Array]:
    """`theta` and `information`, differentiated as the root of the score equation and the Hessian there.

    The rule calls `_root` again, so derivatives of any order are implicit.
    """
    return theta, information


@_root.defjvp
@standard()
def _root_jvp(primals: Any, tangents: Any) -> Any:
    (theta, information), (ok, *data), changes = _root(*primals), primals[2:], tangents[3:]

    def slopes(theta: Array, model: Model, weights: Array) -> tuple[Array, Array]:
        return model.slopes(theta, weights, model.deaths(weights))

    push = jax.jvp(lambda *data: slopes(theta, *data)[0], tuple(data), changes)[1]
    shift = jnp.where(ok, -_solve(information, push), 0)
    bend = jax.jvp(lambda *point: slopes(*point)[1], (theta, *data), (shift, *changes))[1]
    return (theta, information), (shift, jnp.where(ok, bend, 0))
