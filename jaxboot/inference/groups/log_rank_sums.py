"""The log-rank statistic, for the observed groups and for their permutations."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxboot.annotations import Key
from jaxboot.calling import Array, arrays, constant
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.engine import devices, platforms
from jaxboot.engine.batches import collect
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import formula
from jaxboot.engine.sampling_units import Units
from jaxboot.engine.stream import Stream, seed_of
from jaxboot.numerics.loops import dot
from jaxboot.schemes.permutations import Relabelling
from jaxboot.statistics.risk_sets import RiskSets, chi_square, signed_root
from jaxboot.trees import pytree, static


class Observed(NamedTuple):
    chi_square: Array
    df: Array
    z: Array | None
    """None for more than two groups."""
    observed: Array
    expected: Array
    """Each group's weighted deaths."""
    sets: RiskSets


@formula
def observed_chi_square(
    sample: Sample, masks: Array, stratum: Array | None, powers: tuple[Array, Array] | None, *, platform: str | None
) -> Observed:
    """The test's sums, for the groups that `masks` marks."""

    def compute() -> Observed:
        sets = RiskSets.of(sample, stratum, powers)
        sums = sets.sums((masks[:-1] * sample.frequency).T)
        totals = dot(sets.scores, sets.ordered(sample.frequency)), sets.deaths.sum()
        observed, expected = (arrays().append(part, total - part.sum()) for part, total in zip(sums, totals))
        return Observed(*chi_square(sums), signed_root(sums) if len(masks) == 2 else None, observed, expected, sets)

    return platforms.on_platform(platform, compute)


@pytree
class _Permuted:
    """The engine's task: the chi-square of each relabelling, or its signed root."""

    plan: Relabelling
    sets: RiskSets
    seed: Array
    signed: bool = static()

    def __call__(self, items: Array) -> Array:
        group, present = self.plan.draw(Stream(self.seed, items)), self.plan.sample.frequency > 0
        members = (group[:, None] == jnp.arange(self.plan.groups - 1)[:, None]) & present[:, None, None]
        sums = self.sets.sums(members.astype(np.int32))
        return signed_root(sums) if self.signed else chi_square(sums)[0]

    def footprint(self) -> int:
        return self.plan.footprint() * min(self.plan.groups - 1, 4)

    def batch_size(self, platform: str, memory: int | None) -> int:
        return devices.batch_over_rows(len(self.plan.sample), self.footprint(), platform, memory)


def permuted_statistics(
    sample: Sample,
    groups: Groups,
    stratum: Array | None,
    sets: RiskSets,
    key: Key,
    replicates: int,
    settings: Settings,
    *,
    signed: bool,
) -> tuple[Array, bool]:
    """The statistic of the observed groups and then of each permutation, and whether those are all that there are."""
    plan = Relabelling.of(sample.keeping(()), Units(), groups.index(sample), stratum, groups.count)
    plan, count = plan.up_to(replicates)
    task = constant(_Permuted(plan, sets, seed_of(key), signed))
    return collect(task, -1, count, settings, unit="replicates", joint=True), plan.listed is not None
