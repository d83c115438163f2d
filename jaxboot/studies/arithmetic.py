"""A trial's arithmetic on its scenario's numbers, done by Python as it is when the scenario runs alone.

XLA takes `m / 12` as `m * (1 / 12)`. That changes a last bit, and so on which side of a tied time a curve is read. So
what a trace computes from single numbers alone is worked out here, and goes into the shared program as further inputs.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax.extend import core

from jaxboot.calling import Tree

_Known = dict[core.Var, Any]

_OPERATIONS: dict[str, Callable[..., Any]] = {
    name: getattr(operator, name)
    for name in ("add", "sub", "mul", "neg", "abs", "pow", "lt", "le", "eq", "ne", "ge", "gt")
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "floor_divide": operator.floordiv,
    "remainder": operator.mod,
    "_where": lambda condition, first, second: first if condition else second,
}
_OF_ONE_KIND: dict[tuple[str, str], Callable[..., Any]] = {
    ("div", "f"): operator.truediv,
    ("and", "b"): operator.and_,
    ("or", "b"): operator.or_,
    ("not", "b"): operator.not_,
}
_PLAIN: dict[str, type] = {"f": float, "i": int, "b": bool}


def _kind(atom: Any) -> str | None:
    """The kind of a single number: "f", "i" or "b". None for anything else."""
    kind = getattr(getattr(atom.aval, "dtype", None), "kind", None)
    return kind if kind in _PLAIN and atom.aval.shape == () else None


def _operation(equation: core.JaxprEqn) -> Callable[..., Any] | None:
    """Python's own form of an equation on single numbers, if it has one."""
    name, options = equation.primitive.name, equation.params
    if len(equation.outvars) != 1 or not all(map(_kind, (*equation.invars, *equation.outvars))):
        return None
    kind = str(_kind(equation.outvars[0]))
    if name == "convert_element_type":
        return _PLAIN[kind]
    if name == "integer_pow":
        return lambda base: base ** options["y"]
    if name == "jit":
        return _FUNCTIONS.get(options["name"])
    return _OPERATIONS.get(name) or _OF_ONE_KIND.get((name, kind))


class Arithmetic:
    """The steps of a trial's trace that need neither its key nor any array."""

    def __init__(self, jaxpr: core.Jaxpr, constants: Sequence[Any]) -> None:
        self.jaxpr = jaxpr
        self.constants = {v: np.asarray(c).item() for v, c in zip(jaxpr.constvars, constants) if _kind(v)}
        varying = {variable for variable in jaxpr.invars[1:] if _kind(variable)}
        known, used = {*self.constants, *varying}, [*jaxpr.outvars]
        self.steps: list[tuple[core.JaxprEqn, Callable[..., Any]]] = []
        for equation in jaxpr.eqns:
            inputs = {atom for atom in equation.invars if not isinstance(atom, core.Literal)}
            if inputs <= known and (operation := _operation(equation)):
                self.steps.append((equation, operation))
                known.update(equation.outvars)
                varying.update(equation.outvars if inputs & varying else ())
            else:
                used += inputs
        needed = varying.intersection(atom for atom in used if not isinstance(atom, core.Literal))
        self.results = [step.outvars[0] for step, _ in self.steps if step.outvars[0] in needed]
        """What the rest of the trace takes from those steps, and differs between scenarios."""

    def _values(self, leaves: Sequence[Tree]) -> _Known:
        values = self.constants | {v: _item(leaf) for v, leaf in zip(self.jaxpr.invars[1:], leaves) if _kind(v)}
        for equation, operation in self.steps:
            given = [_item(atom.val) if isinstance(atom, core.Literal) else values[atom] for atom in equation.invars]
            values[equation.outvars[0]] = _PLAIN[str(_kind(equation.outvars[0]))](operation(*given))
        return values

    def worked_out(self, leaves: Sequence[Tree]) -> list[Any]:
        """The `results` for a scenario's numbers, in their types. It raises Python's errors, such as that of 1 / 0."""
        values = self._values(leaves)
        return [_typed(values[variable], variable.aval) for variable in self.results]

    def numbers(self, leaves: Sequence[Tree]) -> set[Any]:
        """Every single number that the trace holds or works out, at any depth, in the precision that it has there."""
        pairs: list[tuple[Any, Any]] = [*self._values(leaves).items(), *_literals(self.jaxpr, set())]
        with np.errstate(all="ignore"):
            rounded = [atom.aval.dtype.type(value).item() if _kind(atom) == "f" else value for atom, value in pairs]
        return {value for value in rounded if value == value}


def _item(value: object) -> Any:
    return np.asarray(value).item()


def _typed(value: Any, aval: Any) -> Any:
    exact = np.asarray(value, aval.dtype)
    return exact.item() if aval.weak_type else exact


def _literals(jaxpr: core.Jaxpr, seen: set[int]) -> Iterator[tuple[core.Literal, Any]]:
    seen.add(id(jaxpr))
    for atom in (*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)):
        if isinstance(atom, core.Literal) and not np.ndim(atom.val):
            yield atom, _item(atom.val)
    for inner in core.subjaxprs(jaxpr):
        if id(inner) not in seen:
            yield from _literals(inner, seen)
