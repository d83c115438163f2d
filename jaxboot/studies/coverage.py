"""How often intervals miss."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, Number, Tree, arrays, if_concrete, real, returned, seen
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.intervals.ranks import moments
from jaxboot.inference.result import Result
from jaxboot.numerics import safe
from jaxboot.studies.power import share_error
from jaxboot.trees import each, pytree, static, unzip

_MARGIN, _LOPSIDED = 2.58, 1.5


@pytree
class Coverage(Result):
    """Error rates of intervals over trials, with the verdicts of Arasan and Adam (2014).

    Each field has the shape and structure of one trial's interval end.
    """

    left: Tree
    """The share of intervals whose low end is above the truth."""
    right: Tree
    """The share whose high end is below it."""
    mean_length: Tree
    trials: Tree
    """The number of intervals behind the shares."""
    undefined: Tree
    """The number with a NaN end, which are left out."""
    level: Array
    side: str = static(default="both")

    @public
    def _error(self, share: Tree) -> Tree:
        return each(share_error, share, self.trials)

    @property
    def total(self) -> Tree:
        return each(lambda left, right: left + right, self.left, self.right)

    @property
    def standard_error(self) -> Tree:
        """The Monte Carlo error of `total`."""
        return self._error(self.total)

    @property
    def left_standard_error(self) -> Tree:
        return self._error(self.left)

    @property
    def right_standard_error(self) -> Tree:
        return self._error(self.right)

    @property
    def margin(self) -> Tree:
        """2.58 Monte Carlo errors of a total error that is exactly nominal."""
        return each(lambda error: _MARGIN * error, self._error(each(lambda _: 1 - self.level, self.trials)))

    @property
    def conservative(self) -> Tree:
        """Whether `total` is more than `margin` below `1 - level`."""
        return each(lambda total, margin: total < 1 - self.level - margin, self.total, self.margin)

    @property
    def anticonservative(self) -> Tree:
        """Whether `total` is more than `margin` above `1 - level`."""
        return each(lambda total, margin: total > 1 - self.level + margin, self.total, self.margin)

    @property
    def asymmetric(self) -> Tree:
        """Whether one side errs at least 1.5 times as often as the other. A one-sided bound never does."""

        def lopsided(left: Array, right: Array) -> Array:
            xp = arrays()
            uneven = xp.maximum(left, right) >= _LOPSIDED * (1 - 1e-9) * xp.minimum(left, right)
            return uneven & (left + right > 0) & (self.side == "both")

        return each(lopsided, self.left, self.right)

    @property
    def verdict(self) -> Tree:
        """The verdicts that hold, in words, or "nominal" if none does.

        An asymmetry that is under 2.58 Monte Carlo errors of the difference between the sides is marked so.
        """
        advice = "Use .conservative, .anticonservative, .asymmetric."
        checks.untraced(self, f"A verdict is text, which cannot be traced. {advice}")

        def words(trials: int, left: float, right: float, *holds: bool) -> str:
            asymmetric = "asymmetric"
            if (left - right) ** 2 * trials <= _MARGIN**2 * (left + right):
                asymmetric += " (within Monte Carlo error)"
            names = ("conservative", "anticonservative", asymmetric)
            found = [word for word, held in zip(names, holds) if held]
            return ", ".join(found) or ("nominal" if trials else "undefined")

        flags = (self.left, self.right, self.conservative, self.anticonservative, self.asymmetric)
        return each(lambda *leaves: np.vectorize(words, otypes=[object])(*leaves)[()], self.trials, *flags)


@public
def coverage(interval: Any, truth: Tree, level: Number | None = None) -> Coverage:
    """Judge a study's intervals, stacked by trial, against the truth. An end that equals the truth covers it.

    `truth` is one number, or has the structure of an interval's end; `level` is the intervals' nominal level. By
    default it is the one that they were made with, which `jb.study` hands on, or 0.95 if they do not say.

    >>> result = jb.coverage(jb.Interval(low=[0, 2, 0, 0], high=[3, 3, 3, 3]), truth=1)
    >>> float(result.left), float(result.right)
    (0.25, 0.0)
    """
    about = getattr(interval, "about", {})
    assumed, level = level is None and not about, nominal_level(about, level)
    if not isinstance(interval, tuple | list) or len(interval) != 2:
        raise InputError("interval must be a pair (low, high), with one entry for each trial in each.")
    if any(map(_is_boolean, jax.tree.leaves(tuple(interval)))):
        raise InputError(
            "interval holds booleans, and needs the limits (low, high). For the share of trials in which something "
            "is true, use jb.power."
        )
    try:
        low, high = (jax.tree.map(real, end, is_leaf=lambda part: isinstance(part, list)) for end in interval)
        low = each(lambda _, leaf: leaf, interval[0], low) if isinstance(interval[0], dict) else low
        truths = truth if isinstance(truth, dict) else each(lambda _: truth, low)
        parts = each(_rates, low, high, truths)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"low, high and truth must be numbers with matching names and shapes ({error}).") from None
    fields = dict(zip(("left", "right", "mean_length", "trials", "undefined"), unzip(low, parts, 5)))
    result = Coverage(**fields, level=level, side=about.get("side", "both"))
    _report(result, assumed)
    return result


def nominal_level(about: Mapping[str, Any], level: Number | None) -> Array:
    """The level that was asked for, or else the one in an interval's `about`, or else 0.95."""
    level = checks.level(about.get("level", 0.95) if level is None else level)
    if about and seen(~arrays(level).isclose(level, about["level"])):
        warn(f"These are {100 * about['level']:.10g}% intervals, and are being judged against level={level:g}.")
    return level


def _is_boolean(leaf: object) -> bool:
    return isinstance(leaf, bool) or getattr(leaf, "dtype", None) == np.bool_


@if_concrete
def _report(result: Coverage, assumed: bool) -> None:
    def check(count: Array) -> None:
        if lost := np.max(count):
            warn(f"{lost:,} intervals are undefined (NaN), and are left out of the error rates; see .undefined.")

    each(check, result.undefined)
    if assumed and any(map(np.any, jax.tree.leaves((result.conservative, result.anticonservative)))):
        warn("These intervals do not say their level, and miss the 95% that was assumed. Pass level= to confirm it.")


def _rates(low: Array, high: Array, truth: Numbers) -> tuple[Array, ...]:
    xp, truth = arrays(), checks.number("truth", truth, ends="[]", scalar=False)
    if (
        low.ndim == 0
        or len(low) == 0
        or low.shape != high.shape
        or np.broadcast_shapes(low.shape, truth.shape) != low.shape
    ):
        raise InputError("low and high need equal shapes, with trials along the first axis, and truth must fit them.")
    defined, above, below = misses(low, high, truth)
    trials = defined.sum(0)
    length = moments(xp.where(low == high, 0, high - low)).mean
    return returned((above.sum(0) / trials, below.sum(0) / trials, length, trials, len(low) - trials))


def misses(low: Array, high: Array, truth: Array) -> tuple[Array, Array, Array]:
    """Whether each interval has both its ends, whether it lies above the truth, and whether it lies below."""
    xp = arrays()
    defined = ~(xp.isnan(low) | xp.isnan(high))
    tolerance = safe.rounding(low.dtype)
    if seen(turned := ((low > high) & ~safe.tied(low, high, tolerance)).sum(0)):
        warn(
            f"{turned.max():,} intervals have their low end above their high end, and so cannot cover. "
            "Check that the pair is (low, high)."
        )
    above = defined & (low > truth) & ~safe.tied(low, truth, tolerance)
    below = defined & (high < truth) & ~safe.tied(high, truth, tolerance)
    return defined, above, below
