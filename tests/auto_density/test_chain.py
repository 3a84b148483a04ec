"""`dependence="chain"`: its draws against the truth, and its sums over gaps against quadrature."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from skdensity import AutoDensity, DensityImputer
from skdensity.exceptions import ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("ignore::skdensity.exceptions.ColumnTypeWarning")
TOWNS = np.array(list("abcdef"))


def loans(n_rows, seed=0):
    """A town fixes its county. Many loans lie just under their price, and some fees are 0."""
    rng = np.random.default_rng(seed)
    town = rng.integers(6, size=n_rows)
    rooms = 1 + rng.binomial(4, 0.2 + 0.1 * town)
    price = np.exp(4 + 0.2 * rooms + 0.3 * (town % 2) + 0.25 * rng.normal(size=n_rows))
    loan = price * (1 - rng.beta(0.8, 4, n_rows))
    fee = np.where(rng.random(n_rows) < 0.15 * rooms, 0.0, loan * rng.gamma(20, 0.001, n_rows))
    county = np.array(["north", "south"])[town % 2]
    columns = {"county": county, "town": TOWNS[town], "rooms": rooms}
    return pd.DataFrame(columns | {"price": price, "loan": loan, "fee": fee})


def fit(X, sample_weight=None, **settings):
    model = AutoDensity(dependence="chain", random_state=0, **settings)
    return model.fit(X, sample_weight=sample_weight)


@functools.cache
def model():
    return fit(loans(600))


@functools.cache
def draws():
    return model().sample(20_000, random_state=0)


def varied(row, **cells):
    """Copies of one row, with each of the values of one column."""
    ((name, values),) = cells.items()
    return row.iloc[[0] * len(values)].assign(**{name: values})


def test_draws_keep_the_rules_and_a_regression():
    real, drawn = loans(600), draws()
    assert (drawn.loan <= drawn.price).all()
    assert (drawn[["loan", "fee"]] >= 0).all().all()
    assert (drawn.town.isin(TOWNS[::2]) == (drawn.county == "north")).mean() > 0.995
    assert_allclose(*((t.fee == 0).groupby(t.rooms > 2).mean() for t in (drawn, real)), atol=0.05)

    def coefficients(table):
        design = np.c_[np.ones(len(table)), table.rooms, table.county == "south"]
        return np.linalg.lstsq(design, np.log(table.price), rcond=None)[0]

    # The standard errors are 0.03, 0.01 and 0.02.
    assert (np.abs(coefficients(drawn) - coefficients(real)) < [0.045, 0.015, 0.03]).all()
    assert not np.isin(drawn.price, real.price).any()


def test_unseen_rows_are_likelier_than_under_the_mixture():
    mixture = AutoDensity(random_state=0).fit(loans(600))
    assert model().score(loans(1000, 1)) > mixture.score(loans(1000, 1))


@pytest.mark.parametrize("name", ["town", "rooms", "price", "loan"])
def test_a_gap_is_the_sum_over_its_values_and_all_methods_agree(name):
    for k in range(2):
        row = loans(3, 2)[k : k + 1]
        values, width = {"town": TOWNS, "rooms": np.arange(1, 6)}.get(name), 1.0
        if values is None:
            values, width = np.linspace(0.05, 600, 3000, retstep=True)
        logs = model().score_samples(varied(row, **{name: values})) + np.log(width)
        total, chances = logsumexp(logs), np.exp(logs - logsumexp(logs))
        gap, is_exact = row.assign(**{name: np.nan}), width == 1
        assert_allclose(model().score_samples(gap), total, atol=1e-3 if is_exact else 0.2)
        cell = model().score_features(row)[0, list(row).index(name)]
        assert_allclose(cell, model().score_samples(row) - total, atol=1e-3 if is_exact else 0.2)
        law = model().distribution(name, given=gap.iloc[0].drop(name))
        if is_exact:
            assert_allclose(law.pmf(values), chances, atol=1e-3)
        else:
            assert_allclose(law.cdf(values + width / 2), chances.cumsum(), atol=0.04)
            spread = np.sqrt(chances @ (values - chances @ values) ** 2)
            assert_allclose(model().impute(gap)[name], chances @ values, atol=0.15 * spread)
    assert name != "town" or model().impute(gap).town.item() == TOWNS[chances.argmax()]


def test_scores_with_many_gaps_are_the_frequencies_of_the_draws():
    drawn, blank = draws(), loans(1).mask(np.ones((1, 6), dtype=bool))
    assert model().score_samples(blank) == 0
    for county in ("north", "south"):
        chance = np.exp(model().score_samples(blank.assign(county=county, fee=0.0)))
        assert_allclose(chance, ((drawn.county == county) & (drawn.fee == 0)).mean(), rtol=0.1)
    assert_allclose(model().impute(blank).price, drawn.price.mean(), rtol=0.05)
    law = model().distribution("fee")
    assert_allclose(law.cdf([0, 2, 4]), [(drawn.fee <= x).mean() for x in (0, 2, 4)], atol=0.03)


def test_a_score_does_not_depend_on_the_other_rows():
    X = loans(40, 3).mask(np.random.default_rng(0).random((40, 6)) < 0.3)
    assert_allclose(model().score_samples(X[::-1])[::-1][5:9], model().score_samples(X[5:9]), 1e-6)


def test_draws_given_a_late_column_match_the_draws_that_have_it():
    near = draws()[draws().loan.between(145, 155)]
    found = model().sample(1500, random_state=0, given={"loan": 150.0})
    assert (found.loan == 150).all()
    assert (found.price >= 150).mean() > 0.999
    assert found.price.nunique() == 1500
    assert_allclose(found.price.median(), near.price.median(), rtol=0.03)
    assert_allclose(found.rooms.mean(), near.rooms.mean(), atol=0.12)


def test_a_row_that_breaks_an_order_is_strange_but_still_ranked():
    row = loans(1, 4).assign(price=100.0, fee=0.0)
    usual, broken, far = model().score_samples(varied(row, loan=[95.0, 105.0, 5000.0]))
    assert usual - 8 > broken > far > -np.inf


def test_a_given_that_no_row_resembles_is_kept():
    found = model().sample(50, random_state=0, given={"fee": 1e6})
    assert (found.fee == 1e6).all()
    assert found.loan.median() > draws().loan.quantile(0.9)


def test_draws_that_must_repeat_get_a_warning(monkeypatch):
    monkeypatch.setattr("skdensity.auto_density._chain.density._PROPOSALS_PER_DRAW", 1)
    with pytest.warns(ExtrapolationWarning, match="distinct row"):
        model().sample(2000, random_state=0, given={"rooms": 5, "loan": 30.0, "fee": 0.9})


def test_dates_in_different_steps_keep_their_order():
    rng = np.random.default_rng(0)
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(60, size=300), "D")
    end = start + pd.to_timedelta(1 + rng.exponential(8000, 300).round(), "min")
    found = fit(pd.DataFrame({"end": end, "start": start})).sample(5000, random_state=0)
    assert (found.start < found.end).all()


def test_round_amounts_do_not_break_an_order():
    X = loans(300)[["price", "loan"]]
    X[::2] = np.c_[np.ceil(X.price / 20) * 20, np.floor(X.loan / 20) * 20 + 1e-3][::2].round(3)
    X = X.assign(loan=np.minimum(X.loan, X.price)).round(3)
    found = fit(X, column_types="continuous").sample(5000, random_state=0, as_frame=True)
    assert (found.price % 20 == 0).mean() > 0.3
    assert (found.loan <= found.price).all()


def test_gaps_that_a_later_column_explains_do_not_bias_the_draws():
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    y = x + 0.5 * rng.normal(size=600)
    hidden = rng.random(600) < np.where(y > 0, 0.7, 0.0)
    found = fit(np.c_[np.where(hidden, np.nan, x), y]).sample(5000, random_state=0)
    assert x[~hidden].mean() < x.mean() - 0.3
    assert_allclose(found[:, 0].mean(), x.mean(), atol=0.1)


def test_a_number_that_names_a_group_fixes_its_labels():
    rng = np.random.default_rng(0)
    patient, wards = rng.integers(60, size=400), rng.choice(TOWNS, 60)
    found = fit(pd.DataFrame({"ward": wards[patient], "patient": patient})).sample(2000, 0)
    found = found[found.patient.isin(patient)]
    assert (found.ward == wards[found.patient]).mean() > 0.97


def test_whole_weights_repeat_rows():
    X, counts = loans(60)[["town", "rooms", "price"]], np.arange(60) % 3
    weighted, repeated = fit(X, counts), fit(X.loc[X.index.repeat(counts)])
    assert_allclose(weighted.score_samples(X), repeated.score_samples(X), atol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "X",
    [
        loans(200)[["price"]],
        loans(200)[["town"]],
        loans(30),
        loans(3),
        loans(1),
        loans(60).assign(same=1.0, empty=np.nan, copy=lambda t: t.price).iloc[:, 3:],
        loans(60).iloc[:, 1:4].mask(np.random.default_rng(0).random((60, 3)) < 0.4),
    ],
    ids=["number", "label", "30 rows", "3 rows", "1 row", "degenerate", "gaps"],
)
def test_awkward_tables_get_sound_answers(X):
    found, last = fit(X), X.columns[-1]
    rows = pd.concat([X[:3], X[:1].mask(np.ones(X[:1].shape, dtype=bool))], ignore_index=True)
    known = X.columns[X.notna().any()]
    assert np.isfinite(found.score_samples(rows)).all()
    assert_array_equal(np.isfinite(found.score_features(rows)), rows.notna())
    assert found.impute(rows, as_frame=True)[known].notna().all().all()
    assert found.sample(20, random_state=0, as_frame=True)[known].notna().all().all()
    assert found.distribution(last, given=rows).cdf(X[last].dropna().iloc[0]).min() >= 0


def test_multiple_imputations_keep_an_order():
    X = loans(250)[["rooms", "price", "loan"]]
    X = X.assign(price=X.price.mask(np.arange(250) % 5 == 0))
    imputer = DensityImputer(AutoDensity(dependence="chain"), sample_posterior=True, random_state=0)
    filled = imputer.fit_transform(X)
    assert (filled[:, 1] >= filled[:, 2]).all()
    assert_allclose(np.median(filled[::5, 1] / loans(250).price[::5]), 1, atol=0.1)


def test_a_pickle_gives_the_same_answers():
    X = loans(5, 5).mask(np.eye(5, 6, dtype=bool))
    stored, law = pickle.loads(pickle.dumps((model(), model().distribution("loan", given=X))))
    assert_array_equal(stored.score_samples(X), model().score_samples(X))
    assert_array_equal(law.mean(), model().distribution("loan", given=X).mean())


def test_p_values_hold_their_level():
    assert np.mean(model().p_values(loans(1000, seed=1)) < 0.1) == pytest.approx(0.1, abs=0.04)
