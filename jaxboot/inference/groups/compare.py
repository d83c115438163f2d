"""Compare two groups."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Method, Precision, Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, constant, if_concrete_else, returned, seen
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, muted, public, warn
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.ranks import size_of
from jaxboot.inference.intervals.scales import Scale, scale_of
from jaxboot.inference.resampling.bootstrap import report
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.loops import codes
from jaxboot.numerics.roots import bisect
from jaxboot.sample import Sample, check_sample
from jaxboot.schemes import Scheme
from jaxboot.schemes.rows import Case
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.grouped import Contrast
from jaxboot.trees import each, pytree, static


@pytree
class Comparison(DoubleBootstrap[V]):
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

    def p_value(
        self, method: Method = "percentile", *, null: Number | None = None, scale: Scales = None, side: Side = "both"
    ) -> V:
        """The smallest `1 - level` at which the interval leaves out `null`: 0 for a difference, 1 for a ratio.

        `side` is the interval's: "lower" tests for a contrast above `null`. A method that reads order statistics
        cannot resolve a tail of less than one replicate, so its p-value stops at `1 / (replicates + 1)` per side.
        """
        null = float(self.kind == "ratio") if null is None else checks.number("null", null)
        checks.choice("side", side, ("both", "lower", "upper"))
        xp, least = arrays(), 0 if method == "normal" else 1 / (self.design.replicates + 1)

        def invert(value: Replicated, limit: Limit) -> Array:
            zeros, limit = np.zeros(np.shape(value.estimate)), _snapped(limit, null, value)
            with muted():
                below = bisect(lambda p: limit(p) > null, zeros, zeros + 1, 50)
                above = bisect(lambda p: limit(1 - p) < null, zeros, zeros + 1, 50)
                undefined = xp.isnan(limit(zeros + 0.025)) | xp.isnan(limit(zeros + 0.975)) | xp.isnan(null)
            if seen(undefined):
                cause = "the estimate" if np.isnan(value.estimate).any() else f"the {method} interval"
                warn(f"The p-value is NaN, since {cause} is undefined. Try jb.restricted_mean, which is always finite.")
            tail = {"lower": below, "upper": above, "both": xp.minimum(below, above)}[side]
            return safe.undefined_if(undefined, xp.maximum(tail, least))

        tails = self._each(invert, self._checked_limits(method, scale_of(scale)))
        self._caution(tails)
        return each(lambda tail: returned(xp.minimum(tail * (1 + (side == "both")), 1)), tails)

    def _limits(self, method: str, scale: Scale) -> Tree:
        null = float(self.kind == "ratio")
        return self._each(lambda value, limit: _snapped(limit, null, value), super()._limits(method, scale))


def _snapped(limit: Limit, null: Number, value: Replicated) -> Limit:
    """The limit, made equal to `null` where only rounding parts them."""
    tolerance, size = safe.rounding(value.replicates.dtype), size_of(value.replicates)

    def at(p: Array) -> Array:
        xp, end = arrays(), limit(p)
        near = safe.tied(end, null, tolerance, size)
        return xp.where(near, null + (end - constant(end)), end)

    return at


def _check_clusters(sample: Sample, by: str, cluster: str) -> Sample:
    """Refuse a group of one cluster, in which nothing would vary."""
    xp, code, unit = arrays(sample), sample.labels(by), codes(sample.labels(cluster))
    for end in (code.min(), code.max()):
        rows = (code == end) & (sample.frequency > 0)
        single = xp.where(rows, unit, len(unit)).min() == xp.where(rows, unit, -1).max()
        if seen(single):
            raise InputError(
                f"Group {sample.label_of(by, rows.argmax())!r} has a single cluster of {cluster!r}, so the group's "
                "effect cannot be told from that cluster's. Each group needs several, and better ten or more."
            )
        sample = sample.spoiled_if(single)
    return sample


@if_concrete_else(lambda sample, by: sample.levels.get(by, ()))
def _two_levels(sample: Sample, by: str) -> tuple[Any, ...]:
    levels = tuple(name for name, _ in sample.rows_by(by))
    if len(levels) != 2 or len(np.unique(sample.labels(by))) != 2:
        shown = ", ".join(map(repr, levels[:6])) + ", ..." * (len(levels) > 6)
        raise InputError(f"compare needs exactly two groups, and column {by!r} has {shown}. Keep the rows of two.")
    return levels


@public
def compare(
    sample: Sample,
    statistic: Statistics[W],
    *,
    by: str,
    kind: Literal["difference", "ratio"] = "difference",
    key: Key,
    replicates: int = 10_000,
    inner: int = 1_000,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[Any] | None = None,
    dtype: Precision = "float64",
) -> Comparison[W]:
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
    levels = _two_levels(sample, by)
    if not isinstance(scheme, Case):
        raise InputError("compare resamples cases within groups: scheme must be jb.schemes.case(...).")
    if scheme.cluster is not None:
        sample = _check_clusters(sample, by, scheme.cluster)
    if standard_error is not None:
        statistic = WithError(statistic, as_statistic(standard_error))
    contrast = Contrast(statistic, by, checks.choice("kind", kind, ("difference", "ratio")))
    within = dataclasses.replace(scheme, strata=tuple(dict.fromkeys((by, *scheme.strata))))
    design = Design.of(sample, contrast, key, replicates, within, Settings(batch_size, progress, devices, dtype))
    inner = checks.count("inner", inner)
    first, rest = design.run(errors=False, joint=True)
    result = Comparison(
        estimate=first.value, replicates=rest.value, design=design, inner=inner, studentized=False, by=by, kind=kind,
        levels=levels, _status=rest.status, _errors=None, _calibration=None,
    )  # fmt: skip
    report(result, levels if kind == "difference" else ())
    return result
