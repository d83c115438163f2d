"""The CPU and GPU forms of the basic kernels.

A CPU wants a loop over rows with replicates in the vector lanes. A GPU would launch a kernel for every turn of such a
loop, and wants cumulative operations instead. A program is traced in one form throughout.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import lax

from jaxboot.calling import Array

T = TypeVar("T")

_form: ContextVar[str | None] = ContextVar("jaxboot_form", default=None)


@contextmanager
def using(form: str | None) -> Iterator[None]:
    """Trace kernels in the form "cpu" or "gpu", whatever device will run them."""
    token = _form.set(form)
    try:
        yield
    finally:
        _form.reset(token)


def current() -> str | None:
    """The form in use, or None where it is still open."""
    return _form.get()


def on_cpu() -> bool:
    """Whether the CPU form is being traced."""
    return current() == "cpu"


def in_form(form: str | None, function: Callable[[], T]) -> T:
    """Trace `function` in this form. With None, trace both, and let the compiler keep the one for its device."""
    if form is None:
        return lax.platform_dependent(cpu=lambda: in_form("cpu", function), default=lambda: in_form("gpu", function))
    with using(form):
        return function()


def running_sum(values: Array, *, reverse: bool = False) -> Array:
    """The cumulative sum, in the type of `values`."""
    if not on_cpu() or drifts(values.dtype, len(values)):
        return lax.cumsum(values, reverse=reverse)
    return lax.scan(lambda total, value: (total + value,) * 2, jnp.zeros((), values.dtype), values, reverse=reverse)[1]


def running_product(factor: Callable[..., Array], *rows: Array) -> Array:
    """The cumulative product of `factor(*rows)`, an elementwise function."""
    if not on_cpu():
        return lax.cumprod(factor(*rows))
    return lax.scan(lambda product, row: (product * factor(*row),) * 2, jnp.ones(()), rows)[1]


def drifts(dtype: Any, length: int) -> bool:
    """Whether accumulating this many terms one by one loses digits that matter."""
    return dtype == jnp.float32 and length > 128


def search(ordered: Array, values: Array, side: str = "left") -> Array:
    """`searchsorted`, with no loop in the GPU form."""
    method = "scan" if on_cpu() else "scan_unrolled"
    return jnp.searchsorted(ordered, values, side=side, method="compare_all" if len(ordered) <= 32 else method)
