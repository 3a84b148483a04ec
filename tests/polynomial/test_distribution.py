"""The frozen distribution, the transform and sampling, against quadrature and closed forms."""

import functools
import pickle

import numpy as np
import pytest
from scipy import special, stats

from skdensity import PolyBaseDensity

from .densities import covering_grid, density, integrals, skewed_and_bimodal

X = skewed_and_bimodal()
MODELS = {
    "normal": PolyBaseDensity(8),
    "normal 30": PolyBaseDensity(30, loc=3, scale=0.7),
    "lognormal": PolyBaseDensity(6, base="lognormal", support=(-1, None)),
    "exponential": PolyBaseDensity(5, base="exponential"),
    "exponential 30": PolyBaseDensity(30, base="exponential", scale=0.3, boundary="zero"),
    "uniform": PolyBaseDensity(24, base="uniform", support=(0, 9), boundary="flat"),
    "average": PolyBaseDensity(max_degree=12, average=True),
}
every_model = pytest.mark.parametrize("name", MODELS)


@functools.cache
def fitted(name):
    return MODELS[name].fit(X)


@every_model
def test_both_tails_keep_their_relative_accuracy(name):
    model, law = fitted(name), fitted(name).distribution()
    grid = covering_grid(model, 2000)
    if model.average:  # Its other bases are wider than the best one.
        grid = np.linspace(-40, 45, 4000)
    masses = integrals(law.pdf, grid)
    below, above = np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[::-1][1:]
    for found, expected in [(law.cdf(grid[1:-1]), below), (law.sf(grid[1:-1]), above)]:
        np.testing.assert_allclose(found[expected > 1e-14], expected[expected > 1e-14], rtol=1e-9)
    assert (np.diff(law.cdf(grid)) >= 0).all()


@every_model
def test_quantiles_invert_the_tails(name):
    law = fitted(name).distribution()
    q = np.append(np.geomspace(1e-12, 0.01, 30), np.linspace(0.02, 0.98, 30))
    np.testing.assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-8)
    np.testing.assert_allclose(law.sf(law.isf(q)), q, rtol=1e-8)
    assert law.ppf([0, 1]).tolist() == fitted(name).support_[0].tolist()
    probabilities = np.append(q, [0, 1])[:, None]
    np.testing.assert_allclose(
        fitted(name).inverse_transform(probabilities), law.ppf(probabilities)
    )


@every_model
def test_moments_and_entropy_match_quadrature(name):
    law, grid = fitted(name).distribution(), covering_grid(fitted(name), 3000)
    raw = [integrals(lambda x, k=k: x**k * law.pdf(x), grid).sum() for k in range(5)]
    central = [
        integrals(lambda x, k=k: (x - raw[1]) ** k * law.pdf(x), grid).sum() for k in range(5)
    ]
    shape = [central[3] / central[2] ** 1.5, central[4] / central[2] ** 2 - 3]
    np.testing.assert_allclose(law.stats("mvsk"), [raw[1], central[2], *shape], rtol=1e-8)
    assert law.moment(3) == pytest.approx(raw[3])
    entropy = integrals(lambda x: special.entr(law.pdf(x)), grid).sum()
    assert law.entropy() == pytest.approx(entropy, abs=1e-6)


@every_model
def test_samples_follow_the_distribution(name):
    model = fitted(name)
    draws = model.sample(3000, random_state=0)
    np.testing.assert_array_equal(draws, model.sample(3000, random_state=0))
    assert stats.kstest(draws[:, 0], model.distribution().cdf).pvalue > 0.01
    assert (
        stats.kstest(model.distribution().rvs(500, random_state=1), model.distribution().cdf).pvalue
        > 0.01
    )
    assert stats.probplot(draws[:300, 0], dist=model.distribution())[1][2] > 0.98


@pytest.mark.parametrize("name", [name for name in MODELS if name != "average"])
def test_polynomial_times_base_is_the_density(name):
    model, points = fitted(name), np.linspace(0.05, 8, 200)
    loc, scale, polynomial = model.loc_[0], model.scale_[0], model.polynomial_[0]
    if model.base_[0] == "lognormal":
        expected = polynomial(np.log(points + 1)) * stats.lognorm.pdf(
            points, scale, -1, np.exp(loc)
        )
    else:
        base = {"normal": stats.norm, "exponential": stats.expon, "uniform": stats.uniform}
        expected = polynomial(points) * base[model.base_[0]].pdf(points, loc, scale)
    np.testing.assert_allclose(density(model, points), expected, atol=1e-11)
    assert density(model, model.mode_[0]) >= expected.max()


@pytest.mark.parametrize(
    ("base", "law", "points"),
    [
        ("normal", stats.norm(3, 2), [-300, -20, 3, 40, 500]),
        ("exponential", stats.expon(0, 2), [1e-200, 1e-9, 3, 5000]),
        ("lognormal", stats.lognorm(2, scale=np.exp(3)), [1e-60, 1, 1e80]),
    ],
)
def test_far_tails_of_the_bare_base(base, law, points):
    loc = None if base == "exponential" else 3
    ours = PolyBaseDensity(0, base=base, loc=loc, scale=2).fit(X).distribution()
    for method in ("logpdf", "logcdf", "logsf"):
        np.testing.assert_allclose(
            getattr(ours, method)(points), getattr(law, method)(points), 1e-10
        )
    np.testing.assert_allclose(ours.ppf([1e-300, 1e-50]), law.ppf([1e-300, 1e-50]), rtol=1e-9)
    np.testing.assert_allclose(ours.hazard(points), np.exp(law.logpdf(points) - law.logsf(points)))
    np.testing.assert_allclose(ours.stats("mvsk"), law.stats("mvsk"), rtol=1e-9, atol=1e-12)


def test_scalars_shapes_ends_and_pickles():
    law = pickle.loads(pickle.dumps(fitted("uniform").distribution()))
    assert law.support() == (0, 9)
    assert law.cdf(np.ones((2, 3))).shape == (2, 3)
    assert np.ndim(law.hazard(1.0)) == np.ndim(law.ppf(0.5)) == 0
    assert law.hazard([-1, 9, 10]).tolist() == [0, np.inf, np.inf]
    assert law.cdf([-np.inf, 0, 9, np.inf]).tolist() == [0, 0, 1, 1]
    assert np.isnan([law.pdf(np.nan), law.ppf(2.0)]).all()


@every_model
def test_absurdly_far_points_score_without_overflow(name):
    points = np.array([[-1e308], [-1e30], [1e30], [1e308]])
    assert (fitted(name).score_samples(points) < -1000).all()
    assert fitted(name).transform(points)[:, 0].tolist() == [0, 0, 1, 1]


def test_hazard_reaches_the_limit_of_its_base_far_out():
    far = 10.0 ** np.array([9, 13, 20, 100])
    exponential = PolyBaseDensity(4, base="exponential", scale=0.5).fit(X).distribution()
    normal = PolyBaseDensity(4, loc=3, scale=2).fit(X).distribution()
    np.testing.assert_allclose(exponential.hazard(far), 2, rtol=1e-7)
    np.testing.assert_allclose(normal.hazard(far), (far - 3) / 4, rtol=1e-7)
    assert exponential.hazard(1e20) == pytest.approx(2)
