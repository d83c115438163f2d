"""jaxboot inside the user's own set-up: JAX's settings, the machine's limits, and forked workers."""

import contextlib
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import machine, workers
from jaxboot.engine.devices import Settings
from tests.support import BREAST, LOGLOGISTIC, MEN, close, output_of, start_python

AREA, LAW = jb.restricted_mean(100), jb.distributions.Exponential(1.0)
SETTINGS = {
    "standard promotion": lambda: jax.numpy_dtype_promotion("standard"),  # the other tests are all strict
    "free broadcasting": lambda: jax.numpy_rank_promotion("allow"),
    "transfer guard": lambda: jax.transfer_guard("disallow_explicit"),
    "mesh": lambda: jax.set_mesh(jax.make_mesh((1,), ("x",))),
    "rbg": lambda: jax.default_prng_impl("rbg"),
    "no jit": jax.disable_jit,
    "numpy raises": lambda: np.errstate(all="raise"),
}


def trial(key):
    return jb.estimate(jb.simulate(key, 5, LAW, 2.0), jb.mean()) + jax.random.uniform(key)


def work():
    boot = jb.bootstrap(BREAST, {"area": AREA, "own": lambda s, w: jnp.sort(w * s.time)[-2]}, key=3, replicates=50)
    fit = jb.fit(BREAST, "log-normal")
    band = jb.kaplan_meier(MEN).band()
    limits = jax.tree.leaves((boot.interval("bca"), fit.interval("likelihood-ratio")))
    return np.concatenate([limits, band.low, jb.study(trial, key=1, trials=9)])


@pytest.mark.parametrize("setting", SETTINGS.values(), ids=SETTINGS)
def test_the_users_settings_change_no_number(setting):
    expected, before = work(), dict(jax.config.values)
    with setting():
        found = work()
    close(found, expected, 1e-13)
    assert dict(jax.config.values) == before


@pytest.mark.parametrize("name", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_keys_of_any_implementation_typed_or_raw(name):
    def draws(key):
        return jb.counts(BREAST, key=key, replicates=2)

    with jax.default_prng_impl(name):
        typed, raw, other = jax.random.key(7), jax.random.PRNGKey(7), jax.random.key(8)
    assert np.array_equal(draws(typed), draws(raw)) and not np.array_equal(draws(typed), draws(other))
    assert np.array_equal(jax.jit(draws)(typed), draws(typed))


def test_settings_of_a_with_block_hold_in_every_thread(monkeypatch):
    def split(key):
        return jax.random.key_data(jax.random.split(key))

    seen, original = set(), workers.Run._work

    def spy(*args, **options):
        seen.add((threading.current_thread() is threading.main_thread(), jax.debug_infs.value))
        return original(*args, **options)

    monkeypatch.setattr(workers.Run, "_work", spy)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), jnp.arange(300))
    usual = jb.study(split, key=0, trials=300, batch_size=2)
    seen.clear()
    with jax.threefry_partitionable(False), jax.debug_infs(True):
        found, expected = jb.study(split, key=0, trials=300, batch_size=2), jax.vmap(split)(keys)
    assert np.array_equal(found, expected) and not np.array_equal(found, usual)
    assert any(not main for main, _ in seen) and all(held for _, held in seen)


def test_no_field_of_a_degenerate_result_lets_a_numpy_warning_out():
    sample = jb.Sample([0, 1, 2, 3, 3, 3], [0, 1, 0, 0, 0, 0], columns={"arm": [0, 1] * 3})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.InferenceWarning)
        results = [
            jb.compare(sample, jb.median(), by="arm", key=0, replicates=1, inner=1),
            jb.jackknife(sample, jb.median()),
            jb.kaplan_meier(sample),
            jb.coverage(([np.nan], [np.nan]), 1),
            jb.distributions.LogLogistic(1e300, 1e-300),
        ]
        read = 0
        for result in results:
            for name in [name for name in dir(result) if not name.startswith("_")] + ["__repr__"]:
                with contextlib.suppress(jb.InputError), np.errstate(all="raise"):
                    field = getattr(result, name)
                    read += field() is not None if name in ("__repr__", "interval", "to_frame", "p_value") else 1
    assert read > 80


def group(root, files, listing):
    for name, text in {"proc/self/cgroup": listing, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(
    ("files", "listing"),
    [
        (
            {
                "a/cpu.max": "250000 100000",
                "a/b/cpu.max": "max 100000",
                "a/memory.max": "64000000",
                "a/b/memory.max": "max",
            },
            "0::/a/b",
        ),
        ({"cpu.max": "300000 100000", "memory.max": "64000000"}, "0::/"),
        (
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": "150000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "50000",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/a/memory.limit_in_bytes": "64000000",
                "memory/a/b/memory.limit_in_bytes": "9223372036854771712",
            },
            "4:memory:/a/b\n3:cpu,cpuacct:/a\n0::/",
        ),
    ],
    ids=["nested", "container", "version 1"],
)
def test_quotas_set_the_threads_and_the_memory(files, listing, tmp_path, monkeypatch):
    group(tmp_path, files, listing)
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    for allowed, threads in ((64, 3), (2, 2)):
        monkeypatch.setattr("os.sched_getaffinity", lambda _, allowed=allowed: set(range(allowed)), raising=False)
        assert len(Settings(devices=jax.local_devices(backend="cpu")).workers()) == machine.cores() == threads
    assert machine.memory() == 64_000_000
    with pytest.raises(jb.InputError, match="At most replicates=2,000,000 would fit"):  # 3.25 copies would not
        jb.bootstrap(MEN, jb.mean(), key=0, replicates=2_500_000)


@pytest.mark.parametrize("parent", ["jaxboot", "jax alone", "nothing"])
def test_a_forked_worker_is_refused_only_if_jax_had_started(parent):
    code = """
import multiprocessing, sys, jax
def work():
    import jaxboot as jb
    try:
        return jb.counts(jb.Sample([1, 2]), key=0, replicates=2).sum()
    except jb.InputError as error:
        return error
{"jaxboot": work, "jax alone": jax.devices, "nothing": int}[sys.argv[1]]()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(work).get(100))
"""
    out = output_of(start_python(code, parent))
    assert out.strip() == "4" if parent == "nothing" else "spawn" in out


def test_an_array_that_the_users_own_program_holds_keeps_its_precision(monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("the user's caches were cleared"))
    prices = {"each": np.linspace(1, 2, 32) + 1e-9}
    own = jax.jit(lambda x: x * prices["each"])
    own(np.ones(32, np.float32))
    for cost in (
        lambda s, w: w @ jnp.asarray(prices["each"]),
        lambda s, w: jax.lax.map(lambda one: (one * w * prices["each"]).sum(), jnp.ones(1))[0],
    ):
        close(jb.estimate(BREAST, cost), prices["each"].sum(), 1e-14)


@pytest.mark.both_platforms
def test_gradients_of_fits_under_strict_promotion():
    def beta(weights):
        return LOGLOGISTIC(BREAST, weights)["beta"]

    assert (jax.numpy_dtype_promotion.value, jax.numpy_rank_promotion.value) == ("strict", "raise")
    nudge = 1e-5 * np.eye(32)[4]
    close(jax.jit(jax.grad(beta))(jnp.ones(32))[4], (beta(1 + nudge) - beta(1 - nudge)) / 2e-5, 1e-4)
