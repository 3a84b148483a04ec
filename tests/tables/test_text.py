"""Columns as people type them give the clean values, or a message with the column and the cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdensity._tables.labels import MOST_LABELS
from skdensity._tables.schema import UNSEEN, Schema
from skdensity.exceptions import ColumnTypeWarning

rng = np.random.default_rng(0)
AMOUNTS = (rng.lognormal(7, 3, 40) * rng.choice([1, 1, -1], 40)).round(2)
TIMES = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 10**6, 40), unit="min")


def learn(values, declared=None):
    schema, matrix = Schema.learn(pd.DataFrame({"x": values}), declared=[declared])
    return schema, matrix[:, 0]


def clean(values):
    schema, x = learn(values)
    return schema.decode(x[:, None])["x"]


def european(x, separator="."):
    return f"{x:_.2f}".replace(".", ",").replace("_", separator)


NUMBERS = {
    "plain": str,
    "padded": " {} ".format,
    "exponent": "{:.12E}".format,
    "signed": "{:+.2f}".format,
    "thousands": "{:,.2f}".format,
    "swiss": lambda x: f"CHF {x:,.2f}".replace(",", "'"),
    "decimal comma": lambda x: european(x, ""),
    "german": lambda x: european(x) + " €",
    "french": lambda x: european(x, "\u202f").replace("-", "−"),
    "dollars": "${:,.2f}".format,
    "accountant": lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}",
    "trailing minus": lambda x: f"{abs(x)}{'-' * (x < 0)}",
    "full width": lambda x: "".join(chr(0xFEE0 + ord(c)) for c in str(x)),
    "percent": "{}%".format,
    "half as text": lambda x: str(x) if x > 500 else x,
}


@pytest.mark.parametrize("style", NUMBERS)
def test_numbers_as_text(style):
    text = [*map(NUMBERS[style], AMOUNTS.tolist()), "", "N/A", None, " - "]
    schema, x = learn(text)
    assert_allclose(x, [*AMOUNTS, *[np.nan] * 4], rtol=1e-12)
    assert schema.columns[0].decimals == 2
    assert_array_equal(learn(AMOUNTS)[0].encode(pd.DataFrame({"x": text}))[:, 0], x)


def test_new_rows_are_read_in_the_notation_of_the_training_rows():
    assert learn([*map(european, AMOUNTS)])[0].encode_column(0, "1.250") == 1250
    schema = learn(TIMES.strftime("%d/%m/%Y"))[0]
    assert schema.encode_column(0, "01/02/2021") == schema.encode_column(0, "2021-02-01")


@pytest.mark.parametrize(
    ("values", "message", "expected"),
    [
        ([*map(str, AMOUNTS), "refused", "<5"], "'refused', '<5'", [*AMOUNTS, np.nan, np.nan]),
        (["1", "2", "3"] * 9 + ["refused"], "as labels.*'refused'", [0, 1, 2] * 9 + [3]),
        (["1,250", "980", "12,000"], "'1,250' is read as 1250", [1250, 980, 12000]),
        (["3", "1", "3"], "whole numbers as text", [3, 1, 3]),
        (["Male", "male", "F", "Male"], "letter case.*'Male', 'male'.*as one", [0, 0, 1, 0]),
        (["AA", "Aa", "aa", "AA"], "letter case.*kept apart", [0, 1, 2, 0]),
    ],
)
def test_a_doubtful_reading_is_announced(values, message, expected):
    with pytest.warns(ColumnTypeWarning, match=f"Column 'x' of X.*{message}"):
        assert_array_equal(learn(values)[1], expected)


@pytest.mark.parametrize(
    "labels",
    [
        ["02134", "90210", "10001"],
        ["0", "1", "2", "3+"],
        ["NA", "None", "DE"],
        ["10-14", "15-19", "20-24"],
        ["2001-02", "2002-03", "2003-04"],
        ["1.2.3", "1.2.4", "2.0.0"],
        ["May", "June", "July"],
        ["1E4", "2B7", "3C1"],
        ["a", 1, 2.5],
        list(pd.cut([1, 5, 9], 3)),
    ],
    ids=str,
)
def test_labels_that_resemble_numbers_dates_or_gaps_stay_labels(labels):
    schema, x = learn(labels * 2)
    assert schema.columns[0].categories.tolist() == labels
    assert_array_equal(x, list(range(len(labels))) * 2)


def test_spaces_never_make_another_label_but_a_category_is_taken_as_it_is():
    towns = ["New York ", "New York", "Oslo", "New  York", "New York"]
    assert clean(towns).tolist() == ["New York", "New York", "Oslo", "New York", "New York"]
    assert_array_equal(learn(towns)[0].encode_column(0, [" oslo", "Rome"]), [1, UNSEEN])
    assert_array_equal(learn(pd.Categorical(["Abc", "abc", "1"]))[1], [0, 1, 2])


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d",
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y/%m/%d %H:%M:%S",
        "%d.%m.%Y",
        "%d/%m/%y",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y",
        "%d%b%Y",
        "%B %d, %Y",
        "%d %B %Y, %H:%M",
    ],
)
def test_dates_as_text(style):
    expected = TIMES if "%M" in style else TIMES.normalize()
    assert clean([*TIMES.strftime(style), "", "n/a"]).tolist() == [*expected, pd.NaT, pd.NaT]


def test_offsets_months_and_times_of_day_as_text():
    local = TIMES.tz_localize("UTC").tz_convert("Europe/Oslo")
    assert clean([time.isoformat() for time in local]).tolist() == local.tolist()
    assert clean(TIMES.strftime("%Y-%m-%dT%H:%M:%SZ")).tolist() == local.tolist()
    assert clean(TIMES.strftime("%Y-%m")).tolist() == TIMES.to_period("M").start_time.tolist()
    assert clean(TIMES.strftime("%H:%M")).tolist() == TIMES.time.tolist()


def test_one_late_date_settles_whether_days_come_first():
    days = [f"{d}/{m}/{y}" for y in range(2000, 2009) for m in range(1, 13) for d in range(1, 13)]
    assert clean([*days[:-1], "13/1/2009"])[1] == pd.Timestamp("2000-01-02")


@pytest.mark.parametrize(
    ("values", "declared", "message"),
    [
        (["01/02/2020", "03/04/2020"], None, "day or the month comes first"),
        (["$5.50", "€7"], None, "several units: '\\$', '€'"),
        (["a", "b"], "continuous", "text, not numbers: 'a', 'b'"),
        (["a", "b"], "datetime", "text, not dates"),
        ([1, 2], "datetime", "numbers, not dates"),
        (TIMES, "continuous", "dates or times, not numbers"),
        (np.arange(MOST_LABELS + 1), "categorical", "100,001 labels, and the limit is 100,000"),
    ],
)
def test_a_column_that_cannot_be_read_is_named(values, declared, message):
    with pytest.raises(ValueError, match=f"Column 'x' of X.*{message}"):
        learn(values, declared)
