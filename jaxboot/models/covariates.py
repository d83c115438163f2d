"""Covariates as numbers, and in the coordinates in which a fit works."""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.numerics import safe
from jaxboot.numerics.loops import dot, repeat


def covariate_columns(
    sample: Sample, covariates: tuple[str, ...], given: dict[str, Array] | None = None
) -> dict[str, Array]:
    """Covariates as numbers. Text with more than two levels becomes one indicator, `name[level]`, per later level.

    `given` holds values, or codes of levels, to use in place of the sample's.
    """
    columns: dict[str, Array] = {}
    for name in covariates:
        values, labels = sample.column(name) if given is None else given[name], sample.levels.get(name, ())
        used = [(code, label) for code, label in enumerate(labels) if code not in sample.absent_codes(name)]
        indicators = {f"{name}[{label}]": values == code for code, label in used[1:]}
        columns.update(indicators if len(labels) > 2 else {name: values})
    return {name: values.astype(float) for name, values in columns.items()}


def refuse_redundant(columns: dict[str, Array], present: Array) -> None:
    """Name the first concrete covariate that is constant in the `present` rows, or that the earlier ones determine."""
    names = list(columns)
    for name, values in columns.items():
        if np.ptp(values[present]) == 0:
            raise InputError(f"No unique MLE exists: the covariate {name!r} is constant. Leave it out.")
    if len(names) < 2:
        return
    raw = np.stack([values[present] for values in columns.values()], axis=1)
    centred = raw - raw.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    triangle = np.linalg.qr(centred / lengths, mode="r")
    eps = np.finfo(float).eps
    rounding = eps * (len(raw) + 4 * np.linalg.norm(raw, axis=0) / lengths)  # a far origin costs digits
    for k in range(1, len(names)):
        parts = abs(np.linalg.solve(triangle[:k, :k], triangle[:k, k]))
        unexplained = abs(triangle[k, k]) if k < len(triangle) else 0.0
        if unexplained <= rounding[k] + parts @ rounding[:k]:
            others = [name for name, part in zip(names, parts) if part > 1e-6 * parts.max()]
            raise InputError(
                f"No unique MLE exists: the covariate {names[k]!r} is a combination of the others, as it follows "
                f"from {listing(others)}. Leave it out, or one of those."
            )


class Whitening(NamedTuple):
    """The map under which a sample's covariates have mean 0, variance 1 and no correlation.

    A fit then depends on no unit or origin, and a year beside its square troubles it no more than any other pair.
    """

    centre: Array
    turn: Array

    @staticmethod
    def of(raw: Array, weights: Array) -> "Whitening":
        """`raw` has a row for each covariate."""
        xp, (raw, weights) = arrays(), constant((raw, weights))
        share, size = weights / weights.sum(), len(raw)
        centre = dot(raw, share)
        centred = raw - centre[:, None]
        spread = safe.sqrt(dot(centred**2, share))
        scale = 1 / xp.where(spread > 64 * xp.finfo(raw.dtype).eps * abs(centre), spread, np.inf)
        scaled, index = centred * scale[:, None], np.arange(size)[:, None]

        def clear(k: Array | int, system: Array) -> Array:
            """A step of Cholesky's factorisation. A covariate that the earlier ones explain comes out as nearly 0."""
            row = system[k] / xp.sqrt(xp.maximum(system[k, k], 16 * xp.finfo(raw.dtype).eps))
            return xp.where(index == k, row, xp.where(index > k, system - row[:size, None] * row, system))

        system = xp.concatenate([dot(scaled * share, scaled.T), xp.diag(scale)], axis=1)
        return Whitening(centre, repeat(size, clear, system)[:, size:])

    def __call__(self, raw: Array) -> Array:
        return dot(self.turn, raw - self.centre[:, None])
