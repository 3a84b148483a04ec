"""The list in docs/input.md of the training values that each estimator keeps."""

import inspect
import io
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, clone

import skdensity
from skdensity import (
    AutoDensity,
    DensityImputer,
    DensityRegressor,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    PolyIntensity,
    SparseNGCA,
    shrinkage,
)
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

N = 600
rng = np.random.default_rng(0)
X = np.column_stack([rng.gamma(4, 0.5, N), rng.normal(rng.choice([0, 4], N))])
ERRORS = rng.uniform(0.9, 1.1, N)


def stored(estimator, values, **keywords):
    index = [f"patient {k}" for k in range(len(values))]
    data = pickle.dumps(clone(estimator).fit(pd.DataFrame(values, index), **keywords))
    assert b"patient" not in data
    return data


def kept(data, values, tolerance=0.0):
    """Mark the values that the bytes of a pickle spell, at any offset and in either byte order."""
    floats = [
        np.frombuffer(data, dtype, (len(data) - offset) // 8, offset).astype(float)
        for dtype in ("<f8", ">f8")
        for offset in range(8)
    ]
    floats = np.concatenate(floats)
    floats = np.sort(floats[np.isfinite(floats)])
    ends = np.searchsorted(floats, values + tolerance, "right")
    return ends > np.searchsorted(floats, values - tolerance)


def test_the_list_names_every_estimator():
    manual = (Path(__file__).parents[1] / "docs" / "input.md").read_text("utf-8")
    section = manual.partition("### What a model reveals")[2].partition("\n## ")[0]
    listed = set(re.findall(r"`(\w+)", section))
    for module in (skdensity, shrinkage):
        classes = filter(inspect.isclass, (getattr(module, name) for name in module.__all__))
        assert {cls.__name__ for cls in classes if issubclass(cls, BaseEstimator)} <= listed


def test_moments_keep_no_value():
    assert not kept(stored(SparseNGCA(1, random_state=0), X), X).any()
    data = stored(JamesSteinShrinkage(), X, scale=ERRORS)
    assert not kept(data, np.column_stack([X, ERRORS])).any()
    counts = rng.poisson(1e6 * X[:, :1])
    data = stored(PoissonGammaShrinkage(), counts, exposure=ERRORS)
    assert not kept(data, np.column_stack([counts, ERRORS])).any()


@pytest.mark.parametrize(
    ("estimator", "n_columns"),
    [
        (PolyBaseDensity(max_degree=4), 2),
        (PolyBaseDensity(2, base="uniform"), 2),
        (PolyBaseDensity(base="adaptive"), 1),
        (PolyBaseDensity(2, dependence="joint"), 2),
        (PolyIntensity(3), 1),
    ],
    ids=repr,
)
def test_polynomials_keep_at_most_the_extremes(estimator, n_columns):
    values = X[:, :n_columns]
    is_extreme = (values == values.min(axis=0)) | (values == values.max(axis=0))
    assert not kept(stored(estimator, values), values)[~is_extreme].any()


@pytest.mark.parametrize(
    "estimator", [KieferWolfowitzNPMLE(), EmpiricalBayes(), TweedieShrinkage()], ids=repr
)
def test_priors_keep_a_far_row_and_few_others(estimator):
    values = np.vstack([[71.234, -56.789], X[1:]])
    data = stored(estimator, values, scale=ERRORS)
    assert kept(data, values[0], tolerance=0.01).all()
    assert kept(data, values).mean() < 0.02


def test_the_empirical_marginal_keeps_every_count():
    counts = rng.poisson(1e4, (50, 1))
    assert kept(stored(TweedieShrinkage("poisson", marginal="empirical"), counts), counts).all()


def test_a_table_model_keeps_a_few_hundred_values_of_a_column():
    values = rng.lognormal(size=(3000, 1))
    assert 0 < kept(stored(AutoDensity(random_state=0), values), values).sum() <= 300


@pytest.mark.parametrize("estimator", [AutoDensity(), DensityImputer()], ids=repr)
def test_a_table_model_keeps_every_label_and_repeated_count_but_no_identifier(estimator):
    towns, counts = [f"town {k % 7}." for k in range(99)], 10.0**6 + 37 * (np.arange(100) % 9)
    table = {"who": [f"patient {k}" for k in range(100)], "town": [*towns, "Å"], "count": counts}
    data = pickle.dumps(clone(estimator).fit(pd.DataFrame(table)))
    assert b"patient" not in data
    assert all(town.encode() in data for town in table["town"])
    assert kept(data, counts).all()


def test_the_regressor_keeps_the_features_of_whole_rows():
    features = np.random.default_rng(0).random((150, 2))
    y = np.sin(9 * features[:, 0] * features[:, 1]) + 0.01 * np.random.default_rng(1).normal(
        size=150
    )
    objects = []

    class Recorder(pickle.Pickler):
        def persistent_id(self, stored):
            objects.append(stored)

    Recorder(io.BytesIO()).dump(DensityRegressor(random_state=0).fit(features, y))
    tables = [a for a in objects if isinstance(a, np.ndarray) and a.shape == features.shape]
    ranks = [set(map(frozenset, rankdata(table, axis=0))) for table in [features, *tables]]
    assert ranks[0] in ranks[1:]
