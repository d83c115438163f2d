"""The variance of a whole curve from its influence values, in one pass.

A subject changes the hazard of each row at which it is at risk. Its influence on a curve is a sum of those changes,
each times an effect. Those who have left keep their sum, and those still at risk share theirs from the time that they
entered.
"""

import itertools
from typing import Any

from jaxboot.calling import Array, arrays
from jaxboot.engine.platforms import running_sum
from jaxboot.numerics import safe
from jaxboot.numerics.loops import added_at, at
from jaxboot.statistics.incidence import incidence_of
from jaxboot.statistics.replicate import Replicate, hazard


def _log_survival_effects(row: Replicate) -> Array:
    """The effect on `log S` of one more unit of weight that dies at each row."""
    return -safe.share(1.0, row.at_risk - row.weights * row.sample.event)


def _influence_variance(row: Replicate, effects: list[Array], loadings: list[Any]) -> Array:
    """After each row, the variance of the sum over parts of `loading * (effects, summed over the changes so far)`."""
    xp, sample = arrays(), row.sample
    squares = row.weights * (1.0 if row.sampling_weights is None else row.sampling_weights)
    shared = [running_sum(hazard(row.weights, sample.event, row.at_risk) * effect) for effect in effects]
    missed = [0 * sums if sample.joins is None else at(xp.append(0.0, sums), sample.joins) for sums in shared]
    final = [sample.event * effect - sums + start for effect, sums, start in zip(effects, shared, missed)]

    def at_risk(values: Array) -> Array:
        leaving = values if sample.joins is None else added_at(values, sample.joins - 1, -values)
        return xp.append(running_sum(leaving, reverse=True)[1:], 0.0)

    so_far = sum(loading * sums for loading, sums in zip(loadings, shared))
    variance: Any = so_far**2 * at_risk(squares)
    for i, loading in enumerate(loadings if sample.joins is not None else ()):
        variance -= 2 * so_far * loading * at_risk(squares * missed[i])
    for i, j in itertools.product(range(len(effects)), repeat=2):
        late = 0 if sample.joins is None else at_risk(squares * missed[i] * missed[j])
        variance += loadings[i] * loadings[j] * (running_sum(squares * final[i] * final[j]) + late)
    return xp.where(variance < 0, 0, variance)


def log_survival_variance(row: Replicate) -> Array:
    """The variance of `log S` after each row. Without sampling weights it is Greenwood's sum."""
    if row.sampling_weights is None:
        return row.greenwood
    return _influence_variance(row, [_log_survival_effects(row)], [1.0])


def incidence_variance(row: Replicate, cause: Any) -> Array:
    """The variance of a cause's incidence after each row."""
    xp, incidence, on_survival = arrays(), incidence_of(row, cause), _log_survival_effects(row)
    direct = safe.share(xp.append(1.0, row.survival[:-1]) * (row.sample.died_of(cause) > 0), row.at_risk)
    variance = _influence_variance(row, [direct - incidence * on_survival, on_survival], [1.0, incidence])
    return xp.where(incidence > 1 - 16 * safe.rounding(incidence.dtype), 0, variance)
