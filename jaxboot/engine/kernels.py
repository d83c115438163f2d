"""jaxboot's `jit`. Equal computations share a program, a bounded number stay in memory, and the rest are on disk.

A call that holds jaxboot's classes alone is named by its structure, and is found with no tracing. One that holds a
user's code is traced, and is named by what it computes.
"""

import functools
import inspect
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxboot.calling import Tree, carried, in_numpy, tracing, unshared
from jaxboot.engine import devices, executables, machine, platforms, progress
from jaxboot.engine.executables import Executable
from jaxboot.engine.fingerprint import Fingerprint, described, is_own

T = TypeVar("T")

KEPT = 64
"""How many programs stay in memory. Each holds up to a few hundred memory maps, and Linux allows 65,530."""


class _Recent:
    """The values most recently used."""

    def __init__(self) -> None:
        self.values: OrderedDict[Any, Any] = OrderedDict()
        self.lock = threading.Lock()

    def get(self, key: Any, make: Callable[[], T]) -> T:
        with self.lock:
            if key in self.values:
                self.values.move_to_end(key)
                return self.values[key]
        return self.put(key, make())

    def put(self, key: Any, made: T) -> T:
        with self.lock:
            self.values[key] = made
            while len(self.values) > KEPT:
                self.values.popitem(last=False)
        return made


_jitted, _names, _programs = _Recent(), _Recent(), _Recent()


def forget() -> None:
    """Drop the programs that jaxboot holds in memory."""
    for recent in (_jitted, _names, _programs):
        with recent.lock:
            recent.values.clear()


class _Name(NamedTuple):
    """What a call computes."""

    digest: str
    shapes: Tree
    """Its results' shapes if it had to be traced, else None."""
    private: object
    """None if the digest says all. Else a token that keeps the program to this one call, and off the disk."""


class Ready(NamedTuple):
    """A call, compiled for some devices."""

    programs: dict[Any, Any]
    shapes: Tree
    digest: str


class Call:
    """A function with its options and the structure of its arguments, as a function of their arrays."""

    def __init__(self, function: Callable[..., Tree], args: tuple[Tree, ...], options: dict[str, Any]) -> None:
        self.function, self.options = function, options
        self.leaves, self.structure = jax.tree.flatten(unshared(args))
        self.key = (function, tuple(options.items()), self.structure)

    def jitted(self) -> Any:
        """The jitted function. It is jaxboot's to drop, and with it go JAX's traces and programs of it."""
        function, options, structure = self.function, self.options, self.structure

        def whole(*leaves: Any) -> Tree:
            return function(*jax.tree.unflatten(structure, leaves), **options)

        whole.__name__ = function.__name__.lstrip("_")
        return _jitted.get(self.key, lambda: jax.jit(whole))

    def traced(self, device: Any) -> tuple[Any, Tree]:
        """The call traced for a device, with a list of arrays as its result, and the true result's shapes."""
        shapes = []

        def flat(*leaves: Any) -> list[Any]:
            result = self.function(*jax.tree.unflatten(self.structure, leaves), **self.options)
            shapes.append(jax.tree.map(lambda leaf: _shape(jax.typeof(leaf)), result))
            return jax.tree.leaves(result)

        flat.__name__ = self.function.__name__.lstrip("_")
        return jax.jit(flat).trace(*jax.device_put(self.leaves, device)), shapes[0]

    def ready(self, places: Sequence[Any], shown: bool | str = "auto", compiler: dict[str, Any] | None = None) -> Ready:
        """The call's program for each device: from memory, else from the disk, else from the compiler."""
        machine.check_alive(places[0])
        types = tuple((aval.shape, aval.dtype, aval.weak_type) for aval in map(jax.typeof, self.leaves))
        context = (types, tuple(jax.config.values.values()))
        trace = functools.cache(self.traced)

        @functools.cache
        def named() -> _Name:
            if words := described(self.key):
                return _Name(repr((words, types)), None, None)
            traced, shapes = trace(places[0])
            found = Fingerprint(traced.jaxpr)
            return _Name(found.digest, shapes, None if found.whole else object())

        def programs(name: _Name) -> dict[Any, Executable]:
            return _programs.get((name.digest, name.private, context), dict)

        name = _names.get((self.key, context), named)
        if not programs(name).keys() >= set(places):  # a user's class may have changed since it was named
            name = _names.put((self.key, context), named())
        held = programs(name)
        if missing := [device for device in dict.fromkeys(places) if device not in held]:
            with progress.compiling(shown):
                held.update(self._made(name, missing, trace, compiler))
        shapes = held[places[0]].shapes if name.shapes is None else name.shapes
        return Ready({device: held[device].run for device in places}, shapes, name.digest)

    def _made(self, name: _Name, places: list[Any], trace: Any, compiler: Any) -> dict[Any, Executable]:
        keys = {device: executables.key_of(f"{name.digest} {compiler}", device) for device in places}
        made, lowered = {}, {}
        for device, key in keys.items():
            if name.private is None and (stored := executables.load(key, device, len(self.leaves), name.shapes)):
                made[device] = stored
            else:
                lowered[device] = trace(device)[0].lower()
        if len(lowered) > 1:
            with ThreadPoolExecutor(machine.cores()) as pool:
                runs = list(pool.map(carried(lambda program: program.compile(compiler)), lowered.values()))
        else:
            runs = [program.compile(compiler) for program in lowered.values()]
        for device, run in zip(lowered, runs):
            made[device] = Executable(run, trace(device)[1])
            if name.private is None:
                executables.save(keys[device], made[device], with_structure=name.shapes is None)
        return made


def _shape(aval: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype)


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

    def __call__(self, *args: Tree, **options: Any) -> Tree:
        if self.takes_platform and "platform" not in options:
            options["platform"] = platform_of_call()
        call = Call(self.function, args, options)
        if tracing():
            return call.jitted()(*call.leaves)
        device = devices.defaults()[0]
        ready = call.ready([device])
        results = ready.programs[device](*jax.device_put(call.leaves, device))
        return jax.tree.unflatten(jax.tree.structure(ready.shapes), results)

    def eval_shape(self, *args: Tree, **options: Any) -> Tree:
        """The shapes of the results, with nothing compiled."""
        call = Call(self.function, args, options)
        return call.jitted().eval_shape(*call.leaves)


class formula(kernel):
    """A kernel written against `calling.arrays()`. A concrete call runs it in NumPy, unless it holds a user's code."""

    def __call__(self, *args: Tree, **options: Any) -> Tree:
        if not runs_in_numpy(*args):
            return super().__call__(*args, **options)
        with in_numpy():
            return self.function(
                *jax.tree.map(_wide, args), **options, **({"platform": "cpu"} if self.takes_platform else {})
            )


def _wide(leaf: Any) -> np.ndarray:
    array = np.asarray(leaf)
    return array.astype(float, copy=False) if array.dtype.kind == "f" else array
