import re
import signal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import platforms
from tests.support import BREAST, LOGLOGISTIC, MEN, close, compilations, output_of, start_python

CURVE = {
    "survival": jb.survival([0.5, 1.0]),
    "hazard": jb.cumulative_hazard(1.0),
    "median": jb.median(tail="last"),
    "winsorized": jb.winsorized_mean(0.1),
    "huber": jb.huber(0.3),
}


def drawn(n, seed=0, **more):
    rng = np.random.default_rng(seed)
    time = 0.1 + rng.exponential(size=n).round(2)
    return jb.Sample(time, rng.random(n) < 0.8, **{name: make(time, rng) for name, make in more.items()})


def late(time, rng):
    return time * rng.random(len(time)) * (rng.random(len(time)) < 0.5)


def test_new_data_keys_counts_and_parameters_compile_nothing():
    jb.bootstrap(drawn(90), jb.trimmed_mean(0.1), key=0, replicates=100)
    with compilations() as seen:
        boot = jb.bootstrap(drawn(90, 1), jb.trimmed_mean(0.2), key=jax.random.key(5), replicates=54_321)
        boot.interval("bc"), repr(boot)
    assert "jit(block)" not in seen


def test_fifty_subgroups_compile_at_most_five_programs():
    with compilations() as seen:
        for n in np.linspace(50, 500, 50, dtype=int):
            jb.bootstrap(drawn(n), {"fresh": jb.mean()}, key=0, replicates=200).interval()
    assert 1 <= len(seen) <= 5


def test_a_users_function_sees_its_own_rows_and_its_current_globals():
    factor = [1.0]

    def statistic(sample, weights):
        return factor[0] * (weights * sample.time).mean()

    first = jb.bootstrap(MEN, statistic, key=0, replicates=50)
    close(first.replicates, jb.counts(MEN, key=0, replicates=50) @ MEN.time / 97)
    with compilations() as seen:
        jb.bootstrap(MEN, statistic, key=1, replicates=60)
    assert not seen
    factor[0] = 2.0
    close(jb.bootstrap(MEN, statistic, key=0, replicates=50).replicates, 2 * first.replicates)
    with pytest.raises(jb.InputError, match="has changed"):
        first.interval("bca")


@pytest.mark.parametrize("sample", [drawn(60), drawn(700, entry=late)], ids=["short", "long"])
def test_the_cpu_and_gpu_forms_agree(sample):
    def run(platform):
        with platforms.using(platform):
            return jb.bootstrap(sample, CURVE, key=0, replicates=64, batch_size=32).replicates

    close(run("gpu"), run("cpu"))


def test_the_two_forms_of_a_fit_agree():
    with platforms.using("gpu"):
        other = jb.bootstrap(BREAST, LOGLOGISTIC, key=0, replicates=500, batch_size=128)
    close(other.replicates, jb.bootstrap(BREAST, LOGLOGISTIC, key=0, replicates=500).replicates, 1e-8)


@pytest.mark.both_platforms
def test_cuda_gets_the_form_with_no_loop_over_rows():
    def error(sample):
        return jb.bootstrap(sample, CURVE, key=0, replicates=100).standard_error

    traced = jax.jit(error).trace(drawn(700, entry=late))
    cuda, cpu = (traced.lower(lowering_platforms=(platform,)).as_text() for platform in ("cuda", "cpu"))
    assert cuda.count("stablehlo.while") == 1 < cpu.count("stablehlo.while")  # the loop over batches
    assert "callback" not in cuda


@pytest.mark.both_platforms
def test_fits_lower_for_cuda_with_no_tf32():
    def interval(sample):
        return jb.double_bootstrap(sample, LOGLOGISTIC, key=0, replicates=20, inner=20).interval("double-t")

    text = jax.jit(interval).trace(BREAST).lower(lowering_platforms=("cuda",)).as_text()
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert products and all("HIGHEST" in product for product in products)


@pytest.mark.both_platforms
def test_both_ways_of_calling():
    boot = jb.bootstrap(MEN, jb.mean(), key=0, replicates=300)
    assert type(boot.replicates) is np.ndarray and type(boot.standard_error) is np.float64

    def run(key):
        return jb.bootstrap(MEN, jb.mean(), key=key, replicates=300)

    single = jax.jit(run)(0)
    assert single.replicates.dtype == jnp.float32
    close(single.replicates, boot.replicates, 1e-6)
    with jax.enable_x64(True):
        stack = jax.vmap(run)(jnp.arange(3))
    close(stack.standard_error[0], boot.standard_error)
    close(stack.interval("basic").low[0], boot.interval("basic").low)
    assert "stack" in repr(stack)
    with pytest.raises(jb.InputError, match="inside the mapped function"):
        stack.interval("bca")


def test_float32_stays_near_float64_on_a_long_sample():
    sample, statistics = drawn(50_000), {"s": jb.survival(2.0), "mean": jb.mean()}
    options = {"key": 0, "replicates": 4, "scheme": jb.schemes.case(merge_ties=False)}
    narrow = jb.bootstrap(sample, statistics, dtype="float32", **options).replicates
    assert narrow["s"].dtype == np.float32
    close(narrow, jb.bootstrap(sample, statistics, **options).replicates, 1e-5)


def test_progress_is_shown_when_asked_for(capsys):
    jb.bootstrap(MEN, jb.mean(), key=0, progress=False)
    assert capsys.readouterr().err == ""
    jb.bootstrap(MEN, jb.mean(), key=0, progress=True)
    assert re.search(r"100%.*replicates", capsys.readouterr().err)


def test_ctrl_c_ends_a_run_that_would_take_hours():
    code = """
import signal, threading, numpy as np, jaxboot as jb
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    jb.bootstrap(jb.Sample(np.arange(100_000)), jb.mean(), key=0, replicates=50_000_000)
except KeyboardInterrupt:
    print("stopped", [thread.name for thread in threading.enumerate() if "guarded" in thread.name])
"""
    process = start_python(code)
    process.stderr.read(1)  # the progress bar has come up by itself
    process.send_signal(signal.SIGINT)
    assert output_of(process).strip() == "stopped []"


def test_a_result_too_large_is_refused_with_what_would_fit():
    with pytest.raises(jb.InputError, match=r"At most replicates=[\d,]+ would fit"):
        jb.bootstrap(MEN, jb.survival(np.arange(2000)), key=0, replicates=10**9)
    with pytest.raises(jb.InputError, match="1 to 1,000,000,000"):
        jb.bootstrap(MEN, jb.mean(), key=0, replicates=10**12)


@pytest.mark.both_platforms
def test_one_numpy_array_serves_both_precisions():
    """JAX 0.10 remembers an array's conversion across precisions; a concrete call must not trip the caller's code."""
    for own_first in (False, True):
        prices, sample = np.linspace(1, 2, 32) + own_first, jb.datasets.breast_cancer()

        def cost(sample, weights, prices=prices):
            return (weights * prices).sum()

        def own(prices=prices):
            function = jax.jit(lambda x: (x * prices).sum())
            close(function(np.ones(32)), prices.sum(), 1e-6)
            return function

        alive = own() if own_first else None
        boot = jb.bootstrap(sample, cost, key=0, replicates=5)
        close(boot.replicates, jb.counts(sample, key=0, replicates=5) @ prices, 1e-14)
        alive = own()
        for x64 in (True, False):
            with jax.enable_x64(x64):
                close(
                    jax.jit(lambda key, s=sample, f=cost: jb.bootstrap(s, f, key=key, replicates=5).replicates)(0),
                    boot.replicates,
                    1e-6,
                )
        del alive
