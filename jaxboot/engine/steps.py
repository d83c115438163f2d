"""Say so when a step function is differentiated, where JAX would silently give zero."""

import functools
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero

from jaxboot.calling import Array, holding, traced_as
from jaxboot.errors import InputError, warn

_strict: ContextVar[bool] = ContextVar("jaxboot_strict_gradients", default=False)


class NoGradientError(InputError):
    """A gradient was asked for that says nothing useful."""


def strict() -> AbstractContextManager[None]:
    """Within this, a gradient that would warn raises instead."""
    return holding(_strict, True)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _guard(value: Array, message: str, fatal: bool) -> Array:
    return value


def _guard_jvp(message: str, fatal: bool, primals: tuple[Array], tangents: tuple[Any]) -> tuple[Array, Array]:
    if not isinstance(tangents[0], SymbolicZero):
        if fatal or _strict.get():
            raise NoGradientError(message)
        warn(message)
    return primals[0], tangents[0]


_guard.defjvp(_guard_jvp, symbolic_zeros=True)


@traced_as(_guard)
def guard(value: Any, message: str, fatal: bool) -> Array:
    """`value` itself. Differentiating with respect to it warns with `message`, or raises it if `fatal`."""
    return value
