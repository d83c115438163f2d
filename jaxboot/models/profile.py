"""Profile likelihood-ratio limits.

Each parameter is searched in a coordinate in which it cannot overflow: the located one in its link, a function of the
slope in the slope's log, and a coefficient as it is. Holding that coordinate fixes one linear form of `theta`, given
the slope. A point is carried to the constraint along the direction in which the likelihood falls least. So neither a
covariate's origin nor its range affects the search.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxboot.calling import Array, arrays, constant, outside_transformations, traced_as
from jaxboot.engine.steps import guard
from jaxboot.models.linear import solve
from jaxboot.models.newton import Status, by_gradients_alone, minimise
from jaxboot.models.solver import Solution
from jaxboot.numerics.loops import dot, jacobian, pick, while_loop

_TURNS, _FARTHEST = 80, 1e6
_MANY = 12  # with more parameters, a Hessian costs more than all the gradients that a search needs without one
_SPENT = 1e-12  # the log-likelihood that such a search may leave ungained
_FIRST_ORDER = (
    "Likelihood-ratio limits and p-values have first derivatives alone: a second one misses the movement of the other "
    "parameters. Wald's have derivatives of any order."
)


@jax.custom_jvp
def _once(value: Array) -> Array:
    return value


_once.defjvp(lambda primals, tangents: (guard(primals[0], _FIRST_ORDER, False), tangents[0]))


@traced_as(_once)
def _first_order(value: Array) -> Array:
    """`value` itself. Differentiating it twice warns."""
    return value


class _Parameter:
    """One named parameter of a fit."""

    def __init__(self, solution: Solution, index: Array) -> None:
        xp, self.model, self.index = arrays(), solution.model, index
        family = self.model.family
        self.kinds = ["located" if name == family.located else "slope" for name in family.parameters]
        self.kinds += ["coefficient"] * len(self.model.covariates)
        self.is_slope = xp.array([kind == "slope" for kind in self.kinds])[index]
        self.positive = xp.array([*family.parameters.values(), *[False] * len(self.model.covariates)])[index]
        (form,) = jacobian(lambda theta: [self.form(theta)], solution.theta)
        direction = solve(solution.information, form)
        if self.model.sloped:  # the others move with the slope held, so that one move lands exactly
            is_second = np.arange(len(form)) == 1
            along = solve(solution.information, xp.where(is_second, 1.0, 0.0))
            direction = xp.where(
                self.is_slope, along, xp.where(is_second, 0, direction - along * direction[1] / along[1])
            )
        self.direction = direction / dot(form, direction)

    def _by_kind(self, **formulas: Callable[[int], Array]) -> Array:
        return pick(self.index, lambda k: formulas[self.kinds[k]](k), len(self.kinds))

    def _link(self, k: int, slope: Array) -> tuple[Array, Array]:
        """The located parameter's link at an intercept of 0, and its rise for each unit of intercept."""
        family = self.model.family
        ends = [family.from_line(share * slope, slope)[k] for share in (0.0, 1.0)]
        ends = [arrays().log(end) for end in ends] if family.parameters[family.located] else ends
        return ends[0], (ends[1] - ends[0]) / slope

    def form(self, theta: Array) -> Array:
        intercept, slope, shifts = self.model.line(theta)
        first = len(self.model.family.parameters)
        return self._by_kind(
            located=lambda k: intercept, slope=lambda k: slope, coefficient=lambda k: shifts[k - first]
        )

    def coordinate(self, theta: Array) -> Array:
        form, slope = self.form(theta), self.model.line(theta)[1]

        def located(k: int) -> Array:
            start, rise = self._link(k, slope)
            return start + rise * form

        return self._by_kind(located=located, slope=lambda k: arrays().log(slope), coefficient=lambda k: form / slope)

    def gap(self, theta: Array, value: Array) -> Array:
        """How far the form must move for the coordinate to have this value."""
        slope = self.model.line(theta)[1]

        def located(k: int) -> Array:
            start, rise = self._link(k, slope)
            return (value - start) / rise

        wanted = self._by_kind(located=located, slope=lambda k: self._slope(value), coefficient=lambda k: value * slope)
        return wanted - self.form(theta)

    def _slope(self, value: Array) -> Array:
        return arrays().exp(arrays().where(self.is_slope, value, 0))

    def natural(self, value: Array) -> Array:
        """The parameter at this value of its coordinate."""
        xp, logged = arrays(), self.positive & ~self.is_slope
        return self._by_kind(
            located=lambda k: xp.where(logged, xp.exp(xp.where(logged, value, 0)), value),
            slope=lambda k: self.model.family.from_line(0.0, self._slope(value))[k],
            coefficient=lambda k: value,
        )


class _Coefficient:
    """The same for a model whose named parameters are all linear in `theta`."""

    is_slope = positive = np.False_

    def __init__(self, solution: Solution, index: Array) -> None:
        self.row = arrays().asarray(solution.model.linear_map())[:, index]
        direction = solve(solution.information, self.row)
        self.direction = direction / dot(self.row, direction)

    def coordinate(self, theta: Array) -> Array:
        return dot(self.row, theta)

    def gap(self, theta: Array, value: Array) -> Array:
        return value - self.coordinate(theta)

    def natural(self, value: Array) -> Array:
        return value


def _parameter(solution: Solution, index: Array) -> _Parameter | _Coefficient:
    return _Parameter(solution, index) if solution.model.linear_map() is None else _Coefficient(solution, index)


def _pinned(parameter: _Parameter | _Coefficient, theta: Array, value: Array) -> Array:
    return theta + parameter.direction * parameter.gap(theta, value)


class _Search(NamedTuple):
    """Distances are in standard errors from the estimate."""

    following: Array
    inside: Array
    outside: Array
    warm: Array
    """The last `theta` that is fit to start from."""
    distance: Array
    theta: Array
    miss: Array
    rise: Array
    """The deviance's derivative in the coordinate."""
    endless: Array | np.bool_
    turn: Array | np.int32


def _bearings(solution: Solution, parameter: _Parameter | _Coefficient) -> tuple[Array, Array]:
    """The standard error of a parameter's coordinate, and whether the parameter falls as that rises."""
    centre = parameter.coordinate(solution.theta)
    (row,) = jacobian(lambda theta: [parameter.coordinate(theta)], solution.theta)
    falls = parameter.is_slope & (parameter.natural(centre + 0.1) < parameter.natural(centre))
    return arrays().sqrt(dot(row, solve(solution.information, row))), falls


def profile_limit(solution: Solution, index: Array, z: Array) -> Array:
    """The value of parameter `index` at which the signed root of the profile deviance is `z`.

    It is infinite, or 0 for a positive parameter, where the profile never falls that far; and NaN if the search fails.
    """
    xp, (frozen, target) = arrays(), constant((solution, z))
    parameter, height = _parameter(frozen, index), abs(target)
    centre = parameter.coordinate(frozen.theta)
    error, falls = _bearings(frozen, parameter)
    stride = xp.where(falls == (target < 0), 1, -1) * error
    inverse = _inverse_if_many(frozen)
    tolerance, reach = (1e-7, 12) if stride.dtype == np.float64 else (1e-3, 5)

    def advance(last: _Search) -> _Search:
        """Newton's method on the distance, kept inside a bracket."""
        distance = last.following
        theta, rise, settled = _constrained(frozen, parameter, centre + stride * distance, last.warm, inverse)
        root = xp.sqrt(xp.maximum(_deviance(frozen, theta), 0))
        short = root < height  # an unsettled search overstates the deviance, so it can still show this
        sound = settled & ~xp.isnan(root)
        inside, outside = xp.where(short, distance, last.inside), xp.where(sound & ~short, distance, last.outside)
        guess = distance + (height - root) * 2 * root / (rise * stride)
        ceiling = xp.where(short, xp.minimum(outside, 2 * distance), distance)
        fallback = xp.where(short & (ceiling < outside), ceiling, (inside + ceiling) / 2)
        flat = abs(xp.log(theta[1] / frozen.theta[1])) > reach if frozen.model.sloped else False
        return _Search(
            following=xp.where(sound & (guess > inside) & (guess < ceiling), guess, fallback),
            inside=inside,
            outside=outside,
            warm=xp.where(short | (sound & (root < 2 * height)), theta, last.warm),
            distance=distance,
            theta=theta,
            miss=xp.where(sound, abs(root - height), np.inf),
            rise=rise,
            endless=short & xp.isinf(outside) & ((distance > _FARTHEST) | flat),
            turn=last.turn + 1,
        )

    zero, far = xp.zeros((), stride.dtype), xp.full((), np.inf, stride.dtype)
    first = _Search(zero + height, zero, far, frozen.theta, zero, frozen.theta, far, zero, np.False_, np.int32(0))
    end = while_loop(lambda at: (at.miss > tolerance) & ~at.endless & (at.turn < _TURNS) & frozen.ok, advance, first)

    # One more Newton step, with the data live, gives the limit's gradient by the envelope theorem.
    found = (end.miss < 50 * tolerance) & ~end.endless
    excess = xp.where(found, _deviance(solution, xp.where(found, end.theta, frozen.theta)) - z**2, 0)
    correction = _first_order(excess) / xp.where(found & (z != 0), end.rise, np.inf)
    value = xp.where(found, centre + stride * end.distance, centre) - correction
    value = xp.where(z == 0, parameter.coordinate(solution.theta), value)
    edge = xp.where(target > 0, np.inf, xp.where(parameter.positive, 0, -np.inf))
    return solution.reported(xp.where(found, parameter.natural(value), xp.where(end.endless, edge, np.nan)))


def small_sample(solution: Solution, index: Array, size: Array) -> tuple[Array, Array]:
    """About the mean and the standard deviation of a parameter's signed root, in the direction of its limits.

    They are those of normal regression, in which a fitted spread is too small, and a coefficient's root follows
    Student's distribution. `size` counts the subjects. A model with no spread to fit has neither fault.
    """
    xp, frozen = arrays(), constant(solution)
    if not frozen.model.sloped:
        return xp.zeros(()), xp.ones(())
    parameter, terms = _parameter(frozen, index), len(frozen.theta) - 1
    shift = xp.where(_bearings(frozen, parameter)[1], 1, -1) * (terms + 2 / 3) / xp.sqrt(2 * size)
    variance = xp.where(parameter.is_slope, 1 + (terms + 1) / (3 * size), size / xp.maximum(size - terms - 0.5, 0.5))
    return xp.where(parameter.is_slope, shift, 0), xp.sqrt(variance)


def null_deviance(solution: Solution, index: Array) -> Array:
    """Twice the log-likelihood that is lost by holding coefficient `index` at 0; NaN if the search fails."""
    xp, frozen = arrays(), constant(solution)
    zero, inverse = xp.zeros((), frozen.theta.dtype), _inverse_if_many(frozen)
    parameter = _parameter(frozen, index)
    near, cold = (_pinned(parameter, theta, zero) for theta in (frozen.theta, frozen.model.start(frozen.weights)))
    start = xp.where(_deviance(frozen, near) <= _deviance(frozen, cold), near, cold)  # a strong effect is far from 0
    theta, _, settled = _constrained(frozen, parameter, zero, start, inverse)
    deviance = _first_order(_deviance(solution, xp.where(settled, theta, frozen.theta)))  # by the envelope theorem
    return solution.reported(xp.where(settled, xp.maximum(deviance, 0), np.nan))


def _deviance(solution: Solution, theta: Array) -> Array:
    kernel, weights = solution.model.kernel, solution.weights
    return 2 * (kernel(solution.theta, weights) - kernel(theta, weights))


@outside_transformations
def _inverse_if_many(solution: Solution) -> Array | None:
    """The inverse information of a concrete fit with many parameters."""
    return np.linalg.inv(solution.information) if len(solution.theta) > _MANY else None


def _constrained(
    solution: Solution, parameter: _Parameter | _Coefficient, value: Array, start: Array, inverse: Array | None
) -> tuple[Array, Array, Array]:
    """The best `theta` with the coordinate held at `value`, the deviance's derivative in it, and whether it settled.

    With the `inverse` information, a search that needs no Hessian is tried first.
    """
    xp, model, weights, direction = arrays(), solution.model, solution.weights, parameter.direction
    deaths = model.deaths(weights)

    def gap_slope(theta: Array) -> Array:
        return jacobian(lambda at: [parameter.gap(at, value)], theta)[0]

    def rise(theta: Array, gradient: Array) -> Array:
        widening = jacobian(lambda at: [parameter.gap(theta, at[0])], xp.reshape(value, 1))[0][0]
        return 2 * dot(gradient, direction) * widening

    start = _pinned(parameter, start, value)
    if inverse is not None:
        gradient_at, slope = model.gradient_at(weights), gap_slope(start)  # with no slope to fit, the gap is linear

        def free_gradient(theta: Array) -> Array:
            gradient = gradient_at(_pinned(parameter, theta, value))
            return (gradient + dot(gradient, direction) * (gap_slope(theta) if model.sloped else slope)) / deaths

        free = by_gradients_alone(free_gradient, start, inverse * deaths, _SPENT / float(deaths), sloped=model.sloped)
        if free is not None:
            theta = _pinned(parameter, free, value)
            return theta, rise(theta, gradient_at(theta)), np.array(True)

    pull = dot(solution.information, direction)
    stay = pull[:, None] * pull / dot(pull, direction)  # a move along `direction` changes nothing, so give it a cost

    def objective(theta: Array) -> Array:
        return -model.kernel(_pinned(parameter, theta, value), weights) / deaths

    def slopes(theta: Array) -> tuple[Array, Array]:
        gradient, hessian = model.slopes(_pinned(parameter, theta, value), weights, deaths)
        turn = xp.eye(len(theta)) + direction[:, None] * gap_slope(theta)
        return dot(gradient, turn) / deaths, (dot(turn.T, dot(hessian, turn)) + stay) / deaths

    free, status = minimise(objective, slopes, start, model)
    theta = _pinned(parameter, free, value)
    return theta, rise(theta, model.slopes(theta, weights, deaths)[0]), status != Status.NOT_CONVERGED.value
