"""The means of the test functions, against differences and Stein's identity."""

import numpy as np
import pytest

from skdensity.ngca._relaxation.test_functions import damped_tanh, sinusoids

from .samples import unmixed


def test_the_means_of_the_papers_test_functions_match_differences():
    rng = np.random.default_rng(0)
    white, colouring, directions = (rng.standard_normal((n, 3)) for n in (50, 3, 4))

    def h(y):
        return np.tanh(y @ directions.T) * np.exp(-(y**2).sum(axis=1, keepdims=True) / 6)

    y = white @ colouring
    gradients, moments = damped_tanh(white, colouring, directions)
    slopes = [(h(y + nudge) - h(y - nudge)).mean(axis=0) / 2e-6 for nudge in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradients, slopes, atol=1e-8)
    np.testing.assert_allclose(moments, y.T @ h(y) / 50)


def test_sinusoids_obey_steins_identity_with_equal_noise():
    X = unmixed("A", 20_000, 8)
    white = (X - X.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(X.T))).T
    directions = np.random.default_rng(0).standard_normal((64, 8)) * (np.arange(8) < 2)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    vectors = np.subtract(*sinusoids(white, directions)) * len(X) ** 0.5
    assert np.abs(vectors[:2]).max() > 100
    assert vectors[2:].std() == pytest.approx(1, abs=0.4)
