"""Fit a model to one row of weights, and differentiate the fit implicitly."""

import enum
import functools
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Number, arrays, constant, standard, tracing
from jaxboot.engine import vmaps
from jaxboot.models import linear
from jaxboot.models.linear import BATCH_LAST, inner, solve_modified
from jaxboot.models.newton import Status, damped_newton, minimise, moved, verdict
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot, jacobian

_ROUGH_STEPS, _SHORT_STEP = 16, 2e-3
_FAR = 50  # a search that got this far was running away, and its Hessian has no digits left


class Model(Protocol):
    """A pytree that can be fitted. Where `weights` has a last axis of replicates, so have the results."""

    @property
    def sloped(self) -> bool:
        """Whether `theta[1]` must stay positive."""

    @property
    def flat(self) -> float:
        """The curvature, for each death, that counts as none; 0 unless the likelihood is concave."""

    def start(self, weights: Array) -> Array: ...

    def deaths(self, weights: Array) -> Array: ...

    def possible(self, weights: Array) -> Array:
        """False where no solving is needed to see that there is no maximum."""

    def kernel(self, theta: Array, weights: Array) -> Array:
        """The log-likelihood, but for a constant."""

    def slopes(self, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of minus the kernel."""


class _Point(NamedTuple):
    """Where a search ended, with the Hessian per death there."""

    theta: Array
    hessian: Array
    status: Array


class Solution(NamedTuple):
    """A fit. Where it failed, `theta` and `information` are harmless stand-ins, and every reported number is NaN."""

    model: Any
    weights: Array
    theta: Array
    information: Array
    status: Array

    @property
    def ok(self) -> Array:
        return self.status == Status.CONVERGED.value

    def reported(self, value: Array) -> Array:
        return arrays().where(self.ok, value, np.nan)

    def estimate(self) -> dict[str, Array]:
        return dict(zip(self.model.names, map(self.reported, self.model.named(self.theta))))

    def _sides(self) -> tuple[list[Array], list[Array]]:
        """Each named parameter's gradient in theta, and that gradient solved against the observed information."""
        rows = jacobian(self.model.named, self.theta)
        return rows, [linear.solve(self.information, row) for row in rows]

    def standard_error(self, middle: Array | None = None) -> dict[str, Array]:
        """By the observed information; or with the `middle` of a sandwich, which is the variance of the score."""

        def error(row: Array, solved: Array) -> Array:
            """Far from the covariates' origin, a parameter can be so extreme that its square would overflow."""
            unit = constant(arrays().abs(row).max()) if self.model.covariates else 1.0
            return unit * safe.sqrt(inner(row / unit if middle is None else dot(middle, solved / unit), solved / unit))

        errors = map(error, *self._sides())
        return dict(zip(self.model.names, map(self.reported, errors)))

    def covariance(self, middle: Array | None = None) -> Array:
        rows, solved = map(arrays().stack, self._sides())
        return self.reported(dot(rows if middle is None else dot(solved, middle), solved.T))


class Effort(enum.Enum):
    """What a program holds for the replicates on which Newton's plain steps fail."""

    NONE = enum.auto()
    """Nothing: they end as not converged."""
    SCREEN = enum.auto()
    """The test for those that plainly have no MLE."""
    FULL = enum.auto()
    """That test, and the safeguarded search."""


def solve(
    model: Model,
    weights: Array,
    parent: Array,
    optimizer: Any = None,
    *,
    start: Array | None = None,
    effort: Effort = Effort.FULL,
) -> Solution:
    """The fit at `weights`. Under a transformation it starts from a fit that a whole batch shares.

    Args:
        parent: the weights of that fit.
        start: that fit's `theta`, if it is known.
    """
    xp, (still, held, parent, start) = arrays(), constant((model, weights, parent, start))
    point, cold = _search(still, held, parent, start, optimizer, effort) if tracing() else _alone(model, weights)
    ok = point.status == Status.CONVERGED.value
    theta = xp.where(ok, point.theta, cold)
    information = xp.where(ok, point.hessian * still.deaths(held), xp.eye(len(cold)))
    if tracing():
        theta, information = _root(theta, information, ok, model, weights)
    return Solution(model, weights, theta, information, point.status)


def _unsolved(theta: Array) -> _Point:
    return _Point(theta, arrays().eye(len(theta)), arrays().asarray(Status.NOT_CONVERGED.value, np.int8))


def _alone(model: Model, weights: Array) -> tuple[_Point, Array]:
    """One concrete fit, in NumPy: the safeguarded search, and one more step to reach the last digits."""
    cold, deaths = model.start(weights), _deaths(model, weights)
    theta, status = _safeguarded(None, True, cold, model, weights)
    gradient, hessian = _mean_slopes(model, theta, weights, deaths)
    return _Point(theta - solve_modified(hessian, gradient)[0], hessian, status), cold


def ridge(model: Model, weights: Array) -> Array | None:
    """As columns, the directions in `theta` in which a concrete likelihood has no maximum; None if it has one."""
    theta, status = _safeguarded(None, True, model.start(weights), model, weights)
    if status == Status.CONVERGED:
        return None
    hessian = _mean_slopes(model, theta, weights, _deaths(model, weights))[1]
    if not abs(theta).max() < _FAR or not np.isfinite(hessian).all():
        return np.nan_to_num(theta)[:, None]
    curvatures, directions = np.linalg.eigh(hessian)
    return directions[:, curvatures <= max(curvatures[0], 1e-6)]


def _search(
    model: Model, weights: Array, parent: Array, start: Array, optimizer: Any, effort: Effort
) -> tuple[_Point, Array]:
    """Where the search ended, and a point at which all formulas are harmless."""
    cold = model.start(parent) if start is None else start
    if optimizer is not None:
        point = _unsolved(_safeguarded(optimizer, True, cold, model, parent)[0])
    else:
        shared = (model, _rough(model, parent, cold) if start is None else start)
        quick = functools.partial(_quick, screen=effort is not Effort.NONE)
        point = vmaps.batch_last(quick, shared, weights) if len(cold) <= BATCH_LAST else quick(shared, weights)
    if effort is Effort.FULL:
        pending = point.status == Status.NOT_CONVERGED.value
        point = vmaps.finish(functools.partial(_careful, optimizer), pending, point, model, weights, cold)
    return point, cold


def _deaths(model: Model, weights: Array) -> Array:
    deaths = model.deaths(weights)
    return arrays().where(deaths > 0, deaths, 1)


def _mean_slopes(model: Model, theta: Array, weights: Array, deaths: Array) -> tuple[Array, Array]:
    """The derivatives per death, so that tolerances mean the same at any sample size."""
    gradient, hessian = model.slopes(theta, weights, deaths)
    share = 1 / deaths
    return gradient * share, hessian * share


def _narrow(array: Array) -> Array:
    return array.astype(np.float32) if array.dtype.kind == "f" else array


def _rough(model: Model, weights: Array, theta: Array) -> Array:
    """Newton steps in float32, with no line search. A fit stops once its step is short, whatever the others do."""
    model, weights, rough = jax.tree.map(_narrow, (model, weights, theta))
    deaths, rule = _deaths(model, weights), damped_newton()

    def advance(carry: Any) -> Any:
        theta, moving, turn = carry
        gradient, hessian = _mean_slopes(model, theta, weights, deaths)
        step = jnp.where(moving, rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0], 0)
        return moved(theta, step, model.sloped), inner(step, step) > _SHORT_STEP**2, turn + 1

    first = (rough, jnp.ones(deaths.shape, bool), np.int32(0))
    if weights.ndim > 1:  # replicates share their start, which makes the first step a matrix product
        first = advance(first)
    return lax.while_loop(lambda c: c[1].any() & (c[2] < _ROUGH_STEPS), advance, first)[0].astype(theta.dtype)


def _quick(shared: tuple[Model, Array], weights: Array, *, screen: bool) -> _Point:
    """Rough steps, then one at full precision that also tells whether they were enough.

    Where they were, that step is so short that the Hessian follows it to first order, with no new exponentials.
    """
    model, start = shared
    theta = _rough(model, weights, start)
    slopes = functools.partial(_mean_slopes, model, weights=weights, deaths=_deaths(model, weights))
    (gradient, hessian), change = jax.linearize(slopes, theta)
    status, step = verdict(theta, gradient, hessian, model)
    failed = status != Status.CONVERGED.value
    status = jnp.where(failed, np.int8(Status.NOT_CONVERGED), status)  # what looks like a ridge needs a careful search
    if screen:
        none = np.int8(Status.NO_MLE)
        status = lax.cond(failed.any(), lambda: jnp.where(model.possible(weights), status, none), lambda: status)
    step = lax.optimization_barrier(step)  # or XLA computes it again in each of its many users
    return _Point(moved(theta, step, model.sloped), hessian + change(step)[1], status)


def _objective(model: Model, weights: Array, theta: Array) -> Array:
    return -model.kernel(theta, weights) / _deaths(model, weights)


def _safeguarded(optimizer: Any, wanted: Number, start: Array, model: Model, weights: Array) -> tuple[Array, Array]:
    """The point at which the optimizer reaches a verdict, and that verdict."""
    possible, objective = model.possible(weights), functools.partial(_objective, model, weights)
    slopes = functools.partial(_mean_slopes, model, weights=weights, deaths=_deaths(model, weights))
    theta, status = minimise(objective, slopes, start, model, optimizer=optimizer, wanted=wanted & possible)
    if model.flat and optimizer is None:  # on a concave likelihood, Newton's method fails only for want of a maximum
        possible &= status == Status.CONVERGED.value
    return theta, arrays().where(possible, status, np.int8(Status.NO_MLE))


def _careful(optimizer: Any, pending: Array, point: _Point, model: Model, weights: Array, cold: Array) -> _Point:
    """The safeguarded search, from the better of the point reached so far and the cold start."""
    reached, fresh = jax.vmap(functools.partial(_objective, model, weights))(jnp.stack([point.theta, cold]))
    theta, status = _safeguarded(optimizer, pending, jnp.where(reached <= fresh, point.theta, cold), model, weights)
    found = _Point(theta, _mean_slopes(model, theta, weights, _deaths(model, weights))[1], status)
    return jax.tree.map(functools.partial(jnp.where, pending), found, point)


@jax.custom_jvp
def _root(theta: Array, information: Array, ok: Array, model: Model, weights: Array) -> tuple[Array, Array]:
    """`theta` and `information`, differentiated as the root of the score equation and the Hessian there.

    The rule calls `_root` again, so derivatives of any order are implicit.
    """
    return theta, information


@_root.defjvp
@standard()
def _root_jvp(primals: Any, tangents: Any) -> Any:
    (theta, information), (ok, *data), changes = _root(*primals), primals[2:], tangents[3:]

    def slopes(theta: Array, model: Model, weights: Array) -> tuple[Array, Array]:
        return model.slopes(theta, weights, model.deaths(weights))

    push = jax.jvp(lambda *data: slopes(theta, *data)[0], tuple(data), changes)[1]
    shift = jnp.where(ok, -linear.solve(information, push), 0)
    bend = jax.jvp(lambda *point: slopes(*point)[1], (theta, *data), (shift, *changes))[1]
    return (theta, information), (shift, jnp.where(ok, bend, 0))
