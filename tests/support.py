"""Frozen R answers, and small helpers."""

import contextlib
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np

import jaxboot as jb

ROOT = Path(__file__).parents[1]
R = json.loads(
    (ROOT / "tests/peers/answers.json").read_text(),
    object_hook=lambda d: {k: np.array(v, float) if isinstance(v, list) else v for k, v in d.items()},
)
MEN, BREAST = jb.datasets.channing(), jb.datasets.breast_cancer()
FIVE = jb.Sample([2, 4, 6, 8, 10], [1, 1, 1, 0, 0])
MADE = jb.Sample.from_frame(R["made"], "time", "event", columns=["age", "arm", "site"])
TRIAL = {**R["trial"], "event": R["trial"]["event"] == 1, "arm": np.array(list("abc"))[R["trial"]["arm"].astype(int)]}
ARMS = jb.Sample.from_frame(TRIAL, "time", "event", columns=["arm", "site"])
LOGLOGISTIC = jb.mle("log-logistic")
HASTE = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
"""The environment in which XLA compiles fastest."""


def close(actual, expected, tolerance=1e-9, *, atol=0.0):
    """Assert that two pytrees agree to a relative tolerance."""
    actual, expected = (
        jax.tree.map(
            np.asarray, tree, is_leaf=lambda x: isinstance(x, list | tuple) and not any(isinstance(y, dict) for y in x)
        )
        for tree in (actual, expected)
    )
    for left, right in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(left, right, rtol=tolerance, atol=atol or 1e-13)


def within(actual, expected, error, sigmas=4.0):
    """Assert agreement to a number of Monte Carlo errors."""
    assert np.all(abs(np.asarray(actual) - expected) <= sigmas * np.asarray(error)), (actual, expected, error)


def share_error(p, count):
    return np.sqrt(np.asarray(p) * (1 - np.asarray(p)) / count)


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jb.InferenceWarning)
        yield


@contextlib.contextmanager
def compilations():
    """The names of the programs that are compiled within."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def start_python(code, *args, **environment):
    variables = {**os.environ, "PYTHONPATH": str(ROOT), "JAX_PLATFORMS": "cpu", **environment}
    command = [sys.executable, "-c", code, *map(str, args)]
    return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def output_of(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out
