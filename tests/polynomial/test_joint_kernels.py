"""The joint model's basis and derivatives, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdensity.polynomial._joint.base_search import summarise
from skdensity.polynomial._joint.basis import hermite_basis, normal_quadrature
from skdensity.polynomial._joint.likelihood import JointModel, JointSample, derivatives, objective


def random_sample(rng, n_rows, n_columns):
    design = np.vstack([np.ones(n_rows), rng.normal(size=(n_columns, n_rows))])
    return JointSample(design, rng.dirichlet(np.ones(n_rows)))


@pytest.mark.parametrize(("n_columns", "degree"), [(2, 10), (3, 3), (4, 2)])
def test_the_basis_is_orthonormal_and_its_products_are_right(n_columns, degree):
    basis = hermite_basis(n_columns, degree)
    nodes, weights = normal_quadrature(degree + 1, n_columns)
    assert_allclose((basis(nodes) * weights) @ basis(nodes).T, np.eye(basis.size), atol=1e-11)
    point = np.linspace(-1, 2, n_columns)[:, None]
    expanded = np.tensordot(hermite_basis(n_columns, 2 * degree)(point)[:, 0], basis.products(), 1)
    assert_allclose(expanded, basis(point) @ basis(point).T, atol=1e-8)


@pytest.mark.parametrize("n_columns", [2, 3])
def test_derivatives_match_finite_differences(n_columns):
    rng = np.random.default_rng(0)
    sample, basis = random_sample(rng, 30, n_columns), hermite_basis(n_columns, 2)
    free = np.tri(n_columns, n_columns + 1, 1, dtype=bool)
    start = np.r_[rng.normal(size=3 * basis.size), rng.uniform(0.5, 1, size=free.sum())]

    def model_at(point):
        affine = np.zeros(free.shape)
        affine[free] = point[3 * basis.size :]
        return JointModel(basis, affine, point[: 3 * basis.size].reshape(-1, 3))

    def slopes(function):
        steps = 1e-6 * np.eye(len(start))
        rises = [function(model_at(start + h)) - function(model_at(start - h)) for h in steps]
        return np.array(rises) / 2e-6

    exact = derivatives(model_at(start), sample, free)
    assert_allclose(exact.gradient, slopes(lambda model: objective(model, sample)), atol=1e-7)
    hessian = slopes(lambda model: derivatives(model, sample, free).gradient)
    assert_allclose(exact.hessian, hessian, atol=1e-6)


def test_a_summary_keeps_the_moments_and_a_far_row():
    sample = random_sample(np.random.default_rng(0), 50_000, 2)
    sample.design[1, 0], sample.weights[0] = 100, 2e-5
    summary = summarise(sample, 2000)
    assert len(summary.weights) <= 2000
    assert summary.design.max() == 100
    moments = [(part.design * part.weights) @ part.design.T for part in (summary, sample)]
    assert_allclose(*moments, atol=0.02)
