"""How well a model would do on new subjects, by the bootstrap's estimate of optimism."""

import dataclasses
from collections.abc import Callable, Sequence

import jax

from jaxboot import checks
from jaxboot.annotations import Key, Numbers, Precision, Progress
from jaxboot.calling import Array, constant, returned
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import one_row_each
from jaxboot.engine.devices import Settings
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError, public
from jaxboot.inference.intervals.ranks import mean_error, moments
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.failures import report
from jaxboot.inference.result import Result
from jaxboot.schemes import Scheme
from jaxboot.statistics.concordance import check_no_entry
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.optimism import Optimism
from jaxboot.trees import each, pytree

Scores = dict[str, Array]
_NO_GRADIENT = (
    "A validation counts as a constant, so its gradient is zero. A fit's log-likelihood is smooth in the data."
)


@pytree
class Validation(Result):
    """Scores of a model, by name: "concordance", "slope" and, at any times, "brier"."""

    times: Array | None
    _run: Bootstrap

    @property
    def apparent(self) -> Scores:
        """On the sample that the model was fitted to."""
        return self._ordered(self._run.estimate["own"])

    @property
    def replicates(self) -> Scores:
        """Each refitted model's score on its replicate, less its score on the sample. A failed one is NaN."""
        return self._ordered(each(lambda own, sample: own - sample, *map(self._run.replicates.get, ("own", "sample"))))

    def _ordered(self, scores: Scores) -> Scores:
        return {name: scores[name] for name in ("concordance", "slope", "brier") if name in scores}

    def _summary(self, of: Callable[[Array], Array]) -> Scores:
        return each(lambda leaf: returned(of(leaf)), self._run._leading(self.replicates))

    @property
    def optimism(self) -> Scores:
        """The mean of `replicates`."""
        return self._summary(lambda values: moments(values).mean)

    @property
    def corrected(self) -> Scores:
        """`apparent - optimism`."""
        return each(lambda apparent, optimism: apparent - optimism, self.apparent, self.optimism)

    @property
    def monte_carlo_error(self) -> Scores:
        """How much `optimism` and `corrected` would vary from key to key."""
        return self._summary(mean_error)

    @property
    def failures(self) -> Scores:
        return self._ordered(self._run.failures["sample"])


@public
def validate(
    sample: Sample,
    model: Fitted,
    *,
    key: Key,
    replicates: int = 1_000,
    times: Numbers = (),
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Validation:
    """Correct a model's scores for having been fitted to the same data. Other options are those of `bootstrap`.

    The scores are Harrell's concordance; the calibration slope, which is the coefficient of the model's linear
    predictor in a model of that alone; and the Brier score, the mean square error of the predicted survival.

    Args:
        model: `jb.cox(...)`, or `jb.mle(...)` with covariates.
        times: for the Brier score.
    """
    if not isinstance(model, Fitted) or not model.covariates:
        raise InputError("model must have covariates, as jb.cox(['age']) or jb.mle('weibull', covariates=['age']) has.")
    no_times = isinstance(times, tuple | list) and not times
    given = None if no_times else checks.number("times", times, 0, ends="[)", scalar=False)
    if given is not None:
        drawn_by = (*getattr(scheme, "strata", ()), *checks.column_names("cluster", getattr(scheme, "cluster", None)))
        sample = one_row_each(check_sample(sample), (*model.reads(), *drawn_by), "The Brier score", "Leave times out.")
        check_no_entry(sample, "The Brier score", "Leave times out.")
    settings = Settings(batch_size, progress, devices, dtype)
    design = Design.of(sample, Optimism(model, given), key, replicates, scheme, settings)
    for values in jax.tree.leaves((design.source.sample, given)):
        guard(values, _NO_GRADIENT, False)
    first, rest = constant(design.run(errors=False, joint=True))
    run = Bootstrap(estimate=first.value, replicates=rest.value, design=design, _status=rest.status, _errors=None)
    report(dataclasses.replace(run, replicates=run.replicates["sample"]["concordance"]))
    return Validation(times=given, _run=run)
