"""Where a simulated power curve reaches its target."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxboot import checks
from jaxboot.calling import Number
from jaxboot.errors import InputError, warn
from jaxboot.inference.result import Interval, Result, noted
from jaxboot.numerics.normal import log_density, normal_quantile
from jaxboot.studies import factors
from jaxboot.studies.power import Power, share_error

CLEAR = 3.0
"""So many Monte Carlo errors make a difference plain."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SampleSize(Result):
    """The value of an argument at which a test reaches a power."""

    value: float
    """The smallest value in the range that reaches the power; the largest if the power falls; NaN if there is none."""
    interval: Interval
    """Monte Carlo limits for the true answer. An end is infinite if the answer may lie beyond the range."""
    within_range: bool
    """Whether the power crosses its target in the range. If not, the true answer lies outside it."""
    rising: bool
    """Whether the power rises with the argument."""
    argument: str
    target: float
    tried: list[float]
    """The values that were simulated, in ascending order."""
    powers: list[Power]
    """The power at each of those."""
    conclusion: str
    """The answer in words."""
    basis: str
    """How it was found."""


class Scale(NamedTuple):
    """The values that an argument may take, and a position for each, in which the power's probit is nearly linear."""

    step: float | None
    rooted: bool
    """Whether positions are square roots, as suits a size."""
    sign: int = 1
    """-1 if the power falls with the argument, so that it always rises with the position."""

    def position(self, value: float) -> float:
        return self.sign * (math.sqrt(value) if self.rooted else value)

    def value(self, position: float) -> float:
        return position**2 if self.rooted else self.sign * position

    def allowed(self, value: float, way: int = 0) -> float:
        """The nearest multiple of the step; or the next one above, for `way` 1, or below, for -1."""
        if self.step is None:
            return float(value)
        steps = value / self.step
        multiple = (way * math.ceil(way * steps - 1e-9) if way else round(steps)) * self.step
        return multiple if isinstance(multiple, int) else float(f"{multiple:.14g}")


def scale_of(values: Sequence[Number], step: Number | None) -> Scale:
    """Whole numbers move in steps of 1 by default. If they are positive too, they are taken for sizes."""
    whole = all(np.asarray(value).dtype.kind in "iu" for value in values)
    if step is None and not whole:
        return Scale(None, rooted=False)
    size = 1.0 if step is None else float(checks.number("step", step, 0))
    if whole and size.is_integer():
        return Scale(int(size), rooted=bool(np.min(np.asarray(values)) > 0))
    return Scale(size, rooted=False)


def in_full(value: float) -> str:
    """A whole number with all its digits, and any other with six."""
    return f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"


def probit_error(share: Number, trials: Number) -> np.ndarray:
    """The Monte Carlo error of a share's probit, by the delta method."""
    return np.asarray(share_error(share, trials) / np.exp(log_density(normal_quantile(np.asarray(share)))))


class Probits:
    """The simulated powers as probits, less that of the target, in the order in which they should rise."""

    def __init__(self, powers: Mapping[float, Power], scale: Scale, target: float) -> None:
        if any(np.ndim(found.estimate) or isinstance(found.estimate, dict) for found in powers.values()):
            raise InputError("A sample size needs one test in each trial. Return one, or name one in a dict with of=.")
        self.powers, self.target = powers, target
        tried = sorted(powers)
        trials = np.array([powers[value].trials for value in tried])
        shares = np.array([powers[value].estimate for value in tried])
        smoothed = (shares * trials + 0.5) / (trials + 1)  # which keeps the probits of 0 and 1 finite
        gaps = np.asarray(normal_quantile(smoothed) - normal_quantile(np.asarray(target)))
        errors = probit_error(smoothed, trials)
        # Ends that are alike on the same side of the target show no direction, and the power is then taken to rise.
        doubt = 0 if gaps[0] * gaps[-1] < 0 else CLEAR * math.hypot(errors[0], errors[-1])
        sign = -1 if gaps[0] - gaps[-1] > doubt else 1
        self.scale, self.values = scale._replace(sign=sign), tried[::sign]
        self.positions = np.array([self.scale.position(value) for value in self.values])
        self.gaps, self.errors, self.shares = gaps[::sign], errors[::sign], shares[::sign]

    def crossing(self, heights: np.ndarray, *, last: bool = False) -> float:
        """The position at which the broken line through these heights first reaches 0, or last rises through it."""
        above = np.flatnonzero(heights >= 0)
        after = max(np.flatnonzero(heights < 0), default=-1) + 1 if last else min(above, default=len(heights))
        if after in (0, len(heights)):
            return math.inf if after else -math.inf
        pair = slice(after - 1, after + 1)
        return float(np.interp(0, heights[pair], self.positions[pair]))

    def limits(self, level: float) -> tuple[float, float]:
        """Where the broken lines through the probits' own limits cross the target."""
        margins = normal_quantile(np.asarray((1 + level) / 2)) * self.errors
        return self.crossing(self.gaps + margins), self.crossing(self.gaps - margins, last=True)

    def answer(self, argument: str, root: float, limits: tuple[float, float], level: float, basis: str) -> SampleSize:
        """The result, from the positions of the crossing and of its limits. Nothing is read beyond the range."""
        scale, (first, last) = self.scale, self.positions[[0, -1]]

        def value_at(position: float) -> float:
            return scale.allowed(scale.value(float(np.clip(position, first, last))), scale.sign)

        near = value_at(limits[0]) if limits[0] >= first else -scale.sign * math.inf
        far = value_at(limits[1]) if limits[1] <= last else scale.sign * math.inf
        low, high = sorted((near, far))
        value, within = value_at(root) if root <= last else math.nan, bool(first <= root <= last)
        tried, goal = sorted(self.values), f"a power of {100 * self.target:.10g}%"
        span = f"{argument} from {in_full(tried[0])} to {in_full(tried[-1])}"
        if within:
            ends = [in_full(end) if math.isfinite(end) else "beyond the range" for end in (low, high)]
            conclusion = (
                f"The {'smallest' if scale.sign > 0 else 'largest'} {argument} with {goal} is {in_full(value)} "
                f"({100 * level:.10g}% Monte Carlo limits: {ends[0]} to {ends[1]})."
            )
            if not math.isfinite(high - low):
                warn(f"The answer may lie outside the range of {span}. Widen it, or run more trials.")
        else:
            if root > last:
                conclusion = f"No {span} reaches {goal}: the most that was found is {self.shares.max():.1%}."
            else:
                conclusion = (
                    f"The range of {span} has {goal} throughout: {self.shares[0]:.1%} even at {in_full(value)}."
                )
            warn(f"{conclusion} Widen the range.")
        self._check_order(argument)
        powers, interval = [self.powers[x] for x in tried], noted(float(low), float(high), "Monte Carlo", level)
        return SampleSize(
            value, interval, within, scale.sign > 0, argument, self.target, tried, powers, conclusion, basis
        )

    def _check_order(self, argument: str) -> None:
        drops = (self.gaps[:, None] - self.gaps) / np.hypot(self.errors[:, None], self.errors)
        if np.triu(drops).max() > CLEAR + 1:
            warn(f"The power both rises and falls with {argument}, so it may cross its target elsewhere too.")


def read_off(
    scenarios: factors.Scenarios,
    results: Sequence[Power],
    power: float,
    argument: str,
    step: float | None,
    of: str | None,
    where: Mapping[str, object] | None,
    level: float,
) -> SampleSize:
    """The crossing of a grid's broken line of probits, and those of the lines through their limits.

    A grid's scenarios share their keys. Between two of them the interpolated error is that of a perfect correlation,
    and so is large enough for any.
    """
    target, level = float(checks.number("power (a fraction, such as 0.8)", power, 0, 1)), float(checks.level(level))
    kept, settings = factors.matching(scenarios, where), factors.plain(scenarios)
    rows: factors.Scenarios = [settings[i] for i in kept]
    checks.choice("argument", argument, rows[0])
    values = factors.levels(rows, argument)
    if len(values) < 2 or not factors.is_numeric(values):
        raise InputError(f"The grid needs two or more finite numbers for {argument}. Name another with argument=.")
    if others := [name for name in factors.varied(rows) if name != argument]:
        if len(values) < len(rows):
            example = {name: rows[0][name] for name in others}
            raise InputError(f"The grid has several curves of power. Choose one, as in where={example}.")
        warn(f"The scenarios differ in {' and '.join(others)} as well as in {argument}.")
    powers = {row[argument]: _one_test(results[i], of) for i, row in zip(kept, rows)}
    curve = Probits(powers, scale_of(values, step), target)
    basis = "Probits are interpolated between the scenarios; the limits do not allow for the curve's bend."
    return curve.answer(argument, curve.crossing(curve.gaps), curve.limits(level), level, basis)


def _one_test(result: Power, of: str | None) -> Power:
    if of is None:
        return result
    if not isinstance(result.estimate, dict):
        raise InputError("of= names one of several tests, and the grid has one. Leave it out.")
    checks.choice("test", of, result.estimate)
    fields = ("estimate", "standard_error", "trials", "undefined")
    return dataclasses.replace(result, **{name: getattr(result, name)[of] for name in fields})
