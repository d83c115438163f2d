"""Statistics as a concrete run computes them.

Fits start from the sample's own fit, with the fall-back left out at first. What all replicates share is worked out
beforehand, in NumPy.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxboot.calling import Array, Tree, in_numpy
from jaxboot.engine.fingerprint import is_own
from jaxboot.models.solver import Effort, Solution, solve
from jaxboot.sample import Sample
from jaxboot.statistics.combine import Collection
from jaxboot.statistics.concordance import Concordance
from jaxboot.statistics.cox import Cox, without_guards
from jaxboot.statistics.fitted import Fitted, refuse_failure
from jaxboot.statistics.grouped import Grouped
from jaxboot.statistics.mle import Mle
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived, Statistic
from jaxboot.trees import pytree, static

_MANY_DEATHS = 30  # with deaths at more times than this, hardly a replicate loses all but one of them


@pytree
class Refit(Fitted):
    base: Any
    model: Any
    start: Array | None
    """The sample's model and its fit, unless the program must find them."""
    effort: Effort = static()

    def __getattr__(self, name: str) -> Any:
        """The columns of the model, which a prediction asks for."""
        if name not in ("covariates", "strata"):
            raise AttributeError(name)
        return getattr(self.base, name)

    def solved(self, model: Any, weights: Array, parent: Array, start: Array | None = None) -> Solution:
        return solve(model, weights, parent, start=start, effort=self.effort)

    def _solve(self, row: Replicate) -> Solution:
        return self.solved(self.base.model_for(row, self.model), row.weights, row.sample.mass, self.start)

    def reads(self) -> tuple[str, ...]:
        return self.base.reads()

    def footprint(self, rows: int) -> int:
        return self.base.footprint(rows)

    def arrange(self, value: Tree) -> Tree:
        return self.base.arrange(value)


def _refit(statistic: Fitted, sample: Sample | None, careful: bool) -> Refit:
    if sample is None or not is_own(statistic):
        return Refit(statistic, None, None, Effort.FULL if careful else Effort.SCREEN)
    with in_numpy():
        solution = statistic.solution(Replicate(sample, sample.frequency))
        refuse_failure(solution.status)
        model = solution.model.near(solution.information, sample.mass) if isinstance(statistic, Cox) else solution.model
    dying = sample.mass * sample.died_of(statistic.cause) > 0
    few = isinstance(statistic, Mle) and len(np.unique(sample.time[dying])) <= _MANY_DEATHS
    effort = Effort.FULL if careful else Effort.SCREEN if few else Effort.NONE
    return Refit(statistic, model, solution.theta, effort)


def _is_plain_fit(statistic: Fitted) -> bool:
    """Whether a `Refit` can stand in for it, which it cannot if a subclass has redefined what is read from the fit."""
    hooks = ("value", "own_error", "error", "gradient")
    return all(getattr(type(statistic), hook) is getattr(Fitted, hook) for hook in hooks)


def with_refits(statistic: Any, sample: Sample | None, *, careful: bool) -> Statistic:
    """The statistic with a `Refit` for each fit whose status reaches the result.

    Unless `careful`, a replicate that needs the fall-back ends as not converged, and must be computed again.
    """
    if isinstance(statistic, Fitted) and statistic.optimizer is None and _is_plain_fit(statistic):
        return _refit(statistic, sample, careful)
    if type(statistic) is Concordance and sample is not None:
        with in_numpy():
            return dataclasses.replace(statistic, pairs=statistic.pairs_of(sample))
    if type(statistic) is Collection:
        return statistic.mapped(lambda member: with_refits(member, sample, careful=careful))
    if isinstance(statistic, Grouped):
        adjustment = statistic.adjustment and with_refits(statistic.adjustment, sample, careful=careful)
        base = statistic.base if sample is None else without_guards(statistic.base, sample)
        statistic, sample = dataclasses.replace(statistic, adjustment=adjustment, base=base), None
    if isinstance(statistic, Derived):
        return dataclasses.replace(statistic, base=with_refits(statistic.base, sample, careful=careful))
    return statistic


def has_refits(statistic: Statistic) -> bool:
    """Whether a careful run of it would differ."""
    return any(isinstance(part, Refit) for part in jax.tree.leaves(statistic, lambda part: isinstance(part, Refit)))
