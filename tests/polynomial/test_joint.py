"""The joint model, through the public estimator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skdensity.datasets import load_crabs
from skdensity.exceptions import MisfitWarning
from skdensity.ngca import SparseNGCA
from skdensity.polynomial import FewValuesWarning, PolyBaseDensity


def joint(degree="auto", **parameters):
    return PolyBaseDensity(degree, dependence="joint", **parameters)


def clusters(n_rows, n_columns, seed=0):
    rng = np.random.default_rng(seed)
    centres = 3 * np.eye(n_columns)[rng.choice(2, size=n_rows, p=[0.35, 0.65])]
    return (centres + rng.normal(size=(n_rows, n_columns))) @ np.tri(n_columns).T


def quadrature(model, n_nodes=12):
    """Return points and masses that integrate the fitted density times a polynomial exactly."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(n_nodes)
    index = np.indices((n_nodes,) * model.n_features_in_).reshape(model.n_features_in_, -1).T
    points = model.loc_ + nodes[index] @ np.linalg.cholesky(model.base_covariance_).T
    base = stats.multivariate_normal(model.loc_, model.base_covariance_)
    ratios = np.exp(model.score_samples(points) - base.logpdf(points))
    return points, (weights / weights.sum())[index].prod(axis=1) * ratios


@pytest.fixture(scope="module", params=[(2, 6), (3, 4), (4, 4)], ids=str)
def fitted(request):
    n_columns, degree = request.param
    X = clusters(200, n_columns)
    return joint(degree).fit(X), X


@pytest.fixture(scope="module")
def plane():
    return joint(6).fit(clusters(200, 2))


def test_it_integrates_to_one(fitted):
    assert quadrature(fitted[0])[1].sum() == pytest.approx(1, abs=1e-10)


def test_the_reported_fit_is_that_of_the_returned_model(fitted):
    model, X = fitted
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert model.converged_
    assert 0 <= model.dual_gap_ < 1e-5


def test_marginals_have_the_moments_of_the_joint_density(fitted):
    model, _ = fitted
    points, masses = quadrature(model)
    for j, column in enumerate(points.T):
        moments = [model.distribution(j).moment(order) for order in (1, 2, 3)]
        assert_allclose(moments, [masses @ column**order for order in (1, 2, 3)], rtol=1e-7)


def test_the_transform_has_the_density_as_its_triangular_jacobian(fitted):
    model, X = fitted
    steps = 1e-5 * np.eye(X.shape[1])
    slopes = [(model.transform(X + step) - model.transform(X - step)) / 2e-5 for step in steps]
    jacobians = np.stack(slopes, axis=2)
    assert_allclose(np.triu(jacobians, 1), 0, atol=1e-9)
    assert_allclose(np.linalg.det(jacobians), np.exp(model.score_samples(X)), rtol=1e-6)


def test_the_transform_is_inverted(fitted):
    model, X = fitted
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-8)
    tails = np.random.default_rng(0).choice([1e-100, 1e-12, 0.5, 1 - 1e-12], size=X.shape)
    assert_allclose(model.transform(model.inverse_transform(tails)), tails, rtol=1e-8)
    assert np.isfinite(model.inverse_transform(tails.round())).all()


def test_samples_follow_the_density(fitted):
    model, _ = fitted
    draws = model.sample(20_000, random_state=0)
    points, masses = quadrature(model)
    assert_allclose(np.cov(draws.T), np.cov(points.T, aweights=masses, ddof=0), atol=0.15)
    for j, column in enumerate(draws.T):
        assert stats.kstest(column, model.distribution(j).cdf).pvalue > 1e-3


def test_marginals_and_conditionals_match_numerical_integration(plane):
    def density(first, second):
        return np.exp(plane.score_samples([[first, second]])[0])

    along_second = integrate.quad(lambda t: density(1.0, t), -20, 25)[0]
    along_first = integrate.quad(lambda t: density(t, 2.0), -20, 25)[0]
    below = integrate.quad(lambda t: density(1.0, t), -20, 2.0)[0]
    assert plane.distribution(0).pdf(1.0) == pytest.approx(along_second)
    assert plane.distribution(1).pdf(2.0) == pytest.approx(along_first)
    expected = [[plane.distribution(0).cdf(1.0), below / along_second]]
    assert_allclose(plane.transform([[1.0, 2.0]]), expected)


def test_far_points_get_limits_and_no_nan(plane):
    far = np.array([[1e6, 0], [-1e200, 1e200], [1e308, -1e308]])
    assert (plane.score_samples(far) < -1e10).all()
    assert_allclose(plane.transform(far), [[1, 0], [0, 1], [1, 0]])


def test_degree_zero_is_the_normal_fit():
    X = clusters(100, 3)
    normal = stats.multivariate_normal(X.mean(axis=0), np.cov(X.T, ddof=0))
    model = joint(0).fit(X)
    assert_allclose(model.score_samples(X), normal.logpdf(X))
    assert model.n_parameters_ == 9


@pytest.mark.parametrize("solver", ["ipm", "cvxpy"])
@pytest.mark.parametrize(("n_columns", "degree"), [(2, 6), (3, 4), (4, 2)])
def test_the_solvers_agree(solver, n_columns, degree):
    X = clusters(150, n_columns)
    base = {"loc": X.mean(axis=0), "scale": 0.7 * np.cov(X.T)}
    other = joint(degree, solver=solver, **base).fit(X)
    assert other.log_likelihood_ == pytest.approx(
        joint(degree, **base).fit(X).log_likelihood_, abs=1e-4
    )


@pytest.mark.parametrize("solver", ["auto", "ipm"])
def test_the_gap_of_an_unfinished_fit_is_true(solver):
    X = clusters(200, 2)
    best = joint(8, loc=1, scale=1.5).fit(X).log_likelihood_
    with pytest.warns(ConvergenceWarning):
        model = joint(8, loc=1, scale=1.5, solver=solver, max_iter=2).fit(X)
    assert 1e-4 < best - model.log_likelihood_ <= model.dual_gap_ + 1e-6


def test_fixed_parts_of_the_base_stay_fixed():
    X = clusters(150, 2)
    located, scaled = joint(2, loc=[1, 3]).fit(X), joint(2, scale=[1.5, 2]).fit(X)
    both, neither = joint(2, loc=[1, 3], scale=[1.5, 2]).fit(X), joint(2).fit(X)
    assert_allclose([located.loc_, both.loc_], [[1, 3]] * 2)
    assert_allclose([scaled.base_covariance_, both.base_covariance_], [np.diag([2.25, 4])] * 2)
    assert [model.n_parameters_ for model in (both, scaled, located, neither)] == [5, 7, 8, 10]
    for partly in (located, scaled):
        assert both.log_likelihood_ < partly.log_likelihood_ < neither.log_likelihood_


def test_the_profiled_base_beats_a_scan_of_fixed_ones():
    X, rng = clusters(150, 2), np.random.default_rng(1)
    model = joint(4).fit(X)
    for size in np.repeat([0.02, 0.4], 20):
        root = np.linalg.cholesky(model.base_covariance_)
        root = root @ (np.eye(2) + size * np.tril(rng.uniform(-1, 1, size=(2, 2))))
        rival = joint(4, loc=model.loc_ + size * rng.normal(size=2), scale=root @ root.T).fit(X)
        assert rival.log_likelihood_ < model.log_likelihood_


def test_the_criterion_picks_the_degree_and_the_likelihood_never_falls():
    X = clusters(400, 2)
    for criterion in ("aic", "bic"):
        model = joint(criterion=criterion).fit(X)
        tried = model.selection_results_
        assert model.degree_[0] == tried["degree"][tried[criterion].argmin()] > 0
        assert getattr(model, criterion)(X) == pytest.approx(tried[criterion].min())
        assert (np.diff(tried["log_likelihood"]) > -1e-6).all()
    assert joint(max_degree=3).fit(X).selection_results_["degree"].tolist() == [0, 2]
    assert joint(3).fit(X).degree_.tolist() == [2, 2]


def test_a_large_sample_is_certified_in_full_and_finds_the_narrow_base():
    X = clusters(20_000, 2)
    model = joint(4).fit(X)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert model.dual_gap_ < 2e-4
    # Within the clusters the covariance is this; bases of the sample's width do far worse.
    rival = joint(4, scale=np.tri(2) @ np.tri(2).T).fit(X)
    assert model.log_likelihood_ > rival.log_likelihood_
    assert len(pickle.dumps(model)) < 10_000


def test_weights_are_repetitions():
    X, weights = clusters(100, 2), np.random.default_rng(0).integers(4, size=100)
    X[weights == 0] = 1e6
    weighted, repeated = joint().fit(X, sample_weight=weights), joint().fit(X.repeat(weights, 0))
    assert_allclose(weighted.score_samples(X), repeated.score_samples(X))


@pytest.mark.parametrize(("units", "shift"), [([1e-8, -1e8], 0), ([1, 1], 1e9)])
def test_units_do_not_matter(plane, units, shift):
    X = clusters(200, 2)
    moved = joint(6).fit(X * units + shift)
    assert_allclose(moved.score_samples(X * units + shift), plane.score_samples(X), atol=1e-3)


def test_parallel_jobs_change_nothing():
    X = clusters(100, 2)
    assert_allclose(joint(2, n_jobs=2).fit(X).loc_, joint(2).fit(X).loc_)


def test_heavy_ties_do_not_become_a_spike():
    X = clusters(500, 2)
    X[:350] = 0
    with pytest.warns(MisfitWarning, match="point mass: 70%"):
        model = joint().fit(X)
    assert model.score_samples([[0, 0]]) < joint(0).fit(X).score_samples([[0, 0]]) + 1
    with pytest.warns(FewValuesWarning, match="distinct values"):
        joint(6).fit(X)


@pytest.mark.parametrize("X", [clusters(5, 2), np.vstack([clusters(100, 2), [2e3, -2e3]])], ids=len)
@pytest.mark.filterwarnings("ignore:.*1 outlier")
def test_five_rows_or_a_far_outlier_give_a_sound_fit(X):
    model = joint().fit(X)
    assert np.isfinite(model.score_samples(X)).all()
    assert quadrature(model)[1].sum() == pytest.approx(1, abs=1e-8)


PLAIN = clusters(30, 2)


@pytest.mark.parametrize(
    ("model", "X", "message"),
    [
        (joint(), clusters(30, 5), "at most 4 columns"),
        (joint(22), PLAIN, "degree of at most 20"),
        (joint(10), clusters(30, 4), "degree of at most 8"),
        (joint(), PLAIN[[0, 1, 1, 0]], "at least 3 distinct rows"),
        (joint(), PLAIN * [1, 0] + 0.1, "Column 1 of X is constant"),
        (joint(), PLAIN @ [[1, 0, 1], [0, 1, 1]] + 1e9, "Column 2 of X is collinear"),
        (joint(loc=[0, 0, 0]), PLAIN, "loc"),
        (joint(scale=[1, 0]), PLAIN, "scale must be positive"),
        (joint(scale=np.ones((2, 2))), PLAIN, "positive definite"),
        (joint(scale=[[1, 0.5], [0, 1]]), PLAIN, "symmetric"),
        (joint(scale=1e-9), PLAIN, "units of X"),
        (joint(shape="unimodal"), PLAIN, "does not take shape"),
        (joint(solver_options={"tol": 1}), PLAIN, "solver_options"),
        (joint(8, solver="ipm"), clusters(110_000, 4), "Use solver='auto'"),
    ],
)
def test_refusals(model, X, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X)


def test_grid_search_prefers_a_polynomial_for_clusters():
    search = GridSearchCV(joint(), {"degree": [0, 2]}, cv=3).fit(clusters(300, 2))
    assert search.best_params_ == {"degree": 2}


def test_it_follows_sparse_ngca_in_a_pipeline():
    X = load_crabs().data
    pipeline = make_pipeline(SparseNGCA(2, random_state=0), joint()).fit(X)
    white_normal = -np.log(2 * np.pi * np.e)
    assert pipeline.score(X) > white_normal + 0.3
    assert stats.kstest(pipeline.transform(X).ravel(), "uniform").pvalue > 0.05


def test_the_search_looks_around_its_best_base():
    X = np.random.default_rng(4).standard_t(4, size=(100, 2))
    # The scattered starts alone end 0.28 lower than this base.
    known = joint(10, loc=[3.064, 0.096], scale=[[3.2498, 0.0817], [0.0817, 1.276]]).fit(X)
    assert joint(10).fit(X).log_likelihood_ > known.log_likelihood_ - 1e-3
