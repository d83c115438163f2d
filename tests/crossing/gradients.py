"""The fifth property: a gradient in the frequencies equals a finite difference."""

import dataclasses
import functools

import jax
import numpy as np

import jaxboot as jb
from tests.crossing import resampled
from tests.crossing.data import sample_of
from tests.crossing.designs import SCHEME_ALONE
from tests.crossing.listening import shared
from tests.crossing.method import Answer, Method, flat
from tests.crossing.properties import shown

STEP = 1e-4
_programs = {}
"""Tables are arguments of the programs, so designs of one structure share them, and the warnings of their tracing."""


def _slopes(function, with_id, step, rows, direction, argument):
    def value(step):
        found = function(sample_of({**rows, "frequency": 1 + step * direction}, with_id), argument)
        return found, found

    return jax.jacrev(value, has_aux=True)(step)


def differentiated(data, function, argument, others=()):
    """`function(sample, argument)`, with its slope along a random change of the frequencies, and the difference."""
    direction = np.random.default_rng(0).normal(size=len(data.rows["subject"]))[data.rows["subject"]]
    inputs = (data.rows, direction, argument)
    key = (function, data.with_id, jax.tree.structure(inputs))
    with jax.enable_x64(True):
        slopes = jax.jit(functools.partial(_slopes, function, data.with_id))
        program = shared(_programs, key, lambda: slopes.lower(0.0, *inputs).compile(), others)
        (slope, value), (_, above), (_, below) = (program(step, *inputs) for step in (0.0, STEP, -STEP))
    return value, slope, jax.tree.map(lambda high, low: (np.asarray(high) - np.asarray(low)) / (2 * STEP), above, below)


def agrees(data, answer):
    concrete, traced, slope, difference = map(flat, answer.evidence)
    if not np.allclose(traced, concrete, rtol=1e-6, atol=1e-12, equal_nan=True):
        yield "traced", f"the value is {shown(concrete)}, but {shown(traced)} under a transformation"
        return
    rounding = 1e-9 * np.abs(concrete) + 1e-10
    if (np.isfinite(concrete) & ~(np.abs(slope - difference) <= 1e-4 * np.abs(difference) + 100 * rounding)).any():
        yield "gradient", f"the gradient is {shown(slope)}, but the finite difference {shown(difference)}"


def _method(name, run, program, heavy=True):
    skips = (*SCHEME_ALONE, "several rows") if heavy else ()
    return Method(f"{name}: gradient", run, (), program, oracles=(agrees,), sizes="small", layouts=False, skips=skips)


def of_bundle(bundle):
    """A method for each smooth statistic of the bundle."""

    def value(sample, statistics):
        return jb.estimate(sample, resampled.as_statistic(bundle, statistics))

    def run(entry, data):
        concrete = value(data.sample, {entry.name: entry.make(data)})[entry.name]
        others = [other.name for other in bundle.entries if other is not entry]
        found = differentiated(data, value, resampled.admitted(bundle, data, smooth_only=True), others)
        return Answer(evidence=(concrete, *(tree[entry.name] for tree in found)))

    return [
        _method(resampled.label(bundle, entry), functools.partial(run, entry), f"{bundle.name} gradient", bundle.heavy)
        for entry in bundle.entries
        if entry.smooth
    ]


@dataclasses.dataclass(frozen=True)
class _Within:
    """A test's p-value within some sets. It is hashable, so as to name its program."""

    p_value: object
    sets: str | None

    def __call__(self, sample, _):
        return self.p_value(sample, self.sets)


def of_test(name, p_value):
    """The method for `p_value(sample, sets)`."""

    def run(data):
        concrete = p_value(data.sample, data.sets)
        return Answer(evidence=(concrete, *differentiated(data, _Within(p_value, data.sets), None)))

    return _method(name, run, f"{name} gradient")
