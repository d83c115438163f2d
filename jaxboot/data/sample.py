"""The sample as its user meets it: how it is made, what it holds, and its subsets."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxboot import checks
from jaxboot.calling import Array, Number, arrays, is_traced, unshared
from jaxboot.data import columns as read
from jaxboot.data import ids
from jaxboot.data.fields import Fields, read_fields
from jaxboot.data.labels import check_row_order
from jaxboot.data.layout import Coding, Layout
from jaxboot.data.sorted_rows import SortedRows
from jaxboot.errors import InputError, public_methods
from jaxboot.numerics import safe

_NOBODY = "a subset had no subject"


@jax.tree_util.register_pytree_with_keys_class
@public_methods
class Sample(SortedRows):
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

    def __init__(
        self,
        time: object,
        event: object = None,
        *,
        entry: object = None,
        frequency: object = None,
        weight: object = None,
        cause: object = None,
        id: ArrayLike | None = None,
        columns: Mapping[str, object] | None = None,
        unit: str | None = None,
    ) -> None:
        given = {"time": time, "event": event, "entry": entry, "frequency": frequency, "weight": weight, "cause": cause}
        self._read(given | {"id": id}, {}, columns, unit)

    @classmethod
    def from_intervals(
        cls,
        left: object,
        right: object,
        *,
        entry: object = None,
        frequency: object = None,
        weight: object = None,
        id: ArrayLike | None = None,
        columns: Mapping[str, object] | None = None,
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
        frame: object,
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
        if isinstance(columns, Iterable) and not isinstance(columns, str):
            names = columns
        else:
            names = () if columns is None else [columns]
        extras = [(read.from_frame(frame, name), name) for name in names]
        sample = object.__new__(cls)
        sample._read(given, titles, {name: values for values, name in extras}, unit)
        return sample

    def _read(
        self,
        given: Mapping[str, object],
        titles: dict[str, str],
        columns: Mapping[str, object] | None,
        unit: str | None,
    ) -> None:
        self._hold(read_fields(given, titles, columns, unit))

    @classmethod
    def _of_rows(cls, fields: Fields, unsound: Number) -> "Sample":
        """The sample of fields that have been checked, with frequencies of 0 or 1. A concrete one drops the former."""
        sample = object.__new__(cls)
        sample._hold(fields, unsound, masked=True)
        if is_traced(sample):
            return sample
        return sample.take(np.flatnonzero(sample.frequency)).replace(weighted=False, masked=False)

    def _hold(self, fields: Fields, unsound: Number | None = None, *, masked: bool = False) -> None:
        """`unsound` is the verdict on traced fields, if the caller has reached it."""
        self.time, self.event, self.entry, self.frequency = fields.time, fields.event, fields.entry, fields.frequency
        self.weight, self.right_ends, self.id = fields.weight, fields.right_ends, fields.id
        self.cause, causes = fields.causes or (None, ())
        self.columns = {name: column.values for name, column in fields.columns.items()}
        self._coding = Coding(
            levels=tuple((name, column.levels) for name, column in fields.columns.items() if column.levels),
            ranks={name: column.ranks for name, column in fields.columns.items() if column.ranks is not None},
            exact=tuple((name, column.exact) for name, column in fields.columns.items() if column.exact),
            causes=causes,
        )
        self._layout = Layout(np.arange(len(self), dtype=np.int32), None, weighted=True, masked=masked)
        if is_traced(self):
            given_rows = self.replace(frequency=np.ones(len(self)) if is_traced(self.frequency) else self.frequency)
            given_rows.columns = {name: values for name, values in self.columns.items() if not is_traced(values)}
            vars(self).update(_given=given_rows)
            unsound = fields.unsound() if unsound is None else unsound
            self.time, self.event = safe.undefined_if(unsound, self.time), self.event == 1
        self._sort()

    def _subset(self, kept: Array) -> "Sample":
        """The concrete sample of the sorted rows that are `kept`, as a user asked for it."""
        return self.take(np.flatnonzero(kept)).replace(_whole=self if self._whole is None else self._whole)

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
            part, given = sample.without(~chosen), sample._given
            if given is not None and not is_traced(flags):
                given = given.replace(frequency=given.frequency * flags)
            return part.replace(_given=given).spoiled_if(~part.frequency.any(), _NOBODY)
        if not sample.mass[chosen].any():
            raise InputError("keep is false for every subject. A sample needs at least one.")
        if not callable(keep):
            check_row_order(flags, chosen, {"event": sample.event, **sample.columns})
        return sample._subset(chosen)

    def given_survival_to(self, time: Number) -> "Sample":
        """The subjects who outlived `time`, entering no earlier than it: estimates become conditional on that.

        Under a transformation the other rows stay, with frequency 0, since shapes cannot change there.
        """
        start = checks.number("time", time, 0, ends="[)")
        self.check_exact("given_survival_to", "Use entry= for those who were seen alive at that time.")
        if is_traced(self, start):
            kept = self.time > start
            entry: Array = jnp.where(kept, jnp.maximum(0.0 if self.entry is None else self.entry, start), -1.0)
            part = self.with_entry(entry).without(~kept)
            return part.spoiled_if(~part.frequency.any(), _NOBODY)
        rows = np.asarray(self.time) > start
        if not np.asarray(self.mass)[rows].any():
            raise InputError(f"No subject outlives time {start:g}. Choose a time below {self.time[-1]:g}.")
        part = self._subset(rows)
        return part.with_entry(np.maximum(np.zeros(len(part)) if part.entry is None else part.entry, start))

    def of_cause(self, cause: object) -> "Sample":
        """The sample in which only the deaths of this cause are deaths, and those of the others are censored.

        Its hazard is that of the cause. Its survival curve is not one minus the cause's incidence, but what would be
        seen if the other causes were independent, and were removed.
        """
        sample = check_sample(self)
        found = sample.rebuilt(event=sample.died_of(cause), cause=None, causes=())
        return found.replace(order=arrays(found, sample).asarray(sample.order)[found.order])

    def died_of(self, cause: object) -> Array:
        """Whether each sorted row is a death of this cause; with None, of any."""
        if cause is None:
            return self.event
        if self.cause is None:
            raise InputError(f"The sample has no causes, so none is {cause!r}. Give it some: jb.Sample(..., cause=).")
        known, coded = self.causes, bool(self._coding.causes)
        if (known and cause not in known) or (not coded and isinstance(cause, str)):
            raise InputError(f"Unknown cause {cause!r}: choose from {', '.join(map(repr, known)) or 'its numbers'}.")
        return self.event * (self.cause == (known.index(cause) if coded else cause))

    @property
    def causes(self) -> tuple[Any, ...]:
        """The labels of the causes of death, in order; none if they are traced."""
        if self._coding.causes or self.cause is None or is_traced(self.cause, self.event):
            return self._coding.causes
        return tuple(np.unique(np.asarray(self.cause)[np.asarray(self.event) > 0]).tolist())

    @property
    def left(self) -> Array:
        """Each death lies in `(left, right]`, or at `left` if the two are equal."""
        return self.time

    @property
    def right(self) -> Array:
        if self.right_ends is not None:
            return self.right_ends
        return arrays(self).where(self.event > 0.5, self.time, np.inf)

    @property
    def is_interval_censored(self) -> bool:
        return self.right_ends is not None

    @property
    def mass(self) -> Array:
        """What each row contributes: its frequency, times any sampling weight."""
        return self.frequency if self.weight is None else self.frequency * self.weight

    def contributing(self) -> "Sample":
        """The sample as its checks should see it, without the subjects of weight 0."""
        return self if self.weight is None else self.with_frequency(self.frequency * (self.weight > 0))

    def check_exact(self, what: str, remedy: str = "") -> None:
        """Refuse interval censoring, on behalf of something that needs exact times."""
        if self.is_interval_censored:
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
        return {name: self._subset(rows) for name, rows in self.rows_by(by)}

    def distinct(self, by: str) -> dict[Any, Number] | None:
        """Each label that a subject has in a column, with its number in `labels`; None if they cannot be known."""
        known = self._given if is_traced(self.labels(by)) else self
        if known is None or by not in known.columns:
            absent = self.absent_codes(by)
            return {name: code for code, name in enumerate(self.levels.get(by, ())) if code not in absent} or None
        codes = np.asarray(known.labels(by))
        present = np.arange(len(codes)) if is_traced(known.frequency) else np.flatnonzero(known.frequency)
        marks, first = np.unique(codes[present], return_index=True)
        return {known.label_of(by, row): mark for mark, row in zip(marks, present[first])}

    def known_labels(self, name: str) -> np.ndarray | None:
        """The distinct numbers in `labels(name, drawn=True)`, if those are traced but were given plainly."""
        if self._given is None or name not in self._given.columns or not is_traced(self.labels(name)):
            return None
        return np.unique(self._given.labels(name, drawn=True))

    def rows_by(self, by: str) -> Iterator[tuple[Any, np.ndarray]]:
        """Each label that a subject has in a concrete sample's column, with a mask of its rows."""
        codes = np.asarray(self.labels(by))
        return ((name, codes == mark) for name, mark in (self.distinct(by) or {}).items())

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

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.time) != 1:
            return f"Sample(time={self.time!r})"
        deaths = np.sum(self.frequency * self.event)
        last = max(self.time[-1], np.max(self.right, where=np.isfinite(self.right), initial=0))
        parts = [f"{self.size:,.0f} subjects", f"{deaths:,.0f} deaths", f"times {self.time[0]:g} to {last:g}"]
        if self.is_interval_censored:
            parts.append("interval censored")
        if self.weight is not None:
            parts.append("sampling weights")
        if self.causes:
            parts.append(f"causes {' and '.join(map(repr, self.causes))}")
        if self.id is not None:
            parts.insert(1, f"{len(self):,} rows")
        if self.entry is not None and (self.id is None or (-ids.greatest_within(self.id, -self.entry)).any()):
            parts.append("left truncated")
        parts += [f"column {name!r}" for name in self.columns]
        return f"Sample({', '.join(parts)})"


def check_sample(sample: Any) -> Sample:
    """`sample`, if it is one sample; in NumPy and float64 where its values can be seen."""
    checks.instance("sample", sample, Sample, "jb.Sample(time, event) or jb.Sample.from_frame(frame, ...)")
    if sample.time.ndim != 1:
        raise InputError("sample is a stack of samples. Map the call over it with jax.vmap.")
    if is_traced(sample) or isinstance(sample.time, np.ndarray):
        return unshared(sample).replace(_given=sample._given, _whole=sample._whole)
    sample = jax.tree.map(lambda a: np.asarray(a, float if a.dtype.kind == "f" else None), sample)
    if np.isnan(sample.time).any():
        raise InputError("sample was built from bad values under a JAX transformation. Build it outside to see which.")
    return sample
