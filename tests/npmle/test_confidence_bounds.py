"""Bounds on posterior means, against published ones, the truth, and another solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skdensity import KieferWolfowitzNPMLE
from skdensity._likelihoods import FamilySettings, find_family
from skdensity.exceptions import MisfitWarning
from skdensity.npmle._bounds.confidence_sets import pointwise_error_rate

from ..stored_family import Waiting

RNG = np.random.default_rng(0)
ERRORS = RNG.lognormal(0, 0.7, 2000)
ESTIMATES = RNG.normal(RNG.normal(size=2000), ERRORS)[:, None]
COUNTS = RNG.poisson(RNG.gamma(2, 1, (2000, 1)))


def bounds(X, rows, level=0.95, parameters=None, **keywords):
    model = KieferWolfowitzNPMLE(**(parameters or {})).fit(X, **keywords)
    return np.hstack(model.confidence_bounds(X, rows=rows, level=level, **keywords))


def test_published_bounds_of_lord_and_cressie(external_table):
    table = external_table("test_scores")
    rows = np.flatnonzero(table["lower"].notna())[::3]
    keywords = {"sample_weight": table["students"], "trials": 20}
    found = bounds(table[["correct"]], rows, parameters={"family": "binomial"}, **keywords)
    assert_allclose(found, table[["lower", "upper"]].to_numpy()[rows], atol=0.003)


def test_bounds_hold_the_conjugate_means_and_are_far_narrower_than_the_posterior():
    lower, upper = bounds(ESTIMATES, range(3), scale=ERRORS).T
    shrinkage = 1 / (1 + ERRORS[:3] ** 2)
    assert (lower < shrinkage * ESTIMATES[:3, 0]).all()
    assert (upper > shrinkage * ESTIMATES[:3, 0]).all()
    assert np.median((upper - lower) / (3.92 * np.sqrt(1 - shrinkage))) < 0.4
    rows = [np.flatnonzero(count == COUNTS)[0] for count in (0, 2, 5)]
    lower, upper = bounds(COUNTS, rows, parameters={"family": "poisson"}).T
    assert (lower < [1, 2, 3.5]).all()
    assert (upper > [1, 2, 3.5]).all()
    assert upper[0] - lower[0] < 0.6


@pytest.mark.parametrize(
    ("family", "X", "keywords"),
    [("normal", ESTIMATES[:200], {"scale": 1.0}), ("poisson", COUNTS, {})],
)
def test_the_solvers_agree(family, X, keywords):
    model = KieferWolfowitzNPMLE(family).fit(X, **keywords)
    found = [
        model.set_params(solver=solver).confidence_bounds(X, rows=[0], **keywords)
        for solver in ("auto", "cvxpy")
    ]
    assert_allclose(*found, atol=1e-3)


def test_units_levels_limits_and_weights():
    rows = np.flatnonzero(np.abs(ERRORS - 1) < 0.3)[:300]
    X, scale = ESTIMATES[rows], ERRORS[rows]
    usual = bounds(X, [0, -1], scale=scale)
    moved = bounds(1e3 + 1e-4 * X, [0, 299], scale=1e-4 * scale)
    assert_allclose((moved - 1e3) / 1e-4, usual, atol=1e-3)
    assert (np.diff(bounds(X, [0, -1], 0.5, scale=scale)) < np.diff(usual)).all()
    lowest = [X.argmin()]
    assert bounds(X, lowest, scale=scale).min() < -2
    assert bounds(X, lowest, parameters={"bounds": (-2, None)}, scale=scale).min() >= -2
    weights = np.arange(300) % 3
    repeated = np.repeat(np.arange(300), weights)
    with pytest.warns(MisfitWarning, match="rejects every prior"):
        bounds(X, [1], scale=scale, sample_weight=1000 * weights)
    assert_allclose(
        bounds(X, [1], scale=scale, sample_weight=weights),
        bounds(X[repeated], [0], scale=scale[repeated]),
        atol=1e-5,
    )


def test_all_counts_zero_bound_the_rate_by_the_rule_of_three():
    ((lower, upper),) = np.unique(
        bounds(np.zeros((100, 1)), None, 0.95, {"family": "poisson"}), axis=0
    )
    assert lower == pytest.approx(0, abs=1e-5)
    assert 3 / 100 < upper < 10 / 100


def test_a_mean_that_far_mass_can_move_at_will_has_no_upper_bound():
    exposure = np.r_[0.0, np.ones(199)]
    X = COUNTS[:200] * (exposure[:, None] > 0)
    found = bounds(X, [0, 1], parameters={"family": "poisson"}, exposure=exposure)
    assert found[0, 1] == np.inf
    assert 1 < found[0, 0] < 2
    assert np.isfinite(found[1]).all()


@pytest.mark.parametrize("n_rows", [3, 30, 1000])
@pytest.mark.parametrize("error_rate", [0.05, 0.5])
def test_the_band_holds_at_all_ranks_at_once(n_rows, error_rate):
    ranks, tail = np.arange(1, n_rows + 1), pointwise_error_rate(n_rows, error_rate) / 2
    limits = stats.beta(ranks, n_rows + 1 - ranks)
    samples = np.sort(np.random.default_rng(0).random((4000, n_rows)))
    missed = ((samples < limits.ppf(tail)) | (samples > limits.isf(tail))).any(axis=1).mean()
    assert error_rate / 3 < missed < error_rate + 2 * np.sqrt(error_rate / 4000)


@pytest.mark.parametrize(
    ("family", "keywords"),
    [
        ("normal", {"scale": 0.3}),
        ("t", {"scale": 0.3, "df": 2}),
        ("poisson", {"exposure": 7.0}),
        ("binomial", {"trials": 7}),
        ("variance", {"df": 3}),
    ],
)
def test_distribution_functions_match_the_draws(family, keywords):
    kind, settings = find_family(family, keywords), FamilySettings(family, 1.0, 4.0)
    X = kind.draw(np.full((20_000, 1), 0.4), settings, np.random.default_rng(0), **keywords)
    rows = kind.read(X.astype(float), settings, **keywords)
    for threshold in -0.1, 0.0, 0.3, 0.6:
        expected = np.mean(rows.to_parameters(rows.centre) <= threshold)
        assert rows.estimate_cdf(threshold, np.array([0.4])) == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize(
    ("parameters", "X", "arguments", "message"),
    [
        ({}, np.eye(2), {}, "one dimension"),
        ({"family": "precomputed"}, np.eye(2), {}, "built-in family"),
        ({"solver": "cnm"}, COUNTS[:9], {}, "set_params"),
        ({}, COUNTS[:9], {"rows": [9]}, "positions"),
        ({}, COUNTS[:9], {"rows": [0.5]}, "positions"),
        ({}, COUNTS[:9], {"level": 95}, "level"),
        ({}, np.arange(2001.0)[:, None] / 200, {}, "rows of interest"),
    ],
)
def test_refusals(parameters, X, arguments, message):
    model = KieferWolfowitzNPMLE(**parameters).fit(X)
    with pytest.raises(ValueError, match=message):
        model.confidence_bounds(X, **arguments)


def test_own_family_is_refused():
    model = KieferWolfowitzNPMLE(Waiting()).fit(COUNTS[:9] + 1, exposure=1)
    with pytest.raises(ValueError, match="built-in family"):
        model.confidence_bounds(COUNTS[:9] + 1, exposure=1)
