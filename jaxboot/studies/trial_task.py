"""A trial function as a task for the engine."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxboot import incidents
from jaxboot.calling import Array, Tree, precision
from jaxboot.engine import devices as hardware
from jaxboot.engine.batches import over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.programs import Program, Watch, sketch
from jaxboot.errors import InputError
from jaxboot.studies.marks import evaluated
from jaxboot.trees import pytree, static


def key_of(seed: Array, trial: Array | int) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32"), trial)


class Outcomes(NamedTuple):
    """What trials gave, stacked by trial."""

    results: Tree
    marks: Array
    """Bytes, with a bit for each of the program's causes: whether the trial met it."""


@pytree
class Trials:
    """Item `i` is the trial at `jax.random.fold_in(key, i)`."""

    seed: Array
    program: Program = static()
    numbers: dict[str, Tree] = dataclasses.field(default_factory=dict)
    """The scenario's arguments that the program takes as inputs, so that other scenarios can share it."""

    def __call__(self, items: Array) -> Outcomes:
        return over_batch(self._one, items)

    def _one(self, item: Array) -> Outcomes:
        inputs, causes = _inputs(key_of(self.seed, item), self.numbers), self.program.causes
        if causes:
            with incidents.counting():
                jaxpr, constants, structure = self.program.traced(*inputs)
            leaves, marks = evaluated(jaxpr, constants, jax.tree.leaves(inputs))
            result = jax.tree.unflatten(structure, leaves)
        else:
            result, marks = self.program(*inputs), {}
        packed = [jnp.zeros((), np.uint8)] * (len(causes) // 8 + 1)
        for bit, cause in enumerate(causes):
            packed[bit // 8] |= jnp.asarray(marks.get(cause, False), np.uint8) << (bit % 8)
        return Outcomes(jax.tree.map(jnp.asarray, result), jnp.stack(packed))

    def met(self, marks: np.ndarray) -> dict[str, np.ndarray]:
        """For each cause that any of these trials met, which did."""
        bits = {cause: marks[:, bit // 8] >> (bit % 8) & 1 for bit, cause in enumerate(self.program.causes)}
        return {cause: flags.astype(bool) for cause, flags in bits.items() if flags.any()}

    def marks_of(self, met: Mapping[str, np.ndarray], trials: int) -> np.ndarray:
        """The inverse of `met`."""
        marks = np.zeros((trials, len(self.program.causes) // 8 + 1), np.uint8)
        for bit, cause in enumerate(self.program.causes):
            if cause in met:
                marks[:, bit // 8] |= met[cause].astype(np.uint8) << (bit % 8)
        return marks

    def footprint(self) -> int:
        return self.program.footprint

    def batch_size(self, platform: str, memory: int | None) -> int:
        batch = hardware.batch_for(self.program.footprint, platform, memory)
        return 1 if platform == "cpu" and batch < 32 else batch  # such a trial fills the vector lanes by itself


def _inputs(key: object, numbers: Mapping[str, Tree]) -> tuple[object, ...]:
    return (key, numbers) if numbers else (key,)


def _with_numbers(trial: Callable[..., Tree], key: Array, numbers: Mapping[str, Tree]) -> Tree:
    return trial(key, **numbers)


def _prepared(
    trial: Callable[..., Tree], seed: Array, numbers: Mapping[str, Tree]
) -> tuple[Callable[..., Tree], tuple[object, ...]]:
    """The function to trace, and its arguments."""
    function = functools.partial(_with_numbers, trial) if numbers else trial
    return function, _inputs(jax.eval_shape(key_of, seed, np.int32(0)), numbers)


def sketch_of(
    trial: Callable[..., Tree], seed: Array, settings: Settings, watch: Watch, numbers: Mapping[str, Tree]
) -> tuple[core.ClosedJaxpr, Tree]:
    """A quick trace of `trial(key, **numbers)`, and the shapes of its result."""
    with precision(settings.dtype):
        function, inputs = _prepared(trial, seed, numbers)
        return sketch("trial", function, *inputs, platform=hardware.platform_of(settings.workers()[0]), watch=watch)


def trials_of(
    trial: Callable[..., Tree],
    seed: Array,
    settings: Settings,
    watch: Watch | None = None,
    numbers: dict[str, Tree] | None = None,
) -> Trials:
    """The task for `trial(key, **numbers)`. `watch` is shown its traced result."""
    with precision(settings.dtype):
        function, inputs = _prepared(trial, seed, numbers or {})
        program = Program("trial", function, *inputs, platform=hardware.platform_of(settings.workers()[0]), watch=watch)
    if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in jax.tree.leaves(program.shapes)):
        raise InputError("A trial cannot return a key. Return jax.random.key_data(key).")
    return Trials(seed, program, numbers or {})
