"""A search for the size, or any other argument, at which a test reaches a power."""

import math
from collections.abc import Callable, Sequence

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress
from jaxboot.calling import Tree
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public, warn
from jaxboot.numerics.normal import normal_quantile
from jaxboot.numerics.special import chi_square_tail
from jaxboot.studies.power import Power
from jaxboot.studies.power_curve import CLEAR, Probits, SampleSize, Scale, in_full, probit_error, scale_of
from jaxboot.studies.study import study

_USUAL_VALUES, _MOST_VALUES = 7, 20
_FLANK = 6.0  # Monte Carlo errors from the target: far enough to give a slope, and near enough to hide the bend
_FINE = 4.0  # Monte Carlo errors between neighbours, where the curve bends and is interpolated
_MISFIT, _BEND = 0.01, 0.25  # the p-value, and the relative change of slope, at which a line is given up
_FEWEST = 25  # trials that reject at the target, and trials that do not


@public
def sample_size(
    trial: Callable[..., Tree],
    between: tuple[float, float],
    *,
    key: Key,
    power: float = 0.8,
    alpha: float = 0.05,
    argument: str = "n",
    step: float | None = None,
    of: str | None = None,
    trials: int = 4_000,
    level: float = 0.95,
    batch_size: int | None = None,
    progress: Progress = "auto",
    memory: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> SampleSize:
    """The smallest `n` at which `trial(key, n=n)` reaches a power, with Monte Carlo limits for that answer.

    The power must only rise over the range, or only fall; if it falls, the answer is the largest value that reaches
    it. The search simulates the ends, closes in from both sides, and usually tries six to eight values, each with
    keys of its own. Through those near the target it fits `probit(power) = a + b sqrt(n)`, or `a + b x` for an
    argument that is no size, and solves that. The limits are Fieller's (1954). Where the curve bends, as
    it does below a ceiling, it tries up to 20 values and interpolates them. Nothing is read beyond the range: if
    the power does not cross its target there, a warning and `.within_range` say so.

    Args:
        trial: returns a p-value, a `jb.Test`, or whether it rejected.
        between: the range to search. Two ints search whole numbers, and floats search all numbers.
        power, alpha: the target, and the test's level.
        argument: the keyword of `trial` to vary. Fix any others with `functools.partial`.
        step: try only multiples of this, such as 2 for equal arms.
        of: the test's name, if the trial returns a dict.
        trials: the number at each value. Four times as many halve the width of the limits.
        level: that of the limits.
        batch_size, progress, memory, devices, dtype: as for `study`.

    Returns:
        A `SampleSize`, with `.value`, `.interval`, and a table and plot of the powers that were simulated.

    >>> import jax
    >>> def trial(key, n):  # a z-test, which needs (1.645 + 0.842)^2 / 0.25^2 = 99 subjects
    ...     return jax.random.normal(key) + 0.25 * n**0.5 > 1.645
    >>> found = jb.sample_size(trial, (20, 400), key=0)
    >>> bool(found.interval.low <= 99 <= found.interval.high)
    True
    """
    checks.untransformed("A search chooses its sizes as it goes, so call jb.sample_size outside jit, vmap and grad.")
    if not callable(trial):
        raise InputError(
            "trial must be a function of a key and a size. For a finished grid, use grid.power().sample_size()."
        )
    checks.instance("argument", argument, str, "the name of one of the trial's keywords")
    checks.number("alpha (a fraction, such as 0.05)", alpha, 0, 1)
    seed = jax.numpy.asarray(seed_of(key))
    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), _MOST_VALUES)

    def simulated(value: float, turn: int) -> Power:
        grid = study(
            trial,
            key=keys[turn],
            trials=trials,
            scenarios=[{argument: value}],
            batch_size=batch_size,
            progress=progress,
            memory=memory,
            devices=devices,
            dtype=dtype,
        )
        return grid.power(alpha, of=of).results[0]

    return search(simulated, argument, between, step, power, trials, level)


def search(
    simulated: Callable[[float, int], Power],
    argument: str,
    between: tuple[float, float],
    step: float | None,
    power: float,
    trials: int,
    level: float,
) -> SampleSize:
    """`simulated(value, turn)` gives the power at a value, independently at each turn."""
    target, level = float(checks.number("power (a fraction, such as 0.8)", power, 0, 1)), float(checks.level(level))
    if checks.count("trials", trials) < (fewest := math.ceil(_FEWEST / min(target, 1 - target) - 1e-9)):
        raise InputError(f"A power of {target:g} needs trials={fewest:,} or more at each value.")
    scale, ends = _range_of(between, step)
    noise = float(probit_error(target, trials))
    powers: dict[float, Power] = {}
    for end in ends:
        powers[end] = simulated(end, len(powers))
    curve = Probits(powers, scale, target)
    while len(powers) < _MOST_VALUES and (value := _next_value(curve, noise, level)) is not None:
        powers[value] = simulated(value, len(powers))
        curve = Probits(powers, scale, target)
    return _concluded(curve, noise, argument, level)


def _range_of(between: tuple[float, float], step: float | None) -> tuple[Scale, tuple[float, float]]:
    ends = checks.number("between", between, scalar=False)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"between must be the low and the high end of a range, such as (20, 500), not {between!r}.")
    scale = scale_of(between, step)
    low, high = scale.allowed(float(ends[0]), 1), scale.allowed(float(ends[1]), -1)
    if low >= high:
        raise InputError(f"The range {between!r} holds fewer than two multiples of the step, {step}. Widen it.")
    return scale, (low, high)


def _flanks(curve: Probits, noise: float) -> tuple[int, int]:
    """The last point that is plainly short of the target, and the first plainly past it; or else the range's ends."""
    lower = max(np.flatnonzero(curve.gaps < -CLEAR * noise), default=0)
    past = lower + np.flatnonzero(curve.gaps[lower:] > CLEAR * noise)
    return int(lower), int(min(past, default=len(curve.gaps) - 1))


def _next_value(curve: Probits, noise: float, level: float) -> float | None:
    """A value that brings the further flank nearer; then one between the flanks; then more, if no line fits them."""
    lower, upper = _flanks(curve, noise)
    if lower == upper:
        return None
    sides = [(-curve.gaps[lower], lower, -_FLANK * noise), (curve.gaps[upper], upper - 1, _FLANK * noise)]
    for distance, start, aim in sorted(sides, reverse=True):
        if distance > 2 * _FLANK * noise and (value := _between(curve, start, aim)) is not None:
            return value
    if upper == lower + 1:
        return _between(curve, lower, 0)
    if _line(curve, noise, level):
        return None
    for start in range(lower, upper):
        gaps = curve.gaps[start : start + 2]
        if np.ptp(gaps) > _FINE * noise and (value := _between(curve, start, gaps.mean())) is not None:
            return value
    return None


def _between(curve: Probits, start: int, aim: float) -> float | None:
    """A new value between a point and the next, where the probit should be `aim` from the target's."""
    pair, scale = slice(start, start + 2), curve.scale
    low, high = sorted(curve.values[pair])
    # Halve the gap where a power of 0 or 1 hides how far off the target is, or where interpolation has been slow.
    if np.isin(curve.shares[pair], (0, 1)).any() or len(curve.values) > _USUAL_VALUES:
        value = math.sqrt(low * high) if low > 0 else (low + high) / 2
    else:
        fraction = np.clip(np.interp(aim, curve.gaps[pair], (0, 1)), 0.05, 0.95)
        value = scale.value(float(np.interp(fraction, (0, 1), curve.positions[pair])))
    if scale.step is not None:
        value = min(max(value, low + scale.step), high - scale.step)
    value = scale.allowed(value)
    return value if low < value < high else None


def _line(curve: Probits, noise: float, level: float) -> tuple[float, float, float] | None:
    """The root of the weighted least-squares line from flank to flank, and Fieller's limits for it.

    It is None if the line may be level, if it misfits, or if the curve has another slope beyond the flanks.
    """
    lower, upper = _flanks(curve, noise)
    x, y, errors = (column[lower : upper + 1] for column in (curve.positions, curve.gaps, curve.errors))
    weights, z = errors**-2, float(normal_quantile(np.asarray((1 + level) / 2)))
    centre, height = np.average(x, weights=weights), np.average(y, weights=weights)
    spread = np.sum(weights * (x - centre) ** 2)
    slope = np.sum(weights * (x - centre) * y) / spread
    misfit, freedom = np.sum(weights * (y - height - slope * (x - centre)) ** 2), len(x) - 2
    if slope * math.sqrt(spread) <= z or (freedom and chi_square_tail(misfit, freedom, len(x)) < _MISFIT):
        return None
    beyond = (curve.shares > 0) & (curve.shares < 1)
    beyond[lower : upper + 1] = False
    runs = curve.positions[beyond] - centre
    doubts = np.sqrt((curve.errors[beyond] ** 2 + 1 / weights.sum()) / runs**2 + 1 / spread)
    if np.any(abs((curve.gaps[beyond] - height) / runs - slope) > _BEND * slope + doubts):
        return None
    # The limits are the d = x - centre at which (height + slope d)^2 = z^2 (1 / sum(weights) + d^2 / spread).
    a, b, c = slope**2 - z**2 / spread, height * slope, height**2 - z**2 / weights.sum()
    half = math.sqrt(b**2 - a * c)
    return centre - height / slope, centre + (-b - half) / a, centre + (-b + half) / a


def _concluded(curve: Probits, noise: float, argument: str, level: float) -> SampleSize:
    lower, upper = _flanks(curve, noise)
    root, settled = curve.crossing(curve.gaps), _next_value(curve, noise, level) is None
    if lower < upper and settled and (line := _line(curve, noise, level)):
        low, high = sorted((curve.values[lower], curve.values[upper]))
        basis = f"A probit line is fitted from {in_full(low)} to {in_full(high)}, and the limits are Fieller's."
        return curve.answer(argument, line[0], line[1:], level, basis)
    if settled:
        basis = "The probits, and their limits, are interpolated between neighbouring values."
        return curve.answer(argument, root, curve.limits(level), level, basis)
    basis = "The limits are the nearest values whose power is plainly off the target."
    warn(f"The power is too uneven near its target for {_MOST_VALUES} values to trace it. {basis}")
    short = curve.positions[lower] if curve.gaps[lower] < -CLEAR * noise else -math.inf
    past = curve.positions[upper] if curve.gaps[upper] > CLEAR * noise else math.inf
    return curve.answer(argument, root, (short, past), level, basis)
