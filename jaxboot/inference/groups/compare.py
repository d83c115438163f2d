"""Compare groups with a reference group."""

import contextlib
import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar, Literal, TypedDict, Unpack, overload

import jax

from jaxboot import checks
from jaxboot.annotations import Adjustment, Key, Method, Precision, Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Number, Tree, arrays, returned
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, concerning, public
from jaxboot.inference.groups.by_influence import InfluenceComparison, compared, described_contrast
from jaxboot.inference.intervals.inversion import snapped, tail_at
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.resampling.failures import report
from jaxboot.inference.result import Interval
from jaxboot.schemes import Scheme
from jaxboot.schemes.by_group import within_groups
from jaxboot.statistics.grouped import contrast_of
from jaxboot.trees import each, pytree, static


@pytree
class Comparison(DoubleBootstrap[V]):
    """The bootstrap of a difference or ratio. Inner replicates are drawn only if a double interval is asked for."""

    by: str = static()
    kind: str = static()
    levels: tuple[Hashable, ...] = static()
    """The reference group, then the others."""

    _usual_method: ClassVar[Method] = "percentile"

    @property
    def description(self) -> str:
        """The contrast in words, such as "treated minus control"."""
        return described_contrast(self.levels, self.kind)

    def interval(
        self,
        method: Method = "percentile",
        level: Number = 0.95,
        scale: Scales = None,
        side: Side = "both",
        *,
        simultaneous: bool = False,
    ) -> Interval[V]:
        """`Bootstrap.interval`, labelled with the contrast."""
        interval = super().interval(method, level, scale, side, simultaneous=simultaneous)
        interval.about = interval.about and {**interval.about, "contrast": self.description}
        return interval

    def _part(self, name: Hashable) -> dict[str, Any]:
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
        invert = functools.partial(tail_at, null=null, side=side, method=method)
        tails = self._each(invert, self._adapted(reader.limits()), reader.least_tails())
        reader.caution(tails)
        if checks.flag("simultaneous", simultaneous):
            tails = each(self._extremes(method, scale_of(scale), side).adjusted, tails)
        sides = 2 if side == "both" else 1
        return each(lambda tail: returned(xp.minimum(tail * sides, 1)), tails)

    def _adapted(self, limits: Tree) -> Tree:
        null = float(self.kind == "ratio")
        return self._each(lambda value, limit: snapped(limit, null, value), limits)


class _Unset(int):
    """A default, which can be told from the same number given by the caller."""


_KINDS = ("difference", "ratio")
_REPLICATES, _INNER = _Unset(10_000), _Unset(1_000)


class _Options(TypedDict, total=False):
    """Those of `compare` with or without a key."""

    kind: Literal["difference", "ratio"]
    reference: Hashable
    paired: str | None
    covariates: Iterable[str]
    adjustment: Adjustment
    levels: Iterable[Hashable] | None
    scheme: Scheme
    progress: Progress


@overload
def compare(
    sample: Sample, statistic: Statistics[W], *, by: str, key: None = None, **options: Unpack[_Options]
) -> InfluenceComparison[W]: ...


@overload
def compare(
    sample: Sample,
    statistic: Statistics[W],
    *,
    by: str,
    key: Key,
    replicates: int = ...,
    inner: int = ...,
    batch_size: int | None = ...,
    standard_error: Statistics | None = ...,
    devices: Sequence[jax.Device] | None = ...,
    dtype: Precision = ...,
    **options: Unpack[_Options],
) -> Comparison[W]: ...


@public
def compare(
    sample: Sample,
    statistic: Statistics[W],
    *,
    by: str,
    kind: Literal["difference", "ratio"] = "difference",
    reference: Hashable = None,
    paired: str | None = None,
    covariates: Iterable[str] = (),
    adjustment: Adjustment = "standardized",
    levels: Iterable[Hashable] | None = None,
    key: Key | None = None,
    replicates: int = _REPLICATES,
    inner: int = _INNER,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Comparison[W] | InfluenceComparison[W]:
    """The statistic in each group of column `by`, minus ("difference") or over ("ratio") that in the reference group.

    Two groups give one value, and more give a dict by level. Each group is resampled apart, unless clusters span the
    groups: those are drawn whole. The options not listed are those of `double_bootstrap`.

    With no `key` nothing is drawn. The standard error is then `sqrt(sum(L^2)) / n` of the contrast's influence values
    `L`, as in `influence`; for survivals and restricted means of plain rows, that is Greenwood's (1926). A statistic
    that has no influence values, such as a median, needs a key, and so do the options of the draws.

    Args:
        reference: by default the first group, in sorted order or in that of a categorical column's levels.
        paired: a column that matches each subject with one in every other group. Whole pairs are drawn.
        covariates: columns to adjust for, by the `adjustment` "standardized" or "iptw"; see `per_group`.
        levels: all groups, in the order wanted. Without it, a traced column of numbers is taken to have two.
        scheme: `jb.schemes.case(...)`, which may add strata or clusters; or `jb.schemes.survey(...)`.
        standard_error: that of the statistic in one group.

    Returns:
        A `Comparison`; or with no key an `InfluenceComparison`, which also has a signed `z`.

    >>> result = jb.compare(jb.datasets.channing("both"), jb.restricted_mean(1100), by="sex", key=0)
    >>> result.levels, bool(result.p_value() < 0.05)
    (('female', 'male'), False)
    >>> arms = jb.Sample([1, 2, 3, 4, 3, 4, 5, 6], columns={"arm": [0, 0, 0, 0, 1, 1, 1, 1]})
    >>> float(jb.compare(arms, jb.restricted_mean(6), by="arm").z.round(4))
    2.5298
    """
    sample, settings = check_sample(sample), Settings(batch_size, progress, devices, dtype)
    if key is None:
        _refuse_draws(replicates, inner, standard_error, settings)
    groups, kind = Groups.of(sample, by, levels, reference=reference), checks.choice("kind", kind, _KINDS)
    sample, scheme, joint = within_groups(sample, groups, scheme, paired, supplied=standard_error is not None)
    contrast = contrast_of(
        statistic, standard_error, groups, kind, joint=joint, covariates=covariates, adjustment=adjustment
    )
    if key is None:
        return compared(sample, contrast, scheme)
    design = Design.of(sample, contrast, key, replicates, scheme, settings)
    inner = checks.count("inner", inner)
    first, rest = design.run(errors=False, joint=True)
    result = Comparison(
        estimate=first.value,
        replicates=rest.value,
        design=design,
        inner=inner,
        studentized=False,
        by=by,
        kind=kind,
        levels=groups.levels,
        _status=rest.status,
        _errors=None,
        _calibration=None,
    )
    for part in [result[name] for name in groups.levels[1:]] if contrast.by_level else [result]:
        with concerning(part.description) if contrast.by_level else contextlib.nullcontext():
            report(part, part.levels if kind == "difference" else ())
    return result


def _refuse_draws(replicates: int, inner: int, standard_error: Statistics | None, settings: Settings) -> None:
    """Refuse the options that serve only replicates."""
    given = {
        "replicates": not isinstance(replicates, _Unset),
        "inner": not isinstance(inner, _Unset),
        "standard_error": standard_error is not None,
        "batch_size": settings.batch_size is not None,
        "devices": settings.devices is not None,
        "dtype": settings.dtype != "float64",
    }
    if names := [name for name in given if given[name]]:
        raise InputError(
            f"With no key, groups are compared by influence values and nothing is drawn, so there is no use for "
            f"{' or '.join(names)}. Pass key=0 to resample, or leave that out."
        )
