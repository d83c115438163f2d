"""Loops, scatters and derivatives that run in NumPy in a concrete call, and in JAX under a transformation."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Tree, arrays, constant, if_concrete_else, traced_as

T = TypeVar("T")

_COMPLEX_STEP, _REAL_STEP = 1e-20, 2e-6


@traced_as(lax.while_loop)
def while_loop(going: Callable[[T], Array], advance: Callable[[T], T], state: T) -> T:
    while going(state):
        state = advance(state)
    return state


@traced_as(lambda turns, advance, state: lax.fori_loop(np.int32(0), np.int32(turns), advance, state))
def repeat(turns: int, advance: Callable[[Any, T], T], state: T) -> T:
    """`advance(turn, state)`, for each turn from 0."""
    for turn in range(turns):
        state = advance(turn, state)
    return state


def for_each(function: Callable[[Array], Array], values: Array) -> Array:
    """A function of one number, applied to an array of any shape."""
    if not np.ndim(values):
        return function(values)
    found = _mapped(function, values.ravel())
    return found.reshape(*values.shape, *found.shape[1:])


@traced_as(lambda function, values: jax.vmap(function)(values))
def _mapped(function: Callable[[Array], Array], values: Array) -> Array:
    return np.array([function(value) for value in values])


@traced_as(lax.map)
def in_turn(function: Callable[[Tree], Tree], stacked: Tree) -> Tree:
    """The stacked results of a function of each slice along the first axis. It is compiled once for all."""
    turns = range(len(jax.tree.leaves(stacked)[0]))
    return stack([function(jax.tree.map(operator.itemgetter(turn), stacked)) for turn in turns])


side_by_side = traced_as(lambda function, stacked: jax.vmap(function)(stacked))(in_turn)
"""The same for a few slices, which are computed at once."""


@traced_as(lambda step, state, values: lax.scan(step, state, values)[1])
def scanned(step: Callable[[T, Array], tuple[T, Tree]], state: T, values: Array) -> Tree:
    """The stacked outputs of `state, output = step(state, value)`."""
    outputs = []
    for value in values:
        state, output = step(state, value)
        outputs.append(output)
    return stack(outputs)


@traced_as(lambda order: order.at[order].set(jnp.arange(len(order), dtype=order.dtype), unique_indices=True))
def inverse(order: Array) -> Array:
    """The inverse of a permutation."""
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order))
    return positions


def stack(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: arrays(leaves).stack(leaves), *trees)


@traced_as(lambda index, option, count: jnp.stack([option(k) for k in range(count)])[index])
def pick(index: Array, option: Callable[[int], Array], count: int) -> Array:
    """`option(index)`. Under a transformation, all `count` options are computed."""
    return option(int(index))


@traced_as(lambda operation, values, reverse=False: getattr(lax, f"cum{operation[:3]}")(values, reverse=reverse))
def running(operation: str, values: Array, *, reverse: bool = False) -> Array:
    """The cumulative "maximum" or "minimum"."""
    order = slice(None, None, -1 if reverse else 1)
    return getattr(np, operation).accumulate(values[order])[order]


@traced_as(lambda base, i, values: jnp.asarray(base).at[..., i].add(values, mode="drop", wrap_negative_indices=False))
def added_at(base: Array, index: Any, values: Array) -> Array:
    """`base` with `values` added at `index` along the last axis. An index of -1 adds nowhere."""
    rows = np.reshape(values, (-1, len(index)))
    sums = [np.bincount(index + 1, row, base.shape[-1] + 1)[1:] for row in rows]
    return base + np.reshape(sums, base.shape)


@if_concrete_else(lambda index, values, length: jnp.bincount(index, values, length=length))
def sums_by(index: Any, values: Array, length: int) -> Array:
    """The sum of the values at each index below `length`."""
    return np.bincount(index, values, length)


@traced_as(functools.partial(jnp.dot, precision="highest"))
def dot(left: Array, right: Array) -> Array:
    """The product at full precision, which on a GPU is not the default."""
    return np.dot(left, right)


@traced_as(lambda function, point: jax.jacfwd(function)(point))
def jacobian(function: Callable[[Array], list[Array]], point: Array) -> list[Array]:
    """The gradient of each result of an analytic function of a vector, which must broadcast over a further axis.

    NumPy takes a tiny imaginary step, in which nothing cancels, so the result is exact to rounding.
    """
    return [part.imag / _COMPLEX_STEP for part in function(point[:, None] + 1j * _COMPLEX_STEP * np.eye(len(point)))]


@traced_as(lambda function, point: jax.jacfwd(function)(point))
def differences(function: Callable[[Array], Tree], point: Array) -> Tree:
    """The gradient, along a last axis, of any smooth function of a vector of order 1. NumPy gets about 9 digits."""
    ends = [[function(point + sign * step) for step in _REAL_STEP * np.eye(len(point))] for sign in (1, -1)]
    return jax.tree.map(lambda up, down: np.moveaxis(up - down, 0, -1) / (2 * _REAL_STEP), *map(stack, ends))


@traced_as(lambda values, i: jnp.asarray(values).at[i].get(mode="promise_in_bounds", wrap_negative_indices=False))
def at(values: Array, index: Array) -> Array:
    """`values[index]`, for indices that are known to be in range."""
    return values[index]


@traced_as(lax.optimization_barrier)
def stored(values: T) -> T:
    """The same values. XLA computes them once, where it would do so again within each of their users."""
    return values


def total(values: Array) -> Array:
    """The sum of a vector. In a batch on a CPU, XLA's matrix product is several times as fast as its sum."""
    return dot(arrays().ones(len(values), values.dtype), values)


def broadcasting(values: Array, like: Array) -> Array:
    """`values` with the further last axes that let it broadcast against `like`, such as one of replicates."""
    return values.reshape(*values.shape, *[1] * (like.ndim - values.ndim))


@if_concrete_else(lambda values: jnp.unique(constant(values), return_inverse=True, size=len(values))[1])
def _ranks(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def codes(values: Array) -> Array:
    """The rank of each value among the distinct ones."""
    return _ranks(values).astype(np.int32)


@if_concrete_else(lambda codes, most: most)
def code_count(codes: Array, most: int) -> int:
    """How many codes are in use; or `most`, where that cannot be seen."""
    return int(codes.max()) + 1


@jax.custom_batching.custom_vmap
def greatest(value: Array) -> Array:
    """`value`; under any `vmap`s, its greatest in the batch. A loop that it ends keeps one counter for all."""
    return value


@greatest.def_vmap
def _over_batch(batch: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return greatest(value.max(0)), False
