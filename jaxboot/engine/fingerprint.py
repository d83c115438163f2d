"""Names for computations, equal in any process in which the computations are equal."""

import dataclasses
import enum
import functools
import hashlib
import inspect
import math
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxboot.calling import Tree
from jaxboot.engine.patches import package_of
from jaxboot.incidents import cause_of
from jaxboot.version import __version__


def _library() -> str:
    digest = hashlib.sha256(f"{__version__} {jax.__version__}".encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:32]


LIBRARY = _library()
"""A digest of jaxboot's source and JAX's version. It is taken on import, as the files may change afterwards."""

PLAIN = (type(None), bool, int, float, complex, str, bytes)
_RULES = ("custom_jvp", "custom_vjp", "custom_vmap", "custom_lin", "checkpoint", "remat")
"""Primitives whose Python functions serve later transformations alone, and are not part of what runs."""
_OUTSIDE = ("call_exported", "call_tf", "custom_partitioning", "debug_print", "ffi_call")
"""Primitives that run code which the trace does not show."""
_primitives: set[core.Primitive] = set()


class _ForeignError(Exception):
    pass


def _own(value: object) -> str:
    if type(value) in PLAIN:
        return repr(value)
    if isinstance(value, np.generic):
        return f"{value.dtype}({value.item()!r})"
    if isinstance(value, enum.Enum):
        return _own((type(value), value.name))
    if isinstance(value, type):
        is_imported = getattr(sys.modules.get(value.__module__), value.__qualname__, None) is value
        if value in (tuple, list, dict, type(None)) or (package_of(value) == "jaxboot" and is_imported):
            return f"{value.__module__}.{value.__qualname__}"
    elif inspect.isfunction(value):
        if package_of(value) == "jaxboot" and value.__closure__ is None:
            positions = list(value.__code__.co_positions())  # lambdas have no names to tell them apart
            return _own((value.__module__, value.__code__.co_qualname, positions, value.__defaults__))
    elif isinstance(value, jax.tree_util.PyTreeDef):
        return _own((value.node_data(), value.children()))
    elif isinstance(value, tuple | list):
        return f"{_own(type(value))}({','.join(map(_own, value))})"
    elif dataclasses.is_dataclass(value):
        return _own((type(value), [getattr(value, field.name) for field in dataclasses.fields(value)]))
    raise _ForeignError


def described(*values: object) -> str | None:
    """Pytree structures and options in words, if they hold jaxboot's classes alone; else None.

    With `LIBRARY`, these words say what will be computed, and no tracing is needed.
    """
    try:
        return _own(values)
    except _ForeignError:
        return None


def is_own(tree: Tree) -> bool:
    """Whether a pytree holds no code of the user's."""
    try:
        return bool(_described_structure(jax.tree.structure(tree)))
    except _ForeignError:  # which the cache does not keep, so no user's function is held alive
        return False


_described_structure = functools.lru_cache(256)(_own)


def holds_subclass(tree: Tree) -> bool:
    """Whether a pytree holds a class of the user's, as a node or in a static field."""

    def within(structure: jax.tree_util.PyTreeDef) -> bool:
        kind, statics = structure.node_data() or (None, None)
        parts = (kind, *statics) if isinstance(statics, tuple) else (kind,)
        is_foreign = any(isinstance(part, type) and described(part) is None for part in parts)
        return is_foreign or any(map(within, structure.children()))

    return not is_own(tree) and within(jax.tree.structure(tree))


def _is_of_jax(primitive: core.Primitive) -> bool:
    """Whether JAX defines a primitive. The name of any other says nothing of what it does."""
    if primitive not in _primitives:
        for name, module in list(sys.modules.items()):
            if name.startswith("jax."):
                values = list(getattr(module, "__dict__", {}).values())
                _primitives.update(value for value in values if issubclass(type(value), core.Primitive))
    return primitive in _primitives


def array_digest(value: Any) -> str:
    """The type, shape and contents of an array or of keys."""
    kind = getattr(value, "dtype", "")
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.core.eval_context():
            value = jax.random.key_data(value)
    return f"{kind}{np.shape(value)}{hashlib.sha256(np.asarray(value).tobytes()).hexdigest()}"


class Fingerprint:
    """What a traced computation does, from its primitives, their parameters and its constants, at any depth."""

    def __init__(self, traced: core.ClosedJaxpr) -> None:
        self.footprint = 1
        """The number of elements in its largest array."""
        self._named = True
        self._callbacks: list[object] = []
        self.has_rules = False
        """Whether a later transformation would call Python functions, such as a `custom_jvp` rule."""
        self.hidden = False
        """Whether it closes over a value that a transformation hides."""
        self.arrays: list[np.dtype] = []
        """The type of each NumPy array that it closes over."""
        self.causes: dict[str, None] = {}
        """What its checks have marked for a study to count, in order."""
        self._seen: dict[int, str] = {}
        self.digest = self._of_jaxpr(traced)

    @property
    def whole(self) -> bool:
        """Whether the digest covers all that runs. A callback, a user's primitive or a hidden value escapes it."""
        return self._named and not self._callbacks

    def rest(self) -> object:
        """What must be equal besides the digest for two computations to be so; None if that is whole."""
        if not self._named:
            return object()
        return tuple(self._callbacks) or None

    def _of_jaxpr(self, node: Any) -> str:
        if id(node) in self._seen:
            return self._seen[id(node)]
        jaxpr = getattr(node, "jaxpr", node)
        numbers: dict[core.Var, int] = {}

        def typed(atom: core.Var | core.Literal) -> str:
            return f"{getattr(atom.aval, 'dtype', '')}{getattr(atom.aval, 'shape', ())}"

        def made(variable: core.Var) -> str:
            numbers[variable] = len(numbers)
            self.footprint = max(self.footprint, math.prod(getattr(variable.aval, "shape", ())))
            return typed(variable)

        def used(atom: core.Var | core.Literal) -> str:
            return f"{typed(atom)}={self._of(atom.val)}" if isinstance(atom, core.Literal) else str(numbers[atom])

        lines = [self._of(list(getattr(node, "consts", ()))), *map(made, (*jaxpr.constvars, *jaxpr.invars))]
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            self._named = self._named and name not in _OUTSIDE and _is_of_jax(equation.primitive)
            params = dict(equation.params)
            if cause := cause_of(equation):
                params["cause"], self.causes[cause] = cause, None
            if "callback" in params:
                self._callbacks.append(params["callback"])
                params["callback"] = len(self._callbacks)
            options = sorted(pair for pair in params.items() if pair[0] not in ("name", "debug_info"))
            words = [name, self._of(options, name.startswith(_RULES)), self._of_settings(equation.ctx)]
            lines.append(" ".join([*words, *map(used, equation.invars), *map(made, equation.outvars)]))
        lines += map(used, jaxpr.outvars)
        self._seen[id(node)] = hashlib.sha256("\n".join(lines).encode()).hexdigest()
        return self._seen[id(node)]

    def _of_settings(self, context: object) -> str:
        """The settings under which an equation is lowered, such as `jax.threefry_partitionable`."""
        if id(context) not in self._seen:
            self._seen[id(context)] = hashlib.sha256(repr(context).encode()).hexdigest()[:16]
        return self._seen[id(context)]

    def _of(self, value: Any, rules: bool = False) -> str:
        if type(value) in PLAIN or isinstance(value, np.dtype | enum.Enum | type):
            return repr(value)
        if hasattr(value, "eqns"):
            return self._of_jaxpr(value)
        if isinstance(value, tuple | list):
            return f"({','.join(self._of(part, rules) for part in value)})"
        if isinstance(value, Mapping | set | frozenset):
            parts = value.items() if isinstance(value, Mapping) else value
            return f"{{{','.join(sorted(self._of(part, rules) for part in parts))}}}"
        if isinstance(value, jax.core.Tracer):
            self._named, self.hidden = False, True
            return "traced"
        if hasattr(value, "__array__") or isinstance(value, int | float | complex):
            if not isinstance(value, jax.Array) and np.ndim(value):
                self.arrays.append(np.asarray(value).dtype)
            return array_digest(value)
        if rules:
            self.has_rules = True
            return "rule"
        if callable(value) and (hasattr(value, "__qualname__") or not type(value).__module__.startswith("jax.")):
            name = f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '<unnamed>')}"
            self._named &= package_of(value) == "jax" and "<" not in name
            return name
        if isinstance(getattr(value, "params", None), Mapping):  # an operation that is expanded when it is lowered
            self._named &= type(value).__module__.startswith("jax.")
            self.has_rules = True
            return f"{type(value).__qualname__}{self._of(value.params)}"
        words = repr(value)
        if " at 0x" in words or not type(value).__module__.startswith(("jax.", "jaxlib.")):
            self._named = False
            return type(value).__name__
        return words


def uses(traced: core.ClosedJaxpr, inputs: Iterable[int]) -> bool:
    """Whether a traced computation does anything with the inputs at these positions, besides handing them on."""
    jaxpr = getattr(traced, "jaxpr", traced)
    watched = {id(jaxpr.invars[i]) for i in inputs}
    for equation in jaxpr.eqns:
        positions = [i for i, atom in enumerate(equation.invars) if id(atom) in watched]
        if positions and (equation.primitive.name != "jit" or uses(equation.params["jaxpr"], positions)):
            return True
    return any(id(atom) in watched for atom in jaxpr.outvars)
