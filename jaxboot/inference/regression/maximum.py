"""The maximum of a model's likelihood on one sample, with its covariance and residuals."""

from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array, Tree, arrays, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.kernels import formula
from jaxboot.engine.padding import trimmed
from jaxboot.errors import warn
from jaxboot.inference.estimate import check_estimate
from jaxboot.inference.regression.delta import Basis
from jaxboot.inference.regression.robust import through_rows
from jaxboot.models.solver import Solution
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.replicate import Replicate


class Maximum(NamedTuple):
    """The numbers of a `Fit`, which explains them."""

    estimate: dict[str, Array]
    standard_error: dict[str, Array]
    covariance: Array
    log_likelihood: Array
    residuals: Array
    solution: Solution


@formula
def _fit(statistic: Fitted, sample: Sample, *, robust: bool, cluster: str | None, platform: str | None) -> Tree:
    def compute() -> Tree:
        xp, solution = arrays(), statistic.solution(Replicate(sample, sample.frequency))
        solution = solution._replace(status=xp.where(xp.isnan(sample.time[0]), np.int8(3), solution.status))
        model, point = solution.model, (solution.theta, sample.mass)
        middle = Basis(solution, sample, cluster, robust).middle()
        residuals = xp.exp(through_rows(sample, model.log_residuals(*point)))
        numbers = map(solution.reported, (model.log_likelihood(*point), residuals))
        return solution.estimate(), solution.standard_error(middle), solution.covariance(middle), *numbers, solution

    return platforms.on_platform(platform, compute)


def maximum_of(
    statistic: Fitted, sample: Sample, reads: tuple[str, ...], *, robust: bool, cluster: str | None
) -> Maximum:
    """Fit the model. A concrete sample that has no fit is refused."""
    rows = sample if is_own(statistic) else trimmed(sample, reads)
    *named, covariance, log_likelihood, residuals, solution = run(_fit, statistic, rows, robust=robust, cluster=cluster)
    estimate, error = ({name: values[name] for name in solution.model.names} for values in named)
    check_estimate(Outcome(estimate, error, solution.status), statistic, sample)
    parameters = statistic.family.parameters if statistic.family else {}
    for name, positive in parameters.items():
        if seen((abs(estimate[name]) == np.inf) | (positive & (estimate[name] == 0))):
            warn(f"The estimate of {name!r}, which is for covariates of 0, overflows. Centre the covariates.")
    return Maximum(estimate, error, covariance, log_likelihood, sample.unsorted(residuals[: len(sample)]), solution)
