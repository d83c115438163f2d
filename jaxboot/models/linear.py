"""Solve the small symmetric systems of Newton's method."""

import numpy as np

from jaxboot.calling import Array, arrays, tracing
from jaxboot.numerics.loops import dot

UNROLLED = 4
"""Up to this many parameters, algebra is written out in scalars: under `vmap` that is plain vector code."""


def inner(left: Array, right: Array) -> Array:
    """The inner product over the first axis."""
    return sum(left[k] * right[k] for k in range(len(left))) if len(left) <= UNROLLED else (left * right).sum(0)


def solve_modified(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve with a positive definite stand-in for `matrix`, and say whether that was `matrix` itself."""
    xp = arrays()
    floor = 1e-12 if matrix.dtype == np.float64 else 1e-6
    size = len(vector)
    if size > UNROLLED:
        scale = xp.sqrt(xp.maximum(abs(xp.diagonal(matrix)), floor))
        values, vectors = xp.linalg.eigh(_finite(matrix / scale / scale[:, None]))
        turned = dot(vector / scale, vectors) / xp.maximum(abs(values), floor)
        return dot(vectors, turned) / scale, values.min() > floor

    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite: Array = True
    for k in range(size):
        least = floor * (abs(matrix[k, k]) + floor)
        definite &= rows[k][k] > least
        rows[k][k] = 1 / xp.maximum(abs(rows[k][k]), least)  # XLA compiles a kernel for each division
        for i in range(k + 1, size):
            ratio = rows[k][i] * rows[k][k]
            rows[i] = [entry - ratio * above for entry, above in zip(rows[i], rows[k])]
    solution: list[Array] = []
    for k in reversed(range(size)):
        known = sum(entry * value for entry, value in zip(rows[k][k + 1 : size], solution))
        solution.insert(0, (rows[k][size] - known) * rows[k][k])
    return xp.asarray(solution), definite


def _finite(matrix: Array) -> Array:
    """NumPy raises where JAX gives NaN. Zeros are not positive definite, which serves as well."""
    return matrix if tracing() or np.isfinite(matrix).all() else np.zeros_like(matrix)


def solve(matrix: Array, vector: Array) -> Array:
    """Solve with a positive definite matrix."""
    return solve_modified(matrix, vector)[0] if len(vector) <= UNROLLED else arrays().linalg.solve(matrix, vector)
