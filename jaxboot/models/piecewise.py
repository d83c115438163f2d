"""Distributions whose hazard, or density, is constant between given times."""

from typing import NamedTuple

import numpy as np

from jaxboot import checks, incidents
from jaxboot.annotations import Numbers
from jaxboot.calling import Array, arrays, real
from jaxboot.errors import InputError
from jaxboot.models.lifetime import Distribution, common_shape
from jaxboot.numerics import safe


def series(name: str, given: Numbers, ends: str) -> Array:
    """Numbers from 0 up, along a last axis; `ends` says whether 0 and infinity are allowed, as in "[)".

    Each entry of a list is one number or one for each subject. An array has a row for each subject, or is one row.
    """
    if not isinstance(given, list | tuple):
        if np.shape(given) == (0,):
            return np.zeros(0)
        values = checks.number(name, given, 0, ends=ends, scalar=False)
        return values if values.ndim else values[None]
    if any(isinstance(entry, list | tuple) for entry in given):
        raise InputError(f"{name} is a list of lists, which can be read two ways. Pass an array with a row a subject.")
    entries = [checks.number(name, entry, 0, ends=ends, scalar=False) for entry in given]
    shape, xp = common_shape(f"The entries of {name}", entries), arrays(entries)
    return xp.stack([xp.broadcast_to(entry, shape) for entry in entries], -1) if entries else np.zeros(0)


def rising_times(name: str, given: Numbers, ends: str = "()") -> Array:
    """A `series` of times, each later than the one before."""
    times = series(name, given, ends)
    bad = ((times[..., 1:] <= times[..., :-1]) & (times[..., 1:] < np.inf)).any(-1, keepdims=True)
    if incidents.found(bad, f"the {name} were out of order"):
        raise InputError(f"{name} must be in increasing order, with no two equal, not {given!r}.")
    return checks.unless(bad, times)


def _entries(values: Array) -> list[Array]:
    return [values[..., k] for k in range(values.shape[-1])]


def _listed(values: Array) -> str:
    if isinstance(values, np.ndarray) and values.ndim == 1:
        return f"[{', '.join(f'{value:.6g}' for value in values)}]"
    return repr(values)


class _Piece(NamedTuple):
    start: Array
    rate: Array
    before: Array
    """The integral of the rates up to `start`."""


def _pieces(breaks: list[Array], rates: list[Array]) -> list[_Piece]:
    pieces = [_Piece(real(0), rates[0], real(0))]
    for start, rate in zip(breaks, rates[1:]):
        last = pieces[-1]
        pieces.append(_Piece(start, rate, last.before + last.rate * (start - last.start)))
    return pieces


def _last_reached(pieces: list[_Piece], reached: list[Array]) -> _Piece:
    """For each element, the last piece that it has reached, or else the first."""
    xp, found = arrays(), pieces[0]
    for piece, there in zip(pieces[1:], reached[1:]):
        found = _Piece(*(xp.where(there, new, old) for new, old in zip(piece, found)))
    return found


def _piece_at(pieces: list[_Piece], time: Array) -> _Piece:
    return _last_reached(pieces, [time >= piece.start for piece in pieces])


def _accumulated(pieces: list[_Piece], time: Array) -> Array:
    """The integral of the rates up to `time`."""
    xp, (start, rate, before) = arrays(), _piece_at(pieces, time)
    within = xp.where((time < 0) | (time == np.inf), 0, time - start)
    return xp.where((time == np.inf) & (rate > 0), np.inf, before + rate * within)


def _time_to_accumulate(pieces: list[_Piece], total: Array) -> Array:
    """The first time at which the integral of the rates is `total`."""
    xp = arrays()
    start, rate, before = _last_reached(pieces, [total > piece.before for piece in pieces])
    never = ((rate == 0) & (total > before)) | (total == np.inf)
    return xp.where(never, np.inf, start + xp.where(never, 0, total - before) / xp.where(rate > 0, rate, 1))


def _log(rate: Array) -> Array:
    xp = arrays()
    return xp.where(rate > 0, xp.log(xp.where(rate > 0, rate, 1)), -np.inf)


class _Piecewise(Distribution):
    """Its parameters are times and rates, with the pieces along their last axes."""

    def _numbers(self) -> list[Array]:
        return [entry for values in self._values() for entry in _entries(values)]

    def _kinks(self) -> list[Array]:
        return _entries(self._values()[0])

    def __repr__(self) -> str:
        shown = (f"{name}={_listed(values)}" for name, values in zip(self.parameters, self._values()))
        return f"{type(self).__name__}({', '.join(shown)})"


class PiecewiseExponential(_Piecewise):
    """The hazard is `rates[0]` before `breaks[0]`, `rates[1]` from then until `breaks[1]`, and so on.

    Args:
        breaks: the times at which the hazard changes, in increasing order.
        rates: one hazard more than there are breaks. A rate may be 0; if the last is, some never die.

    To differ by subject, an entry of either list may be an array; or pass an array with a row for each subject.

    >>> PiecewiseExponential(breaks=[4], rates=[0.06, 0.04]).cumulative_hazard([4, 10]).round(3)
    array([0.24, 0.48])
    """

    parameters = {"breaks": True, "rates": False}
    breaks: Array
    rates: Array

    def __init__(self, breaks: Numbers, rates: Numbers) -> None:
        self.breaks, self.rates = rising_times("breaks", breaks, "[)"), series("rates", rates, "[)")
        count, given = self.breaks.shape[-1] + 1, self.rates.shape[-1]
        if given != count:
            raise InputError(
                f"These breaks make {count} pieces, so give {count} rates, not {given}. The first piece starts at 0 "
                "and the last has no end: neither is a break."
            )
        self._shape()

    def _pieces(self) -> list[_Piece]:
        return _pieces(_entries(self.breaks), _entries(self.rates))

    def _lives_for_ever(self) -> Array | np.bool_:
        return self.rates[..., -1] == 0

    def _log_survival(self, time: Array) -> Array:
        return -_accumulated(self._pieces(), time)

    def _log_hazard(self, time: Array) -> Array:
        return arrays().where(time < 0, -np.inf, _log(_piece_at(self._pieces(), time).rate))

    def _time_at(self, log_survival: Array) -> Array:
        return safe.undefined_if(self._failed(), _time_to_accumulate(self._pieces(), -log_survival))


class PiecewiseUniform(_Piecewise):
    """The density is proportional to `rates[0]` from 0 to `ends[0]`, to `rates[1]` from then to `ends[1]`, and so on.

    It describes an accrual that speeds up or pauses.

    Args:
        ends: the time at which each period ends, in increasing order.
        rates: each period's rate of enrolment for a unit of time. Only their ratios matter, and some may be 0.

    >>> float(PiecewiseUniform(ends=[6, 12], rates=[10, 30]).quantile(0.25).round(6))
    6.0
    """

    parameters = {"ends": True, "rates": False}
    ends: Array
    rates: Array

    def __init__(self, ends: Numbers, rates: Numbers) -> None:
        self.ends, self.rates = rising_times("ends", ends), series("rates", rates, "[)")
        if self.rates.shape[-1] != self.ends.shape[-1]:
            raise InputError(f"Give one rate for each of the {self.ends.shape[-1]} ends, not {self.rates.shape[-1]}.")
        idle = (self.rates == 0).all(-1, keepdims=True)
        if incidents.found(idle, "no rate of a PiecewiseUniform was above 0"):
            raise InputError("PiecewiseUniform needs at least one rate above 0.")
        self.rates = checks.unless(idle, self.rates)
        self._shape()

    def _pieces(self) -> list[_Piece]:
        """The periods, and then one with no enrolment, before which lies the total."""
        return _pieces(_entries(self.ends), [*_entries(self.rates), real(0)])

    def _left(self, time: Array) -> Array:
        """The integral of the rates from `time` on."""
        pieces = self._pieces()
        return pieces[-1].before - _accumulated(pieces, time)

    def _log_survival(self, time: Array) -> Array:
        return _log(self._left(time) / self._pieces()[-1].before)

    def _log_hazard(self, time: Array) -> Array:
        xp, left = arrays(), self._left(time)
        log_hazard = _log(_piece_at(self._pieces(), time).rate) - xp.log(xp.where(left > 0, left, 1))
        return xp.where(time < 0, -np.inf, xp.where(left > 0, log_hazard, np.inf))

    def _time_by(self, share: Array) -> Array:
        pieces = self._pieces()
        return safe.undefined_if(self._failed(), _time_to_accumulate(pieces[:-1], share * pieces[-1].before))

    def _time_at(self, log_survival: Array) -> Array:
        return self._time_by(-arrays().expm1(log_survival))

    def _drawn(self, uniform: Array) -> Array:
        return self._time_by(1 - uniform)
