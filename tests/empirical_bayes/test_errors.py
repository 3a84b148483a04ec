"""Errors that are themselves estimated: pooled variances, and the empirical null."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import EmpiricalBayes
from skdensity.exceptions import MisfitWarning

from .samples import coverage, false_share, normal_effects, sparse_effects

R = np.random.default_rng


def replicated(effects, df, sigma=None, seed=0):
    """Return estimates of the effects, and the keywords with their estimated errors."""
    rng = R(seed)
    sigma = rng.lognormal(0, 0.3, effects.shape) if sigma is None else sigma
    scale = sigma * np.sqrt(rng.chisquare(df, effects.shape) / df)
    return rng.normal(effects, sigma), {"scale": scale, "df": df}


@pytest.fixture(scope="module")
def genes():
    truth = 1.5 * sparse_effects(3000, share=0.1)
    X, keywords = replicated(truth, 4)
    return truth, X, keywords, EmpiricalBayes("t", null=0, pool_variances=True).fit(X, **keywords)


def test_three_against_three_keeps_the_level(genes):
    truth, X, keywords, model = genes
    assert false_share(model, X, truth, **keywords) < 0.08
    tests = stats.false_discovery_control(2 * stats.t.sf(np.abs(X / keywords["scale"]), 4))
    assert model.discoveries(X, **keywords).sum() > 1.5 * (tests <= 0.05).sum()


def test_raw_errors_on_few_degrees_of_freedom_warn(genes):
    X, scale = genes[1][:60], genes[2]["scale"][:60]
    model = EmpiricalBayes("t", null=0, smoothing=1).fit(X, scale=scale)
    for method in model.discoveries, model.summary:
        with pytest.warns(MisfitWarning, match="pool_variances=True"):
            method(X, scale=scale)
    model.discoveries(X, scale=scale, df=50)
    model.discoveries(X, scale=1.0)


def test_pooled_posterior_is_the_integral_over_both_priors(genes):
    model = genes[3]
    x, s = np.array([[0.5], [3.0], [-6.0], [2.0]]), np.array([[1.0], [0.2], [1.5], [3.0]])
    variance_edges = np.geomspace(1e-3, 1e4, 400)
    variances = np.sqrt(variance_edges[1:] * variance_edges[:-1])
    prior = model._errors().variance_priors[0].marginal(0, len(variance_edges))
    chances = np.diff(prior.cdf(variance_edges)) * stats.chi2.pdf(s**2, 4, scale=variances / 4)
    edges = np.union1d(np.linspace(-30, 30, 1501), [-1e-9, 1e-9])
    points = (edges[1:] + edges[:-1]) / 2
    kernels = stats.norm.pdf(x[:, :, None], points, np.sqrt(variances)[:, None])
    joint = np.einsum("nv,nvp->np", chances, kernels) * np.diff(model.prior().cdf(edges))
    marginal = joint.sum(axis=1)
    posterior = model.posterior(x, scale=s, df=4)
    assert_allclose(posterior.mean()[:, 0], joint @ points / marginal, rtol=0.01, atol=2e-3)
    at_null = joint[:, np.abs(points) < 1e-9].sum(axis=1) / marginal
    assert_allclose(posterior.local_false_discovery_rate()[:, 0], at_null, rtol=0.03)
    scores = model.score_samples(x, scale=s, df=4)
    assert_allclose(scores, np.log(marginal / chances.sum(axis=1)), atol=0.01)


@pytest.mark.parametrize("df", [1, R(0).integers(1, 9, (1500, 1))], ids=["one", "by row"])
def test_pooled_intervals_cover_with_two_kinds_of_variance(df):
    truth = normal_effects(1500)
    X, keywords = replicated(truth, df, R(3).choice([0.4, 1.5], truth.shape))
    model = EmpiricalBayes("t", pool_variances=True).fit(X, **keywords)
    assert 0.87 < coverage(model.posterior(X, **keywords), truth) < 0.94


def test_a_variance_of_zero_is_unknown_and_not_exact(genes):
    X, scale = genes[1][:500].copy(), genes[2]["scale"][:500].copy()
    X[:20], scale[:10], scale[10:20] = 1.0, 0.0, 1e-16
    table = (
        EmpiricalBayes("t", null=0, pool_variances=True).fit(X, scale=scale).summary(X, scale=scale)
    )
    assert not table["discovery"][:20].any()
    assert_allclose(table["corrected_std_error"][:20], 1, atol=0.25)
    assert genes[3].summary([[5.0]], scale=1e-3, df=4)["corrected_std_error"][0] > 0.75


def test_covariates_carry_a_trend_in_the_variances():
    level = R(4).normal(size=(800, 1))
    X, keywords = replicated(normal_effects(800), 2, np.exp(level))
    keywords["covariates"] = level
    table = EmpiricalBayes("t", pool_variances=True).fit(X, **keywords).summary(X, **keywords)
    assert np.std(np.log(table["corrected_std_error"]) - level[:, 0]) < 0.2


def test_pooling_follows_the_units_and_the_weights(genes):
    X, scale, weights = genes[1][:200], genes[2]["scale"][:200], R(0).integers(0, 3, 200)
    model = EmpiricalBayes("t", null=0, pool_variances=True)
    expected = model.fit_transform(X, sample_weight=weights, scale=scale)
    model.fit(1e5 * X.repeat(weights, 0), scale=1e5 * scale.repeat(weights, 0))
    assert_allclose(model.transform(1e5 * X, scale=1e5 * scale) / 1e5, expected, atol=1e-4)


@pytest.mark.parametrize(("loc", "inflation"), [(0.0, 1.3), (0.5, 0.7)])
def test_empirical_null_finds_what_the_known_null_finds(loc, inflation):
    truth, scale = sparse_effects(5000, share=0.1), R(2).lognormal(0, 0.3, (5000, 1))
    known = R(3).normal(truth, scale)
    X, stated = known + loc * scale / inflation, scale / inflation
    model = EmpiricalBayes(null=0, empirical_null=True).fit(X, scale=stated)
    assert_allclose([model.null_loc_[0], model.null_scale_[0]], [loc, inflation], atol=0.07)
    assert false_share(model, X, truth, scale=stated) < 0.07
    best = EmpiricalBayes(null=0).fit(known, scale=scale).discoveries(known, scale=scale)
    assert model.discoveries(X, scale=stated).sum() > 0.85 * best.sum()
    draws = model.sample(5000, 0, scale=stated)
    assert stats.ks_2samp((draws / stated)[:, 0], (X / stated)[:, 0]).statistic < 0.04


def test_empirical_null_of_pooled_rows(genes):
    _, X, keywords, _ = genes
    model = EmpiricalBayes("t", null=0, pool_variances=True, empirical_null=True)
    expected = model.fit(X, **keywords).discoveries(X, **keywords)
    keywords = keywords | {"scale": keywords["scale"] / 1.4}
    assert model.fit(X, **keywords).null_scale_[0] == pytest.approx(1.4, abs=0.1)
    assert (model.discoveries(X, **keywords) != expected).sum() <= 2
    assert stats.ks_2samp(model.sample(3000, 0, **keywords)[:, 0], X[:, 0]).statistic < 0.05


def test_empirical_null_learns_the_correlation_of_the_errors_through_gaps():
    correlation = np.array([[1, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 1]])
    truth = sparse_effects(3000, share=0.1) * [1, 1, 1]
    X = truth + R(0).multivariate_normal(np.zeros(3), correlation, 3000) * [1, 1.3, 0.8]
    X[R(1).random(X.shape) < 0.1] = np.nan
    model = EmpiricalBayes(null=0, empirical_null=True).fit(X)
    assert_allclose(model.null_correlation_, correlation, atol=0.08)
    assert_allclose(model.null_scale_, [1, 1.3, 0.8], rtol=0.08)
    assert false_share(model, X, truth) < 0.08


@pytest.mark.parametrize(("loc", "scale"), [(0, 0.75), (0.5, 1)])
def test_a_null_that_is_clearly_off_warns(loc, scale):
    X = loc + scale * R(0).normal(sparse_effects(3000, share=0.05))
    with pytest.warns(MisfitWarning, match="empirical_null=True"):
        EmpiricalBayes(null=0).fit(X)


def test_an_empirical_null_of_mostly_effects_warns():
    with pytest.warns(MisfitWarning, match="nine rows in ten"):
        EmpiricalBayes(null=0, empirical_null=True).fit(
            R(0).normal(R(1).choice([-3, 0, 3], (900, 1)))
        )


NOISE = normal_effects(300)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({"pool_variances": True}, NOISE, "needs family='t'"),
        ({"family": "t", "pool_variances": True}, NOISE, "own estimated standard error"),
        ({"family": "t", "pool_variances": True, "smoothing": 0}, NOISE, "smooth prior"),
        ({"empirical_null": True}, NOISE, "as in null=0"),
        ({"empirical_null": True, "null": 1, "family": "poisson"}, NOISE, "'normal' or 't'"),
        ({"empirical_null": True, "null": 0}, NOISE[:50], "at least 200"),
        ({"empirical_null": True, "null": 0}, NOISE * (NOISE > 0.3), "one and the same z-value"),
        ({"empirical_null": True, "null": 0}, NOISE * [1, 1], "follow from those of the others"),
    ],
)
def test_refusals(options, X, message):
    with pytest.raises(ValueError, match=message):
        EmpiricalBayes(**options).fit(X)


def test_the_rows_are_left_as_they_were(genes):
    X, scale = genes[1][:400].copy(), genes[2]["scale"][:400].copy()
    EmpiricalBayes("t", null=0, pool_variances=True, empirical_null=True).fit_transform(
        X, scale=scale
    )
    assert_array_equal([X, scale], [genes[1][:400], genes[2]["scale"][:400]])
