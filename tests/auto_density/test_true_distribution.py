"""The joint likelihood is summed and integrated on a grid, and all else is checked against it."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import AutoDensity
from skdensity.auto_density._model.boxes import BoxMixture
from skdensity.auto_density._model.intervals import Box

from .tables import customers, fitted, rows, rule

TABLES = [
    ("income", "age"),
    ("visits", "spent"),
    ("member", "rating", "visits"),
    ("member", "rating", "spent"),
    ("rating", "member", "income"),
]
each_table = pytest.mark.parametrize("names", TABLES, ids="-".join)


@functools.cache
def on_grid(names):
    """The nodes of each column, their weights, and the probability of each cell of the grid."""
    model = fitted(*names)
    nodes, weights = zip(*(rule(model, name, 40) for name in names), strict=True)
    mesh = np.meshgrid(*nodes, indexing="ij")
    scores = model.score_samples(rows(model, **dict(zip(names, map(np.ravel, mesh), strict=True))))
    return (
        nodes,
        weights,
        np.exp(scores).reshape(mesh[0].shape) * functools.reduce(np.multiply.outer, weights),
    )


def others(names, *kept):
    return tuple(j for j in range(len(names)) if j not in kept)


@each_table
def test_sums_and_integrates_to_one(names):
    assert on_grid(names)[2].sum() == pytest.approx(1, abs=1e-3)


@each_table
def test_a_missing_cell_is_integrated_out(names):
    model, (nodes, weights, masses) = fitted(*names), on_grid(names)
    for j, name in enumerate(names):
        margin = np.exp(model.score_samples(rows(model, **{name: nodes[j]})))
        assert np.abs(margin * weights[j] - masses.sum(others(names, j))).sum() < 2e-3
        column = model.distribution(name)
        heights = np.where(column.pmf(nodes[j]) > 0, column.pmf(nodes[j]), column.pdf(nodes[j]))
        assert_allclose(heights, margin, rtol=1e-6, atol=1e-11)
    assert model.score_samples(rows(model, **{names[0]: np.nan})) == pytest.approx(0, abs=1e-9)


@each_table
def test_conditionals_means_and_cell_scores_match_the_grid(names):
    model, (nodes, weights, masses) = fitted(*names), on_grid(names)
    *place, peak = np.unravel_index((masses * (nodes[-1] > 0)).argmax(), masses.shape)
    given = {name: x[i] for name, x, i in zip(names, nodes, place, strict=False)}
    x, truth = nodes[-1], masses[tuple(place)] / masses[tuple(place)].sum()
    column = model.distribution(names[-1], given=given)
    heights = np.where(column.pmf(x) > 0, column.pmf(x), column.pdf(x))
    assert np.abs(heights * weights[-1] - truth).sum() < 5e-3
    mean = truth @ x
    deviation = np.sqrt(truth @ (x - mean) ** 2)
    assert column.mean() == pytest.approx(mean, abs=0.005 * deviation)
    filled = model.impute(rows(model, **given))
    assert filled[0, -1] == pytest.approx(mean, abs=0.04 * deviation)
    cell = model.score_features(rows(model, **given, **{names[-1]: x[peak]}))[0, -1]
    assert cell == pytest.approx(np.log(truth[peak] / weights[-1][peak]), abs=5e-3)


@each_table
def test_draws_follow_the_grid(names):
    model, (nodes, _, masses) = fitted(*names), on_grid(names)
    draws = model.sample(20_000, random_state=0)
    # The cuts are quantiles at which the grid's cells end.
    cuts = [model.distribution(name).ppf(np.linspace(0.02, 0.98, 40)[[13, 26]]) for name in names]
    for side in (0, 1):
        corner = np.array([cut[(side + j) % 2] for j, cut in enumerate(cuts)])
        truth = masses[np.ix_(*(x <= end for x, end in zip(nodes, corner, strict=True)))].sum()
        assert (draws <= corner).all(axis=1).mean() == pytest.approx(truth, abs=0.012)


@pytest.mark.parametrize(
    "given",
    [{"age": 50.5}, {"visits": 2, "income": 30.0}, {"member": 1, "rating": 4, "visits": 3}],
    ids=len,
)
def test_conditional_draws_follow_the_likelihood(given):
    model = fitted()
    x, weights = rule(model, "spent", 40)
    truth = weights * np.exp(model.score_samples(rows(model, spent=x, **given)))
    draws = model.sample(10_000, random_state=0, given=given)
    for name, value in given.items():
        assert (draws[:, list(model.feature_names_in_).index(name)] == value).all()
    column = model.distribution("spent", given=given)
    for cut in model.distribution("spent").ppf(np.linspace(0.02, 0.98, 40)[[4, 20, 30]]):
        below = truth[x <= cut].sum() / truth.sum()
        assert column.cdf(cut) == pytest.approx(below, abs=0.02)
        assert (draws[:, -1] <= cut).mean() == pytest.approx(column.cdf(cut), abs=0.017)


@pytest.mark.parametrize("name", ["income", "member", "visits", "spent"])
def test_distribution_agrees_with_itself(name):
    column = fitted().distribution(name, given={"age": 45.0})
    levels = np.array([1e-6, 0.05, 0.5, 0.95, 1 - 1e-6])
    quantiles = column.ppf(levels)
    assert (column.cdf(quantiles) >= levels - 1e-9).all()
    assert (column.cdf(quantiles) - column.pmf(quantiles) <= levels + 1e-9).all()
    assert_allclose(column.isf(1 - levels), quantiles, rtol=1e-6)
    assert_allclose(column.cdf(quantiles) + column.sf(quantiles), 1)
    assert_array_equal(column.ppf([0, 1]), column.support())
    draws = column.rvs(size=(2, 10_000), random_state=0)
    assert (draws <= column.median()).mean() == pytest.approx(column.cdf(quantiles[2]), abs=0.012)
    assert draws.mean() == pytest.approx(column.mean(), abs=0.04 * column.std())
    cut = quantiles[2]
    assert column.expect(lambda x: 1.0, ub=cut) == pytest.approx(column.cdf(cut), abs=1e-6)
    assert column.moment(2) == pytest.approx(column.var() + column.mean() ** 2)
    scores = np.where(column.pmf(draws) > 0, column.logpmf(draws), column.logpdf(draws))
    assert column.entropy() == pytest.approx(-scores.mean(), abs=0.04)
    assert_array_equal(pickle.loads(pickle.dumps(column)).cdf(quantiles), column.cdf(quantiles))


@pytest.mark.parametrize("correlation", [0.3, 0.8, 0.97])
def test_box_probabilities_match_scipy(correlation):
    covariance = correlation + (1 - correlation) * np.eye(3)
    lower = np.array([[-np.inf, -0.5, 0.0], [0.2, 0.3, -np.inf], [0.0, 0.0, 0.0]])
    upper = np.array([[0.3, 0.5, np.inf], [0.4, 1.0, np.inf], [np.inf] * 3])
    model = BoxMixture(np.zeros((1, 3)), covariance[None])
    normal = stats.multivariate_normal(cov=covariance, seed=0)
    truth = [
        normal.cdf(b.clip(max=9), lower_limit=a.clip(-9)) for a, b in zip(lower, upper, strict=True)
    ]
    assert_allclose(
        np.exp(model.log_joint(Box(lower.T, upper.T), np.zeros((1, 3)))[0]), truth, atol=2e-4
    )


def test_many_intervals_sum_to_one():
    X = (np.random.default_rng(0).normal(size=(200, 6)) + customers(200)[["member"]].values > 0) * 1
    patterns = np.indices([2] * 6).reshape(6, -1).T
    total = np.exp(AutoDensity(random_state=0).fit(X).score_samples(patterns)).sum()
    assert total == pytest.approx(1, abs=1e-9)
