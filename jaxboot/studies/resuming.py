"""Keep a study's trials in a checkpoint, and make sure that the trials found there are its own."""

import dataclasses
import hashlib
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np

from jaxboot.engine.batches import collect
from jaxboot.engine.devices import Settings
from jaxboot.engine.fingerprint import array_digest
from jaxboot.studies.checkpoint import Block, Checkpoint
from jaxboot.studies.trial_task import Trials

_LEAST_CHECKED, _MOST_CHECKED, _CHECK_SECONDS = 64, 4096, 2.0


@dataclasses.dataclass(frozen=True)
class Kept:
    """A checkpoint as the engine's store, whose last array holds the marks."""

    checkpoint: Checkpoint
    task: Trials

    def load(self) -> Iterator[tuple[int, list[np.ndarray]]]:
        for start, arrays, met in self.checkpoint.load():
            yield start, [*arrays, self.task.marks_of(met, len(arrays[0]))]

    def save(self, start: int, arrays: list[np.ndarray]) -> None:
        self.checkpoint.save(Block(start, arrays[:-1], self.task.met(arrays[-1])))


def opened(folder: Path, name: str, task: Trials, settings: Settings) -> Kept:
    """The study's checkpoint. Unless its digests are this trial's, its first trials must come out the same."""
    results = [
        {
            "path": jax.tree_util.keystr(path, simple=True, separator="."),
            "dtype": leaf.dtype.name,
            "shape": list(leaf.shape),
        }
        for path, leaf in jax.tree.leaves_with_path(task.program.shapes)
    ]
    digest = str(task.program.digest)
    if task.numbers:
        words = " ".join([digest, *map(array_digest, jax.tree.leaves(task.numbers))])
        digest = hashlib.sha256(words.encode()).hexdigest()
    store = Checkpoint.open(folder, name, task.seed.tolist(), results, digest)
    if not (store.made_by(digest) and task.program.whole):
        compared = _compare_first(store, task, settings)
        if not store.made_by(digest):
            store.adopt(name, digest, afresh=not compared)
    return Kept(store, task)


def _compare_first(store: Checkpoint, task: Trials, settings: Settings) -> int:
    """Recompute the first stored trials, and more of them while that is quick. Returns how many agreed."""
    alone = dataclasses.replace(settings, progress=False)
    tolerance = 1e-6 if settings.dtype == "float64" else 1e-3
    done, deadline = 0, time.monotonic() + _CHECK_SECONDS
    for first, arrays, _ in store.load():
        at = 0
        while at < len(arrays[0]):
            if done >= _MOST_CHECKED or (done >= _LEAST_CHECKED and time.monotonic() > deadline):
                return done
            size = min(len(arrays[0]) - at, max(done, _LEAST_CHECKED))
            fresh = collect(task, first + at, first + at + size, alone, unit="trials").results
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
