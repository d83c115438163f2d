"""Lifetimes of which a share never end."""

import math

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, recording, seen
from jaxboot.models.areas import longest_time
from jaxboot.models.lifetime import Distribution, log_survival_with_cure
from jaxboot.numerics import safe


class Cure(Distribution):
    """`S(t) = fraction + (1 - fraction) S_0(t)`: the mixture cure model of Berkson and Gage (1952).

    Args:
        fraction: the share who never die, from 0 up to but not including 1.
        lifetime: the distribution `S_0` of the others.

    >>> Cure(0.3, jb.distributions.Exponential(rate=1)).survival([0, np.inf]).round(3)
    array([1. , 0.3])
    """

    parameters = {"fraction": False, "lifetime": False}
    fraction: Array
    lifetime: Distribution

    def __init__(self, fraction: Numbers, lifetime: Distribution) -> None:
        checks.instance("lifetime", lifetime, Distribution, "one of jb.distributions")
        self.fraction = checks.number("fraction (the cured share)", fraction, 0, 1, ends="[)", scalar=False)
        self.lifetime = lifetime
        self._shape()

    @recording(None)
    def _lives_for_ever(self) -> Array | np.bool_:
        cured, endless = self.fraction > 0, self.lifetime._lives_for_ever()
        for known in (cured, endless):
            if np.ndim(known) == 0 and seen(known):  # then it does not matter that the other is traced
                return known
        return cured | endless

    def _kinks(self) -> list[Array]:
        return self.lifetime._kinks()

    def _log_survival(self, time: Array) -> Array:
        return log_survival_with_cure(self.fraction, self.lifetime._log_survival(time))

    def _log_hazard(self, time: Array) -> Array:
        xp, log_alive = arrays(), self.lifetime._log_survival(time)
        left = log_alive > -np.inf
        log_alive = xp.where(left, log_alive, 0)
        log_uncured = xp.log1p(-self.fraction) + (log_alive - log_survival_with_cure(self.fraction, log_alive))
        log_hazard = self.lifetime._log_hazard(time) + log_uncured
        return xp.where(left | (self.fraction == 0), log_hazard, -np.inf)

    def _time_at(self, log_survival: Array) -> Array:
        xp = arrays()
        odds_of_death = xp.expm1(xp.minimum(-log_survival, math.log(longest_time())))
        used = odds_of_death * (self.fraction / (1 - self.fraction))
        cured = used >= 1
        uncured = xp.where(cured, -1, log_survival + xp.log1p(-xp.where(cured, 0, used)))
        return safe.undefined_if(self._failed(), xp.where(cured, np.inf, self.lifetime._time_at(uncured)))
