"""The kinds of file that the command reads, and the analyses that it offers, against the library and R."""

import datetime
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest

import jaxboot as jb
from jaxboot.cli import files, main
from tests import kinds
from tests.cli.test_command import CLEAN, COLUMNS, command  # noqa: F401 (a fixture)
from tests.support import ROOT, close

STUDY = kinds.FRAME.to_csv(index=False)
BASIC = ["--time", "time", "--event", "event"]
FRAME = pd.read_csv(io.StringIO(CLEAN))


@pytest.fixture
def run(command):  # noqa: F811
    def report(content, *arguments):
        status, out, err = command(content, *arguments, "--json")
        return json.loads(out) if status == 0 else err

    return report


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return content.getvalue()


def test_workbooks_parquet_and_gzip_give_what_text_gives(run):
    clean = run(CLEAN, *COLUMNS)
    typed = FRAME.astype({"days": "float32", "died": bool, "arm": "category"})
    for content in (gzip.compress(CLEAN.encode()), typed.to_parquet(), workbook(notes=FRAME[["arm"]], data=FRAME)):
        assert run(content, *COLUMNS) == clean
    both = workbook(first=FRAME[:3], second=FRAME)
    assert "Choose one with --sheet" in run(both, *COLUMNS) and run(both, *COLUMNS, "--sheet", "Second") == clean
    assert "no sheet 'third'" in run(both, *COLUMNS, "--sheet", "third")
    assert "row 5: column 'days' has no value" in run(workbook(data=FRAME.replace(1234.25, np.nan)), *COLUMNS)


def test_the_size_limit_holds_once_unpacked(run, monkeypatch):
    long = pd.concat([FRAME] * 2_000)
    for content in (gzip.compress(long.to_csv().encode()), long.to_parquet(index=False), workbook(data=long[:3_000])):
        monkeypatch.setattr(files, "MAX_BYTES", len(content) + 1)
        assert "unpacked, is larger" in run(content, *COLUMNS)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d", "%d.%m.%Y %H:%M", None])
def test_dates_give_days(run, form):
    start = pd.Series(pd.to_datetime(["2020-02-27", "2020-01-03", "2021-12-30"]))
    days = pd.DataFrame({"days": [3, 370, 45], "died": [1, 0, 1]})
    dated = days.assign(began=start, days=start + days.days * datetime.timedelta(1))
    content = dated.to_csv(date_format=form) if form else workbook(data=dated)
    assert run(content, *COLUMNS, "--start", "began") == run(days.to_csv(), *COLUMNS)


def test_a_day_and_month_that_could_be_swapped_are_refused(run):
    content = "began,days,died\n01/02/2020,03/02/2020,1\n"
    assert "could be swapped" in run(content, *COLUMNS, "--start", "began")
    for order, days in (("dmy", 2), ("mdy", 60)):
        assert run(content, *COLUMNS, "--start", "began", "--date-order", order)["results"][0]["estimate"] == days


def test_censored_where_and_missing_values(run):
    clean, others = run(CLEAN, *COLUMNS), COLUMNS[:2] + COLUMNS[4:]
    flipped = FRAME.assign(CNSR=1 - FRAME.died).to_csv()
    assert run(flipped, *others, "--censored", "cnsr") == clean
    assert "use --censored" in run(flipped, *others, "--event", "CNSR")["warnings"][0]
    more = CLEAN + "9,1,c\n,1,b\n8,NA,b\n"
    found = run(more, *COLUMNS, "--where", "arm=zoë", "--where", "arm=b", "--drop-missing")
    assert (found["results"], found["excluded"], found["dropped"]) == (clean["results"], 1, 2)
    assert "lines 9, 10: dropped 2 of 8 rows" in found["warnings"][0]
    assert "never holds 'd'" in run(more, *COLUMNS, "--where", "arm=d")


def test_groups_reference_log_rank_and_times(run, tmp_path):
    options = ["--by", "site", "--reference", "1", "--strata", "arm", "--log-rank", "--times", "5,12"]
    options += ["--statistic", "survival:12", "--interval", "auto", "--replicates", "50"]
    frame = kinds.FRAME.assign(site=kinds.FRAME.ward % 3)
    sample = jb.Sample.from_frame(frame, "time", "event", columns=["site", "arm"])
    found = run(frame.to_csv(), *BASIC, *options, "--plot", str(tmp_path / "a.png"))
    curves = {name: jb.kaplan_meier(part) for name, part in sample.groups("site").items()}
    assert found["contrast"] == {
        "by": "site",
        "kind": "difference",
        "reference": 1,
        "description": "each group minus 1",
    }
    assert [row["group"] for row in found["comparison"]] == [name for name in curves if name != 1]
    for row in found["comparison"]:
        close(row["estimate"], curves[row["group"]](12) - curves[1](12))
        assert row["chosen"] == "score" and row["contrast"] == f"{row['group']} minus 1"
    close(found["log_rank"]["p_value"], jb.log_rank(sample, "site", strata="arm").p_value)
    close([row["survival"] for row in found["curve"]], np.ravel([curve([5, 12]) for curve in curves.values()]))


def test_max_combo_has_the_direction_of_the_comparison(run):
    sample = jb.Sample.from_frame(kinds.FRAME, "time", "event", columns=["arm"])
    first, second = sample.groups("arm")
    found = run(STUDY, *BASIC, "--by", "arm", "--reference", str(second), "--max-combo", "--replicates", "50")
    test = jb.max_combo(sample, "arm", levels=[second, first])
    close(found["max_combo"]["p_value"], test.p_value)
    close([row["z"] for row in found["max_combo_weights"]], test.z)


def test_cox_with_clusters_strata_weights_and_a_cause(run):
    roles = {"cause": "cause", "weight": "weight", "entry": "entry"}
    options = [word for role in roles for word in (f"--{role}", role)] + ["--of-cause", "relapse", "--cluster", "ward"]
    found = run(STUDY, *BASIC, *options, "--strata", "site", "--fit", "cox", "--covariate", "age", "--interval", "auto")
    fit = jb.fit(kinds.study(**roles), "cox", covariates=["age"], strata="site", cluster="ward", cause="relapse")
    limits = [end["age"] for end in fit.ratio_interval("auto")]
    close([found["results"][0][end] for end in ("ratio_low", "ratio_high")], limits)
    assert found["causes"] == dict(kinds.FRAME.cause.value_counts())


def test_incidences_and_intervals(run):
    found = run(STUDY, "--time", "time", "--cause", "cause", "--statistic", "incidence:12", "--replicates", "50")
    close(
        [row["estimate"] for row in found["results"]],
        [kinds.incidence(kinds.RISKS, kinds.RISKS.mass, 12, c) for c in (0, 1)],
    )
    content, ends = STUDY.replace("inf", ""), ["--left", "left", "--right", "right"]
    fitted = run(content, *ends, "--fit", "weibull", "--interval", "wald")["results"]
    close([row["estimate"] for row in fitted], list(jb.fit(kinds.INSPECTED, "weibull").estimate.values()))
    close([row["mass"] for row in run(content, *ends)["curve"]], jb.turnbull(kinds.INSPECTED).mass)
    assert "needs exact times" in run(content, *ends, "--statistic", "median")


def test_a_fit_says_which_level_is_set_against_which(capsys):
    file, roles = str(ROOT / "jaxboot/datasets/channing.csv"), ["--time", "age_at_exit", "--event", "died"]
    options = [file, *roles, "--fit", "cox", "--covariate", "sex", "--interval", "wald"]
    assert main(options) == 0 and capsys.readouterr().out.count("sex: male against female.") == 1
    assert main([*options, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["factors"] == {"sex": "male against female"}


def test_a_failed_formula_is_no_open_end_and_no_censoring(run):
    table = "left,right,cause\n1,2,a\n{},{},{}\n2,5,b\n4,,\n"
    ends, causes = ["--left", "left", "--right", "right"], ["--time", "left", "--cause", "cause"]
    assert "line 3: column 'left' has no value" in run(table.format("#REF!", 3, "a"), *ends)
    assert "line 3: column 'right' has no value" in run(table.format(1, "#DIV/0!", "a"), *ends)
    assert "line 3: column 'cause' has no value" in run(table.format(1, 3, "#N/A"), *causes)
    found = run(table.format("#REF!", 3, "a"), *ends, "--drop-missing")
    close([row["mass"] for row in found["curve"]], [1 / 3, 2 / 3])
