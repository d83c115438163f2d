"""Pad samples to a few standard sizes, so that those of similar size share their compiled code."""

import jax
import numpy as np

from jaxboot.calling import Array, arrays, if_concrete_else
from jaxboot.data.sample import Sample

_SIZES = (8, 16, 32, 56, 100, 172, 296, 500)


def padded_size(rows: int) -> int:
    """The next standard size."""
    step = 1 << max(rows.bit_length() - (4 if rows < 2**13 else 7), 0)
    return next((size for size in _SIZES if size >= rows), -(-rows // step) * step)


@if_concrete_else(lambda sample, rows=0: sample)
def padded(sample: Sample, rows: int = 0) -> Sample:
    """A concrete sample, lengthened by copies of its last row with frequency 0, to the size for it or `rows`."""
    extra = padded_size(rows or len(sample)) - len(sample)
    longer = jax.tree.map(lambda array: np.pad(array, [(0, extra)] + [(0, 0)] * (array.ndim - 1), mode="edge"), sample)
    return longer.with_frequency(lengthened(sample.frequency, len(longer)))


def trimmed(sample: Sample, reads: tuple[str, ...] | None) -> Sample:
    """The sample as a built-in statistic gets it: padded, and without the columns that it does not read."""
    return sample if reads is None else padded(sample.keeping(reads))


def lengthened(values: Array, rows: int) -> Array:
    """`values` with zeros added up to `rows`."""
    return arrays(values).pad(values, (0, rows - len(values)))
