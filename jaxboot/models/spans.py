"""Sums between rows and the death times at which they are at risk, in which nothing is subtracted.

Under delayed entry a risk set's sum is usually that of all who leave later, less that of all who enter later. If those
have far higher risks, the difference has no digits left. Here each row's span of death times is cut where it crosses
the middle of a block of 2, 4, 8, ... of them. Each part then reaches that middle, so running sums towards the middles
give every total. That takes a few times as long, so it serves only the fits that need it.
"""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.engine import platforms
from jaxboot.numerics.loops import added_at, at


def gathered(values: Array, index: Array, length: int) -> Array:
    """Along the first axis, the sum of the values at each index below `length`. An index of -1 adds nowhere."""
    xp = arrays()
    sums = added_at(xp.zeros((*values.shape[1:], length), values.dtype), index, xp.moveaxis(values, 0, -1))
    return xp.moveaxis(sums, -1, 0)


class Spans(NamedTuple):
    """A table with a slot for each size of block and each death time. In each half block, slots run to the middle."""

    slots: Array
    """Of shape (sizes, death times)."""
    times: Array
    """The death time in each slot."""
    starts: Array
    """Whether a slot is the first of its half block."""
    ends: Array
    """Of shape (2, rows): the slots of a row's first and last death times. The table's last slot stands for none."""

    @staticmethod
    def of(first: np.ndarray, last: np.ndarray, count: int) -> "Spans":
        """Each row is at risk from death time `first` to `last`, of `count` in all; at none if `last` is the less."""
        sizes = max(count - 1, 1).bit_length()
        width, size = 1 << sizes, np.arange(sizes)[:, None]
        time, half = np.arange(width), 1 << size
        position = np.where(time & half, time ^ (half - 1), time)  # a later half runs backwards
        slots, none = size * width + position, sizes * width
        some, first, last = last >= first, np.clip(first, 0, width - 1), np.maximum(last, 0)
        own = np.maximum(np.frexp(first ^ last)[1] - 1, 0)  # the highest bit in which the two differ
        ends = [np.where(some, slots[own, first], none), np.where(last > first, slots[own, last], none)]
        return Spans(
            slots=slots[:, :count].astype(np.int32),
            times=np.append(np.where(position < count, position, count), count).astype(np.int32),
            starts=np.append(time % half == 0, True),
            ends=np.array(ends, np.int32),
        )

    def at_risk(self, values: Array) -> Array:
        """At each death time, the sum of the values of the rows at risk."""
        table = gathered(arrays().concatenate([values, values]), self.ends.ravel(), len(self.starts))
        return at(platforms.segment_sums(table, self.starts), self.slots).sum(0)

    def exposure(self, values: Array) -> Array:
        """For each row, the sum of the values of the death times at which it is at risk."""
        xp = arrays()
        table = at(xp.concatenate([values, xp.zeros_like(values[:1])]), self.times)
        return at(platforms.segment_sums(table, xp.roll(self.starts, -1), reverse=True), self.ends).sum(0)
