"""An additive model: a line and a spline in each number, and an effect for each label.

The coefficients come in groups, each with a normal prior whose variance maximises the marginal
likelihood, by MacKay's fixed-point iteration. So a useless column costs nearly nothing, and an
exact linear relation is found exactly. A label with many values gets a random effect, in turn with
the rest, which needs no matrix of its size.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._core.runtime import row_chunks
from .._features import Inputs

# The most terms in a fit, whose cost grows with their cube, and the most knots of one spline.
_MOST_TERMS, _MOST_KNOTS = 400, 12
_N_UPDATES = 8
# The weight, in effective coefficients, that pulls each group's variance towards the common one.
_POOLING = 0.03


class SplineBasis(NamedTuple):
    """The terms: 1, each input, each straight number, and a hinge at each knot."""

    knotted: np.ndarray
    """The input of each hinge."""
    knots: np.ndarray
    ends: np.ndarray
    """Where each hinge stops rising: it bends away from the middle, as far as the data go."""

    def terms(self, inputs: Inputs) -> np.ndarray:
        """Return the terms of these rows."""
        low, high = np.minimum(self.knots, self.ends), np.maximum(self.knots, self.ends)
        hinges = inputs.tempered[:, self.knotted].clip(low, high) - self.knots
        ones = np.ones((len(hinges), 1))
        return np.hstack([ones, inputs.tempered, inputs.straight, hinges], dtype=np.float64)


class AdditiveModel(NamedTuple):
    """Coefficients of shape (n_terms, n_outputs), and the effects of each many-valued label."""

    basis: SplineBasis
    coefficients: np.ndarray
    effects: list[np.ndarray]

    def predict(self, inputs: Inputs) -> np.ndarray:
        """Return the predictions, of shape (n_rows, n_outputs)."""
        result = np.zeros((len(inputs.codes), self.coefficients.shape[1]))
        for rows in row_chunks(len(result), len(self.coefficients), 2**18):
            result[rows] = self.basis.terms(inputs.take(rows)) @ self.coefficients
        for effects, codes in zip(self.effects, inputs.codes.T, strict=True):
            result += effects[np.where(codes < len(effects), codes, 0)]
        return result

    def to_state(self) -> dict[str, Any]:
        """Return what a pickle holds."""
        return {**self._asdict(), "basis": self.basis._asdict()}

    @classmethod
    def from_state(cls, state: Mapping[str, Any]) -> AdditiveModel:
        """Undo `to_state`."""
        return cls(SplineBasis(**state["basis"]), state["coefficients"], state["effects"])


def average_additive(models: list[AdditiveModel]) -> AdditiveModel:
    """Return the mean of models on one basis."""
    effects = [np.mean(each, axis=0) for each in zip(*(m.effects for m in models), strict=True)]
    coefficients = np.mean([model.coefficients for model in models], axis=0)
    return AdditiveModel(models[0].basis, coefficients, effects)


def fit_additive(
    inputs: Inputs, sources: np.ndarray, targets: np.ndarray, training: np.ndarray
) -> list[AdditiveModel]:
    """Return a model for each row of weights in `training`. `sources` tells each input's column."""
    basis, n_numbers = _spline_basis(inputs), inputs.straight.shape[1]
    own = np.r_[np.arange(n_numbers), n_numbers + sources[n_numbers:]]
    step = n_numbers + sources.max(initial=0) + 1
    groups = np.r_[-1, own, step + np.arange(n_numbers), 2 * step + basis.knotted]
    return [_fit(basis, groups, inputs, targets, weights) for weights in training]


def _spline_basis(inputs: Inputs) -> SplineBasis:
    (n, d), parts = inputs.straight.shape, [np.empty((3, 0))]
    room = (_MOST_TERMS - inputs.tempered.shape[1] - d) // max(d, 1)
    n_knots = int(np.clip(min(n ** (1 / 3) * 0.6, room), 0, _MOST_KNOTS))
    for k in range(d if n_knots else 0):
        x = np.sort(inputs.tempered[:: max(n // 20_000, 1), k])
        knots = np.unique(x[np.arange(1, n_knots + 1) * len(x) // (n_knots + 1)])
        knots = knots[(knots > x[0]) & (knots < x[-1])]
        parts.append(np.array([np.full(len(knots), k), knots, np.where(knots < 0, x[0], x[-1])]))
    knotted, knots, ends = np.hstack(parts)
    return SplineBasis(knotted.astype(np.intp), knots.astype(np.float32), ends.astype(np.float32))


def _fit(
    basis: SplineBasis, groups: np.ndarray, inputs: Inputs, targets: np.ndarray, weights: np.ndarray
) -> AdditiveModel:
    rows = np.flatnonzero(weights)
    chunks = [rows[part] for part in row_chunks(len(rows), len(groups), 2**20)]
    kept = _screen(basis, len(groups), inputs, targets, weights, chunks)

    def products(left: np.ndarray) -> np.ndarray:
        """Return the weighted products of the terms and of `left`, each with each."""
        total = np.zeros((len(kept) + left.shape[1],) * 2)
        for part in chunks:
            both = np.hstack([basis.terms(inputs.take(part))[:, kept], left[part]])
            both *= np.sqrt(weights[part, None])
            total += both.T @ both
        return total

    coefficients = np.zeros((len(groups), targets.shape[1]))
    effects = [np.zeros((codes.max() + 1, targets.shape[1])) for codes in inputs.codes.T]
    left = targets.copy()
    for _ in range(2):
        coefficients[kept] = _ridge(products(left), groups[kept])
        if effects:
            fitted = AdditiveModel(basis, coefficients, []).predict(
                inputs._replace(codes=inputs.codes[:, :0])
            )
            for k, codes in enumerate(inputs.codes.T):
                left += effects[k][codes]
                effects[k] = _random_effects(codes, left - fitted, weights)
                left -= effects[k][codes]
        if not any(each.any() for each in effects):
            break
    return AdditiveModel(basis, coefficients, effects)


def _screen(
    basis: SplineBasis,
    n_terms: int,
    inputs: Inputs,
    targets: np.ndarray,
    weights: np.ndarray,
    chunks: list[np.ndarray],
) -> np.ndarray:
    """Return the terms to fit: all, or of very many those that correlate most with a target."""
    if n_terms <= _MOST_TERMS + 1:
        return np.arange(n_terms)
    centred = targets - weights @ targets / weights.sum()
    sums = np.zeros((2 + targets.shape[1], n_terms))
    for part in chunks:
        terms, w = basis.terms(inputs.take(part)), weights[part]
        sums += np.vstack([w @ terms, w @ terms**2, (w * centred[part].T) @ terms])
    strength = (sums[2:] ** 2).max(axis=0) / (sums[1] - sums[0] ** 2 / weights.sum() + 1e-6)
    return np.r_[0, 1 + np.sort(np.argsort(-strength[1:], kind="stable")[:_MOST_TERMS])]


def _ridge(products: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the posterior mean for each target. The first term is the constant, with no prior."""
    p, n = len(groups) - 1, products[0, 0]
    means = products[0, 1:] / n
    centred = products[1:, 1:] - n * np.outer(means, means)
    coefficients = np.zeros((p, len(means) - p))
    groups = np.unique(groups[1:], return_inverse=True)[1]
    penalties = np.full(p, float(p))
    for k in range(coefficients.shape[1] if p else 0):
        gram, moments, total = centred[:p, :p], centred[:p, p + k], centred[p + k, p + k]
        if total <= 1e-12 * n:
            continue
        for _ in range(_N_UPDATES if k == 0 else _N_UPDATES // 2):
            factor = lapack.dpotrf(gram + np.diag(penalties), lower=True, clean=True)[0]
            inverse = lapack.dtrtri(factor, lower=True)[0]
            beta = coefficients[:, k] = inverse.T @ (inverse @ moments)
            used = np.maximum(1 - penalties * np.einsum("ij,ij->j", inverse, inverse), 1e-12)
            residual = max(total - beta @ (moments + penalties * beta), 1e-13 * total)
            noise = residual / max(n - 1 - used.sum(), 1.0)
            squares, sizes = np.bincount(groups, beta**2), np.bincount(groups, used)
            common = np.median(squares / sizes)
            variances = (squares + _POOLING * common) / (sizes + _POOLING)
            penalties = (noise / (variances + 1e-300)).clip(1e-10 * n, 1e6 * n)[groups]
    return np.vstack([means[p:] - means[:p] @ coefficients, coefficients])


def _random_effects(codes: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each label's shrunk mean. The effects' variance is the covariance within labels."""
    sizes = np.bincount(codes, weights)
    sums = np.column_stack([np.bincount(codes, weights * r) for r in residuals.T])
    n_pairs = sizes @ sizes - weights @ weights
    total = weights @ residuals**2 / weights.sum() + 1e-300
    shared = ((sums**2).sum(axis=0) - weights**2 @ residuals**2) / max(n_pairs, 1.0)
    within = weights @ residuals**2 - (1 / np.maximum(sizes, 1e-300)) @ sums**2
    noise = within / max(weights.sum() - np.count_nonzero(sizes), 1.0) + 1e-12 * total
    # What chance gives, at up to two standard errors, counts as none.
    between = np.minimum(shared, total) * (shared > 2 * total * np.sqrt(2 / max(n_pairs, 1.0)))
    return np.asarray(sums * between / (sizes[:, None] * between + noise))
