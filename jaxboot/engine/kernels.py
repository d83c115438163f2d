"""jaxboot's `jit`. Equal computations share a program, a bounded number stay in memory, and the rest are on disk.

A call that holds jaxboot's classes alone is named by its structure, and is found with no tracing. One that holds a
user's code, or that runs while jaxboot's own is patched, is traced and is named by what it computes. That name is
recalled only while all that the code can read stays the same.
"""

import functools
import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.extend import core
from jax.typing import ArrayLike

from jaxboot.calling import Tree, carried, in_numpy, tracing, unshared
from jaxboot.engine import devices, executables, generations, machine, platforms, progress
from jaxboot.engine.constants import detached
from jaxboot.engine.executables import Executable
from jaxboot.engine.fingerprint import Fingerprint, described, is_own
from jaxboot.engine.generations import Generation
from jaxboot.incidents import unwatched

T = TypeVar("T")

KEPT = 64
"""How many programs stay in memory. Each holds up to a few hundred memory maps, and Linux allows 65,530."""


class _Recent:
    """The values most recently used."""

    def __init__(self) -> None:
        self.values: OrderedDict[Hashable, Any] = OrderedDict()
        self.lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self.lock:
            if key in self.values:
                self.values.move_to_end(key)
                return self.values[key]
        return self.put(key, make())

    def put(self, key: Hashable, made: T) -> T:
        with self.lock:
            self.values[key] = made
            while len(self.values) > KEPT:
                self.values.popitem(last=False)
        return made


_words, _jitted, _names, _programs = _Recent(), _Recent(), _Recent(), _Recent()


def forget() -> None:
    """Drop the programs that jaxboot holds in memory."""
    for recent in (_words, _jitted, _names, _programs):
        with recent.lock:
            recent.values.clear()


class _Name(NamedTuple):
    """What a call computes."""

    digest: str
    shapes: Tree
    """Its results' shapes if it had to be traced, else None."""
    private: object
    """None if the digest says all. Else what else names the program, which keeps it off the disk."""


class _Trace(NamedTuple):
    jaxpr: core.ClosedJaxpr
    shapes: Tree
    """The shapes of the true result."""


class Ready(NamedTuple):
    """A call, compiled for some devices."""

    programs: dict[jax.Device, jax.stages.Compiled]
    shapes: Tree
    digest: str


class Call:
    """A function with its options and the structure of its arguments, as a function of their arrays."""

    def __init__(self, function: Callable[..., Tree], args: tuple[Tree, ...], options: dict[str, Hashable]) -> None:
        self.function, self.options = function, options
        self.leaves, self.structure = jax.tree.flatten(unshared(args))
        self.key = (function, tuple(options.items()), self.structure)

    @functools.cached_property
    def words(self) -> str | None:
        """The call in words, if it holds jaxboot's classes alone."""
        return _words.get(self.key, lambda: described(self.key))

    @functools.cached_property
    def generation(self) -> Generation:
        return generations.of_library() if self.words else generations.of_code(self.key)

    def _recalled(self, recent: _Recent, context: object, make: Callable[[], T]) -> T:
        """What `make` gave for this call before, if its code is sure to be the same."""
        if self.generation.digest is None:
            return make()
        return recent.get((self.key, self.generation.digest, context), make)

    def jitted(self) -> Any:
        """The jitted function. It is jaxboot's to drop, and with it go JAX's traces and programs of it."""
        function, options, structure, generation = self.function, self.options, self.structure, self.generation

        def whole(*leaves: jax.Array) -> Tree:
            with generation.entered():
                return function(*jax.tree.unflatten(structure, leaves), **options)

        whole.__name__ = function.__name__.lstrip("_")
        return self._recalled(_jitted, None, lambda: jax.jit(whole))

    def traced(self) -> _Trace:
        """The call as a jaxpr, with a list of arrays as its result."""

        def whole(*leaves: jax.Array) -> Tree:
            return self.function(*jax.tree.unflatten(self.structure, leaves), **self.options)

        with self.generation.entered():
            jaxpr, shapes = jax.make_jaxpr(whole, return_shape=True)(*map(_kind, self.leaves))
        return _Trace(jaxpr, jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), shapes))

    def _lowered(self, device: jax.Device) -> jax.stages.Lowered:
        jaxpr = detached(self._trace.jaxpr)

        def flat(*leaves: jax.Array) -> list[jax.Array]:
            return core.jaxpr_as_fun(jaxpr)(*leaves)

        flat.__name__ = self.function.__name__.lstrip("_")
        return jax.jit(flat).lower(*jax.device_put(self.leaves, device))

    @functools.cached_property
    def _trace(self) -> _Trace:
        return self.traced()

    @functools.cached_property
    def _types(self) -> tuple[object, ...]:
        return tuple((aval.shape, aval.dtype, aval.weak_type) for aval in map(jax.typeof, self.leaves))

    @functools.cached_property
    def _fresh_name(self) -> _Name:
        if self.words and self.generation.digest == generations.AS_IMPORTED:
            return _Name(repr((self.words, self._types)), None, None)
        found = Fingerprint(self._trace.jaxpr)
        return _Name(found.digest, self._trace.shapes, found.rest())

    @functools.cached_property
    def _context(self) -> object:
        return self._types, tuple(jax.config.values.values())

    def name(self) -> _Name:
        """What the call computes."""
        return self._recalled(_names, self._context, lambda: self._fresh_name)

    def ready(
        self, targets: Sequence[jax.Device], shown: bool | str = "auto", compiler: dict[str, str | int] | None = None
    ) -> Ready:
        """The call's program for each device: from memory, else from the disk, else from the compiler."""
        machine.check_alive(targets[0])
        for device in targets:
            devices.check_precision(device)

        def programs(name: _Name) -> dict[jax.Device, Executable]:
            return _programs.get((name.digest, name.private, self._context), dict)

        name = self.name()
        if name.private is None and not programs(name).keys() >= set(targets):
            name = self._fresh_name  # an entry takes its name from the very trace that is compiled
        held = programs(name)
        if missing := [device for device in dict.fromkeys(targets) if device not in held]:
            with progress.compiling(shown):
                held.update(self._made(name, missing, compiler))
        shapes = held[targets[0]].shapes if name.shapes is None else name.shapes
        return Ready({device: held[device].run for device in targets}, shapes, name.digest)

    def _made(
        self, name: _Name, targets: list[jax.Device], compiler: dict[str, str | int] | None
    ) -> dict[jax.Device, Executable]:
        keys = {device: executables.key_of(f"{name.digest} {compiler}", device) for device in targets}
        made, lowered = {}, {}
        for device, key in keys.items():
            if name.private is None and (stored := executables.load(key, device, len(self.leaves), name.shapes)):
                made[device] = stored
            else:
                lowered[device] = self._lowered(device)
        if len(lowered) > 1:
            with ThreadPoolExecutor(machine.cores()) as pool:
                runs = list(pool.map(carried(lambda program: program.compile(compiler)), lowered.values()))
        else:
            runs = [program.compile(compiler) for program in lowered.values()]
        for device, run in zip(lowered, runs):
            made[device] = Executable(run, self._trace.shapes)
            if name.private is None:
                executables.save(keys[device], made[device], with_structure=name.shapes is None)
        return made


def _kind(leaf: ArrayLike) -> jax.ShapeDtypeStruct:
    """The shape and type of an array, without its device."""
    aval = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def platform_of_call() -> str | None:
    """The platform of this call. Under a transformation the device is not known yet, and the choice may be open."""
    return platforms.current() or (None if tracing() else devices.platform_of(devices.defaults()[0]))


def runs_in_numpy(*args: Tree) -> bool:
    """Whether a `formula` of these arguments compiles nothing."""
    return not tracing() and is_own(args)


class kernel:
    """A decorator like `jax.jit`. Positional arguments are pytrees of arrays, and keywords are fixed when compiling.

    A keyword `platform` that the caller leaves out is filled in with that of the call.
    """

    def __init__(self, function: Callable[..., Tree]) -> None:
        self.function = function
        self.takes_platform = "platform" in inspect.signature(function).parameters
        functools.update_wrapper(self, function)

    def __call__(self, *args: Tree, **options: Hashable) -> Tree:
        if self.takes_platform and "platform" not in options:
            options["platform"] = platform_of_call()
        call = Call(self.function, args, options)
        if tracing():
            with unwatched():
                return call.jitted()(*call.leaves)
        device = devices.defaults()[0]
        ready = call.ready([device])
        results = ready.programs[device](*jax.device_put(call.leaves, device))
        return jax.tree.unflatten(jax.tree.structure(ready.shapes), results)

    def digest(self, *args: Tree, **options: Hashable) -> str:
        """A name for what the call computes, with nothing compiled."""
        return Call(self.function, args, options).name().digest

    def eval_shape(self, *args: Tree, **options: Hashable) -> Tree:
        """The shapes of the results, with nothing compiled."""
        call = Call(self.function, args, options)
        with unwatched():
            return call.jitted().eval_shape(*call.leaves)


class formula(kernel):
    """A kernel written against `calling.arrays()`. A concrete call runs it in NumPy, unless it holds a user's code."""

    def __call__(self, *args: Tree, **options: Hashable) -> Tree:
        if not runs_in_numpy(*args):
            return super().__call__(*args, **options)
        platform = {"platform": "cpu"} if self.takes_platform else {}
        with in_numpy():
            return self.function(*jax.tree.map(_wide, args), **options, **platform)


def _wide(leaf: ArrayLike) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array
