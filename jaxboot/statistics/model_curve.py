"""The curves of a Cox model, in the form that the statistics of a Kaplan-Meier curve can read."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.errors import InputError
from jaxboot.models.linear import combination
from jaxboot.models.risks import capped_exp
from jaxboot.models.solver import Solution
from jaxboot.numerics.loops import dot, in_turn, repeat
from jaxboot.statistics.replicate import NOT_A_CURVE, Replicate


class ModelCurve(Replicate):
    """A curve that steps at a sample's times, and ends with the last row that has a count."""

    def __init__(self, sample: Sample, counts: Array, steps: Array, log_survival: Callable[[Array], Array]) -> None:
        """`steps` are those of a cumulative hazard, of which the curve's log is a function."""
        counts = counts if sample.weight is None else counts.astype(float) * (sample.weight > 0)
        super().__init__(sample.replace(weight=None), counts, whole=True)
        self.baseline, self._log_survival = platforms.running_sum(steps), log_survival

    @property
    def weights(self) -> Array:
        raise InputError(NOT_A_CURVE)

    @property
    def drops(self) -> Array:
        raise InputError(NOT_A_CURVE)

    @property
    def size(self) -> Array:
        return self.counts.astype(float).sum()

    @property
    def subjects(self) -> Array:
        return self.size if self.sample.id is None else (self.counts.astype(float) * self.sample.is_last).sum()

    @cached_property
    def survival(self) -> Array:
        return arrays().exp(self._log_survival(self.baseline))

    def hazard_at(self, times: Array) -> Array:
        return 0 - self._log_survival(self.read(self.baseline, times, 0.0))

    def survival_at(self, times: Array) -> Array:
        return arrays().exp(-self.hazard_at(times))


def steps_of(solution: Solution) -> Callable[[Array], Array]:
    """From a column of whitened covariates, the steps of their cumulative hazard under a Cox fit, on the sample's rows.

    Each stratum has its own.
    """
    model, theta, times = solution.model, solution.theta, solution.model.times
    hazard = model.sums(theta, solution.weights, means=False).hazard
    if model.local is None:
        baseline = times.unordered(times.on_heads(hazard))
        return lambda subject: baseline * model.risk(subject, theta)[0]
    return lambda subject: times.unordered(times.on_heads(model.steps(theta, hazard, subject)))


def baseline_steps(solution: Solution) -> Array:
    """The same steps at a risk of 1."""
    return steps_of(solution)(arrays().zeros_like(solution.theta)[:, None])


def log_steps(solution: Solution) -> np.ndarray:
    """The logs of a concrete fit's `baseline_steps`, which cannot overflow."""
    model, times, origins = solution.model, solution.model.times, solution.model.origins
    hazard = model.sums(solution.theta, solution.weights, means=False).hazard
    logs = np.log(times.on_heads(hazard))
    return times.unordered(logs if origins is None else logs - times.on_heads(origins @ solution.theta))


class HazardUpTo(NamedTuple):
    """The sum of some steps of a Cox fit's cumulative hazard at a risk of 1, which is `total * exp(shift)`."""

    factor: Array
    """What each death time's step in a `RiskSums` counts for in `total`."""
    total: Array
    shift: Array | float

    @staticmethod
    def of(solution: Solution, hazard: Array, rows: Array) -> "HazardUpTo":
        """The steps at the deaths among the sample's `rows`."""
        xp, model = arrays(), solution.model
        factor, origins = model.times.at_heads(model.times.ordered(rows.astype(float))), model.origins
        if origins is None:
            return HazardUpTo(factor, dot(factor, hazard), 0.0)
        levels = -dot(origins, solution.theta)
        shift = constant(xp.where(factor * hazard > 0, levels, levels.min()).max())
        factor = factor * capped_exp(levels - shift)
        return HazardUpTo(factor, dot(factor, hazard), shift)

    def log(self, theta: Array, subjects: Array) -> Array:
        """The log of the sum, for each column of whitened covariates."""
        xp, some = arrays(), self.total > 0
        return xp.where(
            some, combination(subjects, theta) + self.shift + xp.log(xp.where(some, self.total, 1)), -np.inf
        )


class Mixture:
    """The mean over subjects of `exp(-risk * hazard)`, as a function of the hazard.

    A few values are summed directly. A whole curve would cost rows times rows that way. But the function is analytic in
    the log of the hazard, so about a hundred values give all others by Chebyshev's interpolation.
    """

    def __init__(self, risks: Array, counts: Array, least: Array, most: Array, users: int) -> None:
        """Hazards are 0, or lie from `least` to `most`. `users` is the number of curves that will be read."""
        xp = arrays()
        self.risks, self.shares, self.users = risks, counts / counts.sum(), users
        self.nodes = 8 * math.ceil(math.log(len(risks)) + 4)
        low, high = (xp.log(xp.where((end > 0) & (end < np.inf), end, 1)) for end in constant((least, most)))
        self.middle, self.half = (low + high) / 2, (high - low) / 2 + 1e-3

    def _summed(self, hazards: Array) -> Array:
        return in_turn(lambda hazard: dot(self.shares, arrays().exp(-hazard * self.risks)), hazards)

    @cached_property
    def _series(self) -> Array:
        """The coefficients, from the highest down, with that of degree 0 halved."""
        angles, degrees = np.pi * (np.arange(self.nodes) + 0.5) / self.nodes, np.arange(self.nodes)[::-1, None]
        values = self._summed(arrays().exp(self.middle + self.half * np.cos(angles)))
        return dot(np.cos(degrees * angles) * (1 + (degrees > 0)) / self.nodes, values)

    def _interpolated(self, hazards: Array) -> Array:
        xp, series = arrays(), self._series
        position = xp.where(hazards > 0, (xp.log(xp.where(hazards > 0, hazards, 1)) - self.middle) / self.half, 0)

        def fold(turn: Array | int, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            """Eight steps of Clenshaw's recurrence."""
            for k in range(8):
                sums = series[8 * turn + k] + 2 * position * sums[0] - sums[1], sums[0]
            return sums

        last, before = repeat(self.nodes // 8, fold, (xp.zeros_like(position),) * 2)
        return last - position * before

    def log(self, hazards: Array) -> Array:
        xp, few = arrays(), self.users * hazards.size <= self.nodes
        mean = self._summed(hazards.ravel()).reshape(hazards.shape) if few else self._interpolated(hazards)
        return xp.where(hazards == 0, 0, xp.log(xp.clip(mean, xp.finfo(mean.dtype).tiny ** 0.5, 1)))
