"""Lifetime distributions. Each is a pytree of its parameters, and is differentiable in them."""

from typing import ClassVar

import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, real, returned
from jaxboot.errors import InputError, public
from jaxboot.models.competing import CompetingCauses
from jaxboot.models.cure import Cure
from jaxboot.models.gamma_laws import Gamma, GeneralizedGamma
from jaxboot.models.gompertz import Gompertz
from jaxboot.models.lifetime import Distribution
from jaxboot.models.lifetime import uniforms as uniforms
from jaxboot.models.piecewise import PiecewiseExponential, PiecewiseUniform
from jaxboot.models.standard import EXTREME_VALUE, LOGISTIC, NORMAL, Standard

__all__ = [
    "CompetingCauses", "Cure", "Distribution", "Exponential", "Family", "Gamma", "GeneralizedGamma", "Gompertz",
    "LogLogistic", "LogNormal", "PiecewiseExponential", "PiecewiseUniform", "Uniform", "Weibull",
]  # fmt: skip

FAMILIES: dict[str, type["Family"]] = {}


class Family(Distribution):
    """A distribution under which `intercept + slope * log T` follows a standard one. These can be fitted.

    A new family gives its `name`, `parameters` and `standard`, and converts to and from the line. Its first `located`
    parameter, or the log of it if positive, is linear in the intercept; any other depends on the slope alone.
    """

    name: ClassVar[str]
    standard: ClassVar[Standard]
    located: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):  # a subclass of Weibull is not what "weibull" means
            FAMILIES[cls.name] = cls

    def line(self) -> tuple[Array, Array | float]:
        """The intercept and the slope."""
        raise NotImplementedError

    @staticmethod
    def from_line(intercept: Array, slope: Array) -> tuple[Array, ...]:
        """The parameters, in order."""
        raise NotImplementedError

    def _z(self, time: Array) -> tuple[Array, Array]:
        """`z` and `log time`, held finite at times of 0 and infinity so that limits and gradients come out."""
        xp, (intercept, slope) = arrays(), self.line()
        inside = (time > 0) & (time < np.inf)
        edge = xp.finfo(xp.result_type(float)).max ** 0.25
        log_time = xp.where(inside, xp.log(xp.where(inside, time, 1)), xp.where(time > 0, edge, -edge))
        return intercept + slope * log_time, log_time

    def _log_survival(self, time: Array) -> Array:
        return arrays().where(time == np.inf, -np.inf, self.standard.log_survival(self._z(time)[0]))

    def _log_hazard(self, time: Array) -> Array:
        (intercept, slope), (z, log_time) = self.line(), self._z(time)
        xp, inside = arrays(), (time > 0) & (time < np.inf)
        ratio = self.standard.log_hazard(z) - xp.where(inside, log_time, z)  # at the ends, large terms cancel first
        log_hazard = xp.log(slope) + xp.where(inside, ratio, ratio + (slope - 1) * log_time + intercept)
        return xp.where(time < 0, -np.inf, log_hazard)

    def _time_at(self, log_survival: Array) -> Array:
        intercept, slope = self.line()
        return arrays().exp((self.standard.inverse(log_survival) - intercept) / slope)


class LogLogistic(Family):
    """`S(t) = 1 / (1 + exp(delta) t^beta)`, as in Arasan and Adam (2014).

    >>> float(LogLogistic(delta=-18, beta=4).scale.round(3))
    90.017
    """

    name, parameters, standard, located = "log-logistic", {"delta": False, "beta": True}, LOGISTIC, "delta"
    delta: Array
    beta: Array

    def __init__(self, delta: Numbers, beta: Numbers) -> None:
        self._set(delta, beta)

    def line(self) -> tuple[Array, Array | float]:
        return self.delta, self.beta

    @staticmethod
    def from_line(intercept: Array, slope: Array) -> tuple[Array, ...]:
        return intercept, slope

    @property
    def shape(self) -> Array:
        return self.beta

    @property
    def scale(self) -> Array:
        """`exp(-delta / beta)`, which is also the median."""
        return self.quantile(0.5)

    @property
    @public
    def hazard_mode(self) -> Array:
        """The time at which the hazard peaks: 0 unless `beta > 1`."""
        xp, flat = arrays(), self.beta <= 1
        return returned(xp.where(flat, 0, self.quantile(xp.where(self.beta > 1, 1 - 1 / real(self.beta), 0.5))))


class Exponential(Family):
    """`S(t) = exp(-rate t)`."""

    name, parameters, standard, located = "exponential", {"rate": True}, EXTREME_VALUE, "rate"
    rate: Array

    def __init__(self, rate: Numbers) -> None:
        self._set(rate)

    def line(self) -> tuple[Array, Array | float]:
        return arrays().log(self.rate), 1.0

    @staticmethod
    def from_line(intercept: Array, slope: Array) -> tuple[Array, ...]:
        return (arrays().exp(intercept),)

    def _log_survival(self, time: Array) -> Array:
        return -self.rate * arrays().where(time < 0, 0, time)

    def _time_at(self, log_survival: Array) -> Array:
        return arrays().abs(log_survival) / self.rate


class Weibull(Family):
    """`S(t) = exp(-(t / scale)^shape)`."""

    name, parameters, standard, located = "weibull", {"shape": True, "scale": True}, EXTREME_VALUE, "scale"
    shape: Array
    scale: Array

    def __init__(self, shape: Numbers, scale: Numbers) -> None:
        self._set(shape, scale)

    def line(self) -> tuple[Array, Array | float]:
        return -self.shape * arrays().log(self.scale), self.shape

    @staticmethod
    def from_line(intercept: Array, slope: Array) -> tuple[Array, ...]:
        return slope, arrays().exp(-intercept / slope)

    def _log_survival(self, time: Array) -> Array:
        xp, z = arrays(), self._z(time)[0]
        overflows = z > np.log(xp.finfo(z.dtype).max)  # which would make gradients NaN
        return xp.where(overflows, -np.inf, -xp.exp(xp.where(overflows, 0, z)))


class LogNormal(Family):
    """`log T` is normal with mean `mu` and standard deviation `sigma`."""

    name, parameters, standard, located = "log-normal", {"mu": False, "sigma": True}, NORMAL, "mu"
    mu: Array
    sigma: Array

    def __init__(self, mu: Numbers, sigma: Numbers) -> None:
        self._set(mu, sigma)

    def line(self) -> tuple[Array, Array | float]:
        return -self.mu / self.sigma, 1 / self.sigma

    @staticmethod
    def from_line(intercept: Array, slope: Array) -> tuple[Array, ...]:
        return -intercept / slope, 1 / slope


class Uniform(Distribution):
    """Uniform between `low` and `high`, for simulated censoring and entry."""

    parameters = {"low": False, "high": True}
    low: Array
    high: Array

    def __init__(self, low: Numbers, high: Numbers) -> None:
        self._set(low, high)
        bad = (self.low < 0) | (self.low >= self.high)
        if incidents.found(bad, "a Uniform's ends were not 0 <= low < high"):
            raise InputError(f"Uniform needs 0 <= low < high, not low={low!r} and high={high!r}.")
        self.low = checks.unless(bad, self.low)

    def _kinks(self) -> list[Array]:
        return [self.low, self.high]

    def _log_survival(self, time: Array) -> Array:
        xp, alive = arrays(), time < self.high
        share = (self.high - xp.where(alive & (time > self.low), time, self.low)) / (self.high - self.low)
        return xp.where(alive, xp.log(share), -np.inf)

    def _log_hazard(self, time: Array) -> Array:
        xp, alive = arrays(), time < self.high
        log_hazard = xp.where(alive, -xp.log(xp.where(alive, self.high - time, 1)), np.inf)
        return xp.where(time < self.low, -np.inf, log_hazard)

    def _time_at(self, log_survival: Array) -> Array:
        return self.low - (self.high - self.low) * arrays().expm1(log_survival)

    def _drawn(self, uniform: Array) -> Array:
        return self.low + (self.high - self.low) * (1 - uniform)


def family_named(family: object) -> type[Family]:
    """The class of a family, from its name or itself."""
    if isinstance(family, type) and issubclass(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Distribution):
        names = ", ".join(map(repr, FAMILIES))
        raise InputError(f"{family.__name__} can be simulated, but not fitted. Choose a family from {names}.")
    return FAMILIES[checks.choice("family", family, FAMILIES)]
