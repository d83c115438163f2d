"""Compute a statistic on one row of counts."""

import functools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Tree, arrays, run
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula, runs_in_numpy
from jaxboot.engine.padding import lengthened, trimmed
from jaxboot.engine.sampling_units import Units
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import each


class Outcome(NamedTuple):
    """A statistic on one row of weights."""

    value: Tree
    error: Tree | None
    """Its standard error, where that was asked for."""
    status: Array | None
    """The worst `Status` of the fits that it made, if any."""


class Computable(Protocol):
    """What it takes to compute a `Statistic`."""

    def value(self, row: Replicate) -> Tree: ...

    def error(self, row: Replicate, units: Units) -> Tree: ...

    def reads(self) -> tuple[str, ...] | None: ...

    def arrange(self, value: Tree) -> Tree: ...


def evaluate(statistic: Computable, sample: Sample, counts: Array, units: Units | None = None) -> Outcome:
    """The statistic on one row of weights; with its standard error if the sampling `units` are given."""
    return on_replicate(statistic, Replicate(sample, counts, units=units))


def on_replicate(statistic: Computable, row: Replicate) -> Outcome:
    xp = arrays()
    undefined = xp.isnan(row.sample.time[0])
    undefined = undefined if row.sample.weight is None else undefined | (row.size == 0)
    value = each(lambda leaf: xp.where(undefined, np.nan, leaf), statistic.value(row))
    error = None if row.units is None else statistic.error(row, row.units)
    return Outcome(value, error, functools.reduce(xp.maximum, row.statuses) if row.statuses else None)


def shapes_of(statistic: Computable, sample: Sample) -> Tree:
    """The shapes of the statistic's value, found without computing it on the sample."""
    if runs_in_numpy(statistic):  # tracing a fit takes far longer than failing to make one on empty rows
        few = jax.tree.map(lambda array: array[:2], sample.replace(entry=None, joins=None, id=None, clusters=None))
        value = _evaluate(statistic, few, np.zeros(len(few))).value
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(float)), value)
    return _evaluate.eval_shape(statistic, sample, sample.frequency, platform=platforms.current() or "gpu").value


def outcome_of(statistic: Computable, sample: Sample, weights: Array) -> Outcome:
    """`evaluate` for one row of weights, in the caller's way of calling."""
    is_sample = weights is sample.frequency
    if not runs_in_numpy(statistic):
        sample = trimmed(sample, statistic.reads())
        weights = lengthened(weights, len(sample))
    outcome = run(_evaluate, statistic, sample, None if is_sample else weights)
    return outcome._replace(value=statistic.arrange(outcome.value))


@formula
def _evaluate(statistic: Computable, sample: Sample, weights: Array | None, *, platform: str | None) -> Outcome:
    counts = sample.frequency if weights is None else weights
    return platforms.on_platform(platform, lambda: evaluate(statistic, sample, counts))
