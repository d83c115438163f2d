"""Weighted counts of the pairs in which one subject outlives another's death, in `n log n` steps.

Rows stand in the order of time. Two rows lie in different halves of exactly one block of 2, 4, 8, ... rows. With each
later half sorted by score, those in it that score below a row of the earlier half are a run, whose weight is a
difference of two cumulative sums. So are all that outlive a death, and all that tie with its score.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.numerics.loops import at, inverse, scanned, total


class _Runs(NamedTuple):
    """For each `dying` row, the rows `listed[start:stop]`."""

    listed: Array
    dying: Array
    start: Array
    stop: Array

    def weight(self, deaths: Array, weights: Array) -> Array:
        sums = platforms.running_sum(at(weights, arrays().concatenate([self.listed[:1], self.listed])))
        return total(at(deaths, self.dying) * (at(sums, self.stop) - at(sums, self.start)).astype(float))


def _run_ends(*keys: Array) -> Array:
    """For each position, the one after the last with which it shares all keys."""
    xp, size = arrays(), len(keys[0])
    last = functools.reduce(xp.logical_or, [key[:-1] != key[1:] for key in keys])
    behind = xp.where(xp.append(last, True), np.arange(size, dtype=np.int32)[::-1], 0)
    return size - platforms.running_max(behind, reverse=True)


def _inversions(by_score: Array) -> _Runs:
    """The pairs in which the later position has the lower score. Each level splits its blocks, keeping their order."""
    xp, size = arrays(), len(by_score)
    position, levels = np.arange(size, dtype=np.int32), np.arange(max(size - 1, 1).bit_length(), dtype=np.int32)[::-1]

    def split(order: Array, level: Array) -> tuple[Array, tuple[Array, Array]]:
        later, passed = order >> level & 1, position >> level + 1 << level
        before = platforms.running_sum(later).astype(np.int32) - later - passed
        source = inverse(xp.where(later == 1, 2 * passed + (1 << level) + before, position - before))
        return (order := at(order, source)), (order, source - position)

    orders, below = (part.ravel() for part in scanned(split, by_score, levels))
    later = (position >> levels[:, None] & 1).ravel()
    early, late = np.flatnonzero(later == 0).astype(np.int32), np.flatnonzero(later).astype(np.int32)
    start = np.cumsum(later, dtype=np.int32)[early]
    return _Runs(at(orders, late) if size > 1 else orders, at(orders, early), start, start + at(below, early))


class Pairs(NamedTuple):
    """All that does not depend on the weights. A row's entry is one more row, of the opposite weight."""

    comparable: _Runs
    tied: _Runs
    concordant: _Runs

    @staticmethod
    def of(sample: Sample, score: Array, stratum: Array | None) -> "Pairs":
        xp, (sample, score) = arrays(), constant((sample, score))
        time, lives = sample.time, sample.event < 0.5
        stratum = xp.zeros(len(sample), np.int32) if stratum is None else stratum
        if sample.entry is not None:
            time, lives = xp.concatenate([time, sample.entry]), xp.concatenate([lives, xp.ones_like(lives)])
            score, stratum = xp.tile(score, 2), xp.tile(stratum, 2)
        rows = xp.lexsort((score, lives, time, stratum)).astype(np.int32)
        time, lives, score, stratum = (at(values, rows) for values in (time, lives, score, stratum))
        by_score, outlive = xp.lexsort((score, stratum)).astype(np.int32), _run_ends(stratum, time, lives)
        ranked, keys = at(rows, by_score), [at(values, by_score) for values in (stratum, score, outlive)]
        lower = _inversions(by_score)
        return Pairs(
            _Runs(rows, rows, outlive, _run_ends(stratum)),
            _Runs(ranked, ranked, _run_ends(*keys), _run_ends(*keys[:2])),
            lower._replace(listed=at(rows, lower.listed), dying=at(rows, lower.dying)),
        )

    def totals(self, deaths: Array, weights: Array) -> list[Array]:
        """Each kind of pair, at the first subject's weight in `deaths` times the second's in `weights`."""
        xp = arrays()
        if len(self.comparable.listed) > len(weights):
            deaths, weights = xp.concatenate([deaths, xp.zeros_like(deaths)]), xp.concatenate([weights, -weights])
        return [runs.weight(deaths, weights) for runs in self]
