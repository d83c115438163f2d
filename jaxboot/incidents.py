"""What a plain call would have refused or warned of, where a study's trial cannot see its values.

A check leaves its verdict in the trial's trace as a named value, which the study reads out and counts
(`studies/marks.py`). Outside a study no mark is made.
"""

from contextlib import AbstractContextManager

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name

from jaxboot.calling import Number, seen

PREFIX = "jaxboot incident: "

_counting = jax.make_user_context(False)
"""JAX files its traces under this, so a user's jitted helper is traced again within a study."""


def counting(wanted: bool = True) -> AbstractContextManager[object]:
    """Whether the checks that are traced within this leave their marks."""
    return _counting(wanted)


def note(condition: Number, cause: str) -> None:
    """Have a study count the trials in which a traced condition holds anywhere.

    `cause` is a fixed clause that completes "In 12 of 1,000 trials, ...".
    """
    if _counting.value and isinstance(condition, jax.core.Tracer):
        checkpoint_name(jnp.any(condition), PREFIX + cause)


def found(condition: Number, cause: str) -> bool:
    """Whether there is a fault to refuse or warn of now. One that is traced is left for a study to count."""
    note(condition, cause)
    return seen(condition)
