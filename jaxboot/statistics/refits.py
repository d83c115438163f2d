"""Fits as a concrete run makes them: started from the sample's own fit, and with the fall-back left out at first."""

import dataclasses

import numpy as np

from jaxboot.calling import Array, in_numpy
from jaxboot.engine.fingerprint import is_own
from jaxboot.models.likelihood import Model
from jaxboot.models.solver import Effort, Solution, solve
from jaxboot.sample import Sample
from jaxboot.statistics.combine import Collection
from jaxboot.statistics.grouped import Grouped
from jaxboot.statistics.mle import Mle, refuse_failure
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived, Statistic
from jaxboot.trees import pytree, static

_MANY_DEATHS = 30  # with deaths at more times than this, hardly a replicate loses all but one of them


@pytree
class Refit(Mle):
    model: Model | None
    start: Array | None
    """The sample's model and its fit, unless the program must find them."""
    effort: Effort = static()

    def _solve(self, row: Replicate) -> Solution:
        model = self.model or Model.of(self.family, row.sample, self.covariates)
        return solve(model, row.weights, row.sample.frequency, start=self.start, effort=self.effort)


def with_refits(statistic: Statistic, sample: Sample | None, *, careful: bool) -> Statistic:
    """The statistic with a `Refit` for each fit whose status reaches the result; itself if it has none.

    Unless `careful`, a replicate that needs the fall-back ends as not converged, and must be computed again.
    """
    if type(statistic) is Mle and statistic.optimizer is None:
        model = start = None
        effort = Effort.FULL if careful else Effort.SCREEN
        if sample is not None and is_own(statistic):
            with in_numpy():
                solution = statistic.solution(Replicate(sample, sample.frequency))
            refuse_failure(solution.status)
            model, start = solution.model, solution.theta
            if not careful and len(np.unique(sample.time[sample.frequency * sample.event > 0])) > _MANY_DEATHS:
                effort = Effort.NONE
        return Refit(statistic.family, statistic.covariates, None, model, start, effort)
    if type(statistic) is Collection:
        members = tuple(with_refits(member, sample, careful=careful) for member in statistic.members)
        same = all(new is old for new, old in zip(members, statistic.members))
        return statistic if same else Collection(members, statistic.names)
    if isinstance(statistic, Derived):
        base = with_refits(statistic.base, None if isinstance(statistic, Grouped) else sample, careful=careful)
        return statistic if base is statistic.base else dataclasses.replace(statistic, base=base)
    return statistic
