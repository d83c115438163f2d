"""Schemes that reweight the observed rows: Efron's case resampling, and the Bayesian bootstrap."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, if_concrete, if_concrete_else, in_numpy, outside_transformations, seen
from jaxboot.data.sample import Sample
from jaxboot.data.strata import MANY_STRATA, SMALL_STRATUM, crossed
from jaxboot.data.subjects import changed, row_named
from jaxboot.engine import strips
from jaxboot.engine.cells import Cells
from jaxboot.engine.padding import lengthened, trimmed
from jaxboot.engine.population import Population
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError, warn
from jaxboot.numerics.loops import code_count, codes, sums_by
from jaxboot.schemes.base import Plan, Scheme, Units, listed_population, population_of, subject_units
from jaxboot.trees import pytree, static

FEW_CLUSTERS = 10
"""So many strata, with fewer subjects than this on average, cost a standard error over 6%."""
MERGE_SUBJECTS, MERGE_RATIO = 20_000, 16
"""Tied rows are merged from this many subjects on, if there are this many subjects to a cell on average."""


@pytree
class CasePlan(Plan):
    population: Population
    unweighted: bool = static(default=False)

    def _weights(self, counts: Array) -> Array:
        if self.units.share is None:
            return counts
        return strips.taken(counts, self.units.cluster, self.units.share.astype(np.int32 if self.unweighted else float))

    def fits_bytes(self) -> bool:
        return self.unweighted

    def draw(self, stream: Stream) -> Array:
        return self._weights(self.population.draw(stream))

    def inner(self, stream: Stream) -> Plan:
        counts = self.population.draw(stream)
        return self._of(self._weights(counts)[:, 0], population=self.population.refilled(counts[:, 0]))

    def footprint(self) -> int:
        return max(len(self.sample), self.population.slots or 0)


@pytree
class CellPlan(Plan):
    """Case resampling of a sample whose tied rows were merged."""

    cells: Cells

    def draw(self, stream: Stream) -> Array:
        return self.cells.draw(stream)


@outside_transformations
def cell_starts(sample: Sample) -> Any:
    """The first of each run of rows that differ only in extra columns, or None if merging is not worthwhile."""
    if sample.size < MERGE_SUBJECTS:
        return None
    present = np.flatnonzero(sample.frequency)
    fields = (sample.time, sample.event, sample.entry, sample.right_ends, sample.cause, sample.weight)
    keys = [key[present] for key in fields if key is not None]
    starts = present[np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))]
    return starts if len(starts) * MERGE_RATIO <= sample.size else None


def merged(sample: Sample, starts: Array) -> Sample:
    """One row for each cell."""
    return sample.take(starts).with_frequency(np.add.reduceat(sample.frequency, starts))


@dataclasses.dataclass(frozen=True)
class Case(Scheme):
    strata: tuple[str, ...] = ()
    cluster: str | None = None
    merge_ties: bool = True

    draws_subjects = True

    def __str__(self) -> str:
        words = "case resampling"
        if self.cluster is not None:
            words += f" of {self.cluster!r} clusters"
        return words + "".join(f" within {name!r}" for name in self.strata)

    def units(self, sample: Sample) -> Units:
        return self._units(sample, len(sample))

    def clusters(self, sample: Sample) -> Array | None:
        """A code for what is drawn whole with each row: its cluster, else its subject. None if that is the row."""
        return sample.id if self.cluster is None else codes(sample.labels(self.cluster, drawn=True))

    def checked(self, sample: Sample) -> Sample:
        if self.cluster is None and not self.strata:
            return sample
        units = self.units(sample)
        sample = sample.spoiled_if(self._parts_subjects(sample))
        self._check_sizes(sample, units)
        if units.cluster is None or units.stratum is None:
            return sample
        return sample.spoiled_if(self._spans(sample, units))

    def _parts_subjects(self, sample: Sample) -> Array | np.bool_:
        """Whether a subject has rows in several strata or clusters. A concrete one is refused."""
        parted: Array | np.bool_ = np.False_
        if sample.id is None:
            return parted
        for name in (*self.strata, *checks.column_names("cluster", self.cluster)):
            rows = changed(sample, sample.labels(name))
            if seen(rows):
                raise InputError(
                    f"A subject is drawn whole, so it needs one value of {name!r}, and {row_named(sample, rows)} has "
                    f"several. Use its first value for all its rows, or leave {name!r} out of the scheme."
                )
            parted = parted | rows.any()
        return parted

    def _spans(self, sample: Sample, units: Any) -> Array:
        """Whether a cluster has rows in several strata."""
        return (units.stratum[units.cluster[: len(sample)]] != self._strata(sample)).any()

    def _stratum_sizes(self, sample: Sample, units: Units) -> tuple[np.ndarray, np.ndarray]:
        """One row of each stratum of a concrete sample, and the number of units in it."""
        with in_numpy():
            sizes = units.within(units.copies(sample.frequency)) + np.zeros(len(sample))
        sizes = sizes if units.cluster is None else sizes[units.cluster]  # of each row's stratum
        present = np.flatnonzero(sample.frequency)
        rows = present[np.unique(np.broadcast_to(self._strata(sample), len(sample))[present], return_index=True)[1]]
        return rows, np.rint(sizes[rows]).astype(int)

    def _listed(self, sample: Sample, rows: np.ndarray, sizes: np.ndarray) -> str:
        """The first few of these strata with their sizes, in brackets."""

        def one(row: int, size: int) -> str:
            return f"{size} in " + ", ".join(f"{name} {sample.label_of(name, row)!r}" for name in self.strata)

        if not self.strata:
            return ""
        words = list(map(one, rows[:4], sizes[:4]))
        if len(rows) > 4:
            words.append("...")
        return f" ({'; '.join(words)})"

    @if_concrete
    def _check_sizes(self, sample: Sample, units: Units) -> None:
        rows, sizes = self._stratum_sizes(sample, units)
        unit, single, few = "subject" if self.cluster is None else "cluster", sizes == 1, sizes < FEW_CLUSTERS
        remedy = ""
        if self.strata:
            remedy = (
                f" Drawing m {unit}s from a stratum of m gives only (m - 1) / m of its variance. "
                "jb.schemes.survey, with the same strata and cluster, gives all of it."
            )
        if sizes.sum() == 1 and self.cluster is not None:
            warn(f"Column {self.cluster!r} has a single cluster, so every replicate is the sample itself.")
        elif single.any():
            listed = self._listed(sample, rows[single], sizes[single])
            warn(f"A stratum with a single {unit}{listed} never varies, so intervals are too narrow.")
        elif self.cluster is not None and few.any():
            listed = self._listed(sample, rows[few], sizes[few]) or f" ({sizes.sum()})"
            warn(
                f"Column {self.cluster!r} has few clusters{listed}. With fewer than {FEW_CLUSTERS} to draw from, "
                f"intervals are too narrow and tests reject too often.{remedy}"
            )
        elif len(sizes) >= MANY_STRATA and sizes.mean() < SMALL_STRATUM:
            warn(f"The strata are small{self._listed(sample, rows, sizes)}, so intervals are too narrow.{remedy}")

    def _strata(self, sample: Sample) -> Any:
        """Each row's stratum; 0 for all if there are no strata."""
        return crossed(self._stratum_codes(sample)) if self.strata else 0

    def _stratum_codes(self, sample: Sample) -> list[Array]:
        return [codes(sample.labels(name, drawn=True)) for name in self.strata]

    def _units(self, sample: Sample, rows: int) -> Units:
        stratum = self._strata(sample) if self.strata else None
        bound = 1 if stratum is None else min(1 << (code_count(stratum, rows) - 1).bit_length(), rows)
        cluster = self.clusters(sample)
        if cluster is None:
            return Units(None if stratum is None else lengthened(stratum, rows), strata=bound, columns=self.strata)
        self._parts_subjects(sample)
        of_cluster = None if stratum is None else _placed(cluster, stratum, rows)
        share = subject_units(sample, rows).share if self.cluster is None else lengthened(sample.frequency, rows)
        units = Units(of_cluster, lengthened(cluster, rows), share, bound)
        if self.cluster is not None and stratum is not None and seen(self._spans(sample, units)):
            raise InputError(
                f"A cluster of {self.cluster!r} has rows in several strata of {' and '.join(map(repr, self.strata))}. "
                "Drop those strata. Only if these are different clusters that share a label, give them distinct ones, "
                "or use jb.schemes.survey, whose clusters are named within strata."
            )
        return units

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        plain = merge and self.merge_ties and reads == () and not self.strata and self.clusters(sample) is None
        if plain and (starts := cell_starts(sample)) is not None:
            cells = trimmed(merged(sample.keeping(()), starts), ())
            return CellPlan(cells, Units(), Cells.of(cells.frequency))
        shown = trimmed(sample, reads)
        units = self._units(sample, len(shown))
        if self.cluster is None:
            return CasePlan(shown, units, population_of(sample, len(shown), units.stratum), not sample.weighted)
        assert units.cluster is not None
        if reads != ():
            shown = shown.replace(clusters=(units.cluster, units.share))
        held = sums_by(units.cluster, units.share, len(shown)) > 0
        return CasePlan(shown, units, Population.of(held, units.stratum, len(shown), single=True), not sample.weighted)


@if_concrete_else(lambda index, values, length: jnp.zeros(length, np.int32).at[index].max(values))
def _placed(index: Array, values: Array, length: int) -> Array:
    placed = np.zeros(length, np.int32)
    placed[index] = values
    return placed


@pytree
class BayesianPlan(Plan):
    population: Population

    def draw(self, stream: Stream) -> Array:
        owner = self.population.owners()
        spacings = -jnp.log(stream.uniform(jnp.arange(len(owner), dtype=np.int32)))
        weights = jnp.zeros((len(self.sample), stream.batch)).at[owner].add(spacings, mode="drop")
        weights = weights * (self.population.held.sum() / weights.sum(0))
        if self.units.cluster is None:
            return weights
        return weights[self.units.cluster] * self.units.share[:, None]

    def footprint(self) -> int:
        return max(len(self.sample), self.population.slots or 0)


@dataclasses.dataclass(frozen=True)
class Bayesian(Scheme):
    draws_subjects = True

    def __str__(self) -> str:
        return "Bayesian weights"

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        shown = trimmed(sample, reads)
        return BayesianPlan(shown, subject_units(sample, len(shown)), listed_population(sample, len(shown), "Bayesian"))

    def single_level(self) -> str:
        return (
            "The Bayesian scheme has no double bootstrap: its replicates are draws from a posterior, not samples that "
            "could be resampled in turn. Use jb.schemes.case()."
        )


def case(strata: str | Sequence[str] | None = None, cluster: str | None = None, *, merge_ties: bool = True) -> Scheme:
    """Draw subjects with replacement, each with all its rows: the bootstrap of Efron (1981), and the default.

    Args:
        strata: a column, or several; each group keeps its size.
        cluster: a column; whole clusters are drawn, as many as there are, so the number of subjects varies.
        merge_ties: let a large, heavily tied sample be drawn by cells. That has the same distribution and is much
            faster, but gives other replicates for a key. False keeps the row-wise draws.
    """
    checks.column_names("cluster", None if cluster is None else [cluster])
    return Case(checks.column_names("strata", strata), cluster, bool(merge_ties))


def bayesian() -> Scheme:
    """Dirichlet weights that add up to the sample size (Rubin, 1981). No row ever drops out of a replicate."""
    return Bayesian()
