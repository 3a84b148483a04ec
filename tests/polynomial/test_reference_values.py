"""Likelihoods of the paper's data sets, computed independently of this package."""

import numpy as np
import pytest

from skdensity import datasets
from skdensity.polynomial import PolyBaseDensity, PolyIntensity

FAITHFUL = datasets.load_old_faithful().data
BUFFALO = datasets.load_buffalo_snowfall().data
GALAXIES = datasets.load_galaxies().data
COAL_YEARS = datasets.load_coal_disasters().data
COAL_GAPS = np.diff(COAL_YEARS, axis=0) * 365.25
GALAXY_RANGE = {"base": "uniform", "support": (8000, 36000)}
FLAT = {"base": "uniform", "boundary": "flat"}


@pytest.mark.parametrize("solver", ["auto", "ipm", "cvxpy"])
@pytest.mark.parametrize(
    ("X", "degree", "parameters", "expected"),
    [
        (FAITHFUL, 10, {"loc": 3, "scale": 0.45}, -108.83161),
        (BUFFALO, 4, {"loc": 80, "scale": 14}, -284.27218),
        (COAL_GAPS, 4, {"base": "exponential", "scale": 200}, -1195.23146),
        (GALAXIES, 13, GALAXY_RANGE, -771.76242),
        (GALAXIES, 13, {**GALAXY_RANGE, "boundary": "flat"}, -772.03233),
    ],
)
def test_fixed_base(X, degree, parameters, expected, solver):
    model = PolyBaseDensity(degree, solver=solver, **parameters).fit(X)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)
    assert model.score(X) * len(X) == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert model.converged_
    assert 0 <= model.dual_gap_ < 1e-4


@pytest.mark.parametrize(
    ("X", "parameters", "expected"),
    [
        (BUFFALO, {}, {2: -287.923, 4: -283.995, 6: -283.577, 8: -283.486}),
        (FAITHFUL, {}, {4: -114.170, 6: -110.353, 8: -108.006, 10: -105.525, 12: -102.993}),
        (GALAXIES, {}, {6: -779.735, 10: -772.361}),
        (COAL_GAPS, {"base": "exponential"}, {2: -1196.383, 4: -1194.991, 6: -1194.237}),
        (FAITHFUL, FLAT, {10: -100.783, 13: -97.507, 14: -95.557, 16: -95.268}),
        (GALAXIES, FLAT, {12: -772.636, 13: -771.723, 16: -770.378}),
    ],
)
def test_estimated_base(X, parameters, expected):
    for degree, best_known in expected.items():
        model = PolyBaseDensity(degree, **parameters).fit(X)
        assert model.score(X) * len(X) == pytest.approx(model.log_likelihood_, abs=1e-8)
        assert model.log_likelihood_ > best_known - 0.01, degree


def test_the_defaults_choose_the_papers_degrees():
    assert PolyBaseDensity().fit(FAITHFUL).degree_[0] == 10
    assert PolyBaseDensity(**FLAT).fit(FAITHFUL).degree_[0] == 14


def test_buffalo_has_the_papers_criterion_and_degree():
    model = PolyBaseDensity().fit(BUFFALO)
    assert model.degree_[0] == 4
    assert model.aic(BUFFALO) / 2 == pytest.approx(289.99, abs=0.01)


@pytest.mark.parametrize("solver", ["auto", "ipm", "cvxpy"])
@pytest.mark.parametrize(
    ("degree", "expected"), [(0, -89.049), (1, -60.616), (4, -53.776), (6, -48.429), (9, -46.440)]
)
def test_coal_intensity(degree, expected, solver):
    model = PolyIntensity(degree, window=(1851, 1963), solver=solver).fit(COAL_YEARS)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-3)
    assert model.score(COAL_YEARS) * len(COAL_YEARS) == pytest.approx(expected, abs=1e-3)


def test_coal_intensity_has_its_best_aic_at_degree_6():
    assert PolyIntensity(window=(1851, 1963), max_degree=9).fit(COAL_YEARS).degree_ == 6
