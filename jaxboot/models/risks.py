"""The terms of Cox's partial likelihood: each row's risk, and what Efron's rule makes of tied deaths.

`partial.py` explains the rule, and its factor `g`.
"""

import math

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.numerics.gamma import log_rising, mean_inverses


def capped_exp(logs: Array) -> Array:
    """The exponential, stopped far enough short of overflow that it can still be summed."""
    return arrays().exp(arrays().minimum(logs, _ceiling(logs)))


def _ceiling(like: Array) -> float:
    return 0.8 * math.log(np.finfo(like.dtype).max)


def weighted(risk: Array, weights: Array) -> Array:
    """Their product; NaN where a risk that has weight was capped."""
    return arrays().where((risk > math.exp(_ceiling(risk) - 1)) & (weights != 0), np.nan, weights * risk)


def efron_factors(total: Array, each: Array, deaths: Array, tied: Array | None) -> tuple[Array, Array]:
    """The means of `g` and of its square.

    Args:
        total, each: the risk set's total risk, and the mean risk of those who die.
        deaths, tied: their weight, and their number if that differs.
    """
    size, count = _tie(total, each, deaths, tied)
    growth, square = mean_inverses(_first(size, count), count)
    return size * growth, size * size * square


def efron_logs(total: Array, each: Array, deaths: Array, tied: Array | None) -> Array:
    """The weighted sum of `-log g` over the deaths."""
    size, count = _tie(total, each, deaths, tied)
    leaving = log_rising(_first(size, count), count, size)
    return leaving if tied is None else leaving * deaths / count


def _tie(total: Array, each: Array, deaths: Array, tied: Array | None) -> tuple[Array, Array]:
    """The risk set in units of one dying subject's mean risk, and the number who die."""
    if tied is None:
        return total / each, deaths
    xp, some = arrays(), (deaths != 0) & (tied != 0)
    return xp.where(some, total * tied / (each * xp.where(some, deaths, 1)), 1), xp.where(some, tied, 1)


def _first(size: Array, deaths: Array) -> Array:
    """The last death's risk set, in units of a death's mean risk."""
    start = size - deaths + 1
    return arrays().where(start > 0.5, start, 0.5)  # it is 1 or more, but for rounding
