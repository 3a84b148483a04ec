"""The roughness penalty, with the papers' bases and for intensities."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.polynomial import hermite_e
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold

from skdensity import PolyBaseDensity, PolyIntensity
from skdensity.datasets import load_coal_disasters, load_old_faithful

from .densities import density, integrals, skewed_and_bimodal

X = skewed_and_bimodal(120)
GRID = np.linspace(0, 10, 1001)
NORMAL = {"loc": 3.0, "scale": 1.5}
EXPONENTIAL = {"base": "exponential", "scale": 1.5}
UNIFORM = {"base": "uniform", "support": (0, 10)}
MODELS = [
    NORMAL,
    {**NORMAL, "symmetric": True},
    {**NORMAL, "shape": "unimodal", "mode": 2.0},
    {**NORMAL, "shape": "unimodal", "symmetric": True},
    {**EXPONENTIAL, "boundary": "zero"},
    {**EXPONENTIAL, "shape": "decreasing"},
    {**EXPONENTIAL, "shape": "unimodal", "mode": 1.0},
    {**UNIFORM, "boundary": "flat"},
    {**UNIFORM, "shape": "increasing"},
    {**UNIFORM, "shape": "unimodal", "mode": 1.5},
    {"base": "lognormal", "loc": 1.0, "scale": 0.7, "shape": "unimodal", "mode": 1.0},
    {"base": "logitnormal", "support": (0, 10), "loc": -1.0, "scale": 1.0},
]


def assert_has_shape(heights, shape):
    steps, peak = np.diff(heights), heights.argmax()
    rising = {"increasing": len(steps), "decreasing": 0, "unimodal": peak}[shape]
    assert steps[:rising].min(initial=0) > -1e-9
    assert steps[rising:].max(initial=0) < 1e-9


@pytest.mark.parametrize("parameters", MODELS, ids=str)
def test_solvers_agree_on_a_density_with_its_shape(parameters):
    auto, *others = (
        PolyBaseDensity(8, smoothing=0.01, solver=solver, **parameters).fit(X)
        for solver in ("auto", "ipm", "cvxpy")
    )
    for model in others:
        assert_allclose(density(model, GRID), density(auto, GRID), atol=5e-4)
    assert auto.dual_gap_ < 1e-6
    assert auto.log_likelihood_ == pytest.approx(len(X) * auto.score(X), abs=1e-8)
    edges = np.r_[np.linspace(-20, 0, 21), GRID[1:], np.geomspace(10.1, 1e4, 60)]
    assert integrals(lambda x: density(auto, x), edges).sum() == pytest.approx(1, abs=1e-6)
    if "shape" in parameters:
        assert_has_shape(density(auto, GRID), parameters["shape"])


def test_optimum_is_that_of_the_stated_program_even_where_rank_two_falls_short():
    eruptions, orders = load_old_faithful().data, np.arange(11)
    z = (eruptions[:, 0] - 3.3) / 0.35
    hermite = hermite_e.hermevander(z, 10) / np.sqrt(special.factorial(orders))
    gram = cp.Variable((11, 11), PSD=True)
    lengths = np.square(hermite).sum(axis=1)
    values = cp.sum(cp.multiply(hermite @ gram, hermite / lengths[:, None]), axis=1)
    cost = (1 + 0.001 * orders**3) @ cp.diag(gram)
    cp.Problem(cp.Maximize(cp.mean(cp.log(values)) - cost)).solve(cp.CLARABEL)
    expected = values.value * lengths / np.trace(gram.value) * stats.norm.pdf(z) / 0.35
    assert np.linalg.eigvalsh(gram.value)[-3] > 1e-4
    model = PolyBaseDensity(20, loc=3.3, scale=0.35, smoothing=0.001).fit(eruptions)
    assert_allclose(density(model, eruptions[:, 0]), expected, rtol=2e-3)


def test_term_is_shrunk_as_documented():
    u = (np.arange(2000) + 0.5) / 2000
    third = np.sqrt(7) * special.eval_legendre(3, 2 * u - 1)
    model = PolyBaseDensity(12, base="uniform", support=(0, 1), smoothing=0.1)
    model.fit(u[:, None], sample_weight=1 + 0.01 * third)
    assert np.mean(density(model, u) * third) == pytest.approx(0.01 / (1 + 0.1 * 27 / 2), rel=0.01)


def test_smoothing_runs_from_the_plain_fit_to_the_bare_base():
    fits = [PolyBaseDensity(6, smoothing=s).fit(X) for s in (0, 1e-9, 1e-2, 1.0, 1e9, 1e308)]
    assert_array_equal(fits[0].score_samples(X), PolyBaseDensity(6).fit(X).score_samples(X))
    assert fits[1].log_likelihood_ == pytest.approx(fits[0].log_likelihood_, abs=1e-4)
    assert np.all(np.diff([model.log_likelihood_ for model in fits[1:5]]) < 0)
    for model in fits[4:]:
        assert_allclose(density(model, GRID), stats.norm.pdf(GRID, X.mean(), X.std()), atol=1e-6)
        assert model.n_parameters_ == pytest.approx(2, abs=0.01)


def test_effective_parameters_estimate_the_loss_from_leaving_rows_out():
    model, rows = PolyBaseDensity(10, smoothing=0.003, **UNIFORM), X[:60]
    left_out = sum(model.fit(np.delete(rows, i, 0)).score(rows[[i]]) for i in range(len(rows)))
    model.fit(rows)
    assert model.n_parameters_ == pytest.approx(model.log_likelihood_ - left_out, rel=0.1)


def test_gap_bounds_what_an_early_stop_loses():
    with pytest.warns(ConvergenceWarning):
        early = PolyBaseDensity(8, smoothing=1e-9, max_iter=2, **UNIFORM).fit(X)
    best = PolyBaseDensity(8, **UNIFORM).fit(X).log_likelihood_
    assert early.log_likelihood_ < best - 0.01
    assert early.log_likelihood_ + early.dual_gap_ >= best


def test_automatic_smoothing_suits_the_data_and_agrees_with_its_table():
    flat = np.random.default_rng(0).uniform(0, 10, (len(X), 1))
    model = PolyBaseDensity(smoothing="auto", **UNIFORM).fit(np.hstack([X, flat]))
    assert model.smoothing_[0] < 0.03 < model.smoothing_[1]
    table = model.selection_results_
    for j in (0, 1):
        own = table["feature"] == j
        assert table["smoothing"][own][table["aic"][own].argmin()] == model.smoothing_[j]
    assert table["log_likelihood"][table["selected"]].sum() == pytest.approx(model.log_likelihood_)


def test_grid_search_finds_a_smoothing_between_the_extremes():
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(PolyBaseDensity(**UNIFORM), {"smoothing": [1e-8, 1e-3, 100]}, cv=folds)
    assert search.fit(X).best_params_ == {"smoothing": 1e-3}


@pytest.mark.parametrize(
    "parameters",
    [
        {"shape": "unimodal"},
        {"base": "auto", "average": True},
        {"base": "uniform", "boundary": "zero"},
    ],
    ids=str,
)
def test_estimated_base_with_censored_rows_does_not_depend_on_units(parameters):
    upper = np.where(np.arange(len(X)) % 5, X[:, 0], X[:, 0] + 1)
    model = PolyBaseDensity(smoothing="auto", max_degree=8, **parameters)
    scaled = density(model.fit(1e3 * X, upper=1e3 * upper), 1e3 * X)
    assert_allclose(1e3 * scaled, density(model.fit(X, upper=upper), X), rtol=1e-4, atol=1e-8)
    assert model.log_likelihood_ == pytest.approx(len(X) * model.score(X, upper=upper), abs=1e-7)
    if "shape" in parameters:
        assert_has_shape(density(model, GRID), "unimodal")


@pytest.mark.parametrize("shape", [None, "decreasing"])
def test_intensity_is_the_smoothed_density_times_the_events(shape):
    years, window = load_coal_disasters().data, (1851, 1963)
    model = PolyIntensity(window=window, shape=shape, smoothing="auto").fit(years)
    same = PolyBaseDensity(base="uniform", support=window, shape=shape, smoothing=model.smoothing_)
    assert_allclose(model.predict(years), 191 * density(same.fit(years), years[:, 0]), rtol=1e-6)
    assert model.log_likelihood_ == pytest.approx(191 * model.score(years), abs=1e-8)
    assert model.aic(years) == pytest.approx(model.selection_results_["aic"].min())


@pytest.mark.parametrize("estimator", [PolyBaseDensity, PolyIntensity])
@pytest.mark.parametrize("smoothing", [-1, np.nan, np.inf, "cv", True, [0.1]])
def test_bad_smoothing_is_refused(estimator, smoothing):
    with pytest.raises(ValueError, match="smoothing must be"):
        estimator(smoothing=smoothing).fit(X)


def test_joint_model_refuses_a_penalty():
    with pytest.raises(ValueError, match="does not take smoothing"):
        PolyBaseDensity(dependence="joint", smoothing=0.1).fit(np.hstack([X, X[::-1]]))
