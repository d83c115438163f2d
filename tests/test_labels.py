"""Labels as they come from frames: marks for missing values, long integers, and text where numbers belong."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jaxboot as jb
from jaxboot.models.covariates import refuse_redundant

LONG = 10**16


def with_column(values):
    return jb.Sample(np.arange(1, len(values) + 1), columns={"x": values})


@pytest.mark.parametrize("mark", [".", "", "?", "NA", "nan", ".a", ".Z", "#NULL!", "#N/A", "#WERT!", "[Not Available]"])
@pytest.mark.parametrize("kind", [list, np.array, pd.Categorical, pl.Series])
def test_a_mark_among_numbers_is_named(mark, kind):
    with pytest.warns(jb.InferenceWarning) as caught:
        sample = with_column(kind(["10", "20", mark]))
    assert f"{mark!r} as a level" in str(caught[0].message) and set(sample.levels["x"]) == {"10", "20", mark}


def test_a_mark_among_words_and_a_word_among_many_numbers_are_named():
    for values in (["male", "female", "[Not Available]"], [*"1234567", "Unknown"]):
        with pytest.warns(jb.InferenceWarning, match="mark for a missing value"):
            with_column(values)


@pytest.mark.parametrize(
    "values", [["NA", "EU"], ["None", "Mild"], ["None", "1", "2"], ["+", "-"], ["#1", "#2"], ["null", "wild"], ["NA"]]
)
def test_real_labels_bring_no_warning(values):
    assert set(with_column(values).levels["x"]) == set(values)


def test_a_mark_as_the_cause_of_a_death_is_named():
    with pytest.warns(jb.InferenceWarning, match="'.a' counts as a cause of death"):
        jb.Sample([1, 2, 3], [1, 1, 0], cause=["cancer", ".a", "#N/A"])
    assert jb.Sample([1, 2, 3], [1, 1, 0], cause=["cancer", "other", "#N/A"]).causes == ("cancer", "other")


@pytest.mark.parametrize("label", ["Lost to follow-up", "0:LIVING", "LTFU", "Alive with disease", "right_censored"])
def test_a_cause_that_reads_like_censoring(label):
    with pytest.warns(jb.InferenceWarning, match=f"'{label}' is a death"):
        jb.Sample([1, 2], cause=["1:DECEASED", label])
    assert label in jb.Sample([1, 2], [1, 1], cause=["1:DECEASED", label]).causes


def test_real_causes_bring_no_warning():
    causes = ["Blood loss", "Living donor transplant", "Lost signal", "Suspension arm", "Unknown", "0.5 mm crack"]
    assert jb.Sample(range(6), cause=causes).causes == tuple(sorted(causes))


@pytest.mark.parametrize(
    "kind",
    [
        lambda x: [np.nan if value is None else value for value in x],
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: pd.Series(x, dtype="Int64").astype("category"),
        pl.Series,
        pa.array,
        lambda x: pa.chunked_array([x]),
    ],
)
def test_long_integer_causes_stay_apart_beside_a_null(kind):
    assert jb.Sample([1, 2, 3], [1, 1, 0], cause=kind([LONG, LONG + 1, None])).causes == (LONG, LONG + 1)


@pytest.mark.parametrize("values", [[LONG + 1, LONG], [10**30 + 1, 2 * 10**30 + 1], [-1, 2**63 + 1, 2**63 + 2]])
def test_long_integer_groups_keep_every_digit(values):
    assert list(with_column(values).groups("x")) == sorted(values)


def test_text_where_numbers_belong():
    with pytest.raises(jb.InputError, match=r"time holds text that is not a number in row 2 \('Unknown'\)"):
        jb.Sample(pd.Series([5, "7", "Unknown"]))
    with pytest.raises(jb.InputError, match="time holds text, such as '5'. Convert it"):
        jb.Sample(["5", "7"])
    with pytest.raises(jb.InputError, match="event holds text, such as 'dead'. Pass booleans"):
        jb.Sample([5, 7], ["dead", "alive"])


def test_a_fit_names_its_redundant_covariate():
    age, sex = np.random.default_rng(0).normal(size=(2, 30))
    sample = jb.Sample(range(1, 31), columns={"age": age, "sex": sex, "months": 12 * age})
    for family in ("cox", "weibull"):
        with pytest.raises(jb.InputError, match="'months' is a combination of the others, as it follows from 'age'. "):
            jb.fit(sample, family, covariates=["age", "sex", "months"])


def test_the_redundant_covariate_is_named():
    age, sex, dose = np.random.default_rng(0).normal(size=(3, 30))
    year, everyone = 2000 + np.arange(30) / 3, np.ones(30, bool)
    good = {"age": age, "sex": sex, "year": year, "square": year**2}
    refuse_redundant(good, everyone)
    for extra, words in [
        (12 * age, "'x' is a combination of the others, as it follows from 'age'. "),
        (year - age, "'x' is a combination of the others, as it follows from 'age', 'year'. "),
        (np.full(30, 0.1), "'x' is constant"),
    ]:
        with pytest.raises(jb.InputError, match=words):
            refuse_redundant({**good, "x": extra, "dose": dose}, everyone)
    with pytest.raises(jb.InputError, match="'year' is a combination"):
        refuse_redundant(good, np.arange(30) < 3)
