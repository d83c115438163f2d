"""Permutation tests of any statistic."""

import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, cast, get_args

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress, Side, Statistics, W
from jaxboot.calling import Array, Tree, arrays, if_concrete, in_numpy, precision, returned, seen
from jaxboot.data.grouping import Groups, listing
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.strata import strata_of
from jaxboot.engine.batches import over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.padding import trimmed
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import Stream, seed_of
from jaxboot.errors import InputError, muted, public, warn
from jaxboot.inference.estimate import prepared
from jaxboot.inference.groups.outcome import Test, permutation_p, strata_named
from jaxboot.inference.resampling.design import Source, reads_any
from jaxboot.inference.resampling.tasks import PlanTask, outcomes, split_first
from jaxboot.numerics import safe
from jaxboot.numerics.loops import codes
from jaxboot.schemes.base import Units, subject_units
from jaxboot.schemes.permutations import Relabelling, whole_subjects
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each, pytree, static

_GROUP = " permuted"  # the column in which a task puts the drawn groups
_STUDENTIZED = "nothing more if the groups share their lifetimes and censoring, and else that they are large"
_PLAIN = "that the groups share their whole distribution, censoring included"
_UNEVEN = "that within each stratum the groups share their whole distribution, censoring included"
_COUNT_STEPS = (
    "A permutation test deals out whole subjects, so its gradient in the frequencies is zero. "
    "Differentiate jb.estimate of jb.per_group, or jb.log_rank with no key."
)


@pytree
class _Permuted(PlanTask):
    """The statistic in each group of each relabelling. For two paired groups the error is that of their difference."""

    seed: Array
    studentized: bool = static()

    def __call__(self, items: Array) -> Outcome:
        return over_batch(self._one, self.plan.draw(Stream(self.seed, items)), axis=1)

    def _one(self, group: Array) -> Outcome:
        plan: Any = self.plan
        sample = plan.sample.replace(columns={**plan.sample.columns, _GROUP: group})
        groups = Groups(np.arange(plan.groups, dtype=np.int32), _GROUP, tuple(range(plan.groups)))
        row, paired = Replicate(sample, (sample.frequency > 0).astype(np.uint8)), plan.units.cluster is not None
        contrast = Contrast(self.statistic, _GROUP, "difference", groups=groups, joint=paired)
        found = contrast.outcomes(row, subject_units(sample, len(sample)) if self.studentized and not paired else None)
        error = contrast.error(row, plan.units) if paired else found.error
        return Outcome(found.value, error, None if found.status is None else found.status.max())


def _gaps(values: Array) -> Array:
    """Each group's value less the first's. Relabellings lie along the first axis, and groups along the second."""
    xp, first = arrays(), values[:, :1]
    return xp.where(safe.tied(values, first, safe.rounding(values.dtype)) & xp.isfinite(values), 0, values - first)


def _centred(gaps: Array, enumerated: bool) -> Array:
    """The gaps less their mean over the relabellings; or less infinity, if most of them are infinite.

    The observed relabelling counts once like any other, so the test stays exact.
    """
    xp, every = arrays(), gaps[1:] if enumerated else gaps
    finite, half = xp.isfinite(every), (~xp.isnan(every)).sum(0) / 2
    centre = safe.share(xp.where(finite, every, 0).sum(0), finite.sum(0).astype(gaps.dtype))
    for end in (-np.inf, np.inf):
        centre = xp.where((every == end).sum(0) > half, end, centre)
    return xp.where(safe.tied(gaps, centre, safe.rounding(gaps.dtype)), 0, gaps - centre)


def _statistics(values: Array, gaps: Array, errors: Array | None, sizes: Array) -> Array:
    """The test statistic of each relabelling."""
    xp = arrays()
    if len(sizes) == 2:
        if errors is None:
            return gaps[:, 1]
        error = errors if errors.ndim < values.ndim else xp.hypot(errors[:, 0], errors[:, 1])
        return xp.where(gaps[:, 1] == 0, 0, safe.divide(gaps[:, 1], error))
    weights, unit = sizes.reshape(-1, *[1] * (values.ndim - 2)) + 0 * xp.isnan(values), xp.ones(())
    if errors is not None:  # a group with no error at all weighs much, but not infinitely
        unit = (errors**2).max(1)
        weights = 1 / xp.maximum(errors**2 / xp.where(unit > 0, unit, 1)[:, None], 1e-12)
    centre = (weights * gaps).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    spread = (weights * (gaps - centre) ** 2).sum(1)
    apart = xp.isinf(values).any(1) & xp.isfinite(values).any(1) & ~xp.isnan(values).any(1)
    return xp.where(apart, np.inf, xp.where(spread == 0, 0, safe.divide(spread, unit)))


@public
def permutation_test(
    sample: Sample,
    statistic: Statistics[W],
    by: str,
    *,
    key: Key,
    strata: str | Sequence[str] | None = None,
    paired: str | None = None,
    replicates: int = 10_000,
    side: Side = "both",
    studentize: bool = True,
    reference: Any = None,
    levels: Iterable[Any] | None = None,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[Any] | None = None,
    dtype: Precision = "float64",
) -> Test[W]:
    """Test that a statistic is the same in all groups of column `by`, by permuting their labels.

    For two groups the test statistic is the difference from the reference, over its standard error. For more it is
    Cochran's `sum((value - weighted mean)^2 / error^2)`. All relabellings are used if there are at most `replicates`.
    The options not listed are those of `compare`.

    Args:
        strata: a column, or several, within which labels are permuted. If they allocate the groups unequally, the
            p-value measures differences from their mean over the permutations; see `Test.centred`.
        paired: a column of matched pairs, within which they are.
        side: for two groups, "lower" tests for a difference above 0, and "upper" for one below.
        studentize: False goes without standard errors, as a statistic that has none must. The test then also rejects
            for groups that differ only in their censoring or their spread.

    >>> test = jb.permutation_test(jb.datasets.channing("both"), jb.restricted_mean(1100), by="sex", key=0)
    >>> bool(test.p_value < 0.05)
    False
    """
    sample, within = check_sample(sample), strata_named(strata, by)
    sample.check_unweighted("A permutation test", "Use jb.compare, whose result has a p_value.")
    groups, base = Groups.of(sample, by, levels, reference=reference), as_statistic(statistic)
    if checks.choice("side", side, get_args(Side)) != "both" and groups.count > 2:
        raise InputError(
            f"side needs two groups, and {by!r} has {listing(groups.levels)}. Use jb.compare, or sample.where."
        )
    if paired is not None:
        sample, within = groups.check_pairs(sample, paired), (*within, paired)
    jointly = paired is not None and groups.count == 2
    if standard_error is not None:
        if jointly or not studentize:
            raise InputError(
                "standard_error is that of one independent group: it goes with neither pairs nor studentize=False."
            )
        base = WithError(base, as_statistic(standard_error))
    settings, seed = Settings(batch_size, progress, devices, dtype), seed_of(key)
    sample, contrast = prepared(groups.checked(sample), Contrast(base, by, "difference", groups=groups))
    base, reads = cast(Contrast, contrast).base, contrast.reads()
    guard(sample.frequency, _COUNT_STEPS, False)
    rows = trimmed(whole_subjects(sample, (by, *within)), reads and (*reads, *within))
    with precision(settings.dtype):
        bound = base.bound(rows)
        if reads_any(bound, rows, [by]):
            raise InputError(f"The statistic is computed within each group, so it must not read the column {by!r}.")
        reason = bound.why_no_error(rows) if checks.flag("studentize", studentize) else None
    if reason:
        warn(
            f"The statistic has no standard error, so the test assumes {_PLAIN}. Choose a smooth one such as "
            "jb.restricted_mean, or pass studentize=False to accept this."
        )
    studentized, stratum = studentize and not reason, strata_of(rows, within)
    units = Units(None, codes(rows.labels(str(paired))), rows.frequency) if jointly and studentized else Units()
    plan = Relabelling.of(rows, units, groups.index(rows), stratum, groups.count)
    _check_movable(plan, groups, within)
    plan, count = plan.up_to(checks.count("replicates", replicates))
    found = outcomes(_Permuted(plan, bound, seed, studentized), -1, count, settings, unit="replicates", joint=True)
    if_concrete(_diagnose)(contrast, sample, found)
    estimate = split_first(found._replace(error=None), bound, rows)[0].value
    sizes = (groups.masks(rows) * (rows.frequency * rows.is_last)).sum(1)
    values = bound.arrange(found.value)
    errors = each(lambda _: False, values) if found.error is None else found.error
    enumerated, uneven = plan.listed is not None, plan.is_uneven()
    centring = strata is not None and paired is None and not seen(~uneven)

    def statistics(values: Array, errors: Array, *, centre: bool = False) -> Array:
        gaps = _gaps(values)
        if centre:
            gaps = arrays().where(uneven, _centred(gaps, enumerated), gaps)
        return _statistics(values, gaps, None if found.error is None else errors, sizes)

    stacked = each(statistics, values, errors)
    tested = each(functools.partial(statistics, centre=True), values, errors) if centring else stacked
    extremity: Any = {"both": abs, "lower": operator.pos, "upper": operator.neg}[side]

    def p_value(leaf: Array) -> Array:
        if seen(leaf[0] != leaf[0]):
            warn("The test statistic is undefined, as inf - inf is, and so is the p-value. Try jb.restricted_mean.")
        return permutation_p(extremity(leaf[0]), extremity(leaf[1:]), enumerated)

    assumes = _STUDENTIZED if studentized else _PLAIN
    observed, permuted = _parted(stacked)
    return Test(
        statistic=observed, p_value=each(p_value, tested), sizes=sizes,
        name=f"{'Studentized permutation' if studentized else 'Permutation'} test", by=by, levels=groups.levels,
        within=within, assumes=_UNEVEN if centring else assumes, side=side, enumerated=enumerated, replicates=permuted,
        estimate=estimate, _source=Source(sample, base, None), _centred=_parted(tested) if centring else None,
    )  # fmt: skip


def _diagnose(contrast: Statistic, sample: Sample, found: Outcome) -> None:
    """Where a group's own estimate failed, say why."""
    if any(np.isnan(leaf[0]).any() for leaf in jax.tree.leaves(found.value)):
        with muted(), in_numpy():
            contrast.diagnose(sample)


def _parted(stacked: Tree) -> tuple[Tree, Tree]:
    """The observed statistic, and those of the permutations."""
    return each(lambda leaf: returned(leaf[0]), stacked), each(lambda leaf: leaf[1:], stacked)


@if_concrete
def _check_movable(plan: Relabelling, groups: Groups, within: tuple[str, ...]) -> None:
    present = plan.present
    if plan.stratum is not None:
        cells = np.unique([plan.stratum[present], plan.own[present]], axis=1)
        mixed = cells[1, np.bincount(cells[0])[cells[0]] > 1]
        if stuck := [name for i, name in enumerate(groups.levels) if i not in mixed]:
            raise InputError(
                f"Group {listing(stuck)} shares no stratum of {listing(within)} with another, so its labels cannot be "
                "permuted. Use wider strata, or leave the group out."
            )
