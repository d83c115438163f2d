"""Run one trial many times."""

import functools
import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.calling import Array, Tree, is_traced, precision, tracing
from jaxboot.engine import devices as hardware
from jaxboot.engine.batches import collect, in_lanes
from jaxboot.engine.devices import Settings
from jaxboot.engine.programs import Program
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public, warn
from jaxboot.studies.checkpoint import Checkpoint, folder_of, scenario_folders
from jaxboot.studies.grid import Grid
from jaxboot.trees import named_leaves, pytree, static

_SPOT_CHECK = 64


def _key(seed: Array, trial: Array) -> Array:
    return jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), trial)


@pytree
class Trials:
    """The engine's task: item `i` is the trial at `jax.random.fold_in(key, i)`."""

    seed: Array
    program: Program = static()

    def __call__(self, items: Array) -> Tree:
        return in_lanes(lambda item: jax.tree.map(jnp.asarray, self.program(_key(self.seed, item))), items)

    def footprint(self) -> int:
        return self.program.footprint

    def lanes(self, form: str, memory: int | None) -> int:
        lanes = hardware.lanes_for(self.program.footprint, form, memory)
        return 1 if form == "cpu" and lanes < 32 else lanes  # such a trial fills the vector lanes by itself


def trials_of(trial: Callable[[Array], Tree], seed: Array, settings: Settings) -> Trials:
    """The task for a trial function."""
    with precision(settings.dtype):
        key = jax.eval_shape(_key, seed, np.int32(0))
        form = hardware.form_of(settings.workers()[0])
        program = Program("trial", trial, key, form=form)
    if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in jax.tree.leaves(program.shapes)):
        raise InputError("A trial cannot return a key. Return jax.random.key_data(key).")
    return Trials(seed, program)


def _opened(folder: Path, task: Trials, settings: Settings) -> Checkpoint:
    """The study's checkpoint. If other versions of the libraries made it, its first trials must come out the same."""
    results = [
        {
            "path": jax.tree_util.keystr(path, simple=True, separator="."),
            "dtype": leaf.dtype.name,
            "shape": list(leaf.shape),
        }
        for path, leaf in jax.tree.leaves_with_path(task.program.shapes)
    ]
    with precision(settings.dtype):  # the CPU form names the trial on any device
        key = jax.eval_shape(_key, task.seed, np.int32(0))
        digest = Program("trial", task.program.function, key, form="cpu").digest
    store = Checkpoint.open(folder, task.program.name, task.seed.tolist(), results, str(digest))
    if not store.comparable:
        alone = Settings(progress=False, devices=settings.workers()[:1], dtype=settings.dtype, memory=settings.memory)
        tolerance, left = 1e-6 if settings.dtype == "float64" else 1e-3, _SPOT_CHECK
        for start, arrays in store.load():
            size = min(len(arrays[0]), left)
            for old, new in zip(arrays, jax.tree.leaves(collect(task, start, start + size, alone, unit="trials"))):
                floor = tolerance * 1e-3 * np.max(abs(np.where(np.isfinite(new), new, 0)), initial=0)
                if not np.allclose(old[:size], new, rtol=tolerance, atol=floor, equal_nan=True):
                    raise store.foreign("holds another study, whose trials differ (jb.read_checkpoint still reads it)")
            if not (left := left - size):
                break
    return store


def _run(trial: Callable[[Array], Tree], seed: Array, trials: int, folder: Path | None, settings: Settings) -> Tree:
    task = trials_of(trial, seed, settings)
    store = None if folder is None else _opened(folder, task, settings)
    results = collect(task, 0, trials, settings, unit="trials", store=store)
    if not is_traced(results):
        for name, leaf in named_leaves(results):
            if leaf.dtype.kind == "f" and (lost := np.isnan(leaf).reshape(trials, -1).any(1).sum()):
                warn(f"{lost:,} of {trials:,} trials gave NaN{name and f' in {name!r}'}.")
                break
    return results


def _listed(scenarios: Any) -> list[dict[str, Any]]:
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
    key: Any,
    trials: int,
    checkpoint: Any = None,
    batch_size: int | None = None,
    scenarios: Any = None,
    progress: bool | str = "auto",
    memory: int | None = None,
    devices: Any = None,
    dtype: Any = "float64",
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
    if folder is not None and tracing():
        raise InputError("A checkpoint cannot be written under jit, vmap or grad. Call jb.study outside them.")
    if scenarios is None:
        return _run(trial, seed, trials, folder, settings)
    listed = _listed(scenarios)
    folders = [None] * len(listed) if folder is None else scenario_folders(folder, listed)
    runs = [_run(functools.partial(trial, **s), seed, trials, place, settings) for s, place in zip(listed, folders)]
    return Grid(listed, runs)
