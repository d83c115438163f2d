"""Variances that trust only the independence of subjects, or of clusters."""

from jaxboot.calling import Array, arrays
from jaxboot.numerics.loops import added_at, codes, dot
from jaxboot.sample import Sample


def sandwich(sample: Sample, cluster: str | None, influence: Array, *, first: bool = False) -> Array:
    """The sum over units of the products of their influence values, from one subject's for each row, rows last.

    With `first`, only the first column of that matrix.
    """
    influence = influence if sample.weight is None else influence * sample.weight
    total = influence * sample.frequency
    if cluster is not None:
        influence = total = added_at(arrays().zeros_like(total), codes(sample.labels(cluster)), total)
    return dot(total, influence[0] if first else influence.T)
