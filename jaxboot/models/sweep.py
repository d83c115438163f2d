"""The gradient and Hessian of Cox's partial likelihood in one pass over the rows, from the last to the first.

This is the CPU's version of `CoxModel.slopes` where each fit has a sample of its own, as in a study. It needs no table
of death times, which such fits could not share. It serves a few covariates, and no delayed entry.

With `u = (1, x)`, it keeps the sum of `risk * outer(u, u)` over those at risk, and over those who die at the current
time. Such a matrix has the total risk in its corner, the first moments in its border, and the second ones within.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array
from jaxboot.models.risks import capped_exp, efron_factors, weighted
from jaxboot.numerics.loops import greatest, stored

MOST_COVARIATES = 8


class _Tie(NamedTuple):
    """The sums over those who die at the current time."""

    moments: Array
    deaths: Array
    """Their weight, and their number."""
    ended: Array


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
        tied = ~self.heads if self.subjects is None else ~self.heads | (self.subjects != 1)
        ties = greatest((self.dies & tied).any())

        def slopes(theta: Array) -> tuple[Array, Array]:
            scores: Any = sum(theta[k] * self.columns[:, k + 1] for k in range(len(theta)))
            risks = weighted(capped_exp(scores), self.weights)
            empty = jnp.zeros((len(theta) + 1, len(theta) + 1, self.lanes), theta.dtype)
            no_tie = _Tie(empty, empty[0, :2], jnp.zeros_like(self.heads[0]))

            def swept(tie: _Tie | None) -> Array:
                first: _Sums = (empty, tie, empty)
                return lax.scan(_add_row, first, (self, risks), reverse=True)[0][2]

            found = lax.cond(ties, lambda: swept(no_tie), lambda: swept(None)) * share
            return found[0, 1:], found[1:, 1:]

        return slopes


_Sums: TypeAlias = tuple[Array, _Tie | None, Array]
"""Those at risk; those who die, unless all die alone; and the gradient in the border, with the Hessian within."""


def _add_row(sums: _Sums, given: tuple[Sweep, Array]) -> tuple[_Sums, None]:
    """The sums with one more row. A death time's terms join the slopes at its first row."""
    (at_risk, tie, slopes), (row, risk) = sums, given
    u, own = row.columns, jnp.where(row.dies, row.weights, 0)
    terms = risk * u[:, None] * u
    at_risk = (at_risk if row.closes is None else jnp.where(row.closes, 0, at_risk)) + terms
    mean, deaths = at_risk * (1 / at_risk[0, 0]), own
    spread = mean - _outer(mean)
    if tie is not None:
        counted = jnp.stack(jnp.broadcast_arrays(own, own if row.subjects is None else row.dies * row.subjects))
        moments = jnp.where(tie.ended, 0, tie.moments) + jnp.where(row.dies, terms, 0)
        tie = _Tie(moments, jnp.where(tie.ended, 0, tie.deaths) + counted, row.heads)
        deaths = jnp.where(row.heads, tie.deaths[0], 0)
        spread = spread if row.subjects is None else _by_efron(mean, at_risk[0, 0], tie)
    observed = jnp.where(np.arange(len(u))[:, None, None] == 0, own * u, 0)
    return (at_risk, tie, slopes + jnp.where(deaths != 0, deaths * spread, 0) - observed), None


def _outer(moments: Array) -> Array:
    """The products of the first moments, with 0 in the border."""
    first = jnp.where(np.arange(len(moments))[:, None] == 0, 0, moments[0])
    return first[:, None] * first


def _by_efron(mean: Array, total: Array, tie: _Tie) -> Array:
    """`mean - _outer(mean)`, on average over the risk sets that the tied deaths see as they leave one by one."""
    deaths, count = tie.deaths
    each = jnp.maximum(tie.moments[0, 0] / deaths, jnp.finfo(total.dtype).eps * total)
    growth, square = stored(jnp.where(count == 1, 1, jnp.stack(efron_factors(total, each, deaths, count))))
    gap = mean - tie.moments * (1 / (deaths * each))
    mean = mean + (growth - 1) * gap
    return mean - _outer(mean) - (square - growth**2) * _outer(gap)
