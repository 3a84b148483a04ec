"""Orthonormal bases, and the angles, projectors and volumes of their spans.

A basis of a subspace of the data is an array with one vector in each *row*.
"""

from __future__ import annotations

import numpy as np

# What a separate direction may share with the span of others: so much of its squared length, and so
# many times what sampling error would give it. More takes more peaks from one search, and moves
# each further off its peak.
_SHARED_LENGTH, _SHARED_ERRORS = 0.01, 4.0


def orthonormalise(bases: np.ndarray) -> np.ndarray:
    """Apply Gram-Schmidt to the rows of a basis, or of each basis in a stack."""
    if bases.shape[-2] == 1:
        return bases / frobenius_norms(bases)
    basis, triangle = np.linalg.qr(bases.swapaxes(-1, -2))
    signs = np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, 1).astype(bases.dtype)
    return basis.swapaxes(-1, -2) * signs[..., None]


def complement(basis: np.ndarray) -> np.ndarray:
    """Return orthonormal rows that span what the rows of `basis` do not."""
    return np.linalg.qr(basis.T, mode="complete")[0].T[len(basis) :]


def frobenius_norms(bases: np.ndarray) -> np.ndarray:
    return np.sqrt((bases * bases).sum(axis=(-2, -1), keepdims=True)) + 1e-30


def cosine_of_widest_angle(basis: np.ndarray, other: np.ndarray) -> float:
    """Return the cosine of the widest angle between two spans."""
    return float(np.linalg.norm(basis @ other.T, -2))


def nearest_axes(axes: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the orthonormal rows in the span of `basis` that lie nearest to `axes`."""
    basis = orthonormalise(basis)
    left, _, right = np.linalg.svd(axes @ basis.T, full_matrices=False)
    return left @ right @ basis


def separate_directions(directions: np.ndarray, most: int, n_rows: int) -> np.ndarray:
    """Orthonormalise the first `most` unit `directions` that are nearly orthogonal already."""
    chosen = orthonormalise(directions[:1].astype(np.float64))
    for direction in directions[1:]:
        inside = chosen @ direction
        allowed = min(_SHARED_LENGTH + _SHARED_ERRORS * len(chosen) / n_rows, 0.5)
        if len(chosen) < most and inside @ inside < allowed:
            chosen = np.vstack([chosen, orthonormalise((direction - inside @ chosen)[None])])
    return chosen


def _graded_qr(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factorise `rows.T`, whose own rows may differ widely in scale."""
    # Householder QR keeps the small coordinates' digits only if the large ones come first.
    order = np.argsort(-np.abs(rows).max(axis=0), kind="stable")
    basis, triangle = np.linalg.qr(rows.T[order])
    return basis[np.argsort(order)], triangle


def log_volume_spanned(edges: np.ndarray) -> float:
    """Return the log volume of the parallelepiped with the rows of `edges` as its edges."""
    return float(np.log(np.abs(np.diag(_graded_qr(edges)[1]))).sum())


def projector_on(rows: np.ndarray) -> np.ndarray:
    """Return the orthogonal projector on the span of `rows`."""
    basis = _graded_qr(rows)[0]
    return basis @ basis.T
