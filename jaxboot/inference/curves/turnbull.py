"""The survival curve of interval-censored lifetimes."""

from typing import NoReturn

import jax
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, constant, kept, real, returned, seen
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.kernels import formula
from jaxboot.engine.steps import guard
from jaxboot.errors import InputError, public, warn
from jaxboot.inference.result import Interval, Result
from jaxboot.models import nonparametric
from jaxboot.numerics import safe
from jaxboot.trees import pytree

_NO_GRADIENT = "Turnbull's curve has no gradient here, and counts as a constant. A parametric fit (jb.mle) has one."
_maximise = formula(nonparametric.maximise)


@pytree
class Turnbull(Result):
    """A curve that falls by `mass` somewhere in each `(left, right]`, or at `left` if the two are equal.

    The data do not say where, so the curve is undefined inside those intervals. Under a transformation there is an
    entry for each row, and the spare ones have no mass.
    """

    left: Array
    right: Array
    mass: Array
    survival: Array
    """The curve at each `right`."""
    log_likelihood: Array
    gap: Array
    """By how much the conditions for a maximum fail: under 1e-9, or 2e-4 in float32, unless there was a warning."""
    sample: Sample

    def bounds(self, times: Numbers) -> Interval[Array]:
        """The least and the greatest value that the estimate can have at these times. They are no confidence limits."""
        if self.left.ndim > 1:
            raise InputError("This is a stack of curves. Map this call over it with jax.vmap.")
        xp, times = arrays(), real(checks.number("times", times, ends="[]", scalar=False))
        ended = xp.searchsorted(real(self.right), times, side="right")
        begun = xp.maximum(xp.searchsorted(real(self.left), times), ended)
        heights, bad = xp.append(1.0, self.survival), xp.isnan(times + self.gap)
        return Interval(*(returned(safe.undefined_if(bad, heights[index])) for index in (begun, ended)))

    def __call__(self, times: Numbers) -> Array:
        """The curve at any times; NaN inside an interval where it falls."""
        low, high = self.bounds(times)
        if seen(low < high):
            first = np.asarray(times)[low < high].flat[0]
            warn(f"The curve is undefined (NaN) at {first:g}, inside an interval where it falls. See curve.bounds.")
        return returned(safe.undefined_if(low < high, high))

    def quantile(self, p: Numbers = 0.5) -> Interval[Array]:
        """The interval in which the curve falls to `1 - p`. It is no confidence interval."""
        xp, p = arrays(), real(checks.number("p", p, 0, 1, scalar=False))
        height = 1 - p[..., None] + 10 * nonparametric.tolerance(self.survival.dtype)
        reached = (self.survival <= height) & (self.mass > 0)
        ends = (xp.where(reached, end, np.inf).min(-1) for end in (self.left, self.right))
        return Interval(*(returned(safe.undefined_if(xp.isnan(p + self.gap), end)) for end in ends))

    def interval(self, *args: object, **options: object) -> NoReturn:
        """Refuse: neither a normal interval nor the ordinary bootstrap is valid for this curve at one time."""
        raise InputError(
            "Turnbull's curve has no confidence limits here: it is not asymptotically normal, and the ordinary "
            "bootstrap is not valid for it. Use a model, as in jb.fit(sample, 'weibull').predict(jb.survival(t))."
        )


@public
def turnbull(sample: Sample) -> Turnbull:
    """The nonparametric maximum likelihood curve under interval censoring and delayed entry.

    With exact and right-censored times alone, it is the Kaplan-Meier curve.

    >>> curve = jb.turnbull(jb.Sample.from_intervals([0, 1, 4], [2, 3, 6]))
    >>> curve.left, curve.right, curve.mass.round(4)
    (array([1., 4.]), array([2., 6.]), array([0.6667, 0.3333]))
    """
    xp, sample = arrays(), check_sample(sample).keeping(())
    jax.tree.map(lambda values: guard(values, _NO_GRADIENT, False), (sample.time, sample.right_ends, sample.mass))
    found = _maximise(constant(sample))
    unsettled = ~(found.gap <= nonparametric.tolerance(found.gap.dtype))
    if incidents.found(unsettled, "a fit did not converge"):
        warn(f"The search stopped short of the maximum: its conditions fail by {found.gap:.2g}. Round the times.")
    survival = xp.where(found.right < np.inf, xp.exp(-xp.cumsum(found.hazard)), 0)
    mass = 0 - xp.diff(survival, prepend=1.0)
    last_entry = -1.0 if sample.entry is None else xp.where(sample.mass > 0, sample.entry, 0).max()
    if seen(lost := (survival == 0) & (found.right <= last_entry)):
        warn(
            f"The curve falls to 0 by time {found.right[lost][0]:g}, before later subjects enter, since nobody is seen "
            "to outlive it. Keep to those who enter later, with sample.where, or fit a model."
        )
    bad = xp.isnan(sample.time[0])
    mass_or_nan, survival_or_nan = checks.unless(bad, mass), checks.unless(bad, survival)
    left, right, mass, survival = kept(mass > 0, found.left, found.right, mass_or_nan, survival_or_nan)
    log_likelihood, gap = returned([checks.unless(bad, value) for value in (found.log_likelihood, found.gap)])
    return Turnbull(left, right, mass, survival, log_likelihood, gap, sample)
