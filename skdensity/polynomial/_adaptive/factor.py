"""The polynomial factor p: the penalised maximum-likelihood density of u = F₀(x) on [0, 1].

Its smoothing is chosen to second order. Write p = 1 + Σ c_k h_k with orthonormal Legendre
polynomials. Let θ be the mean of h over n rows, with h averaged over a row that is an interval, and
M the information of a row: the identity for exact values. A penalty with the curvatures Λ gives
c = (M + Λ)⁻¹ θ, which gains n (θ·c - cᵀMc / 2) in log-likelihood and uses tr((M + Λ)⁻¹ M)
parameters.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._fit.problem import FixedBaseProblem
from .._fit.settings import PolynomialSolverSettings
from .._fit.solve import PolynomialFit, solve_fixed_base
from .._model.bases import BASES
from .._model.basis import polynomial_basis
from .._model.cone import density_cone
from .._model.observations import Observations
from .._model.roughness import SMOOTHINGS, term_penalties, useful_degree, with_penalty

# What a coefficient must gain in log-likelihood. Akaike's 1 predicts about as well, and draws more
# false modes.
_COEFFICIENT_COST = 1.3
# The base has fitted about this many of the lowest terms, so chance leaves little in them. Counting
# more makes the polynomial follow noise.
_FITTED_TERMS = 3
# A term that intervals cannot show still costs this share. With less, p waves inside wide bins.
_UNSEEN_SHARE = 0.5
# The largest automatic smoothing. It predicts real columns better than a flat p does, and costs a
# sample of the base itself a fraction of a nat in all.
_MOST_SMOOTHING = 0.1
# The smoothing is at least (this / rows)². With less, p falls to 0 between a handful of rows.
_FEW_ROWS = 6


class FactorChoice(NamedTuple):
    """The polynomial's smoothing and degree, and its effective number of coefficients."""

    smoothing: float
    degree: int
    n_parameters: float


def choose_factor(
    data: Observations, smoothing: float | None, degree: int | None, highest: int, least_cost: float
) -> FactorChoice:
    """Choose whichever of `smoothing` and `degree` is None, for rows on the scale of u."""
    limit = highest if degree is None else degree
    n_terms = limit if smoothing == 0 else limit // 2
    terms = data.as_terms()
    rows = polynomial_basis(BASES["uniform"], n_terms).design(terms)[0]
    rows, shares = rows[1:] / rows[0], terms.all_counts / data.total
    information = (rows * shares) @ rows.T if len(terms.bounds) else np.eye(n_terms)
    if data.is_truncated:  # The windows subtract information, and by chance more than there is.
        values, vectors = np.linalg.eigh(information)
        information = vectors * np.abs(values) @ vectors.T
    smoothings = _smoothings(data.total) if smoothing is None else np.array([smoothing])
    penalties = term_penalties(smoothings, n_terms)
    if by_degree := smoothing == 0 and degree is None:  # Each degree bars the terms above it.
        penalties = 1e12 * (1 - np.tri(n_terms + 1, n_terms, -1))
    inverses = np.linalg.inv(information + (penalties[:, None] + 1e-9) * np.eye(n_terms))
    means, used = rows @ shares, np.einsum("sij,ji->si", inverses, information)
    coefficients = inverses @ means
    gains = data.total * ((means - coefficients @ information / 2) * coefficients).sum(axis=1)
    if data.is_truncated:  # With hardly any information, second order overrates the gain.
        grid = polynomial_basis(BASES["uniform"], n_terms).values(np.linspace(0, 1, 200))[1:]
        actual = data.total * np.log(np.maximum(1 + coefficients @ rows, 1e-300)) @ shares
        is_density = (coefficients @ np.hstack([grid, rows])).min(axis=1, initial=0) > -1
        gains = np.where(is_density, np.minimum(gains, actual), -np.inf)
    charged = np.maximum(used, _UNSEEN_SHARE / (1 + penalties))
    costs = charged @ np.where(np.arange(n_terms) < _FITTED_TERMS, 0.1, 1.0)
    best = int(np.argmax(gains - max(_COEFFICIENT_COST, least_cost) * costs))
    if by_degree:
        return FactorChoice(0.0, best, best)
    chosen = float(smoothings[best])
    degree = int(min(2 * n_terms, useful_degree(chosen))) if degree is None else degree
    return FactorChoice(chosen, degree, float(used[best].sum()))


def _smoothings(n_rows: float) -> np.ndarray:
    allowed = SMOOTHINGS[: max(np.count_nonzero(n_rows**2 * SMOOTHINGS >= _FEW_ROWS**2), 1)]
    return allowed[allowed <= max(_MOST_SMOOTHING, allowed[-1])]


def fit_factor(
    data: Observations, choice: FactorChoice, solver_settings: PolynomialSolverSettings
) -> PolynomialFit:
    """Solve the penalised problem with the uniform base."""
    plain = density_cone(BASES["uniform"], choice.degree, None, False, 0)
    cone = with_penalty(plain, choice.smoothing)
    problem = FixedBaseProblem(cone, cone.maps(np.zeros(1), None), data)
    return solve_fixed_base(problem, solver_settings)
