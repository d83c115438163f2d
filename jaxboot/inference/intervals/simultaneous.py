"""Limits and p-values that hold for all of a statistic's values at once (Beran, 1988).

Each replicate's deviation is standardized by its rank among that value's replicates, and the most extreme rank in each
replicate is kept. So every value gets the same share of the error, whatever its scale or skewness.
"""

import jax

from jaxboot.calling import Array, Tree, arrays, constant
from jaxboot.inference.intervals.ranks import Ranked
from jaxboot.numerics import safe
from jaxboot.numerics.loops import in_turn


class Extremes:
    """For each replicate, the smallest tail in which any of its values lies. `tails` is "both", "low" or "high"."""

    def __init__(self, replicates: Tree, tails: str) -> None:
        xp = arrays()
        values = constant(xp.concatenate([leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(replicates)], axis=1))
        ranked, self.sides, self.values = Ranked(values), 1 + (tails == "both"), values.shape[1]
        slack = ranked.tolerance * ranked.size
        low, high = (
            _ranks(ranked.values, values + slack, "right"),
            ranked.count - _ranks(ranked.values, values - slack, "left"),
        )
        tail = ({"both": xp.minimum(low, high), "low": low, "high": high}[tails] - 0.5) / xp.maximum(ranked.count, 1)
        failed = xp.isnan(values)
        self.least = Ranked(safe.undefined_if(failed.all(1), xp.where(failed, 1, tail).min(1)))

    def tail(self, single: Array) -> Array:
        """The tail to leave beyond each limit, where a limit that stood alone would leave `single`."""
        found = self.least.at(self.least.floor_rank(self.sides * single) + 1)
        return arrays().fmin(arrays().maximum(found, single / self.values), single)

    def adjusted(self, tail: Array) -> Array:
        """The inverse of `tail`."""
        xp = arrays()
        below = xp.maximum(xp.searchsorted(self.least.values, tail), 1) / xp.maximum(self.least.count, 1)
        return xp.clip(below / self.sides, tail, self.values * tail)


def _ranks(ordered: Array, values: Array, side: str) -> Array:
    return in_turn(lambda pair: arrays().searchsorted(*pair, side=side), (ordered.T, values.T)).T
