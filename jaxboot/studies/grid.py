"""The results of a study over several scenarios."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxboot import checks
from jaxboot.calling import Tree
from jaxboot.errors import InputError, concerning
from jaxboot.inference.result import Result
from jaxboot.studies.coverage import Coverage, coverage
from jaxboot.studies.explanation import Incident, Incidents
from jaxboot.studies.performance import PerformanceGrid, by_scenario
from jaxboot.studies.power import Power, power
from jaxboot.studies.power_curve import SampleSize, read_off
from jaxboot.studies.scenarios import described
from jaxboot.studies.stopping import ByScenario, Reject, SequentialGrid, in_each_scenario


def _by_index(result: Tree) -> Tree:
    """A study's result with dicts for its plain lists and tuples, whose entries are tests and not trials."""
    if isinstance(result, dict):
        return {name: _by_index(part) for name, part in result.items()}
    if type(result) in (list, tuple):
        return {index: _by_index(part) for index, part in enumerate(result)}
    return result


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CoverageGrid(Result):
    """The coverage of each method in each scenario."""

    scenarios: list[dict[str, Any]]
    results: list[dict[str, Coverage]]
    """For each scenario, the coverage of each interval by its name."""


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class PowerGrid(Result):
    """The power in each scenario."""

    scenarios: list[dict[str, Any]]
    results: list[Power]

    def sample_size(
        self,
        power: float = 0.8,
        *,
        argument: str = "n",
        step: float | None = None,
        of: str | None = None,
        where: Mapping[str, object] | None = None,
        level: float = 0.95,
    ) -> SampleSize:
        """`jb.sample_size` with no more trials, by interpolation between the scenarios.

        `of` names one of several tests, and `where` fixes any other setting that varies, as in `{"ratio": 0.7}`.
        """
        return read_off(self.scenarios, self.results, power, argument, step, of, where, level)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Grid(Result):
    """A study's stacked results for each scenario. Its table gives each result's mean, SD and Monte Carlo error."""

    scenarios: list[dict[str, Any]]
    results: list[Tree]
    _incidents: tuple[Incident, ...] = ()

    @property
    def incidents(self) -> Incidents:
        """What plain calls would have refused or warned of, by scenario and cause."""
        return Incidents(self.scenarios, list(self._incidents))

    def coverage(self, truth: Any, level: float | None = None) -> CoverageGrid:
        """Judge every `Interval` that the trial returned, alone or in a dict.

        `level` is as for `jb.coverage`. So is `truth`, or it is a function of a scenario's keywords.
        """
        judged: list[dict[str, Coverage]] = []
        for scenario, result in zip(self.scenarios, self.results):
            named = result if isinstance(result, dict) else {"interval": result}
            intervals = {name: pair for name, pair in named.items() if isinstance(pair, tuple) and len(pair) == 2}
            if not intervals:
                raise InputError("The trial returned no interval. Return one, or a dict that holds some.")
            value = truth(**scenario) if callable(truth) else truth
            judged.append({})
            for name, pair in intervals.items():
                with concerning(f"{name!r} in {described(scenario)}"):
                    judged[-1][name] = coverage(pair, value, level)
        return CoverageGrid(self.scenarios, judged)

    def performance(self, truth: Any, *, level: float | None = None, alpha: float = 0.05) -> PerformanceGrid:
        """`jb.performance` in each scenario. `truth`, or any part of it, may be a function of a scenario's keywords."""
        return by_scenario(self.scenarios, self.results, truth, level, alpha)

    def power(self, alpha: float = 0.05, *, of: str | None = None) -> PowerGrid:
        """`jb.power` in each scenario. If the trial returned more than its tests, `of` names them in its dict."""
        found = []
        for scenario, result in zip(self.scenarios, self.results):
            if of is not None and not isinstance(result, dict):
                raise InputError("of= names a part of a dict, and the trial returned none. Leave it out.")
            chosen = result if of is None else result[checks.choice("result", of, result)]
            with concerning(described(scenario)):
                found.append(power(_by_index(chosen), alpha))
        return PowerGrid(self.scenarios, found)

    def sequential(
        self, boundaries: ByScenario, *, reject: Reject | None = None, futility: ByScenario | None = None, of: str = "z"
    ) -> SequentialGrid:
        """`jb.sequential` in each scenario. `boundaries` and `futility` may be functions of a scenario's keywords."""
        return in_each_scenario(self.scenarios, self.results, boundaries, reject, futility, of)
