"""The strata that one column defines, or several."""

import functools
import math

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample
from jaxboot.numerics.loops import codes

MANY_STRATA, SMALL_STRATUM = 5, 8
"""Strata count as small if there are so many of them, with a mean size below this."""
_FEW_STRATA = 128


def strata_of(sample: Sample, names: tuple[str, ...]) -> Array | None:
    """A code for each row's stratum, below the number of rows."""
    if not names:
        return None
    columns = [sample.labels(name, drawn=True) for name in names]
    known = [labels for name in names if (labels := sample.known_labels(name)) is not None]
    if len(known) < len(names) or math.prod(map(len, known)) > min(len(sample), _FEW_STRATA):
        return crossed([codes(column) for column in columns])
    code = np.zeros(len(sample), np.int32)
    for column, labels in zip(columns, known):  # which spares a simulated trial its slowest sorts
        code = code * len(labels) + (column[:, None] > labels).sum(1, dtype=np.int32)
    return code


def crossed(columns: list[Array]) -> Array:
    """A code for each distinct combination of codes."""
    return functools.reduce(_crossed_pair, columns)


def _crossed_pair(first: Array, second: Array) -> Array:
    xp = arrays(first, second)
    order = xp.lexsort((second, first))
    changes = (xp.diff(first[order]) != 0) | (xp.diff(second[order]) != 0)
    return xp.append(0, xp.cumsum(changes))[xp.argsort(order)].astype(np.int32)
