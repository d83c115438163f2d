"""Which scenarios of a grid can share a program.

An argument that holds only numbers becomes an input of the program, unless the trial needs its value: to branch on,
as a size, or for NumPy. Tracing the trial shows that. Each value of such an argument gets a program of its own.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import jax

from jaxboot import incidents
from jaxboot.calling import Array, Tree, recording
from jaxboot.engine.devices import Settings
from jaxboot.engine.reach import Reach
from jaxboot.errors import concerning, muted
from jaxboot.inference.result import Interval
from jaxboot.studies.scenarios import Scenario, described, identity, layout
from jaxboot.studies.trial_task import Trials, trials_of


class Traced(NamedTuple):
    """A trial's task, and what else its trace showed."""

    task: Trials
    notes: dict[jax.tree_util.KeyPath, Mapping[str, object]]
    """Each interval's level and method. They are not among its leaves, so they go round the engine."""
    answers: list[bool]
    """Whether jaxboot's choices could see their values, in turn."""

    def course(self) -> object:
        """What may not change when an argument becomes an input."""
        program = self.task.program
        leaves, structure = jax.tree.flatten(program.shapes)
        kinds = [(leaf.shape, leaf.dtype) for leaf in leaves]
        return structure, kinds, self.notes, self.answers, program.integer_powers  # to JAX, 10 ** -k is no fraction

    def annotate(self, results: Tree) -> Tree:
        for path, interval in _intervals(results):
            if self.notes[path]:
                interval.about = self.notes[path]
        return results


class Family(NamedTuple):
    """Scenarios that share a program."""

    positions: list[int]
    tasks: list[Trials]
    traced: Traced


def _intervals(tree: Tree) -> list[tuple[jax.tree_util.KeyPath, Interval]]:
    parts = jax.tree.leaves_with_path(tree, is_leaf=lambda part: isinstance(part, Interval))
    return [(path, part) for path, part in parts if isinstance(part, Interval)]


def _parted(positions: Iterable[int], by: Callable[[int], Hashable]) -> list[list[int]]:
    parts: dict[Hashable, list[int]] = {}
    for position in positions:
        parts.setdefault(by(position), []).append(position)
    return list(parts.values())


@dataclasses.dataclass
class Sharing:
    """A grid that is being sorted into families."""

    trial: Callable[..., Tree]
    scenarios: list[Scenario]
    seed: Array
    settings: Settings
    static: set[str]
    """The arguments whose values the trial is known to need."""
    counted: bool = True
    """Whether the trial's checks leave marks."""

    def families(self) -> Iterator[Family]:
        """Each is traced when its turn comes."""
        if any(self.scenarios) and Reach(self.trial).tests_types:
            self.static.update(*self.scenarios)

        def form(position: int) -> Hashable:
            return frozenset((name, layout(v) or identity(v)) for name, v in self.scenarios[position].items())

        for positions in _parted(range(len(self.scenarios)), form):
            yield from self._split(positions)

    def alone(self, position: int) -> Traced:
        """A scenario with all its values in sight. Any error that they cause is raised here."""
        scenario = self.scenarios[position]
        try:
            with concerning(described(scenario)):
                return self._traced(scenario, {})
        except Exception as error:
            if scenario:
                error.add_note(f"This arose in {described(scenario)}.")
            raise

    def _traced(self, scenario: Scenario, numbers: dict[str, Tree]) -> Traced:
        fixed = {name: value for name, value in scenario.items() if name not in numbers}
        trial = functools.partial(self.trial, **fixed) if fixed else self.trial
        notes: dict[jax.tree_util.KeyPath, Mapping[str, object]] = {}
        answers: list[bool] = []

        def watch(result: Tree) -> None:
            notes.update((path, interval.about) for path, interval in _intervals(result))

        with incidents.counting(self.counted), recording(answers):
            return Traced(trials_of(trial, self.seed, self.settings, watch, numbers), notes, answers)

    def _split(self, positions: list[int]) -> Iterator[Family]:
        def needed_values(position: int) -> Hashable:
            return frozenset((name, identity(v)) for name, v in self.scenarios[position].items() if name in self.static)

        for part in _parted(positions, needed_values):
            first = self.scenarios[part[0]]
            names = [name for name in first if name not in self.static and layout(first[name])]
            if len(_parted(part, needed_values)) > 1:  # an earlier part has shown that another argument is needed
                yield from self._split(part)
            elif not names:
                traced = self.alone(part[0])
                yield Family(part, [traced.task] * len(part), traced)
            elif family := self._family(part, names):
                yield family
            else:
                names.sort(key=lambda name: type(first[name]) is not int)  # sizes are the likeliest, and fail soonest
                self.static.add(next((name for name in names[:-1] if not self._family(part, [name])), names[-1]))
                yield from self._split(part)

    def _family(self, positions: list[int], names: list[str]) -> Family | None:
        """These scenarios with these arguments as inputs; None if the trial would then fail, or take another course."""
        given = {position: {name: self.scenarios[position][name] for name in names} for position in positions}
        first, numbers = self.scenarios[positions[0]], _of_one_type(list(given.values()))
        try:
            with concerning(described({name: first[name] for name in first if name not in names})):
                shared = self._traced(first, numbers[0])
        except Exception:  # if the trial has a fault of its own, a scenario will raise it again when it is alone
            return None
        typical = _parted(positions, lambda position: tuple(map(type, jax.tree.leaves(given[position]))))
        with muted():
            for position, *_ in typical:
                if self.alone(position).course() != shared.course():
                    shared = self._traced(first, numbers[0])  # JAX keeps a jitted helper's trace, and not its answers
                    if self.alone(position).course() != shared.course():
                        return None
        return Family(positions, [dataclasses.replace(shared.task, numbers=own) for own in numbers], shared)


def _of_one_type(numbers: list[dict[str, Tree]]) -> list[dict[str, Tree]]:
    """The same, with floats for Python's ints wherever another scenario has a float, as in `[0.5, 1]`."""
    has_float = jax.tree.map(lambda *leaves: float in map(type, leaves), *numbers)
    return [jax.tree.map(lambda leaf, widen: float(leaf) if widen else leaf, own, has_float) for own in numbers]
