"""`dual_gap_` against the gradient function on a dense grid, computed by scipy.stats alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from .oracle import Case, random_case, rich_case

FAMILIES = ["normal", "t", "poisson", "binomial"]
SETTINGS = [(family, d) for family in FAMILIES for d in (1, 2)] + [("correlated", 2)]


def assert_certified(case, model, **bounds):
    assert model.converged_
    assert model.dual_gap_ < 1e-3
    assert case.highest_gradient(model, **bounds) <= model.dual_gap_ + 1e-10 * len(case.X)
    assert model.log_likelihood_ == pytest.approx(case.scores(model).sum(), rel=1e-11, abs=1e-9)
    assert model.weights_.min() > 0
    assert model.weights_.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("family", "d"), SETTINGS)
@pytest.mark.parametrize("seed", range(8))
def test_nothing_lies_above_the_gap(family, d, seed):
    case = random_case(family, d, seed)
    assert_certified(case, case.fit())


@pytest.mark.parametrize(("family", "d"), SETTINGS)
@pytest.mark.parametrize("max_iter", [1, 2])
def test_the_gap_of_an_unfinished_fit_is_true_and_tight(family, d, max_iter):
    case = rich_case(family, d)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = case.fit(max_iter=max_iter, tol=1e-13)
    assert (model.n_iter_, model.converged_) == (max_iter, False)
    highest = case.highest_gradient(model)
    assert highest - 1e-9 <= model.dual_gap_
    assert case.fit().log_likelihood_ - model.log_likelihood_ <= model.dual_gap_
    if family != "correlated":  # Its oracle's grid is too coarse to reach a narrow peak.
        assert model.dual_gap_ <= 1.1 * highest + 1e-3


@pytest.mark.parametrize("zeros", [(0.9, 0.0), (0.0, 0.9), (0.7, 0.7)])
def test_counts_with_many_zeros_in_either_column(zeros):
    rng = np.random.default_rng(0)
    rates = rng.gamma(0.6, 2.0, (800, 2)) * (rng.random((800, 2)) > zeros)
    case = Case("poisson", rng.poisson(rates))
    assert_certified(case, case.fit())


@pytest.mark.parametrize("family", ["normal", "t"])
@pytest.mark.parametrize("shape", [(200, 1), (80, 2)])
def test_standard_errors_that_span_eight_orders(family, shape):
    """In two dimensions the peaks lie where thin likelihoods cross, far from every row."""
    rng = np.random.default_rng(1)
    scale = 10 ** rng.uniform(-6, 2, shape)
    case = Case(family, rng.normal(size=shape) + scale * rng.normal(size=shape), scale=scale)
    assert_certified(case, case.fit())


def test_thin_slanted_covariances():
    rng = np.random.default_rng(2)
    long = rng.normal(size=(40, 2, 1))
    covariance = long @ long.transpose(0, 2, 1) + 0.01 * np.eye(2)
    case = Case("normal", rng.normal(size=(40, 2)), covariance=covariance)
    assert_certified(case, case.fit())


@pytest.mark.parametrize(
    ("family", "d", "bounds"),
    [
        ("normal", 1, (0, np.inf)),
        ("normal", 1, (30, 40)),
        ("normal", 2, (-0.5, 1)),
        ("t", 1, (-1, 0.5)),
        ("poisson", 1, (0.5, 2)),
        ("poisson", 2, (0, 1)),
        ("binomial", 1, (0.2, 0.9)),
    ],
)
@pytest.mark.filterwarnings("ignore:No prior with bounds")  # These cut into the data on purpose.
def test_bounds(family, d, bounds):
    case = rich_case(family, d)
    model = case.fit(bounds=bounds)
    assert bounds[0] <= model.atoms_.min() <= model.atoms_.max() <= bounds[1]
    assert np.isin(model.atoms_, bounds).any()
    assert_certified(case, model, bounds=bounds)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("d", [1, 2])
def test_ten_thousand_rows_are_certified_in_full(family, d):
    """These go through a summary first."""
    rng = np.random.default_rng(3)
    theta, sizes = rng.beta(0.7, 1.5, (10_000, d)), rng.uniform(0.8, 1.25, (10_000, 1))
    trials = rng.integers(1, 300, (10_000, 1))
    case = {
        "normal": Case(family, 4 * theta + sizes * rng.normal(size=theta.shape), scale=sizes),
        "t": Case(family, 4 * theta + rng.standard_t(8, theta.shape), df=8),
        "poisson": Case(family, rng.poisson(5 * theta * sizes), exposure=sizes),
        "binomial": Case(family, rng.binomial(trials, theta / 10), trials=trials),
    }[family]
    model = case.fit()
    axes = [np.linspace(x.min(), x.max(), 400 // d**2) for x in model.atoms_.T]
    factors = [np.exp(case.column_logpdf(column, axis)) for column, axis in enumerate(axes)]
    first = factors[0] / np.exp(case.scores(model))[:, None]
    highest = (first.sum(axis=0) if d == 1 else first.T @ factors[1]).max() - 10_000
    assert highest - 1e-6 <= model.dual_gap_ < 1e-3
    assert model.log_likelihood_ == pytest.approx(case.scores(model).sum(), rel=1e-12)


@pytest.mark.parametrize(("d", "n_rows"), [(3, 5000), (5, 5000), (10, 400), (30, 40)])
def test_many_dimensions(d, n_rows):
    rng = np.random.default_rng(d)
    means = 3 * rng.normal(size=(3, d))
    case = Case("normal", means[rng.integers(3, size=n_rows)] + rng.normal(size=(n_rows, d)))
    model = case.fit()
    assert model.converged_
    # Mean shift, which climbs the gradient function, finds nothing higher.
    points, scores = case.X[:200], case.scores(model)
    for _ in range(15):
        logs = case.X @ points.T - ((case.X**2).sum(axis=1) / 2 + scores)[:, None]
        ratios = np.exp(logs - logs.max(axis=0))
        points = ratios.T @ case.X / ratios.sum(axis=0)[:, None]
    assert case.gradient(model, points).max() <= model.dual_gap_ + 1e-6


@pytest.mark.parametrize(("family", "d"), SETTINGS)
def test_gradient_function_is_the_formula(family, d):
    case = rich_case(family, d)
    model = case.fit()
    points = np.vstack([model.atoms_, np.linspace(np.zeros(d), np.ones(d), 7)])
    values = model.gradient_function(points, case.X, **case.keywords)
    assert_allclose(values, case.gradient(model, points), atol=1e-8)
    assert_allclose(values[: len(model.atoms_)], 0, atol=1e-4)
    doubled = model.gradient_function(points, case.X, np.full(len(case.X), 2), **case.keywords)
    assert_allclose(doubled, 2 * values)


def test_a_peak_where_two_rows_cross_in_many_dimensions():
    # Ascents from the rows, from the atoms and along the axes all pass one such peak by.
    rng = np.random.default_rng([11, 8, 4])
    rng.uniform(size=(400, 8))
    scale = rng.lognormal(0, 0.7, (400, 8))
    case = Case("normal", rng.normal(rng.normal(0, 1.5, (400, 8)), scale), scale=scale)
    model = case.fit()
    assert model.converged_
    assert case.scores(model).sum() > -5212.5024
