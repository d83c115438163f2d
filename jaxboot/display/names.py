"""Names for the numbers that a statistic gives."""

import jax
import numpy as np

from jaxboot import checks
from jaxboot.calling import Tree
from jaxboot.inference.groups.outcome import Test
from jaxboot.statistics.quantity_names import plain_names
from jaxboot.statistics.statistic import Statistic, estimand_of
from jaxboot.trees import each, named_leaves


def quantities(value: Tree, statistic: Statistic | None = None) -> list[str]:
    """A name for each number in `value`, in the order of `flat`."""
    return plain_names(value) if statistic is None else statistic.quantity_names(value)


def adjusted_for(statistic: Statistic | None, start: str) -> str:
    """How a statistic's groups are adjusted, after `start`; or nothing."""
    if (model := estimand_of(statistic).origin.adjustment) is None:
        return ""
    return f"{start}{'weighted' if model.reweights else 'standardized'} for {', '.join(model.covariates)}"


def flat(like: Tree, tree: Tree, leading: int = 0) -> np.ndarray:
    """The numbers of a tree laid out as `like`, along one axis that follows any `leading` axes."""
    leaves = [np.asarray(leaf) for _, leaf in named_leaves(each(lambda _, leaf: leaf, like, tree))]
    return np.concatenate([leaf.reshape(*leaf.shape[:leading], -1) for leaf in leaves], axis=-1)


def is_stack(result: object) -> bool:
    """Whether a result came out of `vmap` or a study, and holds many samples."""
    if isinstance(result, Test):
        return result.sizes.ndim > 1
    parts = jax.tree.leaves(result, is_leaf=lambda part: hasattr(part, "joins"))
    return any(hasattr(part, "joins") and np.ndim(part.time) > 1 for part in parts)


class Chosen:
    """One of a result's numbers: by its name in the table, by position, or else the first."""

    def __init__(self, estimate: Tree, statistic: Statistic | None, quantity: str | int | None) -> None:
        names = quantities(estimate, statistic)
        if quantity is None:
            self.index = 0
        elif isinstance(quantity, int) and -len(names) <= quantity < len(names):
            self.index = quantity
        else:
            self.index = names.index(checks.choice("quantity", quantity, names))
        self.like, self.name = estimate, names[self.index]

    def __call__(self, tree: Tree, leading: int = 0) -> np.ndarray:
        return flat(self.like, tree, leading)[..., self.index]

    def number(self, tree: Tree) -> float:
        """The chosen number of a tree that has no leading axes."""
        return flat(self.like, tree)[self.index]


def second_group(levels: tuple[object, ...]) -> str:
    """The group whose deaths a `z` counts."""
    return f"group {levels[1]}" if levels else "the second group"
