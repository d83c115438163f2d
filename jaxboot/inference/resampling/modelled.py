"""The bootstrap whose samples are drawn from a fitted model."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxboot.annotations import FamilyName, Key, Precision, Progress, Statistics, W
from jaxboot.calling import Array, Tree, constant, if_concrete, precision, run, seen
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.strata import strata_of
from jaxboot.data.subjects import one_row_each
from jaxboot.engine import platforms
from jaxboot.engine.batches import over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.kernels import formula, kernel
from jaxboot.engine.padding import trimmed
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.estimate import prepared
from jaxboot.inference.intervals.ranks import Ranked
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.resampling.bootstrap import Bootstrap, report
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.tasks import PlanTask, outcomes, split_first
from jaxboot.schemes.base import Plan, Units
from jaxboot.schemes.from_model import FollowUp, FromModel, Simulator, lives_of
from jaxboot.schemes.permutations import one_subject_a_row
from jaxboot.statistics.combine import as_statistic, combined_reads
from jaxboot.statistics.evaluation import Outcome, evaluate
from jaxboot.statistics.fitted import Fitted, refuse_failure
from jaxboot.statistics.mle import mle
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import each, pytree, static

_NO_GRADIENT = "The replicates of a model bootstrap count as constants. For gradients, use jb.bootstrap or jb.simulate."
_OFF_CENTRE = 0.25  # of the replicates' central 68% range
_SMALL_STRATUM = 30
_OF_THE_MODEL = (
    "The replicates centre on the model's value of this statistic, which is not the sample's, so the interval is "
    "shifted. Use the 'auto' or 'normal' interval, or the statistic model.predict(...)."
)
_SMALL_STRATA = (
    "The replicates are off centre, so intervals are shifted: the strata are too small to give each a baseline hazard "
    "to draw from. Use jb.fit, or jb.bootstrap with the strata as the scheme's clusters."
)


def model_named(model: Any) -> Fitted:
    """A model, from itself, its fit, or its family's name."""
    if isinstance(model, Fit | Fitted):
        return model.model if isinstance(model, Fit) else model
    if isinstance(model, type) or (isinstance(model, str) and model != "cox"):
        return mle(model)  # type: ignore[arg-type]
    raise InputError(f"model must be one such as jb.mle('weibull') or jb.cox(['age']), or a fit, not {model!r}.")


@formula
def _simulator(model: Fitted, sample: Sample, *, platform: str | None) -> tuple[Simulator, Array]:
    def compute() -> tuple[Simulator, Array]:
        solution = model.solution(Replicate(sample, sample.frequency))
        follow_up = FollowUp.of(sample, sample.died_of(model.cause) > 0.5)
        return Simulator(sample, lives_of(model, solution, sample), follow_up, model.cause), solution.status

    return platforms.on_platform(platform, compute)


@pytree
class _Simulate(PlanTask):
    """Item -1 is the sample itself, and the others are drawn."""

    simulator: Simulator
    seed: Array
    errors: bool = static()

    keeps_rows = False

    def __call__(self, items: Array) -> Outcome:
        def one(uniform: Array, item: Array) -> Outcome:
            sample = self.simulator.drawn(uniform, item < 0)
            return evaluate(self.statistic, sample, sample.frequency.astype(np.uint8), Units() if self.errors else None)

        return over_batch(one, self.simulator.uniforms(Stream(self.seed, items)).transpose(2, 0, 1), items)

    def footprint(self) -> int:
        return 2 * super().footprint()


@kernel
def _drawn(simulator: Simulator, seed: Array, item: Array, *, platform: str | None) -> Sample:
    return platforms.on_platform(
        platform, lambda: simulator.drawn(simulator.uniforms(Stream(seed, item[None]))[..., 0], False)
    )


@pytree
class ModelDesign(Design):
    model: Fitted

    def simulator(self) -> Simulator:
        sample, statistic = self.source.parts()
        rows = trimmed(one_subject_a_row(sample), combined_reads((statistic, self.model)))
        for values in jax.tree.leaves(rows):
            guard(values, _NO_GRADIENT, False)
        simulator, status = run(_simulator, self.model, constant(rows))
        if seen(status > 0):
            self.model.diagnose(rows)
            refuse_failure(status)
        blurred = simulator.lives.blurred(rows.frequency)
        if seen(blurred):
            raise InputError(
                "The fitted hazards differ too widely to draw lifetimes from, as when a covariate drifts far with "
                "time. Take the common drift off it, or use jb.bootstrap."
            )
        return Simulator(
            simulator.sample.spoiled_if((status > 0) | blurred), simulator.lives, simulator.follow_up, simulator.cause
        )

    def run(self, *, errors: bool, joint: bool = False) -> tuple[Outcome, Outcome]:
        simulator = self.simulator()
        with precision(self.settings.dtype):
            statistic = self.source.parts()[1].for_samples_like(simulator.sample).bound(simulator.sample)
        task = _Simulate(Plan(simulator.sample, Units()), statistic, simulator, self.seed, errors)
        stacked = outcomes(task, -1, self.replicates, self.settings, unit="replicates", joint=joint)
        return split_first(stacked, statistic, simulator.sample)

    def samples(self, items: Array) -> Iterator[Sample]:
        return map(functools.partial(run, _drawn, self.simulator(), self.seed), items[:8].astype(np.int32))

    def is_centred(self) -> bool:
        return self.source.statistic is not None and self.source.statistic.is_read_from(self.model)

    def check_centre(self, estimate: Tree, replicates: Tree) -> None:
        if not self.is_centred():
            each(functools.partial(_check_centre, _OF_THE_MODEL), estimate, replicates)


def _check_centre(message: str, value: Array, values: Array) -> None:
    low, middle, high = map(Ranked(values).quantile, (0.16, 0.5, 0.84))
    if np.any(np.abs(middle - value) > _OFF_CENTRE * (high - low)):
        warn(message)


@if_concrete
def _check_strata(design: ModelDesign, estimate: Tree, replicates: Tree) -> None:
    """Warn where a Cox model's strata are so small that its own statistics are drawn off centre."""
    sample = design.source.sample
    stratum = strata_of(sample, design.model.strata)
    if stratum is not None and design.is_centred() and sample.size < _SMALL_STRATUM * len(np.unique(stratum)):
        each(functools.partial(_check_centre, _SMALL_STRATA), estimate, replicates)


def model_design(
    sample: Any, statistic: Any, model: Any, key: Key, replicates: int, settings: Settings, error: Any = None
) -> ModelDesign:
    sample, model = check_sample(sample), model_named(model)
    sample.check_exact("A model bootstrap", "The times of the other inspections are not known. Use jb.bootstrap.")
    sample.check_unweighted("A model bootstrap", "Use jb.bootstrap.")
    if sample.id is not None:
        used = [model, *(as_statistic(given).resolved(sample) for given in (statistic, error) if given is not None)]
        reads = combined_reads(tuple(used))
        every = [name for name, values in sample.columns.items() if values.ndim == 1]
        sample = one_row_each(sample, every if reads is None else reads, "A model bootstrap")
    if sample.cause is not None and model.cause is None:
        try:
            prepared(plain := sample.replace(cause=None, causes=()), statistic)
        except InputError:
            prepared(sample, statistic)
            raise InputError("The statistic needs causes, which a model of all deaths lacks. Give it cause=.") from None
        sample = plain
    model = prepared(sample, model)[1]
    scheme = FromModel(model.name)
    design = Design.of(sample, statistic, key, replicates, scheme, settings, standard_error=error, merge=False)
    return ModelDesign(**vars(design), model=model)


@public
def model_bootstrap(
    sample: Sample,
    statistic: Statistics[W],
    *,
    model: Fitted | Fit | FamilyName,
    key: Key,
    replicates: int = 10_000,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[Any] | None = None,
    dtype: Precision = "float64",
) -> Bootstrap[W]:
    """The statistic on samples drawn from a fitted model. The options not listed are those of `bootstrap`.

    Each subject keeps its columns and its entry, and gets a new lifetime. One who was censored keeps that limit. One
    who died gets a later one, from the Kaplan-Meier curve of the censored lengths of follow-up. With ids, each
    subject's rows are first joined into one.

    Args:
        model: `jb.mle(...)` or `jb.cox(...)`, which is fitted to the sample. If it has a `cause`, deaths of the other
            causes are drawn as the censoring is.

    >>> weibull = jb.mle("weibull")
    >>> boot = jb.model_bootstrap(jb.datasets.switches(), weibull, model=weibull, key=0)
    >>> bool(boot.bias["shape"] > 0)
    True
    """
    settings = Settings(batch_size, progress, devices, dtype)
    design = model_design(sample, statistic, model, key, replicates, settings, standard_error)
    first, rest = design.run(errors=False, joint=True)
    result = Bootstrap(estimate=first.value, replicates=rest.value, design=design, _status=rest.status, _errors=None)
    report(result)
    _check_strata(design, first.value, rest.value)
    return result
