"""The certificate, units, weights, awkward input, refusals and routing."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from skdensity import EmpiricalBayes
from skdensity.exceptions import MisfitWarning

from .samples import FAMILIES, family_of, measure, normal_effects, sparse_effects

COVARIATES = normal_effects(80, 2, seed=7)
_, X, KEYWORDS = measure("normal", sparse_effects(80, 2, share=0.5) + 2 * COVARIATES[:, :1])
ONE, SCALE = X[:, :1], KEYWORDS["scale"]


@pytest.mark.parametrize("solver", ["ipm", "cvxpy"])
@pytest.mark.parametrize("rows", [ONE, X], ids=["one column", "two"])
def test_every_solver_reaches_the_same_optimum(solver, rows):
    ours, other = (EmpiricalBayes(null=0, solver=name).fit(rows) for name in ("auto", solver))
    assert ours.converged_
    assert other.converged_
    assert ours.dual_gap_ < 1e-6
    assert ours.log_likelihood_ == pytest.approx(other.log_likelihood_, abs=5e-3)
    assert_allclose(ours.transform(rows), other.transform(rows), atol=5e-3)


def test_a_fit_that_stops_early_warns_and_its_gap_covers_the_loss():
    best = EmpiricalBayes(smoothing=0.3).fit(ONE)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        early = EmpiricalBayes(smoothing=0.3, max_iter=1).fit(ONE)
    assert not early.converged_
    assert 0.1 < best.log_likelihood_ - early.log_likelihood_ < early.dual_gap_


@pytest.mark.parametrize(("unit", "origin"), [(1e-40, 0.0), (-1e3, 1e8)])
@pytest.mark.parametrize("case", ["plain", "null", "unimodal", "side information", "two columns"])
def test_units_do_not_matter(case, unit, origin):
    def fitted(a, b):
        options = {
            "null": {"null": b},
            "unimodal": {"shape": "unimodal"},
            "side information": {"precision_dependence": True},
        }.get(case, {})
        extra = {"covariates": a * COVARIATES + b} if case == "side information" else {}
        rows = a * (X if case == "two columns" else ONE) + b
        return (
            EmpiricalBayes(**options).fit_transform(rows, scale=abs(a) * SCALE, **extra) - b
        ) / a

    assert_allclose(fitted(unit, origin), fitted(1.0, 0.0), atol=1e-4)


def test_the_unit_of_exposure_does_not_matter():
    _, counts, keywords = measure("poisson", normal_effects(80))
    rates = [
        EmpiricalBayes("poisson").fit_transform(counts, exposure=unit * keywords["exposure"]) * unit
        for unit in (1.0, 1e12)
    ]
    assert_allclose(*rates, rtol=1e-5)


def test_weights_are_repeats_with_side_information_and_a_null():
    counts = np.random.default_rng(0).integers(0, 4, len(X))
    keywords = {"scale": SCALE, "covariates": COVARIATES}
    weighted = EmpiricalBayes(null=0).fit(X, sample_weight=counts, **keywords)
    repeated = {name: value.repeat(counts, axis=0)[::-1] for name, value in keywords.items()}
    plain = EmpiricalBayes(null=0).fit(X.repeat(counts, axis=0)[::-1], **repeated)
    assert_allclose(weighted.transform(X, **keywords), plain.transform(X, **keywords), atol=1e-9)


@pytest.mark.parametrize(("weight", "fault"), [(1 / 80, "long"), (1000.5, "short")])
def test_weights_on_the_wrong_scale_warn(weight, fault):
    with pytest.warns(UserWarning, match=f"too {fault}"):
        EmpiricalBayes(smoothing=1).fit(ONE, sample_weight=np.full(80, weight))


def test_overstated_noise_warns():
    with pytest.warns(MisfitWarning, match="spread only"):
        EmpiricalBayes(smoothing=1).fit(ONE, scale=100)


def test_eight_schools_are_pooled_in_part():
    effects, scale = np.c_[[28, 8, -3, 7, -1, 1, 18, 12]], [15, 10, 16, 11, 9, 11, 10, 18]
    posterior = EmpiricalBayes().fit(effects, scale=scale).posterior(effects, scale=scale)
    # The full Bayesian analysis gives the first school a mean of 11 and a deviation of 8.
    assert 9 < posterior.mean()[0, 0] < 16
    assert 6 < posterior.std()[0, 0] < 10


@pytest.mark.parametrize("options", [{}, {"null": 0}, {"shape": "unimodal"}])
@pytest.mark.parametrize(("name", "keywords"), [("poisson", {}), ("binomial", {"trials": 10})])
def test_after_only_zeros_a_success_is_possible(name, keywords, options):
    model = EmpiricalBayes(name, **options).fit(np.zeros((200, 1)), **keywords)
    assert -10 < model.score([[1]], **keywords) < -4
    assert np.isfinite(model.score([[10]], **keywords))
    assert 0 < model.transform([[0]], **keywords) * keywords.get("trials", 1) < 3 / 200


def test_a_later_row_far_from_all_others_keeps_its_value():
    model = EmpiricalBayes().fit(normal_effects(100))
    assert_allclose(model.transform([[-60.0]]), -60, rtol=0.02)


def test_an_outlier_changes_little_for_the_other_rows():
    wild = EmpiricalBayes().fit_transform(np.r_[ONE, [[1e12]]])
    assert wild[-1] == pytest.approx(1e12, abs=1)
    assert np.abs(wild[:-1] - EmpiricalBayes().fit_transform(ONE)).mean() < 0.1


@pytest.mark.parametrize("name", FAMILIES)
def test_a_missing_row_is_no_evidence_and_gets_the_prior(name):
    _, rows, keywords = measure(name, normal_effects(30))
    gappy = np.r_[[[np.nan]], rows]
    padded = {key: np.r_[[[np.nan]], value] for key, value in keywords.items()}
    model = EmpiricalBayes(family_of(name), smoothing=0.3).fit(gappy, **padded)
    complete = EmpiricalBayes(family_of(name), smoothing=0.3).fit(rows, **keywords)
    assert_allclose(model.transform(gappy, **padded)[1:], complete.transform(rows, **keywords))
    posterior = model.posterior(gappy, **padded)
    assert posterior.mean()[0, 0] == pytest.approx(model.prior().mean())
    assert posterior.quantile(0.9)[0, 0] == pytest.approx(model.prior().ppf(0.9))
    assert model.score_samples(gappy, **padded)[0] == pytest.approx(0, abs=1e-12)
    alone = model.transform(gappy[:1], **{key: value[:1] for key, value in padded.items()})
    assert alone[0, 0] == pytest.approx(model.prior().mean())


@pytest.mark.parametrize("options", [{}, {"null": 0}, {"family": "t", "smoothing": 1}])
@pytest.mark.parametrize("d", [1, 2])
def test_infinite_and_zero_scales_are_missing_and_exact_cells(d, options):
    rows, scale = X[:40, :d].copy(), np.tile(SCALE[:40], d)
    scale[0], scale[1:6, 0], rows[5, 0] = np.inf, 0.0, 0.0
    given = rows.copy(), scale.copy()
    model = EmpiricalBayes(**options).fit(rows, scale=scale)
    posterior = model.posterior(rows, scale=scale)
    assert_allclose(posterior.mean()[0], [model.prior(j).mean() for j in range(d)])
    assert_allclose(posterior.mean()[1:6, 0], rows[1:6, 0])
    assert_allclose(posterior.std()[1:6, 0], 0, atol=1e-12)
    for values in *posterior.interval(0.9), posterior.sample(random_state=0):
        assert_array_equal(values[1:6, 0], rows[1:6, 0])
    if d == 1:
        expected = np.r_[
            model.prior().pdf(rows[1:5, 0]), model.prior().pmf(0) or model.prior().pdf(0)
        ]
        assert_allclose(model.score_samples(rows, scale=scale)[1:6], np.log(expected))
    assert_array_equal(np.isnan(model.sample(40, 0, scale=scale)), np.isinf(scale))
    assert_array_equal((rows, scale), given)


def test_collinear_and_constant_covariates_change_nothing():
    first = COVARIATES[:, :1]
    plain = EmpiricalBayes().fit(ONE, covariates=first)
    padded = np.c_[first, 3 * first + 1, np.full(80, 0.1)]
    model = EmpiricalBayes().fit(ONE, covariates=padded)
    assert_allclose(model.coef_ @ [1, 3, 0], plain.coef_[0], rtol=1e-5)
    assert model.coef_[0, 2] == 0
    assert_allclose(
        model.transform(ONE, covariates=padded), plain.transform(ONE, covariates=first), atol=1e-5
    )


def test_side_information_may_help_one_column_only():
    # Each row comes twice, with opposite signs in the second column, which so has no slope.
    other = 2 * normal_effects(80, seed=11)
    rows = np.r_[np.c_[ONE, other], np.c_[ONE, -other]]
    model = EmpiricalBayes().fit(rows, covariates=np.tile(COVARIATES, (2, 1)))
    assert_array_equal(model.coef_.any(axis=1), [True, False])


def test_a_group_without_events_gets_a_finite_coefficient():
    group = np.repeat([0.0, 1.0], 40)
    counts = np.random.default_rng(0).poisson(3 * group)[:, None]
    rates = EmpiricalBayes("poisson").fit_transform(counts, covariates=group)
    assert 0 < rates[:40].max() < 0.05
    assert rates[40:].mean() == pytest.approx(counts[40:].mean(), rel=0.1)


CORRELATED = {"covariance": [[1, 0.5], [0.5, 1]]}


@pytest.mark.parametrize(
    ("options", "rows", "keywords", "message"),
    [
        ({"family": "poisson", "null": -1}, [[1]], {}, "outside the range"),
        ({"family": "variance", "null": 0}, [[1]], {"df": 3}, "outside the range"),
        ({"null": 0, "bounds": (1, 2)}, ONE, {}, "outside the range"),
        ({"null": True}, ONE, {}, "such as 0.0"),
        ({"null": [0, 0, 0]}, X, {}, "one for each"),
        ({"family": "precomputed"}, X, {}, "KieferWolfowitzNPMLE"),
        ({"shape": "unimodal"}, X, {}, "one dimension"),
        ({"shape": "convex"}, ONE, {}, "shape must be"),
        ({"mode": 0}, ONE, {}, "shape='unimodal'"),
        ({"shape": "unimodal", "mode": 1, "null": 0}, ONE, {}, "cannot be unimodal"),
        ({"smoothing": -1}, ONE, {}, "smoothing"),
        ({"smoothing": 0}, ONE, {"scale": 0}, "no density"),
        ({"smoothing": 0, "null": 0}, X, {}, "joint NPMLE"),
        ({"solver_options": {"tol": 1}}, ONE, {}, "no solver_options"),
        ({"bounds": (-9, 9)}, X, CORRELATED, "each column on its own"),
        ({"bounds": (0, 1)}, ONE, {"scale": 0}, "outside `bounds`"),
        ({}, [[1, np.nan]], {}, "Column 1 of X says nothing"),
        ({}, [[np.inf]], {}, "infinity"),
        ({}, [[1], [2]], {"scale": [1, np.nan]}, "NaN in row 1"),
        ({}, [[1], [2]], {"scale": [1, -1]}, "must be positive"),
        ({}, ONE, {"covariates": COVARIATES[:5]}, "one row of covariates"),
        ({}, ONE, {"covariates": ONE * np.nan}, "covariates contains NaN"),
        ({}, ONE[:4], {"covariates": COVARIATES[:4]}, "fewer covariates"),
    ],
)
def test_refusals_of_fit(options, rows, keywords, message):
    with pytest.raises(ValueError, match=message):
        EmpiricalBayes(**options).fit(rows, **keywords)


def test_refusals_after_fit():
    with pytest.raises(NotFittedError):
        EmpiricalBayes().discoveries(ONE)
    named = pd.DataFrame(COVARIATES, columns=["a", "b"])
    model = EmpiricalBayes().fit(ONE, covariates=named)
    posterior = model.posterior(ONE, covariates=named)
    rates = EmpiricalBayes("poisson").fit([[1], [4]]).posterior([[1]])
    for call, message in [
        (lambda: model.discoveries(ONE, covariates=named), "needs a null"),
        (posterior.local_false_discovery_rate, "no null"),
        (lambda: posterior.s_value(threshold=-1), "at least 0"),
        (lambda: posterior.probability_in_top(10), "fraction"),
        (rates.local_false_sign_rate, "reference="),
        (lambda: model.transform(ONE), "fitted with `covariates`"),
        (lambda: model.sample(3), "fitted with `covariates`"),
        (lambda: model.transform(ONE, covariates=ONE), "has 1 column"),
        (lambda: model.transform(ONE, covariates=named[["b", "a"]]), "same order"),
        (lambda: model.confidence_bounds(ONE, covariates=named), "without covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_keywords_and_covariates_are_routed():
    keywords, folds = {"scale": SCALE, "covariates": COVARIATES}, KFold(2)
    model = EmpiricalBayes(smoothing=1.0)
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_validate(model, ONE, params=keywords, cv=folds)["test_score"]
        search = GridSearchCV(model, {"smoothing": [1.0, 50.0]}, cv=folds).fit(ONE, **keywords)
        piped = make_pipeline(model).fit_transform(ONE, **keywords)
    assert search.best_score_ == pytest.approx(scores.mean())
    assert_allclose(piped, search.best_estimator_.transform(ONE, **keywords))
    halves = [{key: value[part] for key, value in keywords.items()} for part in np.s_[40:, :40]]
    assert scores[0] == pytest.approx(model.fit(ONE[40:], **halves[0]).score(ONE[:40], **halves[1]))
