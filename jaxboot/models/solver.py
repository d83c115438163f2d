"""Fit a model to one row of weights, and differentiate the fit implicitly."""

import enum
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, Number, arrays, constant, standard, tracing
from jaxboot.engine import platforms, vmaps
from jaxboot.models import linear
from jaxboot.models.fittable import Fittable
from jaxboot.models.linear import BATCH_LAST, inner, solve_modified
from jaxboot.models.newton import Status, damped_newton, minimise, verdict
from jaxboot.models.searches import (
    Point,
    by_gradients,
    by_newton,
    by_sweeps,
    deaths_of,
    in_one_loop,
    mean_slopes,
    quick_by_gradients,
    quick_by_newton,
    settled_by_gradients,
)
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot, jacobian

if TYPE_CHECKING:
    import optax

_RIDGE_STEPS = 50
_FAR = 50  # a search that got this far was running away, and its Hessian has no digits left
_ROUNDING = 1e-10  # the most error in a risk set's sum that a concrete fit accepts; its replicates may have more


class Solution(NamedTuple):
    """A fit. Where it failed, `theta` and `information` are harmless stand-ins, and every reported number is NaN."""

    model: Any
    weights: Array
    theta: Array
    information: Array
    status: Array

    @staticmethod
    def at(model: Any, weights: Array, theta: Array, status: Array, harmless: Array) -> "Solution":
        """A fit from `solve_batch`. It has no information, and no gradient."""
        theta = jnp.where(status == Status.CONVERGED.value, theta, harmless)
        return Solution(model, weights, theta, jnp.full((len(theta), len(theta)), np.nan), status)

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
    model: Fittable,
    weights: Array,
    parent: Array,
    optimizer: "optax.GradientTransformation | None" = None,
    *,
    start: Array | None = None,
    effort: Effort = Effort.FULL,
) -> Solution:
    """The fit at `weights`. Under a transformation it starts from a fit that a whole batch shares.

    Args:
        parent: the weights of that fit; or `weights` itself, if there is none.
        start: that fit's `theta`, if it is known.
    """
    xp, (still, held, shared, start) = arrays(), constant((model, weights, parent, start))
    if not tracing():
        point, cold = _alone(model, weights)
    elif weights is parent and optimizer is None and (found := _by_itself(still, held)) is not None:
        point, cold = found
    else:
        point, cold = _search(still, held, shared, start, optimizer, effort)
        if start is None:  # with no death the cold start lies so far out that any step looks short
            point = point._replace(status=xp.where(still.deaths(held) > 0, point.status, np.int8(Status.NO_MLE)))
    if model.may_cancel and start is None:
        errors, deaths = still.rounding_errors(point.theta, held)
        if tracing():  # the other sums cannot be made ready, so a fit that has lost its digits fails
            lost = dot(errors, deaths) > xp.finfo(errors.dtype).eps ** 0.3 * deaths.sum()
            lost &= point.status == Status.CONVERGED.value
            point = point._replace(status=xp.where(lost, np.int8(Status.NOT_CONVERGED), point.status))
        elif point.status != Status.CONVERGED or errors.max() > _ROUNDING:
            return solve(model.steadied(), weights, parent)
    ok = point.status == Status.CONVERGED.value
    theta = xp.where(ok, point.theta, cold)
    information = xp.where(ok, point.hessian * still.deaths(held), xp.eye(len(cold)))
    if tracing():
        theta, information = _root(theta, information, ok, model, weights)
    return Solution(model, weights, theta, information, point.status)


def solve_batch(model: Fittable, weights: Array, start: Array) -> tuple[Array, Array]:
    """`theta` and the status for each column of weights, by the quick search of a model with a costly Hessian."""
    search, batch = functools.partial(settled_by_gradients, model, start), weights.shape[1]
    with platforms.across(batch):
        if batch == 1:
            return jax.tree.map(lambda leaf: leaf[..., None], search(weights[:, 0]))
        return search(weights) if len(start) <= BATCH_LAST else jax.vmap(search, 1, -1)(weights)


def _unsolved(theta: Array) -> Point:
    return Point(theta, arrays().eye(len(theta)), arrays().asarray(Status.NOT_CONVERGED.value, np.int8))


def _alone(model: Fittable, weights: Array) -> tuple[Point, Array]:
    """One concrete fit, in NumPy: the safeguarded search, and one more step to reach the last digits."""
    cold, deaths = model.start(weights), deaths_of(model, weights)
    theta, status = _safeguarded(None, True, cold, model, weights)
    gradient, hessian = mean_slopes(model, theta, weights, deaths)
    return Point(theta - solve_modified(hessian, gradient)[0], hessian, status), cold


def ridge(model: Fittable, weights: Array) -> Array | None:
    """As columns, the directions in which Newton's plain steps on a concrete likelihood find no end; else None."""
    theta, deaths, rule = model.start(weights), deaths_of(model, weights), damped_newton()
    for _ in range(_RIDGE_STEPS):
        gradient, hessian = mean_slopes(model, theta, weights, deaths)
        if not np.isfinite(hessian).all():
            break
        if (status := verdict(theta, gradient, hessian, model)[0]) == Status.CONVERGED:
            return None
        if status == Status.NO_MLE and np.abs(theta).max() < _FAR:
            curvatures, directions = np.linalg.eigh(hessian)
            return directions[:, curvatures <= max(curvatures[0], 1e-6)]
        theta = theta + rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0]
    return np.nan_to_num(theta)[:, None]


def _by_itself(model: Fittable, weights: Array) -> tuple[Point, Array] | None:
    """`_search` for a fit that shares nothing with others; None unless one loop of Newton's steps suits the model."""
    cold = model.start(weights)
    if platforms.on_cpu() and (sweep := model.sweep(weights)) is not None:
        point = vmaps.in_lanes(functools.partial(by_sweeps, model), sweep, cold)
    elif model.concave and not model.costly_hessian:
        slopes = functools.partial(mean_slopes, model, weights=weights, deaths=deaths_of(model, weights))
        point = in_one_loop(model, slopes, cold)
    else:
        return None
    return point._replace(status=_final(model, weights, point.status, newton=True)), cold


def _final(model: Fittable, weights: Array, status: Array, *, newton: bool) -> Array:
    """The status after a safeguarded search, by Newton's method or another."""
    possible = model.possible(weights)
    if model.flat and newton:  # on a concave likelihood, Newton's method fails only for want of a maximum
        possible &= status == Status.CONVERGED.value
    return arrays().where(possible, status, np.int8(Status.NO_MLE))


def _search(
    model: Fittable,
    weights: Array,
    parent: Array,
    start: Array,
    optimizer: "optax.GradientTransformation | None",
    effort: Effort,
) -> tuple[Point, Array]:
    """Where the search ended, and a point at which all formulas are harmless."""
    cold = model.start(parent) if start is None else start
    if optimizer is not None:
        point = _unsolved(_safeguarded(optimizer, True, cold, model, parent)[0])
    else:
        rough = by_newton
        quick: Callable[[tuple[Fittable, Array], Array], Point] = functools.partial(
            quick_by_newton, screen=effort is not Effort.NONE
        )
        if model.costly_hessian:
            rough, quick = by_gradients, quick_by_gradients
        shared = (model, rough(model, parent, cold) if start is None else start)
        point = vmaps.batch_last(quick, shared, weights) if len(cold) <= BATCH_LAST else quick(shared, weights)
    if effort is Effort.FULL:
        pending = point.status == Status.NOT_CONVERGED.value
        point = vmaps.finish(functools.partial(_careful, optimizer), pending, point, model, weights, cold)
    return point, cold


def _objective(model: Fittable, weights: Array, theta: Array) -> Array:
    return -model.kernel(theta, weights) / deaths_of(model, weights)


def _safeguarded(
    optimizer: "optax.GradientTransformation | None", wanted: Number, start: Array, model: Fittable, weights: Array
) -> tuple[Array, Array]:
    """The point at which the optimizer reaches a verdict, and that verdict."""
    possible, objective = model.possible(weights), functools.partial(_objective, model, weights)
    slopes = functools.partial(mean_slopes, model, weights=weights, deaths=deaths_of(model, weights))
    theta, status = minimise(objective, slopes, start, model, optimizer=optimizer, wanted=wanted & possible)
    return theta, _final(model, weights, status, newton=optimizer is None)


def _careful(
    optimizer: "optax.GradientTransformation | None",
    pending: Array,
    point: Point,
    model: Fittable,
    weights: Array,
    cold: Array,
) -> Point:
    """The safeguarded search, from the better of the point reached so far and the cold start."""
    reached, fresh = jax.vmap(functools.partial(_objective, model, weights))(jnp.stack([point.theta, cold]))
    theta, status = _safeguarded(optimizer, pending, jnp.where(reached <= fresh, point.theta, cold), model, weights)
    found = Point(theta, mean_slopes(model, theta, weights, deaths_of(model, weights))[1], status)
    return jax.tree.map(functools.partial(jnp.where, pending), found, point)


@jax.custom_jvp
def _root(theta: Array, information: Array, ok: Array, model: Fittable, weights: Array) -> tuple[Array, Array]:
    """`theta` and `information`, differentiated as the root of the score equation and the Hessian there.

    The rule calls `_root` again, so derivatives of any order are implicit.
    """
    return theta, information


@_root.defjvp
@standard()
def _root_jvp(
    primals: tuple[Array, Array, Array, Fittable, Array], tangents: tuple[Array, Array, Array, Fittable, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (theta, information), (ok, *data), changes = _root(*primals), primals[2:], tangents[3:]

    def slopes(theta: Array, model: Fittable, weights: Array) -> tuple[Array, Array]:
        return model.slopes(theta, weights, model.deaths(weights))

    push = jax.jvp(lambda *data: slopes(theta, *data)[0], tuple(data), changes)[1]
    shift = jnp.where(ok, -linear.solve(information, push), 0)
    bend = jax.jvp(lambda *point: slopes(*point)[1], (theta, *data), (shift, *changes))[1]
    return (theta, information), (shift, jnp.where(ok, bend, 0))
