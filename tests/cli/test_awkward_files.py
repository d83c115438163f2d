"""Files whose cells hide a value, mark a missing one or hold long labels; and advice in the command's own terms."""

import gzip
import io
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxboot as jb
from jaxboot.cli import files, reading
from jaxboot.cli.advice import in_options
from jaxboot.cli.options import parse
from jaxboot.engine import machine
from jaxboot.errors import muted
from tests import kinds
from tests.cli.test_command import command  # noqa: F401 (a fixture)
from tests.cli.test_options import BASIC, STUDY, run  # noqa: F401 (a fixture)
from tests.support import close

LONG = 10**16
CAUSES, ENDS = ["--time", "time", "--cause", "cause"], ["--left", "left", "--right", "right"]


@pytest.fixture
def read(tmp_path):
    """The sample that the command would analyse."""

    def sample(content, *arguments):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = parse([str(path), *arguments])
        return reading.sample_of(reading.rows_of(options).sheet, options)[0]

    return sample


def workbook(rows, merged=(), edit=("", "")):
    """An .xlsx file, with a pattern replaced in its sheet's XML."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(*edit, old.read(part).decode()) if "sheet1" in part else old.read(part))
    return edited.getvalue()


def test_a_merged_cell_has_the_value_of_its_range(read):
    rows = [["time", "cause", "arm"], [1, "a", "x"], [2, None, None], [3, None, "y"], [None, "b", None]]
    sample = read(workbook(rows, ["B2:B3", "C2:C3", "C4:C5", "A4:A5"]), *CAUSES, "--by", "arm")
    assert (sample.time.tolist(), sample.event.tolist()) == ([1, 2, 3, 3], [1, 1, 1, 0])
    assert sample.columns["arm"].tolist() == [0, 0, 1, 1]
    rows = [["left", "right"], [1, 4], [2, None], [3, None], [5, None]]
    assert read(workbook(rows, ["B2:B3", "A4:B4"]), *ENDS).right.tolist() == [4, 4, 3, np.inf]


def test_merged_titles_and_tall_rows(read):
    rows = [["Trial 7"], ["time", None, "outcome"], [None, None, "cause"], [1, None, "a"], [2, None, "b"]]
    assert read(workbook(rows, ["A1:C1", "A2:B3"]), *CAUSES).time.tolist() == [1, 2]
    assert read(workbook(rows, ["A1:C1", "A2:B3"]), "--time", "time").time.tolist() == [1, 2]
    with pytest.warns(jb.InferenceWarning, match="rows 2 to 3: a row that holds merged cells alone"):
        sample = read(workbook([["time", "cause"], [1, "a"], [], [2, "b"]], ["A2:A3", "B2:B3"]), *CAUSES)
    assert sample.time.tolist() == [1, 2]


def test_a_formula_needs_a_stored_value(read):
    rows, empty = [["left", "right", "note"], [1, 2, "=1+1"], [2, "=A3+2"], [3, 5]], r"<v ?/>|<v></v>"
    for content in (workbook(rows), workbook(rows, edit=(empty, "<v>0</v>"))):  # as openpyxl and XlsxWriter write
        with pytest.raises(jb.InputError, match="row 3: column 'right' holds a formula with no stored value"):
            read(content, *ENDS, "--drop-missing")
    with pytest.raises(jb.InputError, match="rows 3, 4: column 'time' holds a formula"):
        read(workbook([["time", "cause"], [1, "a"], ["=A2", "=B2"], ["=A3", "=B3"]]), *CAUSES)
    assert read(workbook(rows), "--time", "left").time.tolist() == [1, 2, 3]
    assert read(workbook(rows, edit=(empty, "<v>4</v>")), *ENDS).right.tolist() == [2, 4, 5]
    assert read(workbook(rows, edit=('r="B3"', 'r="B3" t="str"')), *ENDS).right.tolist() == [2, np.inf, 5]


@pytest.mark.parametrize(
    "mark", ["#NULL!", "#SPILL!", "#NV", "#¡VALOR!", "Err:502", "####", ".a", ".Z", "._", "[Not Available]", "'--"]
)
def test_a_mark_is_no_label_and_no_censoring(read, mark):
    table = f"time,event,x\n1,1,a\n2,1,{mark}\n3,1,b\n"
    for role in (["--by", "x"], ["--cause", "x"], ["--cluster", "x"], ["--fit", "cox", "--covariate", "x"]):
        with pytest.raises(jb.InputError, match="line 3: column 'x' has no value"):
            read(table, *BASIC, *role)
    with pytest.warns(jb.InferenceWarning, match="dropped 1 of 3 rows"):
        assert read(table, *BASIC, "--by", "x", "--drop-missing").levels == {"x": ("a", "b")}
    with pytest.raises(jb.InputError, match="means that no event was seen"):
        read(table, "--time", "time", "--cause", "x")
    assert read(table, "--time", "time", "--cause", "x", "--missing", mark).event.tolist() == [1, 0, 1]


def test_missing_names_other_marks(read):
    table = "time,x\n1,None\n99,-\n3,UNK\n4,99.0\n5,#1\n"
    assert len(read(table, "--time", "time", "--by", "x").levels["x"]) == 5
    options = ["--time", "time", "--by", "x", "--drop-missing", "--missing", "unk", "--missing"]
    with pytest.warns(jb.InferenceWarning, match="dropped"):
        assert read(table, *options, "99").time.tolist() == [1, 5]
        assert read(table, *options, "X=99").time.tolist() == [1, 5, 99]


def test_a_cause_that_reads_like_censoring_warns(run):  # noqa: F811
    table, options = (
        "time,cause\n1,a\n2,Lost to follow-up\n3,a\n",
        [*CAUSES, "--fit", "exponential", "--interval", "wald"],
    )
    assert "If it means censored, pass --missing 'Lost to follow-up'." in run(table, *options)["warnings"][0]
    assert run(table, *options, "--missing", "Lost to follow-up")["causes"] == {"a": 2}


@pytest.mark.parametrize("first", [LONG, 10**30])
def test_long_integer_labels_stay_apart(read, first):
    ids = [first + i for i in range(100)]
    frame = pd.DataFrame({"time": range(1, 101), "x": ids})
    text = frame.astype(str)
    contents = [frame.to_csv(), text.to_parquet(), workbook([list(text), *text.to_numpy().tolist()])]
    for content in contents + ([frame.to_parquet()] if first == LONG else []):
        for role in (["--cluster"], ["--by"], ["--strata"], ["--fit", "cox", "--factor"]):
            assert list(read(content, "--time", "time", *role, "x").distinct("x")) == ids
        assert list(read(content, "--time", "time", "--cause", "x").causes) == ids
        assert read(content, "--time", "time", "--where", f"x={first + 1}").time.tolist() == [2]
    assert reading.label_among(str(first + 1), ids, "--reference") == first + 1


def test_long_labels_that_floats_kept_apart_keep_their_replicates(read):
    ids = [LONG * 9 + 1_000 * i for i in range(6)] + [LONG * 10 + 1_000 * i for i in range(6)]
    found = read(pd.DataFrame({"time": range(12), "x": ids}).to_csv(), "--time", "time", "--cluster", "x")
    floats = jb.Sample(range(12), columns={"x": np.array(ids, float)})
    assert found.labels("x", drawn=True).tolist() == floats.labels("x", drawn=True).tolist()


def test_labels_that_are_one_number_or_were_rounded(read):
    def clusters(*cells):
        return list(
            read("time,x\n" + "".join(f"1,{c}\n" for c in cells), "--time", "time", "--cluster", "x").groups("x")
        )

    assert clusters("2", "2.0", "10") == [2, 10] and len(clusters(*range(10), "7b")) == 11
    for pair in (["1.1", "1.10"], ["007", "7"]):
        with pytest.warns(jb.InferenceWarning, match="are different labels"):
            assert clusters(*pair) == pair
    with pytest.warns(jb.InferenceWarning, match="last digits were lost"):
        clusters("1.23457E+17", "1.23457E+17", "5")


def test_factor_gives_a_coefficient_for_each_level(run):  # noqa: F811
    frame = kinds.FRAME.assign(stage=np.array([2, 10, 5])[kinds.FRAME.ward % 3])
    sample = jb.Sample.from_frame(frame.astype({"stage": "category"}), "time", "event", columns=["stage"])
    expected, options = (
        jb.fit(sample, "cox", covariates=["stage"]).estimate,
        [*BASIC, "--fit", "cox", "--interval", "wald"],
    )
    for named in (["--factor", "stage"], ["--covariate", "stage", "--factor", "Stage"]):
        found = run(frame.to_csv(), *options, *named)
        close([row["estimate"] for row in found["results"]], [expected["stage[5]"], expected["stage[10]"]])
        assert found["factors"] == {"stage": "each level against 2"}
    assert "--factor stage needs --fit" in run(frame.to_csv(), *BASIC, "--factor", "stage")


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("Unknown", "is not a number. If it marks a missing value, pass --missing Unknown"),
        ("2021-03-25", "--start COLUMN"),
        ("12+", "censoring goes in --event"),
        ("12 months", "all in one unit"),
    ],
)
def test_a_time_that_is_no_number_gets_the_advice_that_fits(run, cell, words):  # noqa: F811
    message = run(f"time\n1\n{cell}\n", "--time", "time")
    assert words in message and ("--start" in message) == ("--start" in words)


def test_a_word_among_starts_or_flags(run):  # noqa: F811
    for first, last in (("0", "5"), ("2021-03-25", "2021-04-25")):
        message = run(f"from,time\n{first},{last}\nUnknown,{last}\n", "--time", "time", "--start", "from")
        assert "line 3" in message and "--missing Unknown" in message and "--date-order" not in message
    assert "--missing Unknown" in run("time,event\n1,1\n2,0\n3,Unknown\n", *BASIC)


def test_other_kinds_of_file_are_named(run):  # noqa: F811
    frame, contents = pd.DataFrame({"time": [1.0, 2.0]}), []
    for version in (114, 118):
        frame.to_stata(saved := io.BytesIO(), version=version)
        contents.append((saved.getvalue(), "a Stata file"))
    frame.to_feather(saved := io.BytesIO())
    contents += [
        (saved.getvalue(), "a Feather"),
        (frame.to_json(), "is JSON"),
        (frame.to_html(), "is HTML"),
        (b"$FL2@(#) SPSS DATA FILE", "an SPSS file"),
        (bytes(12) + b"\xc2\xea\x81\x60\xb3\x14", "a SAS file"),
        (gzip.compress(b"X\n\x00\x00\x00\x03\x00\x04"), "an R file"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel file (.xls)"),
        (bytes(range(256)), "not a table of text"),
    ]
    for content, kind in contents:
        assert kind in run(content, "--time", "time")


def test_advice_names_options(run):  # noqa: F811
    options = ["--time", "time", "--statistic", "mean", "--interval", "normal", "--replicates", "100"]
    assert "Use --scale log, which" in run("time\n0.1\n0.2\n0.1\n90\n", *options)["warnings"][0]
    message = run(STUDY.replace("inf", ""), *ENDS, "--statistic", "median")
    assert "--fit weibull" in message and "jb." not in message


@pytest.mark.parametrize(
    ("said", "restated"),
    [
        ("Try jb.restricted_mean, or tail='last'.", "Try --statistic restricted-mean:TAU, or --tail last."),
        ("Cox's model: use sample.given_survival_to(3.5).", "Cox's model: use --given 3.5."),
        ("id=1.csv, line 2: group 'weight= jb.mean' is odd.", "id=1.csv, line 2: group 'weight= jb.mean' is odd."),
        ("Use jb.exact.", "Use jb.exact. (The command has no option for that: it takes jaxboot in Python.)"),
    ],
)
def test_advice_is_restated_and_the_users_text_is_not(said, restated):
    assert in_options(said, "id=1.csv") == restated


def test_each_parquet_cell_is_converted_once(read, monkeypatch):
    calls, text_of, rows = [], files.text_of, 3_000
    monkeypatch.setattr(files, "_BATCH", 100)
    monkeypatch.setattr(files, "text_of", lambda value: calls.append(value) or text_of(value))
    content = pd.DataFrame({"time": 1.0, "x": [f"p{i}" for i in range(rows)]}).to_parquet(row_group_size=2_000)
    assert len(read(content, "--time", "time", "--cluster", "x").levels["x"]) == rows and len(calls) == 2 * rows


@pytest.mark.parametrize("row", ["1,1\n", "{},1\n"], ids=["equal cells", "distinct cells"])
def test_a_file_that_is_read_fits_in_the_memory(read, monkeypatch, row):
    content = "time,event\n" + "".join(map(row.format, range(16_384)))
    monkeypatch.setattr(files, "MAX_BYTES", len(content))
    tracemalloc.start()
    try:
        read(content, *BASIC)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(machine, "memory", lambda: peak)
    with pytest.raises(jb.InputError, match="is larger than"):
        read(content, *BASIC)


def test_padding_with_nuls_makes_no_new_label(read):
    assert read("time,x\n1,a\0\0\n2,a\n3,b\n", "--time", "time", "--by", "x").levels == {"x": ("a", "b")}


def test_id_makes_rows_one_subject(run):  # noqa: F811
    times, died, x = [1, 2, 2, 3, 4, 5, 6, 7, 8, 8], [1, 1, 1, 1, 0, 1, 1, 1, 1, 0], [2, 1, 3, 0, 1, 2, 0, 1, -1, 0]
    rows = [(LONG + i, t, t + 1, died[i] * (t + 1 == end), x[i]) for i, end in enumerate(times) for t in range(end)]
    content = pd.DataFrame(rows, columns=["who", "from", "time", "event", "x"]).to_csv()
    options = [*BASIC, "--id", "who", "--fit", "cox", "--covariate", "x", "--interval", "wald"]
    found = run(content, *options, "--entry", "from")
    uncut = jb.Sample(times, died, id=range(10), columns={"x": x})
    assert (found["subjects"], found["deaths"]) == (10, 8)
    with muted():
        close(found["results"][0]["standard_error"], jb.fit(uncut, "cox", covariates=["x"]).standard_error["x"])
    assert "overlap in time" in (message := run(content, *options)) and "--entry" in message


def test_survey_gives_the_design_s_variance(run):  # noqa: F811
    rows = [(k // 2, k % 2, 1 if i < 7 * k % 9 + 1 else 3, "ab"[k % 2]) for k in range(40) for i in range(10)]
    frame = pd.DataFrame(rows, columns=["stratum", "psu", "time", "arm"])
    options = ["--time", "time", "--statistic", "survival:2", "--survey", "--strata", "stratum", "--cluster", "psu"]
    error = run(frame.to_csv(), *options)["results"][0]["standard_error"]
    assert abs(error / 0.04366 - 1) < 3 / np.sqrt(2 * 10_000)
    found = run(frame.to_csv(), *options, "--by", "arm", "--replicates", "200")  # each arm has one cluster of a stratum
    sample = jb.Sample.from_frame(frame, columns=["stratum", "psu", "arm"])
    scheme = jb.schemes.survey("stratum", "psu")
    whole = jb.bootstrap(sample, jb.per_group(jb.survival(2.0), "arm"), key=0, replicates=200, scheme=scheme)
    close([row["standard_error"] for row in found["results"]], list(whole.standard_error.values()))
    assert len(found["comparison"]) == 1


def test_the_limit_holds_with_no_sysconf(monkeypatch, tmp_path):
    monkeypatch.delattr("os.sysconf")
    monkeypatch.setattr(machine, "_ROOT", tmp_path)
    assert machine.memory() == 2**32
    (tmp_path / "proc").mkdir()
    (tmp_path / "proc/meminfo").write_text("MemTotal:    1048576 kB\n")
    assert machine.memory() == 2**30
