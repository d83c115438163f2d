"""A function that computes the same, from new NumPy objects; `calling.unshared` says why that is needed."""

import copy
import functools
import types
from collections.abc import Callable
from typing import Any

import numpy as np

_DEPTH = 8
_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "builtins")


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(part) for part in code.co_consts if isinstance(part, types.CodeType))
    return set(code.co_names).union(*inner)


def renewed(value: Any, depth: int = _DEPTH) -> Any:
    """`value`, or a copy in which each NumPy array that it holds or closes over is a new view."""
    if type(value) is np.ndarray:
        return value.view()
    if not depth:
        return value
    deeper = functools.partial(renewed, depth=depth - 1)
    if type(value) in (tuple, list):
        return type(value)(map(deeper, value))
    if type(value) is dict:
        return {name: deeper(part) for name, part in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(deeper, value))
    if isinstance(value, functools.partial):
        return functools.partial(deeper(value.func), *deeper(value.args), **deeper(value.keywords))
    if isinstance(value, types.MethodType):
        return types.MethodType(deeper(value.__func__), deeper(value.__self__))
    package = str(getattr(value, "__module__", "builtins")).partition(".")[0]
    if isinstance(value, types.FunctionType) and package not in (*_LIBRARIES, "jaxboot"):
        return _function(value, deeper)
    if isinstance(value, type | types.FunctionType | types.ModuleType) or package in _LIBRARIES:
        return value
    try:
        made = copy.copy(value)
        if made is not value:
            vars(made).update(deeper(dict(vars(value))))
    except (TypeError, AttributeError, copy.Error):
        return value
    return made


def _function(function: types.FunctionType, deeper: Callable[[object], Any]) -> types.FunctionType:
    def cell(old: types.CellType) -> types.CellType:
        try:
            return types.CellType(deeper(old.cell_contents))
        except ValueError:  # not assigned yet
            return old

    used = _names(function.__code__) & function.__globals__.keys()
    scope = {**function.__globals__, **{name: deeper(function.__globals__[name]) for name in used}}
    cells = tuple(map(cell, function.__closure__ or ()))
    made = types.FunctionType(function.__code__, scope, function.__name__, deeper(function.__defaults__), cells)
    made.__kwdefaults__ = deeper(function.__kwdefaults__)
    return made
