"""What a scheme is."""

import dataclasses
from typing import Any, ClassVar, Self

from jaxboot.calling import Array, if_concrete
from jaxboot.data.sample import Sample
from jaxboot.engine.padding import lengthened, padded_size
from jaxboot.engine.population import MAX_SLOTS, Population
from jaxboot.engine.sampling_units import Units
from jaxboot.engine.stream import Stream
from jaxboot.errors import InputError
from jaxboot.numerics.loops import sums_by
from jaxboot.trees import pytree


@pytree
class Plan:
    """A scheme made ready for one sample."""

    sample: Sample
    """The rows that the weights refer to. Its frequencies give the estimate."""
    units: Units

    def draw(self, stream: Stream) -> Array:
        """Weights of shape (rows, batch)."""
        raise NotImplementedError

    def inner(self, stream: Stream) -> "Plan":
        """The plan for resampling the single replicate of `stream`."""
        raise NotImplementedError

    def fits_bytes(self) -> bool:
        """Whether every weight is a whole number below 256."""
        return False

    def footprint(self) -> int:
        """The number of elements in the largest array of one draw."""
        return len(self.sample)

    def _of(self, weights: Array, **changes: Any) -> Self:
        sample = self.sample.with_frequency(weights.astype(float))
        return dataclasses.replace(self, sample=sample, **changes)


class Scheme:
    """A way to draw weights. Make one with the functions of `jb.schemes`."""

    keeps_subjects: ClassVar[bool] = True
    """Whether a drawn row is a subject of the sample, whose extra columns still belong to its time."""
    draws_subjects: ClassVar[bool] = False
    """Whether the scheme takes subjects to be independent, apart from its `units`, so that "auto" may use a formula."""

    def checked(self, sample: Sample) -> Sample:
        """Refuse, or warn about, a concrete sample that does not suit the scheme. A traced one is spoiled instead."""
        return sample

    def plan(self, sample: Sample, reads: tuple[str, ...] | None, *, merge: bool = False) -> Plan:
        """Get ready for a statistic that `reads` these columns; with None, the rows must stay as they are.

        With `merge`, tied rows may be merged where that is faster.
        """
        raise NotImplementedError

    def support(self, sample: Sample) -> Sample:
        """The rows that this scheme's weights, and so the columns of `jb.counts`, refer to."""
        return self.plan(sample, None).sample

    def units(self, sample: Sample) -> Units:
        """The sampling units, for the jackknife and for standard errors."""
        return subject_units(sample, len(sample))

    def single_level(self) -> str | None:
        """Why the scheme has no double bootstrap, or None if it has one."""
        return None

    def why_no_error(self) -> str | None:
        """Why a replicate has no standard error of its own, or None if it has one."""
        return None


def subject_units(sample: Sample, rows: int) -> Units:
    """Subjects as the units, of a sample that is padded to `rows`."""
    if sample.id is None:
        return Units()
    return Units(None, lengthened(sample.id, rows), lengthened((sample.frequency > 0).astype(float), rows))


def population_of(sample: Sample, rows: int, stratum: Array | None = None) -> Population:
    """A population with a member for each subject, and with empty units up to `rows`."""
    held = lengthened(sample.frequency, rows)
    if sample.id is not None:
        held = sums_by(sample.id, sample.frequency * sample.is_last, rows)
    if not sample.weighted:
        return Population.of(held, stratum, rows, single=True, leading=True)
    if sample.masked:
        return Population.of(held, stratum, rows, single=True)
    return Population.of(held, stratum, _slots(held))


@if_concrete
def _slots(held: Array) -> int | None:
    return None if held.sum() > MAX_SLOTS else padded_size(int(held.sum()))


def listed_population(sample: Sample, rows: int, scheme: str) -> Population:
    """`population_of`, for a scheme that treats each subject apart."""
    population = population_of(sample, rows)
    if population.slots is None:
        raise InputError(
            f"The {scheme} scheme needs frequencies that are not traced and add up to at most {MAX_SLOTS:,}. "
            "Close over the sample, or use jb.schemes.case()."
        )
    return population
