"""The two kinds of entry in `reasons`. Designs and methods are named by patterns, as in "Cox fit: *|log-rank*"."""

import dataclasses
import fnmatch
import functools
import re


@functools.cache
def _matches(name, patterns):
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in patterns.split("|"))


@dataclasses.dataclass(frozen=True)
class _ForPairs:
    designs: str
    methods: str

    def concerns(self, design, method):
        return _matches(design, self.designs) and _matches(method, self.methods)

    def idle_patterns(self, designs, methods):
        sides = ((self.designs, designs), (self.methods, methods))
        return [one for all, names in sides for one in all.split("|") if not any(_matches(name, one) for name in names)]


@dataclasses.dataclass(frozen=True)
class Reason(_ForPairs):
    """A warning or a refusal that is true of these pairs."""

    kind: str
    words: str
    """A regular expression for part of the message."""
    excuses: tuple[str, ...] = ()
    """The checks that need not hold in a run that says this. All others must."""

    def explains(self, note):
        return note.kind == self.kind and re.search(self.words, note.text) is not None


@dataclasses.dataclass(frozen=True)
class Exemption(_ForPairs):
    """Checks that cannot apply to these pairs, for a reason in the mathematics."""

    checks: tuple[str, ...]
    why: str


def warns(words, designs, methods, *excuses):
    return Reason(designs, methods, "warns", words, excuses)


def refuses(words, designs, methods, *excuses):
    return Reason(designs, methods, "refuses", words, excuses)


def exempt(designs, methods, *checks, why):
    return Exemption(designs, methods, checks, why)
