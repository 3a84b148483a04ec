"""Every base, shape and boundary: a true density with its shape, and the best such one."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import special, stats
from sklearn.base import clone

from skdensity import PolyBaseDensity

from .densities import covering_grid, density, integrals, skewed_and_bimodal

X = skewed_and_bimodal()
FIXED = {
    "normal": {"loc": 4.0, "scale": 1.3},
    "lognormal": {"loc": 0.3, "scale": 0.6},
    "exponential": {"scale": 0.9},
    "uniform": {"support": (-1.0, 9.0)},
}
PEAK = {"shape": "unimodal", "mode": 2.0}
CONSTRAINTS = [
    *((base, shape) for base in FIXED for shape in ({}, PEAK)),
    *(
        (base, {**shape, "boundary": boundary})
        for base in ("exponential", "uniform")
        for shape in ({}, PEAK)
        for boundary in ("zero", "flat")
    ),
    *(
        (base, {"symmetric": True, **shape})
        for base in ("normal", "uniform")
        for shape in ({}, {"shape": "unimodal"})
    ),
    ("uniform", {"symmetric": True, "boundary": "flat"}),
    ("uniform", {"symmetric": True, "shape": "unimodal", "boundary": "zero"}),
    ("exponential", {"shape": "decreasing"}),
    ("uniform", {"shape": "decreasing"}),
    ("uniform", {"shape": "increasing"}),
]
every_constraint = pytest.mark.parametrize(("base", "constraints"), CONSTRAINTS, ids=str)


def assert_sound(model):
    grid = covering_grid(model)
    assert integrals(lambda x: density(model, x), grid).sum() == pytest.approx(1, abs=1e-10)
    grid = covering_grid(model, 20_001)
    values = density(model, grid)
    assert np.isfinite(values).all()
    slack, rises = 1e-12 * values.max(), np.diff(values)
    if model.shape is not None:
        peak = {"decreasing": -np.inf, "increasing": np.inf}.get(model.shape, model.mode_[0])
        assert (rises[grid[1:] <= peak] > -slack).all()
        assert (rises[grid[:-1] >= peak] < slack).all()
    if model.symmetric:
        np.testing.assert_allclose(values, values[::-1], atol=1e-9 * values.max())
    for end, inward in zip(model.support_[0], (1, -1), strict=True):
        if model.boundary != "free" and np.isfinite(end):
            near, nearer = density(model, end + inward * model.scale_[0] * np.array([2e-7, 1e-7]))
            assert density(model, end) == 0
            assert near / nearer > (3.9 if model.boundary == "flat" else 1.9)


@every_constraint
@pytest.mark.parametrize("degree", [7, 16, 30])
def test_fixed_base_gives_a_sound_density_by_both_in_house_routes(base, constraints, degree):
    fits = [
        PolyBaseDensity(degree, base=base, solver=solver, **FIXED[base], **constraints).fit(X)
        for solver in ("auto", "ipm")
    ]
    for model in fits:
        assert_sound(model)
        assert model.score(X) * len(X) == pytest.approx(model.log_likelihood_, abs=1e-7)
    assert fits[0].log_likelihood_ == pytest.approx(fits[1].log_likelihood_, abs=1e-5)


@every_constraint
def test_estimated_base_is_sound_and_ignores_the_units(base, constraints):
    constraints = {name: value for name, value in constraints.items() if name != "mode"}
    plain = PolyBaseDensity(6, base=base, **constraints).fit(X)
    assert_sound(plain)
    for factor, shift in [(1e-8, 0.0), (1e8, 0.0), (1.0, 1e9)]:
        support = (shift, None) if base in ("exponential", "lognormal") else None
        moved = PolyBaseDensity(6, base=base, support=support, **constraints)
        moved.fit(X * factor + shift)
        tolerance = 1e-4 if shift else 1e-5  # At 1e9 the data themselves are rounded to 1e-7.
        assert moved.log_likelihood_ + len(X) * np.log(factor) == pytest.approx(
            plain.log_likelihood_, abs=tolerance
        )
        np.testing.assert_allclose(
            moved.transform(X * factor + shift), plain.transform(X), atol=tolerance
        )


@every_constraint
def test_clarabel_agrees(base, constraints):
    ours, theirs = (
        PolyBaseDensity(8, base=base, solver=solver, **FIXED[base], **constraints).fit(X)
        for solver in ("ipm", "cvxpy")
    )
    assert theirs.log_likelihood_ == pytest.approx(ours.log_likelihood_, abs=1e-6 * len(X))
    assert_sound(theirs)


@every_constraint
@pytest.mark.parametrize("solver", ["auto", "ipm"])
def test_gap_bounds_what_an_unfinished_solve_lacks(base, constraints, solver):
    parameters = {"base": base, "solver": solver, **FIXED[base], **constraints}
    best = PolyBaseDensity(12, **parameters).fit(X)
    with pytest.warns(UserWarning, match="max_iter"):
        early = PolyBaseDensity(12, max_iter=2, **parameters).fit(X)
    assert not early.converged_
    assert early.score(X) * len(X) == pytest.approx(early.log_likelihood_, abs=1e-7)
    assert 0 < best.log_likelihood_ - early.log_likelihood_ <= early.dual_gap_ < np.inf


@pytest.mark.parametrize(
    ("base", "constraints"),
    [pair for pair in CONSTRAINTS if "shape" in pair[1] and len(pair[1]) < 3],
    ids=str,
)
def test_certificate_loses_nothing_against_constraints_on_a_grid(base, constraints):
    """A grid relaxes the shape, so its optimum is a little higher if the cone is complete."""
    data = X[:60]
    model = PolyBaseDensity(6, base=base, **FIXED[base], **constraints).fit(data)
    loc, scale = model.loc_[0], model.scale_[0]
    kernel = {
        "normal": stats.norm(loc, scale),
        "lognormal": stats.lognorm(scale, scale=np.exp(loc)),
        "exponential": stats.expon(loc, scale),
        "uniform": stats.uniform(loc, scale),
    }[base]
    warp = np.log if base == "lognormal" else np.asarray
    powers = np.arange(0, 7, 2 if model.symmetric else 1)

    def monomials(x):
        t = (warp(x) - (0.3 if base == "lognormal" else 4.0)) / 3
        return t[..., None] ** powers

    def rows(x):
        return monomials(x) * kernel.pdf(x)[..., None]

    edges = covering_grid(model, 1200)
    mass = [integrals(lambda x, k=k: rows(x)[..., k], edges).sum() for k in range(len(powers))]
    peak = {"decreasing": -np.inf, "increasing": np.inf}.get(model.shape, model.mode_[0])
    grid = edges[::2] + 1e-4 * np.diff(edges)[::2]
    grid = np.append(grid, np.clip(peak + np.array([-1e-4, 1e-4]), grid[0], edges[-1] - 1e-5))
    grid = np.append(grid, edges[-1] - 1e-5)
    step = 1e-3 * np.minimum(grid - edges[0], 1e-3)
    slopes = (rows(grid + step) - rows(grid - step)) * np.sign(peak - grid)[:, None]
    limits = np.vstack([slopes, monomials(edges[[0, -1]])])
    limits /= np.maximum(np.abs(limits).max(axis=1, keepdims=True), 1e-300)
    c = cp.Variable(len(powers))
    likelihood = cp.sum(cp.log(monomials(data[:, 0]) @ c)) + kernel.logpdf(data).sum()
    relaxed = cp.Problem(
        cp.Maximize(likelihood / len(data)), [np.array(mass) @ c == 1, limits @ c >= 0]
    )
    excess = relaxed.solve(cp.CLARABEL) - model.log_likelihood_ / len(data)
    assert -1e-6 < excess < 1e-4  # Per row, as is the accuracy of Clarabel.


@pytest.mark.parametrize("base", ["normal", "exponential", "uniform", "lognormal"])
def test_estimated_mode_beats_every_given_one(base):
    free = PolyBaseDensity(6, base=base, shape="unimodal", **FIXED[base]).fit(X)
    for mode in np.linspace(1.25, 3.25, 9):
        given = PolyBaseDensity(6, base=base, shape="unimodal", mode=mode, **FIXED[base]).fit(X)
        assert given.mode_[0] == mode
        assert given.log_likelihood_ < free.log_likelihood_ + 1e-6


def test_a_peak_on_the_end_of_the_support_need_not_be_level():
    data = np.random.default_rng(0).beta(1, 4, size=(400, 1))
    common = {"base": "uniform", "support": (0, 1)}
    falling = PolyBaseDensity(3, shape="decreasing", **common).fit(data)
    for mode in (None, 0.0):
        peaked = PolyBaseDensity(3, shape="unimodal", mode=mode, **common).fit(data)
        assert peaked.log_likelihood_ == pytest.approx(falling.log_likelihood_, abs=1e-6)
        assert peaked.mode_[0] == 0


@pytest.mark.parametrize("base", ["normal", "lognormal"])
def test_the_bare_base_moves_to_a_given_mode(base):
    model = PolyBaseDensity(0, base=base, shape="unimodal", mode=2.0).fit(X)
    assert_sound(model)
    assert model.n_parameters_ == 1


@pytest.mark.parametrize(
    ("parameters", "count"),
    [
        ({}, 10),
        ({"base": "exponential"}, 9),
        ({"base": "uniform", "boundary": "flat"}, 6),
        ({"shape": "unimodal"}, 10),
        ({"base": "exponential", "shape": "decreasing"}, 9),
        ({"shape": "unimodal", "mode": 2.0}, 9),
        ({"symmetric": True}, 6),
        ({"loc": 4, "scale": 2}, 8),
        ({"base": "uniform"}, 10),
        ({"base": "uniform", "support": (0, None), "boundary": "zero"}, 7),
        ({"base": "uniform", "support": (0, 9), "boundary": "flat", "symmetric": True}, 2),
    ],
)
def test_parameter_counts_at_degree_8(parameters, count):
    assert PolyBaseDensity(8, **parameters).fit(X).n_parameters_ == count


LONG_TAIL = np.random.default_rng(3).lognormal(size=(150, 1))


def test_a_mode_near_a_vanishing_end_takes_the_degree_that_quadrature_predicts():
    # The mode is the mean of z under the slope's factor s ≥ 0, of degree n - 2. The least such
    # mean is the first node of the Gauss rule with n / 2 points.
    end = 1.2 * LONG_TAIL.max()
    nodes = [special.roots_sh_legendre(k)[0][0] for k in (7, 8)]
    model = PolyBaseDensity(14, base="uniform", support=(0, end), boundary="zero", shape="unimodal")
    model.set_params(mode=end * (0.1 * nodes[0] + 0.9 * nodes[1]))
    with pytest.raises(ValueError, match="at least 16, but degree is 14"):
        model.fit(LONG_TAIL)
    with pytest.warns(UserWarning, match="Check too that the data agree with shape"):
        assert model.set_params(degree="auto").fit(LONG_TAIL).degree_[0] >= 16
    assert_sound(model)
    with pytest.raises(ValueError, match="too close to an end"):
        model.set_params(mode=1e-6).fit(LONG_TAIL)


@pytest.mark.parametrize("base", ["normal", "exponential"])
def test_the_base_moves_to_allow_a_mode_far_from_the_data(base):
    model = PolyBaseDensity(6, base=base, shape="unimodal", mode=400.0).fit(LONG_TAIL)
    assert_sound(model)
    assert model.degree_[0] == 6
    fixed = {"normal": {"loc": 200, "scale": 150}, "exponential": {"scale": 100}}[base]
    assert model.log_likelihood_ > clone(model).set_params(**fixed).fit(LONG_TAIL).log_likelihood_


def test_a_mode_that_holds_the_density_away_from_the_data_warns():
    model = PolyBaseDensity(6, base="exponential", boundary="zero", shape="unimodal", mode=1e-3)
    with pytest.warns(UserWarning, match="missing most of the data"):
        model.fit(LONG_TAIL)
    assert model.converged_
    assert_sound(model)


def test_intervals_that_span_the_density_are_not_missed_by_it():
    lower = np.append(LONG_TAIL[:20, 0], -1e3 - LONG_TAIL[20:, 0])
    upper = np.append(LONG_TAIL[:20, 0], 1e3 + LONG_TAIL[20:, 0])
    model = PolyBaseDensity(2, shape="unimodal", mode=1.0).fit(lower[:, None], upper=upper)
    alone = clone(model).fit(LONG_TAIL[:20])
    assert model.log_likelihood_ == pytest.approx(alone.log_likelihood_, abs=1e-4)


@pytest.mark.parametrize(("boundary", "order"), [("zero", 1), ("flat", 2)])
def test_an_estimated_mode_may_leave_the_gamma_density_as_the_best(boundary, order):
    # One degree above it, the gamma density lies on the very edge of the unimodal models.
    model = PolyBaseDensity(order + 1, base="exponential", shape="unimodal", boundary=boundary)
    for seed in range(6):
        data = np.random.default_rng(seed).lognormal(size=(100, 1))
        gamma = stats.gamma(order + 1, scale=data.mean() / (order + 1))
        assert model.fit(data).log_likelihood_ > gamma.logpdf(data).sum() - 1e-6
        assert_sound(model)
