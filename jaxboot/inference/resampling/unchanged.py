"""Refuse to mix a result's replicates with those of a subclass that has changed since.

The first check of a result notes what the subclass computes, and each later one compares with that.
"""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, Tree, outside_transformations
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.fingerprint import LIBRARY, holds_subclass
from jaxboot.engine.kernels import kernel
from jaxboot.engine.padding import trimmed
from jaxboot.engine.stream import Stream, seed_of
from jaxboot.errors import InputError
from jaxboot.schemes.base import Plan
from jaxboot.statistics.evaluation import Outcome, evaluate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import picklable

_NOTE = "_subclass_note"


class _Note(NamedTuple):
    library: str
    """What took the digest. One that was pickled under other versions cannot be compared with a new one."""
    digest: str
    statistic: Statistic | None = None
    """The statistic whose digest it is, of which the result may since have become a part."""

    def __reduce__(self) -> tuple[type, tuple[Tree, ...]]:
        if picklable(self.statistic):
            return _Note, tuple(self)
        return _Note, ("", "")


@kernel
def _value(statistic: Statistic, sample: Sample) -> Outcome:
    with platforms.using("cpu"):
        return evaluate(statistic, sample, sample.frequency)


@kernel
def _weights(plan: Plan, seed: Array, items: Array) -> Array:
    with platforms.using("cpu"):
        return plan.draw(Stream(seed, items))


def _note_of(owner: object) -> _Note | None:
    note = vars(owner).get(_NOTE)
    return note if note is not None and note.library == LIBRARY else None


def _compare(owner: object, now: _Note, role: str) -> None:
    before = _note_of(owner)
    if before is None:
        vars(owner)[_NOTE] = now
    elif before.digest != now.digest:
        raise InputError(
            f"The {role} has changed since this result was computed: a method of its class, or a variable or helper "
            "that it uses, is no longer the same. Compute the result again."
        )


@outside_transformations
def check_statistic(owner: object, statistic: Statistic | None, sample: Sample) -> None:
    """Refuse a statistic whose subclass, or family, computes something other than it first did for `owner`."""
    if statistic is None or not holds_subclass(statistic):
        return
    before = _note_of(owner)
    if before is not None and before.statistic is not None:
        statistic = before.statistic
    digest = _value.digest(statistic, trimmed(sample, statistic.reads()))
    _compare(owner, _Note(LIBRARY, digest, statistic), "statistic")


@outside_transformations
def check_plan(owner: object, plan: Plan) -> None:
    """Refuse a plan whose subclass draws in another way than it first did for `owner`."""
    if holds_subclass(plan):
        digest = _weights.digest(plan, seed_of(0), np.zeros(1, np.int32))
        _compare(owner, _Note(LIBRARY, digest), "scheme")


def hand_on(owner: object, heir: object) -> None:
    """Let a part of a result be checked as the whole would be."""
    if (note := _note_of(owner)) is not None:
        vars(heir)[_NOTE] = note
