"""A digest of all that a user's code can read: its globals, closures, classes and helpers, at any depth.

While that digest stays the same, tracing the code again would give the same program. Whatever cannot be looked into,
such as a file, a generator of random numbers or another package's object, makes it uncertain, and the code is then
traced on every call. The digest holds within one process only.
"""

import builtins
import dis
import enum
import functools
import hashlib
import site
import sys
import types
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxboot.engine.fingerprint import PLAIN, array_digest
from jaxboot.engine.patches import is_bookkeeping, package_of

_LIBRARIES = frozenset({
    "_functools", "_operator", "abc", "builtins", "cmath", "collections", "contextlib", "copy", "dataclasses", "enum",
    "functools", "itertools", "jax", "jaxboot", "jaxlib", "math", "numpy", "operator", "optax", "scipy", "types",
    "typing",
})  # fmt: skip
"""Packages whose functions depend on their arguments alone, but for those that `_IMPURE` names."""
_IMPURE = (
    "builtins.__import__", "builtins.eval", "builtins.exec", "builtins.globals", "builtins.input",
    "jaxboot.studies.checkpoint", "jax.numpy.load", "numpy.fromfile", "numpy.genfromtxt", "numpy.load", "numpy.memmap",
    "numpy.random", "scipy.io",
)  # fmt: skip
_INSTALLED = (*site.getsitepackages(), site.getusersitepackages())
_UNREAD = ("_abc_impl", "__repr__", "__replace__")
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType, type(vars(dis.Positions)["lineno"]))
_MADE_AT_RUN_TIME = 1 << 9  # a flag of a class; one made by `exec` claims to be of the module "builtins"
_TYPE_TESTS = {"isinstance", "type", "hasattr", "isscalar", "MATCH_CLASS", "CHECK_EXC_MATCH"}
"""The names and instructions by which code can tell a traced number from a plain one, and go on."""
_JITTED = type(jax.jit(abs))
_MOST_OBJECTS, _MOST_DEPTH, _MOST_BYTES = 5000, 60, 2**22


class _Plain:
    """An instance that is larger than one of this holds something in C."""


class _PlainTuple(tuple[object, ...]):
    """The same for tuples."""


class Summarised:
    """A holder of a function that has traced it, and may know what it computes without a look at what it reads."""

    function: Callable[..., object]

    def summary(self) -> str | None:
        """Words that say all that the function computes, or None."""
        raise NotImplementedError


class _Code(NamedTuple):
    """What a code object does, with those nested in it."""

    digest: str
    globals: tuple[tuple[str, ...], ...]
    """Each global that it reads, followed by the attributes that it takes of it."""
    cells: tuple[tuple[str, ...], ...]
    """The same for the variables of enclosing functions."""
    imports: tuple[str, ...]
    tests_types: bool


class _Seen(NamedTuple):
    value: object
    """It is held, so that no other takes its `id`."""
    digest: str
    doubts: int


def _digest(words: object) -> str:
    return hashlib.sha256(repr(words).encode()).hexdigest()


@functools.lru_cache(1024)
def _read(code: types.CodeType) -> _Code:
    inner = [_read(part) for part in code.co_consts if isinstance(part, types.CodeType)]
    outer: list[list[str]] = [list(chain) for part in inner for chain in part.globals]
    cells: list[list[str]] = [list(chain) for part in inner for chain in part.cells]
    imports, chain = [name for part in inner for name in part.imports], []
    steps = list(dis.get_instructions(code))
    for step in steps:
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            chain = [step.argval]
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
                outer.append(chain)
            elif step.opname.startswith("LOAD") and step.opname.endswith("DEREF"):
                cells.append(chain)
            elif step.opname == "IMPORT_NAME":
                imports.append(step.argval)
    constants = [part for part in code.co_consts if not isinstance(part, types.CodeType)]
    arguments = (code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames, code.co_freevars)
    digest = _digest((code.co_code, code.co_names, arguments, constants, [part.digest for part in inner]))
    words = {*(chain[-1] for chain in outer), *(step.opname for step in steps)}
    tests_types = bool(words & _TYPE_TESTS) or any(part.tests_types for part in inner)
    return _Code(digest, _distinct(outer), _distinct(cells), tuple(imports), tests_types)


def _distinct(chains: list[list[str]]) -> tuple[tuple[str, ...], ...]:
    return tuple(dict.fromkeys(map(tuple, chains)))


def _library_name(value: object) -> str | None:
    """The full name of a library's module, class or function, if that name leads to it."""
    if isinstance(value, np.ufunc):
        return value.__name__
    if package_of(value) not in _LIBRARIES:
        return None
    if isinstance(value, types.ModuleType):
        return value.__name__
    if not callable(value) or type(value) is functools.partial:
        return None
    module, name = str(getattr(value, "__module__", None)), getattr(value, "__name__", None)
    is_compiled_type = isinstance(value, type) and not value.__flags__ & _MADE_AT_RUN_TIME
    if is_compiled_type or getattr(sys.modules.get(module), "__dict__", {}).get(name) is value:
        return f"{module}.{name}"
    return None


def _is_plain_instance(kind: type) -> bool:
    """Whether all that an instance holds is in its `__dict__`, or in its items if it is a tuple."""
    if kind is types.SimpleNamespace:
        return True
    has_slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    plain = _PlainTuple if issubclass(kind, tuple) else _Plain
    return kind.__basicsize__ <= plain.__basicsize__ and not has_slots


class Reach:
    """What a function, or a value and the code in it, can read."""

    def __init__(self, held: object) -> None:
        self.parts: dict[object, str] = {}
        """The digest of each of the user's functions and classes on the way."""
        self.tests_types = False
        """Whether any of the user's code asks for a value's type, or catches an error."""
        self._seen: dict[int, _Seen] = {}
        self._depth = self._doubts = 0
        self._packages = {"__main__"}
        self.digest = _digest(self._of_wrapped(held))
        self.certain = not self._doubts
        """Whether the digest covers all of it."""

    def _unknown(self, value: object) -> str:
        self._doubts += 1
        return f"unknown {id(value)}"

    def _all(self, values: Iterable[object]) -> list[str]:
        return [self._of(value) for value in list(values)]

    def _of(self, value: object) -> str:
        if type(value) in PLAIN or isinstance(value, np.dtype | range) or value is Ellipsis:
            return repr(value)
        if type(value) is tuple and all(type(part) in PLAIN for part in value):
            return repr(value)
        if id(value) in self._seen:
            self._doubts += self._seen[id(value)].doubts
            return self._seen[id(value)].digest
        if len(self._seen) > _MOST_OBJECTS or self._depth > _MOST_DEPTH:
            return self._unknown(None)
        self._seen[id(value)] = _Seen(value, f"cycle {id(value)}", 0)
        self._depth, doubts = self._depth + 1, self._doubts
        digest = _digest((type(value).__name__, self._contents(value)))
        self._depth -= 1
        self._seen[id(value)] = _Seen(value, digest, min(self._doubts - doubts, 1))
        if isinstance(value, types.FunctionType | type) and not _library_name(value):
            self.parts[value] = digest
        return digest

    def _contents(self, value: object) -> object:
        if type(value) in (tuple, list, set, frozenset) and isinstance(value, Iterable):
            return self._all(value)
        if type(value) is dict or type(value) is types.MappingProxyType:
            return self._all(value), self._all(value.values())
        if name := _library_name(value):
            return self._unknown(value) if name.startswith(_IMPURE) else id(value)
        if isinstance(value, jax.tree_util.PyTreeDef):
            return self._of_structure(value)
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            return self._of_array(value)
        if isinstance(value, Summarised):
            return self._of_summarised(value)
        if (wrapped := _wrapped(value)) is not None:
            return self._all(wrapped)
        if self._is_closed(value) or self._is_closed(type(value)):
            return self._unknown(value)
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, type):
            return self._of_class(value)
        return self._of_instance(value)

    def _is_closed(self, value: object) -> bool:
        """Whether this is code of Python's or of an installed package, other than one that extends jaxboot."""
        if not isinstance(value, type | types.FunctionType | types.ModuleType):
            return False
        package = package_of(value)
        if package in _LIBRARIES or package in self._packages:
            return False
        if isinstance(value, type) and "jaxboot" in map(package_of, value.__mro__):
            self._packages.add(package)
            return False
        file = getattr(sys.modules.get(package), "__file__", None)
        return package in sys.stdlib_module_names or str(file).startswith(_INSTALLED)

    def _of_structure(self, structure: jax.tree_util.PyTreeDef) -> object:
        if (node := structure.node_data()) is None:
            return "leaf"
        return self._of(node[0]), self._of(node[1]), [self._of_structure(child) for child in structure.children()]

    def _of_array(self, value: np.ndarray | np.generic | jax.Array) -> object:
        if isinstance(value, jax.Array):
            readable = not isinstance(value, jax.core.Tracer) and not value.is_deleted() and value.is_fully_addressable
        else:
            readable = not value.dtype.hasobject and not isinstance(value, np.ma.MaskedArray)
        if not readable or value.size * value.dtype.itemsize > _MOST_BYTES:
            return self._unknown(value)
        return array_digest(value), getattr(value, "weak_type", False)

    def _of_summarised(self, value: Summarised) -> object:
        summary, doubts = value.summary(), self._doubts
        digest = self._of_wrapped(value.function)
        if summary is not None:
            self._doubts = doubts
        return summary, digest

    def _of_wrapped(self, function: object) -> object:
        """A function that JAX sees only within a new one, and so has no trace of. It is left out of `parts`."""
        if type(function) is functools.partial:
            return self._of_wrapped(function.func), self._all((function.args, function.keywords))
        if isinstance(function, types.FunctionType) and not self._is_closed(function):
            return self._of_function(function)
        return self._of(function)

    def _of_function(self, function: types.FunctionType) -> object:
        code, cells = _read(function.__code__), {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            try:
                cells[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        words = [code.digest, *self._all((function.__defaults__, function.__kwdefaults__, vars(function)))]
        words += [self._through(cells, chain) for chain in code.cells]
        if package_of(function) in _LIBRARIES:
            return words
        self.tests_types |= code.tests_types
        words += [self._unknown(None) for name in code.imports if name.partition(".")[0] not in ("jax", "math")]
        for chain in code.globals:
            scope = function.__globals__ if chain[0] in function.__globals__ else vars(builtins)
            words.append(self._through(scope, chain))
        return words

    def _through(self, scope: dict[str, object], chain: tuple[str, ...]) -> str:
        """The value of a dotted name, as far as that leads through modules."""
        if chain[0] not in scope:
            return "absent"
        value = scope[chain[0]]
        if not isinstance(value, types.ModuleType) or len(chain) == 1 or self._is_closed(value):
            return self._of(value)
        if chain[1] not in vars(value):  # the module may make it on demand
            return self._unknown(value)
        return self._through(vars(value), chain[1:])

    def _of_class(self, kind: type) -> object:
        members = {
            name: member
            for name, member in vars(kind).items()
            if name not in _UNREAD and not is_bookkeeping(name, member) and not isinstance(member, _SLOTS)
        }
        return kind.__qualname__, self._all((type(kind), *kind.__bases__, members))

    def _of_instance(self, value: object) -> object:
        if isinstance(value, enum.Enum):
            return self._all((type(value), value.name, value.value))
        if isinstance(value, core.Primitive):  # JAX keeps its rules elsewhere
            return self._unknown(value)
        if hasattr(type(value), "cache_clear"):  # it may answer from memory, or afresh
            return self._unknown(value), self._of(getattr(value, "__wrapped__", None))
        if not _is_plain_instance(type(value)):
            return self._unknown(value)
        items = tuple(value) if isinstance(value, tuple) else ()
        held = {name: part for name, part in getattr(value, "__dict__", {}).items() if not is_bookkeeping(name, part)}
        return self._all((type(value), items, held))


def _wrapped(value: object) -> tuple[object, ...] | None:
    """What one of Python's or JAX's wrappers holds, or None for any other value."""
    if type(value) is functools.partial or type(value) is jax.tree_util.Partial:
        return value.func, value.args, value.keywords
    if type(value) is types.MethodType:
        return value.__func__, value.__self__
    if type(value) is types.BuiltinMethodType and not isinstance(value.__self__, types.ModuleType | None):
        return value.__name__, value.__self__
    if type(value) is staticmethod or type(value) is classmethod:
        return (value.__func__,)
    if type(value) is property:
        return (value.fget,)
    if type(value) is functools.cached_property:
        return (value.func,)
    if type(value) is slice:
        return value.start, value.stop, value.step
    if type(value) is _JITTED:
        return (getattr(value, "__wrapped__", value),)
    return None
