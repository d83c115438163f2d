"""Whether the code that programs are traced from is still what jaxboot's source says.

A program of jaxboot's classes alone is named by that source. A method or function that has been replaced since the
import, by a mock or a reload, makes the name untrue.
"""

import contextlib
import functools
import inspect
import operator
import sys
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType
from typing import NamedTuple

_UNTRACED = tuple(
    f"jaxboot.{name}"
    for name in (
        "cli", "datasets", "display", "engine.cache", "engine.executables", "engine.fingerprint", "engine.hosts",
        "engine.kernels", "engine.machine", "engine.patches", "engine.progress", "engine.workers", "studies.checkpoint",
    )
)  # fmt: skip
"""Modules that put nothing into a program."""
_BORROWED = ("jax.lax", "jax.numpy", "jax.random", "jax.scipy.special", "math", "numpy")
"""Other packages' modules that do. They add names as they load their parts."""
_AUTHORS = ("jax", "numpy", *sys.stdlib_module_names)
_ABSENT = object()
_code_of = operator.attrgetter("__code__")


class Patch(NamedTuple):
    """A name whose value is not the one that it was imported with."""

    name: str
    value: object


class _Namespace:
    """The names in a module, class or table, as they were imported."""

    def __init__(self, title: str, names: Mapping[str, object], *, may_grow: bool = False) -> None:
        self.title, self.names, self.may_grow = title, names, may_grow
        self.imported = dict(names)

    def patches(self) -> list[Patch]:
        now = dict(self.names)
        changed = [name for name, value in self.imported.items() if now.get(name, _ABSENT) is not value]
        if not self.may_grow:
            changed += sorted(now.keys() - self.imported.keys())
        changed = [name for name in changed if not is_bookkeeping(name, now.get(name, self.imported.get(name)))]
        return [Patch(f"{self.title}.{name}", now.get(name)) for name in changed]


def is_bookkeeping(name: str, value: object) -> bool:
    """Whether this is one of the notes that Python keeps in a class or module, such as `__annotations__`."""
    is_method = isinstance(value, FunctionType | staticmethod | classmethod | property)
    return name.startswith("__") and name.endswith("__") and not is_method


def package_of(value: object) -> str:
    """The package that defines a function, class or module. A wrapper cannot borrow the name of another."""
    if isinstance(value, FunctionType):
        name = value.__globals__.get("__name__")
    else:
        name = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", None)
    return str(name).partition(".")[0]


def _is_written(function: FunctionType) -> bool:
    """Whether a function is in jaxboot's source, unlike those that `dataclass` makes."""
    return package_of(function) == "jaxboot" and not function.__code__.co_filename.startswith("<")


def _own_namespaces() -> Iterator[_Namespace]:
    for title, module in list(sys.modules.items()):
        is_package, is_alias = hasattr(module, "__path__"), getattr(module, "__name__", None) != title
        if not title.startswith("jaxboot.") or title.startswith(_UNTRACED) or is_package or is_alias:
            continue
        yield _Namespace(title, vars(module))
        for name, value in vars(module).items():
            if inspect.isclass(value) and value.__module__ == title:
                yield _Namespace(f"{title}.{name}", vars(value))
            elif type(value) is dict and not is_bookkeeping(name, value) and set(map(type, value)) == {str}:
                yield _Namespace(f"{title}.{name}", value, may_grow=True)


class _Watch:
    """The code as it was imported, and the patches found when it was last looked through."""

    def __init__(self) -> None:
        self.namespaces = list(_own_namespaces())
        values = (value for namespace in self.namespaces for value in namespace.imported.values())
        functions = (value for value in values if isinstance(value, FunctionType))
        self.codes = {function: function.__code__ for function in functions if _is_written(function)}
        self.earlier: list[Patch] = []
        for title in filter(sys.modules.__contains__, _BORROWED):
            self.namespaces.append(_Namespace(title, vars(sys.modules[title]), may_grow=True))
            for name, value in self.namespaces[-1].imported.items():
                if isinstance(value, FunctionType) and package_of(value) not in _AUTHORS:
                    self.earlier.append(Patch(f"{title}.{name}", value))
        self.views = [namespace.names.values() for namespace in self.namespaces]
        self.last = self._glance(), self.earlier

    def _glance(self) -> list[object]:
        """Every value in one list, which is quick to compare."""
        values: list[object] = list(map(_code_of, self.codes))
        for view in self.views:
            values += view
        return values

    def patches(self) -> list[Patch]:
        values, (before, patches) = self._glance(), self.last
        with contextlib.suppress(ValueError, TypeError):  # a new array does not say whether it equals the old
            if values == before:
                return patches
        patches = [*self.earlier]
        for namespace in self.namespaces:
            patches += namespace.patches()
        for function, code in self.codes.items():
            if function.__code__ != code:  # IPython's autoreload gives the old function new code
                patches.append(Patch(function.__qualname__, function.__code__))
        self.last = values, patches
        return patches


@functools.cache
def watch() -> _Watch:
    """Note the code as it is. The first call comes once all of jaxboot has been imported."""
    return _Watch()


def found() -> list[Patch]:
    """All that has been replaced, added or deleted."""
    return watch().patches()


def clear_memos() -> None:
    """Drop what jaxboot's functions remember, which other code may have made."""
    for namespace in watch().namespaces:
        for value in namespace.imported.values():
            if hasattr(type(value), "cache_clear") and package_of(value) == "jaxboot":
                value.cache_clear()  # type: ignore[attr-defined]
