"""Single fits, of a parametric family or of Cox's model."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

import numpy as np

from jaxboot import checks
from jaxboot.annotations import FamilyName, Scales, Side, Statistics, Ties, W
from jaxboot.calling import (
    Array,
    Number,
    Tree,
    arrays,
    if_concrete,
    outside_transformations,
    precision,
    remember,
    returned,
    run,
    seen,
)
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import recurs
from jaxboot.engine import platforms
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.kernels import formula
from jaxboot.engine.padding import padded, trimmed
from jaxboot.errors import InputError, muted, public, warn
from jaxboot.inference.estimate import check_estimate
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.limits import stretched, unstretched
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.regression.delta import Basis
from jaxboot.inference.regression.prediction import Prediction, predict
from jaxboot.inference.regression.proportional import ProportionalHazards, Transform, proportional_hazards
from jaxboot.inference.regression.robust import check_clusters, effective_units, through_rows
from jaxboot.inference.regression.waiting import counting
from jaxboot.inference.result import Interval, Limit, Result, interval_from
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.distributions import FAMILIES, Exponential, Family, LogLogistic, LogNormal, Weibull
from jaxboot.models.profile import null_deviance, profile_limit, small_sample
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile
from jaxboot.schemes.rows import Case
from jaxboot.statistics.cox import cox
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.matched import check_drawn_whole
from jaxboot.statistics.mle import Mle, mle
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import estimand_of
from jaxboot.trees import pytree, static

Test = Literal["auto", "wald", "likelihood-ratio"]
_profile_limit, _null_deviance, _small_sample = formula(profile_limit), formula(null_deviance), formula(small_sample)
_FEWEST_UNITS = 2.0
_SAME_FIT = 1e-3  # in units of about a standard error


@pytree
class Fit(Result):
    """A maximum likelihood fit. Under a transformation a fit that failed is NaN, and `status` says why."""

    estimate: dict[str, Array]
    standard_error: dict[str, Array]
    covariance: Array
    """The inverse observed information, or the robust covariance, in the order of `names`."""
    log_likelihood: Array
    """For Cox's model, the partial one. Sampling weights enter it scaled to a mean of 1."""
    residuals: Array
    """`S(time) / S(entry)` in the caller's row order: uniform under the model, and censored where the time is.

    For a death in an interval, the mean of this at its two ends. With ids it runs on through a subject's rows, from
    its entry or its latest event, so the row that ends in an event, or is the last, has the subject's residual."""
    sample: Sample
    _solution: Solution
    robust: bool = static(default=False)
    cluster: str | None = static(default=None)
    _model: Any = None
    """None in a fit that an earlier release pickled."""
    cause: Any = static(default=None)
    """The cause whose hazard was fitted. `sample` then has the other deaths censored."""
    _by_ids_alone: bool = static(default=False)
    """Whether nothing but the sample's ids made the fit robust."""

    @property
    def model(self) -> Fitted:
        """The model as a statistic, for any method of resampling."""
        model = self._model or Mle(self._solution.model.family, tuple(self.sample.columns), None)
        return dataclasses.replace(model, cause=self.cause)

    @property
    def names(self) -> tuple[str, ...]:
        return self._solution.model.names

    @property
    def status(self) -> Array:
        return self._solution.status

    @property
    def aic(self) -> Array:
        self.sample.check_unweighted("AIC", "Test coefficients with fit.p_value, or judge the family by fit.plot().")
        return 2 * len(self.names) - 2 * self.log_likelihood

    @property
    def distribution(self) -> Family:
        """The fitted distribution, at covariates of 0."""
        if self.model.family is None:
            raise InputError("A Cox model assumes no distribution. For a subject's curve, use fit.predict.")
        family = self._solution.model.family
        return family._unchecked(*(self.estimate[name] for name in family.parameters))

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The `names` that belong to covariates."""
        return self._solution.model.covariates

    def _ratios(self, values: dict[str, Array]) -> dict[str, Array]:
        return {name: returned(arrays().exp(values[name])) for name in self.coefficients}

    @property
    def hazard_ratio(self) -> dict[str, Array]:
        """In Cox's model, the factor by which one unit of each covariate multiplies the hazard."""
        if self.model.family is not None:
            raise InputError("A parametric fit's covariates stretch time: see .time_ratio, or fit 'cox'.")
        return self._ratios(self.estimate)

    @property
    def time_ratio(self) -> dict[str, Array]:
        """In a parametric fit, the factor by which one unit of each covariate multiplies the lifetime."""
        if self.model.family is None:
            raise InputError("A Cox model's covariates multiply the hazard: see .hazard_ratio.")
        return self._ratios(self.estimate)

    def covariate_values(self) -> dict[str, Array]:
        """Each coefficient's column, for the sorted rows of `sample`."""
        return covariate_columns(self.sample, self.model.covariates)

    def _check_single(self, what: str) -> None:
        if np.ndim(self.log_likelihood):
            raise InputError(f"This is a stack of fits. Ask for {what} inside the mapped function.")

    def _is_wald(self, method: Test, what: str) -> bool:
        trusts_model = not self.robust or (self._by_ids_alone and seen(~recurs(self.sample)))
        if checks.choice(f"{what} method", method, get_args(Test)) == "wald" or (method == "auto" and not trusts_model):
            return True
        self._check_single(f"this {what}")
        if self._by_ids_alone and seen(recurs(self.sample)):
            raise InputError(
                "The likelihood ratio takes a subject's events to be independent, and some subjects are followed on "
                "after one. Use the 'wald' method, which is robust by subject, or jb.bootstrap on fit.model."
            )
        if self.robust and not self._by_ids_alone:
            raise InputError(
                "The likelihood ratio trusts the model, and takes the rows to be independent and unweighted. A robust "
                "fit has the 'wald' method alone; or use jb.bootstrap on fit.model, with any clusters in its scheme."
            )
        return False

    def _unless_recurrent(self, value: Array) -> Array:
        """NaN for a likelihood ratio that a traced call could not refuse."""
        return checks.unless(recurs(self.sample), value) if self._by_ids_alone else value

    def _freedom(self, method: Test) -> dict[str, Array]:
        """For robust "auto" limits, the degrees of freedom of each standard error. Other methods have none."""
        if method != "auto":
            return {}
        units = run(_units_behind, self._basis("'auto' limits"), covariates=self.model.covariates)
        own = {name: units[..., 1 + index] for index, name in enumerate(self.coefficients)}
        return {name: arrays().maximum(own.get(name, units[..., 0]), _FEWEST_UNITS) for name in self.names}

    def _root_moments(self, method: Test, index: int) -> tuple[Number, Number]:
        """The mean and the standard deviation that a method takes a parameter's signed root to have."""
        return run(_small_sample, self._solution, np.int32(index)) if method == "auto" else (0.0, 1.0)

    def interval(
        self, method: Test = "wald", level: Number = 0.95, scale: Scales = None, side: Side = "both"
    ) -> Interval[dict[str, Array]]:
        """The "wald" interval on `scale`, or the profile "likelihood-ratio" interval, which needs no scale.

        "auto" is the likelihood-ratio interval, corrected for small samples in a family with a shape. For a robust
        fit it is Wald's, widened where few subjects or clusters carry a covariate, and on the log scale for a positive
        parameter. For the exponential family, `scale="log"` and
        "likelihood-ratio" give 5.2 and 5.4 of Steinbach (1982).
        """
        chosen = scale_of(scale)

        def wald(name: str) -> Limit:
            if not freedom:
                return chosen.wald(self.estimate[name], self.standard_error[name])
            own = scale_of(scale or estimand_of(self.model, (name,)).scale)
            estimate = safe.undefined_if(own.misfit(self.estimate[name], "estimate"), self.estimate[name])
            error = own.error(estimate, self.standard_error[name]) * _unbiasing(freedom[name])
            return lambda p: own.around(estimate, safe.multiply(stretched(normal_quantile(p), freedom[name]), error))

        if not self._is_wald(method, "interval"):
            return self._profile_interval(method, level, side)
        freedom = self._freedom(method)
        words = "robust Wald" if self.robust else "Wald"
        words, on = (f"auto ({words})", "") if method == "auto" else (words, chosen.name)
        interval = interval_from(self.estimate, {name: wald(name) for name in self.names}, words, level, side, on)
        cautions.check_range(interval, self.model)
        return interval

    def _profile_interval(self, method: Test, level: Number, side: Side) -> Interval[dict[str, Array]]:
        words = "likelihood-ratio"
        if method == "auto":
            words = f"auto (corrected {words})" if self._solution.model.sloped else f"auto ({words})"
        cause = "the search along the profile failed. Use the Wald interval, or jb.bootstrap"
        with counting(len(self.names) * (2 if side == "both" else 1), "limits") as advance:

            def limit(index: int, p: Array) -> Array:
                mean, spread = self._root_moments(method, index)
                found = run(_profile_limit, self._solution, np.int32(index), mean + spread * normal_quantile(p))
                advance(1)
                return self._unless_recurrent(found)

            limits = {name: functools.partial(limit, index) for index, name in enumerate(self.names)}
            return interval_from(self.estimate, limits, words, level, side, cause=cause)

    def ratio_interval(
        self, method: Test = "wald", level: Number = 0.95, side: Side = "both"
    ) -> Interval[dict[str, Array]]:
        """`interval`, for the hazard ratios or the time ratios."""
        logs = self.interval(method, level, side=side)
        interval = Interval(*map(self._ratios, logs))
        interval.about = logs.about and {**logs.about, "scale": logs.about["scale"] and "log"}
        return interval

    def p_value(self, method: Test = "wald") -> dict[str, Array]:
        """For each of the `coefficients`, the two-sided test that it is 0."""
        wald = self._is_wald(method, "p-value")
        if not self.coefficients:
            raise InputError("The fit has no covariates to test. For its parameters, see fit.interval.")

        freedom = self._freedom(method) if wald else {}

        def one(name: str) -> Array:
            if wald:
                z = arrays().abs(self.estimate[name] / self.standard_error[name])
                return 2 * normal_cdf(-z if not freedom else -unstretched(z / _unbiasing(freedom[name]), freedom[name]))
            deviance = run(_null_deviance, self._solution, np.int32(self.names.index(name)))
            if seen((deviance != deviance) & self._solution.ok):
                warn(f"The p-value of {name!r} is NaN: the fit without it did not converge. Use the Wald test.")
            root = safe.sqrt(self._unless_recurrent(deviance))
            return 2 * normal_cdf(-root / self._root_moments(method, self.names.index(name))[1])

        found = {}
        with counting(len(self.coefficients), "tests") as advance:
            for name in self.coefficients:
                found[name] = returned(one(name))
                advance(1)
        return found

    def _basis(self, what: str) -> Basis:
        self._check_single(what)
        rows = self.sample if len(self.sample) == len(self._solution.weights) else padded(self.sample)
        return Basis(self._solution, rows, self.cluster, self.robust)

    def predict(self, statistic: Statistics[W], at: Mapping[str, Any] | None = None) -> Prediction[W]:
        """A statistic of the curve of a subject with the covariates `at`, with its standard error by the delta method.

        `at` also names the stratum of a stratified model. Lists of values stand for several subjects.

        >>> jb.fit(jb.datasets.breast_cancer(), "weibull").predict(jb.survival(60)).interval()
        Interval(low=0.4..., high=0.7...)  # 95% delta-method, log-log scale
        """
        basis, sample = self._basis("predictions"), check_sample(self.sample)
        predicted: Any = self.model.predict(statistic, at).resolved(sample)
        if_concrete(type(predicted).check_subjects)(predicted, sample)
        with precision():
            return predict(predicted.bound(basis.sample), basis)

    def proportional_hazards(self, transform: Transform = "km") -> ProportionalHazards:
        """Test whether a Cox model's log hazard ratios change with time, along a line in its `transform`.

        That is "km" for the share who have died, "identity" or "log". The test takes the rows to be independent.
        """
        if self.model.family is not None:
            raise InputError("This test is of a Cox model. Judge a parametric fit by fit.plot() or jb.rank_families.")
        checks.choice("transform", transform, get_args(Transform))
        self.sample.check_unweighted("This score test", "Compare the fits to earlier and later times.")
        rows = self._basis("this test").sample
        if seen(recurs(self.sample)):
            warn(
                "This test takes a subject's events to be independent, and some subjects are followed on after one. "
                "If they differ in frailty, it rejects too often. Compare robust fits to earlier and later times."
            )
        return proportional_hazards(self._solution, rows, self.sample, self.model.covariates, transform)


@formula
def _units_behind(basis: Basis, *, covariates: tuple[str, ...], platform: str | None) -> Array:
    def compute() -> Array:
        (model, weights, theta, *_), columns = basis.solution, covariate_columns(basis.sample, covariates)
        return effective_units(
            basis.sample, basis.cluster, list(columns.values()), -model.log_residuals(theta, weights)
        )

    return platforms.on_platform(platform, compute)


def _unbiasing(units: Array) -> Array:
    """A robust variance from so many equal units is too low by one of them."""
    return arrays().sqrt(units / (units - 1))


@formula
def _fit(statistic: Fitted, sample: Sample, *, robust: bool, cluster: str | None, platform: str | None) -> Tree:
    def compute() -> Tree:
        xp, solution = arrays(), statistic.solution(Replicate(sample, sample.frequency))
        solution = solution._replace(status=xp.where(xp.isnan(sample.time[0]), np.int8(3), solution.status))
        model, point = solution.model, (solution.theta, sample.mass)
        middle = Basis(solution, sample, cluster, robust).middle()
        residuals = xp.exp(through_rows(sample, model.log_residuals(*point)))
        numbers = map(solution.reported, (model.log_likelihood(*point), residuals))
        return solution.estimate(), solution.standard_error(middle), solution.covariance(middle), *numbers, solution

    return platforms.on_platform(platform, compute)


def _model_of(family: Any, covariates: Any, strata: Any, ties: Ties, optimizer: Any) -> Any:
    if isinstance(family, str) and family == "cox":
        return cox(covariates, strata, ties, optimizer=optimizer)
    if isinstance(family, str):
        checks.choice("family", family, [*FAMILIES, "cox"])
    if strata is not None or ties != "efron":
        raise InputError("strata and ties belong to the 'cox' model. For a family, fit each of sample.groups(...).")
    return mle(family, covariates=covariates, optimizer=optimizer)


@public
def fit(
    sample: Sample,
    family: FamilyName | Literal["cox"] | type[Family],
    *,
    covariates: Iterable[str] = (),
    strata: str | Sequence[str] | None = None,
    ties: Ties = "efron",
    cause: Any = None,
    cluster: str | None = None,
    robust: bool = False,
    optimizer: Any = None,
) -> Fit:
    """Fit a lifetime distribution, or Cox's model. The arguments not listed are those of `jb.mle` and `jb.cox`.

    Args:
        cluster: a column. Standard errors are then robust, and allow for any dependence within a cluster.
        robust: give such standard errors with each subject as a cluster. Sampling weights and ids always bring
            them. With ids alone, and one event at most to a subject, "likelihood-ratio" can still be asked for.

    >>> fit = jb.fit(jb.datasets.breast_cancer(), "log-logistic")
    >>> fit.distribution
    LogLogistic(delta=-5.18687, beta=1.20066)
    """
    statistic, sample = _model_of(family, covariates, strata, ties, optimizer), check_sample(sample)
    reads = (*statistic.reads(), *checks.column_names("cluster", None if cluster is None else [cluster]))
    statistic.admit(sample)
    robust = checks.flag("robust", robust) or cluster is not None or sample.weight is not None
    by_ids_alone = sample.id is not None and not robust
    robust = robust or by_ids_alone
    if robust:
        check_drawn_whole(statistic, sample, Case(cluster=cluster).clusters(sample))
    cause = checks.cause(cause)
    sample = sample if cause is None else sample.of_cause(cause)
    if sample.weight is not None:
        subjects = sample.mass if sample.id is None else sample.mass * sample.contributing().is_last
        sample = sample.replace(weight=sample.weight * (sample.contributing().size / subjects.sum()))
    if_concrete(statistic.check)(sample.contributing())
    sample = (sample if cluster is None else check_clusters(sample, cluster)).keeping(reads)
    rows = sample if is_own(statistic) else trimmed(sample, reads)
    *named, covariance, log_likelihood, residuals, solution = run(_fit, statistic, rows, robust=robust, cluster=cluster)
    estimate, error = ({name: values[name] for name in solution.model.names} for values in named)
    check_estimate(Outcome(estimate, error, solution.status), statistic, sample)
    for name, positive in statistic.family.parameters.items() if statistic.family else ():
        if seen((abs(estimate[name]) == np.inf) | (positive & (estimate[name] == 0))):
            warn(f"The estimate of {name!r}, which is for covariates of 0, overflows. Centre the covariates.")
    return Fit(
        estimate=estimate, standard_error=error, covariance=covariance, log_likelihood=log_likelihood,
        residuals=sample.unsorted(residuals[: len(sample)]), sample=sample, _solution=solution, robust=robust,
        cluster=cluster, _model=dataclasses.replace(statistic, optimizer=None), cause=cause, _by_ids_alone=by_ids_alone,
    )  # fmt: skip


@outside_transformations
def fitted_family(curve: Any, survival: Any, times: Array, values: Array) -> type[Family] | None:
    """The built-in family, if any, whose fit to a curve's own data has these `values` at `times`."""
    kinds = (Exponential, Weibull, LogNormal, LogLogistic)
    for family in [kind for kind in kinds if type(survival) is kind] or kinds:
        try:
            with muted():
                fitted = remember(curve, family.name, functools.partial(fit, curve.sample, family)).distribution
        except InputError:
            continue
        if np.abs(fitted.survival(times) - values).max() < _SAME_FIT / np.sqrt(curve.sample.size):
            return family
    return None
