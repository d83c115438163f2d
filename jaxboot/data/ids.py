"""The ids that tie rows into subjects: how they are read, checked and numbered."""

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxboot.calling import Array, arrays, if_concrete_else
from jaxboot.data.columns import refuse_rows
from jaxboot.data.labels import extra
from jaxboot.errors import InputError
from jaxboot.numerics.loops import codes


def read_ids(title: str, values: ArrayLike) -> Array:
    """A code for each row, which equal ids share."""
    column = extra(title, values, None)
    if column.values.ndim != 1:
        raise InputError(f"{title} must have one value for each row. Join several columns into one label.")
    return codes(column.values if column.ranks is None else column.ranks[:, 0])


@if_concrete_else(lambda subject, values: jnp.asarray(values).at[subject].set(values).at[subject].max(values)[subject])
def greatest_within(subject: Array, values: Array) -> Array:
    """For each row, the greatest of the values in its subject's rows."""
    greatest = np.full(len(subject), values.min())
    np.maximum.at(greatest, subject, values)
    return greatest[subject]


def overlapping(title: str, subject: Array, entry: Array | None, end: Array) -> Array:
    """The rows that begin before another row of their subject has ended. Concrete ones are refused."""
    xp = arrays(subject, entry, end)
    start = xp.full(len(end), -np.inf) if entry is None else xp.asarray(entry)
    subject, end = xp.asarray(subject), xp.asarray(end)
    order = xp.lexsort((end, start, subject))
    follows = subject[order][1:] == subject[order][:-1]
    bad = xp.append(False, follows & (start[order][1:] < end[order][:-1]))[xp.argsort(order)]
    remedy = (
        "The rows of one subject must follow each other in time, so give each its start with entry. For lifetimes "
        "that run side by side, as of two eyes or a litter, use a cluster column in place of id."
    )
    refuse_rows(bad, f"Rows with the same {title} overlap in time", remedy)
    return bad


def check_frequencies(title: str, subject: Array, frequency: Array) -> None:
    """Refuse a subject whose rows stand for different numbers of subjects."""
    remedy = "A frequency counts whole subjects, so give all of a subject's rows the same one. Or use weight."
    refuse_rows(
        frequency != greatest_within(subject, frequency), f"Rows with the same {title} differ in frequency", remedy
    )


def numbered(subject: Array, keys: list[Array]) -> Array:
    """Number the subjects of sorted rows by the `keys` of their last rows.

    With the keys that would sort one row for each subject, cutting a row in two leaves its subject's number, and so its
    draws, as they were.
    """
    xp = arrays(subject, keys)
    row = xp.arange(len(subject))
    last = greatest_within(subject, row)
    order = xp.lexsort([*keys[::-1], last != row])
    return xp.argsort(order)[last].astype(np.int32)
