"""Compute a task for a range of item numbers, batch by batch."""

import functools
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Tree, tracing, unshared
from jaxboot.engine import devices, forms, workers
from jaxboot.engine.devices import Settings

_BLOCK_BATCHES, _BLOCK_BYTES = 64, 2**21
# Each core already has a thread with its own batches, so XLA would only lose time by sharing a kernel among cores.
_WHOLE_KERNELS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


class Task(Protocol):
    """A pytree that maps item numbers to results. An item's result depends on its number alone."""

    def __call__(self, items: Array) -> Tree:
        """Results with a leading axis over `items`."""

    def footprint(self) -> int:
        """The number of elements in the largest array that one item needs."""

    def lanes(self, form: str, memory: int | None) -> int:
        """How many items to compute at once."""


def collect(
    task: Task, first: int, stop: int, settings: Settings, *, unit: str, store: workers.Store | None = None
) -> Tree:
    """The stacked results of items `first` to `stop - 1`. `unit` names the items, as the caller's argument does."""
    if tracing():
        return _mapped(unshared(task), first, stop, settings.batch_size, settings.memory, forms.current())
    places = settings.workers()
    form = forms.current() or devices.form_of(places[0])
    lanes = devices.batch_for(settings, task.lanes(form, settings.memory), task.footprint(), stop - first)
    with jax.enable_x64(settings.dtype == "float64"):
        placed = {device: jax.device_put(unshared(task), device) for device in dict.fromkeys(places)}
        shapes = jax.eval_shape(_block_of(lanes, form), placed[places[0]], *(np.int32(0),) * 3)

    def compute(device: Any, start: int, batches: int) -> list[np.ndarray]:
        with jax.enable_x64(settings.dtype == "float64"):
            block = _block_of(lanes, form)(placed[device], np.int32(first + start), np.int32(stop), np.int32(batches))
            return [
                np.asarray(leaf)[:batches].reshape(batches * lanes, *leaf.shape[2:]) for leaf in jax.tree.leaves(block)
            ]

    leaves, structure = jax.tree.flatten(shapes)
    item_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in leaves) // (len(leaves[0]) * lanes)
    devices.check_fits(unit, stop, item_bytes)
    results = [np.empty((stop - first, *leaf.shape[2:]), leaf.dtype) for leaf in leaves]
    workers.Run(compute, results, lanes, len(leaves[0]), store).fill(places, settings, unit, placed[places[0]])
    return jax.tree.unflatten(structure, results)


def in_lanes(function: Any, *args: Tree, axis: int = 0) -> Tree:
    """`vmap` over `axis` of every argument, or a plain call for one lane, which the CPU compiles to faster loops."""
    lanes = jax.tree.leaves(args)[0].shape[axis]
    with forms.across(lanes):
        if lanes > 1:
            return jax.vmap(function, axis)(*args)
        result = function(*jax.tree.map(lambda leaf: lax.index_in_dim(leaf, 0, axis, keepdims=False), args))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)


def even_lanes(count: int, most: int) -> tuple[int, int]:
    """The number of batches and of lanes that cover `count` items with the least waste."""
    batches = -(-count // most)
    lanes = -(-count // batches)
    return batches, min(-(-lanes // 32) * 32, most) if lanes > 16 else lanes  # whole vectors of bytes


@functools.partial(jax.jit, static_argnums=(3, 4))
def _batch(task: Task, start: Array, stop: Array, lanes: int, form: str) -> Tree:
    with forms.using(form):
        return task(jnp.minimum(start + jnp.arange(lanes, dtype=np.int32), stop - 1))


@functools.cache
def _block_of(lanes: int, form: str) -> Any:
    """The compiled unit of a concrete run: any number of batches, up to what its buffer holds."""

    def block(task: Task, start: Array, stop: Array, batches: Array) -> Tree:
        shapes = _batch.eval_shape(task, start, stop, lanes, form)
        size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
        capacity = min(_BLOCK_BATCHES, _BLOCK_BYTES // max(size, 1))
        if form == "gpu" or capacity <= 1:
            return jax.tree.map(lambda leaf: leaf[None], _batch(task, start, stop, lanes, form))

        def add(turn: Array, buffer: Tree) -> Tree:
            batch = _batch(task, start + turn * lanes, stop, lanes, form)
            return jax.tree.map(lambda old, new: lax.dynamic_update_index_in_dim(old, new, turn, 0), buffer, batch)

        empty = jax.tree.map(lambda leaf: jnp.zeros((capacity, *leaf.shape), leaf.dtype), shapes)
        return lax.fori_loop(np.int32(0), batches, add, empty)

    return jax.jit(block, compiler_options=_WHOLE_KERNELS if form == "cpu" else None)


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4, 5))
def _mapped(task: Task, first: int, stop: int, size: int | None, memory: int | None, form: str | None) -> Tree:
    """The traced way. A gradient draws each batch again, so it stores no batch's intermediate values."""

    def over_batches() -> Tree:
        chosen = forms.current()
        assert chosen is not None
        batches, lanes = even_lanes(stop - first, size or task.lanes(chosen, memory))
        starts = first + lanes * jnp.arange(batches, dtype=np.int32)
        one = jax.checkpoint(lambda start: _batch(task, start, np.int32(stop), lanes, chosen), prevent_cse=False)
        stacked = lax.map(one, starts)
        return jax.tree.map(lambda leaf: leaf.reshape(batches * lanes, *leaf.shape[2:])[: stop - first], stacked)

    return forms.in_form(form, over_batches)
