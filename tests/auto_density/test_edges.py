"""What must hold at the edges: wild cells, far rows, and gaps that follow a pattern."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, ndtr

from skdensity import AutoDensity
from skdensity._columns.detection import usual_range
from skdensity.exceptions import ColumnTypeWarning, DegenerateColumnWarning, MisfitWarning

OUTCOMES = {
    "count": lambda z, rng: rng.poisson(np.exp(1 + z / 2)) * 1.0,
    "measurement": lambda z, rng: 0.8 * z + 0.6 * rng.normal(size=len(z)),
    "count of a normal score": lambda z, rng: stats.poisson(3).ppf(ndtr(rng.normal(0.8 * z, 0.6))),
    "flag": lambda z, rng: 1.0 * (z + rng.normal(size=len(z)) > 0),
}


def pair(outcome, n_rows, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n_rows)
    return np.c_[z, OUTCOMES[outcome](z, rng)], rng


def fit(X, **parameters):
    return AutoDensity(random_state=0, **parameters).fit(X)


def imputed(model, z):
    return model.impute(np.c_[z, np.full(len(z), np.nan)])[:, 1]


@pytest.mark.parametrize("wild", [[10**6], [999, 999, -998]], ids=len)
@pytest.mark.parametrize(
    ("outcome", "truth"), [("count", [1.65, 2.72, 4.48]), ("measurement", [-0.8, 0, 0.8])]
)
def test_a_wild_cell_leaves_other_rows_their_means(outcome, truth, wild):
    X, _ = pair(outcome, 1000)
    X[: len(wild), 1] = wild
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ColumnTypeWarning)
        model = fit(X)
    assert_allclose(imputed(model, [-1, 0, 1]), truth, atol=0.2)
    assert model.score_samples(X).argmin() < len(wild)


def test_a_code_that_repeats_is_named():
    X, _ = pair("count", 300)
    X[:15, 1] = 999
    with pytest.warns(ColumnTypeWarning, match=r"code.*column 1 \(999\)"):
        fit(X, dependence="independent")


def test_rare_flags_and_claims_among_zeros_are_no_strays():
    for values, counts in (([0, 1], [999, 1]), ([0, 5, 6, 7, 40, 41, 900], [994, *[1] * 6])):
        low, high = usual_range(np.array(values, dtype=float), np.array(counts, dtype=float))
        assert low == 0
        assert high >= values[-2]


@pytest.mark.parametrize("dependence", ["mixture", "gaussian"])
@pytest.mark.parametrize("curve", [lambda z: z, lambda z: z + np.tanh(2 * z)], ids=["line", "bend"])
def test_beyond_the_data_a_conditional_holds_its_last_value(curve, dependence):
    rng = np.random.default_rng(0)
    z = rng.normal(size=1000)
    model = fit(np.c_[z, curve(z) + 0.3 * rng.normal(size=1000)], dependence=dependence)
    far = np.array([4, 5, 6, 8, 1e6])
    for sign in (1, -1):
        means = sign * imputed(model, sign * far)
        assert (means > curve(2.5)).all()
        assert (np.diff(means) > -1e-9).all()
    assert model.distribution(1, given={0: 8.0}).median() > curve(2.5)
    assert np.median(model.sample(100, random_state=0, given={0: 8.0})[:, 1]) > curve(2.5)


@pytest.mark.parametrize("dependence", ["mixture", "gaussian"])
@pytest.mark.parametrize("outcome", ["measurement", "flag", "count of a normal score"])
def test_gaps_that_depend_on_another_column_bias_nothing(outcome, dependence):
    X, rng = pair(outcome, 3000)
    gaps = rng.random(3000) < expit(2 * X[:, 0])
    model = fit(np.where(np.c_[0 * gaps, gaps], np.nan, X), dependence=dependence)
    # The observed cells' mean is about one standard deviation too low.
    assert imputed(model, X[gaps, 0]).mean() == pytest.approx(
        X[gaps, 1].mean(), abs=0.13 * X[:, 1].std()
    )


def test_a_curved_trend_is_followed_most_of_the_way_into_the_gaps():
    X, rng = pair("count", 3000)
    gaps = rng.random(3000) < expit(2 * X[:, 0])
    model = fit(np.where(np.c_[0 * gaps, gaps], np.nan, X), dependence="gaussian")
    seen, truth = X[~gaps, 1].mean(), X[gaps, 1].mean()
    assert 2 / 3 < (imputed(model, X[gaps, 0]).mean() - seen) / (truth - seen) < 1.1


def test_independent_columns_warn_of_such_gaps_and_of_no_others():
    X, rng = pair("count", 500)
    fit(np.where(rng.random(X.shape) < 0.3, np.nan, X), dependence="independent")
    X[rng.random(500) < expit(2 * X[:, 0]), 1] = np.nan
    with pytest.warns(MisfitWarning, match="missing in column 1 depends"):
        fit(X, dependence="independent")


def test_columns_that_no_row_has_together_are_named_and_stay_apart():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), columns=["age", "old", "new"])
    X.loc[:99, "new"], X.loc[100:, "old"] = np.nan, np.nan
    with pytest.warns(DegenerateColumnWarning, match="column 'old' with 'new'"):
        draws = fit(X).sample(200, random_state=0, missing=True)
    assert (np.isnan(draws).sum(axis=1) == 1).all()


@pytest.mark.parametrize("dependence", ["mixture", "gaussian", "independent"])
def test_rows_without_a_cell_change_nothing(dependence):
    X, _ = pair("count", 150)
    padded = fit(np.r_[X, np.full((450, 2), np.nan)], dependence=dependence)
    assert_allclose(padded.score_samples(X), fit(X, dependence=dependence).score_samples(X))
