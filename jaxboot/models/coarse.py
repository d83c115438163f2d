"""The Cox model from which to draw times that are heavily tied, so that refits centre on the fit.

A subject of risk `r` who reaches a step `a` of the hazard dies there with the chance `1 - exp(-r a)`. Breslow's rule
reads that chance as `r a`, and Efron's is right to one order more. So with large steps, a sample that is drawn from a
fit gives smaller coefficients than that fit, and under Breslow's rule a lower hazard. The cure is to draw from the
steps and coefficients under which those at risk are expected to show what they did show: as many deaths at each time,
and the same sum of the covariates over all deaths. Those are what either rule estimates from.
"""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.models.linear import solve_modified
from jaxboot.models.partial import CoxModel, RiskSums
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot, repeat, while_loop

_NEGLIGIBLE = 0.1  # of a standard error
_TURNS, _SETTLED = 30, 1e-4
_STEP_TURNS, _CLOSE = 60, 1e-5
_CERTAIN = 40.0  # a hazard that nobody outlives


class _Search(NamedTuple):
    theta: Array
    hazard: Array
    going: Array
    turn: Array


def is_coarse(solution: Solution, sums: RiskSums) -> Array:
    """Whether ties would move the refits off centre by more than a negligible amount, to judge by its leading term."""
    xp, deaths = arrays(), sums.deaths
    tied = xp.maximum(deaths - 1, 0) * sums.each / sums.total  # the share of the risk that ties with each death
    effect = dot(solution.theta, dot(solution.information, solution.theta))  # in squared standard errors
    if solution.model.efron:
        shift = dot(deaths, tied**2) * xp.sqrt(effect)
    else:
        shift = dot(deaths, tied) * xp.sqrt(effect + deaths.sum())
    return solution.ok & (shift / (2 * deaths.sum()) > _NEGLIGIBLE)


def _step(risk: Array, present: Array, deaths: Array, start: Array) -> Array:
    """The step at which the `present` weights expect these deaths. From a `start` below it, Newton's method climbs."""
    xp = arrays()

    def missing(step: Array) -> Array:
        return deaths + dot(present, xp.expm1(-risk * step))

    def advance(state: tuple[Array, Array]) -> tuple[Array, Array]:
        step, turn = state
        return step + safe.share(missing(step), dot(present * risk, xp.exp(-risk * step))), turn + 1

    def going(state: tuple[Array, Array]) -> Array:
        return (missing(state[0]) > _CLOSE * deaths) & (state[1] < _STEP_TURNS)

    return while_loop(going, advance, (start, xp.zeros((), np.int32)))[0]


def _matched(model: CoxModel, sums: RiskSums, theta: Array) -> tuple[Array, Array, Array]:
    """At these coefficients: the steps; the deaths' covariates less those expected; and minus the slope of that."""
    xp, times, columns = arrays(), model.times, model.compared
    risk, count = model.risk(columns, theta), len(times.head)
    first, deaths = times.earliest(), xp.asarray(sums.deaths)

    def add(time: Array, totals: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        hazard, expected, slopes, shared = totals
        present = xp.where((first <= time) & (time <= times.latest), sums.weights, 0)
        step = _step(risk, present, deaths[time], safe.share(deaths[time], dot(present, risk)))
        own = xp.minimum(risk * step, _CERTAIN)
        slope = present * own * xp.exp(-own)
        pull = dot(columns, slope)
        return (
            xp.where(xp.arange(count) == time, step, hazard),
            expected - present * xp.expm1(-own),
            slopes + slope,
            shared + safe.share(pull[:, None] * pull, slope.sum()),
        )

    zeros = (xp.zeros_like(deaths), xp.zeros_like(risk), xp.zeros_like(risk), xp.zeros((len(theta),) * 2, risk.dtype))
    hazard, expected, slopes, shared = repeat(count, add, zeros)
    return hazard, dot(columns, sums.weights * times.dies - expected), dot(columns * slopes, columns.T) - shared


def for_drawing(solution: Solution) -> tuple[Array, Array]:
    """The `theta` to draw from, and the steps of the hazard as a `RiskSums` has them: the fit's own, with few ties."""
    xp, model = arrays(), solution.model
    sums = model.sums(solution.theta, solution.weights, means=False)
    size = sums.deaths.sum()

    def advance(last: _Search) -> _Search:
        hazard, excess, slope = _matched(model, sums, last.theta)
        step = solve_modified(slope / size, excess / size)[0]
        length = xp.sqrt(dot(step, step))
        going = (length > _SETTLED) & (last.turn < _TURNS)
        theta = xp.where(going, last.theta + step / xp.maximum(length, 1), last.theta)
        return _Search(theta, hazard, going, last.turn + 1)

    first = _Search(solution.theta, sums.hazard, is_coarse(solution, sums), xp.zeros((), np.int32))
    return while_loop(lambda search: search.going, advance, first)[:2]
