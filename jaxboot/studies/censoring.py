"""Censoring designs, and the design that gives a wanted censored share."""

import functools
import operator
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, Number, arrays, constant, if_concrete, in_numpy, real, recording, returned, run
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.kernels import kernel
from jaxboot.errors import InputError, public
from jaxboot.models.areas import tanh_sinh
from jaxboot.models.competing import Lifetime, as_distribution
from jaxboot.models.distributions import Distribution, Exponential, Family, Uniform
from jaxboot.numerics import safe
from jaxboot.numerics.roots import bisect
from jaxboot.trees import pytree

_Kind = Literal["exponential", "uniform", "fixed", "koziol-green"]


@pytree
class KoziolGreen:
    """Censoring whose hazard is `theta` times the lifetime's, so that a share `theta / (1 + theta)` is censored."""

    theta: Number


Censoring = Distribution | KoziolGreen | Array | None
"""A checked design of follow-up. An array holds fixed limits."""
Entry = Distribution | Array | None
"""A checked design of delayed entry. An array holds fixed times."""


def check_design(
    lifetime: Distribution, censoring: Distribution | KoziolGreen | Numbers | None, entry: Distribution | Numbers | None
) -> tuple[Censoring, Entry]:
    """The censoring and the entry, checked."""
    checks.instance("lifetime", lifetime, Distribution, "one of jb.distributions")
    if isinstance(censoring, KoziolGreen):
        censoring = KoziolGreen(checks.number("theta", censoring.theta, 0))
    elif censoring is not None and not isinstance(censoring, Distribution):
        name = "censoring (a distribution, jb.KoziolGreen, or fixed limits)"
        censoring = checks.number(name, censoring, 0, np.inf, ends="(]", scalar=False)
    if entry is not None and not isinstance(entry, Distribution):
        entry = checks.number("entry (a distribution, or fixed times)", entry, 0, ends="[)", scalar=False)
    return censoring, entry


def check_entry_ends(entry: Entry) -> Array | np.bool_:
    """Refuse an entry that may never come. Where that is traced, return whether it holds."""
    never = entry._lives_for_ever() if isinstance(entry, Distribution) else np.False_
    if incidents.found(never, "some subjects would never enter"):
        raise InputError(f"With entry={entry!r} some subjects never enter. Use a distribution whose times are finite.")
    return never


def check_follow_up_ends(lifetime: Distribution, censoring: Censoring) -> Array | np.bool_:
    """Refuse to follow for ever those who never die. Where that is traced, return for whom it holds."""
    endless = lifetime._lives_for_ever()
    if isinstance(censoring, Distribution):
        endless = endless & censoring._lives_for_ever()
    elif not isinstance(censoring, KoziolGreen | None):
        endless = endless & (censoring == np.inf)
    if incidents.found(endless, "some subjects would never die, and their follow-up had no end"):
        raise InputError(
            "Some of these subjects never die (by a cure, a negative Gompertz shape or a last rate of 0), and their "
            "follow-up has no end. Give a censoring that ends, such as a fixed limit; jb.KoziolGreen does not."
        )
    return endless


def _times(design: Distribution | Array | float, cuts: list[Number]) -> tuple[Array, Array]:
    """Times and weights, along a last axis, that average over a design a function that is smooth between the cuts."""
    xp = arrays()
    if not isinstance(design, Distribution):
        return xp.ravel(design), np.full(np.size(design), 1 / np.size(design))
    if not isinstance(design, Uniform):  # whose kinks are its ends
        cuts = [*cuts, *design._kinks()]
    if not design._surely_ends():
        cuts = [*cuts, np.inf]
    if not cuts:
        logs, weights = tanh_sinh(241)
        return design._time_at(real(logs)), weights
    logs, weights = tanh_sinh(65 if len(cuts) < 16 else 33)
    levels = xp.exp(design._log_survival(xp.stack(xp.broadcast_arrays(*map(real, cuts)), -1)))
    edges = xp.concatenate([xp.zeros_like(levels[..., :1]), xp.sort(levels), xp.ones_like(levels[..., :1])], -1)
    widths, limits, shape = xp.diff(edges)[..., None], xp.finfo(edges.dtype), (*edges.shape[:-1], -1)
    survival = xp.clip(edges[..., :-1, None] + widths * np.exp(logs), limits.eps**2, 1 - limits.eps)
    return design._time_at(xp.log(survival)).reshape(shape), (widths * weights).reshape(shape)


def _turns(lifetime: Distribution) -> list[Number]:
    """The times at which to cut an integral of the survival curve: its kinks and some quantiles. A line needs none."""
    return [] if isinstance(lifetime, Family) else [*constant(lifetime._kinks()), *lifetime._landmarks()[2:-2:2]]


@kernel
def _share(lifetime: Distribution, censoring: Censoring, entry: Entry) -> Array:
    """The mean of `S(start + follow) / S(start)`, with starts along the first axis and follow-ups along the second."""
    if censoring is None:
        return real(0)
    if isinstance(censoring, KoziolGreen):
        theta = real(censoring.theta)
        return theta / (1 + theta)
    turns, starts = _turns(lifetime), 0.0 if entry is None else entry
    if isinstance(censoring, Distribution):
        shifted = [kink - end for kink in lifetime._kinks() for end in censoring._kinks()]
        start, start_weights = _times(starts, [*turns, *constant(shifted)])
        follow, weights = _times(censoring, [turn - constant(start) for turn in turns])
    else:
        follow, weights = _times(censoring, [])
        start, start_weights = _times(starts, [*turns, *(turn - constant(follow) for turn in turns)])
    start, start_weights = jnp.atleast_2d(start).T, jnp.atleast_2d(start_weights).T
    ends = follow < np.inf
    log_alive = lifetime._log_survival(start + jnp.where(ends, follow, 0)) - lifetime._log_survival(start)
    return (start_weights * weights * jnp.where(follow == np.inf, 0, jnp.exp(log_alive))).sum()


def _never_dying(lifetime: Distribution, entry: Entry) -> Array:
    """The share of those who enter that never die."""
    if lifetime._surely_ends():
        return real(0)
    xp, (start, weights) = arrays(), _times(0.0 if entry is None else entry, _turns(lifetime))
    share = (weights * xp.exp(lifetime._log_survival(real(np.inf)) - lifetime._log_survival(start))).sum()
    return xp.where(lifetime._lives_for_ever(), share, 0)


def _check_single(*designs: Censoring) -> None:
    if any(design._shape() for design in designs if isinstance(design, Distribution)):
        raise InputError("The distributions here need single numbers for parameters. Use jax.vmap for several.")


@public
def censored_share(
    lifetime: Lifetime,
    censoring: Distribution | KoziolGreen | Numbers | None,
    *,
    entry: Distribution | Numbers | None = None,
) -> Array:
    """The chance that a subject of `jb.simulate` is censored. Fixed limits and entry times are averaged apart.

    With a dict of competing causes, it is the chance of being censored before any of them.
    """
    lifetime = as_distribution(lifetime)
    censoring, entry = check_design(lifetime, censoring, entry)
    _check_single(lifetime, censoring, entry)
    impossible = check_entry_ends(entry) | check_follow_up_ends(lifetime, censoring)
    return checks.unless(
        impossible.any() | _failed(lifetime, censoring, entry), run(_share, lifetime, censoring, entry)
    )


def _failed(*designs: Censoring) -> Array | np.bool_:
    """Whether any number of these designs is NaN, as is one that a traced call could not refuse."""
    return functools.reduce(operator.or_, ((leaf != leaf).any() for leaf in map(real, jax.tree.leaves(designs))))


def _design(kind: str, time: Array) -> Distribution | Array:
    """The design of this kind with a typical follow-up of `time`."""
    if kind == "exponential":
        return Exponential._unchecked(1 / time)
    if kind == "uniform":
        return Uniform._unchecked(0 * time, time)
    return time


@kernel
def _follow_up(share: Array, lifetime: Distribution, entry: Entry, *, kind: str) -> Array:
    def excess(log_time: Array, share: Array, lifetime: Distribution, entry: Entry) -> Array:
        return _share(lifetime, _design(kind, jnp.exp(log_time)), entry) - share

    frozen = constant((share, lifetime, entry))
    centre = jnp.log(frozen[1]._time_among_deaths(jnp.log(0.5)))
    found = bisect(lambda log_time: excess(log_time, *frozen) <= 0, centre - 40, centre + 40)
    slope = jax.grad(excess)(found, *frozen)
    time = jnp.exp(found - excess(found, share, lifetime, entry) / slope)  # a last Newton step carries the gradient
    return safe.undefined_if((share <= _never_dying(*frozen[1:])) | _failed(*frozen), time)


@recording(None)
@if_concrete
def _check_reachable(share: Array, lifetime: Distribution, entry: Entry) -> None:
    if lifetime._lives_for_ever() and is_own((lifetime, entry)):
        with in_numpy():
            least = _never_dying(lifetime, entry)
        if share <= least * (1 + 1e-12):
            raise InputError(
                f"A share {least:.4g} of these subjects never die, and are censored under any design. Ask for a share "
                f"above that, not {share:g}."
            )


@public
def censoring_for(
    share: Number, lifetime: Lifetime, *, design: _Kind = "exponential", entry: Distribution | Numbers | None = None
) -> Any:
    """The `censoring=` for `jb.simulate` that censors this share of subjects on average.

    `design` is "exponential", "uniform" (from 0), "fixed" (one limit for all) or "koziol-green". Those who never die
    count as censored, so `share` must exceed theirs.

    >>> jb.censoring_for(0.1, jb.distributions.LogLogistic(delta=-18, beta=4))
    Exponential(rate=0.00106839)
    """
    share, lifetime = checks.number("share", share, 0, 1), as_distribution(lifetime)
    _, entry = check_design(lifetime, None, entry)
    _check_single(lifetime, entry)
    never_enters = check_entry_ends(entry)
    if checks.choice("design", design, get_args(_Kind)) == "koziol-green":
        return KoziolGreen(checks.unless(check_follow_up_ends(lifetime, None), share / (1 - share)))
    _check_reachable(share, lifetime, entry)
    time = checks.unless(never_enters, run(_follow_up, share, lifetime, entry, kind=design))
    if incidents.found(~((time > 0) & (time < np.inf)), "no design of censoring gave the share that was asked for"):
        raise InputError(f"No {design} design censors a share of {share:g} of these lifetimes. Choose one nearer 0.5.")
    return returned(_design(design, time))
