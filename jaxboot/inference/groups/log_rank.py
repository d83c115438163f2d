"""The log-rank test, with Fleming and Harrington's weights."""

from collections.abc import Hashable, Iterable, Sequence

import jax

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress
from jaxboot.calling import Array, Number, arrays, if_concrete, returned, seen
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.strata import strata_of
from jaxboot.data.subjects import recurs
from jaxboot.engine.devices import Settings
from jaxboot.engine.padding import padded
from jaxboot.engine.steps import guard
from jaxboot.errors import public, warn
from jaxboot.inference.groups.log_rank_checks import check_expected_deaths, check_information, check_pooled_curves
from jaxboot.inference.groups.log_rank_sums import observed_chi_square, permuted_chi_squares
from jaxboot.inference.groups.outcome import P_VALUE_STEPS, Test, permutation_p, strata_named
from jaxboot.numerics import safe
from jaxboot.numerics.special import chi_square_tail
from jaxboot.schemes.permutations import whole_subjects

_REPLICATES = 10_000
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


@public
def log_rank(
    sample: Sample,
    by: str,
    *,
    strata: str | Sequence[str] | None = None,
    rho: Number = 0,
    gamma: Number = 0,
    cause: Hashable = None,
    key: Key | None = None,
    replicates: int = _REPLICATES,
    levels: Iterable[Hashable] | None = None,
    batch_size: int | None = None,
    progress: Progress = "auto",
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Test[Array]:
    """Test that the groups of column `by` share one survival curve. The statistic is the chi-square of R's `survdiff`.

    Args:
        strata: a column, or several. Groups are compared within each stratum; for matched pairs, name the pairs.
        rho, gamma: each time has the weight `S^rho (1 - S)^gamma`, where `S` is the stratum's pooled curve just before
            it. `rho=1` stresses early differences, as Peto's test does, and `gamma=1` late ones.
        cause: compare the hazards of this cause. For its incidences, use `compare` with `cumulative_incidence`.
        key: with one, the p-value comes from `replicates` permutations within the strata, or from all if there are no
            more than that. Use it where a group expects few deaths; the chi-square warns below 2.
        levels: all groups, in the order wanted. Without it, a traced column of numbers is taken to have two.
        batch_size, progress, devices, dtype: as for `bootstrap`.

    >>> tiny = jb.Sample([1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1], columns={"x": [1, 1, 1, 0, 0, 0]})
    >>> float(jb.log_rank(tiny, by="x", key=0).p_value)
    0.3
    """
    sample, within = check_sample(sample), strata_named(strata, by)
    sample.check_exact("The log-rank test", f"Test a coefficient: jb.fit(sample, 'weibull', covariates=[{by!r}]).")
    sample.check_unweighted("The log-rank test", f"Use jb.compare, or jb.fit(sample, 'cox', covariates=[{by!r}]).")
    sample = sample if checks.cause(cause) is None else sample.of_cause(checks.cause(cause))
    groups, replicates = Groups.of(sample, by, levels), checks.count("replicates", replicates)
    settings = Settings(batch_size, progress, devices, dtype)
    if key is None and (replicates, settings) != (_REPLICATES, Settings(progress=progress)):
        warn(
            "replicates, batch_size, devices and dtype change nothing here: they serve permutations, which need a key."
        )
    powers = checks.number("rho", rho, 0, ends="[)"), checks.number("gamma", gamma, 0, ends="[)")
    plain = seen((powers[0] == 0) & (powers[1] == 0))
    sample = groups.checked(sample).keeping((by, *within))
    groups.check_deaths(sample)
    for times in jax.tree.leaves((sample.time, sample.entry)):
        guard(times, _RANK_STEPS, False)
    rows = sample if key is None else padded(whole_subjects(sample, (by, *within)))
    masks, stratum = groups.masks(rows), strata_of(rows, within)
    statistic, df, observed, expected, sets = observed_chi_square(
        rows.keeping(()), masks, stratum, None if plain else powers
    )
    check_information(groups, df, expected)
    if not plain:
        check_pooled_curves(rows, sets, stratum, within)
    xp, permuted, enumerated = arrays(), None, False
    statistic = safe.undefined_if(xp.isnan(rows.time[0] + powers[0] + powers[1]) | (df == 0), statistic)
    if key is None:
        check_expected_deaths(groups, sets, (masks * rows.frequency).T)
        if seen(recurs(rows)):
            warn(_RECURRENT)
        # The tail is infinitely steep at 0, where the statistic is flat.
        p_value = chi_square_tail(xp.where(statistic == 0, 0, statistic), df, groups.count - 1)
    else:
        found, enumerated = permuted_chi_squares(rows, groups, stratum, sets, key, replicates, settings)
        permuted = found[1:]
        guard(statistic, P_VALUE_STEPS, False)
        p_value = permutation_p(found[0], permuted, enumerated)
    numbers = {"statistic": statistic, "p_value": safe.undefined_if(xp.isnan(statistic), p_value), "df": df}
    numbers |= {"observed": observed, "expected": expected, "sizes": (masks * (rows.frequency * rows.is_last)).sum(1)}
    name = "Log-rank test" if plain else _weighted(*powers) or "Weighted log-rank test"
    if cause is not None:
        name += f" for cause {cause}"
    return Test(
        **returned(numbers),
        name=name,
        by=by,
        levels=groups.levels,
        within=within,
        assumes=_ASSUMES,
        replicates=permuted,
        enumerated=enumerated,
    )


@if_concrete
def _weighted(rho: Array, gamma: Array) -> str:
    return f"Log-rank test (rho {rho:g}, gamma {gamma:g})"
