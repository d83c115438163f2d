import ast
import re

from tests.support import ROOT, output_of, start_python

LAYERS = [
    {"errors", "calling", "trees", "checks", "columns", "labels", "sample", "numerics", "version"},
    {"engine"},
    {"statistics", "models", "schemes"},
    {"inference"},
    {"studies"},
    {"display"},
    {"cli", "datasets", "__init__", "__main__"},
]
SOURCES = sorted((ROOT / "jaxboot").rglob("*.py"))


def test_importing_and_running_change_no_setting_and_load_nothing_heavy():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxboot as jb
jax.config.update("jax_num_cpu_devices", 3)  # JAX refuses this once a back end has started
before["jax_num_cpu_devices"] = 3
jb.bootstrap(jb.datasets.channing(), jb.mean(), key=0).interval("bc")
print(dict(jax.config.values) == before, {"scipy", "optax", "matplotlib", "pandas"} & set(sys.modules))
"""
    assert output_of(start_python(code)).strip() == "True set()"


def test_imports_point_down_the_layers():
    def layer(name):
        return next(i for i, names in enumerate(LAYERS) if name in names)

    for path in SOURCES:
        own = layer(path.relative_to(ROOT / "jaxboot").parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxboot"):
                parts = node.module.split(".")[1:2] or [alias.name for alias in node.names]
                assert max(map(layer, parts)) <= own, (path, node.module)


def test_scipy_serves_only_the_critical_values():
    assert [path.name for path in SOURCES if re.search(r"^\s*(from|import) scipy", path.read_text(), re.M)] == [
        "critical.py"
    ]
