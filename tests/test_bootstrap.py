"""Refits to halves of the rows, and the intervals that they give."""

import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator

from skdensity import (
    AutoDensity,
    DensityRegressor,
    EmpiricalBayes,
    KieferWolfowitzNPMLE,
    PolyBaseDensity,
    PolyIntensity,
    SparseNGCA,
    bootstrap,
)
from skdensity.exceptions import BootstrapWarning, ConvergenceWarning
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

RNG = np.random.default_rng(0)
X = RNG.gamma(3, size=(200, 1))
PAIRS = np.c_[X, RNG.normal(size=200)]
ERRORS = RNG.uniform(0.3, 1, 200)


class Recorder(BaseEstimator):
    """Keeps what it was given, and refuses rows that lack `needed`."""

    def __init__(self, needed=()):
        self.needed = needed

    def fit(self, X, y=None, **keywords):
        self.X_, self.y_, self.keywords_ = X, y, keywords
        if not np.isin(self.needed, np.asarray(X)).all():
            raise ValueError("A row is missing.")
        return self


def median(model):
    return model.distribution().median()


def test_the_mean_has_the_textbook_interval():
    refits = bootstrap(PolyBaseDensity(0), X, n_resamples=200, random_state=0)
    error = X.std() / len(X) ** 0.5
    assert refits.values(lambda m: m.loc_[0]).std() == pytest.approx(error, rel=0.12)
    expected = X.mean() + 1.645 * error * np.array([-1, 1])
    assert_allclose(refits.interval(lambda m: m.loc_[0], 0.9), expected, atol=0.3 * error)


def test_whole_weights_are_so_many_rows_and_groups_are_one():
    plain = X.std() / len(X) ** 0.5
    for keywords, error in [
        ({"sample_weight": np.full(200, 9)}, plain / 3),
        ({"sample_weight": np.full(200, 1.5)}, plain),
        ({"sample_weight": np.full(200, 9), "groups": [f"g{k}" for k in range(200)]}, plain),
    ]:
        refits = bootstrap(JamesSteinShrinkage(scale=0.1), X, random_state=0, **keywords)
        assert refits.values(lambda m: m.prior_mean_).std() == pytest.approx(error, rel=0.15)


def test_the_number_of_events_varies_as_a_poisson_count():
    refits = bootstrap(PolyIntensity(0), X, n_resamples=150, random_state=0)
    counts = refits.values(lambda m: m.cumulative(X.max(keepdims=True))[0])
    assert_allclose([counts.mean(), counts.std()], [200, 200**0.5], atol=3)
    assert_array_equal(refits.values(lambda m: m.window_).std(axis=0).round(9), 0)


@pytest.mark.parametrize(
    "container",
    [np.asarray, np.ndarray.tolist, pd.DataFrame, pl.DataFrame, lambda x: pa.table({"a": x[:, 0]})],
)
def test_keywords_stay_beside_their_rows_and_no_row_is_copied(container):
    rows = np.arange(6.0)
    shared, own = np.eye(6), rows[:, None, None]
    per_row = {
        "scale": pd.Series(rows, index=rows[::-1]),
        "upper": list(rows),
        "df": pl.Series(rows),
    }
    for covariance in (shared, own):
        keywords = per_row | {"trials": 7, "covariance": covariance}
        refits = bootstrap(Recorder(), container(rows[:, None]), rows, random_state=0, **keywords)
        for refit in refits.estimators_[:10]:
            assert type(refit.X_) is type(refits.estimator_.X_)
            assert_array_equal(np.ravel(refit.X_), np.unique(refit.y_))
            assert all(list(refit.keywords_[name]) == list(refit.y_) for name in per_row)
            assert refit.keywords_["trials"] == 7
            assert len(refit.keywords_["covariance"]) == (
                6 if covariance is shared else len(refit.y_)
            )


@pytest.mark.parametrize(
    ("estimator", "rows", "keywords"),
    [
        (PolyBaseDensity(base="adaptive"), PAIRS, {}),
        (PolyBaseDensity(base="auto", shape="unimodal", max_degree=4), X, {"upper": X + 0.5}),
        (PolyBaseDensity(6, smoothing="auto"), X, {"truncated_below": (X * ERRORS[:, None] - 1)}),
        (PolyBaseDensity(base="uniform", max_degree=5), X, {}),
        (PolyBaseDensity(2, dependence="joint"), PAIRS, {}),
        (KieferWolfowitzNPMLE(), X, {"scale": ERRORS}),
        (EmpiricalBayes(), X, {"scale": ERRORS}),
        (PoissonGammaShrinkage(), X.round(), {"exposure": ERRORS}),
        (TweedieShrinkage(), X, {"scale": ERRORS}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_refits_differ_and_are_close_to_the_fit(estimator, rows, keywords):
    refits = bootstrap(estimator, rows, n_resamples=4, random_state=0, **keywords)
    scores = refits.values(
        lambda m: m.score_samples(rows[:100], **{k: v[:100] for k, v in keywords.items()})
    )
    assert not hasattr(estimator, "n_features_in_")
    assert len(np.unique(scores[:, 0])) == 4
    whole = refits.estimator_.score_samples(rows, **keywords)[:100]
    assert np.median(np.abs(scores - whole)) < 0.2
    for refit in refits.estimators_:
        assert vars(refit).keys() == vars(refits.estimator_).keys()
        assert_array_equal(getattr(refit, "support_", 0), getattr(refits.estimator_, "support_", 0))


def test_a_subspace_keeps_its_dimension_and_its_signs():
    refits = bootstrap(SparseNGCA(n_stages=1), PAIRS ** [2, 1], n_resamples=3, random_state=0)
    scores = refits.values(lambda m: m.transform(PAIRS ** [2, 1]))
    assert scores.shape == (3, 200, 1)
    assert (np.corrcoef(scores[..., 0], X[:, 0] ** 2)[-1] > 0.98).all()


def test_a_started_refit_reaches_the_maximum_that_a_search_finds():
    refits = bootstrap(Recorder(), X, n_resamples=3, random_state=0).estimators_
    started = bootstrap(PolyBaseDensity(0, base="lognormal"), X, n_resamples=3, random_state=0)
    for half, refit in zip(refits, started.estimators_, strict=True):
        cold = PolyBaseDensity(0, base="lognormal").fit(half.X_)
        assert refit.log_likelihood_ == pytest.approx(cold.log_likelihood_, abs=0.02)


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.ColumnTypeWarning")
def test_tables_and_targets_keep_their_types_and_support():
    table = pd.DataFrame(
        {
            "amount": np.where(np.arange(200) < 12, 0, X[:, 0]),
            "count": (4 * PAIRS[:, 1]).round(),
            "label": np.where(np.arange(200) == 0, "rare", np.where(X[:, 0] > 3, "a", "b")),
            "day": pd.Timestamp("2020") + pd.to_timedelta(RNG.integers(900, size=200), "D"),
        }
    )
    refits = bootstrap(AutoDensity(dependence="gaussian"), table, n_resamples=3, random_state=0)
    for refit in refits.estimators_:
        assert_array_equal(refit.column_types_, refits.estimator_.column_types_)
        assert_array_equal(refit.support_, refits.estimator_.support_)
    assert np.isfinite(refits.values(lambda m: m.score_samples(table))).all()
    features, amounts = table[["count", "label"]], table["amount"]
    refits = bootstrap(DensityRegressor(), features, amounts, n_resamples=2, random_state=0)
    assert (
        len({(m.target_type_, m.support_) for m in [refits.estimator_, *refits.estimators_]}) == 1
    )


def test_jobs_and_a_bar_change_nothing(capsys):
    model, options = PolyBaseDensity(base="adaptive"), {"n_resamples": 6, "random_state": 1}
    plain = bootstrap(model, X, **options)
    with joblib.parallel_config("threading"):
        parallel = bootstrap(model, X, n_jobs=2, verbose=1, **options)
    assert "6/6" in capsys.readouterr().err
    assert_array_equal(pickle.loads(pickle.dumps(parallel)).values(median), plain.values(median))


def test_refits_that_fail_are_reported():
    rows = np.arange(20.0)[:, None]
    with pytest.raises(ValueError, match=r"too few rows to resample. A row is missing"):
        bootstrap(Recorder(needed=[0, 1, 2]), rows, random_state=0)
    with pytest.warns(BootstrapWarning, match=r"of 50 refits .* failed.*constant"):
        bootstrap(PolyBaseDensity(0), rows[:5], n_resamples=50, random_state=0)
    with pytest.warns(ConvergenceWarning) as caught:
        bootstrap(PolyBaseDensity(6, max_iter=1), X, n_resamples=3, random_state=0)
    assert "3 of 3 refits did not converge" in str(caught[-1].message)


def test_statistics_that_fail_or_are_infinite():
    refits = bootstrap(Recorder(), np.arange(20.0)[:, None], n_resamples=99, random_state=0)
    with pytest.warns(BootstrapWarning, match=r"failed on \d+ of 99 refits \(IndexError"):
        lower, upper = refits.interval(lambda m: m.X_[8, 0], 0.5)
    assert 8 <= lower < upper <= 19
    with pytest.warns(BootstrapWarning, match="its shape is"):
        assert np.isnan(refits.interval(lambda m: m.X_)).all()
    lower, upper = refits.interval(lambda m: [len(m.X_), np.inf if m.X_[0] else 0, np.nan])
    assert_array_equal([lower[1:], upper[1:]], [[0, np.nan], [np.inf, np.nan]])
    with pytest.warns(BootstrapWarning, match="too few for level=0.99, .* n_resamples=199"):
        refits.interval(lambda m: len(m.X_), 0.99)
    with pytest.raises(AttributeError):
        refits.interval(median)
    with pytest.raises(ValueError, match="level must be"):
        refits.interval(median, 95)
    with pytest.raises(ValueError, match="statistic must be a function"):
        refits.interval("median")
