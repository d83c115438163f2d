import pickle

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import jaxboot as jb
from jaxboot.engine import platforms
from jaxboot.inference.regression.validation import Optimism
from tests import regression as plain
from tests.regression import ANSWERS, LATE, STUDY, TERMS, TINY
from tests.support import close


def test_concordance_against_r():
    close(jb.estimate(TINY, jb.concordance("x")), 7 / 9)
    cases = {
        "harrell": (STUDY, jb.concordance("age")),
        "early": (STUDY, jb.concordance("age", tau=20)),
        "uno": (STUDY, jb.concordance("age", "uno", 40)),
        "entry": (LATE, jb.concordance("age", strata="site")),
    }
    for name, case in cases.items():
        close(jb.estimate(*case), ANSWERS["concordance"][name][0])
    close(jb.influence(*cases["harrell"]).standard_error, ANSWERS["concordance"]["harrell"][1])


@given(st.lists(st.tuples(*(st.integers(0, most) for most in (5, 1, 3, 1, 2, 5))), min_size=2, max_size=70))
def test_concordance_against_all_pairs(rows):
    time, event, score, site, count, entry = np.array(rows).T
    assume(count.any())
    columns = {"x": score, "site": site}
    sample = jb.Sample(time + 1, event, entry=np.minimum(entry, time), frequency=count, columns=columns)
    long = plain.repeated(sample, sample.frequency)
    assume(any((at_risk & ~dying).any() for _, at_risk, dying in plain.death_times(long, "site")))
    close(
        jb.estimate(sample, jb.concordance("x", strata="site")),
        plain.concordance(long, long.columns["x"], strata="site"),
    )


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_replicates_of_a_difference_of_unos_concordances(platform):
    with platforms.using(platform):
        boot = jb.bootstrap(STUDY, jb.concordance("age", "uno", 40, minus="arm"), key=0, replicates=4)
    for value, counts in zip(boot.replicates, jb.counts(STUDY, key=0, replicates=4)):
        rows = plain.repeated(STUDY, counts)
        first, second = (plain.concordance(rows, rows.columns[name], uno=True, tau=40) for name in ("age", "arm"))
        close(value, first - second)


def test_a_traced_concordance():
    statistic = jb.concordance("age", strata="site")
    close(jax.jit(lambda sample: jb.estimate(sample, statistic))(LATE), ANSWERS["concordance"]["entry"][0], 1e-6)


def test_optimism_against_a_plain_loop():
    names, times = ["age", "arm"], [6, 20]
    result = jb.validate(STUDY, jb.cox(names), key=4, replicates=3, times=times)

    def scores(trained, tested):
        b = jb.estimate(trained, jb.cox(names))
        own, score = (sum(b[name] * rows.columns[name] for name in names) for rows in (trained, tested))
        briers = [plain.brier(tested, np.exp(-plain.baseline(trained, own, t) * np.exp(score)), t) for t in times]
        return np.array([plain.concordance(tested, score), plain.slope_of(tested, score), *briers])

    drawn = [plain.repeated(STUDY, counts) for counts in jb.counts(STUDY, key=4, replicates=3)]
    apparent, optimism = scores(STUDY, STUDY), np.mean([scores(rows, rows) - scores(rows, STUDY) for rows in drawn], 0)
    for found, expected in {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism}.items():
        close(np.hstack(list(getattr(result, found).values())), expected, 0, atol=1e-6)
    assert list(result.to_frame().score) == ["concordance", "slope", "brier at 6", "brier at 20"]
    assert pickle.loads(pickle.dumps(result)).to_csv() == result.to_csv()
    close(result.plot().lines[1].get_xdata(), apparent - optimism, 0, atol=1e-6)


def test_a_parametric_model_scores_a_short_life_as_a_high_risk():
    result = jb.validate(STUDY, jb.mle("weibull", covariates=["age"]), key=0, replicates=2, times=12)
    fit = jb.fit(STUDY, "weibull", covariates=["age"])
    alive = fit.predict(jb.survival(12), {"age": STUDY.columns["age"]}).estimate
    expected = {"concordance": plain.concordance(STUDY, -alive), "slope": 1, "brier": plain.brier(STUDY, alive, 12)}
    close(result.apparent, expected)
    for value, counts in zip(result.replicates["slope"], jb.counts(STUDY, key=0, replicates=2)):
        close(1 - value, fit.estimate["age"] / fit.model(STUDY, counts)["age"], 1e-7)


def test_a_stratified_model_is_scored_within_strata():
    apparent = jb.estimate(STUDY, Optimism(jb.cox(TERMS, "site"), np.float64(12)))["own"]  # which compiles nothing
    close(apparent["concordance"], ANSWERS["strata efron"]["concordance"][0])
    at = {name: STUDY.columns[name] for name in ("age", "arm", "site")}
    at["stage"] = np.array(STUDY.levels["stage"])[STUDY.columns["stage"]]
    alive = jb.estimate(STUDY, jb.cox(TERMS, "site").predict(jb.survival(12), at))
    close(apparent["brier"], plain.brier(STUDY, alive, 12), 1e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jb.estimate(STUDY, jb.concordance("stage")), "must be numbers"),
        (lambda: jb.estimate(STUDY, jb.concordance("age", tau=0.5)), "No pair can be compared"),
        (lambda: jb.estimate(LATE, jb.concordance("age", "uno")), "delayed entry"),
        (lambda: jb.concordance(STUDY.columns["age"]), "must name columns"),
        (lambda: jb.validate(STUDY, jb.median(), key=0), "must have covariates"),
        (lambda: jb.validate(STUDY, jb.cox(TERMS), key=0, times=[999]), "Nobody is seen after"),
        (lambda: jb.validate(LATE, jb.cox(TERMS), key=0, times=[9]), "delayed entry"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(jb.InputError, match=words):
        call()
