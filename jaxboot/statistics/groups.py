"""Contrasts as a concrete run makes them: each group on its own rows, so that the cost goes by rows alone."""

import numpy as np

from jaxboot.calling import Array
from jaxboot.engine import strips
from jaxboot.engine.fingerprint import is_own
from jaxboot.sample import Sample
from jaxboot.statistics.base import Statistic, padded
from jaxboot.statistics.combine import Contrast
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import pytree


@pytree
class _Split(Contrast):
    samples: tuple[Sample, ...]
    rows: tuple[Array, ...]
    """Each group's padded sample, and its rows in the whole one."""

    def _two_groups(self, sample: Sample) -> Array:
        return True

    def _groups(self, row: Replicate) -> list[Replicate]:
        # Standard errors need the sampling units, which refer to the whole sample. Strips are slow to gather from.
        if row.whole or strips.holds(row.drawn):
            return super()._groups(row)
        return [
            Replicate(
                sample, strips.taken(row.drawn, rows, (sample.frequency > 0).astype(row.drawn.dtype)), row.statuses
            )
            for sample, rows in zip(self.samples, self.rows)
        ]


def with_groups(statistic: Statistic, sample: Sample) -> Statistic:
    """The statistic, made ready for a concrete sample if it is a contrast of built-in statistics."""
    if type(statistic) is not Contrast or not is_own(statistic):
        return statistic
    code, present = sample.labels(statistic.by), sample.frequency > 0
    members = [np.flatnonzero(present & (code == end)) for end in (code.min(), code.max())]
    samples = tuple(padded(sample.take(rows).keeping(statistic.base.reads() or ())) for rows in members)
    rows = tuple(np.resize(rows, len(part)).astype(np.int32) for rows, part in zip(members, samples))
    return _Split(statistic.base, statistic.by, statistic.kind, samples, rows)
