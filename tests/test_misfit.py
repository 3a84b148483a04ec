"""Empirical Bayes answers that are exact under the fitted prior, and would still mislead."""

import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skdensity import EmpiricalBayes, KieferWolfowitzNPMLE, PolyBaseDensity
from skdensity.exceptions import MisfitWarning, NarrowPosteriorWarning
from skdensity.plotting import ShrinkageDisplay
from skdensity.shrinkage import JamesSteinShrinkage, PoissonGammaShrinkage, TweedieShrinkage

NOISE = np.random.default_rng(0).normal(size=(500, 1))


@pytest.mark.parametrize("grid", ["auto", "adaptive", 40])
@pytest.mark.parametrize("method", ["interval", "local_false_sign_rate"])
def test_fitted_atoms_warn_of_intervals_and_sign_rates(grid, method):
    posterior = KieferWolfowitzNPMLE(grid=grid).fit(NOISE).posterior(NOISE)
    posterior.mean(), posterior.median()
    for opened in posterior, pickle.loads(pickle.dumps(posterior)):
        with pytest.warns(NarrowPosteriorWarning, match="EmpiricalBayes") as caught:
            getattr(opened, method)()
        assert caught[0].filename == __file__


def test_given_atoms_do_not_warn():
    posterior = KieferWolfowitzNPMLE(grid=[-2.0, 0.0, 2.0]).fit(NOISE).posterior(NOISE)
    assert np.median(pickle.loads(pickle.dumps(posterior)).local_false_sign_rate()) > 0.9
    model = KieferWolfowitzNPMLE("precomputed").fit(np.eye(2))
    assert_allclose(model.posterior(np.eye(2)).interval()[0], [[0], [1]])


@pytest.mark.parametrize(
    ("model", "X"),
    [(JamesSteinShrinkage(), 0.9 * NOISE), (PoissonGammaShrinkage(), [[3], [4], [5], [4]])],
)
def test_intervals_of_zero_width_warn_and_are_not_drawn(model, X):
    model.fit(X)
    with pytest.warns(NarrowPosteriorWarning, match="zero width.*EmpiricalBayes"):
        model.posterior(X).interval(0.9)
    assert ShrinkageDisplay.from_estimator(model, X).intervals_ is None


def test_intervals_of_the_npmle_are_drawn_only_on_request():
    model = KieferWolfowitzNPMLE().fit(2 * NOISE)
    assert ShrinkageDisplay.from_estimator(model, NOISE).intervals_ is None
    with pytest.warns(NarrowPosteriorWarning):
        assert ShrinkageDisplay.from_estimator(model, NOISE, level=0.9).intervals_ is not None
    wide = JamesSteinShrinkage().fit(2 * NOISE)
    assert ShrinkageDisplay.from_estimator(wide, NOISE).intervals_ is not None


@pytest.mark.parametrize(
    "model",
    [KieferWolfowitzNPMLE(), KieferWolfowitzNPMLE("t"), JamesSteinShrinkage(), TweedieShrinkage()],
    ids=repr,
)
def test_errors_left_in_the_old_units_warn(model):
    errors = np.linspace(5, 15, len(NOISE))
    X = 100 + 30 * NOISE
    with sklearn.config_context(enable_metadata_routing=True):
        make_pipeline(model).fit(X, scale=errors)
        with pytest.warns(MisfitWarning, match="units of X"):
            make_pipeline(StandardScaler(), model).fit(X, scale=errors)


def test_one_column_with_an_overstated_covariance_is_named():
    X = np.hstack([3 * NOISE, 0.1 * NOISE[::-1]])
    with pytest.warns(MisfitWarning, match="column 1"):
        KieferWolfowitzNPMLE().fit(X, covariance=[[1, 0.3], [0.3, 1]])


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (KieferWolfowitzNPMLE("poisson"), {}),
        (KieferWolfowitzNPMLE("binomial"), {"trials": 100}),
        (PoissonGammaShrinkage(), {}),
        (TweedieShrinkage("poisson"), {}),
    ],
)
def test_averages_passed_as_counts_warn(model, keywords):
    with pytest.warns(MisfitWarning, match="raw counts"):
        model.fit(np.round(40 + NOISE), **keywords)


@pytest.mark.parametrize("n_rows", [2, 5, 20, 200])
def test_equal_parameters_rarely_pass_for_overstated_noise(n_rows):
    """Equal parameters give the least spread, and so the most false alarms."""
    rng = np.random.default_rng(n_rows)
    sizes = rng.uniform(0.2, 3, n_rows)
    X = rng.normal(size=(n_rows, 200)) * sizes[:, None]
    JamesSteinShrinkage(loc=0).fit(np.vstack([X, -X[:1] / 2]), scale=np.r_[sizes, 1e3])
    counts = rng.poisson(np.outer(sizes, np.geomspace(0.02, 50, 200)))
    PoissonGammaShrinkage().fit(counts, exposure=sizes)


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1.0), (0.0, 1e-40), (-3e12, 1e4)])
def test_moments_of_the_prior_follow_the_units(shift, unit):
    X = 3 * NOISE**2
    mean, variance, *shape = KieferWolfowitzNPMLE().fit(X).prior().stats("mvsk")
    prior = KieferWolfowitzNPMLE(scale=unit).fit(shift + unit * X).prior()
    assert_allclose([(prior.mean() - shift) / unit, prior.var() / unit**2], [mean, variance], 1e-4)
    assert_allclose([prior.std() / unit, *prior.stats("sk")], [variance**0.5, *shape], 1e-3)
    plain = stats.rv_discrete(values=((prior.dist.xk - shift) / unit, prior.dist.pk))
    assert_allclose(prior.stats("sk"), plain.stats(moments="sk"), 1e-6)


@pytest.mark.parametrize(("shift", "unit"), [(0.0, 1e-4), (0.0, 1e30), (1e7, 1.0)])
def test_expectations_of_a_density_follow_the_units(shift, unit):
    density = PolyBaseDensity(4).fit(shift + unit * NOISE).distribution()
    assert density.expect(lambda x: 1.0) == pytest.approx(1, abs=1e-7)
    assert density.expect(lambda x: 1.0, lb=shift) == pytest.approx(density.sf(shift), abs=1e-7)
    mean, far = density.mean(), shift + 9 * unit
    assert density.expect(lambda x: (x - mean) ** 2) == pytest.approx(density.var(), rel=1e-6)
    assert density.expect(lambda x: 1.0, lb=far, conditional=True) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    "model", [KieferWolfowitzNPMLE(), EmpiricalBayes(), JamesSteinShrinkage()], ids=str
)
def test_standard_errors_in_the_place_of_y_get_a_warning(model):
    X, errors = 3 * NOISE[:60], np.linspace(1, 2, 60)
    for call in (model.fit, model.fit_transform):
        with pytest.warns(UserWarning, match="second argument of fit is y"):
            call(X, errors)
    model.fit(X, errors, scale=errors)
    make_pipeline(model, LinearRegression()).fit(X, errors)


def test_spikes_on_round_amounts_get_a_warning_whose_remedy_works():
    rng = np.random.default_rng(0)
    wages = rng.lognormal(6.3, 0.5, (2000, 1))
    wages[:600] = np.round(wages[:600], -2)
    with pytest.warns(MisfitWarning, match="spike on a value that repeats.*AutoDensity"):
        PolyBaseDensity(base="adaptive").fit(wages)
    smooth = PolyBaseDensity(base="adaptive").fit(wages - 50, upper=wages + 50).distribution()
    points = np.array([450.0, 500.0, 550.0, 600.0])
    assert_allclose(smooth.pdf(points), stats.lognorm.pdf(points, 0.5, 0, np.exp(6.3)), rtol=0.15)
