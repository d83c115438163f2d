"""Permutations of the group labels within strata: drawn at random, or listed in full where they are few."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, arrays, if_concrete_else, seen
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import changed, check_uncut, row_named
from jaxboot.engine import devices, platforms
from jaxboot.engine.padding import padded_size
from jaxboot.engine.population import MAX_SLOTS
from jaxboot.engine.selection import dealt
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError
from jaxboot.numerics.loops import added_at, at, codes, sums_by
from jaxboot.schemes.base import Plan, Units
from jaxboot.trees import pytree, static

_NEVER = np.int32(2**31 - 1)


@pytree
class Relabelling(Plan):
    """A plan whose draws are each row's group. Every row of its sample is one subject, or is absent.

    With ids, the fields are by subject number and not by row, and each row takes the group of its subject.
    """

    own: Array
    """The observed groups."""
    stratum: Array | None
    groups: int = static()
    listed: Array | None = None
    """Every distinct relabelling, of shape (relabellings, rows), or None to draw them."""

    @staticmethod
    def of(sample: Sample, units: Units, own: Array, stratum: Array | None, groups: int) -> "Relabelling":
        """The plan, from each row's group and stratum."""
        if sample.id is not None:
            own = _by_subject(sample, own)
            stratum = None if stratum is None else _by_subject(sample, stratum)
        return Relabelling(sample, units, own, stratum, groups)

    @property
    def present(self) -> Array:
        """Where a subject stands."""
        present = self.sample.frequency > 0
        return present if self.sample.id is None else _by_subject(self.sample, present) > 0

    def draw(self, stream: Stream) -> Array:
        """Groups of shape (rows, batch). Replicate -1 has the observed ones."""
        if self.listed is None:
            found = self._drawn(stream)
        else:
            found = at(self.listed, jnp.maximum(stream.replicate, 0)).T.astype(np.int32)
        found = jnp.where(stream.replicate < 0, self.own[:, None], found)
        return found if self.sample.id is None else at(found, self.sample.id)

    def _drawn(self, stream: Stream) -> Array:
        order: Any = slice(None) if self.stratum is None else jnp.argsort(self.stratum)
        present = self.present.astype(np.int32)[order]
        stratum = jnp.zeros_like(present) if self.stratum is None else self.stratum[order]
        among_first = present * (self.own[order] <= jnp.arange(self.groups)[:, None])
        sizes: Array
        if self.stratum is None:
            first, sizes = stratum, jnp.broadcast_to(among_first.sum(1, dtype=np.int32)[:, None], among_first.shape)
        else:
            first, sizes = (
                platforms.search(stratum, stratum),
                added_at(0 * among_first, stratum, among_first)[:, stratum],
            )
        position = platforms.running_sum(present) - present
        draws = stream.below(position, (sizes[-1] - position + position[first])[:, None])
        found = dealt(jnp.where(present[:, None] > 0, draws, _NEVER), sizes[:-1].T, first)
        return found if self.stratum is None else at(found, jnp.argsort(order))

    def is_uneven(self) -> Array:
        """Whether the groups' shares of the subjects differ from one stratum to another."""
        xp, present = arrays(self), self.present
        if self.stratum is None:
            return xp.asarray(False)
        members = [(present & (self.own == group)).astype(float) for group in range(self.groups)]
        sizes = xp.stack([sums_by(self.stratum, member, len(present)) for member in members])
        return (sizes * sizes.sum() != sizes.sum(0) * sizes.sum(1, keepdims=True)).any()

    def footprint(self) -> int:
        return len(self.sample) * (self.groups - 1)

    @if_concrete_else(lambda self, most: (self, most))
    def up_to(self, most: int) -> tuple["Relabelling", int]:
        """The plan and the number of its replicates: all relabellings if there are at most this many."""
        rows = np.flatnonzero(self.present)
        stratum = 0 * rows if self.stratum is None else codes(self.stratum[rows])
        cells = np.bincount(stratum * self.groups + self.own[rows], minlength=(stratum.max() + 1) * self.groups)
        sizes = cells.reshape(-1, self.groups)
        log_factorials = np.append(0, np.log(np.arange(1, len(rows) + 1)).cumsum())
        ways = np.exp(np.minimum(log_factorials[sizes.sum(1)] - log_factorials[sizes].sum(1), 50)).round()
        if np.log(ways).sum() > np.log(most + 0.5):
            return self, most
        count = int(ways.prod())
        devices.check_fits("replicates", count, 8 * (len(self.sample) + 4 * self.groups))
        listed, rank = np.tile(self.own, (padded_size(count), 1)), np.arange(count)
        for code in np.flatnonzero(ways > 1):
            rank, own = np.divmod(rank, int(ways[code]))
            listed[:count, rows[stratum == code]] = _unranked(own, sizes[code], int(ways[code]))
        return dataclasses.replace(self, listed=listed), count


def _by_subject(sample: Sample, values: Array) -> Array:
    """The whole number in each subject's last row, by subject number; 0 past the last subject."""
    return sums_by(sample.id, (values * sample.is_last).astype(np.int32), len(sample)).astype(np.int32)


def whole_subjects(sample: Sample, names: tuple[str, ...]) -> Sample:
    """The sample, ready to be permuted. A subject that changes one of these columns is refused, or spoils it."""
    check_uncut(sample, "A permutation test")
    for name in names if sample.id is not None else ():
        rows = changed(sample, sample.labels(name))
        if seen(rows):
            raise InputError(
                f"A subject is permuted whole, so it needs one value of {name!r}, and {row_named(sample, rows)} has "
                "several. Use its first value for all its rows, or jb.log_rank with no key."
            )
        sample = sample.spoiled_if(rows.any())
    return one_subject_a_row(sample)


def _unranked(rank: np.ndarray, sizes: np.ndarray, ways: int) -> np.ndarray:
    """The arrangements of groups of these sizes that have these ranks in dictionary order."""
    each, left, total = np.arange(len(rank)), np.tile(sizes, (len(rank), 1)), np.full(len(rank), ways)
    found = np.empty((len(rank), sizes.sum()), np.int32)
    for row in range(sizes.sum()):
        shares = total[:, None] * left // (sizes.sum() - row)
        ends = shares.cumsum(1)
        found[:, row] = group = (rank[:, None] >= ends).sum(1)
        total = shares[each, group]
        rank = rank - (ends[each, group] - total)
        left[each, group] -= 1
    return found


@if_concrete_else(lambda sample: sample.counted().spoiled_if((sample.frequency > 1).any()))
def one_subject_a_row(sample: Sample) -> Sample:
    """The sample with each row repeated by its frequency. A traced one cannot grow, and is spoiled if it would."""
    if sample.frequency.max() <= 1:
        return sample
    if sample.size > MAX_SLOTS:
        raise InputError(f"Permutations take up to {MAX_SLOTS:,} subjects. For more, use the large-sample p-value.")
    rows = np.repeat(np.arange(len(sample)), sample.frequency.astype(int))
    repeated = sample.take(rows).replace(frequency=np.ones(len(rows)), weighted=False)
    if repeated.id is None:
        return repeated
    copy = np.arange(len(rows)) - np.searchsorted(rows, rows)  # each copy is a subject of its own
    return repeated.replace(id=codes(repeated.id.astype(np.int64) * (copy.max() + 1) + copy))
