"""How often each method of forming an interval would miss, on data like the user's."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import FamilyName, Key, Progress, Statistics
from jaxboot.calling import Array, Tree
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample, check_sample
from jaxboot.errors import InputError, concerning, muted, public, warn
from jaxboot.inference.groups.compare import compare
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.resampling.bootstrap import bootstrap
from jaxboot.inference.resampling.design import Source
from jaxboot.inference.resampling.double import double_bootstrap
from jaxboot.inference.result import Result
from jaxboot.models.distributions import Distribution
from jaxboot.statistics.fitted import Fitted
from jaxboot.studies.audit_population import population_for, truth_in, unlike
from jaxboot.studies.audited import audited
from jaxboot.studies.coverage import Coverage, coverage
from jaxboot.studies.study import study
from jaxboot.trees import each

_USUAL = ("auto", "percentile", "bca", "basic", "normal", "studentized")
_LOST = 0.01  # the share of undefined intervals that bars a method from being recommended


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
    _source: Source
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


def _methods(given: Iterable[str | tuple[str, str]] | None, source: Source) -> dict[str, tuple[str, str | None]]:
    """Each method and scale, by the name that it has in the result."""
    if given is None:
        given = [method for method in _USUAL if method != "studentized" or not source.why_no_error()]
    pairs = [(one, None) if isinstance(one, str) else one for one in ([given] if isinstance(given, str) else given)]
    if not pairs or not all(isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[0], str) for pair in pairs):
        raise InputError("methods must list names, or pairs with a scale, as in ['bca', ('studentized', 'log')].")
    return {method if scale is None else f"{method}, {scale}": (method, scale) for method, scale in pairs}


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
    reference: Hashable = None,
    inner: int = 200,
    progress: Progress = "auto",
    devices: Sequence[jax.Device] | None = None,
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
    own = audited(sample, statistic, by, kind, reference)
    whole, named = own.source.parts()[1], _methods(methods, own.source)
    resample: Callable[..., Any] = bootstrap
    if by is not None:
        resample = functools.partial(compare, by=by, kind=kind, reference=reference, inner=inner)
    elif any(method.startswith("double") for method, _ in named.values()):
        resample = functools.partial(double_bootstrap, inner=inner)
    population = population_for(sample, whole, model)
    truth = truth_in(population, whole)
    if not all(np.all(abs(leaf) < 1e9 * max(sample.time[-1], 1e3)) for leaf in jax.tree.leaves(truth)):
        raise InputError(
            "The statistic has no finite value in the population, as if a group never dies. Use a restricted mean, or "
            "pass a model= under which all die."
        )

    @jax.jit  # a study traces its trial several times, and this one is long
    def stacked(key: Array) -> Tree:
        """For each value, its estimate and then each method's ends: one array compiles faster than many."""
        boot = resample(population.simulated(key), statistic, key=key, replicates=replicates)
        ends = [end for method, scale in named.values() for end in boot.interval(method, level, scale)]
        return each(lambda *parts: jnp.stack(parts), boot.estimate, *ends)

    def trial(key: Array) -> Tree:
        with muted():  # so that the study counts nothing
            return stacked(key)

    with muted():
        found = whole.arrange(study(trial, key=key, trials=trials, progress=progress, devices=devices))
        estimates, *sides = (each(lambda leaf, i=i: leaf[:, i], found) for i in range(1 + 2 * len(named)))
        ends = dict(zip(named, zip(sides[::2], sides[1::2])))
        results = {name: coverage(pair, truth, level) for name, pair in ends.items()}
    lengths = {name: each(_median_length, *pair) for name, pair in ends.items()}
    if lost := [name for name, result in results.items() if any(map(np.any, jax.tree.leaves(result.undefined)))]:
        with concerning(listing(lost)):
            warn("Some intervals are undefined (NaN), and are left out of the error rates; see .undefined.")
    what = f"{trials:,} data sets of {sample.size:,.0f} subjects, {replicates:,} replicates each"
    if by is not None:
        what += f"; groups of {by}: {own.contrast}"
    misfits = (*population.misfits, *unlike(own.estimate, estimates, truth))
    if misfits:
        remedy = "Pass a model=" if model is None else "Leave out model= to follow the sample's curve"
        warn(" ".join(misfits))
        warn(f"So the audit's error rates may not be those of your data. {remedy}, or simulate in jb.study.")
    return Audit(results, lengths, truth, population.assumed, what, own.source, own.estimate, misfits)


def _median_length(low: Array, high: Array) -> Array:
    length = np.sort(np.where(low == high, 0, high - low), axis=0)
    middle = np.maximum((~np.isnan(length)).sum(0) - 1, 0) // 2
    return np.take_along_axis(length, np.asarray(middle)[None], axis=0)[0]
