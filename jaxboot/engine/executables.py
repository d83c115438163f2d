"""Compile a flat function for a device, or load it from the cache folder."""

import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from jaxboot.calling import Tree
from jaxboot.engine import cache, machine
from jaxboot.engine.fingerprint import LIBRARY

_REPORTING = ("_log_", "logging", "_cache", "traceback")
_FLAGS_ON_IMPORT = os.environ.get("XLA_FLAGS")


class Executable(NamedTuple):
    """A compiled function from arrays to a list of arrays."""

    run: jax.stages.Compiled
    shapes: Tree
    """The shape and type of each result, as a pytree."""


@functools.cache
def _packages() -> str:
    def version(name: str) -> str:
        try:
            return importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            return "unknown"

    found = [platform.python_version(), np.__version__, version("jaxlib"), version("optax")]
    return repr([LIBRARY, *found, machine.processor(), _FLAGS_ON_IMPORT, os.environ.get("XLA_FLAGS")])


def key_of(computation: str, device: jax.Device) -> str:
    """The name of an entry: a digest of all that could change the machine code."""
    settings = [pair for pair in sorted(jax.config.values.items()) if not any(word in pair[0] for word in _REPORTING)]
    hardware = (device.platform, device.device_kind, device.id, device.client.platform_version)
    limit = None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")
    return hashlib.sha256(repr((computation, _packages(), settings, hardware, limit)).encode()).hexdigest()[:40]


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it, which loading a program does not do.

    The call must be lowered for the CPU, whatever the default device is.
    """
    jax.jit(jnp.linalg.cholesky).trace(np.eye(1, dtype=np.float32)).lower(lowering_platforms=("cpu",))


def load(key: str, device: jax.Device, inputs: int, shapes: Tree = None) -> Executable | None:
    """The stored program, if there is one that loads. Without `shapes`, they are those stored with it."""
    if (content := cache.load(key)) is None:
        return None
    try:
        code, skeleton, listed = pickle.loads(content)
        if b"lapack_" in code:
            _link_lapack()
        if shapes is None:
            shapes = jax.tree.map(lambda i: jax.ShapeDtypeStruct(*listed[i]), skeleton)
        trees = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure([0] * len(listed))
        run = serialize_executable.deserialize_and_load(code, *trees, backend=device.client, execution_devices=[device])
    except Exception:  # whatever is wrong with an entry, compiling mends it
        return None
    return Executable(run, shapes)


def save(key: str, executable: Executable, *, with_structure: bool) -> None:
    """Store a program, if JAX can. Its results' structure is stored too where no trace will supply it.

    One that came out of JAX's own cache would be stored without its machine code, so none is while that cache is on.
    """
    settings = jax.config.values
    if cache.folder() is None or (settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"]):
        return
    leaves, structure = jax.tree.flatten(executable.shapes)
    skeleton = jax.tree.unflatten(structure, range(len(leaves))) if with_structure else None
    try:
        code = serialize_executable.serialize(executable.run)[0]
        content = pickle.dumps((code, skeleton, [(leaf.shape, leaf.dtype) for leaf in leaves]))
    except Exception:  # some back ends and some programs cannot be serialized
        return
    cache.save(key, content)
