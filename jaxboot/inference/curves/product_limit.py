"""The columns of a Kaplan-Meier table."""

from typing import Protocol

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.inference.curves.variance import log_survival_variance
from jaxboot.numerics.loops import added_at, running
from jaxboot.statistics.replicate import Replicate


class CurveColumns(Protocol):
    """What the bands and their tests read of a `Curve`."""

    @property
    def time(self) -> Array: ...

    @property
    def survival(self) -> Array: ...

    @property
    def greenwood(self) -> Array: ...

    @property
    def deaths(self) -> Array: ...

    @property
    def sample(self) -> Sample: ...


@formula
def curve_columns(sample: Sample, *, platform: str | None) -> dict[str, Array]:
    """The arrays of a `Curve`, with an entry for each row. Tied rows repeat one entry."""

    def compute() -> dict[str, Array]:
        xp, row, time = arrays(), Replicate(sample, sample.frequency), sample.time
        last = running("minimum", xp.where(time < xp.roll(time, -1), xp.arange(len(time)), len(time) - 1), reverse=True)
        leaves = 1 if sample.id is None else xp.where(sample.is_last, 1, sample.event)
        deaths, exits = (
            added_at(xp.zeros(len(time)), last, row.weights * kind)[last] for kind in (sample.event, leaves)
        )
        survival = xp.where(xp.isnan(time[0]), np.nan, row.survival[last])
        counts = {"at_risk": row.tie_at_risk, "deaths": deaths, "censored": exits - deaths}
        return {"time": time, "survival": survival, "greenwood": log_survival_variance(row)[last], **counts}

    return platforms.on_platform(platform, compute)
