"""The result of a test of groups, and what its two kinds share."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import ClassVar, Generic, cast, get_args

import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Side, V
from jaxboot.calling import Array, arrays, constant, returned
from jaxboot.data.grouping import Groups
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError, warn
from jaxboot.inference.groups.discrepancy import extremity
from jaxboot.inference.resampling.design import Source
from jaxboot.inference.result import Result
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf
from jaxboot.trees import each, pytree, static

P_VALUE_STEPS = (
    "A p-value from permutations is a count, so its gradient is zero. Differentiate the test's statistic, or the "
    "p-value of jb.log_rank with no key, which is smooth in the frequencies."
)


@pytree
class Test(Result, Generic[V]):
    """A test that groups do not differ. Fields by group have the groups first, in the order of `levels`."""

    statistic: V
    p_value: V
    sizes: Array
    """The subjects in each group. One that changes group counts in its last."""
    name: str = static()
    by: str = static()
    levels: tuple[Hashable, ...] = static()
    within: tuple[str, ...] = static()
    """The strata, or the pairs."""
    assumes: str = static()
    """What must hold for the p-value to be right."""
    side: Side = static(default="both")
    enumerated: bool = static(default=False)
    """Whether `replicates` holds every relabelling, so that the p-value has no Monte Carlo error."""
    replicates: V | None = None
    """The statistic for each permutation, if the p-value comes from them; for a one-sided log-rank test, its `z`. A
    failed one is NaN."""
    df: Array | None = None
    observed: Array | None = None
    expected: Array | None = None
    """A log-rank test's degrees of freedom, and its weighted deaths by group."""
    estimate: V | None = None
    """A permutation test's values by group."""
    _source: Source | None = None
    _centred: tuple[V, V] | None = None
    z: Array | None = None
    """Of a log-rank test of two groups: positive if the second has more events than expected. MaxCombo has one for
    each weight."""
    weights: Array | None = None
    correlation: Array | None = None
    """MaxCombo's pairs of rho and gamma, and the correlations of their `z`."""

    __test__: ClassVar[bool] = False  # for pytest, which goes by the name

    @property
    def centred(self) -> "Test[V]":
        """The test with the `statistic` and `replicates` that its p-value counts.

        Where strata allocate the groups unequally, the groups' values differ even after a permutation, and these are
        taken about that mean difference. Anywhere else they are the test's own.
        """
        if self._centred is None:
            return self
        return dataclasses.replace(self, statistic=self._centred[0], replicates=self._centred[1], _centred=None)

    @property
    def failures(self) -> V:
        """How many permutations left the statistic undefined. They are left out of the p-value."""
        xp, axis = arrays(), self.sizes.ndim - 1
        if self.replicates is None:
            return each(lambda p: returned(xp.zeros(np.shape(p), int)), self.p_value)
        return each(lambda values: returned(xp.isnan(values).sum(axis)), self.replicates)


def strata_named(strata: str | Sequence[str] | None, by: str) -> tuple[str, ...]:
    names = checks.column_names("strata", strata)
    if by in names:
        raise InputError(f"Column {by!r} holds the groups, so it cannot also be among the strata.")
    return names


def checked_side(side: object, groups: Groups) -> Side:
    if checks.choice("side", side, get_args(Side)) != "both":
        groups.check_two("side", "Use jb.compare, or sample.where.")
    return cast(Side, side)


def normal_p(z: Array, side: Side) -> Array:
    """The p-value of a standard normal statistic."""
    tail = normal_cdf(-extremity(z, side))
    return 2 * tail if side == "both" else tail


def permutation_p(observed: Array, permuted: Array, enumerated: bool) -> Array:
    """The share of relabellings, the observed one among them, whose statistic is at least as large."""
    xp, extra = arrays(), 0 if enumerated else 1
    guard(observed, P_VALUE_STEPS, False)
    observed, permuted = constant((observed, permuted))
    tolerance = 1e-9 if permuted.dtype == np.float64 else 2e-5
    size = xp.where(xp.isfinite(permuted), abs(permuted), 0).mean(0)
    extreme = (permuted >= observed) | safe.tied(permuted, observed, tolerance, size)
    valid = (~xp.isnan(permuted)).sum(0)
    if incidents.found(
        lost := xp.where(xp.isnan(observed), 0, len(permuted) - valid).max(), "some permutations had no statistic"
    ):
        warn(f"{lost:,} of {len(permuted):,} permutations have no statistic, and are left out; see .failures.")
    return returned(safe.undefined_if(xp.isnan(observed), (extra + extreme.sum(0)) / (extra + valid)))
