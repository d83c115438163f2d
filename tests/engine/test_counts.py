import jax
import numpy as np
import pytest
from scipy import stats

import jaxboot as jb
from jaxboot.engine import platforms
from jaxboot.engine.cells import Place
from tests.support import BREAST, MEN, close, within

SIDES = ("left", "right")


def by_definition(key, replicate, n):
    """The documented stream, in Python's own integers."""
    golden, word = 0x9E3779B97F4A7C15, 2**64

    def mix(z):
        z %= word
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % word
        z = (z ^ z >> 27) * 0x94D049BB133111EB % word
        return z ^ z >> 31

    base = mix(mix(key + golden) + golden)
    start = mix(base + golden * (replicate << 32 | 2**32 - 1))
    salt = mix(start + mix(base + golden))
    return np.bincount([mix((start + golden * j) % word ^ salt) * n >> 64 for j in range(n)], minlength=n)


@pytest.mark.parametrize("n", [1, 5, 97, 300, 3000])
def test_the_stream_is_the_documented_one(n):
    counts = jb.counts(jb.Sample(np.arange(n)), key=2**40 + 7, replicates=70)
    for replicate in (0, 1, 69):
        assert (counts[replicate] == by_definition(2**40 + 7, replicate, n)).all()


def test_the_streams_are_pinned():
    """Stored studies depend on these."""
    five = jb.Sample([1, 2, 3, 4, 5])
    assert jb.counts(five, key=0, replicates=2).tolist() == [[1, 1, 0, 2, 1], [3, 0, 2, 0, 0]]
    assert jb.counts(five, key=0, replicates=1, inner=2).tolist() == [[[2, 0, 0, 2, 1], [1, 2, 0, 2, 0]]]
    assert jb.counts(jb.Sample([1, 2, 3], frequency=[10**6, 300, 70]), key=0, replicates=1).tolist() == [
        [1000017, 284, 69]
    ]
    close(jb.simulate(0, 2, jb.distributions.Exponential(1)).time, [0.7220154606610427, 2.5742115585684324])


def test_counts_depend_on_the_key_and_the_replicate_alone():
    counts = jb.counts(MEN, key=3, replicates=1500)
    assert counts.shape == (1500, 97) and isinstance(counts, np.ndarray)
    assert (jb.counts(MEN, key=3, replicates=40) == counts[:40]).all()
    for options in ({"batch_size": 1}, {"batch_size": 37}, {"key": jax.random.key(3)}, {"key": jax.random.PRNGKey(3)}):
        assert (jb.counts(MEN, **{"key": 3, "replicates": 1500, **options}) == counts).all()
    for x64 in (False, True):  # traced calls are not padded
        with jax.enable_x64(x64):
            assert (jax.jit(lambda s, k: jb.counts(s, key=k, replicates=1500))(MEN, 3) == counts).all()
    assert (jax.vmap(lambda k: jb.counts(MEN, key=k, replicates=40))(np.array([1, 3]))[1] == counts[:40]).all()
    with platforms.using("gpu"):
        assert (jb.counts(MEN, key=3, replicates=1500, batch_size=500) == counts).all()


def test_frequencies_draw_as_the_repeated_rows_do():
    frequency = np.array([3, 0, 1, 70, 2])
    rows = jb.counts(jb.Sample(np.repeat(np.arange(5), frequency)), key=1, replicates=50)
    expected = rows @ np.repeat(np.eye(5, dtype=int), frequency, axis=0)
    assert (jb.counts(jb.Sample(np.arange(5), frequency=frequency), key=1, replicates=50) == expected).all()
    traced = jax.jit(lambda f: jb.counts(jb.Sample(np.arange(5), frequency=f), key=1, replicates=50))
    assert (traced(frequency) == expected).all()


def test_counts_are_multinomial_and_independent():
    n, draws = 6, 200_000
    sample = jb.Sample(np.arange(n))
    counts, other = (jb.counts(sample, key=key, replicates=draws) for key in (0, 1))
    patterns, seen = np.unique(counts, axis=0, return_counts=True)
    assert len(patterns) == 462
    assert stats.chisquare(seen, draws * stats.multinomial(n, [1 / n] * n).pmf(patterns)).pvalue > 1e-3
    within(counts.mean(0), 1, np.sqrt((1 - 1 / n) / draws))
    products = (counts[:, :, None] - 1.0) * (counts[:, None] - 1.0)
    within(products.mean(0), np.eye(n) - 1 / n, products.std(0) / np.sqrt(draws))
    for first, second in ((counts[1:], counts[:-1]), (counts, other), (counts[1:], other[:-1])):
        within(np.corrcoef(first.T, second.T)[:n, n:], 0, 1 / np.sqrt(draws))


def test_inner_counts_are_multinomial_about_their_parent():
    outer, inner = jb.counts(BREAST, key=0, replicates=3), jb.counts(BREAST, key=0, replicates=3, inner=20_000)
    assert (inner.sum(-1) == 32).all()
    within(inner.mean(1), outer, np.sqrt(outer * (1 - outer / 32) / 20_000))
    assert (jb.counts(BREAST, key=0, replicates=2, inner=10) == inner[:2, :10]).all()


@pytest.mark.optimized
@pytest.mark.parametrize("sizes", [[1, 2, 15, 16, 17, 255, 256, 4000, 30_000], [3, 10**9, 5 * 10**8, 70_000]])
def test_cell_counts_are_exactly_multinomial(sizes):
    sizes, total = np.array(sizes), sum(sizes)
    draws = 100_000 if total < 10**6 else 1_500
    counts = jb.counts(jb.Sample(np.arange(len(sizes)), frequency=sizes), key=0, replicates=draws)
    assert (counts.sum(1) == total).all()
    for cell in [*([i] for i in range(len(sizes))), [0, 1], [2, 3]]:
        law = stats.binom(total, sizes[cell].sum() / total)
        edges = np.unique(law.ppf(np.linspace(20 / draws, 1 - 20 / draws, 30)))
        seen = np.bincount(np.searchsorted(edges, counts[:, cell].sum(1)), minlength=len(edges) + 1)
        assert stats.chisquare(seen, draws * np.diff([0, *law.cdf(edges), 1])).pvalue > 1e-4
    scaled = (counts - sizes) / np.sqrt(sizes)
    products, roots = scaled[:, :, None] * scaled[:, None], np.sqrt(sizes / total)
    within(products.mean(0), np.eye(len(sizes)) - np.outer(roots, roots), products.std(0) / np.sqrt(draws))
    within(np.corrcoef(scaled[1:, -1], scaled[:-1, -1])[0, 1], 0, 1 / np.sqrt(draws))


def test_tied_rows_switch_to_cells_and_other_calls_do_not():
    rng = np.random.default_rng(0)
    sample = jb.Sample(rng.integers(1, 30, 20_000), rng.random(20_000) < 0.7, columns={"x": rng.random(20_000)})
    cells, sizes = np.unique(np.stack([sample.time, sample.event]), axis=1, return_counts=True)
    area = jb.restricted_mean(20)

    def run(sample, statistic=area, **options):
        return jb.bootstrap(sample, statistic, key=0, replicates=6, **options).replicates

    merged, by_rows = run(sample), run(sample, scheme=jb.schemes.case(merge_ties=False))
    assert not np.allclose(merged, by_rows, rtol=1e-6)
    close(run(jb.Sample(*cells, frequency=sizes), batch_size=4), merged)
    with platforms.using("gpu"):
        close(run(sample, batch_size=4), merged)
    counts = jb.counts(sample, key=0, replicates=6)
    close([area(sample, row) for row in counts], merged)
    within(counts.var(), 1, np.sqrt(3 / counts.size))  # spread over the rows, as Poisson(1) counts are

    def column_mean(s, w):
        return w @ s.columns["x"] / w.sum()

    close(run(sample, {"area": area, "x": column_mean})["area"], by_rows)
    close([area(sample, row) for row in jb.counts(sample, key=0, replicates=6, statistic=column_mean)], by_rows)
    with jax.enable_x64(True):
        close(jax.jit(run)(sample), by_rows)


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_guide_table_agrees_with_a_search_or_asks_for_one(place):
    table = Place.of(np.arange(16, dtype=np.int32), 0.997, place)
    at_entries = np.clip(table.coarse[:, :, None] + np.array([[[-1, 0, 1]]]), 0, 2**31 - 2).reshape(16, -1)
    levels = np.hstack([at_entries, np.random.default_rng(0).integers(0, 2**31 - 1, (16, 5000))]).astype(np.int32)
    found = np.asarray(jax.jit(lambda t, levels: t.guide.passed(t.digit, levels))(table, levels))
    below, up_to = (np.array([np.searchsorted(*pair, side) for pair in zip(table.coarse, levels)]) for side in SIDES)
    assert ((found == -1) | (found == below) & (found == up_to)).all()
    assert (found[:, -5000:] == -1).mean() < 1e-3
