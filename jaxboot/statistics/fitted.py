"""What all fitted models share as statistics: the solving, the checks of covariates, and prediction."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from jaxboot.annotations import Statistics, W
from jaxboot.calling import Array, Tree
from jaxboot.data.columns import refuse_rows
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.models.covariates import covariate_columns, refuse_redundant
from jaxboot.models.distributions import Family
from jaxboot.models.fittable import Fittable
from jaxboot.models.newton import Status
from jaxboot.models.solver import Solution, solve
from jaxboot.statistics.estimand import (
    POSITIVE,
    Cause,
    Estimand,
    Keys,
    Needs,
)
from jaxboot.statistics.predicted import predicted
from jaxboot.statistics.replicate import NOT_A_CURVE, Replicate
from jaxboot.statistics.statistic import ModelOn, Refitter, Statistic

_FEW_DEATHS = 6


class Fitted(Statistic[dict[str, Array]]):
    """The parameters that maximise a likelihood, by name."""

    covariates: tuple[str, ...]
    strata: tuple[str, ...]
    family: type[Family] | None
    """The family of a parametric model, whose covariates stretch time. Without one they multiply a baseline hazard."""
    optimizer: object
    coefficients: tuple[str, ...] = ()
    """The covariates' coefficients in order, once the statistic has met a sample."""
    cause: Cause = None
    """The one cause whose deaths count, if any."""
    names_runaways: ClassVar[bool] = False
    """Whether `runaways` can find anything."""
    in_stages: ClassVar[bool] = False
    """Whether its replicates cost enough to pass through several programs, which other analyses then share."""

    @property
    def name(self) -> str:
        """A word or two, as in "the Cox fit"."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        """The name, with any options that a table should give."""
        return self.name

    @property
    def original(self) -> "Fitted":
        """The model as the user made it."""
        return self

    def model_of(self, sample: Sample) -> Fittable:
        """The likelihood of this sample."""
        raise NotImplementedError

    def model_for(self, row: Replicate, known: Fittable | None = None) -> Fittable:
        """The likelihood for a replicate; `known` is the sample's, if that is at hand."""
        return known or self.model_of(row.sample)

    def often_lacks_maximum(self, sample: Sample) -> bool:
        """Whether so many replicates of a concrete sample plainly have no MLE that it pays to test each for that."""
        return False

    def solved(self, model: Fittable, weights: Array, parent: Array, start: Array | None = None) -> Solution:
        return solve(model, weights, parent, self.optimizer, start=start)

    def _solve(self, row: Replicate) -> Solution:
        return self.solved(self.model_for(row), row.weights, parent_of(row))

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

    def estimand(self, keys: Keys) -> Estimand:
        parameters = {} if self.family is None else self.family.parameters
        if not keys or keys[0] not in parameters:
            return Estimand(interval="expanded")
        return Estimand(range=POSITIVE, scale="log") if parameters[str(keys[0])] else Estimand()

    def needs(self) -> Needs:
        return Needs(covariates=self.covariates, strata=self.strata, censoring=True, risk_set=False)

    def admit_model_curve(self) -> None:
        raise InputError(NOT_A_CURVE)

    def fitted_models(self, sample: Sample) -> Iterator[ModelOn]:
        yield ModelOn(self, sample)

    def for_replicates(self, sample: Sample | None, refit: Refitter) -> Statistic:
        return refit(self, sample)

    def reads(self) -> tuple[str, ...]:
        return self.covariates

    def footprint(self, rows: int) -> int:
        return rows * (1 + len(self.coefficients or self.covariates) // 2)

    def resolved(self: Any, sample: Sample) -> Statistic:
        return dataclasses.replace(self, coefficients=tuple(covariate_columns(sample, self.covariates)))

    def arrange(self, value: Tree) -> Tree:
        leading = [*(self.family.parameters if self.family else ()), *self.covariates]

        def position(name: str) -> tuple[int, int]:
            column = name if name in leading else next(c for c in leading if name.startswith(f"{c}["))
            return leading.index(column), self.coefficients.index(name) if name in self.coefficients else 0

        return {name: value[name] for name in sorted(value, key=position)}

    def predict(self, statistic: Statistics[W], at: Mapping[str, object] | None = None) -> Statistic[W]:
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
        return [
            f"{words} has {count:,.0f} {'death' if int(count) == 1 else 'deaths'}" for count, words in sorted(found)[:5]
        ]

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


def parent_of(row: Replicate) -> Array:
    """The sample's weights. If the row is the sample they are the very same array, which tells `solve` so."""
    return row.weights if row.drawn is row.sample.frequency else row.sample.mass


def covariate_names(covariates: Iterable[str]) -> tuple[str, ...]:
    names = (covariates,) if isinstance(covariates, str) else covariates
    names = tuple(names) if isinstance(names, Iterable) else (names,)
    if not all(isinstance(name, str) for name in names):
        raise InputError("covariates must be names of the sample's columns, such as covariates=['age'].")
    if len(set(names)) < len(names):
        raise InputError(f"Covariates need distinct names, and {', '.join(map(repr, names))} has one twice.")
    return names


def check_optimizer(optimizer: object) -> object:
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


def thin_levels(statistic: Statistic, sample: Sample) -> str:
    """A sentence on the covariates' levels that have so few deaths that refits often lose them all; or nothing."""
    found = [
        words + group for model, rows, group in statistic.fitted_models(sample) for words in model.thin_levels(rows)
    ]
    if not found:
        return ""
    return f" A level with no death left has no MLE, and {'; '.join(dict.fromkeys(found))}. Merge or drop such levels."


def runaways(statistic: Statistic, failed: Iterable[Sample]) -> str:
    """A sentence that names the coefficients that have no finite value in these samples; or nothing."""
    found = [
        name for sample in failed for model, rows, _ in statistic.fitted_models(sample) for name in model.runaways(rows)
    ]
    names = sorted(dict.fromkeys(found), key=found.count, reverse=True)
    return f" The coefficient of {listing(names)} ran to infinity, or was not determined." if names else ""
