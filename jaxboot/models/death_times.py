"""Where each time of death stands among a sample's rows. No weight changes that, so all replicates share it."""

import dataclasses

import numpy as np

from jaxboot.calling import Array, arrays, constant, if_concrete_else, traced_as
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.padding import padded_size
from jaxboot.models.spans import Spans, gathered
from jaxboot.numerics.loops import at, broadcasting, inverse
from jaxboot.trees import pytree, static

_LONG_SEGMENT = 32  # from this many rows each, NumPy is quicker taking segments one by one


def orders(sample: Sample, stratum: Array | None) -> tuple[Array | None, Array | None, Array | None]:
    """Three arrays, each None where it would say nothing.

    They are: the rows by stratum and time; the rows by stratum and entry, as positions in that order; and where in the
    second order the rows begin that enter later than each row's time, or belong to a later stratum.
    """
    if stratum is None and sample.joins is None:
        return None, None, None
    xp, rows = arrays(), len(sample)
    row = xp.arange(rows, dtype=np.int32)
    order, code = (row, 0 * row) if stratum is None else (xp.argsort(stratum, stable=True), stratum)
    joins = 0 * row if sample.joins is None else at(sample.joins, order)
    merged = xp.lexsort((xp.concatenate([joins, order]), xp.tile(at(code, order), 2)))  # an entry before an exit
    rank = xp.argsort(merged)
    entering = None if sample.joins is None else xp.argsort(rank[:rows]).astype(np.int32)
    return None if stratum is None else order.astype(np.int32), entering, (rank[rows:] - row).astype(np.int32)


def _read(values: Array, index: Array) -> Array:
    """`values[index]`, and 0 where the index is -1."""
    xp = arrays()
    return xp.where(broadcasting(index >= 0, values), at(values, xp.maximum(index, 0)), 0)


@if_concrete_else(lambda marks: len(marks))
def _room(marks: Array) -> int:
    return padded_size(int(marks.sum()))


@traced_as(platforms.segment_sums)
def _segment_sums(values: Array, restarts: Array | None, *, reverse: bool = False) -> Array:
    if restarts is None or _LONG_SEGMENT * restarts.sum() > len(values):
        return platforms.segment_sums(values, restarts, reverse=reverse)
    segments = np.split(values, np.flatnonzero(restarts) + reverse)
    return np.concatenate([platforms.running_sum(segment, reverse=reverse) for segment in segments])


def _blocks(unseen: Array, *, stratified: bool) -> Array | None:
    """The number of each ordered row's block; None where all can be seen to be in one."""
    last = unseen == arrays().arange(1, len(unseen) + 1, dtype=np.int32)  # all who have entered have left
    if not stratified and _is_single(last):
        return None
    return platforms.running_sum(last.astype(np.int32)) - last


@if_concrete_else(lambda marks: False)
def _is_single(marks: Array) -> bool:
    return int(marks.sum()) <= 1


@pytree
class DeathTimes:
    """The distinct times of death in each stratum, padded. Rows are by stratum and time. An index of -1 is none.

    A *block* is a stratum; or, under delayed entry, a stretch of its time that shares no row with the rest, as when all
    rows are cut at the same times. No risk set joins two blocks, so each has sums of its own.
    """

    order: Array | None
    entering: Array | None
    """See `orders`."""
    closes: Array | None
    """Whether a row is the last of its block."""
    dies: Array
    latest: Array
    """For each row, the last death time up to its own time."""
    missed: Array | None
    """And the last up to its entry."""
    head: Array
    """For each death time, its first row."""
    after: Array
    """The row after its last death."""
    unseen: Array | None
    """Where in `entering` the rows begin that are not yet at risk."""
    opens: Array | None
    """Whether it is the first of its block."""
    spans: Spans | None = None
    """Present where sums must not be found as differences."""
    plain: bool = static(default=False)
    """Whether covariates are known not to drift, so that strata are the only blocks, and all share one origin."""
    heads: Array | None = None
    """Whether a row is the first of a death time. None in a fit that an earlier release pickled."""

    @staticmethod
    def of(sample: Sample, stratum: Array | None, *, plain: bool = False) -> "DeathTimes":
        xp, rows, sample = arrays(), len(sample), constant(sample)
        order, entering, unseen = orders(sample, stratum)
        row = xp.arange(rows, dtype=np.int32)
        time, dies = (values if order is None else at(values, order) for values in (sample.time, sample.event > 0.5))
        block = None if stratum is None or order is None else at(stratum, order)
        if entering is not None and unseen is not None and not plain:
            block = _blocks(unseen, stratified=stratum is not None)
        code = 0 * row if block is None else block
        heads = dies & ((row == 0) | (time > xp.roll(time, 1)) | (code != xp.roll(code, 1)))
        passed = platforms.running_sum(heads.astype(np.int32)).astype(np.int32)
        head = platforms.search(passed, xp.arange(1, _room(heads) + 1, dtype=np.int32))
        first = xp.minimum(head, rows - 1)
        own = xp.where(head < rows, at(code, first), -1)

        def from_time(index: Array) -> Array:
            """A row for each death time, if that is of the same block."""
            return xp.where((index < rows) & (at(code, xp.minimum(index, rows - 1)) == own), index, -1).astype(np.int32)

        def from_row(index: Array) -> Array:
            return xp.where((index >= 0) & (at(own, xp.maximum(index, 0)) == code), index, -1).astype(np.int32)

        missed = None
        if entering is not None and unseen is not None:
            exits = platforms.search(unseen, inverse(entering), side="right")
            missed, unseen = from_row(_read(passed, exits - 1) - 1), from_time(at(unseen, first))
        beyond = rows - platforms.running_max(xp.where(heads | ~dies, rows - row, 0), reverse=True)
        return DeathTimes(
            order=order,
            entering=entering,
            closes=None if block is None else code != xp.roll(code, -1),
            dies=dies,
            latest=from_row(passed - 1),
            missed=missed,
            head=from_time(head),
            after=from_time(at(xp.append(beyond[1:], rows), first)),
            unseen=None if entering is None else unseen,
            opens=None if block is None else own != xp.roll(own, 1),
            plain=plain,
            heads=heads,
        )

    @staticmethod
    def among(sample: Sample, stratum: Array | None, *, plain: bool = False) -> "DeathTimes":
        """The same for a sample in which a death may stand after a row that is censored at its time."""
        rows = arrays().lexsort(constant((sample.event < 0.5, sample.time))).astype(np.int32)
        joins = None if sample.joins is None else at(sample.joins, rows)
        moved = sample.replace(event=at(sample.event, rows), joins=joins)
        found = DeathTimes.of(moved, None if stratum is None else at(stratum, rows), plain=plain)
        return dataclasses.replace(found, order=rows if found.order is None else at(rows, found.order))

    @property
    def subtracts(self) -> bool:
        """Whether a risk set's sum is a difference of two."""
        return self.entering is not None and self.spans is None

    def with_spans(self) -> "DeathTimes":
        """The same concrete death times, with sums in which nothing cancels."""
        if not self.subtracts:
            return self
        return dataclasses.replace(
            self, spans=Spans.of(np.asarray(self.earliest()), np.asarray(self.latest), len(self.head))
        )

    def earliest(self) -> Array:
        """For each row, the first death time at which it can be at risk. It is so from there to `latest`."""
        xp = arrays()
        time = xp.arange(len(self.head), dtype=np.int32)
        opening = 0 * time if self.opens is None else platforms.running_max(xp.where(self.opens, time, 0))
        first = _read(opening, self.latest)
        return first if self.missed is None else xp.maximum(first, self.missed + 1)

    def block_starts(self) -> Array | None:
        """For each row, the first row of its block; None if all share one origin."""
        if self.closes is None or self.plain:
            return None
        xp = arrays()
        return platforms.running_max(xp.where(xp.roll(self.closes, 1), xp.arange(len(self.dies), dtype=np.int32), 0))

    def ordered(self, values: Array) -> Array:
        """Values of the sample's rows, by stratum."""
        return values if self.order is None else at(values, self.order)

    def unordered(self, values: Array) -> Array:
        return values if self.order is None else at(values, inverse(self.order))

    def at_heads(self, values: Array) -> Array:
        """The value of each death time's first row."""
        return _read(values, self.head)

    def on_heads(self, values: Array) -> Array:
        """The reverse: each death time's value on its first row, and 0 on the others."""
        xp = arrays()
        first = _read(self.head + 1, self.latest) == xp.arange(1, len(self.dies) + 1, dtype=np.int32)
        return _read(values, xp.where(first, self.latest, -1))

    def sums(self, values: Array) -> tuple[Array, Array]:
        """At each death time, the sum of the rows' values over those at risk, and over those who die."""
        if self.spans is not None:
            own = arrays().where(self.dies, self.latest, -1)
            return self.spans.at_risk(values), gathered(values, own, len(self.head))
        onward = _segment_sums(values, self.closes, reverse=True)
        at_risk = _read(onward, self.head)
        dying = at_risk - _read(onward, self.after)
        return at_risk - self.yet_to_enter(values) if self.subtracts else at_risk, dying

    def yet_to_enter(self, values: Array) -> Array:
        """At each death time, the sum of the values of the rows that enter its block later."""
        assert self.entering is not None and self.unseen is not None
        return _read(_segment_sums(at(values, self.entering), self.closes, reverse=True), self.unseen)

    def exposure(self, values: Array) -> Array:
        """For each row, the sum of the death times' values over those at which it is at risk."""
        if self.spans is not None:
            return self.spans.exposure(values)
        so_far = _segment_sums(values, self.opens)
        total = _read(so_far, self.latest)
        return total if self.missed is None else total - _read(so_far, self.missed)

    def at_death(self, values: Array) -> Array:
        """For each row, the value at its time of death; 0 if it is censored."""
        return _read(values, arrays().where(self.dies, self.latest, -1))
