"""The bootstrap whose samples are drawn from a fitted model."""

from collections.abc import Sequence
from typing import Any

import jax

from jaxboot.annotations import FamilyName, Key, Precision, Progress, Statistics, W
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import one_row_each
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, public
from jaxboot.inference.estimate import prepared
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.failures import report
from jaxboot.inference.resampling.model_design import ModelDesign, check_strata
from jaxboot.schemes.from_model import FromModel
from jaxboot.statistics.combine import as_statistic, combined_reads
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.mle import mle


def model_named(model: object) -> Fitted:
    """A model, from itself, its fit, or its family's name."""
    if isinstance(model, Fit | Fitted):
        return model.model if isinstance(model, Fit) else model
    if isinstance(model, type) or (isinstance(model, str) and model != "cox"):
        return mle(model)  # type: ignore[arg-type]
    raise InputError(f"model must be one such as jb.mle('weibull') or jb.cox(['age']), or a fit, not {model!r}.")


def model_design(
    sample: Sample,
    statistic: Statistics,
    model: object,
    key: Key,
    replicates: int,
    settings: Settings,
    error: Statistics | None = None,
) -> ModelDesign:
    sample, model = check_sample(sample), model_named(model)
    sample.check_exact("A model bootstrap", "The times of the other inspections are not known. Use jb.bootstrap.")
    sample.check_unweighted("A model bootstrap", "Use jb.bootstrap.")
    if sample.id is not None:
        used = [model, *(as_statistic(given).resolved(sample) for given in (statistic, error) if given is not None)]
        reads = combined_reads(tuple(used))
        every = [name for name, values in sample.columns.items() if values.ndim == 1]
        sample = one_row_each(sample, every if reads is None else reads, "A model bootstrap")
    if sample.cause is not None and model.cause is None:
        try:
            prepared(plain := sample.replace(cause=None, causes=()), statistic)
        except InputError:
            prepared(sample, statistic)
            raise InputError("The statistic needs causes, which a model of all deaths lacks. Give it cause=.") from None
        sample = plain
    fitted: Any = prepared(sample, model)[1]  # a model resolves to a model
    scheme = FromModel(fitted.name)
    design = Design.of(sample, statistic, key, replicates, scheme, settings, standard_error=error, merge=False)
    return ModelDesign(**vars(design), model=fitted)


@public
def model_bootstrap(
    sample: Sample,
    statistic: Statistics[W],
    *,
    model: Fitted | Fit | FamilyName,
    key: Key,
    replicates: int = 10_000,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Bootstrap[W]:
    """The statistic on samples drawn from a fitted model. The options not listed are those of `bootstrap`.

    Each subject keeps its columns and its entry, and gets a new lifetime. One who was censored keeps that limit. One
    who died gets a later one, from the Kaplan-Meier curve of the censored lengths of follow-up. With ids, each
    subject's rows are first joined into one.

    Args:
        model: `jb.mle(...)` or `jb.cox(...)`, which is fitted to the sample. If it has a `cause`, deaths of the other
            causes are drawn as the censoring is.

    >>> weibull = jb.mle("weibull")
    >>> boot = jb.model_bootstrap(jb.datasets.switches(), weibull, model=weibull, key=0)
    >>> bool(boot.bias["shape"] > 0)
    True
    """
    settings = Settings(batch_size, progress, devices, dtype)
    design = model_design(sample, statistic, model, key, replicates, settings, standard_error)
    first, rest = design.run(errors=False, joint=True)
    result = Bootstrap(estimate=first.value, replicates=rest.value, design=design, _status=rest.status, _errors=None)
    report(result)
    check_strata(design, first.value, rest.value)
    return result
