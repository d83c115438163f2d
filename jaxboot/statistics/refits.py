"""Statistics as a concrete run computes them.

Fits start from the sample's own fit, with the fall-back left out at first. What all replicates share is worked out
beforehand, in NumPy.
"""

from typing import Any

from jaxboot.calling import Array, Tree, in_numpy
from jaxboot.data.sample import Sample
from jaxboot.engine.fingerprint import is_own
from jaxboot.models.fittable import Fittable
from jaxboot.models.solver import Effort, Solution, solve
from jaxboot.statistics.fitted import Fitted, parent_of, refuse_failure
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic, with_inputs
from jaxboot.trees import pytree, static


@pytree
class Refit(Fitted):
    base: Fitted
    model: Fittable | None
    start: Array | None
    """The sample's model and its fit, unless the program must find them."""
    effort: Effort = static()

    def __getattr__(self, name: str) -> Any:
        """The fields of the model, which a prediction asks for."""
        if name not in ("covariates", "strata", "family"):
            raise AttributeError(name)
        return getattr(self.base, name)

    @property
    def original(self) -> Fitted:
        return self.base

    def solved(self, model: Fittable, weights: Array, parent: Array, start: Array | None = None) -> Solution:
        return solve(model, weights, parent, start=start, effort=self.effort)

    def _solve(self, row: Replicate) -> Solution:
        return self.solved(self.base.model_for(row, self.model), row.weights, parent_of(row), self.start)

    def reads(self) -> tuple[str, ...]:
        return self.base.reads()

    def footprint(self, rows: int) -> int:
        return self.base.footprint(rows)

    def arrange(self, value: Tree) -> Tree:
        return self.base.arrange(value)


def _refit(statistic: Fitted, sample: Sample | None, *, careful: bool) -> Statistic:
    if statistic.optimizer is not None or not _is_plain_fit(statistic):
        return statistic
    if sample is None or not is_own(statistic):
        return Refit(statistic, None, None, Effort.FULL if careful else Effort.SCREEN)
    with in_numpy():
        solution = statistic.solution(Replicate(sample, sample.frequency))
        if not solution.ok:
            statistic.diagnose(sample.contributing())
            refuse_failure(solution.status)
        model = solution.model.near(solution.information, sample.mass)
    quick = Effort.SCREEN if statistic.often_lacks_maximum(sample) else Effort.NONE
    return Refit(statistic, model, solution.theta, Effort.FULL if careful else quick)


def _is_plain_fit(statistic: Fitted) -> bool:
    """Whether a `Refit` can stand in for it, which it cannot if a subclass has redefined what is read from the fit."""
    hooks = ("value", "own_error", "error", "gradient")
    return all(getattr(type(statistic), hook) is getattr(Fitted, hook) for hook in hooks)


def with_refits(statistic: Statistic, sample: Sample | None, *, careful: bool) -> Statistic:
    """The statistic with a `Refit` for each fit whose status reaches the result.

    Unless `careful`, a replicate that needs the fall-back ends as not converged, and must be computed again.
    """
    return statistic.for_replicates(sample, lambda model, sample: _refit(model, sample, careful=careful))


def has_refits(statistic: Statistic) -> bool:
    """Whether a careful run of it would differ."""
    return any(isinstance(part, Refit) for part in with_inputs(statistic))
