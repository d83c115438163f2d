"""What a subclass of `Statistic` sees, and what it may say."""

import jax
import numpy as np

import jaxboot as jb
from jaxboot.errors import public
from jaxboot.schemes.base import Units
from jaxboot.statistics.replicate import Replicate
from jaxboot.trees import pytree
from tests.support import FIVE, MEN, close


def test_counts_and_sampling_weights_are_kept_apart():
    counts, sampling = np.array([2, 0, 1, 1, 1]), np.array([0.5, 9, 2, 1, 4])
    row = Replicate(FIVE, counts, sampling_weights=sampling)
    close((row.counts, row.weights), (counts, [1, 0, 2, 1, 4]))
    close(row.survival, [7 / 8, 7 / 8, 5 / 8, 5 / 8, 5 / 8])
    with jax.enable_x64(True):
        error = jax.jit(public(lambda c, w: jb.survival(7).error(Replicate(FIVE, c, sampling_weights=w), Units())))
        expected = np.sqrt(counts @ (sampling * ((FIVE.time > 7) - 5 / 8) / 8) ** 2)  # of a weighted share
        close([error(counts, sampling), error(counts, 10 * sampling)], [expected] * 2)


def test_a_subclass_written_for_an_earlier_release_keeps_its_say():
    @pytree
    class Cautious(jb.Statistic):
        def value(self, row):
            return row.read(row.survival, np.float64(1000), 1.0)

        def error(self, row, units):
            return 2 * super().error(row, units)

        def footprint(self, rows):
            return 2 * super().footprint(rows)

    doubled, usual = (
        jb.double_bootstrap(MEN, s, key=0, replicates=4, inner=4) for s in (Cautious(), jb.survival(1000))
    )
    close(2 * doubled.roots, usual.roots)
    assert doubled.recipe.replicates == 4
