"""Share the batches of a concrete run among threads, devices and processes."""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

import jax
import numpy as np

from jaxboot.calling import Tree
from jaxboot.engine import hosts
from jaxboot.engine.devices import Settings

_CALL_SECONDS = 0.3  # the longest that one call to the device should take, which bounds the wait after Ctrl-C
_LEAST_SECONDS = 0.005  # less work than this is not worth dividing
_QUIET_SECONDS = 2.0  # how long a run goes without a progress bar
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

    def fill(self, places: list[Any], settings: Settings, unit: str, task: Tree) -> None:
        """Compute this process's share on `places`, one thread each, then exchange shares with the other processes."""
        joint = settings.devices is None and jax.process_count() > 1
        if joint:
            hosts.check_same(task, self.count, self.lanes)
        shares = hosts.shares(-(-self.count // self.lanes), jax.process_count() if joint else 1)
        self._find_gaps(shares[jax.process_index() if joint else 0])
        total = sum(map(len, self.gaps))
        if self.gaps:
            self._work(places[0], 1, once=True)  # compile once, before other threads ask for the same program
        self.began = time.monotonic()
        places = places[: total - self.done]
        with ThreadPoolExecutor(max(len(places), 1)) as pool:
            try:
                jobs = [pool.submit(self._work, place, len(places)) for place in places]
                self._watch(jobs, total, settings.progress, unit)
            finally:
                self.halt.set()
        if joint:
            hosts.exchange(self.results, [range(s.start * self.lanes, s.stop * self.lanes) for s in shares])

    def _find_gaps(self, share: range) -> None:
        if self.store is None:
            self.gaps.extend([share] if share else [])
            return
        known = np.zeros(-(-self.count // self.lanes) * self.lanes, bool)
        known[self.count :] = True
        for start, arrays in self.store.load():
            known[start : start + self._put(start, arrays)] = True
        missing = ~known.reshape(-1, self.lanes)[share.start : share.stop].all(axis=1)
        edges = share.start + np.flatnonzero(np.diff(missing, prepend=False, append=False))
        self.gaps.extend(range(start, stop) for start, stop in edges.reshape(-1, 2))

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
                slow = progress == "auto" and time.monotonic() - self.began > _QUIET_SECONDS
                if bar is None and (progress is True or slow):
                    from tqdm import tqdm

                    live = sys.stderr.isatty() or "ipykernel" in sys.modules
                    options = {"unit_scale": True, "leave": progress is True, "mininterval": 0.1 if live else 10}
                    bar = tqdm(total=whole, initial=done, unit=f" {unit}", **options)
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
