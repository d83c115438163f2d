"""The chance of each group given the covariates, by multinomial logistic regression."""

import numpy as np

from jaxboot.calling import Array, Number, arrays
from jaxboot.models.covariates import Whitening
from jaxboot.models.fittable import Fittable
from jaxboot.models.linear import combination, flat_below, gram
from jaxboot.numerics.loops import broadcasting, dot
from jaxboot.trees import pytree


@pytree
class Propensity(Fittable):
    """`theta` holds, for each group but the first, an intercept and the coefficients of the whitened covariates."""

    basis: Array
    members: Array
    """Which rows each group has."""
    counted: Array | None = None
    """Where subjects have several rows, the one of each that enters the likelihood."""

    @staticmethod
    def of(columns: dict[str, Array], members: Array, weights: Array, counted: Array | None = None) -> "Propensity":
        xp = arrays()
        raw = xp.stack(list(columns.values()))
        return Propensity(xp.concatenate([xp.ones_like(raw[:1]), Whitening.of(raw, weights)(raw)]), members, counted)

    def of_subjects(self, weights: Array) -> Array:
        """The weights, with each subject's in one row."""
        return weights if self.counted is None else weights * broadcasting(self.counted, weights)

    @property
    def flat(self) -> float:
        return flat_below(self.basis.dtype)

    def start(self, weights: Array) -> Array:
        return arrays().zeros((len(self.members) - 1) * len(self.basis), self.basis.dtype)

    def deaths(self, weights: Array) -> Array:
        """What the likelihood has a term for: here, every subject."""
        return self.of_subjects(weights).sum(0)

    def possible(self, weights: Array) -> Array:
        return (dot(self.members.astype(weights.dtype), weights) > 0).all(0)

    def _odds(self, theta: Array) -> tuple[list[Array], Number]:
        """Each group's odds, on a scale on which none overflows, and the inverse of their sum."""
        xp, size = arrays(), len(self.basis)
        top = 0.4 * float(np.log(xp.finfo(theta.dtype).max))
        logs = [combination(self.basis, theta[k : k + size]) for k in range(0, len(theta), size)]
        odds = [xp.exp(xp.clip(log, -top, top)) for log in logs]
        return [xp.ones_like(odds[0]), *odds], 1 / (1 + sum(odds))

    def chances(self, theta: Array) -> list[Array]:
        odds, share = self._odds(theta)
        return [part * share for part in odds]

    def own_chance(self, theta: Array) -> Array:
        """The chance of the group that each row is in; 1 if it is in none."""
        found = arrays().ones(self.members.shape[1], theta.dtype)
        for rows, chance in zip(self.members, self.chances(theta)):
            found = arrays().where(rows, chance, found)
        return found

    def kernel(self, theta: Array, weights: Array) -> Array:
        return dot(self.of_subjects(weights), arrays().log(self.own_chance(theta)))

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the kernel. `weights`, and `theta` too, may have a last axis."""
        xp, chances = arrays(), [broadcasting(chance, weights) for chance in self.chances(theta)[1:]]
        weights = self.of_subjects(weights)
        gaps = [chance - broadcasting(rows, weights) for chance, rows in zip(chances, self.members[1:])]
        blocks = {
            (i, j): gram(weights * first * ((i == j) - second), self.basis)
            for i, first in enumerate(chances)
            for j, second in enumerate(chances[: i + 1])
        }
        later = range(len(chances))
        hessian = xp.concatenate([xp.concatenate([blocks[max(i, j), min(i, j)] for j in later], 1) for i in later])
        return xp.concatenate([dot(self.basis, weights * gap) for gap in gaps]), hessian
