"""Covariates with labels, the coefficients' errors, adjusted ranks, and the table of results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skdensity import EmpiricalBayes

from .samples import measure, normal_effects, sparse_effects

R = np.random.default_rng
EFFECTS = {"north": -2.0, "south": 0.0, "west": 3.0}


@pytest.fixture(scope="module")
def regions():
    rng = R(0)
    table = pd.DataFrame({"region": rng.choice(list(EFFECTS), 300), "age": rng.normal(size=300)})
    centres = table["region"].map(EFFECTS) + table["age"]
    X = rng.normal(centres, 1.25)[:, None]
    return X, table, EmpiricalBayes().fit(X, covariates=table)


def test_labels_get_the_coefficients_and_errors_of_least_squares(regions):
    X, table, model = regions
    assert list(model.covariate_names_) == ["region=north", "region=south", "region=west", "age"]
    design = np.c_[pd.get_dummies(table["region"]), table["age"]].astype(float)
    coef, squares = np.linalg.lstsq(design, X[:, 0], rcond=None)[:2]
    centring = np.eye(4) - np.outer([1, 1, 1, 0], [*design.mean(axis=0)[:3], 0])
    covariance = centring @ np.linalg.inv(design.T @ design) @ centring.T * squares / 296
    assert_allclose(model.coef_[0], centring @ coef, atol=0.03)
    assert_allclose(model.coef_std_[0], np.diag(covariance) ** 0.5, rtol=0.1)


def test_the_spelling_and_the_container_of_labels_do_not_matter(regions):
    X, table, model = regions
    codes = table["region"].map({"north": 7, "south": 9, "west": 2}).astype("category")
    others = [table.assign(region=codes), table.to_numpy()]
    others.append(pytest.importorskip("polars").DataFrame(table.to_dict("list")))
    expected = model.transform(X, covariates=table)
    for covariates in others:
        assert_allclose(
            EmpiricalBayes().fit_transform(X, covariates=covariates), expected, atol=1e-4
        )


def test_an_unknown_label_gets_the_mean_and_the_spread_of_all(regions):
    _, table, model = regions
    new = pd.DataFrame({"region": ["east", None, "south"], "age": 0.0})
    with pytest.warns(UserWarning, match="1 row.*label that fit did not see"):
        priors = model.posterior(np.full((3, 1), np.nan), covariates=new)
    effects = table["region"].map(EFFECTS)
    assert_allclose(priors.mean()[:, 0], [effects.mean(), effects.mean(), 0], atol=0.3)
    assert_allclose(priors.std()[:, 0], np.hypot([effects.std()] * 2 + [0], 0.75), rtol=0.25)


def test_a_label_with_one_row_has_no_coefficient_and_keeps_an_honest_interval(regions):
    X, table, _ = regions
    table = table.assign(region=["island", *table["region"][1:]])
    model = EmpiricalBayes().fit(X, covariates=table)
    assert "region=island" not in model.covariate_names_
    assert 0.85 < model.posterior(X[:1], covariates=table[:1]).std()[0, 0] < 1


def test_collinear_and_constant_covariates_have_infinite_errors():
    a, b = normal_effects(100, 2).T
    model = EmpiricalBayes().fit(R(0).normal(a + b)[:, None], covariates=np.c_[a, 2 * a, b, 0 * b])
    assert_array_equal(np.isinf(model.coef_std_), [[True, True, False, True]])
    assert list(model.covariate_names_) == ["x0", "x1", "x2", "x3"]


def test_bcg_trials_agree_with_metafor():
    # The 13 trials of Colditz and others (1994): cases and totals, vaccinated and not.
    cases = np.array([
        [4, 6, 3, 62, 33, 180, 8, 505, 29, 17, 186, 5, 27],
        [11, 29, 11, 248, 47, 372, 10, 499, 45, 65, 141, 3, 29],
    ])  # fmt: skip
    totals = np.array([
        [123, 306, 231, 13598, 5069, 1541, 2545, 88391, 7499, 1716, 50634, 2498, 16913],
        [139, 303, 220, 12867, 5808, 1451, 629, 88391, 7277, 1665, 27338, 2341, 17854],
    ])  # fmt: skip
    latitude = np.array([44, 55, 42, 52, 13, 44, 19, 13, 27, 42, 18, 33, 33])
    X, scale = np.log(cases / totals).T @ [[1], [-1]], np.sqrt((1 / cases - 1 / totals).sum(axis=0))
    model = EmpiricalBayes().fit(X, scale=scale, covariates=latitude)
    assert_allclose([model.coef_[0, 0], model.coef_std_[0, 0]], [-0.0291, 0.0072], atol=0.0024)
    usual, far = model.posterior([[np.nan]] * 2, scale=np.inf, covariates=[33, 133]).var()[:, 0]
    assert far - usual == pytest.approx((100 * model.coef_std_[0, 0]) ** 2, rel=0.3)


def test_a_coefficient_that_was_set_to_zero_has_an_error_that_covers_its_estimate():
    covariate, noise = normal_effects(60, seed=2), 1.5 * normal_effects(60, seed=3)
    noise -= covariate * np.polyfit(covariate[:, 0], noise[:, 0], 1)[0]
    error = noise.std() / covariate.std() / 60**0.5
    model = EmpiricalBayes(smoothing=1.2).fit(noise + 0.6 * error * covariate, covariates=covariate)
    assert model.coef_[0, 0] == 0
    assert model.coef_std_[0, 0] == pytest.approx(np.hypot(1, 0.6) * error, rel=0.08)


@pytest.mark.parametrize("with_sizes", [False, True])
def test_adjusted_rank_does_not_reward_the_covariates(with_sizes):
    wealth, residuals = normal_effects(300, seed=2), normal_effects(300)
    _, X, keywords = measure("binomial", 2 * wealth + residuals)
    X[0], keywords["trials"][0], wealth[0] = 0, 1, 3.0
    keywords["covariates"] = wealth
    model = EmpiricalBayes("binomial", precision_dependence=with_sizes).fit(X, **keywords)
    posterior = model.posterior(X, **keywords)
    plain, adjusted = (posterior.probability_in_top(0.1, flag)[:, 0] for flag in (False, True))
    assert plain[0] > 0.8
    assert adjusted[0] < 0.1
    assert adjusted.mean() == pytest.approx(0.1, abs=0.025)
    assert abs(np.corrcoef(adjusted, wealth[:, 0])[0, 1]) < 0.15
    assert np.corrcoef(adjusted, residuals[:, 0])[0, 1] > 0.45


def test_summary_holds_what_the_methods_return_under_the_users_index():
    _, X, keywords = measure("normal", sparse_effects(100, 2))
    X[0, 1] = np.nan
    frame = pd.DataFrame(X, index=[f"gene {i}" for i in range(100)], columns=["liver", "lung"])
    model = EmpiricalBayes(null=0).fit(frame, **keywords)
    table = model.summary(frame, level=0.8, discovery_level=0.2, threshold=0.5, **keywords)
    assert list(table.index[:3]) == ["gene 0", "gene 0", "gene 1"]
    assert list(table["feature"][:3]) == ["liver", "lung", "liver"]
    posterior = model.posterior(frame, **keywords)
    expected = {
        "estimate": X,
        "std_error": keywords["scale"] + 0 * X,
        "posterior_mean": posterior.mean(),
        "posterior_std": posterior.std(),
        "lower": posterior.quantile(0.1),
        "upper": posterior.quantile(0.9),
        "local_false_discovery_rate": posterior.local_false_discovery_rate(),
        "local_false_sign_rate": posterior.local_false_sign_rate(threshold=0.5),
        "s_value": posterior.s_value(threshold=0.5),
        "discovery": model.discoveries(frame, level=0.2, threshold=0.5, **keywords),
    }
    assert list(table.columns) == ["feature", *expected]
    for name, values in expected.items():
        assert_allclose(table[name], values.ravel(), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_summary_is_in_the_library_of_the_rows(library):
    module = pytest.importorskip(library)
    columns = dict(zip("ab", 2 * normal_effects(30, 2).T, strict=True))
    frame = (module.table if library == "pyarrow" else module.DataFrame)(columns)
    table = EmpiricalBayes().fit(frame).summary(frame)
    assert type(table) is type(frame)
    assert np.asarray(table["row"])[:3].tolist() == [0, 0, 1]


@pytest.mark.parametrize("name", ["t", "poisson", "binomial", "variance"])
def test_summary_has_each_familys_usual_estimate_and_error(name):
    _, X, keywords = measure(name, normal_effects(40))
    size = next(iter(keywords.values()))
    expected = {
        "t": lambda: (X, size),
        "poisson": lambda: (X / size, X**0.5 / size),
        "binomial": lambda: (X / size, np.sqrt(X * (size - X) / size**3)),
        "variance": lambda: (X, X * np.sqrt(2 / size)),
    }[name]()
    table = EmpiricalBayes(name, smoothing=0.1).fit(X, **keywords).summary(X, **keywords)
    assert_allclose(table[["estimate", "std_error"]], np.hstack(expected), atol=1e-6)
    assert "discovery" not in table
