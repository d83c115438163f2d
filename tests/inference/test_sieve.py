import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.calling import standard
from jaxboot.inference.resampling import sieve
from jaxboot.statistics.refits import with_refits
from tests.support import BREAST, LOGLOGISTIC, close, quietly


def test_rough_inner_fits_change_no_vote():
    """A fit within a dict is not sieved. So many inner replicates take two batches."""
    with quietly():
        sieved, full = (
            jb.double_bootstrap(BREAST, statistic, key=1, replicates=100, inner=1100)
            for statistic in (LOGLOGISTIC, {"fit": LOGLOGISTIC})
        )
    for field in ("q", "z", "inner_failures"):
        np.testing.assert_equal(getattr(sieved, field), getattr(full, field)["fit"])
    close(sieved.replicates, full.replicates["fit"], 1e-8)


@pytest.mark.filterwarnings("ignore::jaxboot.InferenceWarning")
def test_a_rough_fit_is_within_its_slack_or_has_none():
    """With a rare level, many refits have no maximum, and the first step throws others far past theirs."""
    rng = np.random.default_rng(0)
    life, leave = 300 * rng.weibull(1.3, 50), rng.uniform(50, 900, 50)
    columns = {"year": rng.normal(2000, 8, 50), "rare": np.arange(50) % 12 == 0}
    sample = jb.Sample(np.ceil(np.minimum(life, leave) / 20), life < leave, columns=columns)
    statistic = jb.mle("weibull", covariates=list(columns)).resolved(sample)
    weights = np.stack([rng.multinomial(50, outer / 50) for outer in rng.multinomial(50, np.full(50, 1 / 50), 300)])
    refit = with_refits(statistic, sample, careful=False)
    with jax.enable_x64(True), standard():
        value, error, slack = jax.device_get(jax.jit(sieve.rough_fits)(refit, weights[0], weights.T))
    assert 0.5 < np.isfinite(slack).mean() < 0.95
    for i in np.flatnonzero(np.isfinite(slack)):
        solution = statistic.solved(refit.model, weights[i] * 1.0, sample.frequency)
        for name, exact in solution.standard_error().items():
            assert abs(value[name][i] - solution.estimate()[name]) < slack[i] * exact / 2
            assert abs(error[name][i] - exact) < slack[i] * exact / 2
