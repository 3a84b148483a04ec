"""A factor that lets the shape of a distribution vary from row to row.

If u is the distribution function at the target, it is uniform where the shape is right. The factor
is its density given the features: ``exp(Σ θ_k(x) cos(kπu))``, joined by straight lines between
evenly spaced nodes, and scaled to integrate to 1.

A probability is *signed* here: u itself, or u - 1 where that has more digits. So 1 is -0.0.
"""

from __future__ import annotations

import numpy as np

N_PIECES = 32


def cosines(n_terms: int) -> np.ndarray:
    """Return the orthonormal terms at the nodes, of shape (n_terms, n_nodes)."""
    angles = np.outer(np.arange(1, n_terms + 1), np.linspace(0, np.pi, N_PIECES + 1))
    return np.asarray(np.sqrt(2) * np.cos(angles))


class ShapeFactor:
    """The factors of some rows, from their coefficients θ, of shape (n_rows, n_terms)."""

    def __init__(self, coefficients: np.ndarray) -> None:
        logs = coefficients @ cosines(coefficients.shape[1])
        heights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -30.0))
        # The second half is the first in reverse, for probabilities counted from above.
        heights = np.vstack([heights, heights[:, ::-1]])
        totals = np.zeros(heights.shape)
        np.cumsum(heights[:, :-1] + heights[:, 1:], axis=1, out=totals[:, 1:])
        self._n_rows = len(logs)
        self._heights = (heights * (2 * N_PIECES / totals[:, -1:])).ravel()
        self._totals = (totals / totals[:, -1:]).ravel()

    def forward(self, u: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor's signed distribution function at the signed `u`, and its density."""
        position = np.abs(u) * N_PIECES
        piece = np.minimum(position.astype(np.intp), N_PIECES - 1)
        node, share = self._first_node(u, rows) + piece, position - piece
        left = self._heights[node]
        height = left + share * (self._heights[node + 1] - left)
        return np.copysign(self._totals[node] + share * (left + height) / (2 * N_PIECES), u), height

    def inverse(self, p: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the signed u at which the distribution function is the signed `p`."""
        first, size = self._first_node(p, rows), np.abs(p)
        node, step = first.copy(), N_PIECES
        while step := step // 2:
            node += step * (self._totals[node + step] <= size)
        left, rest = self._heights[node], (size - self._totals[node]) * N_PIECES
        root = np.sqrt(np.maximum(left**2 + 2 * (self._heights[node + 1] - left) * rest, 0.0))
        share = np.minimum(2 * rest / (left + root), 1.0)
        return np.asarray(np.copysign((node - first + share) / N_PIECES, p))

    def _first_node(self, signed: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.asarray((rows + self._n_rows * np.signbit(signed)) * (N_PIECES + 1))
