"""The densities and gradients of refinement, against quadrature, differences or closed forms."""

import numpy as np
import pytest

from skdensity.ngca._refinement import density_selection
from skdensity.ngca._refinement.block_densities import (
    ExponentialPowerDensity,
    NormalMixtureDensity,
    StudentDensity,
    _best_shape,
)
from skdensity.ngca._refinement.density_selection import rough_signal_density, select_signal_density
from skdensity.ngca._refinement.kernel_gradient import _GaussianKernels, _GradientFit
from skdensity.ngca._refinement.likelihood_ascent import (
    _PreconditionedCoordinates,
    likelihood_and_slopes,
)
from skdensity.ngca._whitening import whiten

from .samples import unmixed

DENSITIES = {
    "cusp": ExponentialPowerDensity(np.array([0.9, 0.1]), 2, scale=0.7, power=1.2),
    "edge": ExponentialPowerDensity(np.array([0.9, 0.1]), 2, scale=1.5, power=8.0),
    "student": StudentDensity(np.array([0.9, 0.1]), 2, scale=0.8, df=3.0),
    "mixture": NormalMixtureDensity(
        np.array([0.5, 0.4, 0.1]),
        np.array([[0.0, 1.0], [1.0, -1.0]]),
        np.array([[[1.0, 0.0], [0.5, 2.0]], [[3.0, 0.0], [-1.0, 1.0]]]),
    ),
}


@pytest.mark.parametrize("name", DENSITIES)
def test_a_density_integrates_to_one_and_has_the_gradient_it_reports(name):
    density = DENSITIES[name]
    knots, step = np.linspace(-12, 12, 800, retstep=True)
    grid = np.array(np.meshgrid(np.sinh(knots), np.sinh(knots))).reshape(2, -1)
    areas = np.outer(np.cosh(knots), np.cosh(knots)).ravel() * step**2
    assert np.exp(density.log_density_and_gradient(grid)[0]) @ areas == pytest.approx(1, abs=1e-4)

    points = np.random.default_rng(0).standard_normal((2, 50))
    for axis, nudge in enumerate(1e-6 * np.eye(2)[:, :, None]):
        slope = (
            density.log_density_and_gradient(points + nudge)[0]
            - density.log_density_and_gradient(points - nudge)[0]
        ) / 2e-6
        np.testing.assert_allclose(
            density.log_density_and_gradient(points)[1][axis], slope, rtol=1e-5, atol=1e-6
        )


@pytest.mark.parametrize(("sources", "sizes"), [("A", [1, 1]), ("C", [2]), ("CD", [2, 2])])
def test_dependent_scores_share_a_density(sources, sizes):
    signal = np.hstack([unmixed(name, 2000, 2, seed) for seed, name in enumerate(sources)])
    model = select_signal_density(np.eye(signal.shape[1]), whiten(signal)[0])
    assert [density.dimension for density in model.densities] == sizes


def test_a_rough_density_separates_independent_sources_and_not_dependent_pairs():
    rng = np.random.default_rng(0)
    sources = np.hstack([rng.laplace(size=(3000, 3)), rng.uniform(size=(3000, 3))])
    white = whiten(sources @ rng.standard_normal((6, 6)))[0]
    model, is_separated = rough_signal_density(np.eye(6), white)
    assert is_separated
    assert np.abs(np.corrcoef(model.points(white), sources.T)[:6, 6:]).max(axis=0).min() > 0.99

    pairs = np.hstack([unmixed(name, 2000, 2, seed) for seed, name in enumerate("CDC")])
    model, is_separated = rough_signal_density(np.eye(6), whiten(pairs)[0])
    assert not is_separated
    assert [density.dimension for density in model.densities] == [2, 2, 2]


@pytest.mark.parametrize("best", [0.5, 1.05, 3.0, 38.0, 90.0])
@pytest.mark.parametrize("last", [1.0, 2.6, 3.4, 40.0])
def test_the_best_shape_is_found_from_any_last_one(best, last):
    found = _best_shape(lambda shape: shape / best - np.log(shape), last)
    assert found == pytest.approx(np.clip(best, 1, 40), rel=0.02)


def test_the_likelihood_has_the_gradient_that_refinement_follows():
    white = whiten(unmixed("D", 400, 4))[0]
    coordinates = _PreconditionedCoordinates(
        select_signal_density(np.eye(2, 4), white), white, len(white)
    )
    point, direction = np.random.default_rng(0).standard_normal((2, coordinates.size))
    ahead, behind = (
        likelihood_and_slopes(coordinates.density_at(point + step * direction), white)[0]
        for step in (1e-5, -1e-5)
    )
    slope = coordinates.pull_back(*likelihood_and_slopes(coordinates.density_at(point), white)[1:])
    assert slope @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


def test_held_out_information_is_near_the_fisher_information():
    # A logistic variable of unit variance has information π²/9, of which the linear part is 1.
    rng = np.random.default_rng(0)
    signal = rng.logistic(scale=3**0.5 / np.pi, size=40_000)
    rows = np.column_stack([signal, rng.standard_normal(len(signal))])
    model = select_signal_density(np.eye(1, 2), rows)
    fit = _GradientFit(model, _GaussianKernels.covering(model.points(rows), 1.0), rows)
    information = fit.held_out_information().mean() * (model.filters**2).sum()
    assert information == pytest.approx(np.pi**2 / 9 - 1, abs=0.015)


@pytest.mark.parametrize(
    "draw", ["uniform", "laplace", "exponential", "standard_cauchy", "poisson"]
)
def test_a_density_fitted_on_bins_is_as_likely_as_one_fitted_on_the_rows(draw, monkeypatch):
    rows = 1.0 * getattr(np.random.default_rng(0), draw)(size=(2000, 1))
    binned = density_selection.fit_block(np.eye(1), rows)
    monkeypatch.setattr(density_selection, "_binned", lambda points: (points, np.ones((1, 2000))))
    plain = density_selection.fit_block(np.eye(1), rows)
    assert binned.criterion(rows) > plain.criterion(rows) - 2
