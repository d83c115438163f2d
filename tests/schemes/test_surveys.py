"""Rao and Wu's bootstrap, against R's survey package and by counting."""

import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from tests.support import ROOT, close, within

R = json.loads((ROOT / "tests/peers/surveys.json").read_text())["survey"]
FRAME = pd.DataFrame(R["data"])
SURVEY, ALIVE = jb.schemes.survey("stratum", "psu"), jb.survival(5)


def people(frame=FRAME):
    return jb.Sample.from_frame(frame, "time", "event", weight="weight", columns=["stratum", "psu", "x", "arm"])


def twenty_strata():
    cluster = np.repeat(range(40), 10)
    died = np.tile(range(10), 40) < 7 * cluster % 9 + 1
    return jb.Sample(2 - died, died, columns={"stratum": cluster // 2, "psu": cluster % 2, "cluster": cluster})


def test_a_stratum_of_m_clusters_has_m_less_one_drawn_whole_and_scaled_up():
    sample = people()
    counts = pd.DataFrame(jb.counts(sample, key=1, replicates=2_000, scheme=SURVEY).T)
    by_cluster = counts.groupby([sample.columns["stratum"], sample.columns["psu"]])
    close(by_cluster.min().to_numpy(), by_cluster.max().to_numpy())
    for _, stratum in by_cluster.first().groupby(level=0):
        m = len(stratum)
        draws = stratum.to_numpy() * (m - 1) / m
        close(draws, draws.round())
        close(draws.sum(0), m - 1)
        within(draws.mean(1), (m - 1) / m, np.sqrt((m - 1) ** 2 / m**2 / 2_000))


def test_influence_values_and_the_jackknife_give_the_errors_of_r():
    sample = people()
    found = jb.influence(sample, {"all": ALIVE, "arms": jb.per_group(ALIVE, "arm")}, scheme=SURVEY)
    close([found.estimate["all"], found.standard_error["all"]], [R["share"], R["error"]])
    close(list(found.standard_error["arms"].values()), R["arm_errors"])
    close(jb.influence(sample, ALIVE, scheme=jb.schemes.survey("stratum")).standard_error, R["unclustered_error"])
    close(jb.jackknife(sample, ALIVE, scheme=SURVEY).standard_error, R["jackknife_error"], 1e-4)  # R centres on all
    cox = jb.influence(sample, jb.cox(["x"], ties="breslow"), scheme=SURVEY)
    close([cox.estimate["x"], cox.standard_error["x"]], [R["cox"], R["cox_error"]], 1e-6)


def test_two_clusters_to_a_stratum_keep_their_whole_variance():
    boot = jb.bootstrap(twenty_strata(), jb.survival(1), key=0, scheme=SURVEY)
    shares = 1 - (7 * np.arange(40) % 9 + 1).reshape(20, 2) / 10
    error = np.sqrt((np.diff(shares) ** 2).sum()) / 40
    close(error, 0.04366, 1e-4)
    within(boot.standard_error, error, boot.monte_carlo_error.standard_error)
    low, high = boot.interval("auto")
    assert 1.96 < (high - low) / (2 * error) < 2.3  # Student's, on at most 20 degrees of freedom


def test_drawing_all_of_a_small_stratum_warns_and_names_the_survey_scheme():
    with pytest.warns(jb.InferenceWarning, match=r"few clusters.*jb\.schemes\.survey"):
        jb.bootstrap(twenty_strata(), jb.survival(1), key=0, scheme=jb.schemes.case("stratum", "cluster"))
    pairs = jb.Sample(np.arange(1.0, 41), columns={"pair": np.arange(40) % 20})
    with pytest.warns(jb.InferenceWarning, match=r"strata are small.*jb\.schemes\.survey"):
        jb.jackknife(pairs, jb.survival(9), scheme=jb.schemes.case("pair"))


def test_groups_are_domains_of_the_survey_whose_sizes_vary():
    result = jb.compare(people(), ALIVE, by="arm", key=0, scheme=SURVEY)
    close(result.estimate, R["difference"])
    counts = jb.counts(people(), key=0, replicates=10_000, scheme=SURVEY) * people().weight
    first, second = (counts * (people().columns["arm"] == arm) for arm in (0, 1))
    alive = people().time > 5
    close(result.replicates, second @ alive / second.sum(1) - first @ alive / first.sum(1), atol=1e-12)


def test_a_traced_survey_has_the_same_replicates():
    def replicates(sample):
        return jb.bootstrap(sample, ALIVE, key=3, replicates=20, scheme=SURVEY).replicates

    with jax.enable_x64(True):
        close(jax.jit(replicates)(people()), replicates(people()))


@pytest.mark.parametrize("method", [jb.jackknife, jb.influence, lambda *args, **k: jb.bootstrap(*args, key=0, **k)])
def test_a_stratum_of_one_cluster_is_refused_by_name(method):
    with pytest.raises(jb.InputError, match=r"single cluster \(1 in stratum 4\)"):
        method(people(FRAME[(FRAME.stratum != 4) | (FRAME.psu == 1)]), ALIVE, scheme=SURVEY)


def test_what_needs_a_variance_within_a_replicate_is_refused():
    with pytest.raises(jb.InputError, match="one cluster fewer"):
        jb.double_bootstrap(people(), ALIVE, key=0, scheme=SURVEY)
    with pytest.raises(jb.InputError, match="one cluster fewer"):
        jb.bootstrap(twenty_strata(), jb.survival(1), key=0, scheme=SURVEY).interval("studentized")
