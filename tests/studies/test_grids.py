import inspect
import math
import shutil
import signal
import time
import zlib
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.engine import progress, workers
from jaxboot.engine.hoisting import hoisted
from tests.support import HASTE, close, compilations, output_of, start_python


def trial(key, rate, n=12):
    sample = jb.simulate(key, n, jb.distributions.Exponential(rate), 2.0)
    return {"deaths": sample.event.sum(), "total": sample.time.sum()}


def plainly(trial, scenarios, trials=3):
    """Each scenario's first trials, as plain calls."""
    runs = [[jb.replay(trial, key=3, number=i, scenario=own) for i in range(trials)] for own in scenarios]
    return [jax.tree.map(lambda *leaves: np.stack(leaves), *own) for own in runs]


def programs_of(trial, scenarios, **options):
    """How many programs a grid needs. It must give what plain calls give, in their types."""
    runs, fill = [], workers.Run.fill
    with compilations() as compiled, mock.patch.object(workers.Run, "fill", lambda *args: runs.append(fill(*args))):
        grid = jb.study(trial, key=3, trials=3, scenarios=scenarios, **options)
    for found, expected in zip(grid.results, plainly(trial, grid.scenarios), strict=True):
        close(found, expected, 1e-12)
        assert jax.tree.map(lambda leaf: leaf.dtype, found) == jax.tree.map(lambda leaf: leaf.dtype, expected)
    assert sum("block" in name for name in compiled) <= len(runs)  # fewer if another test has compiled the same
    return len(runs)


def draw(key):
    return jax.random.uniform(key)


def test_numbers_share_a_program_and_each_size_has_its_own():
    assert programs_of(trial, {"rate": [0.5, 1, 2.5], "n": [5, 6]}) == 2


def test_distributions_and_arrays_share_a_program():
    def own(key, lifetime, weights):
        return jb.simulate(key, 3, lifetime).time @ weights

    laws = [jb.distributions.Weibull(1, 2), jb.distributions.LogNormal(0, 1), jb.distributions.Weibull(3, 4)]
    assert programs_of(own, {"lifetime": laws, "weights": [np.arange(3.0), np.ones(3)]}) == 2


def test_a_design_that_is_solved_for_shares_a_program():
    def own(key, cured, share):
        lifetime = jb.distributions.Cure(cured, jb.distributions.Exponential(1))
        return jb.simulate(key, 9, lifetime, jb.censoring_for(share, lifetime)).time

    assert programs_of(own, {"cured": [0.0, 0.1], "share": [0.3, 0.5]}) == 1
    with pytest.raises(jb.InputError, match="never die"):
        jb.study(own, key=0, trials=3, scenarios={"cured": [0.0, 0.4], "share": [0.3, 0.5]})


def test_a_search_that_no_key_bears_on_runs_before_the_loop():
    def function(turn):
        level = jax.lax.while_loop(lambda x: x < 5, lambda x: 2 * x, jnp.sqrt(2.0))
        return jax.lax.fori_loop(0, turn, lambda _, x: x + level, jnp.sqrt(9.0))

    rest, _ = hoisted(function, 0)
    close(rest(2), 3 + 8 * 2**0.5, 1e-6)
    assert [step.primitive.name for step in jax.make_jaxpr(rest)(2).eqns].count("while") == 1


def catching(key, a, b):
    try:
        return draw(key) + float(a) + b
    except TypeError:
        return draw(key)


def bare(key, a, b):
    try:
        return draw(key) + math.log(a) + b
    except:  # noqa: E722
        return draw(key)


@pytest.mark.parametrize(
    ("own", "programs"),
    [
        (lambda key, a, b: draw(key) + b + (10 if a > 1 else 20), 2),
        (lambda key, a, b: draw(key) + np.log(a) + b, 2),
        (lambda key, a, b: draw(key) + {1: 3.0, 2: 4.0}[a] * b, 2),
        (lambda key, a, b: {f"at {a}": draw(key) - a * b}, 2),
        (lambda key, a, b: draw(key) * 10**-a * b, 2),
        (lambda key, a, b: draw(key) * b + (a if isinstance(a, int) else 0), 4),
        (catching, 4),
        (bare, 4),
        (lambda key, a, b: draw(jax.random.fold_in(key, zlib.crc32(f"{a}".encode()))) + b, 2),
        (lambda key, a, b: jax.lax.map(lambda x: x * 10**-a, draw(key)[None]) + b, 2),
        (lambda key, a, b: draw(key) / a + (np.exp(b) if a == 1 else 2 * b), 4),
        (jax.jit(lambda key, a, b: jb.simulate(key, 2, jb.distributions.Weibull(a, b)).time), 1),
    ],
    ids=[
        "branch",
        "NumPy",
        "look-up",
        "name",
        "power",
        "type",
        "except",
        "bare except",
        "text",
        "inner power",
        "on one branch",
        "jitted",
    ],
)
def test_a_trial_that_needs_a_value_gets_it(own, programs):
    assert programs_of(own, {"a": [1, 2], "b": [0.25, 0.5]}) == programs


def test_types_orders_and_static_arguments_are_kept():
    assert programs_of(lambda key, a: (draw(key), jnp.asarray(a)), {"a": [0.5, 1]}) == 2
    weighed = [{"w": {"b": 1.0, "a": 2.0}}, {"w": {"b": 3.0, "a": 5.0}}]
    assert programs_of(lambda key, w: draw(key) - next(iter(w.values())), weighed) == 2
    assert programs_of(lambda key, a: draw(key) * ((a > 1) + (a > 2)), {"a": [1.5, 2.5]}, static="a") == 2
    with pytest.raises(jb.InputError, match="Unknown static argument 'b'"):
        jb.study(trial, key=0, trials=1, scenarios={"rate": [1]}, static=["b"])


def test_identities_and_the_code_in_a_scenario_are_respected():
    laws = [jb.distributions.Exponential(1), jb.distributions.Exponential(2), jb.distributions.Exponential(3)]
    assert programs_of(lambda key, law: draw(key) + (law == laws[1]), {"law": laws}) == 3
    assert programs_of(lambda key, a: draw(key) - (a is np.inf), {"a": [1.0, np.inf, 2.0]}) == 3
    helper = [lambda a: isinstance(a, float)]
    assert programs_of(lambda key, a, helper: draw(key) * 3 + helper(a), {"a": [1.0, 2.0], "helper": helper}) == 2


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_arithmetic_on_a_scenarios_numbers_is_pythons(dtype):
    def own(key, month):
        monthly = jb.Sample(jnp.asarray(np.arange(1, 13) / 12) + 0 * draw(key))
        treated = (np.arange(100) < 100 * (month / 10)).sum()
        return jb.estimate(monthly, jb.survival(month / 12)), treated, (1000 * month) ** 3 / 1e9

    months = [1, 3, 5, 6, 7, 9]
    with compilations() as compiled:
        grid = jb.study(own, key=0, trials=1, scenarios={"month": months}, dtype=dtype)
    close(np.ravel(grid.results), np.ravel([(1 - m / 12, 10 * m, m**3) for m in months]), 1e-6)
    assert sum("block" in name for name in compiled) == 1


def test_each_interval_keeps_its_level():
    def own(key, level):
        return jb.influence(jb.simulate(key, 9, jb.distributions.Exponential(1)), jb.mean()).interval(level=level)

    grid = jb.study(own, key=0, trials=2, scenarios={"level": [0.5, 0.8]})
    assert [result.about["level"] for result in grid.results] == [0.5, 0.8]


@pytest.mark.parametrize("rates", [[-1.0, 1.0], [1.0, -1.0]])
def test_an_impossible_scenario_is_refused_as_it_is_alone(rates):
    with pytest.raises(jb.InputError, match=r"rate must lie in \(0, inf\), not -1") as raised:
        jb.study(trial, key=0, trials=5, scenarios={"rate": rates})
    assert "This arose in scenario rate=-1.0." in raised.value.__notes__


def test_a_grid_is_differentiable():
    def gap(rate):
        grid = jb.study(lambda key, rate: draw(key) / rate, key=0, trials=4, scenarios={"rate": [rate, 2 * rate]})
        return (grid.results[0] - grid.results[1]).mean()

    value, slope = jax.value_and_grad(gap)(2.0)
    close(slope, -value / 2, 1e-5)


def test_one_bar_covers_a_grid(monkeypatch):
    bars, original = [], progress.new_bar
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e3)
    monkeypatch.setattr(progress, "new_bar", lambda **options: bars.append(original(**options)) or bars[-1])
    jb.study(trial, key=0, trials=70, scenarios={"rate": [0.5, 1, 2.5], "n": [5, 6]}, progress=True)
    assert [(bar.n, bar.total) for bar in bars] == [(420, 420)]


@pytest.fixture
def launched(monkeypatch):
    counts, original = [], workers.Run.__init__

    def spy(self, launch, *rest):
        original(self, lambda device, start, items: counts.append(items) or launch(device, start, items), *rest)

    monkeypatch.setattr(workers.Run, "__init__", spy)
    return counts


def test_a_grid_that_release_0_4_0_stored_resumes(tmp_path, launched):
    """That release wrote grid-v1 for 40 trials of these scenarios. Never write it again."""
    folder, scenarios = tmp_path / "grid", {"rate": [0.5, 1, 2.5]}
    shutil.copytree(Path(__file__).with_name("grid-v1"), folder)
    stored = {path: path.read_bytes() for path in folder.rglob("block-*")}
    longer = jb.study(trial, key=3, trials=48, scenarios=scenarios, checkpoint=folder, batch_size=8)
    close(longer.results, jb.study(trial, key=3, trials=48, scenarios=scenarios).results, 1e-12)
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert (
        sorted(path.name[:27] for path in {*folder.rglob("block-*")} - {*stored}) == ["block-0000000040-0000000048"] * 3
    )
    launched.clear()
    jb.study(trial, key=3, trials=48, scenarios={"rate": [2.5, 0.5]}, checkpoint=folder, batch_size=8)
    assert not launched
    with pytest.raises(jb.CheckpointError, match="another study"):
        jb.study(lambda key, rate: trial(key, 2 * rate), key=3, trials=48, scenarios=scenarios, checkpoint=folder)


def test_a_kill_in_the_middle_of_a_grid_loses_no_finished_block(tmp_path, launched):
    options = {"key": 3, "trials": 64, "scenarios": {"rate": [1 + i / 8 for i in range(30)]}, "batch_size": 16}
    code = f"""
import sys, time, jaxboot as jb
from jaxboot.studies.checkpoint import Checkpoint
save = Checkpoint.save
Checkpoint.save = lambda *args: (save(*args), time.sleep(0.2))
{inspect.getsource(trial)}
jb.study(trial, checkpoint=sys.argv[1], **{options!r})"""
    process = start_python(code, tmp_path, **HASTE)
    while len(list(tmp_path.rglob("block-*"))) < 5 and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    finished = sum(len(jb.read_checkpoint(own)[0]) for own in tmp_path.iterdir())
    resumed = jb.study(trial, checkpoint=tmp_path, **options)
    assert 0 < finished < 30 * 64 and sum(launched) == 30 * 64 - finished
    close(resumed.results, jb.study(trial, **options).results, 1e-12)


def test_scenarios_run_side_by_side_on_all_devices(tmp_path):
    code = f"""
import sys, numpy as np, jaxboot as jb
from jaxboot.engine import workers
used, original = set(), workers.Run._work
workers.Run._work = lambda self, one, *args, **kw: used.add(one.device.id) or original(self, one, *args, **kw)
{inspect.getsource(trial)}
grid = jb.study(trial, key=3, trials=5, scenarios={{"rate": np.arange(1.0, 9)}})
np.save(sys.argv[1], [own["total"] for own in grid.results])
print(sorted(used))"""
    assert output_of(start_python(code, tmp_path / "out", JAX_NUM_CPU_DEVICES="3", **HASTE)).strip() == "[0, 1, 2]"
    close(
        np.load(tmp_path / "out.npy"), [own["total"] for own in plainly(trial, [{"rate": r} for r in range(1, 9)], 5)]
    )
