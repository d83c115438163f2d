"""Groups made alike in their covariates: by standardizing a Cox model, or by inverse probabilities of treatment."""

import functools
from collections.abc import Callable, Iterable
from typing import ClassVar, get_args

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Adjustment
from jaxboot.calling import Array, arrays, in_numpy
from jaxboot.data.grouping import Groups, listing
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import at_baseline, changed, check_uncut, is_first, row_named
from jaxboot.engine import platforms
from jaxboot.errors import InputError, warn
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.propensity import Propensity
from jaxboot.models.solver import Solution, solve
from jaxboot.numerics.loops import dot, stack
from jaxboot.statistics.contract import concrete_samples_only
from jaxboot.statistics.cox import Cox
from jaxboot.statistics.evaluation import Outcome, on_replicate
from jaxboot.statistics.fitted import Fitted, covariate_names
from jaxboot.statistics.model_curve import Mixture, ModelCurve, baseline_steps
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static

_UNLIKELY, _MANY, _EFFECTIVE = 0.04, 0.02, 0.25
"""Overlap is poor if 2% of subjects have under 4% of a group's usual chance, or weighted it is worth under 25%."""


class Adjusting(Fitted):
    """A model that makes groups alike."""

    groups: Groups | None
    """None until it meets a sample."""
    reweights: ClassVar[bool]
    """Whether each group keeps its own subjects, with new weights; or else gets a model's curve."""

    @property
    def known(self) -> Groups:
        assert self.groups is not None
        return self.groups

    def adjusted(
        self, solution: Solution, statistic: Statistic, row: Replicate, apart: Callable[[Replicate], Outcome]
    ) -> Outcome:
        """The statistic in each group. `apart` computes it on each group's own rows."""
        raise NotImplementedError

    def sampling_weights(self, sample: Sample) -> Array | None:
        """Each row's weight once the sample itself is adjusted, if it `reweights`."""
        return None


@pytree
class Standardizing(Cox, Adjusting):
    """The Cox model of the groups and the covariates."""

    groups: Groups | None = None

    reweights = False

    def columns(self, sample: Sample) -> dict[str, Array]:
        names = [f"{self.known.by}[{level}]" for level in self.known.levels or range(2)]
        return dict(zip(names[1:], self.known.masks(sample)[1:].astype(float))) | super().columns(sample)

    def admit(self, sample: Sample) -> None:
        sample.check_exact("Standardizing by a Cox model", "Use adjustment='iptw', with jb.mle.")

    def adjusted(
        self, solution: Solution, statistic: Statistic, row: Replicate, apart: Callable[[Replicate], Outcome]
    ) -> Outcome:
        return _standardized(solution, statistic, row, self.known.masks(row.sample))

    @concrete_samples_only
    def check(self, sample: Sample) -> None:
        super().check(sample)
        _check_subjects(sample, self.covariates, "Standardizing")
        if self.groups is not None and not changed(sample, sample.labels(self.known.by)).any():
            Weighting(self.covariates, self.groups).check_overlap(sample)


def _check_subjects(sample: Sample, covariates: tuple[str, ...], what: str) -> None:
    check_uncut(sample, what)
    if varying := [name for name in covariates if changed(sample, sample.labels(name)).any()]:
        warn(
            f"{what} holds each subject's {listing(varying)} at its first value, though it changes later. To adjust "
            "for where subjects began and nothing else, give all their rows that value."
        )


@pytree
class Weighting(Adjusting):
    """The logistic model of the groups."""

    covariates: tuple[str, ...] = static()
    groups: Groups | None = None

    strata, family, optimizer = (), None, None
    reweights = True
    in_stages = True

    def admit(self, sample: Sample) -> None:
        pass

    def adjusted(
        self, solution: Solution, statistic: Statistic, row: Replicate, apart: Callable[[Replicate], Outcome]
    ) -> Outcome:
        return apart(_weighted(solution, row))

    def sampling_weights(self, sample: Sample) -> Array | None:
        whole = Replicate(sample, sample.frequency)
        return _weighted(self.solution(whole), whole).sampling_weights

    def model_of(self, sample: Sample) -> Propensity:
        columns = covariate_columns(sample, self.covariates)
        columns = {name: at_baseline(sample, values) for name, values in columns.items()}
        if sample.id is None:
            return Propensity.of(columns, self.known.masks(sample), sample.frequency)
        first, switched = is_first(sample), changed(sample, sample.labels(self.known.by)).any()
        counted = checks.unless(switched, first.astype(float))
        return Propensity.of(columns, self.known.masks(sample), sample.frequency * first, counted)

    def thin_levels(self, sample: Sample, most: int = 3) -> list[str]:
        found, subjects = [], sample.frequency * is_first(sample)
        for name in self.covariates:
            if name in sample.levels or len(np.unique(sample.labels(name))) == 2:
                for level, rows in sample.rows_by(name):
                    sizes = zip(self.known.masks(sample) @ (subjects * rows), self.known.levels)
                    found += [(size, f"level {level!r} of {name!r}", group) for size, group in sizes if size <= most]
        found.sort(key=lambda thin: thin[0])
        return [f"{words} has {size:.0f} in group {group!r}" for size, words, group in found[:5]]

    @concrete_samples_only
    def check(self, sample: Sample) -> None:
        self.check_covariates(sample, deaths=False)
        if (switched := changed(sample, sample.labels(self.known.by))).any():
            raise InputError(
                "Weighting by the chance of a group needs one group for each subject, and "
                f"{row_named(sample, switched)} changes its {self.known.by!r}. Use adjustment='standardized'."
            )
        _check_subjects(sample, self.covariates, "Weighting")
        if not self.check_overlap(sample):
            raise InputError(
                f"No weights can make the groups of {self.known.by!r} alike: {self._parted(sample)}. Merge levels, "
                "drop the covariate, or keep the subjects in the range that the groups share, with sample.where."
            )

    def _parted(self, sample: Sample) -> str:
        return "; ".join(self.thin_levels(sample, 0)) or f"{listing(self.covariates)} can tell them apart"

    def check_overlap(self, sample: Sample) -> bool:
        """Warn of poor overlap, and say whether the model has a fit."""
        with in_numpy():
            solution = solve(self.model_of(sample), sample.mass, sample.mass)
            chances = solution.model.chances(solution.theta)
        advice = "Adjusted values then rest on a few subjects or on the model. Keep to those whom the groups share."
        if not solution.ok:
            warn(f"The groups of {self.known.by!r} do not overlap: {self._parted(sample)}. {advice}")
            return False
        subjects = sample.frequency * is_first(sample)
        for name, rows, chance in zip(self.known.levels, solution.model.members, chances):
            counts, usual = subjects[rows], subjects[rows].sum() / sample.size
            unlikely = subjects[chance < _UNLIKELY * usual].sum() / sample.size
            effective = (counts @ (1 / chance[rows])) ** 2 / (counts @ chance[rows] ** -2.0)
            if unlikely > _MANY or effective < _EFFECTIVE * counts.sum():
                warn(
                    f"The groups of {self.known.by!r} overlap poorly: {unlikely:.0%} of subjects have a chance below "
                    f"{_UNLIKELY * usual:.2g} of being in group {name!r}, and once weighted its {counts.sum():,.0f} "
                    f"subjects are worth {effective:,.0f}. {advice}"
                )
        return True


def adjustment_of(covariates: Iterable[str], kind: Adjustment, by: str) -> Adjusting | None:
    """The model that adjusts the groups, which it has yet to be given; None without covariates."""
    names, kind = covariate_names(covariates), checks.choice("adjustment", kind, get_args(Adjustment))
    if by in names:
        raise InputError(f"Column {by!r} holds the groups, so it cannot also be among the covariates.")
    if not names:
        if kind == "iptw":
            raise InputError("adjustment='iptw' needs covariates to adjust for, such as covariates=['age'].")
        return None
    return Weighting(names) if kind == "iptw" else Standardizing(names, (), "efron", None)


def _weighted(solution: Solution, row: Replicate) -> Replicate:
    """The replicate in which each subject weighs its group's share over its own chance of that group."""
    members, subjects = solution.model.members.astype(float), solution.model.of_subjects(row.weights)
    shares = dot(dot(members, subjects) / subjects.sum(), members)
    weights = shares / solution.model.own_chance(solution.theta)
    weights = weights if row.sampling_weights is None else weights * row.sampling_weights
    return Replicate(row.sample, row.drawn, whole=row.whole, sampling_weights=weights)


def _standardized(solution: Solution, statistic: Statistic, row: Replicate, masks: Array) -> Outcome:
    """For each group, the statistic of the mean curve that all subjects would have in it."""
    xp, model, steps = arrays(), solution.model, baseline_steps(solution)
    effects = xp.stack([xp.zeros(()), *model.named(solution.theta)[: len(masks) - 1]])
    risks = model.risk(model.basis, solution.theta) * xp.exp(-dot(effects, masks.astype(float)))
    ratios, hazards = xp.exp(effects), platforms.running_sum(steps)
    least, most = xp.where(hazards > 0, hazards, np.inf).min() * ratios.min(), hazards[-1] * ratios.max()
    subjects = row.weights if row.sample.id is None else row.weights * is_first(row.sample)
    mixture = Mixture(risks, subjects, least, most, len(masks))

    def log_survival(ratio: Array, hazard: Array) -> Array:
        return mixture.log(ratio * hazard)

    curves = [ModelCurve(row.sample, row.counts, steps, functools.partial(log_survival, r)) for r in ratios]
    return stack([on_replicate(statistic, curve) for curve in curves])
