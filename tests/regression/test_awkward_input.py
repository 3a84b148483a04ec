"""Awkward input ends in a sound answer, or in a message with the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from skdensity import DensityRegressor
from skdensity.exceptions import (
    ColumnTypeWarning,
    DegenerateColumnWarning,
    ExtrapolationWarning,
    FewRowsWarning,
    MisfitWarning,
)
from skdensity.regression._near_copies import near_copies

from .conftest import simulate

X, Y = simulate("spread", 150)
NEW, NEW_Y = simulate("spread", 1000, seed=1)


def fit(X=X, y=Y, sample_weight=None, **settings):
    return DensityRegressor(random_state=0, **settings).fit(X, y, sample_weight)


def coverage(model, X=NEW, y=NEW_Y):
    lower, upper = model.predict_interval(X)
    return np.mean((lower <= y) & (y <= upper))


@pytest.fixture(scope="module")
def plain():
    return fit()


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.ExtrapolationWarning")
def test_ten_rows_give_honest_intervals():
    covered = [coverage(fit(X[k : k + 10], Y[k : k + 10])) for k in range(0, 100, 10)]
    assert 0.8 < np.mean(covered) < 0.97


@pytest.mark.filterwarnings("ignore::skdensity.exceptions.ExtrapolationWarning")
def test_too_few_rows_get_the_plain_distribution():
    with pytest.warns(FewRowsWarning, match="features are ignored"):
        model = fit(X[:4], Y[:4])
    assert np.ptp(model.predict(NEW)) == 0


def test_a_constant_target_is_certain():
    each = fit(y=np.full(150, 2.5)).predict_distribution(NEW[:3])
    assert_array_equal([each.mean(), *each.interval(0.99), each.rvs()], 2.5)
    assert_array_equal([each.std(), 1 - each.pmf(2.5), each.cdf(2.4), each.sf(2.5)], 0)


def test_constant_features_give_the_plain_distribution():
    assert coverage(fit(np.ones((150, 2))), np.ones((1000, 2))) == pytest.approx(0.9, abs=0.05)


def test_a_target_that_a_feature_fixes():
    quantiles = fit(y=3 * X[:, 0] - 1).predict_quantiles(NEW, [0.05, 0.95])
    assert np.abs(quantiles - (3 * NEW[:, :1] - 1)).max() < 1e-3
    whole = np.round(4 * X)
    each = fit(whole, whole[:, 0] + whole[:, 1]).predict_distribution(np.round(4 * NEW))
    assert np.median(each.pmf(np.round(4 * NEW[:, :2]).sum(axis=1))) > 0.97


def test_a_flag_gets_its_chance():
    each = fit(y=Y > 0).predict_distribution([[-0.9, 0, 0], [0.9, 0, 0]])
    assert_allclose(each.mean(), each.pmf(1))
    assert_allclose(each.mean(), [0, 1], atol=0.1)


def test_one_wild_target_is_left_out_unless_there_is_a_support(plain):
    rows, wild = np.vstack([X, NEW[:1]]), np.r_[Y, 1e6]
    with pytest.warns(MisfitWarning, match="1e[+]06 at position 150"):
        assert_allclose(fit(rows, wild).predict(NEW), plain.predict(NEW))
    kept = fit(rows, wild, support=(None, None))
    assert coverage(kept) == pytest.approx(0.9, abs=0.06)
    assert np.abs(kept.predict_quantiles(NEW, 0.5)[:, 0] - 2 * NEW[:, 0]).mean() < 0.3


def test_one_wild_feature_moves_the_others_little(plain):
    wild = X.copy()
    wild[0, 0] = 1e9
    assert np.abs(fit(wild).predict(NEW) - plain.predict(NEW)).mean() < 0.15


def test_copies_of_rows_do_not_narrow_the_intervals(plain):
    thrice = fit(np.tile(X, (3, 1)), np.tile(Y, 3))
    assert coverage(thrice) == pytest.approx(coverage(plain), abs=0.02)


def test_rows_that_share_their_features_do_not_give_their_targets_away():
    rng = np.random.default_rng(0)
    cells, new = rng.integers(2, size=(2, 400, 3))
    y, new_y = (rng.poisson(1 + 2 * each[:, 0]) for each in (cells, new))
    truth = np.mean(new_y * np.log(1 + 2 * new[:, 0]) - 1 - 2 * new[:, 0])
    truth -= np.mean([np.log(np.arange(1, k + 1)).sum() for k in new_y])
    assert fit(cells, y).score_samples(new, new_y).mean() > truth - 0.04


def test_weights_repeat_and_remove_rows():
    weights = np.random.default_rng(0).integers(3, size=150)
    repeated = fit(X.repeat(weights, axis=0), Y.repeat(weights))
    assert_allclose(fit(sample_weight=weights).predict(NEW), repeated.predict(NEW))


def test_units_do_not_matter(plain):
    scaled = fit(X * [1e-9, 1, 1e12], Y * 1e20).predict(NEW * [1e-9, 1, 1e12]) / 1e20
    assert_allclose(scaled, plain.predict(NEW), atol=0.01)


def test_an_identifier_is_ignored(plain):
    named, new = (pd.DataFrame(rows, columns=list("abc")) for rows in (X, NEW))
    with pytest.warns(DegenerateColumnWarning, match="'id'"):
        model = fit(named.assign(id=[f"row {k}" for k in range(150)]))
    assert_allclose(model.predict(new.assign(id="new")), plain.predict(NEW))


def test_a_new_label_or_gap_widens_the_distribution():
    shop = np.array(["north", "south", "east"])[np.arange(150) % 3]
    table = {"shop": shop, "size": X[:, 0]}
    y = 0.3 * Y + 3 * (np.arange(150) % 3) + 3 * X[:, 0]
    model = fit(pd.DataFrame(table), y)
    new = pd.DataFrame({"shop": ["south", "west", "south"], "size": [0, 0, np.nan]})
    with pytest.warns(ExtrapolationWarning, match="1 of column 'shop', 1 of column 'size'"):
        lower, upper = model.predict_interval(new)
    assert upper[0] - lower[0] < 1.2
    assert (lower[1:] < [0.3, 0.5]).all()
    assert (upper[1:] > [5.7, 5.5]).all()
    # Neither the library nor the spelling matters.
    table["shop"] = np.array(["c", "b", "a"])[np.arange(150) % 3]
    for make in (pl.DataFrame, pa.table):
        found = fit(make(table), y).predict_interval(make({"shop": ["b"], "size": [0.0]}))
        assert_allclose(np.ravel(found), [lower[0], upper[0]])


def test_far_features_are_held_and_named(plain):
    with pytest.warns(ExtrapolationWarning, match="2 of column 0.*far outside"):
        near, far, farthest = plain.predict([[1.5, 0, 0], [50, 0, 0], [1e300, 0, 0]])
    assert 2 < near < far == farthest < 5


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=(560, 300))
    y = 3 * wide[:, 7] + rng.normal(size=560)
    model = fit(wide[:60], y[:60])
    with pytest.warns(ExtrapolationWarning):
        found = coverage(model, wide[60:], y[60:]), model.score(wide[60:], y[60:])
    assert 0.8 < found[0] < 0.99
    assert found[1] > 0.6


def test_the_arrays_are_not_changed():
    rows, y, weights = X.copy(), Y.copy(), np.linspace(0, 1, 150)
    for array in (rows, y, weights):
        array.flags.writeable = False
    assert np.isfinite(fit(rows, y, weights).score_samples(rows, y)).all()


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        (np.r_[Y[1:], np.nan], {}, "NaN or infinity in 1 row.*position 149.*Drop"),
        (np.c_[Y, Y], {}, "one target.*AutoDensity"),
        (Y[1:], {}, "150 rows and 149 targets"),
        (np.where(Y > 0, "high", "low"), {}, "y"),
        (Y, {"support": (0, None)}, "outside its support"),
        (Y, {"support": (3, 1)}, "low < high"),
        (Y, {"support": 5}, "a pair"),
        (Y, {"target_type": "count"}, "target_type must be one of"),
        (Y, {"cv": 1}, "cv must be an integer of at least 2"),
        (Y, {"cv": []}, "cv gives no split"),
        (Y, {"estimator": "forest"}, "estimator must be"),
        (Y, {"estimator": []}, "estimator must be"),
    ],
)
def test_refusals(y, settings, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, **settings)


def test_levels_are_checked_and_keep_their_order(plain):
    with pytest.raises(ValueError, match="levels from 0 to 1"):
        plain.predict_quantiles(NEW, [5, 95])
    with pytest.raises(ValueError, match="level must be"):
        plain.predict_interval(NEW, 90)
    high, low = plain.predict_quantiles(NEW, [0.95, 0.05]).T
    assert_allclose((low, high), plain.predict_interval(NEW))


def test_a_given_support_holds():
    share = 1 / (1 + np.exp(-2 * Y))
    model = fit(y=share, support=(0, 1))
    ends = model.predict_quantiles(NEW, [1e-6, 1 - 1e-6])
    assert 0 <= ends.min() < ends.max() <= 1
    assert model.score_samples(NEW[:1], [1.01]) == -np.inf


def test_large_whole_weights_are_named_as_the_cause_of_ties():
    people = np.random.default_rng(0).integers(1000, 90_000, 60)
    with pytest.warns(ColumnTypeWarning, match="For relative weights"):
        fit(X[:60, :1], Y[:60], people)
    assert coverage(fit(X[:60], Y[:60], people / people.sum())) > 0.8


def test_a_few_exact_zeros_are_a_point_mass():
    model = fit(y=np.r_[0, 0, 0, np.exp(Y[3:] / 2)])
    assert model.point_masses_.tolist() == [0]
    assert model.predict_distribution(NEW).pmf(0).mean() == pytest.approx(0.02, abs=0.01)


@pytest.mark.parametrize("difference", ["digits", "serial number", "seconds"])
def test_near_copies_stay_in_one_fold(difference):
    rng = np.random.default_rng(0)
    twice = pd.DataFrame(np.vstack([X, X.astype("f4") if difference == "digits" else X]))
    new = pd.DataFrame(NEW)
    if difference == "serial number":
        twice[3], new[3] = rng.permutation(300), rng.integers(300, size=1000)
    if difference == "seconds":
        seconds = np.r_[np.tile(rng.integers(10**7, size=150), 2), rng.integers(10**7, size=1000)]
        seconds[150:300] += 2
        twice[3], new[3] = np.split(pd.to_datetime(seconds, unit="s").to_numpy(), [300])
    assert coverage(fit(twice, np.tile(Y, 2)), new) == pytest.approx(0.9, abs=0.06)
    with pytest.warns(MisfitWarning, match="a near copy"):
        fit(twice, np.tile(Y, 2), cv=KFold(2))


def test_rows_that_tie_by_chance_are_not_near_copies():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows = np.c_[rng.normal(size=500), rng.integers(3, size=(500, seed % 4))]
        assert near_copies(rows, rng.poisson(2, 500) * 1.0) is None
        assert near_copies(rows.round(2), rng.normal(size=500).round(2)) is None


def test_rare_claims_can_exceed_those_that_were_seen():
    y = np.r_[np.random.default_rng(0).lognormal(7, 1, 5).round(2), np.zeros(145)]
    model = fit(y=y)
    assert (model.target_type_, model.support_) == ("mixed", (0, np.inf))
    assert model.predict_distribution(NEW).sf(y.max()).mean() > 0.002


def test_a_falling_count_has_no_top():
    assert fit(np.ones((300, 1)), np.repeat([1, 2, 3, 4], [155, 104, 29, 12])).support_ == (
        1,
        np.inf,
    )


def test_a_rare_kind_of_row_is_not_wild_and_a_lost_label_is_named():
    kinds = pd.DataFrame({"kind": ["parcel"] * 396 + ["freight"] * 4})
    y = np.where(kinds.kind == "parcel", 5, 200) * np.random.default_rng(0).lognormal(0, 0.15, 400)
    assert fit(kinds, y).predict_quantiles(kinds[-1:], 0.5) == pytest.approx(200, rel=0.3)
    with pytest.warns(MisfitWarning, match="1 wild"):
        model = fit(kinds[:397], y[:397])
    with pytest.warns(ExtrapolationWarning, match="column 'kind'"):
        model.predict(kinds[-1:])
