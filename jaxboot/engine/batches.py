"""Compute a task for a range of item numbers, batch by batch."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxboot.calling import Array, Tree, tracing, unshared
from jaxboot.engine import devices, hosts, platforms, workers
from jaxboot.engine.devices import Settings
from jaxboot.engine.hoisting import hoisted
from jaxboot.engine.kernels import Call, kernel
from jaxboot.engine.progress import Tracker
from jaxboot.engine.stages import Chain, Stage

_BLOCK_BATCHES, _BLOCK_BYTES = 64, 2**21
_SUMMARY_COPIES = 4  # a result and its summaries peak at 3.25 times its size
_WIDE = 32


class Task(Protocol):
    """A pytree that maps item numbers to results. An item's result depends on its number alone."""

    def __call__(self, items: Array) -> Tree:
        """Results with a leading axis over `items`."""

    def footprint(self) -> int:
        """The number of elements in the largest array that one item needs."""

    def batch_size(self, platform: str, memory: int | None) -> int:
        """How many items to compute at once."""


def collect(
    task: Task,
    first: int,
    stop: int,
    settings: Settings,
    *,
    unit: str,
    joint: bool = False,
    stages: Sequence[Stage] = (),
) -> Tree:
    """The stacked results of items `first` to `stop - 1`.

    Args:
        unit: names the items, as the caller's argument does.
        joint: share the work with the processes joined by `jax.distributed`, each of which must make this call.
        stages: the same task as several programs, for a CPU to run in its place.
    """
    if tracing():
        limits = {"size": settings.batch_size, "memory": settings.memory}
        return _mapped(task, first=first, stop=stop, platform=platforms.current(), **limits)
    with Tracker(settings.progress, stop - first, unit) as tracker:
        return collect_each([task], first, stop, settings, tracker, joint=joint, stages=stages)[0]


def collect_each(
    tasks: Sequence[Task],
    first: int,
    stop: int,
    settings: Settings,
    tracker: Tracker,
    *,
    stores: Callable[[], Sequence[workers.Store]] = tuple,
    joint: bool = False,
    stages: Sequence[Stage] = (),
) -> list[Tree]:
    """A concrete `collect` for tasks that differ only in the values of their arrays, side by side in one program.

    `stores` opens each task's store of finished items.
    """
    task, count = tasks[0], stop - first
    worker_devices = settings.workers()
    platform = platforms.current() or devices.platform_of(worker_devices[0])

    def size_on(device: jax.Device) -> int:
        memory = settings.memory or (devices.budget(device) if platform == "gpu" else None)
        size = task.batch_size(platform, memory)
        if len(tasks) > 1:  # each would pay for the empty part of a batch
            size = min(size, 1 << (count - 1).bit_length())
        return devices.chosen_batch(settings, size, task.footprint(), count)

    sizes = {device: size_on(device) for device in worker_devices}
    batch, programs = math.gcd(*sizes.values()), {}
    chain = Chain(stages) if stages and platform == "cpu" else None
    with jax.enable_x64(settings.dtype == "float64"):
        for size in sorted(set(sizes.values()), reverse=True):
            call = Call(_block, (task, *(np.int32(0),) * 3), {"batch": size, "platform": platform})
            alike = [device for device in sizes if sizes[device] == size]
            shown = settings.progress if tracker.bar is None else False
            make = call.ready if chain is None else functools.partial(chain.ready, size)
            ready = make(alike, shown, _compiler(task, size) if platform == "cpu" else None)
            programs.update(ready.programs)
        span = -(-count // batch) * batch

        @functools.lru_cache(2 * len(worker_devices))
        def placed(number: int, device: jax.Device) -> list[jax.Array]:
            return jax.device_put(unshared(jax.tree.leaves(tasks[number] if chain is None else chain.shared)), device)

        def launch(device: jax.Device, place: int, items: int) -> Callable[[], list[np.ndarray]]:
            size, (number, start) = sizes[device], divmod(place, span)
            batches = -(-items // size)
            block = programs[device](*placed(number, device), *np.array([first + start, stop, batches], np.int32))
            for leaf in block if platform == "gpu" else ():
                leaf.copy_to_host_async()
            return lambda: [np.asarray(a)[:batches].reshape(batches * size, *a.shape[2:])[:items] for a in block]

        leaves, structure = jax.tree.flatten(ready.shapes)
        joint = joint and settings.devices is None and jax.process_count() > 1
        if joint:
            hosts.check_same(tasks, first, stop, batch, ready.digest)
        item_bytes = sum(math.prod(leaf.shape[2:]) * leaf.dtype.itemsize for leaf in leaves)
        devices.check_fits(tracker.unit, stop, len(tasks) * item_bytes, _SUMMARY_COPIES)
        results = [np.empty((len(tasks), count, *leaf.shape[2:]), leaf.dtype) for leaf in leaves]
        capacity, ahead = leaves[0].shape[0], platform == "gpu"
        crew = [workers.Worker(device, sizes[device] // batch, capacity, ahead) for device in worker_devices]
        workers.Run(launch, results, batch, stores()).fill(crew, tracker, joint)
    return [jax.tree.unflatten(structure, own) for own in zip(*results)]


def _compiler(task: Task, batch: int) -> dict[str, str | int]:
    """The passes that XLA leaves out on a CPU.

    Each core already has a thread with its own batches, so sharing a kernel among cores would only lose time. What a
    wide batch repeats from the last one costs less to run than to compile as kernels of its own. LLVM's
    higher levels of optimization take an eighth of the time to compile, and make these loops no faster.
    """
    passes = ["cpu-parallel-task-assigner"]
    if batch * getattr(task, "width", 1) >= _WIDE:
        passes.append("while-loop-invariant-code-motion")
    level = 0 if jax.config.values["jax_disable_most_optimizations"] else 1
    return {"xla_disable_hlo_passes": ",".join(passes), "xla_backend_optimization_level": level}


def over_batch(function: Callable[..., Tree], *args: Tree, axis: int = 0) -> Tree:
    """`vmap` over `axis` of every argument; for a batch of one a plain call, which a CPU compiles to faster loops."""
    batch = jax.tree.leaves(args)[0].shape[axis]
    with platforms.across(batch):
        if batch > 1:
            return jax.vmap(function, axis)(*args)
        result = function(*jax.tree.map(lambda leaf: lax.index_in_dim(leaf, 0, axis, keepdims=False), args))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)


def even_batches(count: int, most: int) -> tuple[int, int]:
    """The number and the size of the batches that cover `count` items with the least waste."""
    batches = -(-count // most)
    batch = -(-count // batches)
    return batches, min(-(-batch // 32) * 32, most) if batch > 16 else batch  # whole vectors of bytes


def _batch(task: Task, start: Array, stop: Array | np.int32, batch: int, platform: str) -> Tree:
    with platforms.using(platform):
        return task(jnp.minimum(start + jnp.arange(batch, dtype=np.int32), stop - 1))


def _block(task: Task, start: Array, stop: Array, batches: Array, *, batch: int, platform: str) -> Tree:
    """The compiled unit of a concrete run: any number of batches, up to what its buffer holds."""
    one, shapes = hoisted(lambda start: _batch(task, start, stop, batch, platform), start)
    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
    capacity = min(_BLOCK_BATCHES, _BLOCK_BYTES // max(size, 1))
    if platform == "gpu" or capacity <= 1:
        return jax.tree.map(lambda leaf: leaf[None], one(start))

    def add(turn: Array, buffer: Tree) -> Tree:
        fresh = one(start + turn * batch)
        return jax.tree.map(lambda old, new: lax.dynamic_update_index_in_dim(old, new, turn, 0), buffer, fresh)

    empty = jax.tree.map(lambda leaf: jnp.zeros((capacity, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(np.int32(0), batches, add, empty)


@kernel
def _mapped(task: Task, *, first: int, stop: int, size: int | None, memory: int | None, platform: str | None) -> Tree:
    """The traced way. A gradient draws each batch again, so it stores no batch's intermediate values."""

    def over_batches() -> Tree:
        chosen = platforms.current()
        assert chosen is not None
        batches, batch = even_batches(stop - first, size or task.batch_size(chosen, memory))
        starts = first + batch * jnp.arange(batches, dtype=np.int32)
        one = jax.checkpoint(lambda start: _batch(task, start, np.int32(stop), batch, chosen), prevent_cse=False)
        stacked = lax.map(one, starts)
        return jax.tree.map(lambda leaf: leaf.reshape(batches * batch, *leaf.shape[2:])[: stop - first], stacked)

    return platforms.on_platform(platform, over_batches)
