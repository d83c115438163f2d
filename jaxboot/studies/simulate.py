"""Simulated samples."""

from collections.abc import Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Numbers
from jaxboot.calling import Array, Number, arrays, constant, returned, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import devices
from jaxboot.engine.kernels import kernel
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public
from jaxboot.models.distributions import Distribution, Uniform, uniforms
from jaxboot.models.lifetime import check_subjects
from jaxboot.studies.censoring import Censoring, Entry, KoziolGreen, check_design

_SCORE = "score"
_FLAG_STEPS = (
    "The event flag of a simulated sample is a step function of the distributions' parameters, so this gradient is "
    "biased for an expectation. Pass gradient='score' or bandwidth= to jb.simulate; gradient='pathwise' accepts it."
)


@public
def simulate(
    key: Key,
    n: int,
    lifetime: Distribution,
    censoring: Distribution | KoziolGreen | Numbers | None = None,
    *,
    entry: Distribution | Numbers | None = None,
    gradient: Literal["score", "pathwise"] | None = None,
    bandwidth: Number | None = None,
    columns: Mapping[str, Any] | None = None,
) -> Sample:
    """Draw `n` subjects. Parameters may be arrays with one value per subject.

    Args:
        censoring: the follow-up from entry. A distribution (random censoring); a number or one per subject (fixed
            limits, kept in the column "limit"); `jb.KoziolGreen(theta)`; or None.
        entry: a distribution or fixed times for delayed entry. Each lifetime is drawn given survival to its entry.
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
    censoring, entry = check_design(lifetime, censoring, entry)
    checks.choice("gradient", gradient, (None, "pathwise", "score"))
    check_subjects(n, lifetime, censoring, entry)
    if bandwidth is not None:
        bandwidth = checks.number("bandwidth", bandwidth, 0)
        if gradient == "score":
            raise InputError("Give bandwidth or gradient='score', not both.")
    time, event, start, made = run(_draw, seed_of(key), lifetime, censoring, entry, bandwidth, n=n, gradient=gradient)
    if seen(~((time < np.inf) & (time > (-1 if start is None else start)))):
        raise InputError(
            "These parameters give lifetimes that overflow, or end at entry. Rescale time, or enter earlier."
        )
    if columns is not None and (not isinstance(columns, Mapping) or {*made, "flag"} & set(columns)):
        raise InputError("columns must be a dict of name: values, with names other than 'limit', 'score' and 'flag'.")
    columns = {**(columns or {}), **made}
    if bandwidth is None:
        return Sample(time, event, entry=start, columns=columns)
    unflagged = Sample(time, entry=start, columns={**columns, "flag": event})
    return unflagged.replace(event=unflagged.columns["flag"]).keeping(columns)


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
) -> tuple[Array, Array, Array | None, dict[str, Array]]:
    draws = [uniforms(seed, n, part) for part in range(3)]
    if isinstance(entry, Distribution):
        start = entry._drawn(draws[2])
    else:
        start = jnp.zeros(n) + (0 if entry is None else entry)
    log_alive = 0 if entry is None else lifetime._log_survival(start)
    earliest = start * (1 + 2 * jnp.finfo(jnp.result_type(float)).eps)  # rounding must not put an exit at its entry
    life, columns = jnp.maximum(lifetime._time_at(log_alive + jnp.log(draws[0])), earliest), {}
    if censoring is None:
        limit: Array = jnp.full(n, np.inf)
    elif isinstance(censoring, KoziolGreen):
        limit = lifetime._time_at(log_alive + jnp.log(draws[1]) / censoring.theta)
    elif isinstance(censoring, Distribution):
        limit = start + censoring._drawn(draws[1])
    else:
        limit = columns["limit"] = start + censoring
    limit = jnp.maximum(limit, earliest)
    time, event = jnp.where(jnp.isnan(life) | (life <= limit), life, limit), life <= limit
    time, event = jax.lax.optimization_barrier((time, event))  # or XLA draws them again for each use
    if gradient == _SCORE:
        time, start, columns = constant((time, start, columns))
        columns[_SCORE] = _log_density(time, event, start, lifetime, censoring, entry)
    elif bandwidth is not None:
        open_ended = jnp.isinf(limit)
        event = jnp.where(open_ended, 1, jax.nn.sigmoid(jnp.log(jnp.where(open_ended, life, limit) / life) / bandwidth))
    elif gradient is None and censoring is not None:
        guard(limit - life, _FLAG_STEPS, False)
    return time, event, None if entry is None else start, columns


def _log_density(
    time: Array, event: Array, start: Array, lifetime: Distribution, censoring: Censoring, entry: Entry
) -> Array:
    """Each row's log-likelihood minus itself held constant: 0 in value, and the score in gradient."""
    for design in (lifetime, censoring, entry):
        if isinstance(design, Uniform) or not isinstance(design, Distribution | KoziolGreen | None):
            message = "Score weights cannot follow a fixed time or the ends of a Uniform. Use bandwidth= for those."
            jax.tree.map(lambda leaf, message=message: guard(leaf, message, True), design)

    def observed(distribution: Distribution, time: Array, ended: Number) -> Array:
        return distribution._log_survival(time) + jnp.where(ended, distribution._log_hazard(time), 0)

    total = observed(lifetime, time, event) - lifetime._log_survival(start)
    if isinstance(censoring, KoziolGreen):
        total += censoring.theta * (lifetime._log_survival(time) - lifetime._log_survival(start))
        total += jnp.where(event, 0, jnp.log(censoring.theta) + lifetime._log_hazard(time))
    elif isinstance(censoring, Distribution) and not isinstance(censoring, Uniform):
        total += observed(censoring, time - start, ~event)
    if isinstance(entry, Distribution) and not isinstance(entry, Uniform):
        total += observed(entry, start, True)
    return total - constant(total)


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
