"""The variance family, and degrees of freedom that differ from row to row."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate

from skdensity import KieferWolfowitzNPMLE
from skdensity.exceptions import MisfitWarning

from .oracle import Case, random_case


@pytest.mark.parametrize("family", ["variance", "t by row"])
@pytest.mark.parametrize(("d", "seed"), [*((1, seed) for seed in range(8)), (2, 0), (2, 1)])
def test_likelihood_and_gap_hold_against_scipy(family, d, seed):
    case = random_case(family, d, seed, most_rows=150)
    model = case.fit()
    assert model.converged_
    assert_allclose(model.score_samples(case.X, **case.keywords), case.scores(model), atol=1e-9)
    assert case.highest_gradient(model) <= model.dual_gap_ + 1e-9


@pytest.mark.parametrize("solver", ["cnm", "ipm", "cvxpy"])
def test_the_solvers_agree_on_variances(solver):
    case = random_case("variance", 1, 1, most_rows=100)
    assert case.fit(solver=solver).log_likelihood_ == pytest.approx(
        case.fit().log_likelihood_, abs=1e-3
    )


@pytest.mark.parametrize("family", ["variance", "t"])
def test_many_rows_find_two_values_in_any_units(family):
    rng = np.random.default_rng(0)
    df, theta = rng.integers(2, 12, 20_000), rng.choice([1.0, 8.0], 20_000)
    x = theta * rng.chisquare(df) / df if family == "variance" else theta + rng.standard_t(df)
    model = KieferWolfowitzNPMLE(family).fit(x[:, None], df=df)
    assert np.diff(model.prior().cdf([0.7, 1.4, 7, 9]))[::2] == pytest.approx(0.5, abs=0.04)
    tiny = KieferWolfowitzNPMLE(family, scale=1e-60).fit(1e-60 * x[:, None], df=df)
    means = tiny.transform(1e-60 * x[:99, None], df=df[:99]) / 1e-60
    assert_allclose(means, model.transform(x[:99, None], df=df[:99]), rtol=1e-3)


def test_variances_over_sixty_orders_of_magnitude():
    case = Case("variance", np.geomspace(1e-30, 1e30, 25), df=np.tile([1.0, 2, 5, 50, 1e4], 5))
    model = case.fit()
    assert_allclose(model.posterior(case.X, **case.keywords).median(), case.X, rtol=0.1)


def test_one_number_of_degrees_of_freedom_is_the_constructors():
    X = np.random.default_rng(0).standard_t(2, (100, 1)) * 2
    by_keyword = KieferWolfowitzNPMLE("t").fit(X, df=np.full(100, 2))
    assert by_keyword.log_likelihood_ == KieferWolfowitzNPMLE("t", df=2).fit(X).log_likelihood_
    with pytest.raises(ValueError, match="needs `df`"):
        by_keyword.transform(X)


def test_degrees_of_freedom_are_routed():
    case = random_case("variance", 1, 1)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_validate(
            KieferWolfowitzNPMLE("variance"), case.X, params=case.keywords, cv=2
        )
    assert np.isfinite(scores["test_score"]).all()


def test_standard_deviations_passed_as_variances_warn():
    variances = np.random.default_rng(0).chisquare(6, (300, 1)) / 6
    KieferWolfowitzNPMLE("variance").fit(variances, df=6)
    with pytest.warns(MisfitWarning, match="not standard deviations"):
        KieferWolfowitzNPMLE("variance").fit(np.sqrt(variances), df=6)


@pytest.mark.parametrize(
    ("X", "keywords", "message"),
    [
        ([[1.0], [2.0]], {}, "needs the degrees of freedom"),
        ([[1.0], [0.0]], {"df": 3}, "zero comes from rounding"),
        ([[1.0], [-2.0]], {"df": 3}, "Negative values"),
        ([[1.0], [2.0]], {"df": [3, 0]}, "positive.*row 1"),
    ],
)
def test_refusals(X, keywords, message):
    with pytest.raises(ValueError, match=message):
        KieferWolfowitzNPMLE("variance").fit(X, **keywords)
