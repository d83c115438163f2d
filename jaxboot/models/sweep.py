"""The gradient and Hessian of Cox's partial likelihood in one pass over the rows, from the last to the first.

This is the CPU's version of `CoxModel.slopes` where each fit has a sample of its own, as in a study. It needs no table
of death times, which such fits could not share. It serves a few covariates, and no delayed entry.

With `u = (1, x)`, it keeps the sum of `risk * outer(u, u)` over those at risk, and over those who die at the current
time. Such a matrix has the total risk in its corner, the first moments in its border, and the second ones within.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.models.risks import capped_exp, efron_factors, weighted
from jaxboot.numerics.loops import greatest, stored

MOST_COVARIATES = 8


class _Sums(NamedTuple):
    """The sums down to some row."""

    at_risk: Array
    dying: Array
    deaths: Array
    """The weight of those who die at the current time, and their number."""
    slopes: Array
    """The gradient in the border, and the Hessian within."""


class Sweep(NamedTuple):
    """Rows by stratum and time. In use each array has a last axis of fits, of length 1 if they share the array."""

    columns: Array
    """`u` for each row."""
    weights: Array
    subjects: Array | None
    """The counts behind the weights, by which Efron's rule goes; None for Breslow's."""
    dies: Array
    heads: Array
    closes: Array | None
    """See `DeathTimes`."""

    @property
    def lanes(self) -> int:
        return max(leaf.shape[-1] for leaf in jax.tree.leaves(self))

    def mean_slopes(self) -> Callable[[Array], tuple[Array, Array]]:
        """The gradient and Hessian of minus the log-likelihood, for each death, as a function of `theta`."""
        deaths = jnp.where(self.dies, self.weights, 0).sum(0)
        share = 1 / jnp.where(deaths > 0, deaths, 1)
        ties = None if self.subjects is None else greatest((self.dies & (~self.heads | (self.subjects != 1))).any())

        def slopes(theta: Array) -> tuple[Array, Array]:
            empty = jnp.zeros((len(theta) + 1, len(theta) + 1, self.lanes), theta.dtype)
            first = _Sums(empty, empty, empty[0, :2], empty), jnp.zeros_like(self.heads[0])

            def step(carry: tuple[_Sums, Array], row: Sweep) -> tuple[tuple[_Sums, Array], None]:
                return (_added(row, *carry, theta, ties), row.heads), None

            found = lax.scan(step, first, self, reverse=True)[0][0].slopes * share
            return found[0, 1:], found[1:, 1:]

        return slopes


def _added(row: Sweep, sums: _Sums, new_time: Array, theta: Array, ties: Array | None) -> _Sums:
    """The sums with one more row. A death time's terms join the slopes at its first row."""
    u = row.columns
    risk = weighted(capped_exp(sum(coefficient * x for coefficient, x in zip(theta, u[1:]))), row.weights)
    terms = stored(risk) * u[:, None] * u
    counted = jnp.stack(jnp.broadcast_arrays(row.weights, row.weights if row.subjects is None else row.subjects))
    at_risk = (sums.at_risk if row.closes is None else jnp.where(row.closes, 0, sums.at_risk)) + terms
    dying = jnp.where(new_time, 0, sums.dying) + jnp.where(row.dies, terms, 0)
    deaths = jnp.where(new_time, 0, sums.deaths) + jnp.where(row.dies, counted, 0)
    corner = np.arange(len(u))[:, None] == 0

    def outer(moments: Array) -> Array:
        """The products of the first moments, with 0 in the border."""
        first = jnp.where(corner, 0, moments[0])
        return first[:, None] * first

    def joined(slopes: Array, spread: Array) -> Array:
        expected = jnp.where(row.heads & (deaths[0] != 0), deaths[0] * spread, 0)
        return slopes + expected - jnp.where(corner[:, None] & row.dies, row.weights * u, 0)

    def untied(slopes: Array) -> Array:
        mean = at_risk * (1 / at_risk[0, 0])
        return joined(slopes, mean - outer(mean))

    def tied(slopes: Array) -> Array:
        total = at_risk[0, 0]
        each = jnp.maximum(dying[0, 0] / deaths[0], jnp.finfo(total.dtype).eps * total)
        factors = jnp.stack(efron_factors(total, each, deaths[0], deaths[1]))
        growth, square = stored(jnp.where(deaths[1] == 1, 1, factors))
        mean = at_risk * (1 / total)
        gap = mean - dying * (1 / (deaths[0] * each))
        mean = mean + (growth - 1) * gap
        return joined(slopes, mean - outer(mean) - (square - growth**2) * outer(gap))

    slopes = untied(sums.slopes) if ties is None else lax.cond(ties, tied, untied, sums.slopes)
    return _Sums(at_risk, dying, deaths, slopes)
