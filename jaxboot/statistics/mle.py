"""Maximum likelihood estimates, as a statistic."""

from collections.abc import Iterable

import numpy as np

from jaxboot import checks
from jaxboot.annotations import FamilyName
from jaxboot.data.columns import refuse_rows
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.models.distributions import Family, family_named
from jaxboot.models.intervals import IntervalModel
from jaxboot.models.likelihood import Model, has_maximum
from jaxboot.statistics.contract import concrete_samples_only
from jaxboot.statistics.estimand import (
    Cause,
)
from jaxboot.statistics.fitted import Fitted, check_optimizer, covariate_names
from jaxboot.trees import pytree, static

_MANY_DEATHS = 30  # with deaths at more times than this, hardly a replicate loses all but one of them


@pytree
class Mle(Fitted):
    family: type[Family] = static()
    covariates: tuple[str, ...] = static()
    optimizer: object = static()
    coefficients: tuple[str, ...] = static(default=())
    cause: Cause = static(default=None)

    strata = ()

    @property
    def name(self) -> str:
        return self.family.name

    def model_of(self, sample: Sample) -> Model:
        kind = Model if sample.right_ends is None else IntervalModel
        return kind.of(self.family, self.counting(sample), self.covariates)

    def admit(self, sample: Sample) -> None:
        pass

    def often_lacks_maximum(self, sample: Sample) -> bool:
        dying = sample.mass * sample.died_of(self.cause) > 0
        return len(np.unique(sample.time[dying])) <= _MANY_DEATHS

    @concrete_samples_only
    def check(self, sample: Sample) -> None:
        present, sample = sample.frequency > 0, self.counting(sample)
        remedy = "A log-time model needs deaths at positive times: give those a small positive time, or drop them."
        refuse_rows(sample.unsorted(present & (sample.event > 0) & (sample.right == 0)), "A death is at time 0", remedy)
        if not has_maximum(self.family, sample.time, sample.event, sample.frequency, sample.right_ends):
            alike = "all deaths share one time, with nobody seen later"
            alike, curve = (alike, "kaplan_meier") if sample.right_ends is None else ("all intervals meet", "turnbull")
            cause = alike if sample.event[present].any() else "nobody died"
            raise InputError(f"No MLE exists for the {self.family.name} model: {cause}. Use more data, or jb.{curve}.")
        self.check_covariates(sample)


def mle(
    family: FamilyName | type[Family], *, covariates: Iterable[str] = (), cause: Cause = None, optimizer: object = None
) -> Mle:
    """The maximum likelihood estimate under any censoring and left truncation, as a dict of named parameters.

    Args:
        family: "log-logistic", "exponential", "weibull" or "log-normal", or the distribution's class.
        covariates: columns that shift `log T`, with coefficients as R's `survreg` gives them. The distribution's
            parameters are then those at covariates of 0. Text or a categorical is coded against its first level.
        cause: model the hazard of this cause, for which the deaths of other causes are censored.
        optimizer: any optax optimizer, in place of `jb.newton()`.

    A replicate with no MLE is NaN, and is counted as a failure. `.predict` gives a statistic of the fitted
    curve, and `.then` any function of the fit:

    >>> median = jb.mle("log-logistic").then(lambda fit: jb.distributions.LogLogistic(**fit).quantile(0.5))
    >>> round(float(jb.estimate(jb.datasets.breast_cancer(), median)), 2)
    75.19
    """
    family, names = family_named(family), covariate_names(covariates)
    if set(names) & set(family.parameters):
        raise InputError(f"Covariates need distinct names, other than {', '.join(family.parameters)}. Rename one.")
    return Mle(family, names, check_optimizer(optimizer), cause=checks.cause(cause))
