"""Statistics of the groups that a column defines."""

from typing import Any

import numpy as np

from jaxboot.calling import Array, Number, Tree, arrays, constant
from jaxboot.engine import strips
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.padding import padded
from jaxboot.errors import InputError, concerning
from jaxboot.numerics import safe
from jaxboot.sample import Sample
from jaxboot.statistics.combine import combined_reads
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived, Statistic
from jaxboot.trees import each, pytree, static


@pytree
class Contrast(Derived):
    """The statistic in the second group of a column, minus or over that in the first."""

    by: str = static()
    kind: str = static()

    def _groups(self, row: Replicate) -> list[Replicate]:
        if id(self) not in row.shared:
            code = row.sample.labels(self.by)
            row.shared[id(self)] = [
                Replicate(
                    row.sample.replace(frequency=row.sample.frequency * mask, weighted=True),
                    strips.rowwise(lambda counts, mask: arrays().where(mask, counts, 0), row.drawn, mask),
                    row.statuses,
                    whole=row.whole,
                )
                for mask in (code == code.min(), code == code.max())
            ]
        return row.shared[id(self)]

    def _two_groups(self, sample: Sample) -> Number:
        code = sample.labels(self.by)
        return (code.min() < code.max()) & ((code == code.min()) | (code == code.max())).all()

    def value(self, row: Replicate) -> Tree:
        xp = arrays()
        two = self._two_groups(row.sample)

        def contrast(first: Array, second: Array) -> Array:
            result, null = (second - first, 0) if self.kind == "difference" else (safe.divide(second, first), 1)
            equal = safe.tied(second, first, safe.rounding(first.dtype)) & xp.isfinite(result)
            return xp.where(two, result - constant(xp.where(equal, result - null, 0)), np.nan)

        return each(contrast, *(self.base.value(group) for group in self._groups(row)))

    def error(self, row: Replicate, units: Any) -> Tree:
        """The groups are drawn apart, with their clusters, so their variances add."""

        def combined(first: Array, second: Array, first_error: Array, second_error: Array) -> Array:
            if self.kind == "difference":
                return safe.sqrt(first_error**2 + second_error**2)
            ratio = safe.divide(second, first)
            return safe.divide(safe.sqrt(second_error**2 + safe.multiply(ratio, first_error) ** 2), abs(first))

        groups = self._groups(row)
        return each(combined, *(self.base.value(g) for g in groups), *(self.base.error(g, units) for g in groups))

    def error_obstacle(self, sample: Sample) -> str | None:
        return self.base.error_obstacle(sample)

    def reads(self) -> tuple[str, ...] | None:
        return combined_reads((self.base,), (self.by,))

    def check(self, sample: Sample) -> None:
        for name, rows in sample.rows_by(self.by):
            try:
                with concerning(f"group {name!r}"):
                    self.base.check(sample.replace(frequency=sample.frequency * rows, weighted=True))
            except InputError as error:
                error.args = (f"In group {name!r}: {error}",)
                raise

    def arrange(self, value: Tree) -> Tree:
        return self.base.arrange(value)

    def __getitem__(self, name: Any) -> Statistic:
        return Contrast(self.base[name], self.by, self.kind)


@pytree
class _Split(Contrast):
    """A contrast as a concrete run makes it: each group on its own rows, so that the cost goes by rows alone."""

    samples: tuple[Sample, ...]
    rows: tuple[Array, ...]
    """Each group's padded sample, and its rows in the whole one."""

    def _two_groups(self, sample: Sample) -> Number:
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
