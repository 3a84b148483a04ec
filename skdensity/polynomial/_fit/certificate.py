"""The certificate of a density: a bound on how much more likely any other in its cone can be.

Let c be the variables of a density, so that cost·c = 1, and let w sum to 1. For any v > 0 and y,
Jensen's inequality bounds the mean log-likelihood of every density in the cone by

    Σ w_i log(w_i / v_i) + log λ,    if the form of  λ cost + y equality - Σ v_i a_i  is PSD.

The gap is this bound less the mean log-likelihood of the returned density. One pass over the data
computes it, whichever route found that density, with v_i = w_i / (a_i·c) or the route's own duals.
With a roughness penalty in the cost, both sides are penalised log-likelihoods.

With the negative weights of truncated rows, twice that gap bounds the gap of the convex problem
that touches theirs at the density. Another local maximum is not ruled out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from ..._backend import Program
from .problem import FixedBaseProblem


class DensityCertificate(NamedTuple):
    """A density's log-likelihood, and how far below the optimum that can be."""

    log_likelihood: float  # Per row, in standard units.
    gap: float  # Per row.
    gradient: np.ndarray  # Of the log-likelihood: Σ w_i a_i / (a_i·c).


def certify(problem: FixedBaseProblem, variables: np.ndarray) -> DensityCertificate:
    """Compute a density's likelihood and gap on all the data, a chunk at a time."""
    coefficients = problem.lift @ variables
    gradient, log_likelihood = np.zeros(len(coefficients)), 0.0
    for chunk in problem.terms.chunks(len(coefficients)):
        rows, log_scale = problem.cone.basis.design(chunk)
        likelihoods, weights = coefficients @ rows, chunk.all_counts / problem.total
        log_likelihood += float(weights @ (np.log(likelihoods) + log_scale))
        gradient += rows @ (weights / likelihoods)
    gradient = gradient @ problem.lift
    if not (np.isfinite(log_likelihood) and np.isfinite(gradient).all()):
        return DensityCertificate(-math.inf, math.inf, gradient)
    gap = max(_log_bound(problem, gradient), 0.0) * (1 + problem.data.is_truncated)
    return DensityCertificate(log_likelihood, gap, gradient)


def gap_from_duals(
    problem: FixedBaseProblem,
    variables: np.ndarray,
    certificate: DensityCertificate,
    program: Program,
    lengths: np.ndarray,
    v: np.ndarray,
) -> float:
    """Return the smaller of the density's own gap and the one that a solver's duals `v` prove.

    `program` and `lengths` are those of `problem.program()`.
    """
    duals = v / lengths
    bound = program.weights @ np.log(program.weights / duals)
    bound += _log_bound(problem, v @ program.rows)
    achieved = program.weights @ np.log(lengths * (program.rows @ variables))
    return max(float(np.fmin(certificate.gap, bound - achieved)), 0.0)


def _log_bound(problem: FixedBaseProblem, gradient: np.ndarray) -> float:
    """Return log λ for a λ that the module's docstring allows, with gradient = Σ v_i a_i."""
    half = slice(problem.cone.factor_size // 2)
    mass, target = (problem.cone.matrix(linear)[half, half] for linear in (problem.cost, gradient))
    if not np.isfinite(target).all():
        return math.inf
    if problem.equality is not None:
        # On the cone the equality adds nothing. Use it to make the mass definite, and the
        # slack as nearly so as it can be.
        equality = problem.cone.matrix(problem.equality)[half, half]
        slack = _most_definite(mass - target, equality)
        mass = _most_definite(mass, equality)
        target = mass - slack
    try:
        return float(np.log(scipy.linalg.eigvalsh(target, mass)[-1]))
    except np.linalg.LinAlgError:
        return math.inf


def _most_definite(matrix: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return the point of the line matrix + y direction with the largest smallest eigenvalue."""

    def slope(y: float) -> float:
        vector = np.linalg.eigh(matrix + y * direction)[1][:, 0]
        return float(vector @ direction @ vector)

    for width in 10.0 ** np.arange(12):
        if slope(-width) > 0 > slope(width):
            y = scipy.optimize.brentq(slope, -width, width, xtol=1e-15, maxiter=200, disp=False)
            return matrix + y * direction
    return matrix
