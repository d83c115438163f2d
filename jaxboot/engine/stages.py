"""A task as several programs, each of which other tasks may share. A batch passes through them in turn."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxboot.calling import Array, Tree, unshared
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
    """On a CPU it stands in for the `Call` of a block that holds one batch. The last stage gives the results."""

    def __init__(self, stages: Sequence[Stage], batch: int) -> None:
        self.stages, self.offsets = stages, np.arange(batch, dtype=np.int32)
        self.leaves = [[jax.tree.leaves(unshared(stage.shared)) for stage in stages], *(np.int32(0),) * 3]

    def ready(self, targets: Sequence[jax.Device], shown: bool | str, compiler: dict[str, str] | None) -> Ready:
        """As `Call.ready`."""
        results: list[Tree] = [self.offsets]
        made = []
        for function, shared, takes in self.stages:
            call = Call(_stage, (shared, *(results[k] for k in takes)), {"function": function})
            made.append(call.ready(targets, shown, compiler))
            results.append(jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), made[-1].shapes))
        programs = {device: self._joined([ready.programs[device] for ready in made]) for device in targets}
        shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct((1, *leaf.shape), leaf.dtype), made[-1].shapes)
        return Ready(programs, shapes, " ".join(ready.digest for ready in made))

    def _joined(self, programs: list[jax.stages.Compiled]) -> Any:
        def block(shared: list[list[Array]], start: np.int32, stop: np.int32, batches: np.int32) -> list[Array]:
            results = [[np.minimum(start + self.offsets, stop - 1)]]
            for stage, program, leaves in zip(self.stages, programs, shared):
                results.append(program(*leaves, *(leaf for k in stage.takes for leaf in results[k])))
            return [np.asarray(leaf)[None] for leaf in results[-1]]

        return block
