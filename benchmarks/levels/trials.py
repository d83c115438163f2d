"""One trial of each part of the study. Each gives `{(quantity, method): (interval, truth)}`."""

import jax.numpy as jnp
import numpy as np

import jaxboot as jb
from benchmarks.levels.designs import FIRST_CAUSE, HAZARD_RATIO, TIME_RATIO

SHARES = np.array([0.25, 0.5])
RESAMPLED = ("percentile", "bca", "expanded", "expanded-bca")


def _of_curves(world):
    """Each statistic, with its value as a function of the group's relative hazard."""
    times = world.quantile(SHARES)
    return {
        "survival": (jb.survival(times), lambda hazard: (1 - SHARES) ** hazard),
        "incidence": (jb.cumulative_incidence(times[1], 1), lambda hazard: FIRST_CAUSE * (1 - 0.5**hazard)),
        "quantile": (jb.quantile(SHARES), lambda hazard: world.quantile(SHARES, hazard)),
    }


def _judged(world, key, n, named, methods, replicates):
    statistic, found = {name: pair[0] for name, pair in named.items()}, {}
    options, causes = {"key": key, "replicates": replicates}, "incidence" in named
    two = world.sample(key, n, 2, causes=causes)
    results = {
        "": (jb.bootstrap(world.sample(key, n, causes=causes), statistic, **options), lambda first, _: first),
        ", difference": (jb.compare(two, statistic, by="arm", **options), lambda first, other: other - first),
        ", ratio": (jb.compare(two, statistic, by="arm", kind="ratio", **options), lambda first, other: other / first),
    }
    for words, (result, contrast) in results.items():
        for method in methods:
            low, high = result.interval(method)
            for name, (_, value) in named.items():
                found[name + words, method] = (low[name], high[name]), contrast(value(1.0), value(HAZARD_RATIO))
    return found


def scores(world, key, n):
    """These intervals need no replicates."""
    return _judged(world, key, n, _of_curves(world), ["auto"], 1)


def heights(world, key, n):
    return _judged(world, key, n, _of_curves(world), ["percentile", "bca"], 399)


def areas(world, key, n):
    tau = world.quantile(0.5)
    named = {"restricted mean": (jb.restricted_mean(tau), lambda hazard: world.area(tau, hazard))}
    return _judged(world, key, n, named, ("auto", *RESAMPLED), 599)


def bands(world, key, n):
    """Simultaneous limits at eight times, up to the median."""
    shares = np.linspace(0.1, 0.5, 8)
    result = jb.compare(world.sample(key, n, 2), jb.survival(world.quantile(shares)), by="arm", key=key, replicates=599)
    truth, found = (1 - shares) ** HAZARD_RATIO - (1 - shares), {}
    for method in ("auto", "percentile"):
        low, high = result.interval(method, simultaneous=True)
        found["band for a difference of curves", method] = ((low - truth).max(), (high - truth).min()), 0.0
    return found


def _models(world, key, n, family):
    """A sample, and the name and true value of each parameter of its fit."""
    if family == "cox":
        return world.sample(key, n, 2), {"arm": ("Cox coefficient", np.log(HAZARD_RATIO))}
    spread = (
        {"shape": ("parametric shape", world.shape)} if family == "weibull" else {"sigma": ("parametric shape", 1.0)}
    )
    return world.sample(key, n, 2, accelerated=True), {"arm": ("parametric coefficient", np.log(TIME_RATIO)), **spread}


def _by_parameter(intervals, parameters, words):
    return {
        (name + words, method): ((low[part], high[part]), jnp.asarray(truth))
        for method, (low, high) in intervals.items()
        for part, (name, truth) in parameters.items()
    }


def fits(world, key, n, family):
    sample, parameters = _models(world, key, n, family)
    fit = jb.fit(sample, family, covariates=["arm"])
    return _by_parameter({m: fit.interval(m) for m in ("auto", "wald", "likelihood-ratio")}, parameters, ", by jb.fit")


def refits(world, key, n, family):
    sample, parameters = _models(world, key, n, family)
    model = jb.cox(["arm"]) if family == "cox" else jb.mle(family, covariates=["arm"])
    boot = jb.bootstrap(sample, model, key=key, replicates=399)
    return _by_parameter({m: boot.interval(m) for m in ("studentized", *RESAMPLED)}, parameters, ", resampled")
