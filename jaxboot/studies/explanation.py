"""What a study has to say about its trials, counted by cause and scenario."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Tree, seen
from jaxboot.errors import warn
from jaxboot.inference.result import Shown
from jaxboot.studies.scenarios import Scenario, described
from jaxboot.trees import named_leaves

_NAN = "gave NaN"


class Incident(NamedTuple):
    """The trials of one scenario that met one cause."""

    scenario: int
    """Its position in the grid."""
    cause: str
    trials: int
    first: int
    """The number of the first of them."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Incidents(Shown):
    """What plain calls would have refused or warned of in a grid's trials, with a row for each scenario and cause."""

    scenarios: list[Scenario]
    rows: list[Incident]

    def __len__(self) -> int:
        return len(self.rows)


def counted(scenario: int, results: Tree, met: Mapping[str, np.ndarray]) -> list[Incident]:
    """A scenario's incidents: the causes that its trials `met`, and any NaN in the first result that has one."""
    for name, leaf in named_leaves(results):
        if leaf.dtype.kind == "f" and seen(lost := (leaf != leaf).reshape(len(leaf), -1).any(1)):
            met = {**met, f"{_NAN} in {name!r}" if name else _NAN: lost}
            break
    return [Incident(scenario, cause, int(flags.sum()), int(flags.argmax())) for cause, flags in met.items()]


def explain(rows: Sequence[Incident], scenarios: Sequence[Scenario], trials: int, call: str) -> None:
    """Warn once of each cause, and say how to see a trial's full message. `call` has the trial's name and the key."""
    by_cause: dict[str, list[Incident]] = {}
    for row in rows:
        by_cause.setdefault(row.cause, []).append(row)
    examples = []
    for cause, own in by_cause.items():
        worst = max(own, key=lambda row: row.trials)
        count = f"{sum(row.trials for row in own):,} of {trials * len(scenarios):,} trials"
        where = f"first in trial {worst.first}"
        if len(own) > 1:
            where = f"{len(own):,} scenarios; most in {described(scenarios[worst.scenario])}: {worst.trials:,}, {where}"
        elif scenarios[worst.scenario]:
            where = f"all in {described(scenarios[worst.scenario])}, {where}"
        warn(f"{count} {cause} ({where})." if cause.startswith(_NAN) else f"In {count}, {cause} ({where}).")
        examples.append(worst)
    scenario = scenarios[examples[0].scenario]
    option = ""
    if scenario:
        is_plain = all(value is None or type(value) in (bool, int, float, str) for value in scenario.values())
        option = f", scenario={scenario!r}" if is_plain else f", scenario=grid.scenarios[{examples[0].scenario}]"
    advice = f"For a trial's full message, run it alone: jb.replay({call}, number={examples[0].first}{option})."
    warn(f"{advice} The grid's .incidents has the counts by scenario." if scenario else advice)
