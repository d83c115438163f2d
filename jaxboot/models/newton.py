"""Newton's method as an optax transformation, and the loop that runs any optax optimizer to a verdict."""

import enum
import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxboot.calling import Array, Number, Tree, arrays, outside_transformations, seen
from jaxboot.models.fittable import Fittable
from jaxboot.models.linear import inner, solve_modified
from jaxboot.numerics.loops import while_loop

if TYPE_CHECKING:
    import optax

_NEWTON_TURNS, _OTHER_TURNS = 100, 20_000
_PLAIN_TURNS, _SETTLED = 12, 3e-6
_QUASI_TURNS = 40
_ARMIJO, _SHORTEST = 1e-4, 2.0**-40

QuasiState: TypeAlias = tuple[Array, Array, Array]
"""An inverse Hessian, the last step and the last gradient."""
_Carry: TypeAlias = tuple[Array, Tree, Array | np.int8, Array | np.int32]
"""`theta`, the optimizer's state, the status and the turn."""


class Status(enum.IntEnum):
    """How a replicate ended."""

    CONVERGED = 0
    """It has a value."""
    NO_MLE = 1
    NOT_CONVERGED = 2
    UNDEFINED = 3
    """It is NaN for a reason other than a fit's, such as `inf - inf`."""


def _damped(step: Array, gradient: Array) -> Array:
    return step / arrays().sqrt(arrays().maximum(-inner(step, gradient), 1))


@functools.cache
def damped_newton() -> "optax.GradientTransformationExtraArgs":
    """The step `-H^-1 g`, with `H` made positive definite, and shortened where its length in `H`'s norm passes 1."""
    import optax  # imported on first use, as it doubles the time to import jaxboot

    def update(
        updates: Array, state: optax.EmptyState, params: Array | None = None, *, hessian: Array, **_: object
    ) -> tuple[Array, optax.EmptyState]:
        xp = arrays()
        updates = xp.asarray(updates)
        step, _definite = solve_modified(xp.asarray(hessian), updates)
        return _damped(-step, updates), state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)


@functools.cache
def retreating_newton() -> "optax.GradientTransformationExtraArgs":
    """`damped_newton` for a convex objective, with a line search that needs no value of it and no loop of its own.

    A step went too far if the objective rises at its end over half as steeply as it fell at its start, or is undefined
    there. The next update then takes half of it back. `update` is given Newton's `full_step`. The state is the last
    good point, and the gradient there.
    """
    import optax

    def update(
        updates: Array, state: tuple[Array, Array], params: Array, *, full_step: Array, **_: object
    ) -> tuple[Array, tuple[Array, Array]]:
        xp, (good, slope) = arrays(), state
        taken = params - good
        too_far = ~(inner(updates + slope / 2, taken) <= 0) & (inner(taken, taken) > 0)
        step = xp.where(too_far, -taken / 2, _damped(full_step, updates))
        return step, (xp.where(too_far, good, params), xp.where(too_far, slope, updates))

    return optax.GradientTransformationExtraArgs(lambda params: (params, 0 * params), update)


@functools.cache
def quasi_newton() -> "optax.GradientTransformation":
    """The BFGS step, damped likewise. Its state is an inverse Hessian, the last step and the last gradient.

    Unlike optax's own it takes a last axis of replicates, and starts from the inverse Hessian that `init` is given.
    """
    import optax

    def update(updates: Array, state: QuasiState, params: Array | None = None) -> tuple[Array, QuasiState]:
        xp, (inverse, last, before) = arrays(), state
        change = updates - before
        curvature, pulled = (last * change).sum(0), (inverse * change).sum(1)
        share = xp.where(curvature > 0, 1 / xp.where(curvature > 0, curvature, 1), 0)
        half = share * (last * (1 + share * (change * pulled).sum(0)) / 2 - pulled)
        inverse = inverse + half[:, None] * last + last[:, None] * half
        step = (inverse * updates).sum(1)
        step = -step / xp.sqrt(xp.maximum((step * updates).sum(0), 1))
        return step, (inverse, step, updates)

    return optax.GradientTransformation(lambda inverse: (inverse, 0 * inverse[0], 0 * inverse[0]), update)


def _halving() -> "optax.GradientTransformationExtraArgs":
    """Armijo's backtracking. Unlike optax's own it runs in NumPy too, so that a single fit compiles nothing."""
    import optax

    def update(
        updates: Array,
        state: optax.EmptyState,
        params: Array,
        *,
        value: Array,
        grad: Array,
        value_fn: Callable[..., Array],
        **extras: object,
    ) -> tuple[Array, optax.EmptyState]:
        xp, wanted = arrays(), inspect.signature(value_fn).parameters
        extras = {name: extra for name, extra in extras.items() if name in wanted}
        params, value, promise = xp.asarray(params), xp.asarray(value), _ARMIJO * inner(updates, xp.asarray(grad))
        noise = 64 * xp.finfo(updates.dtype).eps

        def too_long(size: Array) -> Array:
            falls = xp.asarray(value_fn(params + size * updates, **extras)) <= value + size * promise + noise
            return ~falls & (size > _SHORTEST)

        size = while_loop(too_long, lambda size: size / 2, xp.ones((), updates.dtype))
        return xp.where(size > _SHORTEST, size * updates, 0), state

    return optax.GradientTransformationExtraArgs(lambda params: optax.EmptyState(), update)


@functools.cache
def newton() -> "optax.GradientTransformationExtraArgs":
    """The default optimizer of fits: a damped Newton step, halved until the objective falls.

    Its `update` takes a vector of parameters, and the keywords `hessian`, `value`, `grad` and `value_fn`. `value_fn`
    is given `hessian` too, if it has such a parameter.
    """
    import optax

    return optax.chain(damped_newton(), _halving())


def moved(theta: Array, step: Array, sloped: bool) -> Array:
    """`theta + step`, keeping the slope positive. `step` may have a last axis of replicates, and so may `theta`."""
    xp, ones = arrays(), [1] * (step.ndim - 1)
    theta = theta if theta.ndim == step.ndim else theta.reshape(-1, *ones)
    is_slope = (sloped & (np.arange(len(theta)) == 1)).reshape(-1, *ones)
    return xp.where(is_slope, xp.maximum(theta + step, theta / 4), theta + step)


def verdict(theta: Array, gradient: Array, hessian: Array, model: Fittable) -> tuple[Array, Array]:
    """The status at `theta`, and the full Newton step, which squares a converged fit's error.

    A fit has converged when that step is tiny. Where it stays long although nothing is left to gain, or the
    information is singular, the likelihood has a ridge and no maximum.
    """
    xp = arrays()
    tiny, long, spent = (3e-5, 1e-3, 1e-12) if theta.dtype == xp.float64 else (1e-3, 2e-2, 1e-6)
    step, definite = solve_modified(hessian, gradient, model.flat)
    shares = [abs(step[k]) / (abs(theta[k]) + (0 if model.sloped and k == 1 else 1)) for k in range(len(theta))]
    length = sum(shares)
    gain = inner(step, gradient)
    ridge = ((gain < spent) & (length > long)) | ((gain < spent + 10 * model.flat) & ~definite)
    status = xp.where(ridge, Status.NO_MLE.value, Status.NOT_CONVERGED.value)
    return xp.where(definite & (length < tiny), Status.CONVERGED.value, status).astype(np.int8), -step


@outside_transformations
def _unguarded(slopes: Callable[[Array], tuple[Array, Array]], theta: Array, model: Fittable) -> Array | None:
    """The concrete minimum, if damped steps reach it with no line search, as they nearly always do."""
    rule, sloped = damped_newton(), model.sloped
    for _ in range(_PLAIN_TURNS):
        gradient, hessian = slopes(theta)
        step = rule.update(gradient, rule.init(theta), theta, hessian=hessian)[0]
        if not step @ step > _SETTLED**2:
            status, step = verdict(theta, gradient, hessian, model)
            return moved(theta, step, sloped) if status == Status.CONVERGED else None
        theta = moved(theta, step, sloped)
    return None


def by_gradients_alone(
    gradient_at: Callable[[Array], Array], theta: Array, inverse: Array, gain: float, *, sloped: bool
) -> Array | None:
    """The concrete point at which BFGS steps from this inverse Hessian have under `gain` left to gain; else None."""
    rule = quasi_newton()
    state = rule.init(inverse)
    for _ in range(_QUASI_TURNS):
        step, state = rule.update(gradient := gradient_at(theta), state)
        if not np.isfinite(step).all():
            break
        if abs(step @ gradient) < gain:
            return theta
        theta = moved(theta, step, sloped)
    return None


def minimise(
    objective: Callable[[Array], Array],
    slopes: Callable[[Array], tuple[Array, Array]],
    start: Array,
    model: Fittable,
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    wanted: Number = True,
) -> tuple[Array, Any]:
    """Run an optax optimizer on an objective of order 1 until there is a verdict. Returns the point and its status."""
    import optax

    if optimizer is None and seen(wanted) and (found := _unguarded(slopes, start, model)) is not None:
        return found, np.int8(Status.CONVERGED)
    xp, turns = arrays(), _NEWTON_TURNS if optimizer is None else _OTHER_TURNS
    optimizer = optax.with_extra_args_support(newton() if optimizer is None else optimizer)

    def value_fn(theta: Array, hessian: Array | None = None) -> Array:
        value = objective(theta)
        return xp.where(xp.isnan(value), np.inf, value)

    def going(carry: _Carry) -> Array:
        theta, _, status, turn = carry
        return wanted & (status == Status.NOT_CONVERGED.value) & (turn < turns) & xp.isfinite(theta).all()

    def advance(carry: _Carry) -> _Carry:
        theta, state, _, turn = carry
        gradient, hessian = slopes(theta)
        status, last_step = verdict(theta, gradient, hessian, model)
        extras = {"value": value_fn(theta), "grad": gradient, "value_fn": value_fn, "hessian": hessian}
        step, state = optimizer.update(gradient, state, theta, **extras)
        step = xp.where(status == Status.CONVERGED.value, last_step, step)
        return moved(theta, step, model.sloped), state, status, turn + 1

    first: _Carry = (start, optimizer.init(start), np.int8(Status.NOT_CONVERGED), np.int32(0))
    theta, _, status, _ = while_loop(going, advance, first)
    return theta, status
