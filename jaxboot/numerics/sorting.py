"""The order of rows by several keys."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, arrays, constant, if_concrete_else
from jaxboot.numerics.loops import at, greatest

_PACKED_ROWS = range(48, 2**16 + 1)


def _traced_order(keys: list[Array], idle: Array | int = 0) -> Array:
    """XLA sorts one column of integers ten times as fast as several keys, and sorting is most of a simulated trial.

    So the row's number replaces the last bits of its time. Where that leaves two times equal the order is checked, and
    should a row be misplaced, the full sort is done after all.
    """
    rows, known = len(keys[0]), [key for key in keys[2:] if arrays(key) is np]
    keys = constant([jnp.asarray(key) for key in keys])
    if keys[0].dtype != np.float64 or rows not in _PACKED_ROWS:
        return jnp.lexsort(keys[::-1])
    bits, start = (rows - 1).bit_length(), np.lexsort([np.arange(rows), *known[::-1]])
    packed = (lax.bitcast_convert_type(keys[0], np.int64) >> bits + 1 << 1 | keys[1]) << bits | np.argsort(start)
    packed = lax.sort(packed, is_stable=False)
    order = at(start, packed & (1 << bits) - 1)

    def checked() -> Array:
        rising = order[1:] > order[:-1]
        for key in keys[::-1]:
            ordered = at(key, order)
            rising = (ordered[1:] > ordered[:-1]) | ((ordered[1:] == ordered[:-1]) & rising)
        return lax.cond(greatest(~rising.all()), lambda: jnp.lexsort(keys[::-1]).astype(order.dtype), lambda: order)

    doubtful = (packed[0] < 0) | ((jnp.diff(packed >> bits + 1) == 0) & (np.arange(1, rows) >= idle)).any()
    return lax.cond(greatest(doubtful), checked, lambda: order)


@if_concrete_else(_traced_order)
def sorted_order(keys: list[Array], idle: Array | int = 0) -> Array:
    """The stable order by times, then by flags, then by any further keys.

    `idle` counts rows of time 0 with the flag set, whose order among themselves does not matter.
    """
    return np.lexsort(keys[::-1])


def _traced_code_order(codes: Array) -> Array:
    bits = (len(codes) - 1).bit_length()
    if 2 * bits > 31:
        return jnp.argsort(codes, stable=True).astype(np.int32)
    return (
        lax.sort(jnp.asarray(codes) << bits | jnp.arange(len(codes), dtype=np.int32), is_stable=False) & (1 << bits) - 1
    )


@if_concrete_else(_traced_code_order)
def code_order(codes: Array) -> Array:
    """The stable order of 32-bit codes, each from 0 to below their number."""
    return np.argsort(codes, kind="stable").astype(np.int32)


@jax.custom_jvp
def _traced_ascending(values: Array) -> Array:
    """Numbers from 0 up have the order of their bits, which XLA sorts several times as fast."""
    bits = lax.bitcast_convert_type(values, np.dtype(f"int{8 * values.dtype.itemsize}"))
    return lax.bitcast_convert_type(lax.sort(bits, is_stable=False), values.dtype)


_traced_ascending.defjvps(lambda tangent, _, values: at(tangent, jnp.argsort(values)))


@if_concrete_else(_traced_ascending)
def ascending(values: Array) -> Array:
    """Numbers from 0 to infinity, sorted."""
    return np.sort(values)
