"""Run one trial many times."""

import functools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxboot import checks
from jaxboot.annotations import Key, Precision, Progress
from jaxboot.calling import Tree, precision, traced_as
from jaxboot.engine.batches import collect, collect_each
from jaxboot.engine.devices import Settings
from jaxboot.engine.progress import Tracker
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public
from jaxboot.studies.checkpoint import folder_of, scenario_folders
from jaxboot.studies.explanation import Incident, counted, explain
from jaxboot.studies.grid import Grid
from jaxboot.studies.resuming import Kept, opened
from jaxboot.studies.scenarios import listed
from jaxboot.studies.sharing import Family, Sharing
from jaxboot.studies.trial_task import key_of

T = TypeVar("T")


def _name_of(trial: Callable[..., object]) -> str:
    return getattr(getattr(trial, "func", trial), "__name__", type(trial).__name__)


def _one_by_one(sharing: Sharing, trials: int, folders: Sequence[Path]) -> tuple[list[Tree], list[Incident]]:
    """Under a transformation, where the caller's program holds the whole study and nothing can be counted."""
    sharing.counted = False
    families = [sharing.family([position]) for position in range(len(sharing.scenarios))]
    runs = [collect(family.tasks[0], 0, trials, sharing.settings, unit="trials") for family in families]
    return [family.annotated(run.results) for family, run in zip(families, runs)], []


@traced_as(_one_by_one)
def _run(sharing: Sharing, trials: int, folders: Sequence[Path]) -> tuple[list[Tree], list[Incident]]:
    """Each scenario's results, and the incidents of all."""
    settings, results, incidents = sharing.settings, [None] * len(sharing.scenarios), []

    def stores(family: Family) -> list[Kept]:
        pairs = zip(family.positions, family.tasks) if folders else ()
        return [opened(folders[position], _name_of(sharing.trial), task, settings) for position, task in pairs]

    with Tracker(settings.progress, trials * len(results), "trials") as tracker:
        for family in sharing.families():
            own_stores, rows = functools.partial(stores, family), []
            outcomes = collect_each(family.tasks, 0, trials, settings, tracker, stores=own_stores, joint=True)
            for position, task, outcome in zip(family.positions, family.tasks, outcomes):
                results[position] = family.annotated(outcome.results)
                rows += counted(position, outcome.results, task.met(outcome.marks))
            if family.tasks[0].numbers:
                _refuse_impossible(sharing, [row for row in rows if row.trials == trials])
            incidents += rows
    return results, sorted(incidents, key=lambda row: row.scenario)


def _refuse_impossible(sharing: Sharing, in_every_trial: Sequence[Incident]) -> None:
    """A shared program cannot refuse a scenario's numbers, so one scenario for each cause is traced alone."""
    for position in sorted(set({row.cause: row.scenario for row in reversed(in_every_trial)}.values())):
        sharing.course(position, {})


def _call_in_words(trial: Callable[..., Tree], key: Key, dtype: str) -> str:
    """The arguments of `replay` that are the study's own."""
    name = getattr(trial, "__name__", "")
    words = [name if name.isidentifier() else "trial"]
    words.append(f"key={key}" if isinstance(key, int) else f"key=np.uint32({seed_of(key).tolist()})")
    return ", ".join(words if dtype == "float64" else [*words, f"dtype={dtype!r}"])


def _check_trial(trial: object) -> None:
    if not callable(trial):
        raise InputError(f"trial must be a function of a key, not {trial!r}.")


@public
def study(
    trial: Callable[..., Tree],
    *,
    key: Key,
    trials: int,
    checkpoint: str | os.PathLike[str] | None = None,
    batch_size: int | None = None,
    scenarios: Mapping[str, object] | Sequence[Mapping[str, object]] | None = None,
    static: str | Iterable[str] = (),
    progress: Progress = "auto",
    memory: int | None = None,
    devices: Sequence[jax.Device] | None = None,
    dtype: Precision = "float64",
) -> Any:
    """Run `trial(jax.random.fold_in(key, i))` for each `i`, and stack the results by trial.

    The trial is any traceable function that returns a pytree; it may hold a bootstrap or a double bootstrap. What its
    calls would have refused or warned of is counted, and said in one warning at the end.

    Args:
        checkpoint: a folder for finished blocks. A rerun resumes from it, and more trials extend it.
        scenarios: a dict of lists to cross, or a list of dicts. Each runs `trial(key, **scenario)` on the same keys.
            Scenarios that differ only in numbers share one program, unless the trial needs those numbers' values.
        static: arguments that the trial must always get as they are, with a program for each value.
        memory: bytes of working memory for each device, from which the batch size is chosen. By default a CPU's
            batches fit its cache, and a GPU's a quarter of its memory.
        progress, devices, dtype: as for `bootstrap`.

    Returns:
        What the trial returns, with a first axis of trials on each array. With scenarios, a `Grid` of such results.

    >>> def trial(key):
    ...     sample = jb.simulate(key, 30, jb.distributions.Exponential(rate=1))
    ...     return jb.estimate(sample, jb.mean())
    >>> jb.study(trial, key=0, trials=10_000).mean().round(1).item()
    1.0
    """
    _check_trial(trial)
    seed, trials = seed_of(key), checks.count("trials", trials)
    settings = Settings(batch_size, progress, devices, dtype, memory)
    grid = [{}] if scenarios is None else listed(scenarios)
    arguments = dict.fromkeys(name for scenario in grid for name in scenario)
    named = static if isinstance(static, Iterable) and not isinstance(static, str) else [static]
    fixed = {checks.choice("static argument", name, arguments) for name in named}
    folders = []
    if checkpoint is not None:
        folder = folder_of(checkpoint)
        checks.untransformed("A checkpoint cannot be written under jit, vmap or grad. Call jb.study outside them.")
        folders = [folder] if scenarios is None else scenario_folders(folder, grid)
    results, incidents = _run(Sharing(trial, grid, seed, settings, fixed), trials, folders)
    if incidents:
        explain(incidents, grid, trials, _call_in_words(trial, key, settings.dtype))
    return results[0] if scenarios is None else Grid(grid, results, tuple(incidents))


def replay(
    trial: Callable[..., T],
    *,
    key: Key,
    number: int,
    scenario: Mapping[str, object] | None = None,
    dtype: Precision = "float64",
) -> T:
    """Run one trial of a study as a plain call, with the same random numbers and all its errors and warnings.

    Its values are in sight, so it may print them, or stop in a debugger.

    Args:
        key, dtype: the study's.
        number: the trial's number, from 0.
        scenario: its other arguments.

    Returns:
        What the trial returns.

    >>> def trial(key):
    ...     return jb.simulate(key, 30, jb.distributions.Exponential(rate=1)).time[-1]
    >>> bool(abs(jb.replay(trial, key=0, number=7) - jb.study(trial, key=0, trials=10)[7]) < 1e-12)
    True
    """
    _check_trial(trial)
    seed, number = seed_of(key), checks.count("number", number, 0)
    if scenario is not None and not isinstance(scenario, Mapping):
        raise InputError(f"scenario must be a dict of the trial's arguments, such as {{'n': 25}}, not {scenario!r}.")
    with precision(Settings(dtype=dtype).dtype):
        return trial(key_of(seed, number), **(scenario or {}))
