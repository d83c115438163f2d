"""The columns of the crossing: every public statistic, scheme, interval method, test and plot.

A statistic joins by a line in `statistics`, and anything else by a line here.
"""

import functools

import jaxboot as jb
from tests.crossing import direct, gradients, hypotheses, keyless, oracles, plots, resampled, statistics, studies
from tests.crossing.designs import all_but
from tests.crossing.direct import clustered, independent, reference
from tests.crossing.hypotheses import DRAWN, answering, log_rank
from tests.crossing.method import Method
from tests.crossing.oracles import PERMUTATIONS, against
from tests.crossing.resampled import FEW, MANY, crossed
from tests.crossing.statistics import BOTH, BUNDLES, CURVE, DIFFERENCE, LIGHT, at_time

ONCE = {"sizes": "largest", "layouts": False}
SMALL_ONLY = {"sizes": "small", "layouts": False}

_RESAMPLING = ("bootstrap", "compare", "Bootstrap.interval", "Comparison.interval", "Comparison.p_value")
_ENTRIES = [entry for bundle in BUNDLES if bundle.contrast is None for entry in bundle.entries]
STATISTICS = [
    *map(resampled.estimated, [*_ENTRIES, *statistics.UNRESAMPLED]),
    *(method for bundle in BUNDLES for method in crossed(bundle, "auto", covers=_RESAMPLING)),
    *(method for bundle in BUNDLES if bundle.heavy for method in crossed(bundle, "percentile")),
    *(method for bundle in BUNDLES if bundle.contrast is None for method in gradients.of_bundle(bundle)),
]

_FROM_REPLICATES = ("normal", "basic", "percentile", "smoothed", "bc", "bca", "expanded", "expanded-bca")
_SHARES = ["survival", "hazard", "incidence", "quartile"]
_TWO = ["survival", "restricted mean"]
_OWN = {"replicates": None}
INTERVALS = [
    *(method for way in _FROM_REPLICATES for method in crossed(CURVE, way, names=_TWO)),
    *(method for way in _FROM_REPLICATES for method in crossed(DIFFERENCE, way, names=_TWO, layouts=False)),
    *crossed(CURVE, "score", names=_SHARES),
    *crossed(DIFFERENCE, "score", names=_SHARES),
    *crossed(CURVE, "rare-event", names=["restricted mean", "time lost"]),
    *crossed(DIFFERENCE, "rare-event", names=["restricted mean", "time lost"]),
    *crossed(LIGHT, "studentized", program="studentized", **ONCE),
    *crossed(LIGHT, "double-percentile", resampled.double_bootstrap, program="double", replicates=FEW, **SMALL_ONLY),
    *crossed(LIGHT, "double-t", resampled.double_bootstrap, covers=("double_bootstrap",), program="double", **ONCE),
    *crossed(
        LIGHT,
        "jackknife",
        resampled.jackknife,
        interval=(),
        covers=("jackknife", "Jackknife.interval"),
        jackknife=None,
        **_OWN,
    ),
    *crossed(
        LIGHT,
        "influence",
        resampled.influence,
        interval=("normal",),
        covers=("influence", "Influence.interval"),
        **_OWN,
    ),
    *crossed(LIGHT, "abc", resampled.influence, program="abc", **_OWN, **ONCE),
    Method("survival band: auto", direct.simultaneous, program="band", replicates=MANY, local=True, sizes="small"),
]


def scheme(name, make, same_units=independent):
    """The light bundle under a scheme other than the design's. `same_units` gives the jackknife's."""
    draw = functools.partial(resampled.bootstrap, scheme=make)
    traits = {"covers": (f"schemes.{name}",), "reference": same_units, "program": name, **ONCE}
    return [
        method
        for way in ("auto", "percentile")
        for method in crossed(LIGHT, f"{way}, {name}", draw, interval=(way,), **traits)
    ]


def _case(data):
    return jb.schemes.case(data.design.strata, data.design.cluster)


def _survey(data):
    return jb.schemes.survey(strata=data.design.strata or "site", cluster=data.design.cluster or "subject")


SCHEMES = [
    *scheme("case", _case, None),
    *scheme("survey", _survey, _survey),
    *scheme("bayesian", lambda data: jb.schemes.bayesian()),
    *scheme("conditional", lambda data: jb.schemes.conditional()),
    *scheme("fixed_censoring", lambda data: jb.schemes.fixed_censoring("limit")),
    *scheme("product_limit", lambda data: jb.schemes.product_limit()),
]

_SURVIVAL = reference("curve", "survival", independent)
CURVES = [
    Method(
        "Kaplan-Meier: limits",
        direct.kaplan_meier,
        ("kaplan_meier", "Curve.interval"),
        "curve",
        local=True,
        jackknife=_SURVIVAL,
    ),
    Method("Kaplan-Meier: score limits", direct.score_curve, (), "curve", jackknife=_SURVIVAL, layouts=False),
    Method("Kaplan-Meier: quartile", direct.curve_quartile, ("Curve.quantile_interval",)),
    Method(
        "Aalen-Johansen: limits",
        direct.aalen_johansen,
        ("aalen_johansen", "Incidence.interval"),
        "curve",
        local=True,
        jackknife=reference("curve", "incidence", independent),
    ),
    Method(
        "Turnbull: estimate", direct.turnbull, ("turnbull",), oracles=(oracles.equals("curve", 1e-4),), **SMALL_ONLY
    ),
    *(
        Method(f"band: {kind}", direct.band(kind), (kind, "exact"), sizes="small")
        for kind in ("hall-wellner", "equal-precision", "renyi")
    ),
    Method("band: Nair's value", direct.band("hall-wellner", "nair"), ("nair", "Curve.band"), sizes="small"),
    Method("band: bootstrap", direct.band("hall-wellner", "bootstrap"), (), "Nair's band", MANY, **SMALL_ONLY),
    Method(
        "exact: survival",
        direct.exact(lambda data: jb.exact.survival(data.sample, data.time)),
        ("exact.survival", "Exact.interval"),
        "curve",
        local=True,
        jackknife=_SURVIVAL,
    ),
    Method(
        "exact: quartile",
        direct.exact(direct.exact_quartile, None, direct.quartile),
        ("exact.quantile",),
        sizes="small",
    ),
    Method("exact: mean", direct.exact(lambda data: jb.exact.mean(data.sample), "t"), ("exact.mean", "t")),
    Method(
        "exact: contrast",
        direct.exact(direct.exact_contrast, None, direct.quartile_gap),
        ("exact.contrast",),
        sizes="small",
    ),
]


def _survival(data):
    return jb.survival(data.time)


def _area(data):
    return jb.restricted_mean(data.time)


def model_bootstraps(name, model, family, **options):
    def statistic(data):
        return model.predict(_area(data), data.patient)

    limits = direct.delta_limits(family, _area, **options)
    return [
        Method(
            f"model bootstrap of {name}: {way}",
            direct.model_bootstrap(model, statistic, way),
            ("model_bootstrap",),
            f"model bootstrap of {name}",
            FEW,
            jackknife=limits,
            **ONCE,
        )
        for way in ("auto", "percentile")
    ]


_COX = reference("Cox", "Cox coefficients", clustered)
_FIT = ("fit", "efron", "Fit.interval", "Fit.ratio_interval", "Fit.p_value")
_RATIOS = (oracles.equals("ratios"),)
FITS = [
    *(
        Method(
            f"Cox fit: {way}",
            direct.fit("cox", way),
            (*_FIT, way),
            "Cox",
            jackknife=_COX,
            oracles=_RATIOS,
            robust_with_id=way == "wald",
        )
        for way in ("auto", "wald", "likelihood-ratio")
    ),
    Method(
        "Cox fit: robust",
        direct.fit("cox", "wald", robust=True),
        (),
        "Cox",
        jackknife=_COX,
        oracles=(oracles.ignores_a_common_drift,),
    ),
    Method(
        "Weibull fit: robust",
        direct.fit("weibull", "wald", robust=True),
        (),
        "Weibull",
        jackknife=direct.weibull_coefficients,
    ),
    *(
        Method(f"{family} fit: auto", direct.fit(family, "auto"), (family,), sizes="small")
        for family in ("weibull", "exponential", "log-normal", "log-logistic")
    ),
    Method(
        "Cox fit: prediction",
        direct.prediction("cox", at_time, robust=True),
        ("Fit.predict", "Prediction.interval"),
        "Cox prediction",
        jackknife=reference("Cox prediction", "Cox prediction", clustered),
    ),
    Method(
        "Cox fit: predicted quartile",
        direct.prediction("cox", lambda data: jb.quantile(0.25)),
        sizes="small",
        robust_with_id=True,
    ),
    Method("Cox fit: far prediction", direct.far_prediction, **SMALL_ONLY),
    Method(
        "Weibull fit: prediction",
        direct.prediction("weibull", _survival, robust=True),
        program="Weibull",
        jackknife=reference("Weibull", "Weibull prediction", clustered),
    ),
    *model_bootstraps("Cox", jb.cox(BOTH, ties="breslow"), "cox", ties="breslow"),
    *model_bootstraps("Weibull", jb.mle("weibull", covariates=BOTH), "weibull"),
]

_PERMUTED = against("permutations", log_rank(**DRAWN))
TESTS = [
    Method("log-rank", answering(log_rank()), ("log_rank",)),
    Method(
        "log-rank: against permutations", answering(log_rank()), (), "log-rank", oracles=(_PERMUTED,), layouts=False
    ),
    Method("log-rank: permuted", answering(log_rank(**DRAWN)), (), "log-rank", PERMUTATIONS, sizes="small"),
    Method("log-rank: rho", answering(log_rank(rho=1)), oracles=(hypotheses.warns_as_the_curve_does,)),
    Method("log-rank: MaxCombo", answering(hypotheses.max_combo), ("max_combo",)),
    Method("log-rank: one cause", answering(log_rank(cause=1))),
    Method(
        "permutation test",
        answering(hypotheses.permutation),
        ("permutation_test",),
        "permutation",
        PERMUTATIONS,
        local=True,
        oracles=(against("the jackknife", hypotheses.area_by_jackknife),),
    ),
    Method(
        "proportional hazards",
        answering(hypotheses.proportional_hazards),
        ("Fit.proportional_hazards",),
        oracles=(hypotheses.warns_as_the_curve_does,),
    ),
    Method(
        "goodness of fit", hypotheses.goodness_of_fit, ("Curve.goodness_of_fit",), oracles=(oracles.equals("p-value"),)
    ),
    gradients.of_test("log-rank", hypotheses.traced_log_rank),
    gradients.of_test("likelihood ratio", hypotheses.traced_likelihood_ratio),
    gradients.of_test("proportional hazards", hypotheses.traced_proportional_hazards),
]

STUDIES = [
    Method("survival: error rate", studies.error_rate, (), "rate", oracles=(oracles.at_most("level"),), **SMALL_ONLY),
    Method("audit: truth", studies.audit_truth, ("audit",), "audit", oracles=(oracles.at_most("truth"),), **SMALL_ONLY),
    Method("power", studies.power, ("power",), oracles=(oracles.equals("verdicts"),), **SMALL_ONLY),
]


def plot(name, run, *classes, program=None, also=(), oracle=plots.draws_them, skips=()):
    covers = (*(f"{owner}.plot" for owner in classes), *also)
    return Method(f"plot: {name}", run, covers, program, oracles=(oracle,), skips=skips, **SMALL_ONLY)


def _cox(data):
    return direct.fitted(data, "cox")


PLOTS = [
    plot("curve", plots.of_interval(plots.curve), "Curve"),
    plot("counts", plots.counts, oracle=oracles.equals("counts")),
    plot("groups", plots.groups, also=["plot_curves"]),
    plot("incidence", plots.of_interval(plots.incidence), "Incidence"),
    plot(
        "incidences",
        plots.of_numbers(
            lambda data: jb.aalen_johansen(data.sample), lambda all: tuple(all[1].interval()), stacked=False
        ),
        "Incidences",
    ),
    plot("band", plots.of_numbers(lambda data: plots.curve(data).band(), lambda band: (band.low, band.high)), "Band"),
    plot(
        "Turnbull", plots.of_numbers(lambda data: jb.turnbull(data.sample), lambda fit: fit.survival[:-1]), "Turnbull"
    ),
    plot("exact", plots.of_interval(direct.exact_quartile), "Exact"),
    plot("distribution", plots.replicates(CURVE, "survival", "distribution"), "Bootstrap", program="curve"),
    plot("intervals", plots.replicates(CURVE, "restricted mean", "forest"), program="curve"),
    plot("contrast", plots.replicates(DIFFERENCE, "survival", "forest"), "Comparison", program="difference"),
    plot(
        "double",
        plots.of_interval(lambda data: plots.light(resampled.double_bootstrap)(data)["survival"]),
        "DoubleBootstrap",
        program="double",
    ),
    plot(
        "jackknife",
        plots.of_numbers(
            plots.light(resampled.jackknife), lambda found: found.influence["survival"], quantity="survival"
        ),
        "Jackknife",
        program="light",
    ),
    plot(
        "influence",
        plots.of_numbers(plots.light(resampled.influence), lambda found: found.values["survival"], quantity="survival"),
        "Influence",
        program="light",
    ),
    plot("keyless: contrast", plots.of_interval(keyless.compared), "InfluenceComparison", program="keyless"),
    plot("forest", plots.forest, "Fit"),
    plot("prediction", plots.of_interval(plots.predicted_curve), "Prediction"),
    plot(
        "Schoenfeld",
        plots.of_numbers(
            lambda data: _cox(data).proportional_hazards(), lambda test: test.residuals["x"], quantity="x"
        ),
        "ProportionalHazards",
    ),
    plot("test", plots.of_numbers(lambda data: jb.log_rank(data.sample, "group"), lambda test: test.statistic), "Test"),
    plot(
        "ranking",
        plots.of_numbers(
            lambda data: jb.rank_families(data.sample),
            lambda ranking: [aic - min(ranking.aic.values()) for aic in ranking.aic.values()],
        ),
        "Ranking",
        also=["rank_families"],
    ),
    plot(
        "validation",
        plots.of_numbers(plots.validation, lambda scores: scores.corrected),
        "Validation",
        also=["validate"],
        program="validation",
        skips=all_but("ordinary", "whole years", "rare cause", "ten clusters", "raw units"),
    ),
    plot("audit", plots.audit, "Audit", program="audit"),
    plot(
        "adjusted band",
        plots.adjusted_band,
        program="adjusted band",
        oracle=oracles.equals("drawn"),
        skips=all_but("ordinary", "late entrants", "ten clusters"),
    ),
]

METHODS = [*STATISTICS, *INTERVALS, *keyless.METHODS, *SCHEMES, *CURVES, *FITS, *TESTS, *STUDIES, *PLOTS]
