"""How lifetimes end, where a time and a flag do not say all: by one of several causes, or within an interval."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, if_concrete, if_concrete_else
from jaxboot.data import columns
from jaxboot.data.labels import declared_levels, marks_among, plain_label
from jaxboot.errors import InputError, warn

_MOST_CAUSES = 100
NO_EVENT = {"0", "0.0", "censored", "censor", "alive", "none", "running", "survived", "suspended"}
"""Labels in a column of causes that mean no death."""
_LIKE_NO_EVENT = re.compile(
    r"""
    \b(
        (?<!un)censor\w* | alive | living(?!\ (related\ )?donor) | survivor | surviving | ltfu | ltf | lfu
        | los[ts]\ (to\ |of\ )?(follow\w*|f\ ?u) | withdr[ae]wn? | withdrawal\ of\ consent | drop(ped)?\ ?out
        | end\ of\ (the\ )?(study|trial|test|follow\w*) | study\ (end|ended|closed) | emigrat\w+ | moved\ away
        | transferred\ out | (event|disease|relapse|progression)\ ?free | in\ (service|remission)
        | still\ (running|working|active|at\ risk) | (no|not)\ (event|death|dead|failure|failed|relapse|recurrence)
    )\b
    | ^0\ [^\W\d]                                       # a code with its meaning, as in 0:LIVING
    | ^(no|false|cens|lost|ned|ok|ongoing|active|working|withdrawal|suspension|unfailed)$
    """,
    re.X,
)
_NO_CAUSE = "Give each death a cause, such as 'unknown', or mark the row as censored."


class Causes(NamedTuple):
    """The code of each row's cause, or -1 for none, and their labels. Traced causes are their own codes."""

    codes: Array
    labels: tuple[Hashable, ...]


@if_concrete_else(lambda values, name, event: Causes(columns.complete(name, values), ()))
def _coded(values: object, name: str, event: np.ndarray | None) -> Causes:
    array = np.asarray(columns.plain(values))
    if array.ndim != 1 or (event is not None and len(array) != len(event)):
        raise InputError(f"{name} must have one value for each row, censored ones too, not the shape {array.shape}.")
    known = ~columns.missing(values, array)
    if array.dtype.kind in "UO":
        known &= np.array([bool(str(value).strip()) for value in array], bool)
    if event is not None:
        columns.refuse_rows(event & ~known, f"{name} is missing for a death", _NO_CAUSE)
        known &= event
    seen: dict[Hashable, int] = {}
    codes = np.array([seen.setdefault(value, len(seen)) for value in array[known].tolist()], int)
    labels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in map(plain_label, seen)]
    if len(labels) > _MOST_CAUSES:
        raise InputError(f"{name} has {len(labels):,} different values. Sort them into at most {_MOST_CAUSES} causes.")
    if len(set(map(str, labels))) < len(labels):
        raise InputError(f"{name} has different labels that are spelled alike, as 1 and '1' are. Use one type.")
    if len({isinstance(label, str) for label in labels}) > 1:
        labels = list(map(str, labels))
    rank = {plain_label(label): i for i, label in enumerate(declared_levels(values) or ())}
    order = sorted(range(len(labels)), key=lambda i: (rank.get(labels[i], len(rank)), labels[i]))
    coded = np.full(len(array), -1, np.int32)
    coded[known] = np.argsort(order)[codes]
    return Causes(coded, tuple(labels[i] for i in order))


def reads_like_censoring(label: object) -> bool:
    text = str(label).strip().lower()
    return text in NO_EVENT or bool(_LIKE_NO_EVENT.search(re.sub(r"[\W_]+", " ", text).strip()))


def causes(name: str, values: object, event: Array, flagged: bool) -> Causes:
    """Read the causes of the deaths. `flagged` says whether the caller gave the events."""
    found = _coded(values, name, if_concrete(np.asarray)(event))
    if not flagged and (odd := list(filter(reads_like_censoring, found.labels))):
        listed, flags = " or ".join(map(repr, odd)), f"cause != {odd[0]!r}"
        if len(odd) > 1:
            flags = f"~np.isin(cause, {odd!r})"
        warn(f"With no event given, {name} {listed} is a death. If it means censored, pass event={flags}.")
    if marks := marks_among(found.labels):
        warn(
            f"{name} {' or '.join(map(repr, marks))} counts as a cause of death, but looks like a mark for a missing "
            f"value. {_NO_CAUSE}"
        )
    return found


def intervals(
    left: Array, values: object, entry: Array | None, titles: dict[str, str], unit: str | None
) -> tuple[Array, Array]:
    """The left ends, raised to any entry where they were 0, and the right ends, which are read from `values`."""
    name = titles.get("right", "right")
    right = columns.complete(name, values, remedy="Use inf where the event has not been seen.")
    right = columns.numeric(name, right, unit)
    if len(right) != len(left):
        raise InputError(f"{name} has {len(right):,} rows and left has {len(left):,}. Give equal lengths.")
    remedy = "The event lies in (left, right]: swap the two, or correct them."
    columns.refuse_rows(left > right, f"{titles.get('left', 'left')} is above {name}", remedy)
    if entry is not None:
        left = arrays(left, right, entry).where((left == 0) & (right > entry), entry, left)
    return left, right


def spans(left: Array, right: Array) -> Array:
    """The rows whose event is known only to lie between two finite times."""
    return (left < right) & (right < np.inf)
