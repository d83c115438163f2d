"""Count how often each row was drawn."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Number
from jaxboot.engine import platforms, strips
from jaxboot.numerics.loops import greatest

_COMPARED = 172  # up to this many rows, comparing beats scattering
_TERMS = 16  # comparisons fused into one pass over the counts
CHUNK = 4096  # draws between one scatter and the next
_NOWHERE = np.int32(2**31 - 1)


def tally(
    draw: Callable[[Array], Array], draws: Number, most: int | None, rows: int, batch: int, *, even: bool = False
) -> Array:
    """Counts of shape (rows, batch).

    Args:
        draw: gives the rows drawn at consecutive positions, in the shape (positions, batch).
        draws: how many positions count, in all replicates or in each. On a CPU the others cost nothing.
        most: a bound on `draws`, if one is known when compiling.
        even: each row expects one draw. A byte then holds its count, but for a chance below 1e-500, and a CPU keeps
            four times as many counts in its cache.
    """

    def drawn(turn: Array | int, chunk: int, index_of: Callable[[Array], Array] = jnp.asarray) -> Array:
        position = turn * chunk + jnp.arange(chunk, dtype=np.int32)
        return jnp.where(position[:, None] < draws, index_of(draw(position)), _NOWHERE)

    def in_chunks(chunk: int, add: Callable[[jax.Array, jax.Array], Array], empty: Array) -> Array:
        return lax.fori_loop(np.int32(0), greatest((-(-jnp.max(draws) // chunk)).astype(np.int32)), add, empty)

    if not platforms.on_cpu():
        if most is not None:
            return _by_column(drawn(0, most), rows)
        chunk, empty = max(rows, 64), jnp.zeros((rows, batch), np.int32)
        return in_chunks(chunk, lambda turn, counts: counts + _by_column(drawn(turn, chunk), rows), empty)
    compared = most is not None and max(rows, most) <= _COMPARED and batch >= 16
    in_strips = strips.wanted(rows, batch)
    chunk = _TERMS if compared else max((CHUNK if most else CHUNK // 4) // batch, 4)
    chunk, kind = min(chunk, 1 << ((most or chunk) - 1).bit_length()), np.uint8 if compared else np.int32

    def stored(turn: Array, index_of: Callable[[Array], Array] = jnp.asarray) -> Array:
        """The branch keeps XLA from merging the hash into its users, which would repeat it or lose its vector code."""
        return lax.cond(
            turn >= 0, lambda: drawn(turn, chunk, index_of).astype(kind), lambda: jnp.zeros((chunk, batch), kind)
        )

    def compare(turn: Array, counts: Array) -> Array:
        row = jnp.arange(rows, dtype=np.uint8)[:, None]
        return sum(((term == row).astype(np.uint8) for term in stored(turn)), counts)

    def flat_index(row: Array) -> Array:
        return strips.flat_index(row, rows) if in_strips else row * batch + jnp.arange(batch, dtype=np.int32)

    def scatter(turn: Array, counts: jax.Array) -> Array:
        return counts.at[stored(turn, flat_index).ravel()].add(1, mode="drop", wrap_negative_indices=False)

    if compared:
        return in_chunks(chunk, compare, jnp.zeros((rows, batch), np.uint8)).astype(np.int32)
    size = rows + -rows % strips.LENGTH if in_strips else rows * batch
    counts = in_chunks(chunk, scatter, jnp.zeros(size, np.uint8 if even else np.int32)).astype(np.int32)
    return (strips.joined(counts.reshape(strips.LENGTH, -1), rows) if in_strips else counts).reshape(rows, batch)


def _by_column(drawn: Array, rows: int) -> Array:
    def one(column: Array) -> Array:
        return jnp.zeros(rows, np.int32).at[column].add(1, mode="drop", wrap_negative_indices=False)

    return jax.vmap(one, 1, 1)(drawn)
