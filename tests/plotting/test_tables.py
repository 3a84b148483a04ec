import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.stats import norm

from skdensity import AutoDensity, PolyBaseDensity
from skdensity.plotting import DensityDisplay

from ..auto_density.tables import customers, fitted

TABLE = customers(300)


def total(display):
    """All the probability that a display holds."""
    parts = [0.0 if display.masses is None else display.masses[1].sum()]
    parts += [trapezoid(heights, display.grid[1 - axis]) for axis, _, heights in display.sections]
    if display.density.size:
        inner = trapezoid(display.density, display.grid[0])
        parts.append(inner if len(display.grid) == 1 else trapezoid(inner, display.grid[1]))
    return sum(parts)


@pytest.mark.parametrize(
    "features",
    [
        "age",
        "member",
        "visits",
        "spent",
        ("age", "spent"),
        ("member", "age"),
        ("spent", "rating"),
        ("member", "rating"),
    ],
    ids=str,
)
def test_stems_curves_and_outlines_hold_all_the_probability(features):
    display = DensityDisplay.from_estimator(fitted(), TABLE, features=features)
    assert total(display) == pytest.approx(1, abs=0.02)
    again = pickle.loads(pickle.dumps(display)).plot()
    assert (again.masses_ is None) == (display.masses is None)


def test_a_mass_is_a_stem_beside_the_histogram_of_the_other_rows():
    holed = TABLE.mask(np.eye(*TABLE.shape, dtype=bool))
    display = DensityDisplay.from_estimator(fitted(), holed, features="spent")
    zeros = (holed.spent.dropna() == 0).mean()
    assert_allclose(display.masses_.get_xydata(), [[0, fitted().distribution("spent").pmf(0)]])
    assert display.masses[2] == pytest.approx(zeros)
    heights, edges = display.histogram
    assert heights @ np.diff(edges) == pytest.approx(1 - zeros, abs=0.01)
    second = DensityDisplay.from_estimator(fitted(), features="spent", ax=display.ax_)
    assert second.mass_ax_ is display.mass_ax_ is not display.ax_


def test_many_counts_become_a_density_per_unit():
    X = 10 * np.random.default_rng(0).poisson(20_000, size=(3000, 1))
    display = DensityDisplay.from_estimator(AutoDensity().fit(X), X)
    assert display.masses is None
    assert total(display) == pytest.approx(1, abs=0.01)


def test_round_amounts_are_smoothed_and_only_a_large_mass_stands_apart():
    rng = np.random.default_rng(0)
    x = rng.normal(500, 100, 1000)
    amounts = np.where(rng.random(1000) < 0.5, x.round(-1), x.round()) * (rng.random(1000) < 0.7)
    X = np.c_[amounts, x + rng.normal(0, 100, 1000), rng.random(1000) < 0.5]
    types = ["discrete", "continuous", "discrete"]
    model = AutoDensity(column_types=types, dependence="gaussian", random_state=0).fit(X)
    alone = DensityDisplay.from_estimator(model, X, features=0)
    assert_allclose(alone.masses_.get_xydata(), [[0, 0.3]], atol=0.03)
    assert np.abs(alone.density - 0.7 * norm.pdf(alone.grid[0], 500, 100)).max() < 4e-4
    for features in (0, 1), (2, 0):
        display = DensityDisplay.from_estimator(model, X, features=features)
        assert total(display) == pytest.approx(1, abs=0.02)


def test_a_constant_column_is_one_stem():
    display = DensityDisplay.from_estimator(AutoDensity().fit([[3.0]] * 5), [[3.0]] * 5)
    assert_allclose(display.masses_.get_xydata(), [[3, 1]])


def test_a_logarithmic_axis_shows_a_skewed_column_by_decades():
    X = np.random.default_rng(0).lognormal(5, 3, size=(500, 1))
    display = DensityDisplay.from_estimator(
        PolyBaseDensity(base="adaptive").fit(X), X, log_scale=True
    )
    assert display.ax_.get_xscale() == "log"
    assert trapezoid(display.density, np.log10(display.grid[0])) == pytest.approx(1, abs=0.01)
    heights, edges = display.histogram
    assert heights @ np.diff(np.log10(edges)) == pytest.approx(1)
    with pytest.raises(ValueError, match="Leave those rows out"):
        DensityDisplay.from_estimator(PolyBaseDensity(0).fit(X), np.r_[X, [[0]]], log_scale=True)


@pytest.mark.parametrize("feature", ["spent", "visits"])
def test_a_logarithmic_axis_states_the_mass_at_zero(feature):
    display = DensityDisplay.from_estimator(fitted(), TABLE, features=feature, log_scale=True)
    zero = fitted().distribution(feature).pmf(0)
    assert f"Probability {zero:.2g} at 0 not shown" in [t.get_text() for t in display.ax_.texts]
    rest = trapezoid(display.density, np.log10(display.grid[0]))
    off_axis = fitted().distribution(feature).cdf(min(display.grid[0], default=0)) - zero
    assert rest + display.masses[1].sum() + off_axis == pytest.approx(1, abs=0.02)
    assert display.n_hidden == 0


@pytest.mark.parametrize("width", [3, 4.5, 6])
def test_six_digit_ticks_do_not_touch(width):
    X = np.random.default_rng(0).normal(500_000, 110_000, size=(200, 1))
    ax = plt.subplots(figsize=(width, 3))[1]
    DensityDisplay.from_estimator(PolyBaseDensity(0).fit(X), X, ax=ax).figure_.canvas.draw()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert min(right.x0 - left.x1 for left, right in itertools.pairwise(boxes)) > 4
