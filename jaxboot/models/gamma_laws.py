"""The gamma and generalized gamma distributions."""

import numpy as np

from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, constant
from jaxboot.models.lifetime import Distribution
from jaxboot.numerics import incomplete_gamma, safe


class _Prentice(Distribution):
    """`log T = mu + sigma W`, where `W` is the standardized log of a gamma variable of shape `1 / q^2`."""

    def _form(self) -> tuple[Array, Array, Array]:
        """`mu`, `sigma` and `q`."""
        raise NotImplementedError

    def _logs(self, time: Array) -> tuple[Array, Array]:
        """The log survival and the log hazard. Times of 0 and infinity are read far out in the tails."""
        xp, (mu, sigma, q) = arrays(), self._form()
        inside = (time > 0) & (time < np.inf)
        far = constant(incomplete_gamma.largest_power() / xp.maximum(abs(q), 1e-4))
        w = xp.where(inside, (xp.log(xp.where(inside, time, 1)) - mu) / sigma, xp.where(time > 0, far, -far))
        log_survival, log_hazard = incomplete_gamma.log_survival_and_hazard(w, q)
        return log_survival, log_hazard - xp.log(sigma) - (mu + sigma * w)

    def _log_survival(self, time: Array) -> Array:
        xp = arrays()
        return xp.where(time <= 0, 0, xp.where(time == np.inf, -np.inf, self._logs(time)[0]))

    def _log_hazard(self, time: Array) -> Array:
        xp, (_, sigma, q) = arrays(), self._form()
        growth = xp.where(q > 0, xp.where(time > 0, q / sigma, sigma * q), 0) - 1  # its sign is that of the limit
        runs_away = ((time == 0) | (time == np.inf)) & (abs(growth) > 4 * xp.finfo(growth.dtype).eps)
        log_hazard = xp.where(runs_away, xp.where(growth > 0, np.inf, -np.inf), self._logs(time)[1])
        return xp.where(time < 0, -np.inf, log_hazard)

    def _time_at(self, log_survival: Array) -> Array:
        xp, (mu, sigma, q) = arrays(), self._form()
        at_start, at_end = log_survival == 0, log_survival == -np.inf
        w = incomplete_gamma.inverse_log_survival(xp.where(at_start | at_end, -1, log_survival), q)
        time = xp.where(at_start, 0, xp.where(at_end, np.inf, xp.exp(mu + sigma * w)))
        return safe.undefined_if(self._failed(), time)


class Gamma(_Prentice):
    """The density is `rate^shape t^(shape - 1) exp(-rate t) / Gamma(shape)`, and the mean `shape / rate`.

    >>> float(Gamma(shape=2, rate=0.1).quantile(0.5).round(4))
    16.7835
    """

    parameters = {"shape": True, "rate": True}
    shape: Array
    rate: Array

    def __init__(self, shape: Numbers, rate: Numbers) -> None:
        self._set(shape, rate)
        self._shape()

    def _form(self) -> tuple[Array, Array, Array]:
        xp = arrays()
        q = 1 / xp.sqrt(self.shape)
        return xp.log(self.shape / self.rate), q, q


class GeneralizedGamma(_Prentice):
    """`log T = mu + sigma log(q^2 G) / q`, where `G` is gamma with shape `1 / q^2` and rate 1 (Prentice, 1974).

    `q` may have either sign. The distribution is log-normal at `q = 0`, Weibull at `q = 1`, and gamma at `q = sigma`.

    >>> float(GeneralizedGamma(mu=0, sigma=1, q=0).survival(1).round(9))
    0.5
    """

    parameters = {"mu": False, "sigma": True, "q": False}
    mu: Array
    sigma: Array
    q: Array

    def __init__(self, mu: Numbers, sigma: Numbers, q: Numbers) -> None:
        self._set(mu, sigma, q)
        self._shape()

    def _form(self) -> tuple[Array, Array, Array]:
        return self.mu, self.sigma, self.q
