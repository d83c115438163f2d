"""The log-rank test, with Fleming and Harrington's weights."""

from collections.abc import Hashable, Iterable, Sequence

import jax

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress, Side
from jaxboot.calling import Array, Number, arrays, if_concrete, returned, seen
from jaxboot.data.sample import Sample
from jaxboot.engine.devices import Settings
from jaxboot.engine.padding import padded
from jaxboot.engine.steps import guard
from jaxboot.errors import public, warn
from jaxboot.inference.groups.discrepancy import extremity
from jaxboot.inference.groups.log_rank_sums import observed_chi_square, permuted_statistics
from jaxboot.inference.groups.outcome import P_VALUE_STEPS, Test, checked_side, normal_p, permutation_p
from jaxboot.inference.groups.ranked import Ranked
from jaxboot.numerics import safe
from jaxboot.numerics.special import chi_square_tail
from jaxboot.schemes.permutations import whole_subjects

_REPLICATES = 10_000


@public
def log_rank(
    sample: Sample,
    by: str,
    *,
    strata: str | Sequence[str] | None = None,
    rho: Number = 0,
    gamma: Number = 0,
    side: Side = "both",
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
        side: for two groups, "lower" tests for `z` above 0, and "upper" for one below: a benefit of the second group.
        cause: compare the hazards of this cause. For its incidences, use `compare` with `cumulative_incidence`.
        key: with one, the p-value comes from `replicates` permutations within the strata, or from all if there are no
            more than that. Use it where a group expects few deaths; the chi-square warns below 2.
        levels: all groups, in the order wanted. Without it, a traced column of numbers is taken to have two.
        batch_size, progress, devices, dtype: as for `bootstrap`.

    Returns:
        A `Test`. For two groups it has `z = sum(O - E) / sqrt(sum(V))`, the signed root of the chi-square, which is
        positive if the second group has more events than expected.

    >>> tiny = jb.Sample([1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1], columns={"x": [1, 1, 1, 0, 0, 0]})
    >>> float(jb.log_rank(tiny, by="x", key=0).p_value)
    0.3
    """
    ranked = Ranked.of(sample, by, strata, cause, levels)
    groups, replicates = ranked.groups, checks.count("replicates", replicates)
    side, settings = checked_side(side, groups), Settings(batch_size, progress, devices, dtype)
    if key is None and (replicates, settings) != (_REPLICATES, Settings(progress=progress)):
        warn(
            "replicates, batch_size, devices and dtype change nothing here: they serve permutations, which need a key."
        )
    powers = checks.number("rho", rho, 0, ends="[)"), checks.number("gamma", gamma, 0, ends="[)")
    plain = seen((powers[0] == 0) & (powers[1] == 0))
    rows = ranked.sample if key is None else padded(whole_subjects(ranked.sample, (by, *ranked.within)))
    stratum = ranked.strata_of(rows)
    found = observed_chi_square(rows.keeping(()), groups.masks(rows), stratum, None if plain else powers)
    ranked.check_risk_sets(rows, found.sets, stratum, found.df, found.expected, weighted=not plain)
    xp, permuted, enumerated = arrays(), None, False
    undefined = xp.isnan(rows.time[0] + powers[0] + powers[1]) | (found.df == 0)
    statistic = safe.undefined_if(undefined, found.chi_square)
    z = None if found.z is None else safe.undefined_if(undefined, found.z)
    if key is None:
        ranked.check_large_sample(found.sets, found.expected if plain else None)
        p_value = _large_sample_p(statistic, z, found.df, groups.count, side)
    else:
        drawn, enumerated = permuted_statistics(
            rows, groups, stratum, found.sets, key, replicates, settings, signed=side != "both"
        )
        permuted, extreme = drawn[1:], extremity(drawn, side)
        guard(statistic, P_VALUE_STEPS, False)
        p_value = permutation_p(extreme[0], extreme[1:], enumerated)
    numbers = {"statistic": statistic, "z": z, "p_value": safe.undefined_if(undefined, p_value), "df": found.df}
    numbers |= {"observed": found.observed, "expected": found.expected}
    name = "Log-rank test" if plain else _weighted(*powers) or "Weighted log-rank test"
    return ranked.test(name, **returned(numbers), side=side, replicates=permuted, enumerated=enumerated)


def _large_sample_p(chi_square: Array, z: Array | None, df: Array, groups: int, side: Side) -> Array:
    if z is not None and side != "both":
        return normal_p(z, side)
    # The tail is infinitely steep at 0, where the statistic is flat.
    return chi_square_tail(arrays().where(chi_square == 0, 0, chi_square), df, groups - 1)


@if_concrete
def _weighted(rho: Array, gamma: Array) -> str:
    return f"Log-rank test (rho {rho:g}, gamma {gamma:g})"
