"""Draw samples from a fitted model, and compute a statistic on each."""

import jax
import numpy as np

from jaxboot import incidents
from jaxboot.calling import Array, constant, run, seen
from jaxboot.data.sample import Sample
from jaxboot.engine import platforms
from jaxboot.engine.batches import over_batch
from jaxboot.engine.kernels import formula, kernel
from jaxboot.engine.padding import trimmed
from jaxboot.engine.sampling_units import Units
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError
from jaxboot.inference.resampling.tasks import PlanTask
from jaxboot.schemes.from_model import FollowUp, Simulator, lives_of
from jaxboot.schemes.permutations import one_subject_a_row
from jaxboot.statistics.combine import combined_reads
from jaxboot.statistics.evaluation import Outcome, evaluate
from jaxboot.statistics.fitted import Fitted, refuse_failure
from jaxboot.statistics.replicate import Replicate
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import pytree, static

_NO_GRADIENT = "The replicates of a model bootstrap count as constants. For gradients, use jb.bootstrap or jb.simulate."


@formula
def _simulator(model: Fitted, sample: Sample, *, platform: str | None) -> tuple[Simulator, Array]:
    def compute() -> tuple[Simulator, Array]:
        solution = model.solution(Replicate(sample, sample.frequency))
        follow_up = FollowUp.of(sample, sample.died_of(model.cause) > 0.5)
        return Simulator(sample, lives_of(model, solution, sample), follow_up, model.cause), solution.status

    return platforms.on_platform(platform, compute)


def simulator_of(model: Fitted, sample: Sample, statistic: Statistic) -> Simulator:
    """The model, fitted and made ready to draw samples with the columns that the statistic reads."""
    rows = trimmed(one_subject_a_row(sample), combined_reads((statistic, model)))
    for values in jax.tree.leaves(rows):
        guard(values, _NO_GRADIENT, False)
    simulator, status = run(_simulator, model, constant(rows))
    if incidents.found(status > 0, "no MLE existed, or none was found"):
        model.diagnose(rows)
        refuse_failure(status)
    blurred = simulator.lives.blurred(rows.frequency)
    if seen(blurred):
        raise InputError(
            "The fitted hazards differ too widely to draw lifetimes from, as when a covariate drifts far with "
            "time. Take the common drift off it, or use jb.bootstrap."
        )
    return Simulator(
        simulator.sample.spoiled_if((status > 0) | blurred), simulator.lives, simulator.follow_up, simulator.cause
    )


@pytree
class Simulate(PlanTask):
    """Item -1 is the sample itself, and the others are drawn."""

    simulator: Simulator
    seed: Array
    errors: bool = static()

    keeps_rows = False

    def __call__(self, items: Array) -> Outcome:
        def one(uniform: Array, item: Array) -> Outcome:
            sample = self.simulator.drawn(uniform, item < 0)
            return evaluate(self.statistic, sample, sample.frequency.astype(np.uint8), Units() if self.errors else None)

        return over_batch(one, self.simulator.uniforms(Stream(self.seed, items)).transpose(2, 0, 1), items)

    def footprint(self) -> int:
        return 2 * super().footprint()


@kernel
def drawn_sample(simulator: Simulator, seed: Array, item: Array, *, platform: str | None) -> Sample:
    return platforms.on_platform(
        platform, lambda: simulator.drawn(simulator.uniforms(Stream(seed, item[None]))[..., 0], False)
    )
