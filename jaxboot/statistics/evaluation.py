"""Compute a statistic on one row of counts."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Tree, arrays, run
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula, runs_in_numpy
from jaxboot.engine.padding import lengthened, trimmed
from jaxboot.numerics import safe
from jaxboot.sample import Sample
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import each


class Outcome(NamedTuple):
    """A statistic on one row of weights."""

    value: Tree
    error: Tree | None
    """Its standard error, where that was asked for."""
    status: Array | None
    """The worst `Status` of the fits that it made, if any."""


class Evaluated:
    """What the library works out from a statistic's contract, and how one that is made of others passes it on."""

    def admit(self, sample: Sample) -> None:
        """Refuse a kind of sample that it cannot read. Unlike `check`, this looks at no value."""
        sample.check_exact("This statistic")

    def error_obstacle(self: Any, sample: Sample) -> str | None:
        """Why it has no sound standard error, or None."""
        return self.obstacle(sample)

    def error(self: Any, row: Replicate, units: Any) -> Tree:
        """The standard error: by formula, else from influence values; NaN where neither is sound."""
        if self.error_obstacle(row.sample):
            return each(lambda leaf: jnp.full(jnp.shape(leaf), np.nan), self.value(row))
        if units.cluster is None and row.sampling_weights is None and (own := self.own_error(row)) is not None:
            return own
        return each(lambda slopes: safe.sqrt(units.variance(slopes, row.counts.astype(float))), self.gradient(row))

    def gradient(self: Any, row: Replicate) -> Tree:
        """The derivative of each value in each count, rows last."""
        at = functools.partial(Replicate, row.sample, sampling_weights=row.sampling_weights)
        return jax.jacrev(lambda counts: self.value(at(counts)))(row.counts.astype(float))

    def footprint(self, rows: int) -> int:
        """The number of elements in its largest array, which sets the batch size."""
        return rows

    def mapped(self, change: Callable[[Any], Any]) -> Any:
        """The statistic with `change` applied to each of those that it is made of."""
        return self

    def resolved(self, sample: Sample) -> Any:
        """The statistic with all that depends on the sample's labels filled in."""
        return self.mapped(lambda part: part.resolved(sample))

    def bound(self, sample: Sample) -> Any:
        """The statistic with any user's code in it traced for this sample."""
        return self.mapped(lambda part: part.bound(sample))

    def arrange(self, value: Tree) -> Tree:
        """Put a value's dict keys back in their natural order, after JAX has sorted them."""
        return value


def evaluate(statistic: Any, sample: Sample, counts: Array, units: Any = None) -> Outcome:
    """The statistic on one row of weights; with its standard error if the sampling `units` are given."""
    return on_replicate(statistic, Replicate(sample, counts, units=units))


def on_replicate(statistic: Any, row: Replicate) -> Outcome:
    xp = arrays()
    undefined = xp.isnan(row.sample.time[0])
    undefined = undefined if row.sample.weight is None else undefined | (row.size == 0)
    value = each(lambda leaf: xp.where(undefined, np.nan, leaf), statistic.value(row))
    error = None if row.units is None else statistic.error(row, row.units)
    return Outcome(value, error, functools.reduce(xp.maximum, row.statuses) if row.statuses else None)


def shapes_of(statistic: Any, sample: Sample) -> Tree:
    """The shapes of the statistic's value, found without computing it on the sample."""
    if runs_in_numpy(statistic):  # tracing a fit takes far longer than failing to make one on empty rows
        few = jax.tree.map(lambda array: array[:2], sample.replace(entry=None, joins=None, id=None, _clusters=None))
        value = _evaluate(statistic, few, np.zeros(len(few))).value
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(float)), value)
    return _evaluate.eval_shape(statistic, sample, sample.frequency, platform=platforms.current() or "gpu").value


def outcome_of(statistic: Any, sample: Sample, weights: Array) -> Outcome:
    """`evaluate` for one row of weights, in the caller's way of calling."""
    if not runs_in_numpy(statistic):
        sample = trimmed(sample, statistic.reads())
        weights = lengthened(weights, len(sample))
    outcome = run(_evaluate, statistic, sample, weights)
    return outcome._replace(value=statistic.arrange(outcome.value))


@formula
def _evaluate(statistic: Any, sample: Sample, weights: Array, *, platform: str | None) -> Outcome:
    return platforms.on_platform(platform, lambda: evaluate(statistic, sample, weights))
