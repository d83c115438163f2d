"""Time rivals in turn, so that a ratio compares runs made within moments of each other."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable

import jax
import numpy as np

from benchmarks.report import ROOT


class Seconds(float):
    """A time that the timed thing measured by itself."""


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    result = jax.block_until_ready(work())
    return result if isinstance(result, Seconds) else time.perf_counter() - began


def paced(work: Callable[[int], object], least: int, wanted: float = 0.25) -> tuple[Callable[[], object], int]:
    """A race entry for `work(count)`, with a count that takes about `wanted` seconds on this machine, CPU or GPU."""
    work(least)
    count = least
    while (spent := seconds(lambda count=count: work(count))) < wanted / 2 and count < 10**8:
        count *= min(int(wanted / spent), 10)
    return (lambda: work(count)), count


class Race:
    """Each entry is (work, the number of units that it does). The first call compiles, and is kept apart."""

    def __init__(self, entries: dict[str, tuple[Callable[[], object], float]], rounds: int = 7) -> None:
        self.first = {name: seconds(work) for name, (work, _) in entries.items()}
        turns = [{name: seconds(work) / units for name, (work, units) in entries.items()} for _ in range(rounds)]
        self.each = {name: np.array([turn[name] for turn in turns]) for name in entries}

    def micros(self, name: str) -> str:
        return f"{figure(1e6 * np.median(self.each[name]))} µs"

    def ratio(self, slow: str, fast: str) -> str:
        """The median of the rounds' ratios, and their range."""
        ratios = self.each[slow] / self.each[fast]
        spread = f" ({figure(ratios.min())} to {figure(ratios.max())})" if ratios.min() < ratios.max() else ""
        return figure(np.median(ratios)) + spread


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def python(code: str, **environment: str) -> str:
    """Run code in a fresh process, with no compile cache unless one is given."""
    variables = {**os.environ, "JAX_COMPILATION_CACHE_DIR": "", "JAXBOOT_CACHE": "off", **environment}
    return subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code],
        cwd=ROOT,
        env=variables,
        capture_output=True,
        text=True,
        check=True,
    ).stdout


def peak_megabytes(code: str) -> float:
    """The most memory that a fresh process holds (Linux)."""
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(python(f"import numpy as np, jaxboot as jb\n{code}\n{report}")) * 1024 / 1e6


def in_r(name: str, script: str, kind: str, count: int, *columns) -> dict[str, tuple[Callable[[], Seconds], float]]:
    """A race entry for an R script that times itself, or none where R or its packages are missing."""
    rows = "".join(" ".join(str(float(x)) for x in row) + "\n" for row in zip(*columns))

    def run(count: int) -> subprocess.CompletedProcess:
        command = ["Rscript", str(ROOT / "benchmarks" / script), kind, str(count)]
        return subprocess.run(command, input=rows, capture_output=True, text=True)

    if not shutil.which("Rscript") or run(2).returncode:
        return {}
    return {name: (lambda: Seconds(run(count).stdout), count)}


def censboot(kind: str, sample, replicates: int) -> dict[str, tuple[Callable[[], Seconds], float]]:
    return in_r("R censboot, 1 core", "censboot.R", kind, replicates, sample.time, sample.event)
