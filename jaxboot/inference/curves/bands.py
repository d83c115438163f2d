"""Simultaneous confidence bands (Nair, 1984)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Critical, Key, Numbers
from jaxboot.calling import Array, Number, arrays, constant, if_concrete, real, returned
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, warn
from jaxboot.inference.curves import critical as limiting
from jaxboot.inference.curves.null_curve import NullCurve, at_step_ends, fitted_family
from jaxboot.inference.curves.product_limit import CurveColumns
from jaxboot.inference.intervals.ranks import Ranked
from jaxboot.inference.intervals.scales import NAMED
from jaxboot.inference.resampling.design import CASE, Design
from jaxboot.inference.result import Interval, Result, Shown, noted
from jaxboot.numerics import safe
from jaxboot.numerics.loops import running
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static

DEFAULT_RANGES = {"hall-wellner": (0.0, 1.0), "equal-precision": (0.05, 0.95), "renyi": (0.0, 0.8)}
_HEAVY, _MANY_DEATHS = 0.6, 100
CRITICAL = ("exact", "nair", "bootstrap")


def read_steps(time: Array, values: Array, times: Numbers) -> Array:
    """A right-continuous step function; `values` starts with the value before the first time."""
    xp, times = arrays(), checks.number("times", times, ends="[]", scalar=False)
    found = real(values)[xp.searchsorted(real(time), real(times), side="right")]
    return returned(safe.undefined_if(xp.isnan(time[0]) | xp.isnan(times), found))


class Steps(NamedTuple):
    """A curve's steps, starting with the one from time 0."""

    start: Array
    stop: Array
    survival: Array
    k: Array
    unit: Array
    """The band's half-width on its scale, per unit of the critical value."""
    used: Array


class Rule(NamedTuple):
    """Which band, on what scale and range."""

    kind: str
    scale: str
    k_range: tuple[float, float] | None
    time_range: tuple[float, float] | None

    @staticmethod
    def of(
        kind: str, scale: str | None, k_range: tuple[float, float] | None, time_range: tuple[float, float] | None
    ) -> "Rule":
        checks.choice("band", kind, DEFAULT_RANGES)
        scale = checks.choice("band scale", scale, ("linear", "log-log", "arcsine", "log", "logit", None)) or "linear"
        if k_range is not None and time_range is not None:
            raise InputError("Give k_range or time_range, not both.")
        ends = {"hall-wellner": "[]", "equal-precision": "()", "renyi": "[)"}[kind]
        return Rule(
            kind,
            scale,
            _pair(f"k_range of a {kind} band", k_range, 1, ends),
            _pair("time_range", time_range, np.inf, "[]"),
        )

    @property
    def nominal(self) -> tuple[float, float]:
        return self.k_range or DEFAULT_RANGES[self.kind]

    def steps(self, time: Array, survival: Array, greenwood: Array, deaths: Array, size: Array) -> Steps:
        """The band covers the steps in its range that come before the largest death."""
        xp, scale = arrays(), NAMED[self.scale]
        start, stop = xp.append(0.0, time), xp.append(time, np.inf)
        survival, variance = xp.append(1.0, survival), size * xp.append(0.0, greenwood)
        k = variance / (1 + variance)
        used = (start < stop) & (start < xp.where(deaths > 0, time, 0).max()) & (survival > 0)
        if self.scale not in ("linear", "log") or self.kind == "equal-precision":
            used &= survival < 1
        if self.time_range is None:
            slack = 4 * safe.rounding(k.dtype)
            used &= (k >= self.nominal[0] - slack) & (k <= self.nominal[1] + slack)
        else:
            used &= (stop > self.time_range[0]) & (start <= self.time_range[1])
        factor = {"hall-wellner": 1 + variance, "equal-precision": safe.sqrt(variance), "renyi": 1}[self.kind]
        inner = xp.where(used, survival, 0.5)
        return Steps(start, stop, inner, k, xp.where(used, scale.error(inner, inner * factor / xp.sqrt(size)), 1), used)

    def covered(self, steps: Steps, *, cut: bool) -> tuple[Array | float, Array | float]:
        """The range of K behind the critical value. With `cut`, a default range ends where the data do."""
        xp = arrays()
        if self.k_range is not None or (self.time_range is None and not cut):
            return self.nominal
        if self.time_range is None:
            before_last = steps.start < xp.where(steps.used, steps.stop, 0).max()
            beyond = xp.any(~before_last & (steps.k > self.nominal[1]))
            low, high = self.nominal[0], xp.where(beyond, self.nominal[1], xp.where(before_last, steps.k, 0).max())
        else:
            low = xp.where(steps.used.any(), xp.where(steps.used, steps.k, 1).min(), 0.5)
            high = xp.where(steps.used, steps.k, 0).max()
        top = 1 if self.time_range else self.nominal[1]
        return low, xp.clip(high, low + 1e-4 * (1 - low), min(top, 1 - 1e-7))

    def distance(self, steps: Steps, other: Array) -> Array:
        """The smallest critical value at which the band holds the values `other` on its steps."""
        xp, scale = arrays(), NAMED[self.scale]
        gap = xp.abs(scale.forward(xp.where(steps.used, other, 0.5)) - scale.forward(steps.survival))
        return xp.where(steps.used, gap / steps.unit, 0).max()


def _pair(name: str, given: tuple[float, float] | None, high: float, ends: str) -> tuple[float, float] | None:
    if given is None:
        return None
    checks.untraced(given, message := f"{name} must be two plain numbers, the smaller first, not {given!r}.")
    pair = checks.number(name, given, 0, high, ends=ends, scalar=False)
    if np.shape(pair) != (2,) or pair[0] >= pair[1]:
        raise InputError(message)
    return float(pair[0]), float(pair[1])


@pytree
class _Distance(Statistic):
    """A replicate's goodness-of-fit statistic against the sample's own curve.

    A true curve keeps falling along a step, and the sample's does not. So the latter is taken to pass through the
    middle of each death's drop; without that, critical values come out about `0.5 / sqrt(n)` too small.
    """

    rule: Rule = static()

    def value(self, row: Replicate) -> Array:
        sample = row.sample
        steps = self.rule.steps(sample.time, row.survival, row.greenwood, row.weights * sample.event, row.subjects)
        parent = Replicate(sample, sample.frequency)
        truth = jnp.append(1.0, parent.survival)
        half_step = truth / jnp.maximum(jnp.append(parent.at_risk[0], parent.at_risk - parent.weights), 1) / 2
        ends = jnp.minimum(truth + half_step, (1 + truth) / 2), truth - half_step
        return jnp.maximum(*(self.rule.distance(steps, end) for end in ends))

    def check(self, sample: Sample) -> None:
        pass


def bootstrapped(curve: CurveColumns, rule: Rule, key: Key, replicates: int) -> Array:
    design = Design.of(constant(curve.sample), _Distance(rule), key, replicates, CASE, Settings())
    _, drawn = design.run(errors=False)
    return drawn.value


def check_draws(critical: str | Number, key: Key, replicates: int) -> None:
    defaults = all(type(given) is int and given == usual for given, usual in ((key, 0), (replicates, 2_000)))
    if not defaults and not (isinstance(critical, str) and critical == "bootstrap"):
        warn("key and replicates change nothing here: they serve critical='bootstrap' alone.")


@if_concrete
def check_censoring(band: "Band") -> None:
    """Warn where the limiting critical value is known to be too small."""
    curve, kind = band.curve, band.rule.kind
    share = curve.censored.sum() / (curve.censored + curve.deaths).sum()
    if band.critical == "exact" and kind != "renyi" and share > _HEAVY and 0 < curve.deaths.sum() < _MANY_DEATHS:
        warn(
            f"With {share:.0%} censored and only {curve.deaths.sum():.0f} deaths, this {kind} band may miss up to "
            "twice as often as it says. Pass critical='bootstrap', which keeps the level, or use the 'renyi' band."
        )


def steps_of(curve: CurveColumns, rule: Rule) -> Steps:
    instead = "Use jb.bootstrap(sample, jb.survival(times), ...).interval(simultaneous=True)."
    curve.sample.check_unweighted("Nair's band, with its test of fit,", instead)
    steps = rule.steps(*map(real, (curve.time, curve.survival, curve.greenwood, curve.deaths, curve.sample.size)))
    if incidents.found(~steps.used.any(), "a band had no step in its range"):
        warn("No step of the curve lies in the band's range before the last death, so the band is all of [0, 1].")
    return steps


@pytree
class Band(Result):
    """A simultaneous confidence band: a pair of right-continuous step functions."""

    curve: Any
    critical_value: Array
    k_range: tuple[Array, Array]
    """The range of K that the critical value is for."""
    _low: Array
    _high: Array
    """The limits, starting with those before the first time."""
    rule: Rule = static()
    level: float = static()
    critical: str = static()

    @property
    def time(self) -> Array:
        return self.curve.time

    @property
    def low(self) -> Array:
        return self._low[..., 1:]

    @property
    def high(self) -> Array:
        return self._high[..., 1:]

    def __call__(self, times: Numbers) -> Interval[Array]:
        """The limits at any times."""
        low, high = (read_steps(self.curve._single().time, values, times) for values in (self._low, self._high))
        return noted(low, high, f"{self.rule.kind} band", self.level, self.rule.scale)

    def contains(self, survival: NullCurve) -> Array:
        """Whether a survival function, or a distribution's, lies within the band at both ends of every step."""
        xp, time = arrays(), real(self.curve._single().time)
        start, stop = xp.append(0.0, time), xp.append(time, np.inf)
        first, last = at_step_ends(survival, start, stop)
        if family := fitted_family(self.curve, survival, start, first):
            warn(
                f"This is the {family.name} distribution that was fitted to these same data. The band allows for no "
                "fitting, so it will almost always contain it. Test it with curve.goodness_of_fit, which does."
            )
        return returned(xp.all((start == stop) | ((first <= self._high) & (last >= self._low))))


def band(curve: CurveColumns, rule: Rule, level: float, critical: Critical | Number, key: Key, replicates: int) -> Band:
    """See `Curve.band`."""
    checks.untraced(level, "A band's level cannot be traced: pass a Python number.")
    level = float(checks.number("level (a fraction, such as 0.95)", level, 1e-6, 1 - 1e-9))
    xp, steps = arrays(), steps_of(curve, rule)
    name = checks.choice("critical value", critical, CRITICAL) if isinstance(critical, str) else "given"
    ends = rule.covered(steps, cut=name != "nair")
    value: Number
    if name == "given":
        value = checks.number("critical", critical, 0)
    elif name == "bootstrap":
        value = Ranked(bootstrapped(curve, rule, key, replicates)).quantile(level)
    else:
        value = (limiting.exact_value if name == "exact" else limiting.paper_value)(rule.kind, level, *ends)
    low, high = (xp.clip(NAMED[rule.scale].around(steps.survival, sign * value * steps.unit), 0, 1) for sign in (-1, 1))
    low = running("maximum", xp.where(steps.used, low, 0), reverse=True)
    high = running("minimum", xp.where(steps.used, high, 1))
    last = xp.append(0, platforms.search(curve.time, curve.time, side="right"))  # of tied rows, the one in use
    low, high = (checks.unless(xp.isnan(curve.survival[0] + value), end) for end in (low, high[last]))
    value, ends = returned((real(value), (real(ends[0]), real(ends[1]))))
    limits = {"_low": low, "_high": high}
    return Band(curve=curve, critical_value=value, k_range=ends, rule=rule, level=level, critical=name, **limits)


@pytree
class GoodnessOfFit(Shown):
    """A test that the data come from a given survival function."""

    statistic: Array
    p_value: Array
    rule: Rule = static()
    critical: str = static()
