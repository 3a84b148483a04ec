"""Data as people hold it gives the result of a clean float array, or an error that says why."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skdensity import KieferWolfowitzNPMLE, PolyBaseDensity, PolyIntensity, SparseNGCA
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

# Whole numbers, so that every container holds exactly the same values.
rng = np.random.default_rng(0)
N = 200
TABLE = np.column_stack([rng.poisson(rng.choice([8, 50], N)), rng.poisson(30, N)]).astype(float)
SMALL = rng.integers(1, 5, N).astype(float)
COLUMN = TABLE[:, :1]

CASES = {
    "density": (PolyBaseDensity(2), TABLE, {"sample_weight": SMALL}),
    "censored": (PolyBaseDensity(2), COLUMN, {"upper": COLUMN[:, 0] + SMALL}),
    "joint": (PolyBaseDensity(2, dependence="joint"), TABLE, {"sample_weight": SMALL}),
    "intensity": (PolyIntensity(3), COLUMN, {"sample_weight": SMALL}),
    "normal": (KieferWolfowitzNPMLE(), COLUMN, {"scale": SMALL + 3, "sample_weight": SMALL}),
    "poisson": (KieferWolfowitzNPMLE("poisson"), COLUMN, {"exposure": SMALL}),
    "binomial": (KieferWolfowitzNPMLE("binomial"), TABLE, {"trials": TABLE + 30}),
    "ngca": (SparseNGCA(1, random_state=0), TABLE, {}),
    "james-stein": (JamesSteinShrinkage(), TABLE, {"scale": SMALL}),
    "poisson-gamma": (PoissonGammaShrinkage(), TABLE, {"exposure": SMALL}),
    "tweedie": (TweedieShrinkage(max_components=2), COLUMN, {"scale": SMALL}),
}


def named(array):
    return {f"column {j}": column for j, column in enumerate(array.T)}


def as_pandas(dtype, index=None):
    def convert(array):
        labelled = pd.Series(array) if array.ndim == 1 else pd.DataFrame(named(array))
        labelled = labelled.astype(dtype)
        return labelled if index is None else labelled.set_axis(index(len(array)), axis=0)

    return convert


def as_polars(array):
    array = array.astype(np.int32)
    return pl.Series(array) if array.ndim == 1 else pl.DataFrame(named(array))


def as_lazy(array):
    return as_polars(array).lazy() if array.ndim == 2 else array


def as_dictionary(array):
    if array.ndim == 2:
        return pa.table({name: as_dictionary(column) for name, column in named(array).items()})
    return pa.chunked_array([pa.array(array, from_pandas=True).dictionary_encode()])


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


CONTAINERS = {
    "list": np.ndarray.tolist,
    "int64": lambda array: array.astype(np.int64),
    "uint8": lambda array: array.astype(np.uint8),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "decimals": np.vectorize(decimal.Decimal, otypes=[object]),
    "read-only": read_only,
    "strided": lambda array: np.asfortranarray(np.repeat(array, 2, axis=0))[::2],
    "unmasked": np.ma.masked_invalid,
    "nullable": as_pandas("Int64"),
    "arrow": as_pandas("float64[pyarrow]"),
    "shuffled index": as_pandas(float, lambda n: np.random.default_rng(1).permutation(n)),
    "category": as_pandas("category"),
    "objects": as_pandas(object),
    "polars": as_polars,
    "lazy": as_lazy,
    "dictionary": as_dictionary,
}


def outputs(estimator, X, keywords):
    model = clone(estimator).fit(X, **keywords)
    per_row = {name: value for name, value in keywords.items() if name != "sample_weight"}
    if isinstance(model, PolyIntensity):
        return model.score(X, **keywords), model.predict(X)
    per_row.pop("upper", None)
    return model.score(X, **keywords), model.transform(X, **per_row)


# One table serves every family here, and it suits few of them.
pytestmark = pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")


@pytest.mark.parametrize("case", CASES)
def test_every_container_gives_the_same_result(case):
    estimator, X, keywords = CASES[case]
    expected_score, expected = outputs(estimator, X, keywords)
    for name, convert in CONTAINERS.items():
        converted = {keyword: convert(value) for keyword, value in keywords.items()}
        score, result = outputs(estimator, convert(X), converted)
        assert score == pytest.approx(expected_score, rel=1e-8), name
        assert_allclose(result, expected, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("case", CASES)
def test_inputs_are_left_unchanged_and_memory_maps_are_accepted(case, tmp_path):
    estimator, X, keywords = CASES[case]
    own, own_keywords = X.copy(), {name: value.copy() for name, value in keywords.items()}
    expected = outputs(estimator, own, own_keywords)[1]
    assert_array_equal(own, X)
    for name, value in keywords.items():
        assert_array_equal(own_keywords[name], value)
    np.save(tmp_path / "rows.npy", X)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    result = outputs(estimator, mapped, keywords)[1]
    assert type(result) is np.ndarray
    assert_allclose(result, expected)


def spoiled(array, value, dtype=float):
    array = array.astype(dtype)
    array[3] = value
    return array


def with_column(array, column):
    if array.ndim == 1:
        return pd.Series(column)
    return pd.DataFrame(named(array)).assign(**{"column 0": column})


FAULTS = {
    "NaN": (lambda a: spoiled(a, np.nan), "NaN.*row 3"),
    "None": (lambda a: spoiled(a, None, object).tolist(), "missing"),
    "pandas NA": (lambda a: as_pandas("Int64")(spoiled(a, np.nan)), "missing"),
    "arrow null": (lambda a: as_pandas("float64[pyarrow]")(spoiled(a, np.nan)), "missing"),
    "polars null": (lambda a: as_polars(a).shift(1), "missing"),
    "masked": (lambda a: np.ma.masked_invalid(spoiled(a, np.nan)), "missing.*row 3"),
    "arrow dictionary": (lambda a: as_dictionary(spoiled(a, np.nan)), "missing.*row 3"),
    "digits as text": (lambda a: a.astype(str), "text"),
    "text": (lambda a: with_column(a, ["1"] * N), "text"),
    "categories": (lambda a: with_column(a, pd.Categorical(["a"] * N)), "text"),
    "polars text": (lambda a: as_polars(a).cast(pl.String), "text"),
    "dates": (lambda a: with_column(a, pd.date_range("2020", periods=N)), "dates"),
    "zoned": (lambda a: with_column(a, pd.date_range("2020", periods=N, tz="UTC")), "dates"),
    "periods": (lambda a: with_column(a, pd.period_range("2020", periods=N, freq="D")), "dates"),
    "date objects": (lambda a: np.full(a.shape, datetime.date(2020, 1, 1)), "dates"),
    "durations": (lambda a: a.astype(int).astype("timedelta64[s]"), "dates or times"),
    "polars dates": (lambda a: as_polars(a).cast(pl.Date), "dates"),
    "complex": (lambda a: a + 1j, "Complex"),
    "sparse": (lambda a: sparse.csr_array(a.reshape(N, -1)), "sparse"),
}
FAULTS_OF_X = {
    **FAULTS,
    "infinity": (lambda a: spoiled(a, np.inf), "infinity|inf"),
    "1-D": (lambda a: a[:, 0], "2D.*reshape"),
    "series": (lambda a: pd.Series(a[:, 0]), "2D.*reshape"),
    "3-D": (lambda a: a[:, :, None], "2-D"),
    "empty": (lambda a: a[:0], "empty"),
    "ragged": (lambda a: [*a.tolist(), [1, 2, 3]], "ragged"),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.filterwarnings("ignore:X has feature names")
def test_faults_in_the_rows_are_named_and_leave_no_half_fit(case):
    estimator, X, keywords = CASES[case]
    fresh, fitted = clone(estimator), clone(estimator).fit(X, **keywords)
    before = fitted.score(X, **keywords)
    for spoil, message in FAULTS_OF_X.values():
        for method in (fresh.fit, fitted.fit, fitted.score):
            with pytest.raises(ValueError, match=message):
                method(spoil(X), **keywords)
    with pytest.raises(NotFittedError):
        check_is_fitted(fresh)
    assert fitted.score(X, **keywords) == before


@pytest.mark.parametrize(
    ("case", "keyword"), [(case, name) for case in CASES for name in CASES[case][2]]
)
def test_faults_in_a_keyword_are_named(case, keyword):
    estimator, X, keywords = CASES[case]
    for spoil, message in [*FAULTS.values(), (lambda a: a[:-1], "match")]:
        with pytest.raises(ValueError, match=message) as caught:
            clone(estimator).fit(X, **{**keywords, keyword: spoil(keywords[keyword])})
        assert keyword in str(caught.value)


@pytest.mark.parametrize("case", [case for case in CASES if CASES[case][1] is TABLE])
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_reordered_columns_are_refused(case, frame):
    estimator, X, keywords = CASES[case]
    model = clone(estimator).fit(frame(named(X)), **keywords)
    with pytest.raises(ValueError, match="same order"):
        model.score(frame(named(X))[["column 1", "column 0"]], **keywords)


def test_a_fault_names_its_column():
    frame = pd.DataFrame({"height": TABLE[:, 0], "weight": spoiled(TABLE[:, 1], np.nan)})
    with pytest.raises(ValueError, match="row 3, column 'weight'"):
        PolyBaseDensity().fit(frame)
    with pytest.raises(ValueError, match="Column 'name' of X holds text"):
        PolyBaseDensity().fit(frame.assign(name="a"))
