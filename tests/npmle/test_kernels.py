"""The fast kernels against their plain versions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import nnls

from skdensity._likelihoods import Settings, find_family
from skdensity.npmle import _fisher
from skdensity.npmle._envelope import bound_support
from skdensity.npmle._gradient import evaluate, support_function, support_shape
from skdensity.npmle._lattice import Lattice
from skdensity.npmle._quadratic import Banded, Dense, Implicit
from skdensity.npmle._sample import Sample, arrange
from skdensity.npmle._space import Space
from skdensity.npmle._start import start_from_rows
from skdensity.npmle._summary import add_summaries

from .oracle import Case, random_case, rich_case

FAMILIES = ["normal", "t", "poisson", "binomial", "correlated"]


def make_sample(case):
    settings = Settings(case.family, 1.0, case.df)
    rows = find_family(case.family, case.keywords).read(case.X, settings, **case.keywords)
    rows, weights = arrange(rows, np.ones(len(case.X)))
    return Sample(rows, weights / weights.sum(), Space(rows, None).box)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("plain", [False, True])
def test_shapes_match_finite_differences(family, plain):
    sample = make_sample(rich_case(family, 2))
    sample.expansion = None if plain else sample.expansion
    log_fit, points = start_from_rows(sample).log_fit, np.array([[0.6, 0.9], [1.2, 0.3]])
    shape = support_shape(sample, log_fit, points)
    assert_allclose(shape.value, support_function(sample, log_fit, points))
    for axis, step in enumerate(1e-6 * np.eye(2)):
        above, below = (support_shape(sample, log_fit, points + side * step) for side in (1, -1))
        assert_allclose(
            shape.slope[:, axis], (above.value - below.value) / 2e-6, rtol=1e-5, atol=1e-8
        )
        assert_allclose(
            shape.hessian[:, axis], (above.slope - below.slope) / 2e-6, rtol=1e-5, atol=1e-7
        )


@pytest.mark.parametrize("family", FAMILIES[:4])
def test_skipping_far_atoms_changes_nothing(family):
    rng = np.random.default_rng(0)
    keywords = {"trials": 3000} if family == "binomial" else {}
    case = Case(family, rng.integers(3000, size=(1500, 1)), **keywords)
    sample = make_sample(case)
    atoms = sample.rows.center.T[::2]
    mixture = evaluate(sample, atoms, np.ones(len(atoms)), shaped=False)
    kernels = np.exp(sample.rows.log_kernel(atoms.T[:, :, None]))
    assert_allclose(mixture.log_fit, np.log(kernels.mean(axis=0)), atol=1e-10)
    expected = kernels @ (sample.weights / kernels.mean(axis=0))
    assert_allclose(support_function(sample, mixture.log_fit, atoms), expected, rtol=1e-10)


@pytest.mark.parametrize("family", FAMILIES[:4])
@pytest.mark.parametrize("seed", range(5))
def test_the_proven_bound_is_attained(family, seed):
    sample = make_sample(random_case(family, 1, seed))
    mixture = start_from_rows(sample)
    peaks = bound_support(sample, mixture, 1e-8)
    assert_allclose(
        peaks.values, support_function(sample, mixture.log_fit, peaks.points), rtol=1e-9
    )
    assert peaks.values.max() - 1e-12 <= 1 + peaks.gap <= peaks.values.max() * (1 + 1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_lattice_is_the_support_function(d):
    sample = make_sample(Case("poisson", np.random.default_rng(0).poisson(2, (40, d))))
    lattice, log_fit = Lattice(sample), start_from_rows(sample).log_fit
    points = np.stack(np.meshgrid(*lattice.axes, indexing="ij"), axis=-1).reshape(-1, d)
    assert_allclose(
        lattice.values(log_fit).ravel(), support_function(sample, log_fit, points), atol=1e-12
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
        monkeypatch.setattr(_fisher, "_MOST_DENSE", limit)
        monkeypatch.setattr(_fisher, "_MOST_DENSE_IF_TALL", limit)
        fisher = _fisher.Fisher(sample, mixture, mixture.atoms, moving=True)
        values.append(fisher.plus(blocks).maximise(*problem)[1])
    assert values[1] == pytest.approx(values[0], rel=5e-3)


@pytest.mark.parametrize("seed", range(5))
def test_quadratic_programs_match_nnls(seed):
    rng = np.random.default_rng(seed)
    factor, target, start = rng.normal(size=(60, 25)), 3 * rng.normal(size=60), rng.random(25)
    start[::3] = 0
    matrix, gradient = factor.T @ factor, factor.T @ (target - factor @ start)
    expected = nnls(factor, target)[0] - start
    implicit = Implicit(lambda x: matrix @ x, matrix.diagonal())
    best = gradient @ expected - expected @ matrix @ expected / 2
    # Conjugate gradients only promise most of the gain.
    solvers = (Dense(matrix), 1e-10), (Banded(sparse.csc_matrix(matrix)), 1e-10), (implicit, 0.01)
    for curvature, loss in solvers:
        step, value = curvature.maximise(gradient, -start, np.zeros(25, dtype=bool))
        assert (start + step).min() >= 0
        assert value == pytest.approx(gradient @ step - step @ matrix @ step / 2)
        assert value == pytest.approx(best, rel=loss)


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_summaries_keep_the_support_function(family):
    rng = np.random.default_rng(0)
    sizes, theta = rng.uniform(0.5, 2, 60_000), rng.gamma(2, 1, 60_000)
    if family == "normal":
        sample = make_sample(Case(family, rng.normal(theta, sizes), scale=sizes))
    else:
        sample = make_sample(Case(family, rng.poisson(theta * sizes), exposure=sizes))
    add_summaries(sample)
    atoms = np.linspace(0.2, 3 if family == "poisson" else 14, 20)[:, None]
    exact = evaluate(sample, atoms, np.ones(20), shaped=False).support
    assert len(sample.summary) < 4000
    noise = len(sample) ** -0.5  # Of S itself, from one sample to the next.
    for stage in sample.stages:
        assert_allclose(
            evaluate(stage, atoms, np.ones(20), shaped=False).support, exact, atol=noise / 10
        )
