"""What the library works out from a statistic's contract, and how a statistic that wraps another passes that on."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers, V, W
from jaxboot.calling import Tree, arrays, holding, precision, seen
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.programs import Program
from jaxboot.engine.sampling_units import Units
from jaxboot.errors import InputError, public, warn
from jaxboot.models.distributions import Family
from jaxboot.numerics import safe
from jaxboot.renamed import keep_both_names
from jaxboot.statistics.contract import Contract
from jaxboot.statistics.estimand import UNWRAPPED, Estimand, Keys, Origin
from jaxboot.statistics.evaluation import outcome_of, shapes_of
from jaxboot.statistics.quantity_names import described_names, plain_names
from jaxboot.statistics.replicate import NOT_A_CURVE, Replicate
from jaxboot.trees import each, pytree, same_structure, static

_signed: ContextVar[bool] = ContextVar("jaxboot_signed_weights", default=False)


def signed_weights() -> AbstractContextManager[None]:
    """Within this a statistic may be called with negative weights, as the ABC interval needs."""
    return holding(_signed, True)


class Refitter(Protocol):
    """Gives a model's stand-in for a concrete run; see `refits`."""

    def __call__(self, model: Any, sample: Sample | None) -> "Statistic": ...


class Statistic(Contract[V]):
    """A pure function `statistic(sample, weights)` that is also a pytree of its parameters.

    A subclass defines `value`, and may say what that is with `estimand`. docs/architecture.md has the rest.
    """

    supplies_error: ClassVar[bool] = False
    """Whether its standard error is the caller's own, which is that of one independent group."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        keep_both_names(cls, {"why_no_error": "error_obstacle"})

    def __getitem__(self, name: Hashable) -> "Statistic":
        """One named part of the value, as a statistic."""
        return Part(self, name)

    __iter__: ClassVar[None] = None  # `__getitem__` accepts any name, so iteration would never end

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
        if sample._layout.multiplied:
            weights, sample = safe.share(weights, sample.weight), sample.replace(multiplied=False)
        sample = sample.spoiled_if(arrays(weights).isnan(weights).any() | ~weights.any())
        with precision():
            value = outcome_of(self.resolved(sample).bound(sample), sample, weights).value
        if any(seen(arrays(leaf).isnan(leaf)) for leaf in jax.tree.leaves(value)):
            warn("The statistic has no value at these weights (no MLE, say), and is NaN.")
        return value

    # What follows from the contract

    def why_no_error(self, sample: Sample) -> str | None:
        """Why it has no sound standard error, or None."""
        return self.why_not_smooth(sample)

    error_obstacle = why_no_error
    """The name of `why_no_error` up to release 0.4."""

    def error(self, row: Replicate, units: Units) -> Tree:
        """The standard error: by formula, else from influence values; NaN where neither is sound."""
        if self.why_no_error(row.sample):
            return each(lambda leaf: jnp.full(jnp.shape(leaf), np.nan), self.value(row))
        if units.cluster is None and row.sampling_weights is None and (own := self.own_error(row)) is not None:
            return own
        return each(lambda slopes: safe.sqrt(units.variance(slopes, row.counts.astype(float))), self.gradient(row))

    def gradient(self, row: Replicate) -> Tree:
        """The derivative of each value in each count, rows last."""
        at = functools.partial(Replicate, row.sample, sampling_weights=row.sampling_weights)
        return jax.jacrev(lambda counts: self.value(at(counts)))(row.counts.astype(float))

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        """A name for each number in a concrete value."""
        return described_names(self, value, prefix, ())

    def arrange(self, value: Tree) -> Tree:
        """Put a value's dict keys back in their natural order, after JAX has sorted them."""
        return value

    def admit_model_curve(self) -> None:
        """Refuse to be read from a model's curve, if it needs subjects."""
        if self.reads() != ():
            raise InputError(NOT_A_CURVE)
        for statistic in self.input_statistics():
            statistic.admit_model_curve()

    # What only a wrapper changes

    def input_statistics(self) -> tuple["Statistic", ...]:
        """The statistics that its value is made from."""
        return ()

    def mapped(self, change: "Change") -> "Statistic":
        """The statistic with `change` applied to each of those that it holds."""
        return self

    def named_members(self) -> dict[Hashable, "Statistic"]:
        """If it is a dict of statistics, those."""
        return {}

    def in_each_group(self) -> "Statistic | None":
        """If its value is a dict by group, the statistic of one."""
        return None

    def resolved(self, sample: Sample) -> "Statistic":
        """The statistic with all that depends on the sample's labels filled in."""
        return self.mapped(lambda part: part.resolved(sample))

    def bound(self, sample: Sample) -> "Statistic":
        """The statistic with any user's code in it traced for this sample."""
        return self.mapped(lambda part: part.bound(sample))

    def untransformed(self) -> "Statistic":
        """The statistic without any function that `then` put on it."""
        return self.mapped(lambda part: part.untransformed())

    def split_by_group(self, sample: Sample, units: Units | None) -> "Statistic":
        """The statistic, made ready to compute each group of a concrete sample on its own rows."""
        return self.mapped(lambda part: part.split_by_group(sample, units))

    def for_samples_like(self, sample: Sample) -> "Statistic":
        """The statistic without those of its safeguards that samples like this one do not need."""
        return self.mapped(lambda part: part.for_samples_like(sample))

    def for_replicates(self, sample: Sample | None, refit: Refitter) -> "Statistic":
        """The statistic with all that a concrete sample's replicates share worked out. None says that rows vary."""
        return self

    def is_read_from(self, model: "Statistic") -> bool:
        """Whether it is this model's fit, or a function of that."""
        return same_structure(self, model)

    def fitted_models(self, sample: Sample) -> Iterator["ModelOn"]:
        """Each model that it fits to a concrete sample, or to a group of it."""
        for statistic in self.input_statistics():
            yield from statistic.fitted_models(sample)


Change = Callable[[Statistic], Statistic]


class Explaining(Protocol):
    """What a model can say of the samples on which its fit fails."""

    @property
    def names_runaways(self) -> bool: ...

    def runaways(self, sample: Sample) -> list[str]: ...

    def thin_levels(self, sample: Sample) -> list[str]: ...


class ModelOn(NamedTuple):
    model: Explaining
    sample: Sample
    group: str = ""
    """Words that name the group, if it is fitted to one."""


def estimand_of(statistic: Statistic | None, keys: Keys = ()) -> Estimand:
    """What the part of a statistic that these keys lead to estimates, with its `Origin` filled in."""
    if statistic is None:  # it could not be pickled with its result
        return Estimand()
    found = statistic.estimand(keys)
    if found.origin is not UNWRAPPED:
        return found
    if keys and found.functional is not None:  # the keys are then positions in an array
        at = functools.reduce(lambda values, key: values[key], keys, found.functional.at)
        found = dataclasses.replace(found, at=at, functional=dataclasses.replace(found.functional, at=at))
    return dataclasses.replace(found, origin=Origin(statistic.why_not_smooth))


def with_inputs(statistic: Statistic) -> Iterator[Statistic]:
    """The statistic, and all that it is made from."""
    yield statistic
    for part in statistic.input_statistics():
        yield from with_inputs(part)


@pytree
class Derived(Statistic):
    """A statistic that needs of the sample what `base` needs."""

    base: Statistic

    def admit(self, sample: Sample) -> None:
        self.base.admit(sample)

    def why_not_smooth(self, sample: Sample) -> str | None:
        return self.base.why_not_smooth(sample)

    def reads(self) -> tuple[str, ...] | None:
        return self.base.reads()

    def footprint(self, rows: int) -> int:
        return self.base.footprint(rows)

    def check(self, sample: Sample) -> None:
        self.base.check(sample)

    def diagnose(self, sample: Sample) -> None:
        self.base.diagnose(sample)

    def input_statistics(self) -> tuple[Statistic, ...]:
        return (self.base,)

    def mapped(self, change: Change) -> Statistic:
        return dataclasses.replace(self, base=change(self.base))

    def for_replicates(self, sample: Sample | None, refit: Refitter) -> Statistic:
        return dataclasses.replace(self, base=self.base.for_replicates(sample, refit))

    def is_read_from(self, model: Statistic) -> bool:
        return self.base.is_read_from(model)


@pytree
class Part(Derived):
    name: Hashable = static()

    def _of(self, value: Tree) -> Tree:
        if isinstance(value, dict) and self.name not in value:
            raise InputError(f"The statistic has no part {self.name!r}. Its parts are {', '.join(map(repr, value))}.")
        return value[self.name]

    def value(self, row: Replicate) -> Tree:
        return self._of(self.base.value(row))

    def of_distribution(self, law: Family) -> Tree:
        return self._of(self.base.of_distribution(law))

    def estimand(self, keys: Keys) -> Estimand:
        found = estimand_of(self.base, (self.name, *keys))
        return dataclasses.replace(found, origin=found.origin._replace(picked=True))

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        if (of_group := self.base.in_each_group()) is not None:
            return of_group.quantity_names(value, prefix)
        return plain_names(value, prefix, str(self.name))

    def error(self, row: Replicate, units: Units) -> Tree:
        return self._of(self.base.error(row, units))

    def why_no_error(self, sample: Sample) -> str | None:
        return self.base.why_no_error(sample)

    def untransformed(self) -> Statistic:
        return self.base.untransformed()  # its name may be one that the function made


@pytree
class Then(Derived):
    function: Callable[[Tree], Tree] = static()

    def _applied(self, value: Tree) -> Tree:
        failed = functools.reduce(jnp.logical_or, [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(value)])
        result = self.function(each(lambda leaf: jnp.where(failed, 1.0, leaf), value))
        return jax.tree.map(lambda leaf: jnp.where(failed, np.nan, leaf), as_floats(result))

    def value(self, row: Replicate) -> Tree:
        return self._applied(self.base.value(row))

    def of_distribution(self, law: Family) -> Tree:
        return self._applied(self.base.of_distribution(law))

    def estimand(self, keys: Keys) -> Estimand:
        return Estimand(origin=Origin(self.why_not_smooth, transformed=True))

    def untransformed(self) -> Statistic:
        return self.base.untransformed()

    def bound(self, sample: Sample) -> Statistic:
        base = self.base.bound(sample)
        return Then(base, Program("function", plain_function(self.function), shapes_of(base, sample)))


def plain_function(function: Callable[..., Tree]) -> Callable[..., Tree]:
    return function.function if isinstance(function, Program) else function


def as_floats(value: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), value)
