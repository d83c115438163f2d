"""The incidence of each of several competing causes."""

from collections.abc import Hashable, Iterable, Iterator

from jaxboot import checks
from jaxboot.annotations import Numbers, Pointwise, Scales, Side
from jaxboot.calling import Array, Number, arrays, real
from jaxboot.data.grouping import listing
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.errors import InputError, public
from jaxboot.inference.curves.bands import read_steps
from jaxboot.inference.curves.kaplan_meier import Curve, kaplan_meier
from jaxboot.inference.curves.pointwise import is_score, pointwise, score_limits
from jaxboot.inference.curves.variance import incidence_variance
from jaxboot.inference.result import Interval, Result
from jaxboot.numerics import safe
from jaxboot.statistics.estimand import Cause
from jaxboot.statistics.incidence import CumulativeIncidence, incidence_of
from jaxboot.statistics.replicate import Replicate, check_follow_up
from jaxboot.trees import pytree, static


@pytree
class Incidence(Result):
    """The chance of having died of one cause, at each of `time`."""

    incidence: Array
    standard_error: Array
    """From the influence values, as in R's `survfit`."""
    deaths: Array
    """Of this cause."""
    survival: Curve
    """The curve of all causes."""
    cause: Cause = static()

    @property
    def time(self) -> Array:
        return self.survival.time

    def __call__(self, times: Numbers) -> Array:
        """The incidence at any times."""
        values = read_steps(self.survival._single().time, arrays().append(0.0, self.incidence), times)
        check_follow_up(self.survival.sample, checks.number("times", times, ends="[]", scalar=False), "incidence at")
        return values

    def interval(
        self, level: Number = 0.95, scale: Scales = "log-log", side: Side = "both", *, method: Pointwise = "normal"
    ) -> Interval[Array]:
        """Pointwise limits at each of `time`. The scales and methods are those of `Curve.interval`."""
        if is_score(method):
            curve = self.survival._single()
            return score_limits(CumulativeIncidence(curve.time, self.cause), curve.sample, level, side)
        return pointwise(real(self.incidence), self.standard_error, level, scale, side)


@pytree
class Incidences(Result):
    """An `Incidence` for each cause, as in `result["relapse"]`. With `survival`, they add up to 1 at all times."""

    _curves: tuple[Incidence, ...]

    @property
    def causes(self) -> tuple[Cause, ...]:
        return tuple(curve.cause for curve in self._curves)

    @property
    def survival(self) -> Curve:
        """The Kaplan-Meier curve of all causes."""
        return self._curves[0].survival

    def __getitem__(self, cause: Hashable) -> Incidence:
        if checks.cause(cause) not in self.causes:
            raise InputError(f"Unknown cause {cause!r}: choose from {listing(self.causes)}.")
        return self._curves[self.causes.index(cause)]

    def __iter__(self) -> Iterator[Cause]:
        return iter(self.causes)


@formula
def _columns(sample: Sample, times: Array, *, cause: Cause, platform: str | None) -> tuple[Array, Array, Array]:
    def compute() -> tuple[Array, Array, Array]:
        xp, row, dies = arrays(), Replicate(sample, sample.frequency), sample.died_of(cause) > 0
        last = platforms.search(sample.time, times, side="right") - 1
        so_far = xp.append(0.0, platforms.running_sum(row.weights * dies))
        deaths = so_far[last + 1] - so_far[platforms.search(sample.time, times)]
        values = (safe.undefined_if(xp.isnan(times), of(row, cause)[last]) for of in (incidence_of, incidence_variance))
        return next(values), safe.sqrt(next(values)), deaths

    return platforms.on_platform(platform, compute)


@public
def aalen_johansen(sample: Sample, *, causes: Iterable[Hashable] | None = None) -> Incidences:
    """The cumulative incidence of each cause of death, with standard errors: the Aalen-Johansen estimate.

    Args:
        causes: their labels, in the order wanted. They are needed only where the causes are traced.

    >>> jb.aalen_johansen(jb.datasets.switches("both"))["A"](2.5).round(4).item()
    0.275
    """
    survival = kaplan_meier(sample)
    sample = survival.sample
    if sample.cause is None:
        raise InputError("The sample has no causes. Give it some, as in jb.Sample(time, event, cause=...).")
    names = sample.causes if causes is None else tuple(checks.cause(cause, needed=True) for cause in causes)
    if not names:
        raise InputError("No cause can be seen: nobody died, or the causes are traced. List them, as in causes=[1, 2].")

    def one(cause: Cause) -> Incidence:
        incidence, error, deaths = _columns(sample, survival.time, cause=cause)
        return Incidence(incidence, error, deaths, survival, cause)

    return Incidences(tuple(one(name) for name in names))
