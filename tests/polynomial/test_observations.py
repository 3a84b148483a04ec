"""Weights, intervals, histograms, and the summaries that stand for large data."""

import numpy as np
import pytest
import sklearn
from scipy import stats
from sklearn.model_selection import GridSearchCV

from skdensity import PolyBaseDensity
from skdensity.polynomial._model.observations import Observations

from .densities import density, integrals, skewed_and_bimodal

X = skewed_and_bimodal()


def test_weights_equal_repetition_and_removal():
    counts = np.random.default_rng(0).integers(0, 4, len(X))
    weighted = PolyBaseDensity(max_degree=6, criterion="bic").fit(X, sample_weight=counts)
    repeated = PolyBaseDensity(max_degree=6, criterion="bic").fit(np.repeat(X, counts, 0)[::-1])
    np.testing.assert_array_equal(weighted.score_samples(X), repeated.score_samples(X))
    assert weighted.bic(X, counts) == pytest.approx(repeated.bic(np.repeat(X, counts, 0)))


def test_normalised_weights_warn_only_where_they_decide_the_degree():
    with pytest.warns(UserWarning, match="sum to 1, and AIC"):
        PolyBaseDensity(max_degree=2).fit(X, sample_weight=1 / len(X))
    shares = PolyBaseDensity(4).fit(X, sample_weight=1 / len(X))
    assert shares.log_likelihood_ == pytest.approx(PolyBaseDensity(4).fit(X).score(X))


def test_a_row_of_zero_weight_may_lie_outside_the_support():
    data, weights = np.vstack([X, [[-5.0]]]), np.append(np.ones(len(X)), 0)
    model = PolyBaseDensity(2, base="exponential").fit(data, sample_weight=weights)
    assert model.score(data, sample_weight=weights) == pytest.approx(model.score(X))


def test_summary_keeps_four_moments_and_the_extremes():
    values = np.random.default_rng(0).standard_t(3, 50_000)
    summary = Observations.collect(values).summary(200)
    assert 100 < len(summary) <= 202
    for power in range(4):
        assert summary.counts @ summary.values**power == pytest.approx((values**power).sum())
    assert summary.values[[0, -1]].tolist() == [values.min(), values.max()]


@pytest.mark.parametrize("kind", ["exact", "censored", "intervals"])
def test_large_fit_is_that_of_all_the_rows(kind):
    lower = skewed_and_bimodal(12_000)
    limit = np.random.default_rng(1).uniform(0.1, 12, lower.shape)
    upper = {"exact": None, "censored": np.where(lower > limit, np.inf, lower)}.get(
        kind, lower + limit / 10
    )
    lower = np.minimum(lower, limit) if kind == "censored" else lower
    model = PolyBaseDensity(6).fit(lower, upper=upper)
    assert model.score(lower, upper=upper) * len(lower) == pytest.approx(model.log_likelihood_)

    def plain(loc, scale):
        fixed = PolyBaseDensity(6, loc=loc, scale=scale, solver="ipm")
        return fixed.fit(lower, upper=upper).log_likelihood_

    loc, scale = model.loc_[0], model.scale_[0]
    assert plain(loc, scale) == pytest.approx(model.log_likelihood_, abs=1e-4)
    for step in (-0.003, 0.003):
        assert max(plain(loc + step, scale), plain(loc, scale + step)) < model.log_likelihood_


def test_censored_exponential_has_its_closed_form():
    times = np.minimum(X, 4.0)
    upper = np.where(X > 4, np.inf, X)
    model = PolyBaseDensity(0, base="exponential").fit(times, upper=upper[:, 0])
    assert model.scale_[0] == pytest.approx(times.sum() / (X <= 4).sum(), rel=1e-6)


def test_censored_normal_matches_scipy():
    lower, upper = np.floor(X[:, 0]), np.ceil(X[:, 0])
    lower[::2] = upper[::2] = X[::2, 0]
    upper[lower > 5], lower[upper < 1.5] = np.inf, -np.inf
    model = PolyBaseDensity(0).fit(lower[:, None], upper=upper)
    expected = stats.norm.fit(stats.CensoredData(interval=np.column_stack([lower, upper])))
    np.testing.assert_allclose([model.loc_[0], model.scale_[0]], expected, rtol=1e-4)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"base": "lognormal"},
        {"base": "exponential", "shape": "unimodal"},
        {"base": "uniform"},
        {"base": "uniform", "boundary": "zero"},
    ],
    ids=str,
)
def test_histogram_likelihood_is_that_of_the_bins(parameters):
    counts, edges = np.histogram(X, 20)
    model = PolyBaseDensity(6, **parameters).fit_histogram(counts, edges)
    fine = np.linspace(edges[0], edges[-1], 20 * 16 + 1)
    masses = integrals(lambda x: density(model, x), fine).reshape(20, -1).sum(axis=1)
    assert model.log_likelihood_ == pytest.approx(counts @ np.log(masses), abs=1e-6)
    np.testing.assert_allclose(
        model.score_samples(edges[:-1, None], upper=edges[1:]), np.log(masses), atol=1e-7
    )
    by_rows = PolyBaseDensity(6, **parameters)
    by_rows.fit(np.repeat(edges[:-1], counts)[:, None], upper=np.repeat(edges[1:], counts))
    assert by_rows.log_likelihood_ == model.log_likelihood_


@pytest.mark.parametrize("width", [1e-4, 1e-11])
def test_narrow_intervals_act_as_exact_values(width):
    exact = PolyBaseDensity(4).fit(X)
    narrow = PolyBaseDensity(4).fit(X - width / 2, upper=X + width / 2)
    assert narrow.log_likelihood_ - len(X) * np.log(width) == pytest.approx(
        exact.log_likelihood_, abs=1e-2
    )
    np.testing.assert_allclose(narrow.transform(X), exact.transform(X), atol=1e-6)


def test_an_estimated_end_makes_room_for_censored_rows():
    data = np.random.default_rng(0).random((2000, 1))
    model = PolyBaseDensity(0, base="uniform", support=(0, None))
    model.fit(np.minimum(data, 0.5), upper=np.where(data > 0.5, np.inf, data))
    assert model.support_[0, 1] == pytest.approx(0.5 / np.mean(data <= 0.5), rel=1e-6)


def test_upper_reaches_the_score_with_routing_and_is_missed_aloud_without():
    lower, upper = np.minimum(X, 6), np.where(X > 6, np.inf, X)[:, 0]
    search = GridSearchCV(
        PolyBaseDensity(), {"degree": [2]}, cv=[(np.arange(200), np.arange(200, 300))]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(lower, upper=upper)
    model = PolyBaseDensity(2).fit(lower[:200], upper=upper[:200])
    assert search.best_score_ == pytest.approx(model.score(lower[200:], upper=upper[200:]))
    with pytest.warns(UserWarning, match="metadata routing"):
        model.score(lower)


@pytest.mark.parametrize("base", ["normal", "exponential", "lognormal", "uniform"])
@pytest.mark.parametrize("far", [9999.0, 1e30])
def test_a_huge_upper_end_fits_as_an_infinite_one(base, far):
    rng = np.random.default_rng(5)
    times, limits = rng.gamma(3, size=(2, 600, 1))
    seen = np.minimum(times, limits)
    finite, infinite = (
        PolyBaseDensity(4, base=base).fit(seen, upper=np.where(times > limits, end, times))
        for end in (far, np.inf)
    )
    assert finite.log_likelihood_ == pytest.approx(infinite.log_likelihood_, abs=1e-3)
    assert finite.scale_ == pytest.approx(infinite.scale_, rel=1e-2)
