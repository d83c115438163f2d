"""A survival function to test a curve against: its values on the steps, and whether it was fitted to the data."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxboot.calling import Array, arrays, outside_transformations, precision, real, remember, seen
from jaxboot.errors import InputError, muted
from jaxboot.inference.curves.product_limit import CurveColumns
from jaxboot.inference.regression.fitting import fit
from jaxboot.models.distributions import Distribution, Exponential, Family, LogLogistic, LogNormal, Weibull

NullCurve = Distribution | Callable[[Any], object]
_SAME_FIT = 1e-3  # in units of about a standard error


def at_step_ends(survival: object, start: Array, stop: Array) -> tuple[Array, Array]:
    """A survival function at the start of each step, and just before its end."""
    xp = arrays()
    function = survival.survival if isinstance(survival, Distribution) else survival
    if not callable(function):
        raise InputError(f"Pass a survival function of time, or one of jb.distributions, not {survival!r}.")
    stop = xp.where(xp.isfinite(stop), stop, start)
    times = xp.concatenate([start, xp.maximum(stop * (1 - xp.finfo(stop.dtype).eps), start)])
    with precision():
        values = real(function(times))
    if values.shape != times.shape or seen(~((values >= 0) & (values <= 1))):
        raise InputError("The survival function must map an array of times to as many values between 0 and 1.")
    return values[: len(start)], values[len(start) :]


@outside_transformations
def fitted_family(curve: CurveColumns, survival: object, times: Array, values: Array) -> type[Family] | None:
    """The built-in family, if any, whose fit to a curve's own data has these `values` at `times`."""
    kinds = (Exponential, Weibull, LogNormal, LogLogistic)
    for family in [kind for kind in kinds if type(survival) is kind] or kinds:
        try:
            with muted():
                fitted = remember(curve, family.name, functools.partial(fit, curve.sample, family)).distribution
        except InputError:
            continue
        if np.abs(fitted.survival(times) - values).max() < _SAME_FIT / np.sqrt(curve.sample.size):
            return family
    return None
