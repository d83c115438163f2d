"""The CPU and GPU versions of the basic kernels.

A CPU wants a loop over rows with replicates in the vector lanes. A GPU would launch a kernel for every turn of such a
loop, and wants cumulative operations instead. A program is traced for one platform throughout. A concrete call uses
NumPy's own operations.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from jaxboot.calling import Array, arrays, holding, in_numpy, tracing
from jaxboot.numerics.loops import at, broadcasting, dot, repeat, running

T = TypeVar("T")

_platform: ContextVar[str | None] = ContextVar("jaxboot_platform", default=None)
_width: ContextVar[int | None] = ContextVar("jaxboot_width", default=None)

LONG = 512
"""Past this many rows, the CPU kernels change from wide batches to narrow ones."""
NARROW = 8
"""XLA compiles a loop to one native kernel only if a turn touches little memory: about this many elements an array."""


def using(platform: str | None) -> AbstractContextManager[None]:
    """Trace the kernels of "cpu" or "gpu", whatever device will run them."""
    return holding(_platform, platform)


def across(batch: int) -> AbstractContextManager[None]:
    """Say that the code traced within runs under a `vmap` this wide. It affects speed alone."""
    return holding(_width, batch * (_width.get() or 1))


def width() -> int:
    """How many replicates the code now being traced is known to run in."""
    return _width.get() or 1


def _unroll(rows: int) -> int:
    return min(max(NARROW // (_width.get() or NARROW), 1), 4) if rows > LONG else 1


def current() -> str | None:
    """The platform in use, or None where it is still open."""
    return _platform.get()


def on_cpu() -> bool:
    """Whether the CPU's kernels are being traced."""
    return tracing() and current() == "cpu"


def on_platform(platform: str | None, function: Callable[[], T]) -> T:
    """Trace `function` for this platform. With None, trace both, and let the compiler keep the one for its device."""
    if platform is None:
        return lax.platform_dependent(
            cpu=lambda: on_platform("cpu", function), default=lambda: on_platform("gpu", function)
        )
    with using(platform):
        return function()


def running_sum(values: Array, *, reverse: bool = False) -> Array:
    """The cumulative sum along the first axis, in the type of `values`."""
    if not tracing():
        return np.cumsum(values[::-1], axis=0)[::-1] if reverse else np.cumsum(values, axis=0)
    if not on_cpu() or drifts(values.dtype, len(values)):
        return lax.cumsum(jnp.asarray(values), reverse=reverse)
    return _scanned(jnp.add, values, reverse)


def segment_sums(values: Array, restarts: Array | None, *, reverse: bool = False) -> Array:
    """The cumulative sum along the first axis, which starts afresh at each row that `restarts` marks."""
    if on_cpu():
        return _scanned(jnp.add, values, reverse, restarts, unroll=1)
    if restarts is None:
        return running_sum(values, reverse=reverse)
    xp, way = arrays(), slice(None, None, -1 if reverse else 1)
    values, row = values[way], xp.arange(len(values), dtype=np.int32)
    before = broadcasting(row - running_max(xp.where(restarts[way], row, 0)), values)

    def double(turn: Array | int, sums: Array) -> Array:
        """A difference of two long sums would lose a small segment's digits."""
        return sums + xp.where(before >> turn > 0, at(sums, xp.maximum(row - (1 << turn), 0)), 0)

    return repeat((len(values) - 1).bit_length(), double, values)[way]


def outer_sums(terms: list[tuple[Array, Array]]) -> Any:
    """The sum of `factor * outer(vector, vector)` over the rows of each pair, which may have a batch axis last."""
    if terms[0][1].ndim == 2:
        return sum(dot(vectors.T * factors, vectors) for factors, vectors in terms)

    def add(so_far: jax.Array, pairs: list[tuple[Array, Array]]) -> tuple[jax.Array, None]:
        return so_far + sum(left[:, None] * right for left, right in pairs), None

    (size, batch), pairs = terms[0][1].shape[1:], [(vectors * factors[:, None], vectors) for factors, vectors in terms]
    return lax.scan(add, jnp.zeros((size, size, batch), terms[0][1].dtype), pairs)[0]


def running_max(values: Array, *, reverse: bool = False) -> Array:
    """The cumulative maximum of numbers from 0 up."""
    return _scanned(jnp.maximum, values, reverse) if on_cpu() else running("maximum", values, reverse=reverse)


def running_min(values: Array, *, reverse: bool = False) -> Array:
    """The cumulative minimum. Concrete values stay in NumPy, even under a transformation."""
    if arrays(values) is np:
        with in_numpy():
            return running("minimum", values, reverse=reverse)
    if not on_cpu():
        return running("minimum", values, reverse=reverse)
    return _scanned(jnp.minimum, values, reverse, first=np.inf)


def _scanned(
    join: Callable[[Array, Array], jax.Array],
    values: Array,
    reverse: bool,
    restarts: Array | None = None,
    unroll: int = 0,
    first: float = 0,
) -> Array:
    """Join the rows one by one, from `first`, and from 0 at each restart."""

    def step(so_far: jax.Array, row: tuple[Array, Array | None]) -> tuple[jax.Array, jax.Array]:
        value, restart = row
        joined = join(so_far if restart is None else jnp.where(restart, 0, so_far), value)
        return joined, joined

    start = jnp.full(values.shape[1:], first, values.dtype)
    return lax.scan(step, start, (values, restarts), reverse=reverse, unroll=unroll or _unroll(len(values)))[1]


def running_product(factor: Callable[..., Any], *rows: Array) -> Array:
    """The cumulative product of `factor(*rows)`, an elementwise function."""
    if not tracing():
        return np.cumprod(factor(*rows))
    if not on_cpu():
        return lax.cumprod(factor(*rows))
    unroll = _unroll(len(rows[0]))
    if unroll > 1:  # too few replicates for a vector, so compute the factors first, along the rows
        factor, rows = lambda ready: ready, (factor(*rows),)
    return lax.scan(lambda product, row: (product * factor(*row),) * 2, jnp.ones(()), rows, unroll=unroll)[1]


def drifts(dtype: DTypeLike, length: int) -> bool:
    """Whether accumulating this many terms one by one loses digits that matter."""
    return dtype == jnp.float32 and length > 128


def search(ordered: Array, values: Array, side: str = "left") -> Array:
    """`searchsorted`, with no loop on a GPU."""
    if not tracing():
        return np.searchsorted(ordered, values, side="left" if side == "left" else "right")
    method = "scan" if on_cpu() else "scan_unrolled"
    if len(ordered) <= 32 or len(ordered) * np.size(values) <= LONG:  # one kernel, where a loop takes several
        method = "compare_all"
    return jnp.searchsorted(ordered, values, side=side, method=method)


def count_above(falling: Array, height: Array) -> Array:
    """How many leading values of a falling sequence are above `height`."""
    rows = len(falling)
    if not on_cpu() or rows <= LONG:
        return (falling > height).sum(dtype=jnp.int32)

    def halve(count: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        further = jnp.minimum(count + step, rows)
        return jnp.where(falling[further - 1] > height, further, count), None

    return lax.scan(halve, jnp.int32(0), 1 << jnp.arange(rows.bit_length(), dtype=jnp.int32), reverse=True)[0]
