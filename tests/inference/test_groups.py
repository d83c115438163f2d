"""`where`, `per_group`, and comparisons of several groups and of pairs."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxboot as jb
from tests import plain
from tests.support import ARMS, TRIAL, close, quietly, share_error, within

AREA, DRAWS = jb.restricted_mean(15), {"key": 0, "replicates": 12}


def areas(sample, counts, by="arm"):
    """For each row of counts, the restricted mean of each group."""
    masks = sample.columns[by] == np.unique(sample.columns[by])[:, None]
    return np.array(
        [[plain.restricted_mean(plain.repeated(sample, row * mask), 15) for mask in masks] for row in counts]
    )


def pairs(n=24):
    rng = np.random.default_rng(0)
    life = np.repeat(rng.exponential(12, n), 2) * rng.lognormal(0, 0.3, 2 * n)
    data = {"time": life.round(1) + 0.1, "event": rng.random(2 * n) < 0.8}
    return data | {"arm": np.tile(["left", "right"], n), "id": np.repeat(np.arange(n) + 100, 2)}


def sample_of(data):
    return jb.Sample.from_frame(data, "time", "event", columns=[name for name in data if name not in ("time", "event")])


def test_where_reads_the_callers_order():
    frame = pd.DataFrame(TRIAL)
    part, rows = ARMS.where(frame.arm != "a"), frame[frame.arm != "a"]
    close(part.unsorted(part.time), rows.time.to_numpy())
    close(ARMS.where(lambda s: s.columns["arm"] > 0).time, part.time)
    alone = jb.Sample.from_frame(rows, "time", "event", columns=["arm"])
    fits = [jb.fit(sample, "weibull", covariates=["arm"]).estimate for sample in (part, alone)]
    close(fits[0]["arm[c]"], fits[1]["arm"])
    expected = jb.log_rank(alone, by="arm").statistic
    with jax.enable_x64(True):
        close(jax.jit(lambda s: jb.log_rank(s, by="arm").statistic)(part), expected)
        hidden = jax.jit(lambda s, keep: jb.log_rank(s.where(keep), by="arm", levels=["b", "c"]).statistic)
        close(hidden(ARMS, TRIAL["arm"] != "a"), expected)
        assert np.isnan(hidden(ARMS, TRIAL["arm"] != "b"))


def test_where_refuses_or_warns():
    for keep, message in [
        (np.arange(90) % 2, "one boolean"),
        ([True], "each of the 90"),
        ([False] * 90, "every subject"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            ARMS.where(keep)
    with pytest.warns(jb.InferenceWarning, match="own 'arm', which is in sorted order"):
        ARMS.where(ARMS.columns["arm"] == 1)


def test_each_group_equals_its_own_sample_under_every_method():
    each, groups = jb.per_group(AREA, by="arm"), ARMS.groups("arm")
    boot, counts = jb.bootstrap(ARMS, each, **DRAWS), jb.counts(ARMS, **DRAWS)
    close(np.transpose(list(boot.replicates.values())), areas(ARMS, counts))
    errors = {name: plain.restricted_mean_error(plain.repeated(s, s.frequency), 15) for name, s in groups.items()}
    close(jb.influence(ARMS, each).standard_error, errors)
    deleted = jb.jackknife(ARMS, each).replicates["b"][ARMS.order][:5]
    close(deleted, areas(ARMS, 1 - np.eye(90)[:5])[:, 1])
    double, rows = (
        jb.double_bootstrap(ARMS, each, inner=5, **DRAWS),
        plain.repeated(ARMS, counts[3] * (ARMS.columns["arm"] == 2)),
    )
    root = (boot.replicates["c"][3] - boot.estimate["c"]) / plain.restricted_mean_error(rows, 15)
    close(double.roots["c"][3], root)
    inner = areas(ARMS, jb.counts(ARMS, inner=5, **DRAWS)[3])[:, 2]
    close(double.q["c"][3], plain.share_below(inner, boot.estimate["c"]))
    assert list(boot.to_frame()["quantity"]) == [f"{name}: restricted mean to 15" for name in "abc"]
    assert repr(pickle.loads(pickle.dumps(boot))) == repr(boot)
    with jax.enable_x64(True):
        close(jax.jit(lambda s: jb.bootstrap(s, each, **DRAWS).replicates)(ARMS), boot.replicates)


def test_groups_of_very_unequal_size_with_late_entry_and_one_that_can_vanish():
    rng, size = np.random.default_rng(0), np.repeat([5, 3, 9, 1], [1, 150, 40, 30])
    time = 1 + rng.exponential(20, len(size))
    sample = jb.Sample(time, entry=time * (rng.random(len(size)) < 0.2) / 2, columns={"arm": size})
    with pytest.warns(jb.InferenceWarning, match="For 5: .*replicates failed"):
        boot = jb.bootstrap(sample, jb.per_group(AREA, by="arm", levels=[9, 5, 3, 1]), **DRAWS)
    counts = jb.counts(sample, **DRAWS)
    expected = areas(sample, counts)
    expected[counts @ (sample.columns["arm"] == 5) == 0, 2] = np.nan
    assert list(boot.replicates) == [9, 5, 3, 1]
    close(np.transpose(list(boot.replicates.values())), expected[:, ::-1])


def test_fits_and_functions_by_group_and_groups_within_groups():
    def rate(sample, weights):
        return weights @ sample.event / (weights @ sample.time)

    both = {"fit": jb.per_group(jb.mle("exponential"), by="arm"), "own": jb.per_group(rate, by="arm")}
    found = jb.bootstrap(ARMS, both, **DRAWS).replicates
    close({name: fit["rate"] for name, fit in found["fit"].items()}, found["own"], 1e-7)
    close(found["own"]["b"], [rate(ARMS, row * (ARMS.columns["arm"] == 1)) for row in jb.counts(ARMS, **DRAWS)])
    nested = jb.estimate(ARMS, jb.per_group(jb.per_group(rate, by="site"), by="arm"))
    close(nested["c"][1], rate(ARMS, 1 * (ARMS.columns["arm"] == 2) * ARMS.columns["site"]))


def test_each_level_against_the_reference():
    result = jb.compare(ARMS, AREA, by="arm", reference="b", **DRAWS)
    a, b, c = areas(ARMS, jb.counts(ARMS, scheme=jb.schemes.case("arm"), **DRAWS)).T
    close(result.replicates, {"a": a - b, "c": c - b})
    assert list(result.to_frame()["contrast"]) == ["a minus b", "c minus b"] and result.levels == ("b", "a", "c")
    assert all("c minus b" in view for view in (repr(result["c"].interval()), result.to_csv(), result._repr_html_()))
    two = jb.compare(ARMS.where(TRIAL["arm"] != "a"), AREA, by="arm", reference="c", kind="ratio", **DRAWS)
    estimates = areas(ARMS, [ARMS.frequency])[0]
    close(two.estimate, estimates[1] / estimates[2])
    assert two.description == "b over c"
    close(result["c"].interval("bca", 0.5), [end["c"] for end in result.interval("bca", 0.5)])
    with jax.enable_x64(True):
        close(jax.jit(lambda s: jb.compare(s, AREA, by="arm", reference="b", **DRAWS).bias)(ARMS), result.bias)


def test_pairs_are_drawn_whole_and_their_errors_covary():
    sample, scheme = sample_of(pairs()), jb.schemes.case(cluster="id")
    result = jb.compare(sample, AREA, by="arm", paired="id", **DRAWS)
    counts, left = jb.counts(sample, scheme=scheme, **DRAWS), sample.columns["arm"] == 0
    close(result.replicates, np.diff(areas(sample, counts))[:, 0])
    members = sample.columns["id"] == np.arange(100, 124)[:, None]
    copies = counts[0] @ members.T / 2

    def difference(copies):
        return AREA(sample, copies @ members * ~left) - AREA(sample, copies @ members * left)

    slopes = plain.slope(lambda nudge: difference(copies + nudge * (copies > 0)), np.zeros(24))
    close(result.roots[0], (result.replicates[0] - result.estimate) / np.sqrt(copies @ slopes**2), 1e-6)
    with jax.enable_x64(True):
        close(
            jax.jit(lambda s: jb.compare(s, AREA, by="arm", scheme=scheme, **DRAWS).replicates)(sample),
            result.replicates,
        )


def test_bad_groups_are_named():
    data = pairs()
    broken = sample_of({name: values[1:] for name, values in data.items()})
    calls = {
        "single group 'a'": lambda: jb.compare(ARMS.groups("arm")["a"], AREA, by="arm", key=0),
        "Pair 100 of 'id' has 0 subjects in group 'left'": lambda: jb.compare(
            broken, AREA, by="arm", paired="id", key=0
        ),
        "also covary": lambda: jb.compare(sample_of(data), AREA, by="arm", paired="id", key=0, standard_error=AREA),
        "levels=": lambda: jax.jit(lambda s: jb.estimate(s, jb.per_group(AREA, by="site")))(ARMS),
    }
    for message, call in calls.items():
        with pytest.raises(jb.InputError, match=message):
            call()
    with pytest.warns(jb.InferenceWarning, match="Nobody died in group 'left'"):
        jb.estimate(sample_of({**data, "event": data["arm"] == "right"}), jb.per_group(AREA, by="arm"))


def test_simultaneous_limits_against_dunnetts_and_their_own_p_values():
    """Three equal groups with normal means: contrasts with one reference have correlation one half."""
    scores, draws = 10 + stats.norm.ppf((np.arange(90) + 0.5) / 90), 100_000
    sample = jb.Sample(np.concatenate([scores, scores + 0.2, scores + 0.35]), columns={"arm": np.repeat(range(3), 90)})
    result = jb.compare(sample, jb.mean(), by="arm", key=0, replicates=draws)
    for side, dunnett in (("both", 2.2121), ("lower", 1.9164)):
        low = result.interval("normal", side=side, simultaneous=True).low
        critical = [(result.estimate[k] - low[k]) / result.standard_error[k] for k in (1, 2)]
        within(critical, dunnett, share_error(0.05, draws) / 0.1)  # the maximum's density there is over 0.1
    ends = np.array([list(end.values()) for end in result.interval(simultaneous=True)])
    values = np.transpose(list(result.replicates.values()))
    close(((values >= ends[0]) & (values <= ends[1])).all(1).mean(), 0.95, atol=5 / draws)
    for method in ("percentile", "basic", "normal"):
        single, adjusted = (result.p_value(method, simultaneous=flag)[1] for flag in (False, True))
        assert single < adjusted < 2 * single
        lows = [result.interval(method, 1 - adjusted + d, simultaneous=True).low[1] for d in (1e-7, -1e-7)]
        assert lows[0] <= 0 < lows[1]
    close(result[1].interval(simultaneous=True), result[1].interval())
    with jax.enable_x64(True), quietly():
        close(jax.jit(lambda r: r.p_value(simultaneous=True))(result), result.p_value(simultaneous=True), 1e-6)
