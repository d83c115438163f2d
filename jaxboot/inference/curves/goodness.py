"""The tests of fit that the bands invert (Nair, 1984), for a given survival function or for a fitted family."""

import jax.numpy as jnp
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Key
from jaxboot.calling import Array, Number, arrays, constant, returned
from jaxboot.engine.devices import Settings
from jaxboot.errors import InputError, warn
from jaxboot.inference.curves import bands
from jaxboot.inference.curves import critical as limiting
from jaxboot.inference.curves.bands import GoodnessOfFit, Rule
from jaxboot.inference.curves.null_curve import at_step_ends, fitted_family
from jaxboot.inference.curves.product_limit import CurveColumns
from jaxboot.inference.regression.fit import Fit
from jaxboot.inference.resampling.modelled import model_design, model_named
from jaxboot.numerics import safe
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.parametric import distribution_at
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Derived
from jaxboot.trees import pytree, static


@pytree
class _FromFit(Derived):
    """The distance between a sample's curve and the family fitted to it, given survival to the first entry."""

    base: Fitted
    rule: Rule = static()

    def value(self, row: Replicate) -> Array:
        sample, solution = row.sample, self.base.solution(row)
        steps = self.rule.steps(sample.time, row.survival, row.greenwood, row.weights * sample.event, row.subjects)
        law = distribution_at(solution.model, solution.theta, [])
        start: Number = 0.0
        if sample.entry is not None:
            start = law._log_survival(jnp.where(row.counts > 0, sample.entry, np.inf).min())
        ends = (jnp.exp(jnp.minimum(law._log_survival(end) - start, 0)) for end in (steps.start, steps.stop))
        return solution.reported(jnp.maximum(*(self.rule.distance(steps, end) for end in ends)))


def _p_value(observed: Array, values: Array) -> Array:
    return (1 + (values >= observed).sum()) / (1 + (values == values).sum())


def _calibrated(curve: CurveColumns, rule: Rule, given: object, key: Key, replicates: int) -> tuple[Array, Array]:
    model = model_named(given)
    if model.family is None or model.covariates or model.cause is not None:
        raise InputError(
            "This tests one curve, so the model must be a family with no covariates and no cause. For a cause, take "
            "the curve of sample.of_cause(...). Judge a regression by fit.plot(kind='residuals')."
        )
    design = model_design(constant(curve.sample), _FromFit(model, rule), model, key, replicates, Settings())
    first, rest = design.run(errors=False)
    if incidents.found(lost := (rest.value != rest.value).sum(), "some replicates failed"):
        warn(f"{lost:,} of {replicates:,} samples from the fit have no MLE, and are left out of the p-value.")
    return first.value, _p_value(first.value, rest.value)


def goodness_of_fit(
    curve: CurveColumns, rule: Rule, survival: object, critical: str, key: Key, replicates: int
) -> GoodnessOfFit:
    """See `Curve.goodness_of_fit`."""
    checks.choice("critical value", critical, bands.CRITICAL)
    xp, steps = arrays(), bands.steps_of(curve, rule)
    model: object = survival if isinstance(survival, Fit | Fitted | str | type) else None
    if model is None:
        ends = at_step_ends(survival, steps.start, steps.stop)
        model = fitted_family(curve, survival, steps.start, ends[0])
    if model is not None:
        (distance, p_value), critical = _calibrated(curve, rule, model, key, replicates), "model bootstrap"
    else:
        bands.check_draws(critical, key, replicates)
        distance = xp.maximum(*(rule.distance(steps, end) for end in ends))
        if critical == "bootstrap":
            p_value = _p_value(distance, bands.bootstrapped(curve, rule, key, replicates))
        else:
            tail = limiting.tail if critical == "exact" else limiting.paper_tail
            p_value = tail(rule.kind, distance, *rule.covered(steps, cut=critical == "exact"))
    bad = xp.isnan(curve.survival[0] + distance)
    distance, p_value = (returned(safe.undefined_if(bad, value)) for value in (distance, p_value))
    return GoodnessOfFit(statistic=distance, p_value=p_value, rule=rule, critical=critical)
