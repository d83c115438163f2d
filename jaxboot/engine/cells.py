"""Exact multinomial counts at a cost that goes by cells, not by subjects.

Independent Poisson counts with means proportional to the cells' sizes are multinomial given their total `M`. So draw
them with a total mean a little under `N`, draw again in the rare case that `M > N`, and make the remaining `N - M`
draws, about `3 sqrt(N)` of them, one by one. Nothing is approximated beyond the rounding of the tables.

The Poisson counts come from inverting tabulated distribution functions. Poisson variables add, so a cell's size is
split into base-16 digits, and each digit place needs a table of just 16 means.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.engine import forms
from jaxboot.engine.stream import Stream
from jaxboot.engine.urn import Urn
from jaxboot.trees import pytree

_BASE = 16
_SLACK = 3.0  # standard deviations by which the Poisson total falls short
_RESOLUTION = 2**31 - 1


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

    @staticmethod
    def of(digit: np.ndarray, unit: float, width: int) -> "Place":
        least = np.maximum(np.arange(_BASE) * unit - width // 2, 0).astype(np.int32)
        cdf = np.ones((_BASE, width))
        for value in np.unique(digit[digit > 0]):
            log_mass = np.cumsum(np.log(value * unit / (least[value] + np.arange(1.0, width))))
            log_mass = np.concatenate([[0.0], log_mass])
            running = np.cumsum(np.exp(log_mass - log_mass.max()))
            cdf[value] = running / running[-1]
        coarse, rest = np.divmod(cdf * _RESOLUTION, 1)
        return Place(digit, least, coarse.astype(np.int32), (rest * _RESOLUTION).astype(np.int32))

    def draw(self, stream: Stream, positions: Array) -> Array:
        coarse, fine = stream.below(2 * positions, _RESOLUTION), stream.below(2 * positions + 1, _RESOLUTION)
        width = self.coarse.shape[1]
        start = jnp.broadcast_to(self.digit[:, None] * width, coarse.shape)

        def halve(turn: Array, at: Array) -> Array:
            step = (width >> (turn + 1)).astype(np.int32)
            head, tail = (
                table.ravel().at[at + step - 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
                for table in (self.coarse, self.fine)
            )
            return jnp.where((head < coarse) | ((head == coarse) & (tail <= fine)), at + step, at)

        found = lax.fori_loop(0, width.bit_length() - 1, halve, start, unroll=not forms.on_cpu())
        return found - start + self.least[self.digit][:, None]


@pytree
class Cells:
    """Cells of known sizes, from which as many subjects are drawn as they hold."""

    urn: Urn
    places: tuple[Place, ...]

    @staticmethod
    def of(sizes: np.ndarray) -> "Cells":
        sizes = sizes.astype(np.int64)
        share = max(1 - _SLACK / math.sqrt(sizes.sum()), 0.5)
        places = []
        for place in range(-(-int(sizes.max()).bit_length() // 4)):
            digit = (sizes // _BASE**place % _BASE).astype(np.int32)
            width = 128 * 4**place if place else 64  # leaves out less than 1e-18 of any table's mass
            places.append(Place.of(digit, share * _BASE**place, width))
        return Cells(Urn.of(sizes, None, None), tuple(places))

    def draw(self, stream: Stream) -> Array:
        """Counts of shape (cells, lanes)."""
        total, cell = self.urn.held.sum(dtype=np.int32), jnp.arange(len(self.urn.held), dtype=np.int32)

        def excess(counts: Array) -> Array:
            return counts.sum(0, dtype=np.int32) - total

        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            turn, counts, again = state
            rounds = (stream.in_round(1 + 8 * turn + i) for i in range(len(self.places)))
            fresh = sum(place.draw(source, cell) for place, source in zip(self.places, rounds))
            counts = jnp.where(again, fresh, counts)
            return turn + 1, counts, excess(counts) > 0

        empty = jnp.zeros((len(cell), stream.lanes), np.int32)
        _, counts, _ = lax.while_loop(lambda s: s[2].any(), attempt, (np.int32(0), empty, jnp.ones(stream.lanes, bool)))
        return counts + self.urn.draw_some(stream, -excess(counts))
