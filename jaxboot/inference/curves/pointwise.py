"""Pointwise limits for a curve of probabilities: the normal ones, and the score ones."""

from typing import get_args

from jaxboot import checks
from jaxboot.annotations import Pointwise, Scales, Side
from jaxboot.calling import Array, Number, arrays
from jaxboot.data.sample import Sample
from jaxboot.inference.intervals.scales import scale_of
from jaxboot.inference.intervals.score import by_formula, groups_of
from jaxboot.inference.result import Interval, interval_from
from jaxboot.statistics.statistic import estimand_of
from jaxboot.statistics.survival import AtTimes


def is_score(method: Pointwise) -> bool:
    return checks.choice("method of a curve's limits", method, get_args(Pointwise)) != "normal"


def score_limits(statistic: AtTimes, sample: Sample, level: Number, side: Side) -> Interval[Array]:
    """Score limits for a curve at its times."""
    limit = by_formula(None, groups_of(estimand_of(statistic), sample, None))
    return _clipped(interval_from(statistic.times, limit, "pointwise score", level, side))


def pointwise(share: Array, error: Array, level: Number, scale: Scales, side: Side) -> Interval[Array]:
    """Normal limits for a curve of probabilities."""
    chosen = scale_of(scale)
    limit = chosen.normal(share, chosen.error(share, error))
    return _clipped(interval_from(share, limit, "pointwise", level, side, chosen.name))


def _clipped(interval: Interval[Array]) -> Interval[Array]:
    clipped = Interval(*(arrays().clip(end, 0, 1) for end in interval))
    clipped.about = interval.about
    return clipped
