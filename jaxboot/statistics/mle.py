"""Maximum likelihood estimates, as a statistic."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxboot.annotations import FamilyName
from jaxboot.calling import Array, Tree
from jaxboot.columns import refuse_rows
from jaxboot.errors import InputError
from jaxboot.models.distributions import Family, family_named
from jaxboot.models.likelihood import Model, covariate_columns, has_maximum
from jaxboot.models.newton import Status
from jaxboot.models.solver import Solution, solve
from jaxboot.sample import Sample
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static

_FEW_DEATHS = 6


@pytree
class Mle(Statistic[dict[str, Array]]):
    family: Any = static()
    covariates: tuple[str, ...] = static()
    optimizer: Any = static()

    def _solve(self, row: Replicate) -> Solution:
        model = Model.of(self.family, row.sample, self.covariates)
        return solve(model, row.weights, row.sample.frequency, self.optimizer)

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
        return rows * (1 + len(self.covariates) // 2)

    def arrange(self, value: Tree) -> Tree:
        leading = [*self.family.parameters, *self.covariates]

        def place(name: str) -> int:
            return leading.index(name if name in leading else next(c for c in leading if name.startswith(f"{c}[")))

        return {name: value[name] for name in sorted(value, key=place)}

    def thin_levels(self, sample: Sample, most: int = _FEW_DEATHS) -> list[str]:
        """Words for each level of a factor, or of a covariate with two values, that has at most this many deaths."""
        found = []
        for name in self.covariates:
            if name in sample.levels or len(np.unique(sample.labels(name))) == 2:
                deaths = [
                    ((sample.frequency * sample.event)[rows].sum(), level) for level, rows in sample.rows_by(name)
                ]
                found += [(count, f"level {level!r} of {name!r}") for count, level in deaths if count <= most]
        return [f"{words} has {count:,.0f} death{'s' * (int(count) != 1)}" for count, words in sorted(found)[:5]]

    def check(self, sample: Sample) -> None:
        present = sample.frequency > 0
        remedy = "A log-time model needs deaths at positive times: give those a small positive time, or drop them."
        refuse_rows(sample.unsorted(present & (sample.event > 0) & (sample.time == 0)), "A death is at time 0", remedy)
        if not has_maximum(self.family, sample.time, sample.event, sample.frequency):
            cause = (
                "all deaths share one time, with nobody seen later" if sample.event[present].any() else "nobody died"
            )
            raise InputError(
                f"No MLE exists for the {self.family.name} model: {cause}. Use more data, or jb.kaplan_meier."
            )
        columns = covariate_columns(sample, self.covariates)
        for name, values in columns.items():
            refuse_rows(sample.unsorted(np.isinf(values)), f"Covariate {name!r} is infinite", "Drop those rows.")
        if empty := self.thin_levels(sample, 0):
            raise InputError(f"No MLE exists: {'; '.join(empty)}. Merge such levels with others, or drop them.")
        if columns:
            centred = np.stack([values[present] - values[present].mean() for values in columns.values()], axis=1)
            spread = np.abs(centred).max(axis=0)
            if not spread.all() or np.linalg.matrix_rank(centred / spread) < len(columns):
                raise InputError(
                    f"No unique MLE exists: among {', '.join(map(repr, columns))} a covariate is constant, or is a "
                    "combination of the others. Leave it out."
                )


def mle(family: FamilyName | type[Family], *, covariates: Iterable[str] = (), optimizer: Any = None) -> Mle:
    """The maximum likelihood estimate under right censoring and left truncation, as a dict of named parameters.

    Args:
        family: "log-logistic", "exponential", "weibull" or "log-normal", or the distribution's class.
        covariates: columns that shift `log T`, with coefficients as R's `survreg` gives them. The distribution's
            parameters are then those at covariates of 0. Text or a categorical is coded against its first level.
        optimizer: any optax optimizer, in place of `jb.newton()`.

    A replicate with no MLE is NaN, and is counted as a failure. Use `.then` to bootstrap a function of the fit:

    >>> median = jb.mle("log-logistic").then(lambda fit: jb.distributions.LogLogistic(**fit).quantile(0.5))
    >>> round(float(jb.estimate(jb.datasets.breast_cancer(), median)), 2)
    75.19
    """
    family = family_named(family)
    names = (covariates,) if isinstance(covariates, str) else covariates
    names = tuple(names) if isinstance(names, Iterable) else (names,)
    if not all(isinstance(name, str) for name in names):
        raise InputError("covariates must be names of the sample's columns, such as covariates=['age'].")
    if len({*names, *family.parameters}) < len(names) + len(family.parameters):
        raise InputError(f"Covariates need distinct names, other than {', '.join(family.parameters)}. Rename one.")
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer must be an optax optimizer, such as optax.lbfgs(), not {optimizer!r}.")
    return Mle(family, names, optimizer)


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
