"""Awkward inputs on which a plausible wrong number is easy to give, each with its right result."""

import decimal

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import optimize, stats

import jaxboot as jb
from jaxboot.models import profile
from tests import plain
from tests.display.test_figures import numbers
from tests.support import BREAST, MADE, close, quietly, share_error, within

DAYS = np.array([5, 8, 12, 16, 23, 27, 30, 33, 43, 45, 9, 13, 13, 18, 23, 28, 31, 34, 45, 48])
DIED = np.array([1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1])
YEAR = np.array([1, 3, 2, 5, 4, 8, 6, 7, 10, 9, 2, 1, 4, 3, 6, 5, 9, 7, 8, 10])
STAGE = np.repeat([1, 2, 3], [7, 6, 7])
AREA, LEFTOVER = jb.restricted_mean(30), jb.Sample([2, 4, 6, 8, 12, 12, 12, 12], [1, 1, 1, 1, 0, 0, 0, 0])


def trial(**columns):
    return jb.Sample(DAYS, DIED, columns=columns)


def arms(first, second, size, last=30):
    """Two groups with these deaths, filled up with subjects censored at `last`."""
    time = [t for deaths in (first, second) for t in [*deaths, *[last] * (size - len(deaths))]]
    return jb.Sample(time, np.array(time) < last, columns={"arm": np.repeat(["a", "b"], size)})


def warns(pattern):
    return pytest.warns(jb.InferenceWarning, match=pattern)


@pytest.mark.parametrize("origin", [0, 2000, -3000])
def test_profile_limits_ignore_a_covariates_origin(origin):
    low, high = jb.fit(trial(year=origin + YEAR), "weibull", covariates=["year"]).interval("likelihood-ratio")
    close([low["year"], high["year"]], [0.123263, 0.220545], atol=5e-7)
    close([low["shape"], high["shape"]], [2.76619, 6.29000], atol=5e-6)


def test_a_scale_far_from_the_covariates_has_an_error_or_a_warning():
    near, far = (jb.fit(trial(year=origin + YEAR), "weibull", covariates=["year"]) for origin in (0, 3000))
    turn = np.array([0, 1 / near.estimate["scale"], -3000])
    close(far.standard_error["scale"] / far.estimate["scale"], np.sqrt(turn @ near.covariance @ turn), 1e-7)
    with warns("'scale'.*Centre the covariates"):
        jb.fit(trial(year=1e6 + YEAR), "weibull", covariates=["year"])


def test_profile_limits_of_a_covariate_with_a_wide_range(monkeypatch):
    time, dose = np.array([15, 17, 19, 16, 18, 19, 21, 23, 24, 32, 35, 36, *[55] * 6]), [0, 0.05, 0.5, 5, 50, 500]
    fit = jb.fit(jb.Sample(time, time < 55, columns={"dose": np.repeat(dose, 3)}), "weibull", covariates=["dose"])
    close([end["dose"] for end in fit.interval("likelihood-ratio")], [0.086591, 0.155467], atol=5e-7)
    monkeypatch.setattr(profile, "_TURNS", 1)
    with warns("'dose'.*search along the profile failed"):
        assert np.isnan(fit.interval("likelihood-ratio").high["dose"])


def test_a_limit_is_at_the_edge_only_where_the_profile_stays_under_the_cut():
    """With late entry, a Weibull of shape near 0 is a Pareto distribution, which fits these data nearly as well."""
    time = np.array([11, 12, 14, 15, 19, 22, 30, 41.0])
    fit = jb.fit(jb.Sample(time, entry=np.full(8, 10)), "weibull")
    low, high = fit.interval("likelihood-ratio")
    pareto = stats.pareto(1 / np.log(time / 10).mean(), scale=10).logpdf(time).sum()
    assert 2 * (fit.log_likelihood - pareto) < 3.84 and low == {"shape": 0, "scale": 0}
    data = time, np.ones(8, bool), np.full(8, 10.0)
    best = optimize.minimize_scalar(
        lambda x: -plain.log_likelihood("weibull", [high["shape"], np.exp(x)], data), (2, 3)
    )
    close(2 * (fit.log_likelihood + best.fun), stats.chi2(1).ppf(0.95), 1e-7)


def test_an_undefined_estimate_has_no_interval_or_p_value():
    with warns("undefined.*restricted_mean"):
        result = jb.compare(arms(range(1, 7), [1.5, 2.5, 3.5], 20), jb.median(), by="arm", key=0, inner=2)
    assert 0 < result.failures < 10_000
    for method in ("normal", "basic", "percentile", "smoothed", "bc", "bca", "double-percentile"):
        with warns("p-value is NaN.*estimate"):
            assert np.isnan(result.p_value(method))
        with warns("estimate itself is undefined"):
            assert np.isnan(result.interval(method, side="lower")).all()


def test_limits_say_when_failures_could_move_them():
    with warns("are undefined"):
        result = jb.compare(arms(range(1, 12), np.arange(11) + 1.5, 20), jb.median(), by="arm", key=0)
    for read in (result.interval, lambda: result.p_value(null=1e3)):
        with warns(f"{result.failures:,} of 10,000 replicates failed.*rest on the others"):
            read()


def test_leftover_mass_lies_beyond_the_last_time():
    exact = jb.exact.survival(LEFTOVER, 12)
    close([exact.mean, exact.standard_error], [0.5, 0.176777], atol=5e-7)
    statistics = {"S": jb.survival(12), "H": jb.cumulative_hazard(12), "H before": jb.cumulative_hazard(11)}
    boot = jb.bootstrap(LEFTOVER, statistics, key=0, scheme=jb.schemes.product_limit())
    shares = np.bincount(np.rint(8 * boot.replicates["S"]).astype(int), minlength=9) / 10_000
    within(shares, stats.binom(8, 0.5).pmf(range(9)), share_error(stats.binom(8, 0.5).pmf(range(9)), 10_000))
    close(boot.replicates["H"], boot.replicates["H before"])
    with warns("never reaches its quantile 0.75"):
        jb.exact.quantile(LEFTOVER, 0.75)


@pytest.mark.parametrize("scheme", ["fixed_censoring", "conditional", "product_limit"])
def test_a_scheme_that_parts_rows_from_their_columns_refuses_to(scheme):
    sample, options = trial(year=YEAR, limit=np.where(DIED, 50, DAYS)), {"scheme": getattr(jb.schemes, scheme)()}
    model, read = jb.mle("exponential", covariates=["year"]), lambda s, w: w @ s.columns["year"].astype(float)
    for statistic, error in ((model, None), ({"m": model["year"]}, None), (read, None), (AREA, read)):
        for method in (jb.bootstrap, jb.double_bootstrap):
            with pytest.raises(jb.InputError, match="parts them from their columns"):
                method(sample, statistic, key=0, standard_error=error, **options)
    statistics = {"own": lambda s, w: jax.jit(lambda s: AREA(s, w))(s), "built in": AREA}
    close(*jb.bootstrap(sample, statistics, key=0, replicates=9, **options).replicates.values())


CATEGORICALS = {
    "pandas": lambda values, order: pd.Series(pd.Categorical(values, order)),
    "pandas array": lambda values, order: pd.Categorical(values, [*order, order[0] * 9]),
    "arrow": lambda values, order: pa.DictionaryArray.from_arrays([order.index(v) for v in values], order),
    "chunked arrow": lambda values, order: pa.chunked_array(
        [CATEGORICALS["arrow"](v, order) for v in (values[:3], values[3:])]
    ),
    "polars": lambda values, order: pl.Series(list(map(str, values)), dtype=pl.Enum(list(map(str, order)))),
}


@pytest.mark.parametrize("make", CATEGORICALS.values(), ids=CATEGORICALS)
def test_a_categorical_is_a_factor_with_its_own_order(make):
    def contrasts(order):
        fit = jb.fit(trial(stage=make(STAGE.tolist(), order)), "weibull", covariates=["stage"])
        return {name: fit.estimate[name] for name in fit.names[2:]}

    close(contrasts([1, 2, 3]), {"stage[2]": 0.448812, "stage[3]": 0.622738}, atol=5e-7)
    backwards = contrasts([3, 1, 2])
    assert list(backwards) == ["stage[1]", "stage[2]"]
    close(list(backwards.values()), [-0.622738, 0.448812 - 0.622738], atol=1e-6)


def test_a_categorical_keeps_its_labels_and_numbers_stay_numbers():
    assert list(trial(stage=pd.Categorical(STAGE, [3, 1, 2])).groups("stage")) == [3, 1, 2]
    assert list(trial(bin=pd.cut(YEAR, [0, 2, 9, 10])).groups("bin")) == ["(0, 2]", "(2, 9]", "(9, 10]"]
    small, large = (jb.fit(trial(x=YEAR * unit), "weibull", covariates=["x"]) for unit in (1, 10**9))
    close(large.estimate["x"] * 1e9, small.estimate["x"])
    assert list(trial(x=YEAR * 10**9).groups("x")) == [k * 10**9 for k in range(1, 11)]


@pytest.mark.parametrize(
    "label",
    [
        lambda k: decimal.Decimal(2**53 + k),
        lambda k: 2**53 + k,
        lambda k: 2**70 + k,
        lambda k: 2.0**30 + k,
        lambda k: 1 + k * 1e-12,
    ],
    ids=["Decimal", "int64", "long", "float", "fraction"],
)
def test_no_label_is_merged_with_another(label):
    site, arm = np.arange(20) // 2, np.arange(20) // 10
    plain_ids, long_ids = (
        trial(site=site, arm=arm),
        trial(site=[label(int(k)) for k in site], arm=[label(int(k)) for k in arm]),
    )
    assert list(long_ids.groups("site")) == list(map(label, range(10)))

    def draws(sample, **options):
        clusters = jb.bootstrap(sample, AREA, key=0, replicates=9, scheme=jb.schemes.case(cluster="site"), **options)
        return clusters.replicates, jb.compare(sample, AREA, by="arm", key=0, replicates=9, **options).replicates

    for found in (draws(long_ids), draws(long_ids, dtype="float32"), jax.jit(draws)(long_ids)):
        close(found, draws(plain_ids), atol=1e-4)


def test_labels_that_are_spelled_alike_are_refused():
    with pytest.raises(jb.InputError, match="spelled alike"):
        jb.Sample([1, 2], columns={"site": [1, "1"]})


@pytest.mark.parametrize(
    "column",
    [
        pa.chunked_array([pa.array([1]).dictionary_encode(), pa.array([None, 0]).dictionary_encode()]),
        pa.chunked_array([pa.array([1, None, 0]).dictionary_encode(null_encoding="encode")]),
        pa.chunked_array([pa.array(["a", None, "b"]).dictionary_encode()]),
        pl.Series(["a", None, "b"], dtype=pl.Categorical),
        pd.Categorical([1, None, 0]),
        np.array(["a", None, "b"], np.dtypes.StringDType(na_object=None)),
    ],
)
def test_no_missing_value_is_hidden(column):
    for role in ({"event": column}, {"frequency": column}, {"columns": {"arm": column}}):
        with pytest.raises(jb.InputError, match="is missing.* in row 1"):
            jb.Sample([1, 2, 3], **role)


def test_replicates_equal_to_the_null_but_for_rounding_are_ties():
    sample = arms([1, 2], np.arange(7) + 1.5, 10)
    result = jb.compare(sample, jb.survival(20), by="arm", key=0)
    tenths = np.rint(10 * result.replicates)
    close(result.p_value(null=-0.1), 2 * np.mean(tenths >= -1), 1e-9)
    exact = sum(stats.binom(10, 0.8).pmf(k) * stats.binom(10, 0.3).sf(k - 2) for k in range(11))
    within(result.p_value(null=-0.1), 2 * exact, 2 * share_error(exact, 10_000))


def test_values_that_cancel_to_0_tie_in_bc_and_the_double_bootstrap():
    sample, alive = jb.Sample(np.arange(1, 11)), jb.survival(3.5)
    statistics = {"rounded": alive.then(lambda s: s - 0.7), "whole": alive.then(lambda s: jnp.round(10 * s - 7))}
    with quietly():
        double = jb.double_bootstrap(sample, statistics, key=0, replicates=200, inner=50, standard_error=False)
        assert len(np.unique(double.replicates["rounded"][double.replicates["whole"] == 0])) > 1
        close(*double.q.values())
        for method in ("bc", "bca", "smoothed", "double-percentile"):
            close(
                10 * np.array(double["rounded"].interval(method, 0.8)), double["whole"].interval(method, 0.8), atol=1e-9
            )
    assert jb.coverage(([0.1 + 0.2], [1]), 0.3).left == 0


def test_a_supplied_standard_error_is_used_with_clusters():
    sample, scheme = (
        jb.Sample(MADE.time, columns={"arm": np.arange(60) % 2, "site": np.arange(60) % 20}),
        jb.schemes.case(cluster="site"),
    )
    result = jb.compare(sample, AREA, by="arm", key=0, replicates=999, scheme=scheme, standard_error=lambda s, w: 1.0)
    close(result.interval("studentized"), result.interval("basic"))  # as for any constant error

    def whole(s, w):
        return AREA(s, w * s.columns["arm"]) - AREA(s, w * (1 - s.columns["arm"]))

    own = jb.bootstrap(sample, whole, key=0, replicates=99, scheme=jb.schemes.case("arm", "site"))
    close(
        jb.compare(sample, AREA, by="arm", key=0, replicates=99, scheme=scheme).interval("studentized"),
        own.interval("studentized"),
    )


def test_a_one_sided_calibrated_level_is_the_one_that_the_bound_reads():
    double = jb.double_bootstrap(BREAST, AREA, key=0, replicates=400, inner=50)
    error = jb.influence(BREAST, AREA).standard_error
    for side, end in (("lower", 0), ("upper", 1)):
        for method, values in (("double-t", double.roots), ("double-percentile", double.replicates)):
            with quietly():
                level, bound = (
                    read(method, level=0.8, side=side)[end] for read in (double.calibrated_levels, double.interval)
                )
            value = np.sort(values)[int(400 * level + 1e-9) - 1]
            close(bound, double.estimate - error * value if method == "double-t" else value)


def test_limits_that_leave_the_range_name_the_scale_that_would_not():
    fit = jb.fit(jb.Sample([1, 30, 100, 100, 100, 100], [1, 1, 0, 0, 0, 0]), "weibull")
    with warns("'scale': A limit, -3761.7.*scale=\"log\""):
        fit.interval("wald")
    assert fit.interval("wald", scale="log").low["scale"] > 0
    sample, alive = jb.Sample(np.arange(1, 11)), {"alive": jb.survival(1.5)}
    for read in (
        lambda **o: jb.bootstrap(sample, alive, key=0).interval("normal", **o),
        lambda **o: jb.jackknife(sample, alive).interval(**o),
        lambda **o: jb.influence(sample, alive).interval(**o),
    ):
        with warns("'alive'.*range of 0 to 1.*logit"):
            read()
    with warns("range of 0 to 1"):
        jb.exact.survival(sample, 1.5).interval("t")


def test_a_pole_inside_the_interval_gives_an_infinite_end():
    sample, reciprocal = jb.Sample([1, 2, 3, 50]), (lambda x: 1 / x, lambda y: 1 / y)
    boot = jb.bootstrap(sample, jb.mean(), key=0)
    close(boot.interval("basic", scale=reciprocal), [1 / (2 / 14 - 1 / boot.percentile(0.975)), np.inf])
    for low, high in (
        boot.interval("normal", scale=reciprocal),
        jb.jackknife(sample, jb.mean()).interval(scale=reciprocal),
        jb.influence(sample, jb.mean()).interval(scale=reciprocal),
    ):
        assert 0 < low < 14 and high == np.inf
    assert boot.interval("normal", 0.9999, (np.sqrt, np.square)).low == -np.inf  # and not folded back
    with pytest.raises(jb.InputError, match="not monotone"):
        jb.bootstrap(sample, jb.mean().then(lambda mean: mean - 5), key=0).interval("basic", scale=reciprocal)


def at_risk(sample, ticks):
    ax = plt.subplots()[1]
    ax.set_xticks(ticks)
    jb.kaplan_meier(sample).plot(ax)
    (shown,) = numbers(ax)
    plt.close("all")
    return shown


def test_the_numbers_at_risk():
    time = np.array([0.1, 0.2, 0.3, 0.3, 0.3, 0.6, 0.6, 0.7, 0.7, 0.7])
    assert at_risk(jb.Sample(time), 0.1 * np.array([0, 3, 6, 7])) == [10, 8, 5, 3]
    assert at_risk(jb.Sample(time).given_survival_to(0.2), [0.2, 0.6]) == [8, 5]
    assert at_risk(jb.Sample([0.2, 0.5, 0.9], entry=[0, 0, 0.3]), 0.1 * np.array([0, 3, 4])) == [2, 1, 2]


def test_coverage_is_judged_at_the_intervals_own_level(tmp_path):
    def normal_mean(key, n=20):
        influence = jb.influence(jb.simulate(key, n, jb.distributions.Uniform(0, 2)), jb.mean())
        return {"80": influence.interval(level=0.8), "bound": influence.interval(level=0.9, side="lower")}

    for _ in ("computed", "loaded"):
        grid = jb.study(normal_mean, key=0, trials=1000, scenarios={"n": [100]}, checkpoint=tmp_path)
        judged = grid.coverage(1.0)
        assert [(c.level, c.verdict) for c in judged.results[0].values()] == [(0.8, "nominal"), (0.9, "nominal")]
    assert judged.to_frame()["level"].tolist() == [0.8, 0.9]
    with warns("do not say their level"):
        jb.coverage(tuple(grid.results[0]["80"]), 1.0)
    with warns("80% intervals.*level=0.95"):
        jb.coverage(grid.results[0]["80"], 1.0, level=0.95)


def test_an_asymmetry_says_when_it_is_within_monte_carlo_error():
    def verdict(left, right):
        ends = np.repeat([2, -2, 0], [left, right, 1000 - left - right])
        return jb.coverage((ends - 1, ends + 1), 0, level=0.95).verdict

    assert [verdict(29, 20), verdict(30, 20), verdict(40, 10)] == [
        "nominal",
        "asymmetric (within Monte Carlo error)",
        "asymmetric",
    ]


def test_long_labels_print_whole_and_add_two_numbers_a_row():
    sample = trial(site=3 * 10**9 + STAGE)
    assert repr(list(sample.groups("site"))) == "[3000000001, 3000000002, 3000000003]"
    rows = jb.schemes.case().plan(sample, ("site",)).sample
    assert max(leaf.size for leaf in jax.tree.leaves(rows)) == 2 * len(rows)


def test_a_stack_is_never_summarised_along_the_wrong_axis():
    """With as many results as rows or values, the shapes would fit."""
    times = jnp.arange(1.0, 10).reshape(3, 3) ** 2
    for method, statistic in ((jb.jackknife, jb.mean()), (jb.influence, jb.survival([2, 20, 50]))):
        stack = jax.vmap(lambda time, method=method, statistic=statistic: method(jb.Sample(time), statistic))(times)
        with pytest.raises(jb.InputError, match="stack of results"):
            stack.standard_error  # noqa: B018
