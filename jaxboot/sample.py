"""The data: checked and sorted once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxboot import checks, ids
from jaxboot import columns as read
from jaxboot.calling import Array, Number, arrays, constant, is_traced, unshared
from jaxboot.errors import InputError, public_methods
from jaxboot.fields import read_fields
from jaxboot.labels import check_row_order
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, codes
from jaxboot.numerics.sorting import sorted_order

_LEAVES = (
    "time", "event", "entry", "frequency", "columns", "order", "joins", "_ranks", "weight", "cause", "until", "id",
    "_clusters",
)  # fmt: skip
_STATIC = ("weighted", "_levels", "_exact", "_absent", "_causes", "_multiplied")


@jax.tree_util.register_pytree_with_keys_class
@public_methods
class Sample:
    """Lifetimes that may be right censored and left truncated. For interval censoring, see `from_intervals`.

    Rows are sorted by time, deaths before censorings. A row is at risk on `(entry, time]`. Values built under a JAX
    transformation cannot be checked: there a bad row turns all times, and so every built-in statistic, into NaN.

    Args:
        time: when each subject died or was last seen.
        event: true or 1 for a death; all deaths if left out.
        entry: when each subject came under observation.
        frequency: how many identical subjects each row stands for.
        weight: sampling weights. Each subject contributes so much, but is still drawn as one subject.
        cause: the kind of each death, where several compete; it is ignored where the time is censored. A call that
            names no cause counts the deaths of all causes.
        id: whose row it is, where a subject has several rows that follow each other in time. The subject is then
            drawn, deleted, permuted and counted whole, and standard errors are robust by subject.
        columns: a dict of further columns. Text and categoricals are stored as codes; `levels` gives the labels.
        unit: the unit in which to read timedeltas, such as "days".

    >>> Sample([5, 3, 3], [1, 0, 1]).event
    array([ True, False,  True])
    """

    time: Array
    event: Array
    entry: Array | None
    frequency: Array
    columns: dict[str, Array]
    order: Array
    """The caller's row number of each sorted row."""
    joins: Array | None
    """For each row, the first sorted row at whose time it is at risk. None without truncation."""
    weighted: bool
    """Whether any frequency may differ from 1."""
    weight: Array | None = None
    cause: Array | None = None
    """Codes, whose labels are `causes`; -1 for none."""
    until: Array | None = None
    """With interval censoring, the right ends; `time` then holds the left ones, and `event` says if this is finite."""
    id: Array | None = None
    """The number of each row's subject, from 0, in the order in which the subjects leave."""
    _clusters: tuple[Array, Array] | None = None
    """Where a scheme draws clusters: each row's, and the row's frequency in one copy of it."""
    _causes: tuple[Any, ...] = ()
    _multiplied: bool = False
    """Whether the weights that come with it already hold its sampling weights, as in a user's function."""
    _levels: tuple[tuple[str, tuple[Any, ...]], ...]
    _ranks: dict[str, Array] = {}
    _exact: tuple[tuple[str, tuple[Any, ...]], ...] = ()
    """See `labels.Extra`. The defaults serve samples that were pickled without them."""
    _absent: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The codes of each factor that `take` has left without a row, where two or more remain."""
    _given: "Sample | None" = None
    """For a sample built under a transformation, the concrete columns that it was given, unsorted."""

    def __init__(
        self,
        time: Any,
        event: Any = None,
        *,
        entry: Any = None,
        frequency: Any = None,
        weight: Any = None,
        cause: Any = None,
        id: ArrayLike | None = None,
        columns: Mapping[str, Any] | None = None,
        unit: str | None = None,
    ) -> None:
        given = {"time": time, "event": event, "entry": entry, "frequency": frequency, "weight": weight, "cause": cause}
        self._read(given | {"id": id}, {}, columns, unit)

    @classmethod
    def from_intervals(
        cls,
        left: Any,
        right: Any,
        *,
        entry: Any = None,
        frequency: Any = None,
        weight: Any = None,
        id: ArrayLike | None = None,
        columns: Mapping[str, Any] | None = None,
        unit: str | None = None,
    ) -> "Sample":
        """Lifetimes that are known to end in `(left, right]`. The other arguments are those of `Sample`.

        `left == right` is an exact time, `left = 0` is left censored, and `right = inf` is right censored. If all
        rows are exact or right censored, this is an ordinary sample.

        >>> Sample.from_intervals([0, 2, 3, 4], [1, 2, 5, np.inf])
        Sample(4 subjects, 3 deaths, times 0 to 5, interval censored)
        """
        sample = object.__new__(cls)
        given = {"left": left, "right": right, "entry": entry, "frequency": frequency, "weight": weight, "id": id}
        sample._read(given, {}, columns, unit)
        return sample

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        time: str = "time",
        event: str | None = None,
        entry: str | None = None,
        columns: Iterable[str] = (),
        *,
        frequency: str | None = None,
        weight: str | None = None,
        cause: str | None = None,
        id: str | None = None,
        left: str | None = None,
        right: str | None = None,
        unit: str | None = None,
    ) -> "Sample":
        """Take named columns, by position, from a pandas, Polars or Arrow table or a dict.

        `left` and `right` stand in place of `time` and `event`, as in `from_intervals`.
        """
        ends = {"time": time, "event": event, "cause": cause}
        if left is not None or right is not None:
            if left is None or right is None or (time, event, cause) != ("time", None, None):
                raise InputError("For intervals, name both left and right, and none of time, event and cause.")
            ends = {"left": left, "right": right}
        roles = {**ends, "entry": entry, "frequency": frequency, "weight": weight, "id": id}
        given = {role: read.from_frame(frame, name, role) for role, name in roles.items() if name is not None}
        titles = {role: f"{role} (column {name!r})" for role, name in roles.items()}
        listed = isinstance(columns, Iterable) and not isinstance(columns, str)
        names: Iterable[Any] = columns if listed else () if columns is None else [columns]
        extras = [(read.from_frame(frame, name), name) for name in names]
        sample = object.__new__(cls)
        sample._read(given, titles, {name: values for values, name in extras}, unit)
        return sample

    def _read(self, given: dict[str, Any], titles: dict[str, str], columns: Any, unit: str | None) -> None:
        time, event, entry, frequency, weight, causes, until, read_in, subject = fields = read_fields(
            given, titles, columns, unit
        )
        extras, cause = {name: column.values for name, column in read_in.items()}, None
        if causes is not None:
            cause, self._causes = causes
        hidden = is_traced(time, event, entry, frequency, extras, weight, cause, until, subject)
        if hidden:
            time, event = safe.undefined_if(fields.unsound(), time), event == 1
        self._levels = tuple((name, column.levels) for name, column in read_in.items() if column.levels)
        self._exact = tuple((name, column.exact) for name, column in read_in.items() if column.exact)
        self._ranks = {name: column.ranks for name, column in read_in.items() if column.ranks is not None}
        if hidden:
            self.columns = {name: values for name, values in extras.items() if not is_traced(values)}
            self._given = self.replace(frequency=np.ones(len(time)) if is_traced(frequency) else frequency)
        self.weight, self.cause, self.until, self.id = weight, cause, until, subject
        self._arrange(time, event, entry, frequency, extras)

    def _arrange(
        self, time: Array, event: Array, entry: Array | None, frequency: Array, columns: dict[str, Array]
    ) -> None:
        """Sort the rows. Every column breaks ties, so that the order of the input never shows in a result."""
        self.weighted, self.columns = is_traced(frequency) or bool((frequency != 1).any()), columns
        self.time, self.event, self.frequency = time, event, frequency
        more = (self.until, self.cause, self.weight, self.id, self._clusters)
        fields = (time, event, entry, frequency, columns, self._ranks, more)
        xp, order = arrays(fields), sorted_order(self._keys(entry))
        fields = jax.tree.map(lambda array: np.asarray(array)[order] if xp is np else at(array, order), fields)
        self.time, self.event, self.entry, self.frequency, self.columns, self._ranks, more = fields
        self.until, self.cause, self.weight, self.id, self._clusters = more
        self.order = order.astype(np.int32)
        self.joins = _joins(self.time, self.entry)
        if self.id is not None:
            first_entry = None if self.entry is None else -ids.greatest_within(self.id, -constant(self.entry))
            self.id = ids.numbered(self.id, constant(self._keys(first_entry)))

    def _keys(self, entry: Array | None) -> list[Array]:
        """What the rows are sorted by."""
        columns = [self.labels(name, drawn=True) for name in sorted(self.columns) if self.columns[name].ndim == 1]
        frequency = self.frequency if self.weighted else None
        keys = [self.time, self.event < 0.5, entry, frequency, *columns, self.until, self.cause, self.weight, self.id]
        return [key for key in keys if key is not None]

    def spoiled_if(self, bad: Number) -> "Sample":
        """The sample, with all times NaN if `bad` holds: what a traced call does where a concrete one refuses."""
        return self.replace(time=safe.undefined_if(bad, self.time)) if is_traced(bad) or bad else self

    def counted(self) -> "Sample":
        """The sample for a method that draws or deletes subjects.

        A traced frequency may be fractional, so that estimates can be differentiated in it. But it then counts nobody.
        """
        return self.spoiled_if((self.frequency % 1 != 0).any()) if is_traced(self.frequency) and self.weighted else self

    def replace(self, **changes: Any) -> "Sample":
        """A copy with some fields swapped, unchecked and not sorted again."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **changes)
        if "columns" in changes:  # ranks hold only for the columns that they were made from
            same = {name for name, values in copy.columns.items() if values is self.columns.get(name)}
            copy._ranks = {name: ranks for name, ranks in self._ranks.items() if name in same}
            copy._exact = tuple(pair for pair in self._exact if pair[0] in same)
            copy._absent = tuple(pair for pair in self._absent if pair[0] in same)
            copy._given = self._given if len(same) == len(copy.columns) else None
        return copy

    def rebuilt(self, **changes: Any) -> "Sample":
        """A copy with some fields swapped, unchecked but sorted again."""
        copy = self.replace(**changes)
        copy._arrange(copy.time, copy.event, copy.entry, copy.frequency, copy.columns)
        return copy

    def take(self, rows: Array) -> "Sample":
        """The concrete sample made of these sorted rows, given in ascending order."""
        part = jax.tree.map(lambda array: np.asarray(array)[rows], self)
        order = np.argsort(np.argsort(part.order, kind="stable")).astype(np.int32)
        unused = {name: np.setdiff1d(range(len(levels)), part.columns[name]) for name, levels in self._levels}
        absent = tuple((n, tuple(c.tolist())) for n, c in unused.items() if 0 < len(c) < len(self.levels[n]) - 1)
        subject = None if part.id is None else codes(part.id)
        return part.replace(order=order, joins=_joins(part.time, part.entry), _absent=absent, id=subject)

    def where(self, keep: Any) -> "Sample":
        """The rows to `keep`, given as one boolean for each row in the caller's order, as in `frame.age > 60`.

        The sample's own fields are in sorted order. To choose by them, pass a function: `lambda s: s.time > 30`.
        Under a transformation the other rows stay, with frequency 0, since shapes cannot change there.

        >>> Sample([5, 3, 4]).where([True, False, True]).time
        array([4., 5.])
        """
        sample = check_sample(self)
        flags = read.booleans("keep", keep(sample) if callable(keep) else keep, len(sample))
        chosen = flags if callable(keep) else arrays(flags, sample).asarray(flags)[sample.order]
        if is_traced(sample, chosen):
            frequency, given = jnp.where(chosen, sample.frequency, 0), sample._given
            if given is not None and not is_traced(flags):
                given = given.replace(frequency=given.frequency * flags)
            return sample.replace(frequency=frequency, weighted=True, _given=given).spoiled_if(~frequency.any())
        if not sample.mass[chosen].any():
            raise InputError("keep is false for every subject. A sample needs at least one.")
        if not callable(keep):
            check_row_order(flags, chosen, {"event": sample.event, **sample.columns})
        return sample.take(np.flatnonzero(chosen))

    def given_survival_to(self, time: Any) -> "Sample":
        """The subjects who outlived `time`, entering no earlier than it: estimates become conditional on that.

        Under a transformation the other rows stay, with frequency 0, since shapes cannot change there.
        """
        start = checks.number("time", time, 0, ends="[)")
        self.check_exact("given_survival_to", "Use entry= for those who were seen alive at that time.")
        if is_traced(self, start):
            kept = self.time > start
            entry: Array = jnp.where(kept, jnp.maximum(0.0 if self.entry is None else self.entry, start), -1.0)
            frequency = jnp.where(kept, self.frequency, 0)
            part = self.replace(entry=entry, joins=_joins(self.time, entry), frequency=frequency, weighted=True)
            return part.spoiled_if(~frequency.any())
        rows = np.flatnonzero(np.asarray(self.time) > start)
        if not np.asarray(self.mass)[rows].any():
            raise InputError(f"No subject outlives time {start:g}. Choose a time below {self.time[-1]:g}.")
        part = self.take(rows)
        entry = np.maximum(np.zeros(len(rows)) if part.entry is None else part.entry, start)
        return part.replace(entry=entry, joins=_joins(part.time, entry))

    def of_cause(self, cause: Any) -> "Sample":
        """The sample in which only the deaths of this cause are deaths, and those of the others are censored.

        Its hazard is that of the cause. Its survival curve is not one minus the cause's incidence, but what would be
        seen if the other causes were independent, and were removed.
        """
        sample = check_sample(self)
        found = sample.rebuilt(event=sample.died_of(cause), cause=None, _causes=())
        return found.replace(order=arrays(found, sample).asarray(sample.order)[found.order])

    def died_of(self, cause: Any) -> Array:
        """Whether each sorted row is a death of this cause; with None, of any."""
        if cause is None:
            return self.event
        if self.cause is None:
            raise InputError(f"The sample has no causes, so none is {cause!r}. Give it some: jb.Sample(..., cause=).")
        known = self.causes
        if (known and cause not in known) or (not self._causes and isinstance(cause, str)):
            raise InputError(f"Unknown cause {cause!r}: choose from {', '.join(map(repr, known)) or 'its numbers'}.")
        return self.event * (self.cause == (known.index(cause) if self._causes else cause))

    @property
    def causes(self) -> tuple[Any, ...]:
        """The labels of the causes of death, in order; none if they are traced."""
        if self._causes or self.cause is None or is_traced(self.cause, self.event):
            return self._causes
        return tuple(np.unique(np.asarray(self.cause)[np.asarray(self.event) > 0]).tolist())

    @property
    def left(self) -> Array:
        """Each death lies in `(left, right]`, or at `left` if the two are equal."""
        return self.time

    @property
    def right(self) -> Array:
        return arrays(self).where(self.event > 0.5, self.time, np.inf) if self.until is None else self.until

    @property
    def mass(self) -> Array:
        """What each row contributes: its frequency, times any sampling weight."""
        return self.frequency if self.weight is None else self.frequency * self.weight

    def contributing(self) -> "Sample":
        """The sample as its checks should see it, without the subjects of weight 0."""
        return (
            self if self.weight is None else self.replace(frequency=self.frequency * (self.weight > 0), weighted=True)
        )

    def check_exact(self, what: str, remedy: str = "") -> None:
        """Refuse interval censoring, on behalf of something that needs exact times."""
        if self.until is not None:
            usual = (
                "Use a model, as in jb.fit(sample, 'weibull') or jb.mle('weibull').predict(jb.median()). jb.turnbull "
                "gives the curve, but the ordinary bootstrap is not valid for its values."
            )
            raise InputError(f"{what} needs exact times, and the sample is interval censored. {remedy or usual}")

    def check_unweighted(self, what: str, remedy: str) -> None:
        """Refuse sampling weights, on behalf of something that is not valid with them."""
        if self.weight is not None:
            raise InputError(f"{what} is not valid with sampling weights. {remedy}")

    def groups(self, by: str) -> dict[Any, "Sample"]:
        """One sample for each value of a column, in the order of its levels."""
        checks.untraced(self, "groups() changes array sizes, so it needs a concrete sample. Use jb.per_group instead.")
        return {name: self.take(np.flatnonzero(rows)) for name, rows in self.rows_by(by)}

    def rows_by(self, by: str) -> Iterator[tuple[Any, np.ndarray]]:
        """Each label that a subject has in a concrete sample's column, with a mask of its rows."""
        codes = np.asarray(self.labels(by))
        return ((name, codes == mark) for name, mark in (self.distinct(by) or {}).items())

    def distinct(self, by: str) -> dict[Any, Any] | None:
        """Each label that a subject has in a column, with its number in `labels`; None if they cannot be known."""
        known = self._given if is_traced(self.labels(by)) else self
        if known is None or by not in known.columns:
            absent = dict(self._absent).get(by, ())
            return {name: code for code, name in enumerate(self.levels.get(by, ())) if code not in absent} or None
        codes = np.asarray(known.labels(by))
        present = np.arange(len(codes)) if is_traced(known.frequency) else np.flatnonzero(known.frequency)
        marks, first = np.unique(codes[present], return_index=True)
        return {known.label_of(by, row): mark for mark, row in zip(marks, present[first])}

    def label_of(self, name: str, row: Any) -> Any:
        """A sorted row's value in a column, as the caller gave it."""
        listed = dict(self._levels + self._exact).get(name)
        value = listed[self.labels(name)[row]] if listed else self.columns[name][row].item()
        return int(value) if name in self._ranks and isinstance(value, float) and value.is_integer() else value

    def labels(self, name: str, *, drawn: bool = False) -> Array:
        """Numbers that tell a column's values apart in any precision; in their order, or in that of the draws."""
        column = self.column(name)
        return self._ranks[name][:, int(drawn)] if name in self._ranks else column

    def column(self, name: str) -> Array:
        """A one-dimensional extra column, or an error that lists the ones there are."""
        if not isinstance(name, str) or name not in self.columns:
            have = ", ".join(map(repr, self.columns)) or "none"
            raise InputError(f"The sample has no column {name!r} (it has {have}). Add it with columns=.")
        if self.columns[name].ndim != 1:
            raise InputError(f"Column {name!r} has several values per row. Give each its own column.")
        return self.columns[name]

    def keeping(self, names: Iterable[str]) -> "Sample":
        """A copy with these extra columns alone."""
        columns = {name: self.column(name) for name in names}
        return self.replace(columns=columns, _levels=tuple(pair for pair in self._levels if pair[0] in columns))

    def unsorted(self, values: Array) -> Array:
        """Put one value per sorted row back in the caller's row order."""
        xp = arrays(self.order, values)
        return xp.asarray(values)[xp.argsort(self.order)]

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each text or categorical column, in the order of their codes."""
        return dict(self._levels)

    @property
    def is_last(self) -> Array:
        """Whether each sorted row is the last of its subject. Rows with frequency 0 do not count."""
        if self.id is None:
            return np.ones(len(self), bool)
        row = np.arange(len(self), dtype=np.int32)
        return ids.greatest_within(self.id, arrays(self).where(self.frequency > 0, row, -1)) == row

    @property
    def size(self) -> Any:
        """The number of subjects: the sum of the frequencies, with ids over each subject's last row."""
        if self.id is not None:
            count = (self.frequency * self.is_last).sum()
            return count if self.weighted or is_traced(count) else int(count)
        return self.frequency.sum() if self.weighted else len(self)

    def __len__(self) -> int:
        return self.time.shape[-1]

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.time) != 1:
            return f"Sample(time={self.time!r})"
        deaths = np.sum(self.frequency * self.event)
        last = max(self.time[-1], np.max(self.right, where=np.isfinite(self.right), initial=0))
        parts = [f"{self.size:,.0f} subjects", f"{deaths:,.0f} deaths", f"times {self.time[0]:g} to {last:g}"]
        parts += ["interval censored"] * (self.until is not None) + ["sampling weights"] * (self.weight is not None)
        parts += [f"causes {' and '.join(map(repr, self.causes))}"] * bool(self.causes)
        if self.id is not None:
            parts.insert(1, f"{len(self):,} rows")
        if self.entry is not None and (self.id is None or (-ids.greatest_within(self.id, -self.entry)).any()):
            parts.append("left truncated")
        parts += [f"column {name!r}" for name in self.columns]
        return f"Sample({', '.join(parts)})"

    def tree_flatten_with_keys(self) -> tuple[Any, Any]:
        leaves = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in _LEAVES]
        return leaves, tuple(getattr(self, name) for name in _STATIC)

    @classmethod
    def tree_unflatten(cls, structure: Any, leaves: Any) -> "Sample":
        sample = object.__new__(cls)
        sample.__dict__.update(zip((*_LEAVES, *_STATIC), (*leaves, *structure)))
        return sample


def _joins(time: Array, entry: Array | None) -> Array | None:
    if entry is None:
        return None
    if is_traced(time, entry):
        return jnp.searchsorted(time, entry, side="right", method="scan_unrolled").astype(np.int32)
    return np.searchsorted(time, entry, side="right").astype(np.int32)


def check_sample(sample: Any) -> Sample:
    """`sample`, if it is one sample; in NumPy and float64 where its values can be seen."""
    checks.instance("sample", sample, Sample, "jb.Sample(time, event) or jb.Sample.from_frame(frame, ...)")
    if sample.time.ndim != 1:
        raise InputError("sample is a stack of samples. Map the call over it with jax.vmap.")
    if is_traced(sample) or isinstance(sample.time, np.ndarray):
        return unshared(sample).replace(_given=sample._given)
    sample = jax.tree.map(lambda a: np.asarray(a, float if a.dtype.kind == "f" else None), sample)
    if np.isnan(sample.time).any():
        raise InputError("sample was built from bad values under a JAX transformation. Build it outside to see which.")
    return sample
