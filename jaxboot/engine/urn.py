"""Exact multinomial counts, by drawing tickets with replacement."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, is_traced
from jaxboot.engine import forms
from jaxboot.engine.stream import Stream
from jaxboot.engine.tally import tally
from jaxboot.trees import pytree, static

MAX_SLOTS = 2**25
"""Past this many tickets they are looked up as they are drawn, and not held in a table."""
_CHUNK = 1024
_SHORT = 300  # up to this many units, comparing all pairs runs about as fast as a loop, and compiles faster


class Tickets(NamedTuple):
    """For some tickets: the unit that owns each, and the range of tickets that its stratum holds."""

    owner: Array | None
    first: Array
    size: Array


@pytree
class Urn:
    """Units (rows or clusters) that hold tickets, numbered stratum by stratum.

    A replicate makes one draw for each ticket, from that ticket's stratum. So a unit with `k` tickets has the counts
    of `k` adjacent units with one, and a unit with none changes nothing.
    """

    held: Array
    stratum: Array | None
    table: Tickets | None
    slots: int | None = static()
    """A bound on the number of tickets that is known when compiling, or None."""

    @staticmethod
    def of(held: Array, stratum: Array | None, slots: int | None, *, single: bool = False) -> "Urn":
        """Build the urn. `single` promises that the leading units hold one ticket each, and the rest none."""
        held = held.astype(np.int32)
        if slots is None:
            return Urn(held, stratum, None, None)
        if single and stratum is None:
            return Urn(held, None, Tickets(None, np.int32(0), held.sum(dtype=np.int32)), slots)
        return Urn(held, stratum, _lookup(held, stratum)(np.arange(slots, dtype=np.int32)), slots)

    def refilled(self, counts: Array) -> "Urn":
        """The urn of the next level, whose tickets are one replicate's counts."""
        return Urn.of(counts, self.stratum, self.slots)

    def owners(self) -> Array:
        """The unit of each slot; `len(held)` for a slot with no ticket."""
        assert self.table is not None and self.slots is not None
        slot = jnp.arange(self.slots, dtype=np.int32)
        owner = slot if self.table.owner is None else self.table.owner
        return jnp.where(slot < self.held.sum(), owner, len(self.held))

    def draw(self, stream: Stream) -> Array:
        """Counts of shape (units, lanes)."""
        if self.table is None or self.slots is None:
            return self.draw_some(stream, self.held.sum(dtype=np.int32))
        slot = jnp.arange(self.slots, dtype=np.int32)
        total = self.table.size if self.stratum is None else self.held.sum()
        counts = tally(
            jnp.where(slot[:, None] < total, _pick(stream, slot, self.table), self.slots), self.slots, even=True
        )
        if self.table.owner is None:
            return counts
        empty = jnp.zeros((len(self.held), stream.lanes), counts.dtype)
        return empty.at[self.table.owner].add(counts, mode="promise_in_bounds", wrap_negative_indices=False)

    def draw_some(self, stream: Stream, draws: Array) -> Array:
        """The counts from the first `draws` draws, a number that may be traced and may differ by lane."""
        look, units = _lookup(self.held, self.stratum), len(self.held)
        chunk = max(units, 64) if units < _CHUNK or not forms.on_cpu() else max(_CHUNK, units // 16)

        def add(turn: Array, counts: Array) -> Array:
            slot = turn * chunk + jnp.arange(chunk, dtype=np.int32)
            unit: Array = look(_pick(stream, slot, look(slot))).owner
            return counts + tally(jnp.where(slot[:, None] < draws, unit, units), units).astype(np.int32)

        turns = (-(-jnp.max(draws) // chunk)).astype(np.int32)
        return lax.fori_loop(np.int32(0), turns, add, jnp.zeros((units, stream.lanes), np.int32))


def _pick(stream: Stream, slot: Array, tickets: Tickets) -> Array:
    if jnp.ndim(tickets.size) == 0:
        return stream.below(slot, tickets.size)
    return tickets.first[:, None] + stream.below(slot, tickets.size[:, None])


def _lookup(held: Array, stratum: Array | None) -> Callable[[Array], Tickets]:
    """A function from ticket numbers to `Tickets`; in NumPy where the urn is concrete."""
    xp: Any = jnp if is_traced(held, stratum) else np
    search: Any = forms.search if xp is jnp else np.searchsorted
    order = None if stratum is None else xp.argsort(stratum, stable=True).astype(np.int32)
    ordered = held if order is None else xp.asarray(held)[order]
    short = xp is jnp and forms.on_cpu() and len(held) <= _SHORT
    if short:
        ends: Array = jnp.where(jnp.tri(len(held), dtype=bool), ordered, 0).sum(1, dtype=np.int32)
    else:
        ends = forms.running_sum(ordered) if xp is jnp else np.cumsum(ordered, dtype=np.int32)

    def look(ticket: Array) -> Tickets:
        passed = (ends <= ticket[:, None]).sum(1) if short and ticket.ndim == 1 else search(ends, ticket, side="right")
        place = xp.minimum(passed, len(held) - 1).astype(np.int32)
        if order is None:
            return Tickets(place, np.int32(0), ends[-1])
        label = xp.asarray(stratum)[order]
        first = (ends - ordered)[search(label, label, side="left")]
        size = ends[search(label, label, side="right") - 1] - first
        return Tickets(order[place], first[place], size[place])

    return look
