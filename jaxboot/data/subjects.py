"""What can be asked of a sample whose subjects may have several rows. Without ids, each row is a subject."""

from collections.abc import Iterable

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, arrays, if_concrete
from jaxboot.data.ids import greatest_within
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError, warn
from jaxboot.numerics.loops import sums_by

_CUT = 0.95  # of the late entries, the share that begin where a censored row ends, if rows were cut


def first_row(sample: Sample) -> Array:
    """For each row, the first row of its subject. Rows with frequency 0 do not count."""
    xp = arrays(sample)
    row = xp.arange(len(sample), dtype=np.int32)
    if sample.id is None:
        return row
    first = -greatest_within(sample.id, xp.where(sample.frequency > 0, -row, -len(sample)))
    return xp.where(first < len(sample), first, row)


def is_first(sample: Sample) -> Array:
    """Whether each row is the first of its subject. `Sample.is_last` is its twin."""
    return first_row(sample) == np.arange(len(sample))


def at_baseline(sample: Sample, values: Array) -> Array:
    """For each row, the value in its subject's first row."""
    return values if sample.id is None else arrays(sample, values).asarray(values)[first_row(sample)]


def changed(sample: Sample, values: Array) -> Array:
    """The rows in which a value is not the one that their subject began with."""
    return (at_baseline(sample, values) != values) & (sample.frequency > 0)


def recurs(sample: Sample) -> Array | np.bool_:
    """Whether some subject is followed on after an event."""
    if sample.id is None:
        return np.False_
    return ((sample.event > 0.5) & ~sample.is_last & (sample.frequency > 0)).any()


def row_named(sample: Sample, rows: Array) -> str:
    """Words that lead the caller to the first subject among these concrete, sorted rows."""
    return f"the subject of row {np.asarray(sample.order)[rows].min()} (counting from 0)"


def one_row_each(sample: Sample, reads: Iterable[str], what: str, remedy: str = "Use jb.bootstrap.") -> Sample:
    """The sample without ids, each subject's rows joined into one, on behalf of a method that needs that.

    It is refused if that would lose anything: an event, a gap, or a change in the weight or in a column that is read.
    """
    if sample.id is None:
        return sample
    opening = f"{what} needs one row for each subject"
    checks.untraced(sample, f"{opening}, and traced rows cannot be joined. Close over the sample. {remedy}")
    present, last = sample.frequency > 0, sample.is_last
    losses = {f"changes its {name!r}": changed(sample, sample.labels(name)) for name in reads}
    losses["is followed on after an event"] = present & ~last & (sample.event > 0.5)
    if sample.weight is not None:
        losses["changes its weight"] = changed(sample, sample.weight)
    entry = None
    if sample.entry is not None:
        order = np.argsort(sample.id, kind="stable")
        before = np.roll(sample.time[order], 1)[np.argsort(order)]
        losses["has a gap in its follow-up"] = present & ~is_first(sample) & (sample.entry > before)
        entry = at_baseline(sample, sample.entry)
    for loss, rows in losses.items():
        if rows.any():
            raise InputError(f"{opening}, and {row_named(sample, rows)} {loss}. {remedy}")
    joined = sample.replace(entry=entry, id=None).take(np.flatnonzero(last & present))
    if joined.entry is not None and not joined.entry.any():
        joined = joined.replace(entry=None)
    arranged = joined.rebuilt()
    return arranged.replace(order=joined.order[arranged.order])


@if_concrete
def check_uncut(sample: Sample, what: str) -> None:
    """Warn, on behalf of something that takes each row for a subject, if a sample without ids looks cut into rows."""
    if sample.id is not None or sample.entry is None:
        return
    present = sample.frequency > 0
    late = present & (sample.entry > sample.entry[present].min())
    starts, start = np.unique(sample.entry[late], return_inverse=True)
    if late.sum() < 2:
        return
    ended = present & (sample.event < 0.5) & np.isin(sample.time, starts)
    entering = sums_by(start, sample.frequency[late], len(starts))
    leaving = sums_by(np.searchsorted(starts, sample.time[ended]), sample.frequency[ended], len(starts))
    nearly_all = np.minimum(entering, leaving).sum() >= _CUT * entering.sum()
    one_for_one = entering[entering == leaving].sum() >= entering.sum() / 2
    if nearly_all or one_for_one:
        warn(
            f"Many rows begin just where a censored row ends, as if subjects had been cut into several rows. {what} "
            "takes each row for a subject, and is then wrong. Say whose rows they are, with jb.Sample(..., id=)."
        )
