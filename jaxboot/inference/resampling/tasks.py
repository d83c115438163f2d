"""The engine's tasks that draw replicates and compute a statistic on them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Tree, is_traced, tracing
from jaxboot.data.sample import Sample
from jaxboot.engine import devices, platforms, strips
from jaxboot.engine.batches import Task, collect, over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import kernel
from jaxboot.engine.stages import Stage
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import Stream
from jaxboot.inference.estimate import check_estimate
from jaxboot.models.newton import Status
from jaxboot.numerics import safe
from jaxboot.schemes.base import Plan
from jaxboot.schemes.rows import CellPlan
from jaxboot.statistics.evaluation import Outcome, evaluate
from jaxboot.statistics.grouped import with_groups
from jaxboot.statistics.refits import has_refits, refit_stages, with_refits
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each, pytree, static

_LISTED = 2**16
_SHORT_RUN = 2**22
"""Items times rows. Stages cost a few microseconds an item, so a longer run compiles one program of its own."""
_COUNT_STEPS = (
    "Bootstrap counts are constants, so the gradient in the frequencies is zero. "
    "Differentiate jb.estimate or statistic(sample, weights) instead, or use jb.influence."
)


@kernel
def drawn_weights(plan: Plan, seed: Array, items: Array, *, platform: str | None) -> Array:
    """The weights of these replicates, one in each column."""
    return platforms.on_platform(platform, lambda: plan.draw(Stream(seed, items)))


def weights_of(plan: Plan, items: Array, drawn: Array) -> Array:
    """The drawn weights, but for items below 0.

    Item -1 stands for the sample itself, and item `-2 - i` for it without a subject of row `i`. So one program gives
    the estimate, the replicates and the jackknife.
    """
    kind = np.uint8 if plan.fits_bytes() else drawn.dtype

    def chosen(drawn: Array, frequency: Array, row: Array) -> Array:
        deleted = (row == -2 - items) & (frequency > 0)
        return jnp.where(items < 0, frequency - deleted.astype(kind), drawn.astype(kind))

    frequency = plan.sample.frequency.astype(kind)[:, None]
    return strips.rowwise(chosen, drawn, frequency, jnp.arange(len(frequency), dtype=np.int32)[:, None])


def on_weights(plan: Plan, statistic: Statistic, items: Array, drawn: Array, errors: bool) -> Outcome:
    """The statistic on each column of `weights_of`."""
    weights = weights_of(plan, items, drawn)
    return over_batch(lambda w: evaluate(statistic, plan.sample, w, plan.units if errors else None), weights, axis=1)


@pytree
class PlanTask:
    """A task of the engine whose items are rows of weights."""

    plan: Plan
    statistic: Statistic

    keeps_rows: ClassVar[bool] = True
    """Whether all items have the plan's rows, so that what depends on those alone can be worked out beforehand."""

    def __call__(self, items: Array) -> Tree:
        raise NotImplementedError

    def stages(self) -> list[Stage]:
        """The same task as several programs, where other analyses are likely to share some; else none."""
        return []

    def footprint(self) -> int:
        return max(self.plan.footprint(), self.statistic.footprint(len(self.plan.sample)))

    def batch_size(self, platform: str, memory: int | None) -> int:
        return devices.batch_over_rows(len(self.plan.sample), self.footprint(), platform, memory)


@pytree
class Reweighting(PlanTask):
    """A task that only gives the plan's rows new weights."""

    def drawn(self, items: Array) -> Array:
        """The weights of the items from 0 up, one in each column."""
        raise NotImplementedError

    def stages(self) -> list[Stage]:
        """The weights, each refit, and what is read from them."""
        later = refit_stages(self.statistic, self.plan.sample)
        if not later:
            return []
        plan = dataclasses.replace(self.plan, sample=self.plan.sample.keeping(()))
        bare = dataclasses.replace(self, plan=plan, statistic=cast(Statistic, None))  # so that any statistic shares it
        return [Stage(_weights, bare, [0]), *later]


def _weights(task: Reweighting, items: Array) -> Array:
    return weights_of(task.plan, items, task.drawn(items)).astype(float)


@pytree
class Resample(Reweighting):
    """Items from 0 up are replicates; `weights_of` explains the others."""

    seed: Array
    errors: bool = static()

    def batch_size(self, platform: str, memory: int | None) -> int:
        if isinstance(self.plan, CellPlan):  # one rare draw makes a whole batch search its tables
            return devices.batch_for(self.footprint(), platform, memory)
        rows = len(self.plan.sample)
        in_bytes = self.plan.fits_bytes() and not self.errors and self.statistic.footprint(rows) < rows
        return devices.batch_over_rows(rows, self.footprint(), platform, memory, in_bytes=in_bytes)

    def drawn(self, items: Array) -> Array:
        guard(self.plan.sample.frequency, _COUNT_STEPS, False)
        return self.plan.draw(Stream(self.seed, items))

    def stages(self) -> list[Stage]:
        return [] if self.errors else super().stages()

    def __call__(self, items: Array) -> Outcome:
        return on_weights(self.plan, self.statistic, items, self.drawn(items), self.errors)


@pytree
class _Listed:
    """A task for the items of another that stand in a list."""

    task: Task
    listed: Array

    def __call__(self, items: Array) -> Tree:
        return self.task(self.listed[items])

    def footprint(self) -> int:
        return self.task.footprint()

    def batch_size(self, platform: str, memory: int | None) -> int:
        return self.task.batch_size(platform, memory)

    @property
    def width(self) -> int:
        return getattr(self.task, "width", 1)


def unsettled(status: Array) -> Array:
    """Where a fit has not converged."""
    return status == Status.NOT_CONVERGED.value


def outcomes(
    task: PlanTask,
    first: int,
    stop: int,
    settings: Settings,
    *,
    unit: str,
    joint: bool,
    pending: Callable[[Tree], Array] = lambda outcome: unsettled(outcome.status),
    like: int | None = None,
) -> Tree:
    """`collect`, for a `PlanTask`. The fits' fall-back is compiled only if some item is `pending`.

    The programs are those of a run that is `like` this many items long, by default its own length.
    """

    def refitting(careful: bool) -> PlanTask:
        return dataclasses.replace(task, statistic=with_refits(task.statistic, rows, careful=careful))

    rows = task.plan.sample if task.keeps_rows else None
    if rows is not None:
        task = dataclasses.replace(task, statistic=with_groups(task.statistic, rows, task.plan.units))
    lean = task if tracing() else refitting(False)
    is_short = (like or stop - first) * len(task.plan.sample) <= _SHORT_RUN
    results = collect(lean, first, stop, settings, unit=unit, joint=joint, stages=lean.stages() if is_short else ())
    if not has_refits(lean.statistic) or not len(left := np.flatnonzero(pending(results))):
        return results
    second, shown = refitting(True), dataclasses.replace(settings, progress=settings.progress and "auto")
    for start in range(0, len(left), _LISTED):
        part = left[start : start + _LISTED]
        again = collect(
            _Listed(second, np.resize(first + part, _LISTED).astype(np.int32)), 0, len(part), shown, unit=unit
        )
        for old, new in zip(jax.tree.leaves(results), jax.tree.leaves(again)):
            old[part] = new
    return results


def split_first(stacked: Outcome, statistic: Statistic, sample: Sample) -> tuple[Outcome, Outcome]:
    """Part item -1, which is the sample, from the rest."""
    error = None if stacked.error is None else statistic.arrange(stacked.error)
    parts = (statistic.arrange(stacked.value), error, stacked.status)
    first, rest = (Outcome(*(each(lambda leaf, i=i: leaf[i], part) for part in parts)) for i in (0, slice(1, None)))
    check_estimate(first, statistic, sample)
    if first.status is not None and is_traced(first.status):  # where a concrete call has just refused
        rest = rest._replace(value=each(functools.partial(safe.undefined_if, first.status > 0), rest.value))
    return first, rest
