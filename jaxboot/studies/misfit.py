"""How far a fitted population lies from its sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxboot.calling import Array
from jaxboot.data.sample import Sample
from jaxboot.statistics.replicate import Replicate

_MOST_TIMES = 500


class Gap(NamedTuple):
    """The widest gap between one of the population's curves and the sample's."""

    errors: float
    """Its size, in the sample's standard errors."""
    curve: str
    time: float
    population: float
    sample: float

    def __str__(self) -> str:
        return (
            f"At time {self.time:.4g} the {self.curve} is {self.population:.3g} in the fitted population and "
            f"{self.sample:.3g} in the sample."
        )


def gaps(sample: Sample, drawn: Sample, by: list[str]) -> Iterator[Gap]:
    """For each group, the gaps in survival and in follow-up, from a far larger sample that was `drawn` like it."""
    allowance = 1 + 3 * np.sqrt(len(sample) / len(drawn))  # for the Monte Carlo error of the population's curves
    for own, other in zip(parts_by(sample, by), parts_by(drawn, by)):
        if not own.mass.any():
            continue
        of_group = f" of {described(own, by)}" if by else ""
        times = _times(own)
        curves = {"survival": (own, other)}
        if len(sample.causes) > 1:
            curves = {f"survival from cause {c!r}": (_of_cause(own, c), _of_cause(other, c)) for c in sample.causes}
        curves["share not yet dead or censored"] = _exits(own), _exits(other)
        for name, (seen, fitted) in curves.items():
            value, error = _curve(seen, times)
            population = _curve(fitted, times)[0]
            size = abs(population - value) / (allowance * error)
            worst = size.argmax()
            yield Gap(size[worst], name + of_group, times[worst], float(population[worst]), float(value[worst]))


def group_codes(sample: Sample, by: list[str]) -> np.ndarray:
    """A number for each row's combination of the columns `by`."""
    found = np.zeros(len(sample), int)
    for name in by:
        own = np.unique(sample.labels(name), return_inverse=True)[1]
        found = np.unique(found * (own.max() + 1) + own, return_inverse=True)[1]
    return found


def parts_by(sample: Sample, by: list[str]) -> list[Sample]:
    """One sample for each combination of the columns `by`."""
    group = group_codes(sample, by)
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    return [sample.take(own) for own in rows] if by else [sample]


def described(part: Sample, by: list[str]) -> str:
    """The labels of one such sample."""
    return " and ".join(f"{name} {part.label_of(name, 0)!r}" for name in by)


def _times(part: Sample) -> np.ndarray:
    """Some of the sample's times, dense at both ends, and the moments just before them."""
    times = np.unique(part.time)
    if len(times) > _MOST_TIMES:
        positions = (1 - np.cos(np.linspace(0, np.pi, _MOST_TIMES))) / 2
        times = times[np.rint(positions * (len(times) - 1)).astype(int)]
    return np.append(times, times * (1 - 1e-9))


def _of_cause(part: Sample, cause: object) -> Sample:
    """Unlike `Sample.of_cause`, this serves a group in which nobody died of the cause."""
    return part.of_cause(cause) if cause in part.causes else part.replace(event=np.zeros(len(part), bool))


def _exits(part: Sample) -> Sample:
    """The sample whose curve is the share of times above each."""
    return part.replace(event=np.ones(len(part), bool), entry=None, joins=None)


def _curve(part: Sample, times: np.ndarray) -> tuple[Array, Array]:
    """The Kaplan-Meier curve, and Greenwood's error with that of one more death, so that it is nowhere 0."""
    mass = part.mass * part.mass.sum() / (part.mass**2).sum()  # unequal weights are worth fewer subjects
    row = Replicate(part.replace(weight=None), mass)
    value = row.survival_at(times)
    index = np.minimum(np.searchsorted(part.time, times), len(part) - 1)
    step = np.maximum(np.append(1, row.survival)[index] / np.maximum(row.at_risk[index], 1), 1 / mass.sum())
    return value, np.sqrt(value**2 * row.read(row.greenwood, times, 0.0) + step**2)
