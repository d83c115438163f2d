"""A model's scores on the replicate that it was fitted to and on the sample, as one statistic."""

from typing import Any

import numpy as np

from jaxboot.calling import Array, Tree, arrays
from jaxboot.data.sample import Sample
from jaxboot.data.strata import strata_of
from jaxboot.errors import InputError
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.solver import Solution
from jaxboot.numerics.loops import at, dot, for_each, sums_by
from jaxboot.statistics.concordance import concordance_of
from jaxboot.statistics.contract import concrete_samples_only
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.matched import per_copy
from jaxboot.statistics.pairs import Pairs
from jaxboot.statistics.parametric import distribution_at
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived
from jaxboot.trees import each, pytree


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
        model, mass = solution.model.on_score(sample, score), sample.mass
        calibration = self.base.solved(model, mass, mass, model.start(mass))
        row.statuses.append(calibration.status)
        found["own"]["slope"], found["sample"]["slope"] = arrays().ones(()), model.named(calibration.theta)[-1]
        if self.times is not None:
            both = for_each(lambda time: self._brier(solution, columns, stratum, list(rows.values()), time), self.times)
            found["own"]["brier"], found["sample"]["brier"] = both[..., 0], both[..., 1]
        return each(lambda leaf: calibration.reported(solution.reported(leaf)), found)

    def _brier(
        self, solution: Solution, columns: list[Array], stratum: Array | None, rows: list[Replicate], time: Array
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

    @concrete_samples_only
    def check(self, sample: Sample) -> None:
        self.base.check(sample)
        last = sample.time[sample.frequency > 0][-1]
        if self.times is not None and np.max(self.times) >= last:
            raise InputError(f"Nobody is seen after time {last:g}, so the Brier score's times must lie below it.")
