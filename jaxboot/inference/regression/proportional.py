"""The score test of proportional hazards, as R's `cox.zph` makes it."""

from typing import Literal

import numpy as np

from jaxboot.calling import Array, Tree, arrays, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.errors import InputError, warn
from jaxboot.inference.result import Result
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.linear import solve_modified
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot
from jaxboot.numerics.special import chi_square_tail
from jaxboot.statistics.replicate import Replicate, check_risk_set
from jaxboot.trees import pytree, static

Transform = Literal["km", "identity", "log"]
ALL = "GLOBAL"


@pytree
class ProportionalHazards(Result):
    """Whether hazard ratios drift with time. The first three fields are by covariate, with "GLOBAL" for all at once."""

    statistic: dict[str, Array]
    df: dict[str, Array]
    p_value: dict[str, Array]
    residuals: dict[str, Array]
    """Each coefficient plus its scaled Schoenfeld residuals, whose mean at a time estimates the log hazard ratio then.
    They are in the caller's row order, and NaN for the censored."""
    estimate: dict[str, Array]
    sample: Sample
    _clock: Array
    """The transformed time of each sorted row."""
    covariates: tuple[str, ...] = static()
    transform: str = static()


def _clock(sample: Sample, transform: str) -> Array:
    xp = arrays()
    if transform != "km":
        return sample.time if transform == "identity" else xp.log(xp.where(sample.event > 0.5, sample.time, 1))
    curve = xp.append(1.0, Replicate(sample, sample.frequency).survival)
    return 1 - curve[platforms.search(sample.time, sample.time)]


@formula
def _tests(solution: Solution, sample: Sample, *, sizes: tuple[int, ...], transform: str, platform: str | None) -> Tree:
    def compute() -> Tree:
        xp, model, clock = arrays(), solution.model, _clock(sample, transform)
        sums, times = model.sums(solution.theta, solution.weights), model.times
        drift = times.at_heads(times.ordered(clock))
        drift = drift - dot(sums.deaths, drift) / sums.deaths.sum()
        drift = drift / xp.sqrt(dot(sums.deaths, drift**2) / sums.deaths.sum())
        residuals, inverse = model.schoenfeld(sums), xp.linalg.inv(solution.information)
        mixed = model.information(sums, drift)
        back = xp.linalg.inv(model.whitening.turn)
        back = back / xp.sqrt((back**2).sum(1))[:, None]
        score = dot(back, dot(sums.weights * times.at_death(drift), residuals))
        variance = dot(dot(back, model.information(sums, drift**2) - dot(dot(mixed, inverse), mixed)), back.T)

        def chi_square(start: int, stop: int) -> Array:
            solved, definite = solve_modified(variance[start:stop, start:stop], score[start:stop], model.flat)
            return solution.reported(safe.undefined_if(~definite, dot(solved, score[start:stop])))

        ends = np.cumsum([0, *sizes]).tolist()
        found = [*map(chi_square, ends[:-1], ends[1:]), chi_square(0, ends[-1])]
        scaled = dot(solution.theta + sums.deaths.sum() * dot(residuals, inverse), model.whitening.turn)
        scaled = times.unordered(safe.undefined_if(~(times.dies & (sums.weights > 0))[:, None], scaled))
        return found, [chi_square_tail(x, df, df) for x, df in zip(found, (*sizes, ends[-1]))], scaled, clock

    return platforms.on_platform(platform, compute)


def proportional_hazards(
    solution: Solution, rows: Sample, sample: Sample, covariates: tuple[str, ...], transform: str
) -> ProportionalHazards:
    """`rows` is the sample as it was fitted, which may be padded."""
    if transform == "log" and seen((sample.time == 0) & (sample.event > 0.5)):
        raise InputError("A death at time 0 has no log. Use transform='km'.")
    if transform == "km":
        check_risk_set(sample)
    sizes = tuple(len(covariate_columns(sample, (name,))) for name in covariates)
    found, p_values, scaled, clock = run(_tests, solution, rows, sizes=sizes, transform=transform)
    if any(seen(value != value) for value in found):
        warn("A test is undefined (NaN): the deaths fall at too few different times to show a drift.")
    names, scaled = (*covariates, ALL), sample.unsorted(scaled[: len(sample)])
    return ProportionalHazards(
        statistic=dict(zip(names, found)),
        df=dict(zip(names, np.array([*sizes, sum(sizes)], np.int32))),
        p_value=dict(zip(names, p_values)),
        residuals=dict(zip(solution.model.names, scaled.T)),
        estimate=run(formula(Solution.estimate), solution),
        sample=sample,
        _clock=clock[: len(sample)],
        covariates=covariates,
        transform=transform,
    )
