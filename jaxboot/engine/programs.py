"""A user's function, traced once to learn what it computes and how much memory that takes."""

import contextlib
import gc
import hashlib
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxboot.calling import Tree, is_traced
from jaxboot.engine import forms
from jaxboot.errors import InputError


class Program:
    """A function with a digest of its computation.

    Compiled code is reused for an equal `Program`. So a function whose global or closed-over values have changed is
    compiled again, where `jax.jit` would silently keep the old values.
    """

    def __init__(self, role: str, function: Callable[..., Tree], *args: Tree, form: str = "cpu") -> None:
        try:
            with forms.using(forms.current() or form):
                traced, self.shapes = _traced(function, args)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"The {role} cannot be traced by JAX: {str(error).splitlines()[0]} Write it with jax.numpy, and use "
                "jnp.where in place of `if` and boolean indexing."
            ) from error
        if not jax.tree.leaves(self.shapes):
            raise InputError(f"The {role} returned nothing. Return an array, or a dict of arrays.")
        self.function = function
        parts = list(_walk(traced))
        values = [part for part in parts if not isinstance(part, core.Var)]
        shapes = [getattr(part.aval, "shape", ()) for part in parts if isinstance(part, core.Var)]
        self._holds_arrays = _holds_arrays(traced)
        self.footprint = max(map(math.prod, shapes), default=1)
        """The number of elements in the largest array that one call makes."""
        self.digest = None if is_traced(values) else _digest(str(traced), values)

    def __call__(self, *args: Tree) -> Tree:
        """The function itself, but on copies of any NumPy arrays that it closes over; see `calling.unshared`."""
        if not self._holds_arrays:
            return self.function(*args)
        traced, shapes = _traced(self.function, args)
        copies = [value if isinstance(value, jax.Array) else np.array(value) for value in traced.consts]
        return jax.tree.unflatten(
            jax.tree.structure(shapes), jax.core.eval_jaxpr(traced.jaxpr, copies, *jax.tree.leaves(args))
        )

    @property
    def name(self) -> str:
        return getattr(getattr(self.function, "func", self.function), "__name__", type(self.function).__name__)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Program) or self.digest is None:
            return self is other
        return self.digest == other.digest and bool(self.function == other.function)


def _holds_arrays(traced: core.ClosedJaxpr) -> bool:
    return any(np.ndim(value) for value in traced.consts if not isinstance(value, jax.Array))


def _traced(function: Callable[..., Tree], args: tuple[Tree, ...]) -> tuple[core.ClosedJaxpr, Tree]:
    def trace() -> tuple[core.ClosedJaxpr, Tree]:
        return jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)

    traced, shapes = trace()
    with contextlib.suppress(TypeError):
        if _holds_arrays(traced):
            core.check_jaxpr(traced.jaxpr)
        return traced, shapes
    del traced  # one of the caller's own programs holds an array in the other precision
    jax.clear_caches()
    gc.collect()
    return trace()


def _walk(node: Any) -> Iterator[Any]:
    """Every constant and every intermediate variable of a jaxpr, at any depth."""
    if isinstance(node, core.ClosedJaxpr):
        yield from node.consts
        yield from _walk(node.jaxpr)
    elif isinstance(node, core.Jaxpr):
        for equation in node.eqns:
            yield from (atom.val for atom in equation.invars if isinstance(atom, core.Literal))
            yield from equation.outvars
            yield from _walk(tuple(equation.params.values()))
    elif isinstance(node, tuple | list):
        for part in node:
            yield from _walk(part)


def _digest(text: str, values: list[Any]) -> str:
    digest = hashlib.sha256(re.sub(r" at 0x[0-9a-f]+", "", text).encode())
    for value in values:
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            with jax.core.eval_context():
                value = jax.random.key_data(value)
        digest.update(np.asarray(value).tobytes())
    return digest.hexdigest()
