"""Deal rows at random into groups of fixed sizes, by selection sampling (Fan, Muller and Rezucha, 1962).

Each row in turn draws a number below the count of rows that are left in its stratum. It joins the first `g` groups if
that number is below the vacancies that are left in them.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.engine import platforms


def dealt(draws: Array, sizes: Array, first: Array) -> Array:
    """The group of each row, of shape (rows, batch).

    Args:
        draws: each row's number, of that shape.
        sizes: for each row and each group but the last, the size in its stratum of that group and all before it.
        first: the first row of each row's stratum. A stratum's rows are consecutive.
    """
    last = np.int32(sizes.shape[1])
    if platforms.on_cpu():

        def deal(left: jax.Array, row: tuple[Array, Array, Array]) -> tuple[jax.Array, Any]:
            draw, fresh, starts = row
            left = jnp.where(starts, fresh[:, None], left)
            joins = (draw < left).astype(np.int32)
            return left - joins, last - (sum(joins) if last <= 8 else joins.sum(0, dtype=np.int32))

        rows = (draws, sizes, first == jnp.arange(len(first)))
        return lax.scan(deal, jnp.zeros((last, draws.shape[1]), np.int32), rows)[1]

    # A GPU wants no loop over rows. So all rows decide at once, on the last round's decisions, until none changes.
    # That has one fixed point, and takes a few dozen rounds at any size.
    def revise(state: tuple[jax.Array, jax.Array]) -> tuple[Any, jax.Array]:
        joined, _ = state
        before = lax.cumsum(joined) - joined
        joins = (draws[:, None] < sizes[..., None] - (before - before[first])).astype(np.int32)
        return joins, (joins != joined).any()

    start = jnp.zeros((*sizes.shape, draws.shape[1]), np.int32), jnp.asarray(True)
    return last - lax.while_loop(lambda state: state[1], revise, start)[0].sum(1, dtype=np.int32)
