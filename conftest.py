"""Settings shared by the tests and the docstring examples."""

import gc
import os
import shutil
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import jaxboot
from jaxboot.engine import kernels, platforms

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure(config):
    """The workers, and the processes that tests start, share a cache folder that lasts for one run.

    JAX's strictest promotion rules are on, as a user may have them.
    """
    if not hasattr(config, "workerinput"):
        folder = os.environ["JAXBOOT_CACHE"] = tempfile.mkdtemp(prefix="jaxboot-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    gc.set_threshold(50_000, 20, 100)  # tracing makes many small objects
    jax.config.update("jax_traceback_in_locations_limit", 0)
    jax.config.update("jax_numpy_dtype_promotion", "strict")
    jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most of a test's time goes to compiling, so LLVM's optimizer is off unless the test is marked `optimized`."""
    jax.config.update("jax_disable_most_optimizations", not item.get_closest_marker("optimized"))


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """The tests' own jitted functions hold memory maps, of which a process may have only so many."""
    yield
    if os.path.exists("/proc/self/maps"):
        with open("/proc/self/maps") as maps:
            if sum(1 for _ in maps) > 40_000:
                jax.clear_caches()


@pytest.fixture(autouse=True)
def _one_form(request):
    """A traced call carries the kernels of both CPU and GPU, which doubles its tracing. Most tests need only one."""
    with platforms.using(None if request.node.get_closest_marker("both_platforms") else kernels.platform_of_call()):
        yield


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace["jb"] = jaxboot
