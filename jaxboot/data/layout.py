"""What the library adds to the fields that a sample was given: how its rows lie, and how its labels are coded."""

import functools
from collections.abc import Collection, Hashable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, if_concrete_else

Labels = tuple[Hashable, ...]


class Layout(NamedTuple):
    """How the sorted rows lie, and what is known of their frequencies."""

    order: Array
    """The caller's row number of each sorted row."""
    joins: Array | None
    """For each row, the first sorted row at whose time it is at risk. None without delayed entry."""
    weighted: bool
    """Whether any frequency may differ from 1."""
    clusters: tuple[Array, Array] | None = None
    """Where a scheme draws clusters: each row's, and the row's frequency in one copy of it."""
    multiplied: bool = False
    """Whether the weights that come with the sample already hold its sampling weights, as in a user's function."""
    masked: bool = False
    """Whether each frequency is sure to be 0 or 1, so that it only says who is there, even if it cannot be seen."""


class Coding(NamedTuple):
    """The labels behind the numbers that stand for them."""

    levels: tuple[tuple[str, Labels], ...]
    """Of each text or categorical column, in the order of their codes."""
    ranks: dict[str, Array]
    exact: tuple[tuple[str, Labels], ...] = ()
    """See `labels.Extra` for these two."""
    absent: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The codes of each factor that a subset has left without a row, where two or more remain."""
    causes: Labels = ()

    def holding_for(self, unchanged: Collection[str]) -> "Coding":
        """Without what was worked out from the values of any other column."""
        return self._replace(
            ranks={name: ranks for name, ranks in self.ranks.items() if name in unchanged},
            exact=tuple(pair for pair in self.exact if pair[0] in unchanged),
            absent=tuple(pair for pair in self.absent if pair[0] in unchanged),
        )


@if_concrete_else(functools.partial(jnp.searchsorted, side="right", method="scan_unrolled"))
def _rows_up_to(time: Array, values: Array) -> Array:
    return np.searchsorted(time, values, side="right")


def joins_of(time: Array, entry: Array | None) -> Array | None:
    """See `Layout.joins`."""
    return None if entry is None else _rows_up_to(time, entry).astype(np.int32)
