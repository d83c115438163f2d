"""Profile likelihood-ratio limits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.models.newton import minimise
from jaxboot.models.solver import Solution

_TURNS = 60


def profile_limit(solution: Solution, index: Array, z: Array) -> Array:
    """The value of parameter `index` at which the signed root of the profile deviance is `z`.

    It is infinite, or 0 for a positive parameter, where the profile never falls that far.
    """
    frozen, target = lax.stop_gradient((solution, z))
    positive = _layout(solution)[1][index]
    centre = _linked(frozen, frozen.theta, index)
    row = jax.grad(_linked, 1)(frozen, frozen.theta, index)
    stride = jnp.sign(target) * jnp.sqrt((row * jnp.linalg.solve(frozen.information, row)).sum())
    tolerance = 1e-10 if stride.dtype == jnp.float64 else 1e-3

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        """Newton's method on the distance in standard errors, kept inside a bracket."""
        distance, inside, outside, warm, _, _, turn = carry
        theta = _constrained(frozen, index, centre + stride * distance, warm)
        deviance, slope = jax.value_and_grad(lambda d: _deviance(frozen, index, centre + stride * d, theta))(distance)
        root = jnp.sqrt(jnp.maximum(deviance, 0))
        short = root < abs(target)
        inside, outside = jnp.where(short, distance, inside), jnp.where(short, outside, distance)
        guess = distance + (abs(target) - root) * 2 * root / slope
        bound = jnp.minimum(outside, 2 * distance)
        fallback = jnp.where(jnp.isfinite(outside), (inside + outside) / 2, bound)
        miss = jnp.nan_to_num(abs(root - abs(target)), nan=np.inf)
        following = jnp.where((guess > inside) & (guess < bound), guess, fallback)
        return (
            jnp.where(miss > tolerance, following, distance),
            inside,
            outside,
            jnp.where(short, theta, warm),
            theta,
            miss,
            turn + 1,
        )

    far = jnp.full((), np.inf, stride.dtype)
    first = (abs(target), jnp.zeros_like(far), far, frozen.theta, frozen.theta, far, 0)
    distance, _, _, _, theta, miss, _ = lax.while_loop(
        lambda c: (c[5] > tolerance) & (c[6] < _TURNS) & (c[0] < 1e6) & frozen.ok, advance, first
    )

    # One more Newton step, with the data live, gives the limit's gradient by the envelope theorem.
    found = miss < 0.05
    value = jnp.where(found, centre + stride * distance, centre)
    theta = jnp.where(found, theta, frozen.theta)
    slope = jax.grad(_deviance, 2)(frozen, index, value, theta)
    value -= jnp.where(found, _deviance(solution, index, value, theta) - z**2, 0) / jnp.where(
        found & (slope != 0), slope, 1
    )
    limit = jnp.where(positive, jnp.exp(jnp.where(positive, value, 0)), value)
    edge = jnp.where(target > 0, np.inf, jnp.where(positive, 0, -np.inf))
    return solution.reported(jnp.where(found, limit, edge))


def _layout(solution: Solution) -> tuple[Array, Array]:
    """For each named parameter: the working parameter that it stands in for, and whether it is positive."""
    family, count = solution.model.family, len(solution.model.covariates)
    axes = [int(name != family.located) for name in family.parameters]
    return jnp.array(axes + [len(axes) + k for k in range(count)]), jnp.array(
        [*family.parameters.values(), *[False] * count]
    )


def _linked(solution: Solution, theta: Array, index: Array) -> Array:
    """A named parameter, or its log if it is positive."""
    positive = [*solution.model.family.parameters.values(), *[False] * len(solution.model.covariates)]
    return jnp.stack([jnp.log(v) if logged else v for v, logged in zip(solution.model.named(theta), positive)])[index]


def _pinned(solution: Solution, index: Array, value: Array, theta: Array) -> Array:
    """`theta` with one entry changed so that the parameter has this value. The link is linear in that entry, or in
    its log for the slope, so one step from the fit lands exactly."""
    axis = _layout(solution)[0][index]
    chosen, is_slope = jnp.arange(len(theta)) == axis, solution.model.sloped & (axis == 1)
    base = jnp.where(chosen, lax.stop_gradient(solution.theta), theta)

    def shifted(shift: Any) -> Array:
        return jnp.where(chosen, jnp.where(is_slope, base * jnp.exp(jnp.where(is_slope, shift, 0)), base + shift), base)

    here, slope = jax.jvp(lambda shift: _linked(solution, shifted(shift), index), (0.0,), (1.0,))
    return shifted((value - here) / slope)


def _deviance(solution: Solution, index: Array, value: Array, theta: Array) -> Array:
    kernel, weights = solution.model.kernel, solution.weights
    return 2 * (kernel(solution.theta, weights) - kernel(_pinned(solution, index, value, theta), weights))


def _constrained(solution: Solution, index: Array, value: Array, start: Array) -> Array:
    """The best working parameters with one named parameter held at `value`."""
    held = jnp.arange(len(start)) == _layout(solution)[0][index]

    def objective(theta: Array) -> Array:
        return _deviance(solution, index, value, theta) / (2 * solution.model.deaths(solution.weights))

    def slopes(theta: Array) -> tuple[Array, Array]:
        hessian, gradient = jax.jacfwd(lambda theta: (jax.grad(objective)(theta),) * 2, has_aux=True)(theta)
        return gradient, hessian + jnp.diag(held)

    return minimise(objective, slopes, start, sloped=solution.model.sloped)[0]
