"""Programs on devices other than the default, and runs with no terminal."""

import io
import sys

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.cli import main
from jaxboot.engine import devices, kernels, progress
from tests.support import HASTE, output_of, start_python


def test_code_may_close_over_arrays_placed_on_any_device(tmp_path):
    """The flag makes every JAX hand large constants to a program as arguments."""
    code = """
import jax, jax.numpy as jnp, numpy as np, jaxboot as jb
from jaxboot.cli import main
from jaxboot.engine import kernels
from jaxboot.trees import pytree
first, second = jax.devices()
ones = jax.device_put(np.ones(2000, np.float32), second)
twos = jax.device_put(np.full(2000, 2, np.float32), first)
keys = jax.device_put(jax.random.split(jax.random.key(0), 500), second)
inner = jax.jit(lambda x: jax.lax.map(lambda y: (y * twos).sum(), x[None])[0])
total = lambda x: (x * ones).sum() + inner(x)
@pytree
class Total(jb.Statistic):
    def value(self, row):
        return total(row.weights.sum())
def trial(key):
    return total(jnp.ones(())) + 0 * jax.random.uniform(keys[jax.random.randint(key, (), 0, 500)])
sample = jb.Sample([1, 2, 3])
for chosen in (None, [second]):
    found = [
        jb.bootstrap(sample, Total(), key=0, replicates=64, batch_size=2, devices=chosen).replicates / 3,
        jb.study(trial, key=0, trials=64, batch_size=2, devices=chosen),
        jb.estimate(sample, lambda s, w: total(w[0])),
    ]
    print(*np.unique(np.hstack(found)))
    kernels.forget()
"""
    settings = {"JAX_NUM_CPU_DEVICES": "2", "JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1", **HASTE}
    assert output_of(start_python(code, JAXBOOT_CACHE=str(tmp_path), **settings)).split() == ["6000.0"] * 2


def test_a_stored_program_finds_lapack_where_the_default_is_a_gpu(tmp_path):
    code = """
import sys, jax, jaxboot as jb
from jax import stages
lower = stages.Traced.lower
def for_a_gpu(self, *, lowering_platforms=None, **options):
    return lower(self, lowering_platforms=lowering_platforms or ("cuda",), **options)
if sys.argv[1] == "warm":
    stages.Traced.lower = for_a_gpu
trial = lambda key: jax.numpy.linalg.cholesky(4 * jax.numpy.eye(3) + 0 * jax.random.uniform(key))[0, 0]
print(*jb.study(trial, key=0, trials=2, devices=jax.devices("cpu")))
"""
    for state in ("cold", "warm"):
        assert output_of(start_python(code, state, JAXBOOT_CACHE=str(tmp_path), **HASTE)).split() == ["2.0", "2.0"]


@pytest.mark.parametrize("fault", ["refuses", "rounds", None])
def test_a_back_end_without_float64_is_refused(fault, monkeypatch):
    class Device:
        platform = "METAL"

    def put(values, device):
        if fault == "refuses":
            raise jax.errors.JaxRuntimeError("failed to legalize operation")
        return [np.asarray(value, np.float32 if fault else np.float64) for value in values]

    monkeypatch.setattr(jax, "device_put", put)
    monkeypatch.setattr(devices, "defaults", lambda: [Device()])
    if fault is None:
        with jax.enable_x64(True):
            assert devices._has_float64(Device())
        return
    with pytest.raises(jb.InputError, match="float64, which the METAL back end lacks.*JAX_PLATFORMS=cpu"):
        jb.distributions.Exponential(1.0).sample(0)
    with jax.enable_x64(False):
        devices.check_precision(Device())


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


class Broken(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("stream", [lambda: None, closed, Broken], ids=["none", "closed", "broken"])
@pytest.mark.parametrize("names", [("stderr",), ("stdout",), ("stderr", "stdout")], ids="+".join)
def test_a_long_run_needs_no_terminal(names, stream, monkeypatch):
    expected = jb.study(jax.random.uniform, key=0, trials=9)
    kernels.forget()
    with monkeypatch.context() as patch:
        patch.setattr(progress, "QUIET_SECONDS", -1.0)
        for name in names:
            patch.setattr(sys, name, stream())
        found = [jb.study(jax.random.uniform, key=0, trials=9, progress=shown) for shown in ("auto", True)]
    assert np.array_equal(found, [expected] * 2)


@pytest.mark.parametrize("stream", [lambda: None, closed], ids=["none", "closed"])
def test_the_command_keeps_its_errors_out_of_its_output(stream, tmp_path, capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream())
        status = main([str(tmp_path / "absent.csv"), "--time", "time"])
    assert (status, capsys.readouterr().out) == (2, "")
