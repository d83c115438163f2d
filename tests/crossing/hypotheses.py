"""The tests of the crossing, and the second tests that they are set against."""

import numpy as np
from scipy import stats

import jaxboot as jb
from tests.crossing import direct, resampled, statistics
from tests.crossing.listening import heard, shared
from tests.crossing.method import Answer, flat
from tests.crossing.oracles import PERMUTATIONS
from tests.crossing.statistics import BOTH

DRAWN = {"key": 0, "replicates": PERMUTATIONS, "progress": False}


def answering(p_value):
    return lambda data: Answer(p_value=flat(p_value(data)))


def log_rank(**options):
    def p_value(data):
        def test():
            return jb.log_rank(data.sample, "group", strata=data.sets, **options).p_value

        return shared(data.memo, ("log-rank", *options.items()), test)

    return p_value


def max_combo(data):
    return jb.max_combo(data.sample, "group", strata=data.sets).p_value


def permutation(data):
    within = {"paired": data.sets} if data.design.paired else {"strata": data.sets}
    return jb.permutation_test(data.sample, jb.restricted_mean(data.time), "group", **within, **DRAWN).p_value


def area_by_jackknife(data):
    """The p-value of the difference of restricted means. Strata's differences are pooled by their precisions."""
    parts = [data]
    if data.design.strata:
        site = data.rows[data.design.strata]
        parts = [data.changed(rows={name: rows[site == one] for name, rows in data.rows.items()}) for one in set(site)]
    ends = np.array([resampled.jackknife_limits(statistics.DIFFERENCE, statistics.AREA, part) for part in parts])
    gap, error = ends.mean(1), np.ptp(ends, axis=1) / 3.92
    if not error.all() or np.bincount(data.rows["group"]).min() < 20:
        return None  # the jackknife is no valid test here
    return 2 * stats.norm.sf(abs(np.sum(gap / error**2)) / np.sqrt(np.sum(error**-2.0)))


def proportional_hazards(data, transform="km"):
    return direct.fitted(data, "cox").proportional_hazards(transform).p_value["x"]


def hazards_by_rank(data):
    """The same test on another clock, which goes by nearly the same steps unless entry is delayed."""
    return None if data.large else proportional_hazards(data, "rank")


def goodness_of_fit(data):
    """Against the exponential lifetimes that agree with the curve at the time that is read."""
    rate = max(-np.log(max(jb.estimate(data.sample, jb.survival(data.design.time)), 0.01)), 0.01) / data.design.time
    curve, lifetime = jb.kaplan_meier(data.sample), jb.distributions.Exponential(rate)
    p = float(curve.goodness_of_fit(lifetime).p_value)
    evidence = {}
    for level in (0.5, 0.95):
        if abs(p - (1 - level)) > 0.01:
            evidence[f"whether the {level} band holds it"] = (curve.band(level=level).contains(lifetime), p > 1 - level)
    return Answer(p_value=flat(p), evidence=evidence)


def warns_as_the_curve_does(data, answer):
    """A test that weights the deaths by the pooled curve says so when that curve has fallen to 0 before the end."""
    curve = heard(jb.kaplan_meier, data.sample)[0]
    if (lost := curve.deaths[1:][curve.survival[:-1] == 0].sum()) > curve.deaths.sum() / 2:
        yield "spent curve", f"p = {answer.p_value[0]:.3g}, though the curve is 0 before {lost:g} of the deaths"


def traced_log_rank(sample, sets):
    return jb.log_rank(sample, "group", strata=sets).p_value


def traced_likelihood_ratio(sample, sets):
    return jb.fit(sample, "cox", covariates=["x"], strata=sets).p_value("likelihood-ratio")["x"]


def traced_proportional_hazards(sample, sets):
    return jb.fit(sample, "cox", covariates=BOTH, strata=sets).proportional_hazards().p_value["x"]
