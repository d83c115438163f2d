"""Checks beyond the five properties, each against something that is worked out another way.

An oracle takes a `Data` and a method's `Answer`, and yields the name of the check and the numbers for each failure.
"""

import numpy as np
from scipy import stats

import jaxboot as jb
from tests.crossing import layouts
from tests.crossing.designs import RELAPSE
from tests.crossing.listening import heard

PERMUTATIONS = 2000


def z_of(p):
    return stats.norm.isf(np.clip(p, 1e-300, 1) / 2)


def tests_agree(data, p, other, what):
    """Two valid tests of one null.

    In a large sample their z values agree to a tenth of an interval's width, and to the Monte Carlo error of a
    permutation test as far as that resolves them. In a small one, neither is decisive where the other is far from it.
    """
    if data.large:
        least = 10 / PERMUTATIONS
        z, other_z = z_of(max(p, least)), z_of(max(other, least))
        tail = max(min(p, other), least)
        error = np.sqrt(tail * (1 - tail) / PERMUTATIONS) / (2 * stats.norm.pdf(z_of(tail)))
        differ = abs(z - other_z) > 0.392 + 3 * error
    else:
        low, high = sorted([p, other])
        differ = high > 10 / PERMUTATIONS and z_of(low) > z_of(high) + 1.5
    if differ:
        yield "second test", f"p = {p:.3g}, but {other:.3g} by {what}"


def against(what, other):
    """The oracle that sets a test against the p-value that `other` gives for the same `Data`."""

    def oracle(data, answer):
        if (p := heard(other, data)[0]) is not None:
            yield from tests_agree(data, answer.p_value[0], float(p), what)

    return oracle


def contrast_against_log_rank(data, answer, of_cause):
    """A contrast at a time is not decisive where shuffled labels often part the groups as far by then.

    Nor is it undecided where the log-rank statistic is beyond all doubt.
    """
    if data.design.strata or data.design.cluster or "weight" in data.rows or "entry" in data.rows:
        return  # the two would test different things
    rows = data.rows
    died = rows["event"] & (rows["time"] <= data.time) & ((rows["cause"] == RELAPSE) | (not of_cause))
    so_far = jb.Sample(np.minimum(rows["time"], data.time), died, columns={"group": rows["group"]})
    test = heard(lambda: jb.log_rank(so_far, "group", key=0, replicates=PERMUTATIONS, progress=False))[0]
    if test is None:
        return
    p = answer.p_value[0]
    if p < 0.01 and test.p_value > 0.15:
        yield "second test", f"p = {p:.3g}, but {test.p_value:.3g} by the permuted log-rank test"
    if p > 0.02 and test.statistic > 4.5**2 and test.p_value < 2 / PERMUTATIONS:
        yield "second test", f"p = {p:.3g}, but the log-rank z is {np.sqrt(test.statistic):.3g}"


def ignores_a_common_drift(data, answer):
    """A Cox model compares those who are at risk together, so a rise that they all share changes nothing."""
    if data.large:
        return
    drifted = layouts.drifting(data)
    found, notes = heard(jb.estimate, drifted.sample, jb.cox(["group", "x"], data.sets))
    if found is None:
        yield "drift", f"with a drift in x it refuses: {notes[-1].text}"
    elif not np.allclose([found["group"], found["x"]], answer.estimate, rtol=1e-5):
        yield "drift", f"with a drift in x the coefficients are {found}, and not {answer.estimate}"


def equals(check, rtol=1e-9):
    """The oracle for evidence that is a dict of pairs: what was found, and what is right."""

    def oracle(data, answer):
        for what, (found, right) in answer.evidence.items():
            if np.shape(found) != np.shape(right) or not np.allclose(found, right, rtol=rtol, atol=0, equal_nan=True):
                yield check, f"{what}: {found}, and not {right}"

    return oracle


def at_most(check):
    """The oracle for evidence that is a dict of pairs: what was found, and the most that it may be."""

    def oracle(data, answer):
        for what, (found, most) in answer.evidence.items():
            if not found <= most:
                yield check, f"{what}: {found:.4g}, which is over {most:.4g}"

    return oracle
