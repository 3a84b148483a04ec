import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from skdensity import AutoDensity
from skdensity._columns.detection import detect_type, rival_type
from skdensity.exceptions import ColumnTypeWarning, DegenerateColumnWarning

from .tables import customers, fitted, rows

PAIR = customers(300)[["income", "age"]]


def fit(X, **parameters):
    return AutoDensity(random_state=0, **parameters).fit(X)


COLUMNS = {
    "measurements": ("continuous", lambda rng, n: rng.normal(size=n)),
    "rounded measurements": ("continuous", lambda rng, n: rng.normal(5, 1, n).round(1)),
    "whole dollars": ("continuous", lambda rng, n: rng.lognormal(10, 1, n).round()),
    "flags": ("discrete", lambda rng, n: rng.random(n) < 0.02),
    "counts": ("discrete", lambda rng, n: rng.negative_binomial(2, 0.2, n)),
    "half stars": ("discrete", lambda rng, n: rng.integers(2, 11, n) / 2),
    "zero spending": ("mixed", lambda rng, n: rng.gamma(2, size=n) * (rng.random(n) < 0.7)),
    "top code": ("mixed", lambda rng, n: rng.normal(size=n).clip(max=1.2)),
}


@pytest.mark.parametrize("n_rows", [200, 2000, 50_000])
@pytest.mark.parametrize("name", COLUMNS)
def test_types_are_detected_on_every_sample(name, n_rows):
    expected, draw = COLUMNS[name]
    for seed in range(5):
        values, counts = np.unique(draw(np.random.default_rng(seed), n_rows), return_counts=True)
        values, counts = values.astype(float), counts.astype(float)
        assert detect_type(values, counts) == expected
        assert rival_type(values, counts, expected) is None


def test_a_close_call_is_named_until_the_type_is_set():
    X = PAIR.assign(age=PAIR.age.where(PAIR.index >= 9, 0.0))
    with pytest.warns(ColumnTypeWarning, match=r"column_types=\{'age': 'mixed'\}"):
        fit(X, dependence="independent")
    model = fit(X[4:], column_types={"age": "mixed"}, dependence="independent")
    assert model.point_masses_[1].tolist() == [0.0]


def test_a_constant_column_changes_no_score():
    model = fit(PAIR.assign(site=7.5))
    assert_allclose(
        model.score_samples(PAIR.assign(site=7.5)), fitted(*PAIR).score_samples(PAIR), atol=0.5
    )
    assert (model.sample(5)[:, 2] == 7.5).all()
    assert model.distribution("site").stats() == (7.5, 0.0)
    assert -np.inf < model.score_samples(rows(model, site=8.0))[0] < -27


@pytest.mark.parametrize("weights", [(1.0, 0.0), (2.0, -1.0)], ids=["duplicate", "collinear"])
def test_a_linear_relation_is_named_and_kept(weights):
    X = PAIR.assign(total=PAIR @ np.array(weights))
    with pytest.warns(DegenerateColumnWarning, match="columns 'income', ('age', )?'total',"):
        model = fit(X)
    draws = model.sample(1000, random_state=0)
    assert np.quantile(np.abs(draws[:, :2] @ weights - draws[:, 2]), 0.9) < 0.01 * X.total.std()
    assert_allclose(model.impute(X.assign(total=np.nan))[:, 2], X.total, atol=0.02 * X.total.std())


def test_an_identifier_is_named():
    with pytest.warns(DegenerateColumnWarning, match="'key'.*identifier"):
        model = fit(PAIR.assign(key=10_000 + np.random.default_rng(0).permutation(300)))
    assert (model.sample(20)[:, 2] % 1 == 0).all()


@pytest.mark.parametrize("n_cells", [1, 3, 8])
def test_a_nearly_empty_column_is_named_and_harms_no_other(n_cells):
    rare = np.r_[np.random.default_rng(0).normal(size=n_cells), np.full(300 - n_cells, np.nan)]
    with pytest.warns(DegenerateColumnWarning, match=rf"'rare' \({n_cells} of 300"):
        model = fit(PAIR.assign(rare=rare))
    test = customers(500, seed=1)[list(PAIR)]
    assert model.score(test.assign(rare=np.nan)) > fitted(*PAIR).score(test) - 0.06
    assert np.abs(model.impute(test[:20].assign(rare=np.nan))[:, 2]).max() < 4


def test_more_columns_than_rows_beat_independence():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(225, 1)) + 0.5 * rng.normal(size=(225, 30))
    model = fit(X[:25])
    alone = -0.5 * 30 * np.log(2 * np.pi * np.e * 1.25)
    assert model.score(X[25:]) > alone + 8


@pytest.mark.parametrize("n_rows", [1, 2, 3, 6])
def test_a_few_rows_give_a_distribution(n_rows):
    X = customers(n_rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ColumnTypeWarning)
        model = fit(X)
    assert np.isfinite(model.score_samples(customers(20, seed=1))).all()
    assert np.isfinite(model.sample(50, random_state=0)).all()


def test_values_on_a_bound_have_finite_scores():
    X = np.r_[np.random.default_rng(0).beta(0.5, 0.5, (100, 2)), [[0, 1], [1, 0.5]]]
    model = fit(X, support=(0, 1))
    assert np.isfinite([model.score_samples(X), *model.transform(X).T]).all()
    assert np.isneginf(model.score_features([[2, 0.5]])[0]).tolist() == [True, False]


def test_far_cells_score_in_order():
    model = fitted()
    for name in ("income", "visits", "spent"):
        scores = model.score_samples(rows(model, age=45.0, member=1, **{name: [1e3, 1e12, 1e300]}))
        assert np.isfinite(scores).all()
        assert (np.diff(scores) < 0).all()
    assert np.isfinite(model.impute(rows(model, income=[-1e300, 1e300], visits=1e9))).all()


def test_gaps_may_be_masked_or_nullable():
    X = PAIR.mask(np.eye(300, 2, dtype=bool))
    model = fit(X.to_numpy(), dependence="independent")
    for same in (
        np.ma.masked_invalid(X.to_numpy()),
        X.astype("Float64"),
        pl.DataFrame(X.to_dict("list")).fill_nan(None),
    ):
        assert fit(same, dependence="independent").log_likelihood_ == model.log_likelihood_


@pytest.mark.parametrize(
    ("X", "parameters", "message"),
    [
        (PAIR.assign(day=pd.Timestamp(2020, 1, 1)), {"column_types": "mixed"}, "'day'.*dates"),
        (PAIR.assign(town="Ely"), {"support": {"town": (0, 1)}}, "'town' holds labels"),
        (PAIR * np.nan, {}, "Every cell of X is missing"),
        (PAIR.assign(ratio=np.inf), {}, "infinity.*'ratio'"),
        (PAIR * 1e300, {}, "'income'.*too large"),
        (np.zeros((5, 201)), {}, "201 columns.*at most 200"),
        (PAIR, {"support": {"age": (0, 50)}}, "'age'.*outside its support"),
        (PAIR, {"support": (1, 0)}, "low < high"),
        (PAIR, {"support": [(0, None)]}, "1 entries, but X has 2"),
        (PAIR, {"column_types": {"height": "mixed"}}, "no column.*'height'"),
        (PAIR, {"column_types": "count"}, "column_types must be one of"),
        (PAIR, {"dependence": "vine"}, "dependence must be one of"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal_names_the_cause(X, parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(X, **parameters)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"visits": 2.5}, "'visits' cannot take"),
        ({"spent": -1.0}, "nearest that it can take is 0.0"),
        ({"age": [30, 40]}, "one number"),
        ({"height": 1}, "No feature is called 'height'"),
        ([1, 2], "must map columns"),
        ({"income": 20.0}, "both the feature and given"),
    ],
)
def test_bad_conditions_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        fitted().distribution("income", given=given)
