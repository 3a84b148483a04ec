"""Samples, and checks of a fitted density that use nothing but its values."""

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def skewed_and_bimodal(n=300, seed=0):
    rng = np.random.default_rng(seed)
    bump = rng.random(n) < 1 / 3
    return np.where(bump, rng.normal(6, 0.5, n), rng.gamma(2, size=n))[:, None]


def density(model, x):
    return np.exp(model.score_samples(np.reshape(x, (-1, 1)))).reshape(np.shape(x))


def integrals(function, edges):
    """Integrate over each panel with a 16-point Gauss rule."""
    edges = np.asarray(edges, dtype=float)
    points = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
    return np.diff(edges) * (function(points) @ _WEIGHTS) / 2


def covering_grid(model, size=800):
    """Points across everything that has probability, found from the base alone."""
    loc, scale, (start, end) = model.loc_[0], model.scale_[0], model.support_[0]
    unit = np.linspace(0, 1, size)
    return {
        "normal": lambda: loc + scale * 30 * (unit - 0.5),
        "lognormal": lambda: start + np.exp(loc + scale * 30 * (unit - 0.5)),
        "exponential": lambda: start + scale * 200 * unit**2,
        "uniform": lambda: np.linspace(start, end, size),
    }[model.base_[0]]()
