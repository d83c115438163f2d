"""The likelihood of a family under interval censoring.

A death in `(left, right]` counts as censored at `left`, and adds `log(1 - exp(-H))`, where `H` is the hazard that
accumulates over the interval. Only the log time differs between the two ends, so `z` at the right end is that at the
left plus the slope times a width, and the Hessian gains just one row and column of its own.
"""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.endings import spans
from jaxboot.data.sample import Sample
from jaxboot.models.distributions import Family
from jaxboot.models.likelihood import Model, Terms, has_maximum, summed
from jaxboot.numerics.loops import broadcasting, dot
from jaxboot.trees import pytree

_CERTAIN = 40.0  # an `H` at which `1 - exp(-H)` rounds to 1


class _Slopes(NamedTuple):
    """The derivatives of each row's `log(1 - exp(-H))` in `z` at its left end, and in the slope beyond that."""

    z: Array
    zz: Array
    s: Array
    zs: Array
    ss: Array


@pytree
class IntervalModel(Model):
    """Its last terms are the intervals. Their `sign` is 0 for the other rows."""

    right_ends: Array
    width: Array
    """Of each interval, in scaled log time. One that starts at 0 is measured from the centre."""
    log_width: Array
    """Of each interval that is so narrow that it is taken for a time, and else 0."""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"right_ends" if name == "until" else name: value for name, value in state.items()})  # 0.4

    @staticmethod
    def of(
        family: type[Family], sample: Sample, covariates: tuple[str, ...], typical: Array | None = None
    ) -> "IntervalModel":
        xp, left, right = arrays(), sample.time, sample.right
        spanned, closed = spans(left, right), left > 0
        end = xp.where(spanned, right, left)
        narrow = spanned & constant(end - left < xp.finfo(xp.result_type(float)).eps ** (1 / 3) * left)
        wide, middle = spanned & ~narrow, (left + end) / 2
        ends = sample.replace(time=xp.where(narrow, middle, left), event=(sample.event > 0.5) & ~wide)
        base = Model.of(family, ends, covariates, middle)
        exits, start = base.terms[0], xp.where(closed, left, xp.exp(base.centre[0]))
        width = xp.where(wide, xp.log(xp.where(wide, end, start) / start), 0) / base.spread[0]
        terms = (*base.terms, Terms(exits.basis, exits.offset, 0 * exits.event, wide.astype(float)))
        log_width = xp.log(xp.where(narrow, end - left, 1))
        return IntervalModel(
            terms, base.time, base.centre, base.spread, family, base.covariates, right, width, log_width
        )

    def deaths(self, weights: Array) -> Array:
        return dot(self.terms[0].event + self.terms[-1].sign, weights)

    def possible(self, weights: Array) -> Array:
        return has_maximum(self.family, self.time, self.terms[0].event, weights, self.right_ends)

    def _ends(self, theta: Array) -> tuple[Array, Array]:
        z = self.terms[0].z(theta)
        return z, z + (theta[1] if self.sloped else 1) * broadcasting(self.width, theta)

    def _accumulated(self, theta: Array) -> Array:
        """`H`; a harmless 1 for the other rows."""
        xp, (left, right), log_survival = arrays(), self._ends(theta), self.family.standard.log_survival
        hazard = broadcasting(self.terms[0].sign, theta) * log_survival(left) - log_survival(right)
        floor = xp.finfo(hazard.dtype).tiny ** 0.5
        return xp.where(broadcasting(self.terms[-1].sign > 0, theta), xp.where(hazard < floor, floor, hazard), 1)

    def _slopes(self, theta: Array) -> _Slopes:
        xp, hazard = arrays(), self._accumulated(theta)
        closed, width, inside = (broadcasting(v, theta) for v in (self.terms[0].sign, self.width, self.terms[-1].sign))
        left, right = (self.family.standard.derivatives(z, xp.zeros_like(z)) for z in self._ends(theta))
        odds = xp.where(hazard < _CERTAIN, inside / xp.expm1(xp.where(hazard < _CERTAIN, hazard, 1)), 0)
        inverse = inside + odds
        by_z, by_slope = closed * left[0] - right[0], -right[0] * width
        z, s, bend = odds * by_z, odds * by_slope, -odds * right[1]
        return _Slopes(
            z=z,
            zz=odds * closed * left[1] + bend - z * (inverse * by_z),
            s=s,
            zs=bend * width - z * (inverse * by_slope),
            ss=bend * width**2 - s * (inverse * by_slope),
        )

    def _log_terms(self, part: Terms, theta: Array) -> Array:
        if part is not self.terms[-1]:
            return super()._log_terms(part, theta)
        return arrays().log(-arrays().expm1(-self._accumulated(theta)))

    def _derivatives(self, theta: Array) -> list[tuple[Terms, Array, Array]]:
        """The intervals share the exits' basis, so one matrix product serves both."""
        (exits, first, second), *entries = (self._differentiated(part, theta) for part in self.terms[:-1])
        sign, found = broadcasting(exits.sign, theta), self._slopes(theta)
        both = exits._replace(sign=arrays().ones_like(exits.sign))
        return [(both, sign * first + found.z, sign * second + found.zz), *entries]

    def log_likelihood(self, theta: Array, weights: Array) -> Array:
        return super().log_likelihood(theta, weights) + dot(self.log_width, weights)

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        gradient, hessian = super().slopes(theta, weights, self.timed(weights))
        if not self.sloped:
            return gradient, hessian
        xp, found, part = arrays(), self._slopes(theta), self.terms[-1]
        is_slope = broadcasting(np.arange(len(theta)) == 1, weights)
        push, corner = (summed(part.sign, terms, weights) for terms in (found.s, found.ss))
        border = summed(part.basis, found.zs, weights) + xp.where(is_slope, corner / 2, 0)
        border = xp.where(is_slope[:, None], border[None], 0)
        return gradient - xp.where(is_slope, push, 0), hessian - border - xp.swapaxes(border, 0, 1)

    def scores(self, theta: Array, weights: Array) -> Array:
        is_slope = (np.arange(len(theta))[:, None] == 1) & self.sloped
        return super().scores(theta, weights) + arrays().where(is_slope, self._slopes(theta).s, 0)

    def log_residuals(self, theta: Array, weights: Array) -> Array:
        xp, log_survival = arrays(), self.family.standard.log_survival
        at_left = sum(part.sign * log_survival(part.z(theta)) for part in self.terms[:-1])
        return at_left + self.terms[-1].sign * xp.log1p(xp.expm1(-self._accumulated(theta)) / 2)
