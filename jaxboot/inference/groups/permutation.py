"""Permutation tests of any statistic."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import cast

import jax

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress, Side, Statistics, W
from jaxboot.calling import Array, Tree, arrays, precision, returned, seen
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.devices import Settings
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.estimate import diagnose, prepared
from jaxboot.inference.groups.discrepancy import centred, discrepancy, extremity, gaps_of
from jaxboot.inference.groups.outcome import Test, checked_side, permutation_p, strata_named
from jaxboot.inference.groups.relabelled import Permuted, permuted_rows, relabelling_of
from jaxboot.inference.resampling.design import Source
from jaxboot.inference.resampling.tasks import outcomes, split_first
from jaxboot.statistics.columns_read import reads_any
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.grouped import Contrast
from jaxboot.trees import each

_STUDENTIZED = "nothing more if the groups share their lifetimes and censoring, and else that they are large"
_PLAIN = "that the groups share their whole distribution, censoring included"
_UNEVEN = "that within each stratum the groups share their whole distribution, censoring included"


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
    reference: Hashable = None,
    levels: Iterable[Hashable] | None = None,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[jax.Device] | None = None,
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
    side = checked_side(side, groups)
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
    rows = permuted_rows(sample, by, within, reads)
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
    studentized = studentize and not reason
    plan = relabelling_of(rows, groups, within, paired if jointly and studentized else None)
    plan, count = plan.up_to(checks.count("replicates", replicates))
    found = outcomes(Permuted(plan, bound, seed, studentized), -1, count, settings, unit="replicates", joint=True)
    diagnose(jax.tree.map(lambda leaf: leaf[0], found.value), contrast, sample)
    estimate = split_first(found._replace(error=None), bound, rows)[0].value
    sizes = (groups.masks(rows) * (rows.frequency * rows.is_last)).sum(1)
    values = bound.arrange(found.value)
    errors = each(lambda _: False, values) if found.error is None else found.error
    enumerated, uneven = plan.listed is not None, plan.is_uneven()
    centring = strata is not None and paired is None and not seen(~uneven)

    def statistics(values: Array, errors: Array, *, centre: bool = False) -> Array:
        gaps = gaps_of(values)
        if centre:
            gaps = arrays().where(uneven, centred(gaps, enumerated), gaps)
        return discrepancy(values, gaps, None if found.error is None else errors, sizes)

    stacked = each(statistics, values, errors)
    tested = each(functools.partial(statistics, centre=True), values, errors) if centring else stacked

    def p_value(leaf: Array) -> Array:
        if seen(leaf[0] != leaf[0]):
            warn("The test statistic is undefined, as inf - inf is, and so is the p-value. Try jb.restricted_mean.")
        return permutation_p(extremity(leaf[0], side), extremity(leaf[1:], side), enumerated)

    assumes = _STUDENTIZED if studentized else _PLAIN
    observed, permuted = _parted(stacked)
    return Test(
        statistic=observed,
        p_value=each(p_value, tested),
        sizes=sizes,
        name=f"{'Studentized permutation' if studentized else 'Permutation'} test",
        by=by,
        levels=groups.levels,
        within=within,
        assumes=_UNEVEN if centring else assumes,
        side=side,
        enumerated=enumerated,
        replicates=permuted,
        estimate=estimate,
        _source=Source(sample, base, None),
        _centred=_parted(tested) if centring else None,
    )


def _parted(stacked: Tree) -> tuple[Tree, Tree]:
    """The observed statistic, and those of the permutations."""
    return each(lambda leaf: returned(leaf[0]), stacked), each(lambda leaf: leaf[1:], stacked)
