"""Exact multinomial counts at a cost that goes by cells, not by subjects.

Independent Poisson counts with means proportional to the cells' sizes are multinomial given their total `M`. So draw
them with a total mean a little under `N`, draw again in the rare case that `M > N`, and make the remaining `N - M`
draws, about `3 sqrt(N)` of them, one by one. Nothing is approximated beyond the rounding of the tables.

The Poisson counts come from inverting tabulated distribution functions. Poisson variables add, so a cell's size is
split into base-16 digits, and each digit place needs a table of just 16 means. A guide table leads nearly every
draw straight to its count.
"""

import math
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, arrays
from jaxboot.engine import platforms
from jaxboot.engine.stream import Stream
from jaxboot.engine.tally import tally
from jaxboot.numerics.loops import at
from jaxboot.trees import pytree, static

_BASE = 16
_SLACK = 3.0  # standard deviations by which the Poisson total falls short
_RESOLUTION = 2**31 - 1
_GUIDED = 3  # the digit places that have a guide, whose size grows fourfold from each to the next
_SEVERAL = -1

_Attempt: TypeAlias = tuple[Array | np.int32, Array, Array]
"""The turn, the counts, and how many draws each replicate lacks."""


def _bucket(level: Array, bits: int) -> Array:
    """A rising index of the levels below `_RESOLUTION`, with `2**bits` buckets to each halving of either tail."""
    xp = arrays(level)
    lower = level < 2**30
    tail = xp.where(lower, level + 1, _RESOLUTION - level).astype(np.float32).view(np.int32)
    depth = (tail >> 23 - bits) - (127 << bits)
    return xp.where(lower, depth, (60 << bits) + 1 - depth)


@pytree
class Guide:
    """For each digit and bucket: how many of a table's entries lie below the bucket, and the one within it."""

    below: Array
    within: Array
    """`_RESOLUTION` if there is none, and `_SEVERAL` if there is more than one."""
    bits: int = static()

    @staticmethod
    def of(tables: np.ndarray, bits: int) -> "Guide":
        shape = (len(tables), (60 << bits) + 2)
        digit, entry = np.nonzero(tables < _RESOLUTION)
        slot = digit * shape[1] + _bucket(tables[digit, entry], bits)
        held, within = np.bincount(slot, minlength=math.prod(shape)).reshape(shape), np.full(shape, _RESOLUTION)
        within.flat[slot] = tables[digit, entry]
        below = held.cumsum(1) - held
        return Guide(below.astype(np.int32), np.where(held > 1, _SEVERAL, within).astype(np.int32), bits)

    def passed(self, digit: Array, level: Array) -> Array:
        """How many entries lie below each level; -1 where that takes the remainders to tell."""
        slot = digit[:, None] * self.below.shape[1] + _bucket(level, self.bits)
        within = at(self.within.ravel(), slot)
        count = at(self.below.ravel(), slot) + (within < level).astype(np.int32)
        return jnp.where((within == level) | (within == _SEVERAL), -1, count)


@pytree
class Place:
    """One digit place of every cell's size."""

    digit: Array
    least: Array
    """For each digit, the count at which its table starts."""
    coarse: Array
    """Distribution functions, of shape (16, width), in units of 1 / _RESOLUTION."""
    fine: Array
    """Their remainders, in units of 1 / _RESOLUTION**2. Integers keep the draws free of the float precision."""
    guide: Guide | None

    @staticmethod
    def of(digit: np.ndarray, share: float, power: int) -> "Place":
        unit, width = share * _BASE**power, 128 * 4**power if power else 64  # leaves out less than 1e-18 of any mass
        least = np.maximum(np.arange(_BASE) * unit - width // 2, 0).astype(np.int32)
        cdf = np.ones((_BASE, width))
        for value in np.unique(digit[digit > 0]):
            log_mass = np.cumsum(np.log(value * unit / (least[value] + np.arange(1.0, width))))
            log_mass = np.concatenate([[0.0], log_mass])
            running = np.cumsum(np.exp(log_mass - log_mass.max()))
            cdf[value] = running / running[-1]
        whole, rest = np.divmod(cdf * _RESOLUTION, 1)
        coarse, fine = whole.astype(np.int32), (rest * _RESOLUTION).astype(np.int32)
        return Place(digit, least, coarse, fine, Guide.of(coarse, 3 + 2 * power) if power < _GUIDED else None)

    def draw(self, stream: Stream, positions: Array) -> Array:
        coarse = stream.below(2 * positions, _RESOLUTION)

        def searched() -> Array:
            return self.passed(coarse, stream.below(2 * positions + 1, _RESOLUTION))

        if self.guide is None or not platforms.on_cpu():
            found = searched()
        else:
            guided = self.guide.passed(self.digit, coarse)
            found = lax.cond(guided.min() < 0, searched, lambda: guided)
        return found + self.least[self.digit][:, None]

    def passed(self, coarse: Array, fine: Array) -> Array:
        """How many entries of each cell's table lie at or below its level, by bisection."""
        width = self.coarse.shape[1]
        start = jnp.broadcast_to(self.digit[:, None] * width, coarse.shape)

        def halve(turn: Array, found: Array) -> Array:
            step = (width >> (turn + 1)).astype(np.int32)
            head, tail = (at(table.ravel(), found + step - 1) for table in (self.coarse, self.fine))
            return jnp.where((head < coarse) | ((head == coarse) & (tail <= fine)), found + step, found)

        return lax.fori_loop(0, width.bit_length() - 1, halve, start, unroll=not platforms.on_cpu()) - start


@pytree
class Cells:
    """Cells of known sizes, from which as many subjects are drawn as they hold."""

    places: tuple[Place, ...]
    ends: Array
    """How many subjects the cells up to each hold."""
    guide: Array
    """The cell of every `2**shift`-th subject."""
    shift: Array
    steps: Array
    """The steps of bisection that lead from there to any subject's cell."""

    @staticmethod
    def of(sizes: Array) -> "Cells":
        sizes = sizes.astype(np.int64)
        ends, share = np.cumsum(sizes), max(1 - _SLACK / math.sqrt(sizes.sum()), 0.5)
        digits = ((sizes // _BASE**k % _BASE).astype(np.int32) for k in range(-(-int(sizes.max()).bit_length() // 4)))
        shift = int(ends[-1] // (4 * len(sizes))).bit_length()
        guide = np.searchsorted(ends, np.minimum(np.arange(4 * len(sizes) + 1) << shift, ends[-1] - 1), side="right")
        numbers = (ends, guide, shift, int(np.diff(guide).max()).bit_length())
        tables = tuple(Place.of(digit, share, power) for power, digit in enumerate(digits))
        return Cells(tables, *(np.asarray(number, np.int32) for number in numbers))

    def _cell_of(self, subject: Array) -> Array:
        def halve(turn: Array, cell: Array) -> Array:
            further = jnp.minimum(cell + (1 << self.steps - 1 - turn), len(self.ends) - 1)
            return jnp.where(at(self.ends, jnp.maximum(further - 1, 0)) <= subject, further, cell)

        return lax.fori_loop(np.int32(0), self.steps, halve, at(self.guide, subject >> self.shift))

    def draw(self, stream: Stream) -> Array:
        """Counts of shape (cells, batch)."""
        total, cell = self.ends[-1], jnp.arange(len(self.ends), dtype=np.int32)

        def attempt(state: _Attempt) -> _Attempt:
            turn, counts, lacking = state
            rounds = (stream.in_round(1 + 8 * turn + i) for i in range(len(self.places)))
            fresh = sum(table.draw(source, cell) for table, source in zip(self.places, rounds))
            counts = jnp.where(lacking < 0, fresh, counts)
            return turn + 1, counts, total - counts.sum(0, dtype=np.int32)

        empty = jnp.zeros((len(cell), stream.batch), np.int32)
        first: _Attempt = np.int32(0), empty, jnp.full(stream.batch, -1, np.int32)
        _, counts, lacking = lax.while_loop(lambda state: state[2].min() < 0, attempt, first)
        below = stream.integers()
        return counts + tally(lambda slot: self._cell_of(below(slot, total)), lacking, None, len(cell), stream.batch)
