"""The CRPS against closed forms, sums and draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity.metrics import crps

from .conftest import simulate

Y = np.array([-40, -2.5, -0.3, 0, 0.4, 1, 3, 7, 1e4])


def test_normal():
    loc, scale = np.linspace(-1, 1, 9), np.geomspace(0.01, 30, 9)
    z = (Y - loc) / scale
    exact = scale * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert_allclose(crps(Y, stats.norm(loc, scale), average=False), exact, rtol=1e-7)
    weighted = crps(Y, stats.norm(loc, scale), sample_weight=np.arange(9))
    assert weighted == pytest.approx(np.average(exact, weights=np.arange(9)))


def test_heavy_tails():
    """Student's t on 2 degrees of freedom has E|X - y| = √(2 + y²), and E|X - X'| = π / √2."""
    exact = np.sqrt(2 + Y**2) - np.pi / np.sqrt(8)
    assert_allclose(crps(Y, stats.t(2), average=False), exact, rtol=1e-5)


@pytest.mark.parametrize("rate", [0.01, 0.7, 5, 40, 300])
def test_counts(rate):
    y, values = np.round(rate + np.sqrt(rate) * np.array([-1, 0, 1, 8])).clip(0), np.arange(2000)
    exact = ((stats.poisson.cdf(values, rate) - (values >= y[:, None])) ** 2).sum(axis=1)
    assert_allclose(crps(y, stats.poisson(rate), average=False), exact, rtol=2e-3)


@pytest.mark.parametrize("kind", ["claim", "modes", "excess zeros"])
def test_own_distributions_against_a_dense_grid_of_quantiles(fitted, kind):
    X, y = simulate(kind, 5, seed=1)
    each, levels = fitted(kind).predict_distribution(X), (np.arange(10_000)[:, None] + 0.5) / 10_000
    errors = y - each.ppf(levels)
    pinball = 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(axis=0)
    assert_allclose(crps(y, each, average=False), pinball, rtol=3e-3)


def test_refusals():
    with pytest.raises(TypeError, match="predict_distribution"):
        crps(Y, Y)
    with pytest.raises(ValueError, match="one target for each"):
        crps(Y, stats.norm([0, 1]))
    with pytest.raises(ValueError, match="NaN"):
        crps([np.nan], stats.norm())
