"""Draw replicates and compute a statistic on them."""

import dataclasses
import functools
import pickle
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, is_traced, precision, tracing
from jaxboot.engine import devices, forms, strips
from jaxboot.engine.batches import collect, in_lanes
from jaxboot.engine.devices import Settings
from jaxboot.engine.fingerprint import uses
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import Stream, seed_of
from jaxboot.errors import InputError, public, warn
from jaxboot.models.newton import Status
from jaxboot.numerics import safe
from jaxboot.sample import Sample, check_sample
from jaxboot.schemes import Scheme, case
from jaxboot.schemes.base import Plan, Units
from jaxboot.schemes.rows import CellPlan
from jaxboot.statistics.base import Outcome, Statistic, evaluate, outcome_of
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.groups import with_groups
from jaxboot.statistics.mle import refuse_failure
from jaxboot.statistics.refits import with_refits
from jaxboot.trees import each, pytree, same_structure, static

CASE = case()
_LISTED = 2**16
_COUNT_STEPS = (
    "Bootstrap counts are constants, so the gradient in the frequencies is zero. "
    "Differentiate jb.estimate or statistic(sample, weights) instead, or use jb.influence."
)


def on_weights(plan: Plan, statistic: Statistic, items: Array, drawn: Array, errors: bool) -> Outcome:
    """The statistic on each column of drawn weights.

    Item -1 stands for the sample itself, and item `-2 - i` for it without a subject of row `i`. So one program gives
    the estimate, the replicates and the jackknife.
    """
    kind = np.uint8 if plan.fits_bytes() else drawn.dtype

    def chosen(drawn: Array, frequency: Array, row: Array) -> Array:
        deleted = (row == -2 - items) & (frequency > 0)
        return jnp.where(items < 0, frequency - deleted.astype(kind), drawn.astype(kind))

    frequency = plan.sample.frequency.astype(kind)[:, None]
    weights = strips.rowwise(chosen, drawn, frequency, jnp.arange(len(frequency), dtype=np.int32)[:, None])
    return on_columns(plan, statistic, weights, errors)


def on_columns(plan: Plan, statistic: Statistic, weights: Array, errors: bool) -> Outcome:
    return in_lanes(lambda w: evaluate(statistic, plan.sample, w, plan.units if errors else None), weights, axis=1)


@pytree
class PlanTask:
    """A task of the engine whose items are rows of weights."""

    plan: Plan
    statistic: Statistic

    def footprint(self) -> int:
        return max(self.plan.footprint(), self.statistic.footprint(len(self.plan.sample)))

    def lanes(self, form: str, memory: int | None) -> int:
        return devices.lanes_over_rows(len(self.plan.sample), self.footprint(), form, memory)


@pytree
class Resample(PlanTask):
    """Items from 0 up are replicates; `on_weights` explains the others."""

    seed: Array
    errors: bool = static()

    def lanes(self, form: str, memory: int | None) -> int:
        if isinstance(self.plan, CellPlan):  # one rare draw makes a whole batch search its tables
            return devices.lanes_for(self.footprint(), form, memory)
        rows = len(self.plan.sample)
        in_bytes = self.plan.fits_bytes() and not self.errors and self.statistic.footprint(rows) < rows
        return devices.lanes_over_rows(rows, self.footprint(), form, memory, in_bytes=in_bytes)

    def __call__(self, items: Array) -> Outcome:
        guard(self.plan.sample.frequency, _COUNT_STEPS, False)
        return on_weights(self.plan, self.statistic, items, self.plan.draw(Stream(self.seed, items)), self.errors)


@pytree
class _Listed:
    """A task for the items of another that stand in a list."""

    task: Any
    listed: Array

    def __call__(self, items: Array) -> Tree:
        return self.task(self.listed[items])

    def footprint(self) -> int:
        return self.task.footprint()

    def lanes(self, form: str, memory: int | None) -> int:
        return self.task.lanes(form, memory)

    @property
    def width(self) -> int:
        return getattr(self.task, "width", 1)


def unsettled(outcome: Outcome) -> Array:
    """Where a fit has not converged."""
    return outcome.status == Status.NOT_CONVERGED.value


def outcomes(
    task: Any,
    first: int,
    stop: int,
    settings: Settings,
    *,
    unit: str,
    joint: bool,
    pending: Callable[[Tree], Array] = unsettled,
) -> Tree:
    """`collect`, for a `PlanTask`. The fits' fall-back is compiled only if some item is `pending`."""

    def refitting(careful: bool) -> Any:
        return dataclasses.replace(task, statistic=with_refits(task.statistic, task.plan.sample, careful=careful))

    if not tracing():
        task = dataclasses.replace(task, statistic=with_groups(task.statistic, task.plan.sample))
    lean = task if tracing() else refitting(False)
    results = collect(lean, first, stop, settings, unit=unit, joint=joint)
    if lean.statistic is task.statistic or not len(left := np.flatnonzero(pending(results))):
        return results
    second, shown = refitting(True), dataclasses.replace(settings, progress=settings.progress and "auto")
    for start in range(0, len(left), _LISTED):
        rows = left[start : start + _LISTED]
        again = collect(
            _Listed(second, np.resize(first + rows, _LISTED).astype(np.int32)), 0, len(rows), shown, unit=unit
        )
        for old, new in zip(jax.tree.leaves(results), jax.tree.leaves(again)):
            old[rows] = new
    return results


def prepared(sample: Any, statistic: Any) -> tuple[Sample, Statistic]:
    """Check the two arguments that every method takes."""
    sample, statistic = check_sample(sample), as_statistic(statistic)
    if not is_traced(sample):
        statistic.check(sample)
    return sample, statistic


def check_scheme(scheme: Any) -> Scheme:
    checks.instance("scheme", scheme, Scheme, "one such as jb.schemes.case(strata='site')")
    return scheme


def _reads_columns(statistic: Statistic, sample: Sample) -> bool:
    if statistic.reads() is not None or not sample.columns:
        return bool(statistic.reads())

    def whole(columns: Tree, rest: Sample) -> Outcome:
        units = Units() if isinstance(statistic, WithError) else None
        return evaluate(statistic, rest.replace(columns=columns), rest.frequency, units)

    with forms.using(forms.current() or "cpu"):
        return uses(jax.make_jaxpr(whole)(sample.columns, sample), range(len(sample.columns)))


def check_estimate(outcome: Outcome) -> None:
    """Refuse a concrete sample to which no fit could be made, and warn of any other undefined estimate."""
    if is_traced(outcome):
        return
    refuse_failure(outcome.status)

    def check(value: Array) -> None:
        if np.isnan(value).any():
            warn(
                "The statistic is undefined (NaN) on the sample itself, as inf - inf and 0 / 0 are, so it has no "
                "interval or p-value. For quantiles that the curves never reach, try a lower p or jb.restricted_mean."
            )

    each(check, outcome.value)


@pytree
class Source:
    """The sample and statistic behind a result, kept for the methods that compute more on demand."""

    sample: Sample
    statistic: Statistic | None
    traced_in: str | None = static()
    """The precision in which a concrete call traced the user's code, so that a later change to it can be noticed."""

    @staticmethod
    def of(sample: Sample, statistic: Statistic, dtype: str) -> "Source":
        if tracing():
            return Source(sample, statistic, None)
        with precision(dtype):
            return Source(sample, statistic.bound(sample), dtype)

    def parts(self) -> tuple[Sample, Statistic]:
        if self.statistic is None:
            raise InputError(
                "This needs the statistic, which could not be pickled with the result (a lambda, perhaps). "
                "Define it with def in a module, or ask for this interval before pickling."
            )
        if self.sample.time.ndim > 1:
            raise InputError("This is a stack of results. Ask for this interval inside the mapped function.")
        return check_sample(self.sample), self.statistic

    def check_unchanged(self) -> None:
        """Refuse to mix old results with a user's function that now computes something else."""
        if self.traced_in and not tracing():
            again = Source.of(*self.parts(), self.traced_in)
            if not same_structure(again.statistic, self.statistic):
                raise InputError(
                    "The statistic has changed since this result was computed: a variable that it uses has a new "
                    "value. Compute the result again, or bind the value with functools.partial."
                )

    def error_obstacle(self) -> str | None:
        """Why the statistic has no sound standard error, where that can be told."""
        if self.statistic is None or self.sample.time.ndim > 1:
            return None
        with precision():
            return self.statistic.error_obstacle(self.sample)

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self.statistic)
        except (pickle.PicklingError, AttributeError, TypeError):
            return {**self.__dict__, "statistic": None}
        return self.__dict__


@pytree
class Recipe:
    """All that it takes to draw a run's replicates again."""

    source: Source
    seed: Array
    scheme: Scheme = static()
    settings: Settings = static()
    replicates: int = static()
    merge: bool = static()
    """Whether tied rows may be merged."""

    @staticmethod
    def of(
        sample: Any,
        statistic: Any,
        key: Any,
        replicates: Any,
        scheme: Any,
        settings: Settings,
        *,
        standard_error: Any = None,
        merge: bool = True,
    ) -> "Recipe":
        sample, statistic = prepared(sample, statistic)
        if standard_error is not None:
            statistic = WithError(statistic, as_statistic(standard_error))
        seed, replicates = seed_of(key), checks.count("replicates", replicates)
        merge = merge and not tracing() and statistic.reads() == ()
        source = Source.of(check_scheme(scheme).checked(sample.counted()), statistic, settings.dtype)
        with precision(settings.dtype):
            if not scheme.keeps_subjects and _reads_columns(source.statistic or statistic, sample):
                raise InputError(
                    f"This scheme ({scheme}) draws lifetimes from one curve for all subjects, which parts them from "
                    "their columns, and the statistic reads a column. Use jb.schemes.case()."
                )
        return Recipe(source, seed, scheme, settings, replicates, merge)

    def ready(self) -> tuple[Plan, Statistic]:
        """The plan, and the statistic traced for its rows."""
        sample, statistic = self.source.parts()
        plan = self.scheme.plan(sample, statistic.reads(), merge=self.merge)
        with precision(self.settings.dtype):
            return plan, statistic.bound(plan.sample)

    def run(self, *, errors: bool, joint: bool = False) -> tuple[Outcome, Outcome]:
        """The outcome for the sample, and the stacked outcomes of the replicates. `collect` explains `joint`."""
        task = Resample(*self.ready(), self.seed, errors)
        stacked = outcomes(task, -1, self.replicates, self.settings, unit="replicates", joint=joint)
        return split_first(stacked, task.statistic)

    def part(self, name: Any) -> "Recipe":
        whole = self.source.statistic
        return dataclasses.replace(self, source=dataclasses.replace(self.source, statistic=whole and whole[name]))


def split_first(stacked: Outcome, statistic: Statistic) -> tuple[Outcome, Outcome]:
    """Part item -1 from the rest."""
    error = None if stacked.error is None else statistic.arrange(stacked.error)
    parts = (statistic.arrange(stacked.value), error, stacked.status)
    first, rest = (Outcome(*(each(lambda leaf, i=i: leaf[i], part) for part in parts)) for i in (0, slice(1, None)))
    check_estimate(first)
    if first.status is not None and is_traced(first.status):  # where a concrete call has just refused
        rest = rest._replace(value=each(functools.partial(safe.undefined_if, first.status > 0), rest.value))
    return first, rest


@public
def estimate(sample: Sample, statistic: Any) -> Tree:
    """The statistic of the sample itself.

    >>> float(jb.estimate(jb.datasets.channing(), jb.median()))
    1044.0
    """
    sample, statistic = prepared(sample, statistic)
    with precision():
        outcome = outcome_of(statistic.bound(sample), sample, sample.frequency)
    check_estimate(outcome)
    return outcome.value
