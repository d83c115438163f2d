"""Samples whose lifetimes are drawn from a fitted model, and whose censoring and entry follow the observed ones."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample
from jaxboot.data.strata import strata_of
from jaxboot.engine import platforms
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError
from jaxboot.models.coarse import for_drawing
from jaxboot.models.covariates import covariate_columns
from jaxboot.models.distributions import Family
from jaxboot.models.linear import combination
from jaxboot.models.partial import capped_exp
from jaxboot.models.solver import Solution
from jaxboot.numerics.loops import at, inverse
from jaxboot.schemes.base import Plan, Scheme
from jaxboot.statistics.estimand import Cause
from jaxboot.statistics.fitted import Fitted
from jaxboot.statistics.parametric import distribution_at
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import pytree, static

_BLUR = 1e-2  # in a subject's cumulative hazard


@dataclasses.dataclass(frozen=True)
class FromModel(Scheme):
    """What a model bootstrap gives as its scheme. It draws no weights."""

    name: str

    draws_subjects = True

    def __str__(self) -> str:
        return f"lifetimes from the {self.name} fit"

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        raise InputError("A model bootstrap draws new times, and no counts. Call jb.model_bootstrap.")


@pytree
class FamilyLives:
    """Each subject's fitted distribution, and the log of its chance of reaching its entry."""

    law: Family
    reached: Array

    def blurred(self, frequency: Array) -> bool:
        return False

    def drawn(self, uniform: Array) -> tuple[Array, bool]:
        """Lifetimes, and whether the model knows how each ends."""
        return self.law._time_at(self.reached + jnp.log(uniform)), True


@pytree
class CoxLives:
    """The baseline hazard, summed through one stratum after another, and where each subject starts on it."""

    hazard: Array
    time: Array
    start: Array
    risk: Array
    last: Array
    """The last row of the subject's stratum. One who outlives that is censored there."""

    def drawn(self, uniform: Array) -> tuple[Array, Array]:
        least = 8 * jnp.finfo(self.hazard.dtype).eps * self.hazard[-1]
        row = platforms.search(self.hazard, self.start + jnp.maximum(-jnp.log(uniform) / self.risk, least))
        return at(self.time, jnp.minimum(row, self.last)), row <= self.last

    def blurred(self, frequency: Array) -> Array:
        """Whether the summed hazard has too few digits for the draws of more than one subject in a hundred."""
        lost = arrays().finfo(self.hazard.dtype).eps * self.hazard[-1] * self.risk > _BLUR
        return (frequency * lost).sum() > frequency.sum() / 100


def lives_of(model: Fitted, solution: Solution, sample: Sample) -> FamilyLives | CoxLives:
    xp, fitted = arrays(), solution.model
    if model.family is not None:
        law = distribution_at(fitted, solution.theta, list(covariate_columns(sample, model.covariates).values()))
        return FamilyLives(law, xp.zeros(len(sample)) if sample.entry is None else law._log_survival(sample.entry))
    times, stratum = fitted.times, strata_of(sample, model.strata)
    theta, steps = for_drawing(solution)
    code = xp.zeros(len(sample), np.int32) if stratum is None else times.ordered(stratum)
    last, scores = platforms.search(code, code, side="right") - 1, combination(fitted.compared, theta)
    if fitted.local is not None:  # measure all blocks of a stratum from one origin
        levels = combination(fitted.basis - fitted.local, theta)
        levels = levels - at(levels, last)
        steps, scores = steps * capped_exp(-times.at_heads(levels)), scores + levels
    hazard, exposure = platforms.running_sum(times.on_heads(steps)), times.exposure(steps)
    own = (hazard - exposure, capped_exp(scores), last)
    return CoxLives(hazard, times.ordered(sample.time), *map(times.unordered, own))


@pytree
class FollowUp:
    """The curve of the time from entry until a subject is lost to view, by censoring or by another cause."""

    curve: Array
    length: Array
    row: Array
    """The sample's row behind each step."""
    height: Array
    """For each of the sample's rows, the curve at its own exit."""

    @staticmethod
    def of(sample: Sample, died: Array) -> "FollowUp":
        xp, length = arrays(), sample.time - (0 if sample.entry is None else sample.entry)
        row = xp.lexsort((~died, length)).astype(np.int32)
        lost = sample.replace(event=~at(died, row), entry=None, joins=None)
        curve = Replicate(lost, at(sample.frequency, row)).survival
        return FollowUp(curve, xp.append(at(length, row), np.inf), row, at(curve, inverse(row)))


@pytree
class Simulator:
    """A sample with one subject or none to a row, and all that it takes to draw others like it."""

    sample: Sample
    lives: FamilyLives | CoxLives
    follow_up: FollowUp
    cause: Cause = static()

    def uniforms(self, stream: Stream) -> Array:
        """Of shape (2, rows, batch)."""
        rows = jnp.arange(len(self.sample), dtype=np.int32)
        if self.sample.masked:  # the rows that a plain call would have left out take no numbers
            rows = jnp.maximum(jnp.cumsum(self.sample.frequency > 0, dtype=np.int32) - 1, 0)
        return jnp.stack([stream.in_round(turn).uniform(rows) for turn in range(2)])

    def drawn(self, uniform: Array, observed: Array | bool) -> Sample:
        """The sample for one replicate's uniform numbers; or, if `observed`, the sample itself."""
        sample, follow_up, rows = self.sample, self.follow_up, len(self.sample)
        entry, died = 0.0 if sample.entry is None else sample.entry, sample.died_of(self.cause) > 0.5
        step = platforms.search(-follow_up.curve, -uniform[1] * follow_up.height, side="right")
        limit = jnp.where(died, entry + at(follow_up.length, step), sample.time)
        life, known = self.lives.drawn(uniform[0])
        life = jnp.maximum(life, entry * (1 + 2 * jnp.finfo(life.dtype).eps))
        dies = (life <= limit) & known
        drawn: dict[str, Array] = {"time": jnp.minimum(life, limit), "event": dies}
        if self.cause is not None and sample.cause is not None:
            ending = jnp.where(died, at(follow_up.row, jnp.minimum(step, rows - 1)), jnp.arange(rows))
            drawn["event"] = dies | ((limit <= life) & (at(sample.event, ending) > 0.5))
            drawn["cause"] = at(sample.cause, jnp.where(dies, died.argmax(), ending))
        kept = observed | (sample.frequency == 0)
        fields = {name: jnp.where(kept, getattr(sample, name), values) for name, values in drawn.items()}
        return sample.rebuilt(**fields).spoiled_if(jnp.isnan(fields["time"]).any())
