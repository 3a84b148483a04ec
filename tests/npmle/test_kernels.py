"""The fast kernels against their plain versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import nnls

from skdensity._likelihoods import FamilySettings, find_family
from skdensity.npmle._certificate.gradient_function import (
    evaluate_mixture,
    mean_ratio_at,
    mean_ratio_derivatives,
)
from skdensity.npmle._certificate.interval_bound import bound_mean_ratio
from skdensity.npmle._certificate.lattice import ProductLattice
from skdensity.npmle._data.atom_region import AtomRegion
from skdensity.npmle._data.ordering import merge_and_order
from skdensity.npmle._data.sample import ArrangedSample
from skdensity.npmle._data.summaries import add_summaries
from skdensity.npmle._solvers import fisher_matrix
from skdensity.npmle._solvers.quadratic_program import (
    DenseQuadratic,
    MatrixFreeQuadratic,
    SparseQuadratic,
)
from skdensity.npmle._solvers.starting_mixture import start_from_rows

from .oracle import Case, random_case, rich_case

FAMILIES = ["normal", "t", "poisson", "binomial", "variance", "t by row", "correlated"]


def make_sample(case):
    settings = FamilySettings(case.family, 1.0, case.df)
    rows = find_family(case.family, case.keywords).read(case.X, settings, **case.keywords)
    rows, weights = merge_and_order(rows, np.ones(len(case.X)))
    return ArrangedSample(rows, weights / weights.sum(), AtomRegion(rows, None).box)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("plain", [False, True])
def test_derivatives_match_finite_differences(family, plain):
    sample = make_sample(rich_case(family, 2))
    sample.exponential_form = None if plain else sample.exponential_form
    log_marginal, points = start_from_rows(sample).log_marginal, np.array([[0.6, 0.9], [1.2, 0.3]])
    derivatives = mean_ratio_derivatives(sample, log_marginal, points)
    assert_allclose(derivatives.value, mean_ratio_at(sample, log_marginal, points))
    for axis, step in enumerate(1e-6 * np.eye(2)):
        above, below = (
            mean_ratio_derivatives(sample, log_marginal, points + side * step) for side in (1, -1)
        )
        assert_allclose(
            derivatives.slope[:, axis], (above.value - below.value) / 2e-6, rtol=1e-5, atol=1e-8
        )
        assert_allclose(
            derivatives.hessian[:, axis], (above.slope - below.slope) / 2e-6, rtol=1e-5, atol=1e-7
        )


@pytest.mark.parametrize("family", FAMILIES[:4])
def test_skipping_far_atoms_changes_nothing(family):
    rng = np.random.default_rng(0)
    keywords = {"trials": 3000} if family == "binomial" else {}
    case = Case(family, rng.integers(3000, size=(1500, 1)), **keywords)
    sample = make_sample(case)
    atoms = sample.rows.centre.T[::2]
    mixture = evaluate_mixture(sample, atoms, np.ones(len(atoms)), with_derivatives=False)
    kernels = np.exp(sample.rows.log_kernel(atoms.T[:, :, None]))
    assert_allclose(mixture.log_marginal, np.log(kernels.mean(axis=0)), atol=1e-10)
    expected = kernels @ (sample.weights / kernels.mean(axis=0))
    assert_allclose(mean_ratio_at(sample, mixture.log_marginal, atoms), expected, rtol=1e-10)


@pytest.mark.parametrize("family", FAMILIES[:-1])
@pytest.mark.parametrize("seed", range(5))
def test_the_proven_bound_is_attained(family, seed):
    sample = make_sample(random_case(family, 1, seed))
    mixture = start_from_rows(sample)
    peaks = bound_mean_ratio(sample, mixture, 1e-8)
    assert_allclose(
        peaks.values, mean_ratio_at(sample, mixture.log_marginal, peaks.points), rtol=1e-9
    )
    assert peaks.values.max() - 1e-12 <= 1 + peaks.gap <= peaks.values.max() * (1 + 1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_lattice_is_the_mean_ratio(d):
    sample = make_sample(Case("poisson", np.random.default_rng(0).poisson(2, (40, d))))
    lattice, log_marginal = ProductLattice(sample), start_from_rows(sample).log_marginal
    points = np.stack(np.meshgrid(*lattice.axes, indexing="ij"), axis=-1).reshape(-1, d)
    assert_allclose(
        lattice.values(log_marginal).ravel(),
        mean_ratio_at(sample, log_marginal, points),
        atol=1e-12,
    )


@pytest.mark.parametrize(("family", "d"), [("normal", 2), ("poisson", 3), ("t", 3)])
def test_large_newton_systems_match_the_dense_one(family, d, monkeypatch):
    sample = make_sample(Case(family, np.random.default_rng(0).poisson(6, (200, d))))
    mixture = start_from_rows(sample)
    k = len(mixture.atoms)
    blocks, size = np.tile(5.0 * np.eye(1 + d), (k, 1, 1)), k * (1 + d)
    problem = np.sin(np.arange(size)), np.full(size, -np.inf), np.zeros(size, dtype=bool)
    values = []
    for limit in 10**6, 0:
        monkeypatch.setattr(fisher_matrix, "_MOST_DENSE", limit)
        monkeypatch.setattr(fisher_matrix, "_MOST_DENSE_IF_TALL", limit)
        fisher = fisher_matrix.FisherMatrix(sample, mixture, mixture.atoms, moving=True)
        values.append(fisher.plus(blocks).maximise(*problem)[1])
    assert values[1] == pytest.approx(values[0], rel=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_quadratic_programs_match_nnls(seed):
    rng = np.random.default_rng(seed)
    factor, target, start = rng.normal(size=(60, 25)), 3 * rng.normal(size=60), rng.random(25)
    start[::3] = 0
    matrix, gradient = factor.T @ factor, factor.T @ (target - factor @ start)
    expected = nnls(factor, target)[0] - start
    implicit = MatrixFreeQuadratic(
        lambda x: matrix @ x, lambda r, free: free * r / matrix.diagonal()
    )
    best = gradient @ expected - expected @ matrix @ expected / 2
    # Conjugate gradients only promise most of the gain.
    solvers = (
        (DenseQuadratic(matrix), 1e-10),
        (SparseQuadratic(sparse.csc_matrix(matrix)), 1e-10),
        (implicit, 0.01),
    )
    for model, loss in solvers:
        step, value = model.maximise(gradient, -start, np.zeros(25, dtype=bool))
        assert (start + step).min() >= 0
        assert value == pytest.approx(gradient @ step - step @ matrix @ step / 2)
        assert value == pytest.approx(best, rel=loss)


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_summaries_keep_the_mean_ratio(family):
    rng = np.random.default_rng(0)
    sizes, theta = rng.uniform(0.5, 2, 60_000), rng.gamma(2, 1, 60_000)
    if family == "normal":
        sample = make_sample(Case(family, rng.normal(theta, sizes), scale=sizes))
    else:
        sample = make_sample(Case(family, rng.poisson(theta * sizes), exposure=sizes))
    add_summaries(sample)
    atoms = np.linspace(0.2, 3 if family == "poisson" else 14, 20)[:, None]
    exact = evaluate_mixture(sample, atoms, np.ones(20), with_derivatives=False).mean_ratio
    assert len(sample.summary) < 4000
    noise = len(sample) ** -0.5  # Of S itself, from one sample to the next.
    for stage in sample.summaries:
        assert_allclose(
            evaluate_mixture(stage, atoms, np.ones(20), with_derivatives=False).mean_ratio,
            exact,
            atol=noise / 10,
        )
