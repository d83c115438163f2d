"""What all results share."""

import importlib
import math
from collections.abc import Callable, Mapping
from types import MappingProxyType, ModuleType
from typing import Any, Generic, NamedTuple

import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Side, V
from jaxboot.calling import Array, Number, Tree, arrays, if_concrete_else, real, returned, seen
from jaxboot.data.sample import Sample
from jaxboot.errors import public_methods, warn
from jaxboot.numerics import safe
from jaxboot.numerics.loops import for_each
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import each, picklable, unzip

Limit = Callable[[Array], Array]
"""A method's confidence limit, as a function of the probability that the truth lies below it."""
_USUAL_CAUSE = "the values behind it are infinite or failed"


def _display(module: str) -> ModuleType:
    return importlib.import_module(f"jaxboot.display.{module}")


@public_methods
class Shown:
    """Text, HTML and data frame views. Their code is loaded on first use."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        public_methods(cls)

    @if_concrete_else(lambda self: f"{type(self).__name__}(traced)")
    def __repr__(self) -> str:
        return _display("shown").overview(self).text()

    def _repr_html_(self) -> str:
        return _display("shown").overview(self).html()

    def to_frame(self, *args: object, **options: object) -> Any:
        """One row per quantity, as a pandas frame; without pandas, as a dict of columns.

        Arguments, where the result has an `interval` method, are passed to it. A curve also takes `times=`, for a row
        at each of those.
        """
        return _display("shown").table_of(self, *args, **options).frame()

    def to_csv(self, *args: object, **options: object) -> str:
        """`to_frame` as CSV text, in which no label can act as a spreadsheet formula."""
        return _display("shown").table_of(self, *args, **options).csv()

    def to_text(self, *args: object, **options: object) -> str:
        """The printed table, with all its rows. Arguments are as for `to_frame`."""
        return _display("shown").table_of(self, *args, **options).text(math.inf)

    def to_html(self, *args: object, **options: object) -> str:
        """`to_text` as HTML, with its labels escaped."""
        return _display("shown").table_of(self, *args, **options).html(math.inf)

    def to_markdown(self, *args: object, **options: object) -> str:
        """`to_text` as a Markdown table, with its labels escaped."""
        return _display("shown").table_of(self, *args, **options).markdown()

    def to_latex(self, *args: object, **options: object) -> str:
        """`to_text` as a LaTeX table, with its labels escaped. It needs booktabs, and beyond 40 rows longtable."""
        return _display("shown").table_of(self, *args, **options).latex()


class Result(Shown):
    """A result that can also be plotted."""

    def plot(self, ax: Any = None, **options: object) -> Any:
        """Draw on matplotlib axes, new ones by default, and return them. See docs/plots.md for the options.

        A plot in panels makes a figure of its own, and returns the first panel; `.figure` holds them all.
        """
        return _display("plots").plot(self, ax, **options)


def plot_curves(
    groups: Sample | Result | Mapping[Any, object], ax: Any = None, *, by: str | None = None, **options: object
) -> Any:
    """Draw curves with one table of those at risk: a sample split `by`, or a dict of samples, curves or bands.

    Another call on the same axes adds to them. With `covariates=` and a `key=`, the curves are adjusted as `per_group`
    does it, and have bootstrap limits. docs/plots.md lists the options, such as `kind`, `at_risk` and `color`.
    """
    return _display("plots").plot_groups(groups, ax, by=by, **options)


class _Ends(NamedTuple, Generic[V]):
    low: V
    high: V


class Interval(_Ends[V], Shown):
    """The named tuple `(low, high)`. Each end has the shape and structure of the estimate."""

    about: Mapping[str, Any] = MappingProxyType({})
    """The method, level, scale, side and any contrast, where they are known."""
    _statistic: Statistic | None = None
    """What it is of, which names the rows of its table."""

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if picklable(value)}

    @property
    def note(self) -> str:
        """`about` in words."""
        about = self.about
        words = [f"{100 * about['level']:.10g}% {about['method']}"] if about else []
        words += [f"{about['scale']} scale"] if about.get("scale") else []
        words += [about["contrast"]] if about.get("contrast") else []
        return ", ".join(words + ([f"{about['side']} bound"] if about.get("side", "both") != "both" else []))

    def __repr__(self) -> str:
        low, high = (each(lambda leaf: leaf.item() if isinstance(leaf, np.generic) else leaf, end) for end in self)
        return f"Interval(low={low!r}, high={high!r})" + (f"  # {self.note}" if self.note else "")


@if_concrete_else(lambda interval, _: interval)
def labelled(interval: Interval, statistic: Statistic | None) -> Interval:
    """The interval, with its values named as the statistic's are."""
    interval._statistic = statistic
    return interval


def noted(low: Tree, high: Tree, method: str, level: Number, scale: str = "", side: Side = "both") -> Interval:
    """An interval that prints what it is."""
    interval = Interval(each(returned, low), each(returned, high))
    if seen(level > 0):
        interval.about = {"method": method, "level": float(level), "scale": scale, "side": side}
    return interval


def tail_of(level: Number, side: str) -> Array:
    """The probability beyond each finite end of an interval."""
    beyond = 1 - checks.level(level)
    sides = 2 if checks.choice("side", side, ("both", "lower", "upper")) == "both" else 1
    return beyond / sides


def interval_from(
    like: Tree,
    limits: Tree,
    method: str,
    level: Number,
    side: Side,
    scale: str = "",
    *,
    cause: str = _USUAL_CAUSE,
    tail: Array | None = None,
) -> Interval:
    """The interval of a tree of `Limit`s about the estimates `like`. `cause` says why a limit may be NaN.

    `tail` is the probability beyond each end, if it is not the level's own.
    """
    level, tail = checks.level(level), tail_of(level, side) if tail is None else tail

    def ends(estimate: Array, limit: Limit) -> tuple[Array, Array]:
        xp = arrays()
        if side == "both":
            low, high = for_each(limit, real(xp.stack([tail, 1 - tail])))
        else:
            low = xp.full(np.shape(estimate), -np.inf) if side == "upper" else limit(real(tail))
            high = xp.full(np.shape(estimate), np.inf) if side == "lower" else limit(real(1 - tail))
        undefined = xp.isnan(estimate) | xp.isnan(level) | (low > high)
        low, high = safe.undefined_if(undefined, low), safe.undefined_if(undefined, high)
        lost = xp.isnan(low) | xp.isnan(high)
        incidents.note(lost & ~xp.isnan(estimate), "a confidence limit was undefined")
        if seen(lost):
            reason = "the estimate itself is undefined" if np.isnan(estimate).any() else cause
            warn(f"A limit of the {method} interval is undefined (NaN): {reason}.")
        return low, high

    low, high = unzip(like, each(ends, like, limits), 2)
    return noted(low, high, method, level, scale, side)
