"""Cox's proportional hazards model, as a statistic."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, get_args

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Ties
from jaxboot.calling import Array, if_concrete_else, in_numpy
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample
from jaxboot.data.strata import strata_of
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.death_times import DeathTimes
from jaxboot.models.partial import CoxModel
from jaxboot.models.solver import ridge, solve
from jaxboot.statistics.contract import concrete_samples_only
from jaxboot.statistics.estimand import (
    Cause,
)
from jaxboot.statistics.fitted import Fitted, check_optimizer, covariate_names
from jaxboot.statistics.matched import in_one_copy
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static

_SLIGHT_DRIFT = 5.0  # of a block's origin: in the covariates' standard deviations, and in the log hazard
_ORDER_ONLY = (
    "Cox's coefficients depend on the order of the times alone, so their gradient in times and entry times is zero. "
    "A parametric fit (jb.mle) is smooth in them."
)


@pytree
class Cox(Fitted):
    covariates: tuple[str, ...] = static()
    strata: tuple[str, ...] = static()
    ties: str = static()
    optimizer: object = static()
    coefficients: tuple[str, ...] = static(default=())
    cause: Cause = static(default=None)
    plain: bool = static(default=False, kw_only=True)
    """Whether refits may leave out their guards against drift; see `for_samples_like`."""

    family = None
    names_runaways = True
    in_stages = True

    @property
    def name(self) -> str:
        return "Cox"

    @property
    def title(self) -> str:
        title = f"Cox, {self.ties.title()}'s ties"
        return f"{title}, within {' and '.join(self.strata)}" if self.strata else title

    def columns(self, sample: Sample) -> dict[str, Array]:
        return covariate_columns(sample, self.covariates)

    def model_of(self, sample: Sample) -> CoxModel:
        for values in (sample.time, *([] if sample.entry is None else [sample.entry])):
            guard(values, _ORDER_ONLY, False)
        stratum = strata_of(sample, self.strata)
        if self.cause is None:
            times = DeathTimes.of(sample, stratum, plain=self.plain)
        else:
            times = DeathTimes.among(self.counting(sample), stratum, plain=self.plain)
        model = CoxModel.of(sample, self.columns(sample), times, self.ties == "efron")
        return dataclasses.replace(model, in_one_copy=in_one_copy(sample, stratum))

    def model_for(self, row: Replicate, known: Any = None) -> CoxModel:
        model = known or self.model_of(row.sample)
        return model if row.sampling_weights is row.sample.weight else model.weighing(row.sampling_weights)

    def admit(self, sample: Sample) -> None:
        sample.check_exact("Cox's model", "Fit a family, as in jb.fit(sample, 'weibull', covariates=...).")

    def reads(self) -> tuple[str, ...]:
        return (*self.covariates, *self.strata)

    def runaways(self, sample: Sample) -> list[str]:
        with in_numpy():
            model = self.model_of(sample).steadied()
            directions, turn = ridge(model, sample.mass), model.whitening.turn
        if directions is None or not model.possible(sample.mass):
            return []
        varies, spreads = turn.any(0), np.zeros(len(turn))  # of each covariate, among the rows that are compared
        spreads[varies] = np.linalg.norm(np.linalg.inv(turn[varies][:, varies]), axis=1)
        moves = np.abs(turn.T @ directions) * spreads[:, None]
        moved = (moves > 0.1 * moves.max(0)).any(1) | ~varies
        return [name for name, runs in zip(model.names, moved) if runs]

    @concrete_samples_only
    def check(self, sample: Sample) -> None:
        if not (sample.frequency * sample.died_of(self.cause)).any():
            raise InputError("No MLE exists for the Cox model: nobody died. Use more data.")
        self.check_covariates(sample)

    def diagnose(self, sample: Sample) -> None:
        with in_numpy():
            found = solve(self.model_of(sample), sample.mass, sample.mass).ok
        if not found:
            names = self.runaways(sample) or list(self.covariates)
            where = " in a stratum" if self.strata else ""
            drift = "" if sample.entry is None else " If it drifts very far with time, take the common drift off it."
            raise InputError(
                f"No MLE exists: the coefficient of {listing(names)} runs to infinity, or is not determined. That "
                "happens if a covariate puts the deaths in perfect order, or never varies among those at risk together"
                f"{where}. Drop it, merge rare levels, or tame extreme values with a log.{drift}"
            )

    @if_concrete_else(lambda self, sample: self)
    def for_samples_like(self, sample: Sample) -> Statistic:
        """The model, marked `plain` if its fit to the sample shows that nothing drifts far.

        It serves programs that build the model anew for each replicate, whose compiling the guards would slow by half.
        """
        if (sample.entry is None and not self.strata) or not is_own(self):
            return self
        with in_numpy():
            fit = solve(self.model_of(sample), sample.mass, sample.mass)
            origins = fit.model.origins
        if not fit.ok or fit.model.times.spans is not None:
            return self
        drift = 0.0 if origins is None else max(np.abs(origins).max(), np.abs(origins @ fit.theta).max())
        return dataclasses.replace(self, plain=True) if drift < _SLIGHT_DRIFT else self


def cox(
    covariates: Iterable[str],
    strata: str | Sequence[str] | None = None,
    ties: Ties = "efron",
    *,
    cause: Cause = None,
    optimizer: object = None,
) -> Cox:
    """The log hazard ratios of Cox's model, as a dict by covariate.

    Args:
        covariates: columns. Text or a categorical is coded against its first level.
        strata: a column, or several; each stratum has a baseline hazard of its own.
        ties: "efron" or "breslow". A row that is drawn twice is two tied subjects.
        cause: model the hazard of this cause, for which the deaths of other causes are censored.
        optimizer: any optax optimizer, in place of `jb.newton()`.

    A replicate in which a coefficient runs to infinity is NaN, and is counted as a failure.

    >>> sample = jb.Sample([1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1], columns={"x": [1, 1, 1, 0, 0, 0]})
    >>> round(float(jb.estimate(sample, jb.cox(["x"]))["x"]), 6)
    1.676857
    """
    names, within = covariate_names(covariates), checks.column_names("strata", strata)
    if not names:
        raise InputError("A Cox model needs covariates, such as covariates=['age']. With none, use jb.kaplan_meier.")
    if both := [name for name in names if name in within]:
        raise InputError(f"Column {listing(both)} cannot be both a covariate and a stratum. Choose one.")
    return Cox(
        names,
        within,
        checks.choice("ties", ties, get_args(Ties)),
        check_optimizer(optimizer),
        cause=checks.cause(cause),
    )
