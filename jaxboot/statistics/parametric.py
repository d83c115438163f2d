"""The statistics of a curve, for a distribution that is given by a formula."""

import math

import numpy as np

from jaxboot.calling import Array, Number, arrays, constant
from jaxboot.errors import InputError
from jaxboot.models.distributions import Family
from jaxboot.models.likelihood import Model
from jaxboot.models.partial import capped_exp
from jaxboot.models.standard import EXTREME_VALUE, LOGISTIC, NORMAL
from jaxboot.numerics.gamma import log_rising
from jaxboot.numerics.loops import dot
from jaxboot.numerics.roots import bisect

_GRID = np.arange(-56, 57) / 16
_NODES = 1 / (1 + np.exp(np.pi * np.sinh(_GRID)))
_WEIGHTS = np.pi / 16 * np.cosh(_GRID) * _NODES * _NODES[::-1]
"""The tanh-sinh rule on (0, 1), which is not troubled by a singularity at an end."""


def distribution_at(model: Model, theta: Array, columns: list[Array]) -> Family:
    """The fitted distribution for these values of the model's covariates."""
    intercept, slope, shifts = model.line(theta)
    intercept = intercept - sum(shift * values for shift, values in zip(shifts, columns))
    return model.family._unchecked(*model.family.from_line(intercept, slope))


def quantile(law: Family, p: Array) -> Array:
    return law._time_at(arrays().log1p(-p))


def cumulative_hazard(law: Family, times: Array) -> Array:
    hazard = 0 - law._log_survival(times)
    if law.standard != EXTREME_VALUE:
        return hazard
    z = law._z(times)[0]  # far out, this family's `log_survival` is tamed for the sake of fits
    return arrays().where((z > 1) & (times < np.inf), capped_exp(z), hazard)


def _partial_mean(law: Family, low: Array, high: Number) -> Array:
    """The integral of the time over the survival function's values from `low` to `high`."""
    xp = arrays()
    limits = xp.finfo(xp.result_type(float))
    survival = xp.clip(low + (high - low) * _NODES, limits.tiny**0.5, 1 - limits.eps)
    return (high - low) * dot(_WEIGHTS, law._time_at(xp.log(survival)))


def area(law: Family, tau: Array) -> Array:
    """The integral of the survival function up to `tau`, which may be negative."""
    survival = arrays().exp(law._log_survival(tau))
    return tau * survival + _partial_mean(law, survival, 1.0)


def mean(law: Family) -> Array:
    xp, (intercept, slope) = arrays(), law.line()
    power = xp.asarray(1 / slope)
    if law.standard == LOGISTIC:
        angle = math.pi * xp.where(power < 1, power, 0.5)
        return xp.where(power < 1, xp.exp(-intercept * power) * angle / xp.sin(angle), np.inf)
    if law.standard not in (EXTREME_VALUE, NORMAL):
        raise InputError(f"The mean of the {law.name} family has no known formula. Use jb.restricted_mean.")
    log_moment = power**2 / 2 if law.standard == NORMAL else log_rising(xp.ones_like(power), power, 1.0)
    return xp.exp(log_moment - intercept * power)


def trimmed(law: Family, trim: Array, *, winsorized: bool) -> Array:
    xp = arrays()
    some = xp.where(trim > 0, trim, 0.25)
    middle = _partial_mean(law, some, 1 - some)
    found = middle + some * (quantile(law, some) + quantile(law, 1 - some)) if winsorized else middle / (1 - 2 * some)
    return xp.where(trim == 0, mean(law), found)


def huber(law: Family, reach: Array) -> Array:
    """The curve's area within `reach` of the root is `reach`. A last Newton step gives the root's gradient."""
    xp, (still, width) = arrays(), constant((law, reach))

    def excess(law: Family, centre: Array, reach: Array) -> Array:
        return area(law, centre + reach) - area(law, centre - reach) - reach

    median = quantile(still, xp.asarray(0.5))
    root = bisect(lambda centre: excess(still, centre, width) < 0, xp.maximum(median - width, 0), median + width)
    inside = xp.exp(still._log_survival(root - width)) - xp.exp(still._log_survival(root + width))
    return root + excess(law, root, reach) / inside
