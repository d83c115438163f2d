"""Where work runs, and how much of it fits there."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxboot import checks
from jaxboot.engine import machine, platforms
from jaxboot.errors import InputError

_CACHE_ELEMENTS = 2**16  # elements per array in a CPU batch: a few such arrays fit the second-level cache
_WIDE_ELEMENTS = 2**19  # and at most: past some 32 MB of buffers, each call has to fault in fresh pages
_CACHE_BYTES = 2**17  # of counts, which are drawn in random order, so that they stay in the second-level cache
_SIDE_BY_SIDE = 2**14  # counts of more rows than this are drawn one replicate at a time
_BYTE_LANES = 32 if jax.__version_info__ >= (0, 12) else 128  # an older XLA pays more for each turn of a loop
_LIVE_BYTES = 128  # bytes alive per element of a task's largest array, generously
_GPU_SHARE, _GPU_DEFAULT = 4, 8 * 2**30
_ALWAYS_FITS = 2**20


@dataclasses.dataclass(frozen=True)
class Settings:
    """The options of a run that do not change which replicates are drawn."""

    batch_size: int | None = None
    progress: bool | str = "auto"
    devices: Sequence[jax.Device] | None = None
    dtype: Any = "float64"
    memory: int | None = None

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            object.__setattr__(self, "batch_size", checks.count("batch_size", self.batch_size))
        if self.memory is not None:
            object.__setattr__(self, "memory", checks.count("memory (in bytes)", self.memory, 1, 2**50))
        if not isinstance(self.progress, bool) and not (isinstance(self.progress, str) and self.progress == "auto"):
            raise InputError(f"progress must be True, False or 'auto', not {self.progress!r}.")
        name = getattr(self.dtype, "__name__", getattr(self.dtype, "name", self.dtype))
        object.__setattr__(self, "dtype", checks.choice("dtype", name, ("float64", "float32")))
        if self.devices is not None:
            listed = tuple(self.devices) if isinstance(self.devices, list | tuple) else ()
            if not listed or not all(device in jax.local_devices(backend=_platform(device)) for device in listed):
                raise InputError("devices must be a list of this process's devices, such as jax.local_devices()[:2].")
            object.__setattr__(self, "devices", listed)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "devices": None}  # devices belong to one process

    def workers(self) -> list[jax.Device]:
        """The device of each worker thread: one for each device, and on a whole CPU enough to fill its cores."""
        chosen = defaults() if self.devices is None else list(self.devices)
        if chosen[0].platform != "cpu" or (self.devices and set(chosen) != set(jax.local_devices(backend="cpu"))):
            return chosen
        return [chosen[i % len(chosen)] for i in range(max(machine.cores(), len(chosen)))]


def defaults() -> list[jax.Device]:
    """The devices that a call uses unless it is given some."""
    default = jax.default_device.value
    return jax.local_devices(backend=default) if default is None or isinstance(default, str) else [default]


def _platform(device: object) -> str | None:
    return getattr(device, "platform", None)


def platform_of(device: jax.Device) -> str:
    """Whose kernels suit a device: "cpu" or "gpu"."""
    return "cpu" if device.platform == "cpu" else "gpu"


@functools.cache
def _has_float64(device: jax.Device) -> bool:
    """Whether a device keeps the last bit of a sum in float64. Some refuse the type, and others round it."""
    last = np.finfo(np.float64).eps
    try:
        total = jax.jit(jax.numpy.add)(*jax.device_put((np.float64(1), last), device))
        return float(total) == 1 + last
    except (RuntimeError, TypeError, ValueError):
        return False


def check_precision(device: jax.Device) -> None:
    """Refuse work in float64 on a device that lacks it. Every CPU has it, and every GPU under CUDA or ROCm."""
    if jax.enable_x64.value and device.platform not in ("cpu", "gpu") and not _has_float64(device):
        raise InputError(
            f"This call computes in float64, which the {device.platform} back end lacks. Run it on the CPU: set "
            'JAX_PLATFORMS=cpu, or call it within jax.default_device("cpu"). Replicates and trials can also run on '
            'this device with dtype="float32".'
        )


def check_fits(name: str, count: int, item_bytes: int, copies: int = 2) -> None:
    """Refuse arrays of which the memory could not hold this many copies."""
    if count * item_bytes < _ALWAYS_FITS:
        return
    memory = machine.memory()
    fitting = memory // copies // item_bytes
    if count > fitting:
        raise InputError(
            f"{name}={count:,} needs {count * item_bytes / 2**30:,.2f} GiB, and {copies} times that to work with, and "
            f"this process may use {memory / 2**30:,.2f} GiB. At most {name}={fitting:,} would fit."
        )


def budget(device: jax.Device) -> int:
    """The bytes of a GPU's own memory that a batch may take."""
    stats = None if device.platform == "cpu" else device.memory_stats()
    return (stats or {}).get("bytes_limit", _GPU_DEFAULT) // _GPU_SHARE


def batch_for(footprint: int, platform: str, memory: int | None = None) -> int:
    """How many items to compute at once, when the largest array of one item has `footprint` elements."""
    if platform == "gpu":
        batch = min((memory or min(map(budget, jax.local_devices()))) // (_LIVE_BYTES * footprint), 2**16)
    else:
        batch = min(_CACHE_ELEMENTS // footprint, 1024)
        if batch < 64:  # too few to pay for a loop's turns, unless so few that the loop becomes one kernel
            batch = min(4 * _CACHE_ELEMENTS // footprint, platforms.NARROW)
        if memory is not None:
            batch = min(batch, memory // (_LIVE_BYTES * footprint))
    return 1 << (max(batch, 1).bit_length() - 1)


def batch_over_rows(rows: int, footprint: int, platform: str, memory: int | None, *, in_bytes: bool = False) -> int:
    """`lanes_for`, for items that loop over `rows` rows. `in_bytes` says that no array of floats is that long.

    A turn of such a loop has a fixed cost, which wide batches share out, although they leave the cache.
    """
    usual = batch_for(footprint, platform, memory)
    if platform == "gpu":
        return usual
    if in_bytes:
        narrowest = _BYTE_LANES
        wide = min(max(_CACHE_BYTES // footprint, narrowest), 512) if footprint <= _SIDE_BY_SIDE else 0
    else:
        narrowest = 64 if footprint < 3 * rows else 32
        wide = min(_WIDE_ELEMENTS // footprint, 128)
    if memory is not None:
        wide = min(wide, memory // (_LIVE_BYTES * footprint))
    if wide >= narrowest:
        return max(usual, 1 << (wide.bit_length() - 1))
    return 1 if in_bytes else usual


def chosen_batch(settings: Settings, batch: int, footprint: int, count: int) -> int:
    """The caller's batch size if there is one and it fits, else `batch`."""
    if settings.batch_size is None:
        return batch
    size = min(settings.batch_size, max(count, batch))
    check_fits("batch_size", size, 32 * footprint)
    return size
