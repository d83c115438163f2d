"""The standard distributions of `z = intercept + slope * log T`, written to hold far into the tails."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxboot.calling import Array

_EXP_LIMIT = 40.0


class Standard(NamedTuple):
    log_survival: Callable[[Array], Array]
    log_hazard: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    """The inverse of `log_survival`."""

    def log_likelihood(self, z: Array, event: Array) -> Array:
        return event * self.log_hazard(z) + self.log_survival(z)


@jax.custom_jvp
def _softplus(z: Array) -> Array:
    return jnp.logaddexp(z, 0)


@_softplus.defjvp
def _softplus_jvp(primals: Any, tangents: Any) -> Any:
    return _softplus(*primals), lax.logistic(*primals) * tangents[0]  # one exponential serves both derivatives


def _tamed_exp(z: Array) -> Array:
    """`exp`, continued along its tangent where survival is long since 0, so that no row overflows a fit."""
    within = jnp.where(z < _EXP_LIMIT, z, _EXP_LIMIT)
    return jnp.exp(within) * jnp.where(z < _EXP_LIMIT, 1, 1 + z - _EXP_LIMIT)


def _normal_log_survival(z: Array) -> Array:
    return jax.scipy.special.log_ndtr(-z, series_order=8)


def _normal_inverse(log_survival: Array) -> Array:
    upper = log_survival < -math.log(2)
    z = jax.scipy.special.ndtri(jnp.where(upper, jnp.exp(log_survival), -jnp.expm1(log_survival)))
    return jnp.where(upper, -z, z)


LOGISTIC = Standard(lambda z: -_softplus(z), lambda z: z - _softplus(z), lambda s: jnp.log(-jnp.expm1(s)) - s)
EXTREME_VALUE = Standard(lambda z: -_tamed_exp(z), lambda z: z, lambda s: jnp.log(-s))
NORMAL = Standard(
    _normal_log_survival, lambda z: -(z * z + math.log(2 * math.pi)) / 2 - _normal_log_survival(z), _normal_inverse
)
