"""The bootstrap."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, get_args

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Method, Precision, Progress, Scales, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, real, remember, returned, seen
from jaxboot.data.sample import Sample
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.intervals import limits
from jaxboot.inference.intervals.limits import Replicated
from jaxboot.inference.intervals.ranks import Ranked, asymmetry, deviation_error, mean_error, moments, size_of
from jaxboot.inference.intervals.scales import Scale, scale_of
from jaxboot.inference.intervals.simultaneous import Extremes
from jaxboot.inference.resampling.acceleration import shape_of
from jaxboot.inference.resampling.deletions import Shape
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.failures import report, status_of
from jaxboot.inference.resampling.reader import SMALL_SAMPLE, Reader
from jaxboot.inference.result import Interval, Limit, Result, interval_from, labelled, tail_of
from jaxboot.numerics.normal import normal_quantile
from jaxboot.schemes import Scheme
from jaxboot.trees import each, pytree

_USE_INSTEAD = "Use the 'auto', 'percentile', 'bca' or 'double-percentile' interval, or pass standard_error=."


class MonteCarloError(NamedTuple):
    """How much the bias and the standard error would vary from key to key."""

    bias: Tree
    standard_error: Tree


@pytree
class Bootstrap(Result, Generic[V]):
    """Bootstrap replicates of a statistic. Every summary has the shape and structure of the statistic's value."""

    estimate: V
    replicates: V
    """The values, with a leading axis over replicates. A failed one is NaN."""
    design: Design
    _status: Array | None
    _errors: tuple[Tree, Tree] | None
    """Standard errors of the estimate and of the replicates, where they were computed along the way."""

    methods: ClassVar[tuple[Method, ...]] = ("normal", "basic", "percentile", "smoothed", "bc", "bca", "studentized")
    """The classical intervals. `interval` also takes "auto", "score", "rare-event", "expanded" and "expanded-bca"."""

    _usual_method: ClassVar[Method] = "percentile"
    """The one that its table shows."""

    @property
    def recipe(self) -> Design:
        """The name of `design` in releases 0.1 and 0.2."""
        return self.design

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"design" if name == "recipe" else name: value for name, value in state.items()})

    def _leading(self, tree: Tree) -> Tree:
        """The replicates' axis first, also in a stack of results that came out of `vmap`."""
        xp = arrays()
        return each(lambda leaf: xp.moveaxis(xp.asarray(leaf), self.design.seed.ndim - 1, 0), tree)

    def _each(self, function: Callable[..., object], *others: Tree) -> Tree:
        def apply(estimate: Array, replicates: Array, *rest: object) -> object:
            return function(Replicated(arrays().asarray(estimate), replicates), *rest)

        return each(apply, self.estimate, self._leading(self.replicates), *others)

    @public
    def _summary(self, name: str, function: Callable[[Replicated], Array]) -> Tree:
        return remember(self, name, lambda: each(returned, self._each(function)))

    @property
    def bias(self) -> V:
        """The mean of the replicates minus the estimate."""
        return self._summary("bias", lambda value: moments(value.replicates).mean - value.estimate)

    @property
    def standard_error(self) -> V:
        """The standard deviation of the replicates."""
        return self._summary("standard_error", lambda value: moments(value.replicates).deviation)

    @property
    def failures(self) -> V:
        """How many replicates are NaN, and so left out of every summary."""
        return self._summary("failures", lambda value: arrays().isnan(value.replicates).sum(0))

    @property
    def monte_carlo_error(self) -> MonteCarloError:
        of_error = self._summary("error_error", lambda value: deviation_error(value.replicates))
        return MonteCarloError(self._summary("bias_error", lambda value: mean_error(value.replicates)), of_error)

    @property
    def asymmetry(self) -> V:
        """`(95% - 50%) / (50% - 5%)` of the smoothed percentiles, as in Table 3 of Efron (1981)."""
        return self._summary("asymmetry", lambda value: asymmetry(value.replicates))

    @property
    def status(self) -> Array:
        """A `jb.Status` code for each replicate."""
        return status_of(self.replicates, self._status, self.design.seed.ndim)

    def percentile(self, p: Number, *, smoothed: bool = False) -> V:
        """The replicates' order statistic at the share `p`, or Efron's smoothed version of it."""
        p = checks.number("p", p, 0, 1, ends="[]")
        method = Ranked.smoothed if smoothed else Ranked.quantile
        return each(returned, self._each(lambda value: method(Ranked(value.replicates), p)))

    def percentile_sd(self, level: float = 0.9) -> V:
        """The standard deviation of the normal distribution with the same smoothed central interval."""
        low, high = self.interval("smoothed", level=level)
        return each(lambda low, high: returned((high - low) / (2 * normal_quantile((1 + real(level)) / 2))), low, high)

    @property
    def acceleration(self) -> V:
        """BCa's acceleration, from the jackknife, or at large n from influence values or a grouped jackknife."""

        def check(unbounded: Array) -> None:
            if seen(unbounded):
                warn("Some leave-one-out values are infinite, so BCa's acceleration is taken as 0.")

        def compute() -> Tree:
            shape = self._shape()
            each(check, shape.unbounded)
            return shape.acceleration

        return remember(self, "acceleration", compute)

    def _shape(self) -> Shape:
        return remember(self, "shape", lambda: shape_of(self.design))

    def _standard_errors(self) -> Tree:
        """A `Replicated` of standard errors for each leaf. If they are not at hand, the same draws are made again."""

        def compute() -> tuple[Tree, Tree]:
            if reason := self.design.scheme.why_no_error() or self.design.source.why_no_error():
                raise InputError(f"This interval needs a standard error, and none is sound. {reason} {_USE_INSTEAD}")
            if self._errors is not None:
                return self._errors
            self.design.source.check_unchanged()
            first, rest = self.design.run(errors=True)
            return first.error, rest.error

        first, rest = remember(self, "errors", compute)
        return self._each(_checked_errors, first, self._leading(rest))

    def _reader(self, method: Method, scale: Scales) -> Reader:
        if isinstance(method, str) and method in get_args(Method) and method not in (*SMALL_SAMPLE, *self.methods):
            raise InputError(f"The {method!r} interval needs inner replicates: use jb.double_bootstrap.")
        return Reader(self, checks.choice("interval method", method, (*SMALL_SAMPLE, *self.methods)), scale)

    def _limits(self, method: str, scale: Scale) -> Tree:
        """A `Limit` for each leaf, by one of `methods`."""
        if method in ("normal", "basic"):
            return self._each(lambda value: getattr(limits, method)(value, scale))
        if method == "percentile":
            return self._each(lambda value: Ranked(value.replicates).limit)
        if method == "smoothed":
            return self._each(lambda value: _smoothed_on(value, scale))
        if method == "bc":
            return self._each(limits.corrected)
        if method == "bca":
            return self._each(limits.corrected, self.acceleration)
        return self._each(lambda value, error: limits.studentized(value, error, scale), self._standard_errors())

    def interval(
        self,
        method: Method = "percentile",
        level: Number = 0.95,
        scale: Scales = None,
        side: Side = "both",
        *,
        simultaneous: bool = False,
    ) -> Interval[V]:
        """A confidence interval. docs/methods.md defines each method.

        Args:
            method: "auto" takes, for each kind of statistic, the one that kept its level best in a wide study; the
                result names it. Or "score", "rare-event", "expanded", "expanded-bca", or one of `methods`.
            scale: "log", "logit", "log-log", "arcsine", "sqrt", or a pair (function, inverse). The interval is formed
                there and carried back. The percentile, BC, BCa, expanded and score intervals do not depend on it.
            side: "lower" gives a lower bound with `high` infinite, and "upper" the reverse.
            simultaneous: widen the limits, so that `level` is the chance that all of them hold.
        """
        tail, reader = tail_of(level, side), self._reader(method, scale)
        found, name = self._adapted(reader.limits()), reader.name
        if checks.flag("simultaneous", simultaneous):
            tail, name = self._extremes(method, scale_of(scale), side).tail(tail), f"simultaneous {name}"
        interval = interval_from(self.estimate, found, name, level, side, reader.scale_name, tail=tail)
        reader.judge(interval, tail)
        return labelled(interval, self.design.source.statistic)

    def _adapted(self, limits: Tree) -> Tree:
        return limits

    def _roots(self, scale: Scale) -> Tree:
        def of(value: Replicated, error: Replicated) -> Array:
            return limits.root(value.replicates, error.replicates, value.estimate, scale, size_of(value.replicates))

        return self._each(of, self._standard_errors())

    def _extremes(self, method: str, scale: Scale, side: str) -> Extremes:
        if self.design.seed.ndim > 1:
            raise InputError("This is a stack of results. Ask for simultaneous limits inside the mapped function.")
        rooted = method in ("studentized", "double-t")
        mirrored = rooted or method == "basic"  # their lower limit reads the upper tail
        tails = "both"
        if side != "both":
            tails = "low" if (side == "lower") != mirrored else "high"
        return Extremes(self._roots(scale) if rooted else self.replicates, tails)

    def _part(self: Any, name: Hashable) -> dict[str, Any]:
        errors = None if self._errors is None else (self._errors[0][name], self._errors[1][name])
        parts = {"estimate": self.estimate[name], "replicates": self.replicates[name], "_errors": errors}
        return {**parts, "design": self.design.part(name)}

    def __getitem__(self, name: Hashable) -> Self:
        """The result for one statistic of a dict, or one parameter of a fit."""
        if not isinstance(self.estimate, dict) or name not in self.estimate:
            names = ", ".join(map(repr, self.estimate)) if isinstance(self.estimate, dict) else "none"
            raise InputError(f"The result has no part {name!r}. Its named parts are: {names}.")
        return dataclasses.replace(self, **self._part(name))

    __iter__: ClassVar[None] = None


def _smoothed_on(value: Replicated, scale: Scale) -> Limit:
    ranked = Ranked(value.replicates if scale.name == "linear" else scale.forward(value.replicates))

    def limit(p: Array) -> Array:
        p = arrays().where(scale.slope(value.estimate) < 0, 1 - p, p)
        ranked.check_reach(p)
        return scale.back(ranked.smoothed(p))

    return limit


def _checked_errors(value: Replicated, first: Array, rest: Array) -> Replicated:
    xp = arrays()
    varies = xp.nanmax(value.replicates, axis=0, initial=-np.inf) > xp.nanmin(value.replicates, axis=0, initial=np.inf)
    steps = varies & (first == 0) & ~xp.any(rest > 0, axis=0)
    if seen(steps):
        raise InputError(
            "The statistic varies, yet its standard error is always 0: it is a step function of the weights, as a "
            f"quantile is (jb.harrell_davis is a smooth one). {_USE_INSTEAD}"
        )
    if seen(lost := (xp.isnan(rest) & ~xp.isnan(value.replicates)).sum(0).max()):
        warn(f"{lost:,} replicates have no standard error, and are left out of the studentized roots.")
    return Replicated(checks.unless(steps, first), rest)


@public
def bootstrap(
    sample: Sample,
    statistic: Statistics[W],
    *,
    key: Key,
    replicates: int = 10_000,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Bootstrap[W]:
    """Efron's (1981) bootstrap for censored data: the statistic on rows of multinomial counts.

    Args:
        statistic: a built-in one, a JAX function of (sample, weights), or a dict of these.
        key: an int or a JAX key. A replicate depends only on it and on the replicate's number.
        scheme: how the weights are drawn; see `jb.schemes`.
        batch_size: replicates computed at once. It changes speed and memory, never a count.
        progress: show a progress bar; "auto" does so after two seconds.
        standard_error: a function of (sample, weights) for the "studentized" interval, in place of the statistic's
            own formula or its influence values.
        devices: the local devices to use, one thread each. By default all devices, cores and joined processes.
        dtype: "float32" for a GPU with slow float64. Under a transformation the caller's precision holds.

    >>> boot = jb.bootstrap(jb.datasets.channing(), jb.median(tail="last"), key=0, replicates=100_000)
    >>> boot.interval("auto", level=0.9)
    Interval(low=1029.0, high=1080.0)  # 90% auto (score)
    >>> boot.interval("percentile", level=0.9)
    Interval(low=1029.0, high=1080.0)  # 90% percentile, linear scale
    """
    settings = Settings(batch_size, progress, devices, dtype)
    design = Design.of(sample, statistic, key, replicates, scheme, settings, standard_error=standard_error)
    first, rest = design.run(errors=False, joint=True)
    result = Bootstrap(estimate=first.value, replicates=rest.value, design=design, _status=rest.status, _errors=None)
    report(result)
    return result
