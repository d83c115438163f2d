"""A statistic of the curve that a fitted model gives a subject."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, arrays, if_concrete_else, outside_transformations, traced_as
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError, warn
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.partial import CoxModel
from jaxboot.models.risks import capped_exp
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import broadcasting, for_each, in_turn
from jaxboot.statistics.combine import as_statistic
from jaxboot.statistics.contract import concrete_samples_only
from jaxboot.statistics.estimand import (
    Estimand,
    Functional,
    Keys,
)
from jaxboot.statistics.model_curve import HazardUpTo, ModelCurve, log_steps, steps_of
from jaxboot.statistics.parametric import distribution_at
from jaxboot.statistics.quantity_names import joined, plain_names
from jaxboot.statistics.replicate import Replicate, crossing_tolerance
from jaxboot.statistics.statistic import Change, Derived, Statistic, estimand_of
from jaxboot.statistics.survival import step_times
from jaxboot.trees import each, pytree, static

Subject = dict[str, Array]
"""A number for each column: a covariate's value or its level's code, and a stratum's mark in `Sample.labels`."""
_NUMBER = " number"  # of a subject, beside its columns
_FEW_SUBJECTS = 8  # up to this many, a curve for each costs no more than sharing the work


@pytree
class Predicted(Derived):
    base: Any
    """The model."""
    statistic: Statistic
    subjects: Subject
    """With a first axis, if there are several."""
    labels: tuple[tuple[str, Hashable], ...] = static()
    """Concrete values as they were given, until the statistic meets a sample."""
    levels: tuple[tuple[str, tuple[Hashable, ...]], ...] | None = static(default=None)
    """From then on, the levels of its factors."""

    @property
    def strata(self) -> tuple[str, ...]:
        return self.base.strata

    @property
    def is_parametric(self) -> bool:
        """Whether the curve is a family's. If not, it has the steps of a baseline hazard."""
        return self.base.family is not None

    @property
    def functional(self) -> Functional | None:
        """Which reading of the curve the statistic is, if it is a single standard one."""
        return None if self.statistic.input_statistics() else self.statistic.estimand(()).functional

    @property
    def kind(self) -> str | None:
        return None if (functional := self.functional) is None else functional.kind

    @property
    def at(self) -> Array:
        """The times, or the `p`, of a standard reading."""
        return np.zeros(()) if (functional := self.functional) is None else functional.at

    @property
    def several(self) -> bool:
        return any(np.ndim(values) for values in self.subjects.values())

    @property
    def reads_hazard(self) -> bool:
        """Whether the statistic is the cumulative hazard at given times, or the survival."""
        return self.kind in ("survival", "hazard")

    @property
    def shares_work(self) -> bool:
        """Whether many subjects cost little more than one."""
        return self.reads_hazard or (self.is_parametric and self.kind in ("quantile", "mean"))

    def resolved(self, sample: Sample) -> Statistic:
        levels = tuple((name, sample.levels[name]) for name in self.base.reads() if name in sample.levels)
        if self.levels is not None:
            if self.levels != levels:
                raise InputError("This prediction was made for a sample with other levels. Call predict again.")
            return self
        if hidden := [name for name in self.subjects if name in sample.levels or name in self.strata]:
            raise InputError(f"at[{hidden[0]!r}] is a level or a stratum, so it cannot be traced. Pass a plain label.")
        coded = {name: self._coded(sample, name, given) for name, given in self.labels} | self.subjects
        try:
            shape = np.broadcast_shapes(*map(np.shape, coded.values()))
        except ValueError:
            raise InputError("The lists in at= differ in length. Give each one value, or one per subject.") from None
        subjects = {name: arrays(values).broadcast_to(values, shape) for name, values in coded.items()}
        return Predicted(self.base.resolved(sample), self.statistic, subjects, (), levels)

    def _coded(self, sample: Sample, name: str, given: object) -> Array:
        known = sample.distinct(name) if name in sample.levels or name in self.strata else None
        if known is None:
            sample.column(name)
            numbers = np.asarray(given)
            return checks.number(f"at[{name!r}]", numbers + 0 if numbers.dtype == bool else given, scalar=False)
        if unknown := [value for value in (given if isinstance(given, tuple) else [given]) if value not in known]:
            raise InputError(f"Column {name!r} has no level {unknown[0]!r}. Its levels are {listing(list(known))}.")
        return np.array([known[value] for value in given] if isinstance(given, tuple) else known[given])

    def for_subjects(self, function: Callable[[Subject], Tree]) -> Tree:
        return in_turn(function, self.subjects) if self.several else function(self.subjects)

    def against(self, parameter: Array | float) -> Subject:
        """The subjects, with further axes for those of a statistic's parameter."""
        axes = [1] * np.ndim(parameter)
        return {name: values.reshape((*values.shape, *axes)) for name, values in self.subjects.items()}

    def by_stratum(self, sample: Sample, function: Callable[[Subject, Array], Array]) -> Array:
        """A function of the subjects of each stratum, and of its rows. Subjects come and go on a first axis."""
        subjects = {name: values.reshape(-1) for name, values in self.subjects.items()}

        def of_alike(alike: Subject) -> Array:
            return function(alike, self.rows(sample, {name: values[0] for name, values in alike.items()}))

        found = _in_groups(of_alike, subjects, self.strata) if self.strata else of_alike(subjects)
        return found if self.several else found[0]

    def columns(self, sample: Sample, subject: Subject) -> list[Array]:
        return list(covariate_columns(sample, self.base.covariates, subject).values())

    def rows(self, sample: Sample, subject: Subject) -> Array:
        """The rows of the subject's stratum."""
        same = [sample.labels(name).astype(float) == subject[name].astype(float) for name in self.strata]
        return functools.reduce(arrays().logical_and, same, np.ones(len(sample), bool))

    def basis(self, model: CoxModel, sample: Sample, subject: Subject) -> Array:
        """The subject's whitened covariates, as a column; or a column for each of several."""
        columns = self.columns(sample, subject)
        return model.whitening(arrays().stack(columns).reshape(len(columns), -1))

    def curve(self, solution: Solution, sample: Sample, subject: Subject, steps: Array) -> ModelCurve:
        """A Cox model's curve in the subject's stratum, from its cumulative hazard's steps in all strata."""
        rows = self.rows(sample, subject)
        counts = solution.model.subjects(solution.weights) * rows
        return ModelCurve(sample, counts, arrays().where(rows, steps, 0), lambda hazard: -hazard)

    def _of_many(self, solution: Solution, sample: Sample) -> Array:
        """`of_fit` for a statistic that `reads_hazard` of a Cox model, with one pass over the sample for each time."""
        xp, model, times = arrays(), solution.model, step_times(self.at, sample)
        steps = model.sums(solution.theta, solution.weights, means=False).hazard

        def in_stratum(subjects: Subject, rows: Array) -> Array:
            columns, empty = self.basis(model, sample, subjects), ~(rows & (solution.weights != 0)).any()

            def at_time(time: Array) -> Array:
                logs = HazardUpTo.of(solution, steps, rows & (sample.time <= time)).log(solution.theta, columns)
                unknown = empty | ~solution.ok | xp.isnan(time) | xp.isnan(columns).any(0)
                return safe.undefined_if(unknown, capped_exp(logs))

            return xp.moveaxis(for_each(at_time, times), -1, 0)

        hazard = self.by_stratum(sample, in_stratum)
        return xp.exp(-hazard) if self.kind == "survival" else hazard

    @outside_transformations
    def searched(self, solution: Solution, sample: Sample, p: Array) -> Array | None:
        """Several subjects' plain quantiles of a Cox model, each at its own `p`, by a search of the baseline hazard.

        None where the statistic is another, or under a transformation.
        """
        reading = self.functional
        if reading is None or (reading.kind, reading.plateau, reading.tail) != ("quantile", "first", "open"):
            return None
        steps, needed = log_steps(solution), np.log(-np.log1p(crossing_tolerance(p, len(sample)) - p))

        def in_stratum(subjects: Subject, rows: Array) -> Array:
            scores = broadcasting(solution.theta @ self.basis(solution.model, sample, subjects), needed)
            wanted = needed[subjects[_NUMBER]] - scores
            reached = np.searchsorted(np.logaddexp.accumulate(steps[rows]), wanted)
            unknown = np.isnan(wanted) | ~solution.ok | ~solution.weights[rows].any()
            return safe.undefined_if(unknown, np.append(sample.time[rows], np.inf)[reached])

        numbered = dataclasses.replace(self, subjects={**self.subjects, _NUMBER: np.arange(len(p))})
        return numbered.by_stratum(sample, in_stratum)

    def of_fit(self, solution: Solution, sample: Sample) -> Tree:
        parameter = self.at
        count = max(map(np.size, self.subjects.values()), default=1)
        if not self.is_parametric and self.reads_hazard and count > max(_FEW_SUBJECTS, np.size(parameter)):
            return self._of_many(solution, sample)
        if not self.is_parametric and count > _FEW_SUBJECTS and self.kind == "quantile":
            found = self.searched(solution, sample, arrays().broadcast_to(parameter, (count, *np.shape(parameter))))
            if found is not None:
                return found
        steps = None if self.is_parametric else steps_of(solution)

        def one(subject: Subject) -> Tree:
            unknown = sum((arrays().isnan(values).astype(float) for values in subject.values()), 0.0) > 0
            if steps is None:
                law = distribution_at(solution.model, solution.theta, self.columns(sample, subject))
                value = self.statistic.of_distribution(law)
            else:
                curve = self.curve(solution, sample, subject, steps(self.basis(solution.model, sample, subject)))
                value, unknown = self.statistic.value(curve), unknown | (curve.size == 0)
            return each(functools.partial(safe.undefined_if, unknown | ~solution.ok), value)

        if self.is_parametric and self.shares_work and self.several:
            return one(self.against(parameter))
        return self.for_subjects(one)

    def value(self, row: Replicate) -> Tree:
        return self.of_fit(self.base.solution(row), row.sample)

    def estimand(self, keys: Keys) -> Estimand:
        found = estimand_of(self.statistic, keys)
        origin = found.origin._replace(subjects=self.subject_names, picked=False)
        if self.is_parametric:
            origin = origin._replace(why_not_smooth=self.why_not_smooth)
        return dataclasses.replace(found, steps=not self.is_parametric, origin=origin)

    def subject_names(self) -> list[str]:
        """Words for each subject; of several, for what tells them apart."""
        levels, words = dict(self.levels or ()), []
        for name in self.base.reads():
            values = np.ravel(self.subjects[name])
            if len(values) == 1 or np.ptp(values):
                words.append([f"{name} {levels[name][int(x)] if name in levels else format(x, 'g')}" for x in values])
        count = max(map(np.size, self.subjects.values()), default=1)
        return [", ".join(parts) for parts in zip(*words)] or [""] * count

    def members(self) -> dict[Hashable, "Predicted"]:
        """If a dict of statistics is predicted, the prediction of each."""
        members = self.statistic.named_members().items()
        return {name: dataclasses.replace(self, statistic=member) for name, member in members}

    def quantity_names(self, value: Tree, prefix: str = "") -> list[str]:
        if not self.several:
            return self.statistic.quantity_names(value, prefix)
        if members := self.members():
            return [name for key in value for name in members[key].quantity_names(value[key], joined(prefix, key))]
        if not isinstance(value, np.ndarray):
            return plain_names(value, prefix)
        names = self.statistic.quantity_names(value[0], prefix)
        return [f"{subject}: {name}" for subject in self.subject_names() for name in names]

    def admit_model_curve(self) -> None:
        self.base.admit_model_curve()

    def why_not_smooth(self, sample: Sample) -> str | None:
        return None if self.is_parametric else self.statistic.why_not_smooth(sample)

    def footprint(self, rows: int) -> int:
        return max(self.base.footprint(rows), self.statistic.footprint(rows))

    def check(self, sample: Sample) -> None:
        self.base.check(sample)
        self.check_subjects(sample)

    def check_subjects(self, sample: Sample) -> None:
        if self.base.cause is not None and self.kind != "hazard":
            warn(
                f"This curve is of cause {self.base.cause!r} alone, as if the other causes were independent and were "
                "removed. For the chance of dying of it, use jb.cumulative_incidence."
            )
        if self.is_parametric:
            return
        if self.strata:
            self._check_strata(sample)
        else:
            check_curve(self.statistic, sample)

    @concrete_samples_only
    def _check_strata(self, sample: Sample) -> None:
        for mark in dict.fromkeys(zip(*(np.ravel(self.subjects[name]) for name in self.strata))):
            rows = self.rows(sample, dict(zip(self.strata, mark)))
            if not sample.frequency[rows].any():
                raise InputError(f"No subject has that combination of the strata {listing(self.strata)}.")
            check_curve(self.statistic, sample.with_frequency(sample.frequency * rows))

    def mapped(self, change: Change) -> Statistic:
        return dataclasses.replace(self, base=change(self.base), statistic=change(self.statistic))

    def arrange(self, value: Tree) -> Tree:
        return self.statistic.arrange(value)


def _one_by_one(function: Callable[[Subject], Array], subjects: Subject, names: tuple[str, ...]) -> Array:
    def alone(subject: Subject) -> Array:
        return function({name: value[None] for name, value in subject.items()})[0]

    return in_turn(alone, subjects)


@traced_as(_one_by_one)
def _in_groups(function: Callable[[Subject], Array], subjects: Subject, names: tuple[str, ...]) -> Array:
    """A function of each group of subjects who are alike in these columns, put back in the subjects' order."""
    group = np.unique(np.stack([subjects[name] for name in names], 1), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(group, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
    found = [function({name: values[own] for name, values in subjects.items()}) for own in members]
    return np.concatenate(found)[np.argsort(order)]


def check_curve(statistic: Statistic, sample: Sample) -> None:
    """A statistic's checks for a Cox model's curve, which no death takes to 0."""
    statistic.check(sample.replace(event=np.zeros(len(sample), bool)))


@if_concrete_else(lambda values, name: None)
def _plain(values: object, name: str) -> Hashable:
    """One concrete label or a tuple of them; None if they are traced."""
    array = np.asarray(values, object)
    if array.ndim > 1 or not array.size or any(value is None for value in array.flat):
        raise InputError(f"at[{name!r}] must be one value, or a list with one for each subject, not {values!r}.")
    labels = tuple(value.item() if hasattr(value, "item") else value for value in array.flat)
    return labels if array.ndim else labels[0]


def predicted(model: Any, statistic: object, at: Mapping[str, object] | None) -> Predicted:
    needed = model.reads()
    if hasattr(at, "columns") and not hasattr(at, "column_names"):  # a frame, which may have further columns
        at = {name: at[name] for name in needed if name in at.columns}  # type: ignore[index, union-attr]
    if at is not None and not hasattr(at, "items"):
        raise InputError(f"at must be a dict of covariates' values, such as at={{'age': 60}}, not {at!r}.")
    given = dict(at.items()) if at is not None else {}
    if missing := [name for name in needed if name not in given]:
        raise InputError(f"at needs a value for {listing(missing)}. To average over the sample, see jb.per_group.")
    if extra := [name for name in given if name not in needed]:
        raise InputError(f"The model does not use {listing(extra)}. It uses {listing(needed) or 'no column'}.")
    labels = {name: _plain(values, name) for name, values in given.items()}
    traced = {name: arrays().asarray(given[name]) for name in given if labels[name] is None}
    of_curve = as_statistic(statistic)
    of_curve.admit_model_curve()
    return Predicted(model, of_curve, traced, tuple(p for p in labels.items() if p[1] is not None))
