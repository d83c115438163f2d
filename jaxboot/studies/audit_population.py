"""The population that an audit of a statistic draws from, and the statistic's true value there."""

from collections.abc import Iterator

import numpy as np

from jaxboot.annotations import FamilyName
from jaxboot.calling import Tree
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import check_uncut, one_row_each
from jaxboot.errors import concerning, muted
from jaxboot.inference.estimate import estimate
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.resampling.modelled import model_named
from jaxboot.models.distributions import Distribution
from jaxboot.numerics import safe
from jaxboot.statistics.cox import cox
from jaxboot.statistics.estimand import Needs
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.replicate import check_risk_set
from jaxboot.statistics.statistic import Statistic, with_inputs
from jaxboot.studies.misfit import described, parts_by
from jaxboot.studies.populations import MOST_ROWS, FittedPopulation, population_of
from jaxboot.trees import named_leaves

_COPIES, _LEAST_ROWS = 200, 200_000
_RARE = 0.005  # an estimate further into a tail of the population's than this does not come from that population

_Model = Fitted | Fit | FamilyName | Distribution | None


def _needs(statistic: Statistic) -> Needs:
    """What the statistic needs, together with all that it is made from."""
    found = [part.needs() for part in with_inputs(statistic)]
    return Needs(
        covariates=tuple(dict.fromkeys(name for needs in found for name in needs.covariates)),
        strata=tuple(dict.fromkeys(name for needs in found for name in needs.strata)),
        groups=tuple(dict.fromkeys(name for needs in found for name in needs.groups)),
        censoring=any(needs.censoring for needs in found),
        risk_set=all(needs.risk_set for needs in found),
    )


def _check_risk_sets(sample: Sample, by: list[str]) -> None:
    for part in parts_by(sample, by):
        with concerning(described(part, by)):
            check_risk_set(part)


def _subjects(sample: Sample, statistic: Statistic, model: _Model) -> Sample:
    """The sample with one row for each subject, since the population draws one lifetime for each row."""
    check_uncut(sample, "An audit")
    reads = statistic.reads()
    if reads is None:
        reads = tuple(name for name, values in sample.columns.items() if values.ndim == 1)
    if model is not None and not isinstance(model, Distribution):
        reads = (*reads, *(model_named(model).reads() or ()))
    return one_row_each(sample, reads, "An audit", "Simulate such subjects in jb.study.")


def _population(sample: Sample, statistic: Statistic, model: _Model) -> FittedPopulation:
    """Unless a model is given, the population has the groups and the covariates that the statistic reads."""
    needs = _needs(statistic)
    by = list(needs.groups)
    if model is not None:
        return population_of(sample, by, model if isinstance(model, Distribution) else model_named(model))
    if terms := [name for name in needs.covariates if name not in (*by, *needs.strata)]:
        return population_of(sample, by, cox(terms, needs.strata))
    return population_of(sample, list(dict.fromkeys([*by, *needs.strata])), None)


def population_for(sample: Sample, statistic: Statistic, model: _Model) -> FittedPopulation:
    """A population like the sample, with all that the statistic reads."""
    population = _population(_subjects(sample, statistic, model), statistic, model)
    if (needs := _needs(statistic)).risk_set:
        _check_risk_sets(population.sample, list(needs.groups))
    return population


def truth_in(population: FittedPopulation, statistic: Statistic) -> Tree:
    """The statistic of a vast sample. One of curves alone sees all of every life; any other, what a study would see."""
    rows = len(population.sample)
    copies = max(min(max(_COPIES * rows, _LEAST_ROWS), MOST_ROWS) // rows, 1)
    observed = _needs(statistic).censoring
    with muted():
        return estimate(population.vast(copies, observed=observed), statistic)


def unlike(own: Tree, drawn: Tree, truth: Tree) -> Iterator[str]:
    """Say where the sample's estimate is one that the population's data sets hardly ever give."""
    for (name, value), (_, values), (_, true) in zip(*map(named_leaves, (own, drawn, truth))):
        same = safe.tied(values, value, 1e-9) | np.isnan(values) | np.isnan(value)
        as_far = np.minimum(((values > value) | same).sum(0), ((values < value) | same).sum(0))
        if len(odd := np.flatnonzero(as_far + 1 <= _RARE * (len(values) + 1))):
            of_name = f" of {name}" if name else ""
            yield (
                f"The sample's estimate{of_name}, {np.ravel(value)[odd[0]]:.4g}, lies beyond nearly all those from "
                f"the fitted population, whose truth is {np.ravel(true)[odd[0]]:.4g}."
            )
