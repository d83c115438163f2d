"""Compare groups with a reference group."""

import contextlib
import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, ClassVar, Literal

import jax

from jaxboot import checks
from jaxboot.annotations import Adjustment, Key, Method, Precision, Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Number, Tree, arrays, returned
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, concerning, public
from jaxboot.inference.intervals.inversion import snapped, tail_at
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.double import DoubleBootstrap
from jaxboot.inference.resampling.failures import report
from jaxboot.inference.result import Interval
from jaxboot.schemes import Scheme
from jaxboot.schemes.by_group import within_groups
from jaxboot.statistics.adjusted import adjustment_of
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.grouped import Contrast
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


def described_contrast(levels: tuple[Hashable, ...], kind: str = "difference") -> str:
    first, *others = levels or ("first", "second")
    return f"{others[0] if len(others) == 1 else 'each group'} {'minus' if kind == 'difference' else 'over'} {first}"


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
    key: Key,
    replicates: int = 10_000,
    inner: int = 1_000,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[jax.Device] | None = None,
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
    sample, scheme, joint = within_groups(sample, groups, scheme, paired, supplied=standard_error is not None)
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
