"""What a scheme is."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, arrays, is_traced
from jaxboot.engine.stream import Stream
from jaxboot.engine.urn import MAX_SLOTS, Urn
from jaxboot.errors import InputError
from jaxboot.numerics.loops import added_at
from jaxboot.sample import Sample
from jaxboot.statistics.base import padded, padded_size
from jaxboot.trees import pytree, static


@pytree
class Units:
    """The units that were sampled independently: rows or clusters of rows, perhaps within strata."""

    stratum: Array | None = None
    """A code for each unit, below the number of units."""
    cluster: Array | None = None
    """The unit of each row."""
    share: Array | None = None
    """The frequency of each row in one copy of its cluster."""
    strata: int = static(default=1)
    """A bound on the stratum codes."""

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

    def variance(self, slopes: Array, weights: Array) -> Array:
        """The infinitesimal jackknife variance, from a statistic's gradient in the weights."""
        return (self.copies(weights) * self.centred(slopes, weights) ** 2).sum(-1)


@pytree
class Plan:
    """A scheme made ready for one sample."""

    sample: Sample
    """The rows that the weights refer to. Its frequencies give the estimate."""
    units: Units

    def draw(self, stream: Stream) -> Array:
        """Weights of shape (rows, lanes)."""
        raise NotImplementedError

    def inner(self, stream: Stream) -> "Plan":
        """The plan for resampling the single replicate of `stream`."""
        raise NotImplementedError

    def fits_bytes(self) -> bool:
        """Whether every weight is a whole number below 256."""
        return False

    def footprint(self) -> int:
        """The number of elements in the largest array of one draw."""
        return len(self.sample)

    def _of(self, weights: Array, **changes: Any) -> Any:
        sample = self.sample.replace(frequency=weights.astype(float), weighted=True)
        return dataclasses.replace(self, sample=sample, **changes)


class Scheme:
    """A way to draw weights. Make one with the functions of `jb.schemes`."""

    keeps_subjects: ClassVar[bool] = True
    """Whether a drawn row is a subject of the sample, whose extra columns still belong to its time."""

    def checked(self, sample: Sample) -> Sample:
        """Refuse, or warn about, a concrete sample that does not suit the scheme. A traced one is spoiled instead."""
        return sample

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        """Get ready for a statistic that `reads` these columns; with None, the rows must stay as they are.

        With `merge`, tied rows may be merged where that is faster.
        """
        raise NotImplementedError

    def support(self, sample: Sample) -> Sample:
        """The rows that this scheme's weights, and so the columns of `jb.counts`, refer to."""
        return self.plan(sample, None).sample

    def units(self, sample: Sample) -> Units:
        """The sampling units, for the jackknife and for standard errors."""
        return Units()

    def single_level(self) -> str | None:
        """Why the scheme has no double bootstrap, or None if it has one."""
        return None


def trimmed(sample: Sample, reads: tuple[str, ...] | None) -> Sample:
    """The sample as a built-in statistic gets it: without unused columns, and padded where it is concrete."""
    if reads is None:
        return sample
    return sample.keeping(reads) if is_traced(sample) else padded(sample.keeping(reads))


def urn_of(sample: Sample, rows: int, stratum: Array | None = None) -> Urn:
    """An urn with a ticket for each subject, and with empty units up to `rows`."""
    held = lengthened(sample.frequency, rows)
    if not sample.weighted:
        return Urn.of(held, stratum, rows, single=True, leading=True)
    if is_traced(held) or held.sum() > MAX_SLOTS:
        return Urn.of(held, stratum, None)
    return Urn.of(held, stratum, padded_size(int(held.sum())))


def listed_urn(sample: Sample, rows: int, scheme: str) -> Urn:
    """`urn_of`, for a scheme that treats each subject apart."""
    urn = urn_of(sample, rows)
    if urn.slots is None:
        raise InputError(
            f"The {scheme} scheme needs frequencies that are not traced and add up to at most {MAX_SLOTS:,}. "
            "Close over the sample, or use jb.schemes.case()."
        )
    return urn


def lengthened(values: Array, rows: int) -> Array:
    """`values` with zeros added up to `rows`."""
    xp: Any = jnp if is_traced(values) else np
    return xp.pad(values, (0, rows - len(values)))


def codes(values: Array) -> Array:
    """The rank of each value among the distinct ones."""
    if is_traced(values):
        return jnp.unique(jax.lax.stop_gradient(values), return_inverse=True, size=len(values))[1].astype(np.int32)
    return np.unique(values, return_inverse=True)[1].astype(np.int32)
