"""Newton's method as an optax transformation, and the loop that runs any optax optimizer to a verdict."""

import enum
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.models.linear import inner, solve_modified

_NEWTON_TURNS, _OTHER_TURNS = 100, 20_000


class Status(enum.IntEnum):
    """How a replicate ended."""

    CONVERGED = 0
    """It has a value."""
    NO_MLE = 1
    NOT_CONVERGED = 2
    UNDEFINED = 3
    """It is NaN for a reason other than a fit's, such as `inf - inf`."""


def damped_newton() -> Any:
    """The step `-H^-1 g`, with `H` made positive definite, and shortened where its length in `H`'s norm passes 1."""
    import optax  # imported on first use, as it doubles the time to import jaxboot

    def update(updates: Array, state: Any, params: Array = None, *, hessian: Array, **_: Any) -> tuple[Array, Any]:
        step, _definite = solve_modified(hessian, updates)
        return -step * lax.rsqrt(jnp.maximum(inner(step, updates), 1)), state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)


def newton() -> Any:
    """The default optimizer of fits: a damped Newton step, halved until the objective falls.

    Its `update` takes a vector of parameters, and the keywords `hessian`, `value`, `grad` and `value_fn`; `value_fn`
    must accept `hessian` too.
    """
    import optax

    noise = 64 * float(jnp.finfo(jnp.result_type(float)).eps)
    search = optax.scale_by_backtracking_linesearch(40, decrease_factor=0.5, increase_factor=2.0**40, atol=noise)
    return optax.chain(damped_newton(), search)


def moved(theta: Array, step: Array, sloped: bool) -> Array:
    """`theta + step`, keeping the slope positive. `step` may have a last axis of lanes, and so may `theta`."""
    lanes = [1] * (step.ndim - 1)
    theta = theta if theta.ndim == step.ndim else theta.reshape(-1, *lanes)
    is_slope = (sloped & (np.arange(len(theta)) == 1)).reshape(-1, *lanes)
    return jnp.where(is_slope, jnp.maximum(theta + step, theta / 4), theta + step)


def verdict(theta: Array, gradient: Array, hessian: Array, sloped: bool) -> tuple[Array, Array]:
    """The status at `theta`, and the full Newton step, which squares a converged fit's error.

    A fit has converged when that step is tiny. Where it stays long although nothing is left to gain, or the
    information is singular, the likelihood has a ridge and no maximum.
    """
    tiny, long, spent = (3e-5, 1e-3, 1e-12) if theta.dtype == jnp.float64 else (1e-3, 2e-2, 1e-6)
    step, definite = solve_modified(hessian, gradient)
    shares = [abs(step[k]) / (abs(theta[k]) + (0 if sloped and k == 1 else 1)) for k in range(len(theta))]
    length = sum(shares)
    ridge = (inner(step, gradient) < spent) & ((length > long) | ~definite)
    status = jnp.where(ridge, Status.NO_MLE.value, Status.NOT_CONVERGED.value)
    return jnp.where(definite & (length < tiny), Status.CONVERGED.value, status).astype(np.int8), -step


def minimise(
    objective: Callable[[Array], Array],
    slopes: Callable[[Array], tuple[Array, Array]],
    start: Array,
    *,
    sloped: bool,
    optimizer: Any = None,
    wanted: Array = True,
) -> tuple[Array, Array]:
    """Run an optax optimizer on an objective of order 1 until there is a verdict. Returns the point and its status."""
    import optax

    turns = _NEWTON_TURNS if optimizer is None else _OTHER_TURNS
    optimizer = optax.with_extra_args_support(newton() if optimizer is None else optimizer)

    def value_fn(theta: Array, hessian: Array = None) -> Array:
        value = objective(theta)
        return jnp.where(jnp.isnan(value), np.inf, value)

    def going(carry: tuple[Array, ...]) -> Array:
        theta, _, status, turn = carry
        return wanted & (status == Status.NOT_CONVERGED.value) & (turn < turns) & jnp.isfinite(theta).all()

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        theta, state, _, turn = carry
        gradient, hessian = slopes(theta)
        status, last_step = verdict(theta, gradient, hessian, sloped)
        extras = {"value": value_fn(theta), "grad": gradient, "value_fn": value_fn, "hessian": hessian}
        step, state = optimizer.update(gradient, state, theta, **extras)
        return (
            moved(theta, jnp.where(status == Status.CONVERGED.value, last_step, step), sloped),
            state,
            status,
            turn + 1,
        )

    first = (start, optimizer.init(start), np.int8(Status.NOT_CONVERGED), np.int32(0))
    theta, _, status, _ = lax.while_loop(going, advance, first)
    return theta, status
