"""The scenarios of a grid: how they are listed, named and told apart."""

import itertools
from collections.abc import Hashable, Mapping

import jax
import numpy as np

from jaxboot.errors import InputError

Scenario = dict[str, object]


def listed(scenarios: object) -> list[Scenario]:
    """Every combination of a dict of lists, or a list of dicts as it is."""
    if isinstance(scenarios, Mapping) and all(
        isinstance(v, list | tuple | range | np.ndarray) for v in scenarios.values()
    ):
        values = (v.tolist() if isinstance(v, np.ndarray) else v for v in scenarios.values())
        scenarios = [dict(zip(scenarios, combination)) for combination in itertools.product(*values)]
    if (
        not isinstance(scenarios, list | tuple)
        or not scenarios
        or not all(isinstance(s, Mapping) and s for s in scenarios)
    ):
        raise InputError("scenarios must be a dict of lists, such as {'n': [25, 50]}, or a list of dicts.")
    return [dict(scenario) for scenario in scenarios]


def described(scenario: Mapping[str, object]) -> str:
    """A scenario in a few words; none if it sets nothing."""
    settings = [f"{name}={getattr(value, '__name__', value)!s:.40}" for name, value in scenario.items()]
    return f"scenario {', '.join(settings)}" if settings else ""


def identity(value: object) -> Hashable:
    """Equal for values that a trial cannot tell apart."""
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.generic):
        return type(value), repr(value)
    if isinstance(value, list | tuple):
        return type(value), tuple(map(identity, value))
    return id(value)


def layout(value: object) -> Hashable | None:
    """Equal for values that differ in their numbers alone, such as two Weibull distributions. None for any other."""
    leaves, structure = jax.tree.flatten(value, is_leaf=_is_unsorted)
    kinds = tuple(map(_kind, leaves))
    return (structure, kinds) if kinds and None not in kinds else None


def _is_unsorted(part: object) -> bool:
    """Whether this is a dict whose order JAX would change."""
    return isinstance(part, dict) and list(part) != sorted(map(str, part))


def _kind(leaf: object) -> Hashable | None:
    """None unless JAX computes with this as Python and NumPy do, which it does not with NumPy's narrow types."""
    if type(leaf) is float or (type(leaf) is int and abs(leaf) < 2**31):
        return "number"
    if isinstance(leaf, jax.Array):
        return jax.typeof(leaf)
    if isinstance(leaf, np.ndarray | np.generic) and not np.ma.isMaskedArray(leaf) and leaf.dtype in (float, np.int64):
        return leaf.shape, leaf.dtype
    return None
