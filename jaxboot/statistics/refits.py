"""Statistics as a concrete run computes them.

Fits start from the sample's own fit, with the fall-back left out at first. What all replicates share is worked out
beforehand, in NumPy. Cox's refits take seconds to compile, so they are a stage of their own, which serves the
coefficients, predictions, adjusted curves and validations of all models of about one size.
"""

from typing import Any

from jaxboot.calling import Array, Tree, in_numpy
from jaxboot.data.sample import Sample
from jaxboot.engine.batches import over_batch
from jaxboot.engine.fingerprint import holds_subclass, is_own
from jaxboot.engine.stages import Stage
from jaxboot.models.fittable import Fittable
from jaxboot.models.solver import Effort, Solution, solve, solve_batch
from jaxboot.statistics.evaluation import Outcome, on_replicate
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

    def stage(self, sample: Sample) -> Stage | None:
        """The stage that turns the first one's counts into fits; None if they are best made where they are read."""
        if self.model is None or self.start is None or (bare := self.model.shareable(self.start)) is None:
            return None
        return Stage(_refitted, (*bare, sample.weight), [1])

    def adopt(self, row: Replicate, theta: Array, status: Array) -> None:
        """Give the row what that stage found for it. No standard error can then be asked for."""
        assert self.start is not None
        row.shared[id(self)] = Solution.at(self.model, row.weights, theta[: len(self.start)], status, self.start)
        row.statuses.append(status)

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
    return bool(_refits_in(statistic))


def family_start(statistic: Statistic) -> Array | None:
    """The sample's own `theta`, if the statistic is nothing but the refit of a family."""
    return next((own.start for own in _refits_in(statistic) if own is statistic and own.family is not None), None)


def _refits_in(statistic: Statistic) -> list[Refit]:
    return [part for part in with_inputs(statistic) if isinstance(part, Refit)]


def refit_stages(statistic: Statistic, sample: Sample) -> list[Stage]:
    """The stages that follow a first one of counts, for a statistic with a model that is refitted `in_stages`."""
    refits = _refits_in(statistic)
    if holds_subclass(statistic) or not any(refit.model is not None and refit.base.in_stages for refit in refits):
        return []
    stages = [refit.stage(sample) for refit in refits]
    fits = [stage for stage in stages if stage is not None]
    apart = tuple(number for number, stage in enumerate(stages) if stage is not None)
    return [*fits, Stage(_Reading.outcomes, _Reading(statistic, sample, apart), range(1, len(fits) + 2))]


def _refitted(shared: tuple[Fittable, Array, Array | None], counts: Array) -> tuple[Array, Array]:
    model, start, sampling_weights = shared
    return solve_batch(model, counts if sampling_weights is None else counts * sampling_weights[:, None], start)


@pytree
class _Reading:
    """The last stage."""

    statistic: Statistic
    sample: Sample
    apart: tuple[int, ...] = static()
    """Which of the statistic's refits had stages of their own."""

    def outcomes(self, counts: Array, *fits: tuple[Array, Array]) -> Outcome:
        def one(counts: Array, *fits: tuple[Array, Array]) -> Outcome:
            row, refits = Replicate(self.sample, counts), _refits_in(self.statistic)
            for number, fit in zip(self.apart, fits):
                refits[number].adopt(row, *fit)
            return on_replicate(self.statistic, row)

        return over_batch(one, counts, *fits, axis=-1)
