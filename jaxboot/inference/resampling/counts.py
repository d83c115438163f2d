"""The count matrix itself."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Statistics
from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine import devices
from jaxboot.engine.batches import collect
from jaxboot.engine.devices import Settings
from jaxboot.engine.stream import Stream, seed_of
from jaxboot.errors import InputError, public
from jaxboot.inference.resampling.design import CASE, check_scheme
from jaxboot.schemes import Scheme
from jaxboot.schemes.base import Plan
from jaxboot.schemes.rows import CellPlan, cell_starts
from jaxboot.statistics.combine import as_statistic
from jaxboot.trees import pytree, static


@pytree
class _Draw:
    plan: Plan
    seed: Array
    rows: int = static()
    inner: int | None = static()

    def __call__(self, items: Array) -> Array:
        if self.inner is None:
            weights = self.plan.draw(Stream(self.seed, items)).T
        else:
            weights = jax.vmap(self._second_level)(items)
        return weights[..., : self.rows].astype(np.int32 if jnp.issubdtype(weights.dtype, np.integer) else float)

    def _second_level(self, item: Array) -> Array:
        plan = self.plan.inner(Stream(self.seed, item[None]))
        return plan.draw(Stream(self.seed, item, jnp.arange(self.inner, dtype=np.int32))).T

    def footprint(self) -> int:
        return max(self.plan.footprint(), self.rows) * (self.inner or 1)

    def batch_size(self, platform: str, memory: int | None) -> int:
        return devices.batch_for(self.footprint(), platform, memory)


@public
def counts(
    sample: Sample,
    *,
    key: Key,
    replicates: int,
    scheme: Scheme = CASE,
    inner: int | None = None,
    statistic: Statistics | None = None,
    batch_size: int | None = None,
) -> Array:
    """The weights that `bootstrap` uses for this key: one row per replicate, one column per sorted row.

    A traced sample that a concrete call would refuse gives -1 throughout, as counts cannot be NaN.

    Args:
        scheme: a scheme that adds rows has the columns of `scheme.support(sample)`.
        inner: give instead the second level of `double_bootstrap`, of shape (replicates, inner, rows).
        statistic: matters only for a large tied sample, which a built-in statistic draws by cells and any other by
            rows. The default is the built-in's draws, with each cell's count shared out at random among its rows.

    >>> jb.counts(jb.Sample([1, 2, 3]), key=0, replicates=1000).sum(axis=1).max().item()
    3
    """
    sample, replicates = check_sample(sample), checks.count("replicates", replicates)
    check_scheme(scheme)
    if inner is not None:
        inner = checks.count("inner", inner)
        if reason := scheme.single_level():
            raise InputError(reason)
        devices.check_fits("inner", inner, 32 * len(sample))
    merge = inner is None and (statistic is None or as_statistic(statistic).reads() == ())
    plan = scheme.plan(sample, (), merge=merge)
    merged, seed = isinstance(plan, CellPlan), seed_of(key)
    rows = len(cell_starts(sample) if merged else scheme.support(sample))
    if merged:
        devices.check_fits("replicates", replicates, 4 * len(sample))
    drawn = collect(_Draw(plan, seed, rows, inner), 0, replicates, Settings(batch_size), unit="replicates", joint=True)
    drawn = checks.unless(arrays(sample).isnan(sample.counted().time[0]), drawn, -1)
    return _shared_out(drawn, sample, seed) if merged else drawn


def _shared_out(drawn: Array, sample: Sample, seed: Array) -> Array:
    """Counts of rows from counts of cells: within a cell they are multinomial again. No statistic sees this step."""
    present = np.flatnonzero(sample.frequency)
    held = sample.frequency[present].astype(np.int64)
    first: Array = np.searchsorted(present, cell_starts(sample))
    sizes, width = np.add.reduceat(held, first), np.diff(first, append=len(present))
    ends, several = np.cumsum(held), width > 1
    rows = np.zeros((len(drawn), len(sample)), np.int32)
    for replicate, cells in enumerate(drawn if several.any() else ()):
        cell = np.repeat(np.flatnonzero(several), cells[several])
        members = (ends - held)[first[cell]] + np.random.default_rng([*seed, replicate]).integers(sizes[cell])
        rows[replicate, present] = np.bincount(np.searchsorted(ends, members, side="right"), minlength=len(present))
    rows[:, present[first[~several]]] = drawn[:, ~several]
    return rows
