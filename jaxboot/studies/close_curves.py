"""Cumulative hazards that keep to a sample's own curve: to its plateaus, its ties and its earliest deaths."""

import dataclasses

import numpy as np

from jaxboot.calling import Array, arrays
from jaxboot.data.sample import Sample
from jaxboot.statistics.replicate import Replicate

_CERTAIN = 40.0  # a step of the cumulative hazard that nobody outlives
_NEIGHBOURS = 3


def is_tied(sample: Sample) -> bool:
    """Whether most deaths share their time with another. The sample has one subject to a row."""
    counts = np.unique(sample.time[(sample.event > 0.5) & (sample.mass > 0)], return_counts=True)[1]
    return bool(2 * counts[counts > 1].sum() > counts.sum())


@dataclasses.dataclass
class CloseCurves:
    """For each group, a cumulative hazard that is straight between knots, and may jump."""

    time: list[np.ndarray]
    hazard: list[np.ndarray]
    """The knots of each group."""
    tail: np.ndarray
    """Each group's constant hazard after its last knot."""
    group: np.ndarray
    log_risk: np.ndarray

    @staticmethod
    def of(
        sample: Sample, group: np.ndarray, ends: Array, earlier: Array, log_risk: np.ndarray, *, tied: bool
    ) -> "CloseCurves":
        """The hazard of the ending that the rows `ends` had.

        Args:
            earlier: the rows whose ending comes before this one, where the two share a time.
            tied: whether every ending keeps its exact time. Those that share a time always do.
        """
        times, hazards, tails = [], [], []
        for g in range(group.max() + 1):
            rows = np.flatnonzero(group == g)
            time, hazard = _knots(sample.take(rows), ends[rows], earlier[rows], np.exp(log_risk[rows]), tied)
            times.append(time)
            hazards.append(hazard)
            tails.append(hazard[-1] / ((time[-1] - time[0]) or 1))
        return CloseCurves(times, hazards, np.array(tails), group, log_risk)

    def _reached(self, entry: Array) -> np.ndarray:
        """Each subject's cumulative hazard at entry. One who is followed from the origin may die at that very time."""
        reached = np.zeros(len(entry))
        for g, (time, hazard) in enumerate(zip(self.time, self.hazard)):
            rows = (self.group == g) & (entry > time[0])
            reached[rows] = np.interp(entry[rows], time, hazard)
        return reached

    def drawn(self, uniform: Array, entry: Array) -> Array:
        xp, total = arrays(), np.array([hazard[-1] for hazard in self.hazard])
        starts = np.cumsum(total + 1) - (total + 1)  # the groups lie end to end in one table
        table = np.concatenate([start + hazard for start, hazard in zip(starts, self.hazard)])
        hazard = self._reached(entry) - xp.log(uniform) * np.exp(-self.log_risk)
        within = xp.interp(starts[self.group] + hazard, table, np.concatenate(self.time))
        last, past = np.array([time[-1] for time in self.time])[self.group], hazard - total[self.group]
        return xp.where(past < 0, within, last + past / self.tail[self.group])


def _knots(part: Sample, ends: Array, earlier: Array, risk: np.ndarray, tied: bool) -> tuple[np.ndarray, np.ndarray]:
    """The times and cumulative hazards at which each step of the product-limit curve begins and ends."""
    origin, last = 0.0 if part.entry is None else part.entry.min(), part.time[-1]
    ends = ends & (part.mass > 0)
    times, counts = np.unique(part.time[ends], return_counts=True)
    if not len(times):
        return np.array([origin, last]), np.zeros(2)
    rows, unweighted = np.searchsorted(part.time, times), part.replace(weight=None)

    def total(values: Array) -> np.ndarray:
        """The sum over the rows at each of the times."""
        return np.add.reduceat(values * np.isin(part.time, times), rows)

    def exposed(mass: Array) -> Array:
        return Replicate(unweighted, mass).at_risk[rows] - total(mass * earlier)

    ended, exact = total(part.mass * ends), tied | (counts > 1)
    share = ended / exposed(part.mass)
    emptied = share > 1 - 1e-9
    # Where all at risk end, half of one is taken to survive, since those who enter later must have come through.
    falls = -np.log1p(-np.where(emptied, 1 - 0.5 / counts, share))
    falls = np.where(emptied & exact & (times == last), _CERTAIN, falls)
    hazard = np.append(0, np.cumsum(falls / share * ended / exposed(part.mass * risk)))
    before, after = _reaches(times, float(origin), float(last))
    edges = np.column_stack([np.where(exact, times, times - before), np.where(exact, times, times + after)])
    return np.concatenate([[origin], edges.ravel(), [last]]), np.repeat(hazard, 2)


def _reaches(times: np.ndarray, origin: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """How far each step is spread to either side: halfway to the next, but not far into a plateau."""
    gaps = np.diff(times, prepend=origin)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(gaps, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)
    most = np.median(near, axis=1)
    return np.minimum(gaps / 2, most), np.minimum(np.append(gaps[1:] / 2, last - times[-1]), most)
