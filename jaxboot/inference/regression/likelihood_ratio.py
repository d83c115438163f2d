"""Limits and p-values for a fit's parameters, from the signed root of the profile likelihood ratio."""

import functools
from typing import NamedTuple

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Side
from jaxboot.calling import Array, Number, real, returned, run, seen
from jaxboot.engine.kernels import formula
from jaxboot.errors import warn
from jaxboot.inference.regression.waiting import counting
from jaxboot.inference.result import Interval, interval_from
from jaxboot.models.profile import null_deviance, profile_limit, small_sample
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile

_profile_limit, _null_deviance, _small_sample = formula(profile_limit), formula(null_deviance), formula(small_sample)


class LikelihoodRatio(NamedTuple):
    """The profile likelihoods of one fit."""

    solution: Solution
    subjects: Number
    corrected: bool
    """Whether the signed root is corrected for small samples."""
    invalid: Number
    """Whether the ratio is unsound for this sample. A traced call cannot refuse that, and gives NaN."""

    def _root_moments(self, index: int) -> tuple[Number, Number]:
        """The mean and the standard deviation that a parameter's signed root is taken to have."""
        if not self.corrected:
            return 0.0, 1.0
        return run(_small_sample, self.solution, np.int32(index), real(self.subjects))

    def interval(self, estimate: dict[str, Array], level: Number, side: Side) -> Interval[dict[str, Array]]:
        names, words = self.solution.model.names, "likelihood-ratio"
        if self.corrected:
            words = f"auto (corrected {words})" if self.solution.model.sloped else f"auto ({words})"
        cause = "the search along the profile failed. Use the Wald interval, or jb.bootstrap"
        with counting(len(names) * (2 if side == "both" else 1), "limits") as advance:

            def limit(index: int, p: Array) -> Array:
                mean, spread = self._root_moments(index)
                found = run(_profile_limit, self.solution, np.int32(index), mean + spread * normal_quantile(p))
                advance(1)
                return checks.unless(self.invalid, found)

            limits = {name: functools.partial(limit, index) for index, name in enumerate(names)}
            return interval_from(estimate, limits, words, level, side, cause=cause)

    def _p_value(self, name: str) -> Array:
        index = self.solution.model.names.index(name)
        deviance = run(_null_deviance, self.solution, np.int32(index))
        if seen((deviance != deviance) & self.solution.ok):
            warn(f"The p-value of {name!r} is NaN: the fit without it did not converge. Use the Wald test.")
        root = safe.sqrt(checks.unless(self.invalid, deviance))
        return 2 * normal_cdf(-root / self._root_moments(index)[1])

    def p_values(self) -> dict[str, Array]:
        """For each coefficient, the two-sided test that it is 0."""
        coefficients, found = self.solution.model.covariates, {}
        with counting(len(coefficients), "tests") as advance:
            for name in coefficients:
                found[name] = returned(self._p_value(name))
                advance(1)
        return found
