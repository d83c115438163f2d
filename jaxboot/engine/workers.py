"""Share the batches of a concrete run among threads, devices and processes."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

import jax
import numpy as np

from jaxboot.calling import carried
from jaxboot.engine import hosts
from jaxboot.engine.progress import QUIET_SECONDS, new_bar

_CALL_SECONDS = 0.3  # the longest that one call to the device should take, which bounds the wait after Ctrl-C
_LEAST_SECONDS = 0.005  # less work than this is not worth dividing
_SAVE_SHARE, _SAVE_SECONDS = 0.05, 60.0  # unsaved work is at most this share of the run so far, and this long


class Store(Protocol):
    """Keeps finished items between runs."""

    def load(self) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Each stored block: its first item, and its arrays."""

    def save(self, start: int, arrays: list[np.ndarray]) -> None:
        """Store a block."""


class Run:
    """Fills `results` by calling `compute(device, first item, batches)`, for at most `capacity` batches at a time."""

    def __init__(
        self,
        compute: Callable[[Any, int, int], list[np.ndarray]],
        results: list[np.ndarray],
        lanes: int,
        capacity: int,
        store: Store | None,
    ) -> None:
        self.compute, self.results, self.lanes, self.capacity, self.store = compute, results, lanes, capacity, store
        self.count = len(results[0])
        self.lock, self.halt = threading.Lock(), threading.Event()
        self.gaps: deque[range] = deque()
        self.done, self.pace, self.began = 0, 0.0, time.monotonic()

    def fill(self, places: list[Any], progress: bool | str, unit: str, joint: bool) -> None:
        """Compute what is missing on `places`, one thread each. If `joint`, the processes share it and exchange it."""
        known = self._load()
        owner = hosts.owners(known) if joint else None
        mine = ~known if owner is None else ~known & (owner == jax.process_index())
        edges = np.flatnonzero(np.diff(mine, prepend=False, append=False))
        self.gaps.extend(range(start, stop) for start, stop in edges.reshape(-1, 2))
        total = int(mine.sum())
        self._work(places[0], 1, once=True)  # this sets the pace, and is all that a small run needs
        self.began = time.monotonic()
        places = places[: total - self.done]
        with ThreadPoolExecutor(max(len(places), 1)) as pool:
            try:
                work = carried(self._work)
                self._watch([pool.submit(work, place, len(places)) for place in places], total, progress, unit)
            finally:
                self.halt.set()
        if owner is not None:
            hosts.exchange(self.results, owner, self.lanes)

    def _load(self) -> np.ndarray:
        """Take in what is stored, and say which batches that completes."""
        batches = -(-self.count // self.lanes)
        if self.store is None:
            return np.zeros(batches, bool)
        known = np.zeros(batches * self.lanes, bool)
        known[self.count :] = True
        for start, arrays in self.store.load():
            known[start : start + self._put(start, arrays)] = True
        return known.reshape(-1, self.lanes).all(axis=1)

    def _put(self, start: int, arrays: list[np.ndarray]) -> int:
        size = max(min(len(arrays[0]), self.count - start), 0)
        for result, array in zip(self.results, arrays):
            result[start : start + size] = array[:size]
        return size

    def _batches_in(self, seconds: float) -> int:
        return max(int(seconds / self.pace), 1) if self.pace else 1

    def _claim(self, threads: int) -> range:
        """The next stretch of batches: long enough to be worth saving, and short enough that threads end together."""
        with self.lock:
            if not self.gaps:
                return range(0)
            size = min(self._batches_in(_CALL_SECONDS), self.capacity)
            if self.store is not None:
                unsaved = min(_SAVE_SHARE * (time.monotonic() - self.began), _SAVE_SECONDS)
                size = max(size, self._batches_in(unsaved))
            size = min(size, max(sum(map(len, self.gaps)) // (2 * threads), self._batches_in(_LEAST_SECONDS)))
            gap = self.gaps.popleft()
            if gap[size:]:
                self.gaps.appendleft(gap[size:])
            return gap[:size]

    def _work(self, device: Any, threads: int, *, once: bool = False) -> None:
        while not self.halt.is_set() and (claim := self._claim(threads)):
            at = claim.start
            while at < claim.stop and not self.halt.is_set():
                batches = min(self._batches_in(_CALL_SECONDS), self.capacity, claim.stop - at)
                before = time.perf_counter()
                self._put(at * self.lanes, self.compute(device, at * self.lanes, batches))
                at += batches
                with self.lock:
                    self.pace, self.done = (time.perf_counter() - before) / batches, self.done + batches
            if self.store is not None and at > claim.start:
                start = claim.start * self.lanes
                self.store.save(start, [result[start : at * self.lanes] for result in self.results])
            if once:
                return

    def _watch(self, jobs: list[Future[None]], total: int, progress: bool | str, unit: str) -> None:
        """Wait for the threads, with a progress bar if one was asked for or the run turns out long.

        Not with `Thread.join`: after Ctrl-C it takes a running thread for finished, and Python then aborts on exit.
        """
        bar: Any = None
        try:
            while True:
                done, whole = (min(batches * self.lanes, self.count) for batches in (self.done, total))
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
