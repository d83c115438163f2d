"""Pytree helpers."""

import dataclasses
import pickle
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar, dataclass_transform

import jax

from jaxboot.calling import Tree
from jaxboot.errors import concerning

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that is part of a pytree's structure: a new value of it compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a JAX pytree."""
    keeps_repr = cls.__repr__ is not object.__repr__
    made = dataclasses.dataclass(frozen=True, eq=False, repr=not keeps_repr)(cls)
    return jax.tree_util.register_dataclass(made)


def each(function: Callable[..., object], first: Tree, *rest: Tree) -> Tree:
    """`jax.tree.map` that keeps the order of `first`'s dict keys, where JAX would sort them.

    A warning from `function` names the keys that led to it.
    """
    if type(first) is not dict:
        return jax.tree.map(function, first, *rest)
    mapped = {}
    for name, part in first.items():
        with concerning(repr(name)):
            mapped[name] = each(function, part, *(other[name] for other in rest))
    return mapped


def each_at(
    function: Callable[[tuple[Hashable, ...], Any], object], tree: Tree, path: tuple[Hashable, ...] = ()
) -> Tree:
    """`each`, for a function of the dict keys that lead to a leaf, and of the leaf."""
    if type(tree) is not dict:
        return jax.tree.map(lambda leaf: function(path, leaf), tree)
    return {name: each_at(function, part, (*path, name)) for name, part in tree.items()}


def key_paths(tree: Tree) -> list[tuple[Hashable, ...]]:
    """The dict keys that lead to each leaf, in JAX's order of the leaves."""
    if type(tree) is not dict:
        return [()] * len(jax.tree.leaves(tree))
    return [(name, *path) for name in sorted(tree) for path in key_paths(tree[name])]


def same_structure(first: Tree, second: Tree) -> bool:
    """Whether two pytrees are equal in all but their leaves."""
    structures: list[object] = [jax.tree.structure(first), jax.tree.structure(second)]
    return structures[0] == structures[1]


def unzip(like: Tree, tree: Tree, count: int) -> tuple[Tree, ...]:
    """Turn a tree of `count`-tuples, laid out as `like`, into `count` trees."""
    return tuple(each(lambda _, parts, i=i: parts[i], like, tree) for i in range(count))


def named_leaves(tree: Tree, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each leaf with its dotted path, in the tree's own order."""
    if type(tree) is dict:
        for name, part in tree.items():
            yield from named_leaves(part, f"{prefix}.{name}" if prefix else str(name))
        return
    for path, leaf in jax.tree.leaves_with_path(tree):
        yield ".".join(filter(None, [prefix, jax.tree_util.keystr(path, simple=True, separator=".")])), leaf


def picklable(tree: Tree) -> bool:
    """Whether pickle can store this, which it cannot if it holds a lambda."""
    try:
        pickle.dumps(tree)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
