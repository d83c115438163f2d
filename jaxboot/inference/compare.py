"""Compare two groups."""

import dataclasses
from typing import Any

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, arrays, is_traced, returned
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, muted, public, warn
from jaxboot.inference.bootstrap import report
from jaxboot.inference.double import DoubleBootstrap
from jaxboot.inference.resampling import CASE, Recipe
from jaxboot.inference.result import Limit
from jaxboot.inference.scales import scale_of
from jaxboot.numerics.roots import bisect
from jaxboot.sample import Sample, check_sample
from jaxboot.schemes import Scheme
from jaxboot.schemes.rows import Case
from jaxboot.statistics.combine import Contrast, WithError, as_statistic
from jaxboot.trees import each, pytree, static


@pytree
class Comparison(DoubleBootstrap):
    """The bootstrap of a difference or ratio. Inner replicates are drawn only if a double interval is asked for."""

    by: str = static()
    kind: str = static()
    levels: tuple[Any, ...] = static()
    """The first and the second group."""

    @property
    def description(self) -> str:
        """The contrast in words, such as "treated minus control"."""
        first, second = self.levels if len(self.levels) == 2 else ("first", "second")
        return f"{second} {'minus' if self.kind == 'difference' else 'over'} {first}"

    def p_value(self, method: str = "percentile", *, null: Any = None, scale: Any = None, side: str = "both") -> Tree:
        """The smallest `1 - level` at which the interval leaves out `null`: 0 for a difference, 1 for a ratio.

        `side` is the interval's: "lower" tests for a contrast above `null`. A method that reads order statistics
        cannot resolve a tail of less than one replicate, so its p-value stops at `1 / (replicates + 1)` per side.
        """
        null = float(self.kind == "ratio") if null is None else checks.number("null", null)
        checks.choice("side", side, ("both", "lower", "upper"))
        xp, least = arrays(), 0 if method == "normal" else 1 / (self.recipe.replicates + 1)

        def invert(estimate: Array, limit: Limit) -> Array:
            zeros = np.zeros(np.shape(estimate))
            with muted():
                below = bisect(lambda p: limit(p) > null, zeros, zeros + 1, 50)
                above = bisect(lambda p: limit(1 - p) < null, zeros, zeros + 1, 50)
                undefined = xp.isnan(limit(zeros + 0.025)) | xp.isnan(limit(zeros + 0.975))
            if not is_traced(undefined) and undefined.any():
                warn(f"The p-value is NaN, since the {method} interval is undefined.")
            tail = {"lower": below, "upper": above, "both": xp.minimum(below, above)}[side]
            return returned(
                xp.where(undefined, np.nan, xp.minimum(xp.maximum(tail, least) * (1 + (side == "both")), 1))
            )

        return each(invert, self.estimate, self._checked_limits(method, scale_of(scale)))


@public
def compare(
    sample: Sample,
    statistic: Any,
    *,
    by: str,
    kind: str = "difference",
    key: Any,
    replicates: int = 10_000,
    inner: int = 1_000,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: bool | str = "auto",
    standard_error: Any = None,
    devices: Any = None,
    dtype: Any = "float64",
) -> Comparison:
    """The statistic of the second group of column `by`, minus ("difference") or over ("ratio") that of the first.

    Each group is resampled apart. Groups are in sorted order, or in the order of a categorical column's levels.
    `scheme` may add strata, or clusters within the groups; `standard_error` is that of the statistic in one group.
    The other options are those of `double_bootstrap`.

    >>> result = jb.compare(jb.datasets.channing("both"), jb.restricted_mean(1100), by="sex", key=0)
    >>> result.levels, bool(result.p_value() < 0.05)
    (('female', 'male'), False)
    """
    sample, statistic = check_sample(sample), as_statistic(statistic)
    sample.column(by)
    levels = sample.levels.get(by, ())
    if not is_traced(sample):
        levels = tuple(sample.groups(by))
        if len(levels) != 2 or len(np.unique(sample.column(by))) != 2:
            shown = ", ".join(map(repr, levels[:6])) + ", ..." * (len(levels) > 6)
            raise InputError(f"compare needs exactly two groups, and column {by!r} has {shown}. Keep the rows of two.")
    if not isinstance(scheme, Case):
        raise InputError("compare resamples cases within groups: scheme must be jb.schemes.case(...).")
    if standard_error is not None:
        statistic = WithError(statistic, as_statistic(standard_error))
    contrast = Contrast(statistic, by, checks.choice("kind", kind, ("difference", "ratio")))
    within = dataclasses.replace(scheme, strata=tuple(dict.fromkeys((by, *scheme.strata))))
    recipe = Recipe.of(sample, contrast, key, replicates, within, Settings(batch_size, progress, devices, dtype))
    inner = checks.count("inner", inner)
    first, rest = recipe.run(errors=False, joint=True)
    result = Comparison(first.value, rest.value, recipe, rest.status, None, None, inner, False, by, kind, levels)
    report(result)
    return result
