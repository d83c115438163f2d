import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxboot as jb
from tests.support import ROOT, close, compilations, share_error, within

PEERS = json.loads((ROOT / "tests/peers/sequential.json").read_text())


def spent(t, alpha, spending):
    t = np.minimum(t, 1)
    if spending == "pocock":
        return alpha * np.log(1 + (np.e - 1) * t)
    return 2 * stats.norm.sf(stats.norm.isf(alpha / 2) / np.sqrt(t))


def middle_look(t, first, middle, last):
    """The chance of staying below two bounds and crossing the third. Given the middle z, the others are independent."""
    back, on = np.sqrt(t[0] / t[1]), np.sqrt(t[1] / t[2])
    before, after = np.sqrt((t[1] - t[0]) / t[1]), np.sqrt((t[2] - t[1]) / t[2])

    def density(z):
        return np.exp(-z * z / 2) * stats.norm.cdf((first - back * z) / before) * stats.norm.sf((last - on * z) / after)

    steps = [end + k * width for end, width in ((first / back, before), (last / on, after)) for k in (-8, 0, 8)]
    edges = np.unique(np.clip([-9, 0, middle, *steps], -9, middle))
    parts = [integrate.fixed_quad(density, *ends, n=200)[0] for ends in zip(edges, edges[1:])]
    return sum(parts) / np.sqrt(2 * np.pi)


@pytest.mark.parametrize("design", PEERS["bounds"])
def test_boundaries_are_rpacts(design):
    """rpact's own grid is off by 1e-5 after looks at 0.5 and 0.55, which the next test holds to more."""
    tolerance = 2e-5 if 0.55 in design["information"] else 1e-6
    close(jb.boundaries(design["information"], design["alpha"], design["spending"]), design["z"], 0, atol=tolerance)


@pytest.mark.parametrize("spending", ["obrien-fleming", "pocock"])
@pytest.mark.parametrize(
    "t", [(0.5, 0.55, 0.95), (0.5, 0.500001, 1), (0.4, 0.9999, 1), (0.3, 0.30001, 0.30002), (0.02, 0.0201, 0.9)]
)
def test_three_awkward_looks_against_one_integral(t, spending):
    alphas = np.diff(spent(np.array(t), 0.005, spending), prepend=0)
    first = stats.norm.isf(alphas[0])
    second = optimize.brentq(lambda z: middle_look((t[0] / 2, *t[:2]), 99, first, z) / alphas[1] - 1, 1, 30)
    third = optimize.brentq(lambda z: middle_look(t, first, second, z) / alphas[2] - 1, 1, 30)
    close(jb.boundaries(t, 0.005, spending, final=False), [first, second, third], 0, atol=1e-8)


def test_looks_too_early_to_spend_anything_change_no_later_boundary():
    found = jb.boundaries([1e-8, 0.001, 0.01, 0.0101, 0.02, 0.6, 1])
    close(found[-2:], jb.boundaries([0.6, 1]), 1e-10)
    close(stats.norm.logsf(found[:2]), np.log(2) + stats.norm.logsf(stats.norm.isf(0.0125) / np.sqrt([1e-8, 0.001])))


def test_thirty_looks_spend_as_planned():
    t, trials = np.arange(1, 31) / 30, 200_000
    z = np.random.default_rng(0).normal(size=(trials, 30)).cumsum(1) / np.sqrt(30 * t)
    crossed = np.logical_or.accumulate(z >= jb.boundaries(t, 0.2, "pocock"), axis=1).mean(0)
    within(crossed, planned := spent(t, 0.2, "pocock"), share_error(planned, trials))


def test_a_last_look_short_of_or_past_full_information():
    short, past = PEERS["ending"]
    close(jb.boundaries(short["information"], final=True), short["z"], 0, atol=1e-6)
    close(jb.boundaries(past["information"]), past["z"], 0, atol=1e-6)
    so_far = jb.boundaries([0.4, 0.7, 0.9, 1])[:3]
    close(jb.boundaries([0.4, 0.7, 0.9], final=False), so_far)
    with pytest.warns(jb.InferenceWarning, match="left unspent"):
        close(jb.boundaries([0.4, 0.7, 0.9]), so_far)
    close(jb.boundaries(1), [stats.norm.isf(0.025)])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([0.6, 0.6, 1],), "must rise"),
        (([150, 250],), "fractions of the planned"),
        (([0, 1],), "information"),
        (([],), "information"),
        (([[0.5, 1]],), "one fraction for each look"),
        (([0.5, 1], 0.975), "alpha"),
        (([0.5, 1], 0.025, "peto"), "Unknown spending"),
    ],
)
def test_bad_designs_are_refused(arguments, words):
    with pytest.raises(jb.InputError, match=words):
        jb.boundaries(*arguments)


def test_plain_arguments_leave_nothing_in_a_trace():
    with compilations() as compiled:
        program = jax.make_jaxpr(lambda: jb.boundaries([0.6, 1]))()
    assert not compiled and not program.eqns


def test_traced_boundaries_and_their_gradient():
    def last(first, alpha):
        return jb.boundaries([first, 0.7, 1], alpha)[-1]

    with jax.enable_x64(True):
        traced = jax.jit(jax.value_and_grad(last, (0, 1)))
        (value, slopes), unordered = traced(0.5, 0.025), traced(0.8, 0.025)[0]
        assert jnp.isnan(unordered)
    close(value, last(0.5, 0.025))
    steps = [(1e-5, 0), (0, 1e-6)]
    close(slopes, [(last(0.5 + a, 0.025 + b) - last(0.5 - a, 0.025 - b)) / (2 * (a + b)) for a, b in steps], 1e-5)
