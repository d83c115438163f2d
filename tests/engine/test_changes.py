"""Code that changes between calls, as in a notebook, gives the new numbers."""

import dataclasses
import functools
import os
import pickle
import sys
import time
import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.extend import core
from jax.interpreters import batching, mlir

import jaxboot as jb
from jaxboot.engine import kernels, patches
from jaxboot.engine.reach import Reach
from jaxboot.models import lifetime, standard
from jaxboot.schemes.base import Plan, Units
from jaxboot.statistics.location import RestrictedMean
from jaxboot.statistics.mle import Mle
from jaxboot.trees import pytree
from tests.support import close, compilations, quietly

SAMPLE = jb.Sample([1.0, 2, 4, 7, 11, 15], columns={"arm": [0, 1] * 3})
TOTAL = 40.0
FACTOR = 2.0
TOTAL_CLASS = """
@pytree
class Total(jb.Statistic):
    factor = 2.0

    def scale(self):
        return 2.0

    def value(self, row):
        return {} * (row.weights * row.sample.time).sum()
"""


def notebook(*cells):
    """The names of a notebook that has run these cells."""
    names = {"jb": jb, "jax": jax, "jnp": jnp, "np": np, "pytree": pytree, "functools": functools, "types": types}
    for cell in cells:
        exec(cell, names)
    return names


@pytest.fixture
def change(monkeypatch):
    """Give the global `FACTOR` a new value."""
    return functools.partial(monkeypatch.setitem, globals(), "FACTOR")


@pytree
class Scaled(jb.Statistic):
    def value(self, row):
        return FACTOR * (row.weights * row.sample.time).sum()


@pytree
class Constant(Plan):
    def draw(self, stream):
        return FACTOR + 0.0 * stream.below(jnp.arange(len(self.sample)), 2).astype(float)


class Steady(jb.schemes.Scheme):
    def plan(self, sample, reads, *, merge=False):
        return Constant(sample, Units())


class Paced(jb.distributions.Exponential):
    def _time_at(self, log_survival):
        return FACTOR * jnp.abs(log_survival) / self.rate

    def line(self):
        return jnp.log(self.rate / FACTOR), 1.0

    @staticmethod
    def from_line(intercept, slope):
        return (FACTOR * jnp.exp(intercept),)


EDITS = {
    "global": ("k = 2.0", "k", "k = 3.0"),
    "helper": ("def f(): return 2.0", "f()", "def f(): return 3.0"),
    "helper's global": ("k = 2.0\ndef f(): return (lambda: k)()", "f()", "k = 3.0"),
    "helper's code": ("def f(): return 2.0", "f()", "f.__code__ = (lambda: 3.0).__code__"),
    "default": ("def f(k=2.0): return k", "f()", "f.__defaults__ = (3.0,)"),
    "closure": ("f = (lambda k: lambda: k)(2.0)", "f()", "f.__closure__[0].cell_contents = 3.0"),
    "partial": ("f = functools.partial(float, 2)", "f()", "f = functools.partial(float, 3)"),
    "class attribute": ("", "self.factor", "Total.factor = 3.0"),
    "method": ("", "self.scale()", "Total.scale = lambda self: 3.0"),
    "dict entry": ("k = {'a': [2.0]}", "k['a'][0]", "k['a'][0] = 3.0"),
    "array in place": ("k = np.full(2048, 2.0)", "jnp.mean(k)", "k += 1"),
    "long array": ("k = np.full(2**20, 2.0)", "k[-1]", "k[-1] = 3"),
    "object": ("class K: pass\nk = K(); k.a = 2.0", "k.a", "k.a = 3.0"),
    "slots": ("class K: __slots__ = ('a',)\nk = K(); k.a = 2.0", "k.a", "k.a = 3.0"),
    "module": ("m = types.ModuleType('m'); m.k = 2.0", "m.k", "m.k = 3.0"),
    "module by name": ("m = types.ModuleType('m'); m.k = 2.0", "getattr(m, 'k')", "m.k = 3.0"),
    "global by name": ("k = 2.0", "globals()['k']", "k = 3.0"),
    "stream": ("import io; k = io.StringIO('2')", "float(k.getvalue())", "k.write('3')"),
    "memo": ("k = 2.0\nf = functools.cache(lambda: k)", "f()", "k = 3.0; f.cache_clear()"),
    "jitted helper": ("k = 2.0\nf = jax.jit(lambda: k)", "f()", "k = 3.0"),
    "jitted reader": ("f = jax.jit(lambda: Total.factor)", "f()", "Total.factor = 3.0"),
    "loop body": ("k = 2.0\ndef f(c, _): return c * k, None", "jax.lax.scan(f, 1.0, length=1)[0]", "k = 3.0"),
}


@pytest.mark.parametrize(("before", "factor", "edit"), EDITS.values(), ids=EDITS)
def test_each_way_of_changing_a_subclass(before, factor, edit):
    names = notebook(before, TOTAL_CLASS.format(factor))
    statistic = names["Total"]()
    assert jb.estimate(SAMPLE, statistic) == 2 * TOTAL
    exec(edit, names)
    assert jb.estimate(SAMPLE, statistic) == 3 * TOTAL


def test_a_function_follows_the_global_of_its_jitted_helper(change):
    helper = jax.jit(lambda weights: FACTOR * weights.sum())

    def statistic(sample, weights):
        return helper(weights)

    assert jb.estimate(SAMPLE, statistic) == 12
    change(3.0)
    assert jb.estimate(SAMPLE, statistic) == 18


def trial(key):
    return jb.bootstrap(SAMPLE, Scaled(), key=key, replicates=2).replicates


METHODS = {
    "bootstrap": lambda: jb.bootstrap(SAMPLE, Scaled(), key=0, replicates=5).replicates,
    "jackknife": lambda: jb.jackknife(SAMPLE, Scaled()).replicates,
    "influence": lambda: jb.influence(SAMPLE, Scaled()).standard_error,
    "double": lambda: jb.double_bootstrap(SAMPLE, Scaled(), key=0, replicates=3, inner=3).replicates,
    "permutation": lambda: jb.permutation_test(SAMPLE, Scaled(), by="arm", key=0, studentize=False).replicates,
    "scheme": lambda: jb.bootstrap(SAMPLE, lambda s, w: w.sum(), key=0, replicates=3, scheme=Steady()).replicates,
    "study": lambda: jb.study(trial, key=0, trials=2),
    "fit": lambda: jb.fit(SAMPLE, Paced).estimate["rate"],
    "distribution": lambda: Paced(1.0).quantile(0.5),
    "simulate": lambda: jb.simulate(0, 3, Paced(1.0)).time,
    "gradient": lambda: jax.grad(lambda weights: Scaled()(SAMPLE, weights))(jnp.ones(6)),
}


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_each_method_follows_a_change(method, change):
    before = method()
    change(4.0)
    assert np.any(before)
    close(method(), 2 * before)


def test_code_that_has_not_changed_is_not_traced_again(monkeypatch):
    calls = [METHODS[name] for name in ("bootstrap", "fit", "distribution")]
    before = [call() for call in calls]
    monkeypatch.setattr(kernels.Call, "traced", lambda *_: pytest.fail("traced"))
    for call, expected in zip(calls, before):
        close(call(), expected, 0)


def test_common_code_can_be_read_for_certain():
    @dataclasses.dataclass
    class Options:
        kind: type = jnp.float32
        values: list = dataclasses.field(default_factory=list)

    def common(x):
        return jax.scipy.special.expit(jnp.add(x, np.pi)), jax.nn.relu(np.exp(len(SAMPLE))), Options(), jb.median()

    assert all(Reach(held).certain for held in (common, Scaled, Paced, Steady(), optax.lbfgs(), jb.newton()))
    hidden = (lambda: np.random.rand(), lambda: os.environ["A"], open, time.time, sys.stdout, iter([]))
    assert not any(Reach(held).certain for held in hidden)


def test_a_subclass_does_not_take_its_parents_name():
    assert type(jb.fit(SAMPLE, "exponential").distribution) is jb.distributions.Exponential


def test_a_subclass_of_a_fit_is_resampled_by_its_own_value():
    @pytree
    class Doubled(Mle):
        def value(self, row):
            return {"rate": 2 * super().value(row)["rate"]}

    boot = jb.bootstrap(SAMPLE, Doubled(jb.distributions.Exponential, (), None), key=0, replicates=3)
    close(boot.replicates["rate"], 2 * 6 / (jb.counts(SAMPLE, key=0, replicates=3) @ SAMPLE.time), 1e-7)


def test_an_old_result_is_not_mixed_with_a_changed_subclass(change):
    boot = jb.bootstrap(SAMPLE, {"a": Scaled(), "b": jb.mean()}, key=0, replicates=5)
    drawn = jb.bootstrap(SAMPLE, jb.mean(), key=0, replicates=5, scheme=Steady())
    results = boot, boot["a"], pickle.loads(pickle.dumps(boot))
    change(3.0)
    for result in results:
        with pytest.raises(jb.InputError, match="statistic has changed"):
            result.interval("bca")
    with pytest.raises(jb.InputError, match="scheme has changed"):
        drawn.interval("studentized")
    change(2.0)
    with quietly():
        close(results[1].interval("bca"), jb.bootstrap(SAMPLE, Scaled(), key=0, replicates=5).interval("bca"))


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
def test_a_changed_derivative_rule(kind):
    same = getattr(jax, f"custom_{kind}")(lambda x: x)

    def statistic(sample, weights):
        return same((weights * sample.time).sum())

    for slope in (1.0, 2.0):
        if kind == "jvp":
            same.defjvp(lambda primals, tangents, slope=slope: (primals[0], slope * tangents[0]))
        else:
            same.defvjp(lambda x: (x, None), lambda _, pulled, slope=slope: (slope * pulled,))
        close(jb.influence(SAMPLE, statistic).standard_error, slope * np.sqrt(6) * SAMPLE.time.std())


def test_renamed_results():
    names = {}

    def statistic(sample, weights):
        return {names["count"]: weights.sum(), names["total"]: (weights * sample.time).sum()}

    def trial(key):
        return statistic(SAMPLE, jnp.ones(6))

    for count, total in ("ab", "cd", "dc"):
        names.update(count=count, total=total)
        assert jb.bootstrap(SAMPLE, statistic, key=0, replicates=2).estimate == {count: 6, total: TOTAL}
        assert jb.study(trial, key=0, trials=1) == {count: 6, total: TOTAL}


def test_a_redefined_callback():
    factor = "jax.pure_callback(f, jax.ShapeDtypeStruct((), np.int32)).astype(float)"
    names = notebook("import io; k = io.StringIO('2'); f = lambda: np.int32(k.getvalue())", TOTAL_CLASS.format(factor))
    with compilations() as seen:
        assert [jb.estimate(SAMPLE, names["Total"]()) for _ in range(2)] == [2 * TOTAL] * 2
    assert len(seen) == 1
    exec("f = lambda: np.int32(3)", names)
    assert jb.estimate(SAMPLE, names["Total"]()) == 3 * TOTAL


def test_a_program_keeps_its_own_copy_of_an_array():
    def using(prices):
        return lambda sample, weights: (weights[0] * prices).sum()

    prices = np.ones(3000)
    assert jb.estimate(SAMPLE, using(prices)) == 3000
    prices += 1
    assert jb.estimate(SAMPLE, using(prices)) == 6000
    assert jb.estimate(SAMPLE, using(np.ones(3000))) == 3000


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXBOOT_CACHE", str(tmp_path))
    kernels.forget()
    return tmp_path / "programs"


def area():
    return jb.bootstrap(SAMPLE, jb.restricted_mean(20), key=0, replicates=3).replicates


def lifetimes():
    return jb.distributions.Weibull(1.0, 1.0).sample(0, 3)


def doubled(function):
    return functools.wraps(function)(lambda *args: 2 * function(*args))


PATCHES = {
    "method": (area, RestrictedMean, "value", doubled),
    "inherited method": (lifetimes, jb.distributions.Weibull, "_drawn", doubled),
    "function": (lifetimes, lifetime, "uniforms", lambda old: lambda *args: old(*args) ** 2),
    "constant": (
        lifetimes,
        jb.distributions.Weibull,
        "standard",
        lambda _: standard.EXTREME_VALUE._replace(inverse=lambda s: jnp.log(-2 * s)),
    ),
    "code": (
        lifetimes,
        jb.distributions.Distribution._drawn,
        "__code__",
        lambda _: (lambda self, uniform: self._time_at(2 * jnp.log(uniform))).__code__,
    ),
    "JAX's function": (lifetimes, jnp, "exp", doubled),
}


@pytest.mark.parametrize(("call", "owner", "name", "patched"), PATCHES.values(), ids=PATCHES)
def test_a_patch_holds_while_it_lasts_and_no_longer(call, owner, name, patched, folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, patched(getattr(owner, name)))
        first = call()
    assert patches.found() == []
    kernels.forget()
    clean = call()
    close(first, 2 * clean)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, patched(getattr(owner, name)))
        close(call(), first)
    with compilations() as seen:
        close(call(), clean, 0)
    assert seen == []


def test_a_users_primitive_is_never_stored(folder):
    def statistic(factor):
        primitive = core.Primitive("sin")
        primitive.def_abstract_eval(lambda x: x)
        batching.defvectorized(primitive)
        mlir.register_lowering(primitive, mlir.lower_fun(lambda x: factor * x, multiple_results=False))
        return lambda sample, weights: primitive.bind(weights.sum())

    assert [jb.estimate(SAMPLE, statistic(factor)) for factor in (2.0, 3.0)] == [12, 18]
    assert not list(folder.glob("*"))


def test_a_setting_inside_a_trial_is_part_of_its_name(tmp_path):
    def trial(key, partitionable):
        with jax.threefry_partitionable(partitionable):
            return jax.random.bits(key, (4,), np.uint32)

    def study(partitionable, **options):
        return jb.study(functools.partial(trial, partitionable=partitionable), key=0, trials=1, **options)[0]

    for partitionable in (True, False):
        assert np.array_equal(study(partitionable), trial(jax.random.fold_in(jax.random.key(0), 0), partitionable))
    study(True, checkpoint=tmp_path)
    with pytest.raises(jb.CheckpointError, match="has changed"):
        study(False, checkpoint=tmp_path)
