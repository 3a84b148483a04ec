"""What must hold at the edges: unequal errors, cells that say nothing, far rows and misfits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE
from skdensity.exceptions import ConvergenceWarning, MisfitWarning
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

from .samples import coverage, error, measure, normal_effects

R = np.random.default_rng


def test_errors_that_span_decades_keep_their_coverage():
    rng = R(2)
    theta, scale = rng.normal(size=(300, 1)), 10 ** rng.uniform(-3, 0, (300, 1))
    X = rng.normal(theta, scale)
    assert coverage(EmpiricalBayes().fit(X, scale=scale).posterior(X, scale=scale), theta) > 0.87
    rates, exposure = rng.uniform(0.5, 2, (300, 1)), 6 / scale**2
    counts = rng.poisson(rates * exposure)
    model = EmpiricalBayes("poisson").fit(counts, exposure=exposure)
    assert 0.86 < coverage(model.posterior(counts, exposure=exposure), rates) < 0.95


def test_a_huge_error_is_a_missing_cell():
    rng = R(0)
    theta = rng.normal(size=(400, 1)) + 0.5 * rng.normal(size=(400, 4))
    gaps = rng.random(theta.shape) < 0.2
    X = np.where(gaps, 0.0, rng.normal(theta, 0.5))
    huge, infinite = (
        EmpiricalBayes().fit_transform(X, scale=np.where(gaps, size, 0.5)) for size in (1e6, np.inf)
    )
    assert_allclose(huge, infinite, atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        EmpiricalBayes(null=0),
        EmpiricalBayes("poisson"),
        KieferWolfowitzNPMLE(),
        JamesSteinShrinkage(),
        TweedieShrinkage(),
        PoissonGammaShrinkage(),
    ],
    ids=repr,
)
def test_rows_that_say_nothing_change_nothing(model):
    counts = "poisson" in repr(model).lower()
    _, X, keywords = measure("poisson" if counts else "normal", 2 * normal_effects(150))
    padded = {
        name: np.r_[value, np.full((300, 1), 1e-12 if counts else 1e6)]
        for name, value in keywords.items()
    }
    before = model.fit_transform(X, **keywords)
    after = model.fit_transform(np.r_[X, np.zeros((300, 1))], **padded)
    assert_allclose(after[:150], before, atol=0.02)


def test_noisy_rows_count_where_the_precise_ones_are_too_few_to_show_the_spread():
    scale = np.r_[np.full(5, 1e-4), np.ones(500)]
    theta = np.r_[np.zeros(5), R(0).normal(0, 1.2, 500)]
    model = EmpiricalBayes().fit(R(1).normal(theta, scale)[:, None], scale=scale)
    assert model.prior().std() == pytest.approx(1.2, abs=0.25)


@pytest.mark.parametrize("shape", [None, "unimodal"])
@pytest.mark.parametrize(
    ("name", "x", "keywords", "own"),
    [
        ("normal", 12, {"scale": 1}, stats.norm(12)),
        ("normal", -1e9, {"scale": 1}, stats.norm(-1e9)),
        ("t", 300, {"scale": 1, "df": 4}, stats.t(4, 300)),
        ("poisson", 1e4, {"exposure": 5}, stats.gamma(1e4, scale=1 / 5)),
        ("binomial", 990, {"trials": 1000}, stats.beta(990, 10)),
        ("variance", 1e-6, {"df": 40}, stats.invgamma(20, scale=20e-6)),
    ],
)
def test_a_far_row_keeps_its_own_value_and_error(name, x, keywords, own, shape):
    _, X, known = measure(name, normal_effects(60))
    posterior = EmpiricalBayes(name, shape=shape).fit(X, **known).posterior([[x]], **keywords)
    levels = [0.1, 0.5, 0.9]
    assert_allclose(posterior.quantile(levels).ravel(), own.ppf(levels), 0, 0.2 * own.std())


@pytest.mark.parametrize("keywords", [{}, {"covariance": 0.3 + 0.7 * np.eye(3)}], ids=len)
def test_a_wild_cell_moves_the_other_rows_little(keywords):
    X = R(0).normal(normal_effects(400) + 0.5 * normal_effects(400, 3, seed=2))
    model = EmpiricalBayes().fit(X, **keywords)
    before = model.transform(X, **keywords)
    far, gap = model.transform([[60, 1, 1], [np.nan, 1, 1]], **keywords)
    assert_allclose(far, [60, *gap[1:]], atol=0.01)
    X[0, 0] = 1e5
    after = model.fit_transform(X, **keywords)
    assert error(after[1:], before[1:]) < 0.1**2
    assert after[0, 0] == pytest.approx(1e5, abs=1)


@pytest.mark.parametrize(
    ("name", "shape"), [("normal", "unimodal"), ("poisson", None), ("variance", "unimodal")]
)
def test_a_wild_row_keeps_its_value_and_moves_the_others_little(name, shape):
    _, X, keywords = measure(name, normal_effects(60))
    model = EmpiricalBayes(name, shape=shape)
    before = model.fit(X, **keywords).posterior(X, **keywords)
    X[0] = 1e9
    after = model.fit_transform(X, **keywords)
    assert error(after[1:], before.mean()[1:]) < 0.4**2 * before.var().mean()
    assert 0.3 < after[0, 0] * keywords.get("exposure", [1])[0] / 1e9 < 3


@pytest.mark.parametrize(
    "model",
    [KieferWolfowitzNPMLE(), JamesSteinShrinkage(), TweedieShrinkage(), PoissonGammaShrinkage()],
    ids=repr,
)
def test_rules_that_pull_a_far_row_in_say_so(model):
    model.fit(R(0).poisson(R(1).uniform(0.2, 3, (100, 1)))).transform([[5]])
    with pytest.warns(MisfitWarning, match="1 row.*far"):
        model.transform([[5], [300]])


@pytest.mark.parametrize(
    "model", [EmpiricalBayes(null=0), KieferWolfowitzNPMLE(), JamesSteinShrinkage()], ids=repr
)
def test_significant_rows_alone_get_a_warning(model):
    z = R(0).normal(size=(4000, 3))
    scale = R(1).uniform(0.8, 1.2, (4000, 1))
    for kept in abs(z[:, 0]) > 1.96, abs(z * scale)[:, 0] > 2:
        with pytest.warns(MisfitWarning, match="every row that was tested"):
            model.fit((z * scale)[kept, :1], scale=scale[kept])


def test_rows_kept_for_their_best_column_or_for_a_positive_count_get_a_warning():
    z = R(0).normal(size=(4000, 4))
    with pytest.warns(MisfitWarning, match="cut out"):
        JamesSteinShrinkage().fit(z[abs(z).max(axis=1) > 2.5])
    counts = R(0).poisson(R(1).gamma(1, 2, (1000, 1)))
    for model in EmpiricalBayes("poisson"), PoissonGammaShrinkage():
        with pytest.warns(MisfitWarning, match="lower counts"):
            model.fit(counts[counts[:, 0] > 0])


def test_whole_samples_far_from_zero_are_not_taken_for_filtered_ones():
    for n in 20, 200, 2000:
        for decimals in 0, 1, 8:
            X = R(n).normal(np.linspace(3, 10, 100), size=(n, 100)).round(decimals)
            JamesSteinShrinkage(loc=0).fit(X)
        PoissonGammaShrinkage().fit(R(n).poisson(np.geomspace(0.5, 30, 50), (n, 50)))


@pytest.mark.parametrize(
    "model",
    [
        EmpiricalBayes(bounds=(100, 101)),
        EmpiricalBayes(bounds=(0, None)),
        EmpiricalBayes(shape="unimodal"),
        EmpiricalBayes(smoothing=20),
        KieferWolfowitzNPMLE(bounds=(100, 101)),
        KieferWolfowitzNPMLE(grid=[0.0, 4.0]),
    ],
    ids=repr,
)
def test_a_prior_that_cannot_have_made_the_rows_gets_a_warning(model):
    with pytest.warns(MisfitWarning, match="could have made these rows"):
        model.fit(R(0).normal(np.repeat([-4.0, 4.0], 100))[:, None])


def test_true_restrictions_get_no_warning():
    for seed in range(4):
        X = R(seed).normal(R(10 + seed).exponential(size=(200, 1)))
        EmpiricalBayes(bounds=(0, None), shape="unimodal", mode=0).fit(X)
        KieferWolfowitzNPMLE(bounds=(0, None)).fit(X)


@pytest.mark.parametrize("kind", [EmpiricalBayes, KieferWolfowitzNPMLE])
def test_settings_by_column_name(kind):
    X = pd.DataFrame(R(0).normal([0, 5], [1.5, 3], (40, 2)), columns=["a", "b"])
    listed = kind(scale=[1, 2], bounds=([None, 0], [None, 9])).fit_transform(X)
    for bounds in {"b": (0, 9)}, ({"b": 0}, {1: 9}):
        assert_array_equal(kind(scale={"b": 2}, bounds=bounds).fit_transform(X), listed)
    with pytest.raises(ValueError, match="no column of X"):
        kind(scale={"c": 2}).fit(X)


def test_null_by_column_name_needs_every_column():
    X = pd.DataFrame(R(0).normal([0, 5], 1.5, (40, 2)), columns=["a", "b"])
    assert EmpiricalBayes(null={"b": 5, "a": 0}).fit(X).prior("b").pmf(5) > 0
    assert_array_equal(JamesSteinShrinkage(loc={"b": 5, "a": 0}).fit(X).prior_mean_, [0, 5])
    with pytest.raises(ValueError, match=r"no value for the column\(s\) \['a'\]"):
        EmpiricalBayes(null={"b": 5}).fit(X)


def test_a_fit_cut_short_by_clarabels_time_limit_reports_its_true_gap():
    pytest.importorskip("cvxpy")
    X = 2 * normal_effects(100)
    model = KieferWolfowitzNPMLE(grid=30, solver="cvxpy", solver_options={"time_limit": 1e-9})
    with pytest.warns(ConvergenceWarning, match="time_limit"):
        model.fit(X)
    shortfall = KieferWolfowitzNPMLE(grid=30).fit(X).log_likelihood_ - model.score(X) * len(X)
    assert 0 < shortfall <= model.dual_gap_
