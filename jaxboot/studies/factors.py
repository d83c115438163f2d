"""The settings that tell a grid's scenarios apart."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from jaxboot import checks
from jaxboot.errors import InputError

Scenarios: TypeAlias = Sequence[Mapping[str, Any]]
Setting: TypeAlias = int | float | str

UNSET = ""
"""The setting of a scenario that lacks the keyword."""


def _plain(value: Any) -> Setting:
    value = value.item() if hasattr(value, "item") and getattr(value, "ndim", None) == 0 else value
    if isinstance(value, int | float | str):
        return "nan" if value != value else value
    return getattr(value, "__name__", None) or repr(value)


def plain(scenarios: Scenarios) -> list[dict[str, Setting]]:
    """Each scenario's settings, as numbers or words. Functions that share a name, as lambdas do, are numbered."""
    rows: list[dict[str, Setting]] = [{} for _ in scenarios]
    for name in dict.fromkeys(name for scenario in scenarios for name in scenario):
        namesakes: dict[Setting, list[object]] = {}
        for row, scenario in zip(rows, scenarios):
            value = scenario.get(name, UNSET)
            row[name] = _plain(value)
            if hasattr(value, "__name__"):
                known = namesakes.setdefault(row[name], [])
                if value not in known:
                    known.append(value)
                if position := known.index(value):
                    row[name] = f"{row[name]} {position + 1}"
    return rows


def is_numeric(settings: Iterable[Setting]) -> bool:
    """Whether these can be placed on an axis."""
    return all(not isinstance(setting, str | bool) and math.isfinite(setting) for setting in settings)


def levels(rows: Scenarios, name: str) -> list[Any]:
    """The distinct plain settings of a factor: numbers in their order, and anything else as it came."""
    found = list(dict.fromkeys(row[name] for row in rows))
    return found if any(isinstance(setting, str) for setting in found) else sorted(found)


def varied(rows: Scenarios) -> list[str]:
    """The factors that have more than one plain setting."""
    return [name for name in rows[0] if len(levels(rows, name)) > 1]


def written(setting: Setting) -> str:
    if setting == UNSET:
        return "unset"
    return f"{setting:.6g}" if isinstance(setting, float) else str(setting)


def in_words(row: Mapping[str, Setting], names: Iterable[str]) -> str:
    return ", ".join(f"{name}={written(row[name])}" for name in names)


def matching(scenarios: Scenarios, where: Mapping[str, object] | None) -> list[int]:
    """The positions of the scenarios that have these settings. A list allows any of its settings."""
    rows, kept = plain(scenarios), list(range(len(scenarios)))
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where must be a dict of settings, such as {{'n': 50}}, not {where!r}.")
    for name, wanted in (where or {}).items():
        checks.choice("setting", name, rows[0])
        allowed = [wanted, *wanted] if isinstance(wanted, list) else [wanted]
        found = [i for i in kept if any(_is(one, scenarios[i].get(name), rows[i][name]) for one in allowed)]
        if not found:
            settings = ", ".join(map(repr, levels([rows[i] for i in kept], name)))
            raise InputError(f"No scenario is left with {name}={wanted!r}: choose from {settings}.")
        kept = found
    return kept


def _is(wanted: object, value: object, setting: Setting) -> bool:
    if hasattr(wanted, "__name__"):
        return wanted == value
    other = _plain(wanted)
    if isinstance(other, str) or isinstance(setting, str):
        return other == setting
    return math.isclose(other, setting, rel_tol=1e-12)
