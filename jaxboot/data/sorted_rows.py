"""A sample's sorted arrays, as the library reads, copies and stores them."""

from collections.abc import Hashable, Iterable
from typing import Any, Self

import jax
import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, Number, Tree, arrays, constant, seen
from jaxboot.data import ids
from jaxboot.data.layout import Coding, Layout, joins_of
from jaxboot.data.stored import migrated
from jaxboot.errors import InputError, public_methods
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, codes
from jaxboot.numerics.sorting import sorted_order

_LEAVES = (
    "time", "event", "entry", "frequency", "columns", "order", "joins", "_ranks", "weight", "cause", "right_ends", "id",
    "_clusters",
)  # fmt: skip
"""Checkpoints store a sample's arrays in this order, and by these names."""
_KEYS = tuple(map(jax.tree_util.GetAttrKey, _LEAVES))


@public_methods
class SortedRows:
    """The fields that the user gave, sorted by time, and apart from them what the library adds."""

    time: Array
    event: Array
    entry: Array | None
    frequency: Array
    columns: dict[str, Array]
    weight: Array | None = None
    cause: Array | None = None
    """Codes, whose labels are `causes`; -1 for none."""
    right_ends: Array | None = None
    """Only with interval censoring. `time` then holds the left ends, and `event` says if the right one is finite."""
    id: Array | None = None
    """The number of each row's subject, from 0, in the order in which the subjects leave."""

    _layout: Layout
    _coding: Coding
    _given: Self | None = None
    """For a sample built under a transformation, the concrete columns that it was given, unsorted. It is no leaf."""
    _whole: Self | None = None
    """For a subset, the sample that it was taken from. It is no leaf, and is not pickled."""

    def __len__(self) -> int:
        return self.time.shape[-1]

    @property
    def order(self) -> Array:
        """The caller's row number of each sorted row."""
        return self._layout.order

    @property
    def joins(self) -> Array | None:
        """For each row, the first sorted row at whose time it is at risk. None without delayed entry."""
        return self._layout.joins

    @property
    def weighted(self) -> bool:
        """Whether any frequency may differ from 1."""
        return self._layout.weighted

    @property
    def masked(self) -> bool:
        """Whether each frequency is sure to be 0 or 1, as where a transformation keeps the rows of absent subjects."""
        return self._layout.masked

    @property
    def until(self) -> Array | None:
        """The name of `right_ends` in release 0.4."""
        return self.right_ends

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each text or categorical column, in the order of their codes."""
        return dict(self._coding.levels)

    def absent_codes(self, name: str) -> tuple[int, ...]:
        """The codes of a factor that this subset has left without a row."""
        return dict(self._coding.absent).get(name, ())

    def column(self, name: str) -> Array:
        """A one-dimensional extra column, or an error that lists the ones there are."""
        if not isinstance(name, str) or name not in self.columns:
            have = ", ".join(map(repr, self.columns)) or "none"
            raise InputError(f"The sample has no column {name!r} (it has {have}). Add it with columns=.")
        if self.columns[name].ndim != 1:
            raise InputError(f"Column {name!r} has several values per row. Give each its own column.")
        return self.columns[name]

    def labels(self, name: str, *, drawn: bool = False) -> Array:
        """Numbers that tell a column's values apart in any precision; in their order, or in that of the draws."""
        column, ranks = self.column(name), self._coding.ranks
        return ranks[name][:, int(drawn)] if name in ranks else column

    def label_of(self, name: str, row: int | np.integer) -> Any:
        """A sorted row's value in a column, as the caller gave it."""
        listed = dict(self._coding.levels + self._coding.exact).get(name)
        value = listed[self.labels(name)[row]] if listed else self.columns[name][row].item()
        if name in self._coding.ranks and isinstance(value, float) and value.is_integer():
            return int(value)
        return value

    def unsorted(self, values: Array) -> Array:
        """Put one value per sorted row back in the caller's row order."""
        xp = arrays(self.order, values)
        return xp.asarray(values)[xp.argsort(self.order)]

    def keeping(self, names: Iterable[str]) -> Self:
        """A copy with these extra columns alone."""
        columns = {name: self.column(name) for name in names}
        return self.replace(columns=columns, levels=tuple(pair for pair in self._coding.levels if pair[0] in columns))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields swapped, unchecked and not sorted again. They may be its `Layout`'s or `Coding`'s."""
        if "until" in changes:
            changes["right_ends"] = changes.pop("until")
        if "frequency" in changes:
            changes.setdefault("masked", False)
        layout = {name: changes.pop(name) for name in Layout._fields if name in changes}
        coding = {name: changes.pop(name) for name in Coding._fields if name in changes}
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        if "columns" in changes:
            same = {name for name, values in copy.columns.items() if values is self.columns.get(name)}
            copy._coding = copy._coding.holding_for(same)
            copy._given = self._given if len(same) == len(copy.columns) else None
        copy._layout, copy._coding = copy._layout._replace(**layout), copy._coding._replace(**coding)
        return copy

    def with_frequency(self, frequency: Array) -> Self:
        """A copy in which the sorted rows have these frequencies."""
        return self.replace(frequency=frequency, weighted=True)

    def without(self, absent: Array) -> Self:
        """A copy in which these sorted rows have frequency 0."""
        frequency = arrays(self, absent).where(absent, 0, self.frequency)
        return self.replace(frequency=frequency, weighted=True, masked=self.masked or not self.weighted)

    def with_entry(self, entry: Array | None) -> Self:
        """A copy in which the sorted rows enter at these times; with None, all at the start."""
        return self.replace(entry=entry, joins=joins_of(self.time, entry))

    def spoiled_if(self, bad: Number, cause: str = "a sample did not suit its method") -> Self:
        """The sample, with all times NaN if `bad` holds: what a traced call does where a concrete one refuses."""
        incidents.note(bad, cause)
        return self if seen(arrays(bad).logical_not(bad)) else self.replace(time=safe.undefined_if(bad, self.time))

    def counted(self) -> Self:
        """The sample for a method that draws or deletes subjects.

        A traced frequency may be fractional, so that estimates can be differentiated in it. But it then counts nobody.
        """
        if not self.weighted or self.masked or seen(self.frequency >= 0):
            return self
        return self.spoiled_if((self.frequency % 1 != 0).any(), "a frequency was not a whole number")

    def rebuilt(self, **changes: object) -> Self:
        """A copy with some fields swapped, unchecked but sorted again."""
        copy = self.replace(**changes)
        copy._sort()
        return copy

    def take(self, rows: Array) -> Self:
        """The concrete sample made of these sorted rows, given in ascending order."""
        part = jax.tree.map(lambda array: np.asarray(array)[rows], self)
        order = np.argsort(np.argsort(part.order, kind="stable")).astype(np.int32)
        unused = {name: np.setdiff1d(range(len(levels)), part.columns[name]) for name, levels in self.levels.items()}
        absent = tuple((n, tuple(c.tolist())) for n, c in unused.items() if 0 < len(c) < len(self.levels[n]) - 1)
        subject = None if part.id is None else codes(part.id)
        return part.replace(order=order, joins=joins_of(part.time, part.entry), absent=absent, id=subject)

    def _sort(self) -> None:
        """Every column breaks ties, so that the order of the input never shows in a result."""
        weighted = not seen((self.frequency == 1).all())
        self._layout = self._layout._replace(weighted=weighted)
        idle = ((self.frequency == 0) & (self.time == 0) & (self.event < 0.5)).sum() if self.masked else 0
        order = sorted_order(self._keys(self.entry), idle)
        unsorted = self.replace(order=None, joins=None)
        xp = arrays(unsorted)
        vars(self).update(vars(jax.tree.map(lambda a: np.asarray(a)[order] if xp is np else at(a, order), unsorted)))
        self._layout = self._layout._replace(order=order.astype(np.int32), joins=joins_of(self.time, self.entry))
        if self.id is not None:
            first_entry = None if self.entry is None else -ids.greatest_within(self.id, -constant(self.entry))
            self.id = ids.numbered(self.id, constant(self._keys(first_entry)))

    def _keys(self, entry: Array | None) -> list[Array]:
        """What the rows are sorted by."""
        columns = [self.labels(name, drawn=True) for name in sorted(self.columns) if self.columns[name].ndim == 1]
        frequency = self.frequency if self.weighted else None
        keys = [self.time, self.event < 0.5, entry, frequency, *columns]
        keys += [self.right_ends, self.cause, self.weight, self.id]
        return [key for key in keys if key is not None]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_whole"}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(migrated(state))

    def tree_flatten_with_keys(self) -> tuple[Iterable[tuple[object, Tree]], Hashable]:
        layout, coding = self._layout, self._coding
        leaves: list[Tree] = [
            self.time,
            self.event,
            self.entry,
            self.frequency,
            self.columns,
            layout.order,
            layout.joins,
        ]
        leaves += [coding.ranks, self.weight, self.cause, self.right_ends, self.id, layout.clusters]
        flags = layout.weighted, layout.multiplied, layout.masked
        return list(zip(_KEYS, leaves)), (*flags, coding.levels, coding.exact, coding.absent, coding.causes)

    @classmethod
    def tree_unflatten(cls, structure: Tree, leaves: Tree) -> Self:
        sample, (weighted, multiplied, masked, levels, *labels) = object.__new__(cls), structure
        sample.time, sample.event, sample.entry, sample.frequency, sample.columns, order, joins, *others = leaves
        ranks, sample.weight, sample.cause, sample.right_ends, sample.id, clusters = others
        sample._layout = Layout(order, joins, weighted, clusters, multiplied, masked)
        sample._coding = Coding(levels, ranks, *labels)
        return sample
