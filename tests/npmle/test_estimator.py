"""The estimator's methods, its errors, and its place among scikit-learn's tools."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from skdensity.npmle import KieferWolfowitzNPMLE

from .oracle import Case, rich_case

COUNTS = [[0, 1], [2, 5], [7, 3]]


@pytest.mark.parametrize(
    ("parameters", "X", "keywords", "message"),
    [
        ({"family": "precomputed"}, [[1, 2], [0, 0]], {}, "Row 1 .* all zeros"),
        ({"family": "precomputed"}, [[1, -2]], {}, "likelihoods.*negative"),
        ({"family": "precomputed", "grid": 5}, COUNTS, {}, "columns of X are the grid"),
        ({"family": "precomputed", "grid": [1, 2, 3]}, COUNTS, {}, "pass the 2 points"),
        ({"family": "precomputed", "bounds": (0, 1)}, COUNTS, {}, "bounds=None"),
        ({}, COUNTS, {"scale": [1, 0, 1]}, "positive, but it is 0.0 in row 1"),
        ({"scale": -1}, COUNTS, {}, "positive"),
        ({"scale": [1, 2, 3]}, COUNTS, {}, "one for each of the 2"),
        ({}, COUNTS, {"scale": 1e-200}, "Change the units"),
        ({}, COUNTS, {"scale": [1, 1]}, "does not match"),
        ({}, COUNTS, {"scale": [1, np.nan, 1]}, "NaN"),
        ({}, COUNTS, {"covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ({}, COUNTS, {"covariance": [np.eye(2), np.ones((2, 2)), np.eye(2)]}, "definite in row 1"),
        ({}, COUNTS, {"covariance": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({}, COUNTS, {"covariance": np.eye(3)}, "does not match"),
        ({}, COUNTS, {"covariance": np.eye(2), "scale": 1}, "only one"),
        ({}, COUNTS, {"exposure": 1}, "does not use the keyword `exposure`"),
        ({"family": "t"}, COUNTS, {"covariance": np.eye(2)}, "does not use"),
        ({"family": "t", "df": 0}, COUNTS, {}, "df"),
        ({"family": "poisson"}, [[1], [2.5]], {}, "fractional value 2.5 in row 1"),
        ({"family": "poisson"}, [[-1]], {}, "negative"),
        ({"family": "poisson"}, COUNTS, {"exposure": -1}, "negative"),
        ({"family": "poisson"}, COUNTS, {"exposure": [1, 0, 1]}, "exposure is zero"),
        ({"family": "poisson"}, [[0]], {"exposure": 0}, "say nothing"),
        ({"family": "poisson", "grid": [0]}, [[0], [1]], {}, "zero likelihood"),
        ({"family": "poisson", "grid": [0], "solver": "ipm"}, [[0], [1]], {}, "zero likelihood"),
        ({"family": "poisson", "grid": [-1, 1]}, [[1]], {}, "outside the bounds"),
        ({"family": "poisson", "bounds": (-2, -1)}, [[1]], {}, "no room"),
        ({"family": "binomial"}, COUNTS, {}, "needs the number of trials"),
        ({"family": "binomial"}, COUNTS, {"trials": 6}, "more successes than trials"),
        ({"family": "binomial"}, COUNTS, {"trials": 7.5}, "trials .*integers"),
        ({"family": "gamma"}, COUNTS, {}, "family must be"),
        ({"grid": "fine"}, COUNTS, {}, "grid must be"),
        ({"grid": 0}, COUNTS, {}, "grid must be"),
        ({"grid": 2.5}, COUNTS, {}, "grid must be"),
        ({"grid": [1, 2, 3]}, COUNTS, {}, "grid has shape"),
        ({"grid": 10**6}, COUNTS, {}, "too large for memory"),
        ({"grid": 100, "solver": "ipm"}, COUNTS, {}, "too large for solver"),
        ({"bounds": (1, 0)}, COUNTS, {}, "no room"),
        ({"bounds": 3}, COUNTS, {}, "bounds must be"),
        ({"bounds": ([0, 0, 0], 1)}, COUNTS, {}, "bounds must be"),
        ({"solver": "mosek"}, COUNTS, {}, "solver must be"),
        ({"solver_options": {"tol": 1}}, COUNTS, {}, "takes no solver_options"),
        ({"formulation": "dual"}, COUNTS, {}, "no dual formulation"),
    ],
)
def test_refusals(parameters, X, keywords, message):
    with pytest.raises(ValueError, match=message):
        KieferWolfowitzNPMLE(**parameters).fit(X, **keywords)


@pytest.fixture(scope="module")
def estimates():
    rng = np.random.default_rng(0)
    scale = rng.uniform(0.2, 0.6, 120)
    return (rng.choice([-1.0, 1.0], 120) + scale * rng.normal(size=120))[:, None], scale


@pytest.mark.parametrize("method", ["transform", "score", "score_samples", "posterior", "aic"])
def test_a_keyword_cannot_be_forgotten(estimates, method):
    X, scale = estimates
    model = KieferWolfowitzNPMLE().fit(X, scale=scale)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        getattr(model, method)(X)


def test_keywords_are_routed(estimates):
    X, scale = estimates
    expected = [
        KieferWolfowitzNPMLE().fit(X[train], scale=scale[train]).score(X[test], scale=scale[test])
        for train, test in KFold(3).split(X)
    ]
    with config_context(enable_metadata_routing=True):
        scores = cross_validate(KieferWolfowitzNPMLE(), X, cv=3, params={"scale": scale})
        search = GridSearchCV(KieferWolfowitzNPMLE(), {"grid": ["auto", 2]}, cv=3).fit(
            X, scale=scale
        )
        shrunk = make_pipeline(KieferWolfowitzNPMLE()).fit_transform(X, scale=scale)
    assert_allclose(scores["test_score"], expected)
    assert search.best_score_ == pytest.approx(np.mean(expected))
    assert_allclose(shrunk, KieferWolfowitzNPMLE().fit_transform(X, scale=scale))


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_a_search_over_scale_is_a_density_estimator(estimates):
    search = GridSearchCV(KieferWolfowitzNPMLE(), {"scale": [0.02, 0.4, 3]}, cv=3).fit(estimates[0])
    assert search.best_params_ == {"scale": 0.4}
    line = np.linspace(-6, 6, 1201)[:, None]
    assert np.exp(search.score_samples(line)).sum() * 0.01 == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_ways_to_state_the_same_noise(estimates):
    X = np.c_[estimates[0], estimates[0][::-1]]
    expected = KieferWolfowitzNPMLE(scale=[0.5, 2]).fit_transform(X)
    for keywords in {"scale": np.tile([0.5, 2], (120, 1))}, {"covariance": np.diag([0.25, 4])}:
        assert_array_equal(KieferWolfowitzNPMLE().fit_transform(X, **keywords), expected)


def test_a_shared_covariance_is_a_change_of_axes(estimates):
    X, mixing = 3 * estimates[0].reshape(-1, 2), np.array([[2.0, 0.0], [1.9, 0.3]])
    shrunk = KieferWolfowitzNPMLE().fit_transform(X @ mixing.T, covariance=mixing @ mixing.T)
    assert_allclose(shrunk, KieferWolfowitzNPMLE().fit_transform(X) @ mixing.T, atol=1e-5)


def test_scores_and_criteria():
    case = rich_case("poisson", 2)
    model, weights = case.fit(), np.arange(len(case.X))
    scores = case.scores(model)
    assert_allclose(model.score_samples(case.X, **case.keywords), scores)
    score = model.score(case.X, sample_weight=weights, **case.keywords)
    assert score == pytest.approx(np.average(scores, weights=weights))
    p = 3 * len(model.atoms_) - 1
    assert model.aic(case.X, **case.keywords) == pytest.approx(-2 * scores.sum() + 2 * p)
    bic = model.bic(case.X, **case.keywords)
    assert bic == pytest.approx(-2 * scores.sum() + np.log(len(scores)) * p)


def test_prior_is_a_scipy_distribution():
    frame = pd.DataFrame({"a": [0.25, 0.25, 20.5, 20.5], "b": [-30.5, 7.5, 7.5, 7.5]})
    model = KieferWolfowitzNPMLE().fit(frame)
    prior = model.prior("b")
    assert_allclose(prior.cdf([-31, -30, 7.4, 8]), [0, 0.25, 0.25, 1])
    assert_allclose(prior.ppf([0.1, 0.9]), [-30.5, 7.5])
    assert prior.pmf(model.atoms_[0, 1]) == pytest.approx(0.25)
    assert prior.mean() == pytest.approx(frame["b"].mean())
    assert model.prior(0).var() == pytest.approx(frame["a"].var(ddof=0))
    assert set(prior.rvs(50, random_state=0).round(3)) == {-30.5, 7.5}
    with pytest.raises(ValueError, match="feature"):
        model.prior(2)


@pytest.mark.parametrize(
    ("family", "keywords", "noise"),
    [
        ("normal", {"scale": 2.0}, stats.norm(3, 2)),
        ("normal", {"covariance": [[4.0]]}, stats.norm(3, 2)),
        ("t", {"scale": 2.0}, stats.t(4, 3, 2)),
        ("poisson", {"exposure": 0.1}, stats.poisson(3)),
        ("binomial", {"trials": 5}, stats.binom(5, 0.6)),
    ],
)
def test_sample_draws_observations(family, keywords, noise):
    model = Case(family, [3], **keywords).fit()
    draws = model.sample(20_000, random_state=0, **keywords)
    assert_allclose((draws <= [0, 2, 4]).mean(axis=0), noise.cdf([0, 2, 4]), atol=0.012)
    assert_array_equal(draws, model.sample(20_000, random_state=0, **keywords))


def test_precomputed_columns(estimates):
    X, scale = estimates
    grid = np.linspace(-2, 2, 9)
    matrix = stats.norm.pdf(X, grid, scale[:, None])
    bare, placed = (KieferWolfowitzNPMLE("precomputed", grid=g).fit(matrix) for g in ("auto", grid))
    direct = KieferWolfowitzNPMLE(grid=grid).fit(X, scale=scale)
    joint = matrix * bare.weights_
    assert_allclose(bare.transform(matrix), joint / joint.sum(axis=1, keepdims=True))
    assert_allclose(placed.transform(matrix), direct.transform(X, scale=scale), atol=1e-6)
    expected = direct.gradient_function(grid, X, scale=scale)
    assert_allclose(placed.gradient_function(grid, matrix), expected, atol=1e-5)
    assert [len(model.get_feature_names_out()) for model in (bare, placed)] == [9, 1]
    with pytest.raises(ValueError, match="rows of atoms_"):
        bare.gradient_function([0.5], matrix)
    with pytest.raises(ValueError, match="no model"):
        bare.sample()


def test_an_impossible_row_scores_minus_infinity_and_warns():
    model = KieferWolfowitzNPMLE("poisson").fit([[0], [0]])
    assert_array_equal(model.score_samples([[0], [3]]), [0, -np.inf])
    with pytest.warns(RuntimeWarning, match="1 row.* impossible"):
        assert_array_equal(model.transform([[0], [3]]), [[0], [0]])


def test_the_model_is_small_and_deterministic():
    case = rich_case("correlated", 3)
    assert pickle.dumps(case.fit()) == pickle.dumps(case.fit())
    assert b"skdensity.npmle._" not in pickle.dumps(case.fit())


def test_verbose_shows_progress(estimates, capsys):
    KieferWolfowitzNPMLE(verbose=1).fit(estimates[0])
    assert "Fitting the prior" in capsys.readouterr().err
