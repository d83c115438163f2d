"""What a study's methods gave, checked and sorted by quantity."""

import difflib
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, real
from jaxboot.errors import InputError
from jaxboot.inference.groups.outcome import Test
from jaxboot.studies.power import outcomes_of

PARTS = ("estimate", "standard_error", "interval", "p_value")
_FORM = "a dict of 'estimate' and any of 'standard_error', 'interval' and 'p_value'"


class Limits(NamedTuple):
    low: Any
    high: Any
    about: Mapping[str, Any]


class Outputs(NamedTuple):
    """One method's arrays for one quantity. All have one shape, with the trials first."""

    shape: tuple[int, ...]
    truth: Array | None
    estimate: Array | None
    standard_error: Array | None
    interval: Limits | None
    p_value: Array | None


def methods_of(results: object) -> tuple[Hashable, ...]:
    """The names of the methods, or none if these are the results of a single one."""
    if not isinstance(results, Mapping) or not results:
        raise InputError(f"results must be {_FORM}, or a dict of such dicts by method. Have the trial return that.")
    single = any(name in PARTS for name in results) or not any(isinstance(part, Mapping) for part in results.values())
    return () if single else tuple(results)


def outputs_of(results: Mapping[Any, Any], truth: Tree) -> Tree:
    """`Outputs`, in dicts by any methods and then by any names that the estimates have."""
    methods = methods_of(results)
    if not methods:
        return _of_method(results, truth, "results")
    by_method = isinstance(truth, Mapping) and any(method in truth for method in methods)
    return {
        method: _of_method(results[method], truth.get(method) if by_method else truth, f"results[{method!r}]")
        for method in methods
    }


def _of_method(parts: object, truth: Tree, place: str) -> Tree:
    if not isinstance(parts, Mapping) or not parts:
        raise InputError(f"{place} must be {_FORM}. A test alone goes in as {{'p_value': test}}.")
    for name in parts:
        if name not in PARTS:
            near = difflib.get_close_matches(str(name).lower(), PARTS, 1)
            advice = f"Did you mean {near[0]!r}?" if near else "Rename it, or leave it out."
            raise InputError(f"{place} must be {_FORM}, and has {name!r}. {advice}")
    return _by_quantity(dict(parts), truth, place)


def _opened(name: str, part: Any, place: str) -> Any:
    """A part as an array, as `Limits`, or as a dict of them by quantity."""
    if name == "p_value" and isinstance(part, Test):
        return part.p_value
    if name != "interval" or isinstance(part, Mapping):
        return part
    if not isinstance(part, Limits):
        if not isinstance(part, tuple | list) or len(part) != 2:
            raise InputError(f"The interval of {place} must be a jb.Interval or a pair (low, high).")
        part = Limits(part[0], part[1], getattr(part, "about", {}))
    if isinstance(part.low, Mapping) and isinstance(part.high, Mapping) and set(part.low) == set(part.high):
        return {key: Limits(low, part.high[key], part.about) for key, low in part.low.items()}
    return part


def _by_quantity(parts: dict[str, Any], truth: Tree, place: str) -> Tree:
    parts = {name: _opened(name, parts[name], place) for name in PARTS if parts.get(name) is not None}
    if not parts or ("standard_error" in parts and "estimate" not in parts):
        raise InputError(f"{place} has no 'estimate'. Only an interval or a p-value can be judged without one.")
    first, like = next(iter(parts.items()))
    if not isinstance(like, Mapping):
        return _checked(parts, truth, place)
    if not like:
        raise InputError(f"The {first} of {place} is an empty dict.")
    for name, part in parts.items():
        if not isinstance(part, Mapping) or not set(part) <= set(like):
            raise InputError(
                f"The {name} of {place} must be a dict with names from its {first}: {', '.join(map(repr, like))}. "
                "Give a joint test as a method of its own."
            )
    return {
        key: _by_quantity(
            {name: part.get(key) for name, part in parts.items()},
            truth.get(key) if isinstance(truth, Mapping) else truth,
            f"{key!r} in {place}",
        )
        for key in like
    }


def _numbers(given: Any, what: str) -> Array:
    if isinstance(given, list | tuple) and any(getattr(entry, "ndim", 0) for entry in given):
        raise InputError(f"{what} is a sequence of arrays. Name quantities in a dict, or stack trials in one array.")
    if np.ma.is_masked(given) or getattr(given, "dtype", None) == np.bool_:
        raise InputError(f"{what} must be plain numbers, with NaN where a trial failed: no booleans, and no mask.")
    try:
        values = real(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers, not a {type(given).__name__}.") from None
    if values.ndim == 0 or values.size == 0:
        raise InputError(f"{what} needs one entry for each trial, along its first axis, as jb.study gives them.")
    return values


def _checked(parts: dict[str, Any], truth: Tree, place: str) -> Outputs:
    found: dict[str, Any] = dict.fromkeys(PARTS)
    shapes: dict[str, tuple[int, ...]] = {}
    for name, part in parts.items():
        what = f"The {name} of {place}"
        if isinstance(part, Mapping):
            raise InputError(f"{what} is a dict, and its {next(iter(parts))} is not. Give each a method of its own.")
        if name == "interval":
            found[name] = Limits(_numbers(part.low, what), _numbers(part.high, what), part.about)
            shapes |= {"low end": found[name].low.shape, "high end": found[name].high.shape}
        else:
            found[name] = outcomes_of(part) if name == "p_value" else _numbers(part, what)
            shapes[name] = found[name].shape
    shape, *others = set(shapes.values())
    if others:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise InputError(
            f"The parts of {place} need one shape, and have: {listed}. A joint test is a method by itself."
        )
    return Outputs(shape, None if set(parts) == {"p_value"} else _truth(truth, shape[1:], place), **found)


def _truth(truth: Tree, shape: tuple[int, ...], place: str) -> Array:
    if truth is None or isinstance(truth, Mapping):
        raise InputError(
            f"truth has no number for {place}. Give one number, or a dict by method, by quantity, or by both in turn."
        )
    if callable(truth):
        raise InputError("truth may be a function only in grid.performance, which hands it each scenario's keywords.")
    value = checks.number("truth", truth, scalar=False)
    if value.ndim and value.shape != shape:
        raise InputError(f"truth has the shape {value.shape}, and one trial of {place} has the shape {shape}.")
    return value + real(np.zeros(shape))
