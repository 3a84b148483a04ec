"""Rows that were seen only because they lay in a window."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV

from skdensity import PolyBaseDensity
from skdensity.exceptions import ConvergenceWarning, MisfitWarning, TruncationWarning
from skdensity.polynomial._truncation import UNTRUNCATED_ROWS

TRUTH = stats.weibull_min(2)
LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


def sample(n_rows, design="left", seed=0, truth=TRUTH):
    """Return X and the keywords. Windows and censoring times are uniform in probability."""
    u, v, time = np.random.default_rng(seed).random((3, 5 * n_rows))
    low = {"left": 0.9 * v - 0.1, "right": -v, "double": 1.3 * v - 0.45}[design]
    high = {"left": 1 + v, "right": 0.2 + 0.9 * v, "double": low + 0.6}[design]
    seen = np.flatnonzero((u > low) & (u < high))[:n_rows]
    time = low.clip(0) + 2 * time
    x, below, above = (
        np.where(p <= 0, -np.inf, truth.ppf(p.clip(0, 1)))[seen]
        for p in (np.minimum(u, time), low, high)
    )
    upper = np.where((u > time)[seen], np.inf, x)
    return x[:, None], {"upper": upper, "truncated_below": below, "truncated_above": above}


X, KEYWORDS = sample(200, "double")
SETTINGS = [
    {"base": "adaptive"},
    {"base": "auto", "max_degree": 4, "average": True},
    {"degree": 4, "shape": "unimodal"},
    {"smoothing": 0.003, "degree": 8},
    {"base": "uniform", "degree": 9, "support": (0, 4), "boundary": "zero"},
    {"base": "logitnormal", "degree": 6, "support": (0, 4)},
]


@pytest.mark.parametrize("design", ["left", "right", "double"])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_the_fit_is_of_the_population(settings, design):
    X, keywords = sample(3000, design)
    model = PolyBaseDensity(**settings).fit(X, **keywords)
    assert_allclose(model.distribution().cdf(TRUTH.ppf(LEVELS)), LEVELS, atol=0.04)
    assert model.log_likelihood_ == pytest.approx(len(X) * model.score(X, **keywords))


def test_the_bare_base_is_the_parametric_fit():
    x, keywords = sample(300, "double", truth=stats.lognorm(0.5))
    kept = keywords["truncated_below"] > 0
    x, (upper, below, above) = x[kept], (ends[kept] for ends in keywords.values())

    def terms(theta):
        law = stats.lognorm(np.exp(theta[1]), scale=np.exp(theta[0]))
        with np.errstate(divide="ignore"):
            intervals = np.log(law.cdf(np.minimum(upper, above)) - law.cdf(x[:, 0]))
        rows = np.where(upper == x[:, 0], law.logpdf(x[:, 0]), intervals)
        return rows, np.log(law.cdf(above) - law.cdf(below))

    def loss(theta):
        rows, windows = terms(theta)
        return (1 - UNTRUNCATED_ROWS / len(x)) * windows.sum() - rows.sum()

    best = optimize.minimize(loss, [0, -0.7], method="Nelder-Mead", options={"xatol": 1e-7}).x
    keywords = {"upper": upper, "truncated_below": below, "truncated_above": above}
    model = PolyBaseDensity(0, base="lognormal").fit(x, **keywords)
    assert_allclose([model.loc_[0], np.log(model.scale_[0])], best, atol=1e-5)
    assert_allclose(model.score_samples(x, **keywords), np.subtract(*terms(best)), atol=1e-4)


@pytest.mark.parametrize("solver", ["ipm", "cvxpy"])
@pytest.mark.parametrize("settings", [SETTINGS[0], SETTINGS[2], SETTINGS[4]], ids=str)
def test_the_solvers_agree(settings, solver):
    ours, other = (
        PolyBaseDensity(**settings, solver=s).fit(X, **KEYWORDS) for s in ("auto", solver)
    )
    assert other.converged_
    assert_allclose(other.transform(X), ours.transform(X), atol=1e-3)
    with pytest.warns(ConvergenceWarning):
        other.set_params(max_iter=2).fit(X, **KEYWORDS)


@pytest.mark.parametrize("settings", SETTINGS[:3], ids=str)
def test_infinite_limits_give_exactly_the_plain_fit(settings):
    plain = PolyBaseDensity(**settings).fit(X)
    model = PolyBaseDensity(**settings).fit(X, truncated_below=-np.inf, truncated_above=np.inf)
    assert_array_equal(model.score_samples(X), plain.score_samples(X))
    assert model.score(X) == plain.score(X)


@pytest.mark.parametrize("settings", SETTINGS[:3:2], ids=str)
def test_weights_repeat_rows_and_units_do_not_matter(settings):
    weights = np.random.default_rng(0).integers(0, 3, len(X))
    weighted = PolyBaseDensity(**settings).fit(X, sample_weight=weights, **KEYWORDS)
    moved = {name: 1e4 * ends.repeat(weights) - 7 for name, ends in KEYWORDS.items()}
    repeated = PolyBaseDensity(**settings).fit(1e4 * X.repeat(weights, axis=0) - 7, **moved)
    assert_allclose(repeated.transform(1e4 * X - 7), weighted.transform(X), atol=1e-5)


def test_windows_far_out_in_the_tail_keep_the_hazard():
    rng = np.random.default_rng(0)
    entry = rng.uniform(-1, 30, 400).clip(0)
    X = (entry + rng.exponential(size=400))[:, None]
    for base in ("adaptive", "exponential"):
        model = PolyBaseDensity(base=base, support=(0, None), max_degree=6).fit(
            X, truncated_below=entry
        )
        assert_allclose(model.distribution().hazard([5, 15, 25]), 1, rtol=0.25)


def test_a_search_needs_the_limits_to_reach_score():
    search = GridSearchCV(PolyBaseDensity(base="lognormal"), {"degree": [0, 2]}, cv=2)
    X, keywords = sample(400)
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, **keywords)
    halves = [(X[rows], {k: v[rows] for k, v in keywords.items()}) for rows in np.s_[:200, 200:]]
    fitted = PolyBaseDensity(0, base="lognormal").fit(halves[1][0], **halves[1][1])
    expected = fitted.score(halves[0][0], **halves[0][1])
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(expected)
    with pytest.raises(ValueError, match=r"fitted with `truncated_below`.*metadata routing"):
        fitted.score(X, upper=keywords["upper"])


def test_a_misfit_is_judged_within_the_windows():
    X, keywords = sample(1000, truth=stats.lognorm(2))
    PolyBaseDensity(base="lognormal").fit(X, **keywords)
    with pytest.warns((MisfitWarning, TruncationWarning)) as caught:
        PolyBaseDensity(max_degree=2).fit(X, **keywords)
    assert MisfitWarning in [warning.category for warning in caught]


def test_a_shared_limit_warns_of_the_mass_beyond_it():
    claims = np.random.default_rng(0).lognormal(size=(8000, 1))
    claims, model = claims[claims[:, 0] > 0.5], PolyBaseDensity(0, base="lognormal")
    with pytest.warns(TruncationWarning, match=r"no row below 0.5 .* 2\d% of the population"):
        model.fit(claims, truncated_below=0.5)
    assert_allclose([model.loc_[0], model.scale_[0]], [0, 1], atol=0.06)
    with pytest.warns(TruncationWarning, match="no row above -0.5"):
        PolyBaseDensity(0).fit(-claims.clip(max=2), truncated_above=-0.5)
    counts, edges = np.histogram(claims, [0, 0.5, 0.7, 1, 2, 4, 8, np.inf])
    with pytest.warns(TruncationWarning):
        model.fit_histogram(counts, edges, truncated_below=0.5)
    assert_allclose([model.loc_[0], model.scale_[0]], [0, 1], atol=0.06)


def test_only_a_limit_that_can_hide_rows_warns():
    PolyBaseDensity(0).fit(X, truncated_below=-1e300, truncated_above=9999)
    PolyBaseDensity(0, base="lognormal").fit(X, truncated_below=0)
    with pytest.warns(TruncationWarning, match=r"no row below 0.5 .* The 0% of"):
        PolyBaseDensity(2, base="uniform").fit(X[X[:, 0] > 0.5], truncated_below=0.5)


def test_a_range_where_nobody_is_at_risk_warns():
    x = np.r_[np.linspace(0.1, 1, 30), np.linspace(1.5, 3, 30)][:, None]
    with pytest.warns(TruncationWarning, match="no row is at risk between 1 and 1.4"):
        PolyBaseDensity(0, base="exponential").fit(x, truncated_below=np.repeat([0, 1.4], 30))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"truncated_below": [0, 2.5, 0]}, "Row 1 has the value 2, outside its own window"),
        ({"truncated_above": 2.5}, "Row 2 has the value 3, outside"),
        ({"truncated_below": 1.5, "upper": [1.5, 2, 3]}, "the value 1 to 1.5, outside"),
        ({"truncated_below": 1, "truncated_above": [1, 5, 5]}, "Row 0 .* empty window"),
        ({"truncated_below": np.inf}, "empty window"),
        ({"truncated_above": [9, np.nan, 9]}, "truncated_above is NaN in row 1. Give inf"),
        ({"truncated_below": [0, 0]}, "truncated_below has shape"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        PolyBaseDensity().fit([[1.0], [2.0], [3.0]], **keywords)


def test_each_column_has_its_own_limits_unless_the_model_is_joint():
    table = np.c_[X, np.random.default_rng(0).normal(size=len(X))]
    above = np.c_[KEYWORDS["truncated_above"], np.full(len(X), np.inf)]
    both = PolyBaseDensity(2).fit(table, truncated_above=above)
    assert both.loc_[0] == PolyBaseDensity(2).fit(X, truncated_above=above[:, 0]).loc_[0]
    assert both.loc_[1] == PolyBaseDensity(2).fit(table[:, 1:]).loc_[0]
    with pytest.raises(ValueError, match="does not take truncated rows"):
        PolyBaseDensity(2, dependence="joint").fit(table, truncated_above=above)
