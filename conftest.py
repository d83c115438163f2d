"""Settings shared by the tests and the docstring examples."""

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import jaxboot

matplotlib.use("Agg")
settings.register_profile(
    "quick", max_examples=30, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace["jb"] = jaxboot
