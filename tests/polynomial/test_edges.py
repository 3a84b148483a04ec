"""What must hold whatever the model: for rows that say nothing, wild cells and far rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdensity import PolyBaseDensity
from skdensity.exceptions import MisfitWarning

X = np.random.default_rng(0).gamma(4, size=(200, 1))
X_GRID = np.linspace(1, 9, 9)[:, None]
SETTINGS = [
    {},
    {"base": "lognormal", "degree": 2},
    {"base": "uniform", "support": (0, 20)},
    {"base": "adaptive"},
    {"base": "exponential", "smoothing": "auto", "criterion": "bic"},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_rows_that_could_lie_anywhere_change_nothing(settings):
    lower, upper = (np.r_[X, np.full((300, 1), end)] for end in (-np.inf, np.inf))
    plain = PolyBaseDensity(**settings).fit(X)
    padded = PolyBaseDensity(**settings).fit(lower, upper=upper)
    assert_allclose(padded.score_samples(X_GRID), plain.score_samples(X_GRID), atol=1e-9)


@pytest.mark.parametrize("wild", [999, 1e30])
def test_one_wild_cell_moves_the_adaptive_fit_little(wild):
    model = PolyBaseDensity(base="adaptive")
    before = model.fit(X).transform(X_GRID)
    assert_allclose(model.fit(np.r_[X, [[wild]]]).transform(X_GRID), before, atol=0.015)


@pytest.mark.parametrize("settings", [{}, {"degree": 4}, {"degree": 2, "dependence": "joint"}])
def test_a_fit_that_one_wild_cell_ruins_says_so(settings):
    table = np.c_[np.r_[X, [[9999]]], np.random.default_rng(1).normal(size=201)]
    with pytest.warns(MisfitWarning, match="1 outlier"):
        PolyBaseDensity(**settings).fit(table)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_far_rows_and_other_containers(settings):
    model, far = PolyBaseDensity(**settings).fit(X), np.array([[1e30], [1e200], [1.7e308]])
    assert (model.score_samples(far) < -100).all()
    assert_allclose(model.transform(np.r_[far, -far])[:, 0], [1, 1, 1, 0, 0, 0], atol=1e-12)
    for frame in (pd.DataFrame, pl.DataFrame):
        assert_array_equal(PolyBaseDensity(**settings).fit(frame(X)).loc_, model.loc_)
