"""A name for each number in a statistic's value."""

from collections.abc import Hashable

import numpy as np

from jaxboot.calling import Tree
from jaxboot.statistics.contract import Contract
from jaxboot.statistics.estimand import Keys
from jaxboot.trees import named_leaves


def plain_names(value: Tree, prefix: str = "", default: str = "value") -> list[str]:
    """A name for each number of a value, from its dict keys and its position alone."""
    return [
        (path or default) + (str(list(index)) if index else "")
        for path, leaf in named_leaves(value, prefix)
        for index in np.ndindex(np.shape(leaf))
    ]


def joined(prefix: str, key: Hashable) -> str:
    return f"{prefix}.{key}" if prefix else str(key)


def described_names(statistic: Contract, value: Tree, prefix: str, keys: Keys) -> list[str]:
    """A name for each number of the part that these keys lead to, from what the statistic says it estimates."""
    if type(value) is dict:
        parts = (described_names(statistic, part, joined(prefix, key), (*keys, key)) for key, part in value.items())
        return [name for names in parts for name in names]
    estimand = statistic.estimand(keys)
    if estimand.at is None:
        return plain_names(value, prefix, estimand.name)
    if np.size(estimand.at) != np.size(value) or (prefix and not np.ndim(value)):
        return plain_names(value, prefix)
    names = [f"{estimand.name} {at:g}" for at in np.ravel(estimand.at)]
    if prefix:
        return [f"{prefix}: {name}" for name in names]
    return ["median" if name == "quantile 0.5" else name for name in names]
