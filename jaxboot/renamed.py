"""Hooks that a release offered to subclasses under another name."""

from collections.abc import Mapping


def keep_both_names(cls: type, old_names: Mapping[str, str]) -> None:
    """Whichever name of a hook a class defines, or takes from a mixin, give it the other name too."""
    for new, old in old_names.items():
        nearest = next(vars(parent) for parent in cls.__mro__ if new in vars(parent) or old in vars(parent))
        if old not in nearest:
            setattr(cls, old, nearest[new])
        elif new not in nearest:
            setattr(cls, new, nearest[old])
