"""The Kaplan-Meier curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxboot import checks
from jaxboot.annotations import BandKind, Critical, FamilyName, Key, Numbers, Pointwise, ScaleName, Scales, Side
from jaxboot.calling import Array, Number, arrays, kept, real, returned
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import check_uncut
from jaxboot.errors import InputError, public
from jaxboot.inference.curves import bands, goodness
from jaxboot.inference.curves.pointwise import is_score, pointwise, score_limits
from jaxboot.inference.curves.product_limit import curve_columns
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.result import Interval, Result, noted
from jaxboot.models.distributions import Distribution
from jaxboot.numerics import safe
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.replicate import (
    check_follow_up,
    check_risk_set,
    check_single_events,
    crossing_tolerance,
)
from jaxboot.statistics.survival import Survival
from jaxboot.trees import pytree


@pytree
class Curve(Result):
    """A Kaplan-Meier curve, with an entry for each distinct time, censored ones included.

    Under a transformation shapes are fixed, so there is an entry for each row, and tied rows repeat one entry.
    """

    time: Array
    survival: Array
    greenwood: Array
    """Greenwood's variance of `log survival`; with sampling weights, that from the influence values."""
    at_risk: Array
    deaths: Array
    censored: Array
    """With sampling weights, these three are sums of weights. A subject is censored only in its last row."""
    sample: Sample

    @property
    def standard_error(self) -> Array:
        """By Greenwood's formula; 0 where the curve is 0."""
        return self.survival * safe.sqrt(real(self.greenwood))

    def _single(self) -> "Curve":
        if self.time.ndim > 1:
            raise InputError("This is a stack of curves. Map this call over it with jax.vmap.")
        return self

    def __call__(self, times: Numbers) -> Array:
        """The curve at any times."""
        values = bands.read_steps(self._single().time, arrays().append(1.0, self.survival), times)
        check_follow_up(self.sample, checks.number("times", times, ends="[]", scalar=False), "survival at")
        return values

    def interval(
        self, level: Number = 0.95, scale: Scales = "log-log", side: Side = "both", *, method: Pointwise = "normal"
    ) -> Interval[Array]:
        """Pointwise limits at each of `time`.

        Args:
            scale: that of the "normal" limits: "linear", "log", "log-log", "logit" or "arcsine".
            method: "score", or its other name "auto", gives the limits that `jb.bootstrap(...).interval("auto")` does.
                They have a width even where nobody has died.
        """
        if is_score(method):
            return score_limits(Survival(self._single().time), self.sample, level, side)
        return pointwise(real(self.survival), self.standard_error, level, scale, side)

    def _first_time(self, curve: Array, p: Array, allowed: Array | bool = True) -> Array:
        """The first allowed time at which a curve is at or below `1 - p`."""
        xp, height = arrays(), 1 - p + crossing_tolerance(p, len(self.time))
        first = xp.where((curve <= height) & allowed, real(self.time), np.inf).min(-1)
        return safe.undefined_if(xp.isnan(curve[0] + p[..., 0]), first)

    def _p(self, p: Numbers) -> Array:
        self._single()
        return real(checks.number("p", p, 0, 1, scalar=False))[..., None]

    def quantile(self, p: Numbers = 0.5) -> Array:
        """The first time at which the curve is at or below `1 - p`; infinite if there is none."""
        return returned(self._first_time(self.survival, self._p(p)))

    def quantile_interval(self, p: Numbers = 0.5, level: Number = 0.95, scale: Scales = "log-log") -> Interval[Array]:
        """Brookmeyer and Crowley's interval: the times whose pointwise interval holds `1 - p`.

        As in R, a curve at 0 has no upper limit, so it cannot end the interval.

        >>> jb.kaplan_meier(jb.Sample([2, 4, 6, 8, 10], [1, 1, 1, 0, 0])).quantile_interval(0.5)
        Interval(low=2.0, high=inf)  # 95% Brookmeyer-Crowley, log-log scale
        """
        p = self._p(p)
        low, high = self.interval(level, scale)
        ends = self._first_time(low, p), self._first_time(high, p, self.survival > 0)
        return noted(*ends, "Brookmeyer-Crowley", checks.level(level), scale_of(scale).name)

    def band(
        self,
        kind: BandKind = "hall-wellner",
        level: float = 0.95,
        scale: ScaleName | None = "arcsine",
        k_range: tuple[float, float] | None = None,
        critical: Critical | Number = "exact",
        *,
        time_range: tuple[float, float] | None = None,
        key: Key = 0,
        replicates: int = 2_000,
    ) -> bands.Band:
        """A simultaneous confidence band (Nair, 1984), monotone and within [0, 1].

        Args:
            kind: "hall-wellner", "equal-precision" or "renyi".
            scale: "linear", "log-log" or "arcsine"; also "log" and "logit".
            k_range: the range of `K = s2 / (1 + s2)`, with `s2 = n * greenwood`, that the band covers. The default is
                (0, 1), (0.05, 0.95) or (0, 0.8) by kind, cut off where the data end. Outside it the band is extended
                by monotonicity, and by 0 and 1.
            critical: "exact" for the limiting value on the range, "nair" for the paper's formulas, "bootstrap" to
                calibrate on this sample with `key` and `replicates`, or a number.
            time_range: the range as times, in place of `k_range`.
        """
        rule = bands.Rule.of(kind, scale, k_range, time_range)
        bands.check_draws(critical, key, replicates)
        found = bands.band(self._single(), rule, level, critical, key, replicates)
        bands.check_censoring(found)
        return found

    def goodness_of_fit(
        self,
        survival: Distribution | Callable[[Any], object] | Fit | Fitted | FamilyName,
        kind: BandKind = "hall-wellner",
        *,
        scale: ScaleName | None = "arcsine",
        k_range: tuple[float, float] | None = None,
        critical: Critical = "exact",
        time_range: tuple[float, float] | None = None,
        key: Key = 0,
        replicates: int = 2_000,
    ) -> bands.GoodnessOfFit:
        """Test that the data come from a survival function, a distribution or a family (Nair, 1984, equation 3.3).

        The p-value is the `1 - level` at which `band`, with the same options, just contains a given function.

        A family's name, `jb.mle(family)` or a fit is judged by the model bootstrap instead, which fits it again to
        `replicates` samples drawn with `key`; `critical` then plays no part. So is a distribution that a concrete call
        finds to be the fit to these data.
        """
        rule = bands.Rule.of(kind, scale, k_range, time_range)
        return goodness.goodness_of_fit(self._single(), rule, survival, critical, key, replicates)


@public
def kaplan_meier(sample: Sample) -> Curve:
    """The product-limit estimate of the survival function, with Greenwood's standard errors.

    Deaths of all causes count. With sampling weights the standard errors come from the influence values.

    >>> curve = jb.kaplan_meier(jb.datasets.channing())
    >>> curve([936, 1016]).round(4)
    array([0.8616, 0.6529])
    """
    sample = check_sample(sample)
    sample.check_exact("The Kaplan-Meier curve", "Use jb.turnbull.")
    check_risk_set(sample)
    check_single_events(sample)
    check_uncut(sample, "A curve's count of subjects, which its bands use too,")
    columns = curve_columns(sample := sample.keeping(()))
    time, exits = columns["time"], columns["deaths"] + columns["censored"]
    distinct = arrays().append(time[1:] > time[:-1], True) & (exits > 0)
    return Curve(**dict(zip(columns, kept(distinct, *columns.values()))), sample=sample)
