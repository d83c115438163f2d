"""Schemes that reweight the observed rows: Efron's case resampling, and the Bayesian bootstrap."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, arrays, if_concrete, if_concrete_else, in_numpy, outside_transformations, seen
from jaxboot.engine import strips
from jaxboot.engine.cells import Cells
from jaxboot.engine.padding import lengthened, trimmed
from jaxboot.engine.population import Population
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError, warn
from jaxboot.numerics.loops import code_count, codes, sums_by
from jaxboot.sample import Sample
from jaxboot.schemes.base import Plan, Scheme, Units, listed_population, population_of
from jaxboot.trees import pytree, static

FEW_CLUSTERS = 10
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
    fields = (sample.time, sample.event, sample.entry, sample.until, sample.cause, sample.weight)
    keys = [key[present] for key in fields if key is not None]
    starts = present[np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))]
    return starts if len(starts) * MERGE_RATIO <= sample.size else None


def merged(sample: Sample, starts: Array) -> Sample:
    """One row for each cell."""
    return sample.take(starts).replace(frequency=np.add.reduceat(sample.frequency, starts), weighted=True)


@dataclasses.dataclass(frozen=True)
class Case(Scheme):
    strata: tuple[str, ...] = ()
    cluster: str | None = None
    merge_ties: bool = True

    def __str__(self) -> str:
        parts = [f" of {self.cluster!r} clusters"] * (self.cluster is not None)
        return "".join(["case resampling", *parts, *(f" within {name!r}" for name in self.strata)])

    def units(self, sample: Sample) -> Units:
        return self._units(sample, len(sample))

    def checked(self, sample: Sample) -> Sample:
        if self.cluster is None and not self.strata:
            return sample
        units = self.units(sample)
        self._warn_of_few(sample, units)
        return (
            sample if units.cluster is None or units.stratum is None else sample.spoiled_if(self._spans(sample, units))
        )

    def _spans(self, sample: Sample, units: Any) -> Array:
        """Whether a cluster has rows in several strata."""
        return (units.stratum[units.cluster[: len(sample)]] != self._strata(sample)).any()

    @if_concrete
    def _warn_of_few(self, sample: Sample, units: Units) -> None:
        with in_numpy():
            sizes = units.within(units.copies(sample.frequency)) + np.zeros(len(sample))
        sizes = sizes if units.cluster is None else sizes[units.cluster]  # of each row's stratum
        present = np.flatnonzero(sample.frequency)
        rows = present[np.unique(np.broadcast_to(self._strata(sample), len(sample))[present], return_index=True)[1]]
        sizes = np.rint(sizes[rows]).astype(int)  # with one row of each stratum

        def listed(chosen: np.ndarray) -> str:
            def one(row: int, size: int) -> str:
                return f"{size} in " + ", ".join(f"{name} {sample.label_of(name, row)!r}" for name in self.strata)

            words = list(map(one, rows[chosen][:4], sizes[chosen][:4]))
            return f" ({'; '.join(words)}{'; ...' * (int(chosen.sum()) > 4)})" if self.strata else ""

        unit, few = "subject" if self.cluster is None else "cluster", sizes < FEW_CLUSTERS
        if sizes.sum() == 1 and self.cluster is not None:
            warn(f"Column {self.cluster!r} has a single cluster, so every replicate is the sample itself.")
        elif (sizes == 1).any():
            warn(f"A stratum with a single {unit}{listed(sizes == 1)} never varies, so intervals are too narrow.")
        elif self.cluster is not None and few.any():
            warn(
                f"Column {self.cluster!r} has few clusters{listed(few) or f' ({sizes.sum()})'}. With fewer than "
                f"{FEW_CLUSTERS} to draw from, intervals are too narrow and tests reject too often."
            )

    def _strata(self, sample: Sample) -> Any:
        """Each row's stratum; 0 for all if there are no strata."""
        return crossed(self._stratum_codes(sample)) if self.strata else 0

    def _stratum_codes(self, sample: Sample) -> list[Array]:
        return [codes(sample.labels(name, drawn=True)) for name in self.strata]

    def _units(self, sample: Sample, rows: int) -> Units:
        stratum = self._strata(sample) if self.strata else None
        bound = 1 if stratum is None else min(1 << (code_count(stratum, rows) - 1).bit_length(), rows)
        if self.cluster is None:
            return Units(None if stratum is None else lengthened(stratum, rows), strata=bound)
        cluster = codes(sample.labels(self.cluster, drawn=True))
        of_cluster = None if stratum is None else _placed(cluster, stratum, rows)
        units = Units(of_cluster, lengthened(cluster, rows), lengthened(sample.frequency, rows), bound)
        if stratum is not None and seen(self._spans(sample, units)):
            raise InputError(
                f"A cluster of {self.cluster!r} has rows in several strata of {' and '.join(map(repr, self.strata))}. "
                "Drop those strata. Only if these are different clusters that share a label, give them distinct ones."
            )
        return units

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        plain = merge and self.merge_ties and reads == () and not self.strata and self.cluster is None
        if plain and (starts := cell_starts(sample)) is not None:
            cells = trimmed(merged(sample.keeping(()), starts), ())
            return CellPlan(cells, Units(), Cells.of(cells.frequency))
        shown = trimmed(sample, reads)
        units = self._units(sample, len(shown))
        if units.cluster is None:
            return CasePlan(shown, units, population_of(sample, len(shown), units.stratum), not sample.weighted)
        held = sums_by(units.cluster, units.share, len(shown)) > 0
        return CasePlan(shown, units, Population.of(held, units.stratum, len(shown), single=True), not sample.weighted)


@if_concrete_else(lambda index, values, length: jnp.zeros(length, np.int32).at[index].max(values))
def _placed(index: Array, values: Array, length: int) -> Array:
    placed = np.zeros(length, np.int32)
    placed[index] = values
    return placed


def strata_of(sample: Sample, names: tuple[str, ...]) -> Array | None:
    """A code for each row's stratum."""
    return crossed([codes(sample.labels(name, drawn=True)) for name in names]) if names else None


def crossed(columns: list[Array]) -> Array:
    """A code for each distinct combination of codes."""
    return functools.reduce(_crossed, columns)


def _crossed(first: Any, second: Any) -> Array:
    """A code for each distinct pair of codes."""
    xp = arrays(first, second)
    order = xp.lexsort((second, first))
    changes = (xp.diff(first[order]) != 0) | (xp.diff(second[order]) != 0)
    return xp.append(0, xp.cumsum(changes))[xp.argsort(order)].astype(np.int32)


@pytree
class BayesianPlan(Plan):
    population: Population

    def draw(self, stream: Stream) -> Array:
        owner = self.population.owners()
        spacings = -jnp.log(stream.uniform(jnp.arange(len(owner), dtype=np.int32)))
        weights = jnp.zeros((len(self.sample), stream.batch)).at[owner].add(spacings, mode="drop")
        return weights * (self.population.held.sum() / weights.sum(0))

    def footprint(self) -> int:
        return max(len(self.sample), self.population.slots or 0)


@dataclasses.dataclass(frozen=True)
class Bayesian(Scheme):
    def __str__(self) -> str:
        return "Bayesian weights"

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        shown = trimmed(sample, reads)
        return BayesianPlan(shown, Units(), listed_population(sample, len(shown), "Bayesian"))

    def single_level(self) -> str:
        return (
            "The Bayesian scheme has no double bootstrap: its replicates are draws from a posterior, not samples that "
            "could be resampled in turn. Use jb.schemes.case()."
        )


def case(strata: str | Sequence[str] | None = None, cluster: str | None = None, *, merge_ties: bool = True) -> Scheme:
    """Draw subjects with replacement: the bootstrap of Efron (1981), and the default.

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
