"""Each copy of a matched set is a stratum of its own."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from tests.support import close

BY_PAIR, COX = jb.schemes.case(cluster="pair"), jb.cox(["exposed"], strata="pair")


def pairs(count, exposed_first):
    first = np.arange(count) < exposed_first
    columns = {"exposed": np.concatenate([first, ~first]).astype(float), "pair": np.tile(np.arange(count), 2)}
    return jb.Sample(np.repeat([1, 2], count), np.repeat([1, 0], count), columns=columns)


def test_a_replicate_of_pairs_has_the_ratio_of_its_discordant_pairs():
    sample = pairs(2_000, 1_500)
    boot = jb.bootstrap(sample, COX, key=0, replicates=1_000, scheme=BY_PAIR)["exposed"]
    counts = jb.counts(sample, key=0, replicates=1_000, scheme=BY_PAIR)
    wins = counts @ (sample.event * sample.columns["exposed"])
    close(boot.replicates, np.log(wins / (2_000 - wins)), 1e-7)
    close(np.exp(boot.interval("auto")), [2.71, 3.32], 4 * 0.0044)  # Monte Carlo errors of such a percentile


def sets():
    """Twelve sets of four with tied times, and two strata that span many clusters."""
    rng = np.random.default_rng(0)
    member = np.concatenate([np.repeat(range(12), 4), 12 + np.arange(24) % 2])
    cluster = np.concatenate([np.repeat(range(12), 4), 12 + np.arange(24) // 2])
    columns = {"x": rng.normal(size=72), "set": member, "cluster": cluster}
    return jb.Sample(rng.integers(1, 4, 72), rng.random(72) < 0.8, columns=columns)


def test_replicates_are_the_statistics_of_samples_whose_copies_are_renamed():
    sample, scheme = sets(), jb.schemes.case(cluster="cluster")
    built_in = {"cox": jb.cox(["x"], strata="set")["x"], "concordance": jb.concordance("x", strata="set")}

    def renamed(counts):
        rows = np.repeat(np.arange(72), counts)
        copy, member = np.concatenate([np.arange(count) for count in counts]), sample.columns["set"][rows]
        columns = {"x": sample.columns["x"][rows], "set": member + 100 * copy * (member < 12)}
        return jb.estimate(jb.Sample(sample.time[rows], sample.event[rows], columns=columns), built_in)

    expected = [renamed(counts) for counts in jb.counts(sample, key=0, replicates=5, scheme=scheme)]
    expected = jax.tree.map(lambda *values: np.array(values), *expected)
    close(jb.bootstrap(sample, built_in, key=0, replicates=5, scheme=scheme).replicates, expected, 1e-7)
    own = jb.bootstrap(sample, lambda *row: built_in["cox"](*row), key=0, replicates=5, scheme=scheme)
    close(own.replicates, expected["cox"], 1e-7)


def test_the_jackknife_and_influence_values_of_pairs_are_binomial():
    sample, error = pairs(40, 30), np.sqrt(1 / 30 + 1 / 10)
    close(jb.influence(sample, COX, scheme=BY_PAIR).standard_error["exposed"], error, 1e-7)
    deleted = np.unique(jb.jackknife(sample, COX, scheme=BY_PAIR).replicates["exposed"].round(7))
    close(deleted, np.log([29 / 10, 30 / 9]), 1e-6)


def test_parting_the_sets_warns():
    for parting in (jb.influence, lambda *given: jb.bootstrap(*given, key=0, replicates=20)):
        with pytest.warns(jb.InferenceWarning, match="taken one by one.*cluster='pair'"):
            parting(pairs(40, 30), COX)
