"""What a statistic estimates, in the terms that intervals, tables, plots and audits ask for."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Literal, NamedTuple, Protocol, get_args

import numpy as np

from jaxboot import checks
from jaxboot.annotations import ScaleName
from jaxboot.calling import Array, Number
from jaxboot.data.grouping import Groups
from jaxboot.data.sample import Sample
from jaxboot.trees import pytree, static

Keys = tuple[Hashable, ...]
"""The dict keys that lead to one part of a statistic's value."""
Range = tuple[float | Array, float | Array]
Cause = str | int | float | None
Usual = Literal["expanded-bca", "expanded", "score", "studentized", "percentile", "bca", "basic", "normal"]

POSITIVE, PROBABILITY, UNBOUNDED = (0.0, np.inf), (0.0, 1.0), (-np.inf, np.inf)
HEIGHTS = ("survival", "incidence", "hazard")


@pytree
class Functional:
    """A standard reading of one curve. Its limits have formulas, as have its predictions for many subjects."""

    at: Array
    """The times of a height, the end of an area, or the `p` of a quantile."""
    kind: Literal["survival", "incidence", "hazard", "area", "quantile", "mean"] = static()
    cause: Cause = static(default=None)
    """With a cause, an area is the time lost to it; and without, the restricted mean."""
    plateau: str = static(default="first")
    tail: str = static(default="open")


class GroupModel(Protocol):
    """A model that makes groups alike in some covariates."""

    @property
    def covariates(self) -> tuple[str, ...]: ...

    @property
    def reweights(self) -> bool:
        """Whether each group keeps its own subjects, with new weights; or else gets a model's curve."""

    def sampling_weights(self, sample: Sample) -> Array | None: ...


class Origin(NamedTuple):
    """What stands between the sample and one part of a value. Each wrapper adds its own step."""

    why_not_smooth: Callable[[Sample], str | None]
    """That of this part alone."""
    groups: Groups | None = None
    group: int = 0
    """The number of its group; in a contrast, of the one that is set against the first."""
    contrast: str | None = None
    """Either "difference" or "ratio", if groups are compared."""
    joint: bool = False
    """Whether the groups are drawn together."""
    adjustment: GroupModel | None = None
    nested: bool = False
    """Whether the groups are divided again."""
    subjects: Callable[[], list[str]] | None = None
    """For a prediction, gives words for each of its subjects."""
    picked: bool = False
    """Whether it was taken out of a larger value."""
    transformed: bool = False
    """Whether it is a user's function of other statistics."""

    @property
    def predicted(self) -> bool:
        return self.subjects is not None

    @property
    def modelled(self) -> bool:
        """Whether it is anything more than a statistic of the sample's rows, or of one column's groups."""
        return self.predicted or self.nested or self.adjustment is not None

    @property
    def compared(self) -> tuple[int, ...]:
        """The numbers of the groups that it comes from, a contrast's reference first."""
        return (0, self.group) if self.contrast else (self.group,)


def _always_smooth(sample: Sample) -> None:
    return None


UNWRAPPED = Origin(_always_smooth)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Estimand:
    """What a statistic estimates. A `Statistic` gives one from its `estimand` method, and every field has a default.

    Attributes:
        name: for tables and plots. With `at`, each number's label is the name and then its own value of that.
        at: the parameter that tells the numbers apart, such as their times.
        range: the least and the greatest possible value. "auto" limits keep within it, and others warn if they leave.
        scale: the one on which it is nearest to normal. Predictions use it, and so does "auto" if `interval` needs one.
        null: the value that stands for no effect, which a plot of several intervals marks.
        curve: if it is a curve in time, the title of its axis. `at` then holds the times.
        steps: whether that curve is a step function.
        interval: what "auto" takes if there is no formula. "score" is for a probability.
        functional: which standard reading of the curve it is, if any. It then gets limits by formula.
        origin: how wrappers, such as `per_group`, came by it. They fill this in.

    >>> jb.restricted_mean(10).estimand(()).name
    'restricted mean to'
    """

    name: str = "value"
    at: Number | None = None
    range: Range = UNBOUNDED
    scale: ScaleName = "linear"
    null: float | None = None
    curve: str | None = None
    steps: bool = True
    interval: Usual = "expanded-bca"
    functional: Functional | None = None
    origin: Origin = UNWRAPPED

    def __post_init__(self) -> None:
        checks.choice("An estimand's scale", self.scale, get_args(ScaleName))
        checks.choice("An estimand's interval", self.interval, get_args(Usual))

    @property
    def kind(self) -> str | None:
        """That of its `functional`."""
        return None if self.functional is None else self.functional.kind

    @property
    def times(self) -> np.ndarray | None:
        """The times of a concrete curve, if it is read at a list of them."""
        return np.asarray(self.at) if self.curve is not None and np.ndim(self.at) == 1 else None  # type: ignore[arg-type]


class Needs(NamedTuple):
    """The part that a statistic's columns and the censoring play in it. An audit builds its population to suit."""

    covariates: tuple[str, ...] = ()
    """Columns whose effect on the lifetime it measures."""
    strata: tuple[str, ...] = ()
    """Columns within which it compares subjects."""
    groups: tuple[str, ...] = ()
    """Columns for each of whose groups it is computed."""
    censoring: bool = False
    """Whether its value in a vast sample still depends on the censoring."""
    risk_set: bool = True
    """Whether it needs someone at risk at all times, which a model's fit does not."""
