"""The tables of fits, and of what is made from them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxboot.data.sample import Sample
from jaxboot.display.names import flat
from jaxboot.display.table import Table
from jaxboot.display.views import listed, tabled
from jaxboot.inference.regression.fit import Fit, Test
from jaxboot.inference.regression.prediction import Prediction
from jaxboot.inference.regression.proportional import ALL, ProportionalHazards
from jaxboot.inference.regression.ranking import Ranking
from jaxboot.inference.regression.validation import Validation

CLOCKS = {"km": "the share who have died", "identity": "time", "log": "log time"}


def directions(sample: Sample, covariates: Iterable[str]) -> dict[str, str]:
    """For each covariate that is a factor, which levels its coefficients compare."""
    factors = {name: list(sample.distinct(name) or ()) for name in covariates if name in sample.levels}
    return {
        name: f"{levels[1] if len(levels) == 2 else 'each level'} against {levels[0]}"
        for name, levels in factors.items()
        if levels
    }


@tabled.register
def _fit(result: Fit, method: Test = "wald", *args: Any, **options: Any) -> Table:
    estimate, is_cox = {name: result.estimate[name] for name in result.names}, result.model.family is None
    title = f"Maximum likelihood fit: {result.model.title}, {result.sample.size:,.0f} subjects"
    if result.cause is not None:
        title += f", cause {result.cause}"
    interval = result.interval(method, *args, **options)
    found = listed(title, estimate, None, interval, estimate=estimate, standard_error=result.standard_error)
    if result.coefficients:
        ratios = {"hazard_ratio" if is_cox else "time_ratio": estimate, "ratio_low": interval.low}
        more = {name: result._ratios(logs) for name, logs in {**ratios, "ratio_high": interval.high}.items()}
        more["p_value"] = result.p_value(method)
        found.columns |= {name: [values.get(row) for row in result.names] for name, values in more.items()}
    found.notes += [f"{name}: {words}." for name, words in directions(result.sample, result.model.covariates).items()]
    if result.cluster is not None:
        found.notes.append(f"Standard errors allow for the clusters of {result.cluster}.")
    kind = "Partial log-likelihood" if is_cox else "Log-likelihood"
    aside = f"AIC {result.aic:.6g}" if result.sample.weight is None else "with sampling weights scaled to a mean of 1"
    found.notes.append(f"{kind} {result.log_likelihood:.6g}, {aside}.")
    return found


@tabled.register
def _prediction(result: Prediction, *args: Any, **options: Any) -> Table:
    title = f"Prediction: {result.statistic.base.title}"
    fields = {"estimate": result.estimate, "standard_error": result.standard_error}
    return listed(title, result.estimate, result.statistic, result.interval(*args, **options), **fields)


@tabled.register
def _proportional(result: ProportionalHazards) -> Table:
    names = [*result.covariates, ALL]
    columns = {field: [getattr(result, field)[name] for name in names] for field in ("statistic", "df", "p_value")}
    note = f"A small p-value says that the log hazard ratio drifts with {CLOCKS[result.transform]}."
    return Table(
        "Test of proportional hazards", {"covariate": names, **columns}, {"transform": result.transform}, [note]
    )


@tabled.register
def _ranking(result: Ranking) -> Table:
    names = sorted(result.fits, key=lambda name: -result.weight[name])
    fits = [result.fits[name] for name in names]
    columns = {
        "family": names,
        "parameters": [len(fit.names) for fit in fits],
        "log_likelihood": [fit.log_likelihood for fit in fits],
        "aic": [fit.aic for fit in fits],
        "aic_difference": [fit.aic - fits[0].aic for fit in fits],
        "weight": [result.weight[name] for name in names],
    }
    return Table("Families, from the lowest AIC", columns, {}, ["Differences of less than about 2 decide nothing."])


def score_names(result: Validation) -> list[str]:
    times = () if result.times is None else np.ravel(result.times)
    return ["concordance", "slope", *(f"brier at {time:g}" for time in times)]


@tabled.register
def _validation(result: Validation) -> Table:
    design, fields = result._run.design, ("apparent", "optimism", "corrected", "monte_carlo_error", "failures")
    columns = {name: flat(result.apparent, getattr(result, name)) for name in fields}
    title = f"Validation: {design.replicates:,} replicates, {design.scheme}"
    return Table(title, {"score": score_names(result), **columns}, {"replicates": design.replicates})
