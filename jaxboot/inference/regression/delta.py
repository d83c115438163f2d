"""The standard errors of predictions, by the delta method."""

from typing import NamedTuple

import jax
import numpy as np

from jaxboot.calling import Array, Tree, arrays
from jaxboot.data.sample import Sample
from jaxboot.engine.padding import padded
from jaxboot.inference.regression.robust import sandwich
from jaxboot.models import linear
from jaxboot.models.solver import Solution
from jaxboot.numerics import safe
from jaxboot.numerics.loops import differences, dot, for_each, in_turn, jacobian
from jaxboot.statistics.model_curve import HazardUpTo, steps_of
from jaxboot.statistics.predicted import Predicted, Subject
from jaxboot.trees import each, pytree, static


@pytree
class Basis:
    """The fit that predictions rest on."""

    solution: Solution
    sample: Sample
    cluster: str | None = static()
    robust: bool = static()

    @staticmethod
    def of(solution: Solution, sample: Sample, cluster: str | None, robust: bool) -> "Basis":
        """The basis, with the sample padded if the fit's rows were."""
        rows = sample if len(sample) == len(solution.weights) else padded(sample)
        return Basis(solution, rows, cluster, robust)

    def middle(self) -> Array | None:
        """The robust variance of the score, if that is to be used."""
        model, weights, theta = self.solution[:3]
        return sandwich(self.sample, self.cluster, model.scores(theta, weights)) if self.robust else None

    def covariance(self, middle: Array | None) -> Array:
        """That of `theta`."""
        xp, information = arrays(), self.solution.information
        if len(information) > linear.UNROLLED:
            inverse = xp.linalg.inv(information)
        else:
            inverse = xp.stack([linear.solve(information, unit) for unit in np.eye(len(information))])
        return inverse if middle is None else dot(dot(inverse, middle), inverse)


class LogHazard(NamedTuple):
    """The log of a cumulative hazard, which keeps its digits where the survival has rounded to 0 or to 1."""

    estimate: Array
    standard_error: Array


class _HazardErrors:
    """Standard errors of weighted sums of the steps of a Cox model's cumulative hazard."""

    def __init__(self, basis: Basis) -> None:
        self.basis, (self.model, weights, self.theta, self.information, _) = basis, basis.solution
        self.sums = self.model.sums(self.theta, weights)
        self.scores = self.model.scores(self.theta, weights) if basis.robust else None
        middle = None if self.scores is None else sandwich(basis.sample, basis.cluster, self.scores)
        self.covariance = basis.covariance(middle)
        self.hazard, self.bend = self.sums.hazard, self.sums.square / self.sums.growth
        means, origins = self.sums.moved(self.bend - 1), self.model.origins
        self.means = means if origins is None else means + origins

    def __call__(self, subjects: Array, factor: Array) -> Array:
        """For each column of whitened covariates, where its hazard's step at each death time counts `factor` times.

        `factor` includes the subject's risk, so subjects share it if their errors are wanted in units of that.
        """
        sums, times, bend = self.sums, self.model.times, self.bend
        steps = factor * self.hazard
        slopes = steps.sum() * subjects - dot(steps, self.means)[:, None]
        of_coefficients = (dot(self.covariance, slopes) * slopes).sum(0)
        if self.scores is None:
            return safe.sqrt(dot(factor * bend / sums.total, steps) + of_coefficients)
        own = factor * sums.growth / sums.total
        at_risk = times.exposure(steps * bend / sums.total) - times.at_death(own * (bend - 1) / sums.each)
        influence = times.unordered(times.at_death(own) - sums.risk * at_risk)
        both = arrays().concatenate([influence[None], self.scores])
        products = sandwich(self.basis.sample, self.basis.cluster, both, first=True)
        shared = dot(linear.solve(self.information, products[1:]), slopes)
        return safe.sqrt(products[0] + 2 * shared + of_coefficients)

    def log_hazard(self, subjects: Array, rows: Array) -> Array:
        """A `LogHazard`'s two parts, as rows, for the deaths among these of the sample's rows."""
        hazard = HazardUpTo.of(self.basis.solution, self.hazard, rows)
        error = self(subjects, safe.share(hazard.factor, hazard.total))
        return arrays().stack([hazard.log(self.theta, subjects), error])


def of_cox_hazard(predicted: Predicted, basis: Basis) -> LogHazard:
    """Subjects of one stratum share all the work that grows with the sample."""
    sample, errors = basis.sample, _HazardErrors(basis)

    def in_stratum(subjects: Subject, rows: Array) -> Array:
        columns = predicted.basis(basis.solution.model, sample, subjects)
        found = for_each(lambda time: errors.log_hazard(columns, rows & (sample.time <= time)), predicted.at)
        return arrays().moveaxis(found, -1, 0)

    found = predicted.by_stratum(sample, in_stratum)
    return LogHazard(found[..., 0], found[..., 1])


def of_cox_quantile(predicted: Predicted, basis: Basis, times: Array) -> Array:
    """The standard errors of the log of the cumulative hazard at each subject's quantiles, which are `times`."""
    sample, errors = basis.sample, _HazardErrors(basis)

    def one(given: tuple[Subject, Array]) -> Array:
        rows, column = predicted.rows(sample, given[0]), predicted.basis(basis.solution.model, sample, given[0])
        return for_each(lambda time: errors.log_hazard(column, rows & (sample.time <= time))[1, 0], given[1])

    given = (predicted.subjects, times)
    return in_turn(one, given) if predicted.several else one(given)


def of_cox(predicted: Predicted, basis: Basis) -> Tree:
    """For any smooth statistic of the curve, by its gradient in the steps of the cumulative hazard."""
    solution, sample, statistic = basis.solution, basis.sample, predicted.statistic
    model, errors, steps_at = solution.model, _HazardErrors(basis), steps_of(solution)

    def one(subject: Subject) -> Tree:
        rows, column = predicted.rows(sample, subject), predicted.basis(model, sample, subject)

        def value(steps: Array) -> Tree:
            return statistic.value(predicted.curve(solution, sample, subject, steps))

        def error(weights: Array) -> Array:
            weights = model.times.at_heads(model.times.ordered(arrays().where(rows, weights, 0)))
            return errors(column, model.steps(solution.theta, weights, column))[0]

        slopes = jax.jacrev(value)(steps_at(column))
        return each(lambda leaf: in_turn(error, leaf.reshape(-1, len(sample))).reshape(leaf.shape[:-1]), slopes)

    return predicted.for_subjects(one)


def of_family_hazard(predicted: Predicted, basis: Basis) -> LogHazard:
    """The log of the hazard is a function of `z`, which is linear in the terms of the model's line."""
    xp, model, theta = arrays(), basis.solution.model, basis.solution.theta

    def line(theta: Array) -> list[Array]:
        intercept, slope, shifts = model.line(theta)
        return [intercept, slope + 0 * intercept, *shifts]

    inside, standard = (predicted.at > 0) & (predicted.at < np.inf), model.family.standard
    columns = predicted.columns(basis.sample, predicted.against(predicted.at))
    log_times = xp.log(xp.where(inside, predicted.at, 1))
    terms = xp.stack(xp.broadcast_arrays(xp.ones(()), log_times, *(-values for values in columns)), -1)
    z, slopes = dot(terms, xp.stack(line(theta))), dot(terms, xp.stack(jacobian(line, theta)))
    error = safe.sqrt((dot(slopes, basis.covariance(basis.middle())) * slopes).sum(-1))
    log_hazard = standard.log_cumulative_hazard(z)
    error = error * xp.exp(standard.log_hazard(z) - log_hazard)
    edge = xp.where(predicted.at > 0, np.inf, -np.inf)
    return LogHazard(xp.where(inside, log_hazard, edge), xp.where(inside, error, 0))


def of_family(predicted: Predicted, basis: Basis) -> Tree:
    solution, covariance = basis.solution, basis.covariance(basis.middle())
    slopes = differences(lambda theta: predicted.of_fit(solution._replace(theta=theta), basis.sample), solution.theta)
    return each(lambda leaf: safe.sqrt((dot(leaf, covariance) * leaf).sum(-1)), slopes)
