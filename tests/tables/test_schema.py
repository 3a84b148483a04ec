"""Tables of every library and dtype go to floats and come back as they were."""

import datetime
import decimal
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skdensity._tables.schema import UNSEEN, Schema
from skdensity.exceptions import DegenerateColumnWarning

N = 24
GAP = np.arange(N) % 5 == 2


def frame():
    rng = np.random.default_rng(0)
    towns = rng.choice(["Oslo", "Bergen", "Bodø"], N)
    hours = pd.to_timedelta(rng.integers(0, 9000, N), unit="h")
    days = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(0, 700, N), unit="D")
    columns = {
        "price": rng.normal(50, 9, N).round(2),
        "single": rng.normal(5, 1, N).round(1).astype("float32"),
        "count": pd.array(rng.poisson(3, N), dtype="Int16"),
        "flag": pd.array(rng.random(N) < 0.5, dtype="boolean"),
        "town": towns,
        "string": pd.array(towns, dtype="string"),
        "category": pd.Categorical(towns, ["Alta", "Bergen", "Bodø", "Oslo"]),
        "day": days,
        "local day": days.tz_localize("Europe/Oslo"),
        "hour": (pd.Timestamp("2021-01-01", tz="UTC") + hours).tz_convert("America/New_York"),
        "wait": hours,
    }
    table = pd.DataFrame(columns)
    table = table.apply(lambda column: column.mask(GAP))
    return table.assign(whole=rng.integers(0, 200, N).astype("uint8"), sure=rng.random(N) < 0.5)


def with_arrow_types():
    table = pa.Table.from_pandas(frame()).replace_schema_metadata()
    dates = [None if gap else datetime.date(2020, 1, 1 + k) for k, gap in enumerate(GAP)]
    times = [None if gap else datetime.time(k, 15) for k, gap in enumerate(GAP)]
    money = [None if gap else decimal.Decimal(k * 7) / 100 for k, gap in enumerate(GAP)]
    table = table.append_column("date", pa.array(dates)).append_column("time", pa.array(times))
    return table.append_column("money", pa.array(money, pa.decimal128(9, 2)))


TABLES = {
    "pandas": frame,
    "pandas on arrow": lambda: with_arrow_types().to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda: pl.from_arrow(with_arrow_types()),
    "arrow": with_arrow_types,
    "arrow in chunks": lambda: pa.concat_tables([with_arrow_types()[:9], with_arrow_types()[9:]]),
}


def assert_same_table(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, pd.DataFrame):
        assert found.dtypes.to_dict() == expected.dtypes.to_dict()
        assert found.index.equals(expected.index)
        found, expected = pa.Table.from_pandas(found), pa.Table.from_pandas(expected)
    assert found.schema == expected.schema
    rows = [
        t.to_dicts() if isinstance(t, pl.DataFrame) else t.to_pylist() for t in (found, expected)
    ]
    assert rows[0] == rows[1]


@pytest.mark.parametrize("library", TABLES)
def test_a_table_comes_back_as_it_was_from_a_stored_schema(library):
    table = TABLES[library]()
    schema, matrix = Schema.learn(table)
    stored = pickle.dumps(schema.to_state())
    assert b"skdensity" not in stored
    schema = Schema.from_state(pickle.loads(stored))
    assert_same_table(schema.decode(matrix), table)
    assert_array_equal(schema.encode(table), matrix)


@pytest.mark.parametrize("library", [*TABLES, "objects", "lists"])
def test_the_library_makes_no_difference(library):
    others = {"objects": lambda: frame().to_numpy(), "lists": lambda: frame().to_numpy().tolist()}
    table = (TABLES | others)[library]()
    schema, expected = Schema.learn(frame())
    other, matrix = Schema.learn(table)
    assert_array_equal(matrix[:, : expected.shape[1]], expected)
    kinds = [field.kind for field in schema.columns]
    assert [field.kind for field in other.columns][: len(kinds)] == kinds


@pytest.mark.parametrize("library", TABLES)
def test_fill_changes_only_the_gaps(library):
    table = TABLES[library]()
    if isinstance(table, pd.DataFrame):
        table.index = list("ab") * (N // 2)
    schema, matrix = Schema.learn(table)
    expected = np.where(np.isnan(matrix), matrix[0], matrix)
    filled = schema.fill(table, np.tile(matrix[0], (N, 1)))
    assert_same_table(filled, schema.decode(expected, getattr(table, "index", None)))
    assert_array_equal(schema.encode(table), matrix)


def test_fill_keeps_digits_that_a_float_lacks_and_labels_that_are_new():
    times = pd.to_datetime(["2020-01-01 00:00:00.123456789", None])
    table = pd.DataFrame({"n": pd.array([2**60 + 1, None]), "t": times, "s": ["a", None]})
    schema, matrix = Schema.learn(table)
    table["s"] = ["new", None]
    filled = schema.fill(table, matrix[[0, 0]])
    assert filled.iloc[0].tolist() == table.iloc[0].tolist()
    assert filled["s"].tolist() == ["new", "a"]


def test_a_column_of_nothing_but_gaps_is_filled_in_the_fitted_dtype():
    schema, matrix = Schema.learn(frame())
    blank = pd.DataFrame(np.nan, index=range(N), columns=frame().columns)
    whole = np.tile(matrix[0], (N, 1))
    assert_same_table(schema.fill(blank, whole), schema.decode(whole))


@pytest.mark.parametrize("library", TABLES)
def test_columns_without_a_value_keep_their_dtypes(library):
    table = TABLES[library]()[2:3]
    schema, matrix = Schema.learn(table)
    assert {field.kind for field in schema.columns[:11]} == {"empty"}
    assert_same_table(schema.decode(matrix, getattr(table, "index", None)), table)


RARE_DTYPES = {
    "sparse": pd.arrays.SparseArray([1.5, np.nan, 2.0]),
    "half": np.array([1.5, np.nan, 2.0], dtype="float16"),
    "period": pd.PeriodIndex(["2020-01", None, "2021-07"], freq="M"),
    "seconds": np.array(["1500-01-01", "NaT", "2021-07-01"], dtype="M8[s]"),
    "offset": pd.to_datetime(["2020-01-01T01:00-03:30", None, "2021-07-01T00:00-03:30"]),
    "nanoseconds": pd.to_timedelta([250, None, 1300]),
    "bins": pd.cut([1, np.nan, 9], 2),
    "intervals": pd.arrays.IntervalArray.from_tuples([(0, 1), None, (1, 2)]),
    "booleans": np.array([True, None, False]),
    "dates": np.array([datetime.date(2020, 1, 1), None, datetime.date(1, 2, 3)]),
    "mixed": np.array(["a", None, 3], dtype=object),
}


@pytest.mark.parametrize("dtype", RARE_DTYPES)
def test_the_rarer_dtypes_of_pandas(dtype):
    table = pd.DataFrame({"x": RARE_DTYPES[dtype]})
    schema, matrix = Schema.learn(table)
    pd.testing.assert_frame_equal(schema.decode(matrix), table, check_exact=True)
    filled = schema.fill(table, matrix[[2, 2, 2]])
    pd.testing.assert_frame_equal(filled, table.iloc[[0, 2, 2]].reset_index(drop=True))


def test_draws_get_the_decimals_the_resolution_and_the_range_of_their_dtype():
    schema, matrix = Schema.learn(frame())
    assert [field.decimals for field in schema.columns[:3]] == [2, 1, 0]
    assert_same_table(schema.decode(matrix + 0.004), frame())
    assert schema.decode(matrix + 1000)["whole"].eq(255).all()
    assert (
        Schema.learn(np.random.default_rng(0).normal(size=(50, 1)))[0].columns[0].decimals is None
    )


def test_labels_are_coded_by_first_appearance_in_rows_that_count():
    labels = ["z", "b", None, "a", "b", " "]
    schema, matrix = Schema.learn(labels, weights=np.array([0, 1, 1, 1, 1, 1]))
    assert schema.columns[0].categories.tolist() == ["b", "a"]
    assert_array_equal(matrix[:, 0], [UNSEEN, 0, np.nan, 1, 0, np.nan])
    assert schema.encode_column(0, "a") == 1
    assert schema.decode_column(0, [[1, 0]]).tolist() == [["a", "b"]]


@pytest.mark.parametrize("library", ["pandas", "polars", "arrow"])
def test_an_ordered_category_keeps_its_order_and_draws_only_used_levels(library):
    levels, values = ["low", "mid", "high", "top"], ["high", "low", None, "top"]
    table = pd.DataFrame({"x": pd.Categorical(values, levels, ordered=True)})
    if library == "polars":
        table = pl.DataFrame({"x": pl.Series(values, dtype=pl.Enum(levels))})
    table = pa.table(table) if library == "arrow" else table
    schema, matrix = Schema.learn(table)
    assert_array_equal(matrix[:, 0], [2, 0, np.nan, 3])
    assert_same_table(schema.decode(matrix), table)
    assert schema.decode_column(0, [-3, 0.9, 1.1, 9]).tolist() == ["low", "low", "high", "top"]


def test_a_bare_column_keeps_its_nulls_and_its_order():
    assert_array_equal(Schema.learn(pa.array([5, None]).dictionary_encode())[1], [[0], [np.nan]])
    assert_array_equal(Schema.learn(pd.Categorical(["b", "a"], ordered=True))[1], [[1], [0]])


def test_numbers_as_labels_come_back_as_numbers():
    table = pd.DataFrame({"a": [30, 10, 30], "b": pd.Categorical([2.5, None, 1.0])})
    schema, matrix = Schema.learn(table, declared=["categorical", "auto"])
    assert schema.all_numbers
    assert_array_equal(matrix, [[0, 0], [1, np.nan], [0, 1]])
    assert_array_equal(schema.decode_array(matrix), [[30, 2.5], [10, np.nan], [30, 1]])
    assert_same_table(schema.decode(matrix), table)
    assert_array_equal(schema.encode(np.array([[10.0, 7.0]])), [[1, UNSEEN]])


@pytest.mark.parametrize(
    ("frequency", "days"),
    [("YS", 365.2425), ("QE", 91.310625), ("MS", 30.436875), ("W", 7), ("B", 1), ("15min", 1 / 96)],
)
@pytest.mark.parametrize("zone", [None, "Europe/London", "Asia/Kathmandu"])
def test_dates_are_whole_steps_of_their_resolution(frequency, days, zone):
    dates = pd.date_range("1999-03-27", periods=121, freq=frequency, tz=zone)
    schema, matrix = Schema.learn(pd.DataFrame({"t": dates[:-1]}))
    (field,) = schema.columns
    assert field.resolution == pytest.approx(days * 86400)
    assert_array_equal(matrix, matrix.round())
    assert_array_equal(field.wall_clock(matrix[:, 0]), dates[:-1].tz_localize(None))
    assert schema.decode(matrix[:1] + 1.2)["t"][0] == dates[1]


def test_the_same_instant_in_another_zone_is_the_same_value():
    table = frame()[["hour"]]
    schema, matrix = Schema.learn(table)
    assert_array_equal(schema.encode(table["hour"].dt.tz_convert("Asia/Tokyo")), matrix)
    assert schema.encode_column(0, f"{table['hour'][0]:%Y-%m-%d %H:%M}") == matrix[0, 0]
    with pytest.raises(ValueError, match="has a time zone, but it had none"):
        Schema.learn(frame()[["day"]])[0].encode(table)


@pytest.mark.parametrize("dtype", [object, "category"])
def test_an_identifier_is_neither_kept_nor_handed_out(dtype):
    table = pd.DataFrame({"who": [f"patient {k}x" for k in range(N)]}, dtype=dtype)
    with pytest.warns(DegenerateColumnWarning, match="'who'.*identifier"):
        schema, matrix = Schema.learn(table)
    assert b"patient" not in pickle.dumps(schema.to_state())
    assert not matrix.any()
    assert not set(schema.decode(matrix)["who"]) & set(table["who"])
    assert_same_table(schema.fill(table, matrix), table)


def test_any_column_can_be_declared_an_identifier():
    table = frame()[["whole", "day", "town"]]
    schema, matrix = Schema.learn(table, declared=["identifier"] * 3)
    assert not matrix.any()
    assert schema.decode(matrix).iloc[1].tolist() == [1, "synthetic-1", "synthetic-1"]
    assert_same_table(schema.fill(table, matrix), table)


def test_an_array_of_floats_is_not_copied():
    X = np.random.default_rng(0).normal(size=(9, 2))
    schema, matrix = Schema.learn(X)
    assert matrix is X
    assert schema.encode(X) is X


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([[1], [2], [3]], "'x' of X cannot be read"),
        ([1.0, np.inf, 2.0], "infinity in row 1, column 'x'"),
        (["a", "b", "a"], "'x' of X holds text, such as 'a', 'b', but it held numbers"),
        (pd.date_range("2020", periods=3), "holds dates, but it held numbers"),
    ],
)
def test_a_column_of_another_kind_is_refused_by_name(column, message):
    schema, _ = Schema.learn(pd.DataFrame({"x": [1.5, 2, 3]}))
    with pytest.raises(ValueError, match=message):
        schema.encode(pd.DataFrame({"x": column}))
