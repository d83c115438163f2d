"""Share the batches of a concrete run among threads, devices and processes."""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from jaxboot.calling import carried
from jaxboot.engine import hosts
from jaxboot.engine.progress import QUIET_SECONDS, new_bar

T = TypeVar("T")

_CALL_SECONDS = 0.3  # the longest that one call to the device should take, which bounds the wait after Ctrl-C
_LEAST_SECONDS = 0.005  # less work than this is not worth dividing
_SAVE_SHARE, _SAVE_SECONDS = 0.05, 60.0  # unsaved work is at most this share of the run so far, and this long


class Store(Protocol):
    """Keeps finished items between runs."""

    def load(self) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Each stored block: its first item, and its arrays."""

    def save(self, start: int, arrays: list[np.ndarray]) -> None:
        """Store a block."""


class Worker(NamedTuple):
    """A thread's device, and how to feed it."""

    device: jax.Device
    stride: int
    """How many of the run's batches make one of the device's own."""
    capacity: int
    """How many of its own it can compute in one call."""
    ahead: bool
    """Whether to start each call before the last one's results have been copied back."""


class Run:
    """Fills `results` in batches of `batch`. `launch(device, first item, items)` returns a wait for them."""

    def __init__(
        self,
        launch: Callable[[jax.Device, int, int], Callable[[], list[np.ndarray]]],
        results: list[np.ndarray],
        batch: int,
        store: Store | None,
    ) -> None:
        self.launch, self.results, self.batch, self.store = launch, results, batch, store
        self.count = len(results[0])
        self.lock, self.halt = threading.Lock(), threading.Event()
        self.gaps: deque[range] = deque()
        self.done, self.pace, self.began = 0, 0.0, time.monotonic()

    def fill(self, crew: list[Worker], progress: bool | str, unit: str, joint: bool) -> None:
        """Compute what is missing, with a thread for each worker. If `joint`, the processes share the work."""
        known = self._load()
        owner = hosts.owners(known) if joint else None
        mine = ~known if owner is None else ~known & (owner == jax.process_index())
        edges = np.flatnonzero(np.diff(mine, prepend=False, append=False))
        self.gaps.extend(range(start, stop) for start, stop in edges.reshape(-1, 2))
        total = int(mine.sum())
        self._work(crew[0], 1, once=True)  # this sets the pace, and is all that a small run needs
        self.began = time.monotonic()
        crew = crew[: total - self.done]
        with ThreadPoolExecutor(max(len(crew), 1)) as pool:
            try:
                work = carried(self._work)
                self._watch([pool.submit(work, worker, len(crew)) for worker in crew], total, progress, unit)
            finally:
                self.halt.set()
        if owner is not None:
            hosts.exchange(self.results, owner, self.batch)

    def _load(self) -> np.ndarray:
        """Take in what is stored, and say which batches that completes."""
        batches = -(-self.count // self.batch)
        if self.store is None:
            return np.zeros(batches, bool)
        known = np.zeros(batches * self.batch, bool)
        known[self.count :] = True
        for start, arrays in self.store.load():
            known[start : start + self._put(start, arrays)] = True
        return known.reshape(-1, self.batch).all(axis=1)

    def _put(self, start: int, arrays: list[np.ndarray]) -> int:
        size = max(min(len(arrays[0]), self.count - start), 0)
        for result, array in zip(self.results, arrays):
            result[start : start + size] = array[:size]
        return size

    def _batches_in(self, seconds: float) -> int:
        return max(int(seconds / self.pace), 1) if self.pace else 1

    def _call_size(self, worker: Worker) -> int:
        return worker.stride * min(max(self._batches_in(_CALL_SECONDS) // worker.stride, 1), worker.capacity)

    def _claim(self, worker: Worker, threads: int) -> range:
        """The next stretch of batches: long enough to be worth saving, and short enough that threads end together."""
        with self.lock:
            if not self.gaps:
                return range(0)
            size = self._call_size(worker)
            if self.store is not None:
                unsaved = min(_SAVE_SHARE * (time.monotonic() - self.began), _SAVE_SECONDS)
                size = max(size, self._batches_in(unsaved))
            size = min(size, max(sum(map(len, self.gaps)) // (2 * threads), self._batches_in(_LEAST_SECONDS)))
            size += -size % worker.stride
            gap = self.gaps.popleft()
            if gap[size:]:
                self.gaps.appendleft(gap[size:])
            return gap[:size]

    def _calls(
        self, worker: Worker, threads: int, once: bool
    ) -> Iterator[tuple[range, range, Callable[[], list[np.ndarray]]]]:
        """Start one call after another. Each comes with its claim, its own batches, and the wait for its results."""
        while not self.halt.is_set() and (claim := self._claim(worker, threads)):
            rest = claim
            while rest and not self.halt.is_set():
                part = rest[: self._call_size(worker)]
                rest = rest[len(part) :]
                yield claim, part, self.launch(worker.device, part.start * self.batch, len(part) * self.batch)
            if once:
                return

    def _work(self, worker: Worker, threads: int, *, once: bool = False) -> None:
        calls, unsaved, before = self._calls(worker, threads, once), range(0), time.perf_counter()
        for claim, part, arrived in _one_ahead(calls) if worker.ahead else calls:
            self._put(part.start * self.batch, arrived())
            with self.lock:
                self.pace, self.done = (time.perf_counter() - before) / len(part), self.done + len(part)
            unsaved = range(claim.start, part.stop)
            if unsaved == claim:
                self._save(unsaved)
                unsaved = range(0)
            before = time.perf_counter()
        self._save(unsaved)

    def _save(self, batches: range) -> None:
        if self.store is not None and batches:
            start = batches.start * self.batch
            self.store.save(start, [result[start : batches.stop * self.batch] for result in self.results])

    def _watch(self, jobs: list[Future[None]], total: int, progress: bool | str, unit: str) -> None:
        """Wait for the threads, with a progress bar if one was asked for or the run turns out long.

        Not with `Thread.join`: after Ctrl-C it takes a running thread for finished, and Python then aborts on exit.
        """
        bar = None
        try:
            while True:
                done, whole = (min(batches * self.batch, self.count) for batches in (self.done, total))
                slow = progress == "auto" and time.monotonic() - self.began > QUIET_SECONDS
                if bar is None and (progress is True or slow):
                    bar = new_bar(total=whole, initial=done, unit=f" {unit}", unit_scale=True, leave=progress is True)
                if bar is not None:
                    bar.update(done - bar.n)
                if not jobs:
                    return
                finished, running = wait(jobs, 0.1, FIRST_EXCEPTION)
                for job in finished:
                    job.result()
                jobs = list(running)
        finally:
            if bar is not None:
                bar.refresh()
                bar.close()


def _one_ahead(calls: Iterator[T]) -> Iterator[T]:
    """The same values, each handed on only when the next has been made."""
    held = list(itertools.islice(calls, 1))
    for call in calls:
        yield held.pop()
        held.append(call)
    yield from held
