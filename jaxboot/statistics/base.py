"""What a statistic is."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, arrays, is_traced, precision, run, tracing
from jaxboot.engine import forms
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.kernels import formula
from jaxboot.errors import InputError, public, warn
from jaxboot.numerics import safe
from jaxboot.sample import Sample, check_sample
from jaxboot.statistics.replicate import Replicate, check_risk_set
from jaxboot.trees import each

PADDED_ROWS = (8, 16, 32, 56, 100, 172, 296, 500)

_signed: ContextVar[bool] = ContextVar("jaxboot_signed_weights", default=False)


@contextmanager
def signed_weights() -> Iterator[None]:
    """Within this a statistic may be called with negative weights, as the ABC interval needs."""
    token = _signed.set(True)
    try:
        yield
    finally:
        _signed.reset(token)


class Outcome(NamedTuple):
    """A statistic on one row of weights."""

    value: Tree
    error: Tree | None
    """Its standard error, where that was asked for."""
    status: Array | None
    """The worst `Status` of the fits that it made, if any."""


class Statistic:
    """A built-in statistic: a pure function `statistic(sample, weights)`, and a pytree of its parameters.

    A subclass defines `value`. The other methods have defaults that suit a smooth functional of the curve.
    """

    def value(self, row: Replicate) -> Tree:
        raise NotImplementedError

    def own_error(self, row: Replicate) -> Tree | None:
        """A standard error by formula, for independent rows."""
        return None

    def obstacle(self, sample: Sample) -> str | None:
        """Why the gradient in the weights does not describe this statistic's spread, or None if it does."""
        return None

    def error_obstacle(self, sample: Sample) -> str | None:
        """Why it has no sound standard error, or None."""
        return self.obstacle(sample)

    def error(self, row: Replicate, units: Any) -> Tree:
        """The standard error: by formula, else from influence values; NaN where neither is sound."""
        if self.error_obstacle(row.sample):
            return each(lambda leaf: jnp.full(jnp.shape(leaf), np.nan), self.value(row))
        if units.cluster is None and (own := self.own_error(row)) is not None:
            return own
        return each(lambda slopes: safe.sqrt(units.variance(slopes, row.weights)), self.gradient(row))

    def gradient(self, row: Replicate) -> Tree:
        """The derivative of each value in each weight, rows last."""
        return jax.jacrev(lambda weights: self.value(Replicate(row.sample, weights)))(row.weights)

    def reads(self) -> tuple[str, ...] | None:
        """The extra columns that it uses, or None for a user's code, whose rows may be neither padded nor merged."""
        return ()

    def footprint(self, rows: int) -> int:
        """The number of elements in its largest array, which sets the batch size."""
        return rows

    def check(self, sample: Sample) -> None:
        """Refuse, or warn about, a concrete sample."""
        check_risk_set(sample)

    def bound(self, sample: Sample) -> "Statistic":
        """The statistic with any user's code in it traced for this sample."""
        return self

    def arrange(self, value: Tree) -> Tree:
        """Put a value's dict keys back in their natural order, after JAX has sorted them."""
        return value

    def __getitem__(self, name: Any) -> "Statistic":
        """One named part of the value, as a statistic."""
        from jaxboot.statistics.combine import Part

        return Part(self, name)

    __iter__: Any = None  # `__getitem__` accepts any name, so iteration would never end

    def then(self, function: Callable[[Tree], Tree]) -> "Statistic":
        """The statistic `function(value)`. A replicate that failed stays failed, and spoils no gradient."""
        from jaxboot.statistics.combine import Then

        if not callable(function):
            raise InputError(f"then() takes a function of the statistic's value, not {function!r}.")
        return Then(self, function)

    @public
    def __call__(self, sample: Sample, weights: Array) -> Tree:
        sample = check_sample(sample)
        weights = checks.number("weights", weights, -np.inf if _signed.get() else 0, ends="[)", scalar=False)
        if weights.shape != (len(sample),):
            raise InputError(f"weights must have shape ({len(sample)},), one for each sorted row, not {weights.shape}.")
        if not is_traced(weights) and not weights.any():
            raise InputError("weights are all zero. At least one row needs weight.")
        if is_traced(weights):
            sample = sample.spoiled_if(jnp.isnan(weights).any() | ~weights.any())
        with precision():
            value = outcome_of(self.bound(sample), sample, weights).value
        if not is_traced(value) and any(np.isnan(leaf).any() for leaf in jax.tree.leaves(value)):
            warn("The statistic has no value at these weights (no MLE, say), and is NaN.")
        return value


def evaluate(statistic: Statistic, sample: Sample, counts: Array, units: Any = None) -> Outcome:
    """The statistic on one row of weights; with its standard error if the sampling `units` are given."""
    xp, row = arrays(), Replicate(sample, counts, whole=units is not None)
    value = each(lambda leaf: xp.where(xp.isnan(sample.time[0]), np.nan, leaf), statistic.value(row))
    error = None if units is None else statistic.error(row, units)
    return Outcome(value, error, functools.reduce(xp.maximum, row.statuses) if row.statuses else None)


def shapes_of(statistic: Statistic, sample: Sample) -> Tree:
    """The shapes of the statistic's value, found without computing it on the sample."""
    if not tracing() and is_own(statistic):  # tracing a fit takes far longer than failing to make one on empty rows
        few = jax.tree.map(lambda array: array[:2], sample.replace(entry=None, joins=None))
        value = _evaluate(statistic, few, np.zeros(len(few))).value
        return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), jnp.result_type(float)), value)
    return _evaluate.eval_shape(statistic, sample, sample.frequency, form=forms.current() or "gpu").value


def outcome_of(statistic: Statistic, sample: Sample, weights: Array) -> Outcome:
    """`evaluate` for one row of weights, in the caller's way of calling."""
    if not is_traced(sample, weights) and statistic.reads() is not None and (tracing() or not is_own(statistic)):
        sample = padded(sample.keeping(statistic.reads() or ()))
        weights = np.pad(weights, (0, len(sample) - len(weights)))
    outcome = run(_evaluate, statistic, sample, weights)
    return outcome._replace(value=statistic.arrange(outcome.value))


@formula
def _evaluate(statistic: Statistic, sample: Sample, weights: Array, *, form: str | None) -> Outcome:
    return forms.in_form(form, lambda: evaluate(statistic, sample, weights))


def padded_size(rows: int) -> int:
    """The next of a few standard sizes, so that samples of similar size share their compiled code."""
    step = 1 << max(rows.bit_length() - (4 if rows < 2**13 else 7), 0)
    return next((size for size in PADDED_ROWS if size >= rows), -(-rows // step) * step)


def padded(sample: Sample) -> Sample:
    """A concrete sample, lengthened to a standard size by copies of its last row that have frequency 0."""
    extra = padded_size(len(sample)) - len(sample)
    longer = jax.tree.map(lambda array: np.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1), mode="edge"), sample)
    return longer.replace(frequency=np.pad(sample.frequency, (0, extra)), weighted=True)
