import numpy as np
import pytest
from scipy import optimize, special

import jaxboot as jb
from tests import regression as plain
from tests.regression import ANSWERS, FRAME, STUDY
from tests.support import close, quietly

OTHERS, TIMES = ["age", "stage"], [5, 12, 30]


def by_level(answer):
    return {int(level): values for level, values in answer.items()}


def test_against_survfit():
    reads = {"curve": jb.survival(np.arange(1, 41)), "area": jb.restricted_mean(40), "median": jb.median()}
    found = jb.estimate(STUDY, jb.per_group(reads, "arm", covariates=OTHERS))
    for level, curve in by_level(ANSWERS["standardized"]).items():
        median = 1 + np.argmax(np.array(curve) <= 0.5)
        close(found[level], {"curve": curve, "area": 1 + sum(curve[:-1]), "median": median})
    weighted = jb.per_group(jb.survival(TIMES), "arm", covariates=OTHERS, adjustment="iptw")
    close(jb.estimate(STUDY, weighted), by_level(ANSWERS["iptw"]))


def test_a_whole_standardized_curve_under_strong_covariates():
    rng = np.random.default_rng(0)
    x, arm = rng.normal(size=600), np.arange(600) % 2
    sample = jb.Sample(rng.exponential(np.exp(-2 * x - arm)), columns={"x": x, "arm": arm})
    whole = jb.estimate(sample, jb.per_group(jb.survival(sample.time), "arm", covariates=["x"]))
    each = jb.estimate(sample, jb.cox(["x", "arm"]).predict(jb.survival(sample.time), {"x": x, "arm": 1}))
    close(whole[1], each.mean(0), 0, atol=1e-8)


def test_weights_for_three_groups_against_a_plain_logistic_fit():
    group, design = STUDY.columns["stage"], np.stack([np.ones(len(STUDY)), STUDY.columns["age"] / 10 - 6], 1)

    def chances(b):
        return special.softmax(design @ np.append([0, 0], b).reshape(3, 2).T, axis=1)

    b = optimize.root(lambda b: (design.T @ (np.eye(3)[group] - chances(b)))[:, 1:].ravel(), np.zeros(4), tol=1e-13).x
    found = jb.estimate(STUDY, jb.per_group(jb.restricted_mean(30), "stage", covariates=["age"], adjustment="iptw"))
    for code, name in enumerate(STUDY.levels["stage"]):
        close(found[name], jb.restricted_mean(30)(STUDY, (group == code) / chances(b)[:, code]))


@pytest.mark.parametrize("adjustment", ["standardized", "iptw"])
def test_the_model_is_refitted_in_each_replicate_and_counts_in_the_standard_error(adjustment):
    options = {"by": "arm", "covariates": ["age"], "adjustment": adjustment}
    area, scheme = jb.restricted_mean(30), jb.schemes.case(strata="arm")
    result, both = jb.compare(STUDY, area, key=3, replicates=6, **options), jb.per_group(area, **options)
    for value, counts in zip(result.replicates, jb.counts(STUDY, key=3, replicates=6, scheme=scheme)):
        with quietly():
            found = jb.estimate(plain.repeated(STUDY, counts), both)
        close(value, found[1] - found[0], atol=1e-7)
    influence, ones = jb.influence(STUDY, both[1]), np.ones(len(STUDY))
    nudge = 1e-4 * ((np.arange(len(STUDY)) == 20) - 1 / len(STUDY))
    slope = (both[1](STUDY, ones + nudge) - both[1](STUDY, ones - nudge)) / 2e-4
    close(influence.values[STUDY.order[20]], len(STUDY) * slope, 1e-5)


def test_adjusted_curves_are_drawn_within_their_limits():
    ax = jb.plot_curves(STUDY, by="arm", covariates=OTHERS, adjustment="iptw", key=0, replicates=50)
    for line, area, expected in zip(ax.lines, ax.collections, ANSWERS["iptw"].values(), strict=True):
        time, height = line.get_data()
        close(height[np.searchsorted(time, TIMES, "right") - 1], expected)
        assert area.get_paths()[0].contains_point((12.01, expected[1]))
    assert "weighted for age, stage" in ax.get_title("left")


def test_poor_overlap():
    def adjusted(x, adjustment):
        sample = jb.Sample.from_frame(FRAME.assign(x=x), "time", "event", columns=["x", "arm"])
        return jb.estimate(sample, jb.per_group(jb.survival(12), "arm", covariates=["x"], adjustment=adjustment))

    for adjustment in ("standardized", "iptw"):
        with pytest.warns(jb.InferenceWarning, match="overlap poorly.*group 0"):
            adjusted(FRAME.age + 25 * FRAME.arm, adjustment)
    with pytest.warns(jb.InferenceWarning, match="do not overlap: 'x' can tell them apart"):
        adjusted(FRAME.age + 100 * FRAME.arm, "standardized")
    with pytest.raises(jb.InputError, match="level 'c' of 'x' has 0 in group 0"):
        adjusted(np.where((FRAME.arm == 1) & (FRAME.age > 65), "c", np.where(FRAME.site, "a", "b")), "iptw")


@pytest.mark.parametrize(
    ("statistic", "options", "words"),
    [
        (jb.median(), {"covariates": ["arm"]}, "holds the groups"),
        (jb.median(), {"adjustment": "iptw"}, "needs covariates"),
        (jb.median(), {"covariates": ["age"], "adjustment": "matched"}, "'standardized', 'iptw'"),
        (jb.mle("weibull"), {"covariates": ["age"]}, "must be one of a curve"),
    ],
)
def test_bad_adjustments(statistic, options, words):
    with pytest.raises(jb.InputError, match=words):
        jb.estimate(STUDY, jb.per_group(statistic, "arm", **options))
