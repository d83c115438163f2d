"""Which scenarios of a grid can share a program.

An argument that holds only numbers becomes an input of the program, unless the trial needs its value: to branch on,
as a size, or for NumPy. Tracing the trial shows that. Each value of such an argument gets a program of its own.
"""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax

from jaxboot import incidents
from jaxboot.calling import Array, Tree, recording
from jaxboot.engine.devices import Settings
from jaxboot.engine.reach import Reach
from jaxboot.errors import concerning, muted
from jaxboot.inference.result import Interval
from jaxboot.studies.scenarios import Scenario, described, identity, layout
from jaxboot.studies.trial_task import Trials, sketch_of, trials_of

_Notes = dict[jax.tree_util.KeyPath, Mapping[str, object]]
"""Each interval's level and method. They are not among its leaves, so they go round the engine."""


class Family(NamedTuple):
    """Scenarios that share a program."""

    positions: list[int]
    tasks: list[Trials]
    notes: _Notes

    def annotated(self, results: Tree) -> Tree:
        for path, interval in _intervals(results):
            if self.notes[path]:
                interval.about = self.notes[path]
        return results


class _Course(NamedTuple):
    """What may not change when an argument becomes an input."""

    structure: jax.tree_util.PyTreeDef
    types: list[object]
    notes: _Notes
    answers: list[bool]
    """Whether each of jaxboot's choices could see its values."""
    shifts: int
    """They grow with each whole number that is raised to a traced whole power. To JAX, `10 ** -k` is no fraction."""


def _take_notes(notes: _Notes, result: Tree) -> None:
    notes.update((path, interval.about) for path, interval in _intervals(result))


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

    def family(self, positions: list[int], inputs: Sequence[str] = ()) -> Family:
        """Scenarios that are alike in all but these arguments."""
        numbers, notes = self._numbers(positions, inputs), _Notes()
        with self._tracing(positions[0], inputs) as trial:
            task = trials_of(trial, self.seed, self.settings, functools.partial(_take_notes, notes), numbers[0])
        return Family(positions, [dataclasses.replace(task, numbers=own) for own in numbers], notes)

    def course(self, position: int, numbers: Mapping[str, Tree]) -> _Course:
        """A scenario's course with these inputs. With none, any error that its values cause is raised here."""
        notes, answers = _Notes(), list[bool]()
        with muted(), self._tracing(position, list(numbers)) as trial, recording(answers):
            traced, shapes = sketch_of(trial, self.seed, self.settings, functools.partial(_take_notes, notes), numbers)
        leaves, structure = jax.tree.flatten(shapes)
        shifts = sum(step.primitive.name == "shift_right_logical" for step in traced.eqns)
        return _Course(structure, [(leaf.shape, leaf.dtype) for leaf in leaves], notes, answers, shifts)

    @contextlib.contextmanager
    def _tracing(self, position: int, inputs: Sequence[str]) -> Iterator[Callable[..., Tree]]:
        """The trial with all but its inputs filled in. Errors and warnings within this name those settings."""
        fixed = {name: value for name, value in self.scenarios[position].items() if name not in inputs}
        try:
            with concerning(described(fixed)), incidents.counting(self.counted):
                yield functools.partial(self.trial, **fixed) if fixed else self.trial
        except Exception as error:
            if fixed:
                error.add_note(f"This arose in {described(fixed)}.")
            raise

    def _numbers(self, positions: list[int], inputs: Sequence[str]) -> list[dict[str, Tree]]:
        return _of_one_type([{name: self.scenarios[position][name] for name in inputs} for position in positions])

    def _split(self, positions: list[int]) -> Iterator[Family]:
        def needed_values(position: int) -> Hashable:
            return frozenset((name, identity(v)) for name, v in self.scenarios[position].items() if name in self.static)

        for part in _parted(positions, needed_values):
            first = self.scenarios[part[0]]
            inputs = [name for name in first if name not in self.static and layout(first[name])]
            if len(_parted(part, needed_values)) > 1:  # an earlier part has shown that another argument is needed
                yield from self._split(part)
            elif not inputs or self._may_share(part, inputs):
                yield self.family(part, inputs)
            else:
                inputs.sort(key=lambda name: type(first[name]) is not int)  # sizes are the likeliest, and fail soonest
                self.static.add(next((name for name in inputs[:-1] if not self._may_share(part, [name])), inputs[-1]))
                yield from self._split(part)

    def _may_share(self, positions: list[int], inputs: list[str]) -> bool:
        """Whether the trial neither fails nor takes another course with these arguments as inputs."""

        def types(position: int) -> Hashable:
            return tuple(map(type, jax.tree.leaves([self.scenarios[position][name] for name in inputs])))

        numbers = self._numbers(positions, inputs)[0]
        try:
            shared = self.course(positions[0], numbers)
        except Exception:  # if the trial has a fault of its own, a scenario will raise it again when it is alone
            return False
        for position, *_ in _parted(positions, types):
            if self.course(position, {}) != shared:
                shared = self.course(positions[0], numbers)  # JAX keeps a jitted helper's trace, but not its answers
                if self.course(position, {}) != shared:
                    return False
        return True


def _of_one_type(numbers: list[dict[str, Tree]]) -> list[dict[str, Tree]]:
    """The same, with floats for Python's ints wherever another scenario has a float, as in `[0.5, 1]`."""
    has_float = jax.tree.map(lambda *leaves: float in map(type, leaves), *numbers)
    return [jax.tree.map(lambda leaf, widen: float(leaf) if widen else leaf, own, has_float) for own in numbers]
