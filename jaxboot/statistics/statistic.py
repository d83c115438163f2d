"""What a statistic is, and the two that any other offers: a part of its value, and a function of it."""

import dataclasses
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, Generic

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers, V, W
from jaxboot.calling import Tree, arrays, holding, precision, seen
from jaxboot.engine.programs import Program
from jaxboot.errors import InputError, public, warn
from jaxboot.numerics import safe
from jaxboot.sample import Sample, check_sample
from jaxboot.statistics.evaluation import Evaluated, outcome_of, shapes_of
from jaxboot.statistics.replicate import Replicate, check_risk_set, check_single_events
from jaxboot.trees import each, pytree, static

_signed: ContextVar[bool] = ContextVar("jaxboot_signed_weights", default=False)


def signed_weights() -> AbstractContextManager[None]:
    """Within this a statistic may be called with negative weights, as the ABC interval needs."""
    return holding(_signed, True)


class Statistic(Evaluated, Generic[V]):
    """A pure function `statistic(sample, weights)` that is also a pytree of its parameters.

    A subclass defines `value`, and nothing else if it is a smooth functional of the curve. The next four methods let
    it say where it differs from one.
    """

    def value(self, row: Replicate) -> V:
        raise NotImplementedError

    def reads(self) -> tuple[str, ...] | None:
        """The extra columns that it uses, or None for a user's code, whose rows may be neither padded nor merged."""
        return ()

    def check(self, sample: Sample) -> None:
        """Refuse, or warn about, a concrete sample."""
        check_risk_set(sample)
        check_single_events(sample)

    def own_error(self, row: Replicate) -> V | None:
        """A standard error by formula, for independent rows. Without one, it comes from the influence values."""
        return None

    def obstacle(self, sample: Sample) -> str | None:
        """Why the gradient in the weights does not describe this statistic's spread, or None if it does."""
        return None

    def __getitem__(self, name: Any) -> "Statistic":
        """One named part of the value, as a statistic."""
        return Part(self, name)

    __iter__: Any = None  # `__getitem__` accepts any name, so iteration would never end

    def then(self, function: Callable[[V], W]) -> "Statistic[W]":
        """The statistic `function(value)`. A replicate that failed stays failed, and spoils no gradient."""
        if not callable(function):
            raise InputError(f"then() takes a function of the statistic's value, not {function!r}.")
        return Then(self, function)

    @public
    def __call__(self, sample: Sample, weights: Numbers) -> V:
        sample = check_sample(sample)
        weights = checks.number("weights", weights, -np.inf if _signed.get() else 0, ends="[)", scalar=False)
        if weights.shape != (len(sample),):
            raise InputError(f"weights must have shape ({len(sample)},), one for each sorted row, not {weights.shape}.")
        if seen(~weights.any()):
            raise InputError("weights are all zero. At least one row needs weight.")
        self.admit(sample)
        if sample._multiplied:
            weights, sample = safe.share(weights, sample.weight), sample.replace(_multiplied=False)
        sample = sample.spoiled_if(arrays(weights).isnan(weights).any() | ~weights.any())
        with precision():
            value = outcome_of(self.resolved(sample).bound(sample), sample, weights).value
        if any(seen(arrays(leaf).isnan(leaf)) for leaf in jax.tree.leaves(value)):
            warn("The statistic has no value at these weights (no MLE, say), and is NaN.")
        return value


@pytree
class Derived(Statistic):
    """A statistic that needs of the sample what `base` needs."""

    base: Statistic

    def admit(self, sample: Sample) -> None:
        self.base.admit(sample)

    def obstacle(self, sample: Sample) -> str | None:
        return self.base.obstacle(sample)

    def reads(self) -> tuple[str, ...] | None:
        return self.base.reads()

    def footprint(self, rows: int) -> int:
        return self.base.footprint(rows)

    def check(self, sample: Sample) -> None:
        self.base.check(sample)

    def mapped(self, change: Callable[[Any], Any]) -> Statistic:
        return dataclasses.replace(self, base=change(self.base))


@pytree
class Part(Derived):
    name: Any = static()

    def _of(self, value: Tree) -> Tree:
        if isinstance(value, dict) and self.name not in value:
            raise InputError(f"The statistic has no part {self.name!r}. Its parts are {', '.join(map(repr, value))}.")
        return value[self.name]

    def value(self, row: Replicate) -> Tree:
        return self._of(self.base.value(row))

    def error(self, row: Replicate, units: Any) -> Tree:
        return self._of(self.base.error(row, units))

    def error_obstacle(self, sample: Sample) -> str | None:
        return self.base.error_obstacle(sample)


@pytree
class Then(Derived):
    function: Any = static()

    def value(self, row: Replicate) -> Tree:
        value = self.base.value(row)
        failed = functools.reduce(jnp.logical_or, [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(value)])
        result = self.function(each(lambda leaf: jnp.where(failed, 1.0, leaf), value))
        return jax.tree.map(lambda leaf: jnp.where(failed, np.nan, leaf), as_floats(result))

    def bound(self, sample: Sample) -> Statistic:
        base = self.base.bound(sample)
        return Then(base, Program("function", plain_function(self.function), shapes_of(base, sample)))


def plain_function(function: Any) -> Callable[..., Tree]:
    return function.function if isinstance(function, Program) else function


def as_floats(value: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), value)
