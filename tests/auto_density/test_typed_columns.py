"""Columns as people type them give `AutoDensity` the clean result, or a message that names them."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from numpy.testing import assert_allclose

from skdensity import AutoDensity
from skdensity.exceptions import ColumnTypeWarning, DegenerateColumnWarning

N = 120
rng = np.random.default_rng(0)
GROUP = rng.choice(3, N)
CLEAN = pd.DataFrame(
    {
        "town": np.array(["Oslo", "Bergen", "New York"], dtype=object)[GROUP],
        "price": rng.lognormal(6.5 + GROUP, 0.4).round(2),
        "sold": pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 700, N), unit="D"),
        "rooms": 1.0 + rng.binomial(4, 0.2 + GROUP / 4),
        "garden": 1.0 * (rng.random(N) < 0.2 + GROUP / 4),
    }
).mask(rng.random((N, 5)) < 0.08)


def fit(table, **settings):
    return AutoDensity(dependence="gaussian", random_state=0, **settings).fit(table)


@pytest.fixture(scope="module")
def scores():
    return fit(CLEAN).score_samples(CLEAN)


def as_text(column, write, gap=""):
    return [gap if pd.isna(x) else write(x) for x in column]


TYPED = {
    "decimal comma": ("price", lambda x: as_text(x, lambda v: f"{v:.2f}".replace(".", ","))),
    "dollars": ("price", lambda x: as_text(x, "${:,.2f}".format, "N/A")),
    "mixed objects": ("price", lambda x: as_text(x, lambda v: str(v) if v > 999 else v, None)),
    "dates as text": ("sold", lambda x: as_text(x, "{:%d.%m.%Y}".format)),
    "time zone": ("sold", lambda x: x.dt.tz_localize("America/New_York")),
    "empty strings": ("town", lambda x: as_text(x, str, " ")),
    "spaces": ("town", lambda x: x.where(x.index % 3 > 0, x + " ")),
    "unused category": ("town", lambda x: x.astype("category").cat.add_categories("Rome")),
    "nullable integers": ("rooms", lambda x: x.astype("Int8")),
    "nullable booleans": ("garden", lambda x: x.astype("boolean")),
    "boolean objects": ("garden", lambda x: as_text(x, bool, None)),
}


@pytest.mark.parametrize("case", TYPED)
def test_a_typed_column_gives_the_clean_scores(case, scores):
    name, retype = TYPED[case]
    table = CLEAN.assign(**{name: retype(CLEAN[name])})
    model = fit(table)
    assert_allclose(model.score_samples(table), scores, atol=1e-9)
    for result in (model.impute(table), model.sample(300, random_state=0)):
        assert result.notna().all(axis=None)
        assert {town.strip() for town in result["town"]} == set(CLEAN["town"].dropna())
        assert (result["price"].round(2) == result["price"]).all()
        assert (result["sold"].dt.hour == 0).all()
        assert result[name].dtype == table[name].dtype or name in ("price", "sold")


@pytest.mark.parametrize("read", [pd.read_csv, pl.read_csv, pa.csv.read_csv])
def test_a_file_gives_the_same_scores_and_a_table_of_its_library(read, scores):
    table = read(io.BytesIO(CLEAN.to_csv(index=False).encode()))
    model = fit(table)
    assert_allclose(model.score_samples(table), scores, atol=1e-9)
    assert type(model.sample(3)) is type(model.impute(table)) is type(table)


@pytest.mark.parametrize(
    ("name", "retype", "message"),
    [
        ("price", lambda x: as_text(x, str, "on request"), "'on request'"),
        ("town", lambda x: x.where(x.index % 5 > 0, x.str.upper()), "letter case"),
    ],
)
def test_a_repair_is_announced(name, retype, message, scores):
    table = CLEAN.assign(**{name: retype(CLEAN[name])})
    with pytest.warns(ColumnTypeWarning, match=f"'{name}'.*{message}"):
        assert_allclose(fit(table).score_samples(table), scores, atol=1e-9)


@pytest.mark.parametrize("values", [[f"Mr. Smith{k}" for k in range(N)], [None] * N])
def test_an_identifier_or_an_empty_column_changes_nothing_and_is_not_handed_out(values, scores):
    table = CLEAN.assign(note=values)
    with pytest.warns(DegenerateColumnWarning, match="'note'"):
        model = fit(table)
    assert_allclose(model.score_samples(table), scores, atol=1e-9)
    assert not set(model.sample(50)["note"].dropna()) & set(values)
    assert model.impute(table)["note"].tolist() == values


def test_given_and_new_rows_may_be_typed_in_another_way(scores):
    model = fit(CLEAN)
    retyped = CLEAN.assign(
        **{name: retype(CLEAN[name]) for name, retype in list(TYPED.values())[1:4]}
    )
    assert_allclose(model.score_samples(retyped), scores, atol=1e-9)
    draws = model.sample(2, given={"town": "oslo ", "sold": "2021-05-17", "price": "$1,200.50"})
    assert draws.iloc[0, :3].tolist() == ["Oslo", 1200.5, pd.Timestamp("2021-05-17")]
