"""The pass that stores no curve, in each layout, against a curve that NumPy computes by distinct times."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.calling import standard
from tests import plain
from tests.support import MADE, close, quietly


def lifetimes(n, *, late=False, deaths=0.7):
    rng = np.random.default_rng(n)
    time = 0.01 + rng.exponential(size=n).round(3)
    entry = (time * rng.random(n) * (rng.random(n) < 0.3)).round(3) * 0.9 if late else None
    columns = {"arm": rng.integers(0, 2, n), "site": rng.integers(0, 3, n), "family": rng.permutation(n) // 3}
    return jb.Sample(time, rng.random(n) < deaths, entry=entry, columns=columns)


def by_times(sample, counts):
    time, event, entry = plain.repeated(sample, counts)
    times, cell = np.unique(time, return_inverse=True)
    at_risk = np.searchsorted(np.sort(entry), times) - np.searchsorted(time, times)
    curve = np.append(1, np.cumprod(1 - np.bincount(cell, event) / at_risk))
    crossed = times[curve[1:] <= 0.5 + 1e-10]
    return {
        "median": crossed[0] if len(crossed) else np.inf,
        "closed": crossed[0] if len(crossed) else times[-1],
        "s": curve[np.sum(times <= 1)],
        "area": np.diff(np.minimum([0, *times, np.inf], 1.5)) @ curve,
    }


STATISTICS = {
    "median": jb.median(),
    "closed": jb.median(tail="last"),
    "s": jb.survival(1),
    "area": jb.restricted_mean(1.5),
}
CASES = {
    "wide": (lifetimes(300), ("median", "s"), {}),
    "wide, late entry": (lifetimes(300, late=True), ("median", "area"), {}),
    "wide, seldom reached": (lifetimes(120, deaths=0.15), ("median", "closed"), {}),
    "strips": (lifetimes(1500), ("median", "area"), {"batch_size": 1}),
    "strips, late entry": (lifetimes(1500, late=True), ("median", "s"), {"batch_size": 1}),
    "strips, seldom reached": (lifetimes(1500, deaths=0.09), ("median", "closed"), {"batch_size": 1}),
    "strips, clusters": (lifetimes(1500), ("s",), {"batch_size": 1, "scheme": jb.schemes.case(cluster="family")}),
}


@pytest.mark.parametrize("sample, names, options", CASES.values(), ids=CASES)
def test_each_layout_against_numpy(sample, names, options):
    with quietly():
        boot = jb.bootstrap(sample, {name: STATISTICS[name] for name in names}, key=1, replicates=20, **options)
    counts = jb.counts(sample, key=1, replicates=20, scheme=options.get("scheme", jb.schemes.case()))
    expected = [by_times(sample, row) for row in (np.ones(len(sample)), *counts)]
    for name in names:
        close([boot.estimate[name], *boot.replicates[name]], [row[name] for row in expected])
    if "closed" in names:
        assert 0 < np.isinf(boot.replicates["median"]).sum() < 20


@pytest.mark.parametrize("size", [None, 1], ids=["own rows", "strips"])
def test_groups_against_numpy(size):
    sample = lifetimes(1500, late=True)
    found = jb.compare(sample, STATISTICS["area"], by="arm", key=2, replicates=8, batch_size=size).replicates
    arm, counts = sample.columns["arm"], jb.counts(sample, key=2, replicates=8, scheme=jb.schemes.case("arm"))
    close(found, [by_times(sample, row * arm)["area"] - by_times(sample, row * (1 - arm))["area"] for row in counts])


def test_the_areas_gradient_is_the_curve():
    sample = lifetimes(60)

    def areas(tau):
        return jb.bootstrap(sample, jb.restricted_mean(tau), key=0, replicates=5).replicates

    with jax.enable_x64(True):
        found = jax.jit(jax.jacfwd(areas))(1.0)
    close(found, [by_times(sample, row)["s"] for row in jb.counts(sample, key=0, replicates=5)])


def greenwood_error(sample, counts, tau):
    time, event, _ = plain.repeated(sample, counts)
    times, cell = np.unique(time, return_inverse=True)
    deaths, at_risk = np.bincount(cell, event), len(time) - np.searchsorted(time, times)
    strips = np.diff(np.minimum([*times, np.inf], tau)) * np.cumprod(1 - deaths / at_risk)
    terms = (strips[i:].sum() ** 2 * d / (n * (n - d)) for i, (d, n) in enumerate(zip(deaths, at_risk)) if n > d)
    return np.sqrt(sum(terms))


def test_the_areas_error_and_its_gradient_are_greenwoods():
    """Times are tied, and in some replicates the curve reaches 0 before `tau`."""
    exact = lifetimes(25)
    sample = jb.Sample(np.ceil(4 * exact.time) / 4, exact.event)

    @standard()
    def errors(tau):
        return jb.bootstrap(sample, jb.restricted_mean(tau), key=0, replicates=30)._standard_errors().replicates

    def expected(tau):
        return np.array([greenwood_error(sample, row, tau) for row in jb.counts(sample, key=0, replicates=30)])

    close(errors(2.1), expected(2.1))
    with jax.enable_x64(True):
        close(jax.jit(jax.jacrev(errors))(2.1), (expected(2.1 + 1e-6) - expected(2.1 - 1e-6)) / 2e-6, atol=1e-8)


def test_refits_with_many_covariates_equal_fits_to_the_repeated_rows():
    extra = dict(zip("abcd", np.random.default_rng(0).normal(size=(4, len(MADE)))))
    sample = jb.Sample(MADE.time, MADE.event, columns={"age": MADE.columns["age"], **extra})
    names = list(sample.columns)
    boot = jb.bootstrap(sample, jb.mle("weibull", covariates=names), key=0, replicates=5)
    for i, row in enumerate(jb.counts(sample, key=0, replicates=5)):
        rows = np.repeat(np.arange(len(sample)), row)
        again = jb.Sample(sample.time[rows], sample.event[rows], columns={n: sample.columns[n][rows] for n in names})
        close({n: v[i] for n, v in boot.replicates.items()}, jb.fit(again, "weibull", covariates=names).estimate, 1e-6)
