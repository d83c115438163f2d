"""The algebra of Newton's method: sums over rows, and small symmetric systems."""

from typing import Any

import numpy as np

from jaxboot.calling import Array, arrays, traced_as
from jaxboot.numerics.loops import at, broadcasting, dot, repeat

UNROLLED = 4
"""Up to this many parameters, algebra is written out in scalars: under `vmap` that is plain vector code."""
BATCH_LAST = 24
"""Up to this many, a batch of fits on a CPU shares the products of each row's covariates."""


def inner(left: Array, right: Array) -> Any:
    """The inner product over the first axis."""
    return sum(left[k] * right[k] for k in range(len(left))) if len(left) <= UNROLLED else (left * right).sum(0)


def _term_by_term(basis: Array, theta: Array) -> Array | int:
    if len(theta) > 2 * UNROLLED:
        return dot(basis.T, theta)
    return sum(theta[k] * broadcasting(basis[k], theta) for k in range(len(theta)))


@traced_as(_term_by_term)
def combination(basis: Array, theta: Array) -> Array:
    """`theta . basis` for each row. `theta` may have a last axis of replicates."""
    return np.dot(basis.T, theta)


def packed(size: int) -> tuple[Array, Array, Array]:
    """The rows and columns of a symmetric matrix's distinct entries, and the index of each entry among them."""
    (i, j), index = np.triu_indices(size), np.zeros((size, size), np.int32)
    index[i, j] = index[j, i] = np.arange(len(i))
    return i, j, index


def gram(weights: Array, basis: Array) -> Array:
    """The weighted sums of the products of the basis' rows. `weights` may have a last axis of replicates."""
    if weights.ndim == 1:
        return dot(basis * weights, basis.T)
    i, j, index = packed(len(basis))
    return at(dot(basis[i] * basis[j], weights), index)


def flat_below(dtype: np.dtype, *, cancels: bool = False) -> float:
    """The curvature that rounding could explain, in a Hessian of order 1; a greater one if its sums have cancelled."""
    return float(np.finfo(dtype).eps) ** (0.45 if cancels else 0.7)


def solve_modified(matrix: Array, vector: Array, flat: float = 0.0) -> tuple[Array, Array]:
    """Solve with a positive definite stand-in for `matrix`, and say whether that was `matrix` itself.

    A pivot up to `flat` counts as none.
    """
    xp = arrays()
    floor = 1e-12 if matrix.dtype == np.float64 else 1e-6
    size = len(vector)
    if size > UNROLLED:
        return _eliminated(matrix, vector, floor, flat)

    rows = [[matrix[i, j] for j in range(size)] + [vector[i]] for i in range(size)]
    definite: Any = True
    for k in range(size):
        least = floor * (abs(matrix[k, k]) + (floor + flat / floor))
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


def _eliminated(matrix: Array, vector: Array, floor: float, flat: float) -> tuple[Array, Array]:
    """The same by Gauss and Jordan's method, as a loop whose code does not grow with the size."""
    xp, size = arrays(), len(vector)
    index = np.arange(size).reshape(-1, *[1] * vector.ndim)

    def clear(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        system, definite = carry
        pivot, least = system[k, k], floor * (abs(xp.asarray(matrix)[k, k]) + (floor + flat / floor))
        row = system[k] / xp.maximum(abs(pivot), least)
        return xp.where(index == k, row, system - system[:, k][:, None] * row), definite & (pivot > least)

    system = xp.concatenate([matrix, vector[:, None]], axis=1)
    system, definite = repeat(size, clear, (system, xp.ones(vector.shape[1:], bool)))
    return system[:, size], definite


def solve(matrix: Array, vector: Array) -> Array:
    """Solve with a positive definite matrix."""
    return solve_modified(matrix, vector)[0] if len(vector) <= UNROLLED else arrays().linalg.solve(matrix, vector)
