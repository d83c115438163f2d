"""The switch between the two ways of calling.

Outside any JAX transformation a call computes in float64 and returns NumPy. Under `jit`, `vmap` or `grad` it is a
pure JAX function in the caller's precision. No other module decides which of the two applies.
"""

import contextvars
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

Array: TypeAlias = Any
"""A NumPy array in a concrete call, and a JAX array under a transformation."""
Tree: TypeAlias = Any
"""An array, or nested dicts and tuples of arrays."""
T = TypeVar("T")

_TRANSFERS = (jax.transfer_guard_host_to_device, jax.transfer_guard_device_to_device, jax.transfer_guard_device_to_host)
_STANDARD: dict[Any, str] = {
    jax.numpy_dtype_promotion: "standard",
    jax.numpy_rank_promotion: "allow",
    **dict.fromkeys(_TRANSFERS, "allow"),
}
_CARRIED: tuple[Any, ...] = (
    *_STANDARD, jax.enable_x64, jax.debug_nans, jax.debug_infs, jax.default_device, jax.default_matmul_precision,
    jax.default_prng_impl, jax.threefry_partitionable, jax.log_compiles,
)  # fmt: skip
_in_numpy = contextvars.ContextVar("jaxboot_in_numpy", default=False)

with jax.core.eval_context():
    _CONCRETE = get_opaque_trace_state()


def tracing() -> bool:
    """Whether a JAX transformation is in progress."""
    return not _in_numpy.get() and get_opaque_trace_state() != _CONCRETE


@contextmanager
def in_numpy() -> Iterator[None]:
    """Run formulas in NumPy. All their values must be concrete, and they must start no transformation."""
    token = _in_numpy.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _in_numpy.reset(token)


def is_traced(*trees: Tree) -> bool:
    """Whether any of these values is hidden by a transformation, and so cannot be checked."""
    return tracing() and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def arrays() -> Any:
    """The array module of this call: a formula written against it runs in NumPy, with no compilation, or in JAX."""
    return np if _in_numpy.get() or not tracing() else jnp


def real(value: Any) -> Array:
    """`value` as a float array of this call's kind and precision."""
    return arrays().asarray(value.view() if type(value) is np.ndarray else value, dtype=float)


def precision(dtype: str = "float64") -> AbstractContextManager[Any]:
    """The precision for this call's JAX work: `dtype` in a concrete call, else the caller's own."""
    return nullcontext() if tracing() else jax.enable_x64(dtype == "float64")


@contextmanager
def standard() -> Iterator[None]:
    """The JAX settings that the formulas are written for, whatever the caller's are. They change no number.

    A concrete call also leaves any mesh, since it places its own arrays.
    """
    with ExitStack() as stack:
        for setting, value in _STANDARD.items():
            if setting.value not in (value, None):
                stack.enter_context(setting(value))
        if not tracing() and not jax.sharding.get_abstract_mesh().empty:
            stack.enter_context(jax.set_mesh(None))
        if not tracing() and getattr(jax.config, "jax_disable_jit", False):
            stack.enter_context(jax.disable_jit(False))
        yield


def carried(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, to be run by another thread under the settings that this thread has now."""
    values, context = [(setting, setting.value) for setting in _CARRIED], contextvars.copy_context()

    def call(*args: Any) -> T:
        with ExitStack() as stack:
            for setting, value in values:
                if setting.value != value:
                    stack.enter_context(setting(value))
            return context.copy().run(function, *args)

    return call


def returned(tree: Tree) -> Tree:
    """Results as the caller gets them: NumPy arrays and scalars, unless a transformation is in progress."""
    return tree if tracing() else jax.tree.map(lambda leaf: np.array(leaf)[()], tree)


def unshared(tree: Tree) -> Tree:
    """The same values, with each NumPy array a new object.

    While a compiled program holds an array as a constant, JAX remembers its conversion by the array's identity,
    and wrongly reuses that in the other precision.
    """
    return jax.tree.map(lambda leaf: leaf.view() if type(leaf) is np.ndarray else leaf, tree)


def run(function: Callable[..., Tree], *args: Any, **options: Any) -> Tree:
    """Call a JAX function in the way that suits the caller."""
    with precision():
        return returned(function(*unshared(args), **options))


def constant(tree: Tree) -> Tree:
    """The same values, through which no gradient flows."""
    return jax.lax.stop_gradient(tree) if tracing() else tree
