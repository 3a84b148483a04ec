"""Inputs of kinds that break solvers, with answers that are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity.npmle import KieferWolfowitzNPMLE

from .oracle import Case, rich_case
from .test_certificate import assert_certified


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_small_estimates_with_tiny_errors(rng):
    case = Case("normal", 0.015 + 2e-4 * rng.normal(size=40), scale=8e-5)
    assert_certified(case, case.fit())


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("distance", [1e4, 1e30])
def test_a_far_row_gets_its_own_atom(rng, d, distance):
    X = rng.normal(size=(99, d))
    rest, model = Case("normal", X).fit(), Case("normal", [*X, [distance] * d]).fit()
    assert_allclose(model.atoms_, [*rest.atoms_, [distance] * d], atol=1e-5, rtol=1e-15)
    assert_allclose(model.weights_, [*0.99 * rest.weights_, 0.01], atol=1e-6)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1.0), (0.0, 1e-8), (-3e8, 1e8)])
def test_units_do_not_matter(rng, d, shift, factor):
    X = 2 * rng.normal(size=(150, d))
    plain, moved = Case("normal", X).fit(), Case("normal", shift + factor * X, scale=factor).fit()
    assert_allclose(
        (moved.transform(shift + factor * X, scale=factor) - shift) / factor,
        plain.transform(X),
        atol=1e-4,
    )
    assert moved.log_likelihood_ + X.size * np.log(factor) == pytest.approx(plain.log_likelihood_)


def test_errors_below_the_resolution_of_the_floats():
    model = Case("normal", [1.0, 2.0, 2.0, 3.0], scale=1e-25).fit()
    assert_array_equal(model.atoms_.ravel(), [1, 2, 3])
    assert_allclose(model.weights_, [0.25, 0.5, 0.25])


def test_counts_without_overdispersion_give_one_poisson(rng):
    counts = rng.binomial(10, 0.5, 300)
    model = Case("poisson", counts).fit()
    assert_allclose(model.atoms_, [[counts.mean()]])
    assert model.log_likelihood_ >= stats.poisson.logpmf(counts, counts.mean()).sum() - 1e-9


@pytest.mark.parametrize("d", [1, 2])
def test_all_counts_zero(d):
    model = Case("poisson", np.zeros((20, d))).fit()
    assert_array_equal(model.atoms_, np.zeros((1, d)))
    assert model.log_likelihood_ == pytest.approx(0, abs=1e-11)


def test_counts_near_a_billion_are_nearly_normal(rng):
    """SciPy's Poisson has lost its digits here, but √count is normal with a scale of ½."""
    counts = rng.poisson(1e9 + 1e5 * rng.integers(3, size=200))
    model, normal = Case("poisson", counts).fit(), Case("normal", np.sqrt(counts), scale=0.5).fit()
    assert model.dual_gap_ < 1e-5
    assert_allclose(np.sqrt(model.atoms_), normal.atoms_, rtol=0, atol=1e-3)
    expected = normal.log_likelihood_ - np.log(2 * np.sqrt(counts)).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-3)


def test_successes_at_both_ends():
    model = Case("binomial", [0] * 3 + [10] * 7, trials=10).fit()
    assert_array_equal(model.atoms_.ravel(), [0, 1])
    assert_allclose(model.weights_, [0.3, 0.7])


def test_single_trials_identify_only_the_mean():
    model = Case("binomial", [0, 1, 1, 1], trials=1).fit()
    assert model.prior().mean() == pytest.approx(0.75)


@pytest.mark.parametrize(("family", "keyword"), [("poisson", "exposure"), ("binomial", "trials")])
@pytest.mark.parametrize("d", [1, 2])
def test_empty_rows_get_the_prior(rng, family, keyword, d):
    sizes = np.repeat([0, 9], [5, 60])
    X = rng.binomial(sizes[:, None], rng.random((65, d)))
    model = Case(family, X, **{keyword: sizes}).fit()
    without = Case(family, X[5:], **{keyword: 9}).fit()
    assert model.log_likelihood_ == pytest.approx(without.log_likelihood_, abs=1e-10)
    posterior = model.posterior(X, **{keyword: sizes})
    assert_allclose(posterior.weights[:5], np.tile(model.weights_, (5, 1)))
    assert_allclose(model.score_samples(X, **{keyword: sizes})[:5], 0, atol=1e-14)


def test_cells_of_zero_exposure(rng):
    exposure = rng.integers(3, size=(100, 2))
    case = Case("poisson", rng.poisson(exposure * rng.gamma(1, 3, (100, 2))), exposure=exposure)
    assert_certified(case, case.fit())


@pytest.mark.parametrize("family", ["normal", "t", "poisson"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (9, 1), (9, 2)])
@pytest.mark.parametrize("grid", ["auto", "adaptive", 5])
@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_one_row_or_equal_rows(family, shape, grid):
    model = Case(family, np.full(shape, 3.0)).fit(grid=grid)
    assert_allclose(model.atoms_, np.full((1, shape[1]), 3.0))
    assert_array_equal(model.weights_, [1.0])


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_a_constant_column(rng):
    x = 2 * rng.normal(size=100)
    alone, model = Case("normal", x).fit(), Case("normal", np.c_[x, np.full(100, 7)]).fit()
    assert_allclose(model.atoms_, np.c_[alone.atoms_, np.full(len(alone.atoms_), 7)], atol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "ipm", "cvxpy"])
def test_awkward_matrices(rng, solver):
    matrix = stats.norm.pdf(2 * rng.normal(size=(80, 1)) - np.linspace(-4, 4, 9))
    plain = KieferWolfowitzNPMLE("precomputed").fit(matrix)
    factors = np.where(np.arange(80) % 3, 1.0, 1e-300)
    padded = np.c_[np.zeros(80), matrix, matrix] * factors[:, None]
    model = KieferWolfowitzNPMLE("precomputed", solver=solver).fit(padded)
    assert model.log_likelihood_ - np.log(factors).sum() == pytest.approx(plain.log_likelihood_)
    assert model.weights_.min() == model.weights_[0] == 0
    assert_allclose(model.weights_[1:10] + model.weights_[10:], plain.weights_, atol=1e-3)
    assert model.score(padded) * 80 == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize("family", ["normal", "t", "poisson", "binomial", "correlated"])
def test_weights_are_repetition_and_order_is_nothing(rng, family):
    case = rich_case(family, 2)
    weights = rng.integers(4, size=len(case.X))
    rows = rng.permutation(np.repeat(np.arange(len(weights)), weights))
    keywords = {
        name: value[rows] if len(value) == len(weights) else value
        for name, value in case.keywords.items()
    }
    weighted, repeated = (
        case.fit(weights),
        Case(case.family, case.X[rows], case.df, **keywords).fit(),
    )
    assert_array_equal(weighted.atoms_, repeated.atoms_)
    assert_array_equal(weighted.weights_, repeated.weights_)
    assert weighted.log_likelihood_ == repeated.log_likelihood_


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.MisfitWarning")
def test_weights_of_very_different_sizes():
    model = Case("normal", [0.0, 50.0, 100.0]).fit(np.array([1e9, 1.0, 1e-9]))
    assert_allclose(model.weights_, [1, 1e-9, 1e-18], rtol=1e-6)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("distance", [0, 40])
@pytest.mark.parametrize("light", [1e-70, 1e-200, 1e-320])
def test_rows_of_negligible_weight_change_nothing(rng, d, distance, light):
    X = 2 * rng.normal(size=(60, d))
    X[:5] += distance * rng.uniform(1, 3, (5, d))
    weights = np.where(np.arange(60) < 5, light, 1.0)
    model = KieferWolfowitzNPMLE().fit(X, sample_weight=weights)
    rest = KieferWolfowitzNPMLE().fit(X[5:])
    assert_allclose(model.log_likelihood_, rest.log_likelihood_, atol=1e-6)
    assert_allclose(model.transform(X[5:]), rest.transform(X[5:]), atol=1e-4)
    assert model.gradient_function(X, X, weights).max() <= model.dual_gap_ + 1e-9


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("distance", [1e6, -1e9])
def test_the_adaptive_grid_outlasts_lattices_that_are_too_coarse(rng, d, distance):
    X = np.vstack([2 * rng.normal(size=(60, d)), [[distance] * d]])
    model = KieferWolfowitzNPMLE(grid="adaptive").fit(X)
    assert_allclose(model.log_likelihood_, KieferWolfowitzNPMLE().fit(X).log_likelihood_, atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "parameters", "message"),
    [
        ((2000, 500), {}, "at most 292 dimensions"),
        ((500_001, 1), {"solver": "cvxpy", "grid": 20}, "at most 500,000"),
    ],
)
def test_work_that_could_not_finish_is_refused(shape, parameters, message):
    with pytest.raises(ValueError, match=message):
        KieferWolfowitzNPMLE(**parameters).fit(np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("weight", [1.63570, 1.63574, 1.635755])
def test_a_second_atom_that_has_only_just_appeared_is_not_merged_away(weight):
    # With a little more weight on the first row, the optimum has a single atom.
    model = KieferWolfowitzNPMLE().fit([[-1.01, 0], [1.01, 0]], sample_weight=[weight, 1])
    assert model.converged_
    line = np.column_stack([np.linspace(-1, 1, 2001), np.zeros(2001)])
    assert model.gradient_function(line, [[-1.01, 0], [1.01, 0]], [weight, 1]).max() < 3e-8
