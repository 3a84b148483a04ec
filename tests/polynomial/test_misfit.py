"""A fit that is far from its data says so, with the cause, and one that suits them is silent."""

import warnings

import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skdensity import PolyBaseDensity, PolyIntensity
from skdensity.exceptions import MisfitWarning
from skdensity.polynomial._fit.misfit import kolmogorov_distance
from skdensity.polynomial._model.observations import Observations

RNG = np.random.default_rng(0)
FAULTS = {
    "heavy tail": stats.pareto(1.3).rvs(1000, random_state=0),
    r"1 outlier\(s\), as far out as 10000": np.append(RNG.normal(size=999), 1e4),
    "point mass: 40% of the rows equal 0": np.append(np.zeros(400), RNG.gamma(3, size=600)),
    "discrete: 5 are distinct": RNG.choice(np.arange(1.0, 6), 1000, p=[0.4, 0.08, 0.04, 0.08, 0.4]),
}
CLUSTERS = RNG.normal(10 * RNG.integers(3, size=1000), 0.5)


def fit_column(model, x):
    """Fit `x`, beside a second column if the model is joint."""
    joint = getattr(model, "dependence", None) == "joint"
    return model.fit(np.column_stack([x, RNG.normal(size=len(x))]) if joint else x[:, None])


@pytest.mark.parametrize("cause", FAULTS)
@pytest.mark.parametrize(
    "model",
    [PolyBaseDensity(), PolyIntensity(), PolyBaseDensity(dependence="joint", max_degree=4)],
    ids=repr,
)
def test_the_warning_names_the_cause(model, cause):
    with pytest.warns(MisfitWarning, match=cause) as caught:
        fit_column(model, FAULTS[cause])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "model", [PolyBaseDensity(max_degree=2), PolyIntensity(max_degree=2)], ids=repr
)
def test_a_reached_limit_is_named_and_raising_it_helps(model):
    with pytest.warns(MisfitWarning, match="reached its limit of 2. Raise max_degree"):
        fit_column(model, CLUSTERS)
    fit_column(model.set_params(max_degree=None), CLUSTERS)


def test_the_named_remedies_work():
    tail, outlier, _, ratings = (x[:, None] for x in FAULTS.values())
    for base in ("adaptive", "lognormal"):
        median = PolyBaseDensity(base=base).fit(tail).distribution().median()
        assert median == pytest.approx(2 ** (1 / 1.3), rel=0.05)
    quartiles = PolyBaseDensity(base="adaptive").fit(outlier).distribution().ppf([0.25, 0.75])
    np.testing.assert_allclose(quartiles, [-0.674, 0.674], atol=0.1)
    rounded = PolyBaseDensity().fit(ratings - 0.5, upper=ratings + 0.5).distribution()
    assert np.diff(rounded.cdf([2.5, 3.5])) == pytest.approx(np.mean(ratings == 3), abs=0.01)


def test_a_setting_that_the_data_contradict_is_named():
    with pytest.warns(MisfitWarning, match="agree with shape='decreasing'"):
        fit_column(PolyBaseDensity(base="exponential", shape="decreasing"), 50 + CLUSTERS)


def test_a_degree_that_the_user_fixed_is_not_questioned():
    fit_column(PolyBaseDensity(2), FAULTS["heavy tail"])


def test_suited_samples_seldom_warn():
    rng = np.random.default_rng(1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for size in rng.integers(10, 80, 50):
            PolyBaseDensity().fit(rng.normal(size=(size, 1)))
            PolyIntensity(window=(0, 1)).fit(rng.beta(1, 2, (size, 1)))
    assert len(caught) < 2


@pytest.mark.parametrize("decimals", [0, 1, 9])
@pytest.mark.parametrize("size", [40, 5000])
def test_the_distance_is_kolmogorovs(size, decimals):
    x = np.random.default_rng(size).gamma(2, size=size).round(decimals)
    law = stats.norm(2, 1.5)
    found = kolmogorov_distance(law.cdf, Observations.collect(x))
    assert found == pytest.approx(
        stats.kstest(x, law.cdf).statistic, abs=1e-3 * (size > 1000) + 1e-12
    )


def test_the_distance_of_a_histogram_is_taken_at_its_edges():
    edges, counts = np.array([-np.inf, -1, 0.5, np.inf]), np.array([30.0, 20, 50])
    found = kolmogorov_distance(stats.norm.cdf, Observations.collect(edges[:-1], edges[1:], counts))
    assert found == pytest.approx(stats.norm.cdf(0.5) - 0.5)


@pytest.mark.parametrize(
    "model", [PolyBaseDensity(max_degree=8), PolyIntensity(max_degree=8)], ids=repr
)
def test_survey_weights_are_not_counts(model):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(300, 1)), rng.uniform(1000, 5000, 300)
    with pytest.warns(UserWarning, match=r"not counts.*w \* w.sum\(\) / \(w\*\*2\).sum\(\)"):
        inflated = model.fit(X, sample_weight=weights).degree_
    assert (
        model.fit(X, sample_weight=weights * weights.sum() / (weights**2).sum()).degree_ < inflated
    )
    model.fit(X, sample_weight=weights.round())


def test_a_joint_solve_that_is_cut_short_reports_a_true_gap():
    X = np.random.default_rng(0).normal(size=(200, 2)) ** 3
    model = PolyBaseDensity(2, dependence="joint")
    best = model.fit(X).log_likelihood_
    with pytest.warns(ConvergenceWarning, match="try solver='auto'"):
        model.set_params(solver="cvxpy", solver_options={"time_limit": 1e-6}).fit(X)
    assert 0 < best - model.log_likelihood_ <= model.dual_gap_ + 1e-6
    assert model.score(X) * len(X) == pytest.approx(model.log_likelihood_)


@pytest.mark.parametrize(
    "model",
    [
        PolyBaseDensity(solver="cvxpy"),
        PolyBaseDensity(solver="cvxpy", base="adaptive"),
        PolyBaseDensity(solver="cvxpy", dependence="joint"),
        PolyIntensity(solver="cvxpy"),
    ],
    ids=repr,
)
def test_too_many_rows_for_cvxpy_are_refused_before_the_search(model, monkeypatch):
    for search in (
        "_fit.model_choice.degree_searches",
        "_joint.fit.search_degrees",
        "_adaptive.fit.BaseSearch",
    ):
        monkeypatch.setattr(f"skdensity.polynomial.{search}", None)
    with pytest.raises(ValueError, match=r"at most 500,000 distinct rows.*solver='auto'"):
        fit_column(model, np.arange(500_001.0))


def test_too_many_events_to_simulate_are_refused():
    model = PolyIntensity(0).fit([[0.0], [1.0]], sample_weight=[1e12, 1e12])
    with pytest.raises(ValueError, match="Give n_samples"):
        model.sample()
