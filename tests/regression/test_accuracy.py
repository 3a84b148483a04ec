"""The fits against the truth of simulations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from skdensity import DensityRegressor, PolyBaseDensity

from .conftest import simulate


def true_scores(kind, X, y):
    x, z = X[:, 0], X[:, 1]
    if kind == "spread":
        return stats.norm.logpdf(y, 2 * x, 0.5 * np.exp(z))
    if kind == "price":
        return stats.lognorm.logpdf(y, 0.5, scale=100 * np.exp(x))
    if kind == "count":
        return stats.poisson.logpmf(y, np.exp(1 + x))
    if kind == "modes":
        upper, lower = stats.norm.pdf(y, 2 + x, 0.3), stats.norm.pdf(y, -2, 0.3)
        return np.log(expit(3 * z) * upper + expit(-3 * z) * lower)
    if kind == "claim":
        made = stats.lognorm.pdf(y, 0.6, scale=np.exp(5 + x))
    else:
        made = stats.poisson.pmf(y, np.exp(2 + x / 2))
    return np.log(expit(2 * z) * made + expit(-2 * z) * (y == 0))


@pytest.mark.parametrize("kind", ["spread", "price", "count", "excess zeros", "claim"])
def test_likelihood_is_near_that_of_the_truth(fitted, kind):
    X, y = simulate(kind, 3000, seed=1)
    model = fitted(kind)
    assert 0 < np.mean(true_scores(kind, X, y) - model.score_samples(X, y)) < 0.05
    assert model.converged_
    assert 0 <= model.dual_gap_ < 0.01


def test_two_modes_keep_a_trough_between_them_and_follow_their_chances(fitted):
    each = fitted("modes").predict_distribution([[0, -0.7, 0], [0, 0, 0], [0, 0.7, 0]])
    assert_allclose(each.sf(0), expit([-2.1, 0, 2.1]), atol=0.12)
    assert each[1].cdf(0.5) - each[1].cdf(-1) < 0.05
    X, y = simulate("modes", 3000, seed=1)
    assert np.mean(true_scores("modes", X, y) - fitted("modes").score_samples(X, y)) < 0.25


def test_intervals_cover_in_each_third_of_the_spread(fitted):
    X, y = simulate("spread", 6000, seed=1)
    lower, upper = fitted("spread").predict_interval(X)
    covered = ((lower <= y) & (y <= upper))[np.argsort(X[:, 1])].reshape(3, -1).mean(axis=1)
    assert ((covered > 0.85) & (covered < 0.95)).all()


def test_a_price_that_repeats_with_a_feature_is_predicted_exactly(fitted):
    X, y = simulate("list price", 1000, seed=1)
    close = np.abs(fitted("list price").predict_quantiles(X, 0.5)[:, 0] - y) < 0.1
    assert close.mean() > 0.7


def test_useless_features_cost_little_against_the_plain_density():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(4000, 8)), rng.gamma(3, size=4000)
    model = DensityRegressor(random_state=0).fit(X[:600], y[:600])
    plain = PolyBaseDensity(base="adaptive", support=(0, None)).fit(y[:600, None])
    assert model.score_samples(X[600:], y[600:]).mean() > plain.score(y[600:, None]) - 0.02


def test_labels_dates_and_gaps_carry_their_effects():
    rng, n = np.random.default_rng(0), 1400
    shop, size = rng.integers(60, size=n), rng.normal(size=n)
    day = pd.Timestamp("2021-01-01") + pd.to_timedelta(rng.integers(700, size=n), "D")
    is_gap, kind = rng.random(n) < 0.2, rng.choice(["flat", "house", "barn"], n)
    mean = rng.normal(size=60)[shop] + 2 * (day.day_of_week == 5) + np.where(is_gap, 3, size)
    mean += kind == "barn"
    X = pd.DataFrame({"shop": [f"s{k}" for k in shop], "day": day, "kind": pd.Categorical(kind)})
    X["size"] = np.where(is_gap, np.nan, size)
    model = DensityRegressor(random_state=0).fit(X[:900], (mean + 0.5 * rng.normal(size=n))[:900])
    assert np.sqrt(np.mean((model.predict(X[900:]) - mean[900:]) ** 2)) < 0.25


def test_groups_give_intervals_for_a_new_group():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(700), 8)
    X = rng.normal(size=(700, 3))[groups] + 0.01 * rng.normal(size=(5600, 3))
    y = X[:, 0] + rng.normal(size=700)[groups] + 0.1 * rng.normal(size=5600)

    def coverage(**keywords):
        model = DensityRegressor(random_state=0).fit(X[:640], y[:640], **keywords)
        lower, upper = model.predict_interval(X[640:])
        return np.mean((lower <= y[640:]) & (y[640:] <= upper))

    assert coverage() < 0.7
    assert 0.8 < coverage(groups=groups[:640]) < 0.96
