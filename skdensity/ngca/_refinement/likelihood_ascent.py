"""Maximum likelihood over subspaces.

The model is a density q for the scores y = W z - b of the whitened rows, and an independent
normal for the rest. With that normal fitted, the log-likelihood per row exceeds the Gaussian
model's by

    mean log q(W z - b) + ½ log det(W W') + (m/2) log(2πe).

Refinement alternates EM steps on q with quasi-Newton steps on W and b.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ..._core.runtime import row_chunks
from .._linear_algebra import complement
from .._pursuit.rotation import FEW_AXES
from .signal_density import SignalDensity

# A floor on the information per row, below which its estimate is mostly sampling noise. A lower
# floor allows longer steps for a weak signal, and overrates a subspace that is nearly Gaussian.
MIN_INFORMATION = 0.3
# With many axes, the rounds stop at this gain per coordinate of the filters, of which chance alone
# gives each half a nat. A smaller one ends nearer the maximum, after more rounds.
_NEGLIGIBLE_GAIN = 0.01


def maximise_likelihood(
    signal: SignalDensity,
    sample: np.ndarray,
    n_rounds: int,
    white: np.ndarray | None = None,
    callback: Callable[[], object] = lambda: None,
) -> SignalDensity:
    """Fit in turn the subspace, to `white` if given, and the densities, to `sample`."""
    size, rank = signal.filters.shape
    negligible = _NEGLIGIBLE_GAIN * size * rank if size > FEW_AXES else 0.05
    for _ in range(n_rounds):
        signal, gain = _move_subspace(signal, sample if white is None else white, sample)
        signal = signal.refitted(sample, 4)
        callback()
        if gain < negligible:
            break
    return signal


def _move_subspace(
    signal: SignalDensity, rows: np.ndarray, sample: np.ndarray
) -> tuple[SignalDensity, float]:
    """Raise the likelihood of `rows` over the filters and offset, and return the gain too."""
    coordinates = _PreconditionedCoordinates(signal, sample, len(rows))
    values: list[float] = []

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, filters_slope, offset_slope = likelihood_and_slopes(
            coordinates.density_at(step), rows
        )
        values.append(value)
        return values[0] - value, -coordinates.pull_back(filters_slope, offset_slope)

    options = {"maxiter": 8, "maxfun": 20, "gtol": 0.02, "ftol": 1e-4}
    result = minimize(
        loss, np.zeros(coordinates.size), jac=True, method="L-BFGS-B", options=options
    )
    return (coordinates.density_at(result.x), -result.fun) if result.fun < 0 else (signal, 0.0)


def likelihood_and_slopes(
    signal: SignalDensity, rows: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log-likelihood, less a constant, and its gradients in the filters and offset."""
    left, lengths, right = np.linalg.svd(signal.filters, full_matrices=False)
    value = len(rows) * np.log(lengths).sum()
    filters_slope = len(rows) * (left / lengths) @ right
    offset_slope = np.zeros(len(lengths))
    for chunk in row_chunks(len(rows), 16):
        total, gradient = signal.log_likelihood_and_gradient(signal.points(rows[chunk]))
        value += total
        filters_slope += gradient @ rows[chunk]
        offset_slope -= gradient.sum(axis=1)
    return value, filters_slope, offset_slope


def subspace_information(
    signal: SignalDensity, sample: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the information per row on rotations of the subspace, and its axes in the scores.

    These are the eigenvalues and eigenvectors of E[ψψ'] - I, for ψ the gradient of the log density
    in orthonormal coordinates.
    """
    gradient = signal.log_likelihood_and_gradient(signal.points(sample))[1]
    return _information(signal.filters, gradient)


def _information(filters: np.ndarray, gradient: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    triangle = np.linalg.qr(filters.T)[1]
    gradient = triangle @ gradient
    values, vectors = np.linalg.eigh(gradient @ gradient.T / gradient.shape[1])
    return values - 1, triangle.T @ vectors


class _PreconditionedCoordinates:
    """Coordinates around a model in which the log-likelihood's Hessian is near the identity.

    A step changes the scores y to y + A y + B u + c, where u is the rest of z. With ψ the gradient
    of log q, the information per row is E[ψψ'] - (W W')⁻¹ for each column of B, E[ψψ'] for c, and
    about E[(ψ_i y_j)²] for A_ij.
    """

    def __init__(self, signal: SignalDensity, sample: np.ndarray, n_rows: int) -> None:
        self._signal = signal
        self._outside = complement(signal.filters)
        points = signal.points(sample)
        gradient = signal.log_likelihood_and_gradient(points)[1]
        information, axes = _information(signal.filters, gradient)
        self._rotation = axes / np.sqrt(n_rows * np.maximum(information, MIN_INFORMATION))
        self._shift = axes / np.sqrt(n_rows * np.maximum(information + 1, 1))
        self._shear = 1 / np.sqrt(n_rows * (gradient**2 @ points.T**2 / len(sample) + 0.1))
        self.size = signal.filters.size + len(points)

    def density_at(self, step: np.ndarray) -> SignalDensity:
        filters, offset, densities = self._signal
        table = step.reshape(len(filters), -1)
        shear = table[:, : len(filters)] * self._shear
        rotation = self._rotation @ table[:, len(filters) : -1] @ self._outside
        shift = self._shift @ table[:, -1]
        return SignalDensity(
            filters + shear @ filters + rotation, offset + shear @ offset + shift, densities
        )

    def pull_back(self, filters_slope: np.ndarray, offset_slope: np.ndarray) -> np.ndarray:
        """Return the gradient in these coordinates, by the chain rule."""
        filters, offset, _ = self._signal
        shear = (filters_slope @ filters.T + np.outer(offset_slope, offset)) * self._shear
        rotation = self._rotation.T @ filters_slope @ self._outside.T
        return np.column_stack([shear, rotation, self._shift.T @ offset_slope]).ravel()
