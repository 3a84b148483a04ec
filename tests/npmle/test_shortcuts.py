"""Starts, factors and subsets that save time, each against the plain way."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skdensity import KieferWolfowitzNPMLE
from skdensity.npmle._certificate.gradient_function import (
    evaluate_mixture,
    gradient_function,
    mean_ratio_at,
)
from skdensity.npmle._solvers import fixed_grid, quadratic_program, starting_mixture

from .oracle import Case
from .test_kernels import make_sample


@pytest.mark.parametrize("fill", [0, 100])
def test_sparse_programs_match_the_dense_one(fill, monkeypatch):
    monkeypatch.setattr(quadratic_program, "_MOST_BAND_FILL", fill)
    rng = np.random.default_rng(0)
    roots = sparse.block_diag([rng.uniform(size=(size + 2, size)) for size in [1, 2, 5, 9] * 6])
    roots = roots.tocsc()[:, rng.permutation(roots.shape[1])]
    matrix, size = roots.T @ roots, roots.shape[1]
    problem = rng.normal(size=size), -0.2 * rng.uniform(size=size), rng.uniform(size=size) < 0.1
    model = quadratic_program.SparseQuadratic(matrix)
    expected, value = quadratic_program.DenseQuadratic(matrix.toarray()).maximise(*problem)
    found = model.maximise(*problem)
    assert (model._band is not None) == bool(fill)
    assert_allclose(found[0], expected, atol=1e-6)
    assert found[1] == pytest.approx(value)


@pytest.mark.parametrize(("d", "scale"), [(1, 1e-3), (2, 0.03)])
def test_passes_over_thousands_of_points_skip_none_that_matter(d, scale):
    rng = np.random.default_rng(d)
    X = rng.normal(size=(700, d))
    sample = make_sample(Case("normal", X, scale=scale * rng.uniform(1, 2, X.shape)))
    points = rng.permutation(np.tile(X, (3, 1))) + scale * rng.normal(size=(2100, d))
    mixture = evaluate_mixture(sample, points, np.ones(2100), with_derivatives=False)
    plain = 1 + gradient_function(sample.rows, sample.weights, mixture.log_marginal, points)
    assert plain.mean() == pytest.approx(1, abs=1e-9)
    assert_allclose(mixture.mean_ratio, plain, atol=1e-9)
    assert_allclose(mean_ratio_at(sample, mixture.log_marginal, points), plain, atol=1e-9)


def test_a_start_with_many_atoms_and_cnm_reach_the_same_optimum(monkeypatch):
    case = Case("normal", np.random.default_rng(0).normal(size=(1000, 1)), scale=4e-4)
    fits = [case.fit(), case.fit(solver="cnm", max_iter=25)]
    monkeypatch.setattr(starting_mixture, "_CELLS_PER_ROW", np.inf)
    plain = case.fit()
    for model in fits:
        assert model.converged_
        assert model.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=2e-5)


def test_cnm_names_the_other_solver_before_it_starts_on_thousands_of_atoms():
    case = Case("normal", np.random.default_rng(0).normal(size=(2500, 2)), scale=0.02)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="Use solver='auto'"):
            case.fit(solver="cnm", max_iter=1)


@pytest.mark.parametrize("kind", ["locations", "scales", "zeros"])
def test_a_large_given_matrix_gets_the_fit_of_a_cold_start(kind, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.standard_t(4, (12_000, 1))
    matrix = {
        "locations": lambda: stats.norm.pdf(x - np.linspace(x.min(), x.max(), 40)),
        "scales": lambda: stats.norm.pdf(x, 0, np.geomspace(0.5, 30, 40)),
        "zeros": lambda: np.eye(40)[rng.integers(40, size=len(x))] + (x > -4) * (np.arange(40) < 1),
    }[kind]()
    cold = KieferWolfowitzNPMLE("precomputed").fit(matrix)
    monkeypatch.setattr(fixed_grid, "_FEWEST_CELLS", 0)
    model = KieferWolfowitzNPMLE("precomputed").fit(matrix)
    marginal = matrix @ model.weights_
    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(np.log(marginal).sum())
    assert model.log_likelihood_ == pytest.approx(cold.log_likelihood_, abs=2e-4)
    assert ((1 / marginal) @ matrix).max() - len(x) <= model.dual_gap_ + 1e-6
