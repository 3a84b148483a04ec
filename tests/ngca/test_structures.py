"""The searches for groups and for outliers, outlier scores, and a share as `n_components`."""

import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from skdensity import SparseNGCA
from skdensity._core.runtime import progress
from skdensity.ngca import FewRowsWarning, NoSignalWarning
from skdensity.ngca._structures.finder import ClusterFinder, OutlierFinder
from skdensity.ngca._structures.tails import log_beta_tail
from skdensity.ngca._structures.tied_mixture import MIN_WITHIN, fit_tied_mixtures
from skdensity.ngca._whitening import whiten

from ..stored_kinds import CRABS
from ..stored_models import FOLDER
from .samples import error, with_noise

TRIANGLE = 5 * np.array([[0, 0], [1, 0], [0.5, 0.87]])
NOISES = {
    "t(3)": lambda rng, shape: rng.standard_t(3, shape),
    "lognormal": lambda rng, shape: rng.lognormal(size=shape),
    "counts": lambda rng, shape: 1.0 * rng.poisson(1.5, shape),
    "wild rows": lambda rng, shape: rng.normal(
        0, 1 + 30 * (rng.random((shape[0], 1)) < 0.02), shape
    ),
}


def fit(X, structure, *arguments, **settings):
    return SparseNGCA(*arguments, structure=structure, n_stages=1, random_state=0, **settings).fit(
        X
    )


def groups(noise, shape=(800, 8)):
    rng = np.random.default_rng(200)
    X = NOISES[noise](rng, shape)
    X[:, :2] = rng.normal(rng.choice(TRIANGLE, shape[0])) / 2.3
    return X


def shifted(shape, count, shift):
    X = np.random.default_rng(200).standard_normal(shape)
    X[np.arange(count), np.arange(count) % 2] += shift
    return X


@pytest.mark.parametrize("noise", NOISES)
def test_groups_are_found_and_counted_whatever_the_noise(noise):
    model = fit(groups(noise), "clusters")
    assert model.n_components_ == model.n_significant_ == 2
    assert error(model.components_) < 0.05


@pytest.mark.parametrize("noise", NOISES)
def test_skew_tails_and_steps_are_not_groups(noise):
    rng = np.random.default_rng(200)
    samples = [NOISES[noise](rng, (200, 4)) for _ in range(4)]
    finders = [ClusterFinder(X, *whiten(X), 0.05, rng, progress(0)) for X in samples]
    assert sum(finder.count_significant() for finder in finders) <= 1


def test_without_groups_the_fit_warns_and_shows_the_principal_component():
    rng = np.random.default_rng(200)
    factor = rng.standard_normal(400)
    with pytest.warns(NoSignalWarning, match="groups"):
        model = fit(X := rng.normal(factor[:, None], 0.5, (400, 5)), "clusters")
    assert abs(np.corrcoef(model.transform(X)[:, 0], factor)[0, 1]) > 0.9


@pytest.mark.parametrize("settings", [{"refine": False}, {"whiten": False, "tol": 0.05}], ids=str)
def test_the_relaxation_is_not_drawn_to_heavy_tails(settings):
    assert error(fit(groups("t(3)", (800, 4)), "clusters", 2, **settings).components_) < 0.1


@pytest.mark.parametrize("structure", ["clusters", "outliers"])
def test_scores_are_white_and_the_units_do_not_matter(structure):
    X = groups("t(3)", (300, 4))
    Y = np.column_stack([(X + 7) * [1e-8, 1e8, 3, 1], np.ones(300)])
    model, other = fit(X, structure, 3), fit(Y, structure, 3)
    np.testing.assert_allclose(np.cov(model.transform(X).T, bias=True), np.eye(3), atol=1e-8)
    np.testing.assert_allclose(other.transform(Y), model.transform(X), atol=1e-4)
    np.testing.assert_allclose(other.outlier_scores(Y), model.outlier_scores(X), atol=1e-3)


@pytest.mark.parametrize("structure", ["clusters", "outliers"])
def test_the_density_integrates_to_one(structure):
    X = groups("t(3)", (300, 3))[:, 1:] * [2, 0.3]
    X[:3, 1] += 5
    knots, step = np.linspace(-9, 9, 300, retstep=True)
    grid = np.array(np.meshgrid(np.sinh(knots), np.sinh(knots))).reshape(2, -1).T
    areas = np.outer(np.cosh(knots), np.cosh(knots)).ravel() * step**2
    assert np.exp(fit(X, structure, 2).score_samples(grid)) @ areas == pytest.approx(1, abs=5e-3)


def test_the_gain_of_a_tied_mixture_is_its_likelihood():
    white = whiten(groups("t(3)", (200, 3)))[0]
    start = np.eye(2)[:, 1 * (white[:, 0] > 0.3)]
    (mixture,) = fit_tied_mixtures(white.T, start[None], np.array([3]), 1, balance=0)
    shares = start.mean(axis=1)
    within = np.eye(3) - (1 - MIN_WITHIN) * (mixture.means.T * shares) @ mixture.means
    density = shares @ [stats.multivariate_normal(m, within).pdf(white) for m in mixture.means]
    expected = np.log(density).mean() - stats.norm.logpdf(white).sum(axis=1).mean()
    assert mixture.gain == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("shape", "count", "shift"), [((600, 20), 24, 7), ((120, 30), 4, 12)])
def test_shifted_rows_get_their_directions_and_the_highest_scores(shape, count, shift):
    X = shifted(shape, count, shift)
    model = fit(X, "outliers")
    scores = model.outlier_scores(X)
    assert model.n_components_ == 2
    assert scores[:count].min() > max(scores[count:].max(), 3)
    assert np.mean(scores[count:] > 3) < 0.005


def test_new_normal_rows_rarely_pass_the_cut_off_even_with_three_rows_per_column():
    rng = np.random.default_rng(200)
    with pytest.warns(NoSignalWarning, match="outliers"):
        model = fit(X := rng.standard_normal((60, 20)), "outliers")
    assert model.outlier_scores(X).max() < 3
    new = rng.standard_normal((20_000, 20))
    assert np.mean(model.outlier_scores(new) > 3) < 0.003
    assert np.all(np.diff(model.outlier_scores(new[0] * np.logspace(1, 100, 20)[:, None])) > 0)


def test_the_test_of_outliers_keeps_its_level():
    rng = np.random.default_rng(200)
    samples = (whiten(rng.standard_normal((30, 3)))[0] for _ in range(60))
    alarms = sum(OutlierFinder(z, 0.3, rng, progress(0)).count_significant() > 0 for z in samples)
    assert 0 < alarms <= stats.binom.ppf(0.99, 60, 0.3)


def test_rows_that_are_far_from_normal_are_not_mostly_outliers():
    X = np.random.default_rng(200).lognormal(0, 1.5, (300, 5))
    assert np.mean(fit(X, "outliers").outlier_scores(X) > 3) < 0.15


@pytest.mark.parametrize("odds", [0.01, 0.3, 5.0, 1e4])
def test_the_log_tail_matches_quadrature_where_the_tail_underflows(odds):
    start = stats.betaprime.logpdf(odds, 10, 500)
    rest = integrate.quad(
        lambda x: np.exp(stats.betaprime.logpdf(x, 10, 500) - start), odds, 9 * odds
    )
    assert log_beta_tail(np.array(odds), 10, 500) == pytest.approx(
        start + np.log(rest[0]), abs=1e-3
    )


def test_a_pickle_from_before_structure_scores_outliers():
    model = pickle.loads((FOLDER / "format_1" / "ngca.pickle").read_bytes())
    X = CRABS.copy()
    X.iloc[7, 1] += 8
    scores = model.outlier_scores(X)
    assert model.structure == "any"
    assert np.flatnonzero(scores > 5).tolist() == [7]


def test_a_share_keeps_the_fewest_components_that_hold_it():
    rng = np.random.default_rng(200)
    signal = np.column_stack([rng.normal(rng.choice([-5, 5], 500)), rng.random(500)])
    X = with_noise(signal, 3, rng)
    most, nearly_all = fit(X, "any", 0.7), fit(X, "any", 0.99)
    assert (most.n_components_, nearly_all.n_components_) == (1, 2)
    assert 0.7 < nearly_all.non_gaussianity_[0] / nearly_all.non_gaussianity_.sum() < 0.99
    np.testing.assert_allclose(most.components_, nearly_all.components_[:1], rtol=1e-12)
    assert fit(groups("t(3)", (300, 3)), "clusters", 0.3).n_components_ == 1


@pytest.mark.filterwarnings("ignore::skdensity.ngca.NoSignalWarning")
@pytest.mark.parametrize(("structure", "needed"), [("clusters", 20), ("outliers", 3)])
def test_each_structure_has_its_own_least_rows(structure, needed):
    with pytest.warns(FewRowsWarning, match=f"{needed} rows or more"):
        fit(shifted((4 * needed - 1, 4), 0, 0), structure)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"structure": "groups"}, "structure must be one of"),
        ({"structure": "clusters", "init": "random"}, "use structure='any'"),
        ({"n_components": 1.0}, "strictly between 0 and 1"),
    ],
    ids=str,
)
def test_bad_parameters_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SparseNGCA(**settings).fit(CRABS)
