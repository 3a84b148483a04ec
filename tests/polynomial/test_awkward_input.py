"""Awkward data ends in a sound fit or a clear message, and so do impossible parameters."""

import contextlib

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skdensity import PolyBaseDensity
from skdensity._backend import Solution, Status
from skdensity.exceptions import MisfitWarning
from skdensity.polynomial import FewValuesWarning, OutsideSupportWarning

from .densities import covering_grid, density, integrals, skewed_and_bimodal

X = skewed_and_bimodal()
RNG = np.random.default_rng(3)
AWKWARD = {
    "two rows": np.array([1.0, 2.0]),
    "five rows": np.array([0.3, 1.1, 1.2, 2.9, 4.0]),
    "three values": RNG.integers(1, 4, 500).astype(float),
    "heavy ties": np.append(np.full(900, 2.0), RNG.gamma(3, size=100)),
    "outlier": np.append(RNG.normal(10, 1, 300), 1010),
    "huge": 1e200 * RNG.gamma(3, size=30),
    "tiny": 1e-200 * RNG.gamma(3, size=30),
}


@pytest.mark.parametrize("base", ["normal", "exponential", "uniform", "lognormal"])
@pytest.mark.parametrize("name", AWKWARD)
def test_automatic_fit_is_sound(name, base):
    data = AWKWARD[name][:, None]
    cause = {"three values": "discrete", "heavy ties": "point mass", "outlier": "outlier"}.get(name)
    with pytest.warns(MisfitWarning, match=cause) if cause else contextlib.nullcontext():
        model = PolyBaseDensity(base=base, max_degree=10).fit(data)
    mass = integrals(lambda x: density(model, x), covering_grid(model)).sum()
    assert mass == pytest.approx(1, abs=1e-9)
    assert model.score(data) * len(data) == pytest.approx(model.log_likelihood_, abs=1e-6)
    with pytest.warns(MisfitWarning) if cause == "outlier" else contextlib.nullcontext():
        bare = PolyBaseDensity(0, base=base).fit(data)
    assert model.log_likelihood_ >= bare.log_likelihood_ - 1e-6


@pytest.mark.parametrize("name", ["three values", "heavy ties"])
def test_ties_are_never_spikes_without_a_warning(name):
    data = AWKWARD[name][:, None]
    with pytest.warns(MisfitWarning):
        model = PolyBaseDensity().fit(data)
    # A degree is taken only if the rows beside the tie gain by it too.
    beside = data[data[:, 0] != 2]
    assert model.degree_[0] <= 2
    assert model.score(beside) >= PolyBaseDensity(0).fit(data).score(beside) - 1e-9
    with pytest.warns(FewValuesWarning, match="spike"):
        PolyBaseDensity(8).fit(data)


def test_ties_that_are_intervals_do_not_limit_the_degree():
    rounded = np.round(skewed_and_bimodal(3000))
    assert PolyBaseDensity().fit(rounded - 0.5, upper=rounded + 0.5).degree_[0] >= 4


def test_points_on_a_free_end_have_a_density():
    data = np.append(RNG.random(50), [0, 0, 1])[:, None]
    for parameters in ({"base": "exponential"}, {"base": "uniform", "support": (0, 1)}):
        assert np.isfinite(PolyBaseDensity(3, **parameters).fit(data).score_samples(data)).all()
    tried = PolyBaseDensity(2, base="auto").fit(data).selection_results_["base"]
    assert set(tried) == {"normal", "exponential"}


def test_only_an_estimated_support_warns_of_rows_outside():
    for parameters in ({"base": "uniform"}, {"base": "auto", "shape": "decreasing"}):
        model = PolyBaseDensity(2, **parameters).fit(X)
        with pytest.warns(OutsideSupportWarning, match="Set `support`"):
            assert model.score([[-1.0], [2.0]]) == -np.inf
    given = PolyBaseDensity(2, base="uniform", support=(0, None)).fit(X)
    assert given.score([[-1.0]]) == -np.inf


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"degree": 41}, "degree must be an integer from 0 to 40"),
        ({"degree": 2.5}, "degree must be an integer"),
        ({"degree": "best"}, "'auto' or an integer"),
        ({"max_degree": -1}, "max_degree"),
        ({"base": "gamma"}, "base must be one of"),
        ({"criterion": "cv"}, "criterion"),
        ({"dependence": "copula"}, "dependence"),
        ({"solver": "mosek"}, "solver"),
        ({"solver_options": {"eps": 1}}, "solver_options"),
        ({"scale": 0}, "scale must be"),
        ({"loc": np.nan}, "loc must be"),
        ({"loc": [1, 2]}, "2 entries"),
        ({"degree": 30, "loc": 1e12, "scale": 1}, "too far"),
        ({"base": "auto", "scale": 1}, "Name the base"),
        ({"support": (0, 10)}, "whole line"),
        ({"boundary": "zero"}, "finite ends"),
        ({"base": "uniform", "support": (3, 1)}, "a < b"),
        ({"base": "uniform", "support": 3}, "must be a pair"),
        ({"base": "uniform", "support": (0, np.inf)}, "finite ends"),
        ({"base": "uniform", "support": (0, 5)}, "outside the support"),
        ({"base": "uniform", "support": (0, 9), "scale": 10}, "Give `support` alone"),
        ({"base": "uniform", "scale": 10}, "needs loc"),
        ({"base": "exponential", "support": (0, 9)}, "half-line"),
        ({"base": "exponential", "support": (0, None), "loc": -1}, "only one"),
        ({"base": "exponential", "support": (X.min(), None), "boundary": "zero"}, "on the end"),
        ({"base": "lognormal", "support": (X.min(), None)}, "density 0"),
        ({"base": "auto", "support": (1, None)}, "No base suits"),
        ({"shape": "decreasing"}, "falls to 0 on the left"),
        ({"base": "exponential", "shape": "increasing"}, "falls to 0 on the right"),
        ({"base": "lognormal", "symmetric": True}, "one end"),
        ({"base": "uniform", "shape": "decreasing", "symmetric": True}, "constant"),
        ({"base": "uniform", "shape": "increasing", "boundary": "flat"}, "highest at one end"),
        ({"degree": 3, "base": "uniform", "boundary": "flat"}, "at least 4"),
        ({"mode": 1.0}, "shape='unimodal'"),
        ({"base": "exponential", "shape": "unimodal", "mode": -1}, "mode=-1.0 is outside"),
        ({"symmetric": True, "shape": "unimodal", "mode": 1, "loc": 2}, "at its centre"),
        ({"degree": 2, "shape": "unimodal", "mode": 90, "loc": 2, "scale": 1}, "its mode at 90"),
        ({"shape": "unimodal", "average": True}, "different modes"),
    ],
    ids=str,
)
def test_impossible_parameters_are_explained(parameters, message):
    with pytest.raises(ValueError, match=message):
        PolyBaseDensity(**parameters).fit(X)


@pytest.mark.parametrize(
    ("data", "upper", "message"),
    [
        ([[1.0, 5.0], [2.0, 5.0]], None, "Column 1: The column is constant"),
        ([[1.0]], None, "1 sample"),
        ([[1.0], [-np.inf]], None, "infinity"),
        ([[1.0], [2.0]], [1.0, 1.5], "no interval"),
        ([[1.0], [np.inf]], [1.0, np.inf], "no interval"),
        ([[1.0], [2.0]], [1.0, np.nan], "NaN"),
        ([[1.0], [2.0]], [1.0, 2.0, 3.0], "does not match"),
        ([[1.0], [2.0]], np.inf, "no maximum"),
        ([[1.0], [2.0]], [np.inf, 2.0], "no maximum"),
    ],
)
def test_impossible_rows_are_explained(data, upper, message):
    with pytest.raises(ValueError, match=message):
        PolyBaseDensity().fit(data, upper=upper)


@pytest.mark.parametrize(
    ("counts", "edges", "message"),
    [
        ([0, 1, 2, 3], [5, 6, 7], "order that numpy.histogram"),
        ([1, 2, 3], [0, 1, 1, 2], "strictly increasing"),
        ([1, -2, 3], [0, 1, 2, 3], "negative"),
        ([0, 0, 0], [0, 1, 2, 3], "at least one"),
        ([0, 9, 0], [0, 1, 2, 3], "no maximum"),
    ],
)
def test_impossible_histograms_are_explained(counts, edges, message):
    with pytest.raises(ValueError, match=message):
        PolyBaseDensity().fit_histogram(counts, edges)


def test_an_average_that_would_lose_its_shape_is_refused():
    model = PolyBaseDensity(base="uniform", shape="increasing", average=True)
    with pytest.raises(ValueError, match="not increasing"):
        model.fit(np.minimum(X, 6), upper=np.where(X > 6, np.inf, X))


def test_a_route_that_returns_nothing_is_reported_with_a_true_gap(monkeypatch):
    def give_up(program, *args, **kwargs):
        return Solution.without_point(program, Status.INACCURATE, 0)

    best = PolyBaseDensity(6, loc=4, scale=1.5).fit(X)
    monkeypatch.setattr("skdensity.polynomial._fit.solve.solve", give_up)
    with pytest.warns(ConvergenceWarning, match="try solver='auto'") as caught:
        model = PolyBaseDensity(6, loc=4, scale=1.5, solver="cvxpy").fit(X)
    assert caught[0].filename == __file__
    assert 1 < best.log_likelihood_ - model.log_likelihood_ <= model.dual_gap_


def test_impossible_calls_are_explained():
    model = PolyBaseDensity(2).fit(X)
    with pytest.raises(ValueError, match="probabilities"):
        model.inverse_transform([[1.5]])
    with pytest.raises(ValueError, match="feature"):
        model.distribution(1)
    with pytest.raises(ValueError, match="No feature is called"):
        model.distribution("wait")
