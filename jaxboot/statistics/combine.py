"""Statistics made from others: dicts, functions, and supplied standard errors."""

import inspect
from collections.abc import Callable, Hashable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Number, Tree, if_concrete, precision
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms, steps
from jaxboot.engine.fingerprint import uses
from jaxboot.engine.programs import Program
from jaxboot.engine.sampling_units import Units
from jaxboot.errors import InputError, concerning
from jaxboot.models.distributions import Family
from jaxboot.statistics.estimand import (
    Estimand,
    Keys,
)
from jaxboot.statistics.quantity_names import joined
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import (
    Change,
    Derived,
    Refitter,
    Statistic,
    as_floats,
    estimand_of,
    plain_function,
)
from jaxboot.trees import pytree, static

_WALKS = 2  # more statistics than this share one stored curve, and do not each make a pass of their own


def as_statistic(given: object) -> Statistic:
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


def combined_reads(statistics: tuple[Statistic, ...], extra: tuple[str, ...] = ()) -> tuple[str, ...] | None:
    reads = [statistic.reads() for statistic in statistics]
    return None if None in reads else tuple(sorted({name for names in (*reads, extra) for name in names or ()}))


@if_concrete
def _equal(first: Number | None, second: Number | None) -> bool:
    return np.array_equal(np.asarray(first), np.asarray(second))


def _as_given(sample: Sample) -> Sample:
    """The sample for a user's function, which gets the products of counts and sampling weights."""
    return sample if sample.weight is None else sample.replace(multiplied=True)


@pytree
class Function(Statistic):
    """A user's function of (sample, weights)."""

    function: Callable[[Sample, Array], Tree] = static()

    def value(self, row: Replicate) -> Tree:
        return as_floats(self.function(_as_given(row.sample), row.weights))

    def bound(self, sample: Sample) -> "Function":
        return Function(Program("statistic", plain_function(self.function), _as_given(sample), sample.frequency))

    def admit(self, sample: Sample) -> None:
        """A function that reads the times of an interval-censored sample must read both ends."""

        def reads(*names: str) -> bool:
            def of(*fields: Array) -> Tree:
                return plain_function(self.function)(sample.replace(**dict(zip(names, fields))), sample.frequency)

            return uses(jax.make_jaxpr(of)(*(getattr(sample, name) for name in names)), range(len(names)))

        if sample.is_interval_censored:
            with precision(), platforms.using(platforms.current() or "cpu"):
                self.bound(sample)
                if reads("time") and not reads("right_ends"):
                    sample.check_exact("A function of sample.time", "Write it with sample.left and sample.right.")

    def why_not_smooth(self, sample: Sample) -> str | None:
        try:
            with steps.strict(), platforms.using(platforms.current() or "cpu"):
                jax.eval_shape(lambda sample: self.gradient(Replicate(sample, sample.frequency)), sample)
        except steps.NoGradientError as error:
            return str(error)
        except (ValueError, NotImplementedError) as error:
            return f"JAX cannot differentiate the statistic in its weights ({str(error).splitlines()[0]})."
        return None

    def reads(self) -> None:
        return None

    def footprint(self, rows: int) -> int:
        return max(rows, getattr(self.function, "footprint", 0))

    def check(self, sample: Sample) -> None:
        pass


@pytree
class Collection(Statistic):
    """Named statistics of the same replicates."""

    members: tuple[Statistic, ...]
    names: tuple[Hashable, ...] = static()

    def value(self, row: Replicate) -> Tree:
        row.whole |= len(self.members) > _WALKS
        return {name: member.value(row) for name, member in zip(self.names, self.members)}

    def of_distribution(self, law: Family) -> Tree:
        return {name: member.of_distribution(law) for name, member in zip(self.names, self.members)}

    def estimand(self, keys: Keys) -> Estimand:
        """Of the whole dict, all that can be said is whether its members are curves of one kind at the same times."""
        if keys:
            return estimand_of(self[keys[0]], keys[1:])
        first, *others = (estimand_of(member) for member in self.members)
        if first.curve is None or any(other.curve != first.curve or not _equal(other.at, first.at) for other in others):
            return Estimand()
        return Estimand(at=first.at, curve=first.curve, steps=first.steps, functional=first.functional, null=first.null)

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        return [name for key, part in value.items() for name in self[key].quantity_names(part, joined(prefix, key))]

    def error(self, row: Replicate, units: Units) -> Tree:
        return {name: member.error(row, units) for name, member in zip(self.names, self.members)}

    def admit(self, sample: Sample) -> None:
        for member in self.members:
            member.admit(sample)

    def _first(self, reasons: list[str | None]) -> str | None:
        return next((f"For {name!r}: {reason}" for name, reason in zip(self.names, reasons) if reason), None)

    def why_not_smooth(self, sample: Sample) -> str | None:
        return self._first([member.why_not_smooth(sample) for member in self.members])

    def why_no_error(self, sample: Sample) -> str | None:
        return self._first([member.why_no_error(sample) for member in self.members])

    def reads(self) -> tuple[str, ...] | None:
        return combined_reads(self.members)

    def footprint(self, rows: int) -> int:
        return max(rows * (len(self.members) > _WALKS), *(member.footprint(rows) for member in self.members))

    def check(self, sample: Sample) -> None:
        for name, member in zip(self.names, self.members):
            with concerning(repr(name)):
                member.check(sample)

    def diagnose(self, sample: Sample) -> None:
        for member in self.members:
            member.diagnose(sample)

    def named_members(self) -> dict[Hashable, Statistic]:
        return dict(zip(self.names, self.members))

    def input_statistics(self) -> tuple[Statistic, ...]:
        return self.members

    def mapped(self, change: Change) -> Statistic:
        return Collection(tuple(map(change, self.members)), self.names)

    def for_replicates(self, sample: Sample | None, refit: Refitter) -> Statistic:
        return self.mapped(lambda member: member.for_replicates(sample, refit))

    def is_read_from(self, model: Statistic) -> bool:
        return all(member.is_read_from(model) for member in self.members)

    def arrange(self, value: Tree) -> Tree:
        return {name: member.arrange(value[name]) for name, member in zip(self.names, self.members)}

    def __getitem__(self, name: Hashable) -> Statistic:
        return self.members[self.names.index(name)]


@pytree
class WithError(Derived):
    """A statistic whose standard error the caller supplies."""

    supplied: Statistic

    supplies_error = True

    def value(self, row: Replicate) -> Tree:
        return self.base.value(row)

    def estimand(self, keys: Keys) -> Estimand:
        return estimand_of(self.base, keys)

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        return self.base.quantity_names(value, prefix)

    def error(self, row: Replicate, units: Units) -> Tree:
        value, error = self.value(row), self.supplied.value(row)
        if jax.tree.map(jnp.shape, value) != jax.tree.map(jnp.shape, error):
            raise InputError("standard_error must return the same structure and shapes as the statistic.")
        return error

    def admit(self, sample: Sample) -> None:
        self.base.admit(sample)
        self.supplied.admit(sample)

    def why_no_error(self, sample: Sample) -> None:
        return None

    def reads(self) -> tuple[str, ...] | None:
        return combined_reads((self.base, self.supplied))

    def mapped(self, change: Change) -> Statistic:
        return WithError(change(self.base), change(self.supplied))

    def arrange(self, value: Tree) -> Tree:
        return self.base.arrange(value)
