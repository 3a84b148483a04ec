"""The posterior and the prior, against Bayes's rule on a dense grid and against their own draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE
from skdensity.exceptions import NarrowPosteriorWarning

from .samples import FAMILIES, family_of, likelihood, link_inverse, measure, sparse_effects

EFFECTS = sparse_effects(60, share=0.6).clip(-4, 4)


@pytest.fixture(scope="module")
def with_null():
    _, X, keywords = measure("normal", sparse_effects(300))
    model = EmpiricalBayes(null=0).fit(X, **keywords)
    return model, model.posterior(X, **keywords), X, keywords


@pytest.mark.parametrize("settings", ["plain", "null", "unimodal", "bounds"])
@pytest.mark.parametrize("name", FAMILIES)
def test_posterior_is_the_prior_times_the_likelihood(name, settings):
    _, X, keywords = measure(name, EFFECTS)
    centre, low, high = link_inverse(name, np.array([0.0, -2.0, 3.0]))
    options = {
        "null": {"null": centre},
        "unimodal": {"shape": "unimodal", "mode": centre},
        "bounds": {"bounds": (low, high)},
    }.get(settings, {})
    model = EmpiricalBayes(family_of(name), smoothing=0.2, **options).fit(X, **keywords)
    assert model.log_likelihood_ == pytest.approx(len(X) * model.score(X, **keywords))
    X, keywords = X[:4], {key: value[:4] for key, value in keywords.items()}
    prior, posterior = model.prior(), model.posterior(X, **keywords)
    edges = link_inverse(name, np.linspace(-25, 25, 3001))
    edges = np.union1d(edges, centre + np.array([-1e-9, 1e-9]))
    points = (edges[1:] + edges[:-1]) / 2
    joint = np.diff(prior.cdf(edges)) * likelihood(name, X, points, **keywords)
    shares = joint / joint.sum(axis=1, keepdims=True)
    mean = shares @ points
    assert_allclose(model.score_samples(X, **keywords), np.log(joint.sum(axis=1)), atol=2e-3)
    assert_allclose(posterior.mean()[:, 0], mean, atol=2e-3, rtol=2e-3)
    assert_allclose(posterior.var()[:, 0], shares @ points**2 - mean**2, rtol=2e-2)
    cut = edges[1550]
    assert_allclose(posterior.cdf(cut)[:, 0], shares @ (points < cut), atol=2e-3)
    if settings == "null":
        at_null = shares[:, np.abs(points - centre) < 1e-9].sum(axis=1)
        assert_allclose(posterior.local_false_discovery_rate()[:, 0], at_null, atol=2e-3)
    else:
        assert_allclose(posterior.cdf(posterior.quantile(0.1)), 0.1, atol=1e-5)


def test_quantiles_rest_on_the_null_while_its_mass_spans_them(with_null):
    _, posterior, _, _ = with_null
    at_most = posterior.cdf(0)
    spans = (at_most - posterior.local_false_discovery_rate() < 0.5) & (at_most >= 0.5)
    assert_array_equal(posterior.median() == 0, spans)
    assert_allclose(posterior.cdf(posterior.median())[~spans], 0.5, atol=1e-7)
    assert_array_equal(posterior.quantile([0, 1])[:, 0, 0], [-np.inf, np.inf])


def test_draws_follow_the_posterior(with_null):
    model, _, _, _ = with_null
    posterior = model.posterior([[2.0], [-4.0]], scale=1)
    draws = posterior.sample(4000, random_state=0)
    assert_allclose((draws == 0).mean(axis=0), posterior.local_false_discovery_rate(), atol=0.03)
    assert_allclose(draws.mean(axis=0), posterior.mean(), atol=0.07)
    assert posterior.sample(random_state=0).shape == (2, 1)


def test_sign_rates_count_the_null_and_small_effects_against_a_claim(with_null):
    _, posterior, _, _ = with_null
    null, at_most = posterior.local_false_discovery_rate(), posterior.cdf(0)
    assert_allclose(
        posterior.local_false_sign_rate(), np.minimum(at_most, 1 - at_most + null), atol=1e-12
    )
    expected = np.minimum(posterior.cdf(1.5), 1 - posterior.cdf(0.5))
    assert_allclose(posterior.local_false_sign_rate(1, threshold=0.5), expected, atol=1e-12)


def test_discoveries_are_the_longest_list_within_the_level(with_null):
    model, posterior, X, keywords = with_null
    for threshold in 0.0, 1.0:
        rates = posterior.local_false_sign_rate(threshold=threshold)
        found = model.discoveries(X, level=0.1, threshold=threshold, **keywords)
        assert found.shape == X.shape
        assert rates[found].mean() <= 0.1 < np.r_[rates[found], rates[~found].min()].mean()
        assert rates[found].max() < rates[~found].min()
    assert_allclose(
        posterior.s_value()[0], np.mean((r := posterior.local_false_sign_rate())[r <= r[0]])
    )


def test_s_values_treat_equal_rows_alike_and_weights_as_repeats(with_null):
    model, _, _, _ = with_null
    X, counts = np.array([[5.0], [3.0], [2.0], [np.nan]]), [3, 2, 4, 5]
    weighted = model.posterior(X, scale=1).s_value(sample_weight=counts)
    assert_allclose(
        model.posterior(X.repeat(counts, 0), scale=1).s_value(), weighted.repeat(counts, 0)
    )
    assert weighted[3] == 1
    assert not model.discoveries([[9.0], [0.0]], scale=1, sample_weight=[1, 0])[1]


@pytest.mark.parametrize("fraction", [0.05, 0.5])  # The second falls on the null.
def test_probability_in_top_is_that_of_exceeding_the_priors_quantile(with_null, fraction):
    model, posterior, _, _ = with_null
    chances = posterior.probability_in_top(fraction)
    assert chances.mean() == pytest.approx(fraction, abs=0.01)
    if fraction == 0.05:
        assert_allclose(chances, 1 - posterior.cdf(model.prior().isf(fraction)), atol=1e-7)
    assert_allclose(model.posterior([[np.nan]], scale=1).probability_in_top(fraction), fraction)


def test_prior_is_a_scipy_distribution_with_a_point_mass(with_null):
    model, _, _, _ = with_null
    prior, mass = model.prior(), model.null_proportion_[0]
    assert_allclose(prior.pmf([0, 1]), [mass, 0])
    grid = np.linspace(-60, 60, 6001)
    assert prior.pdf(grid).sum() * 0.02 == pytest.approx(1 - mass, abs=1e-6)
    assert prior.expect(lambda x: 1.0) == pytest.approx(1)
    assert prior.moment(2) == pytest.approx(prior.var() + prior.mean() ** 2)
    assert (prior.rvs(3000, random_state=0) == 0).mean() == pytest.approx(mass, abs=0.03)
    rows = model.sample(3000, random_state=0, scale=0.5)
    assert rows.var() == pytest.approx(prior.var() + 0.25, rel=0.2)


def test_null_on_the_end_of_the_range_counts_in_the_distribution_function():
    X = np.random.default_rng(0).poisson(np.repeat([0, 5], 50))[:, None]
    model = EmpiricalBayes("poisson", null=0).fit(X)
    assert model.prior().cdf(0) == pytest.approx(model.null_proportion_[0])
    assert model.prior().sf(0) == pytest.approx(0.5, abs=0.05)
    assert_array_equal(model.posterior([[1]]).local_false_discovery_rate(), 0)


def test_unimodal_prior_rises_to_its_mode_and_then_falls():
    _, X, keywords = measure("normal", stats.gamma.ppf(np.linspace(0.01, 0.99, 150), 3)[:, None])
    model = EmpiricalBayes(shape="unimodal").fit(X, **keywords)
    assert 0.5 < model.mode_ < 3.5
    for side in -1, 1:
        assert (
            np.diff(model.prior().pdf(model.mode_ + side * np.linspace(1e-6, 20, 500))) <= 0
        ).all()


@pytest.mark.parametrize("d", [1, 2])
def test_no_smoothing_is_the_npmle_and_warns_of_its_intervals(d):
    _, X, keywords = measure("poisson", sparse_effects(60, d))
    model = EmpiricalBayes("poisson", smoothing=0).fit(X, **keywords)
    npmle = KieferWolfowitzNPMLE("poisson").fit(X, **keywords)
    assert model.log_likelihood_ == pytest.approx(npmle.log_likelihood_, abs=1e-5)
    assert_allclose(model.transform(X, **keywords), npmle.transform(X, **keywords), rtol=1e-3)
    with pytest.warns(NarrowPosteriorWarning, match="smoothing"):
        model.posterior(X, **keywords).interval()


def test_posterior_keeps_its_own_copy_of_the_rows(with_null):
    model, _, X, keywords = with_null
    rows = X.copy()
    posterior = model.posterior(rows, **keywords)
    rows[:] = 0
    assert_array_equal(posterior.mean(), model.transform(X, **keywords))
