"""MaxCombo: the largest of several weighted log-rank statistics."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Side
from jaxboot.calling import Array, Number, arrays, if_concrete_else, returned
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.groups.discrepancy import extremity
from jaxboot.inference.groups.outcome import Test, checked_side
from jaxboot.inference.groups.ranked import Ranked
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, dot, inverse
from jaxboot.numerics.normal_maximum import MOST_DIMENSIONS, maximum_tail
from jaxboot.statistics.risk_sets import RiskSets, fleming_harrington, variance_floor

_USUAL = ((0, 0), (0, 1), (1, 0), (1, 1))
_MOST_WEIGHTS = 12
_CLEAR = 1.96  # from this z on, a weight is said to favour a group
_EARLY = 0.1  # so great a share of the deaths must have come before a group can look worse


@public
def max_combo(
    sample: Sample,
    by: str,
    *,
    weights: Sequence[tuple[Number, Number]] | Array = _USUAL,
    side: Side = "both",
    strata: str | Sequence[str] | None = None,
    cause: Hashable = None,
    levels: Iterable[Hashable] | None = None,
) -> Test[Array]:
    """Test that two groups share one survival curve, by the largest of several weighted log-rank `z`.

    Each is `z_k = sum(w_k (O - E)) / sqrt(sum(w_k^2 V))`, over the times of death. Under the null hypothesis they are
    jointly normal, with covariances in proportion to `sum(w_j w_k V)`, and the p-value is the chance that the largest
    is as large (Lin and others, 2020). It is found by quadrature, and is not random.

    A late weight can favour a group that is worse at all times, so look at the curves before you claim a benefit.

    Args:
        weights: pairs `(rho, gamma)`, each for the weight `S^rho (1 - S)^gamma` of `log_rank`. There may be 12, of
            which 6 are linearly independent.
        side: "lower" tests for more events than expected in the second group, and "upper" for fewer.
        strata, cause, levels: as for `log_rank`.

    Returns:
        A `Test`, with each weight's `z` and their `correlation`. Its `statistic` is the `z` that lies farthest to the
        tested side; for both sides, its size. `observed` and `expected` are unweighted.

    >>> test = jb.max_combo(jb.datasets.channing("both"), by="sex")
    >>> test.z.shape, bool(test.p_value > 0.05)
    ((4,), True)
    """
    powers = _checked_weights(weights)
    ranked = Ranked.of(sample, by, strata, cause, levels)
    groups, rows = ranked.groups, ranked.sample
    groups.check_two("MaxCombo", "Choose two with sample.where, or use jb.log_rank.")
    side = checked_side(side, groups)
    masks, stratum = groups.masks(rows), ranked.strata_of(rows)
    found = _combined(rows.keeping(()), masks[1], stratum, tuple(map(tuple, powers)), side=side, rank=_rank(powers))
    xp, silent = arrays(), arrays().isnan(found.z)
    ranked.check_risk_sets(rows, found.sets, stratum, (~silent.all()).astype(int), found.expected, weighted=True)
    ranked.check_large_sample(found.sets, found.expected)
    if incidents.found(silent.any() & ~silent.all(), "a weight of MaxCombo was 0 at every death that compares"):
        warn(f"The weight {_named(powers[silent.argmax()])} is 0 at every death that compares, and is left out.")
    if incidents.found(found.misleading, "a weight of MaxCombo favoured a group that looked worse throughout"):
        best = np.nanargmax(extremity(found.z, side))
        warn(
            f"The weight {_named(powers[best])} favours group {groups.levels[int(found.z[best] < 0)]!r}, which has had "
            "more deaths than expected throughout the follow-up. Its hazard is lower for a time, but it may survive "
            "worse at all times. Plot the curves before you claim a benefit."
        )
    spoiled = xp.isnan(rows.time[0] + powers.sum())
    doubtful = {name: getattr(found, name) for name in ("statistic", "p_value", "z", "correlation")}
    numbers = {name: safe.undefined_if(spoiled, value) for name, value in doubtful.items()}
    numbers |= {"observed": found.observed, "expected": found.expected, "weights": xp.asarray(powers)}
    return ranked.test("MaxCombo test", **returned(numbers), side=side)


def _checked_weights(weights: object) -> Array:
    """Rows of rho and gamma."""
    example = "weights must list pairs (rho, gamma), such as [(0, 0), (0, 1)]"
    try:
        given = arrays(weights).asarray(weights)
    except (TypeError, ValueError):
        raise InputError(f"{example}, not {weights!r}.") from None
    if given.ndim != 2 or given.shape[1] != 2 or not 1 <= len(given) <= _MOST_WEIGHTS:
        raise InputError(f"{example}, and at most {_MOST_WEIGHTS} of them, not {weights!r}.")
    return checks.number("weights", given, 0, ends="[)", scalar=False)


def _named(power: Array) -> str:
    return f"({power[0]:g}, {power[1]:g})"


@if_concrete_else(len)
def _independent(powers: Array) -> int:
    """How many of the weights are linearly independent. The usual four are 3, since `S` and `1 - S` add up to 1."""
    survival = np.linspace(0, 1, 201)[1:-1]
    logs = powers @ np.log([survival, 1 - survival])
    return int(np.linalg.matrix_rank(np.exp(logs - logs.max(1, keepdims=True)), rtol=1e-9))


def _rank(powers: Array) -> int:
    if (rank := _independent(powers)) > MOST_DIMENSIONS:
        raise InputError(
            f"MaxCombo takes at most {MOST_DIMENSIONS} weights that are linearly independent, or traced, and these are "
            f"{rank}. Leave some out: weights that are alike add little power."
        )
    return rank


class _Combined(NamedTuple):
    statistic: Array
    p_value: Array
    z: Array
    """NaN for a weight that is 0 at every death that compares the groups."""
    correlation: Array
    observed: Array
    expected: Array
    misleading: Array
    """Whether the deciding weight clearly favours a group that looks worse throughout."""
    sets: RiskSets


@formula
def _combined(
    sample: Sample,
    second: Array,
    stratum: Array | None,
    powers: tuple[tuple[Array, Array], ...],
    *,
    side: Side,
    rank: int,
    platform: str | None,
) -> _Combined:
    def compute() -> _Combined:
        xp, sets = arrays(), RiskSets.of(sample, stratum, None)
        members = sets.ordered(second * sample.frequency)
        share, log_survival = sets.shares(members), sets.log_survival()
        weights = xp.stack([fleming_harrington(log_survival, *power) for power in powers])
        excess = sets.scores * members - sets.deaths * share
        covariance = dot(weights * (sets.spread * share * (1 - share)), weights.T)
        used = xp.diag(covariance) > variance_floor(dot(weights**2, sets.spread * share))
        deviation = xp.sqrt(xp.where(used, xp.diag(covariance), 1))
        z = dot(weights, excess) / deviation
        correlation = xp.where(used & used[:, None], covariance / deviation / deviation[:, None], 0)

        extreme = xp.where(used, extremity(z, side), -np.inf)
        best = z[extreme.argmax()]
        p_value = maximum_tail(extremity(best, side), correlation, used, rank=rank, absolute=side == "both")
        died, due, total = dot(sets.scores, members), dot(sets.deaths, share), sets.deaths.sum()
        return _Combined(
            statistic=safe.undefined_if(~used.any(), abs(best) if side == "both" else best),
            p_value=safe.undefined_if(~used.any(), p_value),
            z=safe.undefined_if(~used, z),
            correlation=safe.undefined_if(~(used & used[:, None]), correlation),
            observed=xp.stack([total - died, died]),
            expected=xp.stack([total - due, due]),
            misleading=(extreme.max() > _CLEAR) & _stays_above_zero(sample, sets, -xp.sign(best) * excess),
            sets=sets,
        )

    return platforms.on_platform(platform, compute)


def _stays_above_zero(sample: Sample, sets: RiskSets, excess: Array) -> Array:
    """Whether a group's deaths so far exceed those expected of it at every time, once the first deaths are past."""
    xp, time = arrays(), sample.time
    by_time = excess if sets.order is None else at(excess, inverse(sets.order))
    deaths = platforms.running_sum(sample.frequency * sample.event)
    judged = xp.append(time[1:] > time[:-1], True) & (deaths > _EARLY * deaths[-1])
    return ((platforms.running_sum(by_time) > 0) | ~judged).all()
