"""What a column of the crossing is, and what it gives for one table."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

LEVELS = (0.5, 0.88, 0.95, 0.985, 0.995)


def flat(tree):
    """All the numbers of a value, in one order."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)]).astype(float)


def limits_of(interval):
    """`interval(level)` at each of the levels, as an array of the low and the high limits."""
    return {level: np.array([flat(end) for end in interval(level)]) for level in LEVELS}


@dataclasses.dataclass
class Answer:
    estimate: np.ndarray | None = None
    limits: dict | None = None
    p_value: np.ndarray | None = None
    null: float = 0.0
    """The value that `p_value` tests, if there are limits too."""
    drawn: bool = True
    """False if the limits came from a formula, although the method drew replicates."""
    evidence: object = None
    """Whatever the method's own oracles need."""


@dataclasses.dataclass(frozen=True)
class Method:
    name: str
    run: Callable
    """From a `Data` to an `Answer`."""
    covers: tuple[str, ...] = ()
    """The public names that it puts to the test."""
    program: str | None = None
    """Methods with the same word here share their compiled programs. One that compiles nothing has None."""
    replicates: int | None = None
    """How many it draws, if it has Monte Carlo error."""
    local: bool = False
    """Whether it depends only on what has happened by the time that is read."""
    jackknife: Callable | None = None
    """From a `Data` to the jackknife's 95% limits of the same quantity, under the same scheme."""
    oracles: tuple[Callable, ...] = ()
    """Further checks, from a `Data` and its `Answer` to failures."""
    sizes: str = "both"
    """"both"; "small"; or "largest", for what is too slow to compile for more than one table of a design."""
    layouts: bool = True
    robust_with_id: bool = False
    """Whether `id=` makes its errors robust, so that a table with ids is like only another with ids."""
    skips: tuple[str, ...] = ()
    """Designs that would each cost it a slow program of their own, and that it is spared."""

    def meets(self, design):
        return design.name not in self.skips
