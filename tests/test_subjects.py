"""Subjects with several rows: cutting a row changes nothing, and nothing takes a row for a subject."""

import json
import pickle

import jax
import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from tests.support import ROOT, close, quietly

R = json.loads((ROOT / "tests/peers/surveys.json").read_text())["subjects"]
TEN = pd.DataFrame(
    {
        "time": [1.0, 2, 2, 3, 4, 5, 6, 7, 8, 8],
        "event": [1, 1, 1, 1, 0, 1, 1, 1, 1, 0],
        "x": [2.0, 1, 3, 0, 1, 2, 0, 1, -1, 0],
        "arm": [0, 1] * 5,
        "cause": [1, 2, 1, 1, 0, 2, 1, 2, 1, 0],
        "weight": [1, 2, 0.5, 3, 1, 1, 2, 4, 1, 2],
        "frequency": [1, 2, 1, 1, 3, 1, 1, 2, 1, 1],
        "patient": [f"p{number}" for number in range(10)],
    }
)
ROWS = TEN.loc[TEN.index.repeat(TEN.time)].assign(
    stop=lambda rows: rows.groupby("patient").cumcount() + 1.0,
    start=lambda rows: rows.stop - 1,
    event=lambda rows: rows.event * (rows.stop == rows.time),
)
AREA = jb.restricted_mean(6)


def whole(**roles):
    return jb.Sample.from_frame(TEN, "time", "event", columns=["x", "arm"], **roles)


def cut(rows=ROWS, id="patient", **roles):
    shuffled = rows.sample(frac=1, random_state=0)
    return jb.Sample.from_frame(shuffled, "stop", "event", "start", columns=["x", "arm"], id=id, **roles)


def test_standardizing_averages_over_subjects():
    standardized = jb.per_group(jb.survival(4), "arm", covariates=["x"])
    close(jb.estimate(cut(), standardized), {0: 0.532752, 1: 0.697151}, 1e-6)
    others = {
        "iptw": jb.per_group(jb.survival(4), "arm", covariates=["x"], adjustment="iptw"),
        "smooth": jb.harrell_davis(0.4),
    }
    close(jb.estimate(cut(), others), jb.estimate(whole(), others))
    for statistic in (standardized, *others.values()):
        with pytest.warns(jb.InferenceWarning, match=r"cut into several rows.*id="):
            jb.estimate(cut(id=None), statistic)


def test_true_late_entries_do_not_look_cut():
    both = jb.datasets.channing("both", truncated=True).given_survival_to(850)
    assert 900 < jb.estimate(both, jb.harrell_davis(0.5)) < 1100


def test_tables_and_plots_count_subjects():
    sample, curve = cut(), jb.kaplan_meier(cut())
    assert sample.size == 10 and repr(sample).startswith("Sample(10 subjects, 46 rows, 8 deaths")
    assert curve.censored.sum() == 2 and repr(curve) == repr(jb.kaplan_meier(whole()))
    assert curve.to_csv(times=[2.5, 8]) == jb.kaplan_meier(whole()).to_csv(times=[2.5, 8])
    ax = curve.plot(at_risk=[0, 4, 8], table=["at_risk", "censored"])
    assert [numbers for *_, numbers in ax.artists[0].cells()[1]] == [["10", "6", "2"], ["0", "1", "2"]]
    assert list(next(line for line in ax.lines if line.get_marker() == "|").get_xdata()) == [4, 8]


@pytest.mark.parametrize(
    ("scheme", "roles"),
    [
        (jb.schemes.case(), {}),
        (jb.schemes.case(strata="arm"), {"frequency": "frequency", "weight": "weight"}),
        (jb.schemes.bayesian(), {}),
        (jb.schemes.conditional(), {}),
        (jb.schemes.survey("arm"), {}),
    ],
    ids=str,
)
def test_a_key_gives_cut_rows_the_replicates_and_limits_of_whole_ones(scheme, roles):
    def summary(sample):
        boot = jb.bootstrap(sample, {"area": AREA, "S": jb.survival(4)}, key=0, replicates=200, scheme=scheme)
        return boot.replicates, boot.interval("auto"), boot.acceleration

    close(summary(cut(**roles)), summary(whole(**roles)), atol=1e-12)


def test_subjects_are_deleted_and_nudged_whole():
    for method in (jb.jackknife, jb.influence):
        close(method(cut(), AREA).standard_error, method(whole(), AREA).standard_error)
    without = [jb.estimate(whole().where(TEN.patient != name), AREA) for name in TEN.patient]
    by_row = jb.jackknife(jb.Sample.from_frame(ROWS, "stop", "event", "start", id="patient"), AREA).replicates
    close(by_row, np.repeat(without, TEN.time.astype(int)))


def test_comparisons_bands_and_exact_results_are_those_of_whole_rows():
    def summary(sample):
        result = jb.compare(
            sample, {"m": jb.quantile(0.3), "H": jb.cumulative_hazard(5)}, by="arm", key=0, replicates=50
        )
        band, exact = jb.kaplan_meier(sample).band(), jb.exact.quantile(sample)
        return result.replicates, result.interval("auto"), band.low, exact.mean, exact.standard_error

    close(summary(cut()), summary(whole()), atol=1e-12)


def test_the_errors_of_curves_are_by_subject():
    roles = {"cause": "cause", "weight": "weight"}
    found, expected = jb.aalen_johansen(cut(**roles)), jb.aalen_johansen(whole(**roles))
    close(found[1].standard_error, expected[1].standard_error)
    close(found.survival.standard_error, expected.survival.standard_error)


def test_events_that_recur_with_gaps_and_changing_weights_have_the_robust_errors_of_r():
    spells = jb.Sample.from_frame(R["data"], "stop", "event", "start", weight="weight", id="id")
    with pytest.warns(jb.InferenceWarning, match="followed on after an event.*cumulative_hazard"):
        table = jb.kaplan_meier(spells).to_frame(times=[2, 4, 6])
    close([table.survival, table.standard_error], [R["survival"], R["error"]])
    with quietly():
        close(jb.influence(spells, jb.survival([2, 4, 6])).standard_error, R["error"])


def test_ids_work_under_jit_and_in_a_pickle():
    def replicates(stop, subject):
        sample = jb.Sample(stop, ROWS.event, entry=ROWS.start, id=subject, columns={"x": ROWS.x, "arm": ROWS.arm})
        return jb.bootstrap(sample, AREA, key=0, replicates=200).replicates

    with jax.enable_x64(True):
        traced = jax.jit(replicates)
        close(
            traced(ROWS.stop.to_numpy(), ROWS.index.to_numpy()),
            jb.bootstrap(whole(), AREA, key=0, replicates=200).replicates,
        )
        assert np.isnan(traced(ROWS.stop.to_numpy(), ROWS.index.to_numpy() // 2)).all()  # two subjects overlap
    assert pickle.loads(pickle.dumps(cut())).size == 10


def test_ids_stay_apart_where_floats_would_merge_them():
    assert jb.Sample([1, 2, 3], id=[10**17, 10**17 + 1, 10**17 + 2]).size == 3


SWITCHING = ROWS.assign(arm=(ROWS.stop > 2) * ROWS.arm)
REFUSED = {
    "overlap in time in row 1.*cluster": lambda: jb.Sample([3, 5], entry=[0, 2], id=["a", "a"]),
    "overlap in time.*entry": lambda: jb.Sample([3, 5], id=[7, 7]),
    "differ in frequency in row 0": lambda: jb.Sample([3, 5], [0, 1], entry=[0, 3], id=[7, 7], frequency=[1, 2]),
    "id is missing.* in row 1": lambda: jb.Sample([3, 5], id=["a", None]),
    "needs one value of 'arm'": lambda: jb.jackknife(cut(SWITCHING), AREA, scheme=jb.schemes.case(cluster="arm")),
    "has a gap": lambda: jb.exact.mean(cut(ROWS[ROWS.stop != 2])),
    "changes its 'arm'.*standardized": lambda: jb.estimate(
        cut(SWITCHING), jb.per_group(AREA, "arm", covariates=["x"], adjustment="iptw")
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_would_part_or_confuse_subjects_is_refused(words):
    with pytest.raises(jb.InputError, match=words):
        REFUSED[words]()
