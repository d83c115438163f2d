"""Traced fits of which each has a sample of its own, and refits that pass through stages."""

import jax
import numpy as np
import pytest

import jaxboot as jb
from jaxboot.calling import in_numpy
from jaxboot.inference.resampling import tasks
from jaxboot.models.newton import Status
from jaxboot.models.searches import in_one_loop
from jaxboot.models.solver import solve
from tests.regression import FRAME, STUDY
from tests.support import close, quietly


def awkward(count, rows=10):
    """Tiny samples with wild covariates. Some have ties, and many have no MLE."""
    rng, shape = np.random.default_rng(1), (count, rows)
    x, z = rng.integers(0, 2, shape) * 1.0, rng.standard_cauchy(shape)
    logs = np.log(rng.exponential(size=shape)) + rng.normal(0, 2, (count, 1)) * x + np.tanh(z)
    time = np.exp(rng.choice([0.3, 1, 6], (count, 1)) * logs)
    return {
        "time": np.where(np.arange(count)[:, None] < count // 2, time, np.ceil(3 * time)),
        "event": rng.random(shape) < rng.uniform(0.2, 1.2, (count, 1)),
        "weight": rng.uniform(0.2, 3, shape),
        "columns": {"x": x, "z": z, "site": rng.integers(0, 2, shape)},
    }


@pytest.mark.parametrize(
    ("model", "weighted"),
    [
        (jb.cox(["x", "z"]), False),
        (jb.cox(["x", "z"], "site"), True),
        (jb.cox(["x", "z"], ties="breslow"), True),
        (jb.mle("weibull", covariates=["x", "z"]), False),
    ],
)
def test_stacked_samples_get_the_fits_and_verdicts_of_numpy(model, weighted):
    def fitted(data):
        sample = jb.Sample(
            data["time"], data["event"], weight=data["weight"] if weighted else None, columns=data["columns"]
        )
        mass = sample.mass
        solution = solve(model.model_of(sample), mass, mass)
        return solution.status, solution.estimate(), solution.standard_error()

    data, statuses = awkward(48), []
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        stacked = jax.jit(jax.vmap(fitted))
        for half in (slice(24), slice(24, None)):  # the first has no ties
            part = jax.tree.map(lambda leaf, half=half: leaf[half], data)
            found = jax.device_get(stacked(part))
            for i in range(24):
                with in_numpy(), quietly():
                    expected = fitted(jax.tree.map(lambda leaf, i=i: leaf[i], part))
                close(jax.tree.map(lambda leaf, i=i: leaf[i], found), expected, 1e-6, atol=1e-8)
                statuses.append(int(expected[0]))
    assert {Status.CONVERGED, Status.NO_MLE} <= set(statuses)


def test_a_step_that_goes_too_far_is_taken_back():
    """On `log cosh`, damped steps alone swing ever wider from 4."""

    class Level:
        sloped, flat = False, 0.0

    def slopes(theta):
        return jax.numpy.tanh(theta), jax.numpy.cosh(theta)[None] ** -2.0

    with jax.enable_x64(True):
        point = jax.jit(lambda start: in_one_loop(Level(), slopes, start))(np.array([4.0]))
    assert point.status == Status.CONVERGED.value
    close([point.theta.item(), point.hessian.item()], [0, 1], atol=1e-10)


def test_stages_give_what_one_program_does(monkeypatch):
    weight = 1 + np.arange(len(STUDY)) % 3
    sample = jb.Sample(FRAME.time, FRAME.event, weight=weight, columns=FRAME[["age", "arm", "site"]].to_dict("list"))
    statistic = {"risk": jb.cox(["age"], "site").predict(jb.median(), {"age": 60, "site": FRAME.site[0]})}
    statistic |= {"both": jb.cox(["age", "arm"], "site").then(lambda fit: fit["arm"] * 2), "area": jb.mean()}
    with quietly():
        staged = jb.bootstrap(sample, statistic, key=0, replicates=40)
        monkeypatch.setattr(tasks, "_SHORT_RUN", 0)
        whole = jb.bootstrap(sample, statistic, key=0, replicates=40)
    close((staged.estimate, staged.replicates), (whole.estimate, whole.replicates), 1e-8)
