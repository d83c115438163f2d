"""Schemes that draw lifetimes from the Kaplan-Meier curve.

A drawn subject can be one that the sample lacks, such as a survivor to another's censoring limit. Such rows are added
to the sample with frequency 0, so a replicate is still a row of counts. Rows are sorted with deaths first, so of a
lifetime's row and a censoring time's row, the earlier one is what is observed.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot.calling import Array, arrays, constant
from jaxboot.data.columns import refuse_rows
from jaxboot.data.sample import Sample
from jaxboot.data.subjects import one_row_each
from jaxboot.engine import platforms
from jaxboot.engine.padding import lengthened, trimmed
from jaxboot.engine.population import Population
from jaxboot.engine.stream import Stream
from jaxboot.engine.tally import tally
from jaxboot.errors import InputError
from jaxboot.numerics.loops import at
from jaxboot.schemes.base import Plan, Scheme, Units, listed_population
from jaxboot.statistics.replicate import Replicate, check_untruncated
from jaxboot.trees import pytree


def _invert(curve: Array, heights: Array) -> Array:
    """The first row at which a falling curve is below each height, or one past the last row."""
    return platforms.search(-curve, -heights, side="right").astype(np.int32)


@pytree
class _CurvePlan(Plan):
    population: Population
    """A member for each subject."""

    def _observed(self, stream: Stream, subject: Array, parent: Replicate) -> Array:
        raise NotImplementedError

    def _uniform(self, stream: Stream) -> Array:
        return stream.uniform(jnp.arange(self.population.slots, dtype=np.int32))

    def draw(self, stream: Stream) -> Array:
        sample, subject = constant(self.sample), self.population.owners()
        rows = self._observed(stream, subject, Replicate(sample, sample.frequency))
        subjects = self.population.held.sum(dtype=np.int32)
        return tally(
            lambda slot: at(rows, jnp.minimum(slot, len(rows) - 1)), subjects, len(rows), len(sample), stream.batch
        )

    def inner(self, stream: Stream) -> Plan:
        return self._of(self.draw(stream)[:, 0])

    def footprint(self) -> int:
        return max(len(self.sample), self.population.slots or 0)


@pytree
class FixedPlan(_CurvePlan):
    limit: Array
    """For each of the caller's sorted rows, the row that stands for being censored at its limit."""

    def _observed(self, stream: Stream, subject: Array, parent: Replicate) -> Array:
        return jnp.minimum(_invert(parent.closed, self._uniform(stream)), self.limit[subject][:, None])


@pytree
class ProductLimitPlan(_CurvePlan):
    copy: Array
    """For each row, the row that stands for its outcome with no delayed entry.

    The mass that the curve leaves over lies beyond its last time, so a draw from it is censored there.
    """

    def _observed(self, stream: Stream, subject: Array, parent: Replicate) -> Array:
        return self.copy[_invert(parent.closed, self._uniform(stream))]


@pytree
class ConditionalPlan(_CurvePlan):
    def _observed(self, stream: Stream, subject: Array, parent: Replicate) -> Array:
        sample = parent.sample
        followed = Replicate(sample.replace(event=sample.event < 0.5), parent.counts).survival
        later = _invert(followed, self._uniform(stream.in_round(1)) * followed[subject][:, None])
        limit = jnp.where((sample.event[subject] > 0.5)[:, None], later, subject[:, None])
        return jnp.minimum(_invert(parent.closed, self._uniform(stream)), limit)

    def inner(self, stream: Stream) -> Plan:
        counts = self.draw(stream)[:, 0]
        return self._of(counts, population=self.population.refilled(counts))


def _doubled(sample: Sample, **copies: Array | None) -> tuple[Sample, Array, Array]:
    """The sample with an altered copy of each row at frequency 0, and where the rows and the copies were sorted to."""
    xp = arrays(sample, copies)
    extra = sample.replace(**copies, frequency=xp.zeros(len(sample)), masked=sample.masked)
    both = jax.tree.map(lambda old, new: xp.concatenate([old, new.astype(old.dtype)]), sample, extra).rebuilt()
    position = xp.argsort(both.order).astype(np.int32)
    return both, position[: len(sample)], position[len(sample) :]


def _refuse_truncation(sample: Sample, scheme: str) -> None:
    if sample.entry is not None:
        raise InputError(f"The {scheme} scheme has no model for delayed entry. Use jb.schemes.case() with entry times.")


class _CurveScheme(Scheme):
    keeps_subjects, draws_subjects = False, True

    def _admitted(self, sample: Sample, *reads: str) -> Sample:
        what, remedy = f"This scheme ({self})", "Use jb.schemes.case()."
        sample.check_exact(what, remedy)
        sample.check_unweighted(what, remedy)
        return one_row_each(sample, reads, what, remedy)

    def checked(self, sample: Sample) -> Sample:
        return self._admitted(sample)


@dataclasses.dataclass(frozen=True)
class FixedCensoring(_CurveScheme):
    limits: str

    def __str__(self) -> str:
        return f"fixed censoring at {self.limits!r}"

    def checked(self, sample: Sample) -> Sample:
        sample = self._admitted(sample, self.limits)
        xp = arrays(sample)
        limit, slack = sample.column(self.limits), 1e-9 if sample.time.dtype == np.float64 else 1e-6
        wrong = xp.where(sample.event, limit < sample.time, ~xp.isclose(limit, sample.time, rtol=slack, atol=0))
        remedy = "A death's limit is at or past its time (inf for none), and a censored row's is its time."
        refuse_rows(sample.unsorted(wrong), f"Column {self.limits!r} does not fit the times", remedy)
        return sample.spoiled_if(wrong.any())

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        sample = self._admitted(sample, self.limits)
        _refuse_truncation(sample, "fixed-censoring")
        limit = self.checked(sample).column(self.limits)
        xp = arrays(sample)
        limit = xp.where(sample.event > 0.5, xp.minimum(limit, sample.time[-1]), sample.time)
        both, _, censored = _doubled(sample, time=limit, event=xp.zeros(len(sample), bool))
        shown = trimmed(both, reads)
        return FixedPlan(
            shown, Units(), listed_population(sample, len(shown), "fixed-censoring"), lengthened(censored, len(shown))
        )


@dataclasses.dataclass(frozen=True)
class ProductLimit(_CurveScheme):
    def __str__(self) -> str:
        return "uncensored draws from the product-limit curve"

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        sample = self._admitted(sample)
        xp = arrays(sample)
        entry = None if sample.entry is None else xp.full(len(sample), -1.0)
        both, rows, copies = _doubled(sample, entry=entry)
        shown = trimmed(both, reads)
        copy = lengthened(xp.concatenate([copies, copies])[xp.argsort(xp.concatenate([rows, copies]))], len(shown))
        return ProductLimitPlan(shown, Units(), listed_population(sample, len(shown), "product-limit"), copy)

    def checked(self, sample: Sample) -> Sample:
        sample = self._admitted(sample)
        check_untruncated(sample, "The product-limit scheme")
        return sample


@dataclasses.dataclass(frozen=True)
class Conditional(_CurveScheme):
    def __str__(self) -> str:
        return "conditional censoring"

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        sample = self._admitted(sample)
        _refuse_truncation(sample, "conditional")
        shown = trimmed(sample, reads)
        return ConditionalPlan(shown, Units(), listed_population(sample, len(shown), "conditional"))


def fixed_censoring(limits: str = "limit") -> Scheme:
    """Draw lifetimes from the curve, and censor each subject at its own known limit (Efron, 1981, section 2).

    Args:
        limits: the column that says when each subject was, or would have been, censored; `inf` for never.
    """
    if not isinstance(limits, str):
        raise InputError(
            "limits names a column of the sample: add the limits with Sample(..., columns={'limit': ...})."
        )
    return FixedCensoring(limits)


def conditional() -> Scheme:
    """Draw lifetimes from the curve and keep the observed censoring, as R's `censboot(sim="cond")` does.

    A censored subject keeps its censoring time. One who died gets a later time from the censoring distribution's curve.
    """
    return Conditional()


def product_limit() -> Scheme:
    """Draw lifetimes from the curve, with no censoring: the Monte Carlo twin of `jb.exact` (Hutson, 2002).

    One that outlasts the curve is known only to exceed its last time. The scheme ignores the loss of information to
    censoring, so its spread is narrower than that of `case()`.
    """
    return ProductLimit()
