"""scikit-learn's checks, the user's own regressors, splitters, searches and routing."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils import estimator_checks

from skdensity import DensityRegressor
from skdensity.exceptions import FewRowsWarning, MisfitWarning
from skdensity.metrics import crps, log_likelihood_scorer, neg_crps_scorer

from .conftest import simulate

X, Y = simulate("spread", 300)
NEW, NEW_Y = simulate("spread", 2000, seed=1)
SCORERS = {"crps": neg_crps_scorer, "log": log_likelihood_scorer}


def coverage(model, X=NEW, y=NEW_Y):
    lower, upper = model.predict_interval(X)
    return np.mean((lower <= y) & (y <= upper))


@pytest.mark.filterwarnings(
    "ignore::skdensity.exceptions.ExtrapolationWarning",
    "ignore::skdensity.exceptions.FewRowsWarning",
    "ignore:score_samples got no y",
)
@estimator_checks.parametrize_with_checks([DensityRegressor()])
def test_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:score_samples got no y")
def test_feature_names():
    estimator_checks.check_dataframe_column_names_consistency("", DensityRegressor(Ridge()))


def test_a_regressor_that_overfits_gets_honest_intervals_and_is_not_changed():
    tree = DecisionTreeRegressor(random_state=0)
    model = DensityRegressor(tree, random_state=0).fit(X, Y)
    assert coverage(model) == pytest.approx(0.9, abs=0.05)
    assert not hasattr(tree, "tree_")
    assert_allclose(model.estimators_[0].predict(X), Y)


@pytest.mark.parametrize("kind", ["spread", "excess zeros", "claim"])
def test_a_list_of_regressors_places_the_density(kind, fitted):
    model = DensityRegressor([Ridge(), KNeighborsRegressor(25)], random_state=0)
    rows, y = simulate(kind, 2000, seed=1)
    model = pickle.loads(pickle.dumps(model.fit(*simulate(kind, 600))))
    assert model.score_samples(rows, y).mean() > fitted(kind).score_samples(rows, y).mean() - 0.1


def test_a_pipeline_gets_the_table_or_the_text_as_it_was():
    words = np.array(["cheap flat", "grand house", "plain house"])[np.arange(300) % 3]
    y = 3.0 * (np.arange(300) % 3) + 0.2 * Y
    by_name = make_pipeline(make_column_transformer((OneHotEncoder(), ["words"])), Ridge(0.01))
    by_text = make_pipeline(CountVectorizer(), Ridge(0.01))
    sparse = CountVectorizer().fit_transform(words)
    for regressor, rows in [
        (by_name, pd.DataFrame({"words": words})),
        (by_text, list(words)),
        (Ridge(0.01), sparse),
    ]:
        model = DensityRegressor(regressor, random_state=0).fit(rows, y)
        assert_allclose(model.predict(rows[:3]), [0, 3, 6], atol=0.15)


def test_a_frozen_regressor_is_not_refitted():
    frozen = FrozenEstimator(Ridge().fit(NEW, NEW_Y))
    model = DensityRegressor(frozen, random_state=0).fit(X, Y)
    assert_allclose(model.estimators_[0].coef_, frozen.coef_)
    assert coverage(model) == pytest.approx(0.9, abs=0.05)


def test_weights_reach_the_regressor_or_a_warning_says_so():
    weights = np.where(X[:, 0] > 0, 1.0, 0.2)
    model = DensityRegressor(make_pipeline(StandardScaler(with_std=False), Ridge()))
    found = model.fit(X, Y, weights).estimators_[0][-1].coef_
    assert_allclose(found, Ridge().fit(X, Y, weights).coef_)
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        DensityRegressor(KNeighborsRegressor()).fit(X, Y, weights)
    with pytest.raises(ValueError, match="estimator must be"):
        DensityRegressor(LogisticRegression()).fit(X, Y)


@pytest.mark.parametrize(
    "cv", [2, TimeSeriesSplit(4), ShuffleSplit(3, test_size=0.3, random_state=0)]
)
def test_splitters(cv):
    assert coverage(DensityRegressor(cv=cv, random_state=0).fit(X, Y)) == pytest.approx(
        0.9, abs=0.06
    )


def test_time_ordered_splits_allow_for_drift():
    rng = np.random.default_rng(0)
    time, y = np.arange(400.0)[:, None], rng.normal(size=400).cumsum()
    shuffled, ordered = (DensityRegressor(cv=cv, random_state=0) for cv in (5, TimeSeriesSplit()))
    spreads = [
        model.fit(time, y).predict_distribution([[430]]).std() for model in (shuffled, ordered)
    ]
    assert spreads[0] < 0.5 * np.sqrt(30) < spreads[1]


def test_jobs_do_not_change_the_result(capsys):
    one, two = (DensityRegressor(random_state=0, n_jobs=k, verbose=k - 1) for k in (1, 2))
    assert_allclose(one.fit(X[:99], Y[:99]).predict(X), two.fit(X[:99], Y[:99]).predict(X))
    assert "Steps" in capsys.readouterr().err


def test_scorers_choose_in_a_search_over_a_pipeline():
    pipeline = make_pipeline(
        StandardScaler(), DensityRegressor(KNeighborsRegressor(), random_state=0)
    )
    grid = {"densityregressor__estimator__n_neighbors": [1, 15]}
    search = GridSearchCV(pipeline, grid, scoring=SCORERS, refit="crps", cv=2).fit(X, Y)
    search = pickle.loads(pickle.dumps(search))
    assert search.cv_results_["rank_test_crps"].tolist() == [2, 1]
    assert search.cv_results_["rank_test_log"].tolist() == [2, 1]
    scaler, model = search.best_estimator_
    expected = crps(NEW_Y[:50], model.predict_distribution(scaler.transform(NEW[:50])))
    assert (
        search.score(NEW[:50], NEW_Y[:50])
        == neg_crps_scorer(search, NEW[:50], NEW_Y[:50])
        == -expected
    )
    with pytest.raises(TypeError, match="predicts no distribution"):
        neg_crps_scorer(Ridge().fit(X, Y), X, Y)


def test_routing_carries_weights_and_groups():
    rows, y, groups, weights = X[:90], Y[:90], np.arange(90) // 3, np.linspace(0.2, 1, 90)
    model = DensityRegressor(Ridge(), cv=GroupKFold(3), random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"sample_weight": weights, "groups": groups}
        found = cross_validate(model, rows, y, scoring=SCORERS, cv=KFold(2), params=params)
    model.fit(rows[45:], y[45:], weights[45:], groups[45:])
    expected = np.average(model.score_samples(rows[:45], y[:45]), weights=weights[:45])
    assert found["test_log"][0] == pytest.approx(expected)


def test_forecasts_of_a_trend_cover():
    days, shares = pd.DataFrame({"day": pd.date_range("2020", periods=420)}), []
    for seed in range(5):
        y = 100 + 0.2 * np.arange(420) + np.random.default_rng(seed).normal(0, 3, 420)
        model = DensityRegressor(cv=TimeSeriesSplit(), random_state=0).fit(days[:360], y[:360])
        shares.append(coverage(model, days[360:], y[360:]))
    assert np.mean(shares) > 0.85


def test_groups_that_a_splitter_ignores_or_that_are_few():
    splits = list(KFold(3).split(X))
    with pytest.warns(MisfitWarning, match="100% of the held-out rows on rows of their own group"):
        DensityRegressor(Ridge(), cv=splits).fit(X, Y, groups=np.arange(300) % 20)
    with pytest.warns(FewRowsWarning, match="4 groups"):
        DensityRegressor(Ridge()).fit(X, Y, groups=np.array(list("abcd") * 75, dtype=object))
