"""Exact distributions of a linear contrast of several samples' quantiles."""

import math
from collections.abc import Sequence

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, constant, if_concrete_else, kept, real, returned
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError, concerning, public
from jaxboot.inference.exact.single import Exact, quantile
from jaxboot.numerics import safe
from jaxboot.numerics.loops import sums_by

ENUMERATED, GRID = 2**22, 2**18
"""The most combinations that are listed one by one, and the number of grid points beyond that."""
_NEGLIGIBLE = 1e-15

Atoms = tuple[Array, Array]


@public
def contrast(samples: Sequence[Sample], coefficients: Numbers = (1, -1), *, p: Numbers = 0.5) -> Exact:
    """`sum(coefficient * quantile)` over independent samples, with one `p` or one for each.

    The mean and standard error are always exact. So is the distribution, while the combinations of values can be
    listed; past 4 million it is convolved on a grid, and `error_bound` says how far that can move a limit.

    >>> women, men = jb.datasets.channing("female"), jb.datasets.channing("male")
    >>> float(jb.exact.contrast([women, men], [1, -1]).error_bound)
    0.0
    """
    if not isinstance(samples, list | tuple) or not samples:
        raise InputError("samples must be a list of samples, such as list(sample.groups('arm').values()).")
    coefficients = checks.number("coefficients", coefficients, scalar=False)
    p = checks.number("p", p, 0, 1, scalar=False)
    if coefficients.shape != (len(samples),) or p.shape not in ((), coefficients.shape):
        raise InputError(f"There are {len(samples)} samples: give a coefficient for each, and one p or one for each.")
    parts = []
    for i, sample in enumerate(samples):
        with concerning(f"samples[{i}]"):
            parts.append(quantile(sample, p[i] if p.ndim else p))
    terms = [_likely(c, part.values, part.probabilities) for c, part in zip(coefficients, parts)]
    listed = math.prod(len(values) for values, _ in terms) <= ENUMERATED
    values, probabilities, bound = (*_enumerated(terms), real(0)) if listed else _convolved(terms)
    mean = sum(c * part.mean for c, part in zip(coefficients, parts))
    error = safe.sqrt(sum((c * part.standard_error) ** 2 for c, part in zip(coefficients, parts)))
    mean, error, bound = returned((mean, error, bound))
    return Exact(
        mean=mean,
        standard_error=error,
        values=values,
        probabilities=probabilities,
        error_bound=bound,
        freedom=sum(part.freedom for part in parts),
        name="contrast of quantiles",
    )


def _likely(coefficient: Array, values: Array | None, probabilities: Array | None) -> Atoms:
    assert values is not None and probabilities is not None  # a quantile has atoms
    values, probabilities = kept(probabilities > _NEGLIGIBLE, values, probabilities)
    return coefficient * values, probabilities


def _enumerated(terms: list[Atoms]) -> Atoms:
    values, probabilities = terms[0]
    for more, chances in terms[1:]:
        values, probabilities = (values[:, None] + more).ravel(), (probabilities[:, None] * chances).ravel()
    return _ordered(values, probabilities)


@if_concrete_else(lambda values, probabilities: (values.sort(), probabilities[values.argsort()]))
def _ordered(values: Array, probabilities: Array) -> Atoms:
    distinct, which = np.unique(values, return_inverse=True)
    return distinct, np.bincount(which, probabilities)


def _convolved(terms: list[Atoms]) -> tuple[Array, Array, Array]:
    """Round each term to a common grid and convolve. Rounding moves every sum by at most half a step per term."""
    xp = arrays()
    step = constant(sum(xp.ptp(values) for values, _ in terms)) / (GRID - len(terms) - 1)
    step = xp.where(step > 0, step, 1e-30)
    transform = 1.0
    for values, probabilities in terms:
        index = xp.round((values - values.min()) / step).astype(np.int32)
        transform = transform * xp.fft.rfft(sums_by(index, probabilities, GRID))
    grid = sum(values.min() for values, _ in terms) + step * xp.arange(GRID)
    return grid, xp.maximum(xp.fft.irfft(transform, GRID), 0), len(terms) * step / 2
