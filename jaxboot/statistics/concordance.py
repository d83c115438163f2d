"""How well a score puts lifetimes in order."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Number, arrays, in_numpy, seen
from jaxboot.data.sample import Sample
from jaxboot.data.strata import strata_of
from jaxboot.engine.fingerprint import is_own
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError
from jaxboot.numerics import safe
from jaxboot.numerics.loops import at
from jaxboot.statistics.contract import concrete_samples_only
from jaxboot.statistics.estimand import (
    PROBABILITY,
    Estimand,
    Keys,
    Needs,
)
from jaxboot.statistics.matched import per_copy
from jaxboot.statistics.pairs import Pairs
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Refitter, Statistic
from jaxboot.trees import pytree, static

Kind = Literal["harrell", "uno"]
_RANKS_ONLY = "The concordance depends on the order of scores and times alone, so its gradient in them is zero."


def concordance_of(pairs: Pairs, row: Replicate, factor: Number = 1.0) -> Array:
    """The share of comparable pairs in which the first to die scores higher. Each death counts `factor` times."""
    deaths = row.weights * ((row.sample.event > 0.5) * factor)
    comparable, tied, concordant = pairs.totals(deaths, row.counts if row.sampling_weights is None else row.weights)
    return safe.divide(concordant + tied / 2, arrays().where(comparable > 0, comparable, np.nan))


def _uncensored(row: Replicate) -> Array:
    """The censoring curve, in which a subject is censored only in its last row."""
    xp, sample, refusal = arrays(), row.sample, ("Uno's concordance", "Use kind='harrell'.")
    if sample.id is None or sample.entry is None:
        check_no_entry(sample, *refusal)
        return row.uncensored
    order = xp.argsort(sample.id, stable=True)
    subject, ends, entries = (at(values, order) for values in (sample.id, sample.time, sample.entry))
    follows = xp.append(False, subject[1:] == subject[:-1])
    late = ((entries > xp.where(follows, xp.roll(ends, 1), 0)) & at(sample.frequency > 0, order)).any()
    if seen(late):
        check_no_entry(sample, *refusal)
    whole = Replicate(
        sample.with_entry(None),
        xp.where(sample.is_last, row.counts, 0),
        sampling_weights=row.sampling_weights,
    )
    return safe.undefined_if(late, whole.uncensored)


@pytree
class Concordance(Statistic[Array]):
    tau: Array
    scores: tuple[str, ...] = static()
    """One column, or two for a difference."""
    kind: str = static()
    strata: tuple[str, ...] = static()
    pairs: tuple[Pairs, ...] | None = None
    """Those of the sample, where they were found beforehand."""

    def pairs_of(self, sample: Sample) -> tuple[Pairs, ...]:
        for values in (sample.time, sample.entry, *map(sample.column, self.scores)):
            if values is not None:
                guard(values, _RANKS_ONLY, False)
        return tuple(Pairs.of(sample, sample.labels(name), strata_of(sample, self.strata)) for name in self.scores)

    def value(self, row: Replicate) -> Array:
        factor = (row.sample.time <= guard(self.tau, _RANKS_ONLY, False)).astype(float)
        if self.kind == "uno":
            uncensored = _uncensored(row)
            factor = factor / arrays().where(uncensored <= 0, 1, uncensored) ** 2
        factor = factor * per_copy(row, strata_of(row.sample, self.strata) if row.sample._layout.clusters else None)
        first, *others = (concordance_of(pairs, row, factor) for pairs in self.pairs or self.pairs_of(row.sample))
        return first - others[0] if others else first

    def estimand(self, keys: Keys) -> Estimand:
        name = "concordance of " + " minus that of ".join(self.scores)
        if len(self.scores) > 1:
            return Estimand(name=name, range=(-1.0, 1.0))
        return Estimand(name=name, range=PROBABILITY)

    def needs(self) -> Needs:
        return Needs(covariates=self.scores, strata=self.strata, censoring=True)

    def for_replicates(self, sample: Sample | None, refit: Refitter) -> Statistic:
        if sample is None or not is_own(self):
            return self
        with in_numpy():
            return dataclasses.replace(self, pairs=self.pairs_of(sample))

    def reads(self) -> tuple[str, ...]:
        return (*self.scores, *self.strata)

    def footprint(self, rows: int) -> int:
        return rows * (1 + rows.bit_length() // 4)

    @concrete_samples_only
    def check(self, sample: Sample) -> None:
        for name in self.scores:
            if name in sample.levels:
                raise InputError(
                    f"Column {name!r} is text or a categorical. A score must be numbers, high for high risk."
                )
        if self.kind == "uno":
            _uncensored(Replicate(sample, sample.frequency))

    def diagnose(self, sample: Sample) -> None:
        if np.isnan(self.value(Replicate(sample, sample.frequency))):
            by_when = " up to tau" if self.tau < np.inf else ""
            where = " in the same stratum" if self.strata else ""
            raise InputError(
                f"No pair can be compared: nobody outlives a death{by_when}{where}. The concordance needs more deaths."
            )


def check_no_entry(sample: Sample, what: str, remedy: str) -> None:
    if sample.entry is not None:
        raise InputError(f"{what} weights by the censoring curve, which does not allow for delayed entry. {remedy}")


def concordance(
    score: str,
    kind: Kind = "harrell",
    tau: Number | None = None,
    *,
    minus: str | None = None,
    strata: str | Sequence[str] | None = None,
) -> Statistic[Array]:
    """Of the pairs in which one subject outlives the other's death, the share in which the one who died scores higher.

    So a high score is a high risk. A tied score counts a half. Two deaths at one time are not compared.

    Args:
        score: a column. It is held fixed, so it should come from a model that was fitted to other data; else see
            `jb.validate`.
        kind: "uno" weights each pair by the inverse square of the censoring curve, so that censoring does not bias it.
        tau: count only the deaths up to this time.
        minus: another column, whose concordance on the same replicates is taken away.
        strata: a column, or several, within which pairs are formed.

    >>> sample = jb.Sample([1, 1, 6, 6, 8, 9], [1, 0, 1, 1, 0, 1], columns={"x": [1, 1, 1, 0, 0, 0]})
    >>> round(float(jb.estimate(sample, jb.concordance("x"))), 4)
    0.7778
    """
    return Concordance(
        checks.number("tau", np.inf if tau is None else tau, 0, ends="(]"),
        checks.column_names("score", [score]) + checks.column_names("minus", None if minus is None else [minus]),
        checks.choice("kind", kind, get_args(Kind)),
        checks.column_names("strata", strata),
    )
