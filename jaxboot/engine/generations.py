"""Keep JAX from reusing its traces of code that has changed.

JAX remembers the trace of a jitted helper, or of a loop's body, by the function's identity, whatever has become of
the globals that it reads. It also files each trace under a context, which here counts the changes that were noticed.
"""

import weakref
from contextlib import AbstractContextManager
from typing import NamedTuple

import jax

from jaxboot.engine import patches
from jaxboot.engine.reach import Reach

AS_IMPORTED = ""
"""The digest of jaxboot's code while nothing in it is patched."""
_context = jax.make_user_context((0, 0))


class Generation(NamedTuple):
    """The state of the code behind a call."""

    digest: str | None
    """Equal for code that traces alike; None where that cannot be told."""
    counts: tuple[int, int]
    """How often jaxboot's code, and the user's, has been seen to change."""

    def entered(self) -> AbstractContextManager[object]:
        """Trace within this."""
        return _context(self.counts)


class _Changes:
    """The code as it was last seen."""

    def __init__(self) -> None:
        self.of_library = self.of_user = 0
        self.patched = AS_IMPORTED
        self.parts: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()

    def library(self) -> Generation:
        found = patches.found()
        reach = Reach(found) if found else None
        digest = AS_IMPORTED if reach is None else reach.digest
        if digest != self.patched:
            self.patched, self.of_library = digest, self.of_library + 1
            patches.clear_memos()
        return Generation(digest if reach is None or reach.certain else None, (self.of_library, 0))

    def user(self, reach: Reach) -> int:
        if any(self.parts.get(part, digest) != digest for part, digest in reach.parts.items()):
            self.of_user += 1
        self.parts.update(reach.parts)
        return self.of_user


_changes = _Changes()


def of_library() -> Generation:
    """The generation of a call that holds jaxboot's classes alone."""
    return _changes.library()


def entered_for(function: object) -> AbstractContextManager[object]:
    """The context in which to trace a user's function afresh. Each kernel that it calls looks for patches itself."""
    return _context((_changes.of_library, _changes.user(Reach(function))))


def of_code(held: object) -> Generation:
    """The generation of a call that holds a user's code."""
    library, reach = _changes.library(), Reach(held)
    certain = reach.certain and library.digest is not None
    digest = f"{library.digest} {reach.digest}" if certain else None
    return Generation(digest, (library.counts[0], _changes.user(reach)))
