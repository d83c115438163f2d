"""Settings shared by the tests and the docstring examples."""

import os
import shutil
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import jaxboot

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure(config):
    """Most of the tests' time goes to compiling.

    So the workers share a cache that lasts for one run, and use XLA's older CPU emitters, which compile twice as fast.
    Subprocesses and notebooks keep XLA's defaults, as does everything if XLA_FLAGS is set, even to nothing.
    """
    if jax.__version__.startswith("0.10.") and "XLA_FLAGS" not in os.environ:
        os.environ["XLA_FLAGS"] = "--xla_cpu_use_fusion_emitters=false"
        jax.devices()
        del os.environ["XLA_FLAGS"]
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxboot-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Each compiled program holds memory maps, of which a process may have only so many."""
    yield
    if os.path.exists("/proc/self/maps"):
        with open("/proc/self/maps") as maps:
            if sum(1 for _ in maps) > 30_000:
                jax.clear_caches()


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace["jb"] = jaxboot
