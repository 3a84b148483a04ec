"""The choice among models is not misled by a broken candidate, by ties, by bins or by a support."""

import numpy as np
import pytest
from scipy import stats

from skdensity import PolyBaseDensity, PolyIntensity
from skdensity.exceptions import MisfitWarning
from skdensity.polynomial._fit import model_choice

from .densities import density, integrals, skewed_and_bimodal


def zeros_and_two_clusters():
    rng = np.random.default_rng(0)
    return np.concatenate([np.zeros(2000), rng.normal(10, 1, 1000), rng.normal(20, 1, 1000)])[
        :, None
    ]


def test_a_high_unimodal_degree_has_the_likelihood_that_it_reports():
    # Incomes above a threshold. Under the lognormal base's steep tilt, rounding lets p go negative.
    X = 10 + np.random.default_rng(0).gamma(1.5, 20, (3000, 1))
    model = PolyBaseDensity(40, base="lognormal", shape="unimodal").fit(X)
    assert model.score(X) * len(X) == pytest.approx(model.log_likelihood_, abs=1e-4)
    assert model.distribution().median() == pytest.approx(np.median(X), rel=0.03)
    edges = np.geomspace(1e-2, 1e5, 2000)
    assert integrals(lambda x: density(model, x), edges).sum() == pytest.approx(1, abs=1e-7)
    slopes = np.diff(density(model, edges))
    assert (slopes * np.sign(model.mode_[0] - edges[1:]) > -1e-7).mean() > 0.999


@pytest.mark.parametrize("degree", ["auto", 6])
def test_an_unsound_winner_gives_way_to_the_next_best(monkeypatch, degree):
    X = skewed_and_bimodal()
    model = PolyBaseDensity(degree, base="auto", max_degree=6)
    table = model.fit(X).selection_results_
    winner, runner_up = (
        (table["base"][i], table["degree"][i]) for i in np.argsort(table["aic"])[:2]
    )
    monkeypatch.setattr(
        model_choice, "is_sound", lambda found, _: (found.base.name, found.basis.degree) != winner
    )
    model.fit(X)
    assert (model.base_[0], model.degree_[0]) != winner
    position = list(zip(table["base"], table["degree"], strict=True)).index(runner_up)
    assert model.aic(X) <= table["aic"][position] + 1e-3


def test_an_overrated_candidate_counts_with_its_true_likelihood(monkeypatch):
    X = skewed_and_bimodal()
    honest, search_best = PolyBaseDensity(max_degree=8).fit(X), model_choice.search_best

    def overrate(searches, *arguments):
        search_best(searches, *arguments)
        if not (lowest := searches[0].tried[0]).settled:
            lowest.log_likelihood += 1e5

    monkeypatch.setattr(model_choice, "search_best", overrate)
    misled = PolyBaseDensity(max_degree=8).fit(X)
    assert misled.log_likelihood_ == pytest.approx(honest.log_likelihood_)
    np.testing.assert_allclose(misled.selection_results_["aic"], honest.selection_results_["aic"])


def test_the_bias_of_a_summary_does_not_have_every_candidate_solved(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.gamma(3, size=(8000, 1))
    solves, solve = [], model_choice.solve_fixed_base
    monkeypatch.setattr(
        model_choice, "solve_fixed_base", lambda *a, **k: solves.append(1) or solve(*a, **k)
    )
    model = PolyBaseDensity(base="lognormal", max_degree=8).fit(X, upper=X + rng.random(X.shape))
    table = model.selection_results_
    assert len(solves) <= 2
    assert table["selected"][table["aic"].argmin()]


def test_the_rows_beside_a_tie_buy_their_degrees():
    X = zeros_and_two_clusters()
    with pytest.warns(MisfitWarning, match="point mass"):
        fitted = PolyBaseDensity().fit(X).distribution()
    assert np.diff(fitted.cdf([13, 17])) < 0.01
    # No spike: the tie's half of the mass is spread no more narrowly than the clusters' quarters.
    assert fitted.pdf(0) < 1.5 * 0.5 * stats.norm.pdf(0)


def test_the_events_beside_a_batch_buy_their_degrees():
    with pytest.warns(MisfitWarning, match="point mass"):
        model = PolyIntensity(window=(-5, 25)).fit(zeros_and_two_clusters())
    assert np.diff(model.cumulative([[13], [17]])) < 0.01 * 4000


def test_the_rows_beside_a_tie_buy_joint_degrees():
    X = np.hstack([zeros_and_two_clusters()[::4], np.random.default_rng(1).normal(size=(1000, 1))])
    with pytest.warns(MisfitWarning, match="point mass"):
        model = PolyBaseDensity(dependence="joint", max_degree=6).fit(X)
    assert np.diff(model.distribution().cdf([13, 17])) < 0.05  # A normal density has 0.127.


@pytest.mark.parametrize("base", ["normal", "uniform", "lognormal"])
def test_few_bins_do_not_cap_the_degree(base):
    counts, edges = np.array([4000, 800, 400, 800, 4000]), np.arange(6) + 0.5
    fitted = PolyBaseDensity(base=base).fit_histogram(counts, edges).distribution()
    np.testing.assert_allclose(np.diff(fitted.cdf(edges)), counts / 10_000, atol=0.005)


@pytest.mark.parametrize("settings", [{}, {"shape": "unimodal"}, {"boundary": "zero"}], ids=str)
def test_a_narrow_density_on_a_wide_support(settings):
    X = np.random.default_rng(0).beta(20, 2000, (500, 1))
    model = PolyBaseDensity(base="auto", support=(0, 1), max_degree=8, **settings).fit(X)
    np.testing.assert_allclose(model.distribution().interval(0.9), (0.0066, 0.0138), atol=4e-4)
    assert model.support_.tolist() == [[0, 1]]
    assert model.distribution().cdf([0, 1]).tolist() == [0, 1]
    assert (model.score_samples([[-1e-9], [1 + 1e-9]]) == -np.inf).all()


@pytest.mark.parametrize(
    ("law", "support"),
    [
        (stats.norm(50, 1), (0, 100)),
        (stats.norm(1e3, 1), (0, None)),
        (stats.norm(), (None, 1e3)),
        (stats.expon(), (0, 1e3)),
        (stats.lognorm(1), (0, 1e3)),
        (stats.beta(2000, 20), (0, 1)),
    ],
)
def test_a_true_support_costs_little(law, support):
    X = law.rvs((500, 1), random_state=0)
    free = PolyBaseDensity(base="auto", max_degree=8).fit(X)
    told = PolyBaseDensity(base="auto", max_degree=8, support=support).fit(X)
    assert told.aic(X) < free.aic(X) + 2


def test_the_logitnormal_base_is_the_normal_model_of_the_logit():
    X = 2 + 3 * np.random.default_rng(0).beta(0.7, 2, (300, 1))
    logits = np.log((X - 2) / (5 - X))
    model = PolyBaseDensity(4, base="logitnormal", support=(2, 5)).fit(X)
    plain = PolyBaseDensity(4).fit(logits)
    slopes = 3 / ((X - 2) * (5 - X))[:, 0]
    np.testing.assert_allclose(
        model.score_samples(X), plain.score_samples(logits) + np.log(slopes), atol=1e-5
    )
    mean = plain.distribution().expect(lambda t: 2 + 3 / (1 + np.exp(-t)))
    assert model.distribution().mean() == pytest.approx(mean)
