"""Recognise a survival function as the fit of a built-in family to a curve's own data."""

import functools
from typing import Any

import numpy as np

from jaxboot.calling import Array, outside_transformations, remember
from jaxboot.errors import InputError, muted
from jaxboot.inference.regression.fitting import fit
from jaxboot.models.distributions import Exponential, Family, LogLogistic, LogNormal, Weibull

_SAME_FIT = 1e-3  # in units of about a standard error


@outside_transformations
def fitted_family(curve: Any, survival: Any, times: Array, values: Array) -> type[Family] | None:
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
