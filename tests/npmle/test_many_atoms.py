"""The paths for very many rows or atoms, each against the plain computation that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from skdensity.npmle import _bayes_rule
from skdensity.npmle._certificate._gauss_transform import GaussTransform
from skdensity.npmle._certificate.gradient_function import (
    evaluate_mixture,
    gradient_function,
    mean_ratio_at,
)
from skdensity.npmle._data import separation
from skdensity.npmle._data.sample import ArrangedSample
from skdensity.npmle._solvers import _fisher_matrix

from .oracle import Case
from .test_kernels import make_sample


def sparse_case(family, d, n=300):
    """Rows of which most are far from all others, and the rest overlap in pairs and triples."""
    rng = np.random.default_rng(d)
    theta = rng.uniform(1, 9, (n, d))
    theta[: n // 10] = theta[n // 10 : n // 5]
    theta[: n // 30] = theta[n // 30 : 2 * (n // 30)]
    if family == "poisson":
        return Case(family, rng.poisson(1e10 * theta), exposure=1e10)
    scale = rng.uniform(1e-5, 3e-5, (n, d))
    return Case(family, rng.normal(theta, scale), scale=scale)


@pytest.mark.parametrize(("family", "d"), [("normal", 1), ("normal", 2), ("poisson", 1)])
def test_isolated_rows_give_the_fit_of_the_whole(family, d, monkeypatch):
    case = sparse_case(family, d)
    weights = np.random.default_rng(0).integers(1, 4, len(case.X))
    assert 100 < separation.isolated_rows(make_sample(case)).sum() <= 250
    apart = case.fit(weights)
    monkeypatch.setattr(separation, "_FEWEST", 10**9)
    whole = case.fit(weights)
    assert apart.converged_
    assert apart.log_likelihood_ == pytest.approx(whole.log_likelihood_, abs=1e-5)
    assert apart.log_likelihood_ == pytest.approx(weights @ case.scores(apart), abs=0.01)


def test_rows_that_are_all_isolated_are_their_own_atoms():
    X = np.random.default_rng(0).normal(size=(500, 2))
    model = Case("normal", X, scale=1e-7).fit()
    assert_array_equal(model.atoms_, np.unique(X, axis=0))
    assert_allclose(model.weights_, 1 / 500)
    assert 0 < model.dual_gap_ < 1e-10


def test_rows_beyond_the_bounds_are_not_isolated():
    case = sparse_case("normal", 1)
    model = case.fit(bounds=(None, np.sort(case.X[:, 0])[-3]))
    assert model.converged_
    assert model.weights_[-1] >= 3 / 300 - 1e-9


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_the_posterior_leaves_out_only_atoms_without_weight(family, monkeypatch):
    case = sparse_case(family, 1, 700)
    model = case.fit()
    X = np.vstack([case.X, np.round(case.X[:20] * 1.01), [[0.0]]])
    keywords = {name: np.resize(value, len(X)) for name, value in case.keywords.items()}

    def summaries():
        posterior = model.posterior(X, **keywords)
        return [
            model.score_samples(X, **keywords),
            *(posterior.weights, posterior.mean(), posterior.var(), posterior.quantile(0.3)),
            *(posterior.cdf(X / np.mean(keywords.get("exposure", 1))), posterior.sample(2, 0)),
        ]

    plain = summaries()
    monkeypatch.setattr(_bayes_rule, "_MANY_ATOMS", 0)
    for fast, expected in zip(summaries(), plain, strict=True):
        assert_allclose(fast, expected, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("errors", ["equal", "uniform", "lognormal"])
@pytest.mark.parametrize("bounded", [False, True])
def test_the_gauss_transform_keeps_the_mean_ratio(errors, bounded):
    rng = np.random.default_rng(0)
    scale = {
        "equal": np.array([[1.0, 3.0]]),
        "uniform": rng.uniform(0.5, 2, (3000, 2)),
        "lognormal": rng.lognormal(0, 0.8, (3000, 2)),
    }[errors] * np.ones((3000, 2))
    sample = make_sample(Case("normal", 1e4 + rng.normal(0, 2, (3000, 2)), scale=scale))
    if bounded:
        sample = ArrangedSample(sample.rows, sample.weights, 1e4 + np.array([[-1, -9], [2, 0]]))
    atoms = rng.uniform(*sample.box, (30, 2))
    full = evaluate_mixture(sample, atoms, np.ones(30), with_derivatives=False).log_marginal
    full = full.clip(-20)
    transform = GaussTransform(sample, np.quantile(scale, 0.05, axis=0) / np.sqrt(2))
    points = np.vstack([rng.uniform(*sample.box, (40, 2)), sample.box])
    assert_allclose(
        mean_ratio_at(transform.sample, transform.log_marginal(full), points),
        1 + gradient_function(sample.rows, sample.weights, full, points),
        rtol=1e-10,
        atol=1e-10,
    )


def test_a_fit_through_the_gauss_transform_has_the_gap_that_it_claims():
    rng = np.random.default_rng(0)
    case = Case("normal", rng.normal(2 * rng.integers(2, size=(30_000, 2))))
    model = case.fit()
    axis = np.linspace(-3, 5, 17)
    points = np.vstack([model.atoms_, np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)])
    assert model.converged_
    assert case.gradient(model, points).max() <= model.dual_gap_ + 1e-6


@pytest.mark.parametrize(("family", "d"), [("normal", 4), ("normal", 7), ("t", 4), ("poisson", 4)])
def test_many_atoms_reach_the_optimum_by_conjugate_gradients(family, d, monkeypatch):
    rng = np.random.default_rng(d)
    theta = rng.gamma(3, 1.2 if family != "poisson" else 4, (200, d))
    case = Case(family, rng.poisson(theta) if family == "poisson" else rng.normal(theta))
    dense = case.fit()
    monkeypatch.setattr(_fisher_matrix, "_MOST_DENSE", 0)
    model = case.fit()
    assert model.converged_
    assert model.atoms_.size > 300
    assert model.log_likelihood_ == pytest.approx(dense.log_likelihood_, abs=4e-6)
    # SciPy's ascents from the rows that the fit explains least find no higher point.
    scores = case.scores(model)
    for start in case.X[np.argsort(scores)[:3]] + 0.3:
        result = minimize(
            lambda u: (
                -np.exp(
                    case.logpdf(np.abs(u)[None] if family == "poisson" else u[None])[:, 0] - scores
                ).sum()
            ),
            start,
            options={"maxiter": 15},
        )
        assert -result.fun - len(case.X) <= model.dual_gap_ + 1e-6
