"""What all fitted models share as statistics: the solving, the checks of covariates, and prediction."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxboot.annotations import Statistics, W
from jaxboot.calling import Array, Tree
from jaxboot.columns import refuse_rows
from jaxboot.errors import InputError
from jaxboot.models.covariates import covariate_columns, refuse_redundant
from jaxboot.models.newton import Status
from jaxboot.models.solver import Solution, solve
from jaxboot.sample import Sample
from jaxboot.statistics.predicted import predicted
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic

_FEW_DEATHS = 6


class Fitted(Statistic[dict[str, Array]]):
    """The parameters that maximise a likelihood, by name."""

    covariates: tuple[str, ...]
    optimizer: Any
    coefficients: tuple[str, ...] = ()
    """The covariates' coefficients in order, once the statistic has met a sample."""
    cause: Any = None
    """The one cause whose deaths count, if any."""

    def model_of(self, sample: Sample) -> Any:
        """The `solver.Model`."""
        raise NotImplementedError

    def solved(self, model: Any, weights: Array, parent: Array, start: Array | None = None) -> Solution:
        return solve(model, weights, parent, self.optimizer, start=start)

    def model_for(self, row: Replicate, known: Any = None) -> Any:
        """The model for a replicate; `known` is the sample's, if that is at hand."""
        return known or self.model_of(row.sample)

    def _solve(self, row: Replicate) -> Solution:
        return self.solved(self.model_for(row), row.weights, row.sample.mass)

    def counting(self, sample: Sample) -> Sample:
        """The sample with the deaths that count. Its rows stay where they are."""
        return sample if self.cause is None else sample.replace(event=sample.died_of(self.cause))

    def solution(self, row: Replicate) -> Solution:
        if id(self) not in row.shared:
            row.shared[id(self)] = self._solve(row)
            row.statuses.append(row.shared[id(self)].status)
        return row.shared[id(self)]

    def value(self, row: Replicate) -> Tree:
        return self.solution(row).estimate()

    def own_error(self, row: Replicate) -> Tree:
        return self.solution(row).standard_error()

    def reads(self) -> tuple[str, ...]:
        return self.covariates

    def footprint(self, rows: int) -> int:
        return rows * (1 + len(self.coefficients or self.covariates) // 2)

    def _leading(self) -> list[str]:
        return list(self.covariates)

    def resolved(self: Any, sample: Sample) -> Statistic:
        return dataclasses.replace(self, coefficients=tuple(covariate_columns(sample, self.covariates)))

    def arrange(self, value: Tree) -> Tree:
        leading = self._leading()

        def place(name: str) -> tuple[int, int]:
            column = name if name in leading else next(c for c in leading if name.startswith(f"{c}["))
            return leading.index(column), self.coefficients.index(name) if name in self.coefficients else 0

        return {name: value[name] for name in sorted(value, key=place)}

    def predict(self, statistic: Statistics[W], at: Mapping[str, Any] | None = None) -> Statistic[W]:
        """A statistic of the curve that the model gives a subject with the covariates `at`. It is a statistic too.

        `at` also names the stratum of a stratified model. Lists of values stand for several subjects, on a first axis.

        >>> tenth = jb.mle("log-logistic").predict(jb.quantile(0.1))
        >>> round(float(jb.estimate(jb.datasets.breast_cancer(), tenth)), 2)
        12.06
        """
        return predicted(self, statistic, at)

    def thin_levels(self, sample: Sample, most: int = _FEW_DEATHS) -> list[str]:
        """Words for each level of a factor, or of a covariate with two values, that has at most this many deaths."""
        found, sample = [], self.counting(sample)
        for name in self.covariates:
            if name in sample.levels or len(np.unique(sample.labels(name))) == 2:
                deaths = [
                    ((sample.frequency * sample.event)[rows].sum(), level) for level, rows in sample.rows_by(name)
                ]
                found += [(count, f"level {level!r} of {name!r}") for count, level in deaths if count <= most]
        return [f"{words} has {count:,.0f} death{'s' * (int(count) != 1)}" for count, words in sorted(found)[:5]]

    def runaways(self, sample: Sample) -> list[str]:
        """The coefficients that a concrete sample leaves infinite or undetermined, where the model can tell."""
        return []

    def check_covariates(self, sample: Sample, *, deaths: bool = True) -> None:
        """Refuse covariates that are infinite or redundant; and, if `deaths` matter, a level with none."""
        present, columns = sample.frequency > 0, covariate_columns(sample, self.covariates)
        for name, values in columns.items():
            refuse_rows(sample.unsorted(np.isinf(values)), f"Covariate {name!r} is infinite", "Drop those rows.")
        if deaths and (empty := self.thin_levels(sample, 0)):
            raise InputError(f"No MLE exists: {'; '.join(empty)}. Merge such levels with others, or drop them.")
        refuse_redundant(columns, present)


def covariate_names(covariates: Any) -> tuple[str, ...]:
    names = (covariates,) if isinstance(covariates, str) else covariates
    names = tuple(names) if isinstance(names, Iterable) else (names,)
    if not all(isinstance(name, str) for name in names):
        raise InputError("covariates must be names of the sample's columns, such as covariates=['age'].")
    if len(set(names)) < len(names):
        raise InputError(f"Covariates need distinct names, and {', '.join(map(repr, names))} has one twice.")
    return names


def check_optimizer(optimizer: Any) -> Any:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be an optax optimizer, such as optax.lbfgs(), not {optimizer!r}.")
    return optimizer


def refuse_failure(status: Array | None) -> None:
    """Refuse a concrete sample on which a fit ended with this status."""
    if status == Status.NO_MLE:
        raise InputError(
            "No MLE exists: the likelihood rises without end, or is flat, in some direction. A covariate group with "
            "no death, or very late entry, can cause this. Drop the covariate, or choose a simpler family."
        )
    if status == Status.NOT_CONVERGED:
        raise InputError(
            "The fit did not converge; perhaps no MLE exists. Try a simpler family, or, if you passed optimizer=, "
            "the default or a smaller learning rate."
        )
