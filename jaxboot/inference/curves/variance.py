"""The variance of a whole curve from its influence values, in one pass.

A subject changes the hazard of each row at which it is at risk. Its influence on a curve is a sum of those changes,
each times an effect. Those who have left keep their sum, and those still at risk share theirs from the time that they
entered. A subject with several rows carries its sum from each to the next.
"""

import itertools
from typing import NamedTuple

from jaxboot.calling import Array, Number, arrays
from jaxboot.data.subjects import recurs
from jaxboot.engine import platforms
from jaxboot.engine.platforms import running_sum
from jaxboot.numerics import safe
from jaxboot.numerics.loops import added_at, at, inverse
from jaxboot.statistics.estimand import Cause
from jaxboot.statistics.incidence import incidence_of
from jaxboot.statistics.replicate import Replicate, hazard


class Term(NamedTuple):
    """One term of the influence on a curve: after each row, `loading * (effects, summed over the changes so far)`."""

    loading: Number
    shared: Array
    """After each row, the sum of the hazards times their effects."""
    missed: Array
    """For each row, that sum before it entered."""
    final: Array
    """For each row, its own sum once it has left."""


def _term(row: Replicate, effect: Array, loading: Number = 1.0, shared: Array | None = None) -> Term:
    sample = row.sample
    if shared is None:
        shared = running_sum(hazard(row.weights, sample.event, row.at_risk) * effect)
    missed = 0 * shared if sample.joins is None else at(arrays().append(0.0, shared), sample.joins)
    return Term(loading, shared, missed, sample.event * effect - shared + missed)


def _log_survival_effects(row: Replicate) -> Array:
    """The effect on `log S` of one more unit of weight that dies at each row."""
    return -safe.share(1.0, row.at_risk - row.weights * row.sample.event)


def _direct_effects(row: Replicate, cause: Cause) -> Array:
    """The same effect on the curve's drop at that row, if it is of this cause."""
    return safe.share(arrays().append(1.0, row.survival[:-1]) * (row.sample.died_of(cause) > 0), row.at_risk)


def log_survival_terms(row: Replicate) -> list[Term]:
    return [_term(row, _log_survival_effects(row))]


def incidence_terms(row: Replicate, cause: Cause) -> list[Term]:
    incidence, on_survival = incidence_of(row, cause), _log_survival_effects(row)
    return [_term(row, _direct_effects(row, cause) - incidence * on_survival), _term(row, on_survival, incidence)]


def time_lost_terms(row: Replicate, tau: Array, cause: Cause) -> list[Term]:
    """Of the time before `tau` that is lost to a cause, or to any. They are to be read after the last row."""
    left = arrays().maximum(tau - row.sample.time, 0)
    lost = left * row.drops * (row.sample.died_of(cause) > 0)
    later = arrays().append(running_sum(lost, reverse=True)[1:], 0.0)
    return [_term(row, left * _direct_effects(row, cause) + later * _log_survival_effects(row))]


def hazard_terms(row: Replicate) -> list[Term]:
    """Of Nelson and Aalen's cumulative hazard, in which tied deaths share one risk set."""
    time, effect = row.sample.time, safe.share(1.0, row.tie_at_risk)
    shared = running_sum(row.weights * row.sample.event * effect**2)
    return [_term(row, effect, shared=at(shared, platforms.search(time, time, side="right") - 1))]


def _own_weights(row: Replicate) -> Array:
    return arrays().ones(len(row.sample)) if row.sampling_weights is None else row.sampling_weights


def _carried(row: Replicate, final: Array) -> Array:
    """What each row takes over from its subject's earlier rows, for each unit of its own sampling weight."""
    xp, subject, weights = arrays(), row.sample.id, _own_weights(row)
    assert subject is not None
    order = xp.argsort(subject, stable=True)
    sums = xp.append(0.0, running_sum(at(xp.where(row.weights != 0, weights * final, 0), order)))
    first = platforms.search(at(subject, order), at(subject, order))
    return safe.share(at(sums[:-1] - at(sums, first), inverse(order)), weights)


def variance_of(row: Replicate, terms: list[Term]) -> Array:
    """After each row, the sum of the squared influence values of independent subjects."""
    xp, sample = arrays(), row.sample
    squares = row.weights * _own_weights(row)

    def at_risk(values: Array) -> Array:
        leaving = values if sample.joins is None else added_at(values, sample.joins - 1, -values)
        return xp.append(running_sum(leaving, reverse=True)[1:], 0.0)

    carried = []
    if sample.id is not None:
        carried = [_carried(row, term.final) for term in terms]
        terms = [
            term._replace(missed=term.missed + sums, final=term.final + sums) for term, sums in zip(terms, carried)
        ]
    so_far = sum(term.loading * term.shared for term in terms)
    variance = so_far**2 * at_risk(squares)
    if sample.joins is not None:
        for term in terms:
            variance = variance - 2 * so_far * term.loading * at_risk(squares * term.missed)
    for (i, first), (j, second) in itertools.product(enumerate(terms), repeat=2):
        products = running_sum(squares * first.final * second.final)
        if sample.joins is not None:
            products = products + at_risk(squares * first.missed * second.missed)
        if carried:  # a subject that has come back no longer counts among those who have left
            again = squares * carried[i] * carried[j]
            products = products - at_risk(again) - running_sum(again)
        variance = variance + first.loading * second.loading * products
    return xp.where(variance < 0, 0, variance)


def influence_at(row: Replicate, terms: list[Term], index: Array) -> Array:
    """The change in the curve just after row `index`, for one more subject of each row."""
    xp, rows = arrays(), arrays().arange(len(row.sample))
    entered = True if row.sample.joins is None else row.sample.joins <= index
    total = xp.zeros(len(rows))
    for term in terms:
        loading = xp.broadcast_to(term.loading, rows.shape)[index]
        total = total + loading * xp.where(rows <= index, term.final, entered * (term.missed - term.shared[index]))
    return xp.where(row.weights != 0, total * _own_weights(row), 0)


def log_survival_variance(row: Replicate) -> Array:
    """The variance of `log S` after each row. For unweighted subjects who die once it is Greenwood's sum."""
    if row.sampling_weights is None and row.sample.id is None:
        return row.greenwood
    robust = arrays().where(row.survival == 1, 0, variance_of(row, log_survival_terms(row)))  # or rounding leaves some
    if row.sampling_weights is None:
        return arrays().where(recurs(row.sample), robust, row.greenwood)
    return robust


def incidence_variance(row: Replicate, cause: Cause) -> Array:
    """The variance of a cause's incidence after each row."""
    incidence = incidence_of(row, cause)
    certain = (incidence == 0) | (incidence > 1 - 16 * safe.rounding(incidence.dtype))
    return arrays().where(certain, 0, variance_of(row, incidence_terms(row, cause)))


def hazard_variance(row: Replicate) -> Array:
    """The variance of the cumulative hazard after each time.

    For `d` deaths of `n` the influence values give `d (n - d) / n^3`. With `d / n^3` more, a single death has Aalen's
    `1 / n^2`.
    """
    deaths, weights = row.weights * row.sample.event, _own_weights(row)
    added = running_sum(deaths * weights**2 * safe.share(1.0, row.tie_at_risk) ** 3)
    return arrays().where(added == 0, 0, variance_of(row, hazard_terms(row)) + added)
