import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.distributions import Exponential, LogLogistic, LogNormal, Uniform, Weibull
from tests.support import close

PAIRS = [
    (LogLogistic(delta=-18, beta=4), stats.fisk(4, scale=np.exp(4.5))),
    (Exponential(rate=0.01), stats.expon(scale=100)),
    (Weibull(shape=1.7, scale=90), stats.weibull_min(1.7, scale=90)),
    (LogNormal(mu=4, sigma=0.8), stats.lognorm(0.8, scale=np.exp(4))),
    (Uniform(low=10, high=200), stats.uniform(10, 190)),
]


@pytest.mark.parametrize(("ours", "theirs"), PAIRS, ids=lambda d: type(d).__name__)
def test_against_scipy(ours, theirs):
    time, p = np.array([-1, 1e-3, 20, 90, 199.0]), np.array([0, 1e-200, 1e-9, 0.5, 1 - 1e-9, 1])
    close(ours.survival(time), theirs.sf(time))
    close(ours.density(time), theirs.pdf(time), atol=1e-300)
    close(ours.hazard(time), theirs.pdf(time) / theirs.sf(time), atol=1e-300)
    with np.errstate(divide="ignore"):
        close(ours.quantile(p), theirs.ppf(p), 1e-7, atol=1e-300)
    assert ours.survival([0, np.inf]).tolist() == [1, 0] and ours.density(np.inf) == 0
    assert stats.kstest(ours.sample(0, 50_000), theirs.cdf).pvalue > 1e-3


def test_far_in_the_tails():
    close(LogLogistic(-18, 4).log_survival(1e200), 18 - 4 * np.log(1e200))
    close(LogLogistic(-18, 4).hazard(1e200), 4e-200, atol=1e-300)
    close(Weibull(2, 1).hazard(1e100), 2e100)
    close(Weibull(2, 1).log_survival(1e100), -1e200)
    close(LogNormal(0, 1).log_survival(np.exp(60)), stats.norm.logsf(60))
    close(LogNormal(0, 1).hazard(np.exp(60)), np.exp(stats.norm.logpdf(60) - stats.norm.logsf(60) - 60), atol=1e-300)
    close(Exponential(3).hazard([0, 1e300, np.inf]), [3, 3, 3])
    assert [Weibull(shape, 2).hazard(0) for shape in (0.5, 2)] == [np.inf, 0]
    close(LogLogistic(np.log(5), 1).hazard(0), 5)


def test_log_logistic_readings():
    law = LogLogistic(delta=-18, beta=4)
    assert law.shape == 4 and LogLogistic(0, 0.8).hazard_mode == 0
    close(law.hazard_mode, np.exp(4.5) * 3**0.25)
    close(jax.grad(lambda d: d.survival(90.0))(law).delta, -law.survival(90) * (1 - law.survival(90)), 1e-5)


@pytest.mark.parametrize(
    "call",
    [lambda: Weibull(0, 1), lambda: Uniform(2, 1), lambda: LogNormal(np.nan, 1), lambda: Exponential(1).quantile(2)],
)
def test_bad_parameters(call):
    with pytest.raises(jb.InputError):
        call()
