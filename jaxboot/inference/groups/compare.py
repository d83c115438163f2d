"""Compare groups with a reference group."""

import contextlib
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Literal

import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Adjustment, Key, Method, Precision, Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, constant, returned, seen
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, concerning, muted, public, warn
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.ranks import size_of
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.resampling.bootstrap import report
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.result import Interval, Limit
from jaxboot.numerics import safe
from jaxboot.numerics.roots import bisect
from jaxboot.schemes import Scheme
from jaxboot.schemes.rows import Case
from jaxboot.schemes.surveys import Survey
from jaxboot.statistics.adjusted import adjustment_of
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.grouped import Contrast
from jaxboot.trees import each, pytree, static


@pytree
class Comparison(DoubleBootstrap[V]):
    """The bootstrap of a difference or ratio. Inner replicates are drawn only if a double interval is asked for."""

    by: str = static()
    kind: str = static()
    levels: tuple[Any, ...] = static()
    """The reference group, then the others."""

    _usual_method: ClassVar[Method] = "percentile"

    @property
    def description(self) -> str:
        """The contrast in words, such as "treated minus control"."""
        return described_contrast(self.levels, self.kind)

    def interval(
        self, method: Method = "percentile", level: Number = 0.95, scale: Scales = None, side: Side = "both", *,
        simultaneous: bool = False,
    ) -> Interval[V]:  # fmt: skip
        """`Bootstrap.interval`, labelled with the contrast."""
        interval = super().interval(method, level, scale, side, simultaneous=simultaneous)
        interval.about = interval.about and {**interval.about, "contrast": self.description}
        return interval

    def _part(self, name: Any) -> dict[str, Any]:
        return {**super()._part(name), "levels": (self.levels[0], name) if len(self.levels) > 2 else self.levels}

    def p_value(
        self,
        method: Method = "percentile",
        *,
        null: Number | None = None,
        scale: Scales = None,
        side: Side = "both",
        simultaneous: bool = False,
    ) -> V:
        """The smallest `1 - level` at which the interval leaves out `null`: 0 for a difference, 1 for a ratio.

        `side` is the interval's: "lower" tests for a contrast above `null`. A method that reads order statistics
        cannot resolve a tail of less than one replicate, so its p-value stops at `1 / (replicates + 1)` per side.
        With `simultaneous`, the chance of any false rejection among all the values is held to the level.
        """
        null = float(self.kind == "ratio") if null is None else checks.number("null", null)
        checks.choice("side", side, ("both", "lower", "upper"))
        xp, reader = arrays(), self._reader(method, scale)

        def invert(value: Replicated, limit: Limit, least: Number) -> Array:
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

        tails = self._each(invert, self._adapted(reader.limits()), reader.least_tails())
        reader.caution(tails)
        if checks.flag("simultaneous", simultaneous):
            tails = each(self._extremes(method, scale_of(scale), side).adjusted, tails)
        return each(lambda tail: returned(xp.minimum(tail * (1 + (side == "both")), 1)), tails)

    def _adapted(self, limits: Tree) -> Tree:
        null = float(self.kind == "ratio")
        return self._each(lambda value, limit: _snapped(limit, null, value), limits)


def described_contrast(levels: tuple[Any, ...], kind: str = "difference") -> str:
    first, *others = levels or ("first", "second")
    return f"{others[0] if len(others) == 1 else 'each group'} {'minus' if kind == 'difference' else 'over'} {first}"


def _snapped(limit: Limit, null: Number, value: Replicated) -> Limit:
    """The limit, made equal to `null` where only rounding parts them."""
    tolerance, size = safe.rounding(value.replicates.dtype), size_of(value.replicates)

    def at(p: Array) -> Array:
        xp, end = arrays(), limit(p)
        near = safe.tied(end, null, tolerance, size)
        return xp.where(near, null + (end - constant(end)), end)

    return at


@dataclasses.dataclass(frozen=True)
class _WithinUnlessSpanned(Case):
    """For a traced sample: the first of the strata is the group, which counts only if no cluster spans groups."""

    def _stratum_codes(self, sample: Sample) -> list[Array]:
        group, *others = super()._stratum_codes(sample)
        return [jnp.where(_spanned(sample, self.strata[0], self.clusters(sample)), 0, group), *others]


def _spanned(sample: Sample, by: str, unit: Array | None) -> Array:
    """Whether a cluster or a subject has rows in several groups."""
    assert unit is not None
    xp, group = arrays(sample), sample.labels(by)
    order = xp.argsort(unit)
    return ((xp.diff(unit[order]) == 0) & (group[order][1:] != group[order][:-1])).any()


def _check_clusters(sample: Sample, groups: Groups, cluster: str, unit: Array) -> Sample:
    """Refuse a group of one cluster, in which nothing would vary."""
    xp, rows = arrays(sample), groups.masks(sample) & (sample.frequency > 0)
    single = xp.where(rows, unit, len(unit)).min(1) == xp.where(rows, unit, -1).max(1)
    if seen(single):
        raise InputError(
            f"Group {groups.levels[single.argmax()]!r} has a single cluster of {cluster!r}, so the group's "
            "effect cannot be told from that cluster's. Each group needs several, and better ten or more."
        )
    return sample.spoiled_if(single.any())


def _drawing(sample: Sample, groups: Groups, scheme: Case, supplied: bool) -> tuple[Sample, Case, bool]:
    """The checked sample, the scheme in full, and whether the groups may be drawn together."""
    strata, unit = tuple(dict.fromkeys((groups.by, *scheme.strata))), scheme.clusters(sample)
    if unit is not None and scheme.cluster is not None:
        sample = _check_clusters(sample, groups, scheme.cluster, unit)
    if isinstance(scheme, Survey):  # the design fixed the strata's sizes, and not the groups'
        return sample, scheme, True
    if unit is None:
        return sample, dataclasses.replace(scheme, strata=strata), False
    spanned = _spanned(sample, groups.by, unit)
    if seen(~spanned) or groups.by in scheme.strata:
        return sample, dataclasses.replace(scheme, strata=strata), False
    if supplied and seen(spanned):
        shared = "subjects" if scheme.cluster is None else f"the clusters of {scheme.cluster!r}"
        raise InputError(
            f"standard_error is that of one group, and groups that share {shared} also covary. Leave it out, and the "
            "contrast's influence values give the standard error."
        )
    drawn = scheme if seen(spanned) else _WithinUnlessSpanned(strata, scheme.cluster, scheme.merge_ties)
    return sample.spoiled_if(supplied & spanned), drawn, True


@public
def compare(
    sample: Sample,
    statistic: Statistics[W],
    *,
    by: str,
    kind: Literal["difference", "ratio"] = "difference",
    reference: Any = None,
    paired: str | None = None,
    covariates: Iterable[str] = (),
    adjustment: Adjustment = "standardized",
    levels: Iterable[Any] | None = None,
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
    """The statistic in each group of column `by`, minus ("difference") or over ("ratio") that in the reference group.

    Two groups give one value, and more give a dict by level. Each group is resampled apart, unless clusters span the
    groups: those are drawn whole. The options not listed are those of `double_bootstrap`.

    Args:
        reference: by default the first group, in sorted order or in that of a categorical column's levels.
        paired: a column that matches each subject with one in every other group. Whole pairs are drawn.
        covariates: columns to adjust for, by the `adjustment` "standardized" or "iptw"; see `per_group`.
        levels: all groups, in the order wanted. Without it, a traced column of numbers is taken to have two.
        scheme: `jb.schemes.case(...)`, which may add strata or clusters; or `jb.schemes.survey(...)`.
        standard_error: that of the statistic in one group.

    >>> result = jb.compare(jb.datasets.channing("both"), jb.restricted_mean(1100), by="sex", key=0)
    >>> result.levels, bool(result.p_value() < 0.05)
    (('female', 'male'), False)
    """
    sample = check_sample(sample)
    groups = Groups.of(sample, by, levels, reference=reference)
    if not isinstance(scheme, Case):
        raise InputError("compare resamples cases within groups: scheme must be jb.schemes.case(...) or survey(...).")
    if paired is not None:
        sample = groups.check_pairs(sample, paired)
        if scheme.cluster not in (None, paired):
            raise InputError("Give paired or a cluster, not both. Clusters that hold whole pairs keep them together.")
        scheme = dataclasses.replace(scheme, cluster=paired)
    sample, scheme, joint = _drawing(groups.checked(sample), groups, scheme, standard_error is not None)
    base = as_statistic(statistic)
    base = base if standard_error is None else WithError(base, as_statistic(standard_error))
    model, kind = adjustment_of(covariates, adjustment, by), checks.choice("kind", kind, ("difference", "ratio"))
    if model and standard_error is not None:
        raise InputError("standard_error is that of one group, and adjusted groups share a model. Leave it out.")
    contrast = Contrast(base, by, kind, groups=groups, joint=joint, adjustment=model)
    design = Design.of(sample, contrast, key, replicates, scheme, Settings(batch_size, progress, devices, dtype))
    inner = checks.count("inner", inner)
    first, rest = design.run(errors=False, joint=True)
    result = Comparison(
        estimate=first.value, replicates=rest.value, design=design, inner=inner, studentized=False, by=by, kind=kind,
        levels=groups.levels, _status=rest.status, _errors=None, _calibration=None,
    )  # fmt: skip
    for part in [result[name] for name in groups.levels[1:]] if contrast.by_level else [result]:
        with concerning(part.description) if contrast.by_level else contextlib.nullcontext():
            report(part, part.levels if kind == "difference" else ())
    return result
