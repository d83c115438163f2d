"""Rao and Wu's (1988) rescaled bootstrap, for surveys with few clusters to a stratum."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, arrays, if_concrete, run
from jaxboot.data.sample import Sample
from jaxboot.data.strata import crossed
from jaxboot.engine.population import MAX_SLOTS, Population
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError, warn
from jaxboot.numerics import safe
from jaxboot.schemes.base import Plan, Scheme, Units
from jaxboot.schemes.rows import Case, CasePlan
from jaxboot.trees import pytree

_FOR_A_DOMAIN = "For a subgroup, keep the whole sample: use jb.per_group, or give the other rows weight 0."


@pytree
class SurveyPlan(Plan):
    population: Population

    def draw(self, stream: Stream) -> Array:
        size = self.units.within(self.population.held.astype(float))
        counts = self.population.draw(stream) * safe.share(size, size - 1)[:, None]
        if self.units.cluster is None:
            return counts
        return counts[self.units.cluster] * self.units.share[:, None]

    def footprint(self) -> int:
        return max(len(self.sample), self.population.slots or 0)


@dataclasses.dataclass(frozen=True)
class Survey(Case):
    def __str__(self) -> str:
        return super().__str__().replace("case resampling", "Rao-Wu resampling", 1)

    def clusters(self, sample: Sample) -> Array | None:
        named = super().clusters(sample)
        if named is None or self.cluster is None:
            return named
        return crossed([*self._stratum_codes(sample), named])

    def _units(self, sample: Sample, rows: int) -> Units:
        units = super()._units(sample, rows)
        stratum = np.zeros(rows, np.int32) if units.stratum is None else units.stratum
        return dataclasses.replace(units, stratum=stratum, unbiased=True)

    def checked(self, sample: Sample) -> Sample:
        units = self.units(sample)
        self._check_sizes(sample, units)
        self._check_whole(sample)
        copies = run(Units.copies, units, sample.frequency)
        alone = (copies > 0) & (run(Units.within, units, copies) < 1.5)
        return sample.spoiled_if(self._parts_subjects(sample) | arrays().any(alone))

    @if_concrete
    def _check_sizes(self, sample: Sample, units: Units) -> None:
        rows, sizes = self._stratum_sizes(sample, units)
        if (single := sizes == 1).any():
            unit, listed = (
                "subject" if self.cluster is None else "cluster",
                self._listed(sample, rows[single], sizes[single]),
            )
            raise InputError(
                f"A stratum with a single {unit}{listed} shows no variation, so a survey needs two or more in each. "
                f"{'Merge it with a stratum that is like it.' if sample._whole is None else _FOR_A_DOMAIN}"
            )

    @if_concrete
    def _check_whole(self, sample: Sample) -> None:
        """Warn of a subset that has lost some of the units of its strata, which count in the variance all the same."""
        whole = sample._whole
        if whole is None or not (self.strata or self.cluster):
            return

        def sizes(part: Sample) -> dict[tuple[object, ...], int]:
            rows, counts = self._stratum_sizes(part, self.units(part))
            return {tuple(part.label_of(name, row) for name in self.strata): size for row, size in zip(rows, counts)}

        before = sizes(whole.replace(id=None) if self.cluster else whole)
        if lost := sum(before.get(stratum, size) - size for stratum, size in sizes(sample).items()):
            warn(
                f"This subset has lost {lost:,} of the survey's {'subjects' if self.cluster is None else 'clusters'}, "
                f"which count in its variance all the same. {_FOR_A_DOMAIN}"
            )

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        whole = super().plan(sample, reads)
        assert isinstance(whole, CasePlan)
        self._check_sizes(sample, self.units(sample))
        if whole.population.slots is None:
            raise InputError(
                f"A survey with no clusters needs frequencies that are not traced and add up to at most {MAX_SLOTS:,}. "
                "Close over the sample. For sampling weights, use weight= and not frequency=."
            )
        return SurveyPlan(whole.sample, whole.units, whole.population.one_fewer())

    def single_level(self) -> str:
        return (
            "The survey scheme has no double bootstrap: a replicate has one cluster fewer in each stratum, often just "
            "one, and cannot be resampled in turn. Use the 'auto' interval."
        )

    def why_no_error(self) -> str:
        return "A survey's replicate has one cluster fewer in each stratum, often just one, which shows no variance."


def survey(strata: str | Sequence[str] | None = None, cluster: str | None = None) -> Scheme:
    """The rescaled bootstrap of Rao and Wu (1988), for a sample that was drawn in clusters within strata.

    From a stratum of `m` clusters it draws `m - 1`, and multiplies their counts by `m / (m - 1)`. So the variance of a
    weighted total is unbiased, even with two clusters to a stratum, where `case` gives half of it. Clusters are taken
    to be drawn with replacement. The sampling weights belong to the sample, as its `weight`.

    Args:
        strata: a column, or several. Each stratum needs two clusters or more.
        cluster: the column of primary sampling units, which are named within strata: cluster 1 of one stratum is not
            cluster 1 of another. Without it, each subject is one.
    """
    checks.column_names("cluster", None if cluster is None else [cluster])
    return Survey(checks.column_names("strata", strata), cluster, merge_ties=False)
