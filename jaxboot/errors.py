"""The errors and the warning that jaxboot raises."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

import numpy as np

from jaxboot.calling import holding, standard
from jaxboot.incidents import unwatched

P = ParamSpec("P")
R = TypeVar("R")


class InputError(ValueError):
    """An argument cannot be used. The message names the cause and the way out."""


class CheckpointError(InputError, OSError):
    """A checkpoint folder cannot be read or written, or belongs to something else."""


class InferenceWarning(UserWarning):
    """A result was computed, but needs care in reading."""


_MOST_SUBJECTS = 8
_Pending = dict[str, list[str]]
"""Each message, with what it concerns."""

_pending: ContextVar[_Pending | None] = ContextVar("jaxboot_pending_warnings", default=None)
_subject: ContextVar[tuple[str, ...]] = ContextVar("jaxboot_subject", default=())


def concerning(subject: str) -> AbstractContextManager[None]:
    """Warnings within this name the subject: a group, or a quantity."""
    return holding(_subject, (*_subject.get(), subject))


def _text(pending: _Pending) -> str:
    def named(message: str, subjects: list[str]) -> str:
        known = list(filter(None, subjects))
        if len(known) > _MOST_SUBJECTS:
            known[_MOST_SUBJECTS - 1 :] = [f"{len(known) - _MOST_SUBJECTS + 1:,} more"]
        return f"For {' and '.join(known)}: {message}" if known else message

    return " ".join(named(*item) for item in pending.items())


def warn(message: str) -> None:
    """Add to the one warning of the public call in progress, or warn now when there is none."""
    pending, subject = _pending.get(), ", ".join(filter(None, _subject.get()))
    if pending is None:
        warnings.warn(_text({message: [subject]}), InferenceWarning, stacklevel=2)
    elif subject not in pending.setdefault(message, []):
        pending[message].append(subject)


@contextmanager
def muted() -> Iterator[None]:
    """Drop the warnings of trial computations, whose results the caller never sees."""
    with holding(_pending, {}), np.errstate(all="ignore"), unwatched():
        yield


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
        pending: _Pending = {}
        with holding(_pending, pending), np.errstate(all="ignore"), standard():
            result = function(*args, **kwargs)
        if pending:
            warnings.warn(_text(pending), InferenceWarning, stacklevel=2)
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
