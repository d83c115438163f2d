"""The switch between the two ways of calling.

Outside any JAX transformation a call computes in float64 and returns NumPy. Under `jit`, `vmap` or `grad` it is a
pure JAX function in the caller's precision. Methods do not ask which applies: they use the helpers here, which do the
right thing in both.
"""

import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

Array: TypeAlias = np.ndarray | jax.Array
"""A NumPy array in a concrete call, and a JAX array under a transformation."""
Number: TypeAlias = Array | float | np.number | np.bool_
"""An array, or a plain number that broadcasts against one."""
Tree: TypeAlias = Any
"""An array, or nested dicts and tuples of arrays."""
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])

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
_answers: contextvars.ContextVar[list[bool] | None] = contextvars.ContextVar("jaxboot_answers", default=None)

with jax.core.eval_context():
    _CONCRETE = get_opaque_trace_state()


def tracing() -> bool:
    """Whether a JAX transformation is in progress."""
    return not _in_numpy.get() and get_opaque_trace_state() != _CONCRETE


@contextmanager
def in_numpy() -> Iterator[None]:
    """Run formulas in NumPy. All their values must be concrete, and they must start no transformation."""
    with holding(_in_numpy, True), np.errstate(all="ignore"):
        yield


def _holds_tracer(trees: Tree) -> bool:
    return tracing() and any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_traced(*trees: Tree) -> bool:
    """Whether any of these values is hidden by a transformation, and so cannot be checked."""
    answer, answers = _holds_tracer(trees), _answers.get()
    if answers is not None:
        answers.append(answer)
    return answer


@contextmanager
def recording(answers: list[bool] | None) -> Iterator[None]:
    """Add each answer of `is_traced` to a list. Two traces with equal lists took the same ways through jaxboot.

    None leaves out the answers that change no result.
    """
    with holding(_answers, answers):
        yield


def arrays(*values: Tree) -> Any:
    """NumPy, which compiles nothing, or `jax.numpy`: the module of this call, or else the one these values need."""
    return jnp if (_holds_tracer(values) if values else tracing()) else np


def seen(condition: Number) -> bool:
    """Whether a condition can be seen to hold anywhere, and so be refused or warned of. A traced one never can."""
    return not is_traced(condition) and bool(np.any(condition))


def _switched(traced: Callable[..., bool], instead: Callable[..., object]) -> Callable[[F], F]:
    def decorate(function: Any) -> Any:
        return functools.wraps(function)(lambda *a, **k: (instead if traced(a, k) else function)(*a, **k))

    return decorate


def traced_as(twin: Callable[..., object]) -> Callable[[F], F]:
    """Give a NumPy function the twin that stands in for it under a transformation."""
    return _switched(lambda *_: tracing(), twin)


def if_concrete_else(instead: Callable[..., object]) -> Callable[[F], F]:
    """Mark a function that must see its arguments' values. Where any is traced, `instead` gets them."""
    return _switched(is_traced, instead)


if_concrete = if_concrete_else(lambda *args, **options: None)
"""Mark a check that must see its arguments' values. Where any is traced it is skipped, and gives None."""
outside_transformations = traced_as(lambda *args, **options: None)
"""Mark a function that any transformation skips, whatever its arguments."""


@if_concrete_else(lambda keep, *columns: columns)
def kept(keep: Array, *columns: Array) -> tuple[Array, ...]:
    """The rows to `keep`. Traced columns cannot change their length, so the other rows must be harmless."""
    return tuple(column[keep] for column in columns)


@contextmanager
def holding(variable: contextvars.ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable this value for a while."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def real(value: Any) -> Array:
    """`value` as a float array of this call's kind and precision."""
    return arrays().asarray(value.view() if type(value) is np.ndarray else value, dtype=float)


def precision(dtype: str = "float64") -> AbstractContextManager[object]:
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

    def call(*args: object) -> T:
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


def run(function: Callable[..., Tree], *args: object, **options: object) -> Tree:
    """Call a JAX function in the way that suits the caller."""
    with precision():
        return returned(function(*unshared(args), **options))


def constant(tree: Tree) -> Tree:
    """The same values, through which no gradient flows."""
    return jax.lax.stop_gradient(tree) if tracing() else tree


def remember(owner: object, name: Hashable, compute: Callable[[], T]) -> T:
    """Compute something once for a frozen result. What is traced is held by a traced result alone, for that trace."""
    held = owner.__dict__.setdefault("_kept", {})
    if name not in held and tracing():
        if not _holds_tracer(owner):
            return compute()
        if owner.__dict__.get("_kept_for") != get_opaque_trace_state():
            owner.__dict__.update(_kept_for=get_opaque_trace_state(), _kept_in_trace={})
        held = owner.__dict__["_kept_in_trace"]
    if name not in held:
        held[name] = compute()
    return held[name]
