"""Tables for a paper, and the plots of grids."""

import html
import itertools
import re

import numpy as np
import pytest
from matplotlib import pyplot as plt

import jaxboot as jb
from jaxboot.display.table import Table, with_errors
from jaxboot.inference.result import noted
from tests.support import close

HOSTILE = ["<b>a|b</b> & *c* `d`", r"[x](y) $\frac{$ 5% #1 a_b ~^", "_under--score"]


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def grid_of(methods=("a", "b"), **settings):
    rng, scenarios = np.random.default_rng(0), [dict(zip(settings, s)) for s in itertools.product(*settings.values())]

    def method():
        estimate = rng.normal(size=100)
        return {"estimate": estimate, "interval": noted(estimate - 1.645, estimate + 1.645, "normal", 0.9)}

    return jb.Grid(scenarios, [{name: method() for name in methods} for _ in scenarios])


def drawn(ax):
    ax.figure.canvas.draw()
    return ax


def test_values_are_rounded_as_their_errors_warrant():
    assert with_errors([0.12345, -0.00004, 12.3456], [0.0043, 0.0061, 0.5]) == [
        "0.123 (0.004)",
        "0.000 (0.006)",
        "12.35 (0.50)",
    ]
    assert with_errors([80.24], [1.26]) == ["80.2 (1.3)"] and with_errors([123456.0], [432.0]) == ["123,500 (400)"]
    assert with_errors([1.2345e-12], [3e-14]) == ["1.23e-12 (3e-14)"]
    assert with_errors([100, 0.3, 2, np.nan], [0, 1e-18, np.nan, 1]) == ["100 (0)", "0.3 (0)", "2 (nan)", "nan"]


def test_a_table_for_a_paper_has_every_row():
    result = grid_of(n=range(30), fixed=[1]).performance(0)
    first = result.to_frame().iloc[0]
    assert f"{first.bias:.2f} ({first.bias_monte_carlo_error:.2f})" in result.to_text().splitlines()[2]
    assert result.to_html().count("<tr>") == 61 and result.to_markdown().count("\n|") == 62
    assert result.to_latex().count(" & a ") == 30 and "longtable" in result.to_latex()
    assert "fixed=1" in repr(result) and "RMSE" not in result.to_text(measures=["coverage", "bias"])
    with pytest.raises(jb.InputError, match="choose from 'bias'"):
        result.to_latex(measures=["power"])


def test_labels_stay_text_in_markdown():
    markdown = pytest.importorskip("markdown")
    page = Table("# " + HOSTILE[0], {HOSTILE[1]: HOSTILE}, notes=["1. one", "- two"]).markdown()
    rendered = markdown.markdown(page, extensions=["tables"])
    found = [html.unescape(text) for text in re.findall(r"<(?:p|th|td)\b[^>]*>(.*?)</", rendered)]
    assert found == ["# " + HOSTILE[0], HOSTILE[1], *HOSTILE, "1. one", "- two"]


def test_labels_stay_text_in_latex():
    lines = Table("5%", {"a_b": HOSTILE, "x": [-1.5, 2, 1e-9]}).latex().splitlines()
    assert r"\caption{5\%}" in lines and r"\begin{tabular}{lr}" in lines
    assert [re.sub(" +", " ", line) for line in lines[7:10]] == [
        r"\textless{}b\textgreater{}a\textbar{}b\textless{}/b\textgreater{} \& {*}c{*} "
        r"\textasciigrave{}d\textasciigrave{} & $-$1.5 \\",
        r"{[}x{]}(y) \$\textbackslash{}frac\{\$ 5\% \#1 a\_b \textasciitilde{}\textasciicircum{} & 2 \\",
        r"\_under-{}-score & 1e-09 \\",
    ]


def test_panels_draw_the_frame_of_an_incomplete_grid():
    grid = grid_of(n=[40, 10, 20], law=HOSTILE, methods=HOSTILE[1:])
    result = jb.Grid(grid.scenarios[1:], grid.results[1:]).performance(0)
    frame, figure = result.to_frame(), drawn(result.plot(measure="rmse")).figure
    assert len(figure.axes) == 3
    for ax in figure.axes:
        law = " ".join(ax.get_title("left").removeprefix("law=").split())
        for bars, method in zip(ax.containers, HOSTILE[1:], strict=True):
            own = frame[(frame.law == law) & (frame.method == method)].sort_values("n")
            close(np.array(bars[0].get_xydata()), own[["n", "rmse"]].to_numpy())
            close(np.ptp(bars[2][0].get_segments(), axis=1)[:, 1], 2 * 1.96 * own.rmse_monte_carlo_error.to_numpy())
    assert len(drawn(result.plot(x="law", where={"n": 10})).figure.axes) == 1


def test_the_nested_loop_is_in_nested_order():
    result = grid_of(n=[20, 10], law=["y", "x"], shift=[1, 0]).performance(0)
    ax = drawn(result.plot(kind="nested-loop", method="b"))
    frame = result.to_frame().query("method == 'b'").sort_values(["law", "shift", "n"], ascending=[False, True, True])
    close(ax.patches[0].get_data().values, frame.bias.to_numpy())
    assert [text.get_text() for text in ax.texts] == ["n: 10, 20", "shift: 0, 1", "law: y, x"]


def test_the_zip_plot_puts_the_misses_on_top():
    results = grid_of(n=[1]).results[0]["a"]
    ax = drawn(jb.performance(results, 0.2).plot(kind="zip"))
    missed, covered = (np.array(lines.get_segments()) for lines in ax.collections)
    errors = results["estimate"] - 0.2
    assert len(missed) == np.sum(abs(errors) > 1.645) and missed[:, 0, 1].min() > covered[:, 0, 1].max()
    close(np.concatenate([missed, covered])[:, :, 0].mean(1), errors[np.argsort(-abs(errors))])
    bounds = jb.performance({"interval": (errors, np.full(100, np.inf))}, 0)
    assert len(drawn(bounds.plot(kind="zip")).collections[0].get_segments()) == np.sum(errors > 0)


def test_large_grids_stay_legible():
    grid = grid_of(n=range(5), a=range(5), b=range(4), c="xy", methods="m")
    power = jb.Grid(grid.scenarios, [result["m"]["estimate"] > 0 for result in grid.results]).power()
    assert [len(ax.containers) for ax in power.plot().figure.axes] == [5] * 8
    ax = plt.subplots()[1]
    assert power.plot(ax) is ax and len(ax.patches[0].get_data().values) == 200
    result = grid.performance(0)
    worst = result.plot(kind="zip").figure.axes
    assert sorted(len(ax.collections[1].get_segments()) for ax in worst) == sorted(
        round(100 * share) for share in result.to_frame().coverage.nsmallest(12)
    )
    for call, message in [
        (lambda: result.plot(ax, kind="panels"), "figure of their own"),
        (lambda: result.plot(where={"a": 9}), "choose from 0, 1"),
        (lambda: result.plot(measure="power"), "choose from 'bias'"),
    ]:
        with pytest.raises(jb.InputError, match=message):
            call()


def test_a_setting_may_be_any_object():
    laws = [jb.distributions.Weibull(2, 3), jb.distributions.Weibull(1, 3)]
    result = grid_of(law=laws, times=[(1, 2), np.arange(3), None], n=[np.int64(5), np.inf]).performance(0)
    assert result.to_frame()["law"].unique().tolist() == list(map(repr, laws))
    assert len(drawn(result.plot(where={"law": laws[0]})).figure.axes) == 3


def test_functions_that_share_a_name_stay_apart():
    result = grid_of(rule=[lambda: 1, lambda: 2], methods="m").performance(0)
    assert result.to_frame()["rule"].tolist() == ["<lambda>", "<lambda> 2"]
