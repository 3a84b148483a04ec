"""The paths for very many rows or atoms, each against the plain computation that it replaces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from skdensity.exceptions import MisfitWarning
from skdensity.npmle import _bayes_rule
from skdensity.npmle._certificate import ascent, trust_region
from skdensity.npmle._certificate.gauss_transform import GaussTransform
from skdensity.npmle._certificate.gradient_function import (
    evaluate_mixture,
    gradient_function,
    mean_ratio_at,
    mean_ratio_derivatives,
)
from skdensity.npmle._data import separation
from skdensity.npmle._data.ordering import merge_and_order
from skdensity.npmle._data.sample import ArrangedSample
from skdensity.npmle._solvers import fisher_matrix
from skdensity.npmle._solvers.constrained_newton import fit_without_grid
from skdensity.npmle._solvers.settings import PriorSolver
from skdensity.npmle._solvers.starting_mixture import start_from_rows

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
    with pytest.warns(MisfitWarning, match="bounds"):
        model = case.fit(bounds=(None, np.sort(case.X[:, 0])[-3]))
    assert model.converged_
    assert model.weights_[-1] >= 3 / 300 - 1e-9


@pytest.mark.parametrize("family", ["normal", "poisson"])
@pytest.mark.filterwarnings("ignore:.*lie far from every atom")  # Some rows do, on purpose.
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
    monkeypatch.setattr(fisher_matrix, "_MOST_DENSE", 0)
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


def diffuse_sample(kind, d=4, n=250):
    rng = np.random.default_rng(d)
    if kind == "poisson":
        return make_sample(Case("poisson", rng.poisson(rng.gamma(1.5, 2.5, (n, d)))))
    X = rng.normal(0, 2, (n, d))
    if kind == "correlated":
        return make_sample(Case("normal", X, covariance=np.tile(0.5 + np.eye(d) / 2, (n, 1, 1))))
    sample = make_sample(Case("normal", X, scale=rng.uniform(0.7, 1.5, (n, d))))
    box = sample.box.clip(-2, 2) if kind == "bounded" else sample.box
    return ArrangedSample(sample.rows, sample.weights, box)


DIFFUSE = ["normal", "bounded", "correlated", "poisson"]


@pytest.mark.parametrize("kind", DIFFUSE)
def test_single_precision_keeps_four_digits(kind):
    sample = diffuse_sample(kind)
    start = start_from_rows(sample)
    exact, rough = (
        evaluate_mixture(rows, start.atoms, start.weights, with_derivatives=True)
        for rows in (sample, sample.in_single_precision())
    )
    assert 1e-9 < np.abs(rough.log_marginal - exact.log_marginal).max() < 1e-4
    assert_allclose(rough.mean_ratio, exact.mean_ratio, rtol=1e-4)
    assert_allclose(rough.derivatives.slope, exact.derivatives.slope, atol=1e-4)


def test_rows_that_are_far_apart_keep_double_precision():
    sample = make_sample(Case("normal", np.random.default_rng(0).normal(0, 50, (100, 2))))
    assert sample.in_single_precision().exponential_form.dtype == np.float64


@pytest.mark.parametrize("kind", DIFFUSE)
def test_conjugate_gradient_steps_match_the_exact_ones(kind):
    sample = diffuse_sample(kind)
    points = sample.clip_to_box(sample.rows.centre.T)
    derivatives = mean_ratio_derivatives(sample, start_from_rows(sample).log_marginal, points)
    problem = sample.box, points, derivatives, np.random.default_rng(0).uniform(0.1, 2, len(points))
    exact, rough = (
        trust_region.exact_steps(*problem),
        trust_region.conjugate_gradient_steps(*problem),
    )
    has_top = (exact.tops != points).any(axis=1)
    assert has_top.sum() > 50
    assert_allclose(rough.tops[has_top], exact.tops[has_top], rtol=1e-5, atol=1e-5)
    lengths = np.einsum("ka,kab,kb->k", rough.moves, derivatives.information, rough.moves) ** 0.5
    assert kind == "bounded" or (lengths <= problem[3] + 1e-9).all()
    # Steihaug's step has at least half the best rise wherever the model is concave (Yuan, 2000).
    assert (rough.rises[has_top] >= exact.rises[has_top] / 2).all()


@pytest.mark.parametrize("kind", DIFFUSE)
def test_the_rough_ascent_loses_no_high_peak(kind, monkeypatch):
    sample = diffuse_sample(kind)
    optimum = fit_without_grid(sample, PriorSolver.named().limits, move_atoms=True).mixture
    # Without its lightest atoms, the optimum has a peak above 1 where each of those was.
    kept = np.argsort(optimum.weights)[8:]
    mixture = evaluate_mixture(sample, optimum.atoms[kept], optimum.weights[kept], True)
    noise = np.random.default_rng(0).normal(0, 0.5, (3, *sample.rows.centre.T.shape))
    starts = np.concatenate(sample.rows.centre.T + noise * sample.rows.width.T)
    problem = sample, mixture.log_marginal, mixture.atoms, mixture.derivatives, starts, 1e-8, True
    assert len(starts) > ascent._FEW_STARTS
    points, values = ascent.ascend_to_peaks(*problem)
    monkeypatch.setattr(ascent, "_FEW_STARTS", np.inf)
    all_points, all_values = ascent.ascend_to_peaks(*problem)
    assert values.max() == pytest.approx(all_values.max(), abs=1e-9)
    high = all_points[all_values > 1.003]
    assert len(high) > 3
    assert (np.abs(high[:, None] - points) / sample.widest).max(axis=2).min(axis=1).max() < 0.1


def test_a_preconditioner_renews_only_the_blocks_of_atoms_that_moved(monkeypatch):
    monkeypatch.setattr(fisher_matrix, "_MOST_DENSE", 0)
    sample = diffuse_sample("normal")
    mixture = start_from_rows(sample)
    first = fisher_matrix.FisherMatrix(sample, mixture, mixture.atoms, moving=True).grouped
    points = mixture.atoms + 1e-4
    points[5] += 0.2
    second = fisher_matrix.FisherMatrix(sample, mixture, points, True, earlier=first).grouped
    changed = (second.grams != first.grams).any(axis=(1, 2))
    assert_array_equal(changed, (first.members == 5).any(axis=1))
    # As many atoms, of which one has left and one is new, need new groups.
    assert first.renewed(sample, mixture, np.roll(mixture.atoms, 1, axis=0)) is None


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_sorting_the_values_alone_merges_rows_as_weights_do(family):
    X = np.random.default_rng(0).poisson(30, (500, 1))
    rows = make_sample(Case(family, X)).rows.take(np.random.default_rng(1).integers(20, size=400))
    uneven = np.append(np.full(399, 2.0), np.nextafter(2.0, 3.0))
    (fast, totals), (plain, expected) = (
        merge_and_order(rows, weights) for weights in (np.full(400, 2.0), uneven)
    )
    assert_array_equal(fast.centre, plain.centre)
    assert_allclose(totals, expected)
