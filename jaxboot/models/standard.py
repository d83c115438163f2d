"""The standard distributions of `z = intercept + slope * log T`, written to hold far into the tails."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, arrays, traced_as
from jaxboot.numerics import normal

_EXP_LIMIT = 40.0
_logistic = traced_as(lax.logistic)(lambda z: 1 / (1 + np.exp(-z)))


class Standard(NamedTuple):
    log_survival: Callable[[Array], Array]
    log_hazard: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    """The inverse of `log_survival`."""
    by_hand: Callable[[Array, Array], tuple[Array, Array]] | None = None
    """`derivatives` as a formula, which runs in NumPy too."""

    def log_likelihood(self, z: Array, event: Array) -> Array:
        return event * self.log_hazard(z) + self.log_survival(z)

    def log_cumulative_hazard(self, z: Array) -> Array:
        """`log(-log_survival(z))`, also where the hazard itself would underflow or overflow."""
        if self == EXTREME_VALUE:
            return z
        xp = arrays()
        if self not in (LOGISTIC, NORMAL):
            return xp.log(-self.log_survival(z))
        log_dead = self.log_survival(-z)  # these two are symmetric
        rare = log_dead < math.log(xp.finfo(z.dtype).eps)
        return xp.where(rare, log_dead, xp.log(-self.log_survival(xp.where(rare, 0, z))))

    def derivatives(self, z: Array, event: Array) -> tuple[Array, Array]:
        """The first and second derivatives of `log_likelihood` in `z`."""
        if self.by_hand is not None:
            return self.by_hand(z, event)

        def first(z: Array) -> Array:
            return jax.jvp(lambda z: self.log_likelihood(z, event), (z,), (jnp.ones_like(z),))[1]

        return jax.jvp(first, (z,), (jnp.ones_like(z),))


def _softplus(z: Array) -> Array:
    return arrays().logaddexp(z, 0)


def _logistic_derivatives(z: Array, event: Array) -> tuple[Array, Array]:
    dead = _logistic(z)
    return event - (1 + event) * dead, (1 + event) * dead * (dead - 1)


def _capped_exp(z: Array) -> Array:
    return arrays().exp(arrays().where(z < _EXP_LIMIT, z, _EXP_LIMIT))


def _tamed_exp(z: Array) -> Array:
    """`exp`, continued along its tangent where survival is long since 0, so that no row overflows a fit."""
    return _capped_exp(z) * arrays().where(z < _EXP_LIMIT, 1, 1 + z - _EXP_LIMIT)


def _extreme_derivatives(z: Array, event: Array) -> tuple[Array, Array]:
    hazard = _capped_exp(z)  # past the cap, the curvature is kept: it only shortens a step from there
    return event - hazard, -hazard


def _normal_derivatives(z: Array, event: Array) -> tuple[Array, Array]:
    hazard = normal.hazard(z)
    return (event - 1) * hazard - event * z, (event - 1) * hazard * (hazard - z) - event


def _normal_inverse(log_survival: Array) -> Array:
    xp, upper = arrays(), log_survival < -math.log(2)
    z = normal.normal_quantile(xp.where(upper, xp.exp(log_survival), -xp.expm1(log_survival)))
    return xp.where(upper, -z, z)


LOGISTIC = Standard(
    lambda z: -_softplus(z),
    lambda z: z - _softplus(z),
    lambda s: arrays().log(-arrays().expm1(s)) - s,
    _logistic_derivatives,
)
EXTREME_VALUE = Standard(lambda z: -_tamed_exp(z), lambda z: z, lambda s: arrays().log(-s), _extreme_derivatives)
NORMAL = Standard(
    normal.log_survival, lambda z: normal.log_density(z) - normal.log_survival(z), _normal_inverse, _normal_derivatives
)
