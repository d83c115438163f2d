"""When the trials of a group sequential study stop, and why."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, get_args

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, Tree, arrays, real, returned, seen
from jaxboot.errors import InputError, concerning, public, warn
from jaxboot.inference.result import Result
from jaxboot.numerics import safe
from jaxboot.studies.scenarios import described
from jaxboot.trees import pytree, static

Reject = Literal["below", "above", "both"]
ByScenario = Numbers | Callable[..., Numbers]

_TOTALS = {"events": "events", "patients": "patients", "date": "duration"}
"""What a trial may give at each look, and the name of its mean at the stop."""
_WHICH_WAY = (
    "Say which z rejects: reject='below' if a benefit makes z negative, as it does for jb.log_rank when the second "
    "group is the treated one; 'above' if it makes z positive, as for a difference of restricted means; or 'both'."
)


@pytree
class Sequential(Result):
    """What a group sequential design does, as shares of its trials and means over them."""

    power: Array
    """The chance of rejecting at any look; under a true null, the size."""
    stopping: Array
    """The chance of ending at each look, for any reason. These add up to 1."""
    efficacy: Array
    """The chance of ending at each look by rejecting."""
    futility: Array
    """The chance of ending at each look for futility, which is 0 at the last."""
    monte_carlo_error: dict[str, Array]
    """That of each field above, and of `events`, `patients` and `duration`, by its name."""
    undefined: Array
    """The number of trials that reached a look with no z (NaN). They did not stop there, nor reject."""
    trials: int = static()
    reject: str = static()
    events: Array | None = None
    patients: Array | None = None
    duration: Array | None = None
    """The means, at the look where a trial ends, of its "events", "patients" and "date"; None if it gave none."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SequentialGrid(Result):
    """What a group sequential design does in each scenario."""

    scenarios: list[dict[str, Any]]
    results: list[Sequential]


def _by_look(name: str, given: Any) -> Array:
    """An array of trials by looks. A trial's list of numbers comes out of a study as a list of arrays, by look."""
    listed = isinstance(given, list | tuple) and all(isinstance(part, np.ndarray | jax.Array) for part in given)
    try:
        if any(np.result_type(leaf).kind == "b" for leaf in jax.tree.leaves(given)):
            raise TypeError
        values = real(given).T if listed else real(given)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name!r} must hold a number for each look, such as a test's .z or a count.") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{name!r} must have the shape (trials, looks), as jb.study gives it, not {values.shape}.")
    return values.reshape(len(values), -1)


def _efficacy_bounds(given: Numbers, trials: int, looks: int) -> Array:
    listed = given if isinstance(given, list | tuple) else ()
    by_trial = getattr(given, "ndim", 0) == 2 or any(isinstance(part, list | tuple) or np.ndim(part) for part in listed)
    read = _by_look if by_trial else functools.partial(checks.number, ends="[]", scalar=False)  # a trial's may be NaN
    bounds = read("boundaries", given)
    if bounds.shape not in ((looks,), (trials, looks)) and not bounds.size == looks == 1:
        raise InputError(
            f"There are {trials:,} trials of {looks:,} looks, and boundaries has the shape {bounds.shape}. Give one "
            "for each look, such as jb.boundaries([0.6, 1]) for two."
        )
    if seen(bounds <= 0):
        raise InputError("boundaries must be positive, as jb.boundaries gives them. For -z, pass reject='below'.")
    return bounds if by_trial else bounds.reshape(looks)


def _futility_bounds(given: Numbers, bounds: Array) -> Array:
    """A bound for each look, and none at the last."""
    interims = bounds.shape[-1] - 1
    floors = checks.number("futility", given, ends="[)", scalar=False)
    if not interims or floors.shape not in ((), (interims,)):
        raise InputError(f"futility needs a bound for each look but the last, so {interims}; -np.inf stands for none.")
    floors = arrays(floors).append(floors + np.zeros(interims), -np.inf)
    if seen(floors >= bounds):
        raise InputError("Each futility bound must lie below its look's boundary. Both count a benefit as positive.")
    return floors


def _check_direction(benefit: Array, bounds: Array, reject: str) -> None:
    """Warn where the trials cross the boundaries' mirror image far more often than the boundaries."""
    wanted, opposite = ((side >= bounds).any(1).sum() for side in (benefit, -benefit))
    if seen(opposite - 2 * wanted > 3 * safe.sqrt(opposite + 4.0 * wanted)):
        other = "above" if reject == "below" else "below"
        warn(
            f"{opposite:,} trials cross the boundaries {other} 0, and only {wanted:,} {reject} it. Unless the "
            f"treatment is meant to do harm here, the direction is wrong: pass reject={other!r}."
        )


def _at_stop(name: str, given: object, ends: Array) -> Array:
    """Each trial's value at the look where it ends."""
    xp, values = arrays(), _by_look(name, given)
    if values.shape != ends.shape:
        raise InputError(f"{name!r} has the shape {values.shape}, and z has {ends.shape}. Return one for each look.")
    if seen(count := (values[:, 1:] < values[:, :-1]).any(1).sum()):
        warn(f"In {count:,} trials {name!r} falls from one look to the next. Give running totals, in order of time.")
    last = xp.where(ends, values, 0).sum(1)
    if seen(count := (~xp.isfinite(last)).sum()):
        warn(f"{count:,} trials end at a look whose {name!r} is NaN or infinite, and so is its mean.")
    return last


@public
def sequential(
    results: Tree, boundaries: Numbers, *, reject: Reject | None = None, futility: Numbers | None = None, of: str = "z"
) -> Sequential:
    """The power, the chance of stopping at each look, and the expected size of a group sequential trial.

    A trial ends at the first look at which its `z` reaches the boundary or falls to the futility bound, and else at
    the last (Jennison and Turnbull, 2000). Each result is a mean over `n` trials, whose error is `SD / sqrt(n)`.

    Args:
        results: a study's, whose trial returns a dict of "z" and any of "events", "patients" and "date", each with a
            number for each look. Or the `z` alone.
        boundaries: a positive `z` for each look, as from `jb.boundaries`; or an array of them, by trial and look.
        reject: "below" rejects at `z <= -boundary`, "above" at `z >= boundary`, and "both" at either. It must be
            given: fewer events in the second group make a log-rank `z` negative, and that of restricted means positive.
        futility: a bound for each look but the last. Like the boundaries they count a benefit as positive, so with
            "below" a trial stops at `-z <= bound`; and with "both", at `|z| <= bound`.
        of: the name of the `z`, if the trial returns several tests.

    Returns:
        A `Sequential`, with `power`, `stopping`, `efficacy`, `futility`, `events`, `patients` and `duration`.

    >>> results = {"z": [[-3, -4], [-1, -2.5], [0, -1], [1, 0]], "events": [[150, 250]] * 4}
    >>> design = jb.sequential(results, jb.boundaries([0.6, 1]), reject="below")
    >>> design.stopping.tolist(), float(design.power), float(design.events)
    ([0.25, 0.75], 0.5, 225.0)
    """
    if reject is None:
        raise InputError(_WHICH_WAY)
    side = checks.choice("reject", reject, get_args(Reject))
    if isinstance(results, Result):
        raise InputError("results must be a trial's numbers, stacked by jb.study. For a grid, use grid.sequential.")
    named = results if isinstance(results, Mapping) else {of: results}
    xp, z = arrays(), _by_look(of, named[checks.choice("result (of=)", of, named)])
    trials, looks = z.shape
    bounds = _efficacy_bounds(boundaries, trials, looks)
    floors = xp.full(looks, -np.inf) if futility is None else _futility_bounds(futility, bounds)

    benefit = {"below": -z, "above": z, "both": xp.abs(z)}[side]
    crosses = (benefit >= bounds) & (bounds < np.inf)
    futile = (benefit <= floors) & (floors > -np.inf)
    look = xp.arange(looks)
    last = (crosses | futile | (look == looks - 1)).argmax(1)[:, None]
    ends = look == last
    undefined = (xp.isnan(benefit + xp.minimum(bounds, 0)) & (look <= last)).any(1).sum()
    if seen(undefined):
        warn(
            f"{undefined:,} of {trials:,} trials reach a look whose z or boundary is NaN. They count as not stopping "
            "there, and not rejecting; see .undefined."
        )
    _check_direction(benefit, bounds, side)

    by_trial = {
        "power": (ends & crosses).any(1),
        "stopping": ends,
        "efficacy": ends & crosses,
        "futility": ends & futile,
        **{total: _at_stop(name, named[name], ends) for name, total in _TOTALS.items() if name in named},
    }
    refused = ((bounds <= 0) | (floors >= bounds) | xp.isnan(floors)).any() | xp.isnan(bounds).all()
    values = {name: checks.unless(refused, real(value)) for name, value in by_trial.items()}
    means = {name: value.mean(0) for name, value in values.items()}
    errors = {name: safe.sqrt(value.var(0) / trials) for name, value in values.items()}
    return Sequential(
        **returned(means), monte_carlo_error=returned(errors), undefined=returned(undefined), trials=trials, reject=side
    )


def in_each_scenario(
    scenarios: list[dict[str, Any]],
    runs: list[Tree],
    boundaries: ByScenario,
    reject: Reject | None,
    futility: ByScenario | None,
    of: str,
) -> SequentialGrid:
    """`sequential` for the results of each scenario."""
    found = []
    for scenario, results in zip(scenarios, runs):
        with concerning(described(scenario)):
            bounds, floors = (given(**scenario) if callable(given) else given for given in (boundaries, futility))
            found.append(sequential(results, bounds, reject=reject, futility=floors, of=of))  # type: ignore[arg-type]
    return SequentialGrid(scenarios, found)
