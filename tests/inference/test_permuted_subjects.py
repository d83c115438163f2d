"""Tests of groups, and audits, where a subject has several rows."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from tests.support import close

RNG = np.random.default_rng(0)
TIME, EVENT, ARM = np.ceil(RNG.exponential(4, 24)) + 1, RNG.random(24) < 0.8, np.arange(24) % 2
COLUMNS = {"arm": ARM, "site": np.arange(24) % 5 // 3, "pair": np.arange(24) // 2}
AREA, FEW = jb.restricted_mean(5), {"key": 0, "replicates": 30}


def layouts(frequency=None, *, changes=False, recurs=False, ids=True):
    """The same subjects in one row each, and in two."""
    cut, columns = np.where(np.arange(24) % 3, 1, TIME - 0.5), {n: np.tile(v, 2) for n, v in COLUMNS.items()}
    if changes:
        columns["arm"][3] = 0
    return jb.Sample(TIME, EVENT, frequency=frequency, columns=COLUMNS), jb.Sample(
        np.r_[cut, TIME],
        np.r_[np.full(24, recurs), EVENT],
        entry=np.r_[0 * cut, cut],
        frequency=None if frequency is None else np.tile(frequency, 2),
        id=np.tile(np.arange(24), 2) if ids else None,
        columns=columns,
    )


def numbers(test):
    return [test.statistic, test.p_value, *test.sizes, *test.centred.replicates]


@pytest.mark.parametrize(
    ("test", "frequency"),
    [
        (lambda s: jb.log_rank(s, "arm", strata="site", **FEW), np.arange(24) % 3),
        (lambda s: jb.log_rank(s, "arm", strata="pair", key=0, replicates=4096), None),
        (lambda s: jb.permutation_test(s, AREA, "arm", strata="site", **FEW), None),
        (lambda s: jb.permutation_test(s, AREA, "arm", paired="pair", **FEW), None),
    ],
)
def test_cutting_rows_changes_no_permutation(test, frequency):
    whole, cut = layouts(frequency)
    close(numbers(test(cut)), numbers(test(whole)), atol=1e-9)


def test_nor_under_jit():
    def test(sample):
        return jb.log_rank(sample, "arm", strata="site", **FEW)

    whole, cut = layouts()
    with jax.enable_x64(True):
        close(numbers(jax.jit(test)(cut)), numbers(test(whole)), atol=1e-9)


def test_what_is_refused_and_warned_of():
    changing = layouts(changes=True)[1]
    assert list(jb.log_rank(changing, "arm").sizes) == [12, 12]
    for call in (lambda s: jb.log_rank(s, "arm", **FEW), lambda s: jb.permutation_test(s, AREA, "arm", **FEW)):
        with pytest.raises(jb.InputError, match="one value of 'arm', and the subject of row 27"):
            call(changing)
    with pytest.warns(jb.InferenceWarning, match="followed on after an event.*key="):
        jb.log_rank(layouts(recurs=True)[1], "arm")
    with pytest.warns(jb.InferenceWarning, match="cut into several rows"):
        jb.log_rank(layouts(ids=False)[1], "arm", **FEW)


def test_an_audit_joins_a_subjects_rows_or_refuses():
    options = {"trials": 4, "replicates": 2, "methods": ["basic"]}
    whole, cut = (jb.audit(sample, jb.survival(3), **options) for sample in layouts())
    close((cut.truth, cut.median_length["basic"]), (whole.truth, whole.median_length["basic"]))
    with pytest.raises(jb.InputError, match="An audit needs one row.*followed on after an event"):
        jb.audit(layouts(recurs=True)[1], jb.survival(3), **options)
