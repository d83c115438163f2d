"""Statistics made from others: dicts, parts, functions, and contrasts of two groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Tree, arrays, constant
from jaxboot.engine import forms, steps, strips
from jaxboot.engine.programs import Program
from jaxboot.errors import InputError, concerning
from jaxboot.numerics import safe
from jaxboot.sample import Sample
from jaxboot.statistics.base import Statistic, shapes_of
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import each, pytree, static

_WALKS = 2  # more statistics than this share one stored curve, and do not each make a pass of their own


def as_statistic(given: Any) -> Statistic:
    """A built-in statistic, a function of (sample, weights), or a dict of either."""
    if isinstance(given, Statistic):
        return given
    if isinstance(given, Mapping) and given:
        if len({type(name) for name in given}) > 1:
            raise InputError("The names in a dict of statistics must be of one type, such as all strings.")
        return Collection(tuple(map(as_statistic, given.values())), tuple(given))
    module = str(getattr(given, "__module__", None))  # it is None for a function made by exec
    if inspect.isfunction(given) and module.startswith("jaxboot.statistics."):
        raise InputError(f"Call jb.{given.__name__} to make the statistic, as in jb.{given.__name__}(...).")
    if callable(given) and not module.startswith("jaxboot."):
        return Function(given)
    raise InputError(
        f"statistic must be one such as jb.median(), a function of (sample, weights), or a dict of them, not {given!r}."
    )


def _plain(function: Any) -> Callable[..., Tree]:
    return function.function if isinstance(function, Program) else function


def _floats(value: Tree) -> Tree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), value)


def _combined_reads(statistics: tuple[Statistic, ...], extra: tuple[str, ...] = ()) -> tuple[str, ...] | None:
    reads = [statistic.reads() for statistic in statistics]
    return None if None in reads else tuple(sorted({name for names in (*reads, extra) for name in names or ()}))


@pytree
class Function(Statistic):
    """A user's function of (sample, weights)."""

    function: Any = static()

    def value(self, row: Replicate) -> Tree:
        return _floats(self.function(row.sample, row.weights))

    def bound(self, sample: Sample) -> "Function":
        return Function(Program("statistic", _plain(self.function), sample, sample.frequency))

    def obstacle(self, sample: Sample) -> str | None:
        try:
            with steps.strict(), forms.using(forms.current() or "cpu"):
                jax.eval_shape(lambda sample: self.gradient(Replicate(sample, sample.frequency)), sample)
        except steps.NoGradientError as error:
            return str(error)
        except (ValueError, NotImplementedError) as error:
            return f"JAX cannot differentiate the statistic in its weights ({str(error).splitlines()[0]})."
        return None

    def reads(self) -> None:
        return None

    def footprint(self, rows: int) -> int:
        return max(rows, self.function.footprint)

    def check(self, sample: Sample) -> None:
        pass


@pytree
class Collection(Statistic):
    """Named statistics of the same replicates."""

    members: tuple[Statistic, ...]
    names: tuple[Any, ...] = static()

    def value(self, row: Replicate) -> Tree:
        row.whole |= len(self.members) > _WALKS
        return {name: member.value(row) for name, member in zip(self.names, self.members)}

    def error(self, row: Replicate, units: Any) -> Tree:
        return {name: member.error(row, units) for name, member in zip(self.names, self.members)}

    def _first(self, reasons: list[str | None]) -> str | None:
        return next((f"For {name!r}: {reason}" for name, reason in zip(self.names, reasons) if reason), None)

    def obstacle(self, sample: Sample) -> str | None:
        return self._first([member.obstacle(sample) for member in self.members])

    def error_obstacle(self, sample: Sample) -> str | None:
        return self._first([member.error_obstacle(sample) for member in self.members])

    def reads(self) -> tuple[str, ...] | None:
        return _combined_reads(self.members)

    def footprint(self, rows: int) -> int:
        return max(rows * (len(self.members) > _WALKS), *(member.footprint(rows) for member in self.members))

    def check(self, sample: Sample) -> None:
        for name, member in zip(self.names, self.members):
            with concerning(repr(name)):
                member.check(sample)

    def bound(self, sample: Sample) -> Statistic:
        return Collection(tuple(member.bound(sample) for member in self.members), self.names)

    def arrange(self, value: Tree) -> Tree:
        return {name: member.arrange(value[name]) for name, member in zip(self.names, self.members)}

    def __getitem__(self, name: Any) -> Statistic:
        return self.members[self.names.index(name)]


@pytree
class _Derived(Statistic):
    """A statistic that needs of the sample what `base` needs."""

    base: Statistic

    def obstacle(self, sample: Sample) -> str | None:
        return self.base.obstacle(sample)

    def reads(self) -> tuple[str, ...] | None:
        return self.base.reads()

    def footprint(self, rows: int) -> int:
        return self.base.footprint(rows)

    def check(self, sample: Sample) -> None:
        self.base.check(sample)

    def bound(self, sample: Sample) -> Statistic:
        return dataclasses.replace(self, base=self.base.bound(sample))


@pytree
class Part(_Derived):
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
class Then(_Derived):
    function: Any = static()

    def value(self, row: Replicate) -> Tree:
        value = self.base.value(row)
        failed = functools.reduce(jnp.logical_or, [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(value)])
        result = self.function(each(lambda leaf: jnp.where(failed, 1.0, leaf), value))
        return jax.tree.map(lambda leaf: jnp.where(failed, np.nan, leaf), _floats(result))

    def bound(self, sample: Sample) -> Statistic:
        base = self.base.bound(sample)
        return Then(base, Program("function", _plain(self.function), shapes_of(base, sample)))


@pytree
class WithError(_Derived):
    """A statistic whose standard error the caller supplies."""

    supplied: Statistic

    def value(self, row: Replicate) -> Tree:
        return self.base.value(row)

    def error(self, row: Replicate, units: Any) -> Tree:
        value, error = self.value(row), self.supplied.value(row)
        if jax.tree.map(jnp.shape, value) != jax.tree.map(jnp.shape, error):
            raise InputError("standard_error must return the same structure and shapes as the statistic.")
        return error

    def error_obstacle(self, sample: Sample) -> None:
        return None

    def reads(self) -> tuple[str, ...] | None:
        return _combined_reads((self.base, self.supplied))

    def bound(self, sample: Sample) -> Statistic:
        return WithError(self.base.bound(sample), self.supplied.bound(sample))

    def arrange(self, value: Tree) -> Tree:
        return self.base.arrange(value)


@pytree
class Contrast(_Derived):
    """The statistic in the second group of a column, minus or over that in the first."""

    by: str = static()
    kind: str = static()

    def _groups(self, row: Replicate) -> list[Replicate]:
        if id(self) not in row.shared:
            code = row.sample.labels(self.by)
            row.shared[id(self)] = [
                Replicate(
                    row.sample.replace(frequency=row.sample.frequency * mask, weighted=True),
                    strips.rowwise(lambda counts, mask: arrays().where(mask, counts, 0), row.drawn, mask),
                    row.statuses,
                    whole=row.whole,
                )
                for mask in (code == code.min(), code == code.max())
            ]
        return row.shared[id(self)]

    def _two_groups(self, sample: Sample) -> Array:
        code = sample.labels(self.by)
        return (code.min() < code.max()) & ((code == code.min()) | (code == code.max())).all()

    def value(self, row: Replicate) -> Tree:
        xp = arrays()
        two = self._two_groups(row.sample)

        def contrast(first: Array, second: Array) -> Array:
            result, null = (second - first, 0) if self.kind == "difference" else (safe.divide(second, first), 1)
            equal = safe.tied(second, first, safe.rounding(first.dtype)) & xp.isfinite(result)
            return xp.where(two, result - constant(xp.where(equal, result - null, 0)), np.nan)

        return each(contrast, *(self.base.value(group) for group in self._groups(row)))

    def error(self, row: Replicate, units: Any) -> Tree:
        """The groups are drawn apart, with their clusters, so their variances add."""

        def combined(first: Array, second: Array, first_error: Array, second_error: Array) -> Array:
            if self.kind == "difference":
                return safe.sqrt(first_error**2 + second_error**2)
            ratio = safe.divide(second, first)
            return safe.divide(safe.sqrt(second_error**2 + safe.multiply(ratio, first_error) ** 2), abs(first))

        groups = self._groups(row)
        return each(combined, *(self.base.value(g) for g in groups), *(self.base.error(g, units) for g in groups))

    def error_obstacle(self, sample: Sample) -> str | None:
        return self.base.error_obstacle(sample)

    def reads(self) -> tuple[str, ...] | None:
        return _combined_reads((self.base,), (self.by,))

    def check(self, sample: Sample) -> None:
        for name, rows in sample.rows_by(self.by):
            try:
                with concerning(f"group {name!r}"):
                    self.base.check(sample.replace(frequency=sample.frequency * rows, weighted=True))
            except InputError as error:
                error.args = (f"In group {name!r}: {error}",)
                raise

    def arrange(self, value: Tree) -> Tree:
        return self.base.arrange(value)

    def __getitem__(self, name: Any) -> Statistic:
        return Contrast(self.base[name], self.by, self.kind)
