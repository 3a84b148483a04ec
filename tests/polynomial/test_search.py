"""The search over β, the choice of degree and base, and the average of models."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from skdensity import PolyBaseDensity
from skdensity.polynomial._fit.base_search import CandidateModel
from skdensity.polynomial._fit.degree_search import DegreeSearch
from skdensity.polynomial._fit.profile_likelihood import ProfileLikelihood
from skdensity.polynomial._model.bases import BASES
from skdensity.polynomial._model.constraints import DensityConstraints
from skdensity.polynomial._model.nested_models import nested_models
from skdensity.polynomial._model.observations import Observations

from .densities import density, integrals, skewed_and_bimodal

X = skewed_and_bimodal()
RNG = np.random.default_rng(7)
SAMPLES = {
    "skewed": RNG.gamma(1.5, size=80),
    "multimodal": RNG.normal(RNG.choice([-4, 0, 3], 90), 0.6),
    "rounded": np.round(RNG.normal(0, 5, 150)),
    "outliers": np.append(RNG.normal(size=70), [7.0, -11.0]),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_search_matches_a_scan_with_polishing(name):
    data = SAMPLES[name][:, None]

    def loss(point):
        loc, scale = data.mean() + data.std() * point[0], data.std() * np.exp(point[1])
        return -PolyBaseDensity(4, loc=loc, scale=scale).fit(data).log_likelihood_

    grid = [(a, b) for a in np.linspace(-2, 2, 15) for b in np.linspace(-0.9, 0.6, 7)]
    starts = sorted(grid, key=loss)[:3]
    options = {"xatol": 1e-2, "fatol": 1e-3}
    best = min(
        optimize.minimize(loss, s, method="Nelder-Mead", options=options).fun for s in starts
    )
    assert PolyBaseDensity(4).fit(data).log_likelihood_ > -best - 1e-6


@pytest.mark.parametrize(
    ("base", "constraints"),
    [
        ("normal", DensityConstraints()),
        ("lognormal", DensityConstraints(shape="unimodal")),
        ("exponential", DensityConstraints(shape="unimodal", mode=1.5)),
        ("uniform", DensityConstraints(boundary="zero")),
    ],
)
def test_profile_derivatives_match_differences_of_its_values(base, constraints):
    lower = X[:80, 0]
    upper = np.where(np.arange(80) % 3, lower, lower + 0.5)
    nested = nested_models(BASES[base], constraints, Observations.collect(lower, upper))[0]
    profile = ProfileLikelihood(nested, 6, nested.fine)
    theta = nested.starting_points(np.full((1, nested.n_searched), 0.45), 6)
    steps = 1e-4 * np.eye(nested.n_searched)
    with np.errstate(all="ignore"):
        points = profile.evaluate(
            np.vstack([theta, theta + steps, theta - steps]), None, 1e-12, 200
        )
        gradients, hessians, _ = profile.derivatives(points)
    above, below = np.split(points.loss[1:], 2)
    np.testing.assert_allclose(gradients[0], (above - below) / 2e-4, atol=1e-6)
    above, below = np.split(gradients[1:], 2)
    np.testing.assert_allclose(hessians[0], (above - below) / 2e-4, rtol=1e-3, atol=1e-4)


def test_degree_0_is_the_classical_estimate():
    normal, lognormal, exponential, uniform = (
        PolyBaseDensity(0, base=base).fit(X)
        for base in ("normal", "lognormal", "exponential", "uniform")
    )
    np.testing.assert_allclose([normal.loc_[0], normal.scale_[0]], stats.norm.fit(X), rtol=1e-7)
    expected = stats.norm.fit(np.log(X))
    np.testing.assert_allclose([lognormal.loc_[0], lognormal.scale_[0]], expected, rtol=1e-7)
    assert exponential.scale_[0] == pytest.approx(X.mean(), rel=1e-7)
    assert uniform.support_.tolist() == [[X.min(), X.max()]]


def test_a_fit_with_an_estimated_normal_base_has_the_moments_of_the_data():
    fitted = PolyBaseDensity(8).fit(X).distribution()
    np.testing.assert_allclose(fitted.stats(), [X.mean(), X.var()], rtol=1e-6)


@pytest.mark.parametrize("base", ["normal", "exponential"])
def test_a_higher_degree_is_never_less_likely(base):
    data = SAMPLES["skewed"][:, None]
    fits = [PolyBaseDensity(degree, base=base).fit(data) for degree in range(9)]
    assert np.diff([model.log_likelihood_ for model in fits]).min() > -1e-7
    expected = [degree - degree % 2 * (base == "normal") for degree in range(9)]
    assert [model.degree_[0] for model in fits] == expected


@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_automatic_degree_is_the_best_of_the_fixed_ones(criterion):
    model = PolyBaseDensity(criterion=criterion, max_degree=10).fit(X)
    values = [getattr(PolyBaseDensity(degree).fit(X), criterion)(X) for degree in range(0, 11, 2)]
    table = pd.DataFrame(model.selection_results_)
    assert table.degree.tolist() == [0, 2, 4, 6, 8, 10]
    assert table.selected.tolist() == (table[criterion] == table[criterion].min()).tolist()
    assert getattr(model, criterion)(X) == pytest.approx(min(values), abs=1e-5)
    assert table[criterion].min() == pytest.approx(min(values), abs=1e-5)


def test_the_degree_passes_20_only_while_that_pays():
    rng = np.random.default_rng(0)
    comb = rng.normal(3.0 * rng.integers(12, size=2000), 0.6)[:, None]
    assert PolyBaseDensity(base="uniform").fit(comb).degree_[0] > 20
    assert PolyBaseDensity(base="uniform", max_degree=20).fit(comb).degree_[0] <= 20
    plain = PolyBaseDensity(base="uniform", criterion="bic").fit(rng.random((2000, 1)))
    assert plain.selection_results_["degree"].max() == 20


@pytest.mark.parametrize(
    ("law", "support", "expected", "tried"),
    [
        (stats.norm(), None, "normal", {"normal"}),
        (stats.lognorm(1.5), None, "lognormal", {"normal", "exponential", "lognormal"}),
        (stats.expon(3), (3, None), "exponential", {"exponential", "lognormal"}),
        (stats.beta(1, 2), (0, 1), "uniform", {"uniform", "logitnormal"}),
    ],
)
def test_automatic_base(law, support, expected, tried):
    data = law.rvs((500, 1), random_state=0)
    model = PolyBaseDensity(base="auto", support=support, criterion="bic", max_degree=4).fit(data)
    assert model.base_[0] == expected
    assert set(model.selection_results_["base"]) == tried


def test_columns_are_fitted_one_by_one_whatever_the_jobs():
    table = pd.DataFrame({"wait": X[:, 0], "log": np.log(X[:, 0])})
    both = PolyBaseDensity(4, scale=[None, 0.8], n_jobs=2).fit(table)
    parts = [
        PolyBaseDensity(4).fit(table[["wait"]]),
        PolyBaseDensity(4, scale=0.8).fit(table[["log"]]),
    ]
    assert both.log_likelihood_ == pytest.approx(sum(part.log_likelihood_ for part in parts))
    assert both.n_parameters_ == 11
    assert both.distribution("log").mean() == pytest.approx(parts[1].distribution().mean())


def test_average_is_the_weighted_sum_of_the_models_in_its_table():
    data = SAMPLES["skewed"][:, None]
    model = PolyBaseDensity(base="auto", max_degree=4, average=True).fit(data)
    table = pd.DataFrame(model.selection_results_).query("weight > 0")
    assert len(set(table.base)) > 1
    shares = np.exp((table.aic.min() - table.aic) / 6)
    np.testing.assert_allclose(table.weight, shares / shares.sum(), rtol=1e-2)
    points, expected = np.linspace(0.01, 9, 50), 0.0
    for row in table.itertuples():
        part = PolyBaseDensity(row.degree, base=row.base, loc=row.loc, scale=row.scale).fit(data)
        expected += row.weight * density(part, points)
    np.testing.assert_allclose(density(model, points), expected, rtol=1e-6)
    assert model.score(data) * len(data) == pytest.approx(model.log_likelihood_)
    assert integrals(lambda x: density(model, x), np.linspace(1, 2, 9)).sum() == pytest.approx(
        np.diff(model.transform([[1.0], [2.0]])[:, 0])[0]
    )


@pytest.mark.parametrize(
    "settings", [{}, {"solver": "ipm"}, {"dependence": "joint"}, {"average": True}], ids=str
)
def test_verbose_shows_progress_of_the_search_and_of_the_solve(capsys, settings):
    table = np.random.default_rng(0).normal(size=(60, 2))
    model = PolyBaseDensity(max_degree=2, **settings)
    model.fit(table)
    assert not capsys.readouterr().err
    model.set_params(verbose=1).fit(table)
    shown = capsys.readouterr().err
    assert "Models: 100%" in shown
    assert "Solving" in shown


def test_a_summary_does_not_hide_the_best_base_at_a_high_degree():
    rng = np.random.default_rng(1311)
    rng.integers(6)
    k = rng.integers(2, 5)
    labels = rng.integers(k, size=2000)
    data = rng.normal(rng.normal(0, 3, k)[labels], rng.uniform(0.3, 1.2, k)[labels])[:, None]
    # The best of a search with three times the starts, on a finer summary.
    known = PolyBaseDensity(20, loc=1.5939, scale=1.0847).fit(data)
    assert PolyBaseDensity(20).fit(data).log_likelihood_ == pytest.approx(
        known.log_likelihood_, abs=1e-3
    )


def test_the_scan_ranks_unimodal_models_well_enough_to_find_the_best():
    rng = np.random.default_rng(904)
    size = rng.integers(80, 400)
    data = np.abs(rng.normal(rng.choice([3, 6, 12], size), 0.7))[:, None]
    model = PolyBaseDensity(16, base="exponential", shape="unimodal")
    found = model.fit(data).log_likelihood_
    known = model.set_params(scale=0.47556, mode=5.5541).fit(data).log_likelihood_
    assert found == pytest.approx(known, abs=1e-3)


def searched(log_likelihoods):
    """Return a search whose quick searches of degrees 0, 2, 4 and so on found these likelihoods."""
    (nested,) = nested_models(BASES["normal"], DensityConstraints(), Observations.collect(X[:, 0]))
    search = DegreeSearch(nested, nested.degrees(30))
    search.tried = [
        CandidateModel(nested, degree, np.zeros((1, 2)), value, thorough=False)
        for degree, value in zip(search.degrees, log_likelihoods, strict=False)
    ]
    return search


def test_the_degree_below_the_best_is_searched_again_however_far_behind():
    search = searched([-30.0, -20.0, 0.0])
    search.tried[2].thorough = True
    assert search.may_reach(1, needed=-2.0, margin=3.0)
    assert not search.may_reach(0, needed=-4.0, margin=3.0)


def test_a_base_is_not_stopped_by_a_rival_that_has_had_higher_degrees():
    ahead, level, behind = (
        searched([-30, -20, -10, 0]),
        searched([-30, -20.5]),
        searched([-30, -25]),
    )
    rivals = ahead.tried + level.tried + behind.tried
    assert level.is_rising(rivals, penalty=2.0)
    assert not behind.is_rising(rivals, penalty=2.0)
