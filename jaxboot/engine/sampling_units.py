"""The units that were sampled independently, and the variance of a sum over them."""

import dataclasses
from typing import Any

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.engine.padding import lengthened
from jaxboot.numerics.loops import added_at
from jaxboot.trees import pytree, static


@pytree
class Units:
    """The units that were sampled independently: rows or clusters of rows, perhaps within strata."""

    stratum: Array | None = None
    """A code for each unit, below the number of units."""
    cluster: Array | None = None
    """The unit of each row."""
    share: Any = None
    """The frequency of each row in one copy of its cluster."""
    strata: int = static(default=1)
    """A bound on the stratum codes."""
    unbiased: bool = static(default=False)
    """Whether the variance of a stratum of `m` units has the divisor `m - 1`, as in a survey."""
    columns: tuple[str, ...] = static(default=())
    """The columns whose values are the strata, if the units are rows."""

    def in_group_of(self, column: str) -> "Units":
        """The units as one group of this column meets them: if it is a whole stratum, as if there were no strata."""
        return Units() if self.columns == (column,) and not self.unbiased else self

    def taken(self, rows: Array, length: int) -> "Units":
        """The units of some concrete rows, padded to this length."""
        own, cluster, share = rows, None, None
        if self.cluster is not None:
            own, code = np.unique(self.cluster[rows], return_inverse=True)
            cluster, share = lengthened(code.astype(np.int32), length), lengthened(self.share[rows], length)
        stratum = None if self.stratum is None else lengthened(self.stratum[own], length)
        return dataclasses.replace(self, stratum=stratum, cluster=cluster, share=share)

    def copies(self, weights: Array) -> Array:
        """How often each unit occurs in a row of weights."""
        if self.cluster is None:
            return weights
        size = self.total(self.share)
        return self.total(weights) / arrays().where(size > 0, size, 1)

    def total(self, values: Array) -> Array:
        """Sums within clusters, along the last axis."""
        return added_at(arrays().zeros_like(values), self.cluster, values)

    def within(self, values: Array) -> Array:
        """For each unit, the sum of `values` over its stratum, along the last axis."""
        if self.stratum is None:
            return values.sum(-1, keepdims=True)
        sums = added_at(arrays().zeros((*values.shape[:-1], self.strata), values.dtype), self.stratum, values)
        return sums[..., self.stratum]

    def centred(self, slopes: Array, weights: Array) -> Array:
        """The change in a statistic from one more copy of each unit, about the mean change in its stratum."""
        copies = self.copies(weights)
        slopes = slopes if self.cluster is None else self.total(slopes * self.share)
        size = self.within(copies)
        return slopes - self.within(copies * slopes) / arrays().where(size > 0, size, 1)

    def counted(self, weights: Array) -> Array:
        """How often each unit counts in a variance: its copies, if `unbiased` times `m / (m - 1)`."""
        copies = self.copies(weights)
        if not self.unbiased:
            return copies
        size = self.within(copies)
        return copies * size / arrays().maximum(size - 1, 1)

    def variance(self, slopes: Array, weights: Array) -> Array:
        """The infinitesimal jackknife variance, from a statistic's gradient in the weights."""
        return (self.counted(weights) * self.centred(slopes, weights) ** 2).sum(-1)
