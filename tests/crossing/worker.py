"""One process's share of the crossing. It stands apart from `__main__`, which a new process cannot import."""

import gc
import os

import jax

from jaxboot.engine import kernels, platforms
from tests.crossing.cross import Tables, cross
from tests.crossing.designs import DESIGNS
from tests.crossing.methods import METHODS


def outcomes(design_name, method_names):
    """Cross one design. Nearly all the time goes to compiling, so that is set as it is for the other tests."""
    gc.set_threshold(50_000, 20, 100)
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    tables = Tables(next(design for design in DESIGNS if design.name == design_name))
    with platforms.using(kernels.platform_of_call()):
        found = [cross(tables, method) for method in METHODS if method.name in method_names]
    if os.path.exists("/proc/self/maps"):  # programs hold memory maps, of which a process may have only so many
        with open("/proc/self/maps") as maps:
            if sum(1 for _ in maps) > 30_000:
                jax.clear_caches()
    return found
