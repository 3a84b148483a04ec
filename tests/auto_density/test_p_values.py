"""`p_values` and `feature_p_values`, against a known distribution and against brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import AutoDensity

COVARIANCE = 0.7 + 0.3 * np.eye(5)


def normal_rows(n_rows, seed):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(5), COVARIANCE, n_rows)


@pytest.fixture(scope="module")
def model():
    return AutoDensity(dependence="gaussian", random_state=0).fit(normal_rows(3000, 0))


@pytest.mark.parametrize("missing", [0.0, 0.3, 0.6])
def test_normal_rows_get_the_tail_of_chi_square(model, missing):
    X = normal_rows(300, 1)
    X[:, 1:][np.random.default_rng(2).random((300, 4)) < missing] = np.nan
    expected = []
    for x, seen in zip(X, ~np.isnan(X), strict=True):
        distance = x[seen] @ np.linalg.solve(COVARIANCE[seen][:, seen], x[seen])
        expected.append(stats.chi2.sf(distance, seen.sum()))
    assert np.abs(model.p_values(X) - expected).mean() < 0.04


def test_normal_cells_get_the_two_tails_of_their_conditional(model):
    X, precision = normal_rows(300, 1), np.linalg.inv(COVARIANCE)
    expected = 2 * stats.norm.sf(np.abs(X @ precision) / np.sqrt(np.diag(precision)))
    assert np.abs(model.feature_p_values(X) - expected).mean() < 0.04


def test_the_level_holds_for_new_rows_whatever_their_gaps(model):
    X = normal_rows(6000, 3)
    X[np.random.default_rng(4).random(X.shape) < 0.3] = np.nan
    rows, cells, many = model.p_values(X), model.feature_p_values(X), np.isnan(X).sum(axis=1) > 1
    assert_array_equal(np.isnan(cells), np.isnan(X))
    for p in (rows[many], rows[~many], cells[~np.isnan(X)]):
        assert 0.05 / 1.5 < (p <= 0.05).mean() < 0.05 * 1.5


def test_whole_rows_keep_their_rank_far_beyond_the_draws(model):
    X = np.outer(np.linspace(1.5, 9, 40), [1, -1, 0, 0, 0]) / 2
    p = model.p_values(X)
    assert_array_equal(np.argsort(p), np.argsort(model.score_samples(X)))
    assert len(set(p)) == len(X)
    assert 0 < p.min() < 1e-6


def test_labels_get_the_total_chance_of_those_as_rare():
    table = pd.DataFrame({"x": ["a"] * 700 + ["b"] * 250 + ["c"] * 50})
    model, new = AutoDensity().fit(table), pd.DataFrame({"x": ["a", "b", "c", "new", None] * 700})
    assert_allclose(model.p_values(new)[:5], [1, 0.3, 0.05, 0, 1], atol=0.012)
    assert_allclose(model.feature_p_values(new)[:5, 0], [1, 0.3, 0.05, 0, np.nan], atol=0.025)


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.DegenerateColumnWarning")
def test_impossible_rows_and_columns_that_say_nothing():
    x = np.random.default_rng(0).gamma(3, size=60)
    table = pd.DataFrame({"x": x, "same": 1.0, "none": np.nan, "id": [f"u{k}" for k in range(60)]})
    model = AutoDensity(support={"x": (0, None)}).set_output(transform="pandas").fit(table)
    new = table[5:9].assign(x=[-1.0, np.median(x), np.nan, 99.0], same=[1, np.nan, 1, np.nan])
    rows, cells = model.p_values(new), model.feature_p_values(new)
    assert rows[0] == 0
    assert rows[1] > 0.3
    assert rows[2] == 1
    assert 0 < rows[3] < 1e-3
    assert cells.index.equals(new.index)
    assert_array_equal(cells["same"], [1, np.nan, 1, np.nan])
    assert cells["x"].iloc[0] == 0
