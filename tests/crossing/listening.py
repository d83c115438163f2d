"""Hear a call's warnings one by one, and share a result among methods without losing its warnings."""

import contextlib
import warnings
from typing import NamedTuple
from unittest import mock

import jaxboot as jb

_listeners = []


class Note(NamedTuple):
    kind: str
    """Either "warns" or "refuses"."""
    text: str
    subject: str = ""


def _separately(pending):
    """Stands in for the function that joins all the messages of a call into one warning."""
    tell(Note("warns", text, subject) for text, subjects in pending.items() for subject in subjects)
    return ""


def tell(notes):
    _listeners[-1].extend(notes)


@contextlib.contextmanager
def listening():
    """Gives the list of what is said within. A refusal ends the block, and is the last entry."""
    _listeners.append(notes := [])
    try:
        with mock.patch("jaxboot.errors._text", _separately), warnings.catch_warnings():
            warnings.simplefilter("ignore", jb.InferenceWarning)
            yield notes
    except jb.InputError as error:
        notes.append(Note("refuses", str(error)))
    finally:
        _listeners.pop()


def heard(function, *args):
    """The function's value, or None if it refuses; and what it said."""
    value = None
    with listening() as notes:
        value = function(*args)
    return value, notes


def shared(memo, key, function, others=()):
    """The function's value, computed once. Each caller hears its warnings, but for those about the parts `others`."""
    if key not in memo:
        memo[key] = heard(function)
    value, notes = memo[key]
    if notes and notes[-1].kind == "refuses":
        raise jb.InputError(notes[-1].text)
    tell(note for note in notes if not any(repr(name) in note.subject for name in others))
    return value
