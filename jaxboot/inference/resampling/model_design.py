"""The design of a model bootstrap, and the warnings where its replicates are off centre."""

import functools
from collections.abc import Iterator

import numpy as np

from jaxboot.calling import Array, Tree, if_concrete, precision, run
from jaxboot.data.sample import Sample
from jaxboot.data.strata import strata_of
from jaxboot.engine.sampling_units import Units
from jaxboot.errors import warn
from jaxboot.inference.intervals.ranks import Ranked
from jaxboot.inference.resampling.design import Design
from jaxboot.inference.resampling.model_draws import Simulate, drawn_sample, simulator_of
from jaxboot.inference.resampling.tasks import outcomes, split_first
from jaxboot.schemes.base import Plan
from jaxboot.schemes.from_model import Simulator
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.fitted import Fitted
from jaxboot.trees import each, pytree

_OFF_CENTRE = 0.25  # of the replicates' central 68% range
_SMALL_STRATUM = 30
_OF_THE_MODEL = (
    "The replicates centre on the model's value of this statistic, which is not the sample's, so the interval is "
    "shifted. Use the 'auto' or 'normal' interval, or the statistic model.predict(...)."
)
_SMALL_STRATA = (
    "The replicates are off centre, so intervals are shifted: the strata are too small to give each a baseline hazard "
    "to draw from. Use jb.fit, or jb.bootstrap with the strata as the scheme's clusters."
)


@pytree
class ModelDesign(Design):
    model: Fitted

    def simulator(self) -> Simulator:
        return simulator_of(self.model, *self.source.parts())

    def run(self, *, errors: bool, joint: bool = False) -> tuple[Outcome, Outcome]:
        simulator = self.simulator()
        with precision(self.settings.dtype):
            statistic = self.source.parts()[1].for_samples_like(simulator.sample).bound(simulator.sample)
        task = Simulate(Plan(simulator.sample, Units()), statistic, simulator, self.seed, errors)
        stacked = outcomes(task, -1, self.replicates, self.settings, unit="replicates", joint=joint)
        return split_first(stacked, statistic, simulator.sample)

    def samples(self, items: Array) -> Iterator[Sample]:
        return map(functools.partial(run, drawn_sample, self.simulator(), self.seed), items[:8].astype(np.int32))

    def is_centred(self) -> bool:
        return self.source.statistic is not None and self.source.statistic.is_read_from(self.model)

    def check_centre(self, estimate: Tree, replicates: Tree) -> None:
        if not self.is_centred():
            each(functools.partial(_check_centre, _OF_THE_MODEL), estimate, replicates)


def _check_centre(message: str, value: Array, values: Array) -> None:
    low, middle, high = map(Ranked(values).quantile, (0.16, 0.5, 0.84))
    if np.any(np.abs(middle - value) > _OFF_CENTRE * (high - low)):
        warn(message)


@if_concrete
def check_strata(design: ModelDesign, estimate: Tree, replicates: Tree) -> None:
    """Warn where a Cox model's strata are so small that its own statistics are drawn off centre."""
    sample = design.source.sample
    stratum = strata_of(sample, design.model.strata)
    if stratum is not None and design.is_centred() and sample.size < _SMALL_STRATUM * len(np.unique(stratum)):
        each(functools.partial(_check_centre, _SMALL_STRATA), estimate, replicates)
