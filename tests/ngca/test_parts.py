"""The statistical building blocks, each against quadrature, differences or simulation."""

import numpy as np
import pytest
from scipy import stats

from skdensity._core.runtime import progress
from skdensity.ngca import _negentropy
from skdensity.ngca._kernel_score import _Kernels, _ScoreFit
from skdensity.ngca._laws import MixtureLaw, PowerLaw, StudentLaw
from skdensity.ngca._model import select_model
from skdensity.ngca._refinement import _Chart, likelihood_and_slopes
from skdensity.ngca._rows import Rows
from skdensity.ngca._search import Search
from skdensity.ngca._test_functions import damped_tanh, waves
from skdensity.ngca._whitening import whiten

from .samples import unmixed

LAWS = {
    "cusp": PowerLaw(np.array([0.9, 0.1]), 2, scale=0.7, power=1.2),
    "edge": PowerLaw(np.array([0.9, 0.1]), 2, scale=1.5, power=8.0),
    "student": StudentLaw(np.array([0.9, 0.1]), 2, scale=0.8, df=3.0),
    "mixture": MixtureLaw(
        np.array([0.5, 0.4, 0.1]),
        np.array([[0.0, 1.0], [1.0, -1.0]]),
        np.array([[[1.0, 0.0], [0.5, 2.0]], [[3.0, 0.0], [-1.0, 1.0]]]),
    ),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_integrates_to_one_and_has_the_gradient_it_reports(name):
    law = LAWS[name]
    knots, step = np.linspace(-12, 12, 800, retstep=True)
    grid = np.array(np.meshgrid(np.sinh(knots), np.sinh(knots))).reshape(2, -1)
    areas = np.outer(np.cosh(knots), np.cosh(knots)).ravel() * step**2
    assert np.exp(law.log_density(grid)[0]) @ areas == pytest.approx(1, abs=1e-4)

    points = np.random.default_rng(0).standard_normal((2, 50))
    for axis, nudge in enumerate(1e-6 * np.eye(2)[:, :, None]):
        slope = (law.log_density(points + nudge)[0] - law.log_density(points - nudge)[0]) / 2e-6
        np.testing.assert_allclose(law.log_density(points)[1][axis], slope, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("sources", "sizes"), [("A", [1, 1]), ("C", [2]), ("CD", [2, 2])])
def test_dependent_scores_share_a_law(sources, sizes):
    signal = np.hstack([unmixed(name, 2000, 2, seed) for seed, name in enumerate(sources)])
    model = select_model(np.eye(signal.shape[1]), whiten(signal)[0])
    assert [law.dimension for law in model.laws] == sizes


def test_the_likelihood_has_the_gradient_that_refinement_follows():
    white = whiten(unmixed("D", 400, 4))[0]
    chart = _Chart(select_model(np.eye(2, 4), white), white, len(white))
    point, direction = np.random.default_rng(0).standard_normal((2, chart.size))
    ahead, behind = (
        likelihood_and_slopes(chart.model_at(point + step * direction), white)[0]
        for step in (1e-5, -1e-5)
    )
    slope = chart.pull_back(*likelihood_and_slopes(chart.model_at(point), white)[1:])
    assert slope @ direction == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


def test_held_out_information_is_near_the_fisher_information():
    # A logistic variable of unit variance has information π²/9, of which the linear part is 1.
    rng = np.random.default_rng(0)
    signal = rng.logistic(scale=3**0.5 / np.pi, size=40_000)
    rows = np.column_stack([signal, rng.standard_normal(len(signal))])
    model = select_model(np.eye(1, 2), rows)
    fit = _ScoreFit(model, _Kernels.covering(model.points(rows), 1.0), rows)
    information = fit.held_out_information().mean() * (model.filters**2).sum()
    assert information == pytest.approx(np.pi**2 / 9 - 1, abs=0.015)


@pytest.mark.parametrize(
    "law",
    [stats.uniform(), stats.laplace(), stats.gamma(3), stats.t(8), stats.norm()],
    ids=lambda law: law.dist.name,
)
def test_the_measure_is_a_useful_lower_bound_on_negentropy(law):
    scores = law.ppf((np.arange(100_000) + 0.5) / 100_000)
    scores = (scores - scores.mean()) / scores.std()
    negentropy = stats.norm(scale=law.std()).entropy() - law.entropy()
    bound = _negentropy.negentropy_bounds(scores[None]).max()
    assert 0.35 * negentropy - 1e-4 <= bound <= negentropy + 1e-4


@pytest.mark.parametrize(("shape", "n_runs"), [((300, 1), 200), ((200, 4), 120), ((300, 12), 50)])
def test_noise_exceeds_the_threshold_no_more_often_than_alpha(shape, n_runs):
    rng = np.random.default_rng(5)
    rows = (Rows(whiten(rng.standard_normal(shape))[0], rng) for _ in range(n_runs))
    alarms = sum(Search(r, 0.2, rng, None, progress(0)).count_significant() > 0 for r in rows)
    assert 0 < alarms <= stats.binom.ppf(0.99, n_runs, 0.2)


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


def test_waves_obey_steins_identity_with_equal_noise():
    X = unmixed("A", 20_000, 8)
    white = (X - X.mean(axis=0)) @ np.linalg.inv(np.linalg.cholesky(np.cov(X.T))).T
    directions = np.random.default_rng(0).standard_normal((64, 8)) * (np.arange(8) < 2)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    vectors = np.subtract(*waves(white, directions)) * len(X) ** 0.5
    assert np.abs(vectors[:2]).max() > 100
    assert vectors[2:].std() == pytest.approx(1, abs=0.4)
