"""Loops, scatters and derivatives that run in NumPy in a concrete call, and in JAX under a transformation."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, tracing

T = TypeVar("T")

_COMPLEX_STEP = 1e-20


def while_loop(going: Callable[[T], Array], advance: Callable[[T], T], state: T) -> T:
    if tracing():
        return lax.while_loop(going, advance, state)
    while going(state):
        state = advance(state)
    return state


def repeat(turns: int, advance: Callable[[Array, T], T], state: T) -> T:
    """`advance(turn, state)`, for each turn from 0."""
    if tracing():
        return lax.fori_loop(np.int32(0), np.int32(turns), advance, state)
    for turn in range(turns):
        state = advance(turn, state)
    return state


def for_each(function: Callable[[Array], Array], values: Array) -> Array:
    """A function of one number, applied to an array of any shape."""
    if np.ndim(values) == 0:
        return function(values)
    flat = values.ravel()
    return (jax.vmap(function)(flat) if tracing() else np.array([function(x) for x in flat])).reshape(values.shape)


def pick(index: Array, option: Callable[[int], Array], count: int) -> Array:
    """`option(index)`. Under a transformation, all `count` options are computed."""
    return jnp.stack([option(k) for k in range(count)])[index] if tracing() else option(int(index))


def running(operation: str, values: Array, *, reverse: bool = False) -> Array:
    """The cumulative "maximum" or "minimum"."""
    if tracing():
        return getattr(lax, f"cum{operation[:3]}")(values, reverse=reverse)
    order = slice(None, None, -1 if reverse else 1)
    return getattr(np, operation).accumulate(values[order])[order]


def added_at(base: Array, index: Array, values: Array) -> Array:
    """`base` with `values` added at `index` along the last axis. An index of -1 adds nowhere."""
    if tracing():
        return jnp.asarray(base).at[..., index].add(values, mode="drop", wrap_negative_indices=False)
    rows = np.reshape(values, (-1, len(index)))
    sums = [np.bincount(index + 1, row, base.shape[-1] + 1)[1:] for row in rows]
    return base + np.reshape(sums, base.shape)


def dot(left: Array, right: Array) -> Array:
    """The product at full precision, which on a GPU is not the default."""
    return jnp.dot(left, right, precision="highest") if tracing() else np.dot(left, right)


def jacobian(function: Callable[[Array], list[Any]], point: Array) -> list[Array]:
    """The gradient of each result of an analytic function of a vector, which must broadcast over a further axis.

    NumPy takes a tiny imaginary step, in which nothing cancels, so the result is exact to rounding.
    """
    if tracing():
        return jax.jacfwd(function)(point)
    return [part.imag / _COMPLEX_STEP for part in function(point[:, None] + 1j * _COMPLEX_STEP * np.eye(len(point)))]


def at(values: Array, index: Array) -> Array:
    """`values[index]`, for indices that are known to be in range."""
    if not tracing():
        return values[index]
    return jnp.asarray(values).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
