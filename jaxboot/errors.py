"""The errors and the warning that jaxboot raises."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import numpy as np

from jaxboot.calling import standard

P = ParamSpec("P")
R = TypeVar("R")


class InputError(ValueError):
    """An argument cannot be used. The message names the cause and the way out."""


class CheckpointError(InputError, OSError):
    """A checkpoint folder cannot be read or written, or belongs to something else."""


class InferenceWarning(UserWarning):
    """A result was computed, but needs care in reading."""


_pending: ContextVar[list[str] | None] = ContextVar("jaxboot_pending_warnings", default=None)


def warn(message: str) -> None:
    """Add to the one warning of the public call in progress, or warn now when there is none."""
    pending = _pending.get()
    if pending is None:
        warnings.warn(message, InferenceWarning, stacklevel=2)
    elif message not in pending:
        pending.append(message)


@contextmanager
def muted() -> Iterator[None]:
    """Drop the warnings of trial computations, whose results the caller never sees."""
    token = _pending.set([])
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _pending.reset(token)


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Mark an entry point: all that it has to say becomes one warning, at the caller's line.

    NumPy's floating-point warnings are silenced inside, since infinite replicates are ordinary data here.
    JAX's settings are the standard ones.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if _pending.get() is not None:
            with standard():
                return function(*args, **kwargs)
        pending: list[str] = []
        token = _pending.set(pending)
        try:
            with np.errstate(all="ignore"), standard():
                result = function(*args, **kwargs)
        finally:
            _pending.reset(token)
        if pending:
            warnings.warn(" ".join(pending), InferenceWarning, stacklevel=2)
        return result

    call._public = True  # type: ignore[attr-defined]
    return call


def public_methods(cls: type[R]) -> type[R]:
    """Make an entry point of each method and property that a class offers its users."""
    for name, member in list(vars(cls).items()):
        if name.startswith(("_", "tree_")) and name not in ("__init__", "__call__", "__repr__", "_repr_html_"):
            continue
        if isinstance(member, property) and member.fget and not hasattr(member.fget, "_public"):
            setattr(cls, name, member.getter(public(member.fget)))
        elif isinstance(member, classmethod):
            setattr(cls, name, classmethod(public(member.__func__)))
        elif inspect.isfunction(member) and not hasattr(member, "_public"):
            setattr(cls, name, public(member))
    return cls
