"""Methods with limits of their own: curves, bands, the exact bootstrap, fits and their predictions."""

import numpy as np

import jaxboot as jb
from tests.crossing import resampled, statistics
from tests.crossing.designs import RELAPSE
from tests.crossing.listening import shared
from tests.crossing.method import Answer, flat, limits_of
from tests.crossing.statistics import BOTH


def independent(data):
    """The scheme of a method that knows nothing of strata and clusters."""
    return jb.schemes.case()


def clustered(data):
    """The scheme of a fit, which takes clusters but has no strata to draw within."""
    return jb.schemes.case(cluster=data.design.cluster)


def reference(bundle_name, name, scheme):
    """The jackknife's limits of one statistic of a bundle, under `scheme` where that differs from the design's."""
    bundle = next(bundle for bundle in statistics.BUNDLES if bundle.name == bundle_name)
    entry = next(entry for entry in bundle.entries if entry.name == name)

    def limits(data):
        is_usual = not data.design.survey and scheme(data) == data.scheme
        return resampled.jackknife_limits(bundle, entry, data, None if is_usual else scheme)

    return limits


def _at_time(data, curve):
    """A curve's table at the time that is read."""

    def interval(level):
        row = curve.to_frame(level, times=[data.time])
        return np.asarray(row["low"]), np.asarray(row["high"])

    return Answer(flat(curve(data.time)), limits_of(interval))


def kaplan_meier(data):
    return _at_time(data, jb.kaplan_meier(data.sample))


def score_curve(data):
    curve = jb.kaplan_meier(data.sample)
    row = np.searchsorted(curve.time, data.time, "right") - 1
    limits = limits_of(lambda level: [end[row] for end in curve.interval(level, method="score")])
    return Answer(flat(curve.survival[row]), limits)


def aalen_johansen(data):
    return _at_time(data, jb.aalen_johansen(data.sample)[RELAPSE])


def curve_quartile(data):
    curve = jb.kaplan_meier(data.sample)
    return Answer(flat(curve.quantile(0.25)), limits_of(lambda level: curve.quantile_interval(0.25, level)))


def turnbull(data):
    """With exact times it is the Kaplan-Meier curve."""
    found = jb.turnbull(data.sample)(data.time)
    return Answer(
        flat(found), evidence={"S": (np.round(found, 5), np.round(jb.kaplan_meier(data.sample)(data.time), 5))}
    )


def band(kind, critical="exact"):
    def run(data):
        curve = jb.kaplan_meier(data.sample)
        limits = limits_of(lambda level: curve.band(kind, level, critical=critical)(data.time))
        return Answer(flat(curve(data.time)), limits)

    return run


def simultaneous(data):
    """A band from the bootstrap, of which the first time comes before any death."""
    times = data.time * np.array([1e-4, 0.5, 1])
    boot = jb.bootstrap(data.sample, jb.survival(times), key=0, replicates=2000, scheme=data.scheme, progress=False)
    return Answer(flat(boot.estimate), limits_of(lambda level: boot.interval("auto", level, simultaneous=True)))


def exact(make, method=None, estimate=None):
    """By default the estimate is the distribution's mean."""

    def run(data):
        result = make(data)
        return Answer(
            flat(estimate(data) if estimate else result.mean), limits_of(lambda level: result.interval(method, level))
        )

    return run


def exact_quartile(data):
    return jb.exact.quantile(data.sample, 0.25)


def quartile(data):
    return jb.estimate(data.sample, jb.quantile(0.25, tail="last"))


def quartile_gap(data):
    groups = jb.estimate(data.sample, jb.per_group(jb.quantile(0.25, tail="last"), "group"))
    return groups[0] - groups[1]


def exact_contrast(data):
    return jb.exact.contrast(list(data.sample.groups("group").values()), p=0.25)


def fitted(data, family, *, stratified=True, **options):
    if family == "cox" and stratified:
        options["strata"] = data.sets

    def fit():
        return jb.fit(data.sample, family, covariates=BOTH, cluster=data.design.cluster, **options)

    return shared(data.memo, ("fit", family, *options.items()), fit)


def fit(family, method, **options):
    """The coefficients, with their limits and p-values."""

    def run(data):
        result = fitted(data, family, **options)

        def coefficients(values):
            return [values[name] for name in BOTH]

        limits = limits_of(lambda level: map(coefficients, result.interval(method, level)))
        answer = Answer(flat(coefficients(result.estimate)), limits, flat(coefficients(result.p_value(method))))
        ratios = [flat(coefficients(end)) for end in result.ratio_interval(method)]
        answer.evidence = {"the ratios' limits": (ratios, np.exp(limits[0.95]))}
        return answer

    return run


def weibull_coefficients(data):
    """The jackknife's limits, less those of the family's own parameters, which sort between the two."""
    return [end[[0, -1]] for end in reference("Weibull", "Weibull parameters", clustered)(data)]


def prediction(family, statistic, **options):
    def run(data):
        found = fitted(data, family, stratified=False, **options).predict(statistic(data), data.patient)
        return Answer(flat(found.estimate), limits_of(found.interval))

    return run


def far_prediction(data):
    """For a subject so far out that the survival underflows, though its upper limit does not."""
    result, patient = fitted(data, "cox", stratified=False), data.patient
    hazard = result.predict(jb.cumulative_hazard(data.time), patient).estimate
    if not hazard > 0:
        return Answer()
    patient = {**patient, "x": patient["x"] + np.log(900 / hazard) / result.estimate["x"]}
    found = result.predict(jb.survival(data.time), patient)
    return Answer(flat(found.estimate), limits_of(found.interval))


def model_bootstrap(model, statistic, method):
    def run(data):
        def draw():
            options = {"model": model, "key": 0, "replicates": resampled.FEW, "progress": False}
            return jb.model_bootstrap(data.sample, statistic(data), **options)

        boot = shared(data.memo, ("model bootstrap", id(model)), draw)
        return Answer(flat(boot.estimate), limits_of(lambda level: boot.interval(method, level)))

    return run


def delta_limits(family, statistic, **options):
    """What stands in for the jackknife under a model: the delta method's limits, robust to Breslow's ties."""

    def limits(data):
        found = jb.fit(data.sample, family, covariates=BOTH, robust=family == "cox", **options).predict(
            statistic(data), data.patient
        )
        return [flat(found.estimate) + z * flat(found.standard_error) for z in (-1.96, 1.96)]

    return limits
