"""How the limiting widths of the bands compare (Nair, 1984, section 6)."""

from typing import Literal

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, real, returned, seen
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.curves import critical as limiting
from jaxboot.inference.curves.bands import DEFAULT_RANGES, Rule
from jaxboot.inference.result import Result
from jaxboot.trees import pytree, static


@pytree
class WidthRatios(Result):
    """The limiting width of two bands over that of the Hall-Wellner band; infinite outside a band's range.

    Nair plots the squares of these.
    """

    p: Array
    """The points, as shares `F(t)` of the lifetime distribution."""
    k: Array
    equal_precision: Array
    renyi: Array
    level: float = static()


@public
def width_ratios(
    p: Numbers | None = None,
    *,
    censored: float = 0.0,
    level: float = 0.9,
    equal_precision: tuple[float, float] = DEFAULT_RANGES["equal-precision"],
    renyi: tuple[float, float] = DEFAULT_RANGES["renyi"],
    critical: Literal["nair", "exact"] = "nair",
    k: Numbers | None = None,
) -> WidthRatios:
    """Limiting width ratios at the lifetime's quantiles `p`, when a share is `censored` under Koziol-Green censoring.

    For any other censoring model, pass its `k` at each `p`. `equal_precision` and `renyi` are those bands' ranges.

    >>> ratios = jb.width_ratios([0.1, 0.5, 0.9])
    >>> (ratios.equal_precision < 1).tolist()
    [True, False, True]
    """
    xp = arrays()
    p = real(checks.number("p", np.linspace(0.005, 0.995, 199) if p is None else p, 0, 1, scalar=False))
    power = 1 / (1 - checks.number("censored", censored, 0, 1, ends="[)"))
    if k is None:
        k = 1 - 1 / (1 + ((1 - p) ** -power - 1) / power)
    else:
        if seen(power != 1):
            warn("censored changes nothing here, since k already says how the data are censored.")
        k = real(checks.number("k", k, 0, 1, ends="[]", scalar=False))
    if k.shape != p.shape:
        raise InputError("k needs one value for each p.")
    exact = checks.choice("critical value", critical, ("nair", "exact")) == "exact"
    value, level = limiting.exact_value if exact else limiting.paper_value, float(checks.level(level))

    def ratio(kind: str, given: tuple[float, float], weight: Array) -> Array:
        low, high = Rule.of(kind, None, given, None).nominal
        relative = value(kind, level, low, high) / value("hall-wellner", level, 0.0, 1.0)
        return returned(xp.where((k >= low) & (k <= high), relative * weight, np.inf))

    first, second = ratio("equal-precision", equal_precision, xp.sqrt(k * (1 - k))), ratio("renyi", renyi, 1 - k)
    return WidthRatios(p=returned(p), k=returned(k), equal_precision=first, renyi=second, level=level)
