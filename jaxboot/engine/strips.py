"""One long replicate, cut into strips of consecutive rows that lie side by side in a CPU's vector lanes.

Counts are drawn in this layout and handed on as an ordinary column. Where they are next cut up again, XLA cancels the
two transposes, so the layout affects speed alone.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array
from jaxboot.engine import platforms
from jaxboot.numerics.loops import at

LENGTH = 64
"""The rows in a strip."""
_LEAST_ROWS = 16 * LENGTH


def wanted(rows: int, batch: int) -> bool:
    """Whether a batch of this shape is computed in strips."""
    return platforms.on_cpu() and batch == 1 and rows >= _LEAST_ROWS


def cut(column: Array) -> Array:
    """Shape (LENGTH, strips), with zeros after the last row."""
    return jnp.pad(jnp.ravel(column), (0, -len(column) % LENGTH)).reshape(-1, LENGTH).T


def cut_shared(column: Array) -> Array:
    """`cut`, for a column that all replicates share. XLA lifts a gather out of their loop, but not a transpose."""
    rows = jnp.arange(LENGTH, dtype=np.int32)[:, None] + LENGTH * jnp.arange(-(-len(column) // LENGTH), dtype=np.int32)
    return jnp.ravel(column).at[rows].get(mode="fill", fill_value=0, wrap_negative_indices=False)


def joined(strips: Array, rows: int) -> Array:
    """The inverse of `cut`."""
    return strips.T.ravel()[:rows]


def flat_index(row: Array, rows: int) -> Array:
    """Where `cut` puts a row, as a flat index."""
    return (row & LENGTH - 1) * -(-rows // LENGTH) + (row >> LENGTH.bit_length() - 1)


def rowwise(function: Callable[..., Array], counts: Array, *columns: Array) -> Array:
    """An elementwise `function(counts, *columns)`, computed in the layout in which the counts were drawn."""
    if not holds(counts):
        return function(counts, *columns)
    return joined(function(cut(counts), *map(cut_shared, columns)), len(counts)).reshape(counts.shape)


def taken(counts: Array, index: Any, factor: Array) -> Array:
    """The rows `index` of `counts`, all in range, each times its `factor`."""
    ones = [1] * (counts.ndim - 1)
    if not holds(counts):
        return at(counts, index) * factor.reshape(-1, *ones)
    found = at(cut(counts).ravel(), flat_index(cut_shared(index), len(counts))) * cut_shared(factor)
    return joined(found, len(index)).reshape(-1, *ones)


def holds(counts: Array) -> bool:
    """Whether these counts were drawn in strips."""
    return wanted(len(counts), counts.size // len(counts) * platforms.width())
