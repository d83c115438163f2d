"""How often a test rejects."""

from typing import Any

from jaxboot import checks
from jaxboot.calling import Array, Number, Tree, arrays, real, returned, seen
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.groups.outcome import Test
from jaxboot.inference.result import Result
from jaxboot.numerics import safe
from jaxboot.trees import each, pytree, unzip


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
    alpha: Any


def _p_values(given: Any) -> Tree:
    if isinstance(given, dict):
        return {name: _p_values(part) for name, part in given.items()}
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        raise InputError("These are intervals, and power needs p-values. Return those, or use jb.coverage.")
    given = getattr(given, "p_value", given) if isinstance(given, Test) else given
    try:
        return _p_values(given) if isinstance(given, dict) else real(given)
    except (TypeError, ValueError):
        raise InputError(f"p_values must be numbers, tests or a dict of them, not {type(given).__name__}.") from None


@public
def power(p_values: Any, alpha: Number = 0.05) -> Power:
    """The share of a study's p-values, stacked by trial, that are at most `alpha`.

    >>> result = jb.power([0.01, 0.05, 0.2, 0.6])
    >>> float(result.estimate), float(result.standard_error)
    (0.5, 0.25)
    """
    xp, alpha, p_values = arrays(), checks.number("alpha (a fraction, such as 0.05)", alpha, 0, 1), _p_values(p_values)

    def rate(p: Array) -> tuple[Array, ...]:
        if p.ndim == 0 or len(p) == 0:
            raise InputError("p_values needs one entry for each trial, along its first axis, as jb.study gives them.")
        if seen(outside := (p < 0) | (p > 1)):
            raise InputError(
                f"{p[outside][0]:g} is no p-value. Pass the p-values alone; on a grid, name them with of=."
            )
        lost = xp.isnan(p).sum(0)
        if seen(lost):
            warn(f"{lost.max():,} trials have no p-value (NaN), and count as not rejecting; see .undefined.")
        share = safe.undefined_if(outside.any(0) | xp.isnan(alpha), (p <= alpha * (1 + 1e-7)).mean(0))
        return returned((share, xp.sqrt(share * (1 - share) / len(p)), 0 * lost + len(p), lost))

    return Power(*unzip(p_values, each(rate, p_values), 4), alpha)  # type: ignore[call-arg]
