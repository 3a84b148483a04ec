"""Wide tables, far rows and wild cells."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdensity import SparseNGCA
from skdensity.ngca._structures.valleys import deepest_valleys

pytestmark = pytest.mark.filterwarnings("ignore::skdensity.ngca.FewRowsWarning")


def clusters(X):
    return SparseNGCA(structure="clusters", n_stages=1, random_state=0).fit(X)


@pytest.mark.parametrize(
    ("shape", "n_shifted", "shares", "distance"),
    [
        ((2000, 100), 1, [0.5, 0.5], 7),
        ((500, 150), 1, [0.85, 0.15], 7),
        ((500, 150), 15, [0.5, 0.5], 6),
        ((200, 400), 1, [1 / 3] * 3, 8),
    ],
)
def test_groups_in_a_column_or_a_principal_component_are_found(shape, n_shifted, shares, distance):
    rng = np.random.default_rng(0)
    X, labels = rng.normal(size=shape), rng.choice(len(shares), shape[0], p=shares)
    X[:, :n_shifted] += distance * labels[:, None] / n_shifted**0.5
    model = clusters(X)
    assert model.n_significant_ == 1
    assert abs(np.corrcoef(model.transform(X)[:, 0], labels)[0, 1]) > 0.88


@pytest.mark.parametrize("n_rows", [100, 2000])
@pytest.mark.parametrize("n_values", [55, 2**30])
def test_a_flat_column_has_deep_valleys_as_seldom_as_the_test_assumes(n_rows, n_values):
    x = np.random.default_rng(0).integers(n_values, size=(1500, n_rows))
    depths = deepest_valleys((x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True))[0]
    assert (depths > 5).mean() < 3 * np.exp(-5)


@pytest.mark.parametrize("wild", [999, 1e12])
def test_one_wild_cell_leaves_the_groups(wild):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(500, 5)) + 6 * np.eye(1, 5) * rng.integers(2, size=(500, 1))
    before = clusters(X).transform(X)[1:, 0]
    X[0, 2] = wild
    assert abs(np.corrcoef(before, clusters(X).transform(X)[1:, 0])[0, 1]) > 0.999


@pytest.mark.parametrize("n_components", [1, 3])
def test_a_farther_row_never_scores_as_more_usual(n_components):
    X = np.random.default_rng(0).laplace(0, 0.01, (300, 3))
    model = SparseNGCA(n_components, n_stages=1, random_state=0).fit(X)
    far = np.outer([1, 1e10, 1e30, 1e90, 1e200, 1.7e308], [1, -1, 0])
    scores, outlying = model.score_samples(far), model.outlier_scores(far)
    assert (np.diff(scores[:5]) < 0).all()
    assert (np.diff(outlying[:5]) > 0).all()
    assert_array_equal([scores[4:], -outlying[4:]], -np.inf)
    if n_components == 3:  # Without a normal part, the tails are powers.
        assert scores[3] > -6 * np.log(1e93)


@pytest.mark.filterwarnings("ignore::skdensity.ngca.NoSignalWarning")
def test_memory_does_not_grow_with_the_square_of_the_columns():
    X = np.random.default_rng(0).normal(size=(20, 4000))
    tracemalloc.start()
    SparseNGCA(1, n_stages=1, random_state=0).fit(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 4


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, np.asfortranarray])
def test_the_container_makes_no_difference(container):
    X = np.random.default_rng(0).laplace(size=(300, 3))
    ours, plain = (SparseNGCA(1, n_stages=1, random_state=0).fit(T) for T in (container(X), X))
    assert_allclose(ours.components_, plain.components_, atol=1e-9)
