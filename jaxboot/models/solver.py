"""Fit a model to one row of weights, and differentiate the fit implicitly."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.engine import stragglers
from jaxboot.models.likelihood import Model, has_maximum
from jaxboot.models.linear import UNROLLED, solve_modified
from jaxboot.models.newton import Status, damped_newton, minimise, moved, verdict
from jaxboot.numerics import safe

_PARENT_STEPS, _ROUGH_STEPS = 8, 4


class Solution(NamedTuple):
    """A fit. Where it failed, `theta` is a harmless stand-in, and every reported number is NaN."""

    model: Model
    weights: Array
    theta: Array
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
        information = _information(self.model, self.theta, self.weights, self.ok)
        return rows, [_solve(information, row) for row in rows]

    def standard_error(self) -> dict[str, Array]:
        errors = [safe.sqrt((row * solved).sum()) for row, solved in zip(*self._sides())]
        return dict(zip(self.model.names, map(self.reported, errors)))

    def covariance(self) -> Array:
        rows, solved = map(jnp.stack, self._sides())
        return self.reported(jnp.dot(rows, solved.T, precision="highest"))


def solve(model: Model, weights: Array, parent: Array, optimizer: Any) -> Solution:
    """The fit at `weights`, started from the fit at the `parent` weights, which a whole batch shares."""
    theta, status = _search(*lax.stop_gradient((model, weights, parent)), optimizer)
    return Solution(model, weights, _root(theta, status == Status.CONVERGED.value, model, weights), status)


def _search(model: Model, weights: Array, parent: Array, optimizer: Any) -> tuple[Array, Array]:
    possible = has_maximum(model.family, model.time, model.terms[0].event, weights)
    cold = model.start(parent)
    status = jnp.asarray(Status.NOT_CONVERGED.value, np.int8)
    if optimizer is None:
        warm = _rough(model, parent, cold, _PARENT_STEPS)
        theta = _rough(model, weights, warm, _ROUGH_STEPS)
        status, step = verdict(theta, *_mean_slopes(model, theta, weights, _deaths(model, weights)), model.sloped)
        theta = moved(theta, step, model.sloped)
    else:
        warm, _ = _careful(optimizer, True, (cold, status), model, parent, cold)
        theta = warm
    pending = possible & (status != Status.CONVERGED.value)
    theta, status = stragglers.finish(
        functools.partial(_careful, optimizer), pending, (theta, status), model, weights, cold
    )
    status = jnp.where(possible, status, np.int8(Status.NO_MLE))
    return jnp.where(status == Status.CONVERGED.value, theta, cold), status


def _deaths(model: Model, weights: Array) -> Array:
    deaths = model.deaths(weights)
    return jnp.where(deaths > 0, deaths, 1)


def _mean_slopes(model: Model, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
    """The derivatives per death, so that tolerances mean the same at any sample size."""
    gradient, hessian = model.slopes(theta, weights, deaths)
    return gradient / deaths, hessian / deaths


def _rough(model: Model, weights: Array, theta: Array, steps: int) -> Array:
    """Newton steps in float32 with no line search, after a first one whose terms are the same for a whole batch."""
    model, weights, rough = jax.tree.map(lambda array: array.astype(np.float32), (model, weights, theta))
    deaths, rule = _deaths(model, weights), damped_newton()

    def advance(_: Any, theta: Array) -> Array:
        gradient, hessian = _mean_slopes(model, theta, weights, deaths)
        return moved(theta, rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0], model.sloped)

    rough = lax.fori_loop(0, steps, advance, advance(0, rough))
    return rough.astype(theta.dtype)


def _careful(
    optimizer: Any, pending: Array, state: tuple[Array, Array], model: Model, weights: Array, cold: Array
) -> tuple[Array, Array]:
    """The safeguarded search, from the better of the point reached so far and the cold start."""
    deaths = _deaths(model, weights)

    def objective(theta: Array) -> Array:
        return -model.kernel(theta, weights) / deaths

    start = jnp.where(objective(state[0]) <= objective(cold), state[0], cold)
    slopes = functools.partial(_mean_slopes, model, weights=weights, deaths=deaths)
    theta, status = minimise(objective, slopes, start, sloped=model.sloped, optimizer=optimizer, wanted=pending)
    return jnp.where(pending, theta, state[0]), jnp.where(pending, status, state[1])


def _information(model: Model, theta: Array, weights: Array, ok: Array) -> Array:
    return jnp.where(ok, model.slopes(theta, weights, model.deaths(weights))[1], jnp.eye(len(theta)))


def _solve(matrix: Array, vector: Array) -> Array:
    return solve_modified(matrix, vector)[0] if len(vector) <= UNROLLED else jnp.linalg.solve(matrix, vector)


@jax.custom_jvp
def _root(theta: Array, ok: Array, model: Model, weights: Array) -> Array:
    """`theta`, differentiated as the root of the score equation. The rule calls `_root`, so any order works."""
    return theta


@_root.defjvp
def _root_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    _, ok, model, weights = primals
    theta = _root(*primals)
    _, push = jax.jvp(lambda m, w: m.slopes(theta, w, m.deaths(w))[0], (model, weights), tuple(tangents[2:]))
    return theta, jnp.where(ok, -_solve(_information(model, theta, weights, ok), push), 0)
