"""What the estimator claims, against the truth of simulations and against published tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE
from skdensity.shrinkage import JamesSteinShrinkage

from .samples import coverage, error, false_share, measure, normal_effects, sparse_effects


@pytest.mark.parametrize("name", ["normal", "poisson", "binomial", "variance"])
def test_intervals_cover_and_means_match_the_npmles(name):
    effects = np.random.default_rng(1).gamma(2, size=(2000, 1)) - 2
    truth, X, keywords = measure(name, effects)
    posterior = EmpiricalBayes(name).fit(X, **keywords).posterior(X, **keywords)
    assert 0.87 < coverage(posterior, truth) < 0.94
    npmle = KieferWolfowitzNPMLE(name).fit_transform(X, **keywords)
    assert error(posterior.mean(), truth) < 1.02 * error(npmle, truth)


def test_intervals_of_twenty_rows_cover():
    shares = []
    for seed in range(12):
        truth, X, keywords = measure("normal", normal_effects(20, seed=100 + seed), seed)
        shares.append(coverage(EmpiricalBayes().fit(X, **keywords).posterior(X, **keywords), truth))
    assert np.mean(shares) > 0.85


def test_a_far_spike_does_not_shorten_the_other_rows_intervals():
    effects = np.r_[1.5 * normal_effects(2940), np.full((60, 1), 30.0)]
    truth, X, keywords = measure("normal", effects)
    lower, upper = EmpiricalBayes().fit(X, **keywords).posterior(X, **keywords).interval(0.9)
    assert ((lower <= truth) & (truth <= upper))[:2940].mean() > 0.88
    assert (upper - lower)[2940:].mean() < 2


def test_many_rows_with_heavy_tails_are_fitted_in_the_bulk_too():
    _, X, keywords = measure("normal", np.random.default_rng(1).standard_t(1.5, (30_000, 1)))
    model = EmpiricalBayes().fit(X, **keywords)
    assert_allclose(model.prior().cdf([-3, -1, 1, 3]), stats.t.cdf([-3, -1, 1, 3], 1.5), atol=0.02)


@pytest.mark.parametrize("shape", [None, "unimodal"])
def test_false_discoveries_stay_near_the_level_and_true_ones_match_benjamini_hochberg(shape):
    truth, X, keywords = measure("normal", np.abs(sparse_effects(5000)))
    model = EmpiricalBayes(null=0, shape=shape).fit(X, **keywords)
    assert false_share(model, X, truth, **keywords) < 0.07
    adjusted = stats.false_discovery_control(2 * stats.norm.sf(np.abs(X / keywords["scale"])))
    found = model.discoveries(X, **keywords)
    assert (found & (truth > 0)).sum() > ((adjusted <= 0.05) & (truth > 0)).sum()
    # A tenth of the effects are so small that no sample tells them from the null.
    assert model.null_proportion_[0] == pytest.approx(0.8, abs=0.08)


def test_pure_noise_seldom_gives_a_discovery():
    samples = (normal_effects(200, seed=seed) for seed in range(15))
    assert sum(EmpiricalBayes(null=0).fit(X).discoveries(X).any() for X in samples) <= 2


@pytest.mark.parametrize("name", ["normal", "poisson", "binomial", "variance"])
def test_coefficients_are_on_the_link_scale(name):
    covariates = normal_effects(1000, 2, seed=5) * [1, 100] + [0, 1000]
    effects = covariates[:, :1] + 0.5 * normal_effects(1000)
    truth, X, keywords = measure(name, effects)
    keywords["covariates"] = covariates
    model = EmpiricalBayes(name).fit(X, **keywords)
    assert_allclose(model.coef_ * [1, 100], [[1 if name == "normal" else 0.5, 0]], atol=0.1)
    posterior = model.posterior(X, **keywords)
    assert 0.85 < coverage(posterior, truth) < 0.96
    assert posterior.probability_in_top(0.1).mean() == pytest.approx(0.1, abs=0.015)
    rows = model.sample(len(X), random_state=0, **keywords)
    assert stats.spearmanr(rows, covariates[:, 0])[0] > 0.4


def test_precision_moves_the_centre_and_the_spread_as_the_oracle_knows():
    rng = np.random.default_rng(0)
    scale = rng.lognormal(0, 0.5, (3000, 1))
    centre, variance = 1.5 * np.log(scale), scale
    truth = rng.normal(centre, np.sqrt(variance))
    X = rng.normal(truth, scale)
    model = EmpiricalBayes(precision_dependence=True).fit(X, scale=scale)
    assert_allclose(model.precision_coef_, [[1.5, 0.5]], atol=0.15)
    oracle = centre + variance / (variance + scale**2) * (X - centre)
    assert error(model.transform(X, scale=scale), truth) < 1.02 * error(oracle, truth)


def test_useless_side_information_leaves_the_plain_fit():
    _, X, keywords = measure("normal", normal_effects(300))
    extra = {"covariates": normal_effects(300, 6, seed=2)}
    model = EmpiricalBayes(precision_dependence=True).fit(X, **keywords, **extra)
    assert not model.coef_.any()
    plain = EmpiricalBayes().fit_transform(X, **keywords)
    assert_allclose(model.transform(X, **keywords, **extra), plain, atol=1e-6)


def test_covariates_move_the_effects_and_leave_the_null():
    covariate = normal_effects(1000, seed=3)
    effects = (4 + covariate) * (sparse_effects(1000) != 0)
    truth, X, keywords = measure("normal", effects)
    model = EmpiricalBayes(null=0).fit(X, covariates=covariate, **keywords)
    assert model.coef_[0, 0] == pytest.approx(1, abs=0.25)
    assert false_share(model, X, truth, covariates=covariate, **keywords) < 0.1


@pytest.mark.parametrize("correlated", [False, True])
def test_normal_prior_in_several_columns_with_gaps_is_near_the_oracle(correlated):
    rng, spread = np.random.default_rng(0), 0.8 + 0.2 * np.eye(4)
    noise = np.eye(4) - correlated * 0.25 * (1 - np.eye(4))
    truth = rng.multivariate_normal(np.zeros(4), spread, 1000)
    X = truth + rng.multivariate_normal(np.zeros(4), noise, 1000)
    gaps = rng.random(X.shape) < 0.2
    totals = spread + noise + 1e12 * gaps[:, :, None] * np.eye(4)
    oracle = np.linalg.solve(totals, X[:, :, None])[:, :, 0] @ spread
    X[gaps] = np.nan
    model = EmpiricalBayes().fit(X, covariance=noise)
    posterior = model.posterior(X, covariance=noise)
    assert error(posterior.mean(), truth) < 1.05 * error(oracle, truth)
    assert 0.87 < coverage(posterior, truth) < 0.95
    assert np.corrcoef(model.sample(2000, 0, covariance=noise).T)[0, 1] == pytest.approx(
        (spread + noise)[0, 1] / 2, abs=0.1
    )


@pytest.mark.parametrize("prior", ["clusters", "sparse rows", "sparse cells"])
def test_structure_in_several_columns_beats_james_stein(prior):
    effects = {
        "clusters": 3 * normal_effects(4, 4).repeat(150, axis=0),
        "sparse rows": 3 * normal_effects(600, 4) * (sparse_effects(600, seed=2) != 0),
        "sparse cells": sparse_effects(600, 4),
    }[prior]
    truth, X, keywords = measure("normal", effects)
    rival = JamesSteinShrinkage(dependence="joint").fit_transform(X, **keywords)
    assert error(EmpiricalBayes().fit_transform(X, **keywords), truth) < 0.8 * error(rival, truth)


def test_null_cells_in_a_row_with_effects_are_not_claimed():
    effects = sparse_effects(1000, share=0.3) * (sparse_effects(1000, 5, seed=2, share=0.6) != 0)
    truth, X, keywords = measure("normal", effects)
    model = EmpiricalBayes(null=0).fit(X, **keywords)
    assert false_share(model, X, truth, **keywords) < 0.08
    assert ((truth == 0).mean() < model.null_proportion_).all()
    assert ((np.abs(truth) < 2).mean() > model.null_proportion_).all()


def test_related_counts_inform_each_other():
    truth, X, keywords = measure("poisson", normal_effects(600).repeat(2, axis=1))
    alone = EmpiricalBayes("poisson").fit_transform(X[:, :1], **keywords)
    jointly = EmpiricalBayes("poisson").fit_transform(X, **keywords)[:, :1]
    assert error(jointly, truth[:, :1]) < 0.8 * error(alone, truth[:, :1])


def test_confidence_bounds_are_the_npmles():
    X, weights = np.arange(6.0)[:, None], [30, 40, 30, 15, 8, 4]
    ours, theirs = (
        kind("poisson")
        .fit(X, sample_weight=weights)
        .confidence_bounds(X, rows=[1], sample_weight=weights)
        for kind in (EmpiricalBayes, KieferWolfowitzNPMLE)
    )
    assert_array_equal(ours, theirs)


def test_prior_of_the_surgery_nodes_is_that_of_deconvolver(external_table):
    table = external_table("surgery_nodes")
    prior = EmpiricalBayes("binomial").fit(table[["malignant"]], trials=table["nodes"]).prior()
    assert_allclose([prior.cdf(0.2), prior.sf(0.8)], [0.59, 0.07], atol=0.03)


def test_commuting_zones_agree_with_ebci(external_table):
    table = external_table("commuting_zones").dropna()
    X, keywords = table[["theta25"]], {"scale": table["se25"], "covariates": table[["stayer25"]]}
    model = EmpiricalBayes().fit(X, **keywords)
    assert model.coef_[0, 0] == pytest.approx(0.0324, abs=0.005)
    lower, upper = model.posterior(X, **keywords).interval(0.9)
    assert 0.123 < (upper - lower).mean() / 2 < 0.195
