"""A user's function, traced once to learn what it computes and how much memory that takes."""

import contextlib
import hashlib
import traceback
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.extend import core

from jaxboot.calling import Array, Tree
from jaxboot.engine import generations, platforms
from jaxboot.engine.closures import renewed
from jaxboot.engine.fingerprint import LIBRARY, Fingerprint
from jaxboot.engine.reach import Summarised
from jaxboot.errors import InputError

Watch = Callable[[Tree], object]

_LIBRARIES = ("contextlib", "jax", "jaxboot", "numpy", "pandas", "scipy")
_ON_A_VALUE = {
    jax.errors.TracerBoolConversionError: (
        "Python's `if`, `while`, `and`, `or`, `not`, `min` and `max` need a value that is not known yet. Use "
        "jnp.where(condition, a, b) or jax.lax.cond, the operators &, | and ~, and jnp.minimum or jnp.maximum; for a "
        "loop, jax.lax.while_loop."
    ),
    jax.errors.TracerArrayConversionError: "NumPy, SciPy and pandas cannot take it. Use jax.numpy or jax.scipy.",
    jax.errors.NonConcreteBooleanIndexError: (
        "Sizes cannot depend on the data. In place of boolean indexing, use sample.where(keep), or "
        "jnp.where(keep, values, 0)."
    ),
}
_OTHERWISE = (
    "Write it with jax.numpy, leave out float() and int(), and use jnp.where in place of `if` and boolean indexing. "
    "Sizes and Python's loops cannot depend on the data: use jax.lax.fori_loop."
)


class Program(Summarised):
    """A function with a digest of its computation.

    Compiled code is reused only for an equal `Program`. So a function whose global or closed-over values have changed
    is compiled again, where `jax.jit` would silently keep the old values.
    """

    library: str | None = None
    """What took the digest. One that was pickled under other versions cannot be compared with a new one."""
    _summary: str | None = None
    _renews = True
    """Whether it closes over an array that JAX may have converted to another precision."""

    def __init__(
        self, role: str, function: Callable[..., Tree], *args: Tree, platform: str = "cpu", watch: Watch | None = None
    ) -> None:
        """`role` names the function in errors. `watch` is called with its traced result."""
        with _tracing(role, function, platform):
            self.shapes, found, self._renews = _traced(function, args, watch)
        if not jax.tree.leaves(self.shapes):
            raise InputError(f"The {role} returned nothing. Return an array, or a dict of arrays.")
        self.function, self.library = function, LIBRARY
        self._holds_arrays = bool(found.arrays)
        self.footprint = found.footprint
        """The number of elements in the largest array that one call makes."""
        self.causes = tuple(found.causes)
        """What its checks have marked for a study to count."""
        names = [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(self.shapes)]
        self.digest = None if found.hidden else hashlib.sha256(f"{found.digest} {names}".encode()).hexdigest()
        self.whole = found.whole
        """Whether the digest covers all that runs, which it does not for a callback."""
        if found.whole and not found.has_rules:
            self._summary = f"{self.digest} {jax.tree.structure(self.shapes)}"

    def summary(self) -> str | None:
        return self._summary

    def __call__(self, *args: Tree) -> Tree:
        """The function itself, but on copies of any NumPy arrays that it closes over; see `calling.unshared`."""
        if not self._holds_arrays:
            return self.function(*args)
        jaxpr, copies, structure = self.traced(*args)
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(jaxpr, copies, *jax.tree.leaves(args)))

    def traced(self, *args: Tree) -> tuple[core.Jaxpr, list[Array], jax.tree_util.PyTreeDef]:
        """A new trace of the function, copies of its constants, and the structure of its result."""
        traced, shapes = _trace(renewed(self.function) if self._renews else self.function, args)
        copies = [value if isinstance(value, jax.Array) else np.array(value) for value in traced.consts]
        return traced.jaxpr, copies, jax.tree.structure(shapes)

    @property
    def name(self) -> str:
        return getattr(getattr(self.function, "func", self.function), "__name__", type(self.function).__name__)

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Program) or self.digest is None:
            return self is other
        return (self.digest == other.digest or self.library != other.library) and bool(self.function == other.function)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "shapes": None}  # JAX's own objects may not open under another JAX


def _line_of(error: Exception) -> str:
    """The last line of the user's code that an error passed through."""
    own = [
        (frame.f_code.co_name, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES
    ]
    return f", at line {own[-1][1]} in {own[-1][0]}" if own else ""


@contextlib.contextmanager
def _tracing(role: str, function: Callable[..., Tree], platform: str) -> Iterator[None]:
    try:
        with platforms.using(platforms.current() or platform), generations.entered_for(function):
            yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"The {role} cannot be traced by JAX{_line_of(error)}: {str(error).splitlines()[0].rstrip('.')}. "
            + _ON_A_VALUE.get(type(error), _OTHERWISE)
        ) from error


def sketch(
    role: str, function: Callable[..., Tree], *args: Tree, platform: str, watch: Watch
) -> tuple[core.ClosedJaxpr, Tree]:
    """A function's trace and the shapes of its result, for half the cost of a `Program`. It is not fit to be run."""
    with _tracing(role, function, platform):
        return _trace(function, args, watch)


def _trace(
    function: Callable[..., Tree], args: tuple[Tree, ...], watch: Watch | None = None
) -> tuple[core.ClosedJaxpr, Tree]:
    def watched(*args: Tree) -> Tree:
        result = function(*args)
        if watch is not None:
            watch(result)
        return result

    return jax.make_jaxpr(watched, return_shape=True)(*args)


def _traced(
    function: Callable[..., Tree], args: tuple[Tree, ...], watch: Watch | None
) -> tuple[Tree, Fingerprint, bool]:
    """The shapes of the result, the fingerprint, and whether that took a renewed function."""
    traced, shapes = _trace(function, args, watch)
    found, other = Fingerprint(traced), 4 if jax.enable_x64.value else 8
    if not any(dtype.itemsize == other for dtype in found.arrays) or (fresh := renewed(function)) is function:
        return shapes, found, False
    traced, shapes = _trace(fresh, args)  # one of the caller's programs may hold it converted
    try:
        core.check_jaxpr(traced.jaxpr)
    except TypeError as error:
        raise InputError(
            "The function uses a NumPy array that JAX has already converted to another precision. Pass it through "
            "np.array(...) inside the function."
        ) from error
    return shapes, Fingerprint(traced), True
