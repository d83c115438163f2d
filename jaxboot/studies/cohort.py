"""A simulated trial in calendar time, and what is known of it on a date."""

from collections.abc import Hashable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Key, Numbers
from jaxboot.calling import Array, Number, arrays, constant, if_concrete_else, returned, run, seen
from jaxboot.data.endings import Causes
from jaxboot.data.fields import Fields
from jaxboot.data.labels import Extra, extra
from jaxboot.data.sample import Sample
from jaxboot.engine import devices
from jaxboot.engine.kernels import kernel
from jaxboot.engine.steps import guard
from jaxboot.engine.stream import seed_of
from jaxboot.errors import InputError, public, public_methods, warn
from jaxboot.models.competing import CompetingCauses, Lifetime, as_distribution
from jaxboot.models.lifetime import Distribution, check_subjects, uniforms
from jaxboot.numerics import safe
from jaxboot.numerics.sorting import ascending
from jaxboot.studies.simulate import ENTRY, latent
from jaxboot.trees import pytree, static

_FLAG_STEPS = (
    "Who is enrolled on a date, and who has had an event, are step functions of the date and of the distributions' "
    "parameters, so this gradient is biased for an expectation. Take differences between scenarios on the same keys."
)


@if_concrete_else(lambda values: values)
def _wide(values: Array) -> Array:
    return np.array(values, float if values.dtype.kind == "f" else None)


@pytree
@public_methods
class Cohort:
    """The patients of a simulated trial, with all that will happen to them. `jb.enroll` makes one.

    Its arrays are in the order of the parameters and columns. A date is a time since the trial opened.
    """

    enrolled_on: Array
    """Each patient's date of enrolment, from which that patient's own clock runs."""
    time: Array
    """From enrolment to the event or to dropping out; infinite if neither ever comes."""
    event_on: Array
    """The date of the event; infinite for a patient who is cured, or drops out first."""
    _cause: Array | None
    _columns: dict[str, tuple[Array, Array | None]]
    """Each column's values and ranks."""
    _labels: tuple[tuple[str, Any, Any], ...] = static()
    """Each column's name, levels and exact numbers."""
    _causes: tuple[Hashable, ...] = static()

    def date_of(self, *, events: Numbers) -> Array:
        """The date on which so many events, of any cause, have been seen. Several counts give several dates.

        A count that is never reached gives the date of the last event, with a warning.
        """
        cohort = self._checked()
        count, n = checks.number("events", events, 1, ends="[)", scalar=False), len(cohort.time)
        impossible = (count > n) | (count % 1 > 0)
        if incidents.found(impossible, "the events asked for were more than the patients, or not a whole number"):
            raise InputError(f"events must be whole numbers, and at most the {n:,} patients enrolled, not {events!r}.")
        xp, dates = arrays(cohort, count), ascending(cohort.event_on)
        ever = (cohort.event_on < np.inf).sum()
        spoiled = cohort._is_spoiled()
        if incidents.found((ever == 0) & ~spoiled, "no patient ever had an event, so no date was set"):
            raise InputError("No patient ever has an event. Enrol more, or lower the dropout or the cure fraction.")
        usable = ~impossible & (count >= 1) & (ever > 0) & ~spoiled
        if incidents.found(usable & (count > ever), "a target of events was never reached, so the last set the date"):
            warn(
                f"Only {ever:,} patients ever have an event, and not {np.max(count):,.0f}, so this is the date of the "
                "last event. Enrol more patients, or wait for fewer events."
            )
        rank = xp.where(usable, xp.minimum(count, ever), 1).astype(np.int32)
        return returned(checks.unless(~usable, xp.asarray(dates)[rank - 1]))

    def events_by(self, date: Numbers) -> Array:
        """How many events have been seen by a date, or by each of several."""
        return self._count("event_on", date)

    def enrolled_by(self, date: Numbers) -> Array:
        """How many patients have been enrolled by a date, or by each of several."""
        return self._count("enrolled_on", date)

    def _count(self, field: str, date: Numbers) -> Array:
        cohort = self._checked()
        until = checks.number("date", date, 0, ends="[]", scalar=False)
        xp, dates = arrays(cohort, until), getattr(cohort, field)
        count = ((dates <= xp.asarray(until)[..., None]) & (dates < np.inf)).sum(-1)
        return returned(checks.unless(cohort._is_spoiled() | xp.isnan(until), count))

    def at(self, date: Number) -> Sample:
        """The sample that is known on a date. Patients still followed are censored then, and its events are included.

        Those not yet enrolled are left out. Under a transformation their rows stay, with frequency 0 and time 0, since
        shapes cannot change there. So read the number of patients from the sample's `size`, and not its length.
        """
        cohort = self._checked()
        date = checks.number("date", date, 0, ends="[]")
        xp, present, first = arrays(cohort, date), cohort.enrolled_on <= date, cohort.enrolled_on.min()
        if incidents.found(early := first > date, "a look came before anyone was enrolled"):
            raise InputError(f"Nobody is enrolled by date {date:g}. The first comes on {first:g}.")
        endless = (date == np.inf) & (cohort.time == np.inf).any()
        if incidents.found(endless, "a cured patient was followed for ever"):
            raise InputError("Some patients never have an event or drop out, so follow-up needs an end. Give a date.")
        for moving in (date, cohort.event_on, cohort.enrolled_on):
            guard(moving, _FLAG_STEPS, False)
        event = (cohort.event_on <= date) & (cohort.event_on < np.inf)
        time = xp.where(event, cohort.time, xp.minimum(cohort.time, cohort._followed_to(date)))
        causes = None if cohort._cause is None else Causes(xp.where(event, cohort._cause, -1), cohort._causes)
        columns = {
            name: Extra(cohort._columns[name][0], levels, cohort._columns[name][1], exact)
            for name, levels, exact in cohort._labels
        }
        fields = Fields(time, event, None, present.astype(float), None, causes, None, columns, None)
        return Sample._of_rows(fields, early | endless | xp.isnan(date) | cohort._is_spoiled())

    def _followed_to(self, date: Array) -> Array:
        """The time from each enrolment to the date, and 0 if it comes later.

        Rounding could put this just below the time of an event on that very date, and so take all who were enrolled
        together with that patient out of the last risk set.
        """
        xp = arrays(self, date)
        last = constant(xp.where(self.event_on == date, self.time, 0).max())
        return xp.maximum(date - self.enrolled_on, xp.where(self.enrolled_on + last == date, last, 0))

    def _is_spoiled(self) -> Array:
        """Whether traced parameters were impossible."""
        return arrays(self).isnan(self.event_on).any()

    def _checked(self) -> "Cohort":
        """The cohort, if it is one; in NumPy and float64 where its values can be seen."""
        if self.time.ndim != 1:
            raise InputError("This is a stack of cohorts. Map the call over it with jax.vmap.")
        if seen(self._is_spoiled()):
            raise InputError("This cohort was drawn with impossible parameters. Call jb.enroll plainly to see which.")
        return jax.tree.map(_wide, self)

    @if_concrete_else(lambda self: "Cohort(traced)")
    def __repr__(self) -> str:
        if self.time.ndim != 1:
            return f"Cohort(a stack of shape {self.time.shape[:-1]})"
        first, last, events = self.enrolled_on.min(), self.enrolled_on.max(), self.events_by(np.inf)
        return f"Cohort({len(self.time):,} patients, enrolled from {first:g} to {last:g}, {events:,} events in the end)"


@public
def enroll(
    key: Key,
    n: int,
    lifetime: Lifetime,
    *,
    accrual: Distribution | Numbers,
    dropout: Distribution | Numbers | None = None,
    columns: Mapping[str, Any] | None = None,
) -> Cohort:
    """Draw `n` patients who enter a trial over time. Parameters may be arrays with one value per patient.

    A patient who enrols on date `a`, with lifetime `T` and dropout time `C`, has by date `d` been followed for
    `min(T, C, d - a)`. Nothing is truncated, as it is by `entry=` in `simulate`: each clock starts on enrolment.

    Args:
        lifetime: a distribution, under which some may be cured; or a dict of them, by independent competing cause.
        accrual: the dates of enrolment: a distribution, or fixed dates.
        dropout: the time from enrolment to loss: a distribution, or fixed limits of follow-up.
        columns: further columns, such as each patient's arm, in the order of the parameters.

    Returns:
        A `Cohort`, whose `date_of(events=)` finds the date of a look, and whose `at(date)` is the sample known then.

    >>> from jaxboot.distributions import Exponential, Uniform
    >>> cohort = jb.enroll(0, 400, Exponential(rate=0.06), accrual=Uniform(0, 12))
    >>> int(cohort.at(cohort.date_of(events=250)).event.sum())
    250
    """
    n = checks.count("n", n, 1, checks.MAX_ROWS)
    devices.check_fits("n", n, 64)
    lifetime = as_distribution(lifetime)
    if not isinstance(accrual, Distribution):
        accrual = checks.number("accrual (a distribution, or fixed dates)", accrual, 0, ends="[)", scalar=False)
    if dropout is not None and not isinstance(dropout, Distribution):
        dropout = checks.number("dropout (a distribution, or fixed limits)", dropout, 0, ends="(]", scalar=False)
    check_subjects(n, lifetime, accrual, dropout)
    extras = _read_columns(columns, n)
    enrolled_on, time, event_on, cause = run(_draw, seed_of(key), lifetime, accrual, dropout, n=n)
    if incidents.found(enrolled_on == np.inf, "some patients were never enrolled"):
        raise InputError("Under this accrual some patients are never enrolled. Use a distribution that ends.")
    for name, column in extras.items():  # a plain one has been refused
        gaps = (column.values != column.values).any()
        incidents.note(gaps, f"column {name!r} had missing values")
        event_on = checks.unless(gaps, event_on)
    values = {name: (column.values, column.ranks) for name, column in extras.items()}
    labels = tuple((name, column.levels, column.exact) for name, column in extras.items())
    causes = tuple(lifetime.causes) if isinstance(lifetime, CompetingCauses) else ()
    return Cohort(enrolled_on, time, event_on, cause if causes else None, values, labels, causes)


def _read_columns(columns: object, n: int) -> dict[str, Extra]:
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError("columns must be a dict of name: values.")
    extras = {str(name): extra(f"column {name!r}", values, None) for name, values in (columns or {}).items()}
    for name, column in extras.items():
        if len(column.values) != n:
            raise InputError(f"column {name!r} has {len(column.values):,} rows, and n is {n:,}. Give one per patient.")
    return extras


@kernel
def _draw(
    seed: Array, lifetime: Distribution, accrual: Distribution | Array, dropout: Distribution | Array | None, *, n: int
) -> tuple[Array, Array, Array, Array]:
    """The fields of a cohort. A patient whose parameters were impossible has NaN as the date of the event."""
    _, life, cause, limit, _ = latent(seed, lifetime, dropout, None, n)
    dates = accrual._drawn(uniforms(seed, n, ENTRY)) if isinstance(accrual, Distribution) else jnp.zeros(n) + accrual
    enrolled_on, life, limit = jax.lax.optimization_barrier((dates, life, limit))  # or XLA draws them again
    time = jnp.minimum(life, limit)
    event_on = jnp.where(life <= limit, enrolled_on + time, np.inf)
    return enrolled_on, time, safe.undefined_if(jnp.isnan(time) | ~(enrolled_on < np.inf), event_on), cause
