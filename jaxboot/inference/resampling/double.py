"""The double bootstrap of Arasan and Adam (2014)."""

from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import jax

from jaxboot import checks
from jaxboot.annotations import Key, Method, Precision, Progress, Side, Statistics, V, W
from jaxboot.calling import Array, Number, Tree, arrays, remember, returned
from jaxboot.data.sample import Sample
from jaxboot.engine.devices import Settings
from jaxboot.errors import public
from jaxboot.inference.intervals import limits
from jaxboot.inference.intervals.ranks import Ranked
from jaxboot.inference.intervals.scales import LINEAR, Scale
from jaxboot.inference.resampling.bootstrap import Bootstrap
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.resampling.failures import report
from jaxboot.inference.resampling.nested import Calibration, both_levels, first_run
from jaxboot.inference.result import Interval, Limit, interval_from
from jaxboot.schemes import Scheme
from jaxboot.trees import each, pytree, static


@pytree
class DoubleBootstrap(Bootstrap[V]):
    """A bootstrap whose levels are calibrated by bootstrapping each replicate in turn."""

    _calibration: Calibration | None
    inner: int = static()
    studentized: bool = static()
    """Whether the inner bootstraps compute roots."""

    methods: ClassVar[tuple[Method, ...]] = (*Bootstrap.methods, "double-percentile", "double-t")
    _usual_method: ClassVar[Method] = "double-percentile"

    @public
    def _calibrated(self, scale: Scale | None = None) -> Calibration:
        """The inner results; with roots on `scale`, if one is given. The inner draws are made again where needed."""
        if self._calibration is not None and (scale is None or (scale is LINEAR and self.studentized)):
            return self._calibration
        scale = scale or (LINEAR if self.studentized else None)

        def compute() -> Calibration:
            self.design.source.check_unchanged()
            return both_levels(self.design, (self.estimate, self.replicates), self.inner, scale)[2]

        name = scale and scale.name
        return compute() if name == "custom" else remember(self, ("inner", name), compute)

    @property
    def q(self) -> V:
        """`Q_b`: the share of each replicate's inner values below the estimate, a tie counting a half."""
        return self._calibrated().q

    @property
    def z(self) -> V:
        """`Z_b`: the share of each replicate's inner roots below its own root."""
        self._standard_errors()
        return self._calibrated(LINEAR).z

    @property
    def roots(self) -> V:
        """`R_b`: each replicate's distance from the estimate, in its own standard errors."""
        return each(lambda roots: arrays().moveaxis(roots, 0, self.design.seed.ndim - 1), self._roots(LINEAR))

    @property
    def inner_failures(self) -> V:
        """How many inner replicates failed in all."""
        return each(lambda leaf: returned(leaf.sum(0)), self._leading(self._calibrated().failures))

    def calibrated_levels(
        self, method: Method = "double-percentile", *, level: Number = 0.95, side: Side = "both"
    ) -> Interval[V]:
        """The shares at which the replicates, or for "double-t" the roots, are read in place of the nominal ones.

        For one side, the finite end is the share that this bound reads.
        """
        shares = self.z if checks.choice("method", method, self.methods[-2:]) == "double-t" else self.q

        def levels_of(leaf: Array) -> Limit:
            mirrored = method == "double-t" and side != "both"  # a lower bound reads the roots' upper tail
            return lambda p: limits.calibrated_level(Ranked(leaf), 1 - p if mirrored else p)

        levels = each(levels_of, self._leading(shares))
        return interval_from(self.estimate, levels, f"{method} levels", level, side)

    def _limits(self, method: str, scale: Scale) -> Tree:
        if method == "double-percentile":
            return self._each(lambda value, q: limits.calibrated(Ranked(value.replicates), q), self._leading(self.q))
        if method == "double-t":
            errors = self._standard_errors()
            shares = self._leading(self._calibrated(scale).z)
            return self._each(lambda value, error, z: limits.studentized(value, error, scale, z), errors, shares)
        return super()._limits(method, scale)

    def _part(self, name: Hashable) -> dict[str, Any]:
        calibration = self._calibration and Calibration(*(part[name] for part in self._calibration))
        return {**super()._part(name), "_calibration": calibration}


@public
def double_bootstrap(
    sample: Sample,
    statistic: Statistics[W],
    *,
    key: Key,
    replicates: int = 1_000,
    inner: int = 1_000,
    scheme: Scheme = CASE,
    batch_size: int | None = None,
    progress: Progress = "auto",
    standard_error: Statistics | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> DoubleBootstrap[W]:
    """The bootstrap, with `inner` replicates of each replicate for the "double-percentile" and "double-t" intervals.

    The options are those of `bootstrap`. Inner replicates are reduced as they are made, so memory grows with
    `replicates` alone. `standard_error=False` puts off the standard errors, which only "double-t" and "studentized"
    need, until they are asked for.

    >>> double = jb.double_bootstrap(jb.datasets.breast_cancer(), jb.mle("log-logistic"), key=0, inner=250)
    >>> low, high = double["beta"].interval("double-t")
    >>> bool(low < double.estimate["beta"] < high)
    True
    """
    settings, eager = Settings(batch_size, progress, devices, dtype), standard_error is not False
    supplied = standard_error if eager else None
    design = Design.of(sample, statistic, key, replicates, scheme, settings, standard_error=supplied, merge=False)
    inner, scale = checks.count("inner", inner), LINEAR if eager else None
    first, rest, calibration = first_run(design, inner, scale)
    errors = (first.error, rest.error) if eager else None
    result = DoubleBootstrap(
        estimate=first.value,
        replicates=rest.value,
        design=design,
        inner=inner,
        studentized=eager,
        _status=rest.status,
        _errors=errors,
        _calibration=calibration,
    )
    report(result)
    return result
