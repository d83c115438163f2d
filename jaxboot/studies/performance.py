"""How well methods did in a study: the measures of Morris, White and Crowther (2019)."""

import dataclasses
import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxboot import checks, incidents
from jaxboot.calling import Array, Number, Tree, arrays, if_concrete, real, returned
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.intervals.ranks import mean_error, moments
from jaxboot.inference.result import Result
from jaxboot.numerics import safe
from jaxboot.studies.coverage import misses, nominal_level
from jaxboot.studies.factors import in_words, plain
from jaxboot.studies.outputs import Outputs, methods_of, outputs_of
from jaxboot.studies.power import rejections, share_error
from jaxboot.trees import named_leaves, pytree, static

MEASURES = ("bias", "empirical_se", "model_se", "rmse", "coverage", "power")
LOSSES = {
    "failures": "gave no finite estimate, and are left out of every measure",
    "standard_error": "lack a finite standard error, and are left out of the model SE",
    "interval": "lack an interval, and are left out of the coverage",
    "p_value": "lack a p-value, and count as not rejecting",
}
"""What is done with the trials that `failures` and `missing` count."""


@pytree
class Performance(Result):
    """The performance measures of a study, with their Monte Carlo errors.

    Each has the shape and structure of one trial's estimate, within a dict by method if there are several. A measure
    is None where the results lack what it needs.
    """

    bias: Tree
    empirical_se: Tree
    model_se: Tree
    rmse: Tree
    coverage: Tree
    power: Tree
    monte_carlo_error: dict[str, Tree]
    """The error of each of those six, by its name."""
    trials: Tree
    """The number of trials behind the measures: all but the failures."""
    failures: Tree
    """The number whose estimate is NaN or infinite."""
    missing: dict[str, Tree]
    """How many of the `trials` lack their "standard_error", their "interval" and their "p_value"."""
    truth: Tree
    level: Tree
    """The intervals' nominal level, where it is known."""
    alpha: Tree
    """The tests' level, where the trials gave p-values and not just their rejections."""
    _drawn: dict[str, Tree]
    """Each trial's "estimate", "low" and "high", for the zip plot."""
    methods: tuple[Hashable, ...] = static(default=())

    @property
    def losses(self) -> dict[str, Tree]:
        """`failures` and `missing` in one dict."""
        return {"failures": self.failures, **self.missing}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PerformanceGrid(Result):
    """The performance measures in each scenario."""

    scenarios: list[dict[str, Any]]
    results: list[Performance]


@public
def performance(
    results: Mapping[Any, Any], truth: Tree, *, level: Number | None = None, alpha: Number = 0.05
) -> Performance:
    """Bias, standard errors, RMSE, coverage and power, with Monte Carlo errors (Morris, White and Crowther, 2019).

    A trial whose estimate is NaN or infinite is a failure. It is counted, warned of, and left out of every measure,
    coverage and power among them. Over the `k` other trials:

        bias          mean(estimate) - truth              +- empirical_se / sqrt(k)
        empirical_se  sd(estimate)                        +- empirical_se / sqrt(2 (k - 1))
        model_se      sqrt(mean(se^2))                    +- sd(se^2) / (2 model_se sqrt(k))
        rmse          sqrt(mean((estimate - truth)^2))    +- sd((estimate - truth)^2) / (2 rmse sqrt(k))
        coverage      the share of intervals that hold the truth, and
        power         the share of p-values that are at most `alpha`, each +- sqrt(share (1 - share) / k)

    One of the `k` that lacks a finite standard error, or an interval, is left out of that measure alone. One that
    lacks a p-value counts as not rejecting. For the power over all trials, failures too, use `jb.power`.

    Args:
        results: a dict of "estimate" and any of "standard_error", "interval" and "p_value", stacked by trial; or a
            dict of such dicts, by method. Each part is an array, or a dict of them by quantity. An interval is a
            `jb.Interval` or a pair, and a p-value may be a `jb.Test` or a boolean. A test needs no estimate.
        truth: a number, or an array like one trial's estimate; or a dict of those by method, by quantity, or by both.
        level: the intervals' nominal level, for tables and plots. By default it is the one that they were made with.
        alpha: the tests' level.

    Returns:
        A `Performance`. It prints as a table for a paper, which `to_latex`, `to_markdown` and `to_html` also give,
        and `to_frame` has the unrounded numbers. Each of those takes `measures=`, to choose the columns.

    >>> result = jb.performance({"estimate": [1.0, 2.0, 3.0, 6.0], "p_value": [0.2, 0.04, 0.01, 0.001]}, truth=2)
    >>> float(result.bias), float(result.power), round(float(result.monte_carlo_error["bias"]), 2)
    (1.0, 0.75, 1.08)
    """
    result = _judged(results, truth, level, alpha)
    _report([result], [""])
    return result


def by_scenario(
    scenarios: list[dict[str, Any]], results: Sequence[Tree], truth: Tree, level: Number | None, alpha: Number
) -> PerformanceGrid:
    """`performance` in each scenario, with one warning for them all."""
    names = [in_words(row, scenario) for row, scenario in zip(plain(scenarios), scenarios)]
    found = []
    for name, scenario, result in zip(names, scenarios, results):
        try:
            found.append(_judged(result, _truth_in(scenario, truth), level, alpha))
        except InputError as error:
            raise InputError(f"In the scenario {name}: {error}") from None
    _report(found, names)
    return PerformanceGrid(scenarios, found)


def _truth_in(scenario: Mapping[str, object], truth: Tree) -> Tree:
    if isinstance(truth, Mapping):
        return {name: _truth_in(scenario, part) for name, part in truth.items()}
    if not callable(truth):
        return truth
    try:
        inspect.signature(truth).bind(**scenario)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"truth must take the scenario's keywords ({error}). End its arguments with **_ to ignore some."
        ) from None
    return truth(**scenario)


def _through(function: Callable[[Any], object], like: Tree, tree: Tree) -> Tree:
    """The function at each place in `tree` where `like` has its `Outputs`."""
    if isinstance(like, Outputs):
        return function(tree)
    return {name: _through(function, part, tree[name]) for name, part in like.items()}


def _judged(results: Mapping[Any, Any], truth: Tree, level: Number | None, alpha: Number) -> Performance:
    methods, size = methods_of(results), checks.number("alpha (a fraction, such as 0.05)", alpha, 0, 1)
    outputs = outputs_of(results, truth)
    measured = _through(lambda own: _measured(own, level, size), outputs, outputs)

    def field(name: str) -> Tree:
        tree = _through(lambda found: found.get(name), outputs, measured)
        return tree if any(True for _ in named_leaves(tree)) else None

    return Performance(
        **{name: field(name) for name in (*MEASURES, "trials", "failures", "truth", "level", "alpha")},
        monte_carlo_error={name: field(f"{name} error") for name in MEASURES},
        missing={part: field(f"missing {part}") for part in LOSSES if part != "failures"},
        _drawn={name: field(name) for name in ("estimate", "low", "high")},
        methods=methods,
    )


def _root_mean_square(values: Array) -> tuple[Array, Array]:
    """With its Monte Carlo error, by the delta method. NaN values are left out."""
    squares = values**2
    root, spread = safe.sqrt(moments(squares).mean), mean_error(squares)
    return root, arrays().where(spread == 0, 0, safe.divide(spread, 2 * root))


def _measured(outputs: Outputs, level: Number | None, alpha: Array) -> dict[str, Any]:
    """One quantity's measures, their errors and its counts, as far as its outputs allow."""
    xp, (shape, truth, estimate, standard_error, interval, p_value) = arrays(), outputs
    worked = xp.ones(shape, bool) if estimate is None else xp.isfinite(estimate)
    k = worked.sum(0)
    found: dict[str, Any] = {"trials": k, "truth": truth}
    if estimate is not None and truth is not None:
        errors = safe.undefined_if(~worked, estimate - truth)
        _, bias, deviation = moments(errors)
        found["failures"] = len(worked) - k
        found["bias"], found["bias error"] = bias, mean_error(errors)
        found["empirical_se"], found["empirical_se error"] = deviation, safe.divide(deviation, xp.sqrt(2 * (k - 1)))
        found["rmse"], found["rmse error"] = _root_mean_square(errors)
    if standard_error is not None:
        if incidents.found(negative := worked & (standard_error < 0), "a standard error was negative"):
            raise InputError(f"{standard_error[negative][0]:g} is no standard error. Return NaN where there is none.")
        given = worked & xp.isfinite(standard_error)
        root, error = _root_mean_square(safe.undefined_if(~given, standard_error))
        found["model_se"], found["model_se error"] = (checks.unless(negative.any(0), x) for x in (root, error))
        found["missing standard_error"] = k - given.sum(0)
    if interval is not None and truth is not None:
        low, high = safe.undefined_if(~worked, interval.low), safe.undefined_if(~worked, interval.high)
        given, above, below = misses(low, high, truth)
        count = given.sum(0)
        share = safe.undefined_if(xp.isnan(truth), (given & ~above & ~below).sum(0) / count)
        found["coverage"], found["coverage error"] = share, share_error(share, count)
        found["missing interval"] = k - count
        if interval.about or level is not None:
            found["level"] = nominal_level(interval.about, level)
    if p_value is not None:
        share = xp.where(worked, rejections(p_value, alpha), 0).sum(0) / k
        found["power"], found["power error"] = share, share_error(share, k)
        found["missing p_value"] = (worked & xp.isnan(real(p_value))).sum(0)
        found["alpha"] = alpha if p_value.dtype.kind == "f" else None
    drawn = {} if interval is None else {"estimate": estimate, "low": interval.low, "high": interval.high}
    return returned(found) | drawn


@if_concrete
def _report(results: Sequence[Performance], scenarios: Sequence[str]) -> None:
    """Say where most trials were lost, once for each kind of loss."""
    for kind, fate in LOSSES.items():
        lost = [
            (int(np.max(count)), index, name)
            for index, result in enumerate(results)
            for name, count in named_leaves(result.losses[kind])
            if np.any(count)
        ]
        if not lost:
            continue
        most, index, name = max(lost, key=lambda entry: entry[0])
        field = ".failures" if kind == "failures" else f".missing[{kind!r}]"
        place = " in ".join(filter(None, [name and repr(name), scenarios[index]]))
        if len(lost) == 1:
            words = f"For {place}: {most:,} trials {fate}" if place else f"{most:,} trials {fate}"
        else:
            words = f"Up to {most:,} trials {fate} (most for {place})"
        if len(results) > 1:
            words += f"; this is so in {len({entry[1] for entry in lost}):,} of {len(results):,} scenarios"
        warn(f"{words}; see {field}.")
