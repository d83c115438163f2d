"""What a concrete interval has to say about itself."""

import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, Tree, if_concrete, seen
from jaxboot.errors import concerning, warn
from jaxboot.numerics import safe
from jaxboot.statistics.estimand import Keys, Range
from jaxboot.statistics.statistic import Statistic, estimand_of
from jaxboot.trees import each

_NEGLIGIBLE = 0.2
"""Failures can move a limit once they are this share of the tail beyond it."""


def _elements(mask: Array) -> str:
    if not np.ndim(mask):
        return ""
    positions = np.flatnonzero(mask)
    noun = "elements" if len(positions) > 1 else "element"
    listed = ", ".join(map(str, positions[:8]))
    if len(positions) > 8:
        listed += ", ..."
    return f" ({noun} {listed})"


def check_spread(flat: Array, cause: str) -> None:
    """Warn where `flat` says that a method has seen no variation at all."""
    if incidents.found(flat, "an interval was a single point"):
        warn(f"{cause}{_elements(np.asarray(flat))}, so the interval is a single point and shows no sampling error.")


def check_errors(errors: Tree) -> None:
    """`check_spread` for a tree of standard errors."""
    each(lambda error: check_spread(error == 0, "The standard error is 0"), errors)


def check_failures(failed: Array, total: int, tail: Array) -> None:
    """Warn where the failed replicates, had they had values, could have moved a limit that cuts off this tail."""
    if not seen(many := failed > _NEGLIGIBLE * tail * total):
        return
    count = np.max(failed)
    warn(
        f"{count:,} of {total:,} replicates failed{_elements(many)}. Limits and p-values rest on the others alone, "
        f"and each tail's share could be off by {count / total:.2g}. Choose a statistic that fails less often."
    )


@if_concrete
def check_within(low: Array | np.generic, high: Array, bounds: Range, instead: str = "") -> None:
    """Warn where a finite limit is a value that the quantity cannot take."""
    slack = 8 * safe.rounding(np.asarray(low).dtype) * max(abs(float(end)) for end in (*bounds, 0) if np.isfinite(end))
    ends = np.stack([low, high])
    if (outside := np.isfinite(ends) & ((ends < bounds[0] - slack) | (ends > bounds[1] + slack))).any():
        negative = bounds[0] == 0 and (ends[outside] < 0).any()
        way = 'scale="logit"' if bounds == (0, 1) else 'scale="log"' if negative else "the percentile or BCa interval"
        warn(
            f"A limit, {ends[outside][0]:g}{_elements(outside.any(0))}, lies outside the possible range of "
            f"{bounds[0]:g} to {bounds[1]:g}. Use {instead or way}, which keeps within it."
        )


@if_concrete
def check_range(interval: tuple[Tree, Tree], statistic: Statistic | None, path: Keys = (), instead: str = "") -> None:
    """`check_within` for each part of an interval for this statistic."""
    low, high = interval
    if isinstance(low, dict):
        for name in low:
            with concerning(repr(name)):
                check_range((low[name], high[name]), statistic, (*path, name), instead)
    elif isinstance(low, np.ndarray | np.generic):
        check_within(low, high, estimand_of(statistic, path).range, instead)
