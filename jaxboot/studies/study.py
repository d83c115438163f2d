"""Run one trial many times."""

import dataclasses
import functools
import itertools
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress
from jaxboot.calling import Array, Tree, precision, seen
from jaxboot.engine import devices as hardware
from jaxboot.engine.batches import collect, over_batch
from jaxboot.engine.devices import Settings
from jaxboot.engine.programs import Program
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, concerning, public, warn
from jaxboot.inference.result import Interval
from jaxboot.studies.checkpoint import Checkpoint, folder_of, scenario_folders
from jaxboot.studies.grid import Grid, described
from jaxboot.trees import named_leaves, pytree, static

_LEAST_CHECKED, _MOST_CHECKED, _CHECK_SECONDS = 64, 4096, 2.0


def _key(seed: Any, trial: Array) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), trial)


@pytree
class Trials:
    """The engine's task: item `i` is the trial at `jax.random.fold_in(key, i)`."""

    seed: Array
    program: Program = static()

    def __call__(self, items: Array) -> Tree:
        return over_batch(lambda item: jax.tree.map(jnp.asarray, self.program(_key(self.seed, item))), items)

    def footprint(self) -> int:
        return self.program.footprint

    def batch_size(self, platform: str, memory: int | None) -> int:
        batch = hardware.batch_for(self.program.footprint, platform, memory)
        return 1 if platform == "cpu" and batch < 32 else batch  # such a trial fills the vector lanes by itself


def trials_of(
    trial: Callable[[Array], Tree], seed: Array, settings: Settings, watch: Callable[[Tree], object] | None = None
) -> Trials:
    """The task for a trial function. `watch` is shown its traced result."""
    with precision(settings.dtype):
        key = jax.eval_shape(_key, seed, np.int32(0))
        platform = hardware.platform_of(settings.workers()[0])
        program = Program("trial", trial, key, platform=platform, watch=watch)
    if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in jax.tree.leaves(program.shapes)):
        raise InputError("A trial cannot return a key. Return jax.random.key_data(key).")
    return Trials(seed, program)


def _opened(folder: Path, task: Trials, settings: Settings) -> Checkpoint:
    """The study's checkpoint. Unless its digests are this trial's, its first trials must come out the same."""
    results = [
        {
            "path": jax.tree_util.keystr(path, simple=True, separator="."),
            "dtype": leaf.dtype.name,
            "shape": list(leaf.shape),
        }
        for path, leaf in jax.tree.leaves_with_path(task.program.shapes)
    ]
    name, digest = task.program.name, str(task.program.digest)
    store = Checkpoint.open(folder, name, task.seed.tolist(), results, digest)
    if not (store.made_by(digest) and task.program.whole):
        compared = _compare_first(store, task, settings)
        if not store.made_by(digest):
            store.adopt(name, digest, afresh=not compared)
    return store


def _compare_first(store: Checkpoint, task: Trials, settings: Settings) -> int:
    """Recompute the first stored trials, and more of them while that is quick. Returns how many agreed."""
    alone = dataclasses.replace(settings, progress=False)
    tolerance = 1e-6 if settings.dtype == "float64" else 1e-3
    done, deadline = 0, time.monotonic() + _CHECK_SECONDS
    for first, arrays in store.load():
        at = 0
        while at < len(arrays[0]):
            if done >= _MOST_CHECKED or (done >= _LEAST_CHECKED and time.monotonic() > deadline):
                return done
            size = min(len(arrays[0]) - at, max(done, _LEAST_CHECKED))
            fresh = collect(task, first + at, first + at + size, alone, unit="trials")
            for old, new in zip(arrays, jax.tree.leaves(fresh)):
                if not _agree(old[at : at + size], new, tolerance):
                    raise store.foreign(
                        "holds another study: the trial, or a value that it uses, has changed, and gives other "
                        "results (jb.read_checkpoint still reads the old ones)"
                    )
            at, done = at + size, done + size
    return done


def _agree(old: np.ndarray, new: np.ndarray, tolerance: float) -> bool:
    if new.dtype.kind in "biu":
        return np.array_equal(old, new)
    floor = tolerance * 1e-3 * np.max(abs(np.where(np.isfinite(new), new, 0)), initial=0)
    return np.allclose(old, new, rtol=tolerance, atol=floor, equal_nan=True)


def _intervals(tree: Tree) -> list[tuple[jax.tree_util.KeyPath, Interval]]:
    parts = jax.tree.leaves_with_path(tree, is_leaf=lambda part: isinstance(part, Interval))
    return [(path, part) for path, part in parts if isinstance(part, Interval)]


def _run(trial: Callable[[Array], Tree], seed: Array, trials: int, folder: Path | None, settings: Settings) -> Tree:
    # An interval's level and method are not among its leaves, so they go round the engine.
    notes: dict[jax.tree_util.KeyPath, Mapping[str, object]] = {}
    task = trials_of(trial, seed, settings, lambda result: notes.update((p, i.about) for p, i in _intervals(result)))
    store = None if folder is None else functools.partial(_opened, folder, task, settings)
    results = collect(task, 0, trials, settings, unit="trials", store=store, joint=True)
    for path, interval in _intervals(results):
        if notes[path]:
            interval.about = notes[path]
    for name, leaf in named_leaves(results):
        if leaf.dtype.kind == "f" and seen(lost := (leaf != leaf).reshape(trials, -1).any(1).sum()):
            warn(f"{lost:,} of {trials:,} trials gave NaN{name and f' in {name!r}'}.")
            break
    return results


def _listed(scenarios: object) -> list[dict[str, object]]:
    """Every combination of a dict of lists, or a list of dicts as it is."""
    if isinstance(scenarios, Mapping) and all(
        isinstance(v, list | tuple | range | np.ndarray) for v in scenarios.values()
    ):
        values = (v.tolist() if isinstance(v, np.ndarray) else v for v in scenarios.values())
        scenarios = [dict(zip(scenarios, combination)) for combination in itertools.product(*values)]
    if (
        not isinstance(scenarios, list | tuple)
        or not scenarios
        or not all(isinstance(s, Mapping) and s for s in scenarios)
    ):
        raise InputError("scenarios must be a dict of lists, such as {'n': [25, 50]}, or a list of dicts.")
    return [dict(scenario) for scenario in scenarios]


@public
def study(
    trial: Callable[..., Tree],
    *,
    key: Key,
    trials: int,
    checkpoint: str | os.PathLike[str] | None = None,
    batch_size: int | None = None,
    scenarios: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    progress: Progress = "auto",
    memory: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Any:
    """Run `trial(jax.random.fold_in(key, i))` for each `i`, and stack the results by trial.

    The trial is any traceable function that returns a pytree; it may hold a bootstrap or a double bootstrap.

    Args:
        checkpoint: a folder for finished blocks. A rerun resumes from it, and more trials extend it.
        scenarios: a dict of lists to cross, or a list of dicts. Each runs `trial(key, **scenario)` on the same keys,
            and the result is a `Grid`.
        memory: bytes of working memory for each device, from which the batch size is chosen. By default a CPU's
            batches fit its cache, and a GPU's a quarter of its memory.
        progress, devices, dtype: as for `bootstrap`.

    >>> def trial(key):
    ...     sample = jb.simulate(key, 30, jb.distributions.Exponential(rate=1))
    ...     return jb.estimate(sample, jb.mean())
    >>> jb.study(trial, key=0, trials=10_000).mean().round(1).item()
    1.0
    """
    if not callable(trial):
        raise InputError(f"trial must be a function of a key, not {trial!r}.")
    seed, trials = seed_of(key), checks.count("trials", trials)
    settings = Settings(batch_size, progress, devices, dtype, memory)
    folder = None if checkpoint is None else folder_of(checkpoint)
    if folder is not None:
        checks.untransformed("A checkpoint cannot be written under jit, vmap or grad. Call jb.study outside them.")
    if scenarios is None:
        return _run(trial, seed, trials, folder, settings)
    listed = _listed(scenarios)
    folders = [None] * len(listed) if folder is None else scenario_folders(folder, listed)
    runs = []
    for scenario, own_folder in zip(listed, folders):
        with concerning(described(scenario)):
            runs.append(_run(functools.partial(trial, **scenario), seed, trials, own_folder, settings))
    return Grid(listed, runs)
