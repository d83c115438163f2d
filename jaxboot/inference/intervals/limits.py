"""The bootstrap interval methods, each for one array of replicates."""

from collections.abc import Callable
from typing import NamedTuple

from jaxboot import incidents
from jaxboot.calling import Array, Number, arrays, real, seen
from jaxboot.errors import warn
from jaxboot.inference.intervals.ranks import Ranked, moments, size_of
from jaxboot.inference.intervals.scales import Scale
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile
from jaxboot.statistics.estimand import Range


class Replicated(NamedTuple):
    """A quantity of the sample, and the same quantity of each replicate."""

    estimate: Array
    replicates: Array


def normal(value: Replicated, scale: Scale) -> Limit:
    return scale.normal(value.estimate, moments(scale.forward(value.replicates)).deviation)


def basic(value: Replicated, scale: Scale) -> Limit:
    ranked = Ranked(value.replicates)

    def limit(p: Array) -> Array:
        return scale.reached(value.estimate, 2 * scale.forward(value.estimate) - scale.forward(ranked.limit(1 - p)))

    return limit


def stretched(z: Array, freedom: Number) -> Array:
    """Student's quantile from the normal one, by Wallace's approximation."""
    xp, size = arrays(), arrays().minimum(abs(z), 8) * (8 * freedom + 3) / (8 * freedom + 1)
    return xp.sign(z) * safe.sqrt(freedom * xp.expm1(size**2 / freedom))


def unstretched(t: Array, freedom: Number) -> Array:
    """The normal quantile from Student's: the inverse of `stretched`."""
    xp = arrays()
    return xp.sign(t) * (8 * freedom + 1) / (8 * freedom + 3) * safe.sqrt(freedom * xp.log1p(t**2 / freedom))


def bias_correction(ranked: Ranked, estimate: Array) -> Array:
    """The normal quantile of the share of replicates below the estimate."""
    xp, share = arrays(), ranked.share_below(estimate)
    least = 0.5 / xp.maximum(ranked.count, 1)
    if incidents.found((share == 0) | (share == 1), "every replicate lay on one side of the estimate"):
        warn("Every replicate lies on one side of the estimate, so the bias correction is unreliable.")
    return normal_quantile(xp.clip(share, least, 1 - least))


def _bca_level(z: Array, bias: Number, acceleration: Number) -> Array:
    return normal_cdf(bias + (bias + z) / arrays().maximum(1 - acceleration * (bias + z), 1e-9))


def corrected(value: Replicated, acceleration: Number = 0.0) -> Limit:
    """The bias-corrected percentile limit; with an acceleration, BCa."""
    ranked = Ranked(value.replicates)
    bias = bias_correction(ranked, value.estimate)
    return lambda p: ranked.limit(_bca_level(normal_quantile(p), bias, acceleration))


def expanded(value: Replicated, stretch: Callable[[Array], Array], bounds: Range, acceleration: Number | None) -> Limit:
    """The percentile limit, or with an acceleration BCa's, read at `stretch(z)` in place of `z`.

    Past the most extreme replicate it goes on by one standard error for each unit of that, as far as the `bounds`.
    """
    xp, ranked, error = arrays(), Ranked(value.replicates), moments(value.replicates).deviation
    bias = 0.0 if acceleration is None else bias_correction(ranked, value.estimate)
    skew = 0.0 if acceleration is None else acceleration
    least = 1 / xp.maximum(ranked.count + 1, 2)
    shares = (ranked.share_below(ranked.quantile(real(end))) for end in (0, 1))  # many may tie there, as in a survey
    edges = (normal_quantile(real(xp.clip(share, least, 1 - least))) for share in shares)
    first, last = ((edge - bias) / xp.maximum(1 + skew * (edge - bias), 0.05) - bias for edge in edges)

    def limit(p: Array) -> Array:
        z = stretch(normal_quantile(p))
        within = xp.clip(z, first, last)
        end = ranked.quantile(_bca_level(within, bias, skew))
        runs_off = (z != within) & xp.isfinite(end) & xp.isfinite(error)
        further = end + safe.multiply(xp.where(runs_off, z - within, 0), xp.where(runs_off, error, 0))
        return xp.where(runs_off, xp.clip(further, xp.minimum(bounds[0], end), xp.maximum(bounds[1], end)), end)

    return limit


def root(value: Array, error: Array, centre: Array, scale: Scale, size: Array) -> Array:
    """The studentized root `(value - centre) / error` on a scale. It is 0 where the two are `safe.tied`."""
    xp = arrays()
    direction = xp.where(scale.slope(centre) < 0, -1, 1)
    distance = direction * (scale.forward(value) - scale.forward(centre))
    spread = scale.error(value, error)
    return xp.where(safe.tied(value, centre, safe.rounding(value.dtype), size), 0, safe.divide(distance, spread))


def studentized(value: Replicated, error: Replicated, scale: Scale, calibration: Array | None = None) -> Limit:
    """The percentile-t limit; with the `Z_b` of a double bootstrap, its calibrated form."""
    roots = Ranked(root(value.replicates, error.replicates, value.estimate, scale, size_of(value.replicates)))
    pick = roots.limit if calibration is None else calibrated(roots, calibration)
    spread = scale.error(value.estimate, real(error.estimate))
    return lambda p: scale.around(value.estimate, arrays().where(spread == 0, 0, -safe.multiply(pick(1 - p), spread)))


def calibrated_level(shares: Ranked, p: Array) -> Array:
    """The level at which to read the replicates, so that a share `p` of the inner bootstraps falls below it."""
    return shares.at(shares.floor_rank(p))


def calibrated(ranked: Ranked, shares: Array) -> Limit:
    """The order statistic at the calibrated level."""
    levels = Ranked(shares)

    def pick(p: Array) -> Array:
        rank = ranked.floor_rank(calibrated_level(levels, p))
        if seen((rank < 1) | (rank >= ranked.count)):
            warn(
                "A calibrated level runs off the end of the replicates, so that limit is the most extreme one and "
                "may fall short. Use more replicates and inner replicates, or a lower level."
            )
        return ranked.at(rank)

    return pick
