"""Exact distributions from one sample."""

import math
from typing import Literal, NamedTuple

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Side
from jaxboot.calling import Array, Number, arrays, constant, if_concrete, real, returned, seen
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import one_row_each
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.curves.kaplan_meier import kaplan_meier
from jaxboot.inference.intervals import cautions
from jaxboot.inference.result import Interval, Result, interval_from
from jaxboot.numerics import safe
from jaxboot.numerics.special import beta_cdf, student_quantile
from jaxboot.statistics.replicate import check_follow_up, check_untruncated
from jaxboot.trees import pytree, static

_named = if_concrete(lambda words, value: words.format(float(value)))


@pytree
class Exact(Result):
    """The exact bootstrap distribution of one quantity."""

    mean: Array
    standard_error: Array
    values: Array | None
    """The values that it can take, in order. None for the mean, which can take too many."""
    probabilities: Array | None
    error_bound: Array
    """How far a percentile limit can be from the exact one: 0 unless a contrast was convolved on a grid."""
    freedom: int = static()
    name: str = static()

    def interval(
        self, method: Literal["percentile", "t"] | None = None, level: Number = 0.95, side: Side = "both"
    ) -> Interval[Array]:
        """The exact "percentile" interval (the default, where there is one), or `mean +- t * standard_error`."""
        method = checks.choice("interval method", method, ("percentile", "t", None))
        method = method or ("t" if self.values is None else "percentile")
        if method == "percentile" and self.values is None:
            raise InputError("The mean has a 't' interval only. For percentiles use scheme=jb.schemes.product_limit().")
        if method == "t" and self.freedom < 1:
            raise InputError("A t interval needs at least two subjects.")
        limit = self._percentile if method == "percentile" else self._t
        interval = interval_from(self.mean, limit, f"exact {method}", level, side)
        cautions.check_errors(self.standard_error)
        if not self.name.startswith("contrast"):
            bounds = (0.0, 1.0 if self.name.startswith("survival") else np.inf)
            cautions.check_within(*interval, bounds, "the percentile interval, or jb.bootstrap")
        return interval

    def _percentile(self, p: Array) -> Array:
        xp, cumulative = arrays(), arrays().cumsum(real(self.probabilities), axis=-1)
        row = (cumulative < (p - safe.rounding(cumulative.dtype)) * cumulative[..., -1:]).sum(-1, keepdims=True)
        return xp.take_along_axis(real(self.values), row, axis=-1)[..., 0]

    def _t(self, p: Array) -> Array:
        return self.mean + student_quantile(p, self.freedom) * self.standard_error

    def moment(self, k: Number) -> Array:
        """The `k`-th moment about 0."""
        if self.values is None:
            raise InputError("The mean has .mean and .standard_error only. For the lifetime use jb.exact.moment.")
        return returned((real(self.probabilities) * real(self.values) ** checks.count("k", k, 0, 100)).sum(-1))


class Closed(NamedTuple):
    """The closed curve: `survival` is 0 from the last time on."""

    time: Array
    survival: Array
    size: int
    leftover: Array
    """The mass that was closed off, and that truly lies beyond the last time."""

    @staticmethod
    def of(sample: Sample) -> "Closed":
        sample = one_row_each(check_sample(sample), (), "The exact bootstrap")
        xp, size = arrays(), sample.size
        checks.untraced(size, "The exact bootstrap needs the number of subjects, so frequencies cannot be traced.")
        sample.check_exact("The exact bootstrap")
        sample.check_unweighted("The exact bootstrap", "Use jb.bootstrap.")
        check_untruncated(sample, "The exact bootstrap")
        curve = kaplan_meier(sample)
        last = xp.where(curve.deaths + curve.censored > 0, curve.time, 0).max()
        return Closed(curve.time, xp.where(curve.time >= last, 0, curve.survival), int(size), curve.survival[-1])

    def rank(self, p: Number, name: str = "p") -> Array:
        """`floor(n p) + 1`: the order statistic that Hutson takes for the quantile."""
        p = checks.number(name, p, 0, 1)
        xp = arrays(p)
        if seen(self.leftover > 1 - p + 1e-10):
            warn(
                f"The curve never reaches its quantile {p:g}. The exact bootstrap takes the last time, "
                f"{self.time[-1]:g}, in its place, so its values and limits are too low."
            )
        return xp.minimum(xp.floor(self.size * p * (1 + safe.rounding(p.dtype))) + 1, self.size)

    def beyond(self, rank: Array) -> Array:
        """The chance that this order statistic of the draws exceeds each time."""
        return beta_cdf(self.survival, self.size - rank + 1, rank)

    def result(self, name: str, moments: tuple[Array, Array], values: Array | None, chances: Array | None) -> Exact:
        mean, error, bound = returned((*moments, np.float64(0)))
        return Exact(
            mean=mean,
            standard_error=error,
            values=values,
            probabilities=chances,
            error_bound=bound,
            freedom=self.size - 1,
            name=name,
        )


def spread(values: Array, probabilities: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of a discrete distribution."""
    centre = (probabilities * values).sum()
    return centre, safe.sqrt((probabilities * (values - centre) ** 2).sum())


def atoms(tail: Array) -> Array:
    """The probabilities behind a falling tail function."""
    return -arrays().diff(tail, prepend=1.0)


@public
def moment(sample: Sample, k: Number) -> Array:
    """The `k`-th moment about 0 of the lifetime."""
    curve = Closed.of(sample)
    return returned((atoms(curve.survival) * curve.time ** checks.number("k", k, 0, ends="[)")).sum())


@public
def mean(sample: Sample) -> Exact:
    """The mean lifetime, with the standard error `sigma / sqrt(n)` and a t interval."""
    curve = Closed.of(sample)
    centre, deviation = spread(curve.time, atoms(curve.survival))
    return curve.result("mean", (centre, deviation / math.sqrt(curve.size)), None, None)


@public
def quantile(sample: Sample, p: Number = 0.5) -> Exact:
    """The order statistic `r = floor(n p) + 1`, for which `P(quantile <= x) = I(F(x); r, n - r + 1)`.

    >>> median = jb.exact.quantile(jb.datasets.channing(), 0.5)
    >>> round(float(median.standard_error), 3), median.interval("percentile", level=0.9)
    (10.096, Interval(low=1031.0, high=1060.0)  # 90% exact percentile)
    """
    curve = Closed.of(sample)
    probabilities = atoms(curve.beyond(curve.rank(p)))
    name = _named("quantile {:g}", p) or "quantile"
    return curve.result(name, spread(curve.time, probabilities), curve.time, probabilities)


@public
def survival(sample: Sample, t: Number) -> Exact:
    """The share of the draws that outlive `t`: binomial, with mean `S(t)` and variance `S(t) (1 - S(t)) / n`."""
    xp, curve = arrays(), Closed.of(sample)
    t, size = checks.number("t", t, 0, ends="[)"), curve.size
    check_follow_up(check_sample(sample), t, "survival at")
    share = xp.where(curve.time <= t, xp.maximum(curve.survival, curve.leftover), 1).min()
    share = safe.undefined_if(xp.isnan(curve.leftover + t), share)
    width = min(size + 1, 10 * math.isqrt(size) + 80)  # ten standard deviations each way
    count = xp.clip(xp.round(size * constant(share)) - width // 2, 0, size + 1 - width) + xp.arange(width)
    log_odds = xp.clip(xp.log(constant(share)) - xp.log1p(-constant(share)), -80, 80)
    log_mass = xp.append(0.0, xp.cumsum(xp.log((size - count[:-1]) / count[1:]) + log_odds))
    mass = xp.exp(log_mass - log_mass.max())
    name = _named("survival at {:g}", t) or "survival"
    return curve.result(name, (share, safe.sqrt(share * (1 - share) / size)), count / size, mass / mass.sum())
