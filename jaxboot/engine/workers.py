"""Share the batches of a concrete run among threads, devices and processes."""

import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from jaxboot.calling import carried
from jaxboot.engine import hosts
from jaxboot.engine.progress import Tracker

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
    """Fills `results`, of shape (tasks, items, ...), in batches of `batch`. Each task may have a store.

    The tasks' batches are numbered on from each other. `launch(device, first, items)` starts the items from that place
    in the numbering, which are all of one task, and returns a wait for them.
    """

    def __init__(
        self,
        launch: Callable[[jax.Device, int, int], Callable[[], list[np.ndarray]]],
        results: list[np.ndarray],
        batch: int,
        stores: Sequence[Store],
    ) -> None:
        self.launch, self.results, self.batch, self.stores = launch, results, batch, stores
        self.tasks, self.count = results[0].shape[:2]
        self.span = -(-self.count // batch)
        """The batches of one task."""
        self.lock, self.halt = threading.Lock(), threading.Event()
        self.gaps: deque[range] = deque()
        self.unclaimed, self.done, self.pace, self.began = 0, 0, 0.0, time.monotonic()

    def fill(self, crew: list[Worker], tracker: Tracker, joint: bool) -> None:
        """Compute what is missing, with a thread for each worker. If `joint`, the processes share the work."""
        known = np.stack([self._load(task) for task in range(self.tasks)])
        owner = hosts.owners(known.ravel()).reshape(known.shape) if joint else None
        mine = ~known if owner is None else ~known & (owner == jax.process_index())
        tasks, edges = np.nonzero(np.diff(mine, prepend=False, append=False))
        self.gaps.extend(range(start, stop) for start, stop in (tasks * self.span + edges).reshape(-1, 2))
        self.unclaimed = int(mine.sum())
        tracker.leave_out(self.tasks * self.count - sum(self._items(gap) for gap in self.gaps))
        self._work(crew[0], 1, once=True)  # this sets the pace, and is all that a small run needs
        self.began = time.monotonic()
        crew = crew[: self.unclaimed]
        with ThreadPoolExecutor(max(len(crew), 1)) as pool:
            try:
                work = carried(self._work)
                self._watch([pool.submit(work, worker, len(crew)) for worker in crew], tracker)
            finally:
                self.halt.set()
        for task, owners in enumerate(() if owner is None else owner):
            hosts.exchange([result[task] for result in self.results], owners, self.batch)

    def _place(self, batches: range) -> tuple[int, int]:
        """The task that some batches belong to, and their first item."""
        task, first = divmod(batches.start, self.span)
        return task, first * self.batch

    def _items(self, batches: range) -> int:
        return min(len(batches) * self.batch, self.count - self._place(batches)[1])

    def _load(self, task: int) -> np.ndarray:
        """Take in what is stored of a task, and say which batches that completes."""
        if not self.stores:
            return np.zeros(self.span, bool)
        known = np.zeros(self.span * self.batch, bool)
        known[self.count :] = True
        for start, arrays in self.stores[task].load():
            known[start : start + self._put(task, start, arrays)] = True
        return known.reshape(-1, self.batch).all(axis=1)

    def _put(self, task: int, start: int, arrays: list[np.ndarray]) -> int:
        size = max(min(len(arrays[0]), self.count - start), 0)
        for result, array in zip(self.results, arrays):
            result[task, start : start + size] = array[:size]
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
            if self.stores:
                unsaved = min(_SAVE_SHARE * (time.monotonic() - self.began), _SAVE_SECONDS)
                size = max(size, self._batches_in(unsaved))
            size = min(size, max(self.unclaimed // (2 * threads), self._batches_in(_LEAST_SECONDS)))
            size += -size % worker.stride
            gap = self.gaps.popleft()
            if gap[size:]:
                self.gaps.appendleft(gap[size:])
            self.unclaimed -= len(gap[:size])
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
            self._put(*self._place(part), arrived())
            with self.lock:
                self.pace, self.done = (time.perf_counter() - before) / len(part), self.done + self._items(part)
            unsaved = range(claim.start, part.stop)
            if unsaved == claim:
                self._save(unsaved)
                unsaved = range(0)
            before = time.perf_counter()
        self._save(unsaved)

    def _save(self, batches: range) -> None:
        if self.stores and batches:
            task, start = self._place(batches)
            stop = start + self._items(batches)
            self.stores[task].save(start, [result[task, start:stop] for result in self.results])

    def _watch(self, jobs: list[Future[None]], tracker: Tracker) -> None:
        """Wait for the threads, and show how far they are.

        Not with `Thread.join`: after Ctrl-C it takes a running thread for finished, and Python then aborts on exit.
        """
        before = tracker.done
        while True:
            tracker.show(before + self.done)
            if not jobs:
                return
            finished, running = wait(jobs, 0.1, FIRST_EXCEPTION)
            for job in finished:
                job.result()
            jobs = list(running)


def _one_ahead(calls: Iterator[T]) -> Iterator[T]:
    """The same values, each handed on only when the next has been made."""
    held = list(itertools.islice(calls, 1))
    for call in calls:
        yield held.pop()
        held.append(call)
    yield from held
