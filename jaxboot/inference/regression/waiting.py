"""A progress bar for work that is done piece by piece, on each coefficient or on each of many subjects."""

import contextlib
import time
from collections.abc import Callable, Iterator

import jax
import numpy as np

from jaxboot.calling import Tree, traced_as
from jaxboot.engine import progress

_PIECE = 500


@traced_as(lambda total, unit: contextlib.nullcontext(lambda count: None))
@contextlib.contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Give a function to call with each count done. A bar appears only once the wait is long."""
    began, done, bar = time.monotonic(), 0, None

    def advance(count: int) -> None:
        nonlocal done, bar
        done += count
        if bar is not None:
            bar.update(count)
        elif done < total and time.monotonic() - began >= progress.QUIET_SECONDS:
            bar = progress.new_bar(total=total, initial=done, unit=f" {unit}", leave=False)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


@traced_as(lambda function, subjects: function(subjects))
def in_pieces(function: Callable[[Tree], Tree], subjects: Tree) -> Tree:
    """A function of subjects that lie along a first axis. The pieces are of one size, so they share any program."""
    total = len(jax.tree.leaves(subjects)[0])
    if total <= _PIECE:
        return function(subjects)
    found = []
    with counting(total, "subjects") as advance:
        for start in range(0, total, _PIECE):
            rows = np.minimum(np.arange(start, start + _PIECE), total - 1)
            found.append(function(jax.tree.map(lambda values, rows=rows: values[rows], subjects)))
            advance(min(_PIECE, total - start))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:total], *found)
