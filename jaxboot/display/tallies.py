"""How many are at risk, have died and have been censored at chosen times."""

from collections.abc import Hashable
from typing import Literal

import numpy as np

from jaxboot.calling import Array
from jaxboot.data.sample import Sample


def tallies(
    sample: Sample, times: np.ndarray, sizes: Array, cause: Hashable = None, slack: float = 0.0
) -> dict[str, np.ndarray]:
    """Sums of the rows' `sizes`. Deaths, of `cause` if one is named, and censorings are summed up to each time.

    A time may be off by `slack`. At the curve's start, those who enter then are at risk.
    """

    def summed(keys: Array, values: Array, ends: np.ndarray, side: Literal["left", "right"]) -> np.ndarray:
        order = np.argsort(keys, kind="stable")
        return np.append(0, np.cumsum(values[order]))[np.searchsorted(keys[order], ends, side)]

    entered, early, late = sizes.sum(), times - slack, times + slack
    if sample.entry is not None:
        first = sample.entry == sample.entry[sizes > 0].min()
        at_start = summed(sample.entry, sizes * first, late, "right")
        entered = at_start + summed(sample.entry, sizes * ~first, early, "left")
    at_risk = entered - summed(sample.time, sizes, early, "left")
    return {
        "at_risk": np.where(at_risk > 1e-12 * sizes.sum(), at_risk, 0),
        "deaths": summed(sample.time, sizes * sample.died_of(cause), late, "right"),
        "censored": summed(sample.time, sizes * (sample.event < 0.5) * sample.is_last, late, "right"),
    }
