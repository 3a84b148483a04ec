"""The adaptive base: accuracy against known laws, exactness as a distribution, and bad input."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from skdensity import PolyBaseDensity
from skdensity.exceptions import MisfitWarning
from skdensity.plotting import DensityDisplay
from skdensity.polynomial._adaptive.families import list_families
from skdensity.polynomial._adaptive.layout import column_layout
from skdensity.polynomial._adaptive.mixture_newton import _evaluate
from skdensity.polynomial._adaptive.mixture_search import BaseSearch
from skdensity.polynomial._densities.interpolation import at_ascending
from skdensity.polynomial._model.observations import Observations

from .densities import density, integrals, skewed_and_bimodal

adaptive = functools.partial(PolyBaseDensity, base="adaptive")
LEVELS = (np.arange(400) + 0.5) / 400

# name: (law, parameters)
LAWS = {
    "normal": (stats.norm(5, 2), {}),
    "cauchy": (stats.cauchy(), {}),
    "pareto": (stats.pareto(1), {}),
    "left-skewed": (stats.gumbel_l(), {}),
    "uniform": (stats.uniform(), {}),
    "free end": (stats.expon(), {"support": (0, None)}),
    "upper end": (stats.weibull_max(1.2), {"support": (None, 0)}),
    "unbounded at an end": (stats.gamma(0.5), {"support": (0, None)}),
    "unbounded at both": (stats.arcsine(), {"support": (0, 1)}),
    "zero ends": (stats.beta(2, 3), {"support": (0, 1), "boundary": "zero"}),
    "flat end": (stats.gamma(4), {"support": (0, None), "boundary": "flat"}),
    "truncated": (stats.truncnorm(-1, 2), {"support": (-1, 2)}),
}


def draw(law, n=1000, seed=0):
    return law.rvs((n, 1), random_state=np.random.default_rng(seed))


@functools.cache
def fitted(name):
    law, parameters = LAWS[name]
    return adaptive(**parameters).fit(draw(law))


def loss(model, law):
    x = law.ppf(LEVELS)
    return np.mean(law.logpdf(x) - model.score_samples(x[:, None]))


def count_modes(model, x):
    rises = np.r_[True, np.diff(model.score_samples(x[:, None])) > 0, False]
    return np.sum(rises[:-1] & ~rises[1:])


@pytest.mark.parametrize("name", LAWS)
def test_fit_is_close_to_the_truth_and_reports_its_own_likelihood(name):
    model, law = fitted(name), LAWS[name][0]
    assert loss(model, law) < 0.015
    assert model.converged_
    assert model.dual_gap_ < 1e-5
    assert model.log_likelihood_ == pytest.approx(1000 * model.score(draw(law)), abs=1e-8)


@pytest.mark.parametrize("name", LAWS)
def test_probabilities_are_the_integrals_of_the_density(name):
    model = fitted(name)
    law, X = model.distribution(), draw(LAWS[name][0])
    tails = np.geomspace(1e-6, 1e-2, 100)
    edges = np.unique(np.r_[law.ppf(tails), law.ppf(LEVELS), law.isf(tails), X.min(), X.max()])
    masses = integrals(lambda x: density(model, x), edges)
    assert masses.sum() == pytest.approx(1 - 2e-6, abs=1e-7)
    intervals = model.score_samples(edges[:-1, None], upper=edges[1:])
    assert_allclose(np.exp(intervals), masses, rtol=1e-5, atol=1e-13)
    assert_allclose(model.transform(edges[1:, None])[:, 0], 1e-6 + masses.cumsum(), atol=1e-7)


@pytest.mark.parametrize("name", ["normal", "cauchy", "pareto", "uniform"])
def test_far_tails_keep_their_relative_accuracy_and_nothing_is_impossible(name):
    model = fitted(name)
    law, q = model.distribution(), 10.0 ** -np.array([1, 5, 20, 80, 200])
    assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-9)
    assert_allclose(law.sf(law.isf(q)), q, rtol=1e-9)
    edges = np.geomspace(*law.isf([1e-20, 1e-35]), 200)
    assert integrals(law.pdf, edges).sum() == pytest.approx(1e-20, rel=1e-8, abs=0)
    assert np.isfinite(model.score_samples([[-1.7e308], [-1e9], [0.0], [1e9], [1.7e308]])).all()
    assert_array_equal(model.support_, [[-np.inf, np.inf]])


def test_density_at_a_given_end_is_free_zero_or_unbounded():
    assert density(fitted("free end"), 0.0) == pytest.approx(1.0, rel=0.25)
    assert density(fitted("unbounded at an end"), 1e-5) > 10 * density(
        fitted("unbounded at an end"), 1e-2
    )
    assert_array_equal(density(fitted("zero ends"), [-1.0, 0.0, 1.0, 2.0]), 0.0)
    assert density(fitted("zero ends"), 1e-12) < 1e-4
    assert density(fitted("flat end"), 1e-9) / 1e-9 < 1e-4
    assert_array_equal(fitted("truncated").inverse_transform([[0.0], [1.0]])[:, 0], [-1, 2])


@pytest.mark.parametrize("name", ["normal", "free end", "unbounded at an end", "zero ends"])
def test_moments_entropy_and_mode_agree_with_quadrature_and_with_the_sample(name):
    model, X = fitted(name), draw(LAWS[name][0])
    law, tails = model.distribution(), np.geomspace(1e-15, 1e-2, 200)
    edges = np.unique(np.r_[law.ppf(tails), law.ppf(LEVELS), law.isf(tails), X.min(), X.max()])

    def expect(function):
        return integrals(lambda x: function(x) * law.pdf(x), edges).sum()

    assert law.mean() == pytest.approx(expect(lambda x: x), rel=1e-6)
    assert law.var() == pytest.approx(expect(lambda x: (x - law.mean()) ** 2), rel=1e-4)
    assert law.entropy() == pytest.approx(expect(lambda x: -law.logpdf(x)), abs=1e-6)
    assert_allclose([law.mean(), law.std()], [X.mean(), X.std()], rtol=0.1)
    assert law.pdf(model.mode_[0]) >= law.pdf(edges).max() * (1 - 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_wide_component_near_an_end_does_not_inflate_the_moments(seed):
    X = draw(stats.gamma(0.4), seed=seed)
    law = adaptive(support=(0, None)).fit(X).distribution()
    assert_allclose([law.mean(), law.std()], [X.mean(), X.std()], rtol=0.25)


def test_power_tail_has_no_variance():
    assert not np.isfinite(fitted("cauchy").distribution().var())


def test_draws_follow_the_density_and_transform_inverts():
    model = adaptive().fit(X := skewed_and_bimodal())
    draws = model.sample(4000, random_state=0)
    assert stats.kstest(draws[:, 0], model.distribution().cdf).pvalue > 0.01
    assert_allclose(model.inverse_transform(model.transform(X)), X, rtol=1e-9)


def test_narrow_peaks_are_found():
    rng = np.random.default_rng(0)
    peaks = rng.normal(rng.choice([-1, -0.5, 0, 0.5, 1], 1000), 0.1)
    model = adaptive().fit(np.r_[peaks, rng.normal(size=1000)][:, None])
    assert count_modes(model, np.linspace(-3, 3, 1000)) == 5


def test_false_modes_are_rare():
    laws = [stats.norm(), stats.gamma(3), stats.t(3)]
    samples = [draw(law, n, seed) for law in laws for n in (100, 1000) for seed in range(6)]
    modes = [count_modes(adaptive().fit(X), np.linspace(X.min(), X.max(), 2000)) for X in samples]
    assert np.mean(np.equal(modes, 1)) >= 0.85


def test_positive_data_leave_next_to_no_mass_below_zero_and_no_dip_in_a_gap():
    X = draw(stats.lognorm(0.5, scale=3))
    model = adaptive().fit(X)
    assert model.distribution().cdf(0) < 1e-4
    inside = model.score_samples(np.linspace(X.min(), X.max(), 500)[:, None])
    assert inside.min() > model.score_samples([[-1.0]])[0]


@pytest.mark.parametrize("outlier", [1e4, -1e4, 3e38])
@pytest.mark.parametrize("law", [stats.norm(), stats.expon()], ids=["normal", "exponential"])
def test_outlier_leaves_the_quartiles(law, outlier):
    X, quartiles = draw(law, 200), [[0.25], [0.5], [0.75]]
    clean = adaptive().fit(X).inverse_transform(quartiles)
    spoilt = adaptive().fit(np.vstack([X, [outlier]])).inverse_transform(quartiles)
    assert_allclose(spoilt, clean, atol=0.03 * np.ptp(clean))


@pytest.mark.parametrize("step", [None, 0.1, 0.25])
@pytest.mark.parametrize(("factor", "shift"), [(1e-150, 0), (1e150, 0), (3.7, -1000)])
def test_units_do_not_matter(factor, shift, step):
    X = skewed_and_bimodal(600)
    X = X if step is None else step * np.round(X / step)
    moved = adaptive().fit(factor * X + shift).score_samples(factor * X + shift)
    assert_allclose(moved + np.log(factor), adaptive().fit(X).score_samples(X), atol=1e-6)


def test_weights_are_repetition_and_order_does_not_matter():
    X, rng = skewed_and_bimodal(), np.random.default_rng(0)
    weights = rng.integers(0, 4, len(X))
    repeated = rng.permutation(np.repeat(X, weights, axis=0))
    assert_array_equal(
        adaptive().fit(X, sample_weight=weights).score_samples(X),
        adaptive().fit(repeated).score_samples(X),
    )


def test_weights_that_sum_to_one_are_warned_of():
    with pytest.warns(UserWarning, match="sum to 1"):
        adaptive(4, smoothing=0.1).fit(skewed_and_bimodal(), sample_weight=np.full(300, 1 / 300))


@pytest.mark.parametrize("kind", ["right", "current status", "interval", "histogram"])
def test_censored_and_binned_rows_recover_the_law(kind):
    law = stats.gamma(3)
    X, limits = draw(law, 2000), draw(stats.expon(scale=5), 2000, seed=1)
    edges = np.array([0, 1, 2, 3, 4, 6, 9, np.inf])
    counts = np.histogram(X, edges)[0]
    bins = np.repeat(np.arange(7), counts)[:, None]
    lower, upper = {
        "right": (np.minimum(X, limits), np.where(limits < X, np.inf, X)),
        "current status": (
            np.where(limits < X, limits, -np.inf),
            np.where(limits < X, np.inf, limits),
        ),
        "interval": (np.floor(X + limits) - limits, np.floor(X + limits) - limits + 1),
        "histogram": (edges[bins], edges[bins + 1]),
    }[kind]
    model = adaptive()
    model.fit_histogram(counts, edges) if kind == "histogram" else model.fit(lower, upper=upper)
    x = law.ppf(LEVELS[::10])
    # From a row's status at one time alone, the error falls only as the cube root of the rows.
    error = 2000 ** (-1 / 3) if kind == "current status" else 2 * 2000**-0.5
    assert_allclose(model.distribution().cdf(x), LEVELS[::10], atol=error)
    assert model.log_likelihood_ == pytest.approx(2000 * model.score(lower, upper=upper), abs=1e-7)


@pytest.mark.parametrize("values", [[1, 2], [1, 2, 7], [0.3, -1.2, 0.5, 2.0, 0.1], [1, 1, 1, 2, 5]])
def test_handful_of_rows_give_one_broad_peak(values):
    x = np.array(values, dtype=float)
    model = adaptive().fit(x[:, None])
    assert count_modes(model, np.linspace(x.min(), x.max(), 300)) == 1
    assert 0.7 < model.distribution().std() / x.std() < 1.5


@pytest.mark.parametrize(("n_rows", "step"), [(500, 0.25), (100_000, 0.5), (100_000, 0.01)])
def test_rounded_values_give_the_smooth_density(n_rows, step):
    model = adaptive().fit(step * np.round(draw(stats.norm(), n_rows) / step))
    assert loss(model, stats.norm()) < 10 / n_rows
    assert count_modes(model, np.linspace(-3, 3, 1000)) == 1


@pytest.mark.parametrize("point", [0.0, 2.0])
@pytest.mark.filterwarnings("ignore:.*spike on a value that repeats")
def test_small_point_mass_gets_a_spike_and_leaves_the_rest_smooth(point):
    law = stats.gamma(2)
    model = adaptive().fit(np.vstack([draw(law, 920), np.full((80, 1), point)]))
    x = law.ppf(np.linspace(0.05, 0.95, 30))
    assert np.diff(model.distribution().cdf([point - 0.03, point + 0.03])) > 0.075
    assert_allclose(density(model, x), 0.92 * law.pdf(x), rtol=0.2)


@pytest.mark.parametrize("cause", ["point mass", "discrete"])
def test_heavy_ties_get_the_warning_that_names_auto_density(cause):
    X = draw(stats.expon())
    X = X * (draw(stats.norm(), seed=1) > 0) if cause == "point mass" else X.round()
    with pytest.warns(MisfitWarning, match=f"{cause}.*AutoDensity"):
        adaptive().fit(X)


@pytest.mark.parametrize("boundary", ["free", "zero"])
def test_support_far_from_the_rows_changes_nothing(boundary):
    model = adaptive(support=(-1e17, 1e17), boundary=boundary).fit(draw(LAWS["normal"][0]))
    assert loss(model, LAWS["normal"][0]) == pytest.approx(
        loss(fitted("normal"), LAWS["normal"][0]), abs=5e-4
    )


def test_solvers_agree():
    X = skewed_and_bimodal()
    auto, *others = (
        adaptive(10, smoothing=0.003, solver=solver).fit(X) for solver in ("auto", "ipm", "cvxpy")
    )
    for model in others:
        assert_allclose(model.score_samples(X), auto.score_samples(X), atol=1e-3)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert adaptive(10, smoothing=0.003, max_iter=1).fit(X).dual_gap_ > 1e-3


def test_polynomial_follows_what_the_mixtures_cannot():
    rng = np.random.default_rng(0)
    x = rng.random(20_000)
    X = x[2 * rng.random(len(x)) < 1 + np.sin(8 * np.pi * x)][:, None]
    fits = [adaptive(smoothing=smoothing).fit(X) for smoothing in (1e6, 1e-2, 1e-4)]
    assert np.all(np.diff([model.log_likelihood_ for model in fits]) > 0)
    assert np.all(np.diff([model.n_parameters_ for model in fits]) > 0)
    assert_allclose(fits[0].polynomial_[0](LEVELS), 1.0, atol=1e-4)
    assert fits[2].polynomial_[0](LEVELS).mean() == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize(
    ("parameters", "degrees"),
    [({"degree": 0}, [0]), ({"max_degree": 5}, [4]), ({"smoothing": 0}, range(9))],
)
def test_degree_obeys_its_parameters(parameters, degrees):
    assert adaptive(**parameters).fit(skewed_and_bimodal()).degree_[0] in degrees


def test_table_and_its_display():
    table = pd.DataFrame({"a": skewed_and_bimodal()[:, 0], "b": draw(stats.t(2), 300)[:, 0]})
    model = adaptive(support=[(0, None), None]).fit(table)
    assert list(model.base_) == ["adaptive"] * 2
    assert_allclose(model.loc_, table.median(), atol=0.2)
    tried = pd.DataFrame(model.selection_results_).groupby("feature")
    assert_allclose(tried[["weight", "selected"]].sum(), 1.0)
    assert adaptive(criterion="bic").fit(table).n_parameters_ < model.n_parameters_
    line = DensityDisplay.from_estimator(model, table, features="b").line_
    assert_allclose(line.get_ydata(), model.distribution("b").pdf(line.get_xdata()))
    assert DensityDisplay.from_estimator(model, table).contours_ is not None
    plt.close("all")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"shape": "unimodal"}, "cannot keep shape='unimodal' exactly.*base='auto'"),
        ({"symmetric": True}, "cannot keep symmetric=True"),
        ({"loc": 0}, "no loc or scale"),
        ({"support": (2, None)}, "outside the support"),
        ({"support": (1, None), "boundary": "zero"}, "lies on the end"),
        ({"dependence": "joint"}, "does not take base='adaptive'"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ValueError, match=message):
        adaptive(**parameters).fit([[1.0, 2.0], [2.0, 5.0], [4.0, 3.0]])


def test_interpolation_is_exact_to_its_tolerance_across_a_kink():
    x, sizes = np.sort(draw(stats.t(3), 100_000)[:, 0]), []

    def function(points):
        sizes.append(len(points))
        return np.abs(points - 0.3) + np.sin(points)

    values = at_ascending(function, x)
    assert sum(sizes) < len(x) / 3
    assert_allclose(values, function(x), rtol=0, atol=1e-10)


@pytest.mark.parametrize("support", [(-np.inf, np.inf), (0.0, 9.0)])
def test_newton_derivatives_match_differences(support):
    x = skewed_and_bimodal(60)[:, 0]
    data = Observations.collect(x, x + np.resize([0, 0, 0.5], len(x)))
    layout = column_layout(data, (x.min(), x.max()), support)
    families = list({f.kernel: f for f in list_families(layout, 0)}.values())
    rows = BaseSearch(data, layout, 1.0, print)._warp(families)
    locs, scales = np.quantile(rows.points, [0.3, 0.8], axis=1).T, rows.typical_scale[:, None]
    start = np.dstack([locs, np.log(scales * [0.9, 0.5]), 0 * locs + np.log([0.6, 0.4])])
    direction = np.array([[0.3, -0.5, 0.4], [-0.7, 0.2, -0.6]])  # It keeps the weights' sum.

    def objective(step):
        moved = start + step * direction * np.dstack(
            [np.exp(start[..., 1]), 1 + 0 * locs, 1 + 0 * locs]
        )
        moved[..., 2] -= np.log(np.exp(moved[..., 2]).sum(axis=1, keepdims=True))
        return _evaluate(rows, moved)[0]

    with np.errstate(all="ignore"):
        _, gradient, information, _ = _evaluate(rows, start)
        below, here, above = map(objective, (-1e-4, 0.0, 1e-4))
    assert len(families) == 4
    assert_allclose((above - below) / 2e-4, (gradient * direction).sum(axis=(1, 2)), rtol=1e-5)
    curvature = information @ direction.ravel() @ direction.ravel()
    assert_allclose((2 * here - above - below) / 1e-8, curvature, rtol=1e-4)
