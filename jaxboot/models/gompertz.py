"""The Gompertz distribution."""

import math

import numpy as np

from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays
from jaxboot.models.areas import longest_time
from jaxboot.models.lifetime import Distribution
from jaxboot.numerics.near_zero import expm1_ratio, log1p_ratio


class Gompertz(Distribution):
    """The hazard is `rate exp(shape t)` (Gompertz, 1825).

    A shape of 0 gives the exponential distribution. With a negative one, a share `exp(rate / shape)` never die.

    >>> float(Gompertz(shape=0.09, rate=4e-5).quantile(0.5).round(1))
    81.7
    """

    parameters = {"shape": False, "rate": True}
    shape: Array
    rate: Array

    def __init__(self, shape: Numbers, rate: Numbers) -> None:
        self._set(shape, rate)
        self._shape()

    def _lives_for_ever(self) -> Array | np.bool_:
        return self.shape < 0

    def _log_survival(self, time: Array) -> Array:
        xp, endless = arrays(), self._lives_for_ever()
        over = (time == np.inf) | (self.shape * time > 1.9 * math.log(longest_time()))
        time = xp.where(over | (time < 0), 0, time)
        limit = xp.where(endless, self.rate / xp.where(endless, self.shape, -1), -np.inf)
        return xp.where(over, limit, -self.rate * time * expm1_ratio(self.shape * time))

    def _log_hazard(self, time: Array) -> Array:
        xp = arrays()
        growth = self.shape * xp.where((time == np.inf) & (self.shape == 0), 0, time)
        return xp.where(time < 0, -np.inf, xp.log(self.rate) + growth)

    def _time_at(self, log_survival: Array) -> Array:
        xp = arrays()
        never = (log_survival == -np.inf) | (self.shape * log_survival >= self.rate)
        steady = xp.where(never, 0, abs(log_survival)) / self.rate
        growth = xp.maximum(self.shape * steady, xp.finfo(steady.dtype).epsneg - 1)
        return xp.where(never, np.inf, steady * log1p_ratio(growth))
