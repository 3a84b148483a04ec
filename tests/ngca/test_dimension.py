"""The negentropy bound against closed forms, and the test's level by simulation."""

import numpy as np
import pytest
from scipy import stats

from skdensity._core.runtime import progress
from skdensity.ngca._negentropy import negentropy_bounds
from skdensity.ngca._pursuit.subspace_search import ProjectionPursuit
from skdensity.ngca._subsample import WhitenedRows
from skdensity.ngca._whitening import whiten


@pytest.mark.parametrize(
    "density",
    [stats.uniform(), stats.laplace(), stats.gamma(3), stats.t(8), stats.norm()],
    ids=lambda density: density.dist.name,
)
def test_the_sinusoids_give_a_useful_lower_bound_on_negentropy(density):
    scores = density.ppf((np.arange(100_000) + 0.5) / 100_000)
    scores = (scores - scores.mean()) / scores.std()
    negentropy = stats.norm(scale=density.std()).entropy() - density.entropy()
    bound = negentropy_bounds(scores[None]).max()
    assert 0.35 * negentropy - 1e-4 <= bound <= negentropy + 1e-4


@pytest.mark.parametrize(("shape", "n_runs"), [((300, 1), 200), ((200, 4), 120), ((300, 12), 50)])
def test_noise_exceeds_the_threshold_no_more_often_than_alpha(shape, n_runs):
    rng = np.random.default_rng(5)
    rows = (WhitenedRows(whiten(rng.standard_normal(shape))[0], rng) for _ in range(n_runs))
    alarms = sum(
        ProjectionPursuit(r, 0.2, rng, None, progress(0)).count_significant() > 0 for r in rows
    )
    assert 0 < alarms <= stats.binom.ppf(0.99, n_runs, 0.2)
