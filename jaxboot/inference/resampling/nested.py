"""The two levels of a double bootstrap, with each inner bootstrap reduced to counts as it is drawn."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot import incidents
from jaxboot.calling import Array, Number, Tree, arrays, constant, precision, real, traced_as
from jaxboot.engine import devices, platforms
from jaxboot.engine.batches import even_batches, over_batch
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError, warn
from jaxboot.inference.intervals import limits
from jaxboot.inference.intervals.ranks import size_of, votes_below
from jaxboot.inference.intervals.scales import LINEAR, Scale
from jaxboot.inference.resampling import sieve
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.tasks import PlanTask, on_weights, outcomes, split_first, unsettled
from jaxboot.numerics import safe
from jaxboot.schemes.base import Plan
from jaxboot.statistics.evaluation import Outcome, shapes_of
from jaxboot.trees import each, pytree, static

_ROOT_SIZE = 10.0  # a root is a difference of numbers that may be many standard errors large


class Calibration(NamedTuple):
    """What each replicate's inner bootstrap comes down to."""

    q: Tree
    z: Tree
    failures: Tree


def _flat(tree: Tree, items: int = 1) -> Array:
    """All the numbers of a statistic, with a column for each item."""
    return jnp.concatenate([leaf.reshape(items, -1).T for leaf in jax.tree.leaves(tree)])


@pytree
class _Inner(PlanTask):
    """Each item is one replicate with its whole inner bootstrap, which is reduced to counts batch by batch."""

    seed: Array
    estimate: Tree
    size: Tree
    """See `safe.tied`."""
    inner: int = static()
    scale: Scale | None = static()
    """The scale of the roots, or None to go without them."""
    chosen_size: int | None = static()

    def _width(self, platform: str, memory: int | None = None) -> tuple[int, int]:
        return even_batches(
            self.inner + 1, self.chosen_size or devices.batch_for(super().footprint(), platform, memory)
        )

    @property
    def width(self) -> int:
        """The inner batch size on a CPU."""
        return self._width("cpu")[1]

    def footprint(self) -> int:
        return super().footprint() * self.width

    def batch_size(self, platform: str, memory: int | None) -> int:
        if platform == "cpu":
            return 1
        return devices.batch_for(super().footprint() * self._width(platform, memory)[1], platform, memory)

    def __call__(self, items: Array) -> tuple[Array, Array | None]:
        """The numbers for `unpacked`; and with fits, each item's status and whether any fit has not converged.

        All values go in one array, since XLA compiles every step anew for each array.
        """
        return over_batch(self._one, items)

    def _one(self, item: Array) -> tuple[Array, Array | None]:
        plan = self.plan.inner(Stream(self.seed, item[None]))
        frequency = jnp.where(item < 0, self.plan.sample.frequency, plan.sample.frequency)
        plan = dataclasses.replace(plan, sample=plan.sample.replace(frequency=frequency))
        batches, batch = self._width(platforms.current() or "cpu")

        def advance(parent: jax.Array, start: Array) -> tuple[jax.Array, tuple[Array, Array | None, Number]]:
            """Inner item -1 is the replicate itself: the first batch finds its value and error, and hands them on."""
            items = start + jnp.arange(batch, dtype=np.int32)
            weights = plan.draw(Stream(self.seed, item, items))
            if self.scale in (None, LINEAR) and sieve.suits(plan, self.statistic, self.inner):
                both, status = self._sieved(plan, items, weights, parent)
            else:
                both, status = self._computed(plan, items, weights)
            parent = jnp.where(start < 0, both[..., :1], parent)
            tallies = self._tally((items >= 0) & (items < self.inner), parent, both)
            if status is None:
                return parent, (tallies, None, False)
            return parent, (tallies, status[0], (unsettled(status) & (items < self.inner)).any())

        starts = batch * jnp.arange(batches, dtype=np.int32) - 1
        found = lax.scan(advance, jnp.stack([_flat(self.estimate)] * 2), starts)
        (value, error), (tallies, status, pending) = found[0][..., 0], found[1]
        below, valid, roots_below, roots = tallies.sum(0, dtype=np.int32).astype(value.dtype)
        q = jnp.where(jnp.isnan(value), np.nan, below / (2 * valid))
        numbers = jnp.stack([value, error, q, roots_below / (2 * roots), self.inner - valid])
        return numbers, None if status is None else jnp.stack([status[0], jnp.any(pending).astype(np.int8)])

    def _computed(self, plan: Plan, items: Array, weights: Array) -> tuple[Array, Array | None]:
        """The values over their errors, with a column for each item; and the status of any fits."""
        value, error, status = on_weights(plan, self.statistic, items, weights, self.scale is not None)
        both = jnp.stack([_flat(part, len(items)) for part in (value, value if error is None else error)])
        return lax.optimization_barrier((both, status))

    def _sieved(self, plan: Plan, items: Array, weights: Array, parent: Array) -> tuple[Array, Array | None]:
        """`_computed`, but only roughly where that cannot change a vote."""
        own = plan.sample.frequency.astype(weights.dtype)
        value, error, slack = sieve.rough_fits(self.statistic, own, jnp.where(items < 0, own[:, None], weights))
        both = lax.optimization_barrier(jnp.stack([_flat(part, len(items)) for part in (value, error)]))
        clear = abs(both[0] - _flat(self.estimate)) > slack * both[1]
        if self.scale is not None:
            first = items[0] < 0
            roots, outer_root = self._roots(jnp.where(first, both[..., :1], parent), both, self.scale)
            margin = (slack + jnp.where(first, slack[0], 0)) * (1 + jnp.abs(outer_root))
            clear &= jnp.abs(roots - outer_root) > margin
        doubtful = (items < 0) | ((items < self.inner) & ~clear.all(0))
        results = both, jnp.zeros(len(items), np.int8)
        return sieve.redone(lambda some: self._computed(plan, items[some], weights[:, some]), doubtful, results)

    def _roots(self, parent: Array, both: Array, scale: Scale) -> tuple[Array, Array]:
        """The roots of the inner replicates, and the replicate's own."""
        estimate, size = _flat(self.estimate), _flat(self.size)
        roots = limits.root(both[0], both[1], parent[0], scale, size)
        return roots, limits.root(parent[0], parent[1], estimate, scale, size)

    def _tally(self, drawn: Array, parent: Array, both: Array) -> Array:
        both = jnp.where(drawn, both, np.nan)
        tolerance = safe.rounding(both.dtype)
        plain = votes_below(both[0], _flat(self.estimate), tolerance, _flat(self.size))
        rooted: Iterable[Array] = jnp.zeros(both.shape, np.int32)
        if self.scale is not None:
            rooted = votes_below(*self._roots(parent, both, self.scale), tolerance, _ROOT_SIZE)
        return jnp.stack([*plain, *rooted]).sum(-1, dtype=np.int32)

    def unpacked(self, numbers: Array, flags: Array | None) -> tuple[Outcome, Calibration]:
        """The items' results, each laid out as the estimate."""
        leaves, structure = jax.tree.flatten(self.estimate)
        parts = arrays().split(numbers, np.cumsum([np.size(leaf) for leaf in leaves])[:-1], axis=-1)
        value, error, q, z, failures = (
            jax.tree.unflatten(structure, [p[:, i].reshape(len(p), *np.shape(leaf)) for p, leaf in zip(parts, leaves)])
            for i in range(5)
        )
        outcome = Outcome(value, None if self.scale is None else error, None if flags is None else flags[:, 0])
        return outcome, Calibration(q, z, jax.tree.map(lambda leaf: leaf.astype(np.int32), failures))


def _cancels(estimate: Array, replicates: Array) -> bool:
    """Whether an estimate is so near 0 that its own size is no guide to which replicates tie with it."""
    tolerance = safe.rounding(replicates.dtype)
    loosely = safe.tied(replicates, estimate, tolerance, size_of(replicates))
    return bool((loosely & ~safe.tied(replicates, estimate, tolerance)).any())


def both_levels(
    design: Design, known: tuple[Tree, Tree] | None, inner: int, scale: Scale | None, *, joint: bool = False
) -> tuple[Outcome, Outcome, Calibration]:
    """The sample's outcome, the replicates' and their calibration, through none of which a gradient flows.

    `known` holds the estimate and the replicates. Without them the same program finds them, so one alone is compiled.
    """
    if reason := design.scheme.single_level():
        raise InputError(reason)
    plan, statistic = design.ready()
    settings = dataclasses.replace(design.settings, batch_size=None)

    def run(estimate: Tree, size: Tree, stop: int) -> tuple[Outcome, Outcome, Calibration]:
        estimate, size = jax.tree.map(real, (estimate, size))
        task = constant(_Inner(plan, statistic, design.seed, estimate, size, inner, scale, design.settings.batch_size))
        shown = settings if stop else dataclasses.replace(settings, progress=settings.progress and "auto")
        found = outcomes(
            task, -1, stop, shown, unit="replicates", joint=joint, pending=lambda results: results[1][:, 1]
        )
        stacked, calibration = task.unpacked(*constant(found))
        parts = (each(lambda leaf: leaf[1:], statistic.arrange(part)) for part in calibration)
        return *split_first(stacked, statistic, plan.sample), Calibration(*parts)

    if known is None:
        with precision(settings.dtype):
            blank = jax.tree.map(lambda leaf: np.zeros(leaf.shape), shapes_of(statistic, plan.sample))
        estimate = run(blank, blank, 0)[0].value
        first, rest, calibration = run(estimate, blank, design.replicates)
        if any(jax.tree.leaves(each(_cancels, estimate, rest.value))):
            known = estimate, rest.value
    if known is not None:
        first, rest, calibration = run(known[0], each(size_of, known[1]), design.replicates)

    def report_lost(failures: Array) -> None:
        if incidents.found(lost := failures.sum(0).max(), "some inner replicates failed"):
            total = design.replicates * inner
            warn(f"{lost:,} of {total:,} inner replicates failed, and are left out of the ranks; see .inner_failures.")

    each(report_lost, calibration.failures)
    return first, rest, calibration


def _drawn_apart(design: Design, inner: int, scale: Scale | None) -> tuple[Outcome, Outcome, Calibration]:
    """The first level runs by itself, so that a gradient goes through it alone."""
    first, rest = design.run(errors=scale is not None)
    return first, rest, both_levels(design, (first.value, rest.value), inner, scale)[2]


@traced_as(_drawn_apart)
def first_run(design: Design, inner: int, scale: Scale | None) -> tuple[Outcome, Outcome, Calibration]:
    """`both_levels`, for a design of which nothing is known yet."""
    return both_levels(design, None, inner, scale, joint=True)
