"""What a result keeps, so that it can draw its replicates again and compute more of them."""

import dataclasses
from collections.abc import Hashable, Iterator

import numpy as np

from jaxboot import checks
from jaxboot.annotations import Key, Statistics
from jaxboot.calling import Array, Tree, precision, run, tracing
from jaxboot.data.sample import Sample, check_sample
from jaxboot.engine.devices import Settings
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError
from jaxboot.inference.estimate import prepared
from jaxboot.inference.resampling import unchanged
from jaxboot.inference.resampling.tasks import Resample, drawn_weights, outcomes, split_first
from jaxboot.schemes import Scheme
from jaxboot.schemes.base import Plan
from jaxboot.schemes.rows import Bayesian, Case, case
from jaxboot.statistics.columns_read import reads_any
from jaxboot.statistics.combine import WithError, as_statistic
from jaxboot.statistics.evaluation import Outcome
from jaxboot.statistics.matched import check_drawn_whole
from jaxboot.statistics.statistic import Statistic
from jaxboot.trees import picklable, pytree, same_structure, static

CASE = case()
RECALLED = 8
"""The most replicates that `Design.samples` draws again."""


def check_scheme(scheme: Scheme) -> Scheme:
    checks.instance("scheme", scheme, Scheme, "one such as jb.schemes.case(strata='site')")
    return scheme


@pytree
class Source:
    """The sample and statistic behind a result, kept for the methods that compute more on demand."""

    sample: Sample
    statistic: Statistic | None
    traced_in: str | None = static()
    """The precision in which a concrete call traced the user's code, so that a later change to it can be noticed."""

    @staticmethod
    def of(sample: Sample, statistic: Statistic, dtype: str) -> "Source":
        if tracing():
            return Source(sample, statistic, None)
        with precision(dtype):
            source = Source(sample, statistic.bound(sample), dtype)
            unchanged.check_statistic(source, source.statistic, sample)
        return source

    def parts(self) -> tuple[Sample, Statistic]:
        if self.statistic is None:
            raise InputError(
                "This needs the statistic, which could not be pickled with the result (a lambda, perhaps). "
                "Define it with def in a module, or ask for this interval before pickling."
            )
        if self.sample.time.ndim > 1:
            raise InputError("This is a stack of results. Ask for this interval inside the mapped function.")
        return check_sample(self.sample), self.statistic

    def check_unchanged(self) -> None:
        """Refuse to mix old results with a user's function that now computes something else."""
        if self.traced_in and not tracing():
            again = Source.of(*self.parts(), self.traced_in)
            with precision(self.traced_in):
                unchanged.check_statistic(self, again.statistic, again.sample)
            if not same_structure(again.statistic, self.statistic):
                raise InputError(
                    "The statistic has changed since this result was computed: a variable that it uses has a new "
                    "value. Compute the result again, or bind the value with functools.partial."
                )

    def why_no_error(self) -> str | None:
        """Why the statistic has no sound standard error, where that can be told."""
        if self.statistic is None or self.sample.time.ndim > 1:
            return None
        with precision():
            return self.statistic.why_no_error(self.sample)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ if picklable(self.statistic) else {**self.__dict__, "statistic": None}


@pytree
class Design:
    """All that it takes to draw a run's replicates again."""

    source: Source
    seed: Array
    scheme: Scheme = static()
    settings: Settings = static()
    replicates: int = static()
    merge: bool = static()
    """Whether tied rows may be merged."""

    @staticmethod
    def of(
        sample: Sample,
        statistic: Statistics,
        key: Key,
        replicates: int,
        scheme: Scheme,
        settings: Settings,
        *,
        standard_error: Statistics | None = None,
        merge: bool = True,
    ) -> "Design":
        sample, statistic = prepared(sample, statistic)
        if standard_error is not None:
            statistic = WithError(statistic, as_statistic(standard_error).resolved(sample))
            statistic.admit(sample)
        seed, replicates = seed_of(key), checks.count("replicates", replicates)
        merge = merge and not tracing() and statistic.reads() == ()
        source = Source.of(check_scheme(scheme).checked(sample.counted()), statistic, settings.dtype)
        if isinstance(scheme, Case | Bayesian) and statistic.reads():
            check_drawn_whole(statistic, sample, scheme.units(sample).cluster)
        with precision(settings.dtype):
            if not scheme.keeps_subjects and reads_any(source.statistic or statistic, sample, sample.columns):
                raise InputError(
                    f"This scheme ({scheme}) draws lifetimes from one curve for all subjects, which parts them from "
                    "their columns, and the statistic reads a column. Use jb.schemes.case()."
                )
        return Design(source, seed, scheme, settings, replicates, merge)

    def ready(self) -> tuple[Plan, Statistic]:
        """The plan, and the statistic traced for its rows."""
        sample, statistic = self.source.parts()
        plan = self.scheme.plan(sample, statistic.reads(), merge=self.merge)
        with precision(self.settings.dtype):
            unchanged.check_plan(self, plan)
            return plan, statistic.bound(plan.sample)

    def run(self, *, errors: bool, joint: bool = False) -> tuple[Outcome, Outcome]:
        """The outcome for the sample, and the stacked outcomes of the replicates. `collect` explains `joint`."""
        task = Resample(*self.ready(), self.seed, errors)
        stacked = outcomes(task, -1, self.replicates, self.settings, unit="replicates", joint=joint)
        return split_first(stacked, task.statistic, task.plan.sample)

    def samples(self, items: Array) -> Iterator[Sample]:
        """These concrete replicates, as samples."""
        plan = self.ready()[0]
        for counts in run(drawn_weights, plan, self.seed, np.resize(items, RECALLED).astype(np.int32)).T[: len(items)]:
            yield plan.sample.with_frequency(counts.astype(float))

    def is_centred(self) -> bool:
        """Whether the replicates are sure to estimate what the estimate does."""
        return True

    def check_centre(self, estimate: Tree, replicates: Tree) -> None:
        """Warn if concrete replicates estimate something other than the estimate does."""

    def part(self, name: Hashable) -> "Design":
        whole = self.source.statistic
        part = dataclasses.replace(self, source=dataclasses.replace(self.source, statistic=whole and whole[name]))
        unchanged.hand_on(self, part)
        unchanged.hand_on(self.source, part.source)
        return part

    def is_compiled(self) -> bool:
        """Whether the float64 program that made the replicates can serve this call too."""
        return self.source.traced_in == "float64" and not tracing()
