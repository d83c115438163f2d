"""The types of the public interface, for editors and mypy."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import jax
import numpy as np

from jaxboot.calling import Array, Number
from jaxboot.data.sample import Sample

if TYPE_CHECKING:  # Python's own TypeVar takes a default only from 3.13
    from typing_extensions import TypeVar

    V = TypeVar("V", default=Any)
    """A statistic's value: an array, or a dict of them. Each summary of it has the same type."""
    W = TypeVar("W", default=dict[Any, Any])
    """The same in a function's signature, where a dict of statistics gives a dict."""
    _Value = TypeVar("_Value", covariant=True)
else:
    from typing import TypeVar

    V, W, _Value = TypeVar("V"), TypeVar("W"), TypeVar("_Value", covariant=True)


class StatisticFunction(Protocol[_Value]):
    """A statistic: a built-in one, or a JAX function of a sample and a weight for each of its sorted rows."""

    def __call__(self, sample: Sample, weights: jax.Array, /) -> _Value: ...


Statistics: TypeAlias = StatisticFunction[V] | Mapping[Any, "StatisticFunction[Any] | Mapping[Any, Any]"]
Key: TypeAlias = int | np.integer | Array
Numbers: TypeAlias = Number | Sequence[Any]
Progress: TypeAlias = bool | Literal["auto"]
Precision: TypeAlias = Literal["float64", "float32"] | type | np.dtype
Side: TypeAlias = Literal["both", "lower", "upper"]
ScaleName: TypeAlias = Literal["linear", "log", "sqrt", "logit", "log-log", "arcsine"]
Scales: TypeAlias = ScaleName | tuple[Callable[[Any], Any], Callable[[Any], Any]] | None
Method: TypeAlias = Literal[
    "auto", "normal", "basic", "percentile", "smoothed", "bc", "bca", "studentized", "score", "expanded",
    "expanded-bca", "rare-event", "double-percentile", "double-t",
]  # fmt: skip
Pointwise: TypeAlias = Literal["normal", "score", "auto"]
BandKind: TypeAlias = Literal["hall-wellner", "equal-precision", "renyi"]
Critical: TypeAlias = Literal["exact", "nair", "bootstrap"]
FamilyName: TypeAlias = Literal["log-logistic", "exponential", "weibull", "log-normal"]
Ties: TypeAlias = Literal["efron", "breslow"]
Adjustment: TypeAlias = Literal["standardized", "iptw"]
