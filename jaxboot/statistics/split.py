"""Compute a statistic in each group: on the group's own rows where they are known, and else by masking the others."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.engine import strips
from jaxboot.engine.padding import padded
from jaxboot.engine.sampling_units import Units
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, in_turn, stack
from jaxboot.statistics import walk
from jaxboot.statistics.evaluation import Outcome, on_replicate
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree

_TINY = 16  # groups are padded to at least this many rows


class _Stack(NamedTuple):
    """Groups of about one size, padded to the same, along a first axis."""

    sample: Sample
    rows: Array
    """Their rows in the whole sample."""
    live: Array
    """False for the padding."""
    units: Units | None


@pytree
class Split:
    """A concrete sample's groups. The cost of a pass over them goes by rows, and that of compiling it by stacks."""

    stacks: tuple[_Stack, ...]
    places: Array
    """Where each group stands when the stacks are joined."""

    @staticmethod
    def of(groups: Groups, sample: Sample, reads: tuple[str, ...], units: Units | None) -> "Split":
        index = np.where(sample.frequency > 0, groups.index(sample), groups.count)
        sizes = np.bincount(index, minlength=groups.count)[: groups.count]
        members = np.split(np.argsort(index, kind="stable").astype(np.int32), np.cumsum(sizes))
        sample, by_size = sample.keeping(reads), np.argsort(-sizes, kind="stable")

        def one(rows: np.ndarray, longest: int) -> _Stack:
            part = sample.take(rows if len(rows) else np.zeros(1, int))
            part = padded(part.replace(absent=sample._coding.absent), longest)
            own, live = None if units is None else units.taken(rows, len(part)), np.arange(len(part)) < len(rows)
            return _Stack(part, np.resize(rows, len(part)), live, own)

        stacks, left = [], list(by_size)
        while left:
            longest = max(sizes[left[0]], _TINY)
            alike = [group for group in left if 2 * max(sizes[group], _TINY) > longest]
            stacks.append(stack([one(members[group], int(longest)) for group in alike]))
            left = left[len(alike) :]
        return Split(tuple(stacks), np.argsort(by_size).astype(np.int32))

    def outcomes(self, statistic: Statistic, row: Replicate, units: Units | None, may_empty: bool) -> Outcome:
        xp = arrays()

        def one(part: _Stack) -> Outcome:
            def taken(values: Array) -> Array:
                return at(values, part.rows) * part.live.astype(values.dtype)

            counts = strips.taken(row.drawn, part.rows, part.live.astype(row.drawn.dtype))
            sample = part.sample.replace(frequency=taken(row.sample.frequency))
            weights = None if row.sampling_weights is None else taken(row.sampling_weights)
            own = Replicate(sample, counts, whole=row.whole, sampling_weights=weights, units=units and part.units)
            return _outcome(statistic, own, may_empty)

        found = [in_turn(one, part) for part in self.stacks]
        return jax.tree.map(lambda *leaves: at(xp.concatenate(leaves), self.places), *found)


def by_masks(statistic: Statistic, row: Replicate, masks: Array, units: Units | None, may_empty: bool) -> Outcome:
    """The outcomes of the groups, stacked. Each gets all rows, with weight 0 on those of the others."""

    def one(mask: Array) -> Outcome:
        sample = row.sample.with_frequency(row.sample.frequency * mask)
        counts = strips.rowwise(lambda counts, mask: arrays().where(mask, counts, 0), row.drawn, mask)
        own = Replicate(sample, counts, whole=row.whole, sampling_weights=row.sampling_weights, units=units)
        return _outcome(statistic, own, may_empty)

    return in_turn(one, masks) if len(masks) > 2 else stack([one(mask) for mask in masks])


def _outcome(statistic: Statistic, row: Replicate, may_empty: bool) -> Outcome:
    """A group that lost all its subjects has no value."""
    found = on_replicate(statistic, row)
    if not may_empty:
        return found
    empty = walk.total(row) == 0 if walk.suits(row) else ~(row.drawn != 0).any()
    return found._replace(value=jax.tree.map(functools.partial(safe.undefined_if, empty), found.value))
