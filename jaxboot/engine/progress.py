"""The progress display."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tqdm import tqdm

QUIET_SECONDS = 2.0
"""How long a wait lasts before it is shown unasked."""


class Terminal:
    """Standard error, which may be missing or closed. A display that cannot be shown never stops a run."""

    def __init__(self) -> None:
        self.stream = sys.stderr
        self.encoding = getattr(self.stream, "encoding", None)

    def _try(self, method: str, *args: str) -> object:
        try:
            return getattr(self.stream, method)(*args)
        except (AttributeError, OSError, ValueError):
            return None

    def write(self, text: str) -> None:
        self._try("write", text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))

    def fileno(self) -> int:
        return self.stream.fileno()


def new_bar(**options: object) -> "tqdm":
    """A progress bar, which is redrawn often only where someone can be watching."""
    from tqdm import tqdm

    terminal = Terminal()
    live = terminal.isatty() or "ipykernel" in sys.modules
    return tqdm(file=terminal, dynamic_ncols=terminal.isatty(), mininterval=0.1 if live else 10, **options)


class Tracker:
    """One bar for one run or several, shown if it was asked for or the work turns out long."""

    def __init__(self, progress: bool | str, total: int, unit: str) -> None:
        self.progress, self.total, self.unit = progress, total, unit
        self.done = 0
        self.began: float | None = None
        self.bar: tqdm | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.refresh()
            self.bar.close()

    def leave_out(self, items: int) -> None:
        """Take items that need no work off the total."""
        self.total -= items
        if self.bar is not None:
            self.bar.total = self.total

    def show(self, done: int) -> None:
        self.done, self.began = done, self.began or time.monotonic()
        slow = self.progress == "auto" and time.monotonic() - self.began > QUIET_SECONDS
        if self.bar is None and (self.progress is True or slow):
            options = {"unit": f" {self.unit}", "unit_scale": True, "leave": self.progress is True}
            self.bar = new_bar(total=self.total, initial=done, **options)
        if self.bar is not None:
            self.bar.update(done - self.bar.n)


@contextlib.contextmanager
def compiling(progress: bool | str) -> Iterator[None]:
    """Show a long wait for the compiler, and take the line away when it is over."""
    over, began = threading.Event(), time.monotonic()

    def show() -> None:
        if progress is False or over.wait(QUIET_SECONDS):
            return
        shown = time.monotonic() - began
        with new_bar(initial=shown, bar_format="jaxboot is compiling: {n:.0f} s", leave=False) as line:
            while not over.wait(0.5):
                line.update(time.monotonic() - began - line.n)

    watcher = threading.Thread(target=show, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
