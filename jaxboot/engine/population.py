"""Exact multinomial counts, by drawing members with replacement."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, arrays
from jaxboot.engine import platforms, strips
from jaxboot.engine.stream import Stream
from jaxboot.engine.tally import CHUNK, tally
from jaxboot.trees import pytree, static

MAX_SLOTS = 2**25
"""Past this many members they are looked up as they are drawn, and not held in a table."""
_SHORT = 300  # up to this many units, comparing all pairs runs about as fast as a loop, and compiles faster


class Members(NamedTuple):
    """For some members: the unit that owns each, and the range of members that its stratum holds."""

    owner: Any
    first: Any
    size: Any


@pytree
class Population:
    """Units (rows or clusters) that hold members, numbered stratum by stratum.

    A replicate makes one draw for each member, from that member's stratum. So a unit with `k` members has the counts
    of `k` adjacent units with one, and a unit with none changes nothing.
    """

    held: Array
    stratum: Array | None
    table: Members | None
    slots: int | None = static()
    """A bound on the number of members that is known when compiling, or None."""

    own: Array | None = None
    """Each unit's member, where none has more than one and they are not in order."""
    draws: Array | None = None
    """How many draws a replicate makes, if not one for each member. `table` then has the strata of those draws."""

    @staticmethod
    def of(
        held: Array, stratum: Array | None, slots: int | None, *, single: bool = False, leading: bool = False
    ) -> "Population":
        """`single` promises that no unit holds more than one member, and `leading` that the empty ones come last."""
        held = held.astype(np.int32)
        if slots is None:
            return Population(held, stratum, None, None)
        if single and leading and stratum is None:
            return Population(held, None, Members(None, np.int32(0), held.sum(dtype=np.int32)), slots)
        table = _lookup(held, stratum)(np.arange(slots, dtype=np.int32))
        if not single:
            return Population(held, stratum, table, slots)
        xp = arrays(held, stratum)
        order = np.arange(len(held)) if stratum is None else xp.argsort(stratum, stable=True)
        before = xp.cumsum(held[order]) - held[order]
        own = xp.minimum(before[xp.argsort(order)], slots - 1).astype(np.int32)
        return Population(held, stratum, table, slots, own)

    def refilled(self, counts: Array) -> "Population":
        """The population of the next level, whose members are one replicate's counts."""
        return Population.of(counts, self.stratum, self.slots)

    def one_fewer(self) -> "Population":
        """The same stratified population, of which a replicate makes one draw fewer in each stratum."""
        assert self.table is not None and self.slots is not None
        xp, slot = arrays(self), np.arange(self.slots, dtype=np.int32)
        idle = (slot == self.table.first) | (slot >= self.held.sum())
        order = xp.argsort(idle, stable=True)
        table = self.table._replace(first=self.table.first[order], size=self.table.size[order])
        return dataclasses.replace(self, table=table, draws=(~idle).sum(dtype=np.int32))

    def owners(self) -> Array:
        """The unit of each slot; `len(held)` for a slot with no member."""
        assert self.table is not None and self.slots is not None
        slot = jnp.arange(self.slots, dtype=np.int32)
        owner = slot if self.table.owner is None else self.table.owner
        return jnp.where(slot < self.held.sum(), owner, len(self.held))

    def draw(self, stream: Stream) -> Array:
        """Counts of shape (units, batch)."""
        if self.table is None or self.slots is None:
            return self._draw_unlisted(stream)
        table, below = self.table, stream.integers()

        ranges = [] if self.stratum is None else [jnp.pad(column, (0, CHUNK)) for column in table[1:]]

        def pick(slot: Array) -> Array:
            if not ranges:
                return below(slot, table.size)
            first, size = (
                lax.dynamic_slice(column, slot[:1], slot.shape, allow_negative_indices=False) for column in ranges
            )
            return first[:, None] + below(slot, size[:, None])

        total = table.size if self.stratum is None else self.held.sum(dtype=np.int32)
        if self.draws is not None:
            total = self.draws
        counts = tally(pick, total, self.slots, self.slots, stream.batch, even=True)
        if table.owner is None:
            return counts
        if self.own is not None:
            return strips.taken(counts, self.own, self.held)
        empty = jnp.zeros((len(self.held), stream.batch), counts.dtype)
        return empty.at[table.owner].add(counts, mode="promise_in_bounds", wrap_negative_indices=False)

    def _draw_unlisted(self, stream: Stream) -> Array:
        look, below = _lookup(self.held, self.stratum), stream.integers()

        def pick(slot: Array) -> Array:
            _, first, size = look(slot)
            member = below(slot, size) if self.stratum is None else first[:, None] + below(slot, size[:, None])
            return look(member).owner

        return tally(pick, self.held.sum(dtype=np.int32), None, len(self.held), stream.batch)


def _lookup(held: Array, stratum: Array | None) -> Callable[[Array], Members]:
    """A function from member numbers to `Members`; in NumPy where the population is concrete."""
    xp = arrays(held, stratum)
    order = None if stratum is None else xp.argsort(stratum, stable=True).astype(np.int32)
    ordered = held if order is None else xp.asarray(held)[order]
    short = xp is jnp and platforms.on_cpu() and len(held) <= _SHORT
    if short:
        ends: Array = jnp.where(jnp.tri(len(held), dtype=bool), ordered, 0).sum(1, dtype=np.int32)
    else:
        ends = platforms.running_sum(ordered) if xp is jnp else np.cumsum(ordered, dtype=np.int32)

    def search(rising: Array, values: Array, side: Literal["left", "right"]) -> Array:
        if short and values.ndim == 1:
            return jnp.searchsorted(rising, values, side, method="compare_all")
        return platforms.search(rising, values, side) if xp is jnp else np.searchsorted(rising, values, side)

    def look(member: Array) -> Members:
        position = xp.minimum(search(ends, member, side="right"), len(held) - 1).astype(np.int32)
        if order is None:
            return Members(position, np.int32(0), ends[-1])
        label = xp.asarray(stratum)[order]
        first = (ends - ordered)[search(label, label, side="left")]
        size = ends[search(label, label, side="right") - 1] - first
        return Members(order[position], first[position], size[position])

    return look
