"""The log-rank chi-square, for the observed groups and for their permutations."""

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
from jaxboot.statistics.risk_sets import RiskSets, chi_square
from jaxboot.trees import pytree


@formula
def observed_chi_square(
    sample: Sample, masks: Array, stratum: Array | None, powers: tuple[Array, Array] | None, *, platform: str | None
) -> tuple[Array, Array, Array, Array, RiskSets]:
    """The chi-square, its degrees of freedom, each group's observed and expected deaths, and the risk sets."""

    def compute() -> tuple[Array, Array, Array, Array, RiskSets]:
        sets = RiskSets.of(sample, stratum, powers)
        sums = sets.sums((masks[:-1] * sample.frequency).T)
        totals = dot(sets.scores, sets.ordered(sample.frequency)), sets.deaths.sum()
        observed, expected = (arrays().append(part, total - part.sum()) for part, total in zip(sums, totals))
        return *chi_square(sums), observed, expected, sets

    return platforms.on_platform(platform, compute)


@pytree
class _Permuted:
    """The engine's task: the chi-square of each relabelling."""

    plan: Relabelling
    sets: RiskSets
    seed: Array

    def __call__(self, items: Array) -> Array:
        group, present = self.plan.draw(Stream(self.seed, items)), self.plan.sample.frequency > 0
        members = (group[:, None] == jnp.arange(self.plan.groups - 1)[:, None]) & present[:, None, None]
        return chi_square(self.sets.sums(members.astype(np.int32)))[0]

    def footprint(self) -> int:
        return self.plan.footprint() * min(self.plan.groups - 1, 4)

    def batch_size(self, platform: str, memory: int | None) -> int:
        return devices.batch_over_rows(len(self.plan.sample), self.footprint(), platform, memory)


def permuted_chi_squares(
    sample: Sample, groups: Groups, stratum: Array | None, sets: RiskSets, key: Key, replicates: int, settings: Settings
) -> tuple[Array, bool]:
    """The chi-square of the observed groups and then of each permutation, and whether those are all that there are."""
    plan = Relabelling.of(sample.keeping(()), Units(), groups.index(sample), stratum, groups.count)
    plan, count = plan.up_to(replicates)
    task = constant(_Permuted(plan, sets, seed_of(key)))
    return collect(task, -1, count, settings, unit="replicates", joint=True), plan.listed is not None
