"""Solve the small symmetric systems of Newton's method."""

import jax.numpy as jnp

from jaxboot.calling import Array

UNROLLED = 4
"""Up to this many parameters, algebra is written out in scalars: under `vmap` that is plain vector code."""


def inner(left: Array, right: Array) -> Array:
    """The inner product over the first axis."""
    return sum(left[k] * right[k] for k in range(len(left))) if len(left) <= UNROLLED else (left * right).sum(0)


def solve_modified(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve with a positive definite stand-in for `matrix`, and say whether that was `matrix` itself."""
    floor = 1e-12 if matrix.dtype == jnp.float64 else 1e-6
    size = len(vector)
    if size > UNROLLED:
        scale = jnp.sqrt(jnp.maximum(abs(jnp.diagonal(matrix)), floor))
        values, vectors = jnp.linalg.eigh(matrix / scale / scale[:, None])
        turned = jnp.dot(vector / scale, vectors, precision="highest") / jnp.maximum(abs(values), floor)
        return jnp.dot(vectors, turned, precision="highest") / scale, values.min() > floor

    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite: Array = True
    for k in range(size):
        least = floor * (abs(matrix[k, k]) + floor)
        definite &= rows[k][k] > least
        rows[k][k] = jnp.maximum(abs(rows[k][k]), least)
        for i in range(k + 1, size):
            ratio = rows[k][i] / rows[k][k]
            rows[i] = [entry - ratio * above for entry, above in zip(rows[i], rows[k])]
    solution: list[Array] = []
    for k in reversed(range(size)):
        known = sum(entry * value for entry, value in zip(rows[k][k + 1 : size], solution))
        solution.insert(0, (rows[k][size] - known) / rows[k][k])
    return jnp.stack(solution), definite
