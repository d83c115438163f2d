"""The five properties. Each yields, for each failure, the name of the check and the numbers.

The fifth, that a gradient equals a finite difference, is in `gradients`.
"""

import numpy as np

from tests.crossing.method import LEVELS

EXACT = 1e-6
"""The relative tolerance where there is no Monte Carlo error. Fits and their profiles are solved to better than it."""


def shown(values):
    return np.array2string(np.squeeze(values), precision=5, threshold=12).replace("\n", "")


def _slack(*values):
    """Rounding, for each quantity: a share of the largest finite size among the values."""
    sizes = np.abs(np.vstack(values))
    return EXACT * np.where(np.isfinite(sizes), sizes, 0).max(0) + 1e-12


def _first(bad, *values):
    return [shown(value[..., np.argmax(bad)]) for value in values]


def coherent(answer):
    """1. An interval holds its estimate, widens with its level, and agrees with its p-value."""
    for what, values in (("estimate", answer.estimate), ("p-value", answer.p_value)):
        if values is not None and np.isnan(values).any():
            yield "defined", f"the {what} is {shown(values)}"
    if answer.limits is None:
        return
    usual, estimate = answer.limits[0.95], answer.estimate
    slack = _slack(usual, estimate)
    if (bad := np.isnan(usual).any(0) & ~np.isnan(estimate)).any():
        yield "defined", "{} has the limits {}".format(*_first(bad, estimate, usual))
    if (bad := (estimate < usual[0] - slack) | (estimate > usual[1] + slack)).any():
        yield "holds", "{} is outside {}".format(*_first(bad, estimate, usual))
    point = (usual[0] == usual[1]) & np.isfinite(usual[0])  # two infinite limits say: beyond the end of follow-up
    if point.any():
        yield "width", "{} has the limits {}".format(*_first(point, estimate, usual))
    for level, higher in zip(LEVELS, LEVELS[1:]):
        inner, outer = answer.limits[level], answer.limits[higher]
        if (bad := (outer[0] > inner[0] + slack) | (outer[1] < inner[1] - slack)).any():
            yield "widens", "{} at {}, but {} at {}".format(*_first(bad, inner), level, *_first(bad, outer), higher)
    whole = ~np.isfinite(usual).all(0) | ((usual[0] == 0) & (usual[1] == 1))
    if (bad := (answer.limits[LEVELS[-1]] == usual).all(0) & ~point & ~whole).any():
        yield "keeps widening", f"{_first(bad, usual)[0]} both at 0.95 and at {LEVELS[-1]}"
    if answer.p_value is not None:
        for level, ends in answer.limits.items():
            outside = (ends[0] > answer.null + slack) | (ends[1] < answer.null - slack)
            inside = (ends[0] < answer.null - slack) & (ends[1] > answer.null + slack)
            bad = (outside & (answer.p_value > 1.01 * (1 - level))) | (inside & (answer.p_value < 0.99 * (1 - level)))
            if bad.any():
                yield "p-value", "p = {}, but the limits are {} at {}".format(*_first(bad, answer.p_value, ends), level)


def _differ(first, second):
    return ~(
        (np.abs(first - second) <= _slack(first, second)) | (first == second) | (np.isnan(first) & np.isnan(second))
    )


def _beyond(first, second):
    """Whether the 95% limits of one answer lie outside the other's limits at the levels on each side of 95%.

    Those are four Monte Carlo errors away, and allow for replicates that take few values.
    """
    usual, inner, outer = first[0.95], second[0.88], second[0.985]
    slack = _slack(usual, inner)
    low = (usual[0] > inner[0] + slack) | (usual[0] < outer[0] - slack)
    return low | (usual[1] < inner[1] - slack) | (usual[1] > outer[1] + slack)


def same(check, answer, other, replicates):
    """2 and 3. Another layout of the data, or another future, gives the same answer."""
    if answer.estimate is not None:
        if answer.estimate.shape != other.estimate.shape:
            yield check, f"{answer.estimate.size} values become {other.estimate.size}"
            return
        if (bad := _differ(answer.estimate, other.estimate)).any():
            yield check, "the estimate {} becomes {}".format(*_first(bad, answer.estimate, other.estimate))
            return
    if answer.limits is not None:
        if replicates:
            bad = _beyond(answer.limits, other.limits) & _beyond(other.limits, answer.limits)
        else:
            bad = _differ(answer.limits[0.95], other.limits[0.95]).any(0)
        if bad.any():
            yield check, "the limits {} become {}".format(*_first(bad, answer.limits[0.95], other.limits[0.95]))
    elif answer.p_value is not None:
        p, q = answer.p_value, other.p_value
        if replicates:
            bad = np.abs(p - q) > 4 * np.sqrt((p * (1 - p) + q * (1 - q)) / replicates) + 1e-9
        else:
            bad = ~np.isclose(p, q, rtol=1e-5, atol=0, equal_nan=True)
        if bad.any():
            yield check, "p = {} becomes {}".format(*_first(bad, p, q))


def near_the_jackknife(answer, reference, replicates):
    """4. In a large sample, the limits lie within a tenth of the width of the jackknife's.

    Three Monte Carlo errors are allowed beyond that. The 2.5% point of `B` normal replicates has an error of
    `2.67 / sqrt(B)` standard deviations, of which the width has 3.92.
    """
    usual, reference = answer.limits[0.95], np.array(reference)
    allowed = 0.1 + (3 * 2.67 / 3.92 / np.sqrt(replicates) if replicates else 0)
    gap, width = np.abs(usual - reference).max(0), reference[1] - reference[0]
    if (bad := ~(gap <= allowed * width + _slack(reference))).any():
        ends, right = _first(bad, usual, reference)
        yield "jackknife", f"{ends}, against the jackknife's {right}: off by {(gap / width)[bad][0]:.2f} of its width"
