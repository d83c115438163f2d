"""Simulated samples."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Key, Numbers
from jaxboot.calling import Array, Number, arrays, constant, returned, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import devices
from jaxboot.engine.kernels import kernel
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public
from jaxboot.models.competing import CompetingCauses, Lifetime, as_distribution
from jaxboot.models.distributions import Distribution, Uniform
from jaxboot.models.lifetime import WithHazardRatio, check_subjects, uniforms
from jaxboot.models.piecewise import rising_times
from jaxboot.numerics import safe
from jaxboot.studies.censoring import (
    Censoring,
    Entry,
    KoziolGreen,
    check_design,
    check_entry_ends,
    check_follow_up_ends,
)

_SCORE = "score"
_FLAG_STEPS = (
    "The event flag of a simulated sample is a step function of the distributions' parameters, so this gradient is "
    "biased for an expectation. Pass gradient='score' or bandwidth= to jb.simulate; gradient='pathwise' accepts it."
)
_OUTCOME_STEPS = (
    "A simulated cause, or interval between inspections, is a step function of the distributions' parameters, so this "
    "gradient is biased for an expectation. Pass gradient='score' to jb.simulate; gradient='pathwise' accepts it."
)
_SCORE_JUMPS = (
    "Score weights cannot follow a fixed time, the ends of a Uniform, or a time at which a hazard jumps. Use "
    "bandwidth= for those."
)
_LIFE, _LIMIT, ENTRY = range(3)
"""The parts of the stream of uniform numbers. Each further cause takes the next two, for a life and a limit."""


@public
def simulate(
    key: Key,
    n: int,
    lifetime: Lifetime,
    censoring: Distribution | KoziolGreen | Numbers | None = None,
    *,
    entry: Distribution | Numbers | None = None,
    inspections: Numbers | None = None,
    gradient: Literal["score", "pathwise"] | None = None,
    bandwidth: Number | None = None,
    columns: Mapping[str, Any] | None = None,
) -> Sample:
    """Draw `n` subjects. Parameters may be arrays with one value per subject.

    Args:
        lifetime: a distribution; or a dict of them, by cause. Causes act independently, and the first to strike is
            the sample's `cause`. `jb.distributions.CompetingCauses` gives their true incidences.
        censoring: the follow-up from entry. A distribution (random censoring); a number or one per subject (fixed
            limits, kept in the column "limit"); `jb.KoziolGreen(theta)`; or None.
        entry: a distribution or fixed times for delayed entry. Each lifetime is drawn given survival to its entry.
        inspections: the times from entry at which subjects are seen, in order; or an array with a row of them for each
            subject, padded with `inf`. A death is then known only to lie between two of them. Those past the censoring
            time are missed, and a subject who is never seen dead is censored at the last one attended.
        gradient: how gradients in the parameters flow. "score" holds the data still, and `jb.score_weight(sample)`
            carries an unbiased gradient for any statistic. "pathwise" moves the times and holds the flags still;
            the default does so too, and warns that this is biased under censoring.
        bandwidth: smooth each flag to `sigmoid(log(censoring time / lifetime) / bandwidth)`. Pathwise gradients are
            then unbiased for this smoothed model, which differs from the true one by order `bandwidth**2`.
        columns: further columns, such as each subject's arm, in the order of the parameters.

    >>> sample = jb.simulate(0, 1000, jb.distributions.Exponential(rate=1), jb.KoziolGreen(1))
    >>> bool(0.45 < sample.event.mean() < 0.55)
    True
    """
    n = checks.count("n", n, 1, checks.MAX_ROWS)
    devices.check_fits("n", n, 64)
    lifetime = as_distribution(lifetime)
    censoring, entry = check_design(lifetime, censoring, entry)
    visits = None if inspections is None else _checked_inspections(inspections, n, lifetime)
    checks.choice("gradient", gradient, (None, "pathwise", "score"))
    check_subjects(n, lifetime, censoring, entry)
    if bandwidth is not None:
        bandwidth = checks.number("bandwidth", bandwidth, 0)
        if gradient == "score":
            raise InputError("Give bandwidth or gradient='score', not both.")
        if visits is not None or isinstance(lifetime, CompetingCauses):
            raise InputError("bandwidth smooths event flags, but not causes or inspections. Use gradient='score'.")
    impossible = check_entry_ends(entry)
    if visits is None:
        impossible = impossible | check_follow_up_ends(lifetime, censoring)
        rows = run(_draw, seed_of(key), lifetime, censoring, entry, bandwidth, n=n, gradient=gradient)
    else:
        rows = run(_inspect, seed_of(key), lifetime, censoring, entry, visits, n=n, gradient=gradient)
    time = checks.unless(impossible, rows.time)
    unusable = time == np.inf if rows.start is None or visits is not None else (time == np.inf) | (time <= rows.start)
    if incidents.found(unusable, "simulated lifetimes overflowed, or ended at entry") or seen(time != time):
        raise InputError(
            "These parameters give lifetimes that overflow, or end at entry. Rescale time, or enter earlier."
        )
    if columns is not None and (not isinstance(columns, Mapping) or {*rows.columns, "flag"} & set(columns)):
        raise InputError("columns must be a dict of name: values, with names other than 'limit', 'score' and 'flag'.")
    columns = {**(columns or {}), **rows.columns}
    if visits is not None:
        return Sample.from_intervals(time, rows.right, entry=rows.start, columns=columns)
    if bandwidth is not None:
        unflagged = Sample(time, entry=rows.start, columns={**columns, "flag": rows.event})
        return unflagged.replace(event=unflagged.columns["flag"]).keeping(columns)
    sample = Sample(time, rows.event, entry=rows.start, columns=columns)
    if isinstance(lifetime, CompetingCauses):  # every cause keeps its label, also one that struck nobody
        return sample.replace(cause=rows.cause[sample.order], causes=tuple(lifetime.causes))
    return sample


def _checked_inspections(inspections: Numbers, n: int, lifetime: Distribution) -> Array:
    if isinstance(lifetime, CompetingCauses):
        raise InputError("An interval censored sample holds no causes. Give inspections or competing causes, not both.")
    visits = rising_times("inspections", inspections, "(]")
    if visits.shape[:-1] not in ((), (n,)) or not visits.size:
        raise InputError(
            f"inspections must be a list of times, or an array with a row of them for each of the {n:,} subjects, "
            f"not of shape {visits.shape}."
        )
    return visits


class Latent(NamedTuple):
    """All that is drawn for each subject, of which a sample shows a part."""

    start: Array
    life: Array
    cause: Array
    limit: Array
    columns: dict[str, Array]


class _Rows(NamedTuple):
    """What is seen of each subject. With inspections, `time` and `right` are the ends of an interval."""

    time: Array
    event: Array
    cause: Array
    right: Array | None
    start: Array | None
    columns: dict[str, Array]


def _by_cause(lifetime: Distribution) -> list[Distribution]:
    return list(lifetime.causes.values()) if isinstance(lifetime, CompetingCauses) else [lifetime]


def _just_after(start: Array) -> Array:
    """Rounding must not put an exit at its entry."""
    return start * (1 + 2 * jnp.finfo(jnp.result_type(float)).eps)


def latent(seed: Array, lifetime: Distribution, censoring: Censoring, entry: Entry, n: int) -> Latent:
    if isinstance(entry, Distribution):
        start = entry._drawn(uniforms(seed, n, ENTRY))
    else:
        start = jnp.zeros(n) + (0 if entry is None else entry)

    def first_to_strike(part: int, ratio: Number) -> tuple[Array, Array]:
        """The time and the cause, given survival to entry, if each hazard is multiplied by `ratio`."""
        times = []
        for k, law in enumerate(_by_cause(lifetime)):
            log_alive = 0 if entry is None else law._log_survival(start)
            uniform = uniforms(seed, n, part + 2 * k + 1 if k else part)
            times.append(law._time_at(log_alive + jnp.log(uniform) / ratio))
        time, cause = times[0], jnp.zeros(n, np.int32)
        for k, other in enumerate(times[1:], 1):
            time, cause = jnp.minimum(time, other), jnp.where(other < time, k, cause)
        return time, cause

    (life, cause), columns = first_to_strike(_LIFE, 1), {}
    if censoring is None:
        limit: Array = jnp.full(n, np.inf)
    elif isinstance(censoring, KoziolGreen):
        limit = first_to_strike(_LIMIT, censoring.theta)[0]
    elif isinstance(censoring, Distribution):
        limit = start + censoring._drawn(uniforms(seed, n, _LIMIT))
    else:
        limit = columns["limit"] = start + censoring
    return Latent(start, jnp.maximum(life, _just_after(start)), cause, jnp.maximum(limit, _just_after(start)), columns)


@kernel
def _draw(
    seed: Array,
    lifetime: Distribution,
    censoring: Censoring,
    entry: Entry,
    bandwidth: Array | None,
    *,
    n: int,
    gradient: str | None,
) -> _Rows:
    start, life, cause, limit, columns = latent(seed, lifetime, censoring, entry, n)
    time, event = jnp.where(jnp.isnan(life) | (life <= limit), life, limit), life <= limit
    time, event = jax.lax.optimization_barrier((time, event))  # or XLA draws them again for each use
    cause = jnp.where(event, cause, -1)
    if gradient == _SCORE:
        time, start, columns = constant((time, start, columns))
        columns[_SCORE] = _score(_log_density(time, cause, start, lifetime, censoring), start, entry)
    elif bandwidth is not None:
        both_end = (limit < np.inf) & (life < np.inf)
        log_ratio = jnp.log(jnp.where(both_end, limit, 1) / jnp.where(both_end, life, 1))
        event = jnp.where(both_end, jax.nn.sigmoid(log_ratio / bandwidth), event)
    elif gradient is None and isinstance(lifetime, CompetingCauses):
        guard(limit - life, _OUTCOME_STEPS, False)
    elif gradient is None and censoring is not None:
        guard(limit - life, _FLAG_STEPS, False)
    return _Rows(time, event, cause, None, None if entry is None else start, columns)


@kernel
def _inspect(
    seed: Array,
    lifetime: Distribution,
    censoring: Censoring,
    entry: Entry,
    visits: Array,
    *,
    n: int,
    gradient: str | None,
) -> _Rows:
    start, life, cause, limit, columns = latent(seed, lifetime, censoring, entry, n)
    life, limit = jax.lax.optimization_barrier((life, limit))
    dates = [start + visits[..., k] for k in range(visits.shape[-1])]

    def around(time: Array, dates: list[Array]) -> tuple[Array, Array]:
        """The last date before `time`, or else the entry; and the first from then on, or else infinity."""
        before = functools.reduce(jnp.maximum, (jnp.where(date < time, date, 0) for date in dates), start)
        return before, functools.reduce(jnp.minimum, (jnp.where(date < time, np.inf, date) for date in dates))

    left, right = around(life, [jnp.where(date <= limit, date, np.inf) for date in dates])
    if entry is not None:  # one who attends no inspection is still at risk for an instant
        instant = jnp.maximum(_just_after(start), jnp.finfo(left.dtype).tiny ** 0.5)
        left = jnp.where(right == np.inf, jnp.maximum(left, instant), left)
    if gradient == _SCORE:
        guard(visits, _SCORE_JUMPS, True)
        left, right, start, columns, lost = constant((left, right, start, columns, around(limit, dates)))
        total = _log_chance(lifetime, left, right) - lifetime._log_survival(start)
        if isinstance(censoring, KoziolGreen):
            losses = WithHazardRatio._unchecked(lifetime, censoring.theta, 0.0)
            total += _log_chance(losses, *lost) - losses._log_survival(start)
        elif isinstance(censoring, Distribution):
            total += _log_chance(censoring, lost[0] - start, lost[1] - start)
        else:
            _hold_jumps(censoring)
        columns[_SCORE] = _score(total, start, entry)
    elif gradient is None:
        guard(limit - life, _OUTCOME_STEPS, False)
    left = safe.undefined_if(jnp.isnan(life) | jnp.isnan(limit) | jnp.isnan(visits).any(-1), left)
    return _Rows(left, right < np.inf, cause, right, None if entry is None else start, columns)


def _hold_jumps(design: Censoring) -> None:
    """Refuse a gradient in the times at which a density jumps. The score misses the mass that such a time sweeps up."""
    if not isinstance(design, KoziolGreen | None):
        for time in design._kinks() if isinstance(design, Distribution) else [design]:
            guard(time, _SCORE_JUMPS, True)


def _observed(distribution: Distribution, time: Array, ended: Number) -> Array:
    """The log-likelihood of a time at which a lifetime ended, or else was censored."""
    return distribution._log_survival(time) + jnp.where(ended, distribution._log_hazard(time), 0)


def _log_chance(distribution: Distribution, left: Array, right: Array) -> Array:
    """`log P(left < T <= right)`, where a `right` of infinity takes in those who never die."""
    ends, log_alive = right < np.inf, distribution._log_survival(left)
    fall = jnp.where(ends, distribution._log_survival(jnp.where(ends, right, left)) - log_alive, -np.inf)
    return log_alive + jnp.log(-jnp.expm1(fall))


def _log_density(time: Array, cause: Array, start: Array, lifetime: Distribution, censoring: Censoring) -> Array:
    """Each row's log-likelihood, given its entry."""
    _hold_jumps(lifetime)
    _hold_jumps(censoring)
    total = -lifetime._log_survival(start)
    for k, law in enumerate(_by_cause(lifetime)):
        total += _observed(law, time, cause == k)
    if isinstance(censoring, KoziolGreen):
        total += censoring.theta * (lifetime._log_survival(time) - lifetime._log_survival(start))
        total += jnp.where(cause < 0, jnp.log(censoring.theta) + lifetime._log_hazard(time), 0)
    elif isinstance(censoring, Distribution) and not isinstance(censoring, Uniform):
        total += _observed(censoring, time - start, cause < 0)
    return total


def _score(given_entry: Array, start: Array, entry: Entry) -> Array:
    """Each row's log-likelihood minus itself held constant: 0 in value, and the score in gradient."""
    _hold_jumps(entry)
    total = given_entry
    if isinstance(entry, Distribution) and not isinstance(entry, Uniform):
        total += _observed(entry, start, True)
    return jnp.where(jnp.isfinite(total), total - constant(total), 0)  # a time may round onto an end of its range


@public
def score_weight(sample: Sample) -> Array:
    """A factor of exactly 1 whose gradient is the score of a sample from `jb.simulate(..., gradient="score")`.

    The gradient of `score_weight(sample) * outcome` is unbiased for that of the outcome's expectation, whatever the
    outcome is. Subtracting a constant near the outcome's mean from it first cuts the variance.
    """
    checks.instance("sample", sample, Sample, "jb.simulate(..., gradient='score')")
    if _SCORE not in sample.columns:
        raise InputError("This sample has no scores. Make it with jb.simulate(..., gradient='score').")
    return returned(arrays().exp(sample.columns[_SCORE].sum(-1)))
