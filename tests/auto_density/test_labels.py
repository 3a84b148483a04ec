"""Tables with labels and dates: against sums over all their rows, and against the truth."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from skdensity import AutoDensity
from skdensity.auto_density._fit.link_search import Relation
from skdensity.auto_density._model import links
from skdensity.auto_density._model.labels import LabelMixture
from skdensity.exceptions import ColumnTypeWarning


def homes(n_rows, seed=0):
    """A city fixes its state, a kind has its price, and only a house has a mortgage or a garden."""
    rng = np.random.default_rng(seed)
    city = rng.integers(12, size=n_rows)
    kind = np.where(rng.random(n_rows) < 0.7, city % 3, rng.integers(3, size=n_rows))
    price = np.exp(np.array([5.0, 4.0, 6.0])[kind] + 0.2 * rng.normal(size=n_rows))
    columns = {
        "city": np.array(list("abcdefghijkl"), dtype=object)[city],
        "state": np.array(list("WXYZ"), dtype=object)[city // 3],
        "kind": np.array(["flat", "room", "house"], dtype=object)[kind],
        "price": price.round(2),
        "mortgage": np.where(kind == 2, (price * rng.beta(5, 3, n_rows)).round(2), np.nan),
        "garden": np.where(kind == 2, rng.gamma(2, 50, n_rows).round(3), 0.0),
    }
    return pd.DataFrame(columns)


TABLE = homes(400)


@functools.cache
def model_of(*names):
    return AutoDensity(random_state=0).fit(TABLE[list(names or TABLE)])


@pytest.mark.parametrize("most_dense", [0, 100])
def test_messages_along_links_equal_sums_over_all_rows(most_dense, monkeypatch):
    monkeypatch.setattr(links, "_MOST_DENSE", most_dense)
    rng, sizes = np.random.default_rng(0), [2, 3, 4, 2, 3]
    codes = rng.integers(sizes, size=(30, 5)).T
    shares = [np.bincount(own) / 30 for own in codes]
    pairs = [(0, 1), (1, 2), (1, 3)]
    edges = [Relation(*pair, 0.5, False).counted(codes, np.ones(30), shares) for pair in pairs]
    chances = [rng.dirichlet(np.ones(size), 1 if size == 4 else 3) for size in sizes]
    model, weights = LabelMixture(chances, edges), np.array([[0.2], [0.3], [0.5]])
    every = np.array(list(itertools.product(*map(range, sizes)))).T
    joint = weights * chances[0][:, every[0]] * chances[4][:, every[4]]
    for (parent, child), edge in zip(pairs, edges, strict=True):
        odds = chances[child][:, None] * edge.rows(np.arange(sizes[parent]))
        joint = joint * (odds / odds.sum(axis=2, keepdims=True))[:, every[parent], every[child]]

    def total(rows):
        return joint @ ((rows[:, None] == every[..., None]) | (rows[:, None] < 0)).all(axis=0)

    holed = np.where(rng.random(codes.shape) < 0.5, -1, codes)
    log_joint = np.log(weights) + model.log_likelihood(holed)
    assert_allclose(np.exp(log_joint), total(holed))
    without = np.exp(model.without_each(holed, log_joint))
    for j, gaps in enumerate(holed < 0):
        filled = [np.where(np.arange(5)[:, None] == j, c, holed) for c in range(-1, sizes[j])]
        blank, *each = (total(rows).sum(axis=0) for rows in filled)
        assert_allclose(without[j, ~gaps], blank[~gaps])
        found = model.chances(j, holed[:, gaps], np.exp(log_joint[:, gaps]))
        assert_allclose(found, np.transpose(each)[gaps])
    given = np.array([[-1], [-1], [2], [-1], [0]])
    draws = model.draw(given, np.ones(20_000, dtype=int), rng)
    drawn = np.bincount(np.ravel_multi_index(draws, sizes), minlength=every.shape[1]) / 20_000
    expected = joint[1] * (every[2] == 2) * (every[4] == 0)
    assert_allclose(drawn, expected / expected.sum(), atol=0.012)


def test_probabilities_of_labels_sum_to_one_and_give_every_other_answer():
    model = model_of("city", "state", "kind")
    every = pd.DataFrame(itertools.product(*model.categories_), columns=model.feature_names_in_)
    scores = model.score_samples(every)
    assert logsumexp(scores) == pytest.approx(0, abs=1e-9)
    for j, name in enumerate(every):
        others = every.assign(p=np.exp(scores)).groupby([c for c in every if c != name]).p
        chances = np.exp(scores) / others.transform("sum")
        assert_allclose(np.exp(model.score_features(every)[:, j]), chances, rtol=1e-6)
        found = model.distribution(name, given=every).pmf(every[name])
        assert_allclose(found, chances, rtol=1e-6, atol=1e-12)
        best = scores == np.log(others.transform("max"))
        assert_array_equal(model.impute(every.assign(**{name: None}))[best], every[best])


def test_cell_scores_equal_two_scores_of_the_row():
    model, rows = model_of(), homes(40, seed=1)
    rows.loc[:9, "price"] *= 3
    rows = rows.mask(np.random.default_rng(0).random(rows.shape) < 0.2)
    without = np.transpose([model.score_samples(rows.assign(**{name: None})) for name in rows])
    expected = np.where(rows.isna(), np.nan, model.score_samples(rows)[:, None] - without)
    assert_allclose(model.score_features(rows), expected, atol=0.01)


def test_draws_are_a_table_like_the_real_one():
    draws = model_of().sample(4000, random_state=0, missing=True)
    assert draws.dtypes.equals(TABLE.dtypes)
    assert (draws.price == draws.price.round(2)).all()
    assert set(draws.city) == set(TABLE.city)
    assert (draws.city + draws.state).isin(TABLE.city + TABLE.state).mean() > 0.995
    assert (draws.mortgage.isna() == (draws.kind != "house")).all()
    assert ((draws.garden == 0) == (draws.kind != "house")).mean() > 0.995
    medians = [table.groupby("kind").price.median() for table in (draws, TABLE)]
    assert_allclose(*medians, rtol=0.05)
    assert model_of().sample(50, random_state=0).notna().all(axis=None)


def test_a_drawn_table_favours_round_amounts_as_the_real_one_does():
    rng = np.random.default_rng(0)
    pay = rng.normal(50_000, 10_000, 600).round(2)
    X = pd.DataFrame({"pay": np.where(rng.random(600) < 0.6, pay.round(-3), pay)})
    model = AutoDensity(column_types="continuous").fit(X)
    draws = model.sample(5000, random_state=0, as_frame=True).pay
    assert (draws % 1000 == 0).mean() == pytest.approx((X.pay % 1000 == 0).mean(), abs=0.08)
    assert draws[draws % 1000 != 0].isin(X.pay).mean() < 0.005
    assert np.abs(draws - model.sample(5000, random_state=0)[:, 0]).mean() < 500


def test_given_labels_set_the_other_columns():
    draws = model_of().sample(500, random_state=0, given={"state": "X", "price": 55.123})
    assert (draws.price == 55.123).all()
    assert draws.city.isin(list("def")).mean() > 0.99
    assert (draws.kind == "room").mean() > 0.95
    labels, chances = model_of().distribution("kind", given={"price": 400.0}).point_masses()
    assert dict(zip(labels, chances, strict=True))["house"] > 0.95
    with pytest.raises(TypeError, match="Labels have no mean"):
        model_of().distribution("kind").mean()


def test_an_amount_with_many_zeros_has_a_whole_distribution():
    law = model_of().distribution("garden", given={"kind": "house"})
    x = np.linspace(1e-6, 2000, 20_001)
    assert law.pmf(0) < 0.005
    assert law.pmf(0) + law.pdf(x).sum() * 0.1 == pytest.approx(1, abs=0.005)
    assert law.mean() == pytest.approx(TABLE.garden[TABLE.garden > 0].mean(), rel=0.1)
    row = TABLE[:1].where(TABLE[:1] == "").assign(kind="house")
    assert model_of().impute(row).garden[0] == pytest.approx(law.mean(), rel=0.03)
    assert model_of().distribution("garden", given=row).mean() == pytest.approx(law.mean(), 1e-3)


def test_filled_labels_are_the_likeliest_and_make_possible_pairs():
    rows = homes(200, seed=1).set_axis(range(500, 700))
    filled = model_of().impute(rows.assign(kind=None))
    assert filled.index.equals(rows.index)
    assert (filled.kind == rows.kind).mean() > 0.98
    filled = model_of().impute(rows.assign(city=None, state=None))
    assert (filled.city + filled.state).isin(TABLE.city + TABLE.state).all()


@pytest.mark.parametrize("dependence", ["mixture", "gaussian"])
def test_the_spelling_and_order_of_labels_change_no_score(dependence):
    X = TABLE[["city", "kind", "price"]][:200]
    kinds = pd.CategoricalDtype(["unused", "room", "house", "flat"])
    other = X.assign(city=X.city.map(lambda name: f"{999 - ord(name)}x"), kind=X.kind.astype(kinds))
    scores = [
        AutoDensity(dependence=dependence, random_state=0).fit(t).score_samples(t)
        for t in (X, other)
    ]
    assert_allclose(*scores, rtol=1e-9)


def test_a_copula_keeps_the_effect_of_labels_that_come_in_no_order():
    model = AutoDensity(dependence="gaussian", random_state=0).fit(TABLE[["kind", "price"]])
    assert model.categories_[0][1] == "flat"
    medians = [table.groupby("kind").price.median() for table in (model.sample(4000, 0), TABLE)]
    assert_allclose(*medians, rtol=0.1)


def test_draws_keep_the_effects_of_two_labels_that_add_up():
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(6, size=(600, 2)), np.array([0.3, -0.5, 0.1, 0.5, -0.1, -0.3])
    X = (
        pd.DataFrame(codes, columns=["a", "b"])
        .map("grade {}".format)
        .assign(size=rng.normal(size=600))
    )
    X["price"] = 2 * X["size"] + effects[codes].sum(axis=1) + 0.1 * rng.normal(size=600)
    draws = AutoDensity(random_state=0).fit(X).sample(5000, random_state=0)
    found = (draws.price - 2 * draws["size"]).groupby(draws.a).mean()
    assert_allclose(found - found.mean(), effects, atol=0.1)


def test_a_new_label_scores_low_and_leaves_the_rest_of_its_row():
    model, rows = model_of(), TABLE[:5].assign(city="Atlantis")
    cells, blank = model.score_features(rows), rows.assign(city=None)
    assert (cells[:, 0] > -30).all()
    assert (cells[:, 0] < np.log(1 / len(TABLE))).all()
    assert_allclose(model.score_samples(rows), model.score_samples(blank) + cells[:, 0])
    assert_allclose(cells[:, 1:], model.score_features(blank)[:, 1:])
    assert (model.impute(rows.assign(state=None)).city == "Atlantis").all()
    assert (model.impute(rows, as_frame=False)[:, 0] == "Atlantis").all()
    with pytest.raises(ValueError, match="'city' had no label 'Atlantis'"):
        model.sample(given={"city": "Atlantis"})
    with pytest.warns(ColumnTypeWarning, match="'city'.*taken as missing"):
        model.distribution("price", given=rows)


def test_thousands_of_postcodes_keep_their_towns_and_counties():
    rng = np.random.default_rng(0)
    code = rng.integers(2500, size=8000)
    X = pd.DataFrame({"code": code, "town": code // 10, "county": code // 500}).map("p{}".format)
    model = AutoDensity(random_state=0).fit(X)
    draws = model.sample(2000, random_state=0)
    assert draws.sum(axis=1).isin(X.sum(axis=1)).mean() > 0.99
    assert model.impute(X[:100].assign(town=None, county=None)).equals(X[:100])


def test_dates_and_numbered_labels_go_in_and_come_back():
    rng = np.random.default_rng(0)
    shop = rng.choice([7, 300, 41], 200)
    day = pd.Timestamp("2021-03-01", tz="Europe/Oslo") + pd.to_timedelta(
        shop + rng.integers(9, size=200), "h"
    )
    X = pd.DataFrame({"shop": shop, "day": day})
    model = AutoDensity(column_types={"shop": "categorical"}, random_state=0).fit(X)
    assert model.column_types_.tolist() == ["categorical", "datetime"]
    assert model.inverse_transform(model.transform(X)).equals(X)
    draws = model.sample(200, random_state=0)
    assert draws.dtypes.equals(X.dtypes)
    assert set(draws.shop) == {7, 41, 300}
    assert (draws.day.dt.minute == 0).all()
    late = model.distribution("day", given={"shop": 300})
    assert late.sf(day[shop == 41].max()) > 0.98
    assert day[shop == 300].min() <= late.median() <= day[shop == 300].max()
    assert model.distribution("shop", given={"day": day[shop == 7][0]}).pmf(7) > 0.95
