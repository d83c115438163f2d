"""A task as several programs, each of which other tasks may share. A batch passes through them in turn."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxboot.calling import Array, Tree
from jaxboot.engine import platforms
from jaxboot.engine.kernels import Call, Ready


class Stage(NamedTuple):
    """`function(shared, *given)` for one batch. Equal stages of different tasks are compiled once."""

    function: Callable[..., Tree]
    shared: Tree
    """What all batches have in common."""
    takes: Sequence[int]
    """What it is given: 0 for the item numbers, and `k` for the result of the `k`-th stage."""


def _stage(shared: Tree, *given: Tree, function: Callable[..., Tree]) -> Tree:
    with platforms.using("cpu"):
        return function(shared, *given)


class Chain:
    """Stages, as the CPU's program for a block that holds one batch. The last stage gives the results."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages, self.shared = stages, [stage.shared for stage in stages]

    def ready(
        self, batch: int, targets: Sequence[jax.Device], shown: bool | str, compiler: dict[str, str | int] | None
    ) -> Ready:
        """As `Call.ready`. The programs take the leaves of `shared`, then the first item, the stop, and 1."""
        results: list[Tree] = [np.zeros(batch, np.int32)]
        made = []
        for function, shared, takes in self.stages:
            call = Call(_stage, (shared, *(results[k] for k in takes)), {"function": function})
            made.append(call.ready(targets, shown, compiler))
            results.append(jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), made[-1].shapes))
        programs = {device: self._joined(batch, [ready.programs[device] for ready in made]) for device in targets}
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((1, *leaf.shape), leaf.dtype), made[-1].shapes)
        return Ready(programs, shapes, " ".join(ready.digest for ready in made))

    def _joined(self, batch: int, programs: list[jax.stages.Compiled]) -> Any:
        ends = np.cumsum([0, *(len(jax.tree.leaves(shared)) for shared in self.shared)])

        def block(*args: Array) -> list[Array]:
            start, stop, _ = args[-3:]
            results = [[np.minimum(start + np.arange(batch, dtype=np.int32), stop - 1)]]
            for number, (stage, program) in enumerate(zip(self.stages, programs)):
                given = [leaf for k in stage.takes for leaf in results[k]]
                results.append(program(*args[ends[number] : ends[number + 1]], *given))
            return [np.asarray(leaf)[None] for leaf in results[-1]]

        return block
