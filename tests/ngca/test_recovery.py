"""The estimator finds known subspaces and their dimensions."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier

from skdensity import SparseNGCA
from skdensity.datasets import load_crabs, make_ngca
from skdensity.ngca import NoSignalWarning, _subsample
from skdensity.ngca._pursuit.subspace_search import ProjectionPursuit

from .samples import PAPER, error, unmixed, with_noise

TARGETS = {"A": 0.006, "B": 0.13, "C": 0.02, "D": 0.006, "E": 0.001}


def mixed_error(model, n_columns, seed, n_rows=1000, **settings):
    sample = make_ngca(model, n_rows, n_columns, mix=True, random_state=seed)
    fit = SparseNGCA(2, random_state=seed, **settings).fit(sample.data)
    return error(fit.components_ @ sample.mixing)


@pytest.mark.parametrize("model", TARGETS)
def test_the_papers_models_in_ten_columns(model):
    assert np.median([mixed_error(model, 10, seed) for seed in range(100, 107)]) < TARGETS[model]


@pytest.mark.parametrize(
    ("model", "n_columns", "target"), [("C", 30, 0.15), ("A", 50, 0.05), ("D", 50, 0.06)]
)
def test_the_papers_models_in_many_columns(model, n_columns, target):
    assert mixed_error(model, n_columns, 100) < target


@pytest.mark.parametrize("model", "AE")
def test_rows_beyond_the_sample_that_guides_the_search_add_accuracy(model):
    # The efficient error is 2 m (d - m) / (n κ), with κ = 8.7 for model A and more for E.
    assert mixed_error(model, 30, 100, n_rows=80_000) < 1.6 * 112 / (80_000 * 8.7)


def _ring(rng):
    angles = rng.uniform(0, 2 * np.pi, 1000)
    return np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.15, (1000, 2))


SIGNALS = {
    "skewed": (lambda rng: rng.gamma(3, size=(1000, 2)), 0.1),
    "ring": (_ring, 0.015),
    "clusters": (
        lambda rng: rng.normal(rng.choice([[0, 0], [5, 0], [1, 5]], 1000, p=[0.6, 0.3, 0.1])),
        0.03,
    ),
    "outliers": (lambda rng: rng.normal(6 * (rng.random((1000, 1)) < 0.02)), 0.1),
    "binary": (lambda rng: 1.0 * (rng.random((1000, 2)) < 0.3), 1e-4),
    "three": (lambda rng: rng.laplace(size=(1000, 3)), 0.12),
    "five": (lambda rng: rng.random((1000, 5)), 0.03),
    "two pairs": (lambda rng: np.hstack([unmixed(name, 1000, 2, rng) for name in "CD"]), 0.03),
}


@pytest.mark.parametrize("name", SIGNALS)
def test_other_sources_and_their_dimension(name):
    draw, limit = SIGNALS[name]
    rng = np.random.default_rng(100)
    signal = draw(rng)
    fit = SparseNGCA(random_state=0).fit(with_noise(signal, 10, rng))
    assert fit.n_components_ == fit.n_significant_ == signal.shape[1]
    assert error(fit.components_, signal.shape[1]) < limit


@pytest.mark.parametrize("model", TARGETS)
def test_auto_finds_two_components(model):
    fit = SparseNGCA(random_state=0).fit(unmixed(model, 2000, 10))
    assert fit.n_components_ == fit.n_significant_ == 2


def test_a_dependent_pair_is_counted_whole_in_many_columns():
    counts = [
        SparseNGCA(random_state=0).fit(unmixed("D", 1000, 30, s)).n_components_
        for s in range(100, 103)
    ]
    assert counts == [2, 2, 2]


def test_gaussian_data_warns_and_keeps_one_component():
    X = np.random.default_rng(100).standard_normal((2000, 10))
    with pytest.warns(NoSignalWarning, match="look Gaussian") as caught:
        fit = SparseNGCA(random_state=0).fit(X)
    assert caught[0].filename == __file__
    assert (fit.n_significant_, fit.transform(X).shape[1]) == (0, 1)


def test_surplus_components_come_last_and_are_not_significant():
    samples = (unmixed("A", 1000, 8, seed) for seed in range(100, 105))
    fits = [SparseNGCA(4, random_state=0).fit(X) for X in samples]
    assert all(error(fit.components_[:2]) < 0.02 and fit.n_significant_ >= 2 for fit in fits)
    # At level 0.05, three false alarms in five have a chance of 0.001.
    assert sum(fit.n_significant_ > 2 for fit in fits) < 3
    for fit in fits:
        passed = fit.non_gaussianity_ > fit.threshold_
        np.testing.assert_array_equal(passed, np.arange(4) < fit.n_significant_)


def test_one_component_of_two_independent_sources_is_one_of_them():
    component = SparseNGCA(1, random_state=0).fit(unmixed("A")).components_[0]
    assert np.abs(component[:2]).max() > 0.98 * np.linalg.norm(component)


@pytest.mark.parametrize("model", "AD")
def test_grid_search_picks_the_dimension(model):
    search = GridSearchCV(SparseNGCA(random_state=0), {"n_components": [1, 2, 3]}, cv=3)
    assert search.fit(unmixed(model, 1000, 10)).best_params_ == {"n_components": 2}


def test_two_components_separate_the_crabs():
    crabs = load_crabs()
    scores = SparseNGCA(2, random_state=0).fit_transform(crabs.data)
    assert cross_val_score(KNeighborsClassifier(5), scores, crabs.target).mean() >= 0.92


def test_many_sources_are_taken_in_batches_and_each_is_found(monkeypatch):
    rng = np.random.default_rng(100)
    signal = np.hstack(
        [rng.laplace(size=(1500, 5)), rng.random((1500, 5)), rng.gamma(2, size=(1500, 5))]
    )
    X, searches = with_noise(signal / signal.std(axis=0), 18, rng), []
    add_axes = ProjectionPursuit._add_axes
    monkeypatch.setattr(
        ProjectionPursuit, "_add_axes", lambda *given: searches.append(add_axes(*given))
    )
    fit = SparseNGCA(random_state=0).fit(X)
    assert fit.n_components_ == 15
    assert len(searches) <= 8
    assert np.abs(fit.components_[:, :15]).max(axis=0).min() > 0.95


def test_one_component_separates_groups_that_fan_out():
    # The likeliest single direction runs across one ray, and mixes the other with it.
    rng = np.random.default_rng(100)
    size, side = rng.normal(3, 1, 1000), rng.choice([-1, 1], 1000)
    signal = np.column_stack([side * size + rng.normal(0, 0.4, 1000), size])
    fit = SparseNGCA(1, random_state=0).fit(with_noise(signal, 5, rng))
    assert error(fit.components_, 1) < 0.1


def test_groups_that_fan_out_are_refined_on_all_the_rows(monkeypatch):
    monkeypatch.setattr(_subsample, "_SAMPLE_ROWS", 1000)
    rng = np.random.default_rng(100)
    size, side = rng.normal(3, 1, 16_000), rng.choice([-1, 1], 16_000)
    signal = np.column_stack([side * size + rng.normal(0, 0.4, 16_000), size])
    fit = SparseNGCA(1, n_stages=1, random_state=0).fit(with_noise(signal, 14, rng))
    assert error(fit.components_, 1) < 0.1
    # The weights on the noise shrink as 1 / rows, and the sample alone would leave 2e-4.
    assert (fit.components_[0, 2:] ** 2).sum() < 6e-5


@pytest.mark.parametrize("model", "AE")
def test_dual_extrapolation_is_practical_on_whitened_data(model):
    X, shared = unmixed(model, 1000, 10), {"n_stages": 1, "refine": False, "random_state": 0}
    fit = SparseNGCA(2, solver="dual_extrapolation", max_iter=3000, **shared).fit(X)
    assert fit.objective_ == pytest.approx(SparseNGCA(2, **shared).fit(X).objective_, rel=6e-3)


def test_algorithm_1_and_its_structural_adaptation():
    X = unmixed("A", 1000, 8)
    one, three = (
        error(SparseNGCA(2, n_stages=count, random_state=0, **PAPER).fit(X).components_)
        for count in (1, 3)
    )
    assert three < min(0.06, one / 2)


@pytest.mark.parametrize(
    "settings",
    [
        {"init": "random"},
        {"whiten": False},
        {"constraint_tolerance": 0.1, "n_test_functions": 30},
        {**PAPER, "constraint_tolerance": 0.003},
    ],
    ids=str,
)
def test_each_form_of_the_relaxation_finds_the_subspace_unrefined(settings):
    fit = SparseNGCA(2, random_state=0, **{"refine": False, **settings}).fit(unmixed("A", 2000, 5))
    assert error(fit.components_) < 0.05


@pytest.mark.parametrize("init", ["pursuit", "random"])
@pytest.mark.parametrize("model", "AD")
def test_trace_minimisation_finds_the_dimension(model, init):
    tolerance = ((2 * 6 + 100) / 2000) ** 0.5
    fit = SparseNGCA("trace", residual_tolerance=tolerance, init=init, random_state=0)
    assert error(fit.fit(unmixed(model, 2000, 6)).components_) < 0.01
    assert fit.objective_ == pytest.approx(tolerance**2, rel=1e-3)


@pytest.mark.parametrize("settings", [PAPER, {"refine": False}], ids=["paper", "default"])
def test_the_routes_agree(settings):
    X = unmixed("A", 1000, 4)
    shared = {"n_test_functions": 16, "n_stages": 1, "random_state": 0, **settings}
    core = SparseNGCA(2, solver="ipm", **shared).fit(X)
    for solver in ("auto", "dual_extrapolation", "cvxpy"):
        fit = SparseNGCA(2, solver=solver, **shared).fit(X)
        assert fit.converged_
        assert abs(fit.objective_ - core.objective_) <= (fit.dual_gap_ + core.dual_gap_) / 2 + 1e-15
        assert ((fit.projector_ - core.projector_) ** 2).sum() < 2e-3
