"""The nonparametric maximum likelihood estimate under interval censoring and delayed entry.

The unknowns are the cumulative hazard's steps, one in each of Turnbull's innermost intervals. The log-likelihood is
concave in them even with delayed entry, so the optimality conditions prove a maximum. Two steps alternate: one that
rescales each hazard by itself, and solves exact times at once; and the iterative convex minorant step,
which moves hazard between intervals and takes it to exactly 0.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from jaxboot.calling import Array, arrays, kept
from jaxboot.data.sample import Sample
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at, code_count, inverse, sums_by, while_loop

_TURNS, _HALVINGS = 5_000, 40

_Attempt: TypeAlias = tuple[Array, Array, Array, Array | np.int32]
"""A point, its pull, whether it is good, and how often the step has been halved."""
_Ascent: TypeAlias = tuple[Array, Array, Array | np.int32]
"""The hazard, its pull, and the turn."""


class Estimate(NamedTuple):
    """By innermost interval. A traced sample has as many as it has rows, and the spare ones lie at infinity."""

    left: Array
    right: Array
    hazard: Array
    log_likelihood: Array
    gap: Array
    """By how much the optimality conditions fail, relative to the weight at risk."""


def tolerance(dtype: np.dtype) -> float:
    return 1e-9 if dtype == np.float64 else 2e-4


def _innermost(left: Array, right: Array, entry: Array) -> tuple[Array, ...]:
    """The ends of the innermost intervals, and for each row how many lie before its entry, left end and right end."""
    xp, rows = arrays(), len(left)
    times = xp.concatenate([entry, left, right])
    kinds = xp.concatenate([xp.full(rows, 2), xp.where((left == right) & (left < np.inf), 0, 3), xp.full(rows, 1)])
    order = xp.lexsort((kinds, times))
    times, opens = times[order], kinds[order] % 3 == 0
    marks = opens & xp.append(~opens[1:], False)
    passed = xp.cumsum(marks)
    opening = xp.searchsorted(passed, xp.arange(1, code_count(passed - 1, rows) + 1))
    times = xp.append(times, xp.full(2, np.inf))
    return times[opening], times[opening + 1], *(passed - marks)[inverse(order)].reshape(3, rows)


def _isotonic(totals: Array, weights: Array, breaks: Array) -> Array:
    """The rising least-squares fit to `totals / weights` that starts at 0, and steps only where `breaks` allows."""
    xp, size = arrays(), len(totals)

    def pool(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, _, _ = state
        block = xp.cumsum(steps)
        means = safe.share(sums_by(block, totals, size + 1), sums_by(block, weights, size + 1))
        fit = xp.where(block > 0, at(means, block), 0)
        rising = steps & (xp.diff(fit, prepend=0.0) > 0)
        return rising, fit, (rising != steps).any()

    return while_loop(lambda state: state[2], pool, (breaks, xp.zeros(size), xp.asarray(True)))[1]


class _Likelihood(NamedTuple):
    """Each death covers the intervals from `first` up to `stop`."""

    first: Array
    stop: Array
    deaths: Array
    survivors: Array
    """For each interval, the weight that is seen to outlive it."""

    def _covered(self, hazard: Array) -> Array:
        xp = arrays()
        so_far = xp.append(0.0, xp.cumsum(hazard))
        return xp.where(self.deaths > 0, at(so_far, self.stop) - at(so_far, self.first), 1)

    def value(self, hazard: Array) -> Array:
        xp = arrays()
        return (self.deaths * xp.log(-xp.expm1(-self._covered(hazard)))).sum() - (self.survivors * hazard).sum()

    def pull(self, hazard: Array) -> Array:
        """The gradient is this less `survivors`."""
        return _over(self.first, self.stop, self.deaths / arrays().expm1(self._covered(hazard)), len(hazard))

    def curvature(self, hazard: Array) -> Array:
        """The diagonal of minus the Hessian, in the cumulative hazard."""
        odds = 1 / arrays().expm1(self._covered(hazard))
        ends = (sums_by(end, self.deaths * odds * (1 + odds), len(hazard) + 1) for end in (self.first, self.stop))
        return (next(ends) + next(ends))[1:]

    def towards(self, hazard: Array, pull: Array, target: Array) -> tuple[Array, Array]:
        """A point on the way to `target` that is better, and its pull. Near the top only slopes can tell that."""
        xp, way, value = arrays(), target - hazard, self.value(hazard)
        slope, noise = ((pull - self.survivors) * way).sum(), 64 * xp.finfo(way.dtype).eps * (1 + xp.abs(value))

        def attempt(state: _Attempt) -> _Attempt:
            halvings = state[3]
            point = xp.where(halvings == 0, target, hazard + way * 0.5 ** halvings.astype(float))
            found = self.pull(point)
            good = (self.value(point) >= value - noise) & (((found - self.survivors) * way).sum() >= -slope / 2)
            return xp.where(good, point, hazard), xp.where(good, found, pull), good, halvings + 1

        start: _Attempt = (hazard, pull, xp.asarray(False), np.int32(0))
        return while_loop(lambda state: ~state[2] & (state[3] < _HALVINGS), attempt, start)[:2]


def _over(first: Array, stop: Array, values: Array, size: int) -> Array:
    """For each interval, the sum of the values of the rows that cover it."""
    return arrays().cumsum((sums_by(stop, values, size + 1) - sums_by(first, values, size + 1))[:0:-1])[::-1]


def maximise(sample: Sample) -> Estimate:
    xp, mass = arrays(), sample.mass
    ends = (sample.left, sample.right, xp.full(len(sample), -1.0) if sample.entry is None else sample.entry)
    left, right, entry, weight = kept(mass > 0, *(xp.where(mass > 0, end, np.inf) for end in ends), mass / mass.sum())
    starts, stops, joins, first, stop = _innermost(left, right, entry)
    size, dies = len(starts), right < np.inf
    outlived = _over(joins, first, (weight > 0).astype(float), size) > 0
    covered = _over(first, stop, dies.astype(float), size) > 0
    fatal, free = covered & ~outlived, covered & outlived
    fatal_so_far = xp.append(0, xp.cumsum(fatal))
    deaths = xp.where(dies & (fatal_so_far[stop] == fatal_so_far[first]), weight, 0)
    model = _Likelihood(first, stop, deaths, xp.where(free, _over(joins, first, weight, size), 0))

    def gap(hazard: Array, pull: Array) -> Array:
        excess = xp.where(free, safe.share(pull, model.survivors) - 1, 0)
        return xp.where(hazard > 0, abs(excess), excess).max()

    def advance(state: _Ascent) -> _Ascent:
        hazard, pull, turn = state
        rescaled = xp.log1p(xp.expm1(hazard) * xp.maximum(safe.share(pull, model.survivors), 0))
        hazard, pull = model.towards(hazard, pull, rescaled)
        gradient, curvature = xp.where(free, pull - model.survivors, 0), model.curvature(hazard) + 1e-12
        totals = curvature * xp.cumsum(hazard) - xp.diff(gradient, append=0.0)
        return *model.towards(hazard, pull, xp.diff(_isotonic(totals, curvature, free), prepend=0.0)), turn + 1

    spread = _over(first, stop, deaths / xp.maximum(stop - first, 1), size)
    start = xp.log1p(xp.maximum(safe.share(spread, model.survivors), 0))

    def going(state: _Ascent) -> Array:
        hazard, pull, turn = state
        return (gap(hazard, pull) > tolerance(start.dtype)) & (turn < _TURNS)

    initial: _Ascent = (start, model.pull(start), np.int32(0))
    hazard, pull, _ = while_loop(going, advance, initial)
    log_likelihood = model.value(hazard) * sample.contributing().size
    return Estimate(starts, stops, xp.where(fatal, np.inf, hazard), log_likelihood, gap(hazard, pull))
