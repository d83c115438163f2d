"""Statistics of the groups that a column defines: one for each group, and contrasts of them."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, cast

from jaxboot.annotations import Adjustment, Statistics, W
from jaxboot.calling import Array, Tree, arrays, constant, if_concrete_else, seen
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.engine import strips
from jaxboot.engine.sampling_units import Units
from jaxboot.errors import InputError, concerning
from jaxboot.numerics import safe
from jaxboot.statistics.adjusted import Adjusting, adjustment_of
from jaxboot.statistics.combine import WithError, as_statistic, combined_reads
from jaxboot.statistics.estimand import (
    POSITIVE,
    UNBOUNDED,
    Estimand,
    Keys,
    Needs,
)
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.predicted import check_curve
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.split import Split, by_masks
from jaxboot.statistics.statistic import Derived, ModelOn, Part, Refitter, Statistic, estimand_of
from jaxboot.trees import each, pytree, static


@pytree
class Grouped(Derived):
    """A statistic that computes `base` in each group."""

    by: str = static()
    _: dataclasses.KW_ONLY
    groups: Groups | None = None
    """None until the statistic meets a sample, and in a contrast of two that an earlier release pickled."""
    split: Split | None = None
    joint: bool = static(default=False)
    """Whether the groups are drawn together, so that they can depend on each other, and one can come out empty."""
    adjustment: Adjusting | None = None
    """The model that makes the groups alike in their covariates."""

    @property
    def known(self) -> Groups:
        return self.groups or Groups(None, self.by, ())

    def outcomes(self, row: Replicate, units: Units | None) -> Outcome:
        """The groups' outcomes along a first axis; with standard errors if there are `units`."""
        found = row.shared.get(id(self))
        if found is None or (units is not None and found.error is None):
            found = row.shared[id(self)] = self._computed(row, units)
            row.statuses += [] if found.status is None else [found.status.max()]
        return found

    def _apart(self, row: Replicate, units: Units | None) -> Outcome:
        units = units and units.in_group_of(self.by)
        if self.split is None or (strips.holds(row.drawn) and self.known.count == 2):  # strips gather slowly
            return by_masks(self.base, row, self.known.masks(row.sample), units, self.joint)
        return self.split.outcomes(self.base, row, units, self.joint)

    def _computed(self, row: Replicate, units: Units | None) -> Outcome:
        if self.adjustment is None:
            return self._apart(row, units)
        solution, model = self.adjustment.solution(row), cast(Adjusting, self.adjustment.original)
        found = model.adjusted(solution, self.base, row, lambda weighted: self._apart(weighted, None))
        return found._replace(value=each(solution.reported, found.value))

    @property
    def _keeps_subjects(self) -> bool:
        """Whether each group's value comes from its own subjects, and not from a model's curve."""
        return self.adjustment is None or self.adjustment.reweights

    def _of_group(self, keys: Keys, group: int) -> Estimand:
        found = estimand_of(self.base, keys)
        origin = found.origin._replace(
            groups=self.known,
            group=group,
            contrast=None,
            joint=self.joint,
            adjustment=self.adjustment,
            nested=found.origin.groups is not None,
            picked=False,
        )
        return dataclasses.replace(found, origin=origin)

    def _names_by_level(self, value: Tree, prefix: str) -> list[str]:
        return [f"{level}: {name}" for level, part in value.items() for name in self.base.quantity_names(part, prefix)]

    def resolved(self, sample: Sample) -> Statistic:
        if not self._keeps_subjects:
            self.base.admit_model_curve()
        if self.adjustment and self.known.count < 2:
            raise InputError(f"Column {self.by!r} has a single group, so there is nothing to adjust. Drop covariates=.")
        adjustment = self.adjustment and dataclasses.replace(self.adjustment, groups=self.known)  # type: ignore[type-var]
        return dataclasses.replace(self, base=self.base.resolved(sample), adjustment=adjustment)

    def admit(self, sample: Sample) -> None:
        if self.adjustment:
            self.adjustment.admit(sample)
        self.base.admit(sample)

    def needs(self) -> Needs:
        return super().needs()._replace(groups=(self.by,))

    def input_statistics(self) -> tuple[Statistic, ...]:
        return (self.base,) if self.adjustment is None else (self.base, self.adjustment)

    def is_read_from(self, model: Statistic) -> bool:
        return False

    def fitted_models(self, sample: Sample) -> Iterator[ModelOn]:
        if self.adjustment:
            yield from self.adjustment.fitted_models(sample)
        for name, group in sample.groups(self.by).items():
            yield from (ModelOn(fit.model, group, f" in group {name!r}") for fit in self.base.fitted_models(group))

    def split_by_group(self, sample: Sample, units: Units | None) -> Statistic:
        reads = self.base.reads()
        if reads is None or not self._keeps_subjects or self.known.strays(sample):
            return self
        units = units and units.in_group_of(self.by)
        return dataclasses.replace(self, split=Split.of(self.known, sample, reads, units))

    def for_replicates(self, sample: Sample | None, refit: Refitter) -> Statistic:
        base = self.base if sample is None else self.base.for_samples_like(sample)
        adjustment = self.adjustment and cast(Adjusting, self.adjustment.for_replicates(sample, refit))
        return dataclasses.replace(self, base=base.for_replicates(None, refit), adjustment=adjustment)

    def _checked(self, row: Replicate, value: Tree) -> Tree:
        strays = False if self.split is not None else self.known.strays(row.sample)
        return each(functools.partial(safe.undefined_if, strays), value)

    def why_no_error(self, sample: Sample) -> str | None:
        return self.base.why_not_smooth(sample) if self.adjustment else self.base.why_no_error(sample)

    def reads(self) -> tuple[str, ...] | None:
        return combined_reads((self.base,), (self.by, *(self.adjustment.reads() if self.adjustment else ())))

    def footprint(self, rows: int) -> int:
        return max(part.footprint(rows) for part in (self.base, self.adjustment or self.base))

    def check(self, sample: Sample) -> None:
        if self.adjustment:
            self.adjustment.check(sample)
        if not self._keeps_subjects:
            check_curve(self.base, sample)
            return
        for name, rows in zip(self.known.names, self.known.masks(sample)):
            if sample.weight is not None and seen(~(rows & (sample.frequency > 0)).any()):
                raise InputError(f"Group {name!r} of {self.by!r} has no weight. Leave it out, with sample.where.")
        self._ask_each_group(self.base.check, sample)
        self.known.check_deaths(sample)

    def diagnose(self, sample: Sample) -> None:
        if self.adjustment:
            self.adjustment.diagnose(sample)
        self._ask_each_group(self.base.diagnose, sample)

    def _ask_each_group(self, check: Callable[[Sample], None], sample: Sample) -> None:
        for name, rows in zip(self.known.names, self.known.masks(sample)):
            try:
                with concerning(f"group {name!r}"):
                    check(sample.with_frequency(sample.frequency * rows))
            except InputError as error:
                error.args = (f"In group {name!r}: {error}",)
                raise


def _by_level(levels: tuple[Hashable, ...], stacked: Tree) -> dict[Hashable, Tree]:
    return {name: each(operator.itemgetter(i), stacked) for i, name in enumerate(levels)}


@pytree
class PerGroup(Grouped):
    levels: tuple[Hashable, ...] | None = static()

    def resolved(self, sample: Sample) -> Statistic:
        groups = self.groups or Groups.of(sample, self.by, self.levels, least=1)
        return Grouped.resolved(dataclasses.replace(self, groups=groups), sample)

    def value(self, row: Replicate) -> Tree:
        return _by_level(self.known.levels, self._checked(row, self.outcomes(row, row.units).value))

    def estimand(self, keys: Keys) -> Estimand:
        return self._of_group(keys[1:], self.known.levels.index(keys[0]) if keys else 0)

    def in_each_group(self) -> Statistic:
        return self.base

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        return self._names_by_level(value, prefix)

    def error(self, row: Replicate, units: Units) -> Tree:
        if self.adjustment or (units.cluster is not None and not self.base.supplies_error):
            return super().error(row, units)  # a cluster may span groups, so no group can be taken alone
        return _by_level(self.known.levels, self.outcomes(row, units).error)

    def arrange(self, value: Tree) -> Tree:
        return {name: self.base.arrange(value[name]) for name in self.known.levels}


@pytree
class Contrast(Grouped):
    """The statistic in each later group, minus or over that in the first. Two groups give one value, more a dict."""

    kind: str = static()

    @property
    def by_level(self) -> bool:
        return self.known.count > 2

    def _laid_out(self, stacked: Tree) -> Tree:
        return _by_level(self.known.levels[1:], stacked) if self.by_level else each(operator.itemgetter(0), stacked)

    def value(self, row: Replicate) -> Tree:
        def contrast(values: Array) -> Array:
            xp, first, others = arrays(), values[0], values[1:]
            result, null = (others - first, 0) if self.kind == "difference" else (safe.divide(others, first), 1)
            equal = safe.tied(others, first, safe.rounding(first.dtype)) & xp.isfinite(result)
            return result - constant(xp.where(equal, result - null, 0))

        found = self.outcomes(row, None if self._covary else row.units)
        return self._laid_out(self._checked(row, each(contrast, found.value)))

    def estimand(self, keys: Keys) -> Estimand:
        if self.by_level and keys:
            own = self._of_group(keys[1:], self.known.levels.index(keys[0]))
        else:
            own = self._of_group(keys, 1)
        low, high = own.range
        own = dataclasses.replace(own, interval="expanded", origin=own.origin._replace(contrast=self.kind))
        if self.kind == "difference":
            return dataclasses.replace(own, range=(low - high, high - low), scale="linear", null=0.0)
        if seen(low >= 0):
            return dataclasses.replace(own, range=POSITIVE, scale="log", null=1.0)
        return dataclasses.replace(own, range=UNBOUNDED, scale="linear", null=1.0)

    def in_each_group(self) -> Statistic | None:
        return self.base if self.by_level else None

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        return self._names_by_level(value, prefix) if self.by_level else self.base.quantity_names(value, prefix)

    @property
    def _covary(self) -> bool:
        """Whether the standard error must come from the whole contrast's influence values."""
        return bool(self.adjustment) or (self.joint and not self.base.supplies_error)

    def error(self, row: Replicate, units: Units) -> Tree:
        if self._covary:
            return super().error(row, units)

        def combined(values: Array, errors: Array) -> Array:
            """Groups that are drawn apart have variances that add."""
            if self.kind == "difference":
                return safe.sqrt(errors[0] ** 2 + errors[1:] ** 2)
            ratio = safe.divide(values[1:], values[0])
            return safe.divide(safe.sqrt(errors[1:] ** 2 + safe.multiply(ratio, errors[0]) ** 2), abs(values[0]))

        return self._laid_out(each(combined, *self.outcomes(row, units)[:2]))

    def arrange(self, value: Tree) -> Tree:
        if self.by_level:
            return {name: self.base.arrange(value[name]) for name in self.known.levels[1:]}
        return self.base.arrange(value)

    def __getitem__(self, name: Hashable) -> Statistic:
        return Part(self, name) if self.by_level else dataclasses.replace(self, base=self.base[name])


def contrast_of(
    statistic: Statistics,
    standard_error: Statistics | None,
    groups: Groups,
    kind: str,
    *,
    joint: bool,
    covariates: Iterable[str],
    adjustment: Adjustment,
) -> Contrast:
    """The contrast that the arguments of `compare` describe."""
    base = as_statistic(statistic)
    base = base if standard_error is None else WithError(base, as_statistic(standard_error))
    model = adjustment_of(covariates, adjustment, groups.by)
    if model and standard_error is not None:
        raise InputError("standard_error is that of one group, and adjusted groups share a model. Leave it out.")
    return Contrast(base, groups.by, kind, groups=groups, joint=joint, adjustment=model)


def per_group(
    statistic: Statistics[W],
    by: str,
    *,
    covariates: Iterable[str] = (),
    adjustment: Adjustment = "standardized",
    levels: Iterable[Hashable] | None = None,
) -> Statistic[dict[Any, W]]:
    """The statistic in each group of column `by`, as a dict by level. It works with every method of inference.

    Group sizes vary from replicate to replicate unless the scheme is `jb.schemes.case(strata=by)`. A group that a
    replicate leaves empty is a counted failure. A function of your own gets all rows for each group, with weight 0 on
    the others'.

    Args:
        covariates: columns to adjust for. Each group then has the curve that the whole sample would have in it.
        adjustment: "standardized" averages the curves of a Cox model of the group and the covariates. "iptw" weights
            each subject by the inverse of a logistic model's chance of its group. Either is refitted in each replicate.
        levels: all groups, in the order wanted. It is needed only for a column of numbers that is traced.

    >>> jb.estimate(jb.datasets.channing("both"), jb.per_group(jb.median(), by="sex"))
    {'female': np.float64(1056.0), 'male': np.float64(1044.0)}
    """
    if not isinstance(by, str):
        raise InputError(f"by must name one column of the sample, such as by='arm', not {by!r}.")
    listed: Any = tuple(levels) if isinstance(levels, Iterable) and not isinstance(levels, str) else levels
    return PerGroup(
        as_statistic(statistic), by, listed, joint=True, adjustment=adjustment_of(covariates, adjustment, by)
    )


@if_concrete_else(lambda statistic, *_: statistic)
def with_groups(statistic: Statistic, sample: Sample, units: Units | None = None) -> Statistic:
    """`Statistic.split_by_group`, unless anything is traced."""
    return statistic.split_by_group(sample, units)
