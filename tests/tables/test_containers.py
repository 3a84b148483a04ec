"""In every estimator, the container makes no difference, and labels out of order are reported."""

import contextlib
import inspect
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone

import skdensity
from skdensity import (
    AutoDensity,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    SparseNGCA,
    plotting,
    shrinkage,
)
from skdensity.shrinkage import JamesSteinShrinkage

from .test_inputs import as_dictionary, as_pandas, named

rng = np.random.default_rng(0)
WHOLE = rng.poisson(rng.choice([8, 30], (80, 1)), (80, 2)).astype(float)
HOLED = np.where(rng.random(WHOLE.shape) < 0.1, np.nan, WHOLE)
ERRORS = np.where(np.isnan(HOLED), np.nan, rng.integers(2, 5, WHOLE.shape))

WITH_GAPS = {
    "None": lambda a: np.where(np.isnan(a), None, a).tolist(),
    "masked": lambda a: np.ma.array(np.nan_to_num(a, nan=999).astype(int), mask=np.isnan(a)),
    "masked objects": lambda a: np.ma.array(a.astype(object), mask=np.isnan(a)),
    "nullable": as_pandas("Int64"),
    "pandas on arrow": as_pandas("float32[pyarrow]"),
    "polars": lambda a: pl.DataFrame(named(a)).fill_nan(None).cast(pl.Int16),
    "record batch": lambda a: pa.record_batch(as_pandas("Int8")(a)),
    "dictionary": as_dictionary,
    "lazy": lambda a: pl.LazyFrame(named(a)),
    "pandas dictionary": lambda a: as_dictionary(a).to_pandas(types_mapper=pd.ArrowDtype),
}
TAKE_GAPS = {
    "table": (AutoDensity(column_types="discrete", random_state=0), {}),
    "bayes": (EmpiricalBayes(), {"scale": ERRORS}),
}


@pytest.mark.parametrize("case", TAKE_GAPS)
@pytest.mark.filterwarnings("ignore:X has feature names")
def test_every_container_of_gaps_gives_the_same_result(case):
    estimator, keywords = TAKE_GAPS[case]
    expected = clone(estimator).fit(HOLED, **keywords).score_samples(HOLED, **keywords)
    for name, convert in WITH_GAPS.items():
        X, given = convert(HOLED), {key: convert(value) for key, value in keywords.items()}
        scores = clone(estimator).fit(X, **given).score_samples(X, **given)
        assert_allclose(scores, expected, rtol=1e-6, atol=1e-9, err_msg=name)


def test_the_nulls_of_an_arrow_dictionary_are_no_value():
    table = pa.table({"x": pa.array([1, None, 3, 3] * 50).dictionary_encode()})
    assert AutoDensity().fit(table).distribution().pmf(1) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table])
@pytest.mark.parametrize("estimator", [PolyBaseDensity(2), SparseNGCA(2)], ids=repr)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_inverse_transform_refuses_reordered_columns(estimator, library):
    X = pd.DataFrame(named(WHOLE))
    model = clone(estimator).set_output(transform="pandas").fit(X)
    scores = model.transform(X)
    back = model.inverse_transform(library(scores.to_dict("list")))
    assert_allclose(back, model.inverse_transform(scores.to_numpy()))
    with pytest.raises(ValueError, match="same order"):
        model.inverse_transform(library(scores.iloc[:, ::-1].to_dict("list")))


def methods_with_rows():
    """Yield each public method that takes `X` and something for each of its rows."""
    per_row = ("sample_weight", "scale", "exposure", "upper", "covariates", "keywords", "groups")
    for module in (skdensity, shrinkage, plotting):
        for cls in filter(inspect.isclass, (getattr(module, name) for name in module.__all__)):
            owner = cls() if issubclass(cls, BaseEstimator) else cls
            for name, method in inspect.getmembers(owner, inspect.ismethod):
                parameters = {} if name[0] == "_" else inspect.signature(method).parameters
                keyword = next((key for key in per_row if key in parameters), None)
                if "X" in parameters and keyword:
                    yield f"{cls.__name__}.{name}", method, keyword


def test_every_method_warns_of_the_same_index_in_another_order():
    X = pd.DataFrame({"x": WHOLE[:, 0]})
    values, silent, methods = pd.Series(1.0, X.index[::-1]), [], list(methods_with_rows())
    for name, method, keyword in methods:
        with warnings.catch_warnings(), contextlib.suppress(Exception):
            warnings.filterwarnings("error", f"{keyword} has the same index as X in another order")
            silent.append(name)
            try:
                method(X=X, **{keyword: values})
            except UserWarning as warning:
                silent = silent[:-1] if "another order" in str(warning) else silent
    assert len(methods) > 40
    assert silent == []


def test_rows_are_still_matched_by_position_and_other_indexes_pass():
    table = pd.DataFrame({"x": WHOLE[:, 0], "se": rng.uniform(1, 9, 80)}).sort_values("x")
    X, se = table[["x"]], table["se"]
    expected = JamesSteinShrinkage().fit_transform(X, scale=se)
    with pytest.warns(UserWarning, match=r"scale.loc\[X.index\]"):
        found = JamesSteinShrinkage().fit_transform(X.reset_index(drop=True), scale=se)
    assert_allclose(found, expected)
    for index in (se.index + 1, list("ab") * 40, pd.MultiIndex.from_arrays([se.index, se.index])):
        assert_allclose(JamesSteinShrinkage().fit_transform(X, scale=se.set_axis(index)), expected)


def test_a_parameter_that_names_the_columns_in_another_order_is_refused():
    X = pd.DataFrame(named(WHOLE))
    JamesSteinShrinkage(loc=X.median()).fit(X)
    for estimator in (
        JamesSteinShrinkage(loc=X.median()[::-1]),
        PolyBaseDensity(scale=X.std()[::-1]),
    ):
        with pytest.raises(ValueError, match="another order"):
            estimator.fit(X)


@pytest.mark.parametrize(
    ("estimator", "method"),
    [
        (AutoDensity(dependence="gaussian"), "distribution"),
        (PolyBaseDensity(0), "distribution"),
        (KieferWolfowitzNPMLE(), "prior"),
        (EmpiricalBayes(), "prior"),
    ],
    ids=repr,
)
def test_an_integer_label_comes_before_a_position(estimator, method):
    X = pd.DataFrame(np.random.default_rng(0).normal([0, 50], 2, (60, 2)), columns=[1, 0])
    model = clone(estimator).fit(X)
    assert getattr(model, method)(0).mean() == pytest.approx(50, abs=1)
    assert model.score(X.to_numpy()) == model.score(X)
    with pytest.raises(ValueError, match="same order"):
        model.score(X[[0, 1]])
    model.fit(X.set_axis([1, 2], axis=1))
    assert getattr(model, method)(2).mean() == pytest.approx(50, abs=1)
    with pytest.warns(UserWarning, match="taken as the label"):
        assert getattr(model, method)(1).mean() == pytest.approx(0, abs=1)


def test_given_and_displays_take_integer_labels():
    X = pd.DataFrame(np.random.default_rng(0).normal([0, 50], 2, (60, 2)), columns=[1, 0])
    model = AutoDensity(dependence="gaussian").fit(X)
    assert (model.sample(3, given={0: 50})[:, 1] == 50).all()
    means = [model.distribution(1, given=rows).mean() for rows in (X[[0]], X.to_numpy())]
    assert_allclose(*means)
    for features, centre in ((0, 50), (1, 0)):
        ax = Figure().subplots()
        display = plotting.DensityDisplay.from_estimator(model, features=features, ax=ax)
        assert display.grid[0].mean() == pytest.approx(centre, abs=2)
        assert ax.get_xlabel() == f"x{features}"
