"""`jb.fit`: check a model's options and its sample, and make a `Fit` of them."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from typing import Literal

from jaxboot import checks
from jaxboot.annotations import FamilyName, Ties
from jaxboot.data.sample import Sample, check_sample
from jaxboot.errors import InputError, public
from jaxboot.inference.estimate import check_values
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.regression.maximum import maximum_of
from jaxboot.inference.regression.robust import check_clusters
from jaxboot.models.distributions import FAMILIES, Family
from jaxboot.schemes.rows import Case
from jaxboot.statistics.cox import Cox, cox
from jaxboot.statistics.matched import check_drawn_whole
from jaxboot.statistics.mle import Mle, mle


def _model_of(
    family: FamilyName | Literal["cox"] | type[Family],
    covariates: Iterable[str],
    strata: str | Sequence[str] | None,
    ties: Ties,
    optimizer: object,
) -> Cox | Mle:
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
    cause: Hashable = None,
    cluster: str | None = None,
    robust: bool = False,
    optimizer: object = None,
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
    label = checks.cause(cause)
    sample = sample if label is None else sample.of_cause(label)
    if sample.weight is not None:
        subjects = sample.mass if sample.id is None else sample.mass * sample.contributing().is_last
        sample = sample.replace(weight=sample.weight * (sample.contributing().size / subjects.sum()))
    check_values(statistic, sample)
    sample = (sample if cluster is None else check_clusters(sample, cluster)).keeping(reads)
    found = maximum_of(statistic, sample, reads, robust=robust, cluster=cluster)
    return Fit(
        estimate=found.estimate,
        standard_error=found.standard_error,
        covariance=found.covariance,
        log_likelihood=found.log_likelihood,
        residuals=found.residuals,
        sample=sample,
        _solution=found.solution,
        robust=robust,
        cluster=cluster,
        _model=dataclasses.replace(statistic, optimizer=None),
        cause=label,
        _by_ids_alone=by_ids_alone,
    )
