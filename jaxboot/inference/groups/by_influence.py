"""A comparison of groups that draws no replicates: its standard error comes from influence values."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import ClassVar, Generic, Self, get_args

import jax

from jaxboot import checks
from jaxboot.annotations import Scales, Side, V
from jaxboot.calling import Array, Number, Tree, arrays, remember, returned, run
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.engine.steps import NoGradientError
from jaxboot.errors import InputError, muted
from jaxboot.inference.estimate import check_estimate, prepared
from jaxboot.inference.intervals.undrawn import Part, Undrawn, checked_method
from jaxboot.inference.resampling.design import Source
from jaxboot.inference.resampling.influence import influence
from jaxboot.inference.result import Interval, Result, interval_from, labelled
from jaxboot.numerics import safe
from jaxboot.schemes.rows import Case, Units
from jaxboot.statistics.evaluation import Outcome, evaluate
from jaxboot.statistics.grouped import Contrast
from jaxboot.statistics.statistic import Statistic, estimand_of
from jaxboot.trees import each, key_paths, pytree, static


def described_contrast(levels: tuple[Hashable, ...], kind: str = "difference") -> str:
    first, *others = levels or ("first", "second")
    return f"{others[0] if len(others) == 1 else 'each group'} {'minus' if kind == 'difference' else 'over'} {first}"


@pytree
class InfluenceComparison(Result, Generic[V]):
    """A difference or ratio, with the standard error of its influence values. Each summary has the estimate's shape."""

    estimate: V
    standard_error: V
    _source: Source
    _freedom: Tree | None
    """The degrees of freedom of the standard error, if they were found along the way."""
    _scheme: Case = static()
    _logged: tuple[tuple[Hashable, ...], ...] = static()
    """The dict keys of each ratio of positive values, which is read on the log scale."""
    by: str = static()
    kind: str = static()
    levels: tuple[Hashable, ...] = static()
    """The reference group, then the others."""

    @property
    def description(self) -> str:
        """The contrast in words, such as "treated minus control"."""
        return described_contrast(self.levels, self.kind)

    def _degrees(self, number: int) -> Array:
        """The degrees of freedom of one leaf, in JAX's order."""

        def compute() -> Tree:
            with muted():
                return influence(*self._source.parts(), scheme=self._scheme)._freedom()

        return jax.tree.leaves(remember(self, "freedom", compute) if self._freedom is None else self._freedom)[number]

    def _parts(self, scale: Scales) -> Tree:
        """A `Part` for each leaf of the estimate."""
        paths = key_paths(self.estimate)

        def one(estimate: Array, error: Array, number: int) -> Part:
            keys, freedom = paths[number], functools.partial(self._degrees, number)
            own = "log" if scale is None and keys in self._logged else scale
            return Part(estimate, error, freedom, self._source, self._scheme, keys, own)

        numbers = jax.tree.unflatten(jax.tree.structure(self.estimate), range(len(paths)))
        return each(one, self.estimate, self.standard_error, numbers)

    def _null(self, null: Number | None = None) -> Number:
        return float(self.kind == "ratio") if null is None else checks.number("null", null)

    @property
    def z(self) -> V:
        """The estimate over its standard error; for a ratio of positive values, the same of its log.

        It is positive where a group's value is above the reference's. So for a restricted mean or a survival, a benefit
        has the opposite sign to that in `log_rank`.
        """
        return each(lambda part: returned(part.z(self._null())), self._parts(None))

    def interval(
        self,
        method: Undrawn = "normal",
        level: Number = 0.95,
        scale: Scales = None,
        side: Side = "both",
        *,
        simultaneous: bool = False,
    ) -> Interval[V]:
        """A confidence interval.

        Args:
            method: "normal"; "student", which allows for few subjects or clusters; "score" or "rare-event", as for a
                bootstrap; or "auto", which takes one of the last three, and is the one for thin data.
            scale: that of the "normal" and "student" intervals; by default "log" for a ratio of positive values.
            side: "lower" gives a lower bound with `high` infinite, and "upper" the reverse.
            simultaneous: refused, since it needs replicates.
        """
        method, parts = checked_method(method, simultaneous), self._parts(scale)
        name: str = method
        scales = Part.listed(parts, lambda part: part.scale.name) if method in ("normal", "student") else ""
        if method == "auto":
            name = f"auto ({Part.listed(parts, lambda part: part.chosen)})"
        limits = each(lambda part: part.limit(method), parts)
        interval = interval_from(self.estimate, limits, name, level, side, scales)
        each(Part.check_range, parts, *interval)
        interval.about = interval.about and {**interval.about, "contrast": self.description}
        return labelled(interval, self._source.statistic)

    def p_value(
        self,
        method: Undrawn = "normal",
        *,
        null: Number | None = None,
        scale: Scales = None,
        side: Side = "both",
        simultaneous: bool = False,
    ) -> V:
        """The smallest `1 - level` at which the interval leaves out `null`: 0 for a difference, 1 for a ratio.

        `side` is the interval's: "lower" tests for a contrast above `null`, and by default gives `1 - Phi(z)`.
        """
        method, null = checked_method(method, simultaneous), self._null(null)
        sides = 2 if checks.choice("side", side, get_args(Side)) == "both" else 1
        tails = each(lambda part: part.tail(method, null, side), self._parts(scale))
        return each(lambda tail: returned(arrays().minimum(tail * sides, 1)), tails)

    def __getitem__(self, name: Hashable) -> Self:
        """The result for one group of several, or for one statistic of a dict."""
        if not isinstance(self.estimate, dict) or name not in self.estimate:
            names = ", ".join(map(repr, self.estimate)) if isinstance(self.estimate, dict) else "none"
            raise InputError(f"The result has no part {name!r}. Its named parts are: {names}.")
        whole = self._source.statistic
        return dataclasses.replace(
            self,
            estimate=self.estimate[name],
            standard_error=self.standard_error[name],  # type: ignore[index]
            _source=dataclasses.replace(self._source, statistic=whole and whole[name]),
            _freedom=self._freedom and self._freedom[name],
            _logged=tuple(keys[1:] for keys in self._logged if keys[0] == name),
            levels=(self.levels[0], name) if len(self.levels) > 2 else self.levels,
        )

    __iter__: ClassVar[None] = None


def _has_greenwood_error(statistic: Statistic) -> bool:
    """Whether it holds only survivals and restricted means, whose influence values give Greenwood's formula."""
    if members := statistic.named_members():
        return all(map(_has_greenwood_error, members.values()))
    functional = None if statistic.input_statistics() else estimand_of(statistic).functional
    return functional is not None and functional.kind in ("survival", "area") and functional.cause is None


def _is_plain(sample: Sample, contrast: Contrast, scheme: Case) -> bool:
    """Whether each group is a simple random sample of subjects, all followed from the start."""
    designed = contrast.joint or contrast.adjustment or scheme.cluster is not None or scheme.strata != (contrast.by,)
    return not designed and sample.id is None and sample.weight is None and sample.entry is None


@formula
def _by_greenwood(contrast: Statistic, sample: Sample, *, platform: str | None) -> Outcome:
    return platforms.on_platform(platform, lambda: evaluate(contrast, sample, sample.frequency, Units()))


def _reported(estimate: Array, error: Array) -> Array:
    """The standard error; 0 if it is only the estimate's rounding, and NaN if there is no finite estimate."""
    xp = arrays()
    error = xp.where(error <= safe.rounding(error.dtype) * xp.abs(estimate), 0, error)
    return returned(safe.undefined_if(~xp.isfinite(estimate), error))


def compared(sample: Sample, contrast: Contrast, scheme: Case) -> InfluenceComparison:
    """The contrast of a sample that `within_groups` has checked, under the scheme that it gave."""
    if _is_plain(sample, contrast, scheme) and _has_greenwood_error(contrast.base):
        sample, statistic = prepared(sample, contrast)
        found = run(_by_greenwood, statistic, scheme.checked(sample).keeping((contrast.by,)))
        check_estimate(found, statistic, sample)
        estimate, error = statistic.arrange(found.value), statistic.arrange(found.error)
        source, freedom = Source(sample, statistic, None), None
    else:
        try:
            values = influence(sample, contrast, scheme=scheme)
        except NoGradientError as refusal:
            raise InputError(
                f"With no key, groups are compared by influence values. {refusal} Or pass key=0."
            ) from None
        estimate, error, source, freedom = values.estimate, values.standard_error, values._source, values._freedom()
    logged = tuple(keys for keys in key_paths(estimate) if estimand_of(source.statistic, keys).scale == "log")
    return InfluenceComparison(
        estimate=estimate,
        standard_error=each(_reported, estimate, error),
        _source=source,
        _freedom=freedom,
        _scheme=scheme,
        _logged=logged,
        by=contrast.by,
        kind=contrast.kind,
        levels=contrast.known.levels,
    )
