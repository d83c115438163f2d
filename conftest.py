"""Settings shared by the tests and the docstring examples."""

import os
import shutil
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import jaxboot
from tests.support import HASTE

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure(config):
    """Most of the tests' time goes to compiling.

    So the workers share a cache that lasts for one run, and compile in haste: with XLA's older CPU emitters, and with
    LLVM's optimizer off unless a test is marked `optimized`. The notebooks and the command's example keep XLA's
    defaults, as does everything if XLA_FLAGS is set, even to nothing.
    """
    if HASTE:
        os.environ.update(HASTE)
        jax.devices()
        for name in HASTE:
            del os.environ[name]
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxboot-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    jax.config.update("jax_disable_most_optimizations", bool(HASTE) and not item.get_closest_marker("optimized"))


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
