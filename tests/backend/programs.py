"""Programs to test on: random ones of every cone mix, and the kinds that the estimators state."""

import math

import numpy as np
from numpy.polynomial import hermite_e

from skdensity._backend import PSD, Orthant, Program, svec

CONE_MIXES = {
    "orthant": [Orthant(7)],
    "psd": [PSD(4)],
    "two psd": [PSD(3), PSD(5)],
    "mixed": [PSD(3), Orthant(4)],
    "many": [Orthant(2), PSD(1), PSD(4), Orthant(1), PSD(2)],
}


def interior_point(cones, rng):
    blocks = []
    for cone in cones:
        if isinstance(cone, PSD):
            root = rng.normal(size=(cone.order, cone.order + 2))
            blocks.append(svec(root @ root.T) / cone.order)
        else:
            blocks.append(rng.exponential(size=cone.size) + 0.05)
    return np.concatenate(blocks)


def random_program(cones, rng, n_rows, n_equalities, lifted=False):
    """Build a program around strictly feasible primal and dual points, so it has an optimum."""
    x, z = interior_point(cones, rng), interior_point(cones, rng)
    lift = rng.normal(size=(4, len(x))) if lifted else None
    coefficients = lift @ x if lifted else x
    rows = rng.normal(size=(n_rows, len(coefficients)))
    rows *= np.sign(rows @ coefficients)[:, None]
    weights = rng.dirichlet(np.ones(n_rows)) if n_rows else np.zeros(0)
    pull = rng.exponential(size=n_rows) * weights @ rows
    matrix = rng.normal(size=(n_equalities, len(x)))
    cost = z + rng.normal(size=n_equalities) @ matrix + (pull @ lift if lifted else pull)
    return Program(cones, cost, matrix, matrix @ x, rows, weights, lift)


def _hermite(points, degree):
    norms = np.sqrt([float(math.factorial(k)) for k in range(degree + 1)])
    return hermite_e.hermevander(points, degree) / norms


def density_program(points, degree):
    """A nonnegative polynomial times the standard normal density."""
    nodes, masses = hermite_e.hermegauss(degree + 1)
    half = _hermite(nodes, degree // 2)
    projection = _hermite(nodes, degree).T * masses / masses.sum()
    lift = projection @ svec(half[:, :, None] * half[:, None, :])
    sizes = np.sum(_hermite(points, degree // 2) ** 2, axis=1)
    cone = PSD(degree // 2 + 1)
    return Program(
        [cone], cone.identity(), rows=_hermite(points, degree) / sizes[:, None], lift=lift
    )


def mixture_program(points, n_grid, weights=None):
    """The weights of a normal location mixture on a grid."""
    exponents = -0.5 * (points[:, None] - np.linspace(points.min(), points.max(), n_grid)) ** 2
    rows = np.exp(np.maximum(exponents - exponents.max(axis=1, keepdims=True), -200))
    return Program([Orthant(n_grid)], None, np.ones((1, n_grid)), np.ones(1), rows, weights)
