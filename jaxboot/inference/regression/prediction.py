"""Predictions from one fit, with limits by the delta method."""

import dataclasses
from collections.abc import Callable
from typing import Generic

import jax
import numpy as np

from jaxboot import incidents
from jaxboot.annotations import Scales, Side, V
from jaxboot.calling import Array, Number, Tree, arrays, run, seen
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula, kernel
from jaxboot.errors import InputError, concerning, warn
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.regression import delta
from jaxboot.inference.regression.delta import Basis, LogHazard
from jaxboot.inference.regression.waiting import in_pieces
from jaxboot.inference.result import Interval, Limit, Result, interval_from, labelled
from jaxboot.models.partial import capped_exp
from jaxboot.numerics import safe
from jaxboot.numerics.loops import in_turn
from jaxboot.numerics.normal import normal_quantile
from jaxboot.statistics.predicted import Predicted, Subject
from jaxboot.statistics.statistic import estimand_of
from jaxboot.statistics.survival import Quantile
from jaxboot.trees import each, pytree

_Z = 1.959963984540054  # the standard error of a step function's quantile is read from its 95% limits
_ROUNDED = (
    "A prediction has rounded to an end of its range, so its limits on this scale mean nothing. Leave scale out, for "
    "limits from the log of the cumulative hazard."
)


def _estimates(predicted: Predicted, basis: Basis, *, platform: str | None) -> tuple[Tree, Tree, LogHazard | None]:
    def compute() -> tuple[Tree, Tree, LogHazard | None]:
        value, logs = predicted.of_fit(basis.solution, basis.sample), None
        if predicted.reads_hazard:
            logs = (delta.of_family_hazard if predicted.is_parametric else delta.of_cox_hazard)(predicted, basis)
            fall = capped_exp(logs.estimate) if predicted.kind == "survival" else 0.0
            error = capped_exp(logs.estimate - fall) * logs.standard_error
            error = arrays().where(logs.estimate < np.inf, error, 0)
        elif _steps(predicted):
            error = delta.of_cox_quantile(predicted, basis, value)
        else:
            error = (delta.of_family if predicted.is_parametric else delta.of_cox)(predicted, basis)
        return value, each(lambda leaf, error: safe.undefined_if(arrays().isnan(leaf), error), value, error), logs

    return platforms.on_platform(platform, compute)


_by_formula, _by_gradient = formula(_estimates), kernel(_estimates)


@formula
def _quantile_limit(predicted: Predicted, basis: Basis, spread: Array, z: Array, *, platform: str | None) -> Array:
    """The time at which the cumulative hazard is `z` standard errors past its value at the quantile."""
    xp, quantile = arrays(), predicted.functional
    assert quantile is not None
    p = -xp.expm1(xp.log1p(-quantile.at) * xp.exp(z * spread))
    if predicted.several and (found := predicted.searched(basis.solution, basis.sample, p)) is not None:
        return found

    def one(given: tuple[Subject, Array]) -> Array:
        moved = Quantile(given[1], quantile.plateau, quantile.tail)
        return dataclasses.replace(predicted, statistic=moved, subjects=given[0]).of_fit(basis.solution, basis.sample)

    given = (predicted.subjects, p)
    return platforms.on_platform(platform, lambda: in_turn(one, given) if predicted.several else one(given))


def _for_subjects(function: Callable[..., Tree], predicted: Predicted, *by_subject: Array) -> Tree:
    """A function of a prediction, and of values for its subjects, with a progress bar if they take long."""
    if predicted.shares_work or not predicted.several:
        return function(predicted, *by_subject)

    def of_piece(piece: tuple[Subject, tuple[Array, ...]]) -> Tree:
        return function(dataclasses.replace(predicted, subjects=piece[0]), *piece[1])

    return in_pieces(of_piece, (predicted.subjects, by_subject))


def _step_limit(predicted: Predicted, basis: Basis, spread: Array, z: Array | np.float64) -> Array:
    return _for_subjects(lambda part, spread: run(_quantile_limit, part, basis, spread, z), predicted, spread)


def _hazard_limit(predicted: Predicted, logs: LogHazard) -> Limit:
    """Normal limits for the log of the cumulative hazard, carried back to that hazard or to the survival."""

    def limit(p: Array) -> Array:
        shift = safe.multiply(normal_quantile(p), logs.standard_error)
        if predicted.kind == "survival":
            return arrays().exp(-capped_exp(logs.estimate - shift))
        return arrays().exp(logs.estimate + shift)

    return limit


def _steps(predicted: Predicted) -> bool:
    return not predicted.is_parametric and predicted.kind == "quantile"


def _members(function: Callable[..., Tree], predicted: Predicted, *trees: Tree) -> Tree:
    """A function of each prediction in a dict of them, and of its parts of the trees."""
    if not (parts := predicted.members()):
        return function(predicted, *trees)
    found = {}
    for name, part in parts.items():
        with concerning(repr(name)):
            found[name] = _members(function, part, *(tree[name] for tree in trees))
    return found


@pytree
class Prediction(Result, Generic[V]):
    """A statistic of the curve that a fit gives a subject. Several subjects lie along a first axis."""

    estimate: V
    standard_error: V
    statistic: Predicted
    _spread: Tree
    _basis: Basis
    _logs: Tree = None
    """The `LogHazard` of each part that has one. None in a prediction that an earlier release pickled."""

    def interval(self, level: Number = 0.95, scale: Scales = None, side: Side = "both") -> Interval[V]:
        """Normal limits, by default on the log-log scale for a survival probability, and the log scale for a time.

        A quantile of a Cox model's curve is a step function. Its limits are the times at which the curve reaches the
        limits of its height there.
        """
        names = set()

        def limits(part: Predicted, estimate: Tree, error: Tree, spread: Tree, logs: LogHazard | None) -> Tree:
            if _steps(part):
                cautions.check_spread((error == 0).all(), "The standard error is 0")
                return lambda p: _step_limit(part, self._basis, spread, normal_quantile(p))
            estimand = estimand_of(part)
            chosen = scale_of(scale or estimand.scale)
            names.add(chosen.name)
            if logs is not None and chosen.name == estimand.scale:
                cautions.check_spread((logs.standard_error == 0).all(), "The standard error is 0")
                return _hazard_limit(part, logs)
            if logs and seen((logs.standard_error > 0) & ((estimate == 0) | (estimate == estimand.range[1]))):
                warn(_ROUNDED)
            each(lambda error: cautions.check_spread((error == 0).all(), "The standard error is 0"), error)
            return each(chosen.wald, estimate, spread)

        if self._basis.sample.time.ndim > 1 and not self.statistic.is_parametric:
            raise InputError("This is a stack of predictions. Ask for this interval inside the mapped function.")
        logs = _members(lambda _: None, self.statistic) if self._logs is None else self._logs
        found = _members(limits, self.statistic, self.estimate, self.standard_error, self._spread, logs)
        interval = interval_from(self.estimate, found, "delta-method", level, side, " and ".join(sorted(names)))
        if self._basis.sample.time.ndim == 1:
            cautions.check_range(interval, self.statistic, instead="" if scale else "jb.bootstrap on fit.model.predict")
        return labelled(interval, self.statistic)


def predict(predicted: Predicted, basis: Basis) -> Prediction:
    def estimates(part: Predicted) -> list[Tree]:
        direct = part.is_parametric or part.reads_hazard or _steps(part)
        if not direct and (reason := part.why_not_smooth(basis.sample)):
            raise InputError(f"The delta method does not apply. {reason} Or use jb.bootstrap on jb.cox(...).predict.")
        program = _by_formula if direct else _by_gradient
        value, spread, logs = _for_subjects(lambda piece: run(program, piece, basis), part)
        if not _steps(part):
            return [*(part.arrange(tree) for tree in (value, spread, spread)), logs]
        low, high = (_step_limit(part, basis, spread, np.float64(z)) for z in (-_Z, _Z))
        return [value, arrays().where(high == np.inf, np.inf, (high - low) / (2 * _Z))[()], spread, None]

    found = _members(estimates, predicted)
    value, error, spread, logs = (_members(lambda _, parts, i=i: parts[i], predicted, found) for i in range(4))
    if any(incidents.found(leaf == np.inf, "a prediction was infinite") for leaf in jax.tree.leaves(value)):
        warn("A prediction is infinite: the curve never reaches that quantile, or has no mean. Try jb.restricted_mean.")
    return Prediction(
        estimate=value, standard_error=error, statistic=predicted, _spread=spread, _basis=basis, _logs=logs
    )
