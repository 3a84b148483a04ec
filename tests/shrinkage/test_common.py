"""Properties that every shrinkage estimator has."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold, cross_validate
from sklearn.pipeline import make_pipeline

from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

NORMAL = [JamesSteinShrinkage(), JamesSteinShrinkage(dependence="joint"), TweedieShrinkage()]
POISSON = [PoissonGammaShrinkage(), PoissonGammaShrinkage("mle"), TweedieShrinkage("poisson")]
normal = pytest.mark.parametrize("model", NORMAL, ids=repr)
poisson = pytest.mark.parametrize("model", POISSON, ids=repr)
every = pytest.mark.parametrize(
    ("model", "keyword"),
    [(model, "scale") for model in NORMAL] + [(model, "exposure") for model in POISSON],
    ids=repr,
)

_rng = np.random.default_rng(0)
NOISE = _rng.uniform(0.5, 2, size=(80, 1))
X = _rng.poisson(NOISE * _rng.choice([1, 12], size=(80, 1)) * [1, 2]).astype(float)


@every
def test_fit_reports_convergence_and_claims_no_certificate(model, keyword):
    fitted = clone(model).fit(X, **{keyword: NOISE})
    assert fitted.converged_
    assert fitted.n_iter_ > 1
    assert np.isnan(fitted.dual_gap_)


def test_a_mixture_that_does_not_settle_warns(monkeypatch):
    monkeypatch.setattr("skdensity._mixtures.splitting._TOLERANCE", 0.0)
    monkeypatch.setattr("skdensity._mixtures.splitting._FINAL_STEPS", 2)
    with pytest.warns(ConvergenceWarning, match="max_components"):
        assert not TweedieShrinkage(max_components=2).fit(X).converged_


@every
def test_weights_are_repetitions(model, keyword):
    weights = np.random.default_rng(1).integers(4, size=len(X))
    weighted = clone(model).fit(X, sample_weight=weights, **{keyword: NOISE})
    repeated = clone(model).fit(X.repeat(weights, 0), **{keyword: NOISE.repeat(weights, 0)})
    assert_allclose(
        weighted.transform(X, **{keyword: NOISE}),
        repeated.transform(X, **{keyword: NOISE}),
        rtol=1e-7,
    )
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)
    score = weighted.score(X, sample_weight=weights, **{keyword: NOISE})
    assert score * weights.sum() == pytest.approx(weighted.log_likelihood_)


@normal
def test_the_units_of_estimates_do_not_matter(model):
    units, shift = np.array([1e-8, -1e8]), np.array([1e-3, 1e9])
    plain = clone(model).fit_transform(X, scale=NOISE)
    moved = clone(model).fit_transform(X * units + shift, scale=NOISE * np.abs(units))
    assert_allclose((moved - shift) / units, plain, atol=1e-7)


@poisson
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_exposure_do_not_matter(model, unit):
    plain = clone(model).fit_transform(X, exposure=NOISE)
    assert_allclose(clone(model).fit_transform(X, exposure=NOISE * unit) * unit, plain, rtol=1e-6)


@normal
def test_scales_equal_diagonal_covariances(model):
    scale = NOISE * [1, 2]
    assert_allclose(
        clone(model).fit_transform(X, covariance=scale[:, :, None] ** 2 * np.eye(2)),
        clone(model).fit_transform(X, scale=scale),
    )


@normal
@pytest.mark.parametrize("per_cell", [False, True])
def test_errors_that_span_eight_orders_of_magnitude(model, per_cell):
    rng = np.random.default_rng(2)
    means, scale = rng.normal(size=(300, 2)), 10 ** rng.uniform(-4, 4, size=(300, 1 + per_cell))
    errors = clone(model).fit_transform(rng.normal(means, scale), scale=scale) - means
    assert np.mean(errors**2 * (1 + scale**-2)) == pytest.approx(1, abs=0.2)


@normal
@pytest.mark.parametrize("signal", [1e3, 1e6, 1e9])
def test_precise_cells_are_not_dragged_onto_a_nearly_singular_prior(model, signal):
    rng = np.random.default_rng(3)
    means = signal * rng.integers(2, size=(60, 1)) * np.ones(3)
    scale = 10 ** rng.uniform(-4, 4, size=means.shape)
    errors = clone(model).fit_transform(rng.normal(means, scale), scale=scale) - means
    assert np.mean((errors / scale) ** 2) < 1.3


@poisson
def test_rows_without_exposure_get_the_mean_rate_and_change_nothing(model):
    plain = clone(model).fit(X, exposure=NOISE)
    padded = clone(model).fit_transform(np.vstack([X, [0, 0]]), exposure=np.vstack([NOISE, 0]))
    assert_allclose(padded[:-1], plain.transform(X, exposure=NOISE), rtol=1e-3)
    assert_allclose(padded[-1], X.sum(axis=0) / NOISE.sum(), rtol=0.1)


@poisson
def test_all_counts_zero(model):
    assert_allclose(clone(model).fit(np.zeros((5, 2))).transform([[0, 3]]), 0, atol=1e-50)


@every
def test_a_keyword_cannot_be_lost(model, keyword):
    with pytest.raises(ValueError, match="metadata routing"):
        clone(model).fit(X, **{keyword: NOISE}).transform(X)


@every
def test_keywords_are_routed(model, keyword):
    with sklearn.config_context(enable_metadata_routing=True):
        piped = make_pipeline(clone(model)).fit(X, **{keyword: NOISE})
        shrunk = piped.transform(X, **{keyword: NOISE})
        scores = cross_validate(model, X, params={keyword: NOISE}, cv=KFold(2))["test_score"]
    assert_allclose(shrunk, clone(model).fit_transform(X, **{keyword: NOISE}))
    half = clone(model).fit(X[40:], **{keyword: NOISE[40:]})
    assert scores[0] == pytest.approx(half.score(X[:40], **{keyword: NOISE[:40]}))


@every
def test_frames_keep_their_labels(model, keyword):
    frame = pd.DataFrame(X, columns=["a", "b"], index=np.arange(80)[::-1])
    noise = {keyword: pd.Series(NOISE[:, 0], index=frame.index)}
    shrunk = clone(model).set_output(transform="pandas").fit_transform(frame, **noise)
    expected = clone(model).fit_transform(X, **{keyword: NOISE})
    pd.testing.assert_frame_equal(shrunk, pd.DataFrame(expected, frame.index, frame.columns))


@normal
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scale": 0}, "must be positive"),
        ({"scale": np.ones(3)}, "does not match"),
        ({"scale": 1, "covariance": np.eye(2)}, "only one"),
        ({"covariance": np.ones((2, 2))}, "positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"covariance": np.eye(3)}, "does not match"),
    ],
)
def test_bad_noise_is_refused(model, keywords, message):
    with pytest.raises(ValueError, match=message):
        clone(model).fit(X, **keywords)


@poisson
@pytest.mark.parametrize(
    ("counts", "exposure", "message"),
    [
        ([1, -2], None, "Negative"),
        ([1, 2.5], None, "whole numbers"),
        ([1, 2], [1, -1], "cannot be negative"),
        ([1, 2], [1, 0], "exposure is zero"),
        ([0, 0], 0, "zero exposure in every row"),
    ],
)
def test_bad_counts_are_refused(model, counts, exposure, message):
    with pytest.raises(ValueError, match=message):
        clone(model).fit(np.array(counts)[:, None], exposure=exposure)


@poisson
def test_shrunk_hockey_rates_predict_the_playoffs_better(model, external_table):
    table = external_table("nhl_2012")
    counts, games = table[["goals", "assists"]].to_numpy(), table[["games"]].to_numpy()

    def error(rates):
        predicted = rates * table[["playoff_games"]].to_numpy()
        return ((predicted - table[["playoff_goals", "playoff_assists"]].to_numpy()) ** 2).sum(0)

    assert (
        error(clone(model).fit_transform(counts, exposure=games)) < 0.85 * error(counts / games)
    ).all()
