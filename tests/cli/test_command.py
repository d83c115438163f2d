import json

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxboot as jb
from jaxboot.cli import files, main
from jaxboot.engine import kernels
from tests.support import ROOT, close, output_of, start_python

ROWS = [(1.5, 1, "Zoë"), (1234.25, 0, "b"), (3.0, 1, "Zoë"), (4.0, 1, "b"), (6.5, 0, "Zoë"), (7.0, 1, "b")]
CLEAN = "days,died,arm\n" + "".join(f"{t},{e},{a}\n" for t, e, a in ROWS)
COLUMNS = ["--time", "days", "--event", "died", "--statistic", "mean", "--replicates", "100"]


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def flags(death, other):
    return CLEAN.replace(",1,", f",{death},").replace(",0,", f",{other},")


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons": semicolons(CLEAN),
    "thousands": semicolons(CLEAN).replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "sep line": "sep=;\n" + semicolons(CLEAN),
    "title": "Trial 7, final export\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n") + "\x1a",
    "stray spaces": CLEAN.replace(",", " , ").replace("days", "\u00a0DAYS").replace("died", "Died"),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "true": flags("TRUE", "False"),
    "yes": flags("yes", "No"),
    "floats": flags("1.0", "0.0"),
    "full width": CLEAN.replace("1.5,1", "１．５,１").replace("days", "ｄａｙｓ"),
}


@pytest.fixture
def command(tmp_path, capsys):
    def run(content, *arguments):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        try:
            status = main([str(path), "--no-cache", *arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_command_is_the_library(command):
    status, out, _ = command(
        CLEAN, *COLUMNS, "--by", "arm", "--seed", "4", "--interval", "basic", "--level", "0.8", "--json"
    )
    sample = jb.Sample.from_frame(dict(zip("tea", zip(*ROWS))), "t", "e", columns=["a"])
    expected = jb.compare(sample, jb.mean(), by="a", key=4, replicates=100)
    report = strict(out)
    assert status == 0 and [row["group"] for row in report["results"]] == ["Zoë", "b"]
    close([report["comparison"][0][end] for end in ("low", "high")], expected.interval("basic", level=0.8))


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_people_save_them(command, content):
    assert command(content, *COLUMNS, "--by", "arm")[:2] == command(CLEAN, *COLUMNS, "--by", "arm")[:2]


def test_event_values(command):
    clean = command(CLEAN, *COLUMNS)
    assert command(flags("Dead", "alive"), *COLUMNS, "--event-value", "dead") == clean
    assert command(flags("2.0", "1"), *COLUMNS, "--event-value", "2") == clean
    assert (
        "'alive', 'daed' count as censored"
        in command(flags("dead", "alive") + "9,daed,b", *COLUMNS, "--event-value", "dead")[2]
    )


@pytest.mark.parametrize(
    ("content", "more", "message"),
    [
        ("", [], "is empty"),
        ("days,died\n", [], "no rows"),
        ("day,died\n1,1", [], "no column 'days'. The header, line 1, has 'day', 'died'"),
        ("days,died,Days,days\n1,1,1,1", [], "several columns"),
        ("x\n\ndays,died\n1,1\n,0", [], "line 5: column 'days' has no value"),
        ("days,died\n1,1\nNA,0", [], "line 3: column 'days' has no value"),
        ("days,died\n1,1\n\n-2,0", [], "line 4: time is negative"),
        ("days,died\n1,1\n1e999,0", [], "line 3: time is infinite"),
        ("days,died\n2020-01-31,1", [], "line 2: column 'days' holds '2020-01-31'"),
        ("days,died\n1,5,1", [], "line 2: 3 cells"),
        ("days;died\n1.234;1\n900;1", [], "line 2: in column 'days', '1.234' could be 1.234 or 1234"),
        ("days;died\n1,5;1\n2.5;1", [], "line 3: column 'days' holds '2.5'"),
        ('days,died,note\n1,1,"open\n2,1,x\n3,0,y\n', [], "line 2: a quotation mark is not closed"),
        ('days,died,note\n1,1,"open\n2,1\n3,0\n', [], "line 2: a quotation mark is not closed"),
        (flags(2, 1), [], "--event-value 2"),
        (flags("dead", "alive"), [], "name the one for a death with --event-value"),
        (flags("dead", "alive"), ["--event-value", "died"], "never holds"),
        (CLEAN + "8,1,B", ["--by", "arm"], "line 8: column 'arm' has both 'b' and 'B'"),
        ("days,died,from\n3,1,0\n2,1,2", ["--entry", "from"], "line 3: entry is at or past"),
        ("days,died\n3,1\n0,1", ["--fit", "weibull"], "line 3: A death is at time 0"),
        (CLEAN.encode() + "8,1,Zoë".encode("cp1252"), ["--by", "arm"], "line 8: this is not UTF-8 text, though line 2"),
        ("days,died,âge\n1,1,a\n".encode() + b"2,1,\xe9", ["--by", "âge"], "line 3: this is not UTF-8"),
        ("days,died\n10²,1", [], "line 2: column 'days' holds '10²'"),
        (b"PK\x03\x04", [], "may be damaged"),
        (CLEAN, ["--level", "95"], "(0, 1)"),
        (CLEAN, ["--statistic", "mode"], "restricted-mean:TAU"),
        (CLEAN, ["--interval", "wald"], "needs --fit"),
        (CLEAN, ["--plot", "no/such/folder.png"], "Cannot save the plot"),
    ],
)
def test_a_fault_is_named_with_its_line(command, content, more, message):
    status, out, err = command(content, *COLUMNS, *more)
    assert (status, out) == (2, "") and message in err


def test_a_file_past_the_limit(command, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 20)
    assert "--frequency" in command(CLEAN, *COLUMNS)[2]


def test_json_holds_infinite_limits(command):
    report = strict(command("days,died\n2,1\n4,1\n6,1\n8,0\n10,0", "--time", "days", "--event", "died", "--json")[1])
    assert report["results"][0]["high"] == "Infinity" and "infinite" in report["warnings"][0]


def test_fits_double_intervals_bands_and_plots(command, tmp_path):
    content, columns = (
        (ROOT / "jaxboot/datasets/breast_cancer.csv").read_text(),
        ["--time", "months", "--event", "died", "--json"],
    )
    report = strict(
        command(
            content,
            *columns,
            "--fit",
            "log-logistic",
            "--interval",
            "wald",
            "--band",
            "renyi",
            "--plot",
            str(tmp_path / "a.png"),
        )[1]
    )
    close(report["results"][1]["low"], 0.769, atol=5e-4)
    close([row["low"] for row in report["band"]], jb.kaplan_meier(jb.datasets.breast_cancer()).band("renyi").low)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    report = strict(command(content, *columns, "--statistic", "mean", "--interval", "double-t", "--inner", "70")[1])
    assert (report["method"], report["replicates"], report["inner"]) == ("double-t", 1000, 70)


def test_the_example_and_its_compile_cache(tmp_path, monkeypatch):
    code = "import runpy; runpy.run_module('jaxboot', run_name='__main__')"
    monkeypatch.delenv("JAXBOOT_CACHE")
    out = output_of(start_python(code, XDG_CACHE_HOME=str(tmp_path)))
    assert all(word in out for word in ("Table 1", "Table 3", "0.9267", "1047.72", "1,000,000 replicates"))
    assert any((tmp_path / "jaxboot/programs").iterdir())


def test_no_cache_keeps_nothing_and_a_truncated_entry_does_no_harm(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("JAXBOOT_CACHE", str(tmp_path / "cache"))
    (tmp_path / "data.csv").write_text("days\n1\n2\n3\n")
    before = dict(jax.config.values)
    for flags in (["--no-cache"], []):
        kernels.forget()
        assert main([str(tmp_path / "data.csv"), "--time", "days", *flags]) == 0
        assert (tmp_path / "cache").exists() != bool(flags) and dict(jax.config.values) == before
        report = capsys.readouterr().out
    (entry,) = (tmp_path / "cache/programs").iterdir()
    entry.write_bytes(entry.read_bytes()[:1000])
    kernels.forget()
    assert main([str(tmp_path / "data.csv"), "--time", "days"]) == 0 and capsys.readouterr().out == report


def test_help_and_version(capsys):
    for flag, word in (("--help", "--event-value"), ("--version", jb.__version__)):
        with pytest.raises(SystemExit, match="0"):
            main([flag])
        assert word in capsys.readouterr().out


PIECES = [
    b"1",
    b"0",
    b"2.5",
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b'"',
    b" ",
    b"-",
    b"e9",
    b"\xff",
    b"\x00",
    b"yes",
    b"\n3,1",
]


@settings(max_examples=300)
@given(
    start=st.sampled_from([b"", b"days,died\n", b"days,died\n1,1\n", b"\xff\xfe"]),
    rest=st.lists(st.sampled_from(PIECES) | st.binary(max_size=3), max_size=10),
)
def test_any_file_gives_a_result_or_a_message(command, start, rest):
    status, out, err = command(start + b"".join(rest), *COLUMNS, "--json")
    assert np.isfinite(strict(out)["results"][0]["estimate"]) if status == 0 else status == 2 and "error:" in err
