"""How well a model would do on new subjects, by the bootstrap's estimate of optimism."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Numbers, Precision, Progress
from jaxboot.calling import Array, Tree, arrays, constant, returned
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.strata import strata_of
from jaxboot.data.subjects import one_row_each
from jaxboot.engine.devices import Settings
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError, public
from jaxboot.inference.intervals.ranks import moments
from jaxboot.inference.resampling.bootstrap import Bootstrap, report
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.result import Result
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, dot, for_each, sums_by
from jaxboot.schemes import Scheme
from jaxboot.statistics.concordance import check_no_entry, concordance_of
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.matched import per_copy
from jaxboot.statistics.pairs import Pairs
from jaxboot.statistics.parametric import distribution_at
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived
from jaxboot.trees import each, pytree

Scores = dict[str, Array]
_NO_GRADIENT = (
    "A validation counts as a constant, so its gradient is zero. A fit's log-likelihood is smooth in the data."
)


@pytree
class Optimism(Derived):
    """A model's scores on the replicate that it was fitted to ("own"), and on the sample."""

    base: Fitted
    times: Array | None

    def value(self, row: Replicate) -> Tree:
        sample, solution = row.sample, self.base.solution(row)
        columns = list(covariate_columns(sample, self.base.covariates).values())
        coefficients = solution.model.named(solution.theta)[-len(columns) :]
        score: Any = sum(b * (x - x[0]) for b, x in zip(coefficients, columns))  # equal rows round alike
        stratum = strata_of(sample, self.base.strata)
        pairs = Pairs.of(sample, score if self.base.family is None else -score, stratum)
        rows = {"own": row, "sample": Replicate(sample, sample.frequency)}
        found = {
            name: {"concordance": concordance_of(pairs, part, per_copy(part, stratum))} for name, part in rows.items()
        }
        model = solution.model.on_score(sample, score)
        calibration = self.base.solved(model, sample.mass, sample.mass, model.start(sample.mass))
        row.statuses.append(calibration.status)
        found["own"]["slope"], found["sample"]["slope"] = arrays().ones(()), model.named(calibration.theta)[-1]
        if self.times is not None:
            both = for_each(lambda time: self._brier(solution, columns, stratum, list(rows.values()), time), self.times)
            found["own"]["brier"], found["sample"]["brier"] = both[..., 0], both[..., 1]
        return each(lambda leaf: calibration.reported(solution.reported(leaf)), found)

    def _brier(
        self, solution: Solution, columns: list[Array], stratum: Any, rows: list[Replicate], time: Array
    ) -> Array:
        """Each subject whose state at this time is known stands for those who were censored before that was."""
        xp, model, sample = arrays(), solution.model, rows[0].sample
        if self.base.family is None:
            sums = model.sums(solution.theta, solution.weights, means=False)  # with no entry, a block is a stratum
            steps = xp.where(sample.time <= time, model.times.unordered(model.times.on_heads(sums.hazard)), 0)
            hazard = steps.sum() if stratum is None else at(sums_by(stratum, steps, len(steps)), stratum)
            alive = xp.exp(-hazard * model.times.unordered(sums.risk))
        else:
            alive = xp.exp(distribution_at(model, solution.theta, columns)._log_survival(time))
        later = sample.time > time
        errors = xp.where(later, (1 - alive) ** 2, xp.where(sample.event > 0.5, alive**2, 0))

        def mean(row: Replicate) -> Array:
            seen = xp.where(later, row.read(row.uncensored, time, 1.0), row.uncensored)
            return dot(row.weights, errors / xp.where(seen > 0, seen, 1)) / row.size

        return xp.stack([mean(row) for row in rows])

    def footprint(self, rows: int) -> int:
        return rows * max(rows.bit_length(), 1 if self.times is None else np.size(self.times))

    def admit(self, sample: Sample) -> None:
        sample.check_exact("Validation", "Compare models by AIC, with jb.rank_families.")
        if self.base.cause is not None:
            raise InputError(f"Validate a model with no cause on sample.of_cause({self.base.cause!r}), for its hazard.")

    def check(self, sample: Sample) -> None:
        self.base.check(sample)
        last = sample.time[sample.frequency > 0][-1]
        if self.times is not None and np.max(self.times) >= last:
            raise InputError(f"Nobody is seen after time {last:g}, so the Brier score's times must lie below it.")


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

    def _moments(self, which: Any) -> Scores:
        return each(lambda leaf: returned(which(moments(leaf))), self._run._leading(self.replicates))

    @property
    def optimism(self) -> Scores:
        """The mean of `replicates`."""
        return self._moments(lambda found: found.mean)

    @property
    def corrected(self) -> Scores:
        """`apparent - optimism`."""
        return each(lambda apparent, optimism: apparent - optimism, self.apparent, self.optimism)

    @property
    def monte_carlo_error(self) -> Scores:
        """How much `optimism` and `corrected` would vary from key to key."""
        return self._moments(lambda found: safe.divide(found.deviation, arrays().sqrt(found[0])))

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
    devices: Sequence[Any] | None = None,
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
    given = (
        checks.number("times", times, 0, ends="[)", scalar=False)
        if not isinstance(times, tuple | list) or times
        else None
    )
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
