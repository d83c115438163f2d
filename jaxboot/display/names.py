"""Names for the numbers that a statistic gives."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxboot import checks
from jaxboot.calling import Tree
from jaxboot.inference.groups.outcome import Test
from jaxboot.statistics.combine import Collection, WithError
from jaxboot.statistics.concordance import Concordance
from jaxboot.statistics.cox import Cox
from jaxboot.statistics.grouped import Contrast, Grouped, PerGroup
from jaxboot.statistics.incidence import CumulativeIncidence, TimeLost
from jaxboot.statistics.location import Huber, Mean, RestrictedMean, TrimmedMean, WinsorizedMean
from jaxboot.statistics.predicted import Predicted
from jaxboot.statistics.statistic import Part
from jaxboot.statistics.survival import AtTimes, CumulativeHazard, HarrellDavis, Quantile, Survival
from jaxboot.trees import each, named_leaves

_NAMES = {
    Survival: ("survival at {:g}", "times"),
    CumulativeHazard: ("cumulative hazard at {:g}", "times"),
    CumulativeIncidence: ("incidence of {cause} at {:g}", "times"),
    TimeLost: ("time lost to {cause} by {:g}", "tau"),
    Quantile: ("quantile {:g}", "p"),
    HarrellDavis: ("Harrell-Davis quantile {:g}", "p"),
    RestrictedMean: ("restricted mean to {:g}", "tau"),
    TrimmedMean: ("trimmed mean {:g}", "trim"),
    WinsorizedMean: ("Winsorized mean {:g}", "trim"),
    Huber: ("Huber estimate, clipped at {:g}", "reach"),
}


def quantities(value: Tree, statistic: Any = None, name: str = "") -> list[str]:
    """A name for each number in `value`, in the order of `flat`."""
    if isinstance(statistic, PerGroup) or (isinstance(statistic, Contrast) and statistic.by_level):
        parts = ((level, quantities(part, statistic.base, name)) for level, part in value.items())
        return [f"{level}: {label}" for level, labels in parts for label in labels]
    if isinstance(statistic, Part) and isinstance(statistic.base, Grouped):
        return quantities(value, statistic.base.base, name)
    if isinstance(statistic, Predicted):
        return _of_subjects(value, statistic, name)
    if isinstance(statistic, Concordance) and not name:
        return ["concordance of " + " minus that of ".join(statistic.scores)]
    if isinstance(statistic, Contrast | WithError):
        return quantities(value, statistic.base, name)
    if isinstance(statistic, Collection):
        members = ((part, statistic[key], f"{name}.{key}" if name else str(key)) for key, part in value.items())
        return [label for member in members for label in quantities(*member)]
    if type(statistic) in _NAMES and (np.ndim(value) or not name):
        pattern, field = _NAMES[type(statistic)]
        labels = [
            pattern.format(x, cause=getattr(statistic, "cause", None)) for x in np.ravel(getattr(statistic, field))
        ]
        if len(labels) == np.size(value):
            return [f"{name}: {label}" if name else "median" if label == "quantile 0.5" else label for label in labels]
    default = "mean" if isinstance(statistic, Mean) else "value"
    default = str(statistic.name) if isinstance(statistic, Part) else default
    return [
        (path or default) + (str(list(index)) if index else "")
        for path, leaf in named_leaves(value, name)
        for index in np.ndindex(np.shape(leaf))
    ]


def at_times(statistic: Any) -> AtTimes | None:
    """What a statistic reads at a list of times, if all its values are curves of one kind at those times."""
    if isinstance(statistic, Collection):
        found: list[Any] = [at_times(member) for member in statistic.members]
        alike = all(type(x) is type(found[0]) and x and np.array_equal(x.times, found[0].times) for x in found)
        return found[0] if alike else None
    if isinstance(statistic, Predicted):
        return at_times(statistic.statistic)
    if isinstance(statistic, Grouped | WithError) or (
        isinstance(statistic, Part) and isinstance(statistic.base, Grouped)
    ):
        return at_times(statistic.base)
    return statistic if isinstance(statistic, AtTimes) and np.ndim(statistic.times) == 1 else None


def adjusted_for(statistic: Any, start: str) -> str:
    """How a statistic's groups are adjusted, after `start`; or nothing."""
    if not isinstance(statistic, Grouped) or not (model := statistic.adjustment):
        return ""
    return f"{start}{'standardized' if isinstance(model, Cox) else 'weighted'} for {', '.join(model.covariates)}"


def subjects(statistic: Predicted) -> list[str]:
    """Words for each subject of a prediction; of several, for what tells them apart."""
    levels, words = dict(statistic.levels or ()), []
    for name in statistic.base.reads():
        values = np.ravel(statistic.subjects[name])
        if len(values) == 1 or np.ptp(values):
            words.append([f"{name} {levels[name][int(x)] if name in levels else format(x, 'g')}" for x in values])
    count = max(map(np.size, statistic.subjects.values()), default=1)
    return [", ".join(parts) for parts in zip(*words)] or [""] * count


def _of_subjects(value: Tree, statistic: Predicted, name: str) -> list[str]:
    inner: Any = statistic.statistic
    if not statistic.several:
        return quantities(value, inner, name)
    if isinstance(inner, Collection):
        parts = ((part, dataclasses.replace(statistic, statistic=inner[key]), key) for key, part in value.items())
        return [label for part, own, key in parts for label in quantities(part, own, f"{name}.{key}".lstrip("."))]
    if not isinstance(value, np.ndarray):
        return quantities(value, None, name)
    return [f"{who}: {label}" for who in subjects(statistic) for label in quantities(value[0], inner, name)]


def flat(like: Tree, tree: Tree, leading: int = 0) -> np.ndarray:
    """The numbers of a tree laid out as `like`, along one axis that follows any `leading` axes."""
    leaves = [np.asarray(leaf) for _, leaf in named_leaves(each(lambda _, leaf: leaf, like, tree))]
    return np.concatenate([leaf.reshape(*leaf.shape[:leading], -1) for leaf in leaves], axis=-1)


def is_stack(result: Any) -> bool:
    """Whether a result came out of `vmap` or a study, and holds many samples."""
    if isinstance(result, Test):
        return result.sizes.ndim > 1
    parts = jax.tree.leaves(result, is_leaf=lambda part: hasattr(part, "joins"))
    return any(hasattr(part, "joins") and np.ndim(part.time) > 1 for part in parts)


class Chosen:
    """One of a result's numbers: by its name in the table, by position, or else the first."""

    def __init__(self, estimate: Any, statistic: Any, quantity: Any) -> None:
        names = quantities(estimate, statistic)
        position = isinstance(quantity, int) and -len(names) <= quantity < len(names)
        self.index = (
            quantity if position else 0 if quantity is None else names.index(checks.choice("quantity", quantity, names))
        )
        self.like, self.name = estimate, names[self.index]

    def __call__(self, tree: Any, leading: int = 0) -> Any:
        return flat(self.like, tree, leading)[..., self.index]
