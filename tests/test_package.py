import ast
import graphlib
import re

from tests.support import ROOT, output_of, start_python

LAYERS = [
    {"annotations", "calling", "checks", "data", "errors", "incidents", "numerics", "renamed", "trees", "version"},
    {"engine"},
    {"statistics", "models", "schemes"},
    {"inference"},
    {"studies"},
    {"display"},
    {"cli", "datasets", "moved", "__init__", "__main__"},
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


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxboot"):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_modules_import_each_other_in_a_circle():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    needs = {
        name: {
            target for module, part in imported(path) for target in (module, f"{module}.{part}") if target in modules
        }
        for name, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(modules)


def test_a_dozen_modules_at_most_ask_whether_a_call_is_traced():
    asking = [path.name for path in SOURCES if re.search(r"\b(tracing|is_traced)\(", path.read_text())]
    assert "calling.py" in asking and len(asking) <= 12, asking


def test_no_two_files_share_a_name():
    names = [path.name for path in SOURCES if path.name != "__init__.py"]
    assert sorted(names) == sorted(set(names))


def test_statistics_and_models_know_no_scheme():
    for path in SOURCES:
        if path.parent.name in ("statistics", "models"):
            assert not any(module.startswith("jaxboot.schemes") for module, _ in imported(path)), path


def test_the_sample_keeps_its_released_module():
    import jaxboot.sample
    from jaxboot.grouping import Groups

    assert jaxboot.sample.Sample is jaxboot.Sample and Groups.__module__ == "jaxboot.data.grouping"
