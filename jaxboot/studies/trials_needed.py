"""How many trials a wanted Monte Carlo error needs."""

import math
from collections.abc import Iterator

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Number, Tree
from jaxboot.errors import InputError, public
from jaxboot.studies.coverage import Coverage
from jaxboot.studies.grid import CoverageGrid, PowerGrid
from jaxboot.studies.performance import MEASURES, Performance, PerformanceGrid
from jaxboot.studies.power import Power, share_error
from jaxboot.trees import named_leaves

Pilot = Performance | Power | Coverage | PerformanceGrid | PowerGrid | CoverageGrid


@public
def trials_needed(
    error: Number,
    pilot: Pilot | None = None,
    *,
    measure: str | None = None,
    share: Number | None = None,
    sd: Number | None = None,
) -> int:
    """The number of trials that brings a Monte Carlo error down to `error` (Morris, White and Crowther, 2019).

    A share needs `share (1 - share) / error^2`, and a bias `sd^2 / error^2`. A pilot of `m` trials whose own error is
    `e` calls for `m (e / error)^2`, which allows for failures at its rate. A pilot cannot show that a share is 0 or
    1, so its shares are taken to be at least three trials from either.

    Args:
        error: the wanted Monte Carlo standard error. Limits at 95% are 1.96 times as wide.
        pilot: a `Performance`, `Power` or `Coverage`, or a grid of them. The answer serves all its methods,
            quantities and scenarios.
        measure: which of a `Performance`'s measures is meant, such as "bias" or "coverage".
        share: with no pilot, a guess at the coverage or power; 0.5 needs the most.
        sd: with no pilot, a guess at the estimates' standard deviation, for the error of their bias.

    Returns:
        The number of trials in all, for each scenario.

    >>> jb.trials_needed(0.005, share=0.95), jb.trials_needed(0.005, sd=0.2)
    (1900, 1600)
    """
    checks.untraced((error, pilot, share, sd), "A number of trials is a size, so it cannot come from traced values.")
    error = checks.number("error", error, 0)
    if sum(given is not None for given in (pilot, share, sd)) != 1:
        raise InputError("Give one of these: share=, for a coverage or power; sd=, for a bias; or a pilot's result.")
    if measure is not None and not isinstance(pilot, Performance | PerformanceGrid):
        raise InputError("measure= chooses among the measures of a pilot from jb.performance. Leave it out.")
    if share is not None:
        spread = share_error(checks.number("share (a fraction, such as 0.95)", share, 0, 1), 1)
    elif sd is not None:
        spread = checks.number("sd", sd, 0)
    else:
        spread = np.max([np.max(own) for own in _spreads(pilot, measure)])
        if not np.isfinite(spread):
            raise InputError("Too few of the pilot's trials gave a result to tell its error. Run a larger pilot.")
    return max(math.ceil((spread / error) ** 2 * (1 - 1e-12)), 2)


def _by_name(tree: Tree) -> dict[str, Array]:
    return dict(named_leaves(tree))


def _share_spread(share: Array, counted: Array, run: Array) -> Array:
    least = np.minimum(3 / counted, 0.5)
    return share_error(np.clip(share, least, 1 - least), counted) * np.sqrt(run)


def _spreads(pilot: object, measure: str | None) -> Iterator[Array]:
    """Each of a pilot's Monte Carlo errors, times the root of the number of trials that were run."""
    if isinstance(pilot, PerformanceGrid | PowerGrid | CoverageGrid):
        for result in pilot.results:
            for part in result.values() if isinstance(result, dict) else [result]:
                yield from _spreads(part, measure)
    elif isinstance(pilot, Power):
        trials = _by_name(pilot.trials)
        for name, share in named_leaves(pilot.estimate):
            yield _share_spread(share, trials[name], trials[name])
    elif isinstance(pilot, Coverage):
        trials, undefined = _by_name(pilot.trials), _by_name(pilot.undefined)
        for name, share in named_leaves(pilot.total):
            yield _share_spread(share, trials[name], trials[name] + undefined[name])
    elif isinstance(pilot, Performance):
        yield from _of_performance(pilot, measure)
    else:
        raise InputError(
            f"pilot must come from jb.performance, jb.power or jb.coverage, and is a {type(pilot).__name__}. "
            "With no pilot, name your guess: share= or sd=."
        )


def _of_performance(pilot: Performance, measure: str | None) -> Iterator[Array]:
    measure = checks.choice("measure", measure, [name for name in MEASURES if getattr(pilot, name) is not None])
    trials, failures, errors = map(_by_name, (pilot.trials, pilot.failures, pilot.monte_carlo_error[str(measure)]))
    for name, value in named_leaves(getattr(pilot, str(measure))):
        run = trials[name] + failures.get(name, 0)
        if measure == "coverage":
            yield _share_spread(value, trials[name] - _by_name(pilot.missing["interval"])[name], run)
        elif measure == "power":
            yield _share_spread(value, trials[name], run)
        else:
            yield errors[name] * np.sqrt(run)
