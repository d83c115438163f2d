"""What the log-rank test and MaxCombo share: the sample and its groups, their checks, and the result."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax

from jaxboot import checks, incidents
from jaxboot.calling import Array, returned
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.strata import strata_of
from jaxboot.data.subjects import recurs
from jaxboot.engine.steps import guard
from jaxboot.errors import warn
from jaxboot.inference.groups.log_rank_checks import check_expected_deaths, check_information, check_pooled_curves
from jaxboot.inference.groups.outcome import Test, strata_named
from jaxboot.statistics.risk_sets import RiskSets

_ASSUMES = "that censoring is independent of the lifetimes within each group"
_RECURRENT = (
    "Some subjects are followed on after an event, and the log-rank chi-square takes their events to be independent, "
    "so its p-value can be far too small. Pass key= to permute whole subjects, or use jb.fit(sample, 'cox', ...), "
    "whose errors are robust by subject."
)
_RANK_STEPS = (
    "The log-rank test reads only the order of the times, so its gradient in them is zero. "
    "A difference of jb.restricted_mean, or a parametric fit (jb.mle), is smooth in them."
)


class Ranked(NamedTuple):
    """A sample that is ready for a test of the log-rank kind. It has only the columns of its groups and strata."""

    sample: Sample
    groups: Groups
    within: tuple[str, ...]
    cause: Hashable

    @staticmethod
    def of(
        sample: Sample, by: str, strata: str | Sequence[str] | None, cause: Hashable, levels: Iterable[Hashable] | None
    ) -> "Ranked":
        sample, within = check_sample(sample), strata_named(strata, by)
        sample.check_exact("The log-rank test", f"Test a coefficient: jb.fit(sample, 'weibull', covariates=[{by!r}]).")
        sample.check_unweighted("The log-rank test", f"Use jb.compare, or jb.fit(sample, 'cox', covariates=[{by!r}]).")
        sample = sample if checks.cause(cause) is None else sample.of_cause(checks.cause(cause))
        groups = Groups.of(sample, by, levels)
        # Groups that the sample itself lists hold every subject, and one that is still empty adds no degree of freedom.
        if levels is not None or not groups.levels:
            sample = groups.checked(sample)
        sample = sample.keeping((by, *within))
        groups.check_deaths(sample)
        for times in jax.tree.leaves((sample.time, sample.entry)):
            guard(times, _RANK_STEPS, False)
        return Ranked(sample, groups, within, cause)

    def strata_of(self, rows: Sample) -> Array | None:
        return strata_of(rows, self.within)

    def check_risk_sets(
        self, rows: Sample, sets: RiskSets, stratum: Array | None, df: Array, expected: Array, *, weighted: bool
    ) -> None:
        """Refuse a test that compares nothing, and warn of doubtful weights."""
        check_information(self.groups, df, expected)
        if weighted:
            check_pooled_curves(rows, sets, stratum, self.within)

    def check_large_sample(self, sets: RiskSets, unweighted: Array | None) -> None:
        """Warn where the p-value of the normal approximation cannot be trusted.

        `unweighted` holds the groups' expected deaths, if `sets` weigh all deaths alike.
        """
        check_expected_deaths(self.groups, sets, (self.groups.masks(self.sample) * self.sample.frequency).T, unweighted)
        if incidents.found(recurs(self.sample), "the log-rank test took recurrent events to be independent"):
            warn(_RECURRENT)

    def test(self, name: str, **fields: Any) -> Test[Array]:
        sample, groups = self.sample, self.groups
        return Test(
            **fields,
            sizes=returned((groups.masks(sample) * (sample.frequency * sample.is_last)).sum(1)),
            name=name if self.cause is None else f"{name} for cause {self.cause}",
            by=groups.by,
            levels=groups.levels,
            within=self.within,
            assumes=_ASSUMES,
        )
