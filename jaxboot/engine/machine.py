"""What this process may use of its machine: cores, memory, and a JAX back end that is alive."""

import contextlib
import ctypes
import functools
import math
import os
import platform
import re
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import jax

from jaxboot.errors import InputError

_ROOT = Path("/")
_FORKED_WITHOUT_EXEC = 0x40  # a flag in /proc/self/stat
_UNKNOWN_MEMORY = 2**32  # what a small laptop has
_started_in: int | None = None


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""


@functools.cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's control group and of those above it, any of which may set a limit."""
    folders = []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            folders += [root / "sys/fs/cgroup" / controllers / part for part in (group, *group.parents)]
    return folders or [root / "sys/fs/cgroup"]


def _limits(controller: str, *names: str) -> Iterator[list[int]]:
    """The numbers in these files, for each group that has them. No limit is spelled "max" or -1."""
    for folder in _groups(_ROOT, controller):
        words = " ".join(_text(folder / name) for name in names).split()
        if words and all(word.isdigit() for word in words):
            yield list(map(int, words))


def cores() -> int:
    """How many threads can run at once, under the affinity and any CPU quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return max(min([allowed, *(math.ceil(pair[0] / pair[1]) for pair in quotas if len(pair) == 2)]), 1)


def _installed() -> int:
    """Bytes of memory in the machine."""
    with contextlib.suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    if sys.platform == "win32":
        kibibytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kibibytes)):
            return 1024 * kibibytes.value
    listed = re.search(r"MemTotal:\s*(\d+) kB", _text(_ROOT / "proc/meminfo"))
    return 1024 * int(listed[1]) if listed else _UNKNOWN_MEMORY


def memory() -> int:
    """Bytes of memory that this process may use."""
    limits = [limit[0] for name in ("memory.max", "memory.limit_in_bytes") for limit in _limits("memory", name)]
    return min([*limits, _installed()])


@functools.cache
def processor() -> str:
    """The CPU's model and instructions; where the system does not list them, the machine's name."""
    first = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        first = "".join(iter(lambda: lines.readline().lstrip("\n"), ""))
    named = [line for line in first.splitlines() if line.startswith(("model", "flags", "Features", "CPU "))]
    return " ".join([platform.machine(), *(named or [platform.node()])])


def _inherited() -> bool:
    """Whether this process was forked, and lacks the threads of the CPU back end that it holds."""
    fields = _text(Path("/proc/self/stat")).rpartition(")")[2].split()
    if len(fields) < 7 or not int(fields[6]) & _FORKED_WITHOUT_EXEC:
        return False
    for _ in range(50):  # a new thread takes a moment to name itself
        if any("XLA" in _text(name) for name in Path("/proc/self/task").glob("*/comm")):
            return False
        time.sleep(0.01)
    return True


def check_alive(device: jax.Device) -> None:
    """Refuse to run on a back end that was started before a fork: its threads are gone, and a call would hang."""
    global _started_in
    if _started_in == os.getpid():
        return
    if _started_in is not None or (device.platform == "cpu" and _inherited()):
        raise InputError(
            "This process was forked after JAX had started, and JAX cannot run in it. Start workers with "
            'multiprocessing.get_context("spawn"), or use jb.study, which fills all cores by itself.'
        )
    _started_in = os.getpid()
