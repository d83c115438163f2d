"""What a study counts must be what plain calls refuse or warn of, trial by trial."""

import json
import pickle
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxboot as jb
from tests.support import close, quietly

EXPONENTIAL, UNIFORM = jb.distributions.Exponential, jb.distributions.Uniform
ARM = np.arange(8) % 2


def small(key, rate=1.0, **options):
    return jb.simulate(key, 8, EXPONENTIAL(rate), UNIFORM(0, 2), columns={"arm": ARM}, **options)


def said(trial, number, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            jb.replay(trial, key=5, number=number, **options)
        except jb.InputError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


def warning_of(trial, trials=40, **options):
    with pytest.warns(jb.InferenceWarning) as caught:
        jb.study(trial, key=5, trials=trials, **options)
    assert len(caught) == 1
    return str(caught[0].message)


def count_in(message, cause):
    count, first = re.search(rf"In (\d+) of \d+ trials, {cause}[^(]*\(first in trial (\d+)\)", message).groups()
    return int(count), int(first)


def area(key, tau=1.2):
    return jb.estimate(small(key), jb.restricted_mean(tau))


def negative(key):
    return jb.estimate(jb.Sample(2 + jax.random.normal(key, (8,))), jb.mean())


CASES = {
    "past follow-up": (area, "a curve was read past the end", "past the end of follow-up"),
    "in a group": (
        lambda key: jb.estimate(small(key), {"s": jb.per_group(jb.survival([0.1, 0.6]), by="arm")}),
        "a curve was read past the end",
        "past the end of follow-up",
    ),
    "risk set": (
        lambda key: jb.estimate(small(key, entry=UNIFORM(0, 0.6)), jb.median()),
        "the risk set emptied",
        "risk set empties",
    ),
    "invalid data": (negative, "a sample had invalid data", "negative"),
    "no MLE": (lambda key: jb.estimate(small(key), jb.cox(["arm"])), "no MLE existed", "No MLE exists"),
    "no MLE in a fit": (lambda key: jb.fit(small(key, 0.2), "weibull").estimate, "no MLE existed", "MLE exists"),
    "no death": (
        lambda key: jb.estimate(small(key, 0.5), jb.per_group(jb.mean(), by="arm")),
        "nobody died in a group",
        "Nobody died in group",
    ),
    "nothing to compare": (
        lambda key: jb.log_rank(small(key, 0.2), by="arm").p_value,
        "a log-rank test had nothing to compare",
        "nothing to compare",
    ),
    "all dead": (
        lambda key: jb.compare(small(key, 3), jb.survival(0.5), by="arm").p_value(),
        "all of a group had died",
        ("All in group", "standard error is 0"),
    ),
    "parameter": (
        lambda key: small(key, 1 + jax.random.normal(key)).time[0],
        r"rate did not lie in \(0, inf\)",
        "rate must lie in",
    ),
    "empty subset": (
        lambda key: jb.estimate(small(key).given_survival_to(1.0), jb.mean()),
        "a subset had no subject",
        "No subject outlives",
    ),
    "infinite replicates": (
        lambda key: jb.bootstrap(small(key, 4), jb.median(), key=key, replicates=50).estimate,
        "some replicates were infinite",
        "are infinite",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_count_is_that_of_plain_calls(case):
    trial, cause, plain = CASES[case]
    met = [number for number in range(40) if any(words in said(trial, number) for words in np.ravel(plain))]
    assert 0 < len(met) < 40
    assert count_in(warning_of(trial), cause) == (len(met), met[0])


@pytest.mark.parametrize("entry", [None, 1e-3])
def test_a_fit_to_no_deaths_is_never_a_number(entry):
    with quietly():
        shapes = jb.study(lambda key: jb.fit(small(key, 1e-9, entry=entry), "weibull").estimate, key=5, trials=400)
    assert np.isnan(shapes["shape"]).all()


def test_the_advice_runs_as_it_is_written():
    call = re.search(r"jb\.replay\(.*?\)", warning_of(negative))[0]
    with pytest.raises(jb.InputError, match="negative in row"):
        eval(call)


def test_each_result_with_further_nans_is_named():
    def trial(key):
        rare = jnp.where(jax.random.uniform(key) < 0.2, jnp.nan, 0)
        return {"a": rare, "b": rare, "c": jnp.nan}

    assert re.findall("gave NaN in '(.)'", warning_of(trial)) == ["a", "c"]


def test_a_jitted_trial_is_replayed_plainly():
    assert said(jax.jit(area), 0, scenario={"tau": 9.0}) == said(area, 0, scenario={"tau": 9.0})
    assert "past the end" in said(jax.jit(lambda key: area(key, 9.0)), count_in(warning_of(area), "a curve")[1])


def test_the_counts_of_an_older_checkpoint_are_said_to_be_short(tmp_path):
    assert "too low" not in warning_of(area, checkpoint=tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["counted"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    assert "too low" in warning_of(area, checkpoint=tmp_path)


def test_a_sound_study_is_quiet():
    def trial(key):
        sample = jb.simulate(key, 100, EXPONENTIAL(1), UNIFORM(0, 3), columns={"arm": np.arange(100) % 2})
        return jb.estimate(sample, jb.per_group(jb.restricted_mean(0.5), by="arm")), jb.log_rank(sample, "arm").p_value

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(jb.study(trial, key=0, trials=200)[1]).all()


def looped(key):
    return lax.while_loop(lambda state: state[0] < 2, lambda state: (state[0] + 1, area(key)), (0, 0.0))[1]


@pytest.mark.parametrize(
    "wrapped",
    [
        jax.jit(area),
        jax.checkpoint(area),
        looped,
        lambda key: jax.vmap(area, (None, 0))(key, jnp.array([0.01, 1.2]))[1],
        lambda key: lax.map(lambda tau: area(key, tau), jnp.array([1.2, 0.01]))[0],
        lambda key: lax.scan(lambda total, tau: (total + area(key, tau), None), 0.0, jnp.array([1.2]))[0],
        lambda key: lax.cond(jax.random.uniform(key) < 2, lambda: area(key), lambda: area(key, 9.0)),
    ],
    ids=["jit", "checkpoint", "while", "vmap", "map", "scan", "cond"],
)
def test_counts_reach_out_of_the_trials_own_transformations(wrapped):
    assert count_in(warning_of(wrapped), "a curve") == count_in(warning_of(area), "a curve")
    with quietly():
        close(jb.study(wrapped, key=5, trials=40), jb.study(area, key=5, trials=40), 1e-12)


def test_a_grid_counts_by_scenario_and_a_resumed_one_says_the_same(tmp_path):
    options = {"scenarios": {"tau": [0.01, 1.2, 1.6]}, "checkpoint": tmp_path}
    message = warning_of(area, **options)
    met = {tau: [i for i in range(40) if said(area, i, scenario={"tau": tau})] for tau in (0.01, 1.2, 1.6)}
    assert f"In {len(met[1.2] + met[1.6])} of 120 trials" in message and "most in scenario tau=1.6" in message
    assert f"jb.replay(area, key=5, number={met[1.6][0]}, scenario={{'tau': 1.6}})" in message
    assert warning_of(area, **options) == message
    with quietly():
        table = pickle.loads(pickle.dumps(jb.study(area, key=5, trials=40, **options))).incidents.to_frame()
    assert table[["tau", "trials", "first_trial"]].values.tolist() == [[t, len(met[t]), met[t][0]] for t in (1.2, 1.6)]
    assert all(list(jb.read_checkpoint(folder)[1]) == [""] for folder in tmp_path.iterdir())


def test_a_users_own_check_sees_no_traced_sample():
    @jax.tree_util.register_static
    class Longest(jb.Statistic):
        def value(self, row):
            return row.sample.time[-1]

        def check(self, sample):
            assert isinstance(sample.time, np.ndarray)

    assert jb.study(lambda key: jb.estimate(small(key), Longest()), key=0, trials=2).shape == (2,)


@pytest.mark.parametrize(
    ("trial", "way_out"),
    [
        (lambda key: 1.0 if small(key).time[0] > 1 else 0.0, r"jnp\.where\(condition"),
        (lambda key: np.log(small(key).time), "Use jax.numpy"),
        (lambda key: small(key).time[small(key).event], r"sample\.where"),
        (lambda key: sum(range(small(key).event.sum())), "fori_loop"),
    ],
)
def test_control_flow_on_a_traced_value_names_the_line_and_the_way_out(trial, way_out):
    with pytest.raises(jb.InputError, match=f"at line {trial.__code__.co_firstlineno} in <lambda>.*{way_out}"):
        jb.study(trial, key=0, trials=2)
