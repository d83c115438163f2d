"""A statistic that is defined here, in one place, gets all that a built-in one does."""

import ast

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxboot as jb
from jaxboot.calling import Array
from jaxboot.models.fittable import Fittable
from jaxboot.trees import pytree
from tests.support import ROOT, close, within


@pytree
class Risk(jb.Statistic):
    """The chance of having died by some times."""

    times: Array

    def value(self, row):
        return 1 - row.survival_at(self.times)

    def estimand(self, keys):
        return jb.Estimand(name="risk by", at=self.times, range=(0, 1), scale="logit", curve="Risk", interval="score")

    def of_distribution(self, law):
        return 1 - jnp.exp(law.log_survival(self.times))


TIMES = np.arange(5.0, 45, 5)
SAMPLE = jb.Sample(np.arange(1, 51), columns={"arm": np.array(["a", "b"])[np.arange(50) % 2]})


@pytest.fixture(scope="module")
def boot():
    return jb.bootstrap(SAMPLE, Risk(TIMES), key=0, replicates=4_000)


def test_it_has_its_name_and_its_times(boot):
    frame = boot.to_frame()
    assert list(frame["quantity"][:2]) == ["risk by 5", "risk by 10"] and list(frame["time"]) == list(TIMES)


def test_it_has_its_range(boot):
    with pytest.warns(jb.InferenceWarning, match='range of 0 to 1. Use scale="logit"'):
        boot.interval("normal", 0.999)


def test_it_has_its_auto_interval(boot):
    """Wilson's, but for the replicates' Monte Carlo error and Student's quantile."""
    interval = boot.interval("auto")
    assert interval.note == "95% auto (score)"
    wilson = stats.binomtest(25, 50).proportion_ci(method="wilson")
    within([interval.low[4], interval.high[4]], np.array(wilson), 0.14 / np.sqrt(2 * 4_000) + 0.001)


def test_it_has_its_contrast_and_its_plot():
    result = jb.compare(SAMPLE, Risk(TIMES), by="arm", key=0, replicates=200)
    estimand = result.design.source.statistic.estimand(())
    assert (estimand.range, estimand.null, result.interval("auto").about["method"]) == ((-1, 1), 0, "auto (expanded)")
    ax = result.plot(Figure().subplots(), kind="curves")
    assert ax.get_ylabel() == "Risk, b minus a"
    close(ax.lines[0].get_xydata(), np.column_stack([TIMES, np.where(TIMES % 2, -1 / 25, 0)]))


def test_a_family_predicts_it_on_its_own_scale():
    fit = jb.fit(SAMPLE, "exponential")
    prediction = fit.predict(Risk(np.array(10.0)))
    close(prediction.estimate, -np.expm1(-10 / 25.5))
    assert prediction.interval().about["scale"] == "logit"


def test_it_has_its_audit():
    audit = jb.audit(SAMPLE, Risk(np.array(20.0)), trials=200, replicates=200, methods=["auto"])
    assert audit.holds("auto") and "risk by 20" in repr(audit)
    within(audit.truth, 0.4, 0.07, sigmas=1)


def test_a_subclass_that_computes_something_else_inherits_no_description():
    @pytree
    class Doubled(Risk):
        def value(self, row):
            return 2 * super().value(row)

    assert Doubled(TIMES).estimand(()).range == (-np.inf, np.inf)
    with pytest.raises(jb.InputError, match="A model gives a curve"):
        jb.fit(SAMPLE, "exponential").predict(Doubled(TIMES))


def test_the_released_name_of_a_hook_still_serves():
    class Stepped:
        def obstacle(self, sample):
            return super().obstacle(sample) or "It has steps."

    @pytree
    class Old(Stepped, Risk):
        pass

    with pytest.raises(jb.InputError, match="It has steps"):
        jb.influence(SAMPLE, Old(TIMES))
    assert jb.median().obstacle(SAMPLE) == jb.median().error_obstacle(SAMPLE) == jb.median().why_not_smooth(SAMPLE)


def test_a_description_is_checked():
    with pytest.raises(jb.InputError, match="estimand's scale"):
        jb.Estimand(scale="logistic")


CLASS_TESTS = {
    "as_statistic": "tells a statistic from a function or a dict, among a user's arguments",
    "model_named": "tells a model from a fit or a name, among a user's arguments",
    "goodness_of_fit": "tells a model from a survival function, among a user's arguments",
    "validate": "refuses an argument that is no model",
    "_refits_in": "finds its module's own stand-in",
}


def descendants(cls):
    return {cls.__name__}.union(*map(descendants, cls.__subclasses__()))


def test_the_library_asks_the_contract_and_not_the_class():
    classes, asking = descendants(jb.Statistic) | descendants(Fittable), set()
    for path in (ROOT / "jaxboot").rglob("*.py"):
        for function in [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.FunctionDef)]:
            for node in ast.walk(function):
                words = ast.unparse(node) if isinstance(node, ast.Call | ast.Compare) else ""
                if words.startswith(("isinstance(", "issubclass(", "type(")) and any(
                    isinstance(part, ast.Name) and part.id in classes for part in ast.walk(node)
                ):
                    asking.add(function.name)
    assert asking == CLASS_TESTS.keys()
