"""The result of a single fit, of a parametric family or of Cox's model."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, Literal, get_args

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Scales, Side, Statistics, W
from jaxboot.calling import Array, Number, arrays, if_concrete, precision, returned, seen
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import recurs
from jaxboot.errors import InputError, warn
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.regression.delta import Basis
from jaxboot.inference.regression.likelihood_ratio import LikelihoodRatio
from jaxboot.inference.regression.prediction import Prediction, predict
from jaxboot.inference.regression.proportional import ProportionalHazards, Transform, proportional_hazards
from jaxboot.inference.regression.wald import degrees_of_freedom, wald_interval, wald_p_value
from jaxboot.inference.result import Interval, Result
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.distributions import Family
from jaxboot.models.solver import Solution
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.mle import Mle
from jaxboot.trees import pytree, static

Test = Literal["auto", "wald", "likelihood-ratio"]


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
    cause: Hashable = static(default=None)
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

    def _likelihood_ratio(self, method: Test) -> LikelihoodRatio:
        recurrent = recurs(self.sample) if self._by_ids_alone else False
        return LikelihoodRatio(self._solution, self.sample.size, corrected=method == "auto", invalid=recurrent)

    def _freedom(self, method: Test) -> dict[str, Array]:
        """For robust "auto" limits, the degrees of freedom of each standard error. Other methods have none."""
        if method != "auto":
            return {}
        return degrees_of_freedom(self._basis("'auto' limits"))

    def interval(
        self, method: Test = "wald", level: Number = 0.95, scale: Scales = None, side: Side = "both"
    ) -> Interval[dict[str, Array]]:
        """The "wald" interval on `scale`, or the profile "likelihood-ratio" interval, which needs no scale.

        "auto" is the likelihood-ratio interval, corrected for small samples in a family with a shape. For a robust
        fit it is Wald's, widened where few subjects or clusters carry a covariate, and on the log scale for a positive
        parameter. For the exponential family, `scale="log"` and
        "likelihood-ratio" give 5.2 and 5.4 of Steinbach (1982).
        """
        scale_of(scale)  # an unknown one is refused by every method
        if not self._is_wald(method, "interval"):
            return self._likelihood_ratio(method).interval(self.estimate, level, side)
        return wald_interval(
            self.model,
            self.estimate,
            self.standard_error,
            self._freedom(method),
            level,
            scale,
            side,
            names=self.names,
            robust=self.robust,
        )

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
        if not wald:
            return self._likelihood_ratio(method).p_values()
        freedom = self._freedom(method)
        return {
            name: wald_p_value(self.estimate[name], self.standard_error[name], freedom.get(name))
            for name in self.coefficients
        }

    def _basis(self, what: str) -> Basis:
        self._check_single(what)
        return Basis.of(self._solution, self.sample, self.cluster, self.robust)

    def predict(self, statistic: Statistics[W], at: Mapping[str, object] | None = None) -> Prediction[W]:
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
