import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from skdensity import datasets

TABLES = {
    "old_faithful": ((107, 1), "Weisberg"),
    "buffalo_snowfall": ((63, 1), "Parzen"),
    "galaxies": ((82, 1), "Roeder"),
    "coal_disasters": ((191, 1), "Jarrett"),
    "batting_1970": ((18, 4), "Efron"),
    "crabs": ((200, 5), "Campbell"),
}


@pytest.mark.parametrize("name", TABLES)
def test_tables_have_their_shape_credit_and_frame(name):
    load = getattr(datasets, f"load_{name}")
    plain, framed = load(), load(as_frame=True)
    assert plain.data.shape == TABLES[name][0]
    assert TABLES[name][1] in plain.DESCR
    assert plain.frame is None
    assert list(framed.data.columns) == plain.feature_names
    assert_array_equal(framed.frame[plain.feature_names], plain.data)


def test_crabs_come_in_four_groups_of_fifty():
    crabs = datasets.load_crabs(as_frame=True)
    assert np.bincount(crabs.target).tolist() == [50] * 4
    assert crabs.target_names[crabs.frame["target"][0]] == "blue male"


PUBLISHED = {
    "bimodal": lambda x: 0.3 * np.exp(-2 * (x + 1) ** 2) + 0.7 * np.exp(-2 * (x - 1) ** 2),
    "asymmetric": lambda x: (
        np.exp(-(x**2) / 2) + 5 * np.exp(-((x - 1) ** 2) / 0.2) + 3 * np.exp(-((x - 1) ** 2) / 0.5)
    ),
    "exponential_gamma": lambda x: (x > 0) * (0.4 * np.exp(-2 * x) + 0.8 * x**3 / 6 * np.exp(-x)),
}


@pytest.mark.parametrize("model", PUBLISHED)
def test_mixtures_follow_the_published_formulas(model):
    grid = np.linspace(-8, 30, 40_001)
    cdf = integrate.cumulative_trapezoid(PUBLISHED[model](grid), grid, initial=0)
    sample = datasets.make_density_mixture(model, 20_000, random_state=0)
    assert (
        stats.kstest(sample.data[:, 0], lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.01
    )
    truth = sample.weights @ [part.cdf(grid) for part in sample.components]
    assert_allclose(truth, cdf / cdf[-1], atol=1e-3)


@pytest.mark.parametrize("model", "ABCD")
def test_ngca_sources_are_white(model):
    sources = datasets.make_ngca(model, 100_000, 4, random_state=0).sources
    assert_allclose(np.cov(sources.T), np.eye(4), atol=0.03)


@pytest.mark.parametrize(
    ("model", "cdf"),
    [
        ("B", stats.gamma(2, scale=3**-0.5).cdf),
        ("C", lambda r: r**2 / 4),
        ("E", lambda r: 1 - (1 + r**2) ** -0.5),
    ],
)
def test_isotropic_models_have_their_radial_law(model, cdf):
    signal = datasets.make_ngca(model, 5000, 2, random_state=0).data
    if model == "E":
        assert_allclose(np.mean(signal**2, axis=0), 1)
        signal /= np.median(np.abs(signal), axis=0)  # The quartiles of a standard Cauchy are ±1.
    assert stats.kstest(np.hypot(*signal.T), cdf).pvalue > 0.01


def test_model_d_is_dependent():
    first, second = datasets.make_ngca("D", 1000, 2, random_state=0).data.T
    assert_array_equal(second > 0, np.abs(first) * np.sqrt(2) <= np.log(2))


def test_true_subspace_holds_the_filters_that_unmix():
    sample = datasets.make_ngca("A", 500, 5, mix=True, noise_scales=[1, 10, 100], random_state=0)
    assert_allclose(sample.data @ sample.components.T, sample.sources[:, :2], atol=1e-9)
    assert_allclose(sample.components @ sample.projector, sample.components, atol=1e-12)
    assert np.trace(sample.projector) == pytest.approx(2)
    assert_allclose(sample.sources[:, 2:].std(axis=0), [1, 10, 100], rtol=0.15)


@pytest.mark.parametrize(
    "bad", [{"model": "F"}, {"n_features": 1}, {"noise_scales": [1, 2]}, {"random_state": "a"}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        datasets.make_ngca(**bad)
