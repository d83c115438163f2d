"""Parametric fits."""

import functools
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from jaxboot import checks
from jaxboot.annotations import FamilyName, Scales, Side
from jaxboot.calling import Array, Number, Tree, arrays, outside_transformations, remember, run, seen
from jaxboot.engine import platforms
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.kernels import formula
from jaxboot.engine.padding import trimmed
from jaxboot.errors import InputError, muted, public, warn
from jaxboot.inference.estimate import check_estimate, prepared
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.result import Interval, Result, interval_from
from jaxboot.models.distributions import Exponential, Family, LogLogistic, LogNormal, Weibull
from jaxboot.models.likelihood import covariate_columns
from jaxboot.models.profile import profile_limit
from jaxboot.models.solver import Solution
from jaxboot.numerics.normal import normal_quantile
from jaxboot.sample import Sample
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.mle import Mle, mle
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import each, pytree

_profile_limit = formula(profile_limit)
_SAME_FIT = 1e-3  # in units of about a standard error


@pytree
class Fit(Result):
    """A maximum likelihood fit. Under a transformation a fit that failed is NaN, and `status` says why."""

    estimate: dict[str, Array]
    standard_error: dict[str, Array]
    covariance: Array
    """The inverse observed information, in the order of `names`."""
    log_likelihood: Array
    residuals: Array
    """`S(time) / S(entry)` in the caller's row order: uniform under the model, and censored where the time is."""
    sample: Sample
    _solution: Solution

    @property
    def names(self) -> tuple[str, ...]:
        return self._solution.model.names

    @property
    def status(self) -> Array:
        return self._solution.status

    @property
    def aic(self) -> Array:
        return 2 * len(self.names) - 2 * self.log_likelihood

    @property
    def distribution(self) -> Family:
        """The fitted distribution, at covariates of 0."""
        family = self._solution.model.family
        return family._unchecked(*(self.estimate[name] for name in family.parameters))

    def covariate_values(self) -> dict[str, Array]:
        """Each coefficient's column, for the sorted rows of `sample`."""
        return covariate_columns(self.sample, tuple(self.sample.columns))

    def interval(
        self,
        method: Literal["wald", "likelihood-ratio"] = "wald",
        level: Number = 0.95,
        scale: Scales = None,
        side: Side = "both",
    ) -> Interval[dict[str, Array]]:
        """The "wald" interval on `scale`, or the profile "likelihood-ratio" interval, which needs no scale.

        For the exponential family, `scale="log"` and "likelihood-ratio" give 5.2 and 5.4 of Steinbach (1982).
        """
        chosen = scale_of(scale)
        if checks.choice("interval method", method, ("wald", "likelihood-ratio")) == "wald":
            limits = each(chosen.wald, self.estimate, self.standard_error)
            interval = interval_from(self.estimate, limits, "Wald", level, side, chosen.name)
            cautions.check_range(interval, Mle(self._solution.model.family, (), None))
            return interval
        if np.ndim(self.log_likelihood):
            raise InputError("This is a stack of fits. Ask for this interval inside the mapped function.")

        def limit(index: int, p: Array) -> Array:
            return run(_profile_limit, self._solution, np.int32(index), normal_quantile(p))

        limits = {name: functools.partial(limit, index) for index, name in enumerate(self.names)}
        cause = "the search along the profile failed. Use the Wald interval, or jb.bootstrap"
        return interval_from(self.estimate, limits, method, level, side, cause=cause)


@formula
def _fit(statistic: Mle, sample: Sample, *, platform: str | None) -> tuple[Tree, ...]:
    xp = arrays()
    solution = platforms.on_platform(platform, lambda: statistic.solution(Replicate(sample, sample.frequency)))
    solution = solution._replace(status=xp.where(xp.isnan(sample.time[0]), np.int8(3), solution.status))
    model, theta = solution.model, solution.theta
    log_residuals = sum(part.sign * model.family.standard.log_survival(part.z(theta)) for part in model.terms)
    numbers = map(solution.reported, (model.log_likelihood(theta, sample.frequency), xp.exp(log_residuals)))
    return solution.estimate(), solution.standard_error(), solution.covariance(), *numbers, solution


@public
def fit(
    sample: Sample, family: FamilyName | type[Family], *, covariates: Iterable[str] = (), optimizer: Any = None
) -> Fit:
    """Fit a lifetime distribution by maximum likelihood. The arguments are those of `jb.mle`.

    >>> fit = jb.fit(jb.datasets.breast_cancer(), "log-logistic")
    >>> fit.distribution
    LogLogistic(delta=-5.18687, beta=1.20066)
    """
    statistic = mle(family, covariates=covariates, optimizer=optimizer)
    sample = prepared(sample, statistic)[0].keeping(statistic.covariates)
    rows = sample if is_own(statistic) else trimmed(sample, statistic.covariates)
    *named, covariance, log_likelihood, residuals, solution = run(_fit, statistic, rows)
    estimate, error = ({name: values[name] for name in solution.model.names} for values in named)
    check_estimate(Outcome(estimate, error, solution.status))
    for name, positive in statistic.family.parameters.items():
        if seen((abs(estimate[name]) == np.inf) | (positive & (estimate[name] == 0))):
            warn(f"The estimate of {name!r}, which is for covariates of 0, overflows. Centre the covariates.")
    return Fit(
        estimate=estimate, standard_error=error, covariance=covariance, log_likelihood=log_likelihood,
        residuals=sample.unsorted(residuals[: len(sample)]), sample=sample, _solution=solution,
    )  # fmt: skip


@outside_transformations
def check_not_fitted(curve: Any, survival: Any, times: Array, values: Array) -> None:
    """Warn if a survival function with these `values` at `times` is a built-in family's fit to a curve's own data."""
    kinds = (Exponential, Weibull, LogNormal, LogLogistic)
    for family in [kind for kind in kinds if type(survival) is kind] or kinds:
        try:
            with muted():
                fitted = remember(curve, family.name, functools.partial(fit, curve.sample, family)).distribution
        except InputError:
            continue
        if np.abs(fitted.survival(times) - values).max() < _SAME_FIT / np.sqrt(curve.sample.size):
            warn(
                f"This is the {family.name} distribution that was fitted to these same data. The band and its test "
                "allow for no fitting, so they will almost never reject it. Judge it by fit.plot() or by AIC."
            )
            return
