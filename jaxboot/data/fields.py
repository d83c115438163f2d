"""The fields of a sample, read from the caller's arrays and checked against each other."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, arrays, seen
from jaxboot.data import columns as read
from jaxboot.data import endings, ids
from jaxboot.data.labels import Extra, extra
from jaxboot.errors import InputError

T = TypeVar("T")


class Fields(NamedTuple):
    """In the caller's row order."""

    time: Array
    event: Array
    entry: Array | None
    frequency: Array
    weight: Array | None
    causes: endings.Causes | None
    right_ends: Array | None
    columns: dict[str, Extra]
    id: Array | None

    def early(self) -> Array:
        """Given entry times, the rows that are never at risk."""
        entry = self.entry
        assert entry is not None
        if self.right_ends is None:
            return entry >= self.time
        return (entry > self.time) | ((entry == self.time) & ~endings.spans(self.time, self.right_ends))

    def overlapping(self, title: str = "id") -> Array:
        """Given ids, the rows that overlap another of their subject's. Concrete ones are refused."""
        assert self.id is not None
        end = self.time
        if self.right_ends is not None:
            end = arrays(self.time, self.right_ends).where(self.right_ends < np.inf, self.right_ends, self.time)
        return ids.overlapping(title, self.id, self.entry, end)

    def unsound(self) -> Array:
        """For traced fields: whether concrete ones would have been refused."""
        time, event, entry, frequency, weight, causes, right_ends, columns, subject = self
        sound: Any = (time >= 0) & (time < np.inf) & ((event == 0) | (event == 1))
        sound &= (frequency >= 0) & (frequency < np.inf) & frequency.any()
        sound &= True if entry is None else (entry >= 0) & ~self.early()
        sound &= True if weight is None else (weight >= 0) & (weight < np.inf) & (weight * frequency).any()
        sound &= True if right_ends is None else right_ends >= time
        if subject is not None:
            sound &= ~self.overlapping()
        if causes is not None:
            sound &= (event == 0) | (causes.codes >= 0 if causes.labels else causes.codes == causes.codes)
        gaps = (jnp.isnan(column.values).any() for column in columns.values())
        unsound = functools.reduce(jnp.logical_or, gaps, ~sound.all())
        incidents.note(unsound, "a sample had invalid data, such as a time that is negative, infinite or NaN")
        return unsound


def read_fields(
    given: Mapping[str, object], titles: dict[str, str], columns: Mapping[str, object] | None, unit: str | None
) -> Fields:
    """`given` holds arrays by their role, and `titles` any other names that messages should call them by."""
    first = "left" if "left" in given else "time"
    time = read.times(titles.get(first, first), given.get(first), unit)

    def aligned(title: str, array: Array) -> Array:
        if len(array) != len(time):
            raise InputError(f"{title} has {len(array):,} rows and {first} has {len(time):,}. Give equal lengths.")
        return array

    def optional(role: str, reader: Callable[..., Array], default: T, *options: object) -> Array | T:
        title = titles.get(role, role)
        return default if given.get(role) is None else aligned(title, reader(title, given[role], *options))

    event = optional("event", read.flags, np.ones(len(time), bool))
    entry = optional("entry", read.times, None, unit)
    frequency = optional("frequency", read.frequencies, np.ones(len(time)))
    weight, causes, right_ends = optional("weight", read.weights, None), None, None
    if weight is not None and seen(~(weight * frequency).any()):
        raise InputError(f"{titles.get('weight', 'weight')} is 0 for every subject. At least one needs weight.")
    if given.get("cause") is not None:
        title = titles.get("cause", "cause")
        causes = endings.causes(title, given["cause"], event, given.get("event") is not None)
        aligned(title, causes.codes)
    if first == "left":
        time, right_ends = endings.intervals(time, given["right"], entry, titles, unit)
        event = right_ends < np.inf
        if seen(~endings.spans(time, right_ends).any()):
            right_ends = None
    if columns is not None and not hasattr(columns, "items"):
        raise InputError("columns must be a dict of name: values. To name a frame's columns use Sample.from_frame.")
    pairs = [] if columns is None else list(columns.items())
    extras = {str(name): extra(f"column {name!r}", values, unit) for name, values in pairs}
    for name, column in extras.items():
        aligned(f"column {name!r}", column.values)
    if unit is not None:
        read.check_unit(unit, [given.get(first), given.get("entry"), *(values for _, values in pairs)])
    subject = optional("id", ids.read_ids, None)
    fields = Fields(time, event, entry, frequency, weight, causes, right_ends, extras, subject)
    if entry is not None:
        remedy = "A row is at risk on (entry, time]: drop those rows, or correct them."
        read.refuse_rows(fields.early(), f"{titles.get('entry', 'entry')} is at or past the exit time", remedy)
    if subject is not None:
        fields.overlapping(titles.get("id", "id"))
        ids.check_frequencies(titles.get("id", "id"), subject, frequency)
    return fields
