import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone

from skdensity import AutoDensity, PolyBaseDensity

from .tables import customers, fitted, rows

TABLE = customers(300)


def normal_rows(n_rows, correlation=0.8, seed=0):
    truth = stats.multivariate_normal(cov=correlation + (1 - correlation) * np.eye(3))
    return truth, truth.rvs(n_rows, random_state=seed)


def test_reports_its_types_and_its_certificate():
    model = fitted()
    assert model.column_types_.tolist() == [*["continuous"] * 2, *["discrete"] * 3, "mixed"]
    assert [masses.tolist() for masses in model.point_masses_] == [[]] * 5 + [[0.0]]
    assert model.log_likelihood_ == pytest.approx(model.score(TABLE) * len(TABLE))
    assert model.converged_
    assert 0 <= model.dual_gap_ < 1e-3
    assert model.n_iter_ > 0


def test_more_dependence_predicts_better():
    kinds, test = ("independent", "gaussian", "mixture"), customers(300, seed=1)
    assert (np.diff([fitted(dependence=kind).score(test) for kind in kinds]) > 0.1).all()


def test_independent_columns_add_and_a_copula_keeps_them():
    independent, copula = fitted(dependence="independent"), fitted(dependence="gaussian")
    cells = independent.score_features(TABLE[:20])
    assert_allclose(cells.sum(axis=1), independent.score_samples(TABLE[:20]), atol=1e-9)
    for j, name in enumerate(TABLE):
        assert_allclose(copula.score_samples(rows(copula, **{name: TABLE[name][:20]})), cells[:, j])


def test_normal_rows_lose_little_to_the_truth():
    (truth, X), test = normal_rows(1000), normal_rows(5000, seed=1)[1]
    assert truth.logpdf(test).mean() - AutoDensity(random_state=0).fit(X).score(test) < 0.03


def test_a_product_of_columns_is_kept_whatever_their_origins():
    rng = np.random.default_rng(0)
    price, amount = rng.lognormal(size=(2, 300))
    X = np.c_[price, amount, price * amount * rng.lognormal(0, 0.01, 300)] - 7
    draws = AutoDensity(random_state=0).fit(X).sample(1000, random_state=0) + 7
    assert np.median(np.abs(draws[:, 0] * draws[:, 1] / draws[:, 2] - 1)) < 0.012


def test_a_copula_finds_the_correlation_behind_flags():
    X = normal_rows(3000)[1][:, :2] > 0
    model = AutoDensity(dependence="gaussian", random_state=0).fit(X)
    assert np.exp(model.score_samples([[1, 1]])[0]) == pytest.approx(
        X.all(axis=1).mean(), abs=0.012
    )


def test_cells_missing_at_random_are_imputed_as_by_the_true_regression():
    truth, X = normal_rows(1000)
    gaps = np.random.default_rng(1).random(1000) < stats.norm.cdf(2 * X[:, 1] - 1)
    holed = X.copy()
    holed[gaps, 0] = np.nan
    model = AutoDensity(random_state=0).fit(holed)
    filled = model.impute(holed)
    assert np.isnan(holed[gaps, 0]).all()
    assert_array_equal(filled[~gaps], X[~gaps])
    best = X[gaps, 1:] @ np.linalg.solve(truth.cov[1:, 1:], truth.cov[0, 1:])
    assert np.sqrt(np.mean((filled[gaps, 0] - best) ** 2)) < 0.15
    # The observed cells average -0.35, and all cells 0.
    assert model.distribution(0).mean() == pytest.approx(X[:, 0].mean(), abs=0.08)


def test_draws_and_fillings_keep_each_columns_nature():
    holed = TABLE.mask(np.random.default_rng(0).random(TABLE.shape) < 0.1)
    support = {"age": (20, 75), "income": (0, None), "rating": (1, 5)}
    types = dict(zip(TABLE, fitted().column_types_, strict=True))
    model = AutoDensity(column_types=types, support=support, random_state=0).set_output(
        transform="pandas"
    )
    draws, filled = (
        model.fit(holed).sample(5000, random_state=0),
        model.impute(holed[::3], rounded=True),
    )
    assert filled.index.equals(holed.index[::3])
    for table in (draws, filled):
        assert list(table) == list(TABLE)
        assert set(table.member) == {0, 1}
        assert set(table.rating) == {1, 2, 3, 4, 5}
        assert (table.visits % 1 == 0).all()
        assert table.age.between(20, 75).all()
        assert (table[["income", "visits", "spent"]] >= 0).all(axis=None)
    assert (draws.spent == 0).mean() == pytest.approx((holed.spent.dropna() == 0).mean(), abs=0.04)
    assert np.isneginf(model.score_samples(rows(model, age=76.0, visits=1)))


def test_flags_of_one_category_exclude_each_other_in_the_draws():
    rng = np.random.default_rng(0)
    X = np.c_[np.eye(3)[rng.integers(3, size=400)], rng.normal(size=400)]
    draws = AutoDensity(random_state=0).fit(X).sample(2000, random_state=0)
    assert (draws[:, :3].sum(axis=1) == 1).mean() > 0.98


def test_polars_output_carries_the_names():
    model = AutoDensity(random_state=0).set_output(transform="polars").fit(TABLE[["age", "member"]])
    assert model.sample(3).columns == ["age", "member"]
    assert model.sample(0).shape == (0, 2)


def test_an_unseen_count_is_unlikely_but_far_likelier_than_a_fraction():
    model, top = fitted(), TABLE.visits.max()
    usual, unseen, far, fraction = model.score_samples(rows(model, visits=[2, top + 2, 1e6, 2.5]))
    assert usual - 15 < unseen < usual - 3
    assert -np.inf < far < unseen
    assert fraction < usual - 27


@pytest.mark.parametrize(("step", "between"), [(50, 34), (1, 0.25), (0.5, 0.2)])
def test_a_value_between_many_amounts_scores_as_an_unseen_one(step, between):
    x = step * np.random.default_rng(0).gamma(2, 40, 900).round()
    x[:300] = 0
    x = x[x != 60 * step]
    model = AutoDensity(column_types=["discrete"]).fit(x[:, None])
    values = [60 * step, 61 * step + between, between, 10_000 * step, -between]
    unseen, off, beside_zero, far, negative = model.score_samples(np.c_[values])
    assert off == pytest.approx(unseen, abs=0.2)
    assert far < beside_zero < unseen
    assert negative < -27
    law = model.distribution()
    assert law.pmf(values[1]) == 0
    assert law.pmf(step * np.arange(20_000)).sum() == pytest.approx(1, abs=1e-4)
    assert model.sample(1, given={0: values[1]}) == values[1]


def test_a_value_between_many_uneven_levels_is_rarer_than_any_of_them():
    levels = np.random.default_rng(0).uniform(size=20)
    model = AutoDensity(column_types=["discrete"]).fit(np.repeat(levels, 10)[:, None])
    assert model.score_samples([[0.5]]) == pytest.approx(np.log(1 / 40))


def test_a_few_rows_of_counts_keep_their_slope():
    x = np.repeat(np.arange(12), [5, 5, 4, 4, 4, 3, 2, 2, 2, 1, 1, 1])
    column, shares = AutoDensity().fit(x[:, None]).distribution(), np.bincount(x) / len(x)
    assert_allclose(column.cdf(np.arange(12)), shares.cumsum(), atol=0.06)


def test_cell_scores_point_to_the_cell_that_does_not_fit_its_row():
    model, row = fitted(), TABLE.sort_values("income").iloc[[290]].copy()
    row["income"] = TABLE.income.quantile(0.2)
    drop = np.median(model.score_features(TABLE[:50]), axis=0) - model.score_features(row)[0]
    assert TABLE.columns[drop.argmax()] == "income"
    assert np.isnan(model.score_features(row.assign(age=np.nan))[0]).tolist() == [
        name == "age" for name in TABLE
    ]


def test_outliers_among_the_training_rows_score_lowest():
    X = customers(300)[["income", "age", "visits"]]
    X.loc[0, "visits"], X.loc[1, ["income", "age"]] = 9999, [150, 10]
    scores = AutoDensity(random_state=0).fit(X).score_samples(X)
    assert scores[:2].max() < scores[2:].min()


def test_transform_gives_normal_scores_and_can_be_undone():
    model, holed = fitted(), TABLE.mask(np.eye(*TABLE.shape, dtype=bool))
    assert stats.kstest(model.transform(TABLE)[:, 0], "norm").pvalue > 0.1
    restored = model.inverse_transform(model.transform(holed))
    assert_allclose(restored, holed, rtol=1e-9)
    assert_array_equal(restored[:, 2:5], holed.iloc[:, 2:5])


@pytest.mark.parametrize(("scale", "shift"), [(1e-150, 0), (1e150, 0), (3.0, -500.0), (0.1, 1e4)])
def test_units_change_the_fit_by_themselves_alone(scale, shift):
    names = ["income", "age"]
    model = AutoDensity(random_state=0).fit(TABLE[names] * scale + shift)
    scores = model.score_samples(TABLE[names] * scale + shift) + 2 * np.log(scale)
    assert_allclose(scores, fitted(*names).score_samples(TABLE[names]), atol=1e-3)
    assert model.distribution("age").std() / scale == pytest.approx(TABLE.age.std(), rel=0.1)


def test_whole_weights_repeat_rows_and_the_scale_of_others_does_not_matter():
    X = customers(120)[["age", "member", "visits"]].to_numpy()
    counts, model = np.arange(120) % 4, AutoDensity(random_state=0)
    weighted = clone(model).fit(X, sample_weight=counts)
    repeated = clone(model).fit(np.repeat(X, counts, axis=0)[::-1])
    assert_allclose(weighted.score_samples(X), repeated.score_samples(X))
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)
    small, large = (
        clone(model).fit(X[:, :2], sample_weight=(X[:, 1] + 0.3) * c) for c in (2.0**-20, 2.0**20)
    )
    assert_allclose(small.score_samples(X[:, :2]), large.score_samples(X[:, :2]))
    assert small.distribution(1).mean() == pytest.approx(
        np.average(X[:, 1], weights=X[:, 1] + 0.3), abs=0.03
    )


def test_copies_of_rows_are_not_learned_by_heart():
    (truth, X), test = normal_rows(200), normal_rows(2000, seed=1)[1]
    model = AutoDensity(random_state=0).fit(X, sample_weight=np.full(200, 1000))
    assert truth.logpdf(test).mean() - model.score(test) < 0.12


def test_a_table_of_frequencies_is_reproduced():
    cells, counts = np.indices((2, 3)).reshape(2, -1).T, np.array([900, 100, 800, 150, 950, 100])
    model = AutoDensity(random_state=0).fit(cells, sample_weight=counts)
    assert_allclose(np.exp(model.score_samples(cells)), counts / counts.sum(), atol=0.02)


def test_a_pickle_holds_no_training_data():
    X = np.random.default_rng(0).normal(size=(30_000, 2))
    assert len(pickle.dumps(AutoDensity(random_state=0).fit(X))) < X.nbytes / 10


def test_jobs_and_a_progress_bar_change_nothing(capsys):
    with parallel_config("threading"):
        model = AutoDensity(random_state=0, n_jobs=2, verbose=1).fit(TABLE[["income", "age"]])
    # NumPy's sums depend in their last digits on where an array lies in memory.
    expected = fitted("income", "age").log_likelihood_
    assert model.log_likelihood_ == pytest.approx(expected, rel=1e-13)
    assert capsys.readouterr().err
    assert_array_equal(model.sample(3, 1, given=pd.Series({"age": np.nan})), model.sample(3, 1))


@pytest.mark.parametrize("name", ["cauchy", "expon", "uniform", "two peaks"])
def test_a_continuous_column_has_the_adaptive_density(name):
    law = stats.norm(1e3 * (np.arange(400) % 2)) if name == "two peaks" else getattr(stats, name)
    X, test = (law.rvs(size=400, random_state=seed)[:, None] for seed in (0, 1))
    ours, adaptive = AutoDensity().fit(X), PolyBaseDensity(base="adaptive").fit(X)
    assert_allclose(ours.score_samples(test), adaptive.score_samples(test), atol=0.05)
    assert ours.score(test) == pytest.approx(adaptive.score(test), abs=1e-3)
