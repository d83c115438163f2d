"""The one likelihood of all families.

With `z = a + b x - c . covariates`, where `x` is centred and scaled log time, a row adds
`event * (log hazard(z) + log b) + log survival(z)`, and an entry time takes away `log survival(z at entry)`. The
working parameters are `theta = (a, b, c...)`, without `b` for a one-parameter family. They do not depend on the time
unit, and without truncation the likelihood is concave in them.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from jaxboot.calling import Array, arrays, constant, tracing
from jaxboot.data.sample import Sample
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.distributions import Family
from jaxboot.models.fittable import Fittable
from jaxboot.models.linear import UNROLLED, combination, packed
from jaxboot.models.standard import EXTREME_VALUE, LOGISTIC, NORMAL
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, broadcasting, dot
from jaxboot.trees import pytree, static


class Terms(NamedTuple):
    """The exit times, or the entry times, as `z = offset + theta . basis`."""

    basis: Array
    offset: Array | None
    event: Array
    sign: Array
    """1 for an exit, -1 for an entry, and 0 for a time of 0, which adds nothing."""

    def z(self, theta: Array) -> Array:
        z = combination(self.basis, theta)
        return z if self.offset is None else z + broadcasting(self.offset, theta)


@pytree
class Model(Fittable):
    """A family and a sample, ready to be fitted at any weights."""

    terms: tuple[Terms, ...]
    time: Array
    centre: Array
    spread: Array
    """Of log time and of each covariate."""
    family: type[Family] = static()
    covariates: tuple[str, ...] = static()

    @staticmethod
    def of(family: type[Family], sample: Sample, covariates: tuple[str, ...], typical: Array | None = None) -> "Model":
        """Log time is centred and scaled by the `typical` times, by default the sample's."""
        typical = sample.time if typical is None else typical
        xp, columns = arrays(), covariate_columns(sample, covariates)
        sloped = len(family.parameters) > 1
        share = sample.frequency * (typical > 0)
        raw = xp.stack([_log(typical), *columns.values()])
        centre = constant(dot(raw, share) / share.sum())
        spread = constant(safe.sqrt(dot((raw - centre[:, None]) ** 2, share) / share.sum()))
        spread = xp.where((spread > 0) & (sloped | (np.arange(len(raw)) > 0)), spread, 1)
        shifts = -(raw[1:] - centre[1:, None]) / spread[1:, None]

        def terms(time: Array, event: Array, sign: float) -> Terms:
            x = xp.where(time > 0, (_log(time) - centre[0]) / spread[0], 0)
            basis = xp.concatenate([xp.stack([xp.ones_like(x), *([x] if sloped else [])]), shifts])
            return Terms(basis, None if sloped else x, event, xp.where(time > 0, sign, 0).astype(float))

        entries = [] if sample.entry is None else [terms(sample.entry, xp.zeros(len(sample)), -1.0)]
        exits = terms(sample.time, sample.event.astype(float), 1.0)
        impossible = (sample.time == 0) & (sample.mass * sample.event > 0)  # a death at 0 must not drop out
        exits = exits._replace(sign=xp.where(impossible, np.nan, exits.sign))
        return Model((exits, *entries), sample.time, centre, spread, family, tuple(columns))

    def on_score(self, sample: Sample, score: Array) -> "Model":
        """The same model of one other covariate."""
        return Model.of(self.family, sample.replace(columns={" score": score}), (" score",))

    @property
    def sloped(self) -> bool:
        return len(self.family.parameters) > 1

    @property
    def concave(self) -> bool:
        return len(self.terms) == 1 and self.family.standard in (EXTREME_VALUE, LOGISTIC, NORMAL)

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.family.parameters, *self.covariates)

    def timed(self, weights: Array) -> Array:
        """The weight of the deaths whose times are known."""
        return dot(self.terms[0].event, weights)

    def deaths(self, weights: Array) -> Array:
        return self.timed(weights)

    def possible(self, weights: Array) -> Array:
        return has_maximum(self.family, self.time, self.terms[0].event, weights)

    def start(self, weights: Array) -> Array:
        """A rough first guess, at which no row's `exp(z)` is large."""
        xp, exits = arrays(), self.terms[0]
        index = np.arange(len(exits.basis))
        theta = xp.asarray(self.sloped & (index == 1), exits.basis.dtype)
        level = xp.log(xp.maximum(self.deaths(weights), 1e-30)) - _log_sum_exp(exits.z(theta), weights)
        return xp.where(index == 0, level, theta)

    def _log_terms(self, part: Terms, theta: Array) -> Array:
        return self.family.standard.log_likelihood(part.z(theta), part.event)

    def kernel(self, theta: Array, weights: Array) -> Array:
        """The part of the log-likelihood that depends on `theta`."""
        total: Any = sum(dot(part.sign, weights * self._log_terms(part, theta)) for part in self.terms)
        return total + self.timed(weights) * arrays().log(theta[1]) if self.sloped else total

    def log_likelihood(self, theta: Array, weights: Array) -> Array:
        """The log-likelihood of the times themselves, as `survreg` reports it."""
        return self.kernel(theta, weights) - self.timed(weights * (_log(self.time) + arrays().log(self.spread[0])))

    def _differentiated(self, part: Terms, theta: Array) -> tuple[Terms, Array, Array]:
        """The terms, with the first and second derivatives in `z` of their rows."""
        first, second = self.family.standard.derivatives(part.z(theta), broadcasting(part.event, theta))
        return part, first, second

    def _derivatives(self, theta: Array) -> list[tuple[Terms, Array, Array]]:
        return [self._differentiated(part, theta) for part in self.terms]

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the kernel: elementwise derivatives in `z`, then two matrix products.

        `weights` may have a last axis of replicates. So may `theta`; if it has none, the
        derivatives are computed once for all replicates.
        """
        xp, size = arrays(), len(theta)
        gradient = hessian = cast(Any, 0.0)
        for part, first, second in self._derivatives(theta):
            signed = -part.basis * part.sign
            gradient += summed(signed, first, weights)
            if weights.ndim == 1 and (size > UNROLLED or not tracing()):
                hessian += dot(signed * (weights * second), part.basis.T)
            elif size > UNROLLED:
                i, j, pair = packed(size)
                hessian += at(summed(signed[i] * part.basis[j], second, weights), pair)
            else:
                products = summed((signed[:, None] * part.basis).reshape(size * size, -1), second, weights)
                hessian += products.reshape(size, size, *weights.shape[1:])
        if not self.sloped:
            return gradient, hessian
        is_slope = broadcasting(np.arange(size) == 1, weights)
        inverse = 1 / theta[1]
        pull = xp.where(is_slope, deaths * inverse, 0)
        return gradient - pull, hessian + xp.where(is_slope[:, None], pull * inverse, 0)

    def scores(self, theta: Array, weights: Array) -> Array:
        """The gradient of each row's part of the kernel, with rows last."""
        total: Any = sum(part.basis * part.sign * first for part, first, _ in self._derivatives(theta))
        if not self.sloped:
            return total
        return total + arrays().where(np.arange(len(theta))[:, None] == 1, self.terms[0].event / theta[1], 0)

    def log_residuals(self, theta: Array, weights: Array) -> Any:
        return sum(part.sign * self.family.standard.log_survival(part.z(theta)) for part in self.terms)

    def carried(self, theta: Array, weights: Array, information: Array) -> Array:
        """Its expected deaths; for a coefficient, times the square of what the other covariates leave of its own."""
        xp, expected = arrays(), -self.log_residuals(theta, weights)
        own = xp.stack([expected] * len(self.family.parameters))
        if not self.covariates:
            return own
        columns, mass = self.terms[0].basis[-len(self.covariates) :], weights * expected
        centred = columns - (dot(columns, mass) / mass.sum())[:, None]
        unexplained = dot(xp.linalg.pinv(dot(centred * mass, centred.T)), centred)
        return xp.concatenate([own, unexplained**2 * expected])

    def line(self, theta: Array) -> tuple[Array, Any, list[Array]]:
        """The terms of `z = intercept + slope * log time - shifts . covariates`, in the caller's units."""
        slope = theta[1] / self.spread[0] if self.sloped else 1.0
        shifts = [theta[self.sloped + k] / self.spread[k] for k in range(1, len(self.spread))]
        intercept = theta[0] - slope * self.centre[0] + sum(s * self.centre[k] for k, s in enumerate(shifts, 1))
        return intercept, slope, shifts

    def named(self, theta: Array) -> list[Array]:
        """The distribution's parameters and the covariates' coefficients, in the order of `names`."""
        intercept, slope, shifts = self.line(theta)
        return [*self.family.from_line(intercept, slope), *(shift / slope for shift in shifts)]


def summed(matrix: Array, terms: Array, weights: Array) -> Array:
    """The weighted sums over rows of `matrix * terms`. `weights`, and `terms` too, may have an axis of replicates."""
    return dot(matrix * terms, weights) if terms.ndim < weights.ndim else dot(matrix, weights * terms)


def has_maximum(
    family: type[Family], time: Array, event: Array, weights: Array, right_ends: Array | None = None
) -> Array:
    """The test that needs no solving: someone died and, for a free slope, someone was seen after the first death."""
    xp = arrays(time, event, weights)
    ends = xp.where(event > 0, time, np.inf) if right_ends is None else right_ends
    first_death = xp.where(weights > 0, broadcasting(ends, weights), np.inf).min(0)
    sloped = len(family.parameters) > 1
    horizon = np.inf
    if sloped or right_ends is not None:
        last = xp.where(weights > 0, broadcasting(time, weights), -np.inf).max(0)
        horizon = last if sloped else xp.where(last > 0, np.inf, 0)
    return (first_death > 0) & (first_death < horizon)


def _log(time: Array) -> Array:
    return arrays().log(arrays().where(time > 0, time, 1))


def _log_sum_exp(z: Array, weights: Array) -> Array:
    xp = arrays()
    top = xp.where(weights > 0, z, -np.inf).max()
    return top + xp.log(dot(weights, xp.exp(xp.minimum(z - top, 0))))
