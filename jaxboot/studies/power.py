"""How often a test rejects."""

from typing import Any

import jax

from jaxboot import checks
from jaxboot.calling import Array, Number, Tree, arrays, real, returned, seen
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.groups.outcome import Test
from jaxboot.inference.result import Result
from jaxboot.numerics import safe
from jaxboot.trees import each, pytree, static, unzip

_ALPHA = 0.05


@pytree
class Power(Result):
    """The share of trials that reject: a test's power, or its size if the null is true.

    Each field has the shape and structure of one trial's p-values.
    """

    estimate: Tree
    standard_error: Tree
    """The Monte Carlo error."""
    trials: Tree
    undefined: Tree
    """The trials with no p-value (NaN). They count among those that did not reject."""
    alpha: Array
    decided: bool = static(default=False)
    """Whether the trials gave only their rejections, so that `alpha` played no part."""


def outcomes_of(given: object) -> Tree:
    """Arrays of p-values as floats, and those of rejections in their own type."""
    given = given.p_value if isinstance(given, Test) else given
    if isinstance(given, dict):
        return {name: outcomes_of(part) for name, part in given.items()}
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        raise InputError("These are intervals, and power needs p-values. Return those, or use jb.coverage.")
    try:
        values, own = real(given), arrays(given).asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"p_values must be numbers, tests or a dict of them, not {type(given).__name__}.") from None
    if values.ndim == 0 or len(values) == 0:
        raise InputError("p_values needs one entry for each trial, along its first axis, as jb.study gives them.")
    if isinstance(given, list | tuple) and values.ndim > 1 and len(values) < values.shape[1]:
        warn(
            f"These are read as {len(values):,} trials of {values.shape[1]:,} tests each. If the trial returned "
            f"{len(values):,} tests, return them in a dict; if not, pass an array."
        )
    return own if _is_decision(own) else values


@public
def power(p_values: Any, alpha: Number = 0.05) -> Power:
    """The share of a study's p-values, stacked by trial, that are at most `alpha`.

    Booleans, or the integers 0 and 1, are not p-values: they say whether each trial rejected.

    >>> result = jb.power([0.01, 0.05, 0.2, 0.6])
    >>> float(result.estimate), float(result.standard_error)
    (0.5, 0.25)
    >>> float(jb.power([True, True, True, False]).estimate)
    0.75
    """
    alpha, outcomes = checks.number("alpha (a fraction, such as 0.05)", alpha, 0, 1), outcomes_of(p_values)
    decided = all(_is_decision(leaf) for leaf in jax.tree.leaves(outcomes))
    if decided and seen(alpha != _ALPHA):
        warn(f"alpha={alpha:g} changes nothing here: the trials gave rejections, not p-values.")
    rates = each(lambda values: _rate(values, alpha), outcomes)
    return Power(*unzip(outcomes, rates, 4), alpha, decided=decided)  # type: ignore[call-arg, misc]


def _is_decision(values: Array) -> bool:
    return values.dtype.kind in "biu"


def share_error(share: Number, trials: Number) -> Array:
    """The binomial Monte Carlo error of a share of trials."""
    return arrays().sqrt(share * (1 - share) / trials)


def rejections(outcomes: Array, alpha: Array) -> Array:
    """1 for each trial that rejects, and 0 for the others, among which are those with no p-value."""
    xp, values, trials = arrays(), real(outcomes), len(outcomes)
    if seen(outside := (values < 0) | (values > 1)):
        raise InputError(
            f"{values[outside][0]:g} is no p-value. Pass the p-values alone; on a grid, name them with of=."
        )
    if _is_decision(outcomes):
        rejected = values == 1
    else:
        rejected, ends = values <= alpha * (1 + 1e-7), ((values == 0) | (values == 1)).sum(0)
        if seen((ends > 0) & (ends + xp.isnan(values).sum(0) == trials)):
            warn(
                "Every p-value is exactly 0 or 1, and 0 counts as a rejection. If these say whether each trial "
                "rejected, pass them as booleans."
            )
    return safe.undefined_if(outside | xp.isnan(alpha), real(rejected))


def _rate(outcomes: Array, alpha: Array) -> tuple[Array, ...]:
    trials, lost = len(outcomes), arrays().isnan(real(outcomes)).sum(0)
    if seen(lost):
        warn(f"{lost.max():,} trials have no p-value (NaN), and count as not rejecting; see .undefined.")
    share = rejections(outcomes, alpha).mean(0)
    return returned((share, share_error(share, trials), 0 * lost + trials, lost))
