"""What mypy makes of a user's script."""

import re
import subprocess
import sys

from tests.support import ROOT

SCRIPT = """
from typing import assert_type

import jax
import jaxboot as jb
from jaxboot.calling import Array
from jaxboot.distributions import Weibull

def rate(sample: jb.Sample, weights: jax.Array) -> jax.Array:
    return weights @ sample.event / (weights @ sample.time)

men = jb.datasets.channing()
boot = jb.bootstrap(men, jb.median(), key=0)
assert_type(boot.standard_error, Array)
assert_type(boot.interval("bca", scale="log").low, Array)
assert_type(jb.double_bootstrap(men, jb.mle(Weibull), key=jax.random.key(0)).bias, dict[str, Array])
assert_type(jb.jackknife(men, rate).estimate, jax.Array)
assert_type(jb.kaplan_meier(men).band("renyi")([900, 1000]).high, Array)
assert_type(jb.fit(men, "cox", covariates=["age"]).predict(jb.median(), {"age": 60}).interval().low, Array)
low, high = jb.bootstrap(men, {"rate": rate, "mean": jb.mean()}, key=0).interval(scale=(abs, abs))
print(low["rate"], float(boot.estimate), boot.replicates[:10].mean(), Weibull(1, [2, 3]).survival(1.5))

jb.bootstrap(men, jb.median(), key="zero")  # wrong
boot.interval("bcaa")  # wrong
jb.bootstrap(men, 3.0, key=0)  # wrong
jb.bootstrap(men, jb.median, key=0)  # wrong
boot.interval(side="left")  # wrong
boot.standard_error.upper()  # wrong
jb.fit(men, "weibul")  # wrong
jb.cox(["age"], ties="exact")  # wrong
jb.restricted_mean("730")  # wrong
"""


def test_mypy_finds_each_mistake_and_nothing_else(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    run = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "script.py"], cwd=ROOT, capture_output=True, text=True
    )
    wrong = {number for number, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")}
    assert {int(number) for number in re.findall(r"script.py:(\d+): error", run.stdout)} == wrong, run
