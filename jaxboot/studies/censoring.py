"""Censoring designs, and the design that gives a wanted censored share."""

from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, Number, constant, real, returned, run, seen
from jaxboot.engine.kernels import kernel
from jaxboot.errors import InputError, public
from jaxboot.models.distributions import Distribution, Exponential, Uniform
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


def _tanh_sinh() -> tuple[np.ndarray, np.ndarray]:
    """The logs of quadrature nodes on (0, 1), and their weights. They crowd the ends, where quantiles run away."""
    x = np.linspace(-3, 3, 241)
    logit = np.pi * np.sinh(x)
    weights = np.cosh(x) / np.cosh(logit / 2) ** 2
    return -np.logaddexp(0, -logit), weights / weights.sum()


def _times(design: Distribution | Array | float) -> tuple[Array, Array]:
    if isinstance(design, Distribution):
        logs, weights = _tanh_sinh()
        return design._time_at(real(logs)), weights
    return jnp.ravel(design), np.full(np.size(design), 1 / np.size(design))


@kernel
def _share(lifetime: Distribution, censoring: Censoring, entry: Entry) -> Array:
    if censoring is None:
        return real(0)
    if isinstance(censoring, KoziolGreen):
        theta = real(censoring.theta)
        return theta / (1 + theta)
    (follow, weights), (start, start_weights) = _times(censoring), _times(0.0 if entry is None else entry)
    log_alive = lifetime._log_survival(start[:, None] + follow) - lifetime._log_survival(start[:, None])
    return (start_weights[:, None] * weights * jnp.exp(log_alive)).sum()


def _check_single(*designs: Censoring) -> None:
    if any(np.ndim(leaf) for design in designs if isinstance(design, Distribution) for leaf in jax.tree.leaves(design)):
        raise InputError("The distributions here need single numbers for parameters. Use jax.vmap for several.")


@public
def censored_share(
    lifetime: Distribution,
    censoring: Distribution | KoziolGreen | Numbers | None,
    *,
    entry: Distribution | Numbers | None = None,
) -> Array:
    """The chance that a subject of `jb.simulate` is censored. Fixed limits and entry times are averaged apart."""
    censoring, entry = check_design(lifetime, censoring, entry)
    _check_single(lifetime, censoring, entry)
    return run(_share, lifetime, censoring, entry)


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
    centre = jnp.log(frozen[1]._time_at(jnp.log(0.5)))
    found = bisect(lambda log_time: excess(log_time, *frozen) <= 0, centre - 40, centre + 40)
    slope = jax.grad(excess)(found, *frozen)
    return jnp.exp(found - excess(found, share, lifetime, entry) / slope)  # a last Newton step carries the gradient


@public
def censoring_for(
    share: Number, lifetime: Distribution, *, design: _Kind = "exponential", entry: Distribution | Numbers | None = None
) -> Any:
    """The `censoring=` for `jb.simulate` that censors this share of subjects on average.

    `design` is "exponential", "uniform" (from 0), "fixed" (one limit for all) or "koziol-green".

    >>> jb.censoring_for(0.1, jb.distributions.LogLogistic(delta=-18, beta=4))
    Exponential(rate=0.00106839)
    """
    share = checks.number("share", share, 0, 1)
    _, entry = check_design(lifetime, None, entry)
    _check_single(lifetime, entry)
    if checks.choice("design", design, get_args(_Kind)) == "koziol-green":
        return KoziolGreen(share / (1 - share))
    time = run(_follow_up, share, lifetime, entry, kind=design)
    if seen(~((time > 0) & (time < np.inf))):
        raise InputError(f"No {design} design censors a share of {share:g} of these lifetimes. Choose one nearer 0.5.")
    return returned(_design(design, time))
