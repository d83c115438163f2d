"""The bootstrap interval methods, each for one array of replicates."""

from typing import NamedTuple

from jaxboot.calling import Array, Number, arrays, real, seen
from jaxboot.errors import warn
from jaxboot.inference.intervals.ranks import Ranked, moments, size_of
from jaxboot.inference.intervals.scales import Scale
from jaxboot.inference.result import Limit
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile


class Replicated(NamedTuple):
    """A quantity of the sample, and the same quantity of each replicate."""

    estimate: Array
    replicates: Array


def normal(value: Replicated, scale: Scale) -> Limit:
    return scale.normal(value.estimate, moments(scale.forward(value.replicates)).deviation)


def basic(value: Replicated, scale: Scale) -> Limit:
    ranked = Ranked(value.replicates)

    def limit(p: Array) -> Array:
        return scale.reached(value.estimate, 2 * scale.forward(value.estimate) - scale.forward(ranked.quantile(1 - p)))

    return limit


def stretched(z: Array, freedom: Array) -> Array:
    """Student's quantile from the normal one, by Wallace's approximation."""
    xp, size = arrays(), arrays().minimum(abs(z), 8) * (8 * freedom + 3) / (8 * freedom + 1)
    return xp.sign(z) * safe.sqrt(freedom * xp.expm1(size**2 / freedom))


def shrunk(t: Array, freedom: Array) -> Array:
    """The inverse of `stretched`."""
    xp = arrays()
    return xp.sign(t) * safe.sqrt(freedom * xp.log1p(t**2 / freedom)) * (8 * freedom + 1) / (8 * freedom + 3)


def expanded(limit: Limit, freedom: Array) -> Limit:
    """The same limit, read as far out as Student's interval lies beyond the normal one."""
    return lambda p: limit(normal_cdf(arrays().clip(stretched(normal_quantile(p), freedom), -5.2, 5.2)))


def corrected(value: Replicated, acceleration: Number = 0.0) -> Limit:
    """The bias-corrected percentile limit; with an acceleration, BCa."""
    xp, ranked = arrays(), Ranked(value.replicates)
    least = 0.5 / xp.maximum(ranked.count, 1)
    share = ranked.share_below(value.estimate)
    if seen((share == 0) | (share == 1)):
        warn("Every replicate lies on one side of the estimate, so the bias correction is unreliable.")
    bias = normal_quantile(xp.clip(share, least, 1 - least))

    def limit(p: Array) -> Array:
        z = bias + normal_quantile(p)
        return ranked.quantile(normal_cdf(bias + z / xp.maximum(1 - acceleration * z, 1e-9)))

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
    pick = roots.quantile if calibration is None else calibrated(roots, calibration)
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
