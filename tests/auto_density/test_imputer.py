"""`DensityImputer`: its fillings, the spread of its draws, and its place in a pipeline."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skdensity import AutoDensity, DensityImputer

QUICK = AutoDensity(dependence="gaussian")
rng = np.random.default_rng(0)
WHOLE = rng.multivariate_normal(np.zeros(3), 0.8 + 0.2 * np.eye(3), 600)
SIDES = np.where(WHOLE[:, 0] > 0, "up", "down")
TABLE = pd.DataFrame({"side": SIDES, "x": WHOLE[:, 0].round(2)}, index=np.arange(600)[::-1])
HOLED = TABLE.mask(np.arange(600)[:, None] % 10 == [0, 1])


def test_it_fills_as_its_density_does_and_leaves_the_one_passed_unfitted():
    imputer = DensityImputer(QUICK, random_state=0).fit(HOLED)
    pd.testing.assert_frame_equal(imputer.transform(HOLED), imputer.density_.impute(HOLED))
    assert not hasattr(QUICK, "n_features_in_")
    assert QUICK.random_state is None


def test_the_gaps_of_a_row_are_drawn_together():
    imputer = DensityImputer(QUICK, sample_posterior=True, random_state=0).fit(WHOLE)
    drawn = imputer.transform(np.tile([1.0, np.nan, np.nan], (3000, 1)))
    assert_array_equal(drawn[:, 0], 1.0)
    assert_allclose(drawn[:, 1:].mean(axis=0), 0.8, atol=0.15)
    assert_allclose(np.cov(drawn[:, 1:].T), [[0.36, 0.16], [0.16, 0.36]], atol=0.08)


@pytest.mark.parametrize("counted", [False, True])
def test_the_models_vary_between_seeds_as_much_as_their_estimate_does(counted):
    flags, counts = np.array([[0.0], [1.0]]), np.array([140, 60])
    X, weights = (flags, counts) if counted else (np.repeat(flags, counts, axis=0), None)
    imputers = (DensityImputer(sample_posterior=True, random_state=seed) for seed in range(60))
    shares = [i.fit(X, sample_weight=weights).density_.distribution().mean() for i in imputers]
    assert np.mean(shares) == pytest.approx(0.3, abs=0.015)
    assert np.std(shares) == pytest.approx(np.sqrt(0.3 * 0.7 / 200), rel=0.25)


def test_the_same_rows_get_the_same_draws_and_other_batches_get_others():
    imputer = DensityImputer(QUICK, sample_posterior=True, random_state=0).fit(WHOLE)
    draws = [imputer.transform([[x, np.nan, np.nan]])[0, 1] for x in [0, *np.linspace(0, 1e-6, 12)]]
    assert draws[0] == draws[1]
    assert np.std(draws) > 0.2


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_labels_pass_through_a_pipeline(library):
    table = HOLED if library == "pandas" else pl.from_pandas(HOLED)
    imputer = DensityImputer(sample_posterior=True, random_state=0).set_output(transform=library)
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["side"]), remainder="passthrough"
    )
    pipeline = make_pipeline(imputer, encoder, LinearRegression()).fit(table, WHOLE[:, 1])
    assert pipeline.score(table, WHOLE[:, 1]) > 0.5
    filled = imputer.transform(table)
    assert type(filled) is type(table)
    assert (np.asarray(filled["side"]) == SIDES)[::10].mean() > 0.8


def test_thirty_rows_one_column_and_gaps_that_training_never_had():
    for table in (TABLE[:30], TABLE[["side"]][:30]):
        imputer = DensityImputer(sample_posterior=True, random_state=0).fit(table)
        blank = pd.DataFrame(np.nan, index=[7, 7], columns=table.columns)
        filled = imputer.transform(blank)
        assert filled.index.equals(blank.index)
        assert filled.notna().all(axis=None)
        assert set(filled["side"]) <= {"up", "down"}


def test_by_default_a_column_that_was_never_negative_stays_so():
    X = np.column_stack([np.abs(WHOLE[:40, 0]), WHOLE[:40, 1]])
    imputer = DensityImputer(sample_posterior=True, random_state=0).fit(X)
    drawn = imputer.transform(np.full((3000, 2), np.nan))
    assert drawn[:, 0].min() >= 0 > drawn[:, 1].min()
    assert imputer.transform([[-1.0, np.nan]])[0, 0] == -1


def test_another_density_is_refused():
    with pytest.raises(ValueError, match="density must be an AutoDensity"):
        DensityImputer("gaussian").fit(WHOLE)
