"""A statistic of the curve that a fitted model gives a subject."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, arrays, if_concrete_else
from jaxboot.errors import InputError, warn
from jaxboot.grouping import listing
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.partial import CoxModel
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import in_turn
from jaxboot.sample import Sample
from jaxboot.statistics.combine import as_statistic
from jaxboot.statistics.incidence import OfCause
from jaxboot.statistics.model_curve import NOT_A_CURVE, ModelCurve, baseline_steps
from jaxboot.statistics.parametric import distribution_at, value_of
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived, Statistic
from jaxboot.statistics.survival import CumulativeHazard
from jaxboot.trees import each, pytree, static

Subject = dict[str, Array]
"""A number for each column: a covariate's value or its level's code, and a stratum's mark in `Sample.labels`."""


@pytree
class Predicted(Derived):
    base: Any
    """The model."""
    statistic: Statistic
    subjects: Subject
    """With a first axis, if there are several."""
    labels: tuple[tuple[str, Any], ...] = static()
    """Concrete values as they were given, until the statistic meets a sample."""
    levels: tuple[tuple[str, tuple[Any, ...]], ...] | None = static(default=None)
    """From then on, the levels of its factors."""

    @property
    def strata(self) -> tuple[str, ...] | None:
        """None for a parametric model."""
        return getattr(self.base, "strata", None)

    @property
    def several(self) -> bool:
        return any(np.ndim(values) for values in self.subjects.values())

    def resolved(self, sample: Sample) -> Statistic:
        levels = tuple((name, sample.levels[name]) for name in self.base.reads() if name in sample.levels)
        if self.levels is not None:
            if self.levels != levels:
                raise InputError("This prediction was made for a sample with other levels. Call predict again.")
            return self
        if hidden := [name for name in self.subjects if name in sample.levels or name in (self.strata or ())]:
            raise InputError(f"at[{hidden[0]!r}] is a level or a stratum, so it cannot be traced. Pass a plain label.")
        coded = {name: self._coded(sample, name, given) for name, given in self.labels} | self.subjects
        try:
            shape = np.broadcast_shapes(*map(np.shape, coded.values()))
        except ValueError:
            raise InputError("The lists in at= differ in length. Give each one value, or one per subject.") from None
        subjects = {name: arrays(values).broadcast_to(values, shape) for name, values in coded.items()}
        return Predicted(self.base.resolved(sample), self.statistic, subjects, (), levels)

    def _coded(self, sample: Sample, name: str, given: Any) -> Array:
        known = sample.distinct(name) if name in sample.levels or name in (self.strata or ()) else None
        if known is None:
            sample.column(name)
            numbers = np.asarray(given)
            return checks.number(f"at[{name!r}]", numbers + 0 if numbers.dtype == bool else given, scalar=False)
        if unknown := [value for value in (given if isinstance(given, tuple) else [given]) if value not in known]:
            raise InputError(f"Column {name!r} has no level {unknown[0]!r}. Its levels are {listing(list(known))}.")
        return np.array([known[value] for value in given] if isinstance(given, tuple) else known[given])

    def for_subjects(self, function: Callable[[Subject], Tree]) -> Tree:
        return in_turn(function, self.subjects) if self.several else function(self.subjects)

    def columns(self, sample: Sample, subject: Subject) -> list[Array]:
        return list(covariate_columns(sample, self.base.covariates, subject).values())

    def rows(self, sample: Sample, subject: Subject) -> Array:
        """The rows of the subject's stratum."""
        same = [sample.labels(name).astype(float) == subject[name].astype(float) for name in self.strata or ()]
        return functools.reduce(arrays().logical_and, same, np.ones(len(sample), bool))

    def basis(self, model: CoxModel, sample: Sample, subject: Subject) -> Array:
        """The subject's whitened covariates, as a column."""
        return model.whitening(arrays().stack(self.columns(sample, subject))[:, None])

    def steps(self, solution: Solution, sample: Sample, subject: Subject, baseline: Array) -> Array:
        """The steps of the subject's cumulative hazard under a Cox model."""
        risk = solution.model.risk(self.basis(solution.model, sample, subject), solution.theta)[0]
        return arrays().where(self.rows(sample, subject), baseline * risk, 0)

    def curve(self, solution: Solution, sample: Sample, subject: Subject, steps: Array) -> ModelCurve:
        counts = solution.model.subjects(solution.weights) * self.rows(sample, subject)
        return ModelCurve(sample, counts, steps, lambda hazard: -hazard)

    def of_fit(self, solution: Solution, sample: Sample) -> Tree:
        baseline = None if self.strata is None else baseline_steps(solution)

        def one(subject: Subject) -> Tree:
            unknown: Any = sum((arrays().isnan(values).astype(float) for values in subject.values()), 0.0) > 0
            if baseline is None:
                law = distribution_at(solution.model, solution.theta, self.columns(sample, subject))
                value = value_of(self.statistic, law)
            else:
                curve = self.curve(solution, sample, subject, self.steps(solution, sample, subject, baseline))
                value, unknown = self.statistic.value(curve), unknown | (curve.size == 0)
            return each(functools.partial(safe.undefined_if, unknown | ~solution.ok), value)

        return self.for_subjects(one)

    def value(self, row: Replicate) -> Tree:
        return self.of_fit(self.base.solution(row), row.sample)

    def obstacle(self, sample: Sample) -> str | None:
        return None if self.strata is None else self.statistic.obstacle(sample)

    def footprint(self, rows: int) -> int:
        return max(self.base.footprint(rows), self.statistic.footprint(rows))

    def check(self, sample: Sample) -> None:
        self.base.check(sample)
        self.check_subjects(sample)

    def check_subjects(self, sample: Sample) -> None:
        if self.base.cause is not None and not isinstance(self.statistic, CumulativeHazard):
            warn(
                f"This curve is of cause {self.base.cause!r} alone, as if the other causes were independent and were "
                "removed. For the chance of dying of it, use jb.cumulative_incidence."
            )
        if self.strata is None:
            return
        for mark in dict.fromkeys(zip(*(np.ravel(self.subjects[name]) for name in self.strata))) or [()]:
            rows = self.rows(sample, dict(zip(self.strata, mark)))
            if not sample.frequency[rows].any():
                raise InputError(f"No subject has that combination of the strata {listing(self.strata)}.")
            check_curve(self.statistic, sample.replace(frequency=sample.frequency * rows, weighted=True))

    def mapped(self, change: Callable[[Any], Any]) -> Statistic:
        return dataclasses.replace(self, base=change(self.base), statistic=change(self.statistic))

    def arrange(self, value: Tree) -> Tree:
        return self.statistic.arrange(value)


def check_curve(statistic: Statistic, sample: Sample) -> None:
    """A statistic's checks for a Cox model's curve, which no death takes to 0."""
    statistic.check(sample.replace(event=np.zeros(len(sample), bool)))


def curve_statistic(given: Any) -> Statistic:
    statistic = as_statistic(given)
    if isinstance(statistic, OfCause):
        raise InputError(
            "An incidence depends on the hazards of all causes, and this model gives one curve. For groups, use "
            "jb.per_group, which can adjust by adjustment='iptw'."
        )
    if statistic.reads() != () or hasattr(statistic, "solution"):
        raise InputError(NOT_A_CURVE)
    statistic.mapped(curve_statistic)
    return statistic


@if_concrete_else(lambda values, name: None)
def _plain(values: Any, name: str) -> Any:
    """One concrete label or a tuple of them; None if they are traced."""
    array = np.asarray(values, object)
    if array.ndim > 1 or not array.size or any(value is None for value in array.flat):
        raise InputError(f"at[{name!r}] must be one value, or a list with one for each subject, not {values!r}.")
    labels = tuple(value.item() if hasattr(value, "item") else value for value in array.flat)
    return labels if array.ndim else labels[0]


def predicted(model: Any, statistic: Any, at: Mapping[str, Any] | None) -> Predicted:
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
    return Predicted(model, curve_statistic(statistic), traced, tuple(p for p in labels.items() if p[1] is not None))
