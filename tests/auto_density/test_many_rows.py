"""`distribution` given a table, against the same call for one row, and against the likelihood."""

import pickle

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdensity import AutoDensity, BatchDistribution
from skdensity.auto_density._model import given_rows

from .tables import customers, fitted

NEW = customers(60, seed=3)
HOLED = NEW.mask(np.random.default_rng(0).random(NEW.shape) < 0.3)
HOLED.iloc[0] = np.nan


@pytest.mark.parametrize("name", ["income", "member", "visits", "spent"])
def test_each_row_equals_its_own_distribution(name, monkeypatch):
    monkeypatch.setattr(given_rows, "_MOST_ROWS", 2)
    model, x = fitted(), NEW[name][:3]
    batch = model.distribution(name, given=HOLED[:3])
    singles = [model.distribution(name, given=HOLED.iloc[i].drop(name)) for i in range(3)]
    assert isinstance(batch, BatchDistribution)
    for method in ("cdf", "logsf", "pdf", "pmf"):
        expected = [getattr(one, method)(value) for one, value in zip(singles, x, strict=True)]
        assert_allclose(getattr(batch, method)(x), expected, rtol=1e-9)
    assert_allclose(np.transpose(batch.interval(0.8)), [one.interval(0.8) for one in singles])
    deviations = np.array([one.std() for one in singles])
    assert_allclose(batch.std(), deviations, rtol=1e-3)
    assert_allclose(
        batch.mean() / deviations, [one.mean() for one in singles] / deviations, atol=1e-3
    )


@pytest.mark.parametrize("name", ["age", "rating", "spent"])
def test_heights_are_the_cells_scores_and_draws_follow_them(name):
    model, rows = fitted(), HOLED.assign(**{name: NEW[name]})
    batch, x = model.distribution(name, given=rows), NEW[name]
    heights = np.where(batch.pmf(x) > 0, batch.logpmf(x), batch.logpdf(x))
    scores = model.score_features(rows)[:, list(NEW).index(name)]
    assert np.abs(heights - scores).mean() < 0.02
    draws = batch.rvs(size=(2000, len(NEW)), random_state=0)
    assert_allclose((draws <= x.to_numpy()).mean(axis=0), batch.cdf(x), atol=0.045)


def test_means_hold_across_a_gap_between_two_peaks():
    rng = np.random.default_rng(0)
    z = rng.normal(size=400)
    X = np.c_[z + rng.normal(size=400), z + 100 * (z > 0)]
    model = AutoDensity(dependence="gaussian", random_state=0).fit(X)
    means = model.distribution(1, given=X[:4]).mean()
    assert_allclose(means, [model.distribution(1, given={0: x}).mean() for x in X[:4, 0]], atol=0.1)


def test_a_table_may_hold_any_columns_in_any_library_and_is_copied():
    model, some = fitted(), HOLED[["visits", "age"]]
    batch = model.distribution("income", given=some)
    array = some.reindex(columns=NEW.columns).to_numpy(copy=True)
    others = [model.distribution(0, given=t) for t in (pl.DataFrame(some.to_dict("list")), array)]
    array[:] = 0
    for same in (*others, pickle.loads(pickle.dumps(batch))):
        assert_array_equal(same.cdf(20.0), batch.cdf(20.0))
    assert model.distribution("income", given=some[:0]).mean().shape == (0,)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (NEW.assign(visits=NEW.visits.where(NEW.index != 7, 2.5)), "'visits'.*2.5, in row 7"),
        (NEW.assign(height=1.0), "No feature is called 'height'"),
        (np.zeros((3, 2)), "all 6 columns"),
    ],
)
def test_a_bad_table_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        fitted().distribution("income", given=given)
