"""The progress display."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

QUIET_SECONDS = 2.0
"""How long a wait lasts before it is shown unasked."""


def new_bar(**options: Any) -> Any:
    """A progress bar, which is redrawn often only where someone can be watching."""
    from tqdm import tqdm

    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(mininterval=0.1 if live else 10, **options)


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
