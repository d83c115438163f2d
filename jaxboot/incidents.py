"""What a plain call would have refused or warned of, where a study's trial cannot see its values.

A check leaves its verdict in the trial's trace as a named value, which the study reads out and counts
(`studies/marks.py`). Outside a study no mark is made.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jax.extend import core

from jaxboot.calling import Number, arrays, recording

_PREFIX = "jaxboot incident: "

_counting = jax.make_user_context(False)
"""JAX files its traces under this, so a user's jitted helper is traced again within a study."""


def counting(wanted: bool = True) -> AbstractContextManager[object]:
    """Whether the checks that are traced within this leave their marks."""
    return _counting(wanted)


def are_counted() -> bool:
    """Whether a study is tracing its trial."""
    return _counting.value


@contextmanager
def unwatched() -> Iterator[None]:
    """Trace code that is just as blind in a plain call, as a replicate's is, or whose results nobody sees."""
    with counting(False), recording(None):
        yield


def note(condition: Number, cause: str) -> None:
    """Have a study count the trials in which a traced condition holds anywhere.

    `cause` is a fixed clause that completes "In 12 of 1,000 trials, ...".
    """
    if are_counted() and isinstance(condition, jax.core.Tracer):
        checkpoint_name(jnp.any(condition), _PREFIX + cause)


def found(condition: Number, cause: str) -> bool:
    """Whether there is a fault to refuse or warn of now. One that is traced is left for a study to count."""
    note(condition, cause)
    xp = arrays(condition)
    return xp is not jnp and bool(xp.any(condition))


def cause_of(equation: core.JaxprEqn) -> str | None:
    """The cause that an equation of a trace marks, if it is a mark."""
    name = equation.params["name"] if equation.primitive.name == "name" else ""
    return name.removeprefix(_PREFIX) if name.startswith(_PREFIX) else None
