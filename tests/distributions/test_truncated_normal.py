"""The truncated normal against 120 digits, near and far, on wide and narrow intervals."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skdensity._distributions.closed_forms import TruncatedNormals
from skdensity._distributions.truncated_normal import TruncatedNormal

# Each formula's limits of use have a start and a width on either side of them.
STARTS = [-3, -0.2, 0, 0.4, 1, 4, 9.9, 10.1, 29, 31, 38, 300, 1e4, 1e7]
WIDTHS = [1e-12, 1e-9, 1e-6, 6e-5, 1e-4, 1e-3, 3e-3, 0.015, 0.04, 0.05, 0.2, 0.3, 0.6, 7, np.inf]
A, WIDTH = np.array(list(itertools.product(STARTS, WIDTHS))).T


def tail(x):
    return mp.erfc(x / mp.sqrt(2)) / 2


@mp.workdps(120)
def exact(a, width):
    """Return the log mass, the mean's distance from `a`, and the variance."""
    a = mp.mpf(a)
    b = a + min(width, 100)
    mass = tail(a) - tail(b)
    mean = (mp.npdf(a) - mp.npdf(b)) / mass
    variance = 1 + (a * mp.npdf(a) - b * mp.npdf(b)) / mass - mean**2
    return float(mp.log(mass)), float(mean - a), float(variance)


@pytest.mark.parametrize("sign", [1, -1], ids=["right", "left"])
def test_mass_and_moments_keep_their_digits(sign):
    log_mass, depth, variance = np.transpose([exact(*pair) for pair in zip(A, WIDTH, strict=True)])
    ours = TruncatedNormal(*np.sort([sign * A, sign * (A + WIDTH)], axis=0), WIDTH)
    means, variances = ours.moments()
    assert_allclose(ours.log_mass, log_mass, rtol=1e-11, atol=1e-11)
    assert_allclose(variances, variance, rtol=2e-7)
    assert (np.abs(sign * means - (A + depth)) <= 1e-8 * variance**0.5 + 4e-16 * np.abs(A)).all()


def test_the_variance_of_a_narrow_interval_needs_no_given_width():
    variance = TruncatedNormal(np.array([1.0]), np.array([1 + 1e-6])).moments()[1]
    assert_allclose(variance, 1e-12 / 12, rtol=1e-8)


@pytest.mark.parametrize(("a", "b"), [(-1, 2), (3, 3.001), (8, 9), (35, np.inf), (200, 200.01)])
@mp.workdps(60)
def test_quantiles_and_distribution_functions(a, b):
    shares = np.array([1e-6, 0.2, 0.5, 0.9])
    z = TruncatedNormal(np.full(4, float(a)), np.full(4, float(b))).quantile(shares)
    beyond = np.array([(tail(x) - tail(b)) / (tail(a) - tail(b)) for x in z], dtype=float)
    assert_allclose(beyond, shares, rtol=1e-7, atol=1e-9)
    scaled = TruncatedNormals(*np.array([[[0.0]], [[4.0]], [[4 * a]], [[4 * b]]]))
    assert_allclose(scaled.sf(4 * z)[0], beyond, rtol=1e-9)
    assert_allclose(scaled.cdf(4 * z)[0], 1 - beyond, rtol=1e-9)
