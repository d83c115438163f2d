"""What is drawn of one curve: its steps and limits, on the scale of the plot."""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from jaxboot.annotations import Pointwise, Scales
from jaxboot.calling import Array
from jaxboot.data.sample import Sample
from jaxboot.errors import InputError
from jaxboot.inference.curves.aalen_johansen import Incidence, aalen_johansen
from jaxboot.inference.curves.bands import Band
from jaxboot.inference.curves.kaplan_meier import Curve, kaplan_meier
from jaxboot.inference.curves.pointwise import is_score, score_limits
from jaxboot.inference.curves.turnbull import Turnbull, turnbull
from jaxboot.statistics.survival import Survival

Drawable = Sample | Curve | Band | Incidence | Turnbull
KINDS = {"survival": "Share surviving", "incidence": "Share with the event", "hazard": "Cumulative hazard, -log S"}


def on_scale(kind: str, survival: Array | float) -> np.ndarray:
    """A height of the survival curve, as this kind of plot shows it."""
    heights = {"survival": survival, "incidence": 1 - survival, "hazard": 0 - np.log(survival)}
    return np.asarray(heights[kind])


@dataclasses.dataclass
class Outline:
    """Heights are those of a survival curve, and start with the one before the first time."""

    sample: Sample
    time: Array
    height: np.ndarray
    marked: Array
    limits: Sequence[Array] = ()
    note: str = ""
    cause: Hashable = None
    begins: Array | None = None
    """Where each fall may begin, if the data do not say when it happens."""

    def median(self) -> float:
        return np.append(self.time, np.inf)[np.argmax(np.append(self.height[1:], 0) <= 0.5 + 1e-10)]


def curve_of(part: Drawable, kind: str, cause: Hashable) -> Curve | Band | Incidence | Turnbull:
    if isinstance(part, Incidence) and (kind != "incidence" or cause not in (None, part.cause)):
        raise InputError(
            f"This is the incidence of {part.cause!r}, and cannot be drawn as another curve. Pass its sample."
        )
    if cause is not None and not isinstance(part, Incidence):
        if not isinstance(part, Sample | Curve) or kind == "survival":
            raise InputError("cause= is for samples with causes, drawn with kind='incidence' or 'hazard'.")
        sample = part if isinstance(part, Sample) else part.sample
        if kind == "hazard":
            return kaplan_meier(sample.of_cause(cause))
        return aalen_johansen(sample, causes=[cause])[cause]
    if isinstance(part, Sample):
        return kaplan_meier(part) if part.right_ends is None else turnbull(part)
    return part


def outline_of(
    part: Curve | Band | Incidence | Turnbull, limits: bool, level: float, scale: Scales, method: Pointwise = "normal"
) -> Outline:
    if isinstance(part, Turnbull):
        time = np.where(part.right < np.inf, part.right, part.left)
        height = np.append(1, np.where(part.right < np.inf, part.survival, part.survival + part.mass))
        return Outline(part.sample, time, height, np.zeros(len(time), bool), begins=part.left)
    curve = part.curve if isinstance(part, Band) else part.survival if isinstance(part, Incidence) else part
    found = Outline(curve.sample, curve.time, np.append(1, curve.survival), curve.censored > 0)
    if isinstance(part, Incidence):
        found.height, found.cause = np.append(1, 1 - part.incidence), part.cause
    if isinstance(part, Band):
        ends = part(np.append(-np.inf, part.time))
        found.limits, found.note = tuple(ends), ends.note
    elif limits:
        ends = part.interval(level, scale, method=method)
        heights = [end if found.cause is None else 1 - end for end in ends]
        edges = [np.append(1, height) for height in heights]
        if is_score(method):  # these have a width before the first time too
            start = np.nextafter(curve.time[:1], -np.inf)
            first = score_limits(Survival(start), curve.sample, level, "both").low
            edges[0 if found.cause is None else 1][0] = first[0]
        found.limits, found.note = edges, ends.note
    return found
