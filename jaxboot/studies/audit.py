"""How often each method of forming an interval would miss, on data like the user's."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

import jax
import numpy as np

from jaxboot import checks
from jaxboot.annotations import FamilyName, Key, Progress, Statistics
from jaxboot.calling import Array, Tree
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample, check_sample
from jaxboot.data.subjects import check_uncut, one_row_each
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, concerning, muted, public, warn
from jaxboot.inference.estimate import estimate
from jaxboot.inference.groups.compare import compare
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.resampling.bootstrap import bootstrap
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.double import double_bootstrap
from jaxboot.inference.resampling.modelled import model_named
from jaxboot.inference.result import Result
from jaxboot.models.distributions import Distribution, uniforms
from jaxboot.numerics import safe
from jaxboot.statistics.cox import cox
from jaxboot.statistics.estimand import Needs
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.replicate import check_risk_set
from jaxboot.statistics.statistic import Statistic, with_inputs
from jaxboot.studies.coverage import Coverage, coverage
from jaxboot.studies.misfit import described, parts_by
from jaxboot.studies.populations import MOST_ROWS, FittedPopulation, population_of
from jaxboot.studies.study import study
from jaxboot.trees import each, named_leaves

_USUAL = ("auto", "percentile", "bca", "basic", "normal", "studentized")
_COPIES, _LEAST_ROWS = 200, 200_000
_LOST = 0.01  # the share of undefined intervals that bars a method from being recommended
_RARE = 0.005  # an estimate further into a tail of the population's than this does not come from that population


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Audit(Result):
    """The achieved errors of several methods. `audit[method]` is a `Coverage`."""

    results: dict[str, Coverage]
    median_length: dict[str, Tree]
    truth: Tree
    """The statistic's value in the population."""
    assumed: tuple[str, ...]
    """That population, in sentences."""
    description: str
    _source: Any
    estimate: Tree = None
    """The statistic's value in the sample."""
    misfits: tuple[str, ...] = ()
    """Where the population is unlike the sample, in sentences."""

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.results)

    def __getitem__(self, method: str) -> Coverage:
        return self.results[checks.choice("method", method, self.results)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def _fields(self, method: str) -> np.ndarray:
        fields = (getattr(self[method], name) for name in ("left", "right", "margin", "undefined", "trials"))
        return np.array([np.concatenate(list(map(np.ravel, jax.tree.leaves(field)))) for field in fields])

    def _distance(self, method: str) -> float:
        """How far the worst value's two errors are from nominal. Erring too often counts double."""
        left, right, _, lost, trials = self._fields(method)
        gaps = np.array([left, right]) - (1 - self[method].level) / 2
        return np.nan_to_num(np.maximum(gaps, -gaps / 2).sum(0) + lost / (lost + trials), nan=np.inf).max()

    def holds(self, method: str) -> bool:
        """Whether neither side of this method's intervals errs too often, by more than Monte Carlo error."""
        (left, right, margin, lost, trials), alpha = self._fields(method), 1 - self[method].level
        side = alpha / 2 + margin * np.sqrt((1 - alpha / 2) / (2 - 2 * alpha))
        return bool(
            np.all((left + right <= alpha + margin) & (np.maximum(left, right) <= side) & (lost <= _LOST * trials))
        )

    @property
    def recommended(self) -> str:
        """The method nearest to its level, of those that hold it if any does; but "auto" if that does as well."""
        sound = [method for method in self if self.holds(method)]
        best = min(sound or self, key=self._distance)
        slack = self._fields(best)[2].max() / 2
        return "auto" if "auto" in (sound or self) and self._distance("auto") <= self._distance(best) + slack else best


def _needs(statistic: Statistic) -> Needs:
    """What the statistic needs, together with all that it is made from."""
    found = [part.needs() for part in with_inputs(statistic)]
    return Needs(
        covariates=tuple(dict.fromkeys(name for needs in found for name in needs.covariates)),
        strata=tuple(dict.fromkeys(name for needs in found for name in needs.strata)),
        groups=tuple(dict.fromkeys(name for needs in found for name in needs.groups)),
        censoring=any(needs.censoring for needs in found),
        risk_set=all(needs.risk_set for needs in found),
    )


def _check_risk_sets(sample: Sample, by: list[str]) -> None:
    for part in parts_by(sample, by):
        with concerning(described(part, by)):
            check_risk_set(part)


def _subjects(sample: Sample, statistic: Statistic, model: Any) -> Sample:
    """The sample with one row for each subject, since the population draws one lifetime for each row."""
    check_uncut(sample, "An audit")
    reads = statistic.reads()
    if reads is None:
        reads = tuple(name for name, values in sample.columns.items() if values.ndim == 1)
    if model is not None and not isinstance(model, Distribution):
        reads = (*reads, *(model_named(model).reads() or ()))
    return one_row_each(sample, reads, "An audit", "Simulate such subjects in jb.study.")


def _population(sample: Sample, statistic: Any, model: Any) -> FittedPopulation:
    """Unless a model is given, the population has the groups and the covariates that the statistic reads."""
    needs = _needs(statistic)
    by = list(needs.groups)
    if model is not None:
        return population_of(sample, by, model if isinstance(model, Distribution) else model_named(model))
    if terms := [name for name in needs.covariates if name not in (*by, *needs.strata)]:
        return population_of(sample, by, cox(terms, needs.strata))
    return population_of(sample, list(dict.fromkeys([*by, *needs.strata])), None)


def _truth(population: FittedPopulation, statistic: Any) -> Tree:
    """The statistic of a vast sample. One of curves alone sees all of every life; any other, what a study would see."""
    rows = len(population.sample)
    copies = max(min(max(_COPIES * rows, _LEAST_ROWS), MOST_ROWS) // rows, 1)
    observed = _needs(statistic).censoring
    with muted():
        return estimate(population.vast(copies, observed=observed), statistic)


def _unlike(own: Tree, drawn: Tree, truth: Tree) -> Iterator[str]:
    """Say where the sample's estimate is one that the population's data sets hardly ever give."""
    for (name, value), (_, values), (_, true) in zip(*map(named_leaves, (own, drawn, truth))):
        same = safe.tied(values, value, 1e-9) | np.isnan(values) | np.isnan(value)
        as_far = np.minimum(((values > value) | same).sum(0), ((values < value) | same).sum(0))
        if len(odd := np.flatnonzero(as_far + 1 <= _RARE * (len(values) + 1))):
            of_name = f" of {name}" if name else ""
            yield (
                f"The sample's estimate{of_name}, {np.ravel(value)[odd[0]]:.4g}, lies beyond nearly all those from "
                f"the fitted population, whose truth is {np.ravel(true)[odd[0]]:.4g}."
            )


def _methods(given: Any, design: Design) -> dict[str, tuple[Any, Any]]:
    """Each method and scale, by the name that it has in the result."""
    if given is None:
        given = [method for method in _USUAL if method != "studentized" or not design.source.why_no_error()]
    pairs = [(one, None) if isinstance(one, str) else one for one in ([given] if isinstance(given, str) else given)]
    if not pairs or not all(isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[0], str) for pair in pairs):
        raise InputError("methods must list names, or pairs with a scale, as in ['bca', ('studentized', 'log')].")
    return {method + f", {scale}" * (scale is not None): (method, scale) for method, scale in pairs}


@public
def audit(
    sample: Sample,
    statistic: Statistics,
    *,
    key: Key = 0,
    trials: int = 1_000,
    replicates: int = 1_000,
    methods: Iterable[str | tuple[str, str]] | None = None,
    model: Fitted | Fit | FamilyName | Distribution | None = None,
    level: float = 0.95,
    by: str | None = None,
    kind: Literal["difference", "ratio"] = "difference",
    reference: Any = None,
    inner: int = 200,
    progress: Progress = "auto",
    devices: Sequence[Any] | None = None,
) -> Audit:
    """Fit a population to the sample, draw `trials` data sets from it, and count how often each interval misses.

    The result lists what it assumed, and recommends a method. It warns where the population is unlike the sample.

    Args:
        methods: names of intervals, or pairs of a name and a scale. By default "auto" and the usual ones that apply.
        model: where lifetimes come from: a model to fit, such as `jb.mle("weibull", covariates=["arm"])`, or a
            distribution. By default the sample's curve, smoothed if that changes it little, with the groups and
            covariates that the statistic reads.
        by: audit `jb.compare` of these groups, with its `kind` and `reference`.
        inner: the inner replicates of any double interval.
    """
    checks.untransformed("An audit fits its population to the values of a sample. Call it outside jit, vmap and grad.")
    sample, level = check_sample(sample), float(checks.level(level))
    sample.check_exact("An audit", "The times of the other inspections are not known. Simulate them in jb.study.")
    checks.count("The number of subjects in an audit", sample.size, 2, MOST_ROWS)
    if by is None and (kind != "difference" or reference is not None):
        raise InputError("kind and reference describe a comparison. Name its groups with by=.")
    resample: Any = (
        bootstrap if by is None else functools.partial(compare, by=by, kind=kind, reference=reference, inner=inner)
    )
    with muted():
        own = resample(sample, statistic, key=key, replicates=2, progress=False)
    whole, named = own.design.source.statistic, _methods(methods, own.design)
    if by is None and any(method.startswith("double") for method, _ in named.values()):
        resample = functools.partial(double_bootstrap, inner=inner)
    population = _population(_subjects(sample, whole, model), whole, model)
    if (needs := _needs(whole)).risk_set:
        _check_risk_sets(population.sample, list(needs.groups))
    truth = _truth(population, whole)
    if not all(np.all(abs(leaf) < 1e9 * max(sample.time[-1], 1e3)) for leaf in jax.tree.leaves(truth)):
        raise InputError(
            "The statistic has no finite value in the fitted population, as if a group never dies. Pass model=."
        )

    def trial(key: Array) -> Tree:
        draws = [uniforms(seed_of(key), len(population.sample), part) for part in range(len(population.lives) + 1)]
        boot = resample(population.drawn(draws), statistic, key=key, replicates=replicates)
        return boot.estimate, {name: boot.interval(method, level, scale) for name, (method, scale) in named.items()}

    with muted():
        estimates, found = study(trial, key=key, trials=trials, progress=progress, devices=devices)
        ends = {name: tuple(map(whole.arrange, found[name])) for name in named}
        results = {name: coverage(pair, truth, level) for name, pair in ends.items()}
    lengths = {name: each(_median_length, *pair) for name, pair in ends.items()}
    if lost := [name for name, result in results.items() if any(map(np.any, jax.tree.leaves(result.undefined)))]:
        with concerning(listing(lost)):
            warn("Some intervals are undefined (NaN), and are left out of the error rates; see .undefined.")
    what = f"{trials:,} data sets of {sample.size:,.0f} subjects, {replicates:,} replicates each"
    if by is not None:
        what += f"; groups of {by}: {own.description}"
    misfits = (*population.misfits, *_unlike(own.estimate, whole.arrange(estimates), truth))
    if misfits:
        remedy = "Pass a model=" if model is None else "Leave out model= to follow the sample's curve"
        warn(" ".join(misfits))
        warn(f"So the audit's error rates may not be those of your data. {remedy}, or simulate in jb.study.")
    return Audit(results, lengths, truth, population.assumed, what, own.design.source, own.estimate, misfits)


def _median_length(low: Array, high: Array) -> Array:
    length = np.sort(np.where(low == high, 0, high - low), axis=0)
    middle = np.maximum((~np.isnan(length)).sum(0) - 1, 0) // 2
    return np.take_along_axis(length, np.asarray(middle)[None], axis=0)[0]
