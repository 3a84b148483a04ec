"""The predicted distributions against quadrature and sums of their own densities."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .conftest import KINDS, simulate

LEVELS = np.array([1e-9, 1e-3, 0.05, 0.3, 0.5, 0.7, 0.95, 0.999, 1 - 1e-9])[:, None]
every_kind = pytest.mark.parametrize("kind", KINDS)


def summed(model, row):
    """Ascending values and their probabilities, from `pmf` and from `pdf` on a fine grid."""
    if model.target_type_ == "discrete":
        values = np.unique(np.r_[0.3, np.e, 7.1, np.arange(-50, 20_000)])
        return values, row.pmf(values)
    low, high = row.ppf([1e-9, 1 - 1e-9])
    fine = row.ppf(np.r_[np.geomspace(1e-9, 0.01, 500), np.linspace(0.01, 0.99, 4000)])
    edges = np.unique(
        np.r_[np.linspace(low, high, 5000), fine, row.isf(np.geomspace(1e-9, 0.01, 2000))]
    )
    values = np.r_[edges[:-1] / 2 + edges[1:] / 2, model.point_masses_]
    masses = np.r_[row.pdf(values[: len(edges) - 1]) * np.diff(edges), row.pmf(model.point_masses_)]
    return np.sort(values), masses[np.argsort(values)]


@every_kind
def test_density_gives_the_distribution_function_and_the_moments(fitted, kind):
    model = fitted(kind)
    assert model.target_type_ == KINDS[kind]
    for row in model.predict_distribution([[-0.9, 0.8, 0], [0.1, -0.9, 0], [0.9, 0.2, 0]]):
        values, masses = summed(model, row)
        assert masses.sum() == pytest.approx(1, abs=2e-3)
        assert_allclose(row.cdf(values), masses.cumsum(), atol=2e-3)
        mean = masses @ values / masses.sum()
        std = np.sqrt(masses @ (values - mean) ** 2 / masses.sum())
        assert row.mean() == pytest.approx(mean, abs=0.005 * std)
        assert row.std() == pytest.approx(std, rel=0.02)


@every_kind
def test_quantiles_are_the_least_values_that_reach_their_level(fitted, kind):
    X, y = simulate(kind, 100, seed=1)
    each = fitted(kind).predict_distribution(X)
    lower, upper = each.ppf(LEVELS), each.isf(LEVELS)
    assert (np.diff(lower, axis=0) >= 0).all()
    assert (each.cdf(lower) >= LEVELS * (1 - 1e-5)).all()
    assert (each.cdf(lower) - each.pmf(lower) <= LEVELS * (1 + 1e-5)).all()
    assert (each.sf(upper) <= LEVELS * (1 + 1e-5)).all()
    assert (each.sf(upper) + each.pmf(upper) >= LEVELS * (1 - 1e-5)).all()
    assert_allclose(each.cdf(y) + each.sf(y), 1)
    usual = (each.pmf(y) > 1e-6) | (each.pdf(y) * y.std() > 1e-2)
    assert_allclose(each.ppf(each.cdf(y))[usual], y[usual], atol=1e-6 * y.std())


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "list price"])
def test_new_targets_are_uniform_in_their_distributions(fitted, kind):
    X, y = simulate(kind, 3000, seed=1)
    each = fitted(kind).predict_distribution(X)
    u = each.cdf(y) - np.random.default_rng(0).random(len(y)) * each.pmf(y)
    assert 0.86 < np.mean((u > 0.05) & (u < 0.95)) < 0.94
    assert np.abs(np.sort(u) - np.linspace(0, 1, len(u))).max() < 0.07


@pytest.mark.parametrize("kind", ["price", "size", "count", "rating", "uneven", "claim", "capped"])
def test_draws_are_values_that_the_target_can_take(fitted, kind):
    X, y = simulate(kind, 600)
    each = fitted(kind).predict_distribution(X[:50])
    draws = each.rvs((400, 50), random_state=0)
    assert (np.abs(draws.mean(axis=0) - each.mean()) < 5 * each.std() / 20 + 1e-3).all()
    assert draws.min() >= 0
    if kind in ("rating", "uneven"):
        assert set(draws.ravel()) == set(y)
    if kind == "count":
        assert_allclose(each.point_masses()[1].sum(axis=1), 1, atol=0.01)
        assert_array_equal(draws, draws.round())
    if kind in ("claim", "capped"):
        assert np.mean(draws == y.min()) == pytest.approx(each.pmf(y.min()).mean(), abs=0.02)
    if kind == "capped":
        assert (draws.min(), draws.max()) == fitted(kind).support_ == (2, 8)


@every_kind
def test_a_row_does_not_depend_on_its_batch_or_on_a_pickle(fitted, kind):
    X, y = simulate(kind, 20, seed=1)
    model = fitted(kind)
    each, again = model.predict_distribution(X), pickle.loads(pickle.dumps(model))
    assert_allclose(again.predict(X[3:4]), each.mean()[3], rtol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(each[5:])).cdf(y[5:]), each.cdf(y)[5:])
    has_mass = each.pmf(y) > 0
    assert_allclose(model.score_samples(X, y), np.where(has_mass, each.logpmf(y), each.logpdf(y)))


def test_values_that_the_target_cannot_take_score_low_but_finite(fitted):
    row = [[0.0, 0.0, 0.0]] * 2
    for kind, possible, impossible in [("count", 2, 2.4), ("rating", 5, 6), ("claim", 0, -1)]:
        usual, odd = fitted(kind).score_samples(row, [possible, impossible])
        assert -np.inf < odd < usual - 27
        assert fitted(kind).predict_distribution(row).pmf(impossible).max() == 0
    assert -np.inf < fitted("price").score_samples(row, [-1, -1])[0] < -27
    assert np.isfinite(fitted("spread").score_samples(row, [1e300, -1e300])).all()


def test_without_targets_the_score_is_minus_the_entropy(fitted):
    with pytest.warns(UserWarning, match="got no y"):
        found = fitted("count").score_samples([[0.5, 0, 0]])
    masses = fitted("count").predict_distribution([[0.5, 0, 0]])[0].pmf(np.arange(40))
    assert found[0] == pytest.approx(masses @ np.log(masses), abs=0.05)
