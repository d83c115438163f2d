"""Which calls compile, how much, and what is kept in memory and on disk."""

import functools
import gc
import os
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import cache, executables, kernels, progress
from jaxboot.engine.fingerprint import Fingerprint
from jaxboot.trees import pytree
from tests.support import BREAST, LOGLOGISTIC, MADE, MEN, close, compilations, output_of, quietly, start_python

LAW = jb.distributions.Uniform(0, 2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and nothing in memory."""
    monkeypatch.setenv("JAXBOOT_CACHE", str(tmp_path / "cache"))
    kernels.forget()
    return tmp_path / "cache" / "programs"


@pytest.fixture
def sizes(folder, monkeypatch):
    """The number of kernels in each program that is compiled."""
    found = []
    monkeypatch.setattr(executables, "save", lambda key, made, **_: found.append(made.run.as_text().count(" fusion(")))
    return found


def afresh(call):
    """The result and the number of compilations, as in a new process."""
    kernels.forget()
    with compilations() as seen:
        return call(), len(seen)


def small():
    return LAW.sample(0, 3)


def test_one_pass_over_the_data_compiles_nothing(folder):
    truncated, law = jb.datasets.channing("female", truncated=True), jb.distributions.LogNormal(4, 1)
    statistics = [jb.median(), jb.huber(20), jb.harrell_davis([0.3, 0.5]), jb.cumulative_hazard(1000), LOGLOGISTIC]
    with compilations() as seen, quietly():
        curve = jb.kaplan_meier(truncated)
        repr(curve), curve.goodness_of_fit(law), repr(jb.exact.quantile(MEN)), jb.width_ratios()
        [repr(curve.band(kind)) for kind in ("hall-wellner", "equal-precision", "renyi")]
        [getattr(law, name)(0.3) for name in ("survival", "log_survival", "density", "hazard", "quantile")]
        jb.estimate(truncated, dict(enumerate(statistics)))
        for family in ("weibull", "exponential", "log-normal", "log-logistic"):
            fit = jb.fit(MADE, family, covariates=["age", "arm", "site"])
            repr(fit), fit.interval("likelihood-ratio")
    assert seen == [] and not list(folder.glob("*"))


def test_the_main_programs_stay_few_and_small(sizes):
    """XLA's time goes by kernels. The caps are about a tenth above the counts."""
    rng = np.random.default_rng(0)
    sample = jb.Sample(rng.weibull(1.3, 228), rng.random(228) < 0.7, columns={"arm": np.arange(228) % 2})
    area, weibull = jb.restricted_mean(1), jb.mle("weibull")
    steps = [
        (lambda: jb.bootstrap(sample, area, key=0, replicates=99).interval("bca"), 36),
        (lambda: jb.bootstrap(sample, area, key=0, replicates=99).interval("studentized"), 41),
        (lambda: jb.compare(sample, area, by="arm", key=0, replicates=99).p_value(), 47),
        (lambda: jb.bootstrap(sample, weibull, key=0, replicates=2000).interval("bca"), 77),
        (lambda: jb.double_bootstrap(sample, weibull, key=0, replicates=20, inner=50).z, 115),
    ]
    for step, cap in steps:
        with compilations() as seen:
            step()
        assert len(seen) == 1 and sizes[-1] <= cap


def test_adjusted_analyses_share_one_program_of_refits(sizes):
    rng = np.random.default_rng(0)
    columns = {"arm": np.arange(228) % 2, "age": rng.normal(size=228), "grade": rng.integers(0, 3, 228)}
    sample = jb.Sample(rng.weibull(1.3, 228), rng.random(228) < 0.7, columns=columns)
    model, few = jb.cox(["arm", "age"]), {"key": 0, "replicates": 200}
    compare = functools.partial(jb.compare, sample, jb.restricted_mean(1), by="arm", covariates=["age"], **few)
    steps = [
        (lambda: jb.bootstrap(sample, model, **few).interval("auto"), 3, 158),
        (lambda: jb.bootstrap(sample, jb.cox(list(columns)), **few).interval("auto"), 1, 6),
        (lambda: jb.bootstrap(sample, model.predict(jb.survival(1), {"arm": 1, "age": 0}), **few), 1, 47),
        (lambda: compare().interval("auto"), 3, 122),
        (lambda: compare(adjustment="iptw").interval("auto"), 1, 83),
        (lambda: jb.validate(sample, model, times=[1], **few), 1, 265),
    ]
    for step, programs, cap in steps:
        sizes.clear()
        step()
        assert len(sizes) == programs and sum(sizes) <= cap, sizes


@pytest.mark.parametrize(("model", "cap"), [("cox", 168), ("weibull", 147)])
def test_a_fit_in_a_study_stays_small(sizes, model, cap):
    arm = np.arange(200) % 2

    def trial(key):
        sample = jb.simulate(key, 200, LAW, LAW, columns={"arm": arm, "age": np.linspace(0, 1, 200)})
        return jb.fit(sample, model, covariates=["arm", "age"]).standard_error

    jb.study(trial, key=0, trials=2)
    assert len(sizes) == 1 and sizes[0] <= cap, sizes


def test_the_fall_back_is_compiled_only_for_a_replicate_that_needs_it(folder):
    rare = jb.Sample(BREAST.time, BREAST.event, columns={"rare": np.isin(np.arange(32), (3, 9))})
    statistic = jb.mle("exponential", covariates=["rare"])
    counts = jb.counts(rare, key=2, replicates=60)
    lost = (counts * rare.event) @ rare.columns["rare"] == 0
    assert lost.any() and (safe := lost.argmax()) > 0
    with quietly():
        assert afresh(lambda: jb.bootstrap(rare, statistic, key=2, replicates=safe))[1] == 1
        boot, compiled = afresh(lambda: jb.bootstrap(rare, statistic, key=2, replicates=60))
    assert compiled == 1 and (boot.status == np.where(lost, jb.Status.NO_MLE, jb.Status.CONVERGED)).all()


def test_a_stored_program_loads_with_no_tracing(folder, monkeypatch):
    first, compiled = afresh(lambda: jb.bootstrap(MEN, jb.median(tail="last"), key=0, replicates=50).replicates)
    assert (
        compiled == 1 and [path.stat().st_mode & 0o77 for path in (folder.parent, folder, *folder.iterdir())] == [0] * 3
    )
    monkeypatch.setattr(kernels.Call, "traced", lambda *_: pytest.fail("traced"))
    again, compiled = afresh(lambda: jb.bootstrap(MEN, jb.median(tail="last"), key=0, replicates=50).replicates)
    assert compiled == 0 and np.array_equal(first, again)


def test_no_program_is_stored_while_jaxs_own_cache_is_on(folder, tmp_path):
    """One that came out of that cache would be stored without its machine code, and would crash a later process."""
    code = "import jaxboot as jb; print(jb.distributions.Exponential(1).sample(0))"
    jaxs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    assert float(output_of(start_python(code, **jaxs))) > 0
    assert list((tmp_path / "jax").iterdir()) and not list(folder.iterdir())


def test_another_process_loads_it_even_with_lapack_inside(folder):
    code = """
import jax, jaxboot as jb
seen = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append("backend_compile" in event))
trial = lambda key: jax.numpy.linalg.eigvalsh(jax.random.uniform(key, (3, 3)) + jax.numpy.eye(3))[-1]
print(jb.study(trial, key=0, trials=3).round(9), jb.distributions.Exponential(1).sample(0), sum(seen))
"""
    cold, warm = (output_of(start_python(code)).rsplit(maxsplit=1) for _ in range(2))
    assert cold[0] == warm[0] and (cold[1], warm[1]) == ("2", "0")


def test_whatever_could_change_a_program_changes_its_entry(folder, monkeypatch):
    assert afresh(small)[1] == 1 and afresh(small)[1] == 0
    assert afresh(lambda: LAW.sample(0, 4))[1] == afresh(lambda: jb.distributions.Exponential(1).sample(0, 3))[1] == 1
    with jax.default_matmul_precision("highest"):
        assert afresh(small)[1] == 1
    changes = [
        lambda patch: patch.setattr(executables, "LIBRARY", "another source, or another JAX"),
        lambda patch: patch.setattr(executables.machine, "processor", lambda: "another processor"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
    ]
    for change in changes:
        with monkeypatch.context() as patch:
            change(patch)
            patch.setattr(executables, "_packages", executables._packages.__wrapped__)
            assert afresh(small)[1] == 1


def test_a_users_code_is_stored_by_what_it_computes(folder):
    def subclass(factor):
        @pytree
        class Scaled(jb.Statistic):
            def value(self, row):
                return factor * (row.weights * row.sample.time).sum()

        return Scaled()

    def function(factor):
        return lambda sample, weights: factor * (weights * sample.time).sum()

    for make in (function, subclass):
        found = [afresh(lambda f=f: jb.estimate(MEN, make(f))) for f in (2.0, 2.0, 3.0)]  # noqa: B023
        close([value for value, _ in found], MEN.time.sum() * np.array([2, 2, 3]))
        assert [compiled for _, compiled in found] == [1, 0, 1]


def test_a_class_that_has_changed_is_never_stored_under_its_old_name(folder):
    factor = [2.0]

    @pytree
    class Scaled(jb.Statistic):
        def value(self, row):
            return factor[0] * row.weights.sum()

    assert jb.estimate(MEN, Scaled()) == 194
    kernels._programs.values.clear()
    next(folder.iterdir()).unlink()
    factor[0] = 3.0
    assert jb.estimate(MEN, Scaled()) == 291
    factor[0] = 2.0
    assert afresh(lambda: jb.estimate(MEN, Scaled()))[0] == 194


def test_functions_that_differ_only_in_a_derivative_or_a_callback_are_kept_apart(folder):
    def with_slope(slope):
        same = jax.custom_jvp(lambda x: x)
        same.defjvp(lambda primals, tangents: (primals[0], slope * tangents[0]))
        return lambda sample, weights: same((weights * sample.time).sum())

    errors = [jb.influence(MEN, with_slope(slope)).standard_error for slope in (1.0, 2.0)]
    close(errors, np.sqrt(97) * MEN.time.std() * np.array([1, 2]))
    stored = set(folder.iterdir())
    for number in (1, 2):

        def calling(sample, weights, number=number):
            return jax.pure_callback(lambda: np.int32(number), jax.ShapeDtypeStruct((), np.int32))

        assert jb.estimate(MEN, calling) == number
    assert set(folder.iterdir()) == stored


def test_fingerprints_see_constants_at_any_depth():
    def digest(constant, function=jnp.sin):
        inner = jax.jit(lambda x: jax.lax.map(lambda y: function(y * constant).sum(), x))
        return Fingerprint(jax.make_jaxpr(inner)(np.ones(2, np.float32))).digest

    long = np.zeros(5000, np.float32)
    changed = np.where(np.arange(5000) == 2500, np.float32(1e-30), long)
    assert digest(long) == digest(long.copy())
    assert len({digest(long), digest(changed), digest(1.0), digest(1.0000001), digest(1.0, jnp.cos)}) == 5


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-9] + b"0" * 9])
def test_a_damaged_entry_costs_one_compilation(folder, damage):
    expected = small()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    found, compiled = afresh(small)
    assert np.array_equal(found, expected) and (compiled, afresh(small)[1]) == (1, 0)


def test_a_foreign_entry_is_never_run(folder):
    expected = small()
    (entry,) = folder.iterdir()
    jb.distributions.Exponential(1).sample(0, 3)
    (other,) = set(folder.iterdir()) - {entry}
    for spoil in (
        lambda: entry.write_bytes(other.read_bytes()),
        lambda: cache.save(entry.stem, b"sound, but not a program"),
        lambda: entry.chmod(0o666),
        lambda: folder.chmod(0o777),
    ):
        spoil()
        found, compiled = afresh(small)
        assert compiled == 1 and np.array_equal(found, expected)


def test_the_cache_can_be_off_or_unwritable(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    for place in ("off", str(tmp_path / "file" / "below")):
        monkeypatch.setenv("JAXBOOT_CACHE", place)
        assert afresh(small)[1] == afresh(small)[1] == 1
    assert os.listdir() == ["file"]


def test_the_folder_keeps_within_its_size_and_serves_parallel_writers(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 10_000)
    cache.save("used", bytes(968))
    for age in range(20):
        cache.save(str(age), bytes(968))
        os.utime(folder / f"{age}.program", (age, age))
        assert cache.load("used")
    assert sorted(path.stem for path in folder.iterdir()) == [*map(str, range(11, 20)), "used"]

    def write_and_read(byte):
        cache.save("shared", bytes([byte]) * 900)
        return cache.load("shared")

    with ThreadPoolExecutor(4) as pool:
        assert all(len(set(found)) == 1 and len(found) == 900 for found in pool.map(write_and_read, range(200)))


def test_fresh_lambdas_share_a_program_and_others_are_let_go(folder, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("the user's caches were cleared"))
    monkeypatch.setattr(kernels, "KEPT", 4)
    monkeypatch.setenv("JAXBOOT_CACHE", "off")

    def total(factor):
        return jb.bootstrap(BREAST, lambda s, w: factor * w.sum(), key=0, replicates=2).estimate

    def traced(factor):
        return jax.vmap(lambda w: jb.mean().then(lambda mean: factor * mean)(BREAST, w))(jnp.ones((1, 32)))

    def alive():
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    assert afresh(lambda: [total(1.0) for _ in range(10)]) == ([32] * 10, 1)
    counts = []
    for start in (0, 5):
        for factor in np.arange(start + 2.0, start + 7.0).tolist():
            assert total(factor) == 32 * factor
            traced(factor)
        counts.append(alive())
    assert counts[1] <= counts[0]


def test_a_long_wait_for_the_compiler_is_shown(folder, monkeypatch, capsys):
    compile_, shown = jax.stages.Lowered.compile, []
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *args: time.sleep(0.3) or compile_(*args))
    monkeypatch.setenv("JAXBOOT_CACHE", "off")
    for asked in ("auto", False):
        afresh(lambda asked=asked: jb.study(jax.random.uniform, key=0, trials=2, progress=asked))
        shown.append("jaxboot is compiling" in capsys.readouterr().err)
    assert shown == [True, False]
