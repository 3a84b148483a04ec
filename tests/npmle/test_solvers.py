"""Every solver and every kind of grid reaches the same optimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.exceptions import ConvergenceWarning

from skdensity.npmle import KieferWolfowitzNPMLE

from .oracle import Case

ROUTES = [
    {"solver": "cnm"},
    {"solver": "ipm", "formulation": "primal"},
    {"solver": "ipm", "formulation": "dual"},
    {"solver": "cvxpy", "formulation": "primal"},
    {"solver": "cvxpy", "formulation": "dual"},
]
by_route = pytest.mark.parametrize("route", ROUTES, ids=lambda route: "-".join(route.values()))


def make_case(family, d, n_rows=60):
    rng = np.random.default_rng(d)
    theta = rng.choice([1.0, 5.0], (n_rows, d))
    return Case(family, rng.poisson(theta) if family == "poisson" else rng.normal(theta))


@by_route
@pytest.mark.parametrize(("family", "d", "grid"), [("normal", 1, 40), ("poisson", 2, 9)])
def test_fixed_grid(route, family, d, grid):
    case = make_case(family, d)
    reference, model = case.fit(grid=grid), case.fit(grid=grid, **route)
    assert model.log_likelihood_ == pytest.approx(reference.log_likelihood_, abs=1e-6 * len(case.X))
    assert_allclose(model.transform(case.X), reference.transform(case.X), atol=1e-3)
    axes = [np.linspace(x.min(), x.max(), grid) for x in case.X.T]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, d)
    assert model.dual_gap_ == pytest.approx(case.gradient(model, points).max(), abs=1e-9)
    assert all(
        np.isin(column, axis).all() for column, axis in zip(model.atoms_.T, axes, strict=True)
    )


@by_route
@pytest.mark.parametrize("grid", ["auto", "adaptive"])
@pytest.mark.parametrize(("family", "d"), [("normal", 1), ("poisson", 2)])
def test_without_a_fixed_grid(route, grid, family, d):
    case = make_case(family, d, n_rows=40)
    model = case.fit(grid=grid, **route)
    assert 0 <= case.fit(tol=1e-11).log_likelihood_ - model.log_likelihood_ <= model.dual_gap_
    assert case.highest_gradient(model) <= model.dual_gap_ + 1e-9
    assert model.dual_gap_ < 1e-3


def test_adaptive_grid_in_three_dimensions():
    case = make_case("normal", 3)
    model = case.fit(grid="adaptive")
    assert len(model.atoms_) < model.n_grid_points_ < 11**3
    assert model.log_likelihood_ == pytest.approx(case.fit().log_likelihood_, abs=1e-5)


def test_adaptive_grid_with_errors_far_below_its_first_spacing():
    case = Case("normal", np.sqrt(np.arange(10)), scale=1e-5)
    expected = 10 * np.log(0.1 / (1e-5 * np.sqrt(2 * np.pi)))
    assert case.fit(grid="adaptive").log_likelihood_ == pytest.approx(expected)


@pytest.mark.parametrize("grid", [30, "auto", "adaptive"])
def test_em_gets_there_slowly_and_says_so(grid):
    case = make_case("normal", 1)
    best = case.fit(grid=grid).log_likelihood_
    with pytest.warns(ConvergenceWarning, match="EM converges slowly"):
        short = case.fit(grid=grid, solver="em", max_iter=3)
    assert (short.converged_, short.n_iter_) == (False, 3)
    assert 1e-4 < best - short.log_likelihood_ <= short.dual_gap_
    assert case.fit(grid=grid, solver="em", tol=1e-4).log_likelihood_ == pytest.approx(
        best, abs=6e-3
    )


def test_a_fixed_grid_on_many_rows_is_exact():
    """The summary starts the fit, and the matrix of the full data is never held."""
    case = make_case("normal", 1, n_rows=5000)
    grid = np.linspace(-1, 7, 50)[:, None]
    model = case.fit(grid=grid)
    matrix = KieferWolfowitzNPMLE("precomputed", grid=grid).fit(np.exp(case.logpdf(grid)))
    assert model.log_likelihood_ == pytest.approx(matrix.log_likelihood_, abs=1e-6)
    assert model.dual_gap_ == pytest.approx(case.gradient(model, grid).max(), abs=1e-8)
    assert_array_equal(model.atoms_, matrix.atoms_[matrix.weights_ > 0])


def test_a_grid_may_hold_the_ends_of_the_space():
    """A rate of exactly 0 cannot explain a count of 1, however far the other points are."""
    case = Case("poisson", [0, 0, 0, 1])
    model = case.fit(grid=[0, 2000])
    assert_allclose(model.weights_, [0.75, 0.25])
    assert model.log_likelihood_ == pytest.approx(case.scores(model).sum())
    model = Case("binomial", [5, 5, 0, 3], trials=5).fit(grid=[0, 1e-200, 1])
    assert model.weights_[-1] == pytest.approx(0.5)


def test_an_integer_grid_spans_the_bounds():
    model = Case("normal", [-9.0, 0.4, 9.0]).fit(grid=3, bounds=(-2, None))
    assert_array_equal(model.atoms_.ravel(), [-2, 9])


@pytest.mark.parametrize("d", [1, 2])
def test_the_default_leaves_one_atom_on_each_peak(d):
    model = make_case("normal", d, n_rows=1000).fit()
    assert pdist(model.atoms_).min() > 0.2
    assert len(model.atoms_) < 8 * d**2


def test_solver_options_reach_the_solver():
    with pytest.warns(ConvergenceWarning):
        model = make_case("normal", 1).fit(grid=20, solver="ipm", solver_options={"max_iter": 2})
    assert model.n_iter_ == 2


@pytest.mark.parametrize(("family", "d"), [("normal", 1), ("normal", 2), ("t", 3), ("normal", 3)])
def test_many_atoms(family, d):
    """These use the sparse and the matrix-free Newton systems. Far groups do not interact."""
    rng = np.random.default_rng(0)
    group = 2.5 * rng.normal(size=(12, d))
    copies = 90 // d
    X = np.vstack([group + 1e2 * (1 + 30 * (family == "t")) * copy for copy in range(copies)])
    alone, model = Case(family, group).fit(), Case(family, X).fit()
    expected = copies * (alone.log_likelihood_ - len(group) * np.log(copies))
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-5)
    assert len(model.atoms_) == copies * len(alone.atoms_)
