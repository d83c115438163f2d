"""Count how often each row was drawn."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.engine import forms

_BYTE = 255
_TERMS = 20  # comparisons fused into one pass over the counts


def tally(drawn: Array, rows: int, *, even: bool = False) -> Array:
    """Counts of shape (rows, lanes) from row numbers of shape (draws, lanes). The number `rows` counts nowhere.

    `even` says that each row expects one draw. A byte then holds its count, but for a chance below 1e-500, and a CPU
    keeps four times as many counts in its cache.
    """
    if forms.on_cpu() and max(rows, len(drawn)) <= _BYTE and drawn.shape[1] >= 16:
        return _by_comparison(drawn, rows)
    return _by_scatter(drawn, rows, np.uint8 if even and forms.on_cpu() else np.int32).astype(np.int32)


def _by_scatter(drawn: Array, rows: int, dtype: type) -> Array:
    def one(lane: Array) -> Array:
        return jnp.zeros(rows, dtype).at[lane].add(1, mode="drop", wrap_negative_indices=False)

    return one(drawn[:, 0])[:, None] if drawn.shape[1] == 1 else jax.vmap(one, 1, 1)(drawn)


def _by_comparison(drawn: Array, rows: int) -> Array:
    """Compare every draw with every row, a byte to a lane: at this size, faster than a scatter's scalar stores."""
    draws, lanes = drawn.shape
    terms = max(size for size in range(1, _TERMS + 1) if draws % size == 0)
    drawn = drawn.astype(np.uint8)
    if terms < 4 or terms == draws:  # at least two passes, so that the draws are stored and not hashed once per row
        terms = min(_TERMS, -(-draws // 2))
        drawn = jnp.pad(drawn, ((0, -draws % terms), (0, 0)), constant_values=_BYTE)
    row = jnp.arange(rows, dtype=np.uint8)[:, None]

    def add(counts: Array, group: Array) -> tuple[Array, None]:
        for term in range(terms):
            counts = counts + (group[term] == row).astype(np.uint8)
        return counts, None

    return lax.scan(add, jnp.zeros((rows, lanes), np.uint8), drawn.reshape(-1, terms, lanes))[0]
