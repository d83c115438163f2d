"""The errors and the warning that jaxboot raises."""

import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import numpy as np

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
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        if _pending.get() is not None:
            return function(*args, **kwargs)
        pending: list[str] = []
        token = _pending.set(pending)
        try:
            with np.errstate(all="ignore"):
                result = function(*args, **kwargs)
        finally:
            _pending.reset(token)
        if pending:
            warnings.warn(" ".join(pending), InferenceWarning, stacklevel=2)
        return result

    return call
