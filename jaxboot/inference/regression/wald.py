"""Wald's limits and p-values for a fit's parameters, widened where few units carry a robust variance."""

from jaxboot.annotations import Scales, Side
from jaxboot.calling import Array, Number, arrays, returned, run
from jaxboot.engine import platforms
from jaxboot.engine.kernels import formula
from jaxboot.inference.intervals import cautions
from jaxboot.inference.intervals.limits import stretched, unstretched
from jaxboot.inference.intervals.scales import Scale, scale_of
from jaxboot.inference.regression.delta import Basis
from jaxboot.inference.regression.robust import effective_units
from jaxboot.inference.result import Interval, Limit, interval_from
from jaxboot.numerics import safe
from jaxboot.numerics.normal import normal_cdf, normal_quantile
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.statistic import estimand_of

_FEWEST_UNITS = 2.0


@formula
def _units_behind(basis: Basis, *, platform: str | None) -> Array:
    def compute() -> Array:
        model, weights, theta, information, _ = basis.solution
        return effective_units(basis.sample, basis.cluster, model.carried(theta, weights, information))

    return platforms.on_platform(platform, compute)


def _unbiasing(units: Array) -> Array:
    """A robust variance from so many equal units is too low by one of them."""
    return arrays().sqrt(units / (units - 1))


def degrees_of_freedom(basis: Basis) -> dict[str, Array]:
    """Those of each parameter's robust standard error."""
    return dict(zip(basis.solution.model.names, arrays().maximum(run(_units_behind, basis), _FEWEST_UNITS)))


def _widened(estimate: Array, error: Array, freedom: Array, scale: Scale) -> Limit:
    estimate = safe.undefined_if(scale.misfit(estimate, "estimate"), estimate)
    error = scale.error(estimate, error) * _unbiasing(freedom)
    return lambda p: scale.around(estimate, safe.multiply(stretched(normal_quantile(p), freedom), error))


def wald_interval(
    model: Fitted,
    estimate: dict[str, Array],
    error: dict[str, Array],
    freedom: dict[str, Array],
    level: Number,
    scale: Scales,
    side: Side,
    *,
    names: tuple[str, ...],
    robust: bool,
) -> Interval[dict[str, Array]]:
    """Normal limits. With degrees of `freedom` they are the "auto" ones, on each parameter's own scale by default."""
    chosen = scale_of(scale)

    def limit(name: str) -> Limit:
        if not freedom:
            return chosen.wald(estimate[name], error[name])
        own = scale_of(scale or estimand_of(model, (name,)).scale)
        return _widened(estimate[name], error[name], freedom[name], own)

    words, on = "robust Wald" if robust else "Wald", chosen.name
    if freedom:
        words, on = f"auto ({words})", ""
    interval = interval_from(estimate, {name: limit(name) for name in names}, words, level, side, on)
    cautions.check_range(interval, model)
    return interval


def wald_p_value(estimate: Array, error: Array, freedom: Array | None) -> Array:
    """The two-sided test that a coefficient is 0."""
    z = arrays().abs(estimate / error)
    if freedom is not None:
        z = unstretched(z / _unbiasing(freedom), freedom)
    return returned(2 * normal_cdf(-z))
